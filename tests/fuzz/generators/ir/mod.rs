//! A seeded generator of well-typed IR whose outcome is fully specified.
//!
//! A program never looks at an address, at padding, at an unwritten slot or at a dead one, and it
//! ends after some thousands of steps. What it computes is mixed into a hash, which `main` returns.

mod calls;
mod control;
mod digest;
mod function;
mod loops;
mod memory;
mod overlays;
mod probes;
mod runtime;
mod scalars;
mod text;
mod types;
mod values;
mod wide;

use super::{Recipe, StepId};
use fastrand::Rng;
use function::{Role, Writer};
use levare::ir::{Func, Global, GlobalDef, Init, Module, Signature, Span, Target, Type};
use std::collections::{HashMap, HashSet};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Size {
    /// A few statements in `main`, and sometimes a probe.
    Small,
    /// A few functions.
    Medium,
    /// Many functions and globals, and sometimes more values than there are registers.
    Large,
}

pub struct Program {
    pub module: Module,
    /// Has no parameters, and its result holds no pointer.
    pub main: Func,
    /// Whether some guards were omitted. If none were, a trap is a bug in the engine.
    pub may_trap: bool,
    /// The steps that can be omitted, outermost first.
    pub steps: Vec<StepId>,
}

pub fn generate(recipe: &Recipe, target: Target, size: Size) -> Program {
    let (mut module, mut random) = (Module::new(target), Rng::with_seed(recipe.seed));
    let hash = GlobalDef::variable("hash", Type::U64, Init::Zero, Span::default());
    let mut world = World {
        types: types::scalars(&mut random),
        hash: module.add_global(hash),
        globals: Vec::new(),
        leaves: Vec::new(),
        routines: Vec::new(),
        probes: Vec::new(),
        procedure: None,
        digests: HashMap::new(),
        hazard: (random.u8(..5) < 2).then(|| pick(&mut random, Hazard::WEIGHTED)),
        size,
        is_crowded: random.u8(..8) == 0 && size == Size::Large,
        omitted: recipe.omitted.clone(),
        steps: Vec::new(),
    };
    let main = world.populate(&mut module, &mut random);
    Program { module, main, may_trap: world.hazard.is_some(), steps: world.steps }
}

fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.u32(..choices.len() as u32) as usize]
}

/// The kind of guard that a program may omit. Each has only one, so common traps do not hide rare ones.
#[derive(Clone, Copy, PartialEq)]
enum Hazard {
    Division,
    Overflow,
    Index,
    LoopBound,
    Range,
    Variant,
    Null,
    GivingUp,
}

impl Hazard {
    const WEIGHTED: &[Self] = {
        use Hazard::*;
        &[Division, Overflow, Index, Index, LoopBound, LoopBound, Range, Variant, Null, GivingUp]
    };
}

/// What all the functions of a program share.
struct World {
    /// Few, so that values and pointers of one type meet often.
    types: Vec<Type>,
    hash: Global,
    globals: Vec<Global>,
    /// Leaf functions of one signature. Stored function pointers point only to these.
    leaves: Vec<Func>,
    /// The finished functions, which later ones may call.
    routines: Vec<Routine>,
    /// Functions of two integers of that type, for `main` to call many times.
    probes: Vec<(Routine, Type)>,
    /// A `fn(*T)`, to be tried or spawned. Programs without one leave the runtime alone.
    procedure: Option<Routine>,
    digests: HashMap<Type, Func>,
    hazard: Option<Hazard>,
    size: Size,
    /// Whether to have more values and arguments than there are registers.
    is_crowded: bool,
    omitted: HashSet<StepId>,
    steps: Vec<StepId>,
}

#[derive(Clone, Copy)]
struct Routine {
    func: Func,
    /// An estimate of the most steps that a call takes.
    cost: u64,
    /// Whether its first parameter is a `u8` that bounds its recursion.
    takes_fuel: bool,
}

impl World {
    fn populate(&mut self, module: &mut Module, random: &mut Rng) -> Func {
        let composites = self.by_size([1, 3, 4]);
        types::add_composites(module.types_mut(), &mut self.types, composites, random);
        for _ in 0..self.by_size([1, 2, 3]) {
            self.add_data_global(module, random);
        }
        let signature = self.signature(module, random, 0..4);
        let leaves = [(); 2].map(|()| self.add_routine(module, random, &signature, Role::Leaf));
        self.leaves.extend(leaves);
        self.types.push(module.types_mut().function(signature));
        types::add_composites(module.types_mut(), &mut self.types, composites, random);
        for _ in 0..random.u8(..self.by_size([1, 2, 3])) {
            self.add_computed_global(module, random);
        }
        if random.u8(..3) == 0 && self.size > Size::Small {
            let state = module.types_mut().pointer(pick(random, &self.types));
            self.add_routine(
                module,
                random,
                &Signature::new(&[state], Type::UNIT),
                Role::Procedure,
            );
        }
        for _ in 0..random.u8(..self.by_size([1, 3, 4])) {
            match random.u8(..4) {
                0 => self.add_recursion(module, random),
                _ => {
                    let is_wide = self.is_crowded && random.bool();
                    let signature =
                        self.signature(module, random, if is_wide { 250..300 } else { 0..9 });
                    self.add_routine(module, random, &signature, Role::Plain);
                }
            }
        }
        for _ in 0..self.by_size([random.u8(..16) / 15, random.u8(..2), 2]) {
            self.add_probe(module, random);
        }
        let shown = self.type_that(random, |ty| !types::has_pointers(module.types(), ty));
        let result = module.types_mut().tuple(&[Type::U64, shown]);
        self.add_routine(module, random, &Signature::new(&[], result), Role::Main)
    }

    /// Chooses among a value for each size, from the smallest.
    fn by_size<T: Copy>(&self, values: [T; 3]) -> T {
        values[self.size as usize]
    }

    /// `accepts` must be true for `usize`.
    fn type_that(&self, random: &mut Rng, accepts: impl Fn(Type) -> bool) -> Type {
        pick(random, &self.types.iter().copied().filter(|&ty| accepts(ty)).collect::<Vec<_>>())
    }

    /// Results repeat often, which makes tail calls possible.
    fn signature(
        &self,
        module: &Module,
        random: &mut Rng,
        count: std::ops::Range<u32>,
    ) -> Signature {
        let count = random.u32(count);
        let suits = |ty| count < 20 || types::weight(module.types(), ty) < 4;
        let params: Vec<_> = (0..count).map(|_| self.type_that(random, suits)).collect();
        let result = match (self.routines.last(), random.u8(..8)) {
            (Some(last), 0..4) => module.functions()[last.func].signature.result,
            (_, 4) => Type::UNIT,
            _ => pick(random, &self.types),
        };
        Signature::new(&params, result)
    }

    fn declare(module: &mut Module, signature: &Signature, role: Role) -> Func {
        let name = if role == Role::Main {
            "main".into()
        } else {
            format!("f{}", module.functions().len())
        };
        module.declare_function(&name, signature.clone())
    }

    fn add_routine(
        &mut self,
        module: &mut Module,
        random: &mut Rng,
        signature: &Signature,
        role: Role,
    ) -> Func {
        let func = Self::declare(module, signature, role);
        let cost = Writer::write(self, module, func, role, random.fork());
        let routine = Routine { func, cost, takes_fuel: false };
        self.routines.push(routine);
        if role == Role::Procedure {
            self.procedure = Some(routine);
        }
        func
    }

    fn add_probe(&mut self, module: &mut Module, random: &mut Rng) {
        let ty = types::any_int(random);
        self.add_routine(module, random, &Signature::new(&[ty, ty], Type::U64), Role::Probe(ty));
        self.probes.extend(self.routines.pop().map(|probe| (probe, ty)));
    }

    /// One function that calls itself, or two that call each other.
    fn add_recursion(&mut self, module: &mut Module, random: &mut Rng) {
        let signature = self.signature(module, random, 0..6);
        let signature =
            Signature::new(&[&[Type::U8], &signature.params[..]].concat(), signature.result);
        let group: Vec<_> =
            (0..random.u8(1..3)).map(|_| Self::declare(module, &signature, Role::Plain)).collect();
        let calls = group.iter().zip(group.iter().rev());
        let costs = calls.map(|(&func, &other)| {
            Writer::write(self, module, func, Role::Recursive(other), random.fork())
        });
        let cost = costs.max().unwrap_or(0) << calls::MAX_FUEL;
        self.routines.push(Routine { func: group[0], cost, takes_fuel: true });
    }

    fn add_data_global(&mut self, module: &mut Module, random: &mut Rng) {
        let ty = self.type_that(random, |ty| types::is_zeroable(module.types(), ty));
        let size = module.types().layout(ty).unwrap().size;
        let init = match types::is_plain(module.types(), ty) {
            true => Init::Bytes((0..size).map(|_| random.u8(..)).collect()),
            false => Init::Zero,
        };
        self.add_global(module, random, ty, init);
    }

    fn add_computed_global(&mut self, module: &mut Module, random: &mut Rng) {
        let ty = pick(random, &self.types);
        let func = self.add_routine(module, random, &Signature::new(&[], ty), Role::Plain);
        self.add_global(module, random, ty, Init::Computed(func));
    }

    fn add_global(&mut self, module: &mut Module, random: &mut Rng, ty: Type, init: Init) {
        let define = pick(random, &[GlobalDef::constant, GlobalDef::variable, GlobalDef::variable]);
        let name = format!("g{}", self.globals.len());
        self.globals.push(module.add_global(define(&name, ty, init, Span::default())));
    }
}
