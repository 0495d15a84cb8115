//! A sorted map keeps its entries in pages, which an export joins into one slice.

use super::{AVR, export, outline};
use pretty_assertions::assert_eq;

#[test]
fn pages_become_one_slice_in_key_order() {
    let text = "
        pub const MAP: BTreeMap<u16, u8> = {
            let mut map = BTreeMap::new();
            for n in 0..600u16 { map.insert(n * 7 % 600, 9); }
            map.remove(&0);
            map
        };
        pub const SET: BTreeSet<u8> = BTreeSet::from([3, 1, 2]);
        pub const EMPTY: BTreeSet<u8> = BTreeSet::new();";
    let entries: String =
        (1..600u16).map(|key| format!("{:02x}{:02x}09", key & 0xFF, key >> 8)).collect();
    assert_eq!(
        outline(&export(AVR, text).unwrap()),
        [
            "MAP 00005702 0>#3+0",
            "SET 00000300 0>#4+0",
            "EMPTY 00000000",
            &format!("#3 {entries}"),
            "#4 010203",
        ]
    );
}
