//! The machine as its user sees it, and the driver that attends to dispatch whenever it stops.

mod calls;
mod services;

use crate::code::Symbols;
use crate::dispatch::{Image, Processor, Stop};
use crate::memory::Memory;
use crate::{Contents, LoadError};
use calls::Outermost;
use levare_bytecode::Chunk;
use levare_ir::{Func, Global, Host, Limits, Target, Trap, TrapKind};

/// How many steps dispatch runs at a time. This bounds the host's stack even if some handler's last
/// call has not become a jump, and costs about a hundredth of the time.
const SLICE: u32 = 4096;
/// How many steps pass between reports to the host.
const PROGRESS_INTERVAL: u64 = 1 << 20;

/// Guest memory, loaded code, and at most one evaluation in progress.
pub struct Machine {
    processor: Processor,
    memory: Memory,
    symbols: Symbols,
    limits: Limits,
    outermost: Option<Outermost>,
    steps: u64,
    next_report: u64,
}

/// Why [`Machine::run`] has come back without a trap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The evaluation is over, and its result has been stored.
    Finished,
    /// The evaluation can go on once this function is loaded. It may have been named by a wild
    /// pointer; if so, [`abandon`](Machine::abandon) it.
    Needs(Func),
}

impl Machine {
    /// A machine with nothing in its memory and no code.
    pub fn new(target: &Target) -> Self {
        let mut machine = Self {
            processor: Processor::new(Image::new(target)),
            memory: Memory::new(target),
            symbols: Symbols::default(),
            limits: Limits::default(),
            outermost: None,
            steps: 0,
            next_report: 0,
        };
        machine.set_limits(Limits::default());
        machine
    }

    /// Sets the budgets.
    pub fn set_limits(&mut self, limits: Limits) {
        (self.limits, self.memory.bytes.limit) = (limits, limits.memory);
    }

    /// Sets whether every allocation collects, and overwrites what it frees.
    pub fn set_collect_always(&mut self, collects_always: bool) {
        self.memory.set_collects_always(collects_always);
    }

    /// Makes the collector look for pointers at every address, as packed structs need.
    pub fn expect_unaligned_pointers(&mut self) {
        self.memory.pointer_stride = 1;
    }

    /// Gives `global` zeroed memory that lasts as long as the machine.
    pub fn place_global(
        &mut self,
        global: Global,
        size: u64,
        align: u64,
        contents: Contents,
    ) -> Result<u64, TrapKind> {
        let address =
            self.memory.allocate_kept(size, align, contents, self.processor.live_registers())?;
        Ok(*self.symbols.globals[global].insert(address))
    }

    /// The address of a global that has been placed.
    pub fn global(&self, global: Global) -> Option<u64> {
        self.symbols.globals[global]
    }

    /// Zeroed memory for a result. It lasts, with all that it points to, until the next request.
    pub fn reserve(&mut self, size: u64, align: u64) -> Result<u64, TrapKind> {
        self.memory.allocate_result(size, align, self.processor.live_registers())
    }

    /// The `len` bytes at `address`.
    pub fn read(&self, address: u64, len: u64) -> Result<&[u8], TrapKind> {
        self.memory.bytes.get(address, len)
    }

    /// Puts `bytes` at `address`.
    pub fn write(&mut self, address: u64, bytes: &[u8]) -> Result<(), TrapKind> {
        self.memory.bytes.get_mut(address, bytes.len() as u64)?.copy_from_slice(bytes);
        Ok(())
    }

    /// Verifies `chunk` and makes it the code of its function, in a program of `function_count`
    /// functions. The globals that it names must have been placed.
    pub fn load(&mut self, chunk: Chunk, function_count: usize) -> Result<(), LoadError> {
        self.symbols.function_count = function_count;
        self.processor.load(chunk, &self.symbols)
    }

    /// Begins to evaluate `func`, in place of any evaluation in progress. Its result will be stored
    /// at `result`.
    pub fn start(&mut self, func: Func, args: &[u64], result: u64) {
        self.end_evaluation();
        self.outermost = Some(Outermost { func, args: Some(args.into()), result });
        (self.steps, self.next_report, self.memory.bytes_scanned) = (0, PROGRESS_INTERVAL, 0);
    }

    /// Goes on with the evaluation. A trap ends it, and leaves the machine ready for another.
    pub fn run(&mut self, host: &mut dyn Host) -> Result<Status, Trap> {
        self.drive(host).map_err(|kind| self.abandon(kind))
    }

    /// Ends the evaluation where it is, as if it had trapped.
    pub fn abandon(&mut self, kind: TrapKind) -> Trap {
        let frames =
            self.processor.places().flat_map(|place| place.chunk.frames(place.instruction));
        let mut trap = Trap::new(kind, frames);
        if trap.stack.is_empty() {
            let chunk = self
                .outermost
                .as_ref()
                .and_then(|outermost| self.processor.image().chunk(outermost.func));
            trap.stack.extend(chunk.and_then(|chunk| chunk.frames(0).last()));
        }
        self.end_evaluation();
        trap
    }

    /// How many steps the latest evaluation has taken.
    pub fn steps(&self) -> u64 {
        self.steps
    }

    fn drive(&mut self, host: &mut dyn Host) -> Result<Status, TrapKind> {
        if let Some(status) = self.enter_outermost()? {
            return Ok(status);
        }
        loop {
            let left = self.limits.steps.map_or(u64::MAX, |limit| limit.saturating_sub(self.steps));
            let (stop, steps) = self.processor.run(
                self.memory.access(),
                left.min(SLICE.into()) as u32,
                self.limits.depth,
            );
            self.charge(steps)?;
            if let Some(status) = self.attend(stop, host)? {
                return Ok(status);
            }
            if self.steps >= self.next_report {
                self.next_report = self.steps.saturating_add(PROGRESS_INTERVAL);
                services::unless_cancelled(host.progress(self.steps))?;
            }
        }
    }

    /// Does what dispatch stopped for. `None` means that it can go on.
    fn attend(&mut self, stop: Stop, host: &mut dyn Host) -> Result<Option<Status>, TrapKind> {
        match stop {
            Stop::Finished => return self.leave_outermost().map(Some),
            Stop::SliceSpent => return Ok(None),
            Stop::Call { func, window, is_tail } => {
                return self.prepare_call(func, window, is_tail);
            }
            Stop::UnknownCallee { address, signature } => {
                return self.find_callee(address, signature).map(Some);
            }

            Stop::Service { service, window } => self.serve(service, window as usize, host)?,
            Stop::Fill { to, word, size, count } => self.fill(to, word, size.into(), count)?,
            Stop::Alloc { size, align, result } => {
                let address =
                    self.memory.allocate(size, align, || self.processor.live_registers())?;
                self.processor.frame()[usize::from(result)] = address;
                self.charge_bytes(size)?;
            }
            Stop::Enter { size, result } => {
                let address = self.memory.enter(size, || self.processor.live_registers())?;
                self.processor.frame()[usize::from(result)] = address;
            }
            Stop::Leave { frame } => self.memory.leave(frame)?,

            Stop::Arithmetic(fault) => return Err(fault.into()),
            Stop::BadAccess { address } => return Err(self.memory.bytes.bad_access(address)),
            Stop::BadIndex { index, len } => return Err(TrapKind::IndexOutOfBounds { index, len }),
            Stop::BadRange { start, end, len } => {
                return Err(TrapKind::RangeOutOfBounds { start, end, len });
            }
            Stop::Failure(failure) => return Err(failure.into()),
        }
        let collected = std::mem::take(&mut self.memory.bytes_scanned);
        self.charge(1 + collected / Limits::BYTES_PER_STEP)?;
        self.processor.skip();
        Ok(None)
    }

    fn charge(&mut self, steps: u64) -> Result<(), TrapKind> {
        self.steps = self.steps.saturating_add(steps);
        self.limits
            .steps
            .filter(|&limit| self.steps > limit)
            .map_or(Ok(()), |limit| Err(TrapKind::StepLimit(limit)))
    }

    fn charge_bytes(&mut self, len: u64) -> Result<(), TrapKind> {
        self.charge(len / Limits::BYTES_PER_STEP)
    }

    fn end_evaluation(&mut self) {
        self.outermost = None;
        self.processor.reset();
        self.memory.leave_all();
        self.memory.bytes.charged_elsewhere = 0;
    }
}
