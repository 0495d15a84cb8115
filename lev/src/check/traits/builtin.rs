//! The traits that the compiler implements, and which types Rust would let derive a trait.

use levare_ir::Span;

use super::{Selection, TraitRef};
use crate::check::Checker;
use crate::check::obligation::{Blocked, Need, ObligationKind};
use crate::defs::{Adt, Trait};
use crate::prelude::{KnownTrait, KnownType};
use crate::syntax::Origin;
use crate::syntax::ast::{IntTy, Mutability};
use crate::ty::{Head, PointerKind, Ty, TyList};

/// How many parts of a type [`Checker::derives`] looks at.
const MOST_PARTS: usize = 64;

impl<'a> Checker<'_, 'a> {
    /// Whether `ty` has `def`, if that is a class of types which the compiler decides.
    pub(super) fn select_builtin(&mut self, def: Trait<'a>, ty: Ty<'a>) -> Option<Selection<'a>> {
        let int = if let Head::Int(int) = ty.head { Some(int) } else { None };
        let holds = match def.known? {
            KnownTrait::Integer => ty.is_integer(),
            KnownTrait::Signed => ty.is_integer() && int.is_none_or(IntTy::is_signed),
            KnownTrait::Unsigned => ty.is_integer() && !int.is_some_and(IntTy::is_signed),
            KnownTrait::Float => ty.is_float(),
            KnownTrait::Number => ty.is_number(),
            KnownTrait::Scalar => ty.is_scalar(),
            KnownTrait::Pointer => ty.is_safe_pointer(),
            KnownTrait::Callable => ty.signature().is_some(),
            KnownTrait::Erased => matches!(ty.head, Head::Dyn | Head::Object(_)),
            KnownTrait::Opaque => matches!(ty.head, Head::Opaque(..) | Head::Projection(_)),
            KnownTrait::Enum => ty.is_enum(),
            KnownTrait::Sized => !ty.is_unsized(),
            KnownTrait::Compound => is_compound(ty),
            KnownTrait::Cloneable => {
                !ty.is_unsized() && !matches!(ty.as_reference(), Some((Mutability::Mutable, _)))
            }
            known @ (KnownTrait::Countable | KnownTrait::Narrow) => {
                let usize = self.compiler.int_size(IntTy::Usize);
                // Up to 64 bits, a 64-bit `usize` suffices: a longer loop could never finish.
                let is_halved = known == KnownTrait::Narrow && usize < 8;
                let widest = if is_halved { usize / 2 } else { usize };
                int.map_or(ty.is_integer() && usize == 8, |int| {
                    self.compiler.int_size(int) <= widest
                })
            }
            KnownTrait::InRust => {
                self.instance.is_some_and(|it| self.compiler.instances[it].is_rust())
            }
            KnownTrait::Implicit => {
                self.is_implicit = true;
                true
            }
            _ => return None,
        };
        Some(if holds { Selection::Given } else { Selection::None })
    }

    /// Solves `goal` if its trait stands for another kind of obligation.
    pub(super) fn fulfill_relation(
        &mut self,
        goal: TraitRef<'a>,
        need: Need,
        span: Span,
    ) -> Option<Result<(), Blocked>> {
        let (subject, other) = (goal.self_type(), *goal.args.last()?);
        let kind = match goal.def.known? {
            KnownTrait::Feeds => ObligationKind::Extendable { item: subject, element: other },
            KnownTrait::Suggests if self.is_probing => return Some(Ok(())),
            KnownTrait::Suggests => ObligationKind::Convertible { from: subject, to: other },
            KnownTrait::Pattern => {
                let params = [self.types.atom(Head::Char)];
                let signature = self.types.signature(&params, self.types.bool());
                ObligationKind::Callable { callee: subject, signature, is_required: false }
            }
            by @ (KnownTrait::PartialEq | KnownTrait::PartialOrd) => {
                self.is_implicit |= self.is_probing && !self.derives(subject, goal.def);
                if by == KnownTrait::PartialOrd && need == Need::Required {
                    self.infer_right_side(goal, span);
                }
                if self.infer.shallow(subject) == self.infer.shallow(other) {
                    return Some(Ok(()));
                }
                ObligationKind::Comparable { by, left: subject, right: other, is_strict: false }
            }
            _ => return None,
        };
        self.add_obligation(kind, span);
        Some(Ok(()))
    }

    /// Infers `Rhs` in `T: PartialOrd<Rhs>` if only one `impl` can apply. The argument of
    /// `a.partial_cmp(&b)` is then coerced to it.
    fn infer_right_side(&mut self, goal: TraitRef<'a>, span: Span) {
        let [left, right] = [goal.args[0], goal.args[1]];
        let is_unknown = |ty| self.infer.shallow(ty).as_unknown().is_some();
        if is_unknown(right) && !is_unknown(left) {
            let own =
                self.infer.shallow(left).as_adt().filter(|it| it.home.origin == Origin::Program);
            let has_library_impl = own.is_none_or(|adt| self.is_derived(adt, goal.def));
            match self.own_candidates(goal)[..] {
                [] => drop(self.infer.unify(right, left)),
                [only] if !has_library_impl => drop(self.confirm(goal, only, Need::Guiding, span)),
                _ => {}
            }
        }
    }

    /// Whether `ty` would have `def` in Rust too. It is `true` for a trait that cannot be derived.
    pub(super) fn derives(&self, ty: Ty<'a>, def: Trait<'a>) -> bool {
        let Some(known) = def.known.filter(|known| known.is_derivable()) else { return true };
        let is_copying = matches!(known, KnownTrait::Clone | KnownTrait::Copy);
        let mut pending = TyList::from_slice(&[ty]);
        for _ in 0..MOST_PARTS {
            let Some(ty) = pending.pop().map(|ty| self.infer.shallow(ty)) else { break };
            let owns_heap = ty.is(KnownType::Vec)
                || ty.is(KnownType::String)
                || matches!(ty.head, Head::Pointer(PointerKind::Box | PointerKind::Rc));
            let (holds, needs_parts) = match ty.head {
                _ if !self.compiler.defs.own_impls(def, Some(ty.head)).is_empty() => (true, false),
                _ if owns_heap && known == KnownTrait::Copy => (false, false),
                Head::Pointer(PointerKind::Reference(Mutability::Mutable)) if is_copying => {
                    (false, false)
                }
                Head::Pointer(kind) => {
                    (true, kind != PointerKind::Raw && (!is_copying || kind == PointerKind::Box))
                }
                Head::Adt(adt) if adt.home.origin == Origin::Program => {
                    (self.is_derived(adt, def), true)
                }
                // The prelude's other types, such as iterators, may only point to their arguments.
                Head::Adt(adt) => (true, adt.known.is_some() && !ty.is(KnownType::PhantomData)),
                Head::Tuple | Head::Array | Head::Slice => (true, true),
                Head::Closure(_) | Head::Function(_) | Head::Constructor(..) => (is_copying, false),
                Head::Dyn | Head::Object(_) => (false, false),
                _ if ty.is_float() => {
                    (!matches!(known, KnownTrait::Eq | KnownTrait::Ord | KnownTrait::Hash), false)
                }
                _ => (true, false),
            };
            if !holds {
                return false;
            }
            pending.extend(ty.args.iter().copied().filter(|_| needs_parts));
        }
        true
    }

    /// Whether a program's type asks for `def`. In Lev, `clone` on a reference always clones the value,
    /// so every type counts as asking for that, unless it has an inherent `clone`.
    fn is_derived(&self, adt: Adt<'a>, def: Trait<'a>) -> bool {
        let inherent =
            || self.compiler.defs.members(Some(Head::Adt(adt)), "clone", Origin::Program);
        adt.syntax.derives.iter().any(|derive| derive.text == def.name.text)
            || def.is(KnownTrait::Clone) && !adt.home.is_rust() && inherent().next().is_none()
    }
}

/// Whether `ty` is compared field by field. Pointers and sequences are compared by their contents.
fn is_compound(ty: Ty<'_>) -> bool {
    match ty.head {
        Head::Adt(_) => !ty.is(KnownType::Vec) && !ty.is(KnownType::String),
        Head::Tuple
        | Head::Never
        | Head::Closure(_)
        | Head::Function(_)
        | Head::Constructor(..) => true,
        _ => false,
    }
}
