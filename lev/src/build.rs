//! Takes a routine and everything that it uses from source to IR, and runs the initialisers.
//!
//! Routines are checked as a depth-first search finds them, and lowered one strongly connected
//! component at a time, callees first. A type that needs a value starts a search of its own.

use std::rc::Rc;

use levare_ir::{
    BuildError, Func, FunctionBuilder, GlobalDef, Init, Module, Signature, Span, Type,
};

use super::Reported;
use super::check::check_instance;
use super::compiler::Compiler;
use super::hir::{Callee, Code, Conversion, ExprId, ExprKind, RoutineId};
use super::layout::ir_type_of;
use super::limits::{with_ample_stack, with_stack};
use super::link::{Linked, link};
use super::prelude::KnownFunction;
use super::routine::{Item, RoutineKind, Stage};
use super::syntax::ast::{self, ConstantKind, Mutability};
use super::ty::Ty;
use super::{escape, lower};
use levare_eval::{Diagnostic, Value, View};

/// How many links of a cycle an error shows.
const SHOWN_LINKS: usize = 32;

/// A checked routine, on its way to the module.
pub(super) struct Unit<'a> {
    pub routine: RoutineId,
    pub linked: Rc<Linked<'a>>,
    pub code: Code<'a>,
    /// Its `return`s and `break`s.
    pub exits: Vec<ExprId>,
    uses_broken_code: bool,
}

/// The state of Tarjan's search.
struct Search<'a> {
    /// The visited routines whose component is not complete.
    open: Vec<Unit<'a>>,
}

impl<'a> Compiler<'a> {
    /// Puts `routine` into the module, and runs it if it is an initialiser.
    pub fn build(&mut self, routine: RoutineId) -> Result<(), Reported> {
        self.visit(routine, &mut Search { open: Vec::new() });
        if matches!(self.routines[routine].stage, Stage::Built) { Ok(()) } else { Err(Reported) }
    }

    /// The value that an initialiser computes.
    pub fn evaluate(&mut self, routine: RoutineId) -> Result<Value<'_>, Reported> {
        self.build(routine)?;
        let global = self.routines[routine].global.expect("an initialiser has a global");
        self.evaluator.global(global).map_err(|_| Reported)
    }

    pub fn evaluate_integer(&mut self, routine: RoutineId) -> Result<i128, Reported> {
        match self.evaluate(routine)?.read() {
            Ok(View::Int(value)) => Ok(value),
            Ok(View::Bool(value)) => Ok(value.into()),
            Ok(View::Char(value)) => Ok(u32::from(value).into()),
            _ => Err(self.error(
                None,
                self.routines[routine].span,
                "a const argument must be an integer, a `bool` or a `char`",
            )),
        }
    }

    /// What an `impl Trait` in the result of `instance` stands for.
    pub fn hidden_type(
        &mut self,
        instance: RoutineId,
        id: ast::TypeId<'a>,
    ) -> Result<Ty<'a>, Reported> {
        match self.routines[instance].stage {
            Stage::Unchecked => self.check(instance),
            Stage::Checking if !self.hidden_types.contains_key(&(instance, id)) => {
                self.report_cycle(instance)
            }
            _ => {}
        }
        self.hidden_types.get(&(instance, id)).copied().ok_or(Reported)
    }

    fn check(&mut self, routine: RoutineId) {
        self.routines[routine].stage = Stage::Broken;
        if self.admit(routine).is_err() {
            return;
        }
        self.routines[routine].stage = Stage::Checking;
        self.in_progress.push(routine);
        let checked =
            with_stack(|| check_instance(self, routine).and_then(|typed| link(self, typed)));
        self.in_progress.pop();
        self.routines[routine].stage = Stage::Broken;
        if let Ok((linked, routines)) = checked {
            let linked = Rc::new(linked);
            for (routine, code) in routines {
                self.routines[routine].stage = Stage::Checked(linked.clone(), code);
            }
        }
    }

    /// Gives the earliest open routine that `routine` can reach, if there is one.
    fn visit(&mut self, routine: RoutineId, search: &mut Search<'a>) -> Option<usize> {
        if matches!(self.routines[routine].stage, Stage::Unchecked) {
            self.check(routine);
        }
        let (linked, code) = match self.routines[routine].stage.clone() {
            Stage::Checked(linked, code) => (linked, code),
            Stage::Visiting(index)
                if search.open.get(index).is_some_and(|unit| unit.routine == routine) =>
            {
                return Some(index);
            }
            // It belongs to an outer search, which is waiting for this one.
            Stage::Visiting(_) | Stage::Checking => {
                self.report_cycle(routine);
                return None;
            }
            Stage::Unchecked | Stage::Built | Stage::Broken => return None,
        };
        let (index, (uses, exits)) = (search.open.len(), uses_and_exits(&linked, code));
        self.routines[routine].stage = Stage::Visiting(index);
        search.open.push(Unit { routine, linked, code, exits, uses_broken_code: false });
        self.in_progress.push(routine);
        let mut earliest = index;
        for used in uses {
            match with_stack(|| self.visit(used, search)) {
                Some(reached) => earliest = earliest.min(reached),
                None => {
                    search.open[index].uses_broken_code |=
                        !matches!(self.routines[used].stage, Stage::Built)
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
        component.iter().for_each(|unit| self.routines[unit.routine].stage = stage.clone());
        None
    }

    /// Reports that finishing with `routine` needs a value that needs `routine`.
    fn report_cycle(&mut self, routine: RoutineId) {
        let start = self.in_progress.iter().position(|&open| open == routine);
        let cycle = start.map_or(&self.in_progress[..], |start| &self.in_progress[start..]);
        let named = cycle
            .iter()
            .map(|&link| &self.routines[link])
            .filter(|link| !matches!(link.item, Item::Anonymous(_)));
        let mut names: Vec<_> =
            named.take(SHOWN_LINKS + 1).map(|link| format!("`{}`", link.name())).collect();
        if let Some(rest) = names.get_mut(SHOWN_LINKS) {
            *rest = "..".to_owned();
        }
        let subject = &self.routines[routine];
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
            .map(|unit| unit.routine)
            .find(|&it| ends_tasks && Some(it) == self.entry);
        let ending = entry.map(|_| self.build_known(KnownFunction::EndTasks)).transpose()?;
        let plans = escape::analyze(self, component);
        for unit in component {
            self.declare(unit, ending.filter(|_| Some(unit.routine) == entry))
                .map_err(|error| self.error(Some(unit.routine), error.span, error.to_string()))?;
        }
        for (unit, plan) in component.iter().zip(&plans) {
            if let Err(error) = with_ample_stack(|| lower::lower(self, unit, plan)) {
                return Err(self.error(Some(unit.routine), error.span, error.to_string()));
            }
        }
        for unit in component {
            let Some(global) = self.routines[unit.routine].global else { continue };
            if let Err(error) = with_ample_stack(|| self.evaluator.global(global).map(drop)) {
                let diagnostic = error.to_diagnostic(self.sources);
                return Err(self.report(Some(unit.routine), diagnostic));
            }
        }
        Ok(())
    }

    fn build_known(&mut self, known: KnownFunction) -> Result<Func, Reported> {
        let routine = self.instance(Item::Function(known.function(&self.defs)), &[], None);
        self.build(routine)?;
        self.routines[routine].func.ok_or(Reported)
    }

    /// Declares the function of a routine, and its global. A literal constant needs no function.
    /// With an `ending`, it also gets a wrapper that calls that afterwards.
    fn declare(
        &mut self,
        Unit { routine, linked, code, .. }: &Unit<'a>,
        ending: Option<Func>,
    ) -> Result<(), BuildError> {
        let body = &linked.body;
        let (routine, module) = (&mut self.routines[*routine], self.evaluator.module_mut());
        let (name, result) = (routine.name(), ir_type_of(body.exprs[code.value].ty));
        let params: Vec<Type> =
            code.params.iter().map(|&param| ir_type_of(body.locals[param].ty)).collect();
        let (signature, span) = (Signature::new(&params, result), routine.span);
        if let Some(name) = routine.host_name() {
            routine.func = Some(module.declare_host_function(&name, signature, span)?);
        } else if let Some(ending) = ending {
            let first_task = module.declare_function(&format!("{name}::{{task}}"), signature);
            routine.func = Some(first_task);
            self.entry_wrapper = Some(followed_by(module, &name, [first_task, ending], span)?);
        } else if routine.kind == RoutineKind::Initializer {
            let init = match lower::literal_bytes(module, body, code.value) {
                Some(bytes) => Init::Bytes(bytes.into()),
                None => {
                    Init::Computed(*routine.func.insert(module.declare_function(&name, signature)))
                }
            };
            let is_mutable = routine.constant_kind() == ConstantKind::Static(Mutability::Mutable);
            let define = if is_mutable { GlobalDef::variable } else { GlobalDef::constant };
            routine.global = Some(module.add_global(define(&name, result, init, span)));
        } else {
            routine.func = Some(module.declare_function(&name, signature));
        }
        Ok(())
    }
}

/// A function that gives what `first_task` does, after calling `ending` too.
fn followed_by(
    module: &mut Module,
    name: &str,
    [first_task, ending]: [Func; 2],
    span: Span,
) -> Result<Func, BuildError> {
    let func = module.declare_function(name, module.functions()[first_task].signature.clone());
    let mut builder = FunctionBuilder::new(module, func);
    builder.set_span(span);
    let args = builder.params().to_vec();
    let result = builder.call(first_task, &args);
    builder.call(ending, &[]);
    builder.ret(result);
    builder.finish().map(|()| func)
}

/// The routines that `code` calls, points to or reads the value of; and its `return`s and `break`s.
fn uses_and_exits(linked: &Linked<'_>, code: Code<'_>) -> (Vec<RoutineId>, Vec<ExprId>) {
    let (mut uses, mut exits) = (Vec::new(), Vec::new());
    linked.body.walk(code.value, |id, kind| match *kind {
        ExprKind::Call(Callee::Routine(routine), _)
        | ExprKind::FunctionPointer(routine)
        | ExprKind::Convert(Conversion::Erase(Some(routine)), _)
        | ExprKind::Global(routine) => uses.push(routine),
        ExprKind::Return(_) | ExprKind::Break(..) => exits.push(id),
        _ => {}
    });
    (uses, exits)
}
