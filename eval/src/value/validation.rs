//! Validates a value before it is printed, and bounds the size of the output.
//!
//! Printing expands shared data at every reference, so a few hundred bytes can produce more text
//! than any disk holds. The validator measures each shared region once, and sizes arrays of numbers
//! without reading them. Only data that leads to a cycle is measured again, because its text
//! depends on the path by which it was reached.

use super::walk::{Halt, Open, Region, Statics, Visitor};
use super::{Base, InvalidValue, Problem, Value, View};
use crate::stack::with_room;
use levare_ir::sanitizer::Contents;
use levare_ir::{Collection, Field, Item, Type, TypeKind, Types};
use rustc_hash::FxHashMap;

/// How many bytes of a string or a name count as one more part.
const BYTES_PER_PART: usize = 16;

/// The cost of a cycle, and of each pointer on the path to one. These are measured again at every
/// visit, so a high cost makes a densely cyclic graph reach the limit within seconds.
const PARTS_PER_CYCLE: u64 = 16;

/// What the value is being validated for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Purpose {
    /// Only to find an invalid part. Only the parts that are actually visited count.
    Validity,
    /// Output that cannot represent a cycle.
    Tree,
    /// Text, which marks each cycle.
    Text,
    /// Text, which marks each cycle and each invalid part.
    Remarks,
}

#[derive(Clone, Copy)]
struct Size {
    parts: u64,
    depth: u64,
}

impl Value<'_> {
    /// The most parts that [`text`](Self::text) and [`json`](Self::json) print. Shared data counts
    /// each time that it is reached, and every 16 bytes of a string or a name count as one part.
    pub const MAX_PARTS: u64 = 100_000_000;

    /// How deeply those parts may nest. Each pointer, optional, struct and list is a level.
    pub const MAX_DEPTH: u64 = 1 << 22;

    /// Checks every part of it, and everything that it points to. Cycles are valid.
    ///
    /// [`MAX_PARTS`](Self::MAX_PARTS) and [`MAX_DEPTH`](Self::MAX_DEPTH) apply here too, but shared
    /// data counts once, and the elements of arrays of numbers do not count.
    pub fn validate(self) -> Result<(), InvalidValue> {
        self.validate_for(Purpose::Validity).map(drop)
    }

    /// Returns how to walk the value when printing it.
    pub(super) fn validate_for(self, purpose: Purpose) -> Result<Statics, InvalidValue> {
        self.validate_within(Size { parts: Self::MAX_PARTS, depth: Self::MAX_DEPTH }, purpose)
    }

    fn validate_within(self, limit: Size, purpose: Purpose) -> Result<Statics, InvalidValue> {
        let walk = |statics| {
            let (uniform, known, parts, depth, deepest, cycles) = Default::default();
            let validator =
                Validator { purpose, limit, uniform, known, parts, depth, deepest, cycles };
            with_room(|| self.walk(statics, validator))
        };
        let first = match purpose {
            Purpose::Validity => Statics::Follow,
            Purpose::Tree => Statics::FindCycle { is_any: true },
            Purpose::Text | Purpose::Remarks => Statics::FindCycle { is_any: false },
        };
        let (statics, outcome) = match walk(first) {
            Err(Halt::StaticCycle) => (Statics::Once, walk(Statics::Once)),
            outcome => (Statics::Follow, outcome),
        };
        if let Err(Halt::Problem(invalid)) = outcome { Err(invalid) } else { Ok(statics) }
    }
}

struct Validator {
    purpose: Purpose,
    limit: Size,
    /// The number of parts of each type whose values are all valid and all have the same number.
    uniform: FxHashMap<Type, Option<u64>>,
    known: FxHashMap<Region, Size>,
    parts: u64,
    depth: u64,
    /// The greatest depth since the innermost open value was entered.
    deepest: u64,
    cycles: u64,
}

/// The validator's counts when a value was entered.
struct Counts {
    parts: u64,
    deepest: u64,
    cycles: u64,
}

impl Validator {
    fn add(&mut self, Size { parts, depth }: Size) -> Result<(), Halt> {
        self.parts = self.parts.saturating_add(parts);
        self.deepest = self.deepest.max(self.depth + depth);
        if self.parts > self.limit.parts {
            Err(Halt::Problem(Problem::TooLong))
        } else if self.deepest > self.limit.depth {
            Err(Halt::Problem(Problem::TooDeep))
        } else {
            Ok(())
        }
    }

    fn count(&mut self, parts: u64) -> Result<(), Halt> {
        self.add(Size { parts, depth: 0 })
    }

    /// The size of a value's contents, if it is known without visiting them.
    fn contents(&mut self, value: Value<'_>, view: &View<'_>) -> Option<Size> {
        let flat = |parts| Size { parts, depth: 0 };
        let uniform = match view {
            View::Elements(elements) => {
                self.uniform_parts(elements.all).map(|each| each.saturating_mul(elements.len()))
            }
            View::Fields(_) => self.uniform_parts(value).map(|all| all - own_parts(value, view)),
            View::Variant { .. } | View::Entries(_) | View::Keys(_) | View::Union { .. } => None,
            View::Optional(Some(_)) | View::Pointer(Some(_)) => None,
            _ => Some(0),
        };
        let size = uniform.map(flat).or_else(|| self.known.get(&Region::of(view)?).copied())?;
        Some(if self.purpose == Purpose::Validity { flat(0) } else { size })
    }

    /// The parts of one value of its type, if no byte of `value` calls for a closer look.
    fn uniform_parts(&mut self, value: Value<'_>) -> Option<u64> {
        self.uniform(value.types(), value.ty).filter(|_| value.summary() == Contents::default())
    }

    fn uniform(&mut self, types: &Types, ty: Type) -> Option<u64> {
        if let Some(&known) = self.uniform.get(&ty) {
            return known;
        }
        let mut add = |sum: u64, part| Some(sum.saturating_add(self.uniform(types, part)?));
        let parts = match types.kind(ty) {
            TypeKind::Int(_) | TypeKind::Float(_) | TypeKind::Array(_, 0) => Some(1),
            &TypeKind::Array(element, len) => {
                add(0, element).map(|each| each.saturating_mul(len).saturating_add(1))
            }
            TypeKind::Tuple(parts) => parts.iter().copied().try_fold(1, add),
            TypeKind::Struct(def) if def.collection.is_none() => {
                let own = 1 + names(types.name(ty), &def.fields);
                def.fields.iter().map(|field| field.ty).try_fold(own, add)
            }
            _ => None,
        };
        self.uniform.insert(ty, parts);
        parts
    }
}

impl<'a> Visitor<'a> for Validator {
    type Note = Counts;

    fn enter(&mut self, value: Value<'a>, view: &View<'a>) -> Result<Option<Counts>, Halt> {
        self.count(own_parts(value, view))?;
        if let Some(contents) = self.contents(value, view) {
            return self.add(contents).map(|()| None);
        }
        let counts = Counts { parts: self.parts, deepest: self.deepest, cycles: self.cycles };
        self.depth += 1;
        self.deepest = self.depth;
        self.count(0).map(|()| Some(counts))
    }

    fn part(&mut self, _: &Open<'a, Counts>) -> Result<(), Halt> {
        Ok(())
    }

    fn leave(&mut self, Open { note: before, region, .. }: &Open<'a, Counts>) -> Result<(), Halt> {
        self.depth -= 1;
        let size = Size { parts: self.parts - before.parts, depth: self.deepest - self.depth };
        self.deepest = self.deepest.max(before.deepest);
        match *region {
            Some(_) if self.cycles != before.cycles => self.count(PARTS_PER_CYCLE)?,
            Some(region) => _ = self.known.insert(region, size),
            None => {}
        }
        Ok(())
    }

    fn uninit(&mut self) -> Result<(), Halt> {
        self.count(1)
    }

    fn problem(&mut self, value: Value<'a>, problem: Problem) -> Result<(), Halt> {
        let is_cycle = problem == Problem::Cycle;
        if self.purpose == Purpose::Tree || !is_cycle && self.purpose != Purpose::Remarks {
            return Err(Halt::Problem(problem));
        }
        // Validity does not depend on the path to a part, so the result can be cached despite the
        // cycle.
        if is_cycle && self.purpose != Purpose::Validity {
            self.cycles += 1;
            self.count(PARTS_PER_CYCLE - 1)?;
        }
        self.count(stored_parts(value).saturating_add(1))
    }
}

/// The cost of a value itself, excluding the values in it.
fn own_parts(value: Value<'_>, view: &View<'_>) -> u64 {
    let extra = match view {
        View::Str(text) => (text.len() / BYTES_PER_PART) as u64,
        View::Entries(_) | View::Keys(_) => stored_parts(value),
        View::Fields(fields) => names(value.types().name(value.ty), fields.definitions),
        View::Variant { name, fields, .. } => names(Some(name), fields.definitions),
        &View::Function(Some(func)) | &View::Address { base: Base::Item(Item::Func(func)), .. } => {
            names(value.module.functions().get(func).map(|it| it.name.as_str()), &[])
        }
        &View::Address { base: Base::Item(Item::Global(global)), .. } => {
            names(value.module.globals().get(global).map(|it| it.name.as_str()), &[])
        }
        _ => 0,
    };
    extra.saturating_add(1)
}

/// The cost of scanning a string, or a hash table including its empty slots.
fn stored_parts(value: Value<'_>) -> u64 {
    let role = match value.types().kind(value.ty) {
        TypeKind::Str => Some(Collection::Text),
        TypeKind::Struct(def) => def.collection,
        _ => None,
    };
    let parts = role.and_then(|role| match role {
        Collection::Text => Some((value.contents().ok()?.all.raw.len() / BYTES_PER_PART) as u64),
        Collection::Map | Collection::Set => Some(value.contents().ok()?.len()),
        _ => None,
    });
    parts.unwrap_or(0)
}

fn names(name: Option<&str>, fields: &[Field]) -> u64 {
    let names = fields.iter().filter_map(|field| field.name.as_deref()).chain(name);
    names.map(|name| (name.len() / BYTES_PER_PART) as u64).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Argument, Evaluator};
    use levare_ir::{FileId, Module};

    /// A list of three nodes is 9 levels deep. Here its tail comes first, so is measured only once.
    #[test]
    fn depth_and_parts_are_counted_through_what_is_shared() {
        let text = "lir 1
            struct Node { next: ?*Node }
            fn @both(tail: ?*Node) -> (?*Node, ?*Node) {
                node = aggregate Node tail
                place = alloc Node 1usize
                store place, node
                head = variant ?*Node 1 place
                both = aggregate (?*Node, ?*Node) tail, head
                return both
            }";
        use Argument::{Aggregate, Boxed, Variant};
        const LAST: Argument = Variant("Some", &[Boxed(&Aggregate(&[Variant("None", &[])]))]);
        const TAIL: Argument = Variant("Some", &[Boxed(&Aggregate(&[LAST]))]);
        let module = Module::parse(text, FileId::default(), None).unwrap();
        let both = module.find_function("both").unwrap();
        let mut evaluator = Evaluator::new(module);
        let value = evaluator.call(both, &[TAIL]).unwrap();
        let problem = |parts, depth| {
            value.validate_within(Size { parts, depth }, Purpose::Text).err().map(|it| it.problem)
        };
        let (parts, depth) = (1 + (2 * 3 + 1) + (3 * 3 + 1), 1 + 3 * 3);
        assert_eq!(problem(parts, depth), None);
        assert_eq!(problem(parts - 1, depth), Some(Problem::TooLong));
        assert_eq!(problem(parts, depth - 1), Some(Problem::TooDeep));
    }

    #[test]
    fn what_leads_to_a_cycle_is_counted_anew_but_validated_once() {
        let text = "lir 1
            struct Node { next: *Node }
            fn @twice() -> (*Node, *Node) {
                place = alloc Node 1usize
                node = aggregate Node place
                store place, node
                both = aggregate (*Node, *Node) place, place
                return both
            }";
        let module = Module::parse(text, FileId::default(), None).unwrap();
        let twice = module.find_function("twice").unwrap();
        let mut evaluator = Evaluator::new(module);
        let value = evaluator.call(twice, &[]).unwrap();
        let (ring, marks) = (3, 2 * PARTS_PER_CYCLE - 1);
        for (purpose, parts) in
            [(Purpose::Text, 1 + 2 * (ring + marks)), (Purpose::Validity, 2 + ring)]
        {
            let fits = |parts| value.validate_within(Size { parts, depth: 3 }, purpose).is_ok();
            assert!(fits(parts) && !fits(parts - 1));
        }
    }
}
