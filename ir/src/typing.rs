//! The typing rule of every operation, shared by the builder and the verifier.

use crate::scalar::{Scalar, Wide};
use crate::{
    BinaryOp, Body, Callee, Func, Global, Layout, Member, Module, Op, Signature, Type, TypeError,
    TypeKind, Types, UnaryOp,
};

/// Operands that an operation does not accept.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Mismatch(pub(crate) String);

/// The type of a result, which may not be interned yet.
#[derive(Clone, Copy)]
pub(crate) enum ResultType {
    Is(Type),
    PointerTo(Type),
    SliceOf(Type),
    OptionalOf(Type),
}

impl ResultType {
    pub(crate) fn intern(self, types: &mut Types) -> Type {
        match self {
            Self::Is(ty) => ty,
            Self::PointerTo(ty) => types.pointer(ty),
            Self::SliceOf(ty) => types.slice(ty),
            Self::OptionalOf(ty) => types.optional(ty),
        }
    }

    pub(crate) fn is(self, types: &Types, ty: Type) -> bool {
        match self {
            Self::Is(expected) => ty == expected,
            Self::PointerTo(part) => *types.kind(ty) == TypeKind::Pointer(part),
            Self::SliceOf(part) => *types.kind(ty) == TypeKind::Slice(part),
            Self::OptionalOf(part) => *types.kind(ty) == TypeKind::Optional(part),
        }
    }
}

/// The typing rules, as they apply within one function.
pub(crate) struct Rules<'a> {
    pub(crate) module: &'a Module,
    pub(crate) body: &'a Body,
}

pub(crate) type Checked<T = ()> = Result<T, Mismatch>;

impl<'a> Rules<'a> {
    /// The type that `op` gives for operands of the types `args`.
    pub(crate) fn result(&self, op: Op, args: &[Type]) -> Checked<ResultType> {
        use ResultType::{Is, OptionalOf, PointerTo, SliceOf};
        Ok(match (op, args) {
            (Op::Const(ty, bits), []) => self.constant(ty, bits).map(|()| Is(ty))?,
            (Op::WideConst(wide, _), []) => Is(wide.into()),
            (Op::Undef(ty) | Op::Uninit(ty), []) => self.layout(ty).map(|_| Is(ty))?,
            (Op::Str(global), []) => {
                let ty = self.global(global)?;
                self.require(ty, "an array of bytes", |kind| {
                    matches!(kind, TypeKind::Array(Type::U8, _))
                })?;
                Is(Type::STR)
            }

            (Op::Unary(op), &[ty]) => {
                self.number(ty, op.takes_ints(), op.takes_floats(), op == UnaryOp::Not)?;
                Is(if op.counts_bits() { Type::U32 } else { ty })
            }
            (Op::Binary(op), &[left, right]) => {
                self.binary(op, left, right, op.takes_floats()).map(Is)?
            }
            (Op::Checked(op) | Op::Warn(op), &[left, right]) => {
                self.binary(op.wrapping(), left, right, false).map(Is)?
            }
            (Op::Overflows(op), &[left, right]) => {
                self.binary(op.wrapping(), left, right, false).map(|_| Is(Type::BOOL))?
            }
            (Op::MulAdd, &[ty, _, _]) => {
                self.number(ty, false, true, false)?;
                self.all(args, &[ty; 3]).map(|()| Is(ty))?
            }
            (Op::Compare(_), &[left, right]) => {
                self.scalar_size(left)?;
                self.same(right, left).map(|()| Is(Type::BOOL))?
            }
            (Op::Convert(to), &[from]) => self.conversion(from, to).map(|()| Is(to))?,
            (Op::Bitcast(to), &[from]) => {
                let size = self.scalar_size(from)?;
                if self.scalar_size(to)? != size {
                    return Err(self.expected(&format!("a scalar of {size} bytes"), to));
                }
                Is(to)
            }
            (Op::Select, &[_, ty, _]) => self.all(args, &[Type::BOOL, ty, ty]).map(|()| Is(ty))?,

            (Op::SlotAddr(slot), []) => {
                PointerTo(*self.body.slots.get(slot).ok_or_else(|| missing(slot))?)
            }
            (Op::GlobalAddr(global), []) => PointerTo(self.global(global)?),
            (Op::FuncAddr(func), []) => {
                if func.address() > self.module.target().address().max_word() {
                    return Err(Mismatch("the target cannot address this many functions".into()));
                }
                let ty = self.module.functions().get(func).ok_or_else(|| missing(func))?.ty;
                self.layout(ty).map(|_| Is(ty))?
            }
            (Op::Alloc(ty), &[count]) => {
                self.layout(ty)?;
                self.same(count, Type::USIZE).map(|()| PointerTo(ty))?
            }
            (Op::Load, &[pointer]) => Is(self.pointee(pointer)?),
            (Op::Store, &[pointer, value]) => {
                self.same(value, self.pointee(pointer)?).map(|()| Is(Type::UNIT))?
            }
            (Op::Copy, &[to, _, _]) => {
                self.pointee(to)?;
                self.all(args, &[to, to, Type::USIZE]).map(|()| Is(Type::UNIT))?
            }
            (Op::Fill, &[to, _, _]) => {
                self.all(args, &[to, self.pointee(to)?, Type::USIZE]).map(|()| Is(Type::UNIT))?
            }

            (Op::Aggregate(ty), _) => self.aggregate(ty, args).map(|()| Is(ty))?,
            (Op::Extract(index), &[whole]) => Is(self.member(whole, index)?),
            (Op::Insert(index), &[whole, part]) => {
                self.same(part, self.member(whole, index)?).map(|()| Is(whole))?
            }
            (Op::FieldAddr(index), &[pointer]) => {
                let whole = self.pointee(pointer)?;
                if self.types().bit_field(whole, index).is_some() {
                    let advice = "a bit-field has no address; use `load_bits` or `store_bits`";
                    return Err(Mismatch(advice.into()));
                }
                PointerTo(self.member(whole, index)?)
            }
            (Op::LoadBits(index), &[pointer]) => Is(self.bit_field(pointer, index)?),
            (Op::StoreBits(index), &[pointer, value]) => {
                self.same(value, self.bit_field(pointer, index)?).map(|()| Is(Type::UNIT))?
            }
            (Op::ElementAddr, &[sequence, index]) => {
                self.same(index, Type::USIZE)?;
                PointerTo(self.element(sequence)?)
            }
            (Op::Subslice, &[sequence, start, end]) => {
                self.all(&[start, end], &[Type::USIZE; 2])?;
                if sequence == Type::STR { Is(Type::STR) } else { SliceOf(self.element(sequence)?) }
            }
            (Op::Offset, &[pointer, count]) => {
                self.pointee(pointer)?;
                if count != Type::USIZE && count != Type::ISIZE {
                    return Err(self.expected("`isize` or `usize`", count));
                }
                Is(pointer)
            }
            (Op::StrEq, _) => self.all(args, &[Type::STR; 2]).map(|()| Is(Type::BOOL))?,

            (Op::Variant(ty, variant), _) => {
                self.fields(args, self.variant(ty, variant)?).map(|()| Is(ty))?
            }
            (Op::Tag, &[sum]) => Is(self.tag(sum)?),
            (Op::LoadTag, &[pointer]) => Is(self.tag(self.pointee(pointer)?)?),
            (Op::Payload { variant, field }, &[sum]) => Is(self.payload(sum, variant, field)?),
            (Op::PayloadAddr { variant, field }, &[pointer]) => {
                PointerTo(self.payload(self.pointee(pointer)?, variant, field)?)
            }

            (Op::Call(callee), _) => Is(self.call(callee, args)?),
            (Op::Print(_), &[text]) => self.same(text, Type::STR).map(|()| Is(Type::UNIT))?,
            (Op::FormatFloat(_), &[buffer, float, precision]) => {
                self.require(buffer, "`[u8]`", |kind| *kind == TypeKind::Slice(Type::U8))?;
                self.number(float, false, true, false)?;
                self.same(precision, Type::I32).map(|()| Is(Type::USIZE))?
            }
            (Op::ParseFloat(float), &[text]) => {
                self.same(text, Type::STR).map(|()| OptionalOf(float.into()))?
            }
            (Op::Intrinsic(intrinsic), _) => {
                let (params, result) = intrinsic.signature();
                params.map_or_else(|| self.procedure(args), |params| self.all(args, params))?;
                Is(result)
            }
            (Op::Signal(_), _) => self.all(args, &[Type::I64; 3]).map(|()| Is(Type::UNIT))?,
            (Op::CallHost(func), _) => Is(self.host_call(func, args)?),
            _ => {
                return Err(Mismatch(format!(
                    "the operation does not take {} operands",
                    args.len()
                )));
            }
        })
    }

    /// The type that a call gives.
    pub(crate) fn call(&self, callee: Callee, args: &[Type]) -> Checked<Type> {
        let (signature, args): (&Signature, _) = match (callee, args) {
            (Callee::Direct(func), _) => {
                (&self.module.functions().get(func).ok_or_else(|| missing(func))?.signature, args)
            }
            (Callee::Indirect, []) => {
                return Err(Mismatch("the function pointer is missing".into()));
            }
            (Callee::Indirect, &[pointer, ref args @ ..]) => match self.types().kind(pointer) {
                TypeKind::Function(signature) => (signature, args),
                _ => return Err(self.expected("a function pointer", pointer)),
            },
        };
        self.all(args, &signature.params)?;
        self.layout(signature.result).map(|_| signature.result)
    }

    /// Checks for the operands `(fn(*T), *T)`.
    fn procedure(&self, args: &[Type]) -> Checked {
        count(args, 2)?;
        self.require(args[1], "a pointer", |kind| matches!(kind, TypeKind::Pointer(_)))?;
        self.same(self.call(Callee::Indirect, args)?, Type::UNIT)
    }

    fn host_call(&self, func: Func, args: &[Type]) -> Checked<Type> {
        let function = self.module.functions().get(func).filter(|function| function.is_host);
        let Signature { params, result } = &function
            .ok_or_else(|| Mismatch(format!("`{func}` is not a host function")))?
            .signature;
        if params.len() > Module::MAX_HOST_PARAMS {
            return Err(Mismatch(format!(
                "a host function takes at most {} parameters",
                Module::MAX_HOST_PARAMS
            )));
        }
        self.layout(*result)?;
        let by_address = Some(result)
            .filter(|&&result| crate::runtime::is_returned_by_address(self.types(), result));
        count(args, (params.len() + usize::from(by_address.is_some())) as u64)?;
        for (&arg, &ty) in args.iter().zip(by_address.into_iter().chain(params)) {
            self.layout(ty)?;
            self.same(
                if self.types().scalar(ty).is_some() { arg } else { self.pointee(arg)? },
                ty,
            )?;
        }
        Ok(if by_address.is_some() { Type::UNIT } else { *result })
    }

    /// Checks that `bits` is a value of the scalar type `ty`, in the form that [`Op::Const`] wants.
    pub(crate) fn constant(&self, ty: Type, bits: u64) -> Checked {
        let is_valid = match ty {
            Type::BOOL => bits <= 1,
            Type::CHAR => u32::try_from(bits).ok().and_then(char::from_u32).is_some(),
            _ if ty.wide().is_some() => false,
            _ => self.scalar(ty)?.normalize(bits) == bits,
        };
        if is_valid {
            Ok(())
        } else {
            Err(Mismatch(format!("{bits:#x} is not a `{}`", self.types().display(ty))))
        }
    }

    pub(crate) fn layout(&self, ty: Type) -> Checked<&'a Layout> {
        self.types().layout(ty).map_err(|error| match error {
            TypeError::Foreign => Mismatch("a type belongs to another module".into()),
            _ => Mismatch(format!("cannot lay out `{}`: {error}", self.types().display(ty))),
        })
    }

    pub(crate) fn same(&self, found: Type, expected: Type) -> Checked {
        if found == expected {
            return Ok(());
        }
        Err(self.expected(&format!("`{}`", self.types().display(expected)), found))
    }

    pub(crate) fn all(&self, found: &[Type], expected: &[Type]) -> Checked {
        count(found, expected.len() as u64)?;
        found.iter().zip(expected).try_for_each(|(&found, &expected)| self.same(found, expected))
    }

    pub(crate) fn expected(&self, what: &str, found: Type) -> Mismatch {
        Mismatch(format!("expected {what}, found `{}`", self.types().display(found)))
    }

    fn types(&self) -> &'a Types {
        self.module.types()
    }

    fn require(&self, ty: Type, what: &str, accepts: impl Fn(&TypeKind) -> bool) -> Checked {
        if accepts(self.types().kind(ty)) { Ok(()) } else { Err(self.expected(what, ty)) }
    }

    fn number(&self, ty: Type, ints: bool, floats: bool, bools: bool) -> Checked {
        let what = match (ints, floats) {
            (true, true) => "a number",
            (true, false) => "an integer",
            (false, _) => "a float",
        };
        self.require(ty, what, |kind| match kind {
            TypeKind::Int(_) => ints,
            TypeKind::Float(_) => floats,
            TypeKind::Bool => bools,
            _ => false,
        })
    }

    fn binary(&self, op: BinaryOp, left: Type, right: Type, floats: bool) -> Checked<Type> {
        self.number(left, op.takes_ints(), floats, op.is_bitwise())?;
        if op.is_shift() { self.number(right, true, false, false) } else { self.same(right, left) }
            .map(|()| left)
    }

    fn scalar(&self, ty: Type) -> Checked<Scalar> {
        self.layout(ty)?;
        self.types().scalar(ty).ok_or_else(|| self.expected("a scalar", ty))
    }

    /// The size of a scalar, which may be a 128-bit integer.
    fn scalar_size(&self, ty: Type) -> Checked<u64> {
        if ty.wide().is_some() { Ok(Wide::SIZE) } else { self.scalar(ty).map(Scalar::size) }
    }

    fn conversion(&self, from: Type, to: Type) -> Checked {
        let is_float = |ty| self.scalar_size(ty).map(|_| matches!(ty, Type::F32 | Type::F64));
        match (is_float(from)?, is_float(to)?) {
            _ if to == Type::BOOL => {
                Err(Mismatch("nothing converts to `bool`; compare with zero".into()))
            }
            (true, false) => self.number(to, true, true, false),
            (false, true) => self.number(from, true, true, false),
            _ => Ok(()),
        }
    }

    fn global(&self, global: Global) -> Checked<Type> {
        let ty = self.module.globals().get(global).ok_or_else(|| missing(global))?.ty;
        self.layout(ty).map(|_| ty)
    }

    fn pointee(&self, pointer: Type) -> Checked<Type> {
        let pointee =
            self.types().pointee(pointer).ok_or_else(|| self.expected("a pointer", pointer))?;
        self.layout(pointee).map(|_| pointee)
    }

    fn element(&self, sequence: Type) -> Checked<Type> {
        let element = match *self.types().kind(sequence) {
            TypeKind::Str => Some(Type::U8),
            TypeKind::Slice(element) => Some(element),
            TypeKind::Pointer(_) => match *self.types().kind(self.pointee(sequence)?) {
                TypeKind::Array(element, _) => Some(element),
                _ => None,
            },
            _ => None,
        };
        let element = element
            .ok_or_else(|| self.expected("a slice, a string or a pointer to an array", sequence))?;
        self.layout(element).map(|_| element)
    }

    fn member(&self, whole: Type, index: u32) -> Checked<Type> {
        let ty = self.types().field_type(whole, index);
        ty.ok_or_else(|| self.expected(&format!("an aggregate with a field {index}"), whole))
    }

    fn bit_field(&self, pointer: Type, index: u32) -> Checked<Type> {
        let whole = self.pointee(pointer)?;
        if self.types().bit_field(whole, index).is_none() {
            return Err(self.expected(&format!("a type whose field {index} is a bit-field"), whole));
        }
        self.member(whole, index)
    }

    fn aggregate(&self, ty: Type, args: &[Type]) -> Checked {
        let layout = self.layout(ty)?;
        match *self.types().kind(ty) {
            TypeKind::Array(element, len) => {
                count(args, len)?;
                args.iter().try_for_each(|&arg| self.same(arg, element))
            }
            TypeKind::Struct(ref def) if layout.has_bit_fields() => {
                let fields = def.fields.iter().filter(|field| !field.is_padding());
                self.all(args, &fields.map(|field| field.ty).collect::<Vec<_>>())
            }
            TypeKind::Struct(_) | TypeKind::Tuple(_) | TypeKind::Slice(_) | TypeKind::Str => {
                self.fields(args, &layout.fields)
            }
            _ => Err(self.expected("a struct, tuple, array, slice or string", ty)),
        }
    }

    fn fields(&self, args: &[Type], fields: &[Member]) -> Checked {
        count(args, fields.len() as u64)?;
        args.iter().zip(fields).try_for_each(|(&arg, field)| self.same(arg, field.ty))
    }

    fn tag(&self, sum: Type) -> Checked<Type> {
        Ok(self.layout(sum)?.tag.ok_or_else(|| self.expected("an enum or an optional", sum))?.ty())
    }

    fn variant(&self, sum: Type, variant: u32) -> Checked<&'a [Member]> {
        let found = self.layout(sum)?.variants.get(variant as usize);
        Ok(&found
            .ok_or_else(|| self.expected(&format!("a type with a variant {variant}"), sum))?
            .fields)
    }

    fn payload(&self, sum: Type, variant: u32, field: u32) -> Checked<Type> {
        let found = self.variant(sum, variant)?.get(field as usize);
        Ok(found
            .ok_or_else(|| self.expected(&format!("a field {field} in variant {variant}"), sum))?
            .ty)
    }
}

fn count(found: &[Type], expected: u64) -> Checked {
    if found.len() as u64 == expected {
        return Ok(());
    }
    Err(Mismatch(format!("expected {expected} operands, found {}", found.len())))
}

pub(crate) fn missing(entity: impl std::fmt::Display) -> Mismatch {
    Mismatch(format!("there is no `{entity}` here"))
}
