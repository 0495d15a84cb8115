//! Why an evaluation gave no value.

use super::hot_spots::{HotSpot, HotSpots};
use crate::{InvalidValue, Sources};
use levare_ir::{Block, Frame, Func, Global, Item, Module, Span, Trap, TrapKind, VerifyError};
use std::sync::Arc;

/// Why an evaluation gave no value. [`to_diagnostic`](Self::to_diagnostic) adds the source location
/// and the call stack.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A reachable function or global is invalid IR, or is not defined.
    #[error("{}", .0.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n"))]
    Invalid(Vec<VerifyError>),
    /// The arguments do not suit the function.
    #[error("cannot call `{function}`: {message}")]
    #[non_exhaustive]
    Arguments {
        /// The name of the function.
        function: String,
        /// What is wrong with them.
        message: String,
    },
    /// The host has not implemented a reachable host function, or has not supplied a declared one.
    #[error("cannot link `{function}`: {message}")]
    #[non_exhaustive]
    Link {
        /// The name of the function.
        function: String,
        /// What is wrong.
        message: String,
        /// Its declaration, or else a reference to it.
        span: Option<Span>,
    },
    /// A global's initialiser depends on the global itself. Each link is referenced by the one
    /// before it. The last link is the global, which references the first.
    #[error("the value of `{}` depends on itself", .0.last().map_or("", |link| &link.name))]
    Cycle(Arc<[Dependency]>),
    /// The code trapped, or could not start.
    #[error("{}", .0.kind)]
    Trap(Arc<Failure>),
    /// A result cannot be read in the requested form.
    #[error(transparent)]
    Value(#[from] InvalidValue),
    /// There is nothing to [resume](crate::Evaluator::resume).
    #[error("no evaluation is waiting for more steps")]
    NotSuspended,
}

/// A link in a cycle of functions and globals.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Dependency {
    /// What is needed.
    pub item: Item,
    /// Its name.
    pub name: String,
    /// Where the previous link references it.
    pub span: Span,
}

/// A trap, and what was being evaluated.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Failure {
    /// The reason.
    pub kind: TrapKind,
    /// The calls in progress, innermost first.
    pub stack: Vec<Call>,
    /// How many outer calls `stack` leaves out.
    pub omitted: usize,
    /// If every task was blocked, as in a deadlock: the call stacks of some of the other tasks.
    /// `stack` is then the first task's.
    pub waiting: Vec<Vec<Call>>,
    /// How many waiting tasks are left out.
    pub omitted_tasks: usize,
    /// The global that was being initialised, if any.
    pub global: Option<Global>,
    /// That global's name and source.
    pub(super) subject: Option<(String, Span)>,
    pub(super) hot_spots: HotSpots,
}

/// A call that was in progress.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Call {
    /// The function called.
    pub func: Func,
    /// Its name.
    pub name: String,
    /// The instruction of that function that was running.
    pub span: Span,
}

impl Failure {
    pub(super) fn new(module: &Module, trap: Trap, global: Option<Global>) -> Self {
        let calls =
            |frames: &Vec<Frame>| frames.iter().map(|frame| Call::new(module, frame)).collect();
        let subject =
            global.map(|global| &module.globals()[global]).map(|def| (def.name.clone(), def.span));
        let (stack, waiting) = (calls(&trap.stack), trap.waiting.iter().map(calls).collect());
        let (Trap { kind, omitted, omitted_tasks, .. }, hot_spots) = (trap, HotSpots::default());
        Self { kind, stack, omitted, waiting, omitted_tasks, global, subject, hot_spots }
    }

    /// If the step budget ran out, the loop or function that took most of it. Code in the libraries
    /// of `sources` counts towards its caller.
    pub fn hot_spot(&self, sources: &Sources) -> Option<HotSpot> {
        self.hot_spots.hottest(sources)
    }

    /// Converts it back to a trap, to be raised in another evaluator of the same module.
    pub(crate) fn to_trap(&self) -> Trap {
        let frames = |calls: &Vec<Call>| {
            Vec::from_iter(calls.iter().map(|&Call { func, span, .. }| Frame { func, span }))
        };
        let mut trap =
            Trap::new(self.kind.clone(), frames(&self.stack), self.stack.len() + self.omitted);
        (trap.waiting, trap.omitted_tasks) =
            (self.waiting.iter().map(frames).collect(), self.omitted_tasks);
        trap
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::Trap(Arc::new(failure))
    }
}

impl Call {
    pub(crate) fn new(module: &Module, &Frame { func, span }: &Frame) -> Self {
        Self { func, name: module.name_of(Item::Func(func)), span }
    }
}

impl Error {
    /// The reason, if this is a trap.
    pub fn trap_kind(&self) -> Option<&TrapKind> {
        match self {
            Self::Trap(failure) => Some(&failure.kind),
            _ => None,
        }
    }

    pub(crate) fn trap(module: &Module, trap: Trap, global: Option<Global>) -> Self {
        Failure::new(module, trap, global).into()
    }

    /// Locates an error that has no span of its own at the reference `span`.
    pub(super) fn or_at(mut self, span: Option<Span>) -> Self {
        match &mut self {
            Self::Invalid(errors) => {
                errors.iter_mut().for_each(|error| error.span = error.span.or(span))
            }
            Self::Link { span: own, .. } => *own = own.or(span),
            _ => {}
        }
        self
    }
}

/// A span in the entry block of `func`, if it has a body. For a host function, its declaration.
pub(crate) fn entry_span(module: &Module, func: Func) -> Option<Span> {
    Some(module.functions()[func].body.as_ref()?.blocks[Block::ENTRY].exit_span)
}
