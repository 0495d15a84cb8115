//@ crate-root
// How a `no_std` crate names its collections.
extern crate alloc;

use alloc::collections::BTreeMap;
use alloc::{format, string::String, vec, vec::Vec};

fn main() {
    let words: Vec<String> = vec![format!("{}", 20), String::from("3")];
    let lengths: BTreeMap<usize, &String> = words.iter().map(|word| (word.len(), word)).collect();
    println!("{lengths:?}");
}

//> {1: "3", 2: "20"}
