//! The bytecode engine: compiles each function when the machine first calls it.

use super::argument::Words;
use super::engine::Removal;
use super::speculation::SpeculativeRuns;
use super::statuses::Statuses;
use super::{Address, Backend, CheckMemory, Error, Evaluator, Options, Program};
use crate::Sources;
use crate::memory::GuestMemory;
use cranelift_entity::EntityRef;
use levare_bytecode::{Chunk, Compiled, Compiler, Effort, Environment, Returns, Symbols};
use levare_ir::runtime::{Extent, Status};
use levare_ir::sanitizer::{Checks, Hook, Sanitizer, Taint};
use levare_ir::{
    Exit, Func, Function, Global, Host, Init, Item, Layout, Module, Op, Span, Trap, TrapKind, Type,
    TypeKind,
};
use levare_vm::{Contents, DirectCalls, Machine};
use rustc_hash::FxHashSet;
use std::borrow::Cow;

pub(super) struct Vm {
    pub(super) machine: Machine,
    /// By the number of the variant, once it has been used.
    variants: [Option<Box<Variant>>; Checks::VARIANTS],
    undefined: FxHashSet<Func>,
    /// The function that was last started.
    entry: Option<Func>,
    shows_ended_frames: bool,
}

/// What is kept for the code of one set of checks.
pub(super) struct Variant {
    compiler: Compiler,
    pub(super) speculative_runs: SpeculativeRuns,
}

impl Vm {
    pub(super) fn new(module: &Module) -> Self {
        Self {
            machine: Machine::new(module.target()),
            variants: Default::default(),
            undefined: FxHashSet::default(),
            entry: None,
            shows_ended_frames: false,
        }
    }

    /// The variant for the present checks.
    pub(super) fn variant(&mut self) -> &mut Variant {
        let checks = self.machine.sanitizer().checks();
        self.variants[checks.variant()].get_or_insert_with(|| {
            Box::new(Variant { compiler: Compiler::new(checks), speculative_runs: <_>::default() })
        })
    }

    fn notice_packing(&mut self, module: &Module) {
        if module.types().has_packed() {
            self.machine.expect_unaligned_pointers();
        }
    }

    /// Converts `args` to the calling convention, which splits each small aggregate into its
    /// scalars.
    fn spread(&mut self, module: &Module, params: &[Type], args: &[u64]) -> Words {
        let (types, mut words) = (module.types(), Words::new());
        for (&ty, &arg) in params.iter().zip(args) {
            let passing =
                types.scalar(ty).is_none().then(|| self.variant().compiler.passing(types, ty));
            match &passing {
                Some(Returns::Words(leaves)) => words.extend(leaves.iter().map(|leaf| {
                    let bytes = self.machine.read(arg + leaf.offset, leaf.scalar.size());
                    let bytes = bytes.expect("the argument has been built there");
                    leaf.scalar.normalize(types.target().endian().read(bytes))
                })),
                _ => words.push(arg),
            }
            if self.machine.sanitizer().checks().memory {
                self.push_taints(module, ty, arg, passing, &mut words);
            }
        }
        words
    }

    /// Appends the taints that follow an argument's words in checked code. If the host has no memory
    /// for an object's entry, a pointer to that is left a plain address.
    fn push_taints(
        &mut self,
        module: &Module,
        ty: Type,
        arg: u64,
        passing: Option<Returns>,
        words: &mut Words,
    ) {
        let mut taint =
            |hook, word| self.machine.run_hook(module, hook, [word, 0, 0]).unwrap_or_default();
        match (passing, module.types().kind(ty)) {
            (Some(Returns::Words(leaves)), _) => words.extend(
                leaves
                    .iter()
                    .map(|leaf| taint(Hook::Get(leaf.scalar.size() as u8), arg + leaf.offset)),
            ),
            (Some(Returns::Memory), _) => {}
            (None, TypeKind::Pointer(_)) => words.push(taint(Hook::Adopt, arg)),
            (None, TypeKind::Function(_)) => words.push(taint(Hook::AdoptFunction, arg)),
            (None, _) => words.push(Taint::PLAIN.0),
        }
    }

    /// How hard to work on a function that the machine has asked for.
    fn effort(&self, module: &Module, func: Func) -> Effort {
        if self.machine.is_loaded(func) {
            // The machine asks for a loaded function only once it is hot.
            Effort::Full
        } else if self.entry == Some(func) && is_trivial(&module.functions()[func]) {
            Effort::None
        } else {
            Effort::Budgeted { steps: self.machine.steps() }
        }
    }

    /// Compiles and loads a function. Returns its tier-up threshold in steps, unless it is fully
    /// optimised.
    pub(super) fn compile_and_load(
        &mut self,
        program: &Program<'_>,
        func: Func,
        effort: Effort,
    ) -> Result<Option<u64>, TrapKind> {
        if !program.statuses.is_ready(Item::Func(func)) {
            return Err(TrapKind::BadFunctionPointer);
        }
        self.variant();
        let Self { machine, variants, .. } = self;
        let code = machine.with_sanitizer(|sanitizer, machine| {
            let variant =
                variants[sanitizer.checks().variant()].as_mut().expect("it has been made");
            let read = |Address(address), len| machine.read(address, len).ok();
            code_of(program, &read, &mut variant.compiler, Some(sanitizer), func, effort)
        });
        let Code { chunk, tier_up_threshold, has_loop } = code?;
        let loaded = self.machine.load(&chunk, program.module.functions().len());
        loaded.map_err(|error| TrapKind::InvalidCode(error.to_string()))?;
        self.machine.set_tier_up_threshold(func, tier_up_threshold);
        if effort == Effort::Baseline && tier_up_threshold.is_some() {
            self.variant().speculative_runs.note(func, has_loop);
        }
        Ok(tier_up_threshold)
    }

    pub(super) fn begin(
        &mut self,
        module: &Module,
        func: Func,
        args: &[u64],
        result: Address,
        tick: u64,
    ) {
        let args = self.spread(module, &module.functions()[func].signature.params, args);
        if self.machine.sanitizer().checks().memory {
            // A result that comes back in registers leaves its padding unwritten.
            let size = layout(module, module.functions()[func].signature.result).size;
            let padding = [result.0, Taint::uninit(1, None).0, size];
            self.machine.run_hook(module, Hook::Fill, padding).expect("the result has a shadow");
        }
        self.entry = Some(func);
        self.machine.start(func, &args, result.0, tick);
    }
}

impl GuestMemory for Vm {
    fn is_tracked(&self) -> bool {
        match self.machine.is_evaluating() {
            true => self.machine.sanitizer().checks().memory,
            false => self.machine.sanitizer().is_tracking() && !self.shows_ended_frames,
        }
    }

    fn global_address(&self, global: Global) -> Option<u64> {
        self.machine.global(global)
    }

    fn sanitizer(&self) -> &Sanitizer {
        self.machine.sanitizer()
    }

    fn read(&self, address: Address, len: u64) -> Option<&[u8]> {
        self.machine.read(address.0, len).ok()
    }

    fn extent(&self, address: Address) -> Option<Extent> {
        self.machine.extent(address.0)
    }

    fn is_evaluating(&self) -> bool {
        self.machine.is_evaluating() || self.shows_ended_frames
    }

    fn memory_used(&self) -> u64 {
        self.machine.memory_used()
    }
}

impl Backend for Vm {
    fn set_checks(&mut self, module: &Module, checks: Checks) -> Result<(), TrapKind> {
        self.machine.set_checks(module, checks)
    }

    fn sanitizer_mut(&mut self) -> &mut Sanitizer {
        self.machine.sanitizer_mut()
    }

    fn undefined(&mut self) -> &mut FxHashSet<Func> {
        &mut self.undefined
    }

    fn configure(&mut self, module: &Module, options: &Options) {
        self.machine.set_limits(options.limits);
        self.machine.set_collect_always(options.collect_always);
        self.machine.set_jit(options.jit);
        self.notice_packing(module);
    }

    fn place_global(&mut self, module: &Module, global: Global) -> Result<Address, TrapKind> {
        if let Some(address) = self.machine.global(global) {
            return Ok(Address(address));
        }
        let def = &module.globals()[global];
        let is_fixed = !def.mutable && matches!(def.init, Init::Bytes(_));
        let size = if def.init == Init::Extern { 0 } else { layout(module, def.ty).size };
        let align = def.alignment(module.types());
        let contents = if is_fixed { Contents::Plain } else { Contents::MayPoint };
        let address = self.machine.place_global(global, def.ty, size, align, contents)?;
        if let Init::Bytes(bytes) = &def.init {
            self.machine.write(address, bytes)?;
        }
        self.machine.sanitizer_mut().add_global(module, global, address)?;
        Ok(Address(address))
    }

    fn reserve(&mut self, module: &Module, ty: Type) -> Result<Address, TrapKind> {
        let Layout { size, align, .. } = *layout(module, ty);
        self.machine.reserve(size, align).map(Address)
    }

    fn keep_result(&mut self, address: Address) {
        self.machine.keep_result(address.0);
    }

    fn allocate(
        &mut self,
        module: &Module,
        size: u64,
        align: u64,
        element: Type,
    ) -> Result<Address, TrapKind> {
        self.notice_packing(module);
        self.machine.allocate(size, align, Some(element)).map(Address)
    }

    fn host_roots(&mut self) -> &mut Vec<u64> {
        self.machine.host_roots()
    }

    fn remove(&mut self, removal: &Removal) {
        if removal.drops_all_code {
            self.machine.unload();
            self.variants = Default::default();
        } else {
            self.machine.forget_functions(removal.functions());
            for variant in self.variants.iter_mut().flatten() {
                variant.compiler.forget(removal.functions(), removal.types.clone().map(Type::new));
            }
        }
        removal.globals().for_each(|global| self.machine.forget_global(global));
    }

    fn start(&mut self, module: &Module, func: Func, args: &[u64], result: Address, tick: u64) {
        self.drop_baseline_code();
        self.begin(module, func, args, result, tick);
    }

    fn start_constant(
        &mut self,
        program: &Program<'_>,
        func: Func,
        args: &[u64],
        result: Address,
        steps: u64,
    ) {
        self.start_speculatively(program, func, args, result, steps);
    }

    fn run(
        &mut self,
        program: &Program<'_>,
        host: &mut dyn Host,
        direct: &mut dyn DirectCalls,
        horizon: u64,
        last_step: u64,
    ) -> Result<Status, Trap> {
        self.machine.set_horizon(horizon);
        while let Some(steps) = last_step.checked_sub(self.steps()) {
            match self.machine.run_with(host, direct, None, steps)? {
                Status::Hook => {
                    if let Some(global) = self.machine.finish_hook(program.module)? {
                        return Ok(Status::NeedsGlobal(global));
                    }
                }
                Status::Needs(func) if !self.undefined.contains(&func) => {
                    let effort = self.effort(program.module, func);
                    if let Err(kind) = self.compile_and_load(program, func, effort) {
                        self.machine.fail(kind)?;
                    }
                }
                status => return Ok(status),
            }
        }
        Ok(Status::Paused)
    }

    fn host_args(&self) -> &[u64] {
        self.machine.host_args()
    }

    fn finish_host_call(&mut self, _: &Module, word: u64) {
        self.machine.finish_host_call(word);
    }

    fn fail_host_call(&mut self, _: &Module, trap: Trap) -> Result<(), Trap> {
        self.machine.fail_host_call(trap)
    }

    fn depth(&self) -> usize {
        self.machine.depth()
    }

    fn charge(&mut self, steps: u64) {
        self.machine.charge(steps);
    }

    fn bytes_mut(&mut self, address: Address, len: u64) -> Result<&mut [u8], TrapKind> {
        self.machine.bytes_mut(address.0, len)
    }

    fn trap_here(&mut self, _: &Module, kind: TrapKind) -> Trap {
        self.machine.trap_here(kind)
    }

    fn end(&mut self) {
        self.machine.end();
    }

    fn now(&self) -> u64 {
        self.machine.now()
    }

    fn machine(&self) -> Option<&Machine> {
        Some(&self.machine)
    }

    fn compile(&mut self, program: &Program<'_>, func: Func) {
        if !self.machine.is_loaded(func) || self.machine.has_tier_up_threshold(func) {
            // A function that cannot be loaded is a trap only if it is called.
            _ = self.compile_and_load(program, func, Effort::Full);
        }
    }

    fn steps(&self) -> u64 {
        self.machine.steps()
    }

    fn toggle_ended_frames(&mut self) {
        self.shows_ended_frames ^= true;
    }
}

fn layout(module: &Module, ty: Type) -> &Layout {
    module.types().layout(ty).expect("the type has been verified")
}

/// Whether a function is a few instructions with no loop and no call, as most constants are. As an
/// entry point, it would need thousands of evaluations to repay optimising.
pub(super) fn is_trivial(function: &Function) -> bool {
    const MAX_INSTRUCTIONS: usize = 32;
    let blocks = || function.body.iter().flat_map(|body| body.blocks.iter());
    blocks().map(|(_, data)| data.insts.len() + 1).sum::<usize>() <= MAX_INSTRUCTIONS
        && blocks().all(|(block, data)| {
            !matches!(data.exit, Exit::TailCall(..))
                && data.exit.edges().iter().all(|edge| edge.block > block)
                && data.insts.iter().all(|inst| !matches!(inst.op, Op::Call(_)))
        })
}

/// As [`Compiled`], but perhaps loaded from a file.
struct Code<'a> {
    chunk: Cow<'a, Chunk>,
    tier_up_threshold: Option<u64>,
    has_loop: bool,
}

/// The stored or freshly compiled code of a function that is ready.
fn code_of<'a>(
    &Program { module, bytecode, statuses, options }: &Program<'a>,
    read: ReadMemory<'_, '_>,
    compiler: &mut Compiler,
    sanitizer: Option<&mut Sanitizer>,
    func: Func,
    effort: Effort,
) -> Result<Code<'a>, TrapKind> {
    if let Some(chunk) = bytecode.and_then(|bytecode| bytecode.chunk(func)) {
        return Ok(Code { chunk: Cow::Borrowed(chunk), tier_up_threshold: None, has_loop: false });
    }
    if module.functions()[func].body.is_none() {
        let name = module.name_of(Item::Func(func));
        return Err(TrapKind::InvalidCode(format!("`{name}` was not exported")));
    }
    let known = CompileEnvironment { module, statuses, read };
    let effort = match (options.optimize, options.optimize_eagerly) {
        (false, _) => Effort::None,
        (true, false) => effort,
        (true, true) => Effort::Full,
    };
    let Compiled { chunk, tier_up_threshold, has_loop } =
        compiler.compile_with(module, func, effort, &known, sanitizer);
    Ok(Code {
        chunk: Cow::Owned(chunk),
        tier_up_threshold: tier_up_threshold.filter(|_| options.optimize),
        has_loop,
    })
}

/// The compiler's view of the evaluator: the functions and globals that are ready.
struct CompileEnvironment<'a, 'm> {
    module: &'a Module,
    statuses: &'a Statuses,
    read: ReadMemory<'a, 'm>,
}

type ReadMemory<'a, 'm> = &'a dyn Fn(Address, u64) -> Option<&'m [u8]>;

impl<'m> CompileEnvironment<'_, 'm> {
    fn bytes(&self, global: Global) -> Option<&'m [u8]> {
        let def = Some(&self.module.globals()[global]).filter(|def| !def.mutable)?;
        let size = Some(layout(self.module, def.ty).size).filter(|&size| size > 0)?;
        (self.read)(self.statuses.address(global)?, size)
    }
}

impl Environment for CompileEnvironment<'_, '_> {
    fn constant(&self, global: Global) -> Option<&[u8]> {
        self.bytes(global)
    }

    fn is_initialised(&self, global: Global) -> bool {
        self.statuses.address(global).is_some()
    }

    fn is_ready(&self, func: Func) -> bool {
        self.statuses.is_ready(Item::Func(func))
    }
}

impl Evaluator {
    /// The bytecode of `func` as text, under its lines of `sources`. The format is for people, and
    /// may change. This initialises the globals that `func` can reach, since their values are folded in.
    /// Under [`CheckMemory::Always`], the code has its checks.
    pub fn disassemble(&mut self, func: Func, sources: &Sources) -> Result<String, Error> {
        if self.bytecode.as_ref().is_none_or(|bytecode| bytecode.chunk(func).is_none()) {
            self.prepare(func)?;
        }
        let (outer, memory) =
            (self.backend.sanitizer().checks(), self.options.check_memory == CheckMemory::Always);
        let checks = Checks { memory, warnings: false, strict: self.options.strict };
        self.set_checks(checks)?;
        let mut sanitizer = self.backend.sanitizer().checkpoint();
        self.set_checks(outer)?;
        let Self { module, bytecode, options, statuses, backend, .. } = &*self;
        let program = Program { module, bytecode: bytecode.as_ref(), options, statuses };
        let (read, mut compiler) =
            (|address, len| backend.read(address, len), Compiler::new(checks));
        let listing =
            code_of(&program, &read, &mut compiler, Some(&mut sanitizer), func, Effort::Full)
                .and_then(|Code { chunk, .. }| {
                    let listing = chunk.disassemble(&Names { module, sources });
                    listing.map_err(|invalid| TrapKind::InvalidCode(invalid.to_string()))
                });
        listing.map_err(|kind| Error::trap(module, kind.into(), None))
    }

    /// The bytes of a global that has its final value.
    pub(crate) fn constant_bytes(&self, global: Global) -> Option<&[u8]> {
        let read = |address, len| self.backend.read(address, len);
        CompileEnvironment { module: &self.module, statuses: &self.statuses, read: &read }
            .bytes(global)
    }
}

struct Names<'a> {
    module: &'a Module,
    sources: &'a Sources,
}

impl Symbols for Names<'_> {
    fn function(&self, func: Func) -> String {
        self.module.name_of(Item::Func(func))
    }

    fn global(&self, global: Global) -> String {
        self.module.name_of(Item::Global(global))
    }

    fn source_line(&self, span: Span) -> Option<String> {
        const MAX_CHARACTERS: usize = 100;
        let location = self.sources.location(span)?;
        let line = self.sources.get(span.file)?.line(location.line)?.trim();
        let file = location.file.rsplit(['/', '\\']).next()?;
        Some(format!(
            "{file}:{}  {}",
            location.line,
            line.chars().take(MAX_CHARACTERS).collect::<String>()
        ))
    }
}
