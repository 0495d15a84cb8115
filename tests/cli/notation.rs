//! `eval` shows the library's types as Rust does. The Rust that builds this test is the oracle.

use super::Folder;
use pretty_assertions::assert_eq;
use std::borrow::Cow;
use std::cell::{Cell, OnceCell, RefCell};
use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ffi::CString;
use std::marker::PhantomData;
use std::num::{NonZeroU8, Saturating, Wrapping};
use std::ops::Bound;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, AtomicI8};
use std::sync::{Mutex, OnceLock, RwLock};
use std::time::Duration;

const IMPORTS: &str = "use std::{borrow::Cow, cell::*, cmp::*, collections::*, ffi::CString, \
    marker::*, num::*, ops::Bound, rc::Rc, sync::{*, atomic::*}, time::Duration};";

/// The text of a tuple of each list of expressions, and what Rust shows for it.
macro_rules! cases {
    ($([$($value:expr),*])*) => {
        [$((stringify!(($($value,)*)), format!("{:?}", ($($value,)*)))),*]
    };
}

#[test]
fn library_types_are_shown_as_in_rust() {
    let cases = cases! {
        [1..4, -1..=4, 1.., ..4, ..=4, .., 'a'..='z', (1, 2)..(3, 4), (1..2)..=(3..4)]
        [{ let mut range = 1..=1; range.next(); range }, Some(0.5..1.0), [1..2, 2..3]]
        [Duration::ZERO, Duration::MAX, Duration::from_millis(1500), Duration::new(0, 1_000_100)]
        [Duration::from_nanos(999), Duration::from_nanos(1500), Duration::from_secs(60)]
        [Wrapping(3u8), Saturating(-3), NonZeroU8::new(3), Box::pin((1, 2)), Reverse(Wrapping(1))]
        [Cow::Borrowed("a"), Cow::<str>::Owned("b".into()), CString::new(vec![97u8, 10, 34, 255])]
        [Cell::new(1), RefCell::new(Cell::new(2)), AtomicI8::new(-1), AtomicBool::new(true)]
        [Mutex::new(Cell::new(1)), RwLock::new(Box::new(Some(1)))]
        [OnceCell::<u8>::new(), OnceLock::<u8>::new()]
        [{ let cell = OnceCell::new(); cell.set(None::<u8>).unwrap(); cell }]
        [{ let cell = OnceLock::new(); cell.set(Cell::new(1)).unwrap(); cell }]
        [Rc::new(1), Rc::downgrade(&Rc::new(1)), PhantomData::<u8>, Bound::Included(1), 1.cmp(&2)]
        [BTreeSet::from([2, 1]), BTreeMap::from([(1, 1..2)])]
    };
    let folder = Folder::new();
    folder.write("a.lev", IMPORTS);
    for (text, shown) in cases {
        let output = folder.command("eval a.lev -e").arg(text).output().unwrap();
        let [out, error] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
        assert_eq!(out, shown + "\n", "{text}: {error}");
    }
}

#[test]
fn a_notation_is_kept_in_stored_files_and_left_out_of_json() {
    let folder = Folder::new();
    folder.write(
        "a.lev",
        "struct Range { start: u8, end: u8 }
         use std::{borrow::Cow, ops};
         pub const A: (ops::Range<u8>, Range, Cow<u8>) = (1..4, Range { start: 1, end: 4 }, Cow::Borrowed(&1));",
    );
    folder.write("b.lir", folder.succeeds("dump ir a.lev"));
    folder.succeeds("build a.lev -o a.lbc");
    for file in ["a.lev", "b.lir", "a.lbc"] {
        let text = folder.succeeds(&format!("eval {file} A"));
        assert_eq!(text, "A = (1..4, Range { start: 1, end: 4 }, 1)\n");
    }
    let json = folder.succeeds("eval a.lev --format json");
    assert!(json.contains(r#"[{"start":1,"end":4},{"start":1,"end":4},{"Borrowed":1}]"#), "{json}");
}

#[test]
fn a_struct_that_does_not_fit_its_notation_is_shown_by_its_fields() {
    let folder = Folder::new();
    for notation in ["transparent", "range", "duration", "c_string", "marker", "lock", "once"] {
        let text = format!(
            "lir 1\nstruct S notation({notation}) {{ a: bool, b: u8 }}\nconst @A: S = zero\n"
        );
        folder.write("b.lir", text);
        assert_eq!(folder.succeeds("eval b.lir"), "A = S { a: false, b: 0 }\n");
    }
}
