//! The compiled regions, and the cells at which the interpreter enters them.
//!
//! Entering and leaving native code costs as much as interpreting a few dozen steps. A unit that
//! keeps leaving sooner than that is detached, and gets another trial after a growing delay.

use super::profile::covers;
use super::{Callee, entry};
use crate::dispatch::cell::Cell;
use crate::dispatch::image::Image;
use crate::dispatch::threading::Handler;
use crate::native::Compiled;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// The cost of entering native code, in interpreted steps.
pub(super) const ENTRY_COST: i64 = 24;
/// The most steps that a unit can save up against its later losses.
const MAX_CREDIT: i64 = 1 << 16;
/// How many samples a detached unit first waits for.
const FIRST_DELAY: u32 = 64;

#[derive(Default)]
pub(super) struct Units {
    /// By the address of their function's first cell.
    by_function: FxHashMap<usize, Vec<Unit>>,
    /// By the address of their cell.
    entry_points: FxHashMap<usize, EntryPoint>,
    /// By [`Unit::account`]: the steps that each unit has run, less the cost of entering it.
    credits: Vec<i64>,
    free_accounts: Vec<usize>,
    has_debts: bool,
}

struct Unit {
    region: Range<usize>,
    compiled: Compiled,
    account: usize,
    /// While it is detached, how many more samples must fall in its region before its next trial.
    samples_until_trial: u32,
    next_delay: u32,
}

/// A cell whose handler enters native code.
#[derive(Clone, Copy)]
pub(super) struct EntryPoint {
    pub(super) code: usize,
    pub(super) trampoline: usize,
    /// The index in [`Compiled::entries`].
    pub(super) entry: u32,
    pub(super) margin: i64,
    pub(super) account: usize,
    /// The handler that the cell had.
    pub(super) interpreted: Handler,
}

impl Unit {
    fn cells(&self, first_cell: usize) -> impl Iterator<Item = (usize, usize)> {
        let cell = move |&instruction| (instruction, first_cell + instruction * size_of::<Cell>());
        self.compiled.entries.iter().map(cell)
    }

    /// A cell that is already an entry point of an overlapping unit stays so.
    fn attach(&self, first_cell: usize, points: &mut EntryPoints, image: &mut Image) {
        let (code, trampoline) = (self.compiled.code.address(), self.compiled.trampoline.address());
        let (margin, account) = (self.compiled.margin, self.account);
        for (entry, (instruction, cell)) in (0..).zip(self.cells(first_cell)) {
            points.entry(cell).or_insert_with(|| {
                let interpreted = image.replace_handler(first_cell, instruction, entry::HANDLER);
                EntryPoint { code, trampoline, entry, margin, account, interpreted }
            });
        }
    }

    /// Without an image, the cells are gone and need no repair.
    fn detach(&self, first_cell: usize, points: &mut EntryPoints, mut image: Option<&mut Image>) {
        for (instruction, cell) in self.cells(first_cell) {
            if points.get(&cell).is_some_and(|point| point.account == self.account)
                && let (Some(point), Some(image)) = (points.remove(&cell), image.as_mut())
            {
                image.replace_handler(first_cell, instruction, point.interpreted);
            }
        }
    }
}

type EntryPoints = FxHashMap<usize, EntryPoint>;

impl Units {
    /// Adds a unit, in place of those that its region covers.
    pub(super) fn add(
        &mut self,
        first_cell: usize,
        region: Range<usize>,
        compiled: Compiled,
        image: &mut Image,
    ) {
        let mut units = self.by_function.remove(&first_cell).unwrap_or_default();
        for unit in units.extract_if(.., |unit| covers(&region, &unit.region)) {
            self.drop_unit(first_cell, unit, Some(image));
        }
        let account = self.free_accounts.pop().unwrap_or(self.credits.len());
        self.credits.resize(self.credits.len().max(account + 1), 0);
        self.credits[account] = MAX_CREDIT;
        if region.start == 0 {
            let signature = image.chunk_at(first_cell).signature.as_u32();
            image.set_native(first_cell, Callee { code: compiled.code.address(), signature });
        }
        let unit =
            Unit { region, compiled, account, samples_until_trial: 0, next_delay: FIRST_DELAY };
        unit.attach(first_cell, &mut self.entry_points, image);
        units.push(unit);
        self.by_function.insert(first_cell, units);
    }

    fn drop_unit(&mut self, first_cell: usize, unit: Unit, mut image: Option<&mut Image>) {
        unit.detach(first_cell, &mut self.entry_points, image.as_deref_mut());
        if let Some(image) = image.filter(|_| unit.region.start == 0) {
            image.set_native(first_cell, Callee::INTERPRETED);
        }
        self.free_accounts.push(unit.account);
    }

    pub(super) fn remove_all(&mut self, image: &mut Image) {
        for (first_cell, units) in std::mem::take(&mut self.by_function) {
            units.into_iter().for_each(|unit| self.drop_unit(first_cell, unit, Some(image)));
        }
    }

    /// Drops the units of a function. If that is no longer loaded, there is no image to repair.
    pub(super) fn forget_function(&mut self, first_cell: usize, mut image: Option<&mut Image>) {
        for unit in self.by_function.remove(&first_cell).unwrap_or_default() {
            self.drop_unit(first_cell, unit, image.as_deref_mut());
        }
    }

    #[inline]
    pub(super) fn entry_point(&self, cell: *const Cell) -> EntryPoint {
        self.entry_points[&cell.addr()]
    }

    /// Notes that a unit has been entered, and has run `steps`.
    #[inline]
    pub(super) fn credit(&mut self, account: usize, steps: i64) {
        let credit = &mut self.credits[account];
        *credit = MAX_CREDIT.min(*credit + steps - ENTRY_COST);
        self.has_debts |= *credit < 0;
    }

    pub(super) fn detach_unprofitable(&mut self, image: &mut Image) {
        if !std::mem::take(&mut self.has_debts) {
            return;
        }
        for (&first_cell, units) in &mut self.by_function {
            for unit in units {
                if self.credits[unit.account] < 0 {
                    unit.detach(first_cell, &mut self.entry_points, Some(image));
                    self.credits[unit.account] = MAX_CREDIT;
                    unit.samples_until_trial = unit.next_delay;
                    unit.next_delay = unit.next_delay.saturating_mul(2);
                }
            }
        }
    }

    /// Brings the detached units that hold an instruction closer to their next trial.
    pub(super) fn note_sample(&mut self, first_cell: usize, instruction: usize, image: &mut Image) {
        for unit in self.by_function.get_mut(&first_cell).into_iter().flatten() {
            if unit.samples_until_trial > 0 && unit.region.contains(&instruction) {
                unit.samples_until_trial -= 1;
                if unit.samples_until_trial == 0 {
                    unit.attach(first_cell, &mut self.entry_points, image);
                }
            }
        }
    }
}
