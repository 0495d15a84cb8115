//! A seeded list of types, each made of earlier ones, and a value of each. Nothing here knows a layout.

use fastrand::Rng;
use levare::ir::IntType;

const SEED: u64 = 1;
const COUNT: usize = 200;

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
}

#[derive(Clone, Debug)]
pub enum Sample {
    /// An integer, to be truncated to its type, a `bool` or a `char`.
    Bits(u64),
    Float(f64),
    /// Any other pointer would have no bytes until it is linked.
    Null,
    Parts(Vec<(usize, Sample)>),
    Variant(u32, Vec<(usize, Sample)>),
}

pub fn cases() -> (Vec<Shape>, Vec<Sample>) {
    use Shape::{Bool, Char, F32, F64, Function, Int, Pointer, Str};
    let mut shapes = vec![Bool, Char, F32, F64, Pointer, Function, Str];
    shapes.extend(IntType::ALL.iter().map(|&int| Int(int)));
    shapes.extend([Shape::Optional(4), Shape::Optional(5), Shape::Slice(3)]);
    let mut generator = Generator { random: Rng::with_seed(SEED), leaves: shapes.len(), shapes };
    while generator.shapes.len() < COUNT {
        let shape = generator.shape();
        if generator.weight(&shape) <= MAX_WEIGHT {
            generator.shapes.push(shape);
        }
    }
    let samples = (0..COUNT).map(|index| generator.sample(index)).collect();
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
        match self.below(10) {
            0 => Shape::Array(self.part(), self.random.u64(..4)),
            1 => Shape::Optional(self.part()),
            2 => Shape::Tuple(self.parts(1, 4)),
            3..=7 => Shape::Struct {
                fields: self.parts(1, 4),
                pack: self.power_of_two(2, 8),
                align: self.power_of_two(3, 32),
            },
            _ => self.sum(),
        }
    }

    fn sum(&mut self) -> Shape {
        let choice = self.below(IntType::ALL.len() + 3);
        let (tag, most_fields) = (IntType::ALL.get(choice).copied(), self.random.u32(..3));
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
            Shape::Enum { variants, .. } => {
                variants.iter().map(|(_, fields)| sum(fields)).sum::<u32>() + 1
            }
            _ => 1,
        }
    }

    fn sample(&mut self, index: usize) -> Sample {
        match self.shapes[index].clone() {
            Shape::Bool => Sample::Bits((self.below(4) > 0).into()),
            Shape::Char => Sample::Bits(self.random.u64(0xe000..0x11_0000)),
            Shape::Int(_) => Sample::Bits(self.random.u64(..)),
            Shape::F32 | Shape::F64 => Sample::Float(f64::from(self.random.i32(..)) / 777.0),
            Shape::Pointer | Shape::Function | Shape::Str | Shape::Slice(_) => Sample::Null,
            Shape::Array(element, len) => Sample::Parts(self.samples(&vec![element; len as usize])),
            Shape::Tuple(fields) | Shape::Struct { fields, .. } => {
                Sample::Parts(self.samples(&fields))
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
