//! What becomes of an origin when a value is used.
//!
//! Adding a number to an address keeps its origin. Most other arithmetic gives a number that depends
//! on where the object happens to be. That is a warning, and it *exposes* the object: from then on,
//! a plain address inside it is taken to point to it, as in C.

use super::taint::Origin;
use super::{Context, MaskOp, Outcome, Sanitizer, Taint, Validity};
use crate::scalar::{self, Scalar, Wide};
use crate::{CheckedOp, Func, TrapKind, ViolationKind};

impl Sanitizer {
    pub(super) fn overflow(
        &mut self,
        op: CheckedOp,
        scalar: Scalar,
        left: u64,
        right: u64,
        context: Context,
    ) -> Outcome {
        if !scalar::overflows(op, scalar, left, right) {
            return Ok(());
        }
        self.warn(ViolationKind::Overflow, Origin::NONE, context, &|_| {
            let wrapped = scalar::binary(op.wrapping(), scalar, left, right).unwrap_or_default();
            let numbers = [left, right, wrapped].map(|word| scalar.value(word));
            super::report::overflow(op, scalar.name(), scalar.bits(), numbers)
        })
    }

    pub(super) fn wide_overflow(
        &mut self,
        op: CheckedOp,
        wide: Wide,
        right: u128,
        context: Context,
    ) -> Outcome {
        let left = self.wide_operand;
        self.warn(ViolationKind::Overflow, Origin::NONE, context, &|_| {
            let wrapped = wide.binary(op.wrapping(), left, right).unwrap_or_default();
            let numbers = [left, right, wrapped].map(|bits| wide.display(bits));
            super::report::overflow(op, wide.name(), u128::BITS, numbers)
        })
    }

    /// The origin of a value that must be initialised. Part of a pointer has no one origin.
    pub(super) fn defined(&self, taint: Taint, context: Context) -> Outcome<Origin> {
        match taint.whole() {
            Some(origin) => Ok(origin),
            None if taint.uninit_mask() != 0 => {
                Err(self.uninitialised("use of", taint, context.engine()?).into())
            }
            None if taint.origin().is_number() => Ok(taint.origin()),
            None => Ok(Origin::MIXED),
        }
    }

    pub(super) fn number(&mut self, taint: Taint, context: Context) -> Outcome {
        let origin = self.defined(taint, context)?;
        if origin.is_number() {
            return Ok(());
        }
        self.warn(ViolationKind::AddressDependent, taint.origin(), context, &|object| {
            format!(
                "the address of {object} is used as a number, but it is not known until link time"
            )
        })?;
        self.expose(taint.origin());
        Ok(())
    }

    fn expose(&mut self, origin: Origin) {
        self.objects.exposed_functions.extend(origin.function());
        if let Some(&object) = self.objects.get(origin) {
            self.objects.exposed.insert(object.start, origin.bare());
        }
    }

    /// The origins of two operands, each `None` if it is a number. Part of a pointer becomes one.
    fn operands(&mut self, taints: [Taint; 2], context: Context) -> Outcome<[Option<Origin>; 2]> {
        let mut origins = [None; 2];
        for (origin, taint) in origins.iter_mut().zip(taints) {
            match self.defined(taint, context)? {
                Origin::MIXED if taint.whole().is_none() => self.number(taint, context)?,
                found => *origin = Some(found).filter(|it| !it.is_number()),
            }
        }
        Ok(origins)
    }

    pub(super) fn add(&mut self, left: Taint, right: Taint, context: Context) -> Outcome<Taint> {
        if left == Taint::PLAIN || right == Taint::PLAIN {
            let other = Taint(left.0 | right.0);
            return self.defined(other, context).map(|_| other);
        }
        match self.operands([left, right], context)? {
            [None, None] => Ok(Taint::PLAIN),
            [Some(origin), None] | [None, Some(origin)] => Ok(origin.into()),
            [Some(_), Some(_)] => self.numbers(left, right, context),
        }
    }

    pub(super) fn sub(&mut self, left: Taint, right: Taint, context: Context) -> Outcome<Taint> {
        if right == Taint::PLAIN {
            return self.defined(left, context).map(|_| left);
        }
        match self.operands([left, right], context)? {
            [None, None] => Ok(Taint::PLAIN),
            [Some(origin), None] => Ok(origin.into()),
            [Some(a), Some(b)] if a == Origin::MIXED || b == Origin::MIXED => Ok(Taint::PLAIN),
            [Some(a), Some(b)] if self.objects.are_same(a, b) => Ok(Taint::PLAIN),
            [Some(a), Some(b)] => Err(self.unrelated(a, b, context.engine()?).into()),
            [None, Some(_)] => self.numbers(left, right, context),
        }
    }

    fn numbers(&mut self, left: Taint, right: Taint, context: Context) -> Outcome<Taint> {
        self.number(left, context)?;
        self.number(right, context).map(|()| Taint::PLAIN)
    }

    /// The taint of the lesser or the greater of two values.
    pub(super) fn choose(&mut self, left: Taint, right: Taint, context: Context) -> Outcome<Taint> {
        match self.operands([left, right], context)? {
            [None, None] => Ok(Taint::PLAIN),
            [Some(a), Some(b)] if self.objects.are_same(a, b) => Ok(a.into()),
            [Some(a), Some(b)] => {
                self.warn(ViolationKind::AddressDependent, a, context, &|_| {
                    "pointers into different objects are ordered, but their order is not known \
                     until link time"
                        .into()
                })?;
                [a, b].into_iter().for_each(|origin| self.expose(origin));
                Ok(Taint::PLAIN)
            }
            _ => self.numbers(left, right, context),
        }
    }

    /// Pointers into different objects are unequal wherever the objects are, as long as each is
    /// inside its own. No object is at null, or at the addresses that serve as sentinels near it.
    pub(super) fn equal(
        &mut self,
        own: Taint,
        other: Taint,
        value: u64,
        context: Context,
    ) -> Outcome {
        let near_null = self.shadow.first_address();
        let origins = [self.defined(own, context)?, other.origin()];
        let suspect = match origins.map(|origin| Some(origin).filter(|it| !it.is_number())) {
            [None, Some(b)] if (near_null..=self.last_address - near_null).contains(&value) => b,
            [Some(a), Some(b)] if !self.objects.are_same(a, b) => {
                let is_inside = self.objects.get(a).is_none_or(|object| {
                    object.is_live() && object.holds(value, object.size.min(1))
                });
                if is_inside { return Ok(()) } else { a }
            }
            _ => return Ok(()),
        };
        self.warn(ViolationKind::AddressDependent, suspect, context, &|object| {
            format!("whether these addresses are equal depends on where {object} happens to be")
        })
    }

    /// The low bits of an address are known as far as its object is aligned, so they may be tested,
    /// cleared and set.
    pub(super) fn mask(
        &mut self,
        op: MaskOp,
        taint: Taint,
        other: u64,
        context: Context,
    ) -> Outcome<Taint> {
        let object = taint.whole().and_then(|origin| self.objects.get(origin));
        let known_bits = object.map_or(0, |object| (1 << object.align_log2) - 1);
        let is_known = |bits: u64| object.is_some() && bits & self.last_address & !known_bits == 0;
        match op {
            MaskOp::And if is_known(other) => Ok(Taint::PLAIN),
            MaskOp::Rem if other.is_power_of_two() && is_known(other - 1) => Ok(Taint::PLAIN),
            MaskOp::And if is_known(!other) => Ok(taint),
            MaskOp::OrOrXor if is_known(other) => Ok(taint),
            _ => self.number(taint, context).map(|()| Taint::PLAIN),
        }
    }

    pub(super) fn invalid(
        &self,
        validity: Validity,
        is_invalid: bool,
        value: u64,
        context: Context,
    ) -> Outcome {
        if !is_invalid {
            return Ok(());
        }
        context.engine()?;
        Err(super::report::invalid(validity, value).into())
    }

    /// The engine checks the signature, so only a pointer that was forged or moved is left to catch.
    pub(super) fn callee(&mut self, address: u64, taint: Taint, context: Context) -> Outcome {
        let origin = self.defined(taint, context)?;
        let func = Func::from_address(address);
        let is_genuine = match origin.bare() {
            Origin::UNKNOWN | Origin::MIXED => true,
            Origin::NONE => func.is_some_and(|it| self.objects.exposed_functions.contains(&it)),
            _ => origin.function() == func,
        };
        if is_genuine { Ok(()) } else { Err(TrapKind::BadFunctionPointer.into()) }
    }
}
