//! Selects the hooks of checked evaluation. The opcode only chooses a fast path: X names the hook.

use super::{Selector, own_register};
use crate::Opcode;
use crate::flat::{Op, Value};
use levare_ir::sanitizer::Hook;
use smallvec::SmallVec;

impl Selector<'_, '_> {
    /// Selects the hook `value`, which follows the instruction `before`. Returns whether it has
    /// absorbed that.
    pub(super) fn hook(&mut self, value: Value, hook: Hook, before: Option<Value>) -> bool {
        let args = &self.function[value].args;
        let guard = before.map(|before| &self.function[before]).filter(|guard| {
            guard.args.first() == args.first() && guard.site == self.function[value].site
        });
        match (guard.map(|guard| (guard.op, &guard.args[..])), hook) {
            (Some((Op::Hook(Hook::Access(access)), guard)), Hook::Get(size) | Hook::Put(size))
                if access.size == size.into()
                    && access.is_write == matches!(hook, Hook::Put(_)) =>
            {
                let fused = if access.is_write { Hook::Write(access) } else { Hook::Read(access) };
                self.emit_hook(value, fused, &[guard, &args[1..]].concat());
                true
            }
            _ => {
                self.emit_hook(value, hook, args);
                false
            }
        }
    }

    fn emit_hook(&mut self, value: Value, hook: Hook, args: &[Value]) {
        let opcode = Opcode::of_hook(hook);
        let mut registers = SmallVec::<[_; 3]>::new();
        registers.extend(opcode.operands().defines.then(|| own_register(value)));
        registers.extend(args.iter().map(|&arg| self.register(arg)));
        // An operand that the hook lacks repeats the last one.
        let last = if args.is_empty() {
            self.floating(Op::Const(0))
        } else {
            registers[registers.len() - 1]
        };
        registers.resize(opcode.operands().registers, last);
        self.plain(opcode, &registers, hook.encode().into());
    }
}
