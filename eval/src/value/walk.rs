//! Visits every part of a value, through pointers, without using the host's stack.

use super::invalid::Step;
use super::{Base, InvalidValue, Keys, Problem, Value, View};
use levare_ir::{Item, Type, TypeKind};
use rustc_hash::FxHashSet;
use std::fmt;

/// A depth-first visitor of the parts of a value.
pub(super) trait Visitor<'a> {
    /// The visitor's state for a value, kept from `enter` to `leave`.
    type Note;

    /// Starts a value. Returning a note visits its parts and then calls `leave`; `None` skips them.
    fn enter(&mut self, value: Value<'a>, view: &View<'a>) -> Result<Option<Self::Note>, Halt>;

    /// Comes before each part of `whole`.
    fn part(&mut self, whole: &Open<'a, Self::Note>) -> Result<(), Halt>;

    /// Comes after the last part of `whole`.
    fn leave(&mut self, whole: &Open<'a, Self::Note>) -> Result<(), Halt>;

    /// Called instead of `enter` for an uninitialised byte of a union.
    fn uninit(&mut self) -> Result<(), Halt> {
        Ok(())
    }

    /// Called instead of `enter` for a part that is invalid or closes a cycle.
    fn problem(&mut self, _: Value<'a>, problem: Problem) -> Result<(), Halt> {
        Err(Halt::Problem(problem))
    }
}

/// How a walk treats pointers into named globals.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Statics {
    /// It follows them like any others.
    Follow,
    /// The same, but it ends with [`Halt::StaticCycle`] if one is on the way to a cycle.
    FindCycle {
        /// Whether a mutable global counts.
        is_any: bool,
    },
    /// It follows only the first pointer to each value in one, and shows the others as addresses.
    Once,
}

/// Why a visitor gave up.
pub(super) enum Halt<P = Problem> {
    Problem(P),
    /// Writing the output failed.
    Output,
    /// See [`Statics::FindCycle`].
    StaticCycle,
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
    has_labels: bool,
    /// Whether it is a union whose parts are its bytes.
    is_raw: bool,
    /// Whether it has an entry in [`Walk::rests`].
    has_more: bool,
}

impl<'a, Note> Open<'a, Note> {
    /// The name of the current part, if it is a field and all its siblings have names too.
    pub(super) fn label(&self) -> Option<&'a str> {
        if let Step::Field(_, name) = self.step { name.filter(|_| self.has_labels) } else { None }
    }
}

/// Takes the next part from `rest`. `index` is the number of parts taken so far.
fn next_part<'a>(rest: &mut View<'a>, index: u64) -> Option<(Step<'a>, Value<'a>)> {
    Some(match rest {
        View::Fields(fields) | View::Variant { fields, .. } => {
            fields.next().map(|(name, field)| (Step::Field(index, name), field))?
        }
        View::Elements(elements) => {
            (Step::Element(elements.indices.start), elements.next_printed()?)
        }
        View::Keys(keys) => (Step::Key(index), keys.next()?),
        View::Entries(entries) if index.is_multiple_of(2) => {
            (Step::Key(index / 2), entries.clone().next()?.0)
        }
        View::Entries(entries) => (Step::Mapped(index / 2), entries.next()?.1),
        View::Optional(inner) | View::Pointer(inner) => (Step::Inside, inner.take()?),
        _ => return None,
    })
}

fn may_have_more(rest: &View<'_>) -> bool {
    match rest {
        View::Fields(fields) | View::Variant { fields, .. } => fields.len() > 0,
        View::Elements(elements) => !elements.is_empty(),
        View::Entries(map) | View::Keys(Keys(map)) => !map.slots.is_empty(),
        _ => false,
    }
}

/// The memory that a view refers to. Reaching a region that is already on the path is a cycle.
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
    /// The unvisited parts of each open value that has any. It is apart from `path` to save memory
    /// on long linked lists, where few values have any.
    rests: Vec<View<'a>>,
    regions: FxHashSet<Region>,
    statics: Statics,
    /// For [`Statics::Once`], the regions of named globals that have been entered.
    shown: FxHashSet<Region>,
    /// For [`Statics::FindCycle`], how much of `path` is known to be outside them.
    searched: usize,
}

impl<'a, V: Visitor<'a>> Walk<'a, V> {
    fn run(&mut self, root: Value<'a>) -> Result<(), Halt> {
        self.enter(root)?;
        while let Some(whole) = self.path.last_mut() {
            let mut next = None;
            if let Some(rest) = self.rests.last_mut().filter(|_| whole.has_more) {
                next = next_part(rest, whole.count);
                whole.has_more = next.is_some() && may_have_more(rest);
                self.rests.pop_if(|_| !whole.has_more);
            }
            if let Some((step, part)) = next {
                (whole.step, whole.count) = (step, whole.count + 1);
                self.visitor.part(whole)?;
                match whole.is_raw && part.summary().has_uninit {
                    true => self.visitor.uninit()?,
                    false => self.enter(part)?,
                }
            } else {
                self.visitor.leave(whole)?;
                if let Some(region) = whole.region {
                    self.regions.remove(&region);
                }
                self.path.pop();
                self.searched = self.searched.min(self.path.len());
            }
        }
        Ok(())
    }

    fn enter(&mut self, value: Value<'a>) -> Result<(), Halt> {
        let mut view = match value.printed_view() {
            Ok(view) => view,
            Err(problem) => return self.visitor.problem(value, problem),
        };
        if self.statics == Statics::Once {
            view = self.name_if_shown(value, &view).unwrap_or(view);
        }
        let region = Region::of(&view);
        if region.is_some_and(|region| self.regions.contains(&region)) {
            self.search_path(value)?;
            return self.visitor.problem(value, Problem::Cycle);
        }
        if let Some(note) = self.visitor.enter(value, &view)? {
            self.regions.extend(region);
            let has_labels = matches!(&view, View::Fields(it) | View::Variant { fields: it, .. } if it.are_named);
            let (count, step, is_raw) = (0, Step::Inside, matches!(view, View::Union { .. }));
            self.path.push(Open { note, region, count, step, has_labels, is_raw, has_more: true });
            self.rests.push(if is_raw { View::Elements(value.as_bytes()) } else { view });
        }
        Ok(())
    }

    /// The address that stands for `view`, if that leads into a named global for the second time.
    fn name_if_shown(&mut self, value: Value<'a>, view: &View<'a>) -> Option<View<'a>> {
        let region = Region::of(view)?;
        let len = match value.types().kind(value.ty) {
            TypeKind::Pointer(_) => None,
            TypeKind::Slice(_) => Some(region.count),
            _ => {
                // A slice of this array must not enter it again.
                self.shown.insert(region);
                return None;
            }
        };
        let (global, offset) = Value { address: region.address, ..value }.named_global()?;
        let is_shown = !self.shown.insert(region) || self.regions.contains(&region);
        let base = Base::Item(Item::Global(global));
        (is_shown && len != Some(0)).then_some(View::Address { base, offset: offset.into(), len })
    }

    /// Looks for a named global on the way to `value`, which closes a cycle.
    fn search_path(&mut self, value: Value<'a>) -> Result<(), Halt> {
        let Statics::FindCycle { is_any } = self.statics else { return Ok(()) };
        let first = std::mem::replace(&mut self.searched, self.path.len());
        let is_static = |Region { address, .. }| {
            let global = Value { address, ..value }.named_global();
            global.is_some_and(|(it, _)| is_any || !value.module.globals()[it].mutable)
        };
        let is_found = self.path[first..].iter().filter_map(|open| open.region).any(is_static);
        if is_found { Err(Halt::StaticCycle) } else { Ok(()) }
    }
}

impl<'a> Value<'a> {
    pub(super) fn walk(
        self,
        statics: Statics,
        visitor: impl Visitor<'a>,
    ) -> Result<(), Halt<InvalidValue>> {
        let (path, rests, regions, shown) = Default::default();
        let mut walk = Walk { visitor, path, rests, regions, statics, shown, searched: 0 };
        if statics == Statics::Once {
            walk.shown.extend(Region::of(&View::Pointer(Some(self))));
        }
        walk.run(self).map_err(|halt| match halt {
            // No one part is to blame for these.
            Halt::Problem(problem @ (Problem::TooLong | Problem::TooDeep)) => {
                Halt::Problem(InvalidValue::new(problem, []))
            }
            Halt::Problem(problem) => {
                Halt::Problem(InvalidValue::new(problem, walk.path.iter().map(|open| open.step)))
            }
            Halt::Output => Halt::Output,
            Halt::StaticCycle => Halt::StaticCycle,
        })
    }
}
