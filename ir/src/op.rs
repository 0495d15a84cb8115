//! The operations of the IR. Each variant lists its operands, then its result.

use crate::scalar::Wide;
use crate::{Callee, FloatType, Func, Global, Intrinsic, Signal, Slot, Stream, Type};

/// What an instruction does, apart from its operands.
///
/// A *sequence* is a slice, a string or a pointer to an array. A *sum* is an enum or an optional.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// `() -> T`: a number, `bool`, `char` or pointer, as its bits extended to 64 by its signedness.
    Const(Type, u64),
    /// `() -> T`: a 128-bit integer, as its low word and its high one.
    WideConst(Wide, [u64; 2]),
    /// `() -> T`: a value whose bytes are uninitialised. Checked code may copy it, but not use it.
    Uninit(Type),
    /// `() -> T`: a value that the program does not care about. All its bytes are zero.
    Undef(Type),
    /// `() -> str`: the bytes of a global of type `[u8; N]`.
    Str(Global),

    /// `(T) -> T`; the counting operations give a `u32`.
    Unary(UnaryOp),
    /// `(T, T) -> T`; a shift or rotation takes any integer as its amount. Integers wrap.
    Binary(BinaryOp),
    /// `(T, T) -> T`: traps where [`Overflows`](Self::Overflows) is true.
    Checked(CheckedOp),
    /// `(T, T) -> T`: wraps. In a constant, it warns where `Checked` would trap.
    Warn(CheckedOp),
    /// `(T, T) -> bool`: whether the exact result does not fit `T`, or a shift is out of range.
    Overflows(CheckedOp),
    /// `(T, T, T) -> T`: `a * b + c` on floats, rounded once.
    MulAdd,
    /// `(T, T) -> bool` on any scalar. Only `ne` holds of a NaN.
    Compare(CompareOp),
    /// `(T) -> U`, as Rust's `as`: integers truncate or extend, and floats saturate. Pointers, `char`
    /// and `bool` count as unsigned integers, but nothing converts to `bool`.
    Convert(Type),
    /// `(T) -> U`: the same bits as another scalar of the same size.
    Bitcast(Type),
    /// `(bool, T, T) -> T`
    Select,

    /// `() -> *T`: a slot of the running function. Its bytes are uninitialised until written.
    SlotAddr(Slot),
    /// `() -> *T`
    GlobalAddr(Global),
    /// `() -> fn(..) -> R`
    FuncAddr(Func),
    /// `(count: usize) -> *T`: zeroed heap memory, kept while anything points into it or to its end.
    Alloc(Type),
    /// `(*T) -> T`. No access needs to be aligned.
    Load,
    /// `(*T, T) -> ()`. Padding and the bytes of other variants become uninitialised.
    Store,
    /// `(to: *T, from: *T, count: usize) -> ()`. The two ranges may overlap.
    Copy,
    /// `(to: *T, T, count: usize) -> ()`
    Fill,

    /// `(fields..) -> T`: a struct, tuple, array, slice or string. A bit-field without a name has no
    /// operand.
    Aggregate(Type),
    /// `(T) -> F`: a field, a member of a union, or an element of an array.
    Extract(u32),
    /// `(T, F) -> T`: a copy with one of those replaced. A bit-field takes the low bits, and a
    /// union keeps its bytes outside the member.
    Insert(u32),
    /// `(*T) -> *F`. A bit-field has no address.
    FieldAddr(u32),
    /// `(*T) -> F`: reads a bit-field.
    LoadBits(u32),
    /// `(*T, F) -> ()`: writes the low bits of the value to a bit-field.
    StoreBits(u32),
    /// `(sequence, index: usize) -> *E`: traps unless the index is below the length.
    ElementAddr,
    /// `(sequence, start: usize, end: usize) -> [E]`, or `str` for a string: traps unless
    /// `start <= end <= length`. Positions in a string count bytes.
    Subslice,
    /// `(*T, count: isize or usize) -> *T`: moves by whole elements, unchecked and wrapping.
    Offset,
    /// `(str, str) -> bool`
    StrEq,

    /// `(fields..) -> sum`: the variant of that index. A present optional of a null pointer is
    /// unspecified.
    Variant(Type, u32),
    /// `(sum) -> tag`: an enum's discriminant, or whether an optional is present.
    Tag,
    /// `(*sum) -> tag`
    LoadTag,
    /// `(sum) -> F`: traps unless the value is of that variant.
    Payload {
        /// The index of the variant.
        variant: u32,
        /// The index of the field within it.
        field: u32,
    },
    /// `(*sum) -> *F`: reads nothing, so it does not check the variant.
    PayloadAddr {
        /// The index of the variant.
        variant: u32,
        /// The index of the field within it.
        field: u32,
    },

    /// `(arguments..) -> R`
    Call(Callee),
    /// `(str) -> ()`: hands the text to the host.
    Print(Stream),
    /// `(buffer: [u8], float, precision: i32) -> usize`: writes as much of the float's text as fits,
    /// and gives its whole length. A negative precision asks for the shortest exact text.
    FormatFloat(FloatStyle),
    /// `(str) -> ?float`: as Rust's `str::parse`.
    ParseFloat(FloatType),

    /// An operation of the runtime.
    Intrinsic(Intrinsic),
    /// `(channel: i64, first: i64, second: i64) -> ()`: plays an event other than a note, now.
    Signal(Signal),
    /// Calls the host, from the body of a [host function](crate::Module::declare_host_function).
    /// Aggregates are passed by address. An aggregate result is written through an extra first
    /// operand.
    CallHost(Func),
}

impl Op {
    /// The constant of type `ty` with these bits, extended to 128 by its signedness.
    pub fn constant(ty: Type, bits: u128) -> Self {
        match ty.wide() {
            Some(wide) => Self::WideConst(wide, Wide::split(bits)),
            None => Self::Const(ty, bits as u64),
        }
    }

    /// Whether it computes a number, or a `bool`, from numbers.
    pub fn is_arithmetic(self) -> bool {
        use Op::*;
        matches!(
            self,
            Unary(_)
                | Binary(_)
                | Checked(_)
                | Warn(_)
                | Overflows(_)
                | MulAdd
                | Compare(_)
                | Convert(_)
                | Bitcast(_)
        )
    }
}

named_enum! {
    /// An operation on one number. Each is the Rust method or operator of the same name, wrapping.
    ///
    /// `Neg` and `Abs` take any number, those from `Not` to `ReverseBits` an integer, and the others
    /// a float. `Not` takes a `bool` too. The three that count bits give a `u32`.
    #[non_exhaustive]
    pub enum UnaryOp {
        Neg "neg", Abs "abs", Not "not",
        CountOnes "count_ones", LeadingZeros "leading_zeros", TrailingZeros "trailing_zeros",
        SwapBytes "swap_bytes", ReverseBits "reverse_bits",
        Sqrt "sqrt", Cbrt "cbrt",
        Floor "floor", Ceil "ceil", Trunc "trunc", Round "round", RoundTiesEven "round_ties_even",
        Sin "sin", Cos "cos", Tan "tan", Asin "asin", Acos "acos", Atan "atan",
        Sinh "sinh", Cosh "cosh", Tanh "tanh", Asinh "asinh", Acosh "acosh", Atanh "atanh",
        Exp "exp", Exp2 "exp2", ExpM1 "exp_m1", Ln "ln", Log2 "log2", Log10 "log10", Ln1p "ln_1p",
    }
}

named_enum! {
    /// An operation on two numbers. Each is the Rust method or operator of the same name, wrapping.
    ///
    /// Those from `Add` to `Max` take any numbers, those from `And` to `RotateRight` integers, and
    /// the others floats. `And`, `Or` and `Xor` take `bool`s too. Both operands have one type, but
    /// the amount of a shift or rotation may be any integer.
    #[non_exhaustive]
    pub enum BinaryOp {
        Add "add", Sub "sub", Mul "mul",
        /// On integers, traps on a zero divisor and on `MIN / -1`.
        Div "div",
        /// Traps where `div` does.
        Rem "rem",
        Min "min", Max "max",
        And "and", Or "or", Xor "xor",
        /// The amount is taken modulo the width, here and in the next three.
        Shl "shl",
        /// Arithmetic on signed integers, logical on unsigned ones.
        Shr "shr",
        RotateLeft "rotate_left", RotateRight "rotate_right",
        Pow "powf", Atan2 "atan2", Hypot "hypot", Copysign "copysign",
    }
}

named_enum! {
    /// An integer operation that can overflow.
    #[non_exhaustive]
    pub enum CheckedOp { Add "add", Sub "sub", Mul "mul", Shl "shl", Shr "shr", }
}

named_enum! {
    /// A comparison, signed or not as its operands' type is. Only `Ne` holds of a NaN.
    pub enum CompareOp { Eq "eq", Ne "ne", Lt "lt", Le "le", Gt "gt", Ge "ge", }
}

named_enum! {
    /// One of Rust's ways to print a float.
    #[non_exhaustive]
    pub enum FloatStyle {
        /// `{}`
        Display "display",
        /// `{:?}`
        Debug "debug",
        /// `{:e}`
        Exponent "exponent",
    }
}

#[doc(hidden)]
impl UnaryOp {
    /// Whether the result is a count of bits, and so a `u32`.
    pub fn counts_bits(self) -> bool {
        matches!(self, Self::CountOnes | Self::LeadingZeros | Self::TrailingZeros)
    }

    /// Whether the operation is defined on integers.
    pub fn takes_ints(self) -> bool {
        self <= Self::ReverseBits
    }

    /// Whether the operation is defined on floats.
    pub fn takes_floats(self) -> bool {
        matches!(self, Self::Neg | Self::Abs) || !self.takes_ints()
    }
}

#[doc(hidden)]
impl BinaryOp {
    /// Whether the second operand is a number of bits.
    pub fn is_shift(self) -> bool {
        matches!(self, Self::Shl | Self::Shr | Self::RotateLeft | Self::RotateRight)
    }

    /// Whether the operation works bit by bit, and so is defined on `bool` too.
    pub fn is_bitwise(self) -> bool {
        matches!(self, Self::And | Self::Or | Self::Xor)
    }

    /// Whether the operation is defined on integers.
    pub fn takes_ints(self) -> bool {
        self <= Self::RotateRight
    }

    /// Whether the operation is defined on floats.
    pub fn takes_floats(self) -> bool {
        !self.is_shift() && !self.is_bitwise()
    }
}

#[doc(hidden)]
impl CheckedOp {
    /// The operation that gives the same result where there is no overflow.
    pub fn wrapping(self) -> BinaryOp {
        match self {
            Self::Add => BinaryOp::Add,
            Self::Sub => BinaryOp::Sub,
            Self::Mul => BinaryOp::Mul,
            Self::Shl => BinaryOp::Shl,
            Self::Shr => BinaryOp::Shr,
        }
    }
}

#[doc(hidden)]
impl CompareOp {
    /// The comparison that gives the same answer with its operands exchanged.
    #[must_use]
    pub fn swapped(self) -> Self {
        match self {
            Self::Eq | Self::Ne => self,
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
        }
    }

    /// The comparison that gives the opposite answer, unless an operand is a NaN.
    #[must_use]
    pub fn negated(self) -> Self {
        match self {
            Self::Eq => Self::Ne,
            Self::Ne => Self::Eq,
            Self::Lt => Self::Ge,
            Self::Le => Self::Gt,
            Self::Gt => Self::Le,
            Self::Ge => Self::Lt,
        }
    }
}
