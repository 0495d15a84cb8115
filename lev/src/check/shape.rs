//! Checks destructuring of tuples, structs, arrays and slices, in patterns and on the left of an
//! assignment.

use levare_ir::Span;
use smallvec::SmallVec;

use super::path::Variant;
use super::{Checked, Checker, count};
use crate::hir::{PatternId, PatternKind};
use crate::syntax::ast::{self, Ident, Shape};
use crate::ty::{Head, Ty, TyList};

/// Checks one part of a pattern, or of the left of an assignment, against its type.
pub(super) trait Part<'a, C, N>: FnMut(&mut C, N, Ty<'a>) -> Checked<PatternId> {}

impl<'a, C, N, F: FnMut(&mut C, N, Ty<'a>) -> Checked<PatternId>> Part<'a, C, N> for F {}

impl<'a> Checker<'_, 'a> {
    pub(super) fn tuple_shape<N: Copy>(
        &mut self,
        parts: &[N],
        is_rest: impl Fn(N) -> bool,
        part: &mut impl Part<'a, Self, N>,
        ty: Ty<'a>,
        span: Span,
    ) -> Checked<PatternKind<'a>> {
        let rest = parts.iter().position(|&part| is_rest(part));
        let mut tuple =
            if rest.is_some() { self.require_known(ty, span)? } else { self.resolve(ty) };
        if tuple.head != Head::Tuple || !fits(parts.len(), rest, tuple.args.len()) {
            let fields: TyList<'a> = parts.iter().map(|_| self.fresh()).collect();
            tuple = self.types.apply(Head::Tuple, &fields);
            self.match_type(ty, tuple, span)?;
        }
        Ok(PatternKind::Variant(0, self.positional(parts, rest, part, tuple.args, span)?))
    }

    pub(super) fn tuple_struct_shape<N: Copy>(
        &mut self,
        path: &ast::Path<'a>,
        parts: &[N],
        is_rest: impl Fn(N) -> bool,
        part: &mut impl Part<'a, Self, N>,
        ty: Ty<'a>,
    ) -> Checked<PatternKind<'a>> {
        let Variant { adt, ty: own, index } = self.resolve_variant(path, Shape::Tuple)?;
        self.match_type(ty, own, path.span)?;
        let (syntax, rest) = (adt.variant(index), parts.iter().position(|&part| is_rest(part)));
        if syntax.shape != Shape::Tuple {
            return Err(self.error(
                path.span,
                format!("`{}` is not a tuple struct or a tuple variant", syntax.name.text),
            ));
        } else if !fits(parts.len(), rest, syntax.fields.len()) {
            let (name, fields) = (syntax.name.text, count(syntax.fields.len(), "field"));
            return Err(self.error(
                path.span,
                format!("`{name}` has {fields}, but this pattern has {}", parts.len()),
            ));
        }
        let types: TyList<'a> =
            (0..syntax.fields.len()).map(|field| self.field_type(adt, own, index, field)).collect();
        Ok(PatternKind::Variant(index, self.positional(parts, rest, part, &types, path.span)?))
    }

    /// A pattern for each of `types`. The `..` at index `rest` expands to wildcards.
    fn positional<N: Copy>(
        &mut self,
        parts: &[N],
        rest: Option<usize>,
        part: &mut impl Part<'a, Self, N>,
        types: &[Ty<'a>],
        span: Span,
    ) -> Checked<&'a [PatternId]> {
        let (prefix, suffix) =
            rest.map_or((parts, &[][..]), |rest| (&parts[..rest], &parts[rest + 1..]));
        let suffix_start = types.len() - suffix.len();
        let mut fields = SmallVec::<[_; 4]>::new();
        for (index, &ty) in types.iter().enumerate() {
            fields.push(if index < prefix.len() {
                part(self, prefix[index], ty)?
            } else if index < suffix_start {
                self.pattern_node(PatternKind::Wildcard, ty, span)
            } else {
                part(self, suffix[index - suffix_start], ty)?
            });
        }
        Ok(self.types.list(&fields))
    }

    pub(super) fn record_shape<N: Copy>(
        &mut self,
        path: &ast::Path<'a>,
        fields: &[(Ident<'a>, N)],
        has_rest: bool,
        part: &mut impl Part<'a, Self, N>,
        ty: Ty<'a>,
    ) -> Checked<PatternKind<'a>> {
        let variant = self.resolve_variant(path, Shape::Record)?;
        self.match_type(ty, variant.ty, path.span)?;
        let anything = self.pattern_node(PatternKind::Wildcard, self.types.unit(), path.span);
        let mut checked = vec![anything; variant.adt.variant(variant.index).fields.len()];
        let (mut seen, mut is_complete) =
            (vec![false; checked.len()], has_rest || variant.adt.syntax.is_union);
        for &(name, written) in fields {
            match self.claim_field(variant, name, &mut seen) {
                Ok((index, ty)) => checked[index] = part(self, written, ty)?,
                Err(_) => is_complete = part(self, written, self.types.error()).is_ok(),
            }
        }
        if !is_complete {
            self.require_all_fields(variant, &seen, path.span);
        }
        Ok(PatternKind::Variant(variant.index, self.types.list(&checked)))
    }

    pub(super) fn sequence_shape<N: Copy>(
        &mut self,
        parts: &[N],
        is_rest: impl Fn(N) -> bool,
        part: &mut impl Part<'a, Self, N>,
        ty: Ty<'a>,
        span: Span,
    ) -> Checked<PatternKind<'a>> {
        let rest = parts.iter().position(|&part| is_rest(part));
        let (element, middle) = self.sequence_parts(ty, parts.len(), rest, span)?;
        let types =
            (0..parts.len()).map(|index| if Some(index) == rest { middle } else { element });
        let checked = parts
            .iter()
            .zip(types)
            .map(|(&written, ty)| part(self, written, ty))
            .collect::<Checked<Vec<_>>>()?;
        let checked = self.types.list(&checked);
        Ok(match rest {
            Some(at) => PatternKind::Sequence {
                prefix: &checked[..at],
                rest: Some(checked[at]),
                suffix: &checked[at + 1..],
            },
            None => PatternKind::Sequence { prefix: checked, rest: None, suffix: &[] },
        })
    }

    /// The type of the elements of a matched array or slice, and that of what `..` covers.
    fn sequence_parts(
        &mut self,
        ty: Ty<'a>,
        written: usize,
        rest: Option<usize>,
        span: Span,
    ) -> Checked<(Ty<'a>, Ty<'a>)> {
        let known = self.resolve(ty);
        if known.head == Head::Slice {
            return Ok((known.args[0], known));
        }
        let element = self.fresh();
        if rest.is_none() && self.infer.unify(ty, self.types.array(element, written)) {
            return Ok((element, ty));
        }
        let ty = self.require_known(ty, span)?;
        match self.show(ty).array_length() {
            Some(length) if fits(written, rest, length as usize) => {
                Ok((ty.args[0], self.types.array(ty.args[0], length as usize + 1 - written)))
            }
            Some(length) => {
                let written = count(written - usize::from(rest.is_some()), "element");
                Err(self
                    .error(span, format!("this pattern has {written}, but the array has {length}")))
            }
            None => Err(self.error(
                span,
                format!(
                    "mismatched types: expected an array or a slice, found `{}`",
                    self.show(ty)
                ),
            )),
        }
    }
}

/// Whether a pattern with `written` parts, counting the `..` at `rest`, can match `actual` fields
/// or elements.
fn fits(written: usize, rest: Option<usize>, actual: usize) -> bool {
    if rest.is_some() { written <= actual + 1 } else { written == actual }
}
