//! Carries the active members of unions along with the values of a checked evaluation.

use super::checks::Checking;
use super::control::Run;
use crate::sanitizer::{ActiveMember, Hook, MemberWrite, is_tracked_union};
use crate::{Inst, Member, Op, Value};

impl Run<'_> {
    /// The active members in the result of `inst`.
    pub(super) fn members_of(&self, inst: &Inst) -> Vec<ActiveMember> {
        let (args, ty) = (&inst.args[..], self.type_of(inst.result));
        if !self.layout(ty).holds_union {
            return Vec::new();
        }
        match inst.op {
            Op::Load => {
                self.walker.sanitizer.active_members(self.word(args[0]), self.layout(ty).size)
            }
            Op::Extract(index) => {
                self.members_in(args[0], self.member(self.type_of(args[0]), index))
            }
            Op::Payload { variant, field } => {
                self.members_in(args[0], self.payload_member(self.type_of(args[0]), variant, field))
            }
            Op::Aggregate(_) => {
                let parts = self.types().operand_indices(ty, args.len()).zip(args);
                parts.flat_map(|(index, &it)| self.members_at(it, self.member(ty, index))).collect()
            }
            Op::Variant(_, variant) => {
                let parts = self.layout(ty).variants[variant as usize].fields.iter().zip(args);
                parts.flat_map(|(&member, &part)| self.members_at(part, member)).collect()
            }
            Op::Insert(index) => {
                let member = self.member(ty, index);
                let own = is_tracked_union(self.types(), ty).then_some(ActiveMember {
                    offset: 0,
                    ty,
                    index,
                });
                // As in memory, only a value that holds unions replaces what is known of its bytes.
                let is_replaced = |it: &ActiveMember| {
                    self.layout(member.ty).holds_union && self.starts_in(it, member)
                        || (it.offset, it.ty) == (0, ty)
                };
                let kept =
                    self.get(args[0]).members().iter().copied().filter(|it| !is_replaced(it));
                kept.chain(self.members_at(args[1], member)).chain(own).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Notes the members of unions in memory that `inst` has written.
    pub(super) fn activate_members(&mut self, inst: &Inst) -> Checking {
        let writes = self.plan().member_writes.of(self.types(), self.body(), inst);
        writes.into_iter().try_for_each(|MemberWrite { union, member, is_written }| {
            self.hook(Hook::Activate, &[self.word(union), member, is_written.into()]).map(drop)
        })
    }

    /// The active members in the part `member` of `whole`.
    fn members_in(&self, whole: Value, member: Member) -> Vec<ActiveMember> {
        let inside = self.get(whole).members().iter().filter(|it| self.starts_in(it, member));
        inside.map(|it| ActiveMember { offset: it.offset - member.offset, ..*it }).collect()
    }

    /// The active members of `part`, once it is the `member` of something.
    fn members_at(&self, part: Value, member: Member) -> impl Iterator<Item = ActiveMember> {
        let members = self.get(part).members().iter();
        members.map(move |it| ActiveMember { offset: it.offset + member.offset, ..*it })
    }

    fn starts_in(&self, union: &ActiveMember, member: Member) -> bool {
        self.range(member).contains(&(union.offset as usize))
    }
}
