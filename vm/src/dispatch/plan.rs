//! Chooses the handler of each cell of a function.

use super::cell::Cell;
use super::form::{Aftermath, Form, aftermath, exchangeable, forwardable};
use super::threading::{self, Handler};
use levare_bytecode::{Instruction, Meaning, Number, Opcode};
use levare_ir::Endian;

/// The rough costs of a dispatch, and of reading the frame for what is in the accumulator.
const DISPATCH: u32 = 3;
const RELOAD: u32 = 2;

/// What is worked out for one instruction.
#[derive(Clone, Copy)]
pub(super) struct Note {
    mirror: Mirror,
    /// The form that makes the most of the accumulator.
    form: Form,
    /// The least cost of running straight on from here.
    cost: u32,
}

/// What the accumulator mirrors on the way into an instruction.
#[derive(Clone, Copy, PartialEq)]
enum Mirror {
    /// No way in has been seen yet.
    Unreached,
    Register(u8),
    Nothing,
}

/// Gives their handlers to the `cells` of verified `code`. `notes` is room to work in.
pub(super) fn choose(
    code: &[Instruction],
    cells: &mut [Cell],
    endian: Endian,
    notes: &mut Vec<Note>,
) {
    let unreached = |instruction: &Instruction| Note {
        mirror: Mirror::Unreached,
        form: Form(canonical(instruction.opcode), None),
        cost: 0,
    };
    notes.clear();
    notes.extend(code.iter().map(unreached));
    follow_accumulator(code, notes);
    notes.iter_mut().zip(&mut *cells).for_each(|(note, cell)| forward(note, cell));
    for index in (0..code.len()).rev() {
        (cells[index].handler, notes[index].cost) = cheapest(code, notes, index, endian);
    }
}

/// The opcode that does the same as `opcode`, now that X is a whole word.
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

/// One pass is enough, since nothing is assumed at the top of a loop.
fn follow_accumulator(code: &[Instruction], notes: &mut [Note]) {
    notes[0].mirror = Mirror::Nothing;
    for index in (0..code.len()).filter(|&index| is_back_edge(code, index)) {
        notes[code[index].x as usize].mirror = Mirror::Nothing;
    }
    for (index, &instruction) in code.iter().enumerate() {
        let after = match (aftermath(instruction.opcode), notes[index].mirror) {
            (Aftermath::A, _) => Mirror::Register(instruction.registers[0]),
            (Aftermath::Same, before @ Mirror::Register(_)) => before,
            _ => Mirror::Nothing,
        };
        let following = match instruction.opcode.meaning() {
            Meaning::Switch => instruction.x as usize + 1,
            meaning => meaning.falls_through().into(),
        };
        for successor in (index + 1..=index + following).chain(target(instruction)) {
            let mirror = &mut notes[successor].mirror;
            let agrees = *mirror == Mirror::Unreached || *mirror == after;
            *mirror = if agrees { after } else { Mirror::Nothing };
        }
    }
}

fn forward(note: &mut Note, cell: &mut Cell) {
    let (Mirror::Register(mirrored), Form(opcode, _)) = (note.mirror, note.form) else { return };
    cell.mirrored = mirrored;
    if let Some((kept, other)) = exchangeable(opcode)
        && cell.register(other) == mirrored.into()
    {
        cell.registers.swap(kept as usize, other as usize);
    }
    let mut fields = forwardable(opcode).iter().copied();
    note.form.1 = fields.find(|&field| cell.register(field) == mirrored.into());
}

/// The best handler for the instruction at `index` and its cost, given the costs of later ones.
fn cheapest(code: &[Instruction], notes: &[Note], index: usize, endian: Endian) -> (Handler, u32) {
    let cost_after = |last: usize| {
        let runs_on = code[last].opcode.meaning().falls_through() && !is_back_edge(code, last);
        if runs_on { notes[last + 1].cost } else { 0 }
    };
    let choices = |index: usize| {
        let form @ Form(opcode, field) = notes[index].form;
        [(form, 0)].into_iter().chain(field.map(|_| (Form(opcode, None), RELOAD)))
    };
    let mut best = (threading::single(notes[index].form, endian), DISPATCH + cost_after(index));
    if let Some(special) = threading::special(code, index, endian) {
        return (special, best.1);
    }
    if index + 1 < code.len() {
        for (first, first_cost) in choices(index) {
            for (second, second_cost) in choices(index + 1) {
                let cost = DISPATCH + first_cost + second_cost + cost_after(index + 1);
                if cost <= best.1
                    && let Some(pair) = threading::pair(first, second, endian)
                {
                    best = (pair, cost);
                }
            }
        }
    }
    best
}
