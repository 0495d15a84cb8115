//! The references between functions and globals.

use crate::{Callee, Exit, Func, Global, Init, Module, Op, Span};

/// A function or a global.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Item {
    /// A function.
    Func(Func),
    /// A global.
    Global(Global),
}

impl Module {
    /// The items that the body or initialiser of `item` refers to, each with its span, in order and
    /// with repeats.
    #[doc(hidden)]
    pub fn references(&self, item: Item) -> Vec<(Item, Span)> {
        match item {
            Item::Func(func) => self.function_references(func),
            Item::Global(global) => {
                match self.globals().get(global).map(|def| (&def.init, def.span)) {
                    Some((&Init::Computed(func), span)) => vec![(Item::Func(func), span)],
                    _ => Vec::new(),
                }
            }
        }
    }

    /// Whether `item` runs `func` by name, and does not just take its address.
    #[doc(hidden)]
    pub fn calls(&self, item: Item, func: Func) -> bool {
        let Item::Func(caller) = item else { return true };
        let body = self.functions().get(caller).and_then(|function| function.body.as_ref());
        body.iter().flat_map(|body| body.blocks.values()).any(|block| {
            matches!(block.exit, Exit::TailCall(Callee::Direct(callee), _) if callee == func)
                || block.insts.iter().any(|inst| inst.op == Op::Call(Callee::Direct(func)))
        })
    }

    /// The name of `item` for a message, or its id if it has no name.
    #[doc(hidden)]
    pub fn name_of(&self, item: Item) -> String {
        let (name, id) = match item {
            Item::Func(func) => (self.functions().get(func).map(|f| &f.name), func.to_string()),
            Item::Global(global) => {
                (self.globals().get(global).map(|g| &g.name), global.to_string())
            }
        };
        name.filter(|name| !name.is_empty()).cloned().unwrap_or(id)
    }

    fn function_references(&self, func: Func) -> Vec<(Item, Span)> {
        let body = self.functions().get(func).and_then(|function| function.body.as_ref());
        let mut found = Vec::new();
        for block in body.iter().flat_map(|body| body.blocks.values()) {
            found.extend(block.insts.iter().filter_map(|inst| Some((named(inst.op)?, inst.span))));
            if let Exit::TailCall(Callee::Direct(callee), _) = block.exit {
                found.push((Item::Func(callee), block.exit_span));
            }
        }
        found
    }
}

fn named(op: Op) -> Option<Item> {
    match op {
        Op::Call(Callee::Direct(func)) | Op::FuncAddr(func) | Op::CallHost(func) => {
            Some(Item::Func(func))
        }
        Op::GlobalAddr(global) | Op::Str(global) => Some(Item::Global(global)),
        _ => None,
    }
}
