//! Records diagnostics with their instantiation backtraces, and stops compilation at the limits.

use levare_ir::Span;
use rustc_hash::FxHashSet;

use super::Reported;
use super::compiler::Compiler;
use super::hir::InstanceId;
use super::instance::{Instance, Request, Stage};
use super::limits::{MAX_ERRORS, MAX_RECURSIVE_INSTANCES, MAX_TYPE_WEIGHT, Work};
use levare_eval::Diagnostic;

/// How many steps of a chain of instantiations an error shows.
const SHOWN_INSTANCES: usize = 4;

#[derive(Default)]
pub(super) struct Reports {
    pub diagnostics: Vec<Diagnostic>,
    /// Every instance of a generic item finds the same errors, so this removes duplicates.
    seen: FxHashSet<(String, Option<Span>)>,
    repeats: usize,
    errors: usize,
}

impl<'a> Compiler<'a> {
    /// Records a diagnostic about `instance`, with its instantiation backtrace. An error inside the
    /// prelude is reported at the program's code that led to it.
    pub fn report(&mut self, instance: Option<InstanceId>, diagnostic: Diagnostic) -> Reported {
        // Once the budget is spent, inference is incomplete and its errors may be spurious. Report
        // the budget instead.
        match self.types.budget.is_spent() {
            true => self.out_of_budget(instance, diagnostic.span.unwrap_or_default()),
            false => self.record(instance, diagnostic),
        }
    }

    fn record(&mut self, instance: Option<InstanceId>, mut diagnostic: Diagnostic) -> Reported {
        let warnings = self.reports.diagnostics.len() - self.reports.errors;
        if self.has_given_up || !diagnostic.is_error() && warnings > MAX_ERRORS {
            return Reported;
        }
        let (mut shown, mut chain) = (0, self.instantiation_chain(instance).peekable());
        while let Some((required, Request { span, .. })) = chain.next() {
            let verb = if required.args.is_empty() { "needed" } else { "instantiated" };
            // However long the way through a dependency is, show where the program takes it.
            let is_entry = chain.peek().is_none()
                && diagnostic.span.is_some_and(|it| self.contexts.is_dependency(it));
            if self.sources.is_library(span) {
                continue;
            } else if diagnostic.span.is_some_and(|span| self.sources.is_library(span)) {
                diagnostic.span = Some(span);
                diagnostic.notes.push(format!("required by `{}` of the prelude", required.name()));
            } else if shown >= SHOWN_INSTANCES && !is_entry {
                continue;
            } else if diagnostic.labels.iter().all(|label| label.span != span) {
                diagnostic =
                    diagnostic.with_label(span, format!("`{}` is {verb} here", required.name()));
                shown += 1;
            }
        }
        drop(chain);
        if !diagnostic.is_error()
            && diagnostic.span.is_some_and(|it| self.contexts.is_dependency(it))
        {
            return Reported;
        }
        let reports = &mut self.reports;
        if reports.seen.insert((diagnostic.message.clone(), diagnostic.span)) {
            reports.errors += usize::from(diagnostic.is_error());
            reports.diagnostics.push(diagnostic);
            self.has_given_up = reports.errors > MAX_ERRORS;
        } else {
            reports.repeats += 1;
        }
        Reported
    }

    pub fn error(
        &mut self,
        instance: Option<InstanceId>,
        span: Span,
        message: impl Into<String>,
    ) -> Reported {
        self.report(instance, Diagnostic::error(message).at(span))
    }

    /// Takes the errors so far, and lets compiling start afresh. What they broke is checked again if it
    /// is needed again, and so reports them again.
    pub fn take_errors(&mut self) -> Vec<Diagnostic> {
        self.types.budget.refill(self.options.max_nodes);
        let reports = &mut self.reports;
        let errors = Vec::from_iter(reports.diagnostics.extract_if(.., |it| it.is_error()));
        if !errors.is_empty() {
            errors
                .iter()
                .for_each(|error| _ = reports.seen.remove(&(error.message.clone(), error.span)));
            (reports.errors, reports.repeats, self.has_given_up) = (0, 0, false);
            for instance in self.instances.values_mut().filter(|it| !it.is_nested) {
                if let Stage::Broken = instance.stage {
                    instance.stage = Stage::Unchecked;
                }
            }
        }
        errors
    }

    /// Whether an error is worth a search of all names for a suggestion.
    pub fn wants_suggestions(&self) -> bool {
        !self.has_given_up && self.reports.repeats < MAX_ERRORS
    }

    /// Reports a limit that has been reached, as the last diagnostic of all.
    pub fn give_up(&mut self, instance: Option<InstanceId>, error: Diagnostic) -> Reported {
        self.report(instance, error);
        self.has_given_up = true;
        Reported
    }

    /// Fails if a limit has been reached. A spent budget is reported at `span`.
    #[inline]
    pub fn proceed(&mut self, instance: Option<InstanceId>, span: Span) -> Result<(), Reported> {
        match self.has_given_up || self.types.budget.is_spent() {
            true => Err(self.out_of_budget(instance, span)),
            false => Ok(()),
        }
    }

    #[cold]
    fn out_of_budget(&mut self, instance: Option<InstanceId>, span: Span) -> Reported {
        if self.has_given_up {
            return Reported;
        }
        let limit = self.options.max_nodes;
        let error = Diagnostic::error(format!(
            "the program is too large to check: the limit is {limit} nodes"
        ));
        let note =
            "generics, aliases, default arguments and imports count each time that they are used";
        self.record(instance, error.at(span).with_note(note));
        self.has_given_up = true;
        Reported
    }

    /// Charges the budget for an instance that is about to be checked, and rejects runaway
    /// polymorphic recursion.
    pub fn admit(&mut self, id: InstanceId) -> Result<(), Reported> {
        let instance = &self.instances[id];
        let Some(request) = instance.request.filter(|_| !instance.args.is_empty()) else {
            return self.proceed(Some(id), instance.span);
        };
        // Look only at the recent part of the chain. The budget stops a recursion with a longer
        // cycle.
        let recent = self.instantiation_chain(Some(id)).take(MAX_RECURSIVE_INSTANCES * 32);
        let repeats = recent.filter(|(earlier, _)| earlier.item == instance.item).count();
        let note = if repeats > MAX_RECURSIVE_INSTANCES {
            format!("at most {MAX_RECURSIVE_INSTANCES} of its instances may each need the next")
        } else if instance.args.iter().any(|arg| arg.weight > MAX_TYPE_WEIGHT) {
            format!("a type may have {MAX_TYPE_WEIGHT} names when it is written out in full")
        } else {
            self.types.budget.spend(Work::Instance, 1);
            return self.proceed(Some(request.by), request.span);
        };
        let message = format!("reached the limit while instantiating `{}`", instance.name());
        Err(self
            .give_up(Some(request.by), Diagnostic::error(message).at(request.span).with_note(note)))
    }

    /// The instantiation backtrace: `instance`, the instance that requested it, and so on. It stops
    /// at the first that is neither generic nor in the prelude or a dependency.
    fn instantiation_chain(
        &self,
        instance: Option<InstanceId>,
    ) -> impl Iterator<Item = (&Instance<'a>, Request)> {
        let link = |instance: InstanceId| {
            let instance = &self.instances[instance];
            Some((instance, instance.request.filter(|_| instance.is_on_demand())?))
        };
        std::iter::successors(instance.and_then(link), move |(_, request)| link(request.by))
    }
}
