//! Environments: the scope and the generic arguments under which a piece of syntax is read.

use levare_ir::Span;

use super::Checker;
use crate::defs::{Adt, Function, Home, Impl, Namespace, ScopeId};
use crate::instance::Anonymous;
use crate::syntax::ast::{GenericParam, Generics};
use crate::ty::{Ty, TyList};

/// What the names in a piece of syntax mean: its scope, and the arguments of its generics.
#[derive(Clone, Copy)]
pub(crate) struct Env<'a> {
    pub home: Home<'a>,
    /// The scope of the enclosing item. `home.scope` differs from it inside a block that declares
    /// items.
    pub(super) item_scope: ScopeId,
    pub(super) owner: Option<Impl<'a>>,
    pub(super) own: Option<&'a Generics<'a>>,
    /// The generic arguments: first those of the `impl`, `owner`, then those for the item's `own`
    /// parameters.
    pub args: &'a [Ty<'a>],
    pub(super) self_type: Option<Ty<'a>>,
    pub(super) position: Position<'a>,
}

/// Where a type is written, which decides what `_` and `impl Trait` mean.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Position<'a> {
    Signature,
    /// The return type of this function as its callers see it, where `impl Trait` is opaque.
    ResultOf(Function<'a>),
    /// The return type of the function being checked, where `impl Trait` is inferred.
    OwnResult,
    Body,
}

impl<'a> Env<'a> {
    /// An environment with no generics.
    pub fn plain(home: Home<'a>) -> Self {
        Self {
            home,
            item_scope: home.scope,
            owner: None,
            own: None,
            args: &[],
            self_type: None,
            position: Position::Signature,
        }
    }

    pub(super) fn generic(home: Home<'a>, generics: &'a Generics<'a>, args: &'a [Ty<'a>]) -> Self {
        Self { own: Some(generics), args, ..Self::plain(home) }
    }

    pub fn span_of(&self, source: Anonymous<'a>) -> Span {
        match source {
            Anonymous::Expr(expr) => self.home.tree[expr].span,
            Anonymous::Path(path) => path.span,
        }
    }

    pub(super) fn at(self, position: Position<'a>) -> Self {
        Self { position, ..self }
    }

    pub(super) fn outer(&self) -> &'a [GenericParam<'a>] {
        self.owner.map_or(&[], |owner| &owner.syntax.generics.params)
    }

    /// Each generic parameter with its argument and the place where it is declared.
    pub(super) fn parameters(
        self,
    ) -> impl Iterator<Item = (&'a GenericParam<'a>, Ty<'a>, Home<'a>)> {
        let outer = self.owner.into_iter().flat_map(|owner| {
            owner.syntax.generics.params.iter().map(move |param| (param, owner.home))
        });
        let own =
            self.own.into_iter().flat_map(|own| &own.params).map(move |param| (param, self.home));
        outer.chain(own).zip(self.args).map(|((param, home), &arg)| (param, arg, home))
    }
}

impl<'a> Checker<'_, 'a> {
    /// The generic parameter called `name`, unless an item of a block hides it.
    pub(super) fn parameter(
        &self,
        name: &'a str,
    ) -> Option<(&'a GenericParam<'a>, Ty<'a>, Home<'a>)> {
        let Env { home, item_scope, .. } = self.env;
        let found =
            self.env.parameters().find(|it| it.0.name.is_some_and(|own| own.text == name))?;
        let namespace = found.0.value_type.map_or(Namespace::Type, |_| Namespace::Value);
        (!self.compiler.defs.is_named_within(home, item_scope, namespace, name)).then_some(found)
    }

    /// The environment inside the `impl` `owner`. `args` starts with the `impl`'s generic
    /// arguments.
    pub(super) fn impl_env(&mut self, owner: Impl<'a>, args: &'a [Ty<'a>]) -> Env<'a> {
        let env = Env { owner: Some(owner), args, ..Env::plain(owner.home) };
        Env {
            self_type: Some(self.within(env, |this| this.lower_type(owner.syntax.self_type))),
            ..env
        }
    }

    /// The environment of an item that is written in `home`, perhaps inside an `impl`.
    pub(super) fn item_env(
        &mut self,
        owner: Option<Impl<'a>>,
        home: Home<'a>,
        args: &'a [Ty<'a>],
    ) -> Env<'a> {
        let outer = owner.map_or(Env::plain(home), |owner| self.impl_env(owner, args));
        Env { home, args, ..outer }
    }

    pub(super) fn function_env(&mut self, function: Function<'a>, args: &'a [Ty<'a>]) -> Env<'a> {
        let (syntax, home) = function.syntax();
        Env { own: Some(&syntax.generics), ..self.item_env(function.owner, home, args) }
    }

    pub(super) fn adt_env(&self, adt: Adt<'a>, ty: Ty<'a>) -> Env<'a> {
        Env { self_type: Some(ty), ..Env::generic(adt.home, &adt.syntax.generics, ty.args) }
    }

    /// The current environment, if all of its generic arguments have been inferred.
    pub(super) fn settled_env(&self) -> Option<Env<'a>> {
        let args: TyList<'a> = self.env.args.iter().map(|&arg| self.infer.deep(arg)).collect();
        let self_type = self.env.self_type.map(|ty| self.infer.deep(ty));
        args.iter().all(|arg| !arg.has_var).then(|| Env {
            args: self.types.list(&args),
            self_type,
            ..self.env
        })
    }
}
