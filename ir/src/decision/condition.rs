//! Conditions: what remains to be checked of an arm, as a formula that each test simplifies.
//!
//! Or-patterns stay as disjunctions and are never expanded. Conditions are interned, so two paths
//! that leave the same remainder share a subtree.

use super::{Binder, Pattern, Place, Test};
use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;
use std::hash::{Hash, Hasher};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Condition(u32);

impl Condition {
    pub(super) const TRUE: Self = Self(0);
    pub(super) const FALSE: Self = Self(1);
}

pub(super) type Parts = SmallVec<[Condition; 4]>;

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Formula<'p> {
    /// A pattern that cannot be taken apart until its place has been tested.
    Pending(Place, Test, ByAddress<'p>),
    /// Always true. Binds a name to a place.
    Bind(Binder, Place),
    All(Parts),
    Either(Parts, Choice),
}

/// Whether the later alternatives of an or-pattern are still needed once one has matched.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Choice {
    Final,
    /// They are, because a guard may reject the match.
    Retried,
}

/// A pattern, compared by its address.
#[derive(Clone, Copy)]
pub(super) struct ByAddress<'p>(pub(super) &'p Pattern);

impl PartialEq for ByAddress<'_> {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl Eq for ByAddress<'_> {}

impl Hash for ByAddress<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::hash(self.0, state);
    }
}

/// The table of interned conditions. A method that does work returns `None` once the budget is
/// spent.
pub(super) struct Conditions<'p> {
    /// Each formula, with the next test that its first alternative needs.
    formulas: IndexMap<Formula<'p>, Option<(Place, Test)>, FxBuildHasher>,
    /// A measure of the time and memory spent.
    work: usize,
    budget: usize,
}

impl<'p> Conditions<'p> {
    pub(super) fn new(budget: usize) -> Self {
        let mut conditions = Self { formulas: IndexMap::default(), work: 0, budget };
        conditions.intern(Formula::All(Parts::new()));
        conditions.intern(Formula::Either(Parts::new(), Choice::Final));
        conditions
    }

    /// Charges `work` to the budget.
    pub(super) fn spend(&mut self, work: usize) -> Option<()> {
        self.work += work;
        (self.work <= self.budget).then_some(())
    }

    pub(super) fn get(&self, condition: Condition) -> &Formula<'p> {
        self.formulas.get_index(condition.0 as usize).expect("made by `intern`").0
    }

    /// The next test that the first alternative needs, or `None` if it is known to match.
    pub(super) fn next_test(&self, condition: Condition) -> Option<(Place, Test)> {
        self.formulas[condition.0 as usize]
    }

    pub(super) fn intern(&mut self, formula: Formula<'p>) -> Condition {
        let next_test = match &formula {
            &Formula::Pending(place, test, _) => Some((place, test)),
            Formula::Bind(..) => None,
            Formula::All(parts) => parts.iter().find_map(|&part| self.next_test(part)),
            Formula::Either(parts, _) => parts.first().and_then(|&part| self.next_test(part)),
        };
        Condition(self.formulas.insert_full(formula, next_test).0 as u32)
    }

    pub(super) fn all(&mut self, parts: impl IntoIterator<Item = Condition>) -> Condition {
        let mut flat = Parts::new();
        for part in parts {
            self.work += 1;
            match self.get(part) {
                _ if part == Condition::FALSE => return part,
                Formula::All(inner) => flat.extend_from_slice(inner),
                _ => flat.push(part),
            }
        }
        self.work += flat.len();
        if let [only] = flat[..] { only } else { self.intern(Formula::All(flat)) }
    }

    pub(super) fn either(
        &mut self,
        parts: impl IntoIterator<Item = Condition>,
        choice: Choice,
    ) -> Condition {
        let mut flat = Parts::new();
        for part in parts {
            match self.get(part) {
                Formula::Either(inner, _) => flat.extend_from_slice(inner),
                _ => flat.push(part),
            }
            if choice == Choice::Final
                && flat.last().is_some_and(|&last| self.next_test(last).is_none())
            {
                break;
            }
        }
        self.work += flat.len();
        match flat[..] {
            [] => Condition::FALSE,
            [only] => only,
            _ => self.intern(Formula::Either(flat, choice)),
        }
    }

    /// Appends the bindings of the first alternative to `found`.
    pub(super) fn bindings(&self, condition: Condition, found: &mut Vec<(Binder, Place)>) {
        match self.get(condition) {
            &Formula::Bind(binder, place) => found.push((binder, place)),
            Formula::All(parts) => parts.iter().for_each(|&part| self.bindings(part, found)),
            Formula::Either(parts, _) => self.bindings(parts[0], found),
            Formula::Pending(..) => {}
        }
    }

    /// Splits a condition into its first alternative and the rest. Alternatives are ordered as in
    /// Rust: the rightmost or-pattern varies fastest.
    pub(super) fn split_first(&mut self, condition: Condition) -> Option<(Condition, Condition)> {
        Some(match self.get(condition).clone() {
            Formula::Either(mut parts, choice) => {
                let first;
                (first, parts[0]) = self.split_first(parts[0])?;
                (first, self.either(parts, choice))
            }
            Formula::All(mut parts) => {
                let mut others = Vec::new();
                for index in 0..parts.len() {
                    let (first, rest) = self.split_first(parts[index])?;
                    if rest != Condition::FALSE {
                        self.spend(1)?;
                        parts[index] = rest;
                        others.push(self.all(parts.iter().copied()));
                    }
                    parts[index] = first;
                }
                (self.all(parts), self.either(others.into_iter().rev(), Choice::Retried))
            }
            Formula::Pending(..) | Formula::Bind(..) => (condition, Condition::FALSE),
        })
    }

    /// Calls `visit` on each pattern that waits for `place` to be tested.
    pub(super) fn pending(
        &mut self,
        condition: Condition,
        place: Place,
        visit: &mut dyn FnMut(&Pattern),
    ) -> Option<()> {
        match self.get(condition) {
            Formula::Pending(at, _, pattern) if *at == place => visit(pattern.0),
            Formula::All(parts) | Formula::Either(parts, _) => {
                for part in parts.clone() {
                    self.pending(part, place, visit)?;
                }
            }
            _ => {}
        }
        self.spend(1)
    }
}
