//! Compiles an instance and everything that it uses to IR, and runs the initialisers.
//!
//! A depth-first search type-checks instances as it finds them. They are lowered one strongly
//! connected component at a time, callees first. A type that depends on a constant's value starts a
//! nested search for that constant.

use std::mem;
use std::rc::Rc;

use levare_ir::sanitizer::Paddings;
use levare_ir::{
    BuildError, Func, FunctionBuilder, GlobalDef, Init, Module, Signature, Span, Type,
};

use super::Reported;
use super::check::check_instance;
use super::compiler::Compiler;
use super::destructors::Dropped;
use super::hir::{Callee, Code, Conversion, ExprId, ExprKind, InstanceId};
use super::instance::{InstanceKind, Item, Stage};
use super::instance_resolution::{ResolvedBody, resolve_instances};
use super::layout::ir_type_of;
use super::limits::{ensure_large_stack, ensure_stack};
use super::prelude::KnownFunction;
use super::syntax::ast::{self, ConstantKind, Mutability, Placement};
use super::ty::Ty;
use super::{escape, lower};
use levare_eval::{Diagnostic, Value, View};

/// How many links of a cycle an error shows.
const SHOWN_LINKS: usize = 32;

/// A type-checked instance that is ready for escape analysis and lowering.
pub(super) struct Unit<'a> {
    pub instance: InstanceId,
    pub resolved: Rc<ResolvedBody<'a>>,
    pub code: Code<'a>,
    /// Its `return`s and `break`s.
    pub exits: Vec<ExprId>,
    /// The values that Rust might drop in it.
    pub drops: Vec<Dropped<'a>>,
    uses_broken_code: bool,
}

/// The state of Tarjan's algorithm for strongly connected components.
struct Search<'a> {
    /// The visited instances whose component is not complete.
    open: Vec<Unit<'a>>,
}

impl<'a> Compiler<'a> {
    /// Puts `instance` into the module, and runs it if it is an initialiser.
    pub fn build(&mut self, instance: InstanceId) -> Result<(), Reported> {
        self.visit(instance, &mut Search { open: Vec::new() });
        if matches!(self.instances[instance].stage, Stage::Built) { Ok(()) } else { Err(Reported) }
    }

    /// The value that an initialiser computes.
    pub fn evaluate(&mut self, instance: InstanceId) -> Result<Value<'_>, Reported> {
        self.build(instance)?;
        let global = self.instances[instance].global.expect("an initialiser has a global");
        self.evaluator.global(global).map_err(|_| Reported)
    }

    pub fn evaluate_integer(&mut self, instance: InstanceId) -> Result<i128, Reported> {
        match self.evaluate(instance)?.read() {
            Ok(View::Int(value)) => Ok(value),
            Ok(View::U128(bits)) => Ok(bits as i128),
            Ok(View::Bool(value)) => Ok(value.into()),
            Ok(View::Char(value)) => Ok(u32::from(value).into()),
            _ => Err(self.error(
                None,
                self.instances[instance].span,
                "a const argument must be an integer, a `bool` or a `char`",
            )),
        }
    }

    /// The concrete type behind the `impl Trait` `id` in the return type of `instance`.
    pub fn hidden_type(
        &mut self,
        instance: InstanceId,
        id: ast::TypeId<'a>,
    ) -> Result<Ty<'a>, Reported> {
        match self.instances[instance].stage {
            Stage::Unchecked => self.check(instance),
            Stage::Checking if !self.hidden_types.contains_key(&(instance, id)) => {
                self.report_cycle(instance)
            }
            _ => {}
        }
        self.hidden_types.get(&(instance, id)).copied().ok_or(Reported)
    }

    fn check(&mut self, instance: InstanceId) {
        self.instances[instance].stage = Stage::Broken;
        if self.admit(instance).is_err() {
            return;
        }
        self.instances[instance].stage = Stage::Checking;
        self.in_progress.push(instance);
        let checked = ensure_stack(|| {
            check_instance(self, instance).and_then(|typed| resolve_instances(self, typed))
        });
        self.in_progress.pop();
        self.instances[instance].stage = Stage::Broken;
        if let Ok((resolved, instances)) = checked {
            let resolved = Rc::new(resolved);
            for (instance, code) in instances {
                self.instances[instance].stage = Stage::Checked(resolved.clone(), code);
            }
        }
    }

    /// One step of Tarjan's algorithm. Returns the lowlink of `instance`, or `None` if it is not
    /// part of a component that is still open.
    fn visit(&mut self, instance: InstanceId, search: &mut Search<'a>) -> Option<usize> {
        if matches!(self.instances[instance].stage, Stage::Unchecked) {
            self.check(instance);
        }
        let (resolved, code) = match self.instances[instance].stage.clone() {
            Stage::Checked(resolved, code) => (resolved, code),
            Stage::Visiting(index)
                if search.open.get(index).is_some_and(|unit| unit.instance == instance) =>
            {
                return Some(index);
            }
            // An outer search is compiling this instance and needs our result, so there is a cycle.
            Stage::Visiting(_) | Stage::Checking => {
                self.report_cycle(instance);
                return None;
            }
            Stage::Unchecked | Stage::Built | Stage::Broken => return None,
        };
        let (index, (mut uses, exits)) = (search.open.len(), uses_and_exits(&resolved, code));
        let drops = self.possible_drops(instance, &resolved.body, code);
        uses.extend(drops.iter().map(|dropped| dropped.destructor));
        self.instances[instance].stage = Stage::Visiting(index);
        search.open.push(Unit { instance, resolved, code, exits, drops, uses_broken_code: false });
        self.in_progress.push(instance);
        let mut earliest = index;
        for used in uses {
            match ensure_stack(|| self.visit(used, search)) {
                Some(reached) => earliest = earliest.min(reached),
                None => {
                    self.instances[instance].reaches_variable |=
                        self.instances[used].reaches_variable;
                    search.open[index].uses_broken_code |=
                        !matches!(self.instances[used].stage, Stage::Built)
                }
            }
        }
        self.in_progress.pop();
        if earliest < index {
            return Some(earliest);
        }
        let component = search.open.split_off(index);
        let stage =
            if self.build_component(&component).is_ok() { Stage::Built } else { Stage::Broken };
        component.iter().for_each(|unit| self.instances[unit.instance].stage = stage.clone());
        None
    }

    /// Reports that compiling `instance` needs a constant value that itself depends on `instance`.
    fn report_cycle(&mut self, instance: InstanceId) {
        let start = self.in_progress.iter().position(|&open| open == instance);
        let cycle = start.map_or(&self.in_progress[..], |start| &self.in_progress[start..]);
        let named = cycle
            .iter()
            .map(|&link| &self.instances[link])
            .filter(|link| !matches!(link.item, Item::Anonymous(_)));
        let mut names: Vec<_> =
            named.take(SHOWN_LINKS + 1).map(|link| format!("`{}`", link.name())).collect();
        if let Some(rest) = names.get_mut(SHOWN_LINKS) {
            *rest = "..".to_owned();
        }
        let subject = &self.instances[instance];
        names.push(format!("`{}`", subject.name()));
        let error = Diagnostic::error(format!(
            "cycle: checking `{}` needs a value that depends on it",
            subject.name()
        ));
        let error =
            error.at(subject.span).with_note(format!("the cycle is {}", names.join(" -> ")));
        self.report(None, error);
    }

    fn build_component(&mut self, component: &[Unit<'a>]) -> Result<(), Reported> {
        if self.has_given_up || component.iter().any(|unit| unit.uses_broken_code) {
            return Err(Reported);
        }
        let ends_tasks = self.uses.tasks && !self.uses.music;
        let entry = component
            .iter()
            .map(|unit| unit.instance)
            .find(|&it| ends_tasks && Some(it) == self.entry);
        let ending = entry.map(|_| self.build_known(KnownFunction::EndTasks)).transpose()?;
        let reaches_variable = component.iter().any(|unit| self.reaches_variable(unit));
        component
            .iter()
            .for_each(|it| self.instances[it.instance].reaches_variable = reaches_variable);
        self.require_inert_drops(component)?;
        let plans = escape::analyze(self, component);
        for unit in component {
            self.declare(unit, ending.filter(|_| Some(unit.instance) == entry))
                .map_err(|error| self.error(Some(unit.instance), error.span, error.to_string()))?;
        }
        for (unit, plan) in component.iter().zip(&plans) {
            if let Err(error) = ensure_large_stack(|| lower::lower(self, unit, plan)) {
                return Err(self.error(Some(unit.instance), error.span, error.to_string()));
            }
        }
        component.iter().try_for_each(|unit| self.initialize(unit))
    }

    fn reaches_variable(&mut self, unit: &Unit<'a>) -> bool {
        let instance = &self.instances[unit.instance];
        let is_capability = matches!(instance.item, Item::Constant(it) if it.syntax.is_capability);
        match instance.constant_kind() {
            _ if instance.reaches_variable || is_capability => true,
            ConstantKind::Const => false,
            ConstantKind::Static(Mutability::Mutable) => true,
            ConstantKind::Static(_) => {
                self.contents(unit.resolved.body.exprs[unit.code.value].ty).has_cell
            }
        }
    }

    /// Runs `unit`, if it is an initialiser.
    fn initialize(&mut self, unit: &Unit<'a>) -> Result<(), Reported> {
        let instance = &self.instances[unit.instance];
        let Some(global) = instance.global.filter(|_| instance.extern_symbol().is_none()) else {
            return Ok(());
        };
        self.validate_constants()?;
        // A constant may take the address of code that calls C, without running it.
        let allowed =
            mem::replace(&mut self.evaluator.options_mut().allow_undefined_functions, true);
        let outcome = ensure_large_stack(|| self.evaluator.global(global).map(drop));
        self.evaluator.options_mut().allow_undefined_functions = allowed;
        for warning in self.evaluator.take_warnings() {
            self.report(Some(unit.instance), warning.to_diagnostic(self.sources));
        }
        outcome
            .map_err(|error| self.report(Some(unit.instance), error.to_diagnostic(self.sources)))?;
        self.validation.waiting.push((unit.instance, unit.resolved.body.exprs[unit.code.value].ty));
        self.validate_constants()
    }

    fn build_known(&mut self, known: KnownFunction) -> Result<Func, Reported> {
        let instance = self.instance(Item::Function(known.function(&self.defs)), &[], None);
        self.build(instance)?;
        self.instances[instance].func.ok_or(Reported)
    }

    /// Declares an instance's IR function, and an initialiser's global. A literal constant needs no
    /// function. If `ending` is given, this also builds the entry wrapper, which calls the instance
    /// and then `ending`.
    fn declare(
        &mut self,
        Unit { instance, resolved, code, .. }: &Unit<'a>,
        ending: Option<Func>,
    ) -> Result<(), BuildError> {
        let body = &resolved.body;
        let (instance, module) = (&mut self.instances[*instance], self.evaluator.module_mut());
        let (name, result) = (instance.name(), ir_type_of(body.exprs[code.value].ty));
        let params: Vec<Type> =
            code.params.iter().map(|&param| ir_type_of(body.locals[param].ty)).collect();
        let (signature, span) = (Signature::new(&params, result), instance.span);
        if let Some(name) = instance.host_name() {
            instance.func = Some(module.declare_host_function(&name, signature, span)?);
        } else if let Some(ending) = ending {
            let first_task = module.declare_function(&format!("{name}::{{task}}"), signature);
            instance.func = Some(first_task);
            self.entry_wrapper = Some(followed_by(module, &name, [first_task, ending], span)?);
        } else if instance.kind == InstanceKind::Initializer {
            let symbol = instance.extern_symbol();
            // Bytes cannot say that padding is uninitialised.
            let has_padding = !Paddings::default().of(module.types(), result).is_empty();
            let init = match lower::literal_bytes(module, body, code.value).filter(|_| !has_padding)
            {
                _ if symbol.is_some() => Init::Extern,
                Some(bytes) => Init::Bytes(bytes.into()),
                None => {
                    Init::Computed(*instance.func.insert(module.declare_function(&name, signature)))
                }
            };
            let is_mutable = instance.constant_kind() == ConstantKind::Static(Mutability::Mutable);
            let define = if is_mutable { GlobalDef::variable } else { GlobalDef::constant };
            let mut def = define(symbol.unwrap_or(&name), result, init, span);
            if let Some(Placement { section, symbol, align, is_used }) = instance.placement() {
                (def.section, def.symbol, def.align) = (section.clone(), symbol.clone(), *align);
                def.is_used = *is_used;
            }
            // Two declarations of one symbol have one address.
            let earlier = symbol.and_then(|symbol| {
                let is_same = |it: &GlobalDef| {
                    it.init == Init::Extern && it.name == symbol && it.ty == result
                };
                module.globals().iter().find_map(|(global, it)| is_same(it).then_some(global))
            });
            instance.global = Some(earlier.unwrap_or_else(|| module.add_global(def)));
        } else {
            instance.func = Some(module.declare_function(&name, signature));
        }
        if let (Some(func), Some(symbol)) = (instance.func, instance.function_symbol()) {
            module.set_symbol(func, symbol);
        }
        Ok(())
    }
}

/// Builds a function that calls `first_task`, then `ending`, and returns the result of
/// `first_task`.
fn followed_by(
    module: &mut Module,
    name: &str,
    [first_task, ending]: [Func; 2],
    span: Span,
) -> Result<Func, BuildError> {
    let func = module.declare_function(name, module.functions()[first_task].signature.clone());
    module.set_trusted(func);
    let mut builder = FunctionBuilder::new(module, func);
    builder.set_span(span);
    let args = builder.params().to_vec();
    let result = builder.call(first_task, &args);
    builder.call(ending, &[]);
    builder.ret(result);
    builder.finish().map(|()| func)
}

/// The instances that `code` calls, takes the address of or reads as globals, and its `return` and
/// `break` expressions.
fn uses_and_exits(resolved: &ResolvedBody<'_>, code: Code<'_>) -> (Vec<InstanceId>, Vec<ExprId>) {
    let (mut uses, mut exits) = (Vec::new(), Vec::new());
    resolved.body.walk(code.value, |id, kind| match *kind {
        ExprKind::Call(Callee::Instance(instance), _)
        | ExprKind::FunctionPointer(instance)
        | ExprKind::Convert(Conversion::Erase(Some(instance)), _)
        | ExprKind::Convert(Conversion::ToObject(Some(instance)), _)
        | ExprKind::Global(instance) => uses.push(instance),
        ExprKind::Return(_) | ExprKind::Break(..) => exits.push(id),
        _ => {}
    });
    (uses, exits)
}
