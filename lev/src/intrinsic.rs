//! The functions that the prelude declares without a body. Each becomes a few instructions.

use levare_ir::{self as ir, BinaryOp, CheckedOp, FloatStyle, Signal, Stream, UnaryOp};

use super::instance::Adapter;

/// See `prelude/intrinsics.lev` for their signatures.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Intrinsic {
    Unary(UnaryOp),
    Binary(BinaryOp),
    Overflows(CheckedOp),
    MulAdd,
    Reinterpret,
    Fed,

    Allocate,
    Offset,
    CopyElements,
    FillElements,
    Len,
    StartOf,
    SliceAt,
    SameText,

    SizeOf,
    AlignOf,
    OwnsHeap,
    HasOwnClone,
    Zeroed,
    Uninit,
    NeedsDrop,
    DefaultVariant,
    Discriminant,
    HasUnsignedTag,
    TagName,
    VariantCount,
    VariantName,

    Print(Stream),
    Panic,
    FormatFloat(FloatStyle),
    ParseFloat,
    Transmute,
    TypeId,
    TypeName,
    Arity,
    HasCapabilities,
    /// A pointer to the adapter for a type.
    Adapter(Adapter),
    Runtime(ir::Intrinsic),
    Signal(Signal),
    /// The address of the vtable of a `dyn Trait`. Only generated code calls it.
    VTable,
    /// A point where a debugger may stop. Only generated code calls it.
    Statement,
    /// Gives a debugger the name and address of a variable. Only generated code calls it.
    Watch,
}
impl Intrinsic {
    pub fn from_name(name: &str) -> Option<Self> {
        Some(match name {
            "add_overflows" => Self::Overflows(CheckedOp::Add),
            "sub_overflows" => Self::Overflows(CheckedOp::Sub),
            "mul_overflows" => Self::Overflows(CheckedOp::Mul),
            "mul_add" => Self::MulAdd,
            "reinterpret" | "to_bits" | "from_bits" | "as_bytes" => Self::Reinterpret,
            "fed" => Self::Fed,
            "allocate" => Self::Allocate,
            "offset" => Self::Offset,
            "copy_elements" => Self::CopyElements,
            "fill_elements" => Self::FillElements,
            "len" => Self::Len,
            "start_of" => Self::StartOf,
            "slice_at" => Self::SliceAt,
            "same_text" => Self::SameText,
            "size_of" => Self::SizeOf,
            "align_of" => Self::AlignOf,
            "has_own_clone" => Self::HasOwnClone,
            "owns_heap" => Self::OwnsHeap,
            "uninit" => Self::Uninit,
            "has_drop" => Self::NeedsDrop,
            "zeroed" => Self::Zeroed,
            "default_variant" => Self::DefaultVariant,
            "discriminant_of" => Self::Discriminant,
            "repr_name" => Self::TagName,
            "variant_count" => Self::VariantCount,
            "has_unsigned_tag" => Self::HasUnsignedTag,
            "variant_name" => Self::VariantName,
            "print_output" => Self::Print(Stream::Output),
            "print_error" => Self::Print(Stream::Error),
            "panic" => Self::Panic,
            "float_display" => Self::FormatFloat(FloatStyle::Display),
            "float_debug" => Self::FormatFloat(FloatStyle::Debug),
            "float_exponent" => Self::FormatFloat(FloatStyle::Exponent),
            "parse_float" => Self::ParseFloat,
            "transmute" => Self::Transmute,
            "type_id" => Self::TypeId,
            "name_of" => Self::TypeName,
            "arity_of" => Self::Arity,
            "has_capabilities" => Self::HasCapabilities,
            "caller_of" => Self::Adapter(Adapter::Any),
            "describer_of" => Self::Adapter(Adapter::Describe),
            "catalogue" => Self::Adapter(Adapter::TypeList),
            "host_options" => Self::Adapter(Adapter::Options),
            "now" => Self::Runtime(ir::Intrinsic::Now),
            _ if let Some(name) = name.strip_prefix("runtime_") => {
                Self::Runtime(ir::Intrinsic::from_name(name)?)
            }
            _ if let Some(name) = name.strip_prefix("signal_") => {
                Self::Signal(Signal::from_name(name)?)
            }
            // The IR names its arithmetic after Rust's methods.
            _ => {
                let op = name.trim_start_matches("wrapping_").trim_start_matches("integer_");
                UnaryOp::from_name(op)
                    .map(Self::Unary)
                    .or(BinaryOp::from_name(op).map(Self::Binary))?
            }
        })
    }
}
