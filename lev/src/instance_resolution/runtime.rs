//! The intrinsics behind unwinding, tasks, `any` and reflection.

use levare_ir::Intrinsic::{Note, Spawn, Try};

use super::InstanceResolver;
use crate::Reported;
use crate::hir::{ExprId, ExprKind};
use crate::instance::{Adapter, Item};
use crate::intrinsic::Intrinsic;
use crate::ty::{Head, Ty};

impl<'a> InstanceResolver<'_, 'a> {
    /// What the call `id` of a runtime intrinsic becomes, or `None` if it needs no special
    /// treatment here.
    pub(super) fn runtime_intrinsic(
        &mut self,
        id: ExprId,
        intrinsic: Intrinsic,
        generics: &'a [Ty<'a>],
        args: &'a [ExprId],
    ) -> Result<Option<ExprKind<'a>>, Reported> {
        let uses = &mut self.compiler.uses;
        uses.tasks |= intrinsic == Intrinsic::Runtime(Spawn);
        uses.music |= matches!(intrinsic, Intrinsic::Runtime(Note) | Intrinsic::Signal(_));
        Ok(Some(match intrinsic {
            Intrinsic::HasCapabilities => ExprKind::Int(uses.capabilities.into()),
            Intrinsic::TypeId => {
                ExprKind::Int(self.compiler.computed_types.id_of(generics[0]).into())
            }
            Intrinsic::TypeName => {
                ExprKind::Str(self.types.arena.alloc_str(&generics[0].to_string()))
            }
            Intrinsic::Arity => {
                ExprKind::Int(generics[0].signature().map_or(0, |it| it.args.len() as i128 - 1))
            }
            // The prelude keeps these adapters as `fn()`, whatever their arity.
            Intrinsic::Adapter(Adapter::Any) => {
                let adapter = self.instance_at(Item::Adapter(Adapter::Any), generics, id);
                let code = self.node(ExprKind::FunctionPointer(adapter), self.type_of(id), id);
                self.intrinsic_call(Intrinsic::Reinterpret, &[], self.types.list(&[code]))
            }
            Intrinsic::Adapter(adapter) => {
                let subject = generics.first().copied().unwrap_or(self.types.unit());
                ExprKind::FunctionPointer(self.instance_at(Item::Adapter(adapter), &[subject], id))
            }
            // These intrinsics take a function and one pointer argument, so pass the closure's code
            // and the pointer to its captures.
            Intrinsic::Runtime(Try | Spawn) => {
                let Head::Closure(instance) = generics[0].head else {
                    unreachable!("the prelude passes a closure")
                };
                let ty = self.types.signature(&[self.type_of(args[0])], self.types.unit());
                let code = self.node(ExprKind::FunctionPointer(instance), ty, id);
                self.intrinsic_call(intrinsic, generics, self.types.list(&[code, args[0]]))
            }
            Intrinsic::Transmute => {
                return self.require_same_size(id, generics[0], generics[1]).map(|()| None);
            }
            _ => return Ok(None),
        }))
    }

    fn require_same_size(&mut self, id: ExprId, from: Ty<'a>, to: Ty<'a>) -> Result<(), Reported> {
        let at = self.use_at(id);
        let (given, wanted) =
            (self.compiler.layout(from, at)?.size, self.compiler.layout(to, at)?.size);
        if given == wanted {
            return Ok(());
        }
        Err(self.error(at.span, format!("cannot transmute between types of different sizes: `{from}` has size {given}, and `{to}` has size {wanted}")))
    }
}
