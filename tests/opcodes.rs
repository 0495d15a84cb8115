//! Every opcode is in some program here, and each program gives what the walker gives.
//!
//! The functions are small and regular, one for each operation, type and form of operand, so a new
//! row of the opcode table that nothing selects, or whose handler is wrong, fails by name.

mod engines;

use levare::ir::{
    BinaryOp, CheckedOp, CompareOp, Delivery, Event, FileId, Host, Module, Stream, Target, UnaryOp,
};
use levare::music::{Clip, CompileOptions, Compiler};
use levare::{Argument, Evaluator, Sources};
use levare_bytecode::{Meaning, Opcode};
use std::collections::BTreeSet;
use std::fmt::Write;
use std::ops::ControlFlow;

const INTS: [&str; 8] = ["i8", "i16", "i32", "i64", "u8", "u16", "u32", "u64"];
const FLOATS: [&str; 2] = ["f32", "f64"];
/// Each function takes two of these, converted to its type.
const INPUTS: [(i64, i64); 7] =
    [(0, 0), (1, 5), (5, 1), (5, 5), (-3, 2), (2, -1), (i64::MIN + 0x7FFF_FFF0, 77)];

/// What the regular functions do not reach.
const IRREGULAR: &str = r#"
    static @WORDS: [u64; 4] = zero
    static @TEXT: [u8; 4] = "same"
    fn @twice(x: i64) -> i64 host
    fn @pick(x: i64) -> i64 {
        switch x { 0 => zero, 1 => one, 2 => zero, 5 => one, _ => other }
    zero:
        return 0x1234567890i64
    one:
        tail_call @twice(x)
    other:
        twice = func_addr @twice
        tail_call twice(x)
    }
    fn @hum(pitch: *i64) {
        key = load pitch
        note key, 100i64, 96i64, 1i64
        signal bend 1i64, key, 0i64
        tick = now
        later = add tick, 10u64
        suspend later
        return
    }
    fn @case_calls(a: i64, b: i64) -> (i64, bool) {
        slot key: i64
        first = call @pick(a)
        pick = func_addr @pick
        second = call pick(b)
        sum = add first, second
        pitch = slot_addr key
        store pitch, a
        hum = func_addr @hum
        played = try hum, pitch
        both = aggregate (i64, bool) sum, played
        return both
    }
    fn @case_memory(a: i64, b: i64) -> (u64, bool) {
        from = convert usize a
        to = convert usize b
        words = global_addr @WORDS
        part = subslice words, from, to
        start = extract 0 part
        len = extract 1 part
        fresh = alloc u64 len
        fill fresh, 7u64, len
        copy start, fresh, len
        place = element_addr words, from
        word = load place
        text = str @TEXT
        same = str_eq text, "same"
        both = aggregate (u64, bool) word, same
        return both
    }
    fn @case_checks(a: i64, b: i64) -> i64 {
        some = variant ?i64 1 b
        none = variant ?i64 0
        less = le a, b
        maybe = select less, some, none
        value = payload 1 0 maybe
        scaled = mul value, 24i64
        sum = add a, scaled
        equal = eq a, b
        branch equal, never, done
    never:
        unreachable
    done:
        return sum
    }"#;

/// IR text whose functions named `case_..` take two `i64`.
struct Cases(String);

impl Cases {
    /// A function in which `a` and `b` are of the type `ty`.
    fn add(&mut self, ty: &str, result: &str, body: &str) {
        let (name, body) = (self.0.len(), body.replace("; ", "\n"));
        let head = format!(
            "fn @case_{name}(p: i64, q: i64) -> {result} {{\na = convert {ty} p\nb = convert {ty} q"
        );
        writeln!(self.0, "{head}\n{body}\n}}").unwrap();
    }

    fn value(&mut self, ty: &str, result: &str, instruction: &str) {
        self.add(ty, result, &format!("r = {instruction}; return r"));
    }

    /// Branches on `test` past an instruction, once if it holds and once if it does not.
    fn branch(&mut self, ty: &str, test: &str) {
        for edges in ["end(one), more", "more, end(one)"] {
            let ends = "more:; other = not one; jump end(other); end(n: u8):; return n";
            self.add(ty, "u8", &format!("one = convert u8 p; {test}; branch r, {edges}; {ends}"));
        }
    }

    fn arithmetic(&mut self, ty: &str, is_float: bool) {
        let takes = |ints: bool, floats: bool| if is_float { floats } else { ints };
        let high = if ty == "u32" { "0x80000005u32".to_owned() } else { format!("5{ty}") };
        for op in BinaryOp::ALL.iter().filter(|op| takes(op.takes_ints(), op.takes_floats())) {
            for right in ["b", &high] {
                self.value(ty, ty, &format!("{} a, {right}", op.name()));
            }
        }
        for op in UnaryOp::ALL
            .iter()
            .filter(|&&op| op <= UnaryOp::Sqrt && takes(op.takes_ints(), op.takes_floats()))
        {
            self.value(ty, if op.counts_bits() { "u32" } else { ty }, &format!("{} a", op.name()));
        }
        for op in CheckedOp::ALL.iter().filter(|_| !is_float) {
            self.value(ty, ty, &format!("checked {} a, b", op.name()));
        }
        for to in INTS.iter().chain(&FLOATS) {
            self.value(ty, to, &format!("convert {to} a"));
        }
        if is_float {
            self.value(ty, ty, "mul_add a, b, a");
        }
    }

    fn comparisons(&mut self, ty: &str) {
        for op in CompareOp::ALL.iter().map(|op| op.name()) {
            for right in ["b", &format!("2{ty}")] {
                self.value(ty, "bool", &format!("{op} a, {right}"));
                self.branch(ty, &format!("r = {op} a, {right}"));
            }
        }
    }

    /// Loops that go round at most nine times, and count how often.
    fn loops(&mut self, ty: &str) {
        self.branch(ty, &format!("bits = and a, 4{ty}; r = ne bits, 0{ty}"));
        for (op, step) in [("lt", "1"), ("le", "1"), ("gt", "-1"), ("ne", "1"), ("lt", "")] {
            let step = if step.is_empty() { "b".to_owned() } else { format!("{step}{ty}") };
            if !(step.starts_with('-') && ty.starts_with('u')) {
                let top = "jump top(a, 0u8); top(i: TY, n: u8):; m = add n, 1u8; over = gt m, 8u8; branch over, end, latch";
                let latch = format!(
                    "latch:; j = add i, {step}; more = {op} j, b; branch more, top(j, m), end"
                );
                self.add(ty, "u8", &format!("{}; {latch}; end:; return m", top.replace("TY", ty)));
            }
        }
    }

    fn memory(&mut self, ty: &str) {
        let cells = format!(
            "cells = alloc {ty} 4usize; all = aggregate [{ty}] cells, len; at = convert usize p"
        );
        let direct = "store cells, b; first = load cells";
        let indexed = "place = element_addr all, at; store place, a; second = load place";
        let pair = format!("({ty}, {ty})");
        let body = format!(
            "count = convert usize q; len = min count, 4usize; {cells}; {direct}; {indexed}"
        );
        self.add(ty, &pair, &format!("{body}; r = aggregate {pair} first, second; return r"));
    }

    /// More values are live than a field can name.
    fn crowd(&mut self) {
        let made = (0..300).map(|n| format!("v{n} = mul a, {n}i64; "));
        let folded = (0..300).map(|n| format!("s{} = xor s{n}, v{n}; ", n + 1));
        self.add(
            "i64",
            "i64",
            &format!("s0 = not b; {}return s300", made.chain(folded).collect::<String>()),
        );
    }
}

fn program() -> String {
    let mut cases = Cases(format!("lir 1\n{IRREGULAR}\n"));
    for ty in INTS.into_iter().chain(FLOATS) {
        cases.arithmetic(ty, FLOATS.contains(&ty));
        cases.memory(ty);
    }
    ["i64", "u64", "f32", "f64"].into_iter().for_each(|ty| cases.comparisons(ty));
    ["i32", "u32", "i64", "u64"].into_iter().for_each(|ty| cases.loops(ty));
    cases.crowd();
    cases.0
}

#[derive(Default)]
struct Audience(Vec<Event>);

impl Host for Audience {
    fn print(&mut self, _: Stream, _: &[u8]) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    fn play(&mut self, event: Event) -> Delivery {
        self.0.push(event);
        Delivery::Taken
    }
}

fn evaluator(module: &Module, mut options: levare::Options) -> Evaluator {
    options.optimize_eagerly = true;
    let mut evaluator = Evaluator::with_options(module.clone(), options);
    evaluator.set_host(Audience::default());
    evaluator.register("twice", |x: i64| x.wrapping_mul(2));
    evaluator
}

fn module(triple: &str) -> Module {
    let text = program();
    let parsed = Module::parse(&text, FileId::default(), Target::from_triple(triple).ok());
    parsed
        .unwrap_or_else(|error| panic!("{error}, at `{:.80}`", &text[error.span.start as usize..]))
}

#[test]
fn each_case_gives_what_the_walker_gives() {
    for module in ["x86_64-unknown-linux-gnu", "powerpc-unknown-linux-gnu"].map(module) {
        let mut engines: Vec<_> = engines::all()
            .into_iter()
            .map(|(name, options)| (name, evaluator(&module, options)))
            .collect();
        for (func, function) in
            module.functions().iter().filter(|(_, it)| it.name.starts_with("case_"))
        {
            for (a, b) in INPUTS {
                let mut outcomes = engines.iter_mut().map(|(name, evaluator)| {
                    let result = evaluator
                        .call(func, &[Argument::from(a), b.into()])
                        .map(|value| value.bytes().unwrap());
                    let result = result.map_err(|error| {
                        error.trap_kind().unwrap_or_else(|| panic!("{error}")).clone()
                    });
                    (
                        *name,
                        (result, std::mem::take(&mut evaluator.host_mut::<Audience>().unwrap().0)),
                    )
                });
                let (_, expected) = outcomes.next().unwrap();
                outcomes.for_each(|(name, outcome)| {
                    assert_eq!(outcome, expected, "{}({a}, {b}) on {name}", function.name)
                });
            }
        }
    }
}

#[test]
fn every_opcode_is_in_some_case() {
    // These come only from clips, and the music tests check what clips of this kind play.
    let mut clip = Clip::new();
    clip.stack(|stack| {
        stack.branch(|voice| voice.repeat(3, |bar| bar.rest(7).note(60, 96)));
        stack.branch(|voice| voice.repeat(2, |bar| bar.chord([48, 55], 100)))
    });
    let mut listing =
        Compiler::new().compile(&clip, CompileOptions::default()).unwrap().disassemble();

    let module = module("x86_64-unknown-linux-gnu");
    let mut unoptimised = evaluator(&module, engines::all()[1].1);
    listing.extend(
        module
            .functions()
            .keys()
            .map(|func| unoptimised.disassemble(func, &Sources::new()).unwrap()),
    );
    // The suite `checking` runs these, and `tests/fuzz` compares them with the walker.
    let is_hook = |opcode: &Opcode| matches!(opcode.meaning(), Meaning::Hook(_));
    let used: BTreeSet<_> =
        listing.lines().filter_map(|line| line.split_whitespace().nth(1)).collect();
    let unused: Vec<_> = Opcode::ALL
        .iter()
        .filter(|opcode| !is_hook(opcode) && !used.contains(opcode.mnemonic()))
        .collect();
    assert!(unused.is_empty(), "no case has {unused:?}");
}
