//! Visits every part of a value, through pointers, without using the host's stack.

use super::invalid::Step;
use super::{InvalidValue, Keys, Problem, Value, View};
use levare_ir::Type;
use rustc_hash::FxHashSet;
use std::fmt;

/// Is shown the parts of a value, depth first.
pub(super) trait Visitor<'a> {
    /// What it keeps for a value until it leaves that.
    type Note;

    /// Starts a value. With a note, it is shown the parts and then leaves it.
    fn enter(&mut self, value: Value<'a>, view: &View<'a>) -> Result<Option<Self::Note>, Halt>;

    /// Comes before each part of `whole`.
    fn part(&mut self, whole: &Open<'a, Self::Note>) -> Result<(), Halt>;

    /// Comes after the last part of `whole`.
    fn leave(&mut self, whole: &Open<'a, Self::Note>) -> Result<(), Halt>;

    /// Stands in for a part that is invalid or closes a cycle.
    fn problem(&mut self, _: Value<'a>, problem: Problem) -> Result<(), Halt> {
        Err(Halt::Problem(problem))
    }
}

/// Why a visitor gave up.
pub(super) enum Halt<P = Problem> {
    Problem(P),
    /// Its output takes no more.
    Output,
}

impl<P> From<fmt::Error> for Halt<P> {
    fn from(_: fmt::Error) -> Self {
        Self::Output
    }
}

/// A value whose parts are being visited.
pub(super) struct Open<'a, Note> {
    pub(super) note: Note,
    pub(super) region: Option<Region>,
    /// How many parts have been started.
    pub(super) count: u64,
    /// The step to the latest of them.
    pub(super) step: Step<'a>,
    /// The parts that are left.
    rest: View<'a>,
}

impl<'a, Note> Open<'a, Note> {
    /// The name of the latest part, if it is one of fields that all have names.
    pub(super) fn label(&self) -> Option<&'a str> {
        match (&self.rest, self.step) {
            (View::Fields(fields) | View::Variant { fields, .. }, Step::Field(_, name)) => {
                name.filter(|_| fields.are_named)
            }
            _ => None,
        }
    }

    fn advance(&mut self) -> Option<Value<'a>> {
        let index = self.count;
        let (step, part) = match &mut self.rest {
            View::Fields(fields) | View::Variant { fields, .. } => {
                fields.next().map(|(name, field)| (Step::Field(index, name), field))?
            }
            View::Elements(elements) => (Step::Element(index), elements.next()?),
            View::Keys(keys) => (Step::Key(index), keys.next()?),
            View::Entries(entries) if index.is_multiple_of(2) => {
                (Step::Key(index / 2), entries.clone().next()?.0)
            }
            View::Entries(entries) => (Step::Mapped(index / 2), entries.next()?.1),
            View::Optional(inner) | View::Pointer(inner) => (Step::Inside, inner.take()?),
            _ => return None,
        };
        (self.step, self.count) = (step, index + 1);
        Some(part)
    }
}

/// Memory that a view leads to. Meeting it again while inside it is a cycle.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Region {
    address: u64,
    ty: Type,
    count: u64,
    reading: Reading,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Reading {
    Pointee,
    Elements,
    Entries,
    Keys,
}

impl Region {
    pub(super) fn of(view: &View<'_>) -> Option<Self> {
        let (reading, all, count) = match view {
            View::Pointer(pointee) => (Reading::Pointee, (*pointee)?, 1),
            View::Elements(elements) => (Reading::Elements, elements.all, elements.len()),
            View::Entries(map) => (Reading::Entries, map.slots.all, map.slots.len()),
            View::Keys(Keys(set)) => (Reading::Keys, set.slots.all, set.slots.len()),
            _ => return None,
        };
        Some(Self { address: all.address, ty: all.ty, count, reading })
    }
}

struct Walk<'a, V: Visitor<'a>> {
    visitor: V,
    path: Vec<Open<'a, V::Note>>,
    regions: FxHashSet<Region>,
}

impl<'a, V: Visitor<'a>> Walk<'a, V> {
    fn run(&mut self, root: Value<'a>) -> Result<(), Halt> {
        self.enter(root)?;
        while let Some(whole) = self.path.last_mut() {
            if let Some(part) = whole.advance() {
                self.visitor.part(whole)?;
                self.enter(part)?;
            } else {
                self.visitor.leave(whole)?;
                if let Some(region) = whole.region {
                    self.regions.remove(&region);
                }
                self.path.pop();
            }
        }
        Ok(())
    }

    fn enter(&mut self, value: Value<'a>) -> Result<(), Halt> {
        let view = match value.view() {
            Ok(view) => view,
            Err(problem) => return self.visitor.problem(value, problem),
        };
        let region = Region::of(&view);
        if region.is_some_and(|region| self.regions.contains(&region)) {
            return self.visitor.problem(value, Problem::Cycle);
        }
        if let Some(note) = self.visitor.enter(value, &view)? {
            self.regions.extend(region);
            self.path.push(Open { note, region, count: 0, step: Step::Inside, rest: view });
        }
        Ok(())
    }
}

impl<'a> Value<'a> {
    pub(super) fn walk(self, visitor: impl Visitor<'a>) -> Result<(), Halt<InvalidValue>> {
        let mut walk = Walk { visitor, path: Vec::new(), regions: FxHashSet::default() };
        walk.run(self).map_err(|halt| match halt {
            // No one part is to blame for these.
            Halt::Problem(problem @ (Problem::TooLong | Problem::TooDeep)) => {
                Halt::Problem(InvalidValue::new(problem, []))
            }
            Halt::Problem(problem) => {
                Halt::Problem(InvalidValue::new(problem, walk.path.iter().map(|open| open.step)))
            }
            Halt::Output => Halt::Output,
        })
    }
}
