//! Functions that the host implements.
//!
//! A host function has an ordinary body, so it can be called, inlined and pointed to like any
//! other. The body is a thunk: it spills each aggregate to a slot, so that the engine passes only
//! words.

use crate::{BuildError, Func, FunctionBuilder, Module, Op, Signature, Span, Type, Types};

impl Module {
    /// The most parameters that a host function may have.
    pub const MAX_HOST_PARAMS: usize = 64;

    /// Declares a function that the host will supply under `name`.
    ///
    /// # Errors
    /// If it has more than [`MAX_HOST_PARAMS`](Self::MAX_HOST_PARAMS) parameters, or one of its types
    /// has no layout. It then stays declared, and is not defined.
    pub fn declare_host_function(
        &mut self,
        name: &str,
        signature: Signature,
        span: Span,
    ) -> Result<Func, BuildError> {
        let func = self.declare_function(name, signature);
        self.define_as_host(func, span).map(|()| func)
    }

    pub(crate) fn define_as_host(&mut self, func: Func, span: Span) -> Result<(), BuildError> {
        self.set_is_host(func, true);
        self.set_trusted(func);
        let result = self.functions()[func].signature.result;
        let returns_in_slot = is_returned_by_address(self.types(), result);
        let mut builder = FunctionBuilder::new(self, func);
        builder.set_span(span);
        let blank = returns_in_slot.then(|| builder.undef(result));
        let values: Vec<_> = blank.iter().chain(builder.params()).copied().collect();
        let mut words = Vec::new();
        for value in values {
            let ty = builder.type_of(value);
            words.push(if builder.types().scalar(ty).is_some() {
                value
            } else {
                let slot = builder.slot(ty);
                let address = builder.slot_addr(slot);
                builder.store(address, value);
                address
            });
        }
        let mut returned = builder.inst(Op::CallHost(func), &words);
        if returns_in_slot {
            returned = builder.load(words[0]);
        }
        builder.ret(returned);
        builder.finish().inspect_err(|_| self.set_is_host(func, false))
    }
}

/// Whether a host function writes its result at an address that is passed before its arguments.
#[doc(hidden)]
pub fn is_returned_by_address(types: &Types, result: Type) -> bool {
    result != Type::UNIT && types.layout(result).is_ok() && types.scalar(result).is_none()
}
