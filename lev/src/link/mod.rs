//! Finishes a typed tree now that its types are concrete: finds the instance that each call means,
//! turns operations on library types into calls, and builds the decision trees.

mod calls;
mod matches;
mod places;
mod runtime;

use levare_ir::Span;
use levare_ir::decision::Tree;
use rustc_hash::FxHashMap;

use super::Reported;
use super::check::Typed;
use super::compiler::Compiler;
use super::hir::{Body, Callee, Code, Expr, ExprId, ExprKind, RoutineId};
use super::layout::Use;
use super::limits::with_ample_stack;
use super::prelude::KnownFunction;
use super::routine::{Item, Request};
use super::syntax::ast::Mutability;
use super::ty::{Interner, Ty};

/// A body that is ready to be lowered.
pub(super) struct Linked<'a> {
    pub body: Body<'a>,
    /// The tree of each `Match`, `Test` and `Bind` that needs one.
    pub trees: FxHashMap<ExprId, Tree>,
}

type Routines<'a> = Vec<(RoutineId, Code<'a>)>;

pub(super) fn link<'a>(
    compiler: &mut Compiler<'a>,
    typed: Typed<'a>,
) -> Result<(Linked<'a>, Routines<'a>), Reported> {
    let Typed { body, routines, has_errors, has_opaque } = typed;
    let mut linker =
        Linker { types: compiler.types, compiler, body, instance: routines[0].0, has_errors };
    let (by, types) = (Some(linker.instance), linker.types);
    if has_opaque {
        linker.body.map_types(types, |ty, span| linker.compiler.reveal(ty, Use { by, span }));
    }
    linker.lay_out(0)?;
    let checked = linker.body.exprs.len();
    linker.link_calls();
    linker.protect_constants();
    linker.place_temporaries();
    linker.lay_out(checked)?;
    let trees = with_ample_stack(|| linker.decision_trees());
    if linker.has_errors {
        Err(Reported)
    } else {
        Ok((Linked { body: linker.body, trees }, routines))
    }
}

struct Linker<'c, 'a> {
    compiler: &'c mut Compiler<'a>,
    types: &'a Interner<'a>,
    body: Body<'a>,
    instance: RoutineId,
    has_errors: bool,
}

impl<'a> Linker<'_, 'a> {
    /// Gives their IR types to the variables, the patterns, and the expressions from number `first` on.
    fn lay_out(&mut self, first: usize) -> Result<(), Reported> {
        let by = Some(self.instance);
        for local in self.body.locals.values() {
            let at = Use { by, span: local.span };
            self.compiler.sized(local.ty, at)?;
            self.compiler.lay_out(local.ty, at)?;
        }
        let exprs = self.body.exprs.values().skip(first).map(|expr| (expr.ty, expr.span));
        let mut all =
            exprs.chain(self.body.patterns.values().map(|pattern| (pattern.ty, pattern.span)));
        all.try_for_each(|(ty, span)| self.compiler.lay_out(ty, Use { by, span }).map(drop))
    }

    fn error(&mut self, span: Span, message: impl Into<String>) -> Reported {
        self.has_errors = true;
        self.compiler.error(Some(self.instance), span, message)
    }

    fn type_of(&self, expr: ExprId) -> Ty<'a> {
        self.body.exprs[expr].ty
    }

    /// A new node with the span of `near`.
    fn node(&mut self, kind: ExprKind<'a>, ty: Ty<'a>, near: ExprId) -> ExprId {
        self.body.exprs.push(Expr { kind, ty, span: self.body.exprs[near].span })
    }

    /// Moves `expr` to a new node, so that its old one can be made to wrap it.
    fn displace(&mut self, expr: ExprId) -> ExprId {
        self.body.exprs.push(self.body.exprs[expr])
    }

    fn borrow(&mut self, mutability: Mutability, place: ExprId) -> ExprId {
        self.node(
            ExprKind::Borrow(place),
            self.types.reference(mutability, self.type_of(place)),
            place,
        )
    }

    fn instance_at(&mut self, item: Item<'a>, args: &[Ty<'a>], site: ExprId) -> RoutineId {
        let request = Request { by: self.instance, span: self.body.exprs[site].span };
        self.compiler.instance(item, self.types.list(args), Some(request))
    }

    fn call_known(
        &mut self,
        known: KnownFunction,
        generics: &[Ty<'a>],
        args: &[ExprId],
        site: ExprId,
    ) -> ExprKind<'a> {
        let routine =
            self.instance_at(Item::Function(known.function(&self.compiler.defs)), generics, site);
        ExprKind::Call(Callee::Routine(routine), self.types.list(args))
    }
}
