//! Lowers patterns to conditions, and specialises a condition for each outcome of a test.

use super::condition::{ByAddress, Choice, Condition, Conditions, Formula, Parts};
use super::keys::{self, Key, Strings};
use super::sweep_line::{Outcomes, SweepLine};
use super::{Path, Pattern, Place, PlaceData, Rest, Step, Test};
use crate::{Type, TypeKind, Types};
use cranelift_entity::PrimaryMap;
use rustc_hash::FxHashMap;
use smallvec::smallvec;
use std::ops::RangeInclusive;

/// A test that is about to be made.
#[derive(Clone, Copy)]
pub(super) struct NextTest {
    pub(super) place: Place,
    /// For a length test: the slice length from which no prefix element overlaps a suffix element.
    pub(super) disjoint_len: u32,
}

pub(super) struct Lowering<'t, 'p> {
    pub(super) types: &'t mut Types,
    pub(super) strings: Strings<'p>,
    pub(super) conditions: Conditions<'p>,
    pub(super) places: PrimaryMap<Place, PlaceData>,
    paths: FxHashMap<Path, Place>,
}

impl<'t, 'p> Lowering<'t, 'p> {
    pub(super) fn new(types: &'t mut Types, strings: Strings<'p>, budget: usize) -> Self {
        let (places, paths) = Default::default();
        Self { types, strings, conditions: Conditions::new(budget), places, paths }
    }

    pub(super) fn place(&mut self, path: Path, ty: Type) -> Place {
        *self.paths.entry(path).or_insert_with(|| self.places.push(PlaceData { path, ty }))
    }

    /// The condition that the value at `place` matches `pattern`.
    pub(super) fn pattern(
        &mut self,
        pattern: &'p Pattern,
        place: Place,
        choice: Choice,
    ) -> Condition {
        let test = match pattern {
            Pattern::Any => return Condition::TRUE,
            Pattern::Bind(binder, inner) => {
                let binding = self.conditions.intern(Formula::Bind(*binder, place));
                let inner = self.pattern(inner, place, choice);
                return self.conditions.all([binding, inner]);
            }
            Pattern::Or(alternatives) => {
                let lower = |alternative| self.pattern(alternative, place, choice);
                let alternatives: Parts = alternatives.iter().map(lower).collect();
                return self.conditions.either(alternatives, choice);
            }
            Pattern::Deref(inner) => return self.parts(place, [(Step::Deref, &**inner)], choice),
            Pattern::Fields(fields) => {
                let fields = fields.iter().map(|(index, field)| (Step::Field(*index), field));
                return self.parts(place, fields, choice);
            }
            Pattern::Slice { prefix, rest, suffix } => {
                match *self.types.kind(self.places[place].ty) {
                    TypeKind::Array(_, len) => {
                        let from_end = |distance| Step::Field(len as u32 - distance);
                        return self.elements(
                            place,
                            (prefix, *rest, suffix),
                            Step::Field,
                            from_end,
                            choice,
                        );
                    }
                    _ => Test::Length,
                }
            }
            Pattern::Int(_) | Pattern::U128(_) => Test::Int,
            Pattern::Float { .. } => Test::Float,
            Pattern::Str(_) => Test::Str,
            Pattern::Variant(..) => Test::Variant,
        };
        self.conditions.intern(Formula::Pending(place, test, ByAddress(pattern)))
    }

    /// Specialises `condition` for each outcome of `next`. Returns `None` if the budget is spent.
    pub(super) fn outcomes(
        &mut self,
        condition: Condition,
        next: NextTest,
        choice: Choice,
    ) -> Option<Outcomes<Condition>> {
        self.conditions.spend(1)?;
        let unchanged = smallvec![(Key::MIN, condition)];
        let (parts, neutral) = match self.conditions.get(condition) {
            &Formula::Pending(place, _, pattern) if place == next.place => {
                return self.answers(pattern.0, next, choice);
            }
            Formula::All(parts) => (parts.clone(), Condition::TRUE),
            Formula::Either(parts, _) => (parts.clone(), Condition::FALSE),
            _ => return Some(unchanged),
        };
        let (mut sweep, mut has_changed) = (SweepLine::new(neutral, parts.len()), false);
        for (index, &part) in parts.iter().enumerate() {
            let outcomes = self.outcomes(part, next, choice)?;
            has_changed |= outcomes[..] != [(Key::MIN, part)];
            sweep.add(index, &outcomes);
        }
        if !has_changed {
            return Some(unchanged);
        }
        sweep.run(|active| {
            self.conditions.spend(1)?;
            Some(match neutral {
                Condition::TRUE => self.conditions.all(active.values().copied()),
                _ => self.conditions.either(active.values().copied(), choice),
            })
        })
    }

    /// Specialises a pattern at the tested place for each outcome of `next`.
    fn answers(
        &mut self,
        pattern: &'p Pattern,
        next: NextTest,
        choice: Choice,
    ) -> Option<Outcomes<Condition>> {
        let (place, ty) = (next.place, self.places[next.place].ty);
        let within = |keys: RangeInclusive<Key>| only(*keys.start(), *keys.end(), Condition::TRUE);
        Some(match *pattern {
            Pattern::Int(ref range) => within(keys::of_ints(range, ty)),
            Pattern::U128(ref range) => within(keys::of_u128s(range)),
            Pattern::Float { start, end, includes_end } => {
                let end = keys::of_float(end, ty) - Key::from(!includes_end);
                only(keys::of_float(start, ty), end, Condition::TRUE)
            }
            Pattern::Str(ref text) => {
                self.conditions.spend(keys::cost(text))?;
                let key = self.strings.key(text);
                only(key, key, Condition::TRUE)
            }
            Pattern::Variant(variant, ref fields) => {
                let fields = fields
                    .iter()
                    .map(|&(field, ref inner)| (Step::Payload { variant, field }, inner));
                only(variant.into(), variant.into(), self.parts(place, fields, choice))
            }
            Pattern::Slice { ref prefix, rest, ref suffix } => {
                let (parts, least) =
                    ((&prefix[..], rest, &suffix[..]), (prefix.len() + suffix.len()) as u32);
                // While prefix and suffix can overlap, index every element from the start. With two
                // paths, an element could be tested twice.
                let mut of_length = |len: u32, is_exact: bool| {
                    let from_end = |distance| {
                        if is_exact {
                            Step::Element(len - distance)
                        } else {
                            Step::FromEnd(distance)
                        }
                    };
                    self.conditions.spend(1).map(|()| {
                        (
                            Key::from(len),
                            self.elements(place, parts, Step::Element, from_end, choice),
                        )
                    })
                };
                if rest == Rest::Absent {
                    return of_length(least, true).map(|(len, then)| only(len, len, then));
                }
                let open = if suffix.is_empty() { least } else { next.disjoint_len };
                let lengths = (least..=open).map(|len| of_length(len, len < open));
                [Some((Key::MIN, Condition::FALSE))]
                    .into_iter()
                    .chain(lengths)
                    .collect::<Option<_>>()?
            }
            _ => unreachable!("other patterns wait for no test"),
        })
    }

    fn elements(
        &mut self,
        place: Place,
        (prefix, rest, suffix): (&'p [Pattern], Rest, &'p [Pattern]),
        from_start: fn(u32) -> Step,
        from_end: impl Fn(u32) -> Step,
        choice: Choice,
    ) -> Condition {
        let (before, after) = (prefix.len() as u32, suffix.len() as u32);
        let steps = (0..before).map(from_start).chain((1..=after).rev().map(from_end));
        let elements = self.parts(place, steps.zip(prefix.iter().chain(suffix)), choice);
        let Rest::Bound(binder) = rest else { return elements };
        let middle = self.part(place, Step::Rest { prefix: before, suffix: after });
        let binding = self.conditions.intern(Formula::Bind(binder, middle));
        self.conditions.all([elements, binding])
    }

    fn parts(
        &mut self,
        whole: Place,
        parts: impl IntoIterator<Item = (Step, &'p Pattern)>,
        choice: Choice,
    ) -> Condition {
        let mut lowered = Parts::new();
        for (step, pattern) in parts {
            let place = self.part(whole, step);
            lowered.push(self.pattern(pattern, place, choice));
        }
        self.conditions.all(lowered)
    }

    fn part(&mut self, whole: Place, step: Step) -> Place {
        let of = self.places[whole].ty;
        let ty = match (step, self.types.kind(of)) {
            (Step::Field(index), _) => self.types.field_type(of, index),
            (Step::Payload { variant, field }, _) => keys::payload(self.types, of, variant, field),
            (Step::Rest { prefix, suffix }, &TypeKind::Array(element, len)) => {
                Some(self.types.array(element, len - u64::from(prefix + suffix)))
            }
            (Step::Rest { .. }, _) => Some(of),
            (_, &(TypeKind::Pointer(part) | TypeKind::Slice(part))) => Some(part),
            _ => None,
        };
        self.place(Path::Part(whole, step), ty.expect("the pattern has been checked"))
    }
}

/// The outcome `then` for the keys from `start` to `end`, and false for all others.
fn only(start: Key, end: Key, then: Condition) -> Outcomes<Condition> {
    let below = (start > Key::MIN || start > end).then_some((Key::MIN, Condition::FALSE));
    let above = end.checked_add(1).map(|next| (next, Condition::FALSE));
    let rest = [Some((start, then)), above].into_iter().flatten().filter(|_| start <= end);
    below.into_iter().chain(rest).collect()
}
