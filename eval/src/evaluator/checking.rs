//! Decides what each evaluation checks, and collects the warnings.

use super::drive::Job;
use super::{Error, Evaluator, Failure};
use crate::memory::{Address, GuestMemory, Place};
use levare_ir::runtime::Extent;
use levare_ir::sanitizer::{self, Checks, MAX_WARNINGS};
use levare_ir::{Func, Item, Module, Trap, TrapKind};
use std::fmt;
use std::ops::BitOrAssign;

/// When evaluations are checked for undefined behaviour in their use of memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CheckMemory {
    /// In constants, from the first that can reach a function that is not
    /// [trusted](Module::set_trusted). Plain calls are not checked.
    #[default]
    Auto,
    /// In every constant and every call.
    Always,
    /// Only where an extern global or a cycle of globals is in reach, since those cannot be
    /// evaluated without.
    Never,
}

/// Something suspect that a constant did, which did not stop it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Warning(pub(super) Failure);

impl Warning {
    /// What happened and where. Its kind is always a [`TrapKind::Violation`].
    pub fn details(&self) -> &Failure {
        &self.0
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.kind.fmt(f)
    }
}

/// What an item can reach that bears on checking.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reach {
    pub(super) untrusted_code: bool,
    /// Code from a bytecode file, which has no checks in it.
    pub(super) stored_code: bool,
    pub(super) extern_global: bool,
}

impl BitOrAssign for Reach {
    fn bitor_assign(&mut self, other: Self) {
        self.untrusted_code |= other.untrusted_code;
        self.stored_code |= other.stored_code;
        self.extern_global |= other.extern_global;
    }
}

impl Evaluator {
    /// The warnings that constants have given since this was last called. Each place warns once.
    pub fn take_warnings(&mut self) -> Vec<Warning> {
        std::mem::take(&mut self.warnings)
    }

    /// Makes it an error for checked code to write to the heap object that starts at `place`. A
    /// global must keep that object alive.
    #[doc(hidden)]
    pub fn freeze(&mut self, place: Place) {
        self.backend.sanitizer_mut().freeze(place.address());
    }

    /// Sets the checks for a call of `func`, which is ready, inside any evaluation in progress.
    pub(super) fn choose_checks(&mut self, func: Func, is_constant: bool) -> Result<(), Error> {
        let (reach, sanitizer) = (self.statuses.reach(Item::Func(func)), self.backend.sanitizer());
        let outer =
            if self.backend.depth() > 0 { sanitizer.checks() } else { self.inherited_checks };
        let is_required = outer.memory
            || reach.extern_global
            || self.cycle.is_some()
            || self.options.check_memory == CheckMemory::Always;
        if is_required && reach.stored_code {
            let reason = "it runs code from a bytecode file, whose use of memory cannot be checked";
            return Err(self.link_error(func, reason.into()));
        }
        let is_wanted = self.options.check_memory == CheckMemory::Auto
            && is_constant
            && (reach.untrusted_code || sanitizer.is_tracking());
        let memory = is_required || is_wanted && !reach.stored_code;
        self.set_checks(Checks {
            memory,
            warnings: is_constant || outer.warnings,
            strict: self.options.strict,
        })
    }

    pub(super) fn set_checks(&mut self, checks: Checks) -> Result<(), Error> {
        let outcome = self.backend.set_checks(&self.module, checks);
        outcome.map_err(|kind| Error::trap(&self.module, kind.into(), None))
    }

    /// Checks the result of an evaluation that has just finished.
    pub(super) fn check_result(&self, job: Job) -> Result<(), Trap> {
        let sanitizer = self.backend.sanitizer();
        if !sanitizer.checks().memory {
            return Ok(());
        }
        let idle = IdleEngine { module: &self.module, memory: &*self.backend };
        Ok(sanitizer.check_result(job.result.ty(), job.result.address(), &idle)?)
    }

    /// Takes the engine's warnings, and attributes them to the global that is being initialised.
    pub(super) fn collect_warnings(&mut self) {
        let traps = self.backend.sanitizer_mut().take_warnings();
        self.add_warnings(traps);
    }

    /// Adds warnings, which may come from another thread's evaluator.
    pub(crate) fn add_warnings(&mut self, traps: Vec<Trap>) {
        for trap in traps.into_iter().take(MAX_WARNINGS - self.warnings.len()) {
            let global = self.unfinished.iter().rev().find_map(|&item| match item {
                Item::Global(global) => Some(global),
                Item::Func(_) => None,
            });
            self.warnings.push(Warning(Failure::new(&self.module, trap, global)));
        }
    }
}

/// An engine between evaluations, as the sanitizer sees it.
struct IdleEngine<'a> {
    module: &'a Module,
    memory: &'a dyn GuestMemory,
}

impl sanitizer::Engine for IdleEngine<'_> {
    fn module(&self) -> &Module {
        self.module
    }

    fn trap_here(&self, kind: TrapKind) -> Trap {
        kind.into()
    }

    fn read(&self, address: u64, len: u64) -> Option<&[u8]> {
        self.memory.read(Address(address), len)
    }

    fn extent(&self, address: u64) -> Option<Extent> {
        self.memory.extent(Address(address))
    }

    fn taints(&self) -> Vec<u64> {
        Vec::new()
    }
}
