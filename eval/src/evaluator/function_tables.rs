//! Orders the initialisation of constants that point to functions which use those constants, such
//! as an interpreter's dispatch table.
//!
//! Such a cycle is harmless, because taking a function's address does not run it. If no initialiser
//! can make an indirect call, an order can be fixed in advance, and needs no memory checks. Any other
//! cycle is left to `on_demand`.

use indexmap::IndexSet;
use indexmap::set::Slice;
use levare_ir::{Callee, Exit, Init, Intrinsic, Item, Module, Op};
use rustc_hash::{FxBuildHasher, FxHashSet};

/// An order for the cyclic `component` in which every initialiser needs only earlier items, if
/// there is one.
pub(super) fn initialization_order(module: &Module, component: &Slice<Item>) -> Option<Vec<Item>> {
    let members: FxHashSet<_> = component.iter().copied().collect();
    let mut order = IndexSet::<Item, FxBuildHasher>::default();
    // The path of the depth-first search.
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
            // A global outside the component is initialised already.
            Some(item @ Item::Global(_)) if !members.contains(&item) => {}
            Some(item) => match path.get_index_of(&item) {
                Some(start) if path[start..].iter().any(|&it| is_computed(module, it)) => {
                    return None;
                }
                // Recursion is harmless. `is_valid_order` checks that the whole cycle precedes any
                // initialiser that calls into it.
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
    is_valid_order(module, &order).then_some(order)
}

pub(super) fn is_computed(module: &Module, item: Item) -> bool {
    matches!(item, Item::Global(global) if matches!(module.globals()[global].init, Init::Computed(_)))
}

/// Whether `order` is a valid order of initialisation: no initialiser, and no function before it,
/// needs an item that comes after that initialiser.
fn is_valid_order(module: &Module, order: &[Item]) -> bool {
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

/// The items that running `item` needs, or `None` if it may make an indirect call.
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
