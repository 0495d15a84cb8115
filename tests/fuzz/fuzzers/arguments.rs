//! Makes up arguments, so that a function runs on values that the optimiser has not seen.

use super::mutate::edge;
use bumpalo::Bump;
use fastrand::Rng;
use levare::Argument;
use levare::ir::{Type, TypeKind, Types};

/// The most values that go into the arguments of one call.
const MAX_PARTS: u32 = 200;

pub fn arguments<'a>(
    types: &Types,
    params: &[Type],
    seed: u64,
    arena: &'a Bump,
) -> &'a [Argument<'a>] {
    let mut maker = Maker { types, arena, random: Rng::with_seed(seed), parts: 0 };
    maker.each(params.iter().copied())
}

struct Maker<'t, 'a> {
    types: &'t Types,
    arena: &'a Bump,
    random: Rng,
    parts: u32,
}

impl<'a> Maker<'_, 'a> {
    fn each(&mut self, types: impl Iterator<Item = Type>) -> &'a [Argument<'a>] {
        let arena = self.arena;
        arena.alloc_slice_copy(&types.map_while(|ty| self.one(ty)).collect::<Vec<_>>())
    }

    /// Returns `None` for a nominal type, which may have invariants of its own. The call is then refused.
    fn one(&mut self, ty: Type) -> Option<Argument<'a>> {
        self.parts += 1;
        let (random, types) = (&mut self.random, self.types);
        Some(match *types.kind(ty) {
            _ if self.parts > MAX_PARTS => return None,
            TypeKind::Bool => random.bool().into(),
            TypeKind::Char => random.choice(['a', '\0', 'é', char::MAX])?.into(),
            TypeKind::Str => random.choice(["", "text", "1.5", "a é\n"])?.into(),
            TypeKind::Int(int) => {
                let word = if random.u8(..5) == 0 { edge(random) } else { random.u64(..12) };
                let spare = 64 - 8 * types.layout(ty).ok()?.size.min(8);
                match int.is_signed() {
                    true => ((word << spare).cast_signed() >> spare).into(),
                    false => (word << spare >> spare).into(),
                }
            }
            TypeKind::Float(_) => {
                let float = random.choice([1.5, -0.0, -7.25, 1e30, f64::NAN])?;
                if ty == Type::F32 { (float as f32).into() } else { float.into() }
            }
            TypeKind::Pointer(pointee) => Argument::Boxed(self.arena.alloc(self.one(pointee)?)),
            TypeKind::Tuple(ref fields) => Argument::Aggregate(self.each(fields.iter().copied())),
            TypeKind::Array(element, len) => {
                Argument::Aggregate(self.each((0..len).map(|_| element)))
            }
            TypeKind::Slice(element) => {
                let len = random.u8(..12);
                Argument::Aggregate(self.each((0..len).map(|_| element)))
            }
            _ => return None,
        })
    }
}
