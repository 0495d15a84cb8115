//! Takes one function at a time through the whole pipeline.

use crate::lower::{Shape, Shapes, lower};
use crate::opt::{Optimiser, Program};
use crate::{Chunk, Returns, SignatureId, codegen, flat};
use bumpalo::Bump;
use levare_ir::scalar::Scalar;
use levare_ir::{Endian, Func, Global, Module, Type, Types};

/// What is known of the machine that the code will run on.
pub trait Environment {
    /// The bytes of a global that has its final value.
    fn constant(&self, global: Global) -> Option<&[u8]>;

    /// Whether `func`, and everything that it can reach, is defined and has been verified.
    fn is_ready(&self, func: Func) -> bool;
}

/// Compiles the functions of one module.
#[derive(Default)]
pub struct Compiler {
    shapes: Shapes,
    optimiser: Optimiser,
    scratch: Bump,
}

impl Compiler {
    /// Compiles a function that `environment` says is ready, optimised or as it stands.
    pub fn compile(
        &mut self,
        module: &Module,
        func: Func,
        optimise: bool,
        environment: &dyn Environment,
    ) -> Chunk {
        let mut source = Source { module, environment, shapes: &mut self.shapes };
        let code =
            if optimise { self.optimiser.optimise(&mut source, func) } else { source.lower(func) };
        let function = &module.functions()[func];
        let returns = self.passing(module.types(), function.signature.result);
        self.scratch.reset();
        codegen::generate(code, &self.scratch).into_chunk(func, function.ty.into(), returns)
    }

    /// How a value of the type `ty` is passed to and from functions.
    pub fn passing(&mut self, types: &Types, ty: Type) -> Returns {
        match self.shapes.of(types, ty) {
            Shape::Words(leaves) => Returns::Words(leaves[..].into()),
            Shape::Memory => Returns::Memory,
        }
    }

    /// Forgets functions and types that have left the module, and that nothing else depends on.
    pub fn forget(&mut self, funcs: impl Iterator<Item = Func>, types: impl Iterator<Item = Type>) {
        funcs.for_each(|func| self.optimiser.forget(func));
        types.for_each(|ty| self.shapes.forget(ty));
    }
}

struct Source<'a> {
    module: &'a Module,
    environment: &'a dyn Environment,
    shapes: &'a mut Shapes,
}

impl Program for Source<'_> {
    fn lower(&mut self, func: Func) -> flat::Function {
        lower(self.module, self.shapes, func)
    }

    fn can_lower(&self, func: Func) -> bool {
        self.environment.is_ready(func) && self.module.functions()[func].body.is_some()
    }

    fn callable(&self, address: u64) -> Option<(Func, SignatureId)> {
        let func = Func::from_address(address)?;
        let function = self.module.functions().get(func)?;
        self.environment.is_ready(func).then_some((func, function.ty.into()))
    }

    fn read_constant(&self, global: Global, offset: u64, scalar: Scalar) -> Option<u64> {
        let bytes = self.environment.constant(global)?.get(usize::try_from(offset).ok()?..)?;
        Some(scalar.normalize(self.endian().read(bytes.get(..scalar.size() as usize)?)))
    }

    fn global_size(&self, global: Global) -> u64 {
        self.module.types().layout(self.module.globals()[global].ty).map_or(0, |layout| layout.size)
    }

    fn endian(&self) -> Endian {
        self.module.target().endian()
    }
}
