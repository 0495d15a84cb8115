//! Traits: which `impl` a type has, and what its associated types are.
//!
//! A generic item is checked with its real arguments, so a goal is nearly always about a concrete
//! type, and [`select`] answers it from the `impl`s. Bounds still matter in two ways. At a use of an
//! item they become obligations ([`bounds`]). Inside it they are [`assumptions`], which decide what
//! a method name means and guide inference, as they do in Rust.
//!
//! The prelude's `impl`s may overlap, and the most specific one wins. That is how every type gets
//! `Clone`, `Debug` and the like without a `derive`, and how a program overrides them.

mod assumptions;
mod bounds;
mod builtin;
mod conformance;
mod index;
mod instance;
mod object;
mod probe;
mod project;
mod select;
mod twins;

use std::fmt;

use rustc_hash::FxHashMap;

use crate::defs::{Alias, Def, Trait};
use crate::ty::Ty;

pub(super) use self::assumptions::Assumptions;
pub(crate) use self::conformance::check_impls;
pub(super) use self::index::{ImplList, Search};
pub(crate) use self::instance::{
    Implementation, known_method, normalize, overriding_type, own_impl_applies, resolve_member,
};
pub(crate) use self::object::upcast_slot;
pub(super) use self::probe::Fit;
pub(super) use self::select::{Rank, Selection};

/// `Type: Trait<Args>`
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct TraitRef<'a> {
    pub def: Trait<'a>,
    /// `Self`, and then the trait's own arguments.
    pub args: &'a [Ty<'a>],
}

/// A bound, with what it says of associated types, as in `I: Iterator<Item = u8>`.
#[derive(Clone, Copy)]
pub(super) struct Predicate<'a> {
    pub of: TraitRef<'a>,
    pub bindings: &'a [(Alias<'a>, Ty<'a>)],
}

/// What all instances share about traits.
#[derive(Default)]
pub(crate) struct TraitCache<'a> {
    /// The `impl` for each goal that has no inference variables.
    selections: FxHashMap<TraitRef<'a>, Option<select::Choice<'a>>>,
    /// How many `impl`s the program had when `selections` was last emptied.
    impl_count: usize,
    members: FxHashMap<(Def<'a>, &'a [Ty<'a>]), Implementation<'a>>,
    /// An index is `None` while it is in use.
    indexes: FxHashMap<ImplList<'a>, Option<index::ImplIndex<'a>>>,
    /// The vtable layout of each `dyn` type.
    slots: FxHashMap<Ty<'a>, &'a [object::Slot<'a>]>,
}

impl<'a> TraitRef<'a> {
    pub fn self_type(self) -> Ty<'a> {
        self.args[0]
    }
}

/// Writes the trait and its arguments, without `Self`.
impl fmt::Display for TraitRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let args: Vec<_> = self.args[1..].iter().map(Ty::to_string).collect();
        match args.is_empty() {
            true => f.write_str(self.def.name.text),
            false => write!(f, "{}<{}>", self.def.name.text, args.join(", ")),
        }
    }
}
