//! Calls, recursion and returns.

use super::function::{Life, Operand, Role, Writer, values};
use super::types::has_pointers;
use super::{Hazard, Routine, Size};
use levare::ir::{BinaryOp, Callee, CompareOp, Exit, Func, Op, Signature, Type, TypeKind};

/// How deep recursion goes.
pub const MAX_FUEL: u8 = 3;

impl Writer<'_, '_> {
    fn signature(&self, func: Func) -> Signature {
        self.builder.module().functions()[func].signature.clone()
    }

    /// A function that may be called here, and is not too costly.
    fn routine(&mut self, accepts: impl Fn(&Signature) -> bool) -> Option<Routine> {
        let routines = self.world.routines.iter().copied();
        let suitable: Vec<_> =
            routines.filter(|routine| accepts(&self.signature(routine.func))).collect();
        let routine =
            (self.role != Role::Leaf && !suitable.is_empty()).then(|| self.pick(&suitable))?;
        self.spend(routine.cost).then_some(routine)
    }

    pub fn call_statement(&mut self) {
        if let Some(routine) = self.routine(|_| true) {
            self.call(routine);
        }
    }

    pub fn call_each_routine(&mut self) {
        let skipped = if self.world.size == Size::Small { self.world.leaves.len() } else { 0 };
        for routine in self.world.routines.clone().into_iter().skip(skipped) {
            self.step(|w| w.call(routine));
        }
        for (probe, ty) in self.world.probes.clone() {
            self.step(|w| w.call_on_grid(probe, ty));
        }
    }

    fn call(&mut self, routine: Routine) {
        let fuel = self.fuel_for(routine);
        let result = self.signature(routine.func).result;
        if self.one_in(2) {
            let (callee, args) = self.prepare(routine.func, fuel, Life::Frame);
            return self.kept(Op::Call(callee), &args);
        }
        // The result is stored at once, perhaps over something that the callee reads.
        let (slot, pointer) = (self.builder.slot(result), self.builder.types().pointer(result));
        let to = self.one_in(2).then(|| self.value(pointer, Life::Frame));
        to.into_iter().for_each(|to| self.keep(to));
        let life = if has_pointers(self.types(), result) { Life::Lasting } else { Life::Frame };
        let (callee, args) = self.prepare(routine.func, fuel, life);
        let result = self.inst(Op::Call(callee), &args);
        let to = to.unwrap_or_else(|| self.inst(Op::SlotAddr(slot), &[]));
        self.inst(Op::Store, &[to, result]);
        self.keep(to);
    }

    fn fuel_for(&mut self, routine: Routine) -> Option<Operand> {
        let any = routine.takes_fuel.then(|| self.input_or_constant(Type::U8))?;
        Some(self.with_int(BinaryOp::Min, any, MAX_FUEL))
    }

    /// The callee and the operands of a call to `func`, or through a pointer to one like it.
    fn prepare(&mut self, func: Func, fuel: Option<Operand>, life: Life) -> (Callee, Vec<Operand>) {
        let (params, pointer) =
            (self.signature(func).params, self.one_in(3).then(|| self.pointer_like(func)));
        let args = self.value_list(&params[fuel.iter().count()..], life);
        let callee = if pointer.is_some() { Callee::Indirect } else { Callee::Direct(func) };
        (callee, pointer.into_iter().chain(fuel).chain(args).collect())
    }

    fn pointer_like(&mut self, func: Func) -> Operand {
        let pointer = self.inst(Op::FuncAddr(func), &[]);
        if self.risks(Hazard::Null) {
            let (null, condition) = (self.int(pointer.ty, 0), self.condition());
            self.inst(Op::Select, &[condition, null, pointer])
        } else if self.world.leaves.contains(&func) {
            self.value(pointer.ty, Life::Lasting)
        } else {
            pointer
        }
    }

    /// While there is fuel, calls `other` once or twice, the last time perhaps as a tail call.
    pub fn recurse(&mut self, other: Func, fuel: Operand) {
        let zero = self.int(Type::U8, 0);
        let has_fuel = self.compare(CompareOp::Ne, fuel, zero);
        self.when(has_fuel, |w| {
            let (less, is_tail) = (w.with_int(BinaryOp::Sub, fuel, 1), w.one_in(2));
            for _ in 0..w.random.u8(1..3) - u8::from(is_tail) {
                let (callee, args) = w.prepare(other, Some(less), Life::Frame);
                let result = w.inst(Op::Call(callee), &args);
                w.observe(result);
            }
            if is_tail {
                w.tail_call(other, Some(less));
            }
        });
    }

    /// Writes a tail call, or sometimes an ordinary call followed by a return.
    fn tail_call(&mut self, func: Func, fuel: Option<Operand>) {
        let (callee, args) = self.prepare(func, fuel, Life::Borrowed);
        self.publish_hash();
        if self.one_in(4) {
            let result = self.inst(Op::Call(callee), &args);
            self.builder.ret(result.value);
        } else {
            self.builder.exit(Exit::TailCall(callee, values(&args).into()));
        }
    }

    pub fn leave(&mut self) {
        let result = self.result;
        if self.role == Role::Main {
            return self.leave_main();
        }
        if let Some(routine) =
            self.one_in(2).then(|| self.routine(|signature| signature.result == result)).flatten()
        {
            let fuel = self.fuel_for(routine);
            return self.tail_call(routine.func, fuel);
        }
        let mut value = self.value(result, Life::Borrowed);
        if matches!(self.types().kind(result), TypeKind::Int(_)) {
            // This leaves some functions without effects.
            let hash = self.current_hash();
            let hash = self.inst(Op::Convert(result), &[hash]);
            value = self.binary(BinaryOp::Xor, value, hash);
        } else if !self.one_in(5) {
            self.publish_hash();
        }
        if let Some(pointer) = self.find(Life::Frame, |types, ty| types.pointee(ty) == Some(result))
            && self.one_in(3)
        {
            value = self.inst(Op::Load, &[pointer]);
        }
        self.builder.ret(value.value);
    }

    fn leave_main(&mut self) {
        for global in [self.world.hash].into_iter().chain(self.world.globals.clone()) {
            self.step(|w| {
                let pointer = w.inst(Op::GlobalAddr(global), &[]);
                w.observe(pointer);
            });
        }
        let shown = self.types().member(self.result, 1).unwrap().ty;
        let fields = [self.current_hash(), self.value(shown, Life::Lasting)];
        let result = self.inst(Op::Aggregate(self.result), &fields);
        self.builder.ret(result.value);
    }

    pub fn current_hash(&mut self) -> Operand {
        let value = self.builder.get(self.hash);
        self.operand(value, Life::Lasting)
    }

    fn publish_hash(&mut self) {
        self.step(|w| {
            let pointer = w.inst(Op::GlobalAddr(w.world.hash), &[]);
            let before = w.inst(Op::Load, &[pointer]);
            w.observe(before);
            let hash = w.current_hash();
            w.inst(Op::Store, &[pointer, hash]);
        });
    }
}
