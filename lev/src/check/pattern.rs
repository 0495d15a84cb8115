//! Patterns, with Rust's default binding modes. Exhaustiveness is checked later, with the decision
//! trees.

use levare_ir::{FileId, Span};
use rustc_hash::FxHashMap;

use super::path::{Value, Variant};
use super::{Checked, Checker, Expect};
use crate::defs::{Def, Namespace};
use crate::hir::{ExprId, ExprKind, LocalId, PatternId, PatternKind};
use crate::limits::ensure_stack;
use crate::syntax::ast::{
    self, ConstantKind, ExprKind as Syntax, Ident, Mutability, PatternKind as Written, Shape,
};
use crate::syntax::literal::pitch;
use crate::ty::{Head, Ty, VarKind};

/// The capacity that the reused table of bindings shrinks to. Clearing a table takes time in
/// proportion to its capacity.
const USUAL_BINDINGS: usize = 8;

/// The variables of one pattern.
#[derive(Default)]
pub(super) struct Bindings<'a> {
    /// The variable for each name. The alternatives of an or-pattern share it.
    by_name: FxHashMap<(&'a str, FileId), LocalId>,
    /// The variables bound so far in the current alternative.
    bound: Vec<LocalId>,
    /// How many or-patterns are open.
    open_alternatives: usize,
}

/// The default binding mode: by value, or by reference once the pattern has matched through a
/// reference.
type Mode = Option<Mutability>;

impl<'a> Checker<'_, 'a> {
    /// Checks a pattern for values of type `ty`, and declares its variables.
    pub(super) fn pattern(&mut self, pattern: ast::PatternId<'a>, ty: Ty<'a>) -> PatternId {
        self.declaring(|this, bindings| this.subpattern(pattern, ty, None, bindings))
    }

    /// Checks patterns that must not share a name, such as a function's parameters.
    pub(super) fn patterns(
        &mut self,
        patterns: &[ast::PatternId<'a>],
        types: &[Ty<'a>],
    ) -> Vec<PatternId> {
        self.declaring(|this, bindings| {
            let typed = patterns.iter().zip(types);
            typed.map(|(&pattern, &ty)| this.subpattern(pattern, ty, None, bindings)).collect()
        })
    }

    /// Declares the variables that `work` binds.
    fn declaring<T>(&mut self, work: impl FnOnce(&mut Self, &mut Bindings<'a>) -> T) -> T {
        let mut bindings = std::mem::take(&mut self.spare_bindings);
        let checked = work(self, &mut bindings);
        bindings.by_name.drain().for_each(|(_, local)| self.declare(local));
        bindings.by_name.shrink_to(USUAL_BINDINGS);
        bindings.bound.clear();
        self.spare_bindings = bindings;
        checked
    }

    fn subpattern(
        &mut self,
        pattern: ast::PatternId<'a>,
        ty: Ty<'a>,
        mode: Mode,
        bindings: &mut Bindings<'a>,
    ) -> PatternId {
        let span = self.tree()[pattern].span;
        self.descend(span, |this| this.try_pattern(pattern, ty, mode, bindings)).unwrap_or_else(
            |_| {
                // The pattern is in error. Still declare its variables, so that their uses cause no
                // further errors.
                let parts = match &self.tree()[pattern].kind {
                    Written::Tuple(parts)
                    | Written::Slice(parts)
                    | Written::TupleStruct(_, parts) => parts.clone(),
                    Written::Struct { fields, .. } => {
                        fields.iter().map(|&(_, part)| part).collect()
                    }
                    &Written::Reference(_, part) => vec![part],
                    _ => Vec::new(),
                };
                for part in parts {
                    ensure_stack(|| self.element(part, self.types.error(), mode, bindings));
                }
                self.pattern_node(PatternKind::Wildcard, self.types.error(), span)
            },
        )
    }

    /// Checks an element of a slice pattern, which may be `..` or `name @ ..`.
    fn element(
        &mut self,
        pattern: ast::PatternId<'a>,
        ty: Ty<'a>,
        mode: Mode,
        bindings: &mut Bindings<'a>,
    ) -> PatternId {
        let &ast::Pattern { ref kind, span } = &self.tree()[pattern];
        let kind = match kind {
            Written::Rest => PatternKind::Wildcard,
            Written::Binding(binding) if self.is_rest(pattern) => {
                self.bind_name(binding, None, ty, mode, bindings)
            }
            _ => return self.subpattern(pattern, ty, mode, bindings),
        };
        self.pattern_node(kind, ty, span)
    }

    fn is_rest(&self, pattern: ast::PatternId<'a>) -> bool {
        let is_dots =
            |pattern: ast::PatternId<'a>| matches!(self.tree()[pattern].kind, Written::Rest);
        match &self.tree()[pattern].kind {
            Written::Binding(binding) => binding.subpattern.is_some_and(is_dots),
            _ => is_dots(pattern),
        }
    }

    fn try_pattern(
        &mut self,
        pattern: ast::PatternId<'a>,
        ty: Ty<'a>,
        mode: Mode,
        bindings: &mut Bindings<'a>,
    ) -> Checked<PatternId> {
        let &ast::Pattern { ref kind, span } = &self.tree()[pattern];
        let kind = match *kind {
            Written::Wildcard => PatternKind::Wildcard,
            Written::Rest => {
                return Err(self
                    .error(span, "`..` can only stand once in a tuple, struct or slice pattern"));
            }
            Written::Or(ref alternatives) => self.alternatives(alternatives, ty, mode, bindings),
            Written::Reference(mutability, inner) => {
                let pointee = self.fresh();
                self.match_type(ty, self.types.reference(mutability, pointee), span)?;
                PatternKind::Deref(self.subpattern(inner, pointee, None, bindings))
            }
            Written::Value(value) => {
                let hint = self.behind_references(ty);
                let value = self.pattern_value(value, hint)?;
                return self.value_pattern(value, ty);
            }
            Written::Binding(ref binding) => match self.named_value(binding, bindings)? {
                Some(value) => return self.value_pattern(value, ty),
                None => {
                    let subpattern =
                        binding.subpattern.map(|inner| self.subpattern(inner, ty, mode, bindings));
                    self.bind_name(binding, subpattern, ty, mode, bindings)
                }
            },
            _ => match self.resolve(ty).as_reference() {
                Some((mutability, pointee)) => {
                    let mode =
                        if mode == Some(Mutability::Shared) { mode } else { Some(mutability) };
                    PatternKind::Deref(ensure_stack(|| {
                        self.try_pattern(pattern, pointee, mode, bindings)
                    })?)
                }
                None => self.structure(kind, ty, mode, bindings, span)?,
            },
        };
        Ok(self.pattern_node(kind, ty, span))
    }

    /// Checks a tuple, struct, slice or range pattern against `ty`, which is not a reference.
    fn structure(
        &mut self,
        kind: &'a Written<'a>,
        ty: Ty<'a>,
        mode: Mode,
        bindings: &mut Bindings<'a>,
        span: Span,
    ) -> Checked<PatternKind<'a>> {
        let tree = self.tree();
        let is_dots = |part: ast::PatternId<'a>| matches!(tree[part].kind, Written::Rest);
        let part = &mut |this: &mut Self, part, ty| Ok(this.subpattern(part, ty, mode, bindings));
        match *kind {
            Written::Tuple(ref parts) => self.tuple_shape(parts, is_dots, part, ty, span),
            Written::TupleStruct(ref path, ref parts) => {
                self.tuple_struct_shape(path, parts, is_dots, part, ty)
            }
            Written::Struct { ref path, ref fields, has_rest } => {
                self.record_shape(path, fields, has_rest, part, ty)
            }
            Written::Slice(ref parts) => {
                let rest = parts.iter().copied().find(|&part| self.is_rest(part));
                let part = &mut |this: &mut Self, part, ty| match Some(part) == rest {
                    true => Ok(this.element(part, ty, mode, bindings)),
                    false => Ok(this.subpattern(part, ty, mode, bindings)),
                };
                self.sequence_shape(parts, |part| Some(part) == rest, part, ty, span)
            }
            Written::Range(range) => self.range_pattern(range, ty, span),
            _ => unreachable!("the other patterns take nothing apart"),
        }
    }

    pub(super) fn match_type(
        &mut self,
        scrutinee: Ty<'a>,
        pattern: Ty<'a>,
        span: Span,
    ) -> Checked<()> {
        if self.demand(scrutinee, pattern, span) { Ok(()) } else { Err(self.already_reported()) }
    }

    fn behind_references(&mut self, ty: Ty<'a>) -> Ty<'a> {
        let mut ty = self.resolve(ty);
        while let Some((_, pointee)) = ty.as_reference() {
            ty = self.resolve(pointee);
        }
        ty
    }

    fn bind_name(
        &mut self,
        binding: &ast::Binding<'a>,
        subpattern: Option<PatternId>,
        ty: Ty<'a>,
        mode: Mode,
        bindings: &mut Bindings<'a>,
    ) -> PatternKind<'a> {
        let Ident { text, span } = binding.name;
        let borrow =
            binding.by_reference.or(mode.filter(|_| binding.mutability == Mutability::Shared));
        let ty = borrow.map_or(ty, |mutability| self.types.reference(mutability, ty));
        let local = match bindings.by_name.get(&(text, span.file)) {
            Some(&local) if bindings.bound.contains(&local) => {
                self.error(span, format!("`{text}` is bound more than once in this pattern"));
                local
            }
            Some(&local) => {
                self.demand(self.body.locals[local].ty, ty, span);
                local
            }
            None => self.new_local(text, binding.mutability, ty, span),
        };
        bindings.by_name.insert((text, span.file), local);
        bindings.bound.push(local);
        PatternKind::Binding { local, by_reference: borrow.is_some(), subpattern }
    }

    fn alternatives(
        &mut self,
        alternatives: &[ast::PatternId<'a>],
        ty: Ty<'a>,
        mode: Mode,
        bindings: &mut Bindings<'a>,
    ) -> PatternKind<'a> {
        let (outer, mut first, mut checked) = (bindings.bound.len(), None, Vec::new());
        for &alternative in alternatives {
            bindings.open_alternatives += 1;
            checked.push(self.subpattern(alternative, ty, mode, bindings));
            bindings.open_alternatives -= 1;
            let own = bindings.bound.split_off(outer);
            let first: &Vec<LocalId> = first.get_or_insert_with(|| own.clone());
            if let Some(&odd) =
                own.iter().chain(first).find(|local| own.contains(local) != first.contains(local))
            {
                let name = self.body.locals[odd].name;
                self.error(
                    self.tree()[alternative].span,
                    format!("`{name}` is not bound in every alternative of this pattern"),
                );
            }
        }
        bindings.bound.extend(first.into_iter().flatten());
        PatternKind::Or(self.types.list(&checked))
    }

    /// The constant or unit variant that a bare name refers to, or `None` if the name binds a new
    /// variable.
    fn named_value(
        &mut self,
        binding: &'a ast::Binding<'a>,
        bindings: &Bindings<'a>,
    ) -> Checked<Option<ExprId>> {
        let name = binding.name;
        let is_bare = binding.by_reference.is_none()
            && binding.subpattern.is_none()
            && binding.mutability == Mutability::Shared;
        let value = match self.compiler.defs.lookup(self.env.home, Namespace::Value, name.text) {
            Some(Def::Constant(constant)) if is_bare => Value::Constant(constant, &[]),
            Some(Def::Variant(adt, index)) if is_bare => {
                let args = self.fresh_arguments(&adt.syntax.generics);
                Value::Variant(Variant { adt, ty: self.types.apply(Head::Adt(adt), args), index })
            }
            Some(Def::Broken(error)) if is_bare && name.text.starts_with(char::is_uppercase) => {
                return Err(self.reach_broken(error, name));
            }
            None if is_bare && let Some(pitch) = self.pitch_in_pattern(name, bindings) => {
                Value::Parameter(pitch, self.infer.fresh(VarKind::Integer))
            }
            _ => return Ok(None),
        };
        self.matchable(value, name).map(Some)
    }

    /// The pitch that `name` stands for, if it is one and is written in Lev. Rust would bind a variable,
    /// unless the name is one of several alternatives.
    fn pitch_in_pattern(&mut self, name: Ident<'a>, bindings: &Bindings<'a>) -> Option<i128> {
        let (pitch, context) = (pitch(name.text)?, self.compiler.contexts.get(name.span.file));
        if context.is_some_and(|context| context.provenance.dialect == ast::Dialect::Rust) {
            return None;
        } else if bindings.open_alternatives == 0 {
            let message = format!(
                "`{}` matches the pitch {pitch} here, but in Rust it would bind a variable",
                name.text
            );
            let help = format!(
                "write `{0}..={0}` for the pitch, or give the variable another name",
                name.text
            );
            self.compiler.report(
                self.instance,
                levare_eval::Diagnostic::warning(message).at(name.span).with_help(help),
            );
        }
        Some(pitch)
    }

    /// A literal or a path in a pattern.
    fn pattern_value(&mut self, value: ast::ExprId<'a>, hint: Ty<'a>) -> Checked<ExprId> {
        match &self.tree()[value].kind {
            Syntax::Path(path) => {
                let value = self.resolve_value(path)?;
                self.matchable(value, Ident { span: path.span, ..path.last().name })
            }
            _ => Ok(self.check(value, Expect::Hint(hint))),
        }
    }

    fn matchable(&mut self, value: Value<'a>, Ident { text, span }: Ident<'a>) -> Checked<ExprId> {
        match value {
            Value::Constant(constant, args) if constant.syntax.kind == ConstantKind::Const => {
                let ty = self.constant_type(constant, args);
                Ok(self.node(ExprKind::Constant(constant, args), ty, span))
            }
            Value::Parameter(value, ty) => Ok(self.node(ExprKind::Int(value), ty, span)),
            Value::Variant(Variant { adt, ty, index })
                if adt.variant(index).shape == Shape::Unit =>
            {
                Ok(self.construct(ty, index, &[], span))
            }
            Value::Variant(_) => Err(self.error(
                span,
                format!("`{text}` has fields, which the pattern must name or skip with `..`"),
            )),
            _ => {
                Err(self.error(span, format!("`{text}` cannot be a pattern: it is not a constant")))
            }
        }
    }

    /// A pattern that compares with `value`. It first dereferences the scrutinee until both have
    /// the same number of references.
    fn value_pattern(&mut self, value: ExprId, ty: Ty<'a>) -> Checked<PatternId> {
        let (own, ty, span) = (self.type_of(value), self.resolve(ty), self.span_of(value));
        let pointee = ty.as_reference().map(|(_, pointee)| self.resolve(pointee));
        let kind = match (pointee, self.body.exprs[value].kind) {
            (Some(pointee), _)
                if own.as_reference().is_none() || pointee.as_reference().is_some() =>
            {
                PatternKind::Deref(ensure_stack(|| self.value_pattern(value, pointee))?)
            }
            (Some(slice), ExprKind::Bytes(_)) if slice.head == Head::Slice => self
                .match_type(slice.args[0], own.args[0].args[0], span)
                .map(|()| PatternKind::Value(value))?,
            (_, ExprKind::Construct { variant, fields: [] }) => {
                self.match_type(ty, own, span).map(|()| PatternKind::Variant(variant, &[]))?
            }
            _ => self.match_type(ty, own, span).map(|()| PatternKind::Value(value))?,
        };
        Ok(self.pattern_node(kind, ty, span))
    }

    fn range_pattern(
        &mut self,
        range: ast::Range<'a>,
        ty: Ty<'a>,
        span: Span,
    ) -> Checked<PatternKind<'a>> {
        let [start, end] = [range.start, range.end].map(|end| {
            end.map(|end| {
                let end = self.pattern_value(end, ty)?;
                self.match_type(ty, self.body.exprs[end].ty, self.span_of(end)).map(|()| end)
            })
        });
        let (start, end) = (start.transpose()?, end.transpose()?);
        match self.require_known(ty, span)? {
            ty if ty.is_number() || ty.head == Head::Char => {
                Ok(PatternKind::Range { start, end, is_inclusive: range.is_inclusive })
            }
            ty => Err(self.error(
                span,
                format!("a range pattern takes numbers or characters, not `{}`", self.show(ty)),
            )),
        }
    }
}
