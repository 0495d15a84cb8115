//! What `crate::threads` needs from an evaluator: a copy for each worker, access to its globals,
//! and shared budgets.

use super::drive::Job;
use super::statuses::Status;
use super::{Builtins, Error, Evaluator, Options, ThreadHook};
use crate::{Bytecode, Place};
use levare_ir::sanitizer::Checks;
use levare_ir::{Func, Global, Item, Module, Stream, TrapKind};

/// Everything needed to build another evaluator of the same program. It is `Send`.
pub(crate) struct Template {
    module: Module,
    bytecode: Option<Bytecode>,
    options: Options,
    builtins: Vec<&'static dyn Builtins>,
    checks: Checks,
}

impl Template {
    pub(crate) fn build(self) -> Evaluator {
        let Self { module, bytecode, options, builtins, checks } = self;
        let mut evaluator = Evaluator::assemble(module, bytecode, options, builtins);
        evaluator.inherited_checks = checks;
        evaluator.begin();
        // The thread's argument arrives before it runs, and must keep its provenance. No global has
        // been placed, so this cannot fail.
        _ = evaluator.set_checks(checks);
        evaluator
    }
}

impl Evaluator {
    pub(crate) fn template(&self) -> Template {
        let mut options = Options { engine: self.engine, ..self.options };
        options.limits.steps = Some(self.budget.limit).filter(|&limit| limit != u64::MAX);
        let (module, bytecode) = (self.module.clone(), self.bytecode.clone());
        Template {
            module,
            bytecode,
            options,
            builtins: self.linker.builtins.clone(),
            checks: self.backend.sanitizer().checks(),
        }
    }

    /// Calls `entry`, which is ready, with a pointer to `argument`.
    pub(crate) fn run_as_thread(
        &mut self,
        thread: Box<dyn ThreadHook>,
        entry: Func,
        argument: Place,
        tick: u64,
    ) -> Result<(), Error> {
        let result = self.reserve_result(entry)?;
        self.choose_checks(entry, false)?;
        self.renew_budget();
        self.thread = Some(thread);
        self.sync_threads().map_err(|trap| Error::trap(&self.module, trap, None))?;
        self.backend.start(&self.module, entry, &[argument.address()], result.into(), tick);
        self.run_to_end(Job { result, global: None })
    }

    /// A number that changes whenever [`ready_globals`](Self::ready_globals) may have.
    pub(crate) fn changes(&self) -> u64 {
        self.statuses.version()
    }

    /// The address and id of each initialised global.
    pub(crate) fn ready_globals(&self) -> impl Iterator<Item = (u64, Global)> {
        self.module.globals().keys().filter_map(|global| Some((self.address_of(global)?.0, global)))
    }

    /// The place of a global, which is initialised if need be.
    pub(crate) fn locate(&mut self, global: Global) -> Result<Place, Error> {
        self.make_ready(Item::Global(global)).and_then(|()| self.place(global))
    }

    /// Marks `global` as initialised without running its initialiser. The caller must write the
    /// value to the returned place.
    pub(crate) fn adopt(&mut self, global: Global) -> Result<Place, Error> {
        let place = self.place(global)?;
        let installed = self.install_objects(global);
        installed.map_err(|kind| Error::trap(&self.module, kind.into(), Some(global)))?;
        self.statuses.set(Item::Global(global), Status::Ready(Some(place.into())));
        Ok(place)
    }

    /// Counts steps that other threads have taken.
    pub(crate) fn charge_for_others(&mut self, steps: u64) -> Result<(), TrapKind> {
        let before = self.backend.steps();
        let outcome = self.charge(steps);
        self.sampler.skip(self.backend.steps() - before);
        outcome
    }

    /// Lowers this engine's memory limit by the `bytes` that other threads use.
    pub(crate) fn leave_memory(&mut self, bytes: u64) {
        let mut options = self.options;
        options.limits.memory = options.limits.memory.saturating_sub(bytes);
        self.backend.configure(&self.module, &options);
    }

    pub(crate) fn print(&mut self, stream: Stream, text: &[u8]) -> Result<(), TrapKind> {
        self.host.print(stream, text).continue_value().ok_or(TrapKind::Cancelled)
    }

    /// Reports the step count to the host. Fails if the host or the canceller asks to stop.
    pub(crate) fn report_progress(&mut self) -> Result<(), TrapKind> {
        let flow = self.host.progress(self.steps_spent());
        flow.continue_value().filter(|()| !self.canceller.is_cancelled()).ok_or(TrapKind::Cancelled)
    }
}
