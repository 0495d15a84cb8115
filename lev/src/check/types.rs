//! Lowers the syntax of types to `Ty`.

use levare_ir::Span;

use super::env::{Env, Position};
use super::obligation::Need;
use super::path::{Omitted, Prefix};
use super::traits::TraitRef;
use super::{Checked, Checker, count};
use crate::Edition;
use crate::defs::{Adt, Alias, Def, Function, Home, Namespace, Role};
use crate::instance::{Anonymous, Item};
use crate::limits::{Work, ensure_stack};
use crate::prelude::KnownType;
use crate::syntax::ast::{self, Bound, ExprKind, GenericParam, Generics, Literal, TypeKind};
use crate::ty::{Head, Ty, TyList};

impl<'a> Checker<'_, 'a> {
    pub(super) fn lower_type(&mut self, id: ast::TypeId<'a>) -> Ty<'a> {
        self.types.budget.spend(Work::Node, 1);
        // The limits do not apply in the prelude: desugaring relies on its signatures never being
        // the error type.
        let lowered = match self.in_prelude() {
            true => ensure_stack(|| self.try_lower_type(id)),
            false => self.descend(self.tree()[id].span, |this| this.try_lower_type(id)),
        };
        lowered.unwrap_or_else(|_| self.types.error())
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
            TypeKind::Broken(error) => return Err(self.report(*error.clone())),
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
            &TypeKind::RawPointer(pointee) => types.raw_pointer(self.lower_type(pointee)),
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
        match self.compiler.defs.principal(self.env.home, bounds) {
            Some(&Bound::Callable(signature)) => {
                Ok(self.types.apply(Head::Dyn, &[self.lower_type(signature)]))
            }
            Some(Bound::Named(path)) => {
                let def = self.resolve_trait(path)?;
                self.lower_object(def, path)
            }
            None => Err(self.error(span, "`dyn` needs a trait")),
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
                bounds.iter().for_each(|bound| self.require_bound(hidden, bound, None, span));
                Ok(hidden)
            }
            _ => Err(self.error(span, "`impl Trait` can only be a function's parameter or result")),
        }
    }

    /// What callers may know about an `impl Trait` from this bound. See `Head::Opaque`.
    fn interface(&mut self, bound: &'a Bound<'a>) -> Option<Ty<'a>> {
        match bound {
            &Bound::Callable(signature) => Some(self.lower_type(signature)),
            Bound::Named(bound) => {
                let &(_, item) =
                    bound.last().bindings.iter().find(|(name, _)| name.text == "Item")?;
                Some(self.types.apply(Head::Tuple, &[self.lower_type(item)]))
            }
        }
    }

    /// An array length or a const argument, of type `ty`.
    pub(super) fn lower_value(&mut self, expr: ast::ExprId<'a>, ty: Ty<'a>) -> Checked<Ty<'a>> {
        let value = match &self.tree()[expr].kind {
            ExprKind::Underscore if self.env.position == Position::Body => return Ok(self.fresh()),
            &ExprKind::Name(text) => {
                let name = ast::Ident { text, span: self.tree()[expr].span };
                return self.lower_named_value(Some(name), Anonymous::Expr(expr), ty);
            }
            ExprKind::Path(path) => {
                return self.lower_named_value(path.as_ident(), Anonymous::Path(path), ty);
            }
            &ExprKind::Literal(Literal::Int(value, None))
                if let Ok(value) = value.try_into()
                    && self.compiler.holds(ty, value) =>
            {
                value
            }
            &ExprKind::Literal(Literal::Bool(value)) if ty.head == Head::Bool => value.into(),
            _ => self.evaluate(None, Anonymous::Expr(expr), ty)?,
        };
        Ok(self.types.atom(Head::Value(value)))
    }

    /// The value of a path used as a const argument. `name` is present if the path is a single
    /// identifier.
    fn lower_named_value(
        &mut self,
        name: Option<ast::Ident<'a>>,
        path: Anonymous<'a>,
        ty: Ty<'a>,
    ) -> Checked<Ty<'a>> {
        if let Some(name) = name {
            if self.env.position == Position::Body && self.variable(name).is_some() {
                return Err(self.not_a_constant(name));
            } else if let Some((GenericParam { value_type: Some(_), .. }, arg, _)) =
                self.parameter(name.text)
            {
                return Ok(arg);
            }
        }
        Ok(self.types.atom(Head::Value(self.evaluate(name, path, ty)?)))
    }

    pub(super) fn not_a_constant(&mut self, name: ast::Ident<'a>) -> crate::Reported {
        self.error(
            name.span,
            format!("`{}` is a variable, but a constant is needed here", name.text),
        )
    }

    /// Evaluates a constant expression that a type depends on. If it is just the `name` of a
    /// constant, that constant is read directly, without compiling an anonymous one.
    fn evaluate(
        &mut self,
        name: Option<ast::Ident<'a>>,
        source: Anonymous<'a>,
        ty: Ty<'a>,
    ) -> Checked<i128> {
        // If the generic arguments are not inferred yet, evaluate the expression without them.
        let env = self.settled_env().unwrap_or(Env::plain(self.env.home));
        let find = |name: ast::Ident<'a>| {
            self.compiler.defs.lookup(self.env.home, Namespace::Value, name.text)
        };
        let instance = match name.and_then(find) {
            Some(Def::Constant(constant)) if self.constant_type(constant, &[]) == ty => {
                self.compiler.instance(Item::Constant(constant), &[], None)
            }
            _ => self.compiler.anonymous(source, env, Some(ty), self.instance),
        };
        self.compiler.evaluate_integer(instance).map_err(|_| self.already_reported())
    }

    /// The generic arguments of `segment` for `generics`, which are declared in `home`. Missing
    /// ones become defaults or inference variables.
    pub(super) fn lower_arguments(
        &mut self,
        segment: &ast::Segment<'a>,
        declared: (&'a Generics<'a>, Home<'a>),
        omitted: Omitted,
    ) -> Checked<TyList<'a>> {
        self.lower_arguments_after(&[], segment, declared, omitted)
    }

    /// As [`Self::lower_arguments`], where the `leading` arguments are not written.
    pub(super) fn lower_arguments_after(
        &mut self,
        leading: &[Ty<'a>],
        segment: &ast::Segment<'a>,
        (generics, home): (&'a Generics<'a>, Home<'a>),
        omitted: Omitted,
    ) -> Checked<TyList<'a>> {
        let (params, given, span) =
            (&generics.params[leading.len()..], &segment.args, segment.name.span);
        let named = params.iter().filter(|param| param.name.is_some());
        let least = named.clone().filter(|param| param.default.is_none()).count();
        let is_inferred = given.is_empty() && omitted == Omitted::Inferred;
        if !is_inferred && !(least..=named.count()).contains(&given.len()) {
            let (name, wanted) = (segment.name.text, count(least, "generic argument"));
            return Err(
                self.error(span, format!("`{name}` takes {wanted}, but has {}", given.len()))
            );
        }
        let mut args = TyList::from_slice(leading);
        for (index, param) in params.iter().enumerate() {
            let types = self.types;
            let env = || Env::generic(home, generics, types.list(&args));
            let value_type = param
                .value_type
                .map(|ty| self.within(env(), |this| this.lower_declared(ty, None)))
                .transpose()?;
            let arg = match (given.get(index), param.default) {
                (Some(&arg), _) => self.lower_argument(arg, value_type)?,
                (None, Some(default)) if !is_inferred => {
                    self.within(env(), |this| this.lower_declared(default, value_type))?
                }
                (None, _) => self.fresh(),
            };
            args.push(arg);
        }
        Ok(args)
    }

    /// Lowers the default or the type of a generic parameter. Either may refer to the item that
    /// declares it, so this detects cycles.
    fn lower_declared(
        &mut self,
        id: ast::TypeId<'a>,
        value_type: Option<Ty<'a>>,
    ) -> Checked<Ty<'a>> {
        if !self.open_generics.insert(id) {
            let message = "cycle in a generic parameter: its declaration needs itself";
            return Err(self.error(self.tree()[id].span, message));
        }
        let ty = self.lower_argument(id, value_type);
        self.open_generics.remove(&id);
        ty
    }

    fn lower_argument(
        &mut self,
        arg: ast::TypeId<'a>,
        value_type: Option<Ty<'a>>,
    ) -> Checked<Ty<'a>> {
        match (&self.tree()[arg].kind, value_type) {
            (TypeKind::Infer, _) | (_, None) => Ok(self.lower_type(arg)),
            (&TypeKind::Value(expr), Some(ty)) => self.lower_value(expr, ty),
            (TypeKind::Path(path), Some(ty)) => {
                self.lower_named_value(path.as_ident(), Anonymous::Path(path), ty)
            }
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
        if args.is_empty() && !ty.has_var && !(ty.has_error && self.is_probing) {
            self.compiler.plain_aliases.insert(alias, ty);
        }
        Ok(ty)
    }

    /// The type of a function with all its generic arguments. Its bounds become obligations.
    pub(super) fn function_type(
        &mut self,
        function: Function<'a>,
        args: &[Ty<'a>],
        span: Span,
    ) -> Ty<'a> {
        self.at_use(span, |this| this.instantiate(function, args, span))
    }

    /// Requires what a use of a member needs: the bounds of its `impl`, or its trait. `env` is inside it.
    pub(super) fn require_owner(&mut self, env: Env<'a>, span: Span) {
        let Some(owner) = env.owner else { return };
        let generics = &owner.syntax.generics;
        match owner.role() {
            Role::Declares(def) => self.require(
                TraitRef { def, args: &env.args[..generics.params.len()] },
                Need::Required,
                span,
            ),
            _ => self.require_bounds(Env { home: owner.home, own: None, ..env }, generics, span),
        }
    }

    fn instantiate(&mut self, function: Function<'a>, args: &[Ty<'a>], span: Span) -> Ty<'a> {
        let env = self.function_env(function, self.types.list(args));
        self.require_owner(env, span);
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

    /// The type of a field of `ty`, which is a struct or an enum.
    pub(super) fn field_type(
        &mut self,
        adt: Adt<'a>,
        ty: Ty<'a>,
        variant: u32,
        index: usize,
    ) -> Ty<'a> {
        if let Some(computed) = self.compiler.computed_types.variants(adt) {
            return computed[variant as usize].fields[index];
        }
        let field = adt.variant(variant).fields[index].ty;
        self.within(self.adt_env(adt, ty), |this| this.lower_type(field))
    }

    pub(super) fn known_type(&self, known: KnownType, args: &[Ty<'a>]) -> Ty<'a> {
        self.types.apply(Head::Adt(known.adt(&self.compiler.defs)), args)
    }

    pub(super) fn prefix_as_type(
        &mut self,
        prefix: Prefix<'a>,
        name: ast::Ident<'a>,
    ) -> Checked<Ty<'a>> {
        let what = match prefix {
            Prefix::Type(ty) | Prefix::Module(_, Some(ty)) => return Ok(ty),
            Prefix::Module(..) => "a module",
            // Before 2021, a trait alone is its `dyn`.
            Prefix::Trait(of) if self.env.home.provenance().edition < Edition::E2021 => {
                return Ok(self.object_type(of, &[]));
            }
            Prefix::Trait(_) => "a trait: write `impl` or `dyn` before it",
        };
        Err(self.error(name.span, format!("expected a type, but `{}` is {what}", name.text)))
    }
}
