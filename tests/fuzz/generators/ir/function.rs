//! Writes one function as a run of random statements, and keeps track of the values in scope.

use super::{Hazard, Size, StepId, World, digest, pick, types};
use fastrand::Rng;
use levare::ir::{
    Block, Func, FunctionBuilder, Module, Op, Type, TypeKind, Types, Value, Variable,
};
use std::mem;

/// The most steps that any one statement should take in all, over the loops around it.
const MAX_STATEMENT_COST: u64 = 4000;

const MAX_NESTING: u32 = 3;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Leaf,
    Plain,
    /// The target of a `try` or a `spawn`.
    Procedure,
    /// Calls the given function, with less fuel.
    Recursive(Func),
    /// Compares integers of the given type.
    Probe(Type),
    Main,
}

/// The lifetime of the memory that a value points to. Only `Lasting` pointers are stored where other
/// functions can reach them, and a `Frame` pointer never outlives its function.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Life {
    Lasting,
    Borrowed,
    Frame,
}

#[derive(Clone, Copy)]
pub struct Operand {
    pub value: Value,
    pub ty: Type,
    pub life: Life,
}

/// A value in scope. Every pointer in it may be read and written through.
#[derive(Clone, Copy)]
struct Entry {
    operand: Operand,
    /// If set, `operand` was this variable's initial value, and uses must read the variable.
    variable: Option<Variable>,
    id: StepId,
}

pub struct Writer<'w, 'm> {
    pub world: &'w mut World,
    pub builder: FunctionBuilder<'m>,
    pub random: Rng,
    pub role: Role,
    pub result: Type,
    pub hash: Variable,
    /// Where `break` and `continue` lead, for each enclosing loop.
    pub loops: Vec<[Block; 2]>,
    /// How many times the current statement may run.
    pub repeats: u64,
    pub cost: u64,
    scope: Vec<Entry>,
    nesting: u32,
}

pub type Statement = fn(&mut Writer);

impl<'w, 'm> Writer<'w, 'm> {
    /// Statements, and how often to write each.
    const SIMPLE: &'static [(u32, Statement)] = &[
        (30, |w| w.arithmetic()),
        (4, |w| w.guarded_arithmetic()),
        (3, |w| w.wide_statement()),
        (3, |w| w.overlay_statement()),
        (5, |w| w.declare_variable()),
        (10, |w| w.assign_variable()),
        (14, |w| w.aggregate_statement()),
        (36, |w| w.memory_statement()),
        (7, |w| w.call_statement()),
        (3, |w| w.text_statement()),
        (3, |w| w.leave_early()),
    ];

    /// Defines `func`, and gives its cost.
    pub fn write(
        world: &'w mut World,
        module: &'m mut Module,
        func: Func,
        role: Role,
        random: Rng,
    ) -> u64 {
        let result = module.functions()[func].signature.result;
        let mut builder = FunctionBuilder::new(module, func);
        let (hash, params) = (builder.variable(Type::U64), builder.params().to_vec());
        let (loops, scope) = Default::default();
        let mut writer = Self {
            world,
            builder,
            random,
            role,
            result,
            hash,
            loops,
            repeats: 1,
            cost: 0,
            scope,
            nesting: 0,
        };
        let params: Vec<_> =
            params.into_iter().map(|param| writer.operand(param, Life::Borrowed)).collect();
        writer.body(&params);
        writer.builder.finish().unwrap();
        writer.cost
    }

    fn body(&mut self, params: &[Operand]) {
        params.iter().for_each(|&param| self.keep(param));
        let most = self.world.by_size([5, 9, 22]);
        let count = match self.role {
            Role::Main => self.random.u32(most / 4 + 1..most),
            Role::Probe(_) | Role::Procedure => self.random.u32(most / 5 + 1..most / 2 + 2),
            Role::Leaf if self.world.size == Size::Small => 0,
            _ => self.pick(&[0, 1, 2, 4, 8, 14]) * most / 22,
        };
        self.statements(count);
        match self.role {
            Role::Main => self.call_each_routine(),
            Role::Recursive(other) => self.step(|w| w.recurse(other, params[0])),
            _ => {}
        }
        self.observe_scope(0);
        self.leave();
    }

    pub fn statements(&mut self, count: u32) {
        let steps: Vec<StepId> = (0..count).map(|_| self.random.u64(..)).collect();
        steps.into_iter().for_each(|id| self.step_with(id, Self::statement));
    }

    fn statement(&mut self) {
        if let Role::Probe(ty) = self.role {
            self.nesting += 1;
            self.probe_statement(ty, self.nesting <= MAX_NESTING);
            self.nesting -= 1;
        } else if let Some(hazard) =
            self.world.hazard.filter(|_| self.nesting < 2 && self.one_in(12))
        {
            self.nesting += 1;
            self.court(hazard);
            self.nesting -= 1;
        } else if self.nesting < self.world.by_size([1, 2, MAX_NESTING])
            && self.one_in(4 + 2 * self.nesting)
        {
            let compound: [fn(&mut Self); 11] = [
                Self::diamond,
                Self::diamond,
                Self::switch,
                Self::counted_loop,
                Self::wild_loop,
                Self::indexing_loop,
                Self::indexing_loop,
                Self::indexing_loop,
                Self::irreducible_loop,
                Self::permuting_loop,
                Self::keep_across,
            ];
            self.nesting += 1;
            self.pick(&compound)(self);
            self.nesting -= 1;
        } else if (self.world.procedure.is_some() || self.role == Role::Procedure) && self.one_in(8)
        {
            self.runtime_statement();
        } else {
            self.weighted(Self::SIMPLE)(self);
        }
    }

    /// A statement of the kind in which `hazard` can arise.
    fn court(&mut self, hazard: Hazard) {
        match hazard {
            Hazard::Division | Hazard::Overflow => self.guarded_arithmetic(),
            Hazard::Index => self.element(),
            Hazard::LoopBound => self.indexing_loop(),
            Hazard::Range | Hazard::Null => self.memory_statement(),
            Hazard::Variant => self.aggregate_statement(),
            Hazard::GivingUp => self.leave_early(),
        }
    }

    /// Does something that may be omitted. It has random numbers of its own, so that omitting it
    /// does not disturb the others.
    pub fn step(&mut self, write: impl FnOnce(&mut Self)) {
        let id = self.random.u64(..);
        self.step_with(id, write);
    }

    fn step_with(&mut self, id: StepId, write: impl FnOnce(&mut Self)) {
        if !self.world.omitted.contains(&id) {
            self.world.steps.push(id);
            let outer = mem::replace(&mut self.random, Rng::with_seed(id));
            write(self);
            self.random = outer;
        }
    }

    /// Runs `write`, and then forgets the values that it kept.
    pub fn scoped<T>(&mut self, write: impl FnOnce(&mut Self) -> T) -> T {
        let start = self.scope.len();
        let result = write(self);
        self.observe_scope(start);
        self.scope.truncate(start);
        result
    }

    /// A few statements.
    pub fn some_statements(&mut self) {
        let count =
            self.pick(&[0, 0, 1, 2, 3, 5]) + 2 * u32::from(matches!(self.role, Role::Probe(_)));
        self.statements(count);
    }

    /// Leaves some values unobserved, as dead code for the optimiser.
    fn observe_scope(&mut self, start: usize) {
        for index in start..self.scope.len() {
            let entry = self.scope[index];
            if !entry.id.is_multiple_of(4) {
                self.step_with(entry.id, |w| {
                    let operand = w.read(entry);
                    w.observe(operand);
                });
            }
        }
    }

    /// Makes the hash depend on `operand`, or on a part of it.
    pub fn observe(&mut self, operand: Operand) {
        let (weight, members) =
            (types::weight(self.types(), operand.ty), types::members(self.types(), operand.ty));
        let part = match self.kind(operand.ty) {
            TypeKind::Bool | TypeKind::Char | TypeKind::Int(_) | TypeKind::Float(_) => {
                self.cost += 4 * self.repeats;
                return digest::mix(&mut self.builder, self.hash, operand.value);
            }
            TypeKind::Pointer(_) => self.inst(Op::Load, &[operand]),
            TypeKind::Tuple(_) | TypeKind::Struct(_)
                if !members.is_empty() && (members.len() < 3 || weight < 4) =>
            {
                for index in 0..members.len() as u32 {
                    let field = self.inst(Op::Extract(index), &[operand]);
                    self.observe(field);
                }
                return;
            }
            _ if self.spend(12 * weight) => self.digest(operand),
            _ => return,
        };
        self.observe(part);
    }

    fn digest(&mut self, operand: Operand) -> Operand {
        let digest = self.world.digest(self.builder.module_mut(), operand.ty);
        let value = self.builder.call(digest, &[operand.value]);
        self.operand(value, Life::Lasting)
    }

    /// Counts `cost` for each repeat, unless that is too much.
    pub fn spend(&mut self, cost: u64) -> bool {
        let is_affordable = cost * self.repeats <= MAX_STATEMENT_COST;
        self.cost += cost * self.repeats * u64::from(is_affordable);
        is_affordable
    }

    pub fn inst(&mut self, op: Op, args: &[Operand]) -> Operand {
        let life = match op {
            Op::SlotAddr(_) => Life::Frame,
            Op::Load => Life::Lasting,
            _ => args.iter().map(|arg| arg.life).max().unwrap_or(Life::Lasting),
        };
        self.cost += self.repeats;
        let value = self.builder.inst(op, &values(args));
        self.operand(value, life)
    }

    /// Writes an instruction whose result later ones may use.
    pub fn kept(&mut self, op: Op, args: &[Operand]) {
        let result = self.inst(op, args);
        self.keep(result);
    }

    pub fn keep(&mut self, operand: Operand) {
        self.scope.push(Entry { operand, variable: None, id: self.random.u64(..) });
    }

    pub fn operand(&self, value: Value, life: Life) -> Operand {
        let ty = self.builder.type_of(value);
        Operand {
            value,
            ty,
            life: if types::has_pointers(self.types(), ty) { life } else { Life::Lasting },
        }
    }

    pub fn param(&mut self, block: Block, ty: Type, life: Life) -> Operand {
        let value = self.builder.block_param(block, ty);
        self.operand(value, life)
    }

    /// A value in scope whose type satisfies `accepts`.
    pub fn find(&mut self, life: Life, accepts: impl Fn(&Types, Type) -> bool) -> Option<Operand> {
        let entry = self.choose(|types, entry| {
            entry.operand.life <= life && accepts(types, entry.operand.ty)
        })?;
        Some(self.read(entry))
    }

    /// Prefers recent entries, and chooses the same one if others are omitted.
    fn choose(&mut self, accepts: impl Fn(&Types, &Entry) -> bool) -> Option<Entry> {
        let (among, salt) = (self.pick(&[1, 3, 12]), self.random.u64(..));
        let accepted =
            self.scope.iter().rev().take(60).filter(|entry| accepts(self.types(), entry));
        accepted.take(among).max_by_key(|entry| entry.id.wrapping_mul(salt | 1)).copied()
    }

    fn read(&mut self, entry: Entry) -> Operand {
        let value =
            entry.variable.map_or(entry.operand.value, |variable| self.builder.get(variable));
        Operand { value, ..entry.operand }
    }

    fn declare_variable(&mut self) {
        let (ty, life) = (self.any_type(), self.pick(&[Life::Lasting, Life::Frame]));
        let (first, variable) = (self.value(ty, life), self.builder.variable(ty));
        self.builder.set(variable, first.value);
        let operand = self.operand(first.value, life);
        self.scope.push(Entry { operand, variable: Some(variable), id: self.random.u64(..) });
    }

    pub fn assign_variable(&mut self) {
        let Some(entry @ Entry { variable: Some(variable), operand, .. }) =
            self.choose(|_, entry| entry.variable.is_some())
        else {
            return self.declare_variable();
        };
        let old = self.read(entry);
        let new = self.derived(old, operand.life);
        self.builder.set(variable, new.value);
    }

    /// Holds values across other statements: in a crowded program, more than there are registers.
    fn keep_across(&mut self) {
        if self.one_in(2) {
            return self.hold_in_slot();
        }
        let is_huge = self.world.is_crowded && self.repeats == 1 && self.nesting == 1;
        let count = self.random.u32(if is_huge { 240..330 } else { 4..20 });
        let mut held = Vec::new();
        for _ in 0..count {
            self.step(|w| {
                let ty = w.number_type();
                let (input, constant) = (w.value(ty, Life::Lasting), w.constant(ty));
                held.push(w.inst(Op::Binary(levare::ir::BinaryOp::Add), &[input, constant]));
            });
        }
        held.iter().step_by(23).for_each(|&operand| self.keep(operand));
        self.some_statements();
        held.into_iter().rev().for_each(|operand| self.observe(operand));
    }

    pub fn types(&self) -> &Types {
        self.builder.module().types()
    }

    pub fn kind(&self, ty: Type) -> TypeKind {
        self.types().kind(ty).clone()
    }

    pub fn any_type(&mut self) -> Type {
        match (self.role, self.one_in(4)) {
            (Role::Probe(ty), false) => ty,
            (Role::Probe(_), true) => types::any_int(&mut self.random),
            _ => pick(&mut self.random, &self.world.types),
        }
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        pick(&mut self.random, choices)
    }

    pub fn weighted<T: Copy>(&mut self, choices: &[(u32, T)]) -> T {
        let point = self.random.u32(..choices.iter().map(|&(weight, _)| weight).sum::<u32>());
        let mut spread =
            choices.iter().flat_map(|&(weight, choice)| (0..weight).map(move |_| choice));
        spread.nth(point as usize).unwrap()
    }

    pub fn one_in(&mut self, count: u32) -> bool {
        self.random.u32(..count) == 0
    }

    /// Whether to omit a guard, so that the program may trap.
    pub fn risks(&mut self, hazard: Hazard) -> bool {
        self.one_in(2) && self.world.hazard == Some(hazard)
    }
}

pub fn values(operands: &[Operand]) -> Vec<Value> {
    operands.iter().map(|operand| operand.value).collect()
}
