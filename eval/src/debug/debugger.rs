//! Implements the host functions that debug code calls, and decides where to pause.

use super::pause::{Pause, Reason};
use super::shadow::{Activation, ShadowStack};
use crate::evaluator::TrapHook;
use crate::evaluator::linker::{Builtins, Resolution};
use crate::{Evaluator, HostCall, HostError, HostFunction};
use levare_ir::{Callee, Frame, Func, Intrinsic, Module, Op, Span, Trap, TrapKind};
use rustc_hash::FxHashMap;
use std::any::Any;
use std::panic::{self, AssertUnwindSafe};

const STATEMENT: &str = "levare.debug.statement";

/// Where to pause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Breakpoint {
    /// At the first statement of each call of the function.
    Function(Func),
    /// On reaching a statement that starts in this span, which is typically a line.
    Source(Span),
}

/// How to continue from a pause. A breakpoint on the way always pauses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Resume {
    /// Until the end.
    Continue,
    /// Until the next statement, in any call of any task.
    Step,
    /// Until the next statement of this call, or of one of its callers.
    Next,
    /// Until the call at this index of the [stack](Pause::stack) is over.
    Finish(usize),
    /// End the evaluation with [`TrapKind::Cancelled`].
    Cancel,
}

type Handler = dyn FnMut(&mut Pause<'_>) -> Resume;

struct Debugger {
    handler: Box<Handler>,
    breakpoints: Vec<Breakpoint>,
    target: StepTarget,
    tasks: FxHashMap<u32, ShadowStack>,
    /// The task that made the latest `levare.debug.*` call.
    task: u32,
    calls: u64,
    /// The function with a breakpoint that has been entered since the last statement.
    entered: Option<Func>,
}

/// The next statement to pause at.
#[derive(Clone, Copy)]
enum StepTarget {
    None,
    Any,
    /// The next one in this task, in a call whose serial number is below `serial`.
    Before {
        task: u32,
        serial: u64,
    },
}

impl Evaluator {
    /// Attaches a debugger. `handler` is called at the first statement of debug code, at
    /// `breakpoints`, wherever it asks to pause next, and at a trap that ends an evaluation.
    ///
    /// This turns the optimiser off, so call it before any debug code is compiled. The debugger
    /// follows only the embedder's thread, and not callbacks from host functions. A handler that
    /// panics is removed.
    pub fn set_debugger(
        &mut self,
        breakpoints: Vec<Breakpoint>,
        handler: impl FnMut(&mut Pause<'_>) -> Resume + 'static,
    ) {
        self.options_mut().optimize = false;
        let (tasks, task, calls, entered) = Default::default();
        let handler = Box::new(handler);
        self.debugger = Some(Box::new(Debugger {
            handler,
            breakpoints,
            target: StepTarget::Any,
            tasks,
            task,
            calls,
            entered,
        }));
    }

    /// Detaches the debugger.
    pub fn remove_debugger(&mut self) {
        self.debugger = None;
    }
}

impl TrapHook for Debugger {
    fn on_trap(&mut self, evaluator: &mut Evaluator, trap: &Trap) {
        if trap.kind == TrapKind::Cancelled {
            return;
        }
        // A trap that passed through a `try` was raised again, after the calls inside were unwound.
        let catches =
            |(_, frame): &(_, &Frame)| trap.kind.is_catchable() && tries(&evaluator.module, frame);
        let intact = with_depths(trap).filter(catches).last().map_or(usize::MAX, |it| it.0);
        evaluator.backend.toggle_ended_frames();
        let pause = || self.pause(evaluator, Reason::Trap(trap.kind.clone()), trap, intact);
        let outcome = panic::catch_unwind(AssertUnwindSafe(pause));
        evaluator.backend.toggle_ended_frames();
        outcome.unwrap_or_else(|payload| panic::resume_unwind(payload));
    }
}

/// Every statement of the module's debug code, with its function.
pub fn statements(module: &Module) -> impl Iterator<Item = (Func, Span)> {
    let reports = |op| {
        matches!(op, Op::Call(Callee::Direct(callee))
            if module.functions().get(callee).is_some_and(|callee| callee.name == STATEMENT))
    };
    module.functions().iter().flat_map(move |(func, function)| {
        let blocks = function.body.iter().flat_map(|body| body.blocks.values());
        let insts = blocks.flat_map(|block| &block.insts).filter(move |inst| reports(inst.op));
        insts.map(move |inst| (func, inst.span))
    })
}

/// The host functions `levare.debug.*`. They do nothing unless a debugger is set.
pub(crate) struct Reports;

impl Builtins for Reports {
    fn resolve(&self, module: &Module, func: Func) -> Resolution {
        Some(Ok(resolve(&module.functions()[func].name)?.0))
    }
}

fn resolve(name: &str) -> Option<HostFunction> {
    let report: fn(&mut Debugger, &mut HostCall<'_>, &Trap) -> Result<(), HostError> = match name {
        "levare.debug.enter" => Debugger::enter,
        "levare.debug.local" => Debugger::declare,
        STATEMENT => Debugger::reach_statement,
        _ => return None,
    };
    Some(HostFunction::generic(move |call| {
        let (task, evaluator) = (call.get::<u32>(0)?, call.evaluator());
        let is_outermost = evaluator.backend.depth() == 1;
        let Some(hook) = evaluator.debugger.take_if(|_| is_outermost) else {
            return Ok(());
        };
        let mut debugger: Box<Debugger> =
            (hook as Box<dyn Any>).downcast().expect("only `set_debugger` sets the hook");
        debugger.task = task;
        let here = call.here();
        let outcome = report(&mut debugger, call, &here);
        call.evaluator().debugger = Some(debugger);
        outcome
    }))
}

impl Debugger {
    fn enter(&mut self, _: &mut HostCall<'_>, here: &Trap) -> Result<(), HostError> {
        if let Some((depth, frame)) = with_depths(here).next() {
            self.calls += 1;
            if self.breakpoints.contains(&Breakpoint::Function(frame.func)) {
                self.entered = Some(frame.func);
            }
            self.tasks.entry(self.task).or_default().enter(frame.func, depth, self.calls);
        }
        Ok(())
    }

    fn declare(&mut self, call: &mut HostCall<'_>, here: &Trap) -> Result<(), HostError> {
        let (index, name, place) = (call.get::<u32>(1)?, call.get::<&str>(2)?, call.pointee(3)?);
        if let Some(activation) = self.running(here) {
            activation.locals.truncate(index as usize);
            activation.locals.push((name.to_owned(), place));
        }
        Ok(())
    }

    fn reach_statement(&mut self, call: &mut HostCall<'_>, here: &Trap) -> Result<(), HostError> {
        let Some(activation) = self.running(here) else { return Ok(()) };
        activation.locals.truncate(call.get::<u32>(1)? as usize);
        let (frame, own_serial) = (here.stack[0], activation.serial);
        let previous = activation.statement.replace(frame.span);
        let entered = self.entered.take();
        let hit = self.breakpoints.iter().find(|it| it.is_hit(frame.span, previous, entered));
        let reason = match (hit, self.target) {
            (Some(&breakpoint), _) => Reason::Breakpoint(breakpoint),
            (_, StepTarget::Any) => Reason::Step,
            (_, StepTarget::Before { task, serial })
                if task == self.task && own_serial < serial =>
            {
                Reason::Step
            }
            _ => return Ok(()),
        };
        match self.pause(call.evaluator(), reason, here, usize::MAX) {
            Resume::Cancel => Err(TrapKind::Cancelled.into()),
            _ => Ok(()),
        }
    }

    fn running(&mut self, here: &Trap) -> Option<&mut Activation> {
        let (depth, frame) = with_depths(here).next()?;
        self.tasks.get_mut(&self.task)?.resume(frame.func, depth)
    }

    /// Calls the handler. Frames deeper than `intact` have been unwound, so their variables are not
    /// shown.
    fn pause(
        &mut self,
        evaluator: &mut Evaluator,
        reason: Reason,
        here: &Trap,
        intact: usize,
    ) -> Resume {
        let (task, shadow) = (self.task, self.tasks.get(&self.task));
        let find = |(depth, frame): (usize, &Frame)| {
            shadow?.find(frame.func, depth).filter(|_| depth <= intact)
        };
        let activations: Vec<_> = with_depths(here).map(find).collect();
        let mut pause =
            Pause::new(evaluator, reason, here, task, &activations, &mut self.breakpoints);
        let resume = (self.handler)(&mut pause);
        let serial = |index| activations.get(index..)?.iter().flatten().map(|it| it.serial).next();
        let before = |serial| StepTarget::Before { task, serial };
        self.target = match resume {
            Resume::Step => Some(StepTarget::Any),
            Resume::Next => serial(0).map(|serial| before(serial + 1)),
            Resume::Finish(index) => serial(index).map(before),
            Resume::Continue | Resume::Cancel => None,
        }
        .unwrap_or(StepTarget::None);
        resume
    }
}

impl Breakpoint {
    /// `previous` is the statement before this one in the same call.
    fn is_hit(self, span: Span, previous: Option<Span>, entered: Option<Func>) -> bool {
        match self {
            Self::Function(own) => entered == Some(own),
            Self::Source(own) => {
                let holds =
                    |it: Span| it.file == own.file && (own.start..own.end).contains(&it.start);
                // A later statement on the same line does not hit again, but a loop's back edge
                // within the line does.
                holds(span) && !previous.is_some_and(|it| holds(it) && it.start < span.start)
            }
        }
    }
}

/// Whether the instruction of `frame` is a `try`.
fn tries(module: &Module, frame: &Frame) -> bool {
    let body = module.functions().get(frame.func).and_then(|function| function.body.as_ref());
    let mut insts =
        body.iter().flat_map(|body| body.blocks.values()).flat_map(|block| &block.insts);
    insts.any(|inst| inst.span == frame.span && inst.op == Op::Intrinsic(Intrinsic::Try))
}

/// The frames of `trap`, innermost first, each with its call depth.
fn with_depths(trap: &Trap) -> impl Iterator<Item = (usize, &Frame)> {
    (1..=trap.stack.len() + trap.omitted).rev().zip(&trap.stack)
}
