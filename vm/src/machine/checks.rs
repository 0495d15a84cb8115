//! The machine's part in checked evaluation: it keeps code for each set of checks apart, and runs
//! the hooks that dispatch cannot.

use super::Machine;
use crate::dispatch::{CallStackId, KEY_DEPTH, Stop};
use levare_ir::runtime::Extent;
use levare_ir::sanitizer::{Checks, Context, Engine, Hook, Interrupt, Sanitizer};
use levare_ir::{Global, Module, Trap, TrapKind};
use std::mem;

/// A machine whose sanitizer has been taken out.
struct View<'a> {
    machine: &'a Machine,
    module: &'a Module,
}

impl Engine for View<'_> {
    fn module(&self) -> &Module {
        self.module
    }

    fn trap_here(&self, kind: TrapKind) -> Trap {
        self.machine.trap_here(kind)
    }

    fn read(&self, address: u64, len: u64) -> Option<&[u8]> {
        self.machine.read(address, len).ok()
    }

    fn extent(&self, address: u64) -> Option<Extent> {
        self.machine.extent(address)
    }

    fn taints(&self) -> Vec<u64> {
        self.machine.processor.live_registers().flatten().copied().collect()
    }
}

impl Machine {
    /// Sets what the evaluation that starts or continues next checks. Functions are loaded, and
    /// looked for, separately for each [variant](Checks::variant) of code.
    pub fn set_checks(&mut self, module: &Module, checks: Checks) -> Result<(), TrapKind> {
        let globals = self.symbols.globals.iter();
        let mut placed = globals.filter_map(|(global, &address)| Some((global, address?)));
        self.memory.sanitizer.set_checks(checks, module, self.memory.bytes.all(), &mut placed)?;
        self.processor.select_variant(checks.variant());
        self.tier_up.select_variant(checks.variant());
        Ok(())
    }

    /// The state of checked evaluation.
    pub fn sanitizer(&self) -> &Sanitizer {
        &self.memory.sanitizer
    }

    /// The same, to change.
    pub fn sanitizer_mut(&mut self) -> &mut Sanitizer {
        &mut self.memory.sanitizer
    }

    /// Runs `work` on the sanitizer, and on the machine without it.
    pub fn with_sanitizer<T>(&mut self, work: impl FnOnce(&mut Sanitizer, &Self) -> T) -> T {
        let mut sanitizer = mem::replace(&mut self.memory.sanitizer, Sanitizer::new(&self.target));
        let result = work(&mut sanitizer, self);
        self.memory.sanitizer = sanitizer;
        result
    }

    /// Runs a hook that names no site, on the host's behalf.
    pub fn run_hook(
        &mut self,
        module: &Module,
        hook: Hook,
        args: [u64; 3],
    ) -> Result<u64, Interrupt> {
        self.with_sanitizer(|sanitizer, machine| {
            sanitizer.run(
                hook,
                args,
                Context { site: None, engine: Some(&View { machine, module }) },
            )
        })
    }

    /// Finishes the hook that [`Status::Hook`](levare_ir::runtime::Status::Hook) stopped for, unless
    /// it returns a global that must be initialised first. A trap ends the evaluation, unless the
    /// guest catches it.
    pub fn finish_hook(&mut self, module: &Module) -> Result<Option<Global>, Trap> {
        let Some(stack) = self.running_call_stack() else { return Ok(None) };
        let Some(Stop::Hook { hook, args, result }) = self.processor.call_stack(stack).stop()
        else {
            return Ok(None);
        };
        let hook = Hook::decode(hook).expect("the verifier has decoded it");
        let (frames, key) =
            (self.trap_here(TrapKind::Cancelled).stack, self.processor.call_site_key(stack));
        let site = self.memory.sanitizer.site_of(module, &frames);
        if let Some((site, ..=KEY_DEPTH)) = site {
            self.memory.sanitizer.cache_site(key, site);
        }
        let outcome = self.with_sanitizer(|sanitizer, machine| {
            let (site, view) = (site.map(|(site, _)| site), View { machine, module });
            sanitizer.run(hook, args, Context { site, engine: Some(&view) })
        });
        match outcome {
            Ok(word) => {
                // A place warns only once, so a loop that overflows need not keep coming here.
                if matches!(hook, Hook::Overflow(..) | Hook::WideOverflow(..))
                    && site.is_some_and(|(_, depth)| depth < self.inlined_depth(stack))
                {
                    self.processor.erase_hook(stack);
                }
                let frame = self.processor.call_stack_mut(stack).frame_mut();
                result.into_iter().for_each(|register| frame[usize::from(register)] = word);
                self.processor.call_stack_mut(stack).skip();
                self.steps += 1;
                Ok(None)
            }
            Err(Interrupt::Needs(global)) => Ok(Some(global)),
            Err(interrupt) => self.fail(interrupt.into_trap()).map(|()| None),
        }
    }

    /// How many of the innermost frames of a call stack belong to the instruction that it is at.
    fn inlined_depth(&self, stack: CallStackId) -> usize {
        let location = self.processor.locations(stack).next();
        location.map_or(0, |it| it.chunk.frames(it.instruction).count())
    }
}
