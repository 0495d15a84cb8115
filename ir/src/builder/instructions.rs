//! A shorthand for each instruction. [`Op`] and [`Exit`] give the exact rules.

use super::FunctionBuilder;
use crate::scalar::Scalar;
use crate::{
    BinaryOp, Callee, CheckedOp, CompareOp, Edge, Exit, FloatStyle, FloatType, Func, Global,
    Intrinsic, Op, Signal, Slot, Stream, Type, TypeKind, UnaryOp, Value,
};

/// Declares methods that pass their values, in order, to one operation.
macro_rules! shorthands {
    ($($(#[$doc:meta])* $name:ident($($detail:ident: $ty:ty),*; $($arg:ident),*) = $op:expr;)*) => {$(
        $(#[$doc])*
        pub fn $name(&mut self, $($detail: $ty,)* $($arg: Value),*) -> Value {
            self.inst($op, &[$($arg),*])
        }
    )*};
}

impl FunctionBuilder<'_> {
    shorthands! {
        /// The value of the unit type.
        unit(;) = Op::Aggregate(Type::UNIT);
        /// A `bool` constant.
        bool(value: bool;) = Op::Const(Type::BOOL, value.into());
        /// A `char` constant.
        char(value: char;) = Op::Const(Type::CHAR, value.into());
        /// A `u128` constant.
        u128(value: u128;) = Op::constant(Type::U128, value);
        /// An `f32` constant.
        f32(value: f32;) = Op::Const(Type::F32, value.to_bits().into());
        /// An `f64` constant.
        f64(value: f64;) = Op::Const(Type::F64, value.to_bits());
        /// A value that the program does not care about. All its bytes are zero.
        undef(ty: Type;) = Op::Undef(ty);
        /// A value whose bytes are uninitialised, as in a new `MaybeUninit`. It may be copied, but
        /// checked evaluation reports any other use.
        uninit(ty: Type;) = Op::Uninit(ty);
        /// The bytes of a global of type `[u8; N]`, as a `str`.
        global_str(global: Global;) = Op::Str(global);
        /// An operation on one number.
        unary(op: UnaryOp; value) = Op::Unary(op);
        /// An operation on two numbers, wrapping on overflow.
        binary(op: BinaryOp; left, right) = Op::Binary(op);
        /// An operation on two integers that traps on overflow.
        checked(op: CheckedOp; left, right) = Op::Checked(op);
        /// An operation on two integers that wraps, and gives a warning if it overflows in a constant.
        warn_on_overflow(op: CheckedOp; left, right) = Op::Warn(op);
        /// Whether an operation on two integers overflows.
        overflows(op: CheckedOp; left, right) = Op::Overflows(op);
        /// `a * b + c` on floats, rounded once.
        mul_add(; a, b, c) = Op::MulAdd;
        /// A comparison of two scalars of one type.
        compare(op: CompareOp; left, right) = Op::Compare(op);
        /// `value as to` on scalars, as in Rust: integers truncate or extend, and floats saturate.
        /// Pointers, `char` and `bool` count as unsigned integers, but nothing converts to `bool`.
        convert(to: Type; value) = Op::Convert(to);
        /// The bits of `value` as a scalar of the same size.
        bitcast(to: Type; value) = Op::Bitcast(to);
        /// One of two values, without a branch.
        select(; condition, if_true, if_false) = Op::Select;
        /// The address of a slot, whose bytes are uninitialised until written.
        slot_addr(slot: Slot;) = Op::SlotAddr(slot);
        /// The address of a global.
        global_addr(global: Global;) = Op::GlobalAddr(global);
        /// A pointer to a function.
        func_addr(func: Func;) = Op::FuncAddr(func);
        /// Allocates zeroed memory for `count` values of `ty`. It stays alive while anything points
        /// into it or to its end.
        alloc(ty: Type; count) = Op::Alloc(ty);
        /// `*pointer`. No access needs to be aligned.
        load(; pointer) = Op::Load;
        /// `*pointer = value`
        store(; pointer, value) = Op::Store;
        /// Copies `count` values, which may overlap.
        copy(; to, from, count) = Op::Copy;
        /// Stores `count` copies of `value`.
        fill(; to, value, count) = Op::Fill;
        /// A field or element of an aggregate, or the bytes of a union read as one of its members.
        extract(index: u32; whole) = Op::Extract(index);
        /// An aggregate with one field, element or member replaced.
        insert(index: u32; whole, part) = Op::Insert(index);
        /// The address of a field, or of a member of a union. A bit-field has none.
        field_addr(index: u32; pointer) = Op::FieldAddr(index);
        /// Reads a bit-field of the struct or union behind a pointer.
        load_bits(index: u32; pointer) = Op::LoadBits(index);
        /// Writes the low bits of `value` to such a bit-field.
        store_bits(index: u32; pointer, value) = Op::StoreBits(index);
        /// The address of an element of a slice, a string or an array behind a pointer, checked.
        element_addr(; sequence, index) = Op::ElementAddr;
        /// `sequence[start..end]`, checked.
        subslice(; sequence, start, end) = Op::Subslice;
        /// The pointer of a slice or string.
        slice_pointer(; slice) = Op::Extract(0);
        /// The length of a slice or string.
        slice_len(; slice) = Op::Extract(1);
        /// A pointer moved by `count` elements, an `isize` or a `usize`, unchecked.
        offset(; pointer, count) = Op::Offset;
        /// Whether two strings hold the same bytes.
        str_eq(; left, right) = Op::StrEq;
        /// The discriminant of an enum.
        tag(; sum) = Op::Tag;
        /// The tag of an enum or optional behind a pointer.
        load_tag(; pointer) = Op::LoadTag;
        /// A field of a variant; traps on any other variant.
        payload(variant: u32, field: u32; sum) = Op::Payload { variant, field };
        /// The address of a field of a variant, unchecked.
        payload_addr(variant: u32, field: u32; pointer) = Op::PayloadAddr { variant, field };
        /// Whether an optional is present.
        is_some(; optional) = Op::Tag;
        /// The value of an optional; traps if it is absent.
        unwrap(; optional) = Op::Payload { variant: 1, field: 0 };
        /// Hands a string to the host.
        print(stream: Stream; text) = Op::Print(stream);
        /// Writes as much of a float's text as fits in a `[u8]`, and gives its whole length. The
        /// precision is an `i32`, and a negative one asks for the shortest exact text.
        format_float(style: FloatStyle; buffer, float, precision) = Op::FormatFloat(style);
        /// Parses a string as Rust's `str::parse` does, and gives an optional float.
        parse_float(float: FloatType; text) = Op::ParseFloat(float);
        /// Plays an event other than a note, now. Each operand is an `i64`.
        signal(signal: Signal; channel, first, second) = Op::Signal(signal);
    }

    /// An integer constant, or a pointer at that address. `value` must fit `ty`.
    pub fn int(&mut self, ty: Type, value: impl Into<i128>) -> Value {
        let (ty, value) = (self.sized(ty), value.into());
        let types = self.module.types();
        let fits = |scalar: Scalar| !scalar.is_float() && scalar.range().contains(&value);
        let fits_wide = ty.wide().is_some_and(|wide| wide.is_signed() || value >= 0);
        if !fits_wide && !types.scalar(ty).is_some_and(fits) {
            self.fail(format!("{value} is not a `{}`", types.display(ty)));
        }
        self.inst(Op::constant(ty, value.cast_unsigned()), &[])
    }

    /// A string constant.
    pub fn str(&mut self, text: &str) -> Value {
        let global = self.module.literal(text.as_bytes(), self.span);
        self.inst(Op::Str(global), &[])
    }

    /// A struct, tuple or array from its fields, or a slice or string from a pointer and a length.
    pub fn aggregate(&mut self, ty: Type, fields: &[Value]) -> Value {
        self.inst(Op::Aggregate(ty), fields)
    }

    /// A union whose member at `index` is `value`. Its other bytes are uninitialised.
    pub fn union(&mut self, ty: Type, index: u32, value: Value) -> Value {
        if !matches!(self.module.types().kind(ty), TypeKind::Union(_)) {
            self.fail(format!("`{}` is not a union", self.module.types().display(ty)));
        }
        let blank = self.uninit(ty);
        self.insert(index, blank, value)
    }

    /// The whole of an array behind a pointer, as a slice.
    pub fn unsize(&mut self, pointer: Value) -> Value {
        let types = self.module.types();
        let len = match types.pointee(self.type_of(pointer)).map(|array| types.kind(array)) {
            Some(&TypeKind::Array(_, len)) => len,
            _ => {
                self.fail("`unsize` needs a pointer to an array");
                0
            }
        };
        let (start, end) = (self.int(Type::USIZE, 0), self.int(Type::USIZE, len));
        self.subslice(pointer, start, end)
    }

    /// The variant of an enum at index `variant`.
    pub fn variant(&mut self, ty: Type, variant: u32, fields: &[Value]) -> Value {
        self.inst(Op::Variant(ty, variant), fields)
    }

    /// Wraps `value` in an optional. The result is unspecified if `value` is a null pointer.
    pub fn some(&mut self, value: Value) -> Value {
        let ty = self.type_of(value);
        let optional = self.types().optional(ty);
        self.variant(optional, 1, &[value])
    }

    /// An absent optional of `ty`.
    pub fn none(&mut self, ty: Type) -> Value {
        let ty = self.sized(ty);
        let optional = self.types().optional(ty);
        self.variant(optional, 0, &[])
    }

    /// Calls a function.
    pub fn call(&mut self, func: Func, args: &[Value]) -> Value {
        self.inst(Op::Call(Callee::Direct(func)), args)
    }

    /// Calls through a function pointer. Traps unless the callee has exactly the pointer's
    /// signature.
    pub fn call_indirect(&mut self, pointer: Value, args: &[Value]) -> Value {
        self.inst(Op::Call(Callee::Indirect), &[&[pointer], args].concat())
    }

    /// An operation of the runtime.
    pub fn intrinsic(&mut self, intrinsic: Intrinsic, args: &[Value]) -> Value {
        self.inst(Op::Intrinsic(intrinsic), args)
    }

    /// Continues at another block.
    pub fn jump(&mut self, to: impl Into<Edge>) {
        self.exit(Exit::Jump(to.into()));
    }

    /// Continues at one of two blocks.
    pub fn branch(
        &mut self,
        condition: Value,
        if_true: impl Into<Edge>,
        if_false: impl Into<Edge>,
    ) {
        self.exit(Exit::Branch(condition, [if_true.into(), if_false.into()]));
    }

    /// Continues at the case that equals `value`, an integer, `char` or `bool`, or else at `default`.
    /// A case of a `u128` is given as `case as i128`.
    pub fn switch<E: Into<Edge>>(
        &mut self,
        value: Value,
        cases: impl IntoIterator<Item = (i128, E)>,
        default: impl Into<Edge>,
    ) {
        let (cases, mut edges): (Vec<i128>, Vec<Edge>) =
            cases.into_iter().map(|(case, to)| (case, to.into())).unzip();
        edges.push(default.into());
        let scalar = self.module.types().scalar(self.type_of(value));
        if let Some(case) =
            cases.iter().find(|case| scalar.is_some_and(|scalar| !scalar.range().contains(case)))
        {
            self.fail(format!("the case {case} does not fit the type of `{value}`"));
        }
        let mask = if scalar.is_some() { u64::MAX.into() } else { u128::MAX };
        let cases = cases.into_iter().map(|case| case.cast_unsigned() & mask).collect();
        self.exit(Exit::Switch { value, cases, edges });
    }

    /// Returns `value`, which is [`unit`](Self::unit) in a function without a result.
    pub fn ret(&mut self, value: Value) {
        self.exit(Exit::Return(value));
    }

    /// Calls a function in place of this one. No argument may point into a slot.
    pub fn tail_call(&mut self, func: Func, args: &[Value]) {
        self.exit(Exit::TailCall(Callee::Direct(func), args.into()));
    }

    /// Calls through a function pointer in place of this function.
    pub fn tail_call_indirect(&mut self, pointer: Value, args: &[Value]) {
        self.exit(Exit::TailCall(
            Callee::Indirect,
            [pointer].iter().chain(args).copied().collect(),
        ));
    }

    /// Traps with the string `message`.
    pub fn panic(&mut self, message: Value) {
        self.exit(Exit::Panic(message));
    }

    /// Marks a place that control cannot reach; it traps if control does.
    pub fn unreachable(&mut self) {
        self.exit(Exit::Unreachable);
    }
}
