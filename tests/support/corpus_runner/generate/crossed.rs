//! Every construct, crossed with register pressure, captures, tree nodes and call position.
//!
//! A program fixes the pressure, the captures and the position, and has one recursive function
//! for each kind of tree. The constructs are dealt out among the tree's arms. The pressure comes
//! from parameters, which each call passes on in a different order.

use super::constructs::{TREES, Tree, constructs, items};
use super::{Language, Twins, join};

const PRESSURES: [(&str, usize); 3] = [("few", 4), ("many", 40), ("spilled", 300)];
const PARAMETER_TYPES: [&str; 4] = ["u64", "i32", "f64", "u8"];
const CAPTURE_TYPES: [&str; 5] = ["u64", "u8", "i16", "u32", "i64"];
const ROUNDS: usize = 40;
/// Less than `ROUNDS`, so that a tail call that keeps its frame traps.
const TAIL_DEPTH: usize = 32;

#[derive(Clone, Copy)]
enum Position {
    Tail,
    NonTail,
}

#[derive(Clone, Copy)]
struct Case {
    live_values: usize,
    captures: usize,
    position: Position,
}

pub fn programs() -> Vec<Twins> {
    let mut programs = Vec::new();
    for (pressure, live_values) in PRESSURES {
        for captures in [0, 1, 5] {
            for (place, position) in [("tail", Position::Tail), ("non_tail", Position::NonTail)] {
                let case = Case { live_values, captures, position };
                let name = format!("crossed/{pressure}/captures_{captures}/{place}");
                programs.push(Twins::write(&name, |language| case.program(language)));
            }
        }
    }
    programs
}

impl Case {
    fn program(self, language: Language) -> String {
        let settings = match self.position {
            Position::Tail => format!("//@ flags: --max-depth {TAIL_DEPTH}\n"),
            Position::NonTail => String::new(),
        };
        let functions = join(TREES, "", |tree| self.function(tree, language));
        let arguments = join(0..self.live_values, ", ", |i| {
            format!("{} as {}", i * 5 % 251, parameter_type(i))
        });
        let calls = join(TREES, "\n", |Tree { name, .. }| {
            format!("    println!(\"{name} {{}}\", {name}({ROUNDS}, 0, {arguments}));")
        });
        format!("{settings}{}{functions}fn main() {{\n{calls}\n}}\n", items(language))
    }

    fn function(self, tree: &Tree, language: Language) -> String {
        let Tree { name, scrutinee, .. } = tree;
        let parameters =
            join(0..self.live_values, ", ", |i| format!("v{i}: {}", parameter_type(i)));
        let closure = self.closure();
        let arms = join(0..tree.arms.len(), "\n", |arm| self.arm(tree, arm, language));
        let decision = format!("match {scrutinee} {{\n{arms}\n    }}");
        let use_all =
            join(0..self.live_values, " ", |i| format!("total = total * 31 + v{i} as u64;"));
        let rest = match self.position {
            Position::Tail => decision,
            Position::NonTail => format!("total = {decision};\n    {use_all}\n    total"),
        };
        format!(
            "fn {name}(key: u64, mut total: u64, {parameters}) -> u64 {{
    if key == 0 {{ {use_all} return total; }}
    {closure}
    {rest}
}}
"
        )
    }

    /// Declares the captured variables, and `apply`, which changes each.
    fn closure(self) -> String {
        let types = || CAPTURE_TYPES[..self.captures].iter().enumerate();
        let variables = join(types(), "", |(i, ty)| format!("let mut c{i} = v{} as {ty}; ", i % 4));
        let changes = join(types(), "", |(i, ty)| format!("c{i} += n as {ty}; "));
        format!(
            "{variables}let mut apply = |n: u64| {{ {changes}n * 3 + 1{} }};",
            self.plus_captures()
        )
    }

    fn plus_captures(self) -> String {
        join(0..self.captures, "", |i| format!(" + c{i} as u64"))
    }

    fn arm(self, tree: &Tree, index: usize, language: Language) -> String {
        let (pattern, bound) = tree.arms[index];
        let dealt = constructs(language).into_iter().skip(index).step_by(tree.arms.len());
        let steps =
            join(dealt, "\n", |construct| format!("            total = mix(total, {construct});"));
        let shift = PARAMETER_TYPES.len() * (index + 1);
        let passed =
            join(0..self.live_values, ", ", |i| format!("v{}", (i + shift) % self.live_values));
        let (name, captures) = (tree.name, self.plus_captures());
        format!(
            "        {pattern} => {{
{steps}
            {name}(key - 1, mix(total, {bound}){captures}, {passed})
        }}"
        )
    }
}

fn parameter_type(index: usize) -> &'static str {
    PARAMETER_TYPES[index % PARAMETER_TYPES.len()]
}
