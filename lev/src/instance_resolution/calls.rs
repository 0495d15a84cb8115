//! Resolves calls and constants to instances.

use super::InstanceResolver;
use crate::Reported;
use crate::check::{self, Implementation};
use crate::defs::{Def, Function};
use crate::hir::{Callee, Conversion, Expr, ExprId, ExprKind, InstanceId};
use crate::instance::{Adapter, Item};
use crate::intrinsic::Intrinsic;
use crate::layout::Use;
use crate::prelude::KnownFunction;
use crate::syntax::ast::{IntTy, Mutability, Spelled};
use crate::ty::{Head, Ty};

fn intrinsic(function: Function<'_>) -> Option<Intrinsic> {
    let has_body = function.syntax().0.body.is_some() || function.linkage.is_some();
    (!has_body && Def::Function(function).declaring_trait().is_none()).then(|| {
        Intrinsic::from_name(function.name.text)
            .expect("the prelude declares only known intrinsics")
    })
}

/// The type that Rust gives the discriminants of `ty`.
fn written_tag(ty: Ty<'_>) -> IntTy {
    ty.as_adt().and_then(|adt| adt.syntax.repr.tag).unwrap_or(IntTy::Isize)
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
                ExprKind::Global(self.member_instance(Def::Constant(constant), args, None, id)?)
            }
            ExprKind::Call(Callee::Value(callee), args) => self.call(id, callee, args)?,
            // Drop the dead branch of a constant condition, so that nothing in it is compiled.
            ExprKind::If { condition, then, otherwise }
                if let ExprKind::Int(truth) = self.body.exprs[condition].kind =>
            {
                ExprKind::Block(&[], Some(if truth == 0 { otherwise } else { then }))
            }
            ExprKind::Compare(op, left, right) => self.comparison(id, op, left, right)?,
            ExprKind::Repeat(value) if self.compiler.contents(self.type_of(value)).owns_heap => {
                self.call_known(KnownFunction::ArrayOfClones, ty.args, &[value], id)
            }
            ExprKind::Convert(Conversion::Reify, operand) => self.function_pointer(id, operand)?,
            ExprKind::Convert(Conversion::Erase(_), pointer) => {
                let adapter =
                    self.instance_at(Item::Adapter(Adapter::Dyn), self.type_of(pointer).args, id);
                ExprKind::Convert(Conversion::Erase(Some(adapter)), pointer)
            }
            ExprKind::Convert(Conversion::ToObject(_), pointer) => self.object(id, pointer),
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
                    Callee::Instance(self.function_instance(function, ty, id)?),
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

    /// The instance that the function item `item` calls.
    fn function_instance(
        &mut self,
        function: Function<'a>,
        item: Ty<'a>,
        site: ExprId,
    ) -> Result<InstanceId, Reported> {
        let receiver = item.args[0].split_signature().0.first().copied();
        self.member_instance(Def::Function(function), &item.args[1..], receiver, site)
    }

    /// The instance of a function or a constant. That of a trait's is found through its `impl`.
    fn member_instance(
        &mut self,
        member: Def<'a>,
        args: &'a [Ty<'a>],
        receiver: Option<Ty<'a>>,
        site: ExprId,
    ) -> Result<InstanceId, Reported> {
        let found = match member.declaring_trait() {
            Some(def) => {
                check::resolve_member(self.compiler, (def, member), args, self.use_at(site))?
            }
            None => Implementation::Item(member, args),
        };
        Ok(self.instance_of(found, receiver, site))
    }

    pub(super) fn instance_of(
        &mut self,
        found: Implementation<'a>,
        receiver: Option<Ty<'a>>,
        site: ExprId,
    ) -> InstanceId {
        match (found, receiver) {
            (Implementation::Item(Def::Function(it), args), _) => {
                self.instance_at(Item::Function(it), args, site)
            }
            (Implementation::Item(Def::Constant(it), args), _) => {
                self.instance_at(Item::Constant(it), args, site)
            }
            (Implementation::Virtual(slot), Some(receiver)) => {
                let args = [receiver, self.types.atom(Head::Value(slot as i128))];
                self.instance_at(Item::Adapter(Adapter::Virtual), &args, site)
            }
            _ => unreachable!("a value is a function or a constant, and a slot is for a method"),
        }
    }

    /// Makes `pointer` a pointer to a `dyn Trait`, by adding a vtable or by asking the one that it has.
    fn object(&mut self, id: ExprId, pointer: ExprId) -> ExprKind<'a> {
        let (source, to) = (self.type_of(pointer), self.type_of(id).args[0]);
        if !matches!(source.args[0].head, Head::Object(_)) {
            let vtable =
                self.instance_at(Item::Adapter(Adapter::VTable), &[source.args[0], to], id);
            return ExprKind::Convert(Conversion::ToObject(Some(vtable)), pointer);
        }
        let slot = check::upcast_slot(self.compiler, source.args[0], to, self.use_at(id));
        let upcast = self.instance_of(Implementation::Virtual(slot), Some(source), id);
        ExprKind::Call(Callee::Instance(upcast), self.types.list(&[pointer]))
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
        let at = self.use_at(id);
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
                if !self.compiler.sources.is_library(at.span) {
                    self.compiler.warn_of_enum_size(lowered, at);
                }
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
            Intrinsic::HasOwnClone => {
                ExprKind::Int(self.compiler.contents(subject).has_own_clone.into())
            }
            Intrinsic::OwnsHeap => {
                let contents = self.compiler.contents(subject);
                ExprKind::Int((contents.owns_heap || contents.has_own_clone).into())
            }
            Intrinsic::Zeroed => {
                self.makes_zeroed_value = true;
                ExprKind::Zeroed
            }
            Intrinsic::DefaultVariant => self.default_variant(subject, at)?,
            Intrinsic::NeedsDrop => {
                ExprKind::Int((!self.compiler.destructors(subject).is_empty()).into())
            }
            Intrinsic::HasUnsignedTag => ExprKind::Int((!written_tag(subject).is_signed()).into()),
            Intrinsic::TagName => ExprKind::Str(written_tag(subject).name()),
            Intrinsic::VariantCount => {
                let variants =
                    subject.as_adt().filter(|_| subject.is_enum()).map(|adt| &adt.syntax.variants);
                ExprKind::Int(variants.map_or(0, Vec::len) as i128)
            }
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
                self.function_instance(function, ty, id)?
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
}
