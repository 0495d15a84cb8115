//! The bytecode engine: compiles each function when the machine first calls it.

use super::prepare::Statuses;
use super::{Address, Backend, Error, Evaluator, Options, Request};
use crate::Sources;
use cranelift_entity::EntityRef;
use levare_bytecode::{Compiler, Environment, Symbols};
use levare_ir::{
    Func, Global, Host, Init, Item, Layout, Module, Span, Trap, TrapKind, Type, TypeKind,
};
use levare_vm::{Contents, Machine, Status};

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

    /// Compiles and loads a function that the machine has asked for.
    fn supply(&mut self, request: &Request<'_>, func: Func) -> Result<(), Trap> {
        if !request.statuses.is_ready(Item::Func(func)) {
            return Err(self.machine.abandon(TrapKind::BadFunctionPointer));
        }
        let mut compiler = std::mem::take(&mut self.compiler);
        let known = Known { module: request.module, statuses: request.statuses, backend: self };
        let chunk = compiler.compile(request.module, func, request.options.optimize, &known);
        self.compiler = compiler;
        let loaded = self.machine.load(chunk, request.module.functions().len());
        loaded.map_err(|error| self.machine.abandon(TrapKind::InvalidCode(error.to_string())))
    }
}

impl Backend for Vm {
    fn place_global(
        &mut self,
        module: &Module,
        global: Global,
        options: &Options,
    ) -> Result<Address, TrapKind> {
        if let Some(address) = self.machine.global(global) {
            return Ok(Address(address));
        }
        self.configure(module, options);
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

    fn reserve(
        &mut self,
        module: &Module,
        ty: Type,
        options: &Options,
    ) -> Result<Address, TrapKind> {
        self.configure(module, options);
        let Layout { size, align, .. } = *layout(module, ty);
        self.machine.reserve(size, align).map(Address)
    }

    fn call(&mut self, request: &Request<'_>, host: &mut dyn Host) -> Result<(), Trap> {
        self.configure(request.module, request.options);
        self.machine.start(request.func, request.args, request.result.0);
        while let Status::Needs(func) = self.machine.run(host)? {
            self.supply(request, func)?;
        }
        Ok(())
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
            Error::trap(module, Trap::new(TrapKind::InvalidCode(invalid.to_string()), []), None)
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
