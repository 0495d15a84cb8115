//! Which checks each instruction needs. Both engines follow these rules.

use super::{Hook, MaskOp, Validity};
use crate::{
    BinaryOp, Body, CheckedOp, CompareOp, Exit, Inst, Op, Slot, Span, Tag, Type, TypeKind, Types,
    Value,
};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;
use std::ops::{Range, RangeInclusive};

/// How an operation on scalars treats the taints of its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rule {
    /// It only copies bits, so the result has the operand's taint.
    Copy,
    /// It runs this hook on each taint, of which a 128-bit integer has two, and the result is plain.
    Each(Hook),
    /// It runs this hook on the two taints, which gives the result's taint if it gives one. A missing
    /// second operand counts as plain.
    Both(Hook),
    /// It runs [`Hook::Equal`] for each operand, and the result is plain.
    Equal,
    /// It runs [`Hook::Mask`] for each operand, and or-s the two taints.
    Mask(MaskOp),
    /// As `Mask` for the first operand. The second must be a number.
    Rem,
}

impl Rule {
    /// The rule for `op`, if it is an operation on scalars. `from` is its first operand's type, and
    /// `to` its result's.
    pub fn of(op: Op, types: &Types, from: Type, to: Type) -> Option<Self> {
        if op.is_arithmetic() && (from.wide().is_some() || to.wide().is_some()) {
            let is_cast = matches!(op, Op::Convert(_) | Op::Bitcast(_));
            let copies = is_cast && from.wide().is_some() && to.wide().is_some();
            return Some(if copies { Self::Copy } else { Self::Each(Hook::Number) });
        }
        let is_plain_bits = |ty| Validity::of(types, ty).is_none();
        let holds_pointer = |ty| {
            let scalar = types.scalar(ty).filter(|scalar| !scalar.is_float() && is_plain_bits(ty));
            scalar.is_some_and(|scalar| scalar.size() >= types.target().address().size())
        };
        let size = |ty| types.scalar(ty).map(|scalar| (scalar.size(), scalar.is_float()));
        let wide = |rule| if holds_pointer(from) { rule } else { Self::Each(Hook::Number) };
        let op = match op {
            Op::Checked(op) | Op::Warn(op) => Op::Binary(op.wrapping()),
            op => op,
        };
        Some(match op {
            Op::Binary(BinaryOp::Add) => wide(Self::Both(Hook::Add)),
            Op::Binary(BinaryOp::Sub) => wide(Self::Both(Hook::Sub)),
            Op::Binary(BinaryOp::Min | BinaryOp::Max) => wide(Self::Both(Hook::Choose)),
            Op::Binary(BinaryOp::And) => wide(Self::Mask(MaskOp::And)),
            Op::Binary(BinaryOp::Or | BinaryOp::Xor) => wide(Self::Mask(MaskOp::OrOrXor)),
            Op::Binary(BinaryOp::Rem) => wide(Self::Rem),
            Op::Compare(CompareOp::Eq | CompareOp::Ne) => wide(Self::Equal),
            Op::Compare(_) => wide(Self::Both(Hook::Order)),
            Op::Overflows(CheckedOp::Add) => Self::Each(Hook::Defined),
            Op::Overflows(CheckedOp::Sub) => wide(Self::Both(Hook::Order)),
            Op::Bitcast(_) => Self::Copy,
            Op::Convert(_) if size(from) == size(to) && is_plain_bits(from) => Self::Copy,
            Op::Convert(_) if holds_pointer(to) => wide(Self::Both(Hook::Add)),
            Op::Unary(_) | Op::Binary(_) | Op::Overflows(_) | Op::MulAdd | Op::Convert(_) => {
                Self::Each(Hook::Number)
            }
            _ => return None,
        })
    }
}

impl Validity {
    /// What a scalar of the type `ty` must be checked for when it is used.
    pub fn of(types: &Types, ty: Type) -> Option<Self> {
        match types.kind(ty) {
            TypeKind::Bool => Some(Self::Bool),
            TypeKind::Char => Some(Self::Char),
            _ => None,
        }
    }
}

/// The words that are valid for a `bool` or a `char`, or for the stored tag of a sum, in order.
pub fn valid_ranges(types: &Types, ty: Type) -> Vec<RangeInclusive<u64>> {
    let mut tags = match (types.kind(ty), types.layout(ty)) {
        (TypeKind::Char, _) => return vec![0..=0xD7FF, 0xE000..=char::MAX.into()],
        (TypeKind::Enum(_), Ok(layout)) => layout.variants.iter().map(|it| it.tag).collect(),
        _ => vec![0, 1],
    };
    tags.sort_unstable();
    let runs = tags.chunk_by(|low, high| high - low == 1);
    runs.map(|run| run[0]..=run[run.len() - 1]).collect()
}

/// How an access is required to be aligned.
#[derive(Clone, Copy)]
pub struct Alignment {
    /// Whether it is required to be at all.
    pub is_strict: bool,
}

impl Alignment {
    /// The base-two logarithm of the alignment that an access to a `ty` requires.
    pub fn log2(self, types: &Types, ty: Type) -> u8 {
        let layout = types.layout(ty).ok().filter(|_| self.is_strict);
        layout.map_or(0, |layout| layout.align.ilog2() as u8)
    }

    /// Whether a pointer to a field of a `ty` must be marked [`IN_PACKED`](super::Taint::IN_PACKED).
    pub fn is_waived_in(self, types: &Types, ty: Type) -> bool {
        self.is_strict && types.kind(ty).pack().is_some()
    }
}

/// Where the padding of small types is.
///
/// Storing a small value makes its padding uninitialised, since the VM keeps such a value in
/// registers without it. A larger value is copied byte for byte, and its padding keeps its state.
#[derive(Debug, Default)]
pub struct Paddings(FxHashMap<Type, u64>);

impl Paddings {
    /// The size of the largest value that is small.
    pub const MAX_SIZE: u64 = 64;

    /// The offsets that storing a value of the type `ty` makes uninitialised.
    pub fn of(&mut self, types: &Types, ty: Type) -> Vec<Range<u64>> {
        let size = types.layout(ty).map_or(0, |layout| layout.size);
        if size > Self::MAX_SIZE || types.scalar(ty).is_some() {
            return Vec::new();
        }
        let used = self.used_bytes(types, ty);
        let unused = Vec::from_iter((0..size).filter(|offset| used >> offset & 1 == 0));
        let runs = unused.chunk_by(|low, high| high - low == 1);
        runs.map(|run| run[0]..run[0] + run.len() as u64).collect()
    }

    /// Forgets a type that has left the module.
    pub fn forget(&mut self, ty: Type) {
        self.0.remove(&ty);
    }

    /// A bit for each byte that is part of a union, or of a scalar in any variant.
    fn used_bytes(&mut self, types: &Types, ty: Type) -> u64 {
        let Some(layout) = types.layout(ty).ok().filter(|layout| layout.size > 0) else { return 0 };
        if types.scalar(ty).is_some()
            || matches!(types.kind(ty), TypeKind::Int(_) | TypeKind::Union(_))
        {
            return u64::MAX >> (64 - layout.size);
        } else if let Some(&used) = self.0.get(&ty) {
            return used;
        }
        let tag = if let Some(Tag::Stored(tag)) = layout.tag { Some(tag) } else { None };
        let payloads = layout.variants.iter().flat_map(|variant| variant.fields.iter().copied());
        let members = (0..).map_while(|index| types.member(ty, index)).chain(tag).chain(payloads);
        let used = members.fold(0, |used, member| {
            used | self.used_bytes(types, member.ty).unbounded_shl(member.offset as u32)
        });
        self.0.insert(ty, used);
        used
    }
}

/// The slots whose address is taken, each with the first place where it is. That is where a report
/// says that the slot was made.
pub fn first_uses(body: &Body) -> Vec<(Slot, Span)> {
    let mut seen = EntitySet::new();
    let uses =
        body.blocks.values().flat_map(|block| &block.insts).filter_map(|inst| match inst.op {
            Op::SlotAddr(slot) => seen.insert(slot).then_some((slot, inst.span)),
            _ => None,
        });
    uses.collect()
}

/// The addresses in one function that are computed from that of a payload, or of a union's member.
#[derive(Clone, Debug, Default)]
pub struct PartAddresses {
    /// For an address that is computed from a payload's, the innermost such payload.
    within: SecondaryMap<Value, Option<Payload>>,
    escaping: EntitySet<Value>,
}

/// A `payload_addr`, or the `field_addr` of a union's member.
#[derive(Clone, Copy, Debug)]
pub struct Payload {
    /// Its operand, the address of the enum or the union.
    pub sum: Value,
    /// The variant or the member.
    pub variant: u32,
    result: Value,
}

impl PartAddresses {
    /// The payloads that a read through `address` goes through, outermost first.
    pub fn read_through(&self, address: Value) -> Vec<Payload> {
        let chain = std::iter::successors(self.within[address], |inner| self.within[inner.sum]);
        let mut payloads = Vec::from_iter(chain.take(Types::MAX_DEPTH as usize));
        payloads.reverse();
        payloads
    }

    /// Whether the result of a `payload_addr` escapes: it is stored, passed on or returned.
    pub fn escapes(&self, result: Value) -> bool {
        self.escaping.contains(result)
    }
}

/// Follows the results of a function's `payload_addr`s, to check the variants behind them.
///
/// Taking a payload's address is no error, as the payload may be about to be written. So the tag is
/// checked when the function reads through the address. An address that escapes the function
/// is marked [`IN_WRONG_VARIANT`](super::Taint::IN_WRONG_VARIANT) instead, if it is wrong when taken.
pub fn guarded_payloads(body: &Body) -> PartAddresses {
    let variant = |inst: &Inst| match inst.op {
        Op::PayloadAddr { variant, .. } => Some(variant),
        _ => None,
    };
    PartAddresses::follow(body, &variant, |_| false)
}

impl PartAddresses {
    /// Follows the results of the instructions to which `member` gives an index.
    pub(super) fn of_members(body: &Body, member: &dyn Fn(&Inst) -> Option<u32>) -> Self {
        Self::follow(body, member, |op| matches!(op, Op::Subslice | Op::Bitcast(_) | Op::Insert(_)))
    }

    /// `part` picks the instructions to start from. `also_escapes` adds to the operations whose
    /// operands escape.
    fn follow(
        body: &Body,
        part: &dyn Fn(&Inst) -> Option<u32>,
        also_escapes: fn(Op) -> bool,
    ) -> Self {
        let (mut found, mut escaping) = (Self::default(), Vec::new());
        for &block in body.cfg().order() {
            let data = &body.blocks[block];
            for inst @ &Inst { op, ref args, result, .. } in &data.insts {
                match op {
                    _ if let Some(variant) = part(inst) => {
                        found.within[result] = Some(Payload { sum: args[0], variant, result });
                    }
                    Op::FieldAddr(_)
                    | Op::PayloadAddr { .. }
                    | Op::ElementAddr
                    | Op::Offset
                    | Op::Convert(_) => found.within[result] = found.within[args[0]],
                    Op::Store | Op::Fill => escaping.push(args[1]),
                    Op::Call(_) | Op::Aggregate(_) | Op::Variant(..) | Op::Select => {
                        escaping.extend(args)
                    }
                    _ if also_escapes(op) => escaping.extend(args),
                    _ => {}
                }
            }
            if !matches!(data.exit, Exit::Panic(_)) {
                escaping.extend(data.exit.uses());
            }
        }
        for address in escaping {
            let results = found.read_through(address).into_iter().map(|payload| payload.result);
            found.escaping.extend(Vec::from_iter(results));
        }
        found
    }
}
