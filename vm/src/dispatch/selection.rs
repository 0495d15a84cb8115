//! Chooses the handler of each cell of a function. A forward scan finds which register the
//! accumulator mirrors at each instruction. A backward scan then finds the cheapest cover by single
//! handlers and superinstructions.

use super::cell::Cell;
use super::form::{AccumulatorEffect, Form, accumulator_effect, commutative_fields, forwardable};
use super::threading::Handler;
use super::{division, note_run, specialised_handler, strided_store, superinstruction, table};
use levare_bytecode::{Instruction, Meaning, Number, Opcode};
use levare_ir::Endian;

/// The rough costs of a dispatch, and of reading the frame for what is in the accumulator.
const DISPATCH: u32 = 3;
const RELOAD: u32 = 2;

/// What selection knows of one instruction.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    mirror: Mirror,
    /// The form that makes the most of the accumulator.
    form: Form,
    /// The least cost of running straight on from here.
    cost: u32,
}

/// What the accumulator mirrors on the way into an instruction.
#[derive(Clone, Copy, PartialEq)]
enum Mirror {
    /// No predecessor has been seen yet.
    Unreached,
    Register(u8),
    Nothing,
}

/// Sets the handlers in the `cells` of verified `code`. `choices` is scratch space.
pub(super) fn choose(
    code: &[Instruction],
    cells: &mut [Cell],
    endian: Endian,
    choices: &mut Vec<Choice>,
) {
    let unreached = |instruction: &Instruction| Choice {
        mirror: Mirror::Unreached,
        form: Form(canonical(instruction.opcode), None),
        cost: 0,
    };
    choices.clear();
    choices.extend(code.iter().map(unreached));
    follow_accumulator(code, choices);
    code.iter().zip(&mut *cells).for_each(|(&it, cell)| division::prepare(it, cell));
    choices.iter_mut().zip(&mut *cells).for_each(|(choice, cell)| forward(choice, cell));
    for index in (0..code.len()).rev() {
        (cells[index].handler, choices[index].cost) = cheapest(code, choices, index, endian);
    }
}

/// Constants and globals are resolved into X, so they share the handler of `LoadInt`.
fn canonical(opcode: Opcode) -> Opcode {
    match opcode {
        Opcode::LoadConst | Opcode::GlobalAddr => Opcode::LoadInt,
        _ => opcode,
    }
}

fn target(instruction: Instruction) -> Option<usize> {
    (instruction.opcode.operands().x == Some(Number::Target)).then_some(instruction.x as usize)
}

fn is_back_edge(code: &[Instruction], index: usize) -> bool {
    target(code[index]).is_some_and(|target| target <= index)
}

/// Finds what the accumulator mirrors before each instruction. One scan is enough, since nothing is
/// assumed at a loop header.
fn follow_accumulator(code: &[Instruction], choices: &mut [Choice]) {
    choices[0].mirror = Mirror::Nothing;
    for index in (0..code.len()).filter(|&index| is_back_edge(code, index)) {
        choices[code[index].x as usize].mirror = Mirror::Nothing;
    }
    for (index, &instruction) in code.iter().enumerate() {
        let after = match (accumulator_effect(instruction.opcode), choices[index].mirror) {
            (AccumulatorEffect::A, _) => Mirror::Register(instruction.registers[0]),
            (AccumulatorEffect::Same, before @ Mirror::Register(_)) => before,
            _ => Mirror::Nothing,
        };
        let following = match instruction.opcode.meaning() {
            Meaning::Switch => instruction.x as usize + 1,
            meaning => meaning.falls_through().into(),
        };
        for successor in (index + 1..=index + following).chain(target(instruction)) {
            let mirror = &mut choices[successor].mirror;
            let agrees = *mirror == Mirror::Unreached || *mirror == after;
            *mirror = if agrees { after } else { Mirror::Nothing };
        }
    }
}

fn forward(choice: &mut Choice, cell: &mut Cell) {
    let (Mirror::Register(mirrored), Form(opcode, _)) = (choice.mirror, choice.form) else {
        return;
    };
    cell.mirrored = mirrored;
    if let Some((kept, other)) = commutative_fields(opcode)
        && cell.register(other) == mirrored.into()
    {
        cell.registers.swap(kept as usize, other as usize);
    }
    let mut fields = forwardable(opcode).iter().copied();
    choice.form.1 = fields.find(|&field| cell.register(field) == mirrored.into());
}

/// The handler that replaces the opcode's own for the instruction at `index`, if one does.
fn special(code: &[Instruction], index: usize) -> Option<Handler> {
    match code[index].opcode.meaning() {
        Meaning::Strike => note_run::handler(&code[index..]),
        Meaning::StoreIndexed(_) => strided_store::handler(code, index),
        _ => specialised_handler(code[index]),
    }
}

/// The best handler for the instruction at `index` and its cost, given the costs of later ones.
fn cheapest(
    code: &[Instruction],
    choices: &[Choice],
    index: usize,
    endian: Endian,
) -> (Handler, u32) {
    let cost_after = |last: usize| {
        let runs_on = code[last].opcode.meaning().falls_through() && !is_back_edge(code, last);
        if runs_on { choices[last + 1].cost } else { 0 }
    };
    let forms = |index: usize| {
        let form @ Form(opcode, field) = choices[index].form;
        [(form, 0)].into_iter().chain(field.map(|_| (Form(opcode, None), RELOAD)))
    };
    let mut best = (table::single(choices[index].form, endian), DISPATCH + cost_after(index));
    if let Some(special) = special(code, index) {
        return (special, best.1);
    }
    if crate::TAIL_CALLS && index + 1 < code.len() {
        for (first, first_cost) in forms(index) {
            for (second, second_cost) in forms(index + 1) {
                let cost = DISPATCH + first_cost + second_cost + cost_after(index + 1);
                if cost <= best.1
                    && let Some(pair) = superinstruction(first, second, endian)
                {
                    best = (pair, cost);
                }
            }
        }
    }
    best
}
