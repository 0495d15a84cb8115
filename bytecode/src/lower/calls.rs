//! The calling convention.
//!
//! Arguments are passed as their words; one that lives in memory is passed as its address, and the
//! callee does not write to it. Results come back as [`Returns`](crate::Returns) says.

use super::copy_elision::Destination;
use super::{Lowering, Shape, one};
use crate::flat::{Callee, Exit, Op, Slot, Value, Values};
use crate::{Opcode, Service, SignatureId};
use cranelift_entity::EntityRef;
use levare_ir::scalar::Scalar;
use levare_ir::{self as ir, Intrinsic};

impl Lowering<'_> {
    pub(super) fn call(
        &mut self,
        callee: ir::Callee,
        args: &[ir::Value],
        result: ir::Value,
    ) -> Values {
        let ty = self.body.values[result];
        let lowered = args.iter().map(|&arg| self.lowered[arg].clone()).collect();
        match self.shape(ty) {
            Shape::Words(_) => {
                let (callee, args) = self.operands(callee, args, lowered, None);
                self.call_for_words(callee, &args, ty)
            }
            Shape::Memory => {
                let address = match self.elision.destinations.get(&result) {
                    Some(&Destination::Pointer(pointer)) => self.word(pointer),
                    Some(Destination::Slot(slot)) => {
                        self.out.floating(Op::Slot(Slot::new(slot.index())))
                    }
                    Some(Destination::Result) if let Some(address) = self.result_address => address,
                    _ => self.temporary(ty),
                };
                let (callee, args) = self.operands(callee, args, lowered, Some(address));
                self.emit(Op::Call(callee), &args);
                one(address)
            }
        }
    }

    pub(super) fn tail_call(&mut self, callee: ir::Callee, args: &[ir::Value]) -> Exit {
        let lowered = args.iter().map(|&arg| self.outliving_frame(arg)).collect();
        let (callee, args) = self.operands(callee, args, lowered, self.result_address);
        Exit::TailCall(callee, args)
    }

    pub(super) fn return_value(&mut self, value: ir::Value) -> Exit {
        let Some(address) = self.result_address else {
            return Exit::Return(self.lowered[value].clone());
        };
        if self.word(value) != address {
            self.store(self.body.values[value], address, &[self.word(value)]);
        }
        Exit::Return(Values::new())
    }

    /// A call whose result, of type `ty`, comes back in words.
    pub(super) fn call_for_words(
        &mut self,
        callee: Callee,
        args: &[Value],
        ty: ir::Type,
    ) -> Values {
        let call = self.emit(Op::Call(callee), args);
        let Shape::Words(leaves) = self.shape(ty) else {
            unreachable!("the result lives in words")
        };
        // Only the program's own functions return taints.
        let is_own = matches!(callee, Callee::Direct(_) | Callee::Indirect(_));
        let scalars =
            self.word_scalars(&leaves).take(if is_own { usize::MAX } else { leaves.len() });
        (0..)
            .zip(scalars)
            .map(|(index, scalar)| self.emit(Op::Result(index, scalar), &[call]))
            .collect()
    }

    pub(super) fn intrinsic(
        &mut self,
        intrinsic: Intrinsic,
        args: &[ir::Value],
        ty: ir::Type,
    ) -> Values {
        let mut words = self.bare_words(args);
        let argument_taint = args.get(1).and_then(|&arg| self.lowered[arg].get(1).copied());
        let signature = || SignatureId::from(self.body.values[args[0]]);
        let callee = match intrinsic {
            Intrinsic::Suspend => Callee::Opcode(Opcode::Suspend, 0),
            Intrinsic::Note => Callee::Opcode(Opcode::Note, 0),
            Intrinsic::Try => {
                words.extend(argument_taint);
                let survivor =
                    self.call_for_words(Callee::Protected(signature()), &words, ir::Type::U64);
                let zero = self.out.constant(0);
                return one(
                    self.emit(Op::Compare(ir::CompareOp::Ne, Scalar::U64), &[survivor[0], zero])
                );
            }
            Intrinsic::Spawn => {
                let mut third = self.out.constant(signature().as_u32().into());
                if let Some(taint) = argument_taint {
                    let taint = self.shift(ir::BinaryOp::Shl, taint, 32);
                    third = self.emit(Op::Binary(ir::BinaryOp::Or, Scalar::U64), &[taint, third]);
                }
                words.push(third);
                Callee::Service(Service::Intrinsic(intrinsic))
            }
            _ => Callee::Service(Service::Intrinsic(intrinsic)),
        };
        self.call_for_words(callee, &words, ty)
    }

    pub(super) fn service(&mut self, service: Service, args: &[Value]) -> Value {
        self.emit(Op::Call(Callee::Service(service)), args)
    }

    /// `value`, moved to the heap if it lives in this frame's memory.
    fn outliving_frame(&mut self, value: ir::Value) -> Values {
        let ty = self.body.values[value];
        if !self.in_memory(ty) || matches!(self.out[self.word(value)].op, Op::Param(_)) {
            return self.lowered[value].clone();
        }
        let layout = self.layout(ty);
        let size = self.out.constant(layout.size);
        let address = self.emit(Op::Alloc { align: layout.align, element: ty }, &[size]);
        self.store(ty, address, &[self.word(value)]);
        one(address)
    }

    fn operands(
        &self,
        callee: ir::Callee,
        args: &[ir::Value],
        lowered: Vec<Values>,
        result_address: Option<Value>,
    ) -> (Callee, Values) {
        let mut words: Values = lowered.into_iter().flatten().collect();
        let (callee, first_argument) = match callee {
            ir::Callee::Direct(func) => (Callee::Direct(func), 0),
            ir::Callee::Indirect => (Callee::Indirect(self.body.values[args[0]].into()), 1),
        };
        if self.is_checked() && first_argument == 1 {
            // The pointer to the function has been checked, so its taint is not passed.
            words.remove(1);
        }
        words.insert_many(first_argument, result_address);
        (callee, words)
    }
}
