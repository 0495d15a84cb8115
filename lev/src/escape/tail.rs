//! Finds the calls in tail position.

use rustc_hash::FxHashMap;

use crate::build::Unit;
use crate::compiler::Compiler;
use crate::hir::{Callee, ExprId, ExprKind, InstanceId, TargetId};
use crate::instance::InstanceKind;
use crate::syntax::Origin;

pub(super) struct TailCall {
    pub expr: ExprId,
    /// Whether the callee is in the caller's component. Such a call is always a tail call, and the
    /// variables that it borrows move to the heap.
    pub is_recursive: bool,
}

/// How a tail position was written.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// The call is the instance's result.
    Value,
    /// The call is the last statement. It becomes a tail call only if it is recursive. Otherwise
    /// the frame is kept, for a more useful call stack.
    Statement,
}

/// The candidate tail calls of `unit`. `members` is its strongly connected component.
///
/// Calls from or into the prelude are never tail calls, so that a trap there can be traced to a
/// line of the program. The same holds for calls in an initialiser and calls of host functions.
pub(super) fn candidates<'a>(
    compiler: &Compiler<'a>,
    unit: &Unit<'a>,
    members: &FxHashMap<InstanceId, usize>,
) -> Vec<TailCall> {
    let (body, caller) = (&unit.resolved.body, &compiler.instances[unit.instance]);
    if caller.origin() == Origin::Prelude || caller.kind == InstanceKind::Initializer {
        return Vec::new();
    }
    let result = body.exprs[unit.code.value].ty;
    let (mut pending, mut breaks) =
        (vec![(unit.code.value, Form::Value)], FxHashMap::<TargetId, Vec<ExprId>>::default());
    for &exit in &unit.exits {
        match body.exprs[exit].kind {
            ExprKind::Return(value) => pending.push((value, Form::Value)),
            ExprKind::Break(target, value) => breaks.entry(target).or_default().push(value),
            _ => {}
        }
    }
    let mut calls = Vec::new();
    while let Some((expr, form)) = pending.pop() {
        let mut add = |exprs: &[ExprId]| pending.extend(exprs.iter().map(|&expr| (expr, form)));
        match body.exprs[expr].kind {
            _ if body.exprs[expr].ty != result => {}
            ExprKind::Block(_, Some(tail)) => pending.push((tail, form)),
            ExprKind::Block(&[.., last], None) => pending.push((last, Form::Statement)),
            ExprKind::If { then, otherwise, .. } => {
                pending.extend([(then, form), (otherwise, form)])
            }
            ExprKind::Match(_, arms) => arms.iter().for_each(|arm| add(&[arm.body])),
            ExprKind::Breakable(target, inside) => {
                add(&breaks.remove(&target).unwrap_or_default());
                add(&[inside]);
            }
            ExprKind::Loop(target, _) => add(&breaks.remove(&target).unwrap_or_default()),
            ExprKind::Call(Callee::Value(_), _) => {
                calls.push(TailCall { expr, is_recursive: false })
            }
            ExprKind::Call(Callee::Instance(callee), _)
                if compiler.instances[callee].origin() == Origin::Program
                    && compiler.instances[callee].host_name().is_none() =>
            {
                let is_recursive = members.contains_key(&callee);
                calls.extend(
                    (is_recursive || form == Form::Value)
                        .then_some(TailCall { expr, is_recursive }),
                );
            }
            _ => {}
        }
    }
    calls
}
