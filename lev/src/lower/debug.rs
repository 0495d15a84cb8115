//! Emits the calls that report each function, variable and statement to a debugger.

use levare_ir::{Func, Intrinsic, Signature, Span, Type, Value};
use rustc_hash::FxHashMap;

use super::Lowerer;
use crate::hir::LocalId;
use crate::instance::InstanceKind;

/// The host functions that have been declared, by name and parameters.
#[derive(Default)]
pub(crate) struct DebugHooks(FxHashMap<(&'static str, Vec<Type>), Func>);

impl Lowerer<'_, '_> {
    /// Whether a debugger must be able to read `local`.
    pub(super) fn is_watched(&self, local: LocalId) -> bool {
        self.debug_hooks.is_some() && !self.body.locals[local].name.is_empty()
    }

    /// The span that the IR gets for `span`. A debugger stops at a macro's call, not in its definition.
    pub(super) fn stepping_span(&self, span: Span) -> Span {
        let call = self.debug_hooks.as_ref().and_then(|_| self.sources.macro_calls(span).last());
        call.unwrap_or(span)
    }

    /// Reports a function's entry. Protected code reports none, since to a debugger it is part of
    /// the enclosing call.
    pub(super) fn announce_call(&mut self) {
        if self.instance.kind != InstanceKind::Region {
            self.call_hook("levare.debug.enter", &[]);
        }
    }

    pub(super) fn announce_local(&mut self, local: LocalId, address: Value) {
        // Store the address in a frame slot, so that the collector keeps the variable for the
        // debugger after its last use.
        if self.plan.on_heap.contains(&local) {
            let anchor = self.scratch(self.builder.type_of(address));
            self.builder.store(anchor, address);
        }
        let name = self.builder.str(self.body.locals[local].name);
        self.announce_place(name, address);
    }

    pub(super) fn announce_place(&mut self, name: Value, address: Value) {
        let index = self.builder.int(Type::U32, self.named_locals);
        self.call_hook("levare.debug.local", &[index, name, address]);
        self.named_locals += 1;
    }

    pub(super) fn announce_statement(&mut self) {
        let count = self.builder.int(Type::U32, self.named_locals);
        self.call_hook("levare.debug.statement", &[count]);
    }

    /// Lowers code whose variables are out of scope afterwards.
    pub(super) fn in_scope<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.named_locals;
        let result = work(self);
        self.named_locals = outer;
        result
    }

    fn call_hook(&mut self, name: &'static str, details: &[Value]) {
        let Some(DebugHooks(hooks)) = &mut self.debug_hooks else { return };
        let args = [&[self.builder.intrinsic(Intrinsic::CurrentTask, &[])], details].concat();
        let params = args.iter().map(|&arg| self.builder.type_of(arg)).collect();
        let hook = *hooks.entry((name, params)).or_insert_with_key(|(_, params)| {
            let signature = Signature::new(params, Type::UNIT);
            let declared =
                self.builder.module_mut().declare_host_function(name, signature, Span::default());
            declared.expect("a hook takes only numbers, a string and a pointer")
        });
        self.builder.call(hook, &args);
    }
}
