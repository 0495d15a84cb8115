//! Every integer operation at every width, on the values where mistakes show.

use super::{Language, Twins, join};
use crate::runner::program::Target;

/// Operators that have forms with an immediate, and fused branches. `A` and `B` are operands.
const OPERATORS: &[&str] = &[
    "A + B",
    "A - B",
    "A * B",
    "A & B",
    "A | B",
    "A ^ B",
    "A << B",
    "A >> B",
    "if divides(A, B) { A / B } else { 0 }",
    "if divides(A, B) { A % B } else { 0 }",
    "A == B",
    "A != B",
    "A < B",
    "A <= B",
    "A > B",
    "A >= B",
    "if A == B { A } else { !B }",
    "if A < B { A } else { !B }",
    "if A <= B { A } else { !B }",
];

const BINARY_METHODS: &[&str] = &[
    "A.min(B)",
    "A.max(B)",
    "A.abs_diff(B)",
    "A.wrapping_add(B)",
    "A.wrapping_sub(B)",
    "A.wrapping_mul(B)",
    "A.saturating_add(B)",
    "A.saturating_sub(B)",
    "A.saturating_mul(B)",
    "A.overflowing_add(B).1",
    "A.overflowing_sub(B).1",
    "A.overflowing_mul(B).1",
    "A.rotate_left(B as u32)",
    "A.rotate_right(B as u32)",
    "A.pow(B as u32 % 9)",
    "if divides(A, B) { A.rem_euclid(B) } else { 0 }",
];

const UNARY: &[&str] = &[
    "!A",
    "A.wrapping_neg()",
    "A.count_ones()",
    "A.leading_zeros()",
    "A.trailing_zeros()",
    "A.swap_bytes()",
    "A.to_be_bytes()[0]",
    "A.to_le_bytes()[0]",
    "A as i8",
    "A as u8",
    "A as i16",
    "A as u16",
    "A as i32",
    "A as u32",
    "A as i64",
    "(A as f32).to_bits()",
    "(A as f64).to_bits()",
    "(A as f32 * 1.5) as T",
    "(A as f64 * -1.5) as T",
];

/// On both sides of each limit that an immediate field or a narrower type may have.
const EDGES: &[i128] =
    &[-32769, -129, -128, -2, -1, 0, 1, 2, 7, 8, 127, 128, 255, 256, 32768, 1 << 31, 1 << 32];

#[derive(Clone, Copy)]
struct Integer {
    is_signed: bool,
    bits: u32,
    /// Set for `usize` and `isize`, whose Rust twin uses the fixed type of the same width.
    pointer_of: Option<Target>,
}

pub fn programs() -> Vec<Twins> {
    let fixed = [8, 16, 32, 64].map(|bits| (bits, None));
    let pointers = [(64, Some(Target::X86_64)), (32, Some(Target::PowerPc))];
    let mut programs = Vec::new();
    for (bits, pointer_of) in fixed.into_iter().chain(pointers) {
        for is_signed in [false, true] {
            let integer = Integer { is_signed, bits, pointer_of };
            programs.push(integer.twins("operations", "", &operations(integer)));
            for (name, operator) in [("add", "+"), ("sub", "-"), ("mul", "*")] {
                let settings = "//@ flags: --overflow-checks\n";
                programs.push(integer.twins(
                    &format!("checked_{name}"),
                    settings,
                    &checked(name, operator),
                ));
            }
        }
    }
    programs
}

impl Integer {
    fn type_name(self, language: Language) -> String {
        let sign = if self.is_signed { 'i' } else { 'u' };
        match (self.pointer_of, language) {
            (Some(_), Language::Lev) => format!("{sign}size"),
            _ => format!("{sign}{}", self.bits),
        }
    }

    fn edges(self) -> Vec<i128> {
        let min = if self.is_signed { -(1 << (self.bits - 1)) } else { 0 };
        let max = min + (1 << self.bits) - 1;
        let inner = EDGES.iter().copied().filter(|&edge| min < edge && edge < max - 1);
        [min].into_iter().chain(inner).chain([max - 1, max]).collect()
    }

    /// Completes `body`, which knows this type as `T` and its edge values as `EDGES`.
    fn twins(self, name: &str, settings: &str, body: &str) -> Twins {
        let (suffix, target) =
            self.pointer_of.map(Target::architecture).map_or_else(Default::default, |target| {
                (format!("_{target}"), format!("//@ target: {target}\n"))
            });
        let name = format!("integers/{}{suffix}/{name}", self.type_name(Language::Lev));
        Twins::write(&name, |language| {
            let (integer, edges) = (self.type_name(language), self.edges());
            format!(
                "{settings}{target}type T = {integer};\nconst EDGES: &[T] = &{edges:?};\n{body}"
            )
        })
    }
}

/// Prints a checksum for each operation, with operands in variables and as constants.
fn operations(integer: Integer) -> String {
    let edges = integer.edges();
    let constants: Vec<String> = (0..edges.len()).map(|index| format!("K{index}")).collect();
    let items = join(constants.iter().zip(edges), "", |(name, edge)| {
        format!("const {name}: T = {edge};\n")
    });
    let mut checks = Vec::new();
    for operation in UNARY {
        checks.push(Check::new(operation, "variable", "for &a in EDGES", [("a", "")]));
    }
    for operation in OPERATORS.iter().chain(BINARY_METHODS) {
        checks.push(Check::new(
            operation,
            "variables",
            "for &a in EDGES { for &b in EDGES",
            [("a", "b")],
        ));
    }
    for operation in OPERATORS {
        let mixed = constants.iter().flat_map(|constant| [("a", &**constant), (&**constant, "a")]);
        checks.push(Check::new(operation, "one constant", "for &a in EDGES", mixed));
        let pairs = constants.iter().zip(constants.iter().rev()).map(|(a, b)| (&**a, &**b));
        checks.push(Check::new(operation, "two constants", "", pairs));
    }
    let functions = join(checks.iter().enumerate(), "", |(index, check)| check.function(index));
    let calls = join(checks.iter().enumerate(), "\n", |(index, check)| {
        format!("    println!(\"{{}}: {{}}\", {:?}, check{index}());", check.title)
    });
    format!(
        "fn divides(a: T, b: T) -> bool {{ b != 0 && (a != T::MIN || b != !0) }}\n\
         {items}{functions}fn main() {{\n{calls}\n}}\n"
    )
}

/// Some expressions, summed up under a loop header.
struct Check {
    title: String,
    loops: &'static str,
    expressions: Vec<String>,
}

impl Check {
    fn new<'a>(
        operation: &str,
        variant: &str,
        loops: &'static str,
        operands: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Check {
        let fill = |(a, b)| operation.replace('A', a).replace('B', b);
        let expressions = operands.into_iter().map(fill).collect();
        Check { title: format!("{operation}, {variant}"), loops, expressions }
    }

    fn function(&self, index: usize) -> String {
        let loops = self.loops;
        let closing = "}".repeat(loops.matches('{').count());
        let steps = join(&self.expressions, "\n", |value| {
            format!("        total = mix(total, ({value}) as u64);")
        });
        format!(
            "fn check{index}() -> u64 {{
    let mut total = 0;
    {loops} {{
{steps}
    }}{closing}
    total
}}
"
        )
    }
}

/// Under overflow checks, every pair that fits goes through, and the last that does not traps.
fn checked(name: &str, operator: &str) -> String {
    format!(
        "fn main() {{
    let (mut total, mut too_far) = (0, (0, 0));
    for &a in EDGES {{
        for &b in EDGES {{
            if a.overflowing_{name}(b).1 {{
                too_far = (a, b);
            }} else {{
                total = mix(total, (a {operator} b) as u64);
            }}
        }}
    }}
    println!(\"{{}}\", total);
    println!(\"{{}}\", too_far.0 {operator} too_far.1); //~ trap: overflow
}}
"
    )
}
