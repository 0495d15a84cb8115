//! A seeded list of types, each made of earlier ones, and a value of each. Nothing here knows a layout.

use fastrand::Rng;
use levare::ir::IntType;

const SEED: u64 = 1;

/// The integers of at most 64 bits.
const TAGS: &[IntType] = IntType::ALL.split_at(10).0;

/// The most scalars in one type, which keeps the fixture small.
const MAX_WEIGHT: u32 = 12;

/// A type. Its parts are indices of earlier ones.
#[derive(Clone, Debug)]
pub enum Shape {
    Bool,
    Char,
    Int(IntType),
    F32,
    F64,
    Pointer,
    Function,
    Str,
    Slice(usize),
    Array(usize, u64),
    Optional(usize),
    Tuple(Vec<usize>),
    Struct {
        fields: Vec<usize>,
        pack: Option<u64>,
        align: Option<u64>,
    },
    /// Without a tag type, it has the one that C gives an `enum`.
    Enum {
        tag: Option<IntType>,
        variants: Vec<(i8, Vec<usize>)>,
        align: Option<u64>,
    },
    /// A struct or a union that may have bit-fields.
    Record {
        is_union: bool,
        fields: Vec<(usize, Width)>,
        pack: Option<u64>,
        align: Option<u64>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Width {
    Whole,
    Bits(u32),
    Unnamed(u32),
}

#[derive(Clone, Debug)]
pub enum Sample {
    /// An integer, to be truncated to its type, a `bool` or a `char`.
    Bits(u128),
    Float(f64),
    /// Any other pointer would have no bytes until it is linked.
    Null,
    Parts(Vec<(usize, Sample)>),
    /// A variant of a sum, or a member of a union.
    Variant(u32, Vec<(usize, Sample)>),
}

/// `count` types, which use 128-bit integers if `has_int128`.
pub fn cases(count: usize, has_int128: bool) -> (Vec<Shape>, Vec<Sample>) {
    use Shape::{Bool, Char, F32, F64, Function, Int, Pointer, Str};
    let mut shapes = vec![Bool, Char, F32, F64, Pointer, Function, Str];
    shapes.extend(TAGS.iter().map(|&int| Int(int)));
    let wide = [IntType::I128, IntType::U128].repeat(3 * usize::from(has_int128));
    shapes.extend(wide.into_iter().map(Int));
    for tag in [IntType::I8, IntType::U32] {
        let variants = vec![(if tag.is_signed() { -20 } else { 0 }, vec![]), (77, vec![])];
        shapes.push(Shape::Enum { tag: Some(tag), variants, align: None });
    }
    shapes.extend([Shape::Optional(4), Shape::Optional(5), Shape::Slice(3)]);
    let mut generator = Generator { random: Rng::with_seed(SEED), leaves: shapes.len(), shapes };
    while generator.shapes.len() < count {
        let shape = generator.shape();
        if generator.weight(&shape) <= MAX_WEIGHT {
            generator.shapes.push(shape);
        }
    }
    let samples = (0..count).map(|index| generator.sample(index)).collect();
    (generator.shapes, samples)
}

struct Generator {
    random: Rng,
    shapes: Vec<Shape>,
    leaves: usize,
}

impl Generator {
    fn below(&mut self, end: usize) -> usize {
        self.random.u32(..end as u32) as usize
    }

    /// Any type but an empty array, which could leave a struct without size; C has no such struct.
    fn part(&mut self) -> usize {
        let among = if self.random.bool() { self.leaves } else { self.shapes.len() };
        let part = self.below(among);
        if matches!(self.shapes[part], Shape::Array(_, 0)) { self.part() } else { part }
    }

    fn parts(&mut self, least: u32, most: u32) -> Vec<usize> {
        let mut parts: Vec<_> = (0..self.random.u32(least..=most)).map(|_| self.part()).collect();
        if !parts.is_empty() && self.below(10) == 0 {
            parts.extend(self.shapes.iter().rposition(|shape| matches!(shape, Shape::Array(_, 0))));
        }
        parts
    }

    fn power_of_two(&mut self, one_in: usize, most: u32) -> Option<u64> {
        (self.below(one_in) == 0).then(|| 1 << self.random.u32(..=most.ilog2()))
    }

    fn shape(&mut self) -> Shape {
        match self.below(20) {
            0 => Shape::Array(self.part(), self.random.u64(..4)),
            1 => Shape::Optional(self.part()),
            2 => Shape::Tuple(self.parts(1, 4)),
            3..=7 => Shape::Struct {
                fields: self.parts(1, 4),
                pack: self.power_of_two(2, 8),
                align: self.power_of_two(3, 32),
            },
            8 | 9 => self.sum(),
            choice => self.record(choice < 13),
        }
    }

    fn record(&mut self, is_union: bool) -> Shape {
        let mut fields = Vec::from_iter((0..self.random.u32(1..7)).map(|_| self.field()));
        if fields.iter().all(|(_, width)| matches!(width, Width::Unnamed(_))) {
            fields.push((self.part(), Width::Whole));
        }
        let (pack, align) = (self.power_of_two(3, 8), self.power_of_two(8, 32));
        Shape::Record { is_union, fields, pack, align }
    }

    fn field(&mut self) -> (usize, Width) {
        let leaf = self.below(self.leaves);
        let (least, most) = match self.shapes[leaf] {
            Shape::Bool => (1, 1),
            // `usize` has at least this many bits.
            Shape::Int(int) => (1, int.name()[1..].parse().unwrap_or(16)),
            Shape::Enum { .. } => (8, 8),
            _ => return (self.part(), Width::Whole),
        };
        let most = if self.random.bool() { most } else { most.min(9) };
        match (self.below(8), self.random.u32(least..=most)) {
            (0, _) => (leaf, Width::Unnamed(0)),
            (1, bits) => (leaf, Width::Unnamed(bits)),
            (_, bits) => (leaf, Width::Bits(bits)),
        }
    }

    fn sum(&mut self) -> Shape {
        let choice = self.below(TAGS.len() + 3);
        let (tag, most_fields) = (TAGS.get(choice).copied(), self.random.u32(..3));
        let first = if tag.is_none_or(IntType::is_signed) { -20 } else { 0 };
        let variants =
            (0..self.random.i8(1..4)).map(|n| (first + 37 * n, self.parts(0, most_fields)));
        Shape::Enum { tag, variants: variants.collect(), align: self.power_of_two(5, 16) }
    }

    fn weight(&self, shape: &Shape) -> u32 {
        let sum = |parts: &[usize]| parts.iter().map(|&part| self.weight(&self.shapes[part])).sum();
        match shape {
            Shape::Array(element, len) => sum(&[*element]) * (*len as u32).max(1),
            Shape::Optional(value) => sum(&[*value]) + 1,
            Shape::Tuple(fields) | Shape::Struct { fields, .. } => sum(fields),
            Shape::Record { fields, .. } => fields.iter().map(|&(part, _)| sum(&[part])).sum(),
            Shape::Enum { variants, .. } => {
                variants.iter().map(|(_, fields)| sum(fields)).sum::<u32>() + 1
            }
            _ => 1,
        }
    }

    fn sample(&mut self, index: usize) -> Sample {
        match self.shapes[index].clone() {
            Shape::Bool => Sample::Bits((self.below(4) > 0).into()),
            Shape::Char => Sample::Bits(self.random.u128(0xe000..0x11_0000)),
            Shape::Int(_) => Sample::Bits(self.random.u128(..)),
            Shape::F32 | Shape::F64 => Sample::Float(f64::from(self.random.i32(..)) / 777.0),
            Shape::Pointer | Shape::Function | Shape::Str | Shape::Slice(_) => Sample::Null,
            Shape::Array(element, len) => Sample::Parts(self.samples(&vec![element; len as usize])),
            Shape::Tuple(fields) | Shape::Struct { fields, .. } => {
                Sample::Parts(self.samples(&fields))
            }
            Shape::Record { is_union, fields, .. } => {
                let named =
                    fields.iter().enumerate().filter(|(_, it)| !matches!(it.1, Width::Unnamed(_)));
                let (indices, parts): (Vec<_>, Vec<_>) =
                    named.map(|(index, it)| (index as u32, it.0)).unzip();
                let chosen = self.below(parts.len());
                match is_union {
                    true => Sample::Variant(indices[chosen], self.samples(&[parts[chosen]])),
                    false => Sample::Parts(self.samples(&parts)),
                }
            }
            Shape::Optional(value) if self.shapes[value].is_pointer() || self.below(4) == 0 => {
                Sample::Variant(0, Vec::new())
            }
            Shape::Optional(value) => Sample::Variant(1, self.samples(&[value])),
            Shape::Enum { variants, .. } => {
                let variant = self.below(variants.len());
                Sample::Variant(variant as u32, self.samples(&variants[variant].1))
            }
        }
    }

    fn samples(&mut self, parts: &[usize]) -> Vec<(usize, Sample)> {
        parts.iter().map(|&part| (part, self.sample(part))).collect()
    }
}

impl Shape {
    pub fn is_pointer(&self) -> bool {
        matches!(self, Self::Pointer | Self::Function)
    }
}
