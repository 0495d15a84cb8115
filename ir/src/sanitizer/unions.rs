//! Tracks the *active member* of each union in memory: the one that was written last.
//!
//! No verdict depends on it, since any member may be read. It only tells those who read a result how
//! to show a union and how to export it.

use super::Sanitizer;
use super::rules::{PartAddresses, Payload};
use crate::{Body, Inst, Op, Type, TypeKind, Types, Value};
use std::collections::BTreeMap;
use std::ops::Range;

/// Beyond this many unions, the active members of new ones are not known.
const MAX_UNIONS: usize = 1 << 22;

/// The active member of a union that is part of some value.
#[derive(Clone, Copy, Debug)]
pub struct ActiveMember {
    /// Where the union starts in that value.
    pub offset: u64,
    /// The type of the union.
    pub ty: Type,
    /// The index of the member.
    pub index: u32,
}

/// The index of each active member, by the address and the type of its union.
#[derive(Clone, Debug, Default)]
pub(super) struct ActiveMembers(BTreeMap<(u64, Type), u32>);

impl ActiveMembers {
    fn keys(address: u64, len: u64) -> Range<(u64, Type)> {
        (address, Type::UNIT)..(address.saturating_add(len), Type::UNIT)
    }

    /// Those of the unions that start among the `len` bytes at `address`.
    fn within(&self, address: u64, len: u64) -> Vec<ActiveMember> {
        let found = self.0.range(Self::keys(address, len));
        found.map(|(&(at, ty), &index)| ActiveMember { offset: at - address, ty, index }).collect()
    }

    fn add(&mut self, address: u64, members: &[ActiveMember]) {
        for member in members.iter().take(MAX_UNIONS - self.0.len()) {
            self.0.insert((address.wrapping_add(member.offset), member.ty), member.index);
        }
    }

    #[inline]
    pub(super) fn forget(&mut self, address: u64, len: u64) {
        if !self.0.is_empty() {
            self.0.extract_if(Self::keys(address, len), |_, _| true).for_each(drop);
        }
    }

    /// Gives `count` values of `size` bytes the active members of the first.
    pub(super) fn repeat(&mut self, address: u64, size: u64, count: u64) {
        let first = self.within(address, size);
        self.forget(address.saturating_add(size), size.saturating_mul(count.saturating_sub(1)));
        let count = if first.is_empty() { 0 } else { count };
        (1..count).for_each(|index| self.add(address + index * size, &first));
    }

    /// Runs [`Hook::Activate`](super::Hook::Activate).
    pub(super) fn activate(&mut self, address: u64, member: u64, is_written: bool) {
        let (ty, index) = (Type::from_u32((member >> 32) as u32), member as u32);
        if self.0.get(&(address, ty)) != Some(&index) {
            self.0.remove(&(address, ty));
            self.add(
                address,
                is_written.then_some(ActiveMember { offset: 0, ty, index }).as_slice(),
            );
        }
    }
}

impl Sanitizer {
    /// The active member of the union of type `ty` at `address`, which now holds `bytes`. It is not
    /// known if unchecked code or the host wrote the union last.
    pub fn active_member(&self, address: u64, ty: Type, bytes: &[u8]) -> Option<u32> {
        let index = *self.members.0.get(&(address, ty))?;
        let range = self.shadow.range(address, bytes.len() as u64);
        range.is_none_or(|range| !self.shadow.has_changed(range.start, bytes)).then_some(index)
    }

    /// The active members of the value of `len` bytes at `address`.
    pub fn active_members(&self, address: u64, len: u64) -> Vec<ActiveMember> {
        self.members.within(address, len)
    }

    /// Sets them.
    pub fn set_active_members(&mut self, address: u64, len: u64, members: &[ActiveMember]) {
        self.members.forget(address, len);
        self.members.add(address, members);
    }
}

/// The operand of [`Hook::Activate`](super::Hook::Activate) that names a member of the union `ty`.
pub fn member_operand(ty: Type, index: u32) -> u64 {
    u64::from(ty.as_u32()) << 32 | u64::from(index)
}

/// Whether `ty` is a union that has a choice of active members, or holds such a union.
pub fn is_tracked_union(types: &Types, ty: Type) -> bool {
    matches!(types.kind(ty), TypeKind::Union(_)) && types.layout(ty).is_ok_and(|it| it.holds_union)
}

/// Finds the instructions of one function that write the members of unions through pointers.
///
/// As in C, a write counts if its address is visibly computed from the union's. Once a member's
/// address escapes it may be written at any time, so no other member is known to be active.
#[derive(Clone, Debug, Default)]
pub struct MemberWrites(Option<PartAddresses>);

/// A member of a union in memory that an instruction has written, or lets others write.
#[derive(Clone, Copy, Debug)]
pub struct MemberWrite {
    /// The address of the union.
    pub union: Value,
    /// The member, as [`member_operand`] names it.
    pub member: u64,
    /// False if only its address has escaped.
    pub is_written: bool,
}

impl MemberWrites {
    /// Follows the addresses of members through `body`.
    pub fn new(types: &Types, body: &Body) -> Self {
        let is_union =
            |&ty: &Type| types.pointee(ty).is_some_and(|pointee| is_tracked_union(types, pointee));
        let member = |inst: &Inst| match inst.op {
            Op::FieldAddr(index) if is_union(&body.values[inst.args[0]]) => Some(index),
            _ => None,
        };
        let has_unions = body.values.values().any(is_union);
        Self(has_unions.then(|| PartAddresses::of_members(body, &member)))
    }

    /// What `inst` does to unions, the outermost first.
    pub fn of(&self, types: &Types, body: &Body, inst: &Inst) -> Vec<MemberWrite> {
        let Some(addresses) = &self.0 else { return Vec::new() };
        let write = |union: Value, index, is_written| {
            let ty = types.pointee(body.values[union]).filter(|&it| is_tracked_union(types, it))?;
            Some(MemberWrite { union, member: member_operand(ty, index), is_written })
        };
        let enclosing = || {
            let members = addresses.read_through(inst.args[0]).into_iter();
            members.filter_map(|Payload { sum, variant, .. }| write(sum, variant, true))
        };
        match inst.op {
            Op::Store | Op::Fill | Op::Copy => enclosing().collect(),
            Op::StoreBits(index) => enclosing().chain(write(inst.args[0], index, true)).collect(),
            Op::FieldAddr(index) if addresses.escapes(inst.result) => {
                Vec::from_iter(write(inst.args[0], index, false))
            }
            _ => Vec::new(),
        }
    }
}
