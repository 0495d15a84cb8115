//! Turns one resolved instance into an IR function, through the public builder alone.

mod control;
mod data;
mod debug;
mod intrinsic;
mod literal;
mod place;
mod trust;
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
use super::hir::{Body, ExprId, InstanceId, LocalId, TargetId};
use super::instance::{Instance, Item};
use super::instance_resolution::ResolvedBody;
use super::layout::ir_type_of;
use super::limits::ensure_stack;
use super::syntax::Origin;

/// The size in bytes up to which an aggregate is handled as a value rather than built in memory.
const SMALL: u64 = 64;

pub(super) fn lower<'a>(
    compiler: &mut Compiler<'a>,
    unit: &Unit<'a>,
    plan: &Plan,
) -> Result<(), BuildError> {
    let instance = &compiler.instances[unit.instance];
    let Some(func) = instance.func.filter(|_| instance.host_name().is_none()) else {
        return Ok(());
    };
    let (module, is_library) =
        (compiler.evaluator.module_mut(), instance.origin() == Origin::Prelude);
    if is_library {
        module.set_library(func);
    }
    if is_library || matches!(instance.item, Item::Adapter(_)) || trust::is_safe(unit) {
        module.set_trusted(func);
    } else {
        compiler.uses.raw_memory = true;
    }
    let is_debugged = compiler.options.debug
        && instance.origin() == Origin::Program
        && !matches!(instance.item, Item::Adapter(_));
    let mut lowerer = Lowerer {
        builder: FunctionBuilder::new(compiler.evaluator.module_mut(), func),
        instance,
        instances: &compiler.instances,
        overflow_checks: compiler.options.overflow_checks,
        debug_hooks: is_debugged.then_some(&mut compiler.debug_hooks),
        sources: compiler.sources,
        named_locals: 0,
        resolved: &unit.resolved,
        body: &unit.resolved.body,
        plan,
        storage: FxHashMap::default(),
        targets: FxHashMap::default(),
        memo_table: None,
    };
    lowerer.builder.set_span(instance.span);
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
    instance: &'l Instance<'a>,
    instances: &'l PrimaryMap<InstanceId, Instance<'a>>,
    overflow_checks: bool,
    /// Present if the instance is compiled for a debugger.
    debug_hooks: Option<&'l mut DebugHooks>,
    sources: &'a levare_eval::Sources,
    /// How many of the variables reported to the debugger are in scope.
    named_locals: u32,
    resolved: &'l ResolvedBody<'a>,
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
    next_iteration: Block,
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

    fn func(&self, instance: InstanceId) -> Func {
        self.instances[instance].func.expect("callees are declared first")
    }

    fn usize(&mut self, value: u64) -> Value {
        self.builder.int(Type::USIZE, value)
    }

    /// Runs `work` with the span of `expr` on the instructions that it emits.
    fn at<T>(&mut self, expr: ExprId, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.builder.set_span(self.stepping_span(self.body.exprs[expr].span));
        let result = ensure_stack(|| work(self));
        self.builder.set_span(outer);
        result
    }

    /// An undefined value for an expression that diverges.
    fn never(&mut self, expr: ExprId) -> Value {
        self.builder.undef(self.type_of(expr))
    }
}
