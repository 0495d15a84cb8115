//! Random matches over types so small that every value that patterns can tell apart can be tried.

use crate::model::{Datum, field_types, product};
use fastrand::Rng;
use levare_ir::decision::{Arm, Binder, Binding, Pattern, Rest};
use levare_ir::{EnumDef, Field, IntType, Type, TypeKind, Types, Variant};

const STRINGS: [&str; 6] = ["", "a", "ab", "ac", "bc", "bd"];
const FLOATS: [f64; 4] = [f64::NEG_INFINITY, -0.0, 0.0, 1.5];
const MAX_VALUES: usize = 400;

pub struct Match {
    pub scrutinees: Vec<Type>,
    pub arms: Vec<Arm>,
    /// A row of values from each class.
    pub rows: Vec<Vec<Datum>>,
}

pub fn random_match(types: &mut Types, seed: u64) -> Match {
    let mut generator = Generator { types, random: Rng::with_seed(seed), next_binding: 0 };
    let (scrutinees, rows) = loop {
        let scrutinees = generator.types(1, 2);
        if let Some(rows) = rows(generator.types, &scrutinees) {
            break (scrutinees, rows);
        }
    };
    let arms = (0..generator.random.usize(1..9)).map(|_| {
        let patterns = scrutinees.iter().map(|&ty| generator.pattern(ty, 4, true)).collect();
        if generator.random.u8(..4) == 0 { Arm::guarded(patterns) } else { Arm::new(patterns) }
    });
    Match { arms: arms.collect(), scrutinees, rows }
}

/// The integers that patterns start and end at.
fn bounds(ty: Type) -> &'static [i128] {
    match ty {
        Type::BOOL => &[0, 1],
        Type::CHAR => &[0, 0xd7ff, 0xe000, 0x10ffff],
        Type::I8 => &[-128, -1, 0, 2, 127],
        _ => &[0, 1, 1 << 63, u64::MAX as i128],
    }
}

fn rows(types: &Types, columns: &[Type]) -> Option<Vec<Vec<Datum>>> {
    columns.iter().try_fold(vec![Vec::new()], |rows, &ty| {
        let column: Vec<_> = values(types, ty)?.into_iter().map(|value| vec![value]).collect();
        (rows.len() * column.len() <= MAX_VALUES).then(|| product(&rows, &column))
    })
}

fn values(types: &Types, ty: Type) -> Option<Vec<Datum>> {
    let mut all = Vec::new();
    match *types.kind(ty) {
        TypeKind::Bool | TypeKind::Char | TypeKind::Int(_) => {
            let is_gap = |pair: &&[i128]| pair[0] + 1 < pair[1] && pair[0] != 0xd7ff;
            let between = bounds(ty).windows(2).filter(is_gap).map(|pair| pair[0] + 1);
            all.extend(bounds(ty).iter().copied().chain(between).map(Datum::Int));
        }
        TypeKind::Float(_) => {
            let floats = FLOATS.into_iter().chain([-1.0, 1.0, 2.0, f64::NAN]);
            all.extend(floats.map(|float| Datum::Float(float.to_bits())));
        }
        TypeKind::Str => {
            all.extend(STRINGS.iter().chain(&["ad"]).map(|&text| Datum::Str(text.into())))
        }
        TypeKind::Pointer(pointee) => {
            all.extend(
                values(types, pointee)?.into_iter().map(|value| Datum::Pointer(value.into())),
            );
        }
        TypeKind::Slice(element) => {
            for len in 0..=4 {
                all.extend(rows(types, &vec![element; len])?.into_iter().map(Datum::Parts));
            }
        }
        TypeKind::Optional(_) | TypeKind::Enum(_) => {
            for index in 0..types.layout(ty).unwrap().variants.len() as u32 {
                let payloads = rows(types, &field_types(types, ty, Some(index)))?;
                all.extend(payloads.into_iter().map(|fields| Datum::Variant(index, fields)));
            }
        }
        _ => all.extend(rows(types, &field_types(types, ty, None))?.into_iter().map(Datum::Parts)),
    }
    Some(all)
}

struct Generator<'a> {
    types: &'a mut Types,
    random: Rng,
    next_binding: u32,
}

impl Generator<'_> {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())]
    }

    fn types(&mut self, least: usize, depth: u32) -> Vec<Type> {
        (0..self.random.usize(least..=3)).map(|_| self.ty(depth)).collect()
    }

    fn ty(&mut self, depth: u32) -> Type {
        use Type as T;
        if depth == 0 || self.random.u8(..4) == 0 {
            let scalars = [T::I8, T::U64, T::CHAR, T::F32, T::F64, T::STR];
            return if self.random.bool() { T::BOOL } else { self.pick(&scalars) };
        }
        let (part, parts) = (self.ty(depth - 1), self.types(0, depth - 1));
        match self.random.u8(..7) {
            0 => self.types.tuple(&parts),
            1 => self.types.array(part, self.random.u64(..4)),
            2 | 3 => self.types.slice(part),
            4 => self.types.optional(part),
            5 => self.types.pointer(part),
            _ => {
                let payloads = [&[part][..], &[], &parts, &[]];
                let variants = payloads.iter().zip([5, -3, 0, 6]).map(|(fields, discriminant)| {
                    Variant::new(
                        "V",
                        discriminant,
                        fields.iter().map(|&ty| Field::positional(ty)).collect(),
                    )
                });
                let def =
                    EnumDef::new(IntType::I16, variants.take(self.random.usize(1..=4)).collect());
                let ty = self.types.declare("E");
                self.types.define_enum(ty, def).unwrap();
                ty
            }
        }
    }

    fn binder(&mut self) -> Binder {
        self.next_binding += 1;
        self.pick(&[Binder::value, Binder::address])(Binding::from_u32(self.next_binding))
    }

    fn pattern(&mut self, ty: Type, depth: u32, binds: bool) -> Pattern {
        match self.random.u8(..10) {
            0 => Pattern::Any,
            _ if depth == 0 => Pattern::Any,
            1 | 2 if binds => {
                Pattern::Bind(self.binder(), self.pattern(ty, depth - 1, binds).into())
            }
            3 => Pattern::Or(
                (0..self.random.u8(1..4)).map(|_| self.pattern(ty, depth - 1, false)).collect(),
            ),
            4 if binds => self.binding_alternatives(ty, depth - 1),
            _ => self.constructor(ty, depth - 1, binds),
        }
    }

    /// Alternatives that bind one name, to different places where the type has two that suit.
    fn binding_alternatives(&mut self, ty: Type, depth: u32) -> Pattern {
        let binder = self.binder();
        let [first, second] = [(); 2].map(|()| match *self.types.kind(ty) {
            TypeKind::Slice(element) | TypeKind::Array(element, 1..) => {
                self.pattern(element, depth, false)
            }
            _ => self.pattern(ty, depth, false),
        });
        let [first, second] = [first, second].map(|inner| Pattern::Bind(binder, inner.into()));
        Pattern::Or(match self.types.kind(ty) {
            TypeKind::Slice(_) | TypeKind::Array(_, 1..) => vec![
                Pattern::Slice { prefix: vec![first], rest: Rest::Ignored, suffix: vec![] },
                Pattern::Slice { prefix: vec![], rest: Rest::Ignored, suffix: vec![second] },
            ],
            _ => vec![first, second],
        })
    }

    fn constructor(&mut self, ty: Type, depth: u32, binds: bool) -> Pattern {
        match *self.types.kind(ty) {
            TypeKind::Bool | TypeKind::Char | TypeKind::Int(_) => {
                let first = self.pick(bounds(ty));
                let second = if self.random.bool() { first } else { self.pick(bounds(ty)) };
                Pattern::Int(first.min(second)..=first.max(second))
            }
            TypeKind::Float(_) => {
                let (a, b) = (self.pick(&FLOATS), self.pick(&FLOATS));
                let (start, end) = if a <= b { (a, b) } else { (b, a) };
                Pattern::Float { start, end, includes_end: a == b || self.random.bool() }
            }
            TypeKind::Str => Pattern::Str(self.pick(&STRINGS).into()),
            TypeKind::Pointer(pointee) => {
                Pattern::Deref(self.pattern(pointee, depth, binds).into())
            }
            TypeKind::Slice(element) => self.sequence(element, None, depth, binds),
            TypeKind::Array(element, len) if self.random.bool() => {
                self.sequence(element, Some(len), depth, binds)
            }
            TypeKind::Optional(_) | TypeKind::Enum(_) => {
                let index = self.random.u32(..self.types.layout(ty).unwrap().variants.len() as u32);
                Pattern::Variant(index, self.fields(ty, Some(index), depth, binds))
            }
            _ => Pattern::Fields(self.fields(ty, None, depth, binds)),
        }
    }

    fn fields(
        &mut self,
        ty: Type,
        variant: Option<u32>,
        depth: u32,
        binds: bool,
    ) -> Vec<(u32, Pattern)> {
        let fields = (0..).zip(field_types(self.types, ty, variant));
        let patterns = fields.map(|(index, ty)| (index, self.pattern(ty, depth, binds)));
        patterns.filter(|(_, pattern)| *pattern != Pattern::Any).collect()
    }

    fn sequence(&mut self, element: Type, len: Option<u64>, depth: u32, binds: bool) -> Pattern {
        let before = self.random.u64(..=len.unwrap_or(2));
        let after = self.random.u64(..=len.map_or(1, |len| len - before));
        let rest = match self.random.u8(..3) {
            0 if len.is_none_or(|len| len == before + after) => Rest::Absent,
            1 if binds => Rest::Bound(self.binder()),
            _ => Rest::Ignored,
        };
        let [prefix, suffix] = [before, after]
            .map(|count| (0..count).map(|_| self.pattern(element, depth, binds)).collect());
        Pattern::Slice { prefix, rest, suffix }
    }
}
