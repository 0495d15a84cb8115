//! Instance resolution, which runs once a body's types are concrete. It finds the instance that
//! each call refers to, turns operations on library types into calls, and builds the decision
//! trees.

mod calls;
mod comparisons;
mod matches;
mod places;
mod runtime;

use levare_ir::Span;
use levare_ir::decision::Tree;
use rustc_hash::FxHashMap;

use super::Reported;
use super::check::Typed;
use super::compiler::Compiler;
use super::hir::{Body, Callee, Code, Expr, ExprId, ExprKind, InstanceId};
use super::instance::{Item, Request};
use super::layout::Use;
use super::limits::ensure_large_stack;
use super::prelude::KnownFunction;
use super::syntax::ast::Mutability;
use super::ty::{Interner, Ty};

/// A body that is ready to be lowered.
pub(super) struct ResolvedBody<'a> {
    pub body: Body<'a>,
    /// The tree of each `Match`, `Test` and `Bind` that needs one.
    pub trees: FxHashMap<ExprId, Tree>,
    /// Whether it calls `mem::zeroed`, whose value may be invalid.
    pub makes_zeroed_value: bool,
}

type Instances<'a> = Vec<(InstanceId, Code<'a>)>;

pub(super) fn resolve_instances<'a>(
    compiler: &mut Compiler<'a>,
    typed: Typed<'a>,
) -> Result<(ResolvedBody<'a>, Instances<'a>), Reported> {
    let Typed { body, instances, has_errors, has_opaque } = typed;
    let mut resolver = InstanceResolver {
        types: compiler.types,
        compiler,
        body,
        instance: instances[0].0,
        has_errors,
        makes_zeroed_value: false,
    };
    let (by, types) = (Some(resolver.instance), resolver.types);
    if has_opaque {
        resolver.body.map_types(types, |ty, span| resolver.compiler.reveal(ty, Use { by, span }));
    }
    resolver.lay_out(0)?;
    let checked = resolver.body.exprs.len();
    resolver.resolve_calls();
    resolver.protect_constants();
    resolver.place_temporaries();
    resolver.lay_out(checked)?;
    let trees = ensure_large_stack(|| resolver.decision_trees());
    let InstanceResolver { body, has_errors, makes_zeroed_value, .. } = resolver;
    if has_errors {
        Err(Reported)
    } else {
        Ok((ResolvedBody { body, trees, makes_zeroed_value }, instances))
    }
}

struct InstanceResolver<'c, 'a> {
    compiler: &'c mut Compiler<'a>,
    types: &'a Interner<'a>,
    body: Body<'a>,
    instance: InstanceId,
    has_errors: bool,
    makes_zeroed_value: bool,
}

impl<'a> InstanceResolver<'_, 'a> {
    /// Computes the IR types of all variables and patterns, and of the expressions from index
    /// `first` on.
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

    fn use_at(&self, site: ExprId) -> Use {
        Use { by: Some(self.instance), span: self.body.exprs[site].span }
    }

    fn type_of(&self, expr: ExprId) -> Ty<'a> {
        self.body.exprs[expr].ty
    }

    /// A new node with the span of `near`.
    fn node(&mut self, kind: ExprKind<'a>, ty: Ty<'a>, near: ExprId) -> ExprId {
        self.body.exprs.push(Expr { kind, ty, span: self.body.exprs[near].span })
    }

    /// Moves `expr` to a new node, so that its old one can be made to wrap it.
    fn move_to_new_node(&mut self, expr: ExprId) -> ExprId {
        self.body.exprs.push(self.body.exprs[expr])
    }

    fn borrow(&mut self, mutability: Mutability, place: ExprId) -> ExprId {
        self.node(
            ExprKind::Borrow(place),
            self.types.reference(mutability, self.type_of(place)),
            place,
        )
    }

    fn instance_at(&mut self, item: Item<'a>, args: &[Ty<'a>], site: ExprId) -> InstanceId {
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
        let instance =
            self.instance_at(Item::Function(known.function(&self.compiler.defs)), generics, site);
        ExprKind::Call(Callee::Instance(instance), self.types.list(args))
    }
}
