//! The end of inference: writes the final types back into the body, and runs the checks that need
//! them.

use rustc_hash::FxHashMap;

use super::Checker;
use super::initialization::check_initialization;
use crate::Reported;
use crate::hir::{Body, Code, Conversion, Expr, ExprKind, InstanceId};
use crate::syntax::ast::{FloatTy, IntTy, UnaryOp};
use crate::ty::{Head, PointerKind, Ty};

/// A fully typed instance, after closure conversion.
pub(crate) struct Typed<'a> {
    pub body: Body<'a>,
    /// The instance itself, then its nested instances: closures and `const` blocks.
    pub instances: Vec<(InstanceId, Code<'a>)>,
    /// Whether there were errors that still allow later stages to look for more.
    pub has_errors: bool,
    /// Whether any type holds an `impl Trait`.
    pub has_opaque: bool,
}

impl<'a> Checker<'_, 'a> {
    pub(super) fn finish(mut self, code: Code<'a>) -> Result<Typed<'a>, Reported> {
        let span = self.span_of(code.value);
        self.settle();
        self.proceed(span)?;
        let has_opaque = self.write_back();
        if !self.has_errors {
            self.select_mutable_overloads();
        }
        if self.wraps_literals() {
            self.wrap_literals();
        }
        let has_type_errors = self.has_errors;
        // After a type error, a place that should call `index_mut` or `deref_mut` would seem immutable.
        let checks_mutability =
            !self.in_prelude() && (!has_type_errors || self.overloaded.is_empty());
        for expr in self.body.exprs.keys() {
            self.check_operation(self.body.exprs[expr]);
            if checks_mutability {
                self.check_mutability(self.body.exprs[expr]);
            }
        }
        for literal in std::mem::take(&mut self.negative_literals) {
            let negation = ExprKind::Unary(UnaryOp::Neg, literal);
            self.check_operation(Expr { kind: negation, ..self.body.exprs[literal] });
        }
        if has_type_errors {
            return Err(Reported);
        }
        let root = self.frames[0].instance;
        let nested = self.nested.iter().map(|nested| (nested.instance, nested.code));
        let instances: Vec<_> = std::iter::once((root, code)).chain(nested).collect();
        let regions =
            self.nested.iter().filter_map(|it| Some((it.expr, (it.code.value, it.continuation?))));
        for error in
            check_initialization(&self.body, &instances, regions.collect(), &self.types.budget)
        {
            self.report(error);
        }
        self.proceed(span)?;
        self.convert_closures();
        for (id, ty) in std::mem::take(&mut self.hidden_types) {
            let ty = self.settled(ty);
            self.compiler.hidden_types.insert((root, id), ty);
        }
        Ok(Typed { body: self.body, instances, has_errors: self.has_errors, has_opaque })
    }

    /// Replaces the inference variables in `ty` with their values, and unbound ones with the error
    /// type.
    pub(super) fn settled(&self, ty: Ty<'a>) -> Ty<'a> {
        self.infer.substitute(ty, &mut FxHashMap::default(), &mut |_| self.types.error())
    }

    /// Replaces the inference variables throughout the body. Returns whether any type contains an
    /// `impl Trait`.
    fn write_back(&mut self) -> bool {
        let mut has_opaque = false;
        let (mut done, mut unknown, mut has_error) = (FxHashMap::default(), None, false);
        self.body.map_types(self.types, |ty, span| {
            let mut unbound = |_| {
                // Report the smallest type that contains an unbound variable, for the clearest
                // message.
                if unknown.is_none_or(|(simplest, _): (Ty<'a>, _)| ty.weight < simplest.weight) {
                    unknown = Some((ty, span));
                }
                self.types.error()
            };
            let settled =
                if ty.has_var { self.infer.substitute(ty, &mut done, &mut unbound) } else { ty };
            has_error |= settled.has_error;
            has_opaque |= settled.has_opaque;
            settled
        });
        if let Some((ty, span)) = unknown.filter(|_| !self.has_errors) {
            let ty = self.show(ty);
            let message = match ty.head {
                Head::Var(..) => {
                    "type annotations needed: cannot infer the type of this".to_owned()
                }
                Head::Function(function) => format!(
                    "type annotations needed: cannot infer the generic arguments of `{}`",
                    function.name.text
                ),
                _ => format!("type annotations needed: cannot infer all of `{ty}`"),
            };
            self.error(span, message);
        }
        self.has_errors |= has_error;
        has_opaque
    }

    /// Whether a literal that is out of range is cut to fit. In Rust that is only a lint, which a file
    /// may allow and which is off in dependencies.
    pub(super) fn wraps_literals(&self) -> bool {
        self.tree().allows_overflowing_literals || self.env.home.provenance().is_dependency()
    }

    fn wrap_literals(&mut self) {
        for expr in self.body.exprs.values_mut() {
            if let (ExprKind::Int(value), Head::Int(int)) = (&mut expr.kind, expr.ty.head) {
                let spare = 128 - 8 * self.compiler.int_size(int);
                *value = match int.is_signed() {
                    true => *value << spare >> spare,
                    false => ((*value as u128) << spare >> spare) as i128,
                };
            }
        }
    }

    /// Checks a literal, a negation or a cast, now that its types are known.
    #[inline]
    fn check_operation(&mut self, Expr { kind, ty, span }: Expr<'a>) {
        let message = match (kind, ty.head) {
            (ExprKind::Unary(UnaryOp::Neg, _), Head::Int(int)) if !int.is_signed() => {
                format!("cannot negate a value of the unsigned type `{ty}`")
            }
            (ExprKind::Int(..0), Head::Int(int)) if !int.is_signed() => return,
            (ExprKind::Int(0..128), _) => return,
            (ExprKind::Int(value), Head::Int(int)) if !self.compiler.holds(ty, value) => {
                let (min, max) = self.compiler.int_range(int).into_inner();
                format!("literal out of range for `{ty}`, which holds {min} to {max}")
            }
            (ExprKind::Float(_), _) if self.wraps_literals() => return,
            (ExprKind::Float(value), Head::Float(float))
                if value.double.is_infinite()
                    || float == FloatTy::F32 && value.single.is_infinite() =>
            {
                format!("literal out of range for `{ty}`")
            }
            (ExprKind::Convert(Conversion::Cast, operand), _)
                if !can_cast(self.body.exprs[operand].ty, ty) =>
            {
                format!("cannot cast `{}` as `{ty}`", self.body.exprs[operand].ty)
            }
            _ => return,
        };
        self.error(span, message);
    }
}

fn can_cast<'a>(from: Ty<'a>, to: Ty<'a>) -> bool {
    match (from.head, to.head) {
        _ if from.has_error || to.has_error || from == to => true,
        (Head::Int(_) | Head::Float(_), Head::Int(_) | Head::Float(_)) => true,
        (Head::Bool | Head::Char, Head::Int(_)) | (Head::Int(IntTy::U8), Head::Char) => true,
        (Head::Adt(adt), Head::Int(_)) => adt.is_fieldless_enum(),
        (Head::Signature, Head::Int(_)) => true,
        (Head::Pointer(PointerKind::Raw), Head::Pointer(PointerKind::Raw))
            if !to.is_thin_raw_pointer() =>
        {
            let [from, to] = [from, to].map(|ty| ty.args[0]);
            let is_erased = |ty: Ty<'a>| matches!(ty.head, Head::Dyn | Head::Object(_));
            from.is_unsized()
                && (from.as_adt().or(to.as_adt()).is_some() || !is_erased(from) && !is_erased(to))
        }
        (Head::Int(_) | Head::Signature | Head::Pointer(PointerKind::Raw), Head::Pointer(_)) => {
            to.is_thin_raw_pointer()
        }
        (_, Head::Int(_)) => from.is_thin_raw_pointer(),
        _ => false,
    }
}
