//! How many direct calls a module has of each function, as a hint for inlining.

use cranelift_entity::SecondaryMap;
use levare_ir::{Callee, Exit, Func, Module, Op};

#[derive(Default)]
pub(crate) struct CallCounts {
    /// They saturate.
    counts: SecondaryMap<Func, u8>,
    /// How many functions the module had when it was last counted.
    counted: usize,
}

impl CallCounts {
    /// The module is counted again only after growing by a quarter, which keeps the total cost
    /// linear. Until then a new function has no calls.
    pub(crate) fn of(&mut self, module: &Module, func: Func) -> u8 {
        if module.functions().len() > self.counted + self.counted / 4 {
            self.count(module);
        }
        self.counts[func]
    }

    pub(crate) fn forget(&mut self, func: Func) {
        self.counts[func] = 0;
    }

    fn count(&mut self, module: &Module) {
        self.counts.clear();
        self.counted = module.functions().len();
        let mut add = |func| self.counts[func] = self.counts[func].saturating_add(1);
        let bodies = module.functions().values().flat_map(|function| &function.body);
        for block in bodies.flat_map(|body| body.blocks.values()) {
            for inst in &block.insts {
                if let Op::Call(Callee::Direct(func)) = inst.op {
                    add(func);
                }
            }
            if let Exit::TailCall(Callee::Direct(func), _) = block.exit {
                add(func);
            }
        }
    }
}
