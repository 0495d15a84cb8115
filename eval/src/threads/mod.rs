//! OS threads for the guest. Each has its own evaluator and its own memory.
//!
//! The guest uses threads through the host functions in `calls`. A value crosses between threads as
//! a deep copy (`message`), sent through one of the `channels`. `shared` is the state that all
//! threads have in common, `context` is one thread's own state, and `worker` starts and runs each
//! thread but the embedder's, which is called the first thread.

mod calls;
mod channels;
mod context;
mod message;
mod shared;
mod worker;

pub(crate) use calls::Calls;

use crate::Evaluator;
use crate::evaluator::ThreadHook;
use context::ThreadContext;
use std::fmt;
use std::sync::Arc;

type Setup = dyn Fn(&mut Evaluator) + Send + Sync;

/// The settings with which an evaluator [allows threads](Evaluator::set_threads).
///
/// ```
/// # use levare::{Evaluator, Threads, ir::{Module, Target}};
/// let mut evaluator = Evaluator::new(Module::new(Target::host()?));
/// let threads = Threads::default().limit(8).setup(|worker| worker.register("answer", || 42_u8));
/// evaluator.set_threads(Some(threads));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Threads {
    limit: usize,
    cores: Option<usize>,
    setup: Option<Arc<Setup>>,
}

impl Default for Threads {
    /// At most [`DEFAULT_LIMIT`](Self::DEFAULT_LIMIT) threads, on as many cores as the process may use.
    fn default() -> Self {
        Self { limit: Self::DEFAULT_LIMIT, cores: None, setup: None }
    }
}

impl Threads {
    /// How many threads may run at once, unless another [limit](Self::limit) is set.
    pub const DEFAULT_LIMIT: usize = 256;

    /// Sets how many threads may run at once, besides the embedder's.
    #[must_use]
    pub fn limit(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    /// Sets the number of cores that the guest is told it has.
    #[must_use]
    pub fn cores(self, cores: usize) -> Self {
        Self { cores: Some(cores), ..self }
    }

    /// Sets a function that is called on each new thread's evaluator, which starts with no host
    /// functions.
    #[must_use]
    pub fn setup(self, setup: impl Fn(&mut Evaluator) + Send + Sync + 'static) -> Self {
        Self { setup: Some(Arc::new(setup)), ..self }
    }
}

impl fmt::Debug for Threads {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { limit, cores, .. } = self;
        f.debug_struct("Threads")
            .field("limit", limit)
            .field("cores", cores)
            .finish_non_exhaustive()
    }
}

impl Evaluator {
    /// Lets later evaluations start threads or, with `None`, forbids it again.
    ///
    /// The threads of an evaluation share its budgets and its host, and end with it.
    pub fn set_threads(&mut self, threads: Option<Threads>) {
        self.first_thread = threads.map(|config| {
            Box::new(move || ThreadContext::first(config.clone()) as Box<dyn ThreadHook>) as _
        });
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct ThreadId(u64);

impl ThreadId {
    /// The embedder's own thread.
    const FIRST: Self = Self(0);
}

/// Never zero: to the guest, zero means a channel that is not shared with another thread.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct ChannelId(u64);
