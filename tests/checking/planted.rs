//! Generates sound programs that work through raw pointers, and plants one fault in each.

use super::rustc;
use super::verdict::{Way, evaluate};
use crate::support::width::quick_or_long;
use fastrand::Rng;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    ReadPastEnd,
    ReadBeforeStart,
    WritePastEnd,
    LongCopy,
    LongLoop,
    LongSlice,
    Null,
    PlainAddress,
    ImmutableWrite,
    Padding,
    InvalidBool,
    InvalidChar,
    InvalidTag,
    UnrelatedDifference,
    Misaligned,
    UseAfterFree,
    DoubleFree,
}

use Fault::*;

const FAULTS: [Fault; 17] = [
    ReadPastEnd,
    ReadBeforeStart,
    WritePastEnd,
    LongCopy,
    LongLoop,
    LongSlice,
    Null,
    PlainAddress,
    ImmutableWrite,
    Padding,
    InvalidBool,
    InvalidChar,
    InvalidTag,
    UnrelatedDifference,
    Misaligned,
    UseAfterFree,
    DoubleFree,
];

const ITEMS: &str = "\
static TABLE: [u32; 5] = [3, 1, 4, 1, 5];
#[derive(Clone, Copy)] struct Holder<T> { mark: u8, pointer: *mut T }
#[repr(C)] struct Padded { small: u8, large: u32 }
#[repr(u8)] enum Suit { Clubs = 1, Hearts = 4 }
const fn pass<T>(pointer: *mut T, depth: u32) -> *mut T { if depth == 0 { pointer } else { pass(pointer, depth - 1) } }
const fn mix(sum: u64, value: u64) -> u64 { sum.wrapping_mul(31).wrapping_add(value) }
pub const X: u64 = unsafe {
let mut sum = 0u64;";

/// An array, and a variable that points to its start.
#[derive(Clone)]
struct Object {
    pointer: String,
    element: &'static str,
    len: usize,
}

struct Generator {
    random: Rng,
    /// Whether to keep to what Rust allows in a constant.
    is_rust: bool,
    objects: Vec<Object>,
    lines: Vec<String>,
}

struct Planted {
    fault: Fault,
    is_rust: bool,
    sound: String,
    faulty: String,
    line: usize,
}

fn plant(seed: u64) -> Planted {
    let (mut random, fault) = (Rng::with_seed(seed), FAULTS[seed as usize % FAULTS.len()]);
    let is_rust = !matches!(fault, UseAfterFree | DoubleFree) && random.u8(..4) > 0;
    let lines = ITEMS.lines().map(str::to_owned).collect();
    let mut generator = Generator { random, is_rust, objects: Vec::new(), lines };
    (0..3).for_each(|_| generator.declare());
    generator.work();
    let (index, [sound, faulty]) = (generator.lines.len(), generator.statement(fault));
    generator.work();
    let with = |line: String| {
        let mut lines = generator.lines.clone();
        lines.insert(index, line);
        lines.join("\n") + "\nsum };\n"
    };
    Planted { fault, is_rust, sound: with(sound), faulty: with(faulty), line: index + 1 }
}

impl Generator {
    fn declare(&mut self) {
        let element = self.random.choice(["u16", "u32", "i64"]).unwrap();
        let (len, id) = (self.random.usize(2..40), self.objects.len());
        let start = match self.random.u8(..if self.is_rust { 2 } else { 4 }) {
            0 => format!("let mut a{id} = [7{element}; {len}]; let p{id} = a{id}.as_mut_ptr();"),
            1 => format!(
                "let mut a{id} = ([9{element}; {len}],); let p{id} = &raw mut a{id} as *mut {element};"
            ),
            2 => {
                format!("let mut a{id} = vec![5{element}; {len}]; let p{id} = a{id}.as_mut_ptr();")
            }
            _ => format!("let p{id} = alloc::<{element}>({len});"),
        };
        self.lines.push(start);
        self.objects.push(Object { pointer: format!("p{id}"), element, len });
    }

    /// Adds the sound twins of a few faults.
    fn work(&mut self) {
        for _ in 0..self.random.usize(2..6) {
            let fault =
                FAULTS[self.random.usize(..FAULTS.len() - if self.is_rust { 2 } else { 0 })];
            let [sound, _] = self.statement(fault);
            self.lines.push(sound);
        }
    }

    /// An expression for `pointer` that takes it on a detour, which must not lose its origin.
    fn detour(&mut self, pointer: &str, element: &str) -> String {
        let far = self.random.usize(1..5000);
        let once = match self.random.u8(..if self.is_rust { 6 } else { 9 }) {
            0 => return pointer.to_owned(),
            1 => format!("pass({pointer}, {})", far % 4),
            2 => format!("[Holder {{ mark: 1, pointer: {pointer} }}; 3][{}].pointer", far % 3),
            3 => format!("{pointer}.wrapping_add({far}).wrapping_sub({far})"),
            4 => format!("{pointer}.cast::<u8>().cast::<{element}>()"),
            5 => format!("(&raw const *&{pointer}).read()"),
            6 => format!("(({pointer} as usize + {far} - {far}) as *mut {element})"),
            7 => format!("vec![{pointer}; 2].pop().unwrap()"),
            _ => format!(
                "std::mem::transmute::<_, *mut {element}>(({pointer} as usize).to_ne_bytes())"
            ),
        };
        self.detour(&once, element)
    }

    /// One line in two forms: sound, and with `fault`.
    fn statement(&mut self, fault: Fault) -> [String; 2] {
        let chosen = self.random.usize(..self.objects.len());
        let Object { pointer, element, len } = self.objects[chosen].clone();
        let other = &self.objects[(chosen + 1) % self.objects.len()].pointer.clone();
        let p = self.detour(&pointer, element);
        let (inside, outside) = (self.random.usize(..len), len + self.random.usize(..3));
        let both = |sound: &dyn ToString, faulty: &dyn ToString, line: &str| {
            [sound, faulty].map(|it| line.replace('#', &it.to_string()))
        };
        let read = |value: &str| format!("sum = mix(sum, ({value}) as u64);");
        match fault {
            ReadPastEnd => both(&inside, &outside, &read(&format!("*{p}.wrapping_add(#)"))),
            ReadBeforeStart => both(&0, &(1 + inside), &read(&format!("*{p}.wrapping_sub(#)"))),
            WritePastEnd => {
                both(&inside, &outside, &format!("*{p}.wrapping_add(#) = sum as {element};"))
            }
            LongCopy => {
                both(&(len - 1), &len, &format!("std::ptr::copy({pointer}, {p}.add(1), #);"))
            }
            LongLoop => {
                let body = read(&format!("*{p}.add(i)"));
                both(
                    &"<",
                    &"<=",
                    &format!("{{ let mut i = 0; while i # {len} {{ {body} i += 1; }} }}"),
                )
            }
            LongSlice => {
                both(&len, &(len + 1), &read(&format!("std::slice::from_raw_parts({p}, #)[# - 1]")))
            }
            Null => both(&p, &format!("std::ptr::null_mut::<{element}>()"), &read("*pass(#, 1)")),
            PlainAddress => both(&p, &format!("(0x1_0040usize as *mut {element})"), &read("*#")),
            ImmutableWrite => {
                let table = self.detour("(&raw const TABLE as *mut u32)", "u32");
                both(&p, &table, "*#.add(1) = 2;")
            }
            Padding => {
                let bytes = "(&Padded { small: 3, large: 0 } as *const Padded as *const u8)";
                both(&0, &(1 + inside % 3), &read(&format!("*{bytes}.add(#) ^ 1")))
            }
            InvalidBool => both(&1, &(2 + inside), &read("!std::mem::transmute::<u8, bool>(#)")),
            InvalidChar => {
                both(&65, &(0xD800 + inside), &read("std::mem::transmute::<u32, char>(#)"))
            }
            InvalidTag => {
                let matched = "match std::mem::transmute::<u8, Suit>(#) { Suit::Clubs => 1, Suit::Hearts => 2 }";
                both(&4, &(5 + inside), &read(matched))
            }
            UnrelatedDifference => {
                both(&pointer, other, &read(&format!("{p}.add({inside}).byte_offset_from(#)")))
            }
            // A whole element is the same number in either byte order.
            Misaligned => both(&0, &1, &read(&format!("*{p}.byte_add(#)"))),
            UseAfterFree | DoubleFree => {
                let q = self.detour("q", element);
                let again = if fault == DoubleFree {
                    format!("free({q});")
                } else {
                    read(&format!("*{q}"))
                };
                both(
                    &"",
                    &again,
                    &format!("{{ let q = alloc::<{element}>({len}); *{q} = 1; free(q); # }}"),
                )
            }
        }
    }
}

#[test]
fn each_fault_is_caught_where_it_was_planted_and_rustc_agrees() {
    let (mut rust, mut is_faulty) = (Vec::new(), Vec::new());
    for seed in 0..FAULTS.len() as u64 * quick_or_long(1, 4) {
        let Planted { fault, is_rust, sound, faulty, line } = plant(seed);
        let mut values = Vec::new();
        for way in Way::all(seed as usize, fault == Misaligned) {
            let (good, bad) = (evaluate(&sound, way), evaluate(&faulty, way));
            assert!(good.reports.is_empty(), "seed {seed}, {way:?}: {good:?}\n{sound}");
            let is_caught =
                matches!(&bad.reports[..], [only] if only.is_error && only.line == line);
            assert!(is_caught, "seed {seed}, {fault:?} at line {line}, {way:?}: {bad:?}\n{faulty}");
            values.extend(good.value);
        }
        assert!(values.iter().all(|value| *value == values[0]), "seed {seed}: {values:?}\n{sound}");
        if is_rust {
            rust.extend([format!("{sound}const _: () = assert!(X == {});", values[0]), faulty]);
            is_faulty.extend([false, true]);
        }
    }
    let errors = rustc::errors_of(&Vec::from_iter(rust.iter().map(String::as_str)));
    for ((program, errors), is_faulty) in rust.iter().zip(errors).zip(is_faulty) {
        assert_eq!(!errors.is_empty(), is_faulty, "{errors:?}\n{program}");
    }
}
