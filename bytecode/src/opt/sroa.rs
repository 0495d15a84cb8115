//! Scalar replacement of aggregates (SROA), with promotion to SSA values (mem2reg).
//!
//! Each cell of a slot or small allocation that does not escape becomes a variable.
//!
//! ```text
//! before                after
//! store slot + 0, x     r = x + y
//! store slot + 8, y
//! r = load(slot + 0) + load(slot + 8)
//! ```

use super::edit::Replacements;
use super::escape::{Cell, Objects};
use super::load_elimination::as_integer;
use super::split_copies;
use super::ssa_updater::Variables;
use crate::Site;
use crate::flat::{Block, Function, Op, Value};
use cranelift_entity::SecondaryMap;
use levare_ir::graph::Cfg;
use levare_ir::scalar::Scalar;
use levare_ir::{BinaryOp, Endian};
use std::mem;
use std::ops::Range;

/// Returns whether it changed anything.
pub(super) fn run(function: &mut Function, cfg: &Cfg<Block>, endian: Endian) -> bool {
    let mut objects = Objects::find(function, cfg.order());
    if objects.all.is_empty() {
        return false;
    }
    let mut changed = drop_unread(function, cfg.order(), &objects);
    if changed | split_copies::run(function, cfg.order(), &objects) {
        objects = Objects::find(function, cfg.order());
        changed = true;
    }
    let (mut cells, mut layouts) = (Vec::new(), SecondaryMap::new());
    for (&address, object) in objects.all.iter().filter(|(_, object)| object.longest_bulk_op == 0) {
        if let Some(own) = object.cells().filter(|own| !own.is_empty()) {
            layouts[address] = Some(cells.len()..cells.len() + own.len());
            cells.extend(own);
        }
    }
    if cells.is_empty() {
        return changed;
    }
    let mut promotion = Promotion {
        function,
        endian,
        objects,
        layouts,
        variables: Variables::new(cells.iter().map(|cell| cell.scalar)),
        cells,
        replacements: Replacements::default(),
        block: Block::ENTRY,
        site: Function::OWN_SITE,
    };
    cfg.order().iter().for_each(|&block| promotion.block(block));
    promotion.variables.resolve(promotion.function, cfg, &mut promotion.replacements);
    true
}

/// Removes the writes to objects that are never read. Returns whether there were any.
fn drop_unread(function: &mut Function, blocks: &[Block], objects: &Objects) -> bool {
    let mut changed = false;
    for &block in blocks {
        let mut insts = mem::take(&mut function[block].insts);
        insts.retain(|&inst| {
            let node = &function[inst];
            let is_dead = matches!(node.op, Op::Store(_) | Op::Copy(_) | Op::Fill(_))
                && objects.locate(node.args[0]).is_some_and(|(to, _)| !objects.all[&to].is_read);
            changed |= is_dead;
            !is_dead
        });
        function[block].insts = insts;
    }
    changed
}

struct Promotion<'a> {
    function: &'a mut Function,
    endian: Endian,
    objects: Objects,
    /// Which of the cells belong to each promoted object.
    layouts: SecondaryMap<Value, Option<Range<usize>>>,
    cells: Vec<Cell>,
    /// One for each cell.
    variables: Variables,
    replacements: Replacements,
    block: Block,
    site: Site,
}

impl Promotion<'_> {
    fn block(&mut self, block: Block) {
        self.block = block;
        for inst in mem::take(&mut self.function[block].insts) {
            self.site = self.function[inst].site;
            match self.function[inst].op {
                Op::Load(scalar) if let Some((cell, shift)) = self.locate(inst, scalar) => {
                    let whole = self.read(cell);
                    let shifted = self.with_word(BinaryOp::Shr, whole, shift);
                    let value = match as_integer(scalar) {
                        same if same == self.cells[cell].scalar => whole,
                        other => self.normalise(shifted, other),
                    };
                    self.replacements.set(inst, value);
                }
                Op::Store(scalar) if let Some((cell, shift)) = self.locate(inst, scalar) => {
                    self.store(cell, shift, scalar, self.function[inst].args[1]);
                }
                op => {
                    if let (Op::Alloc { .. }, Some(cells)) = (op, &self.layouts[inst]) {
                        let zero = self.function.constant(0);
                        cells.clone().for_each(|cell| self.variables.assign(cell, block, zero));
                    }
                    self.function[block].insts.push(inst);
                }
            }
        }
    }

    /// The cell that a load or store of `scalar` accesses, and the access's bit offset within it.
    fn locate(&self, inst: Value, scalar: Scalar) -> Option<(usize, u64)> {
        let (object, offset) = self.objects.locate(self.function[inst].args[0])?;
        let own = self.layouts[object].clone()?;
        let index = own.start + self.cells[own].partition_point(|cell| cell.end() <= offset);
        let bytes = match self.endian {
            Endian::Little => offset - self.cells[index].offset,
            Endian::Big => self.cells[index].end() - offset - scalar.size(),
        };
        Some((index, bytes * 8))
    }

    fn store(&mut self, cell: usize, shift: u64, scalar: Scalar, word: Value) {
        let whole = self.cells[cell].scalar;
        let value = if scalar.size() == whole.size() {
            self.normalise(word, whole)
        } else {
            let (old, part) = (self.read(cell), self.normalise(word, scalar.unsigned()));
            let others = whole.max_word() & !(scalar.unsigned().max_word() << shift);
            let kept = self.with_word(BinaryOp::And, old, others);
            let moved = self.with_word(BinaryOp::Shl, part, shift);
            self.emit(Op::Binary(BinaryOp::Or, Scalar::U64), &[kept, moved])
        };
        self.variables.assign(cell, self.block, value);
    }

    fn read(&mut self, cell: usize) -> Value {
        self.variables.read(self.function, cell, self.block)
    }

    fn normalise(&mut self, word: Value, scalar: Scalar) -> Value {
        match scalar.size() {
            8 => word,
            _ => self.emit(Op::Convert(Scalar::U64, scalar), &[word]),
        }
    }

    fn with_word(&mut self, op: BinaryOp, value: Value, word: u64) -> Value {
        if word == 0 && op.is_shift() {
            return value;
        }
        let word = self.function.constant(word);
        self.emit(Op::Binary(op, Scalar::U64), &[value, word])
    }

    fn emit(&mut self, op: Op, args: &[Value]) -> Value {
        self.function.append(self.block, op, args, self.site)
    }
}
