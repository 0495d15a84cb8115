//! The pieces that `crossed` puts together: language constructs and kinds of decision tree.

use super::Language;

/// Expressions of type `u64` that are both Lev and Rust. Each may read `key: u64` and
/// `total: u64`, and call the closure `apply`.
const SHARED: &[&str] = &[
    "(total as i32 / 7 - (key as i8 >> 1) as i32) as u64 ^ apply(key << 3)",
    "((total % 1000) as f64 * 0.25 + apply(key) as u8 as f64).sqrt().to_bits()",
    "if key > 20 && apply(key) % 2 == 0 || key == 3 { total } else { key }",
    "{ let mut n = key; while n > 4 { n = n / 2 + apply(n) % 2; } n }",
    "{ let mut n = 0;
       'outer: for i in 0..3 { for j in 0..3 { if j > i { continue 'outer; } n += apply(j); } } n }",
    "{ let mut n = key; loop { n += 1; if n % 3 == 0 { break apply(n); } } }",
    "{ let mut cells = [key; 5]; cells[(total % 5) as usize] = apply(1);
       cells[2] + cells[1..][3] }",
    "{ let mut pair = Pair { low: key as u8, high: apply(2) };
       pair = pair.flipped(); pair.high + pair.low as u64 }",
    "{ let (a, (b, [c, _])) = (key, (apply(3), [total, 0])); a + b - c }",
    "{ let mut n = key; add_to(&mut n, apply(4)); n }",
    "TABLE[(apply(5) % 4) as usize] as u64 + NAME.as_bytes()[(key % 3) as usize] as u64",
    "{ let pick: fn(u64, u64) -> u64 = if key % 8 < 4 { mix } else { larger };
       pick(total, apply(6)) }",
    "larger((key as u8, apply(7)), (20, 0)).1",
    "if let Some(n) = quarter(key + apply(8) % 4) { n } else { 1 }",
    "{ let mut n = Some(key); let mut steps = 0;
       while let Some(left @ 1..) = n { steps += apply(left); n = quarter(left); } steps }",
    "{ let mut twice = |n| apply(n) + apply(total); twice(key) }",
    "{ let step = apply(9);
       let boxed: Box<dyn Fn(u64) -> u64> = Box::new(move |n| n + step); boxed(key) }",
    "{ let mut list = vec![key]; list.push(apply(10)); list[0] ^ list[1] }",
    "format!(\"{key}-{}\", apply(11) % 1000).len() as u64",
    "{ let mut map = HashMap::new(); map.insert(key, apply(12)); map[&key] }",
    "(0..4u64).filter(|n| n % 2 == 0).map(|n| apply(n)).sum::<u64>()",
];

/// What Lev adds, each beside the Rust that means the same.
const BEYOND: &[(&str, &str)] = &[
    ("scaled(apply(13))", "scaled(apply(13), 3)"),
    ("triangle(apply(14) % 5) + collatz(key)", "triangle(apply(14) % 5) + collatz(key)"),
    ("(for n in 0..4 if n != 1 yield apply(n))[2]", "[apply(0), apply(2), apply(3)][2]"),
    (
        "pair_of(key).?high ?? apply(1kb as u64)",
        "pair_of(key).map_or_else(|| apply(1024), |pair| pair.high)",
    ),
];

const SHARED_ITEMS: &str = "use std::collections::HashMap;
const TABLE: [i16; 4] = [-1, 20, -300, 4000];
static NAME: &str = \"lev\";
const WORDS: [&str; 4] = [\"if\", \"in\", \"\", \"int\"];
struct Pair { low: u8, high: u64 }
impl Pair { fn flipped(&self) -> Pair { Pair { low: self.high as u8, high: self.low as u64 } } }
enum Shape { Dot, Line(u64), Corner { at: Pair }, Blank }
fn shape_of(key: u64) -> Shape {
    if key % 4 == 0 { return Shape::Dot; }
    if key % 4 == 1 { return Shape::Line(key); }
    if key % 4 == 2 { Shape::Corner { at: Pair { low: 1, high: key } } } else { Shape::Blank }
}
fn pair_of(key: u64) -> Option<Pair> {
    if key % 8 < 4 { Some(Pair { low: 0, high: key }) } else { None }
}
fn add_to(place: &mut u64, amount: u64) { *place += amount; }
fn larger<T: PartialOrd>(a: T, b: T) -> T { if a > b { a } else { b } }
fn half(n: u64) -> Option<u64> { if n % 2 == 0 { Some(n / 2) } else { None } }
fn quarter(n: u64) -> Option<u64> {
    let Some(first) = half(n) else { return None }; Some(half(first)?)
}
";

const LEV_ITEMS: &str = "fn scaled(n: u64, by: u64 = 3) -> u64 { n * by }
#[memo] fn triangle(n: u64) -> u64 { if n == 0 { 0 } else { n + triangle(n - 1) } }
fn collatz(1: u64) -> u64 { 1 }
fn collatz(n: u64) -> u64 if n % 2 == 0 { n / 2 }
fn collatz(n: u64) -> u64 { 3 * n + 1 }
";

const RUST_ITEMS: &str = "fn scaled(n: u64, by: u64) -> u64 { n * by }
fn triangle(n: u64) -> u64 { n * (n + 1) / 2 }
fn collatz(n: u64) -> u64 { if n == 1 { 1 } else if n % 2 == 0 { n / 2 } else { 3 * n + 1 } }
";

pub fn constructs(language: Language) -> Vec<&'static str> {
    let beyond =
        BEYOND.iter().map(|&(lev, rust)| if language == Language::Lev { lev } else { rust });
    SHARED.iter().copied().chain(beyond).collect()
}

/// The items that the constructs and trees use.
pub fn items(language: Language) -> String {
    [SHARED_ITEMS, if language == Language::Lev { LEV_ITEMS } else { RUST_ITEMS }].concat()
}

/// A match on `key`. Consecutive keys reach every arm.
pub struct Tree {
    pub name: &'static str,
    pub scrutinee: &'static str,
    /// Each pattern, and a `u64` made of what it binds.
    pub arms: &'static [(&'static str, &'static str)],
}

pub const TREES: &[Tree] = &[
    Tree { name: "leaf", scrutinee: "(key, 1u64)", arms: &[("(a, b)", "a + b")] },
    Tree {
        name: "dense",
        scrutinee: "key % 7",
        arms: &[("0 | 3", "1"), ("1 | 5", "2"), ("2 | 4", "3"), ("n", "n")],
    },
    Tree {
        name: "sparse",
        scrutinee: "1u64 << (key % 7 * 9)",
        arms: &[
            ("1 | 0x800_0000", "1"),
            ("512 | 0x2000_0000_0000", "2"),
            ("0x4_0000 | 0x10_0000_0000", "3"),
            ("n", "n"),
        ],
    },
    Tree {
        name: "ranges",
        scrutinee: "key as i8 - 20",
        arms: &[("..-9", "1"), ("n @ -9..=0", "n as u64"), ("-5..12", "3"), ("12..", "4")],
    },
    Tree {
        name: "strings",
        scrutinee: "WORDS[key as usize % 4]",
        arms: &[("\"in\"", "1"), ("\"int\"", "2"), ("\"\"", "3"), ("word", "word.len() as u64")],
    },
    Tree {
        name: "slices",
        scrutinee: "&TABLE[..key as usize % 4]",
        arms: &[
            ("[]", "1"),
            ("[only]", "*only as u64"),
            ("[.., 20]", "3"),
            ("[_, rest @ ..]", "rest[1] as u64"),
        ],
    },
    Tree {
        name: "tags",
        scrutinee: "shape_of(key)",
        arms: &[
            ("Shape::Dot", "1"),
            ("Shape::Line(n)", "n"),
            ("Shape::Corner { at: Pair { high, .. } }", "high"),
            ("Shape::Blank", "4"),
        ],
    },
    Tree {
        name: "guards",
        scrutinee: "(half(key), key % 3)",
        arms: &[
            ("(Some(n), _) if apply(n) > 0 && n % 2 == 0", "n"),
            ("(_, 0) if key > 9", "2"),
            ("(Some(n), m)", "n + m"),
            ("(None, _)", "4"),
        ],
    },
];
