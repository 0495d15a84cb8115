//! One use of each crate. `.ci/crates` compares `report()` as a constant with what `main.rs` prints.

use std::fmt::Debug;
use std::hash::{Hash, Hasher};

const TEXT: &[u8] = b"Sphinx of black quartz, judge my vow";

pub fn report() -> String {
    let mut lines = String::new();
    let mut show = |name: &str, value: &dyn Debug| lines += &format!("{name}: {value:?}\n");
    show("crc", &checksums());
    show("const-sha1", &const_sha1::sha1(TEXT).to_string());
    show("xxhash-rust", &xxhashes());
    show("fnv", &fnv());
    show("hex", &(hex::encode(TEXT), hex::decode("c0ffee"), hex::decode("c0fe!!")));
    show("itoa", &(itoa::Buffer::new().format(i128::MIN), itoa::Buffer::new().format(255u8)));
    show("strsim", &distances("kitten", "sitting"));
    show("fastrand", &random());
    show("semver", &versions());
    let state =
        phf_generator::generate_hash(&["let", "loop", "match", "move", "mut", "pub", "ref"]);
    show("phf_generator", &(state.key, state.disps, state.map));
    lines
}

fn checksums() -> (u16, u32, u64, u128) {
    use crc::{Crc, NoTable, Table};
    (
        Crc::<u16, NoTable>::new(&crc::CRC_16_XMODEM).checksum(TEXT),
        Crc::<u32>::new(&crc::CRC_32_ISO_HDLC).checksum(TEXT),
        Crc::<u64, Table<16>>::new(&crc::CRC_64_XZ).checksum(TEXT),
        Crc::<u128>::new(&crc::CRC_82_DARC).checksum(TEXT),
    )
}

fn xxhashes() -> impl Debug {
    use xxhash_rust::{const_xxh3, xxh32, xxh64};
    let long = TEXT.repeat(40);
    (xxh32::xxh32(&long, 7), xxh64::xxh64(&long, 7), const_xxh3::xxh3_128(&long), xxh3(&long))
}

fn xxh3(bytes: &[u8]) -> (u64, u128) {
    let mut stream = xxhash_rust::xxh3::Xxh3::with_seed(7);
    bytes.chunks(100).for_each(|chunk| stream.update(chunk));
    (stream.digest(), xxhash_rust::xxh3::xxh3_128(&bytes[..200]))
}

fn fnv() -> (u64, u8) {
    let mut hasher = fnv::FnvHasher::default();
    ("key", [1u16, 2], Some('é')).hash(&mut hasher);
    let map: fnv::FnvHashMap<_, _> = [("a", 1), ("b", 2)].into_iter().collect();
    (hasher.finish(), map["b"])
}

fn distances(a: &str, b: &str) -> (usize, usize, f64, f64) {
    use strsim::{damerau_levenshtein, jaro_winkler, levenshtein, sorensen_dice};
    (levenshtein(a, b), damerau_levenshtein(a, b), jaro_winkler(a, b), sorensen_dice(a, b))
}

fn random() -> impl Debug {
    let (mut rng, mut deck) = (fastrand::Rng::with_seed(7), [1, 2, 3, 4, 5, 6]);
    rng.shuffle(&mut deck);
    (
        deck,
        rng.u128(..),
        rng.i8(-5..=5),
        rng.f64(),
        rng.alphanumeric(),
        rng.choose_multiple(0..9, 3),
    )
}

fn versions() -> impl Debug {
    use semver::{Version, VersionReq};
    let mut all = ["1.10.0", "1.2.3+build.5", "1.2.3-a.long.prerelease.11"]
        .map(|it| Version::parse(it).unwrap());
    all.sort();
    let wanted = VersionReq::parse(">=1.2.3, <1.8").unwrap();
    (
        all.map(|it| (it.to_string(), wanted.matches(&it))),
        Version::parse("1.x").map_err(|error| error.to_string()),
    )
}
