//! `dyn Trait`: its type, its vtable, and the code that calls through that.
//!
//! A pointer to a `dyn Trait` is the address of the value and that of a vtable. The vtable is a
//! constant tuple of *thunks*, which take the value's address as a `*mut u8`: one for each method of
//! the trait and of its supertraits, and one for each supertrait that converts the pointer to it.

use levare_eval::Diagnostic;
use levare_ir::Span;

use super::instance::checker;
use super::{Implementation, Predicate, TraitRef};
use crate::check::obligation::Need;
use crate::check::{Checked, Checker};
use crate::compiler::Compiler;
use crate::defs::{Def, Function, Trait};
use crate::hir::{Callee, Code, Conversion, ExprId, ExprKind};
use crate::instance::{Adapter, Item, Request};
use crate::intrinsic::Intrinsic;
use crate::layout::Use;
use crate::prelude::{KnownFunction, KnownTrait};
use crate::syntax::ast::{IntTy, Path, TypeId, TypeKind};
use crate::ty::{Head, Ty, TyList};

#[derive(Clone, Copy)]
pub(super) struct Slot<'a> {
    function: Function<'a>,
    /// The generic arguments of `function` after the first, which is the value's type.
    args: &'a [Ty<'a>],
    /// The signature of the thunk.
    signature: Ty<'a>,
}

/// The slot of the vtable of `from` that converts a pointer to one to `to`.
pub(crate) fn upcast_slot<'a>(
    compiler: &mut Compiler<'a>,
    from: Ty<'a>,
    to: Ty<'a>,
    at: Use,
) -> usize {
    let upcast = KnownFunction::Upcast.function(&compiler.defs);
    let slots = checker(compiler, at).slots(from, at.span);
    slots
        .iter()
        .position(|slot| slot.function == upcast && slot.args == [to])
        .expect("the coercion was checked")
}

/// Whether a method can be called on a `dyn`: it takes `self` by a pointer, and is not generic.
fn is_virtual<'a>(function: Function<'a>) -> bool {
    let (syntax, home) = function.syntax();
    let is_by_value = |ty: TypeId<'a>| matches!(&home.tree[ty].kind, TypeKind::Path(path) if path.last().args.is_empty());
    let mut own_bounds = syntax.generics.bounds_of(home.tree, "Self");
    syntax.has_self
        && !is_by_value(syntax.params[0].ty)
        && syntax.generics.params.is_empty()
        && own_bounds.next().is_none()
}

impl<'a> Checker<'_, 'a> {
    /// The type `dyn path`, where `path` names the trait `def`.
    pub(in crate::check) fn lower_object(
        &mut self,
        def: Trait<'a>,
        path: &'a Path<'a>,
    ) -> Checked<Ty<'a>> {
        let predicate = self.lower_predicate(def, path, self.types.unit());
        let Predicate { of, bindings } = predicate.ok_or_else(|| self.already_reported())?;
        if def.is(KnownTrait::Iterator) && bindings.is_empty() {
            let message = "`dyn Iterator` needs the type of its items: write `Iterator<Item = T>`";
            return Err(self.error(path.span, message));
        }
        Ok(self.object_type(of, bindings))
    }

    pub(in crate::check) fn object_type(
        &self,
        of: TraitRef<'a>,
        bindings: &[(crate::defs::Alias<'a>, Ty<'a>)],
    ) -> Ty<'a> {
        let mut bindings = bindings.to_vec();
        bindings.sort_by_key(|(alias, _)| alias.name.text);
        bindings.dedup_by_key(|(alias, _)| *alias);
        let bindings =
            bindings.iter().map(|&(alias, ty)| self.types.apply(Head::Binding(alias), &[ty]));
        let args: TyList<'a> = of.args[1..].iter().copied().chain(bindings).collect();
        self.types.apply(Head::Object(of.def), &args)
    }

    /// The bound that `object` stands for, on `subject`.
    pub(super) fn object_predicate(&self, object: Ty<'a>, subject: Ty<'a>) -> Predicate<'a> {
        let Head::Object(def) = object.head else { unreachable!("the type is a `dyn`") };
        let (args, bindings) = object.args.split_at(def.body.syntax.generics.params.len() - 1);
        let bindings = bindings.iter().filter_map(|binding| match binding.head {
            Head::Binding(alias) => Some((alias, binding.args[0])),
            _ => None,
        });
        Predicate {
            of: TraitRef { def, args: self.types.list(&[&[subject], args].concat()) },
            bindings: self.types.list(&bindings.collect::<Vec<_>>()),
        }
    }

    /// Coerces `pointer` to `to`, which points to the `dyn` type `object`. With `is_eager`, the pointee
    /// must already be seen to have the trait.
    pub(in crate::check) fn coerce_to_object(
        &mut self,
        pointer: ExprId,
        to: Ty<'a>,
        is_eager: bool,
    ) -> Option<ExprId> {
        let (pointee, span) = (self.type_of(pointer).args[0], self.result_span(pointer));
        let (known, object) = (self.infer.shallow(pointee), self.infer.shallow(to.args[0]));
        if let Head::Object(_) = known.head {
            self.supertypes(known).into_iter().find(|&above| self.infer.unify(above, object))?;
        } else {
            let predicate = self.object_predicate(object, pointee);
            if known.is_unsized()
                || is_eager && self.holds(predicate.of).is_none_or(|fit| fit.is_implicit)
            {
                return None;
            }
            self.require_predicate(predicate, Need::Required, span);
        }
        Some(self.convert(Conversion::ToObject(None), pointer, to))
    }

    /// The `dyn` type of each supertrait of `object`.
    fn supertypes(&mut self, object: Ty<'a>) -> Vec<Ty<'a>> {
        let all = self.declared_predicates(object);
        let bindings: Vec<_> = all.iter().flat_map(|it| it.bindings).copied().collect();
        let supertype = |above: &Predicate<'a>| {
            let mut own = bindings.clone();
            own.retain(|&(alias, _)| {
                self.associated_type(above.of.def, alias.name.text) == Some(alias)
            });
            self.object_type(above.of, &own)
        };
        all[1..].iter().map(supertype).collect()
    }

    fn slots(&mut self, object: Ty<'a>, span: Span) -> &'a [Slot<'a>] {
        if let Some(&known) = self.compiler.traits.slots.get(&object) {
            return known;
        }
        let mut entries = Vec::new();
        for Predicate { of, .. } in self.declared_predicates(object) {
            let members = self.compiler.defs.items(of.def.body).into_iter();
            entries.extend(members.filter_map(|(_, member)| match member {
                Def::Function(function) if is_virtual(function) => Some((function, &of.args[1..])),
                _ => None,
            }));
        }
        let upcast = KnownFunction::Upcast.function(&self.compiler.defs);
        entries.extend(
            self.supertypes(object).into_iter().map(|above| (upcast, self.types.list(&[above]))),
        );
        let slots: Vec<_> = entries
            .into_iter()
            .map(|(function, args)| {
                let item = self.method_item(function, object, args, span);
                Slot { function, args: &item.args[2..], signature: self.thunk_signature(item) }
            })
            .collect();
        let slots = self.types.list(&slots);
        self.compiler.traits.slots.insert(object, slots);
        slots
    }

    /// The concrete function item for `function` on `subject`.
    fn method_item(
        &mut self,
        function: Function<'a>,
        subject: Ty<'a>,
        args: &[Ty<'a>],
        span: Span,
    ) -> Ty<'a> {
        let item = self.function_type(function, &[&[subject], args].concat(), span);
        self.solve();
        self.settled(item)
    }

    fn thunk_signature(&self, item: Ty<'a>) -> Ty<'a> {
        let (params, result) = item.args[0].split_signature();
        self.types.signature(&[&[self.byte_pointer()], &params[1..]].concat(), result)
    }

    fn byte_pointer(&self) -> Ty<'a> {
        self.types.raw_pointer(self.types.int(IntTy::U8))
    }

    /// What a member of its trait means for a `dyn`: a slot, or else the trait's default.
    pub(super) fn object_member(
        &mut self,
        goal: TraitRef<'a>,
        member: Def<'a>,
        args: &'a [Ty<'a>],
        span: Span,
    ) -> Checked<Implementation<'a>> {
        let ty = goal.self_type();
        if let (Head::Object(_), Def::Function(function)) = (ty.head, member)
            && let Some(index) = self
                .slots(ty, span)
                .iter()
                .position(|slot| slot.function == function && slot.args == &args[1..])
        {
            return Ok(Implementation::Virtual(index));
        } else if member.is_required() {
            let message = format!("`{}` cannot be used on `{ty}`", member.name().text);
            let note =
                "a `dyn` has only the methods that take `self` by a pointer and are not generic";
            return Err(self.report(Diagnostic::error(message).at(span).with_note(note)));
        }
        Ok(Implementation::Item(member, args))
    }

    /// The initialiser of the vtable by which `subject` is an `object`.
    pub(in crate::check) fn vtable(
        &mut self,
        subject: Ty<'a>,
        object: Ty<'a>,
        span: Span,
    ) -> Code<'a> {
        let (request, mut thunks) = (self.instance.map(|by| Request { by, span }), Vec::new());
        for slot in self.slots(object, span) {
            let item = self.method_item(slot.function, subject, slot.args, span);
            if self.thunk_signature(item) != slot.signature && !item.has_error {
                let name = slot.function.name.text;
                let reason =
                    format!("the type of `{name}` depends on `Self`; give it `where Self: Sized`");
                self.error(span, format!("`{object}` is not possible: {reason}"));
            }
            let thunk = self.compiler.instance(
                Item::Adapter(Adapter::Thunk),
                self.types.list(&[item]),
                request,
            );
            thunks.push(self.node(ExprKind::FunctionPointer(thunk), slot.signature, span));
        }
        Code { params: &[], value: self.tuple(&thunks, span) }
    }

    /// `fn(value: *mut u8, ..) { method(value as _, ..) }`
    pub(in crate::check) fn thunk(&mut self, method: Ty<'a>, span: Span) -> Code<'a> {
        let (types, _) = self.thunk_signature(method).split_signature();
        let params: Vec<_> = types.iter().map(|&ty| self.hidden_local(ty, span)).collect();
        let mut args: Vec<_> = params.iter().map(|&param| self.local(param)).collect();
        let receiver = method.args[0].args[0];
        if !matches!(receiver.head, Head::Pointer(_)) {
            self.error(
                span,
                format!("a `dyn` cannot have a method whose `self` is a `{receiver}`"),
            );
        } else {
            let typed =
                self.convert(Conversion::Cast, args[0], self.types.raw_pointer(receiver.args[0]));
            args[0] = self.node(ExprKind::Block(&[], Some(typed)), receiver, span);
        }
        Code { params: self.types.list(&params), value: self.call(method, &args, span) }
    }

    /// `fn(object: receiver, ..) { (object.vtable.index)(object.value, ..) }`
    pub(in crate::check) fn virtual_call(
        &mut self,
        receiver: Ty<'a>,
        index: usize,
        span: Span,
    ) -> Code<'a> {
        let slots = self.slots(receiver.args[0], span);
        let signatures: TyList<'a> = slots.iter().map(|slot| slot.signature).collect();
        let (vtable, signature) = (self.types.apply(Head::Tuple, &signatures), signatures[index]);
        let (types, result) = signature.split_signature();
        let params: Vec<_> =
            [receiver].iter().chain(&types[1..]).map(|&ty| self.hidden_local(ty, span)).collect();
        let mut args: Vec<_> = params.iter().map(|&param| self.local(param)).collect();
        let object = self.raw_pointer(args[0]);
        args[0] = self.convert(Conversion::Cast, object, self.byte_pointer());

        let object = self.local(params[0]);
        let read = ExprKind::Call(
            Callee::Intrinsic(Intrinsic::VTable, self.types.unit()),
            self.types.list(&[object]),
        );
        let address = self.node(read, self.types.raw_pointer(vtable), span);
        let base = self.node(ExprKind::Deref(address), vtable, span);
        let thunk =
            self.node(ExprKind::Field { base, variant: 0, index: index as u32 }, signature, span);
        let value =
            self.node(ExprKind::Call(Callee::Value(thunk), self.types.list(&args)), result, span);
        Code { params: self.types.list(&params), value }
    }
}
