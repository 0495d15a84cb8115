//! Turns written types into types, and bounds into goals.

use levare_ir::Span;

use super::goal::GoalKind;
use super::path::{Omitted, Prefix};
use super::{Checked, Checker, count};
use crate::lev::compiler::{Anonymous, Item};
use crate::lev::defs::{Adt, Alias, Constant, Def, Function, Home, Impl, Namespace};
use crate::lev::limits::with_stack;
use crate::lev::prelude::KnownType;
use crate::lev::syntax::ast::{self, Bound, ExprKind, GenericParam, Generics, Literal, TypeKind};
use crate::lev::ty::{Head, PointerKind, Ty, TyList};
use crate::lev::unsupported;

/// What the names in a piece of syntax mean: its scope, and the arguments of its generics.
#[derive(Clone, Copy)]
pub(in crate::lev) struct Env<'a> {
    pub(super) home: Home<'a>,
    pub(super) owner: Option<Impl<'a>>,
    pub(super) own: &'a [GenericParam<'a>],
    /// The arguments of `owner`, then those of `own`.
    pub args: &'a [Ty<'a>],
    pub(super) self_type: Option<Ty<'a>>,
    pub(super) position: Position<'a>,
}

/// Where a type is written, which decides what `_` and `impl Trait` mean.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Position<'a> {
    Signature,
    /// The result of a function, as its callers see it.
    ResultOf(Function<'a>),
    /// The result of the function being checked.
    OwnResult,
    Body,
}

impl<'a> Env<'a> {
    /// An environment with no generics.
    pub fn plain(home: Home<'a>) -> Self {
        Self {
            home,
            owner: None,
            own: &[],
            args: &[],
            self_type: None,
            position: Position::Signature,
        }
    }

    pub(super) fn generic(home: Home<'a>, generics: &'a Generics<'a>, args: &'a [Ty<'a>]) -> Self {
        Self { own: &generics.params, args, ..Self::plain(home) }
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
        let own = self.own.iter().map(move |param| (param, self.home));
        outer.chain(own).zip(self.args).map(|((param, home), &arg)| (param, arg, home))
    }

    pub(super) fn parameter(self, name: &str) -> Option<(&'a GenericParam<'a>, Ty<'a>, Home<'a>)> {
        self.parameters().find(|(param, ..)| param.name.is_some_and(|own| own.text == name))
    }
}

impl<'a> Checker<'_, 'a> {
    pub(super) fn lower_type(&mut self, id: ast::TypeId<'a>) -> Ty<'a> {
        with_stack(|| self.try_lower_type(id)).unwrap_or_else(|_| self.types.error())
    }

    /// The type after `->`, which is `()` if there is no arrow.
    pub(super) fn lower_result(&mut self, id: Option<ast::TypeId<'a>>) -> Ty<'a> {
        id.map_or(self.types.unit(), |id| self.lower_type(id))
    }

    fn lower_types(&mut self, ids: &[ast::TypeId<'a>]) -> TyList<'a> {
        ids.iter().map(|&id| self.lower_type(id)).collect()
    }

    fn try_lower_type(&mut self, id: ast::TypeId<'a>) -> Checked<Ty<'a>> {
        let (types, ast::Type { kind, span }) = (self.types, &self.tree()[id]);
        Ok(match kind {
            TypeKind::Infer if self.env.position == Position::Body => self.fresh(),
            TypeKind::Infer => {
                return Err(self.error(*span, "`_` cannot stand for a type in an item's signature"));
            }
            TypeKind::Never => types.never(),
            TypeKind::Path(path) => {
                let prefix = self.resolve_prefix(path, &path.segments, Omitted::Forbidden)?;
                self.prefix_as_type(prefix, path.last().name)?
            }
            TypeKind::Tuple(fields) => types.apply(Head::Tuple, &self.lower_types(fields)),
            &TypeKind::Array(element, length) => {
                let args = [self.lower_type(element), self.lower_value(length, types.usize())?];
                types.apply(Head::Array, &args)
            }
            &TypeKind::Slice(element) => types.slice(self.lower_type(element)),
            &TypeKind::Reference(mutability, pointee) => {
                types.reference(mutability, self.lower_type(pointee))
            }
            &TypeKind::RawPointer(pointee) => {
                types.apply(Head::Pointer(PointerKind::Raw), &[self.lower_type(pointee)])
            }
            TypeKind::Function(params, result) => {
                types.signature(&self.lower_types(params), self.lower_result(*result))
            }
            TypeKind::Dyn(bounds) => self.lower_dyn(bounds, *span)?,
            TypeKind::Computed(_) => self.computed_type(id, *span),
            TypeKind::Opaque(bounds) => self.lower_opaque(id, bounds, *span)?,
            &TypeKind::Anonymous(index) => self.env.args[self.env.outer().len() + index],
            TypeKind::Value(_) => return Err(self.error(*span, "expected a type, found a value")),
        })
    }

    fn lower_dyn(&mut self, bounds: &'a [Bound<'a>], span: Span) -> Checked<Ty<'a>> {
        match bounds.first() {
            Some(&Bound::Callable(signature)) => {
                Ok(self.types.apply(Head::Dyn, &[self.lower_type(signature)]))
            }
            Some(Bound::Named(bound)) if bound.name.text == "Error" => {
                Ok(self.known_type(KnownType::DynError, &[]))
            }
            _ => Err(self.error(span, unsupported("traits, so `dyn` takes only `Fn` and `Error`"))),
        }
    }

    fn lower_opaque(
        &mut self,
        id: ast::TypeId<'a>,
        bounds: &'a [Bound<'a>],
        span: Span,
    ) -> Checked<Ty<'a>> {
        match self.env.position {
            Position::ResultOf(function) => {
                let interface = bounds.iter().find_map(|bound| self.interface(bound));
                let mut args = TyList::from_slice(self.env.args);
                args.insert(0, interface.unwrap_or(self.types.unit()));
                Ok(self.types.apply(Head::Opaque(function, id), &args))
            }
            Position::OwnResult => {
                let hidden = self.fresh();
                self.hidden_types.push((id, hidden));
                bounds.iter().for_each(|bound| self.require_bound(hidden, bound, span));
                Ok(hidden)
            }
            _ => Err(self.error(span, "`impl Trait` can only be a function's parameter or result")),
        }
    }

    /// What a bound lets the users of an `impl Trait` know.
    fn interface(&mut self, bound: &'a Bound<'a>) -> Option<Ty<'a>> {
        match bound {
            &Bound::Callable(signature) => Some(self.lower_type(signature)),
            Bound::Named(bound) => {
                let &(_, item) = bound.bindings.iter().find(|(name, _)| name.text == "Item")?;
                Some(self.types.apply(Head::Tuple, &[self.lower_type(item)]))
            }
        }
    }

    /// An array length or a const argument, of type `ty`.
    pub(super) fn lower_value(&mut self, expr: ast::ExprId<'a>, ty: Ty<'a>) -> Checked<Ty<'a>> {
        let value = match &self.tree()[expr].kind {
            ExprKind::Underscore if self.env.position == Position::Body => return Ok(self.fresh()),
            ExprKind::Path(path) => return self.lower_named_value(path, ty),
            &ExprKind::Literal(Literal::Int(value, None))
                if self.compiler.holds(ty, value.into()) =>
            {
                value.into()
            }
            _ => self.evaluate(Anonymous::Expr(expr), ty)?,
        };
        Ok(self.types.atom(Head::Value(value)))
    }

    fn lower_named_value(&mut self, path: &'a ast::Path<'a>, ty: Ty<'a>) -> Checked<Ty<'a>> {
        if let Some(name) = path.as_ident() {
            if self.env.position == Position::Body && self.variables.visible.contains_key(name.text)
            {
                return Err(self.not_a_constant(name));
            } else if let Some((GenericParam { value_type: Some(_), .. }, arg, _)) =
                self.env.parameter(name.text)
            {
                return Ok(arg);
            }
        }
        Ok(self.types.atom(Head::Value(self.evaluate(Anonymous::Path(path), ty)?)))
    }

    pub(super) fn not_a_constant(&mut self, name: ast::Ident<'a>) -> crate::lev::Reported {
        self.error(
            name.span,
            format!("`{}` is a variable, but a constant is needed here", name.text),
        )
    }

    /// The present environment, if its generic arguments are all known.
    pub(super) fn settled_env(&self) -> Option<Env<'a>> {
        let args: TyList<'a> = self.env.args.iter().map(|&arg| self.infer.deep(arg)).collect();
        let self_type = self.env.self_type.map(|ty| self.infer.deep(ty));
        args.iter().all(|arg| !arg.has_var).then(|| Env {
            args: self.types.list(&args),
            self_type,
            ..self.env
        })
    }

    /// Runs a constant expression that a type depends on.
    fn evaluate(&mut self, source: Anonymous<'a>, ty: Ty<'a>) -> Checked<i128> {
        // While the arguments are being inferred, the expression must do without them.
        let env = self.settled_env().unwrap_or(Env::plain(self.env.home));
        let routine = match self.plain_constant(source) {
            Some(constant) if self.constant_type(constant, &[]) == ty => {
                self.compiler.instance(Item::Constant(constant), &[], None)
            }
            _ => self.compiler.anonymous(source, env, Some(ty), self.instance),
        };
        self.compiler.evaluate_integer(routine).map_err(|_| self.already_reported())
    }

    /// The constant that `source` is merely the name of, which saves compiling code to read it.
    fn plain_constant(&self, source: Anonymous<'a>) -> Option<Constant<'a>> {
        let Anonymous::Path(path) = source else { return None };
        match self.compiler.defs.lookup(self.env.home, Namespace::Value, path.as_ident()?.text)? {
            Def::Constant(constant) => Some(constant),
            _ => None,
        }
    }

    /// The arguments for `params`, which are declared in `home`: those written, then defaults or
    /// variables for the rest.
    pub(super) fn lower_arguments(
        &mut self,
        segment: &'a ast::Segment<'a>,
        (generics, home): (&'a Generics<'a>, Home<'a>),
        omitted: Omitted,
    ) -> Checked<TyList<'a>> {
        let (params, given, span) = (&generics.params, &segment.args, segment.name.span);
        let named = params.iter().filter(|param| param.name.is_some());
        let least = named.clone().filter(|param| param.default.is_none()).count();
        let is_inferred = given.is_empty() && omitted == Omitted::Inferred;
        if !is_inferred && !(least..=named.count()).contains(&given.len()) {
            let (name, wanted) = (segment.name.text, count(least, "generic argument"));
            return Err(
                self.error(span, format!("`{name}` takes {wanted}, but has {}", given.len()))
            );
        }
        let mut args = TyList::new();
        for (index, param) in params.iter().enumerate() {
            let env = Env::generic(home, generics, self.types.list(&args));
            let value_type =
                param.value_type.map(|ty| self.within(env, |this| this.lower_type(ty)));
            args.push(match (given.get(index), param.default) {
                (Some(&arg), _) => self.lower_argument(arg, value_type)?,
                (None, Some(default)) if !is_inferred => {
                    self.within(env, |this| this.lower_argument(default, value_type))?
                }
                (None, _) => self.fresh(),
            });
        }
        Ok(args)
    }

    fn lower_argument(
        &mut self,
        arg: ast::TypeId<'a>,
        value_type: Option<Ty<'a>>,
    ) -> Checked<Ty<'a>> {
        match (&self.tree()[arg].kind, value_type) {
            (TypeKind::Infer, _) | (_, None) => Ok(self.lower_type(arg)),
            (&TypeKind::Value(expr), Some(ty)) => self.lower_value(expr, ty),
            (TypeKind::Path(path), Some(ty)) => self.lower_named_value(path, ty),
            (_, Some(_)) => {
                Err(self.error(self.tree()[arg].span, "expected a constant, found a type"))
            }
        }
    }

    pub(super) fn fresh_arguments(&mut self, generics: &Generics<'a>) -> &'a [Ty<'a>] {
        let args: TyList<'a> = generics.params.iter().map(|_| self.fresh()).collect();
        self.types.list(&args)
    }

    pub(super) fn expand_alias(&mut self, alias: Alias<'a>, args: &[Ty<'a>]) -> Checked<Ty<'a>> {
        if let Some(&ty) = self.compiler.plain_aliases.get(&alias) {
            return Ok(ty);
        } else if !self.expanding.insert(alias) {
            let message =
                format!("cycle in the type alias `{}`: it is defined by itself", alias.name.text);
            return Err(self.error(alias.name.span, message));
        }
        let env = Env::generic(alias.home, alias.generics, self.types.list(args));
        let ty = self.within(env, |this| this.lower_type(alias.ty));
        self.expanding.remove(&alias);
        if args.is_empty() && !ty.has_var {
            self.compiler.plain_aliases.insert(alias, ty);
        }
        Ok(ty)
    }

    /// The environment inside an `impl` whose arguments are the first of `args`.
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
        Env { own: &syntax.generics.params, ..self.item_env(function.owner, home, args) }
    }

    /// The type of a function with all its generic arguments. Its bounds become goals.
    pub(super) fn function_type(
        &mut self,
        function: Function<'a>,
        args: &[Ty<'a>],
        span: Span,
    ) -> Ty<'a> {
        self.at_use(span, |this| this.instantiate(function, args, span))
    }

    fn instantiate(&mut self, function: Function<'a>, args: &[Ty<'a>], span: Span) -> Ty<'a> {
        let env = self.function_env(function, self.types.list(args));
        if let Some(owner) = function.owner {
            self.require_bounds(
                Env { home: owner.home, own: &[], ..env },
                &owner.syntax.generics,
                span,
            );
        }
        let syntax = function.syntax().0;
        self.require_bounds(env, &syntax.generics, span);
        let params: TyList<'a> =
            self.within(env, |this| syntax.params.iter().map(|p| this.lower_type(p.ty)).collect());
        let result = self
            .within(env.at(Position::ResultOf(function)), |this| this.lower_result(syntax.result));
        let mut args = TyList::from_slice(args);
        args.insert(0, self.types.signature(&params, result));
        self.types.apply(Head::Function(function), &args)
    }

    pub(super) fn adt_env(&self, adt: Adt<'a>, ty: Ty<'a>) -> Env<'a> {
        Env { self_type: Some(ty), ..Env::generic(adt.home, &adt.syntax.generics, ty.args) }
    }

    /// The type of a field of `ty`, which is a struct or an enum.
    pub(super) fn field_type(
        &mut self,
        adt: Adt<'a>,
        ty: Ty<'a>,
        variant: u32,
        index: usize,
    ) -> Ty<'a> {
        if let Some(minted) = self.compiler.mint.variants(adt) {
            return minted[variant as usize].fields[index];
        }
        let field = adt.variant(variant).fields[index].ty;
        self.within(self.adt_env(adt, ty), |this| this.lower_type(field))
    }

    pub(super) fn known_type(&self, known: KnownType, args: &[Ty<'a>]) -> Ty<'a> {
        self.types.apply(Head::Adt(known.adt(&self.compiler.defs)), args)
    }

    pub(super) fn require_bounds(&mut self, env: Env<'a>, generics: &'a Generics<'a>, span: Span) {
        self.within(env, |this| {
            for predicate in &generics.predicates {
                if predicate.bounds.iter().any(|bound| this.says_something(bound)) {
                    let subject = this.lower_type(predicate.subject);
                    predicate
                        .bounds
                        .iter()
                        .for_each(|bound| this.require_bound(subject, bound, span));
                }
            }
        });
    }

    /// `U`, if the function being checked has the bound `T: name<U>` for a `T` among `subjects`.
    pub(super) fn promised(&mut self, subjects: &[Ty<'a>], name: &str) -> Option<Ty<'a>> {
        let Item::Function(function) = self.compiler.routines[self.instance?].item else {
            return None;
        };
        let generics = &function.syntax().0.generics;
        // A callee's default argument is checked here too, but cannot see these parameters.
        if !std::ptr::eq(self.env.own, &generics.params[..]) {
            return None;
        }
        for predicate in &generics.predicates {
            for bound in &predicate.bounds {
                if let Bound::Named(bound) = bound
                    && bound.name.text == name
                    && let &[target] = &bound.args[..]
                    && subjects.contains(&self.lower_type(predicate.subject))
                {
                    return Some(self.lower_type(target));
                }
            }
        }
        None
    }

    /// The member of the prelude that `AsRef<[T]>` or `RangeBounds<T>` equates with `T`.
    fn implied_binding(&self, bound: &ast::Segment<'a>) -> Option<(&'static str, ast::TypeId<'a>)> {
        let &[argument] = &bound.args[..] else { return None };
        match (bound.name.text, &self.tree()[argument].kind) {
            ("AsRef", &TypeKind::Slice(element)) => Some(("Element", element)),
            ("RangeBounds", _) => Some(("Position", argument)),
            _ => None,
        }
    }

    /// Whether a bound can tell inference anything. Others are not even resolved.
    fn says_something(&self, bound: &Bound<'a>) -> bool {
        match bound {
            Bound::Callable(_) => true,
            Bound::Named(bound) => {
                self.in_prelude()
                    || bound.bindings.iter().any(|(name, _)| name.text == "Item")
                    || self.implied_binding(bound).is_some()
            }
        }
    }

    fn require_bound(&mut self, subject: Ty<'a>, bound: &'a Bound<'a>, span: Span) {
        let bound = match bound {
            &Bound::Callable(signature) => {
                let signature = self.lower_type(signature);
                return self.add_goal(
                    GoalKind::Callable { callee: subject, signature, is_required: true },
                    span,
                );
            }
            Bound::Named(bound) => bound,
        };
        for &(name, value) in &bound.bindings {
            if name.text == "Item" || self.in_prelude() {
                let result = self.lower_type(value);
                self.add_goal(GoalKind::Member { owner: subject, name: name.text, result }, span);
            }
        }
        if let Some((name, value)) = self.implied_binding(bound) {
            let result = self.lower_type(value);
            self.add_goal(GoalKind::Member { owner: subject, name, result }, span);
        }
        match (bound.name.text, &bound.args[..]) {
            ("Pattern", _) if self.in_prelude() => {
                let signature =
                    self.types.signature(&[self.types.atom(Head::Char)], self.types.bool());
                self.add_goal(
                    GoalKind::Callable { callee: subject, signature, is_required: false },
                    span,
                );
            }
            ("Feeds", &[element]) if self.in_prelude() => {
                let element = self.lower_type(element);
                self.add_goal(GoalKind::Feeds { item: subject, element }, span);
            }
            ("PartialEq", &[other]) if self.in_prelude() => {
                let right = self.lower_type(other);
                self.add_goal(
                    GoalKind::Comparable { left: subject, right, is_strict: false },
                    span,
                );
            }
            _ => {}
        }
    }

    pub(super) fn prefix_as_type(
        &mut self,
        prefix: Prefix<'a>,
        name: ast::Ident<'a>,
    ) -> Checked<Ty<'a>> {
        let what = match prefix {
            Prefix::Type(ty) | Prefix::Module(_, Some(ty)) => return Ok(ty),
            Prefix::Module(..) => "a module",
            Prefix::Trait => "a trait",
        };
        Err(self.error(name.span, format!("expected a type, but `{}` is {what}", name.text)))
    }
}
