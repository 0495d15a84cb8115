//! The opcodes of checked evaluation.

use super::{Meaning, Opcode};
use levare_ir::sanitizer::Hook;

/// The hooks that share a fast path. Where that does not apply, the machine runs the hook itself.
/// A hook with too few operands repeats its last.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum HookFamily {
    /// Does nothing unless `A op B` overflows.
    Overflow,
    /// Does nothing if `A` is zero.
    Taint,
    /// Does nothing if `A` equals `B` and fits 32 bits.
    Taints,
    /// Gives zero if `B` and `C` are.
    Combine,
    /// Gives zero if `B` is.
    Derive,
    /// [`Hook::Access`]
    Access,
    /// [`Hook::Get`]
    Get,
    /// [`Hook::Put`]
    Put,
    /// [`Hook::Read`]
    Read,
    /// [`Hook::Write`]
    Write,
    /// Any other hook with a result. It has no fast path.
    Value,
    /// Any other hook without one.
    Effect,
}

impl HookFamily {
    /// Whether the instruction writes `A`, and takes the hook's operands from `B` and `C`.
    pub const fn has_result(self) -> bool {
        matches!(self, Self::Combine | Self::Derive | Self::Get | Self::Read | Self::Value)
    }

    fn of(hook: Hook) -> Self {
        match hook {
            Hook::Overflow(..) => Self::Overflow,
            Hook::Number | Hook::Invalid(_) => Self::Taint,
            Hook::Defined | Hook::Order | Hook::Equal => Self::Taints,
            Hook::Add | Hook::Sub | Hook::Choose | Hook::Merge { .. } => Self::Combine,
            Hook::Mask(_) | Hook::Part { .. } => Self::Derive,
            Hook::Access(_) => Self::Access,
            Hook::Get(_) => Self::Get,
            Hook::Put(_) => Self::Put,
            Hook::Read(_) => Self::Read,
            Hook::Write(_) => Self::Write,
            _ if hook.has_result() => Self::Value,
            _ => Self::Effect,
        }
    }
}

impl Opcode {
    /// The opcode that runs `hook`.
    pub fn of_hook(hook: Hook) -> Self {
        Self::find(Meaning::Hook(HookFamily::of(hook))).expect("each family has an opcode")
    }
}
