//! Finds the members of a type: methods, associated functions, constants and types.
//!
//! In place of traits, the prelude has `impl`s for a whole [`Class`] of types, such as
//! `impl<T: Integer> T`. The most specific `impl` that has a name wins.

use levare_ir::Span;

use super::{Checked, Checker};
use crate::Reported;
use crate::defs::{Def, Impl, Member, private};
use crate::hir::ExprId;
use crate::limits::ensure_stack;
use crate::suggest::with_suggestion;
use crate::syntax::Origin;
use crate::syntax::ast::{self, Bound, Ident, IntTy, Mutability, Spelled, TypeKind, spelled};
use crate::ty::{Head, PointerKind, Ty};
use levare_eval::Diagnostic;

spelled!(
    /// The bounds that limit an `impl` of the prelude to some types.
    Class {
        Integer "Integer", Signed "Signed", Unsigned "Unsigned", Float "Float", Number "Number",
        Pointer "Pointer", Callable "Callable", Iterator "Iterator", Opaque "Opaque", Clone "Clone",
        Indexed "Indexed", Countable "Countable", Narrow "Narrow", Enum "Enum",
    }
);

/// How specific an `impl` is, from most to least: for one type constructor, for a class, or for
/// every type.
#[derive(Clone, Copy, PartialEq)]
enum Specificity {
    OneHead,
    Class,
    Everything,
}

const SPECIFICITIES: [Specificity; 3] =
    [Specificity::OneHead, Specificity::Class, Specificity::Everything];

/// The only members of a program's types that the prelude may call. Any other shared name, such as
/// a program's own `order`, is a coincidence and must not override the prelude's member.
const PROTOCOL: &[&str] = &["next", "next_back", "len", "into_iter", "from", "from_iter"];

/// A member, with the generic arguments of its `impl`.
pub(super) type Found<'a> = (Member<'a>, &'a [Ty<'a>]);

/// The class bounds on the parameters of a prelude `impl`.
fn classes<'a>(owner: Impl<'a>) -> impl Iterator<Item = (ast::TypeId<'a>, Class)> {
    let predicates = owner
        .syntax
        .generics
        .predicates
        .iter()
        .filter(move |_| owner.home.origin == Origin::Prelude);
    predicates.flat_map(|predicate| {
        predicate.bounds.iter().filter_map(|bound| match bound {
            Bound::Named(bound) => Some((predicate.subject, Class::from_name(bound.name.text)?)),
            Bound::Callable(_) => None,
        })
    })
}

impl<'a> Checker<'_, 'a> {
    /// The member `name` of `ty` itself, without autoderef.
    pub(super) fn find_member(
        &mut self,
        ty: Ty<'a>,
        name: &'a str,
        origin: Origin,
    ) -> Option<Found<'a>> {
        SPECIFICITIES
            .into_iter()
            .find_map(|specificity| self.member_within(specificity, ty, name, origin))
    }

    fn member_within(
        &mut self,
        specificity: Specificity,
        ty: Ty<'a>,
        name: &'a str,
        origin: Origin,
    ) -> Option<Found<'a>> {
        self.candidates(specificity, &[ty], name, origin).into_iter().find_map(|member| {
            let args = self.fresh_arguments(&member.owner.syntax.generics);
            let self_type = self.impl_env(member.owner, args).self_type?;
            self.applies((member, args), self_type, ty).then_some((member, args))
        })
    }

    fn candidates(
        &self,
        specificity: Specificity,
        types: &[Ty<'a>],
        name: &'a str,
        origin: Origin,
    ) -> Vec<Member<'a>> {
        let defs = &self.compiler.defs;
        if specificity == Specificity::OneHead {
            let is_meant = |member: &Member<'a>| {
                origin == Origin::Program
                    || member.owner.home.origin == origin
                    || PROTOCOL.contains(&name)
            };
            return types
                .iter()
                .flat_map(|ty| defs.members(Some(ty.head), name, origin))
                .filter(is_meant)
                .collect();
        }
        let is_limited =
            |member: &Member<'a>| classes(member.owner).any(|(_, class)| class != Class::Clone);
        defs.members(None, name, origin)
            .filter(|member| is_limited(member) == (specificity == Specificity::Class))
            .collect()
    }

    /// Unifies a type written in an `impl` with the actual type, and checks the `impl`'s class
    /// bounds. On failure, undoes the unification.
    fn applies(&mut self, (member, args): Found<'a>, written: Ty<'a>, actual: Ty<'a>) -> bool {
        let snapshot = self.infer.snapshot();
        let env =
            super::Env { owner: Some(member.owner), args, ..super::Env::plain(member.owner.home) };
        let applies = self.infer.unify(written, actual)
            && classes(member.owner).all(|(subject, class)| {
                let subject = self.within(env, |this| this.lower_type(subject));
                ensure_stack(|| self.belongs(self.infer.shallow(subject), class))
            });
        if !applies {
            self.infer.roll_back(snapshot);
        }
        applies
    }

    fn belongs(&mut self, ty: Ty<'a>, class: Class) -> bool {
        match class {
            Class::Integer => ty.is_integer(),
            Class::Signed => {
                ty.is_integer() && !matches!(ty.head, Head::Int(int) if !int.is_signed())
            }
            Class::Unsigned => {
                ty.is_integer() && !matches!(ty.head, Head::Int(int) if int.is_signed())
            }
            Class::Float => ty.is_float(),
            Class::Number => ty.is_number(),
            Class::Pointer => matches!(ty.head, Head::Pointer(kind) if kind != PointerKind::Raw),
            Class::Callable => ty.signature().is_some(),
            Class::Opaque => ty.opaque_item().is_some(),
            Class::Clone => {
                !ty.is_unsized() && !matches!(ty.as_reference(), Some((Mutability::Mutable, _)))
            }
            // Integer types whose ranges can be counted in a `usize`: `a..b` for `Countable`, and
            // `a..=b` for `Narrow`. A 64-bit `usize` always suffices, since a longer loop could
            // never finish.
            Class::Countable | Class::Narrow => {
                let usize = self.compiler.int_size(IntTy::Usize);
                let widest = if class == Class::Narrow { usize / 2 } else { usize };
                ty.is_integer() && usize == 8
                    || matches!(ty.head, Head::Int(int) if self.compiler.int_size(int) <= widest)
            }
            Class::Enum => ty.as_adt().is_some_and(|adt| adt.syntax.is_enum),
            Class::Indexed => self.is_indexed(ty),
            Class::Iterator => ty.opaque_item().is_some() || self.next_method(ty).is_some(),
        }
    }

    /// Whether `ty` is a random-access iterator of the prelude, which has `item_at`.
    pub(super) fn is_indexed(&mut self, ty: Ty<'a>) -> bool {
        ty.as_adt().is_some_and(|adt| adt.home.origin == Origin::Prelude)
            && self.member_within(Specificity::OneHead, ty, "item_at", Origin::Prelude).is_some()
    }

    /// The `next(&mut self) -> Option<_>` of `ty`.
    fn next_method(&mut self, ty: Ty<'a>) -> Option<Found<'a>> {
        let found = self.member_within(Specificity::OneHead, ty, "next", Origin::Program)?;
        let Def::Function(function) = found.0.def else { return None };
        let (syntax, home) = function.syntax();
        let takes_only_self = syntax.has_self
            && matches!(&syntax.params[..], [only] if matches!(home.tree[only.ty].kind, TypeKind::Reference(Mutability::Mutable, _)));
        let gives_option = matches!(&home.tree[syntax.result?].kind, TypeKind::Path(path) if path.last().name.text == "Option");
        (takes_only_self && gives_option).then_some(found)
    }

    /// The type that `owner::name` denotes: an associated type, or the type of a function.
    pub(super) fn member_type(
        &mut self,
        owner: Ty<'a>,
        name: &'a str,
        span: Span,
    ) -> Option<Ty<'a>> {
        if let Some(found) = self.find_member(owner, name, Origin::Prelude) {
            return self.type_of_member(found, span);
        }
        match name {
            "IntoIter" => {
                Some(self.member_type(owner, "into_iter", span)?.signature()?.split_signature().1)
            }
            "Item" => owner.opaque_item().or_else(|| self.item_type(owner, span)),
            _ => None,
        }
    }

    fn item_type(&mut self, owner: Ty<'a>, span: Span) -> Option<Ty<'a>> {
        let Some(next) = self.next_method(owner) else {
            let iterator =
                self.member_type(owner, "IntoIter", span).filter(|&iterator| iterator != owner)?;
            return Some(self.projection(iterator, "Item", span));
        };
        self.type_of_member(next, span)?.signature()?.split_signature().1.args.first().copied()
    }

    fn type_of_member(&mut self, (member, outer): Found<'a>, span: Span) -> Option<Ty<'a>> {
        match member.def {
            Def::Alias(alias) => {
                let env = self.item_env(Some(member.owner), alias.home, outer);
                Some(self.at_use(span, |this| this.within(env, |this| this.lower_type(alias.ty))))
            }
            Def::Function(function) => {
                let own = self.fresh_arguments(&function.syntax().0.generics);
                Some(self.function_type(function, &[outer, own].concat(), span))
            }
            _ => None,
        }
    }

    /// Method lookup for `receiver.name(..)`. Returns the method, and the receiver after autoderef
    /// and autoref.
    pub(super) fn find_method(
        &mut self,
        receiver: ExprId,
        name: Ident<'a>,
    ) -> Checked<Option<(Found<'a>, ExprId)>> {
        let steps = self.autoderef(receiver)?;
        for specificity in SPECIFICITIES {
            let members = self.candidates(specificity, &steps, name.text, self.env.home.origin);
            let methods: Vec<_> =
                members.into_iter().filter_map(|member| self.as_method(member)).collect();
            for (depth, &step) in steps.iter().enumerate().filter(|_| !methods.is_empty()) {
                for borrow in [None, Some(Mutability::Shared), Some(Mutability::Mutable)] {
                    let actual =
                        borrow.map_or(step, |mutability| self.types.reference(mutability, step));
                    if let Some(&(found, _)) = methods
                        .iter()
                        .find(|&&(found, written)| self.applies(found, written, actual))
                    {
                        // Reborrow a `&mut` receiver, so that the mutability check rejects one that
                        // is behind a `&`.
                        let is_reborrowed = borrow.is_none()
                            && matches!(step.as_reference(), Some((Mutability::Mutable, _)));
                        let borrow = if is_reborrowed { Some(Mutability::Mutable) } else { borrow };
                        let place = self.follow(receiver, depth + usize::from(is_reborrowed));
                        return Ok(Some((
                            found,
                            borrow.map_or(place, |mutability| self.borrow(mutability, place)),
                        )));
                    }
                }
            }
        }
        Ok(None)
    }

    /// If `member` is a method, instantiates its `impl` with new inference variables, and returns
    /// it with the type of its `self`.
    fn as_method(&mut self, member: Member<'a>) -> Option<(Found<'a>, Ty<'a>)> {
        let Def::Function(function) = member.def else { return None };
        let (syntax, home) = function.syntax();
        let receiver = syntax.params.first().filter(|_| syntax.has_self)?;
        let args = self.fresh_arguments(&member.owner.syntax.generics);
        let env = self.item_env(function.owner, home, args);
        Some(((member, args), self.within(env, |this| this.lower_type(receiver.ty))))
    }

    fn is_method_of_its_iterator(&self, name: &'a str, types: &[Ty<'a>]) -> bool {
        let defs = &self.compiler.defs;
        let has_iter =
            |ty: &Ty<'a>| defs.members(Some(ty.head), "iter", Origin::Program).next().is_some();
        let mut limits =
            defs.members(None, name, Origin::Program).flat_map(|member| classes(member.owner));
        types.iter().any(has_iter) && limits.any(|(_, class)| class == Class::Iterator)
    }

    /// Reports that none of `types` has the member `name`.
    pub(super) fn no_member(&mut self, what: &str, name: Ident<'a>, types: &[Ty<'a>]) -> Reported {
        let ty = self.show(types[0]);
        if ty.has_error {
            return self.already_reported();
        }
        let mut error =
            Diagnostic::error(format!("no {what} named `{}` on type `{ty}`", name.text))
                .at(name.span);
        let structs = types
            .iter()
            .filter_map(|ty| ty.as_adt())
            .filter(|adt| adt.home.origin == Origin::Program && !adt.syntax.is_enum);
        let hidden = structs.filter(|_| what == "field").find_map(|adt| {
            let is_meant = |(index, field): &(usize, &ast::Field<'a>)| {
                field.name.map_or(index.to_string() == name.text, |own| own.text == name.text)
            };
            let (_, field) = adt.variant(0).fields.iter().enumerate().find(is_meant)?;
            Some(field.name.map_or(adt.home.tree[field.ty].span, |own| own.span))
        });
        if let Some(definition) = hidden {
            error = private(name, definition);
        } else if matches!(ty.head, Head::Var(..)) {
            error = error.with_help(
                "the type of this number is not settled here; give it one, as in `2_u8`",
            );
        } else if self.is_method_of_its_iterator(name.text, types) {
            error = error.with_help("it is a method of iterators: call `.iter()` first");
        } else if self.compiler.wants_suggestions() {
            let adts = types.iter().filter_map(|ty| ty.as_adt());
            let variants = adts.flat_map(|adt| &adt.syntax.variants);
            let parts = variants.flat_map(|variant| {
                variant.fields.iter().filter_map(|field| field.name).chain([variant.name])
            });
            let members = types.iter().flat_map(|ty| self.compiler.defs.member_names(ty.head));
            error = with_suggestion(error, name.text, members.chain(parts.map(|part| part.text)));
        }
        self.report(error)
    }
}
