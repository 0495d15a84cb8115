//! Name resolution for paths, as types or as values.

use levare_ir::Span;

use super::traits::TraitRef;
use super::{Checked, Checker};
use crate::defs::{
    self, Adt, Constant, Def, Function, Home, Impl, LookupError, Namespace, ScopeId, Trait,
};
use crate::hir::LocalId;
use crate::suggest::with_suggestion;
use crate::syntax::ast::{Ident, Path, Segment, Shape, TypeId};
use crate::syntax::literal::pitch;
use crate::syntax::{Origin, is_library_macro};
use crate::ty::{Head, Ty, TyList, VarKind};
use crate::{Reported, unsupported};
use levare_eval::Diagnostic;

/// What may stand before a `::`.
#[derive(Clone, Copy)]
pub(super) enum Prefix<'a> {
    Type(Ty<'a>),
    /// A module, and the type of the same name if there is one, as with `f64`.
    Module(ScopeId, Option<Ty<'a>>),
    /// A trait, for the type after `as` or else for one to be inferred.
    Trait(TraitRef<'a>),
}

/// How to treat generic arguments that a path leaves out.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Omitted {
    Forbidden,
    Inferred,
}

#[derive(Clone, Copy)]
pub(super) enum Value<'a> {
    Local(LocalId),
    /// A const parameter or the name of a pitch, with its value and its type.
    Parameter(i128, Ty<'a>),
    Variant(Variant<'a>),
    /// A function item, by its type.
    Function(Ty<'a>),
    Constant(Constant<'a>, &'a [Ty<'a>]),
}

/// A struct, or one variant of an enum.
#[derive(Clone, Copy)]
pub(super) struct Variant<'a> {
    pub adt: Adt<'a>,
    pub ty: Ty<'a>,
    pub index: u32,
}

impl<'a> Checker<'_, 'a> {
    /// Resolves the qualifier of `path`, if any, followed by `segments`. There must be a qualifier
    /// or at least one segment.
    pub(super) fn resolve_prefix(
        &mut self,
        path: &Path<'a>,
        segments: &[Segment<'a>],
        omitted: Omitted,
    ) -> Checked<Prefix<'a>> {
        let (mut prefix, rest) = match path.qualifier {
            Some(qualifier) => {
                (self.qualified(qualifier, path.as_trait.as_deref(), omitted)?, segments)
            }
            None => (self.first_prefix(&segments[0], omitted)?, &segments[1..]),
        };
        // The name of the type so far, if that may be a generic parameter with bounds.
        let mut subject = match path.qualifier {
            Some(qualifier) => self.tree()[qualifier].kind.as_ident(),
            None => Some(segments[0].name),
        };
        for segment in rest {
            let (name, subject) = (segment.name, subject.take());
            prefix = match prefix {
                Prefix::Type(owner) => {
                    match subject.and_then(|it| self.bound_with((it.text, owner), name.text)) {
                        Some(of) => Prefix::Type(self.project_segment(of, segment)?),
                        None => Prefix::Type(self.projection(owner, name.text, name.span)),
                    }
                }
                Prefix::Module(scope, _) => {
                    let def = self
                        .in_module(scope, Namespace::Type, name)
                        .map_err(|cause| self.refused(scope, name, Namespace::Type, cause))?;
                    self.def_as_prefix(def, segment, omitted)?
                }
                Prefix::Trait(of) => Prefix::Type(self.project_segment(of, segment)?),
            };
        }
        Ok(prefix)
    }

    /// `<ty>` or `<ty as Trait>`
    fn qualified(
        &mut self,
        ty: TypeId<'a>,
        as_trait: Option<&Path<'a>>,
        omitted: Omitted,
    ) -> Checked<Prefix<'a>> {
        let ty = self.lower_type(ty);
        let Some(path) = as_trait else { return Ok(Prefix::Type(ty)) };
        let def = self.resolve_trait(path)?;
        // As in a type, a trait's arguments that are left out take their defaults.
        let has_defaults =
            def.body.syntax.generics.params[1..].iter().all(|it| it.default.is_some());
        let omitted = if has_defaults { Omitted::Forbidden } else { omitted };
        self.lower_trait_ref(def, path, ty, omitted)
            .map(Prefix::Trait)
            .ok_or_else(|| self.already_reported())
    }

    pub(super) fn resolve_trait(&mut self, path: &Path<'a>) -> Checked<Trait<'a>> {
        if let Some(def) = self.compiler.defs.trait_at(self.env.home, path) {
            return Ok(def);
        }
        self.resolve_prefix(path, &path.segments, Omitted::Inferred)?;
        Err(self.error(path.span, format!("`{}` is not a trait", path.last().name.text)))
    }

    fn first_prefix(&mut self, segment: &Segment<'a>, omitted: Omitted) -> Checked<Prefix<'a>> {
        let name = segment.name;
        if let Some(ty) = self.env.self_type.filter(|_| name.text == "Self") {
            return Ok(Prefix::Type(ty));
        } else if let Some((param, arg, _)) = self.parameter(name.text) {
            return match param.value_type {
                None => Ok(Prefix::Type(arg)),
                Some(_) => Err(self.error(
                    name.span,
                    format!("expected a type, but `{}` is a constant", name.text),
                )),
            };
        }
        match self.compiler.defs.lookup(self.env.home, Namespace::Type, name.text) {
            Some(def) => self.def_as_prefix(def, segment, omitted),
            None => Err(self.not_found(name, Namespace::Type)),
        }
    }

    fn in_module(
        &mut self,
        scope: ScopeId,
        namespace: Namespace,
        name: Ident<'a>,
    ) -> Result<Def<'a>, LookupError> {
        self.compiler.defs.lookup_from(self.env.home, scope, namespace, name.text)
    }

    fn refused(
        &mut self,
        module: ScopeId,
        name: Ident<'a>,
        namespace: Namespace,
        cause: LookupError,
    ) -> Reported {
        let error = match cause {
            LookupError::Private(definition) => defs::private(name, definition),
            LookupError::Absent if !self.compiler.wants_suggestions() => {
                absent(name, namespace, "this module")
            }
            LookupError::Absent => with_suggestion(
                absent(name, namespace, "this module"),
                name.text,
                self.compiler.defs.names_from(self.env.home, module),
            ),
        };
        self.report(self.compiler.defs.with_gap(error, module))
    }

    /// Reports the error that was kept for an item, now that `name` has reached it.
    pub(super) fn reach_broken(&mut self, error: &Diagnostic, name: Ident<'a>) -> Reported {
        match error.span == Some(name.span) {
            true => self.report(error.clone()),
            false => self.report(error.clone().with_label(name.span, "it is needed here")),
        }
    }

    /// Whether the code being checked may use the private items of `owner`.
    pub(super) fn can_access_private(&self, owner: Home<'a>) -> bool {
        self.in_prelude() || self.compiler.defs.can_access_private(owner.scope, self.env.home.scope)
    }

    /// Refuses a private member of an `impl` in another module.
    fn require_access(
        &mut self,
        name: Ident<'a>,
        is_public: bool,
        owner: Option<Impl<'a>>,
        definition: Span,
    ) {
        if owner.is_some_and(|owner| !is_public && !self.can_access_private(owner.home)) {
            self.report(defs::private(name, definition));
        }
    }

    fn def_as_prefix(
        &mut self,
        def: Def<'a>,
        segment: &Segment<'a>,
        omitted: Omitted,
    ) -> Checked<Prefix<'a>> {
        let (types, name) = (self.types, segment.name);
        Ok(Prefix::Type(match def {
            Def::Adt(adt) => self.adt_type(adt, segment, omitted)?,
            Def::Alias(alias) => {
                let args = self.lower_arguments(segment, (alias.generics, alias.home), omitted)?;
                self.expand_alias(alias, &args)?
            }
            Def::Builtin(head) => match (head, &segment.args[..]) {
                (Head::Pointer(_), &[pointee]) => types.apply(head, &[self.lower_type(pointee)]),
                (Head::Pointer(_), []) if omitted == Omitted::Inferred => {
                    types.apply(head, &[self.fresh()])
                }
                (Head::Pointer(_), _) => {
                    return Err(
                        self.error(name.span, format!("`{}` takes 1 generic argument", name.text))
                    );
                }
                (_, []) => types.atom(head),
                _ => {
                    return Err(self
                        .error(name.span, format!("`{}` takes no generic arguments", name.text)));
                }
            },
            Def::Broken(error) => return Err(self.reach_broken(error, name)),
            Def::Module(scope) => {
                return Ok(Prefix::Module(
                    scope,
                    self.compiler.defs.primitive_of(scope).map(|head| types.atom(head)),
                ));
            }
            Def::Trait(def) => {
                let (subject, declared) =
                    (self.fresh(), (&def.body.syntax.generics, def.body.home));
                let args = self.lower_arguments_after(&[subject], segment, declared, omitted)?;
                return Ok(Prefix::Trait(TraitRef { def, args: types.list(&args) }));
            }
            _ => {
                return Err(self
                    .error(name.span, format!("expected a type, but `{}` is a value", name.text)));
            }
        }))
    }

    fn adt_type(
        &mut self,
        adt: Adt<'a>,
        segment: &Segment<'a>,
        omitted: Omitted,
    ) -> Checked<Ty<'a>> {
        let args = self.lower_arguments(segment, (&adt.syntax.generics, adt.home), omitted)?;
        Ok(self.types.apply(Head::Adt(adt), &args))
    }

    fn not_found(&mut self, name: Ident<'a>, namespace: Namespace) -> Reported {
        let error = absent(name, namespace, "this scope");
        let mut error = self.compiler.defs.with_gap(error, self.env.home.scope);
        if namespace == Namespace::Value && is_library_macro(name.text) {
            error = error.with_help(format!("it is a macro: write `{}!`", name.text));
        } else if self.compiler.wants_suggestions() {
            let variables = self
                .variables
                .visible
                .keys()
                .map(|key| key.0)
                .filter(|_| namespace == Namespace::Value);
            let candidates =
                self.compiler.defs.visible_names(self.env.home, namespace).chain(variables);
            error = with_suggestion(error, name.text, candidates);
        }
        if namespace == Namespace::Value
            && self.frames.first().is_some_and(|frame| frame.result.is_none())
        {
            error = error
                .with_note("this is part of a constant, which cannot use variables from outside");
        }
        self.report(error)
    }

    pub(super) fn resolve_value(&mut self, path: &Path<'a>) -> Checked<Value<'a>> {
        let (last, leading) = path.segments.split_last().expect("a path has a segment");
        if leading.is_empty() && path.qualifier.is_none() {
            return self.resolve_name(last);
        }
        match self.resolve_prefix(path, leading, Omitted::Inferred)? {
            Prefix::Module(scope, ty) => {
                match (self.in_module(scope, Namespace::Value, last.name), ty) {
                    (Ok(def), _) => self.def_as_value(def, last, &[]),
                    (Err(_), Some(ty)) => self.associated_value(ty, last),
                    (Err(cause), None) => {
                        Err(self.refused(scope, last.name, Namespace::Value, cause))
                    }
                }
            }
            Prefix::Type(ty) => self.associated_value(ty, last),
            Prefix::Trait(of) => match self.declared_member(of, last.name.text) {
                Some((member, of)) => self.def_as_value(member, last, of.args),
                None => {
                    let (owner, Ident { text, span }) = (of.def.name.text, last.name);
                    let error = Diagnostic::error(format!(
                        "`{text}` is not a member of the trait `{owner}`"
                    ));
                    let names =
                        self.compiler.defs.items(of.def.body).into_iter().map(|it| it.0.text);
                    Err(self.report(with_suggestion(error.at(span), text, names)))
                }
            },
        }
    }

    pub(super) fn resolve_name(&mut self, segment: &Segment<'a>) -> Checked<Value<'a>> {
        let name = segment.name;
        if let Some(local) = self.variable(name) {
            return Ok(Value::Local(local));
        }
        if let Some((param, arg, home)) = self.parameter(name.text)
            && let (Some(ty), Head::Value(value)) = (param.value_type, self.infer.shallow(arg).head)
        {
            let ty = self.within(super::Env::plain(home), |this| this.lower_type(ty));
            return Ok(Value::Parameter(value, ty));
        }
        if let Some(ty) = self.env.self_type.filter(|_| name.text == "Self")
            && let Some(adt) = ty.as_adt().filter(|adt| !adt.syntax.is_enum)
        {
            return Ok(Value::Variant(Variant { adt, ty, index: 0 }));
        }
        match self.compiler.defs.lookup(self.env.home, Namespace::Value, name.text) {
            Some(def) => self.def_as_value(def, segment, &[]),
            None => {
                match pitch(name.text).filter(|_| !self.env.home.provenance().is_dependency()) {
                    Some(pitch) => Ok(Value::Parameter(pitch, self.infer.fresh(VarKind::Integer))),
                    None => Err(self.not_found(name, Namespace::Value)),
                }
            }
        }
    }

    /// Resolves a definition as a value. `outer` holds the generic arguments of its `impl`.
    pub(super) fn def_as_value(
        &mut self,
        def: Def<'a>,
        segment: &Segment<'a>,
        outer: &'a [Ty<'a>],
    ) -> Checked<Value<'a>> {
        match def {
            Def::Broken(error) => Err(self.reach_broken(error, segment.name)),
            Def::Function(function) => {
                self.function_at(function, segment, outer).map(Value::Function)
            }
            Def::Constant(constant) => {
                self.require_access(
                    segment.name,
                    constant.is_public,
                    constant.owner,
                    constant.name.span,
                );
                if def.declaring_trait().is_some() {
                    let env = self.item_env(constant.owner, constant.home, outer);
                    self.require_owner(env, segment.name.span);
                }
                Ok(Value::Constant(constant, outer))
            }
            Def::Variant(adt, index) => {
                if !self.can_access_private(adt.home)
                    && let Some(field) =
                        adt.variant(index).fields.iter().find(|field| !field.is_public)
                    && adt.home.origin == Origin::Program
                {
                    let error =
                        Diagnostic::error(format!("`{}` has private fields", adt.name.text))
                            .at(segment.name.span);
                    self.report(
                        error.with_label(adt.home.tree[field.ty].span, "this one is not `pub`"),
                    );
                }
                let ty = self.adt_type(adt, segment, Omitted::Inferred)?;
                Ok(Value::Variant(Variant { adt, ty, index }))
            }
            _ => Err(self.error(
                segment.name.span,
                format!("expected a value, but `{}` is a type", segment.name.text),
            )),
        }
    }

    pub(super) fn function_at(
        &mut self,
        function: Function<'a>,
        segment: &Segment<'a>,
        outer: &[Ty<'a>],
    ) -> Checked<Ty<'a>> {
        let (syntax, home) = function.syntax();
        self.require_access(segment.name, function.is_public, function.owner, function.name.span);
        let mut args = TyList::from_slice(outer);
        args.extend(self.lower_arguments(segment, (&syntax.generics, home), Omitted::Inferred)?);
        Ok(self.function_type(function, &args, segment.name.span))
    }

    pub(super) fn require_unsafe(&mut self, name: Ident<'a>, what: &str) {
        if !self.is_unsafe && !self.in_prelude() {
            self.error(
                name.span,
                format!("`{}` is {what}, so it can only be used in an `unsafe` block", name.text),
            );
        }
    }

    /// `ty::name`: a variant, a function or a constant.
    fn associated_value(&mut self, ty: Ty<'a>, segment: &Segment<'a>) -> Checked<Value<'a>> {
        let (written, ty, name) = (ty, self.resolve(ty), segment.name);
        if let Some(adt) = ty.as_adt()
            && let Some(index) = self.compiler.defs.variant(adt, name.text)
        {
            let named = self.adt_type(adt, segment, Omitted::Inferred)?;
            self.demand(ty, named, name.span);
            return Ok(Value::Variant(Variant { adt, ty, index }));
        }
        match self.associated_member(written, name)? {
            Some((member, args)) => self.def_as_value(member.def, segment, args),
            None if ty.has_error => Err(self.already_reported()),
            None => {
                let what =
                    if ty.is_enum() { "variant or associated item" } else { "associated item" };
                Err(self.no_member(what, name, &[ty]))
            }
        }
    }

    /// The struct or variant that a path before `{` or `(` names.
    pub(super) fn resolve_variant(
        &mut self,
        path: &Path<'a>,
        shape: Shape,
    ) -> Checked<Variant<'a>> {
        let (last, leading) = path.segments.split_last().expect("a path has a segment");
        let is_value = match (leading, path.qualifier) {
            ([], None) => {
                let find =
                    |namespace| self.compiler.defs.lookup(self.env.home, namespace, last.name.text);
                match (find(Namespace::Value), find(Namespace::Type)) {
                    // Before braces, a struct hides another's constructor of the same name.
                    (_, Some(Def::Adt(adt)))
                        if shape == Shape::Record
                            && !adt.syntax.is_enum
                            && adt.home.origin == Origin::Program =>
                    {
                        false
                    }
                    (value, _) => matches!(value, Some(Def::Variant(..))),
                }
            }
            _ => match self.resolve_prefix(path, leading, Omitted::Inferred)? {
                Prefix::Module(scope, _) => {
                    matches!(
                        self.in_module(scope, Namespace::Value, last.name),
                        Ok(Def::Variant(..))
                    )
                }
                Prefix::Type(ty) => self.resolve(ty).is_enum(),
                Prefix::Trait(_) => false,
            },
        };
        if is_value {
            if let Value::Variant(variant) = self.resolve_value(path)? {
                return Ok(variant);
            }
        } else if let Prefix::Type(ty) =
            self.resolve_prefix(path, &path.segments, Omitted::Inferred)?
        {
            let ty = self.require_known(ty, path.span)?;
            if let Some(adt) = ty.as_adt().filter(|adt| !adt.syntax.is_enum) {
                return Ok(Variant { adt, ty, index: 0 });
            }
        }
        Err(self.error(path.span, format!("`{}` is not a struct or a variant", last.name.text)))
    }
}

fn absent(name: Ident<'_>, namespace: Namespace, place: &str) -> Diagnostic {
    let kind = if namespace == Namespace::Type { "type" } else { "value" };
    let may_be_variable =
        namespace == Namespace::Value && place == "this scope" && !name.text.starts_with("_mm");
    let message = match defs::missing_feature(name.text).filter(|_| !may_be_variable) {
        Some(feature) => format!("cannot find `{}`: {}", name.text, unsupported(feature)),
        None => format!("cannot find {kind} `{}` in {place}", name.text),
    };
    Diagnostic::error(message).at(name.span)
}
