//! Arithmetic on 128-bit integers, which the walker holds as their bytes.

use super::control::{Run, Trapping};
use super::datum::{Bytes, Datum};
use crate::sanitizer::{Hook, Interrupt};
use crate::scalar::Wide;
use crate::{CheckedOp, Inst, Op, TrapKind, Type, Value};

impl Run<'_> {
    /// Runs an arithmetic instruction whose first operand or result has the type `wide`.
    pub(super) fn execute_wide(&mut self, inst: &Inst, wide: Wide) -> Trapping<Datum> {
        let (from, to) = (self.type_of(inst.args[0]), self.type_of(inst.result));
        let [left, right] = [0, 1].map(|index| inst.args.get(index).map_or(0, |&it| self.bits(it)));
        let bits = match inst.op {
            Op::Unary(op) => wide.unary(op, left),
            Op::Binary(op) => wide.binary(op, left, right)?,
            Op::Checked(op) if wide.overflows(op, left, right) => return Err(TrapKind::Overflow),
            Op::Checked(op) => wide.binary(op.wrapping(), left, right)?,
            Op::Warn(op) => {
                self.warn_wide(op, wide, left, right).map_err(Interrupt::into_trap)?;
                wide.binary(op.wrapping(), left, right)?
            }
            Op::Overflows(op) => wide.overflows(op, left, right).into(),
            Op::Compare(op) => wide.compare(op, left, right).into(),
            _ => match (self.types().scalar(from), self.types().scalar(to)) {
                (Some(from), _) => wide.widen(from, left as u64),
                (_, Some(to)) => wide.narrow(to, left).into(),
                _ => left,
            },
        };
        Ok(self.integer(to, bits))
    }

    fn warn_wide(
        &mut self,
        op: CheckedOp,
        wide: Wide,
        left: u128,
        right: u128,
    ) -> Result<(), Interrupt> {
        if wide.overflows(op, left, right) {
            self.hook(Hook::WideOperand, &Wide::split(left))?;
            self.hook(Hook::WideOverflow(op, wide), &Wide::split(right))?;
        }
        Ok(())
    }

    /// The bits of a number or of an enum without fields. A word is extended by its signedness.
    pub(super) fn bits(&self, value: Value) -> u128 {
        match self.types().scalar(self.type_of(value)) {
            Some(scalar) => scalar.value(self.word(value)).cast_unsigned(),
            None => Wide::read(self.get(value).image(), self.types().target().endian()),
        }
    }

    /// The value of such a type `ty` that has the low `bits`.
    pub(super) fn integer(&self, ty: Type, bits: u128) -> Datum {
        if let Some(scalar) = self.types().scalar(ty) {
            return Datum::Word(scalar.normalize(bits as u64));
        }
        let mut bytes = Bytes::from_elem(0, self.layout(ty).size as usize);
        Wide::write(&mut bytes, self.types().target().endian(), bits);
        self.walker.ledger.image(bytes)
    }

    /// The second operand of an operation on words. Only the amount of a shift can be wider.
    pub(super) fn second_word(&self, value: Value) -> u64 {
        match self.type_of(value).wide() {
            Some(_) => Wide::shift_amount(self.bits(value)),
            None => self.word(value),
        }
    }
}
