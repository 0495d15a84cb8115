//! The prelude's traits that the compiler knows: Rust's "lang items".

use super::find;
use crate::defs::{Def, Definitions, Namespace, Trait};
use crate::syntax::ast::{BinaryOp, Comparison, Spelled, spelled};
use crate::ty::Ty;

spelled!(KnownTrait {
    // Those in Rust's prelude.
    AsMut "AsMut", AsRef "AsRef", Clone "Clone", Copy "Copy", Default "Default", Drop "Drop",
    DoubleEndedIterator "DoubleEndedIterator", Eq "Eq", ExactSizeIterator "ExactSizeIterator",
    Extend "Extend", From "From", FromIterator "FromIterator", Into "Into",
    IntoIterator "IntoIterator", Iterator "Iterator", Ord "Ord", PartialEq "PartialEq",
    PartialOrd "PartialOrd", ToOwned "ToOwned", ToString "ToString", TryFrom "TryFrom",
    TryInto "TryInto",

    Sized "Sized", Send "Send", Sync "Sync", Unpin "Unpin", UnwindSafe "UnwindSafe",
    RefUnwindSafe "RefUnwindSafe", Hash "Hash", Sum "Sum", Product "Product", FromStr "FromStr",

    Display "Display", Debug "Debug", Binary "Binary", Octal "Octal", LowerHex "LowerHex",
    UpperHex "UpperHex", LowerExp "LowerExp", UpperExp "UpperExp", AddressFormat "AddressFormat",

    Add "Add", Sub "Sub", Mul "Mul", Div "Div", Rem "Rem", BitAnd "BitAnd", BitOr "BitOr",
    BitXor "BitXor", Shl "Shl", Shr "Shr", AddAssign "AddAssign", SubAssign "SubAssign",
    MulAssign "MulAssign", DivAssign "DivAssign", RemAssign "RemAssign",
    BitAndAssign "BitAndAssign", BitOrAssign "BitOrAssign", BitXorAssign "BitXorAssign",
    ShlAssign "ShlAssign", ShrAssign "ShrAssign", Neg "Neg", Not "Not", Deref "Deref",
    DerefMut "DerefMut", Index "Index", IndexMut "IndexMut",

    // Those that programs cannot see. `marker.lev` and `iterator.lev` explain them.
    Integer "Integer", Signed "Signed", Unsigned "Unsigned", Float "Float", Number "Number",
    Scalar "Scalar", Pointer "Pointer", Callable "Callable", Erased "Erased", Opaque "Opaque",
    Enum "Enum", Compound "Compound", Cloneable "Cloneable", Countable "Countable",
    Narrow "Narrow", Implicit "Implicit", InRust "InRust", Feeds "Feeds", Suggests "Suggests", Pattern "Pattern",
    Indexed "Indexed",
});

/// Each binary operator's trait, and that of its assigning form, with their methods.
const OPERATORS: [(BinaryOp, [(KnownTrait, &str); 2]); 10] = {
    use KnownTrait::*;
    [
        (BinaryOp::Add, [(Add, "add"), (AddAssign, "add_assign")]),
        (BinaryOp::Sub, [(Sub, "sub"), (SubAssign, "sub_assign")]),
        (BinaryOp::Mul, [(Mul, "mul"), (MulAssign, "mul_assign")]),
        (BinaryOp::Div, [(Div, "div"), (DivAssign, "div_assign")]),
        (BinaryOp::Rem, [(Rem, "rem"), (RemAssign, "rem_assign")]),
        (BinaryOp::And, [(BitAnd, "bitand"), (BitAndAssign, "bitand_assign")]),
        (BinaryOp::Or, [(BitOr, "bitor"), (BitOrAssign, "bitor_assign")]),
        (BinaryOp::Xor, [(BitXor, "bitxor"), (BitXorAssign, "bitxor_assign")]),
        (BinaryOp::Shl, [(Shl, "shl"), (ShlAssign, "shl_assign")]),
        (BinaryOp::Shr, [(Shr, "shr"), (ShrAssign, "shr_assign")]),
    ]
};

impl KnownTrait {
    pub fn def<'a>(self, defs: &Definitions<'a>) -> Trait<'a> {
        match find(defs, Namespace::Type, self.name()) {
            Some(Def::Trait(def)) => def,
            _ => unreachable!("the prelude defines `{}`", self.name()),
        }
    }

    pub fn of_operator(op: BinaryOp, assigns: bool) -> Self {
        let (_, traits) = OPERATORS.iter().find(|it| it.0 == op).expect("every operator is listed");
        traits[usize::from(assigns)].0
    }

    pub fn of_comparison(op: Comparison) -> Self {
        if matches!(op, Comparison::Eq | Comparison::Ne) {
            Self::PartialEq
        } else {
            Self::PartialOrd
        }
    }

    /// The method that the compiler calls for an operator or a `for`.
    pub fn method(self) -> &'static str {
        match self {
            Self::Neg => "neg",
            Self::Not => "not",
            Self::Deref => "deref",
            Self::DerefMut => "deref_mut",
            Self::Index => "index",
            Self::IndexMut => "index_mut",
            Self::IntoIterator => "into_iter",
            Self::Iterator => "next",
            Self::Drop => "drop",
            _ => {
                let operator = OPERATORS.iter().flat_map(|it| it.1).find(|it| it.0 == self);
                operator.expect("the compiler calls no other trait by itself").1
            }
        }
    }

    /// Whether Rust's prelude has it, so that its methods need no `use`.
    pub fn is_always_in_scope(self) -> bool {
        self as u8 <= Self::TryInto as u8
    }

    /// Whether it may stand beside another trait in a `dyn`.
    pub fn is_auto(self) -> bool {
        matches!(
            self,
            Self::Send | Self::Sync | Self::Unpin | Self::UnwindSafe | Self::RefUnwindSafe
        )
    }

    /// Whether Rust can derive it. Lev gives it to every type.
    pub fn is_derivable(self) -> bool {
        matches!(self, Self::Clone | Self::Copy | Self::Default | Self::Debug | Self::Hash)
            || matches!(self, Self::PartialEq | Self::Eq | Self::PartialOrd | Self::Ord)
    }

    /// The error for a type that lacks it, where there is more to say than that.
    pub fn complaint(self, ty: Ty<'_>) -> Option<String> {
        Some(match self {
            Self::Iterator | Self::IntoIterator => format!("`{ty}` is not an iterator"),
            Self::FromIterator => format!("cannot collect into `{ty}`: it lacks `FromIterator`"),
            Self::AddressFormat => format!("`{{:p}}` shows a pointer, not a `{ty}`"),
            Self::FromStr => format!("cannot parse a `{ty}`: it lacks `FromStr`"),
            Self::Display => format!(
                "`{ty}` cannot be formatted with `{{}}`: implement `Display`, or use `{{:?}}`"
            ),
            Self::Binary | Self::Octal | Self::LowerHex | Self::UpperHex => {
                format!("`{ty}` cannot be formatted in another base: it is not an integer")
            }
            Self::LowerExp | Self::UpperExp => {
                format!("`{ty}` cannot be formatted with an exponent: it is not a number")
            }
            _ => return None,
        })
    }
}
