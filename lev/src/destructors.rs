//! Refuses code that would have to run a `Drop`.
//!
//! Lev runs no destructors. Most only free memory, which the collector does or nobody misses, so
//! leaving them out changes no result. One that a program could observe is an error wherever a value
//! that has it is made, unless the value is plainly handed on to the caller or forgotten.

use levare_eval::Diagnostic;
use levare_ir::{self as ir, Span};
use rustc_hash::FxHashSet;

use crate::Reported;
use crate::build::Unit;
use crate::check::{self, Implementation};
use crate::compiler::Compiler;
use crate::defs::Def;
use crate::hir::{Body, Callee, Code, ExprId, ExprKind, InstanceId};
use crate::instance::{Instance, InstanceKind, Item, Request};
use crate::intrinsic::Intrinsic;
use crate::layout::Use;
use crate::prelude::{KnownFunction, KnownTrait};
use crate::syntax::Origin;
use crate::syntax::ast::{ConstantKind, Mutability, Spelled};
use crate::ty::{Head, PointerKind, Ty};

/// The prelude's functions that keep their argument from being dropped, or put it in their result.
/// They write only to memory that they allocate.
const KEEPERS: [&str; 6] = ["forget", "new", "leak", "into_raw", "from_raw", "from_raw_parts"];

#[derive(Clone, Copy, Default)]
pub(super) struct Effects {
    /// Output, a call of unknown code, or an operation of the runtime other than on memory.
    is_visible: bool,
    writes_through_pointers: bool,
    /// Whether its own code panics. This one is not passed on to callers.
    panics: bool,
}

/// A value that Rust might drop.
pub(super) struct Dropped<'a> {
    /// The part of it that implements `Drop`.
    ty: Ty<'a>,
    pub destructor: InstanceId,
    span: Span,
}

impl<'a> Compiler<'a> {
    /// The types with the program's `impl Drop` that a value of `ty` owns.
    pub fn destructors(&mut self, ty: Ty<'a>) -> Vec<Ty<'a>> {
        let mut owned = self.parts_of(ty, |ty| match ty.head {
            Head::Pointer(kind) => matches!(kind, PointerKind::Box | PointerKind::Rc),
            Head::Adt(adt) if adt.home.origin == Origin::Prelude => {
                !matches!(adt.name.text, "ManuallyDrop" | "PhantomData" | "NonNull")
                    && !ty.is_union()
            }
            _ => !ty.is_union(),
        });
        owned.retain(|&ty| {
            ty.as_adt().is_some() && check::own_impl_applies(self, KnownTrait::Drop, &[ty])
        });
        owned
    }

    /// `ty` and the types inside it, looking into those that `enters` accepts. Inside one of the
    /// prelude's types are its generic arguments.
    fn parts_of(&mut self, ty: Ty<'a>, enters: impl Fn(Ty<'a>) -> bool) -> Vec<Ty<'a>> {
        let (mut all, mut seen) = (vec![ty], FxHashSet::from_iter([ty]));
        for next in 0.. {
            let Some(&ty) = all.get(next) else { break };
            let variants = match ty.head {
                _ if !enters(ty) => continue,
                Head::Adt(adt) if adt.home.origin == Origin::Program => adt.syntax.variants.len(),
                Head::Closure(_) => 1,
                Head::Adt(_) | Head::Tuple | Head::Array | Head::Slice | Head::Pointer(_) => {
                    all.extend(ty.args.iter().filter(|&&arg| seen.insert(arg)));
                    continue;
                }
                _ => continue,
            };
            for variant in 0..variants as u32 {
                all.extend(self.fields(ty, variant).iter().filter(|&&field| seen.insert(field)));
            }
        }
        all
    }

    /// The values with destructors that `code` makes and does not hand on.
    pub fn possible_drops(
        &mut self,
        instance: InstanceId,
        body: &Body<'a>,
        code: Code<'a>,
    ) -> Vec<Dropped<'a>> {
        let mut drops = Vec::new();
        if self.defs.implemented(KnownTrait::Drop).is_none() {
            return drops;
        }
        let is_keeper = self.is_keeper(instance);
        let mut kept = FxHashSet::from_iter([code.value]);
        body.walk(code.value, |id, kind| {
            let is_kept = kept.contains(&id);
            self.hand_on(*kind, is_kept, body.exprs[id].ty, &mut kept);
            if is_kept || is_keeper || !self.makes_value(*kind) {
                return;
            }
            let at = Use { by: Some(instance), span: body.exprs[id].span };
            for ty in self.destructors(body.exprs[id].ty) {
                let found = check::known_method(
                    self,
                    (KnownTrait::Drop, KnownTrait::Drop.method()),
                    &[ty],
                    at,
                );
                if let Ok(Implementation::Item(Def::Function(function), args)) = found {
                    let request = Request { by: instance, span: at.span };
                    let destructor = self.instance(Item::Function(function), args, Some(request));
                    drops.push(Dropped { ty, destructor, span: at.span });
                }
            }
        });
        drops
    }

    fn makes_value(&self, kind: ExprKind<'a>) -> bool {
        match kind {
            ExprKind::Global(global) => {
                self.instances[global].constant_kind() == ConstantKind::Const
            }
            ExprKind::Call(Callee::Intrinsic(..), _) => false,
            kind => matches!(kind, ExprKind::Construct { .. } | ExprKind::Call(..)),
        }
    }

    fn is_keeper(&self, instance: InstanceId) -> bool {
        matches!(self.instances[instance].item, Item::Function(function)
            if function.origin == Origin::Prelude && KEEPERS.contains(&function.name.text))
    }

    /// Adds to `kept` the operands of `kind` that are not dropped in this function.
    fn hand_on(
        &mut self,
        kind: ExprKind<'a>,
        is_kept: bool,
        ty: Ty<'a>,
        kept: &mut FxHashSet<ExprId>,
    ) {
        match kind {
            ExprKind::Return(value) => kept.extend([value]),
            ExprKind::Call(Callee::Instance(callee), args) if self.is_keeper(callee) => {
                kept.extend(args.iter().filter(|_| is_kept || self.destructors(ty).is_empty()));
            }
            _ if !is_kept => {}
            ExprKind::Block(_, tail) => kept.extend(tail),
            ExprKind::If { then, otherwise, .. } => kept.extend([then, otherwise]),
            ExprKind::Match(_, arms) => kept.extend(arms.iter().map(|arm| arm.body)),
            // What a kept reference points to lives on, as in `static S: &T = &T::new();`.
            ExprKind::Construct { .. }
            | ExprKind::Array(_)
            | ExprKind::Repeat(_)
            | ExprKind::Convert(..)
            | ExprKind::Borrow(_)
            | ExprKind::Temporary(..) => kind.for_each_child(|child| kept.extend([child])),
            _ => {}
        }
    }

    /// Works out the effects of `component`, and checks that leaving out its drops changes nothing.
    pub fn require_inert_drops(&mut self, component: &[Unit<'a>]) -> Result<(), Reported> {
        let own: Vec<_> = component.iter().map(|unit| self.effects_of(unit)).collect();
        for (unit, &Effects { panics, .. }) in component.iter().zip(&own) {
            self.instances[unit.instance].effects = Effects {
                is_visible: own.iter().any(|it| it.is_visible),
                writes_through_pointers: own.iter().any(|it| it.writes_through_pointers),
                panics,
            };
        }
        let all = component.iter().flat_map(|unit| unit.drops.iter().map(|it| (unit.instance, it)));
        for (instance, &Dropped { ty, destructor, span }) in all {
            if let Some(reason) = self.why_observable(ty, destructor) {
                let message = format!(
                    "{}, and that of `{ty}` might have to run here",
                    crate::unsupported("`Drop`")
                );
                let error = Diagnostic::error(message).at(span);
                return Err(self.report(
                    Some(instance),
                    error.with_label(self.instances[destructor].span, reason),
                ));
            }
        }
        Ok(())
    }

    fn effects_of(&self, unit: &Unit<'a>) -> Effects {
        let (body, instance) = (&unit.resolved.body, &self.instances[unit.instance]);
        let mut effects =
            Effects { is_visible: instance.host_name().is_some(), ..Effects::default() };
        if instance.kind == InstanceKind::Initializer {
            return effects;
        }
        body.walk(unit.code.value, |id, kind| match *kind {
            ExprKind::Assign { place, .. } => {
                let root = body.exprs[body.storage_root(place)].kind;
                effects.writes_through_pointers |=
                    matches!(root, ExprKind::Deref(_) | ExprKind::Contents(_));
            }
            ExprKind::Call(Callee::Value(_), _) => effects.is_visible = true,
            ExprKind::Call(Callee::Instance(callee), _) if self.is_keeper(callee) => {}
            ExprKind::Call(Callee::Instance(callee), _) => {
                let Instance { item, effects: inner, .. } = self.instances[callee];
                // Formatting the message of a panic writes only to the message.
                let returns = !body.exprs[id].ty.is_never();
                effects.is_visible |= inner.is_visible && returns;
                effects.writes_through_pointers |= inner.writes_through_pointers && returns;
                effects.panics |= is_panic(item);
            }
            ExprKind::Call(Callee::Intrinsic(intrinsic, _), _) => match intrinsic {
                Intrinsic::Runtime(ir::Intrinsic::Allocate | ir::Intrinsic::Free) => {}
                Intrinsic::Print(_) | Intrinsic::Runtime(_) | Intrinsic::Signal(_) => {
                    effects.is_visible = true
                }
                Intrinsic::CopyElements | Intrinsic::FillElements => {
                    effects.writes_through_pointers = true
                }
                Intrinsic::Panic => effects.panics = true,
                _ => {}
            },
            _ => {}
        });
        effects
    }

    /// Why a program could tell that `destructor` did not run on a `ty`, if it could.
    fn why_observable(&mut self, ty: Ty<'a>, destructor: InstanceId) -> Option<&'static str> {
        let (effects, reaches_variable) =
            (self.instances[destructor].effects, self.instances[destructor].reaches_variable);
        if effects.is_visible {
            Some("it can print, or call code that might")
        } else if effects.panics {
            Some("it can panic")
        } else if reaches_variable {
            Some("it can use a static that changes")
        } else if effects.writes_through_pointers && self.shares_memory(ty) {
            Some("it can write to memory that others may see")
        } else {
            None
        }
    }

    /// Whether a value of `ty` can reach memory that it may change and does not own alone.
    fn shares_memory(&mut self, ty: Ty<'a>) -> bool {
        self.parts_of(ty, |_| true).into_iter().any(|part| match part.head {
            Head::Pointer(PointerKind::Reference(Mutability::Shared) | PointerKind::Rc) => {
                let pointees = self.parts_of(part.args[0], |_| true);
                pointees.into_iter().any(|pointee| self.contents(pointee).has_cell)
            }
            Head::Pointer(kind) => kind != PointerKind::Box,
            // Such as `NonNull` and `IterMut`, whose pointers are not among their generic arguments.
            Head::Adt(adt) if adt.home.origin == Origin::Prelude && !part.is_union() => {
                self.contents(part).borrows
                    && part.args.iter().all(|&arg| !self.contents(arg).borrows)
            }
            _ => false,
        })
    }
}

fn is_panic(item: Item<'_>) -> bool {
    let Item::Function(function) = item else { return false };
    function.origin == Origin::Prelude && function.name.text == KnownFunction::PanicWith.name()
}
