//! Shorthands for making nodes of the typed tree.

use levare_ir::Span;

use super::Checker;
use crate::hir::{
    Callee, Conversion, Expr, ExprId, ExprKind, Local, LocalId, Pattern, PatternId, PatternKind,
};
use crate::intrinsic::Intrinsic;
use crate::limits::Work;
use crate::prelude::KnownFunction;
use crate::syntax::ast::{IntTy, Mutability};
use crate::ty::{Head, Ty};

impl<'a> Checker<'_, 'a> {
    pub(super) fn node(&mut self, kind: ExprKind<'a>, ty: Ty<'a>, span: Span) -> ExprId {
        self.types.budget.spend(Work::Node, 1);
        self.body.exprs.push(Expr { kind, ty, span })
    }

    pub(super) fn unit_node(&mut self, kind: ExprKind<'a>, span: Span) -> ExprId {
        self.node(kind, self.types.unit(), span)
    }

    pub(super) fn unit(&mut self, span: Span) -> ExprId {
        self.unit_node(ExprKind::Zeroed, span)
    }

    pub(super) fn text(&mut self, text: &'a str, span: Span) -> ExprId {
        self.node(ExprKind::Str(text), self.types.text(), span)
    }

    pub(super) fn pattern_node(
        &mut self,
        kind: PatternKind<'a>,
        ty: Ty<'a>,
        span: Span,
    ) -> PatternId {
        self.types.budget.spend(Work::Node, 1);
        self.body.patterns.push(Pattern { kind, ty, span })
    }

    pub(super) fn convert(&mut self, conversion: Conversion, expr: ExprId, ty: Ty<'a>) -> ExprId {
        self.node(ExprKind::Convert(conversion, expr), ty, self.span_of(expr))
    }

    pub(super) fn borrow(&mut self, mutability: Mutability, place: ExprId) -> ExprId {
        let Expr { ty, span, .. } = self.body.exprs[place];
        self.node(ExprKind::Borrow(place), self.types.reference(mutability, ty), span)
    }

    /// A block that runs `statements` and has the value of `tail`.
    pub(super) fn sequence(&mut self, statements: &[ExprId], tail: ExprId, span: Span) -> ExprId {
        let kind = ExprKind::Block(self.types.list(statements), Some(tail));
        self.node(kind, self.body.exprs[tail].ty, span)
    }

    /// A variant of `ty` with `fields` in order.
    pub(super) fn construct(
        &mut self,
        ty: Ty<'a>,
        variant: u32,
        fields: &[ExprId],
        span: Span,
    ) -> ExprId {
        let fields =
            self.types.arena.alloc_slice_fill_with(fields.len(), |at| (at as u32, fields[at]));
        self.node(ExprKind::Construct { variant, fields }, ty, span)
    }

    pub(super) fn int(&mut self, value: impl Into<i128>, ty: IntTy, span: Span) -> ExprId {
        self.node(ExprKind::Int(value.into()), self.types.int(ty), span)
    }

    pub(super) fn truth(&mut self, value: bool, span: Span) -> ExprId {
        self.node(ExprKind::Int(value.into()), self.types.bool(), span)
    }

    /// `&[elements..][..]`
    pub(super) fn slice_of(&mut self, element: Ty<'a>, elements: &[ExprId], span: Span) -> ExprId {
        let ty = self.types.array(element, elements.len());
        let array = self.node(ExprKind::Array(self.types.list(elements)), ty, span);
        let array = self.borrow(Mutability::Shared, array);
        self.convert(
            Conversion::Unsize,
            array,
            self.types.reference(Mutability::Shared, self.types.slice(element)),
        )
    }

    /// Puts a debugger stop before `value`, when compiling for a debugger.
    pub(super) fn with_stop(&mut self, value: ExprId) -> ExprId {
        let span = self.span_of(value);
        self.debugger_stop(span).map_or(value, |stop| self.sequence(&[stop], value, span))
    }

    pub(super) fn debugger_stop(&mut self, span: Span) -> Option<ExprId> {
        let stop = ExprKind::Call(Callee::Intrinsic(Intrinsic::Statement, self.types.unit()), &[]);
        (self.compiler.options.debug && !self.in_prelude()).then(|| self.unit_node(stop, span))
    }

    pub(super) fn tuple(&mut self, fields: &[ExprId], span: Span) -> ExprId {
        let types: Vec<_> = fields.iter().map(|&field| self.body.exprs[field].ty).collect();
        self.construct(self.types.apply(Head::Tuple, &types), 0, fields, span)
    }

    pub(super) fn new_local(
        &mut self,
        name: &'a str,
        mutability: Mutability,
        ty: Ty<'a>,
        span: Span,
    ) -> LocalId {
        let owner = self.frame().instance;
        self.body.locals.push(Local { name, ty, span, mutability, is_deferred: false, owner })
    }

    /// A variable that the program cannot name.
    pub(super) fn hidden_local(&mut self, ty: Ty<'a>, span: Span) -> LocalId {
        self.new_local("", Mutability::Mutable, ty, span)
    }

    /// A variable of the current instance, as a place.
    pub(super) fn local(&mut self, local: LocalId) -> ExprId {
        let Local { ty, span, .. } = self.body.locals[local];
        self.node(ExprKind::Local(local), ty, span)
    }

    pub(super) fn binding(&mut self, local: LocalId) -> PatternId {
        let Local { ty, span, .. } = self.body.locals[local];
        self.pattern_node(
            PatternKind::Binding { local, by_reference: false, subpattern: None },
            ty,
            span,
        )
    }

    pub(super) fn bind(&mut self, pattern: PatternId, value: ExprId) -> ExprId {
        self.unit_node(ExprKind::Bind(pattern, value), self.body.patterns[pattern].span)
    }

    /// Stores `value` in a new hidden variable, by adding a `let` to `statements`.
    pub(super) fn keep(&mut self, value: ExprId, statements: &mut Vec<ExprId>) -> LocalId {
        let Expr { ty, span, .. } = self.body.exprs[value];
        let local = self.hidden_local(ty, span);
        let pattern = self.binding(local);
        statements.push(self.bind(pattern, value));
        local
    }

    /// A pattern for a variant of `ty` whose only field goes into a new variable.
    pub(super) fn payload_pattern(
        &mut self,
        ty: Ty<'a>,
        variant: u32,
        payload: Ty<'a>,
        span: Span,
    ) -> (PatternId, LocalId) {
        let local = self.hidden_local(payload, span);
        let fields = self.types.list(&[self.binding(local)]);
        (self.pattern_node(PatternKind::Variant(variant, fields), ty, span), local)
    }

    /// Calls a function item whose arguments already have its parameters' types.
    pub(super) fn call(&mut self, function: Ty<'a>, args: &[ExprId], span: Span) -> ExprId {
        let callee = Callee::Value(self.node(ExprKind::Zeroed, function, span));
        let result = function.args[0].split_signature().1;
        self.node(ExprKind::Call(callee, self.types.list(args)), result, span)
    }

    /// Calls a function of the prelude, inferring its generic arguments.
    pub(super) fn call_known(
        &mut self,
        known: KnownFunction,
        args: &[ExprId],
        span: Span,
    ) -> ExprId {
        let generics =
            self.fresh_arguments(&known.function(&self.compiler.defs).syntax().0.generics);
        self.call_instance(known, generics, args, span)
    }

    /// Calls a function of the prelude with these generic arguments.
    pub(super) fn call_instance(
        &mut self,
        known: KnownFunction,
        generics: &[Ty<'a>],
        args: &[ExprId],
        span: Span,
    ) -> ExprId {
        let function = self.function_type(known.function(&self.compiler.defs), generics, span);
        let params = function.args[0].split_signature().0;
        let args: Vec<_> =
            args.iter().zip(params).map(|(&arg, &param)| self.coerce(arg, param)).collect();
        self.call(function, &args, span)
    }
}
