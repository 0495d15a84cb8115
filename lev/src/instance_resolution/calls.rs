//! Resolves calls, constants and comparisons to instances.

use super::InstanceResolver;
use crate::Reported;
use crate::defs::Function;
use crate::hir::{Callee, Conversion, Expr, ExprId, ExprKind};
use crate::instance::{Adapter, Item};
use crate::intrinsic::Intrinsic;
use crate::layout::Use;
use crate::prelude::{KnownFunction, KnownType};
use crate::syntax::ast::{Comparison, IntTy, Mutability};
use crate::ty::{Head, Ty};

fn intrinsic(function: Function<'_>) -> Option<Intrinsic> {
    let has_body = function.syntax().0.body.is_some() || function.linkage.is_some();
    (!has_body).then(|| {
        Intrinsic::from_name(function.name.text)
            .expect("the prelude declares only known intrinsics")
    })
}

impl<'a> InstanceResolver<'_, 'a> {
    pub(super) fn resolve_calls(&mut self) {
        for id in self.body.exprs.keys() {
            match self.resolved(id) {
                Ok(kind) => self.body.exprs[id].kind = kind,
                Err(Reported) => self.has_errors = true,
            }
        }
    }

    fn resolved(&mut self, id: ExprId) -> Result<ExprKind<'a>, Reported> {
        let Expr { kind, ty, .. } = self.body.exprs[id];
        Ok(match kind {
            ExprKind::Constant(constant, args) => {
                ExprKind::Global(self.instance_at(Item::Constant(constant), args, id))
            }
            ExprKind::Call(Callee::Value(callee), args) => self.call(id, callee, args)?,
            // Drop the dead branch of a constant condition, so that nothing in it is compiled.
            ExprKind::If { condition, then, otherwise }
                if let ExprKind::Int(truth) = self.body.exprs[condition].kind =>
            {
                ExprKind::Block(&[], Some(if truth == 0 { otherwise } else { then }))
            }
            ExprKind::Compare(op, left, right) => self.comparison(id, op, left, right),
            ExprKind::Repeat(value) if self.compiler.contents(self.type_of(value)).owns_heap => {
                self.call_known(KnownFunction::ArrayOfClones, ty.args, &[value], id)
            }
            ExprKind::Convert(Conversion::Reify, operand) => self.function_pointer(id, operand)?,
            ExprKind::Convert(Conversion::Erase(_), pointer) => {
                let adapter =
                    self.instance_at(Item::Adapter(Adapter::Dyn), self.type_of(pointer).args, id);
                ExprKind::Convert(Conversion::Erase(Some(adapter)), pointer)
            }
            ExprKind::Convert(Conversion::Into | Conversion::Cast, operand)
                if self.type_of(operand) == ty =>
            {
                ExprKind::Block(&[], Some(operand))
            }
            ExprKind::Convert(Conversion::Into, operand) => self.call_known(
                KnownFunction::Convert,
                &[self.type_of(operand), ty],
                &[operand],
                id,
            ),
            other => other,
        })
    }

    fn call(
        &mut self,
        id: ExprId,
        mut callee: ExprId,
        args: &'a [ExprId],
    ) -> Result<ExprKind<'a>, Reported> {
        // An `impl Fn` may have turned out to be a pointer to something callable.
        while let Head::Pointer(_) = self.type_of(callee).head {
            callee = self.node(ExprKind::Deref(callee), self.type_of(callee).args[0], callee);
        }
        let ty = self.type_of(callee);
        let call = match ty.head {
            Head::Function(function) => match intrinsic(function) {
                Some(intrinsic) => self.intrinsic(id, intrinsic, &ty.args[1..], args)?,
                None => ExprKind::Call(
                    Callee::Instance(self.instance_at(Item::Function(function), &ty.args[1..], id)),
                    args,
                ),
            },
            Head::Constructor(_, variant) => {
                let fields: Vec<_> = (0..).zip(args.iter().copied()).collect();
                ExprKind::Construct { variant, fields: self.types.list(&fields) }
            }
            Head::Closure(instance) if self.compiler.fields(ty, 0).is_empty() => {
                let null = self.node(
                    ExprKind::Zeroed,
                    self.types.reference(Mutability::Mutable, ty),
                    callee,
                );
                ExprKind::Call(
                    Callee::Instance(instance),
                    self.types.list(&[&[null], args].concat()),
                )
            }
            Head::Closure(instance) => {
                let captures = self.borrow(Mutability::Mutable, callee);
                return Ok(ExprKind::Call(
                    Callee::Instance(instance),
                    self.types.list(&[&[captures], args].concat()),
                ));
            }
            Head::Dyn => {
                return Ok(ExprKind::Call(
                    Callee::Value(self.borrow(Mutability::Shared, callee)),
                    args,
                ));
            }
            _ => return Ok(ExprKind::Call(Callee::Value(callee), args)),
        };
        Ok(self.after_effects(callee, call, id))
    }

    /// Evaluates the zero-sized `operand` for its side effects, and then `kind`.
    fn after_effects(&mut self, operand: ExprId, kind: ExprKind<'a>, site: ExprId) -> ExprKind<'a> {
        if matches!(self.body.exprs[operand].kind, ExprKind::Zeroed | ExprKind::Local(_)) {
            return kind;
        }
        ExprKind::Block(
            self.types.list(&[operand]),
            Some(self.node(kind, self.type_of(site), site)),
        )
    }

    /// An intrinsic's call, or its value if that depends only on a type.
    fn intrinsic(
        &mut self,
        id: ExprId,
        intrinsic: Intrinsic,
        generics: &'a [Ty<'a>],
        args: &'a [ExprId],
    ) -> Result<ExprKind<'a>, Reported> {
        let at = Use { by: Some(self.instance), span: self.body.exprs[id].span };
        if intrinsic == Intrinsic::Fed {
            return Ok(if generics[0] == generics[1] {
                ExprKind::Block(&[], Some(args[0]))
            } else {
                ExprKind::Deref(args[0])
            });
        }
        if let Some(kind) = self.runtime_intrinsic(id, intrinsic, generics, args)? {
            return Ok(kind);
        }
        let &[subject] = generics else {
            return Ok(self.intrinsic_call(intrinsic, generics, args));
        };
        let lowered = self.compiler.lay_out(subject, at)?;
        Ok(match intrinsic {
            Intrinsic::SizeOf | Intrinsic::AlignOf => {
                self.compiler.sized(subject, at)?;
                let layout = self
                    .compiler
                    .evaluator
                    .module()
                    .types()
                    .layout(lowered)
                    .map_err(|_| Reported)?;
                ExprKind::Int(
                    if intrinsic == Intrinsic::SizeOf { layout.size } else { layout.align }.into(),
                )
            }
            Intrinsic::OwnsHeap => ExprKind::Int(self.compiler.contents(subject).owns_heap.into()),
            Intrinsic::Zeroed => {
                self.makes_zeroed_value = true;
                ExprKind::Zeroed
            }
            Intrinsic::DefaultVariant => self.default_variant(subject, at)?,
            Intrinsic::Discriminant if !subject.is_enum() => ExprKind::Int(0),
            Intrinsic::VariantName if !subject.is_enum() => {
                ExprKind::Str(subject.as_adt().map_or("", |adt| adt.name.text))
            }
            _ => self.intrinsic_call(intrinsic, generics, args),
        })
    }

    pub(super) fn intrinsic_call(
        &self,
        intrinsic: Intrinsic,
        generics: &[Ty<'a>],
        args: &'a [ExprId],
    ) -> ExprKind<'a> {
        ExprKind::Call(Callee::Intrinsic(intrinsic, self.types.apply(Head::Tuple, generics)), args)
    }

    fn default_variant(&mut self, ty: Ty<'a>, at: Use) -> Result<ExprKind<'a>, Reported> {
        let marked = ty.as_adt().and_then(|adt| {
            (0..).zip(&adt.syntax.variants).find(|(_, variant)| variant.is_default)
        });
        match marked {
            Some((variant, syntax)) if syntax.fields.is_empty() => {
                Ok(ExprKind::Construct { variant, fields: &[] })
            }
            _ if ty.is_enum() => Err(self.error(
                at.span,
                format!("`{ty}` has no default: mark a variant without fields `#[default]`"),
            )),
            _ if ty.signature().is_some() || matches!(ty.head, Head::Pointer(_)) => {
                Err(self.error(at.span, format!("`{ty}` has no default")))
            }
            _ => Ok(ExprKind::Zeroed),
        }
    }

    fn function_pointer(&mut self, id: ExprId, operand: ExprId) -> Result<ExprKind<'a>, Reported> {
        let ty = self.type_of(operand);
        let instance = match ty.head {
            Head::Function(function) if intrinsic(function).is_none() => {
                self.instance_at(Item::Function(function), &ty.args[1..], id)
            }
            _ if self.compiler.fields(ty, 0).is_empty() => {
                self.instance_at(Item::Adapter(Adapter::Pointer), &[ty], id)
            }
            _ => {
                let message = "mismatched types: a closure that captures variables is not a function pointer; use `Box<dyn Fn>`";
                return Err(self.error(self.body.exprs[id].span, message));
            }
        };
        Ok(self.after_effects(operand, ExprKind::FunctionPointer(instance), id))
    }

    fn comparison(
        &mut self,
        id: ExprId,
        op: Comparison,
        left: ExprId,
        right: ExprId,
    ) -> ExprKind<'a> {
        let [left, right] = [left, right].map(|side| self.compared_part(side));
        let ty = self.type_of(left);
        let is_equality = matches!(op, Comparison::Eq | Comparison::Ne);
        if ty.is_scalar() || ty.head == Head::Signature || ty.is_thin_raw_pointer() {
            return ExprKind::Compare(op, left, right);
        } else if is_equality && ty.as_adt().is_some_and(|adt| adt.is_fieldless_enum()) {
            let tag = self.types.int(IntTy::I64);
            let [left, right] = [left, right]
                .map(|side| self.node(ExprKind::Convert(Conversion::Cast, side), tag, side));
            return ExprKind::Compare(op, left, right);
        }
        let function = match op {
            Comparison::Eq => KnownFunction::Equal,
            Comparison::Ne => KnownFunction::NotEqual,
            Comparison::Lt => KnownFunction::Less,
            Comparison::Le => KnownFunction::LessOrEqual,
            Comparison::Gt => KnownFunction::Greater,
            Comparison::Ge => KnownFunction::GreaterOrEqual,
        };
        let args = [left, right].map(|side| self.borrow(Mutability::Shared, side));
        self.call_known(function, &[ty, self.type_of(right)], &args, id)
    }

    /// What a comparison looks at: the place behind all pointers, with any sequence as a slice.
    fn compared_part(&mut self, mut side: ExprId) -> ExprId {
        loop {
            let ty = self.type_of(side);
            let (kind, part) = match ty.head {
                Head::Pointer(_) if !ty.is_raw_pointer() => (ExprKind::Deref(side), ty.args[0]),
                Head::Array => (
                    ExprKind::Subslice { base: side, start: None, end: None },
                    self.types.slice(ty.args[0]),
                ),
                _ if ty.is(KnownType::Vec) => {
                    (ExprKind::Contents(side), self.types.slice(ty.args[0]))
                }
                _ if ty.is(KnownType::String) => {
                    (ExprKind::Contents(side), self.types.atom(Head::Str))
                }
                _ => return side,
            };
            side = self.node(kind, part, side);
        }
    }
}
