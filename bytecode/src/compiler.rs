//! Takes one function at a time through the whole pipeline.

use crate::call_counts::CallCounts;
use crate::lower::{Shape, Shapes, lower};
use crate::opt::{Optimiser, Pass, Program};
use crate::tiering::{Priority, TieringPolicy};
use crate::{Chunk, Returns, SignatureId, codegen, flat};
use bumpalo::Bump;
use levare_ir::sanitizer::{Checks, Sanitizer};
use levare_ir::scalar::Scalar;
use levare_ir::{Endian, Func, Global, Module, Type, Types};

/// A callee with more values than this is unlikely to shrink enough to be inlined, so it is not
/// lowered for that.
const MAX_CALLEE_VALUES: usize = 4000;

/// What the compiler may ask about the state of the evaluator.
pub trait Environment {
    /// The bytes of a global that has its final value.
    fn constant(&self, global: Global) -> Option<&[u8]>;

    /// Whether `func`, and everything that it can reach, is defined and has been verified.
    fn is_ready(&self, func: Func) -> bool;

    /// Whether `global` is sure to have its first value, and so may be read ahead of time.
    fn is_initialised(&self, _global: Global) -> bool {
        true
    }
}

/// How hard the compiler works on a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Do not optimise.
    None,
    /// Do not optimise, unless a loop counts to a large constant. Speculative runs use this tier.
    Baseline,
    /// Optimise if the tiering policy has budget for it.
    Budgeted {
        /// How many steps the machine has run. They add to the budget.
        steps: u64,
    },
    /// Always optimise.
    Full,
}

/// A function's code.
pub struct Compiled {
    /// The code.
    pub chunk: Chunk,
    /// After how many steps to recompile with [`Effort::Full`]. `None` if the code is already fully
    /// optimised.
    pub tier_up_threshold: Option<u64>,
    /// Whether the code has a backward jump.
    pub has_loop: bool,
}

/// Compiles the functions of one module.
#[derive(Default)]
pub struct Compiler {
    shapes: Shapes,
    optimiser: Optimiser,
    tiering: TieringPolicy,
    call_counts: CallCounts,
    scratch: Bump,
}

impl Compiler {
    /// A compiler of code that makes these checks. The default one makes none.
    pub fn new(checks: Checks) -> Self {
        Self { shapes: Shapes::new(checks.memory), ..Self::default() }
    }

    /// Compiles a function that `environment` says is ready, with or without optimisation.
    pub fn compile(
        &mut self,
        module: &Module,
        func: Func,
        optimise: bool,
        environment: &dyn Environment,
    ) -> Chunk {
        let effort = if optimise { Effort::Full } else { Effort::None };
        self.compile_with(module, func, effort, environment, None).chunk
    }

    /// Compiles a function that `environment` says is ready.
    /// A `sanitizer` must be set to the checks that the compiler was [made](Self::new) for.
    pub fn compile_with(
        &mut self,
        module: &Module,
        func: Func,
        effort: Effort,
        environment: &dyn Environment,
        sanitizer: Option<&mut Sanitizer>,
    ) -> Compiled {
        let mut source = Source {
            module,
            environment,
            shapes: &mut self.shapes,
            call_counts: &mut self.call_counts,
            sanitizer,
            ahead: None,
            spent: 0,
            allowance: usize::MAX,
        };
        let plain = source.lower(func);
        let size = plain.nodes.len();
        let allowance = match effort {
            Effort::None => None,
            Effort::Baseline => Some(Priority::of(&plain))
                .filter(|&priority| priority == Priority::LongLoop)
                .and_then(|priority| self.tiering.allowance(module, size, priority, 0)),
            Effort::Budgeted { steps } => {
                self.tiering.allowance(module, size, Priority::of(&plain), steps)
            }
            Effort::Full => Some(usize::MAX),
        };
        let (code, is_final) = match allowance {
            None => (plain, false),
            Some(allowance) => {
                (source.ahead, source.allowance) = (Some((func, plain)), allowance);
                let code = self.optimiser.optimise(&mut source, func);
                self.tiering.spend(source.spent + code.nodes.len());
                (code, source.spent < allowance)
            }
        };
        let function = &module.functions()[func];
        let returns = self.passing(module.types(), function.signature.result);
        self.scratch.reset();
        let assembler = codegen::generate(code, &self.scratch);
        Compiled {
            has_loop: assembler.jumps_back(),
            chunk: assembler.into_chunk(func, function.ty.into(), returns),
            tier_up_threshold: (!is_final).then(|| TieringPolicy::tier_up_threshold(size)),
        }
    }

    /// Whether `pass` has changed any function so far. Tests use this to measure their coverage.
    pub fn has_used(&self, pass: Pass) -> bool {
        self.optimiser.has_used(pass)
    }

    /// How a value of the type `ty` is passed to and from functions.
    pub fn passing(&mut self, types: &Types, ty: Type) -> Returns {
        match self.shapes.of(types, ty) {
            Shape::Words(leaves) => Returns::Words(leaves[..].into()),
            Shape::Memory => Returns::Memory,
        }
    }

    /// Drops what is cached for functions and types that have been removed from the module. Nothing
    /// that remains may depend on them.
    pub fn forget(&mut self, funcs: impl Iterator<Item = Func>, types: impl Iterator<Item = Type>) {
        for func in funcs {
            self.optimiser.forget(func);
            self.call_counts.forget(func);
        }
        types.for_each(|ty| self.shapes.forget(ty));
    }
}

struct Source<'a> {
    module: &'a Module,
    environment: &'a dyn Environment,
    shapes: &'a mut Shapes,
    call_counts: &'a mut CallCounts,
    sanitizer: Option<&'a mut Sanitizer>,
    /// The function being compiled. It was lowered to measure its size, and is kept for the optimiser.
    ahead: Option<(Func, flat::Function)>,
    /// How many values have been lowered. Once this reaches `allowance`, no more callees are
    /// considered for inlining.
    spent: usize,
    allowance: usize,
}

impl Program for Source<'_> {
    fn lower(&mut self, func: Func) -> flat::Function {
        if let Some((_, function)) = self.ahead.take_if(|(lowered, _)| *lowered == func) {
            return function;
        }
        let function = lower(self.module, self.shapes, self.sanitizer.as_deref_mut(), func);
        self.spent += function.nodes.len();
        function
    }

    fn can_lower(&self, func: Func) -> bool {
        let body = self.module.functions()[func].body.as_ref();
        self.spent < self.allowance
            && self.environment.is_ready(func)
            && body.is_some_and(|body| body.values.len() <= MAX_CALLEE_VALUES)
    }

    fn has_one_call(&mut self, func: Func) -> bool {
        self.call_counts.of(self.module, func) == 1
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
        let layout = self.module.types().layout(self.module.globals()[global].ty).ok();
        layout.filter(|_| self.environment.is_initialised(global)).map_or(0, |layout| layout.size)
    }

    fn checks_memory(&self) -> bool {
        self.sanitizer.as_ref().is_some_and(|sanitizer| sanitizer.checks().memory)
    }

    fn endian(&self) -> Endian {
        self.module.target().endian()
    }
}
