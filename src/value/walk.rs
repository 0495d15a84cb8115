//! Visits every part of a value, through pointers, without using the host's stack.

use super::bytes::Plain;
use super::invalid::Step;
use super::{InvalidValue, Keys, Problem, Value, View};
use levare_ir::Type;
use rustc_hash::FxHashSet;
use std::fmt;

/// Is shown the parts of a value, depth first.
pub(super) trait Visitor<'a> {
    /// Starts a value, and answers whether to visit its parts and then leave it.
    fn enter(&mut self, value: Value<'a>, view: &View<'a>) -> Result<bool, Halt>;

    /// Comes before each part of `whole`.
    fn part(&mut self, whole: &Open<'a>, step: Step<'a>) -> Result<(), Halt>;

    /// Comes after the last part of `whole`.
    fn leave(&mut self, whole: &Open<'a>) -> Result<(), Halt>;

    /// Stands in for a part that is invalid or closes a cycle.
    fn problem(&mut self, problem: Problem) -> Result<(), Halt> {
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
pub(super) struct Open<'a> {
    pub(super) value: Value<'a>,
    /// As it was entered.
    pub(super) view: View<'a>,
    /// How many parts have been started.
    pub(super) count: u64,
    /// The parts that are left.
    rest: View<'a>,
    /// The value of the map entry whose key was the latest part.
    mapped: Option<Value<'a>>,
    step: Step<'a>,
}

impl<'a> Open<'a> {
    /// The name of the latest part, if it is one of fields that all have names.
    pub(super) fn label(&self) -> Option<&'a str> {
        match (&self.view, self.step) {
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
            View::Entries(entries) => match self.mapped.take() {
                Some(mapped) => (Step::Mapped(index / 2), mapped),
                None => {
                    let (key, mapped) = entries.next()?;
                    self.mapped = Some(mapped);
                    (Step::Key(index / 2), key)
                }
            },
            View::Optional(inner) | View::Pointer(inner) => (Step::Inside, inner.take()?),
            _ => return None,
        };
        (self.step, self.count) = (step, index + 1);
        Some(part)
    }
}

/// Memory that a view leads to. Meeting it again while inside it is a cycle.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Region {
    start: *const u8,
    ty: Type,
    count: Option<u64>,
}

impl Region {
    fn of(view: &View<'_>) -> Option<Self> {
        let (all, count) = match view {
            View::Pointer(pointee) => ((*pointee)?, None),
            View::Elements(elements) => (elements.all, Some(elements.len())),
            View::Entries(entries) | View::Keys(Keys(entries)) => {
                (entries.slots.all, Some(entries.slots.len()))
            }
            _ => return None,
        };
        Some(Self { start: all.raw.as_ptr(), ty: all.ty, count })
    }
}

struct Walk<'a> {
    path: Vec<Open<'a>>,
    regions: FxHashSet<Region>,
}

impl<'a> Walk<'a> {
    fn run(&mut self, root: Value<'a>, visitor: &mut impl Visitor<'a>) -> Result<(), Halt> {
        self.enter(root, visitor)?;
        while let Some(whole) = self.path.last_mut() {
            if let Some(part) = whole.advance() {
                visitor.part(whole, whole.step)?;
                self.enter(part, visitor)?;
            } else {
                visitor.leave(whole)?;
                if let Some(region) = Region::of(&whole.view) {
                    self.regions.remove(&region);
                }
                self.path.pop();
            }
        }
        Ok(())
    }

    fn enter(&mut self, value: Value<'a>, visitor: &mut impl Visitor<'a>) -> Result<(), Halt> {
        let view = match value.view() {
            Ok(view) => view,
            Err(problem) => return visitor.problem(problem),
        };
        let region = Region::of(&view);
        if region.is_some_and(|region| self.regions.contains(&region)) {
            return visitor.problem(Problem::Cycle);
        }
        if visitor.enter(value, &view)? {
            self.regions.extend(region);
            let rest = view.clone();
            self.path.push(Open { value, view, count: 0, rest, mapped: None, step: Step::Inside });
        }
        Ok(())
    }
}

impl<'a> Value<'a> {
    /// Checks every part of it, and everything that it points to. Cycles are valid.
    pub fn validate(self) -> Result<(), InvalidValue> {
        self.check(Validator { allows_cycles: true, ..Validator::default() })
    }

    pub(super) fn validate_tree(self) -> Result<(), InvalidValue> {
        self.check(Validator::default())
    }

    fn check(self, mut validator: Validator) -> Result<(), InvalidValue> {
        match self.walk(&mut validator) {
            Err(Halt::Problem(invalid)) => Err(invalid),
            Ok(()) | Err(Halt::Output) => Ok(()),
        }
    }

    pub(super) fn walk(self, visitor: &mut impl Visitor<'a>) -> Result<(), Halt<InvalidValue>> {
        let mut walk = Walk { path: Vec::new(), regions: FxHashSet::default() };
        walk.run(self, visitor).map_err(|halt| match halt {
            Halt::Problem(problem) => {
                Halt::Problem(InvalidValue::new(problem, walk.path.iter().map(|open| open.step)))
            }
            Halt::Output => Halt::Output,
        })
    }
}

/// Looks at shared memory once, and not at all at what cannot be invalid.
#[derive(Default)]
struct Validator {
    plain: Plain,
    seen: FxHashSet<Region>,
    allows_cycles: bool,
}

impl<'a> Visitor<'a> for Validator {
    fn enter(&mut self, value: Value<'a>, view: &View<'a>) -> Result<bool, Halt> {
        let region = Region::of(view);
        let is_plain =
            self.plain.includes(value.types(), region.map_or(value.ty, |region| region.ty));
        Ok(!is_plain && region.is_none_or(|region| self.seen.insert(region)))
    }

    fn part(&mut self, _: &Open<'a>, _: Step<'a>) -> Result<(), Halt> {
        Ok(())
    }

    fn leave(&mut self, _: &Open<'a>) -> Result<(), Halt> {
        Ok(())
    }

    fn problem(&mut self, problem: Problem) -> Result<(), Halt> {
        if problem == Problem::Cycle && self.allows_cycles {
            Ok(())
        } else {
            Err(Halt::Problem(problem))
        }
    }
}
