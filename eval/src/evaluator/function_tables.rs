//! Constants that hold pointers to functions which use them, such as an interpreter's table.
//!
//! That is a cycle of references, but not of values: taking a function's address does not run it. So
//! it is allowed wherever the initialiser cannot call through a pointer.

use indexmap::IndexSet;
use indexmap::set::Slice;
use levare_ir::{Callee, Exit, Init, Intrinsic, Item, Module, Op};
use rustc_hash::{FxBuildHasher, FxHashSet};

/// An order to ready a cyclic `component` in, if every initialiser needs only what comes before it.
pub(super) fn untangle(module: &Module, component: &Slice<Item>) -> Option<Vec<Item>> {
    let members: FxHashSet<_> = component.iter().copied().collect();
    let mut order = IndexSet::<Item, FxBuildHasher>::default();
    // The search is at these items, and each waits for what it needs.
    let mut path = IndexSet::<Item, FxBuildHasher>::default();
    let mut pending = vec![
        component.iter().copied().filter(|&item| is_computed(module, item)).collect::<Vec<_>>(),
    ];
    while let Some(needed) = pending.last_mut() {
        match needed.pop() {
            None => {
                pending.pop();
                order.extend(path.pop());
            }
            Some(item) if order.contains(&item) => {}
            // It already has its value, whatever its initialiser did.
            Some(item @ Item::Global(_)) if !members.contains(&item) => {}
            Some(item) => match path.get_index_of(&item) {
                Some(start) if path[start..].iter().any(|&it| is_computed(module, it)) => {
                    return None;
                }
                // Recursion is harmless, but all of it must come before any initialiser that calls in.
                Some(_) => {}
                None => {
                    path.insert(item);
                    pending.push(needs(module, item)?);
                }
            },
        }
    }
    order.extend(component);
    let order: Vec<_> = order.into_iter().filter(|item| members.contains(item)).collect();
    is_sound(module, &order).then_some(order)
}

pub(super) fn is_computed(module: &Module, item: Item) -> bool {
    matches!(item, Item::Global(global) if matches!(module.globals()[global].init, Init::Computed(_)))
}

/// Whether nothing that comes before an initialiser needs anything that comes after it.
fn is_sound(module: &Module, order: &[Item]) -> bool {
    let mut later: FxHashSet<_> = order.iter().copied().collect();
    let mut runs = order.split_inclusive(|&item| is_computed(module, item));
    runs.all(|run| {
        let Some((&global, functions)) =
            run.split_last().filter(|&(&last, _)| is_computed(module, last))
        else {
            return true;
        };
        functions.iter().for_each(|item| _ = later.remove(item));
        let mut needed = run.iter().flat_map(|&item| needs(module, item).unwrap_or_default());
        needed.all(|item| !later.contains(&item)) && later.remove(&global)
    })
}

/// What running `item` needs, unless it may run some function that it does not name.
fn needs(module: &Module, item: Item) -> Option<Vec<Item>> {
    let Item::Func(func) = item else {
        return Some(module.references(item).into_iter().map(|(item, _)| item).collect());
    };
    let mut needed = Vec::new();
    for block in module.functions()[func].body.as_ref()?.blocks.values() {
        let tail_call =
            if let Exit::TailCall(callee, _) = block.exit { Some(Op::Call(callee)) } else { None };
        for op in block.insts.iter().map(|inst| inst.op).chain(tail_call) {
            match op {
                Op::Call(Callee::Direct(callee)) => needed.push(Item::Func(callee)),
                Op::GlobalAddr(global) | Op::Str(global) => needed.push(Item::Global(global)),
                Op::Call(Callee::Indirect)
                | Op::CallHost(_)
                | Op::Intrinsic(Intrinsic::Try | Intrinsic::Spawn) => return None,
                _ => {}
            }
        }
    }
    Some(needed)
}
