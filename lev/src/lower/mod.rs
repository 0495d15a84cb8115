//! Turns one linked routine into an IR function, through the public builder alone.

mod control;
mod data;
mod debug;
mod intrinsic;
mod literal;
mod place;
mod value;

use cranelift_entity::PrimaryMap;
use levare_ir::{Block, BuildError, Func, FunctionBuilder, Global, Type, Value, Variable};
use rustc_hash::FxHashMap;

pub(super) use self::debug::DebugHooks;
pub(super) use self::literal::literal_bytes;
use self::place::Storage;
use super::build::Unit;
use super::compiler::Compiler;
use super::escape::Plan;
use super::hir::{Body, ExprId, LocalId, RoutineId, TargetId};
use super::layout::ir_type_of;
use super::limits::with_stack;
use super::link::Linked;
use super::routine::{Item, Routine};
use super::syntax::Origin;

/// The size in bytes up to which an aggregate is handled as a value rather than built in memory.
const SMALL: u64 = 64;

pub(super) fn lower<'a>(
    compiler: &mut Compiler<'a>,
    unit: &Unit<'a>,
    plan: &Plan,
) -> Result<(), BuildError> {
    let routine = &compiler.routines[unit.routine];
    let Some(func) = routine.func.filter(|_| routine.host_name().is_none()) else { return Ok(()) };
    let is_debugged = compiler.options.debug
        && routine.origin() == Origin::Program
        && !matches!(routine.item, Item::Adapter(_));
    let mut lowerer = Lowerer {
        builder: FunctionBuilder::new(compiler.evaluator.module_mut(), func),
        routine,
        routines: &compiler.routines,
        overflow_checks: compiler.options.overflow_checks,
        debug_hooks: is_debugged.then_some(&mut compiler.debug_hooks),
        named_locals: 0,
        linked: &unit.linked,
        body: &unit.linked.body,
        plan,
        storage: FxHashMap::default(),
        targets: FxHashMap::default(),
        memo_table: None,
    };
    lowerer.builder.set_span(routine.span);
    lowerer.announce_call();
    for (index, &param) in unit.code.params.iter().enumerate() {
        lowerer.define(param, lowerer.builder.params()[index]);
    }
    let result = lowerer.value(unit.code.value);
    lowerer.builder.ret(result);
    lowerer.builder.finish()
}

struct Lowerer<'l, 'a> {
    builder: FunctionBuilder<'l>,
    routine: &'l Routine<'a>,
    routines: &'l PrimaryMap<RoutineId, Routine<'a>>,
    overflow_checks: bool,
    /// Present if a debugger is to be told what the routine does.
    debug_hooks: Option<&'l mut DebugHooks>,
    /// How many variables that it has been told of are in scope.
    named_locals: u32,
    linked: &'l Linked<'a>,
    body: &'l Body<'a>,
    plan: &'l Plan,
    storage: FxHashMap<LocalId, Storage>,
    targets: FxHashMap<TargetId, Target>,
    memo_table: Option<Global>,
}

/// Where `break` and `continue` go.
#[derive(Clone, Copy)]
struct Target {
    exit: Join,
    next_pass: Block,
}

/// A block that several paths lead to, each with a value.
#[derive(Clone, Copy)]
struct Join {
    block: Block,
    /// Absent for `()`.
    result: Option<Variable>,
}

impl Lowerer<'_, '_> {
    fn type_of(&self, expr: ExprId) -> Type {
        ir_type_of(self.body.exprs[expr].ty)
    }

    fn size_of(&self, ty: Type) -> u64 {
        self.builder.module().types().layout(ty).map_or(0, |layout| layout.size)
    }

    fn func(&self, routine: RoutineId) -> Func {
        self.routines[routine].func.expect("callees are declared first")
    }

    fn usize(&mut self, value: u64) -> Value {
        self.builder.int(Type::USIZE, value)
    }

    /// Lowers `expr` by `work`, with its span on the instructions.
    fn at<T>(&mut self, expr: ExprId, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.builder.set_span(self.body.exprs[expr].span);
        let result = with_stack(|| work(self));
        self.builder.set_span(outer);
        result
    }

    /// Stands for the value of an expression that control has left.
    fn never(&mut self, expr: ExprId) -> Value {
        self.builder.undef(self.type_of(expr))
    }
}
