//! Compiles patterns to decision trees, and reports what those show to be missing or unreachable.

use levare_ir::decision::{self, Binder, Binding, Pattern, Rest, Tree};
use levare_ir::{Span, Type, Types};
use rustc_hash::FxHashMap;

use super::InstanceResolver;
use crate::Reported;
use crate::hir::{self, ExprId, ExprKind, PatternId, PatternKind};
use crate::layout::ir_type_of;
use crate::limits::{Budget, Work};
use crate::syntax::ast::{FloatTy, IntTy};
use crate::ty::{Head, Ty};
use levare_eval::{Diagnostic, Value, View};

/// How many missing values an error shows.
const SHOWN_VALUES: usize = 3;

/// A bound on recursion while converting a pattern. It is looser than the IR's exact limit, because
/// a pattern has more levels here.
const MOST_LEVELS: u32 = 2 * Pattern::MAX_DEPTH + 2;

type Outcome<T> = Result<T, Reported>;

impl<'a> InstanceResolver<'_, 'a> {
    pub(super) fn decision_trees(&mut self) -> FxHashMap<ExprId, Tree> {
        let mut trees = FxHashMap::default();
        for id in self.body.exprs.keys() {
            let tree = match self.body.exprs[id].kind {
                ExprKind::Match(scrutinee, arms) => self.match_tree(scrutinee, arms),
                ExprKind::Test(pattern, value) => self.tree(value, &[(pattern, false)]),
                ExprKind::Bind(pattern, value) if !self.body.is_trivial(pattern) => {
                    self.binding_tree(pattern, value)
                }
                _ => continue,
            };
            match tree {
                Ok(tree) => drop(trees.insert(id, tree)),
                Err(Reported) => self.has_errors = true,
            }
        }
        trees
    }

    fn match_tree(&mut self, scrutinee: ExprId, arms: &[hir::Arm]) -> Outcome<Tree> {
        let rows: Vec<_> = arms.iter().map(|arm| (arm.pattern, arm.guard.is_some())).collect();
        let tree = self.tree(scrutinee, &rows)?;
        for arm in tree.unreachable_arms() {
            let span = self.body.patterns[arms[arm].pattern].span;
            if span.start < span.end && !self.compiler.sources.is_library(span) {
                let warning = Diagnostic::warning(
                    "unreachable pattern: the ones before it match every value that it does",
                );
                self.compiler.report(None, warning.at(span));
            }
        }
        match self.missing(&tree, scrutinee) {
            Some(missing) => Err(self.error(
                self.body.exprs[scrutinee].span,
                format!("non-exhaustive patterns: {missing} not covered"),
            )),
            None => Ok(tree),
        }
    }

    fn binding_tree(&mut self, pattern: PatternId, value: ExprId) -> Outcome<Tree> {
        let tree = self.tree(value, &[(pattern, false)])?;
        let Some(missing) = self.missing(&tree, value) else { return Ok(tree) };
        let error = Diagnostic::error(format!("refutable pattern: {missing} not covered"))
            .at(self.body.patterns[pattern].span);
        Err(self.compiler.report(
            Some(self.instance),
            error.with_help("handle the other values with `match`, `if let` or `let .. else`"),
        ))
    }

    /// The tree for patterns that may each have a guard.
    fn tree(&mut self, scrutinee: ExprId, rows: &[(PatternId, bool)]) -> Outcome<Tree> {
        let mut arms = Vec::with_capacity(rows.len());
        for &(pattern, has_guard) in rows {
            let patterns = vec![self.pattern(pattern, MOST_LEVELS)?];
            arms.push(if has_guard {
                decision::Arm::guarded(patterns)
            } else {
                decision::Arm::new(patterns)
            });
        }
        let ty = ir_type_of(self.type_of(scrutinee));
        let types = self.compiler.evaluator.module_mut().types_mut();
        Tree::compile(types, &[ty], &arms).map_err(|error| {
            let span = error.arm.map_or(self.body.exprs[scrutinee].span, |arm| {
                self.body.patterns[rows[arm].0].span
            });
            self.error(span, error.message)
        })
    }

    /// Some values that `tree` does not match, as a message lists them.
    fn missing(&self, tree: &Tree, scrutinee: ExprId) -> Option<String> {
        let (types, ty) =
            (self.compiler.evaluator.module().types(), ir_type_of(self.type_of(scrutinee)));
        let rows = tree.missing(types, SHOWN_VALUES + 1);
        let name = |ty, variant| spelling(types, ty, variant);
        let mut shown: Vec<_> =
            rows.iter().map(|row| format!("`{}`", row[0].display(types, ty, &name))).collect();
        let last = shown.pop()?;
        Some(match shown.len() {
            0 => last,
            SHOWN_VALUES => format!("{} and more", shown.join(", ")),
            _ => format!("{} and {last}", shown.join(", ")),
        })
    }

    fn patterns(&mut self, patterns: &[PatternId], levels: u32) -> Outcome<Vec<Pattern>> {
        patterns.iter().map(|&pattern| self.pattern(pattern, levels)).collect()
    }

    /// The IR's pattern for `id`, whose parts may nest by this many `levels`.
    fn pattern(&mut self, id: PatternId, levels: u32) -> Outcome<Pattern> {
        let hir::Pattern { kind, ty, span } = self.body.patterns[id];
        let Some(levels) = levels.checked_sub(1) else {
            let message = format!("the pattern nests more than {} levels deep", Pattern::MAX_DEPTH);
            return Err(self.error(span, message));
        };
        Ok(match kind {
            PatternKind::Wildcard => Pattern::Any,
            PatternKind::Binding { local, by_reference, subpattern } => {
                let inner =
                    subpattern.map_or(Ok(Pattern::Any), |inner| self.pattern(inner, levels))?;
                Pattern::Bind(binder(local, by_reference && !ty.is_unsized()), Box::new(inner))
            }
            PatternKind::Value(value) => self.value(value, ty)?,
            PatternKind::Range { start, end, is_inclusive } => {
                self.range([start, end], is_inclusive, ty, span)?
            }
            // An unsized value is already represented by its pointer, so there is nothing to
            // dereference.
            PatternKind::Deref(inner) if ty.args[0].is_unsized() => self.pattern(inner, levels)?,
            PatternKind::Deref(inner) => Pattern::Deref(Box::new(self.pattern(inner, levels)?)),
            PatternKind::Variant(_, &[.., tail]) if ty.is_unsized() => {
                self.pattern(tail, levels)?
            }
            PatternKind::Variant(variant, fields) => {
                let fields = (0..)
                    .zip(self.patterns(fields, levels)?)
                    .filter(|(_, field)| *field != Pattern::Any)
                    .collect();
                if ty.is_enum() {
                    Pattern::Variant(variant, fields)
                } else {
                    Pattern::Fields(fields)
                }
            }
            PatternKind::Sequence { prefix, rest, suffix } => {
                let rest = rest.map_or(Rest::Absent, |rest| match self.body.patterns[rest].kind {
                    PatternKind::Binding { local, by_reference, .. } => {
                        Rest::Bound(binder(local, by_reference))
                    }
                    _ => Rest::Ignored,
                });
                Pattern::Slice {
                    prefix: self.patterns(prefix, levels)?,
                    rest,
                    suffix: self.patterns(suffix, levels)?,
                }
            }
            PatternKind::Or(alternatives) => Pattern::Or(self.patterns(alternatives, levels)?),
        })
    }

    /// The IR pattern that matches exactly the literal or constant `value`.
    fn value(&mut self, value: ExprId, ty: Ty<'a>) -> Outcome<Pattern> {
        let pattern = match self.body.exprs[value].kind {
            ExprKind::Int(bits) if ty.head == Head::Int(IntTy::U128) => {
                Some(Pattern::U128(bits as u128..=bits as u128))
            }
            ExprKind::Int(value) => Some(Pattern::Int(value..=value)),
            ExprKind::Str(text) => Some(Pattern::Str(text.to_owned())),
            ExprKind::Bytes(bytes) => {
                let elements = exactly(
                    bytes.iter().map(|&byte| Pattern::Int(byte.into()..=byte.into())).collect(),
                );
                Some(if ty.args[0].is_unsized() {
                    elements
                } else {
                    Pattern::Deref(Box::new(elements))
                })
            }
            ExprKind::Float(value) if ty.head == Head::Float(FloatTy::F32) => {
                Some(float(value.single.into()))
            }
            ExprKind::Float(value) => Some(float(value.double)),
            ExprKind::Global(instance) => {
                let pattern = constant(
                    self.compiler.evaluate(instance)?,
                    Pattern::MAX_DEPTH + 1,
                    &self.types.budget,
                );
                self.compiler.proceed(Some(self.instance), self.body.exprs[value].span)?;
                pattern
            }
            _ => None,
        };
        pattern.ok_or_else(|| {
            self.error(
                self.body.exprs[value].span,
                format!("a constant of type `{ty}` cannot be a pattern"),
            )
        })
    }

    fn range(
        &mut self,
        ends: [Option<ExprId>; 2],
        is_inclusive: bool,
        ty: Ty<'a>,
        span: Span,
    ) -> Outcome<Pattern> {
        let [start, end] = ends.map(|end| end.map(|end| self.value(end, ty)).transpose());
        let (start, end) = (start?, end?);
        let includes_end = is_inclusive || end.is_none();
        let (pattern, is_empty) = if ty.is_float() {
            let number =
                |end| if let Some(Pattern::Float { start, .. }) = end { Some(start) } else { None };
            let (start, end) =
                (number(start).unwrap_or(f64::NEG_INFINITY), number(end).unwrap_or(f64::INFINITY));
            (
                Pattern::Float { start, end, includes_end },
                start > end || start == end && !includes_end,
            )
        } else if ty.head == Head::Int(IntTy::U128) {
            let number = |end| {
                if let Some(Pattern::U128(range)) = end { Some(*range.start()) } else { None }
            };
            let (start, end) = (number(start).unwrap_or(0), number(end).unwrap_or(u128::MAX));
            let is_empty = start > end || start == end && !includes_end;
            (Pattern::U128(start..=end.wrapping_sub((!includes_end).into())), is_empty)
        } else {
            let whole = if let Head::Int(int) = ty.head {
                self.compiler.int_range(int)
            } else {
                0..=u32::from(char::MAX).into()
            };
            let number =
                |end| if let Some(Pattern::Int(range)) = end { Some(*range.start()) } else { None };
            let (start, end) =
                (number(start).unwrap_or(*whole.start()), number(end).unwrap_or(*whole.end()));
            let is_empty = start > end || start == end && !includes_end;
            (Pattern::Int(start..=end.wrapping_sub((!includes_end).into())), is_empty)
        };
        if is_empty {
            Err(self.error(span, "this range is empty: it must start below its end"))
        } else {
            Ok(pattern)
        }
    }
}

fn binder(local: hir::LocalId, by_address: bool) -> Binder {
    let binding = Binding::from_u32(local.as_u32());
    if by_address { Binder::address(binding) } else { Binder::value(binding) }
}

fn float(value: f64) -> Pattern {
    Pattern::Float { start: value, end: value, includes_end: true }
}

fn exactly(prefix: Vec<Pattern>) -> Pattern {
    Pattern::Slice { prefix, rest: Rest::Absent, suffix: Vec::new() }
}

/// The IR pattern that matches exactly `value`, if one exists that is at most `depth` levels deep.
fn constant(value: Value<'_>, depth: u32, budget: &Budget) -> Option<Pattern> {
    budget.spend(Work::Node, 1);
    let depth = depth.checked_sub(1).filter(|_| !budget.is_spent())?;
    let part = |value: Value<'_>| constant(value, depth, budget);
    let fields = |fields: levare_eval::Fields<'_>| {
        (0..)
            .zip(fields)
            .map(|(index, (_, field))| Some((index, part(field)?)))
            .collect::<Option<Vec<_>>>()
    };
    let int = |value: i128| Pattern::Int(value..=value);
    Some(match value.read().ok()? {
        View::Bool(value) => int(value.into()),
        View::Char(value) => int(u32::from(value).into()),
        View::Int(value) => int(value),
        View::U128(value) => Pattern::U128(value..=value),
        View::F32(value) if !value.is_nan() => float(value.into()),
        View::F64(value) if !value.is_nan() => float(value),
        View::Str(text) => Pattern::Str(text.to_owned()),
        View::Fields(all) => Pattern::Fields(fields(all)?),
        View::Elements(elements) => exactly(elements.map(part).collect::<Option<_>>()?),
        View::Variant { index, fields: all, .. } => Pattern::Variant(index, fields(all)?),
        View::Optional(None) => Pattern::Variant(0, Vec::new()),
        View::Optional(Some(value)) => Pattern::Variant(1, vec![(0, part(value)?)]),
        View::Pointer(pointee) => Pattern::Deref(Box::new(part(pointee?)?)),
        _ => return None,
    })
}

/// The name of a struct or a variant in a message about patterns: no generic arguments, and `Ok`
/// rather than `Result::Ok`.
fn spelling(types: &Types, ty: Type, variant: Option<u32>) -> Option<String> {
    let name = types.name(ty)?.split('<').next()?;
    match (types.kind(ty), variant) {
        (levare_ir::TypeKind::Enum(def), Some(index)) => {
            let variant = &def.variants[index as usize].name;
            Some(if name == "Result" { variant.clone() } else { format!("{name}::{variant}") })
        }
        _ => Some(name.to_owned()),
    }
}
