//! The bytecode engine: compiles each function when the machine first calls it.

use super::prepare::Statuses;
use super::{Address, Backend, Error, Evaluator, Options, Program};
use crate::Sources;
use cranelift_entity::EntityRef;
use levare_bytecode::{Compiler, Environment, Symbols};
use levare_ir::runtime::Status;
use levare_ir::{
    Func, Global, Host, Init, Item, Layout, Module, Span, Trap, TrapKind, Type, TypeKind,
};
use levare_vm::{Contents, Machine};

pub(super) struct Vm {
    machine: Machine,
    compiler: Compiler,
    /// How many of the module's types have been looked at for packing.
    types_seen: usize,
}

impl Vm {
    pub(super) fn new(module: &Module) -> Self {
        Self {
            machine: Machine::new(module.target()),
            compiler: Compiler::default(),
            types_seen: 0,
        }
    }

    /// Compiles and loads a function that the machine has asked for.
    fn supply(&mut self, program: &Program<'_>, func: Func) -> Result<(), TrapKind> {
        let &Program { module, options, statuses } = program;
        if !statuses.is_ready(Item::Func(func)) {
            return Err(TrapKind::BadFunctionPointer);
        }
        let mut compiler = std::mem::take(&mut self.compiler);
        let chunk = compiler.compile(
            module,
            func,
            options.optimize,
            &Known { module, statuses, backend: self },
        );
        self.compiler = compiler;
        let loaded = self.machine.load(&chunk, module.functions().len());
        loaded.map_err(|error| TrapKind::InvalidCode(error.to_string()))
    }
}

impl Backend for Vm {
    fn configure(&mut self, module: &Module, options: &Options) {
        self.machine.set_limits(options.limits);
        self.machine.set_collect_always(options.collect_always);
        let types = module.types();
        let mut first_undefined = None;
        for ty in (self.types_seen..types.iter().len()).map(Type::new) {
            match types.kind(ty) {
                TypeKind::Struct(def) if def.pack.is_some() => {
                    self.machine.expect_unaligned_pointers()
                }
                TypeKind::Declared => first_undefined = first_undefined.or(Some(ty.index())),
                _ => {}
            }
        }
        self.types_seen = first_undefined.unwrap_or(types.iter().len());
    }

    fn place_global(&mut self, module: &Module, global: Global) -> Result<Address, TrapKind> {
        if let Some(address) = self.machine.global(global) {
            return Ok(Address(address));
        }
        let def = &module.globals()[global];
        let is_fixed = !def.mutable && !matches!(def.init, Init::Computed(_));
        let Layout { size, align, .. } = *layout(module, def.ty);
        let contents = if is_fixed { Contents::Plain } else { Contents::MayPoint };
        let address = self.machine.place_global(global, size, align, contents)?;
        if let Init::Bytes(bytes) = &def.init {
            self.machine.write(address, bytes)?;
        }
        Ok(Address(address))
    }

    fn reserve(&mut self, module: &Module, ty: Type) -> Result<Address, TrapKind> {
        let Layout { size, align, .. } = *layout(module, ty);
        self.machine.reserve(size, align).map(Address)
    }

    fn start(&mut self, func: Func, args: &[u64], result: Address, tick: u64) {
        self.machine.start(func, args, result.0, tick);
    }

    fn run(
        &mut self,
        program: &Program<'_>,
        host: &mut dyn Host,
        horizon: u64,
        steps: u64,
    ) -> Result<Status, Trap> {
        self.machine.set_horizon(horizon);
        let last_step = self.steps().saturating_add(steps);
        loop {
            match self.machine.run(host, None, last_step.saturating_sub(self.steps()))? {
                Status::Needs(func) => {
                    self.supply(program, func).or_else(|kind| self.machine.fail(kind))?
                }
                status => return Ok(status),
            }
        }
    }

    fn finish_host_call(&mut self, _: &Module, result: Result<u64, TrapKind>) -> Result<(), Trap> {
        self.machine.finish_host_call(result)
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
        if !self.machine.is_loaded(func) {
            // A function that cannot be loaded is a trap only if it is called.
            _ = self.supply(program, func);
        }
    }

    fn steps(&self) -> u64 {
        self.machine.steps()
    }

    fn read(&self, address: Address, len: u64) -> Option<&[u8]> {
        self.machine.read(address.0, len).ok()
    }
}

fn layout(module: &Module, ty: Type) -> &Layout {
    module.types().layout(ty).expect("the type has been verified")
}

/// What the compiler may rely on: that which is ready.
struct Known<'a> {
    module: &'a Module,
    statuses: &'a Statuses,
    backend: &'a dyn Backend,
}

impl Environment for Known<'_> {
    fn constant(&self, global: Global) -> Option<&[u8]> {
        let def = Some(&self.module.globals()[global]).filter(|def| !def.mutable)?;
        let size = Some(layout(self.module, def.ty).size).filter(|&size| size > 0)?;
        self.backend.read(self.statuses.address(global)?, size)
    }

    fn is_ready(&self, func: Func) -> bool {
        self.statuses.is_ready(Item::Func(func))
    }
}

impl Evaluator {
    /// The bytecode of `func` as text, under its lines of `sources`. The format is for people, and
    /// may change. This initialises the globals that `func` can reach, since their values are folded in.
    pub fn disassemble(&mut self, func: Func, sources: &Sources) -> Result<String, Error> {
        self.prepare(func)?;
        let module = &self.module;
        let known = Known { module, statuses: &self.statuses, backend: &*self.backend };
        let chunk = Compiler::default().compile(module, func, self.options.optimize, &known);
        chunk.disassemble(&Names { module, sources }).map_err(|invalid| {
            Error::trap(module, TrapKind::InvalidCode(invalid.to_string()).into(), None)
        })
    }
}

struct Names<'a> {
    module: &'a Module,
    sources: &'a Sources,
}

impl Symbols for Names<'_> {
    fn function(&self, func: Func) -> String {
        self.module.functions()[func].name.clone()
    }

    fn global(&self, global: Global) -> String {
        match self.module.globals()[global].name.as_str() {
            "" => global.to_string(),
            name => name.to_owned(),
        }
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
