//! Calls of functions, closures and methods.

use levare_ir::Span;
use smallvec::{SmallVec, smallvec};

use super::env::Position;
use super::{Checked, Checker, Expect, count};
use crate::defs::{Def, Function};
use crate::hir::{Callee, ExprId, ExprKind};
use crate::prelude::KnownType;
use crate::syntax::ast::{self, ExprKind as Syntax, Member};
use crate::ty::{Head, Ty};
use levare_eval::Diagnostic;

/// A call whose callee is known.
struct Call<'a> {
    callee: ExprId,
    /// The receiver of a method, which is checked already.
    receiver: Option<ExprId>,
    args: &'a [ast::ExprId<'a>],
    span: Span,
}

impl<'a> Checker<'_, 'a> {
    pub(super) fn call_expr(
        &mut self,
        callee: ast::ExprId<'a>,
        args: &'a [ast::ExprId<'a>],
        expect: Expect<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        let callee = self.check(callee, Expect::Anything);
        if self.is_dynamic(callee) {
            return Ok(self.dynamic_call(callee, args, span));
        }
        let callee = self.callable(callee).inspect_err(|_| self.check_args_after_error(args))?;
        self.finish_call(Call { callee, receiver: None, args, span }, expect)
    }

    /// Dereferences `callee` until it has a callable type.
    fn callable(&mut self, callee: ExprId) -> Checked<ExprId> {
        let steps = self.autoderef(callee)?;
        match steps.iter().position(|ty| ty.signature().is_some()) {
            Some(depth) => Ok(self.follow(callee, depth)),
            None => Err(self.error(
                self.span_of(callee),
                format!(
                    "cannot call a value of type `{}`: it is not a function",
                    self.show(steps[0])
                ),
            )),
        }
    }

    /// Checks the arguments of a call that is already in error, so that their own errors are
    /// reported too.
    fn check_args_after_error(&mut self, args: &[ast::ExprId<'a>]) {
        for &arg in args {
            self.check(arg, Expect::Hint(self.types.error()));
        }
    }

    pub(super) fn member(
        &mut self,
        base: ExprId,
        member: &'a Member<'a>,
        expect: Expect<'a>,
        span: Span,
    ) -> Checked<ExprId> {
        if let Some(value) = self.dynamic_member(base, member, false, span)? {
            return Ok(value);
        }
        let (segment, args) = match member {
            &Member::Field(name) => return self.field(base, name, span),
            Member::Method(segment, args) => (segment, args),
        };
        let (callee, receiver) =
            self.method(base, segment).inspect_err(|_| self.check_args_after_error(args))?;
        // The span starts at the method's name, so that a trap in a multi-line chain points at the
        // failing call.
        let span = Span { start: segment.name.span.start, ..span };
        self.finish_call(Call { callee, receiver: Some(receiver), args, span }, expect)
    }

    /// Resolves `receiver.name`. Returns the method, and the receiver after autoderef and autoref.
    fn method(
        &mut self,
        receiver: ExprId,
        segment: &'a ast::Segment<'a>,
    ) -> Checked<(ExprId, ExprId)> {
        let name = segment.name;
        if let Some(((member, outer), receiver)) = self.find_method(receiver, name)?
            && let Def::Function(function) = member.def
        {
            let ty = self.function_at(function, segment, outer)?;
            return Ok((self.node(ExprKind::Zeroed, ty, name.span), receiver));
        }
        let steps = self.autoderef(receiver)?;
        Err(self.no_member("method", name, &steps))
    }

    /// Calls the method `name` with `operands`, if the receiver has one that takes as many.
    pub(super) fn call_method(
        &mut self,
        receiver: ExprId,
        name: &'a str,
        operands: &[ExprId],
        span: Span,
    ) -> Checked<Option<ExprId>> {
        let found = self.find_method(receiver, ast::Ident { text: name, span })?;
        Ok(found.and_then(|((member, outer), receiver)| {
            let Def::Function(function) = member.def else { return None };
            let syntax = function.syntax().0;
            let args = [outer, self.fresh_arguments(&syntax.generics)].concat();
            let ty = (syntax.params.len() == 1 + operands.len())
                .then(|| self.function_type(function, &args, span))?;
            let params = &ty.args[0].split_signature().0[1..];
            let operands =
                operands.iter().zip(params).map(|(&operand, &param)| self.coerce(operand, param));
            let operands: Vec<_> = std::iter::once(receiver).chain(operands).collect();
            Some(self.call(ty, &operands, span))
        }))
    }

    fn finish_call(
        &mut self,
        Call { callee, receiver, args, span }: Call<'a>,
        expect: Expect<'a>,
    ) -> Checked<ExprId> {
        let callee = self.with_extra_arguments(callee, args.len());
        let ty = self.type_of(callee);
        if let (Head::Function(function), ExprKind::Zeroed) =
            (ty.head, self.body.exprs[callee].kind)
            && function.syntax().0.is_unsafe
        {
            let name = ast::Ident { text: function.name.text, span: self.span_of(callee) };
            self.require_unsafe(name, "an `unsafe fn`");
        }
        let signature = ty.signature().expect("the callee is callable");
        let signature = self.assumed_signature(self.body.exprs[callee].ty, signature);
        let (params, result) = self.resolve(signature).split_signature();
        let params = &params[usize::from(receiver.is_some())..];
        let defaults = self.default_count(ty);
        if !(params.len().saturating_sub(defaults)..=params.len()).contains(&args.len()) {
            let error = self.wrong_argument_count(ty, params.len(), args.len(), span);
            self.report(error);
            self.check_args_after_error(args);
            return Ok(self.node(ExprKind::Zeroed, result, span));
        }
        let mut checked: SmallVec<[_; 4]> =
            receiver.into_iter().chain(self.arguments(args, params, result, expect)).collect();
        if let Head::Function(function) = ty.head {
            let syntax = function.syntax().0;
            for &extra in checked.iter().skip(syntax.params.len()).filter(|_| syntax.is_variadic) {
                self.require_c_argument(extra);
            }
            for &param in &params[args.len()..] {
                checked.push(self.default_argument(
                    function,
                    &ty.args[1..],
                    checked.len(),
                    param,
                )?);
            }
        }
        Ok(self.node(
            ExprKind::Call(Callee::Value(callee), self.types.list(&checked)),
            result,
            span,
        ))
    }

    /// If `callee` is variadic, extends its signature to `count` parameters with new inference
    /// variables.
    fn with_extra_arguments(&mut self, callee: ExprId, count: usize) -> ExprId {
        let (ty, span) = (self.type_of(callee), self.span_of(callee));
        if !matches!(ty.head, Head::Function(function) if function.syntax().0.is_variadic) {
            return callee;
        }
        let (fixed, result) = ty.args[0].split_signature();
        let extra: Vec<_> = (fixed.len()..count).map(|_| self.fresh()).collect();
        let signature = self.types.signature(&[fixed, &extra].concat(), result);
        let ty = self.types.apply(ty.head, &[&[signature], &ty.args[1..], &extra].concat());
        let extended = self.node(ExprKind::Zeroed, ty, span);
        self.sequence(&[callee], extended, span)
    }

    /// Refuses a collection among the `...` of a C function, which would be passed as its handle.
    fn require_c_argument(&mut self, argument: ExprId) {
        let ty = self.type_of(argument);
        let mut part = ty;
        while part.is_safe_pointer() {
            part = self.infer.shallow(part.args[0]);
        }
        let is_direct = ty.as_reference().is_some_and(|(_, it)| self.infer.shallow(it) == part);
        let help = match part.head {
            _ if part.is(KnownType::String) => "pass its text, with `.as_str()`",
            _ if part.is(KnownType::Vec) => "pass its elements, with `.as_ptr()`",
            Head::Str if !is_direct => "pass a `&str`",
            _ => return,
        };
        let error =
            Diagnostic::error(format!("a `{}` cannot be a variadic argument", self.show(ty)));
        self.report(error.at(self.span_of(argument)).with_help(help));
    }

    fn default_count(&self, callee: Ty<'a>) -> usize {
        let Head::Function(function) = callee.head else { return 0 };
        function.syntax().0.params.iter().filter(|param| param.default.is_some()).count()
    }

    fn wrong_argument_count(
        &self,
        callee: Ty<'a>,
        wanted: usize,
        given: usize,
        span: Span,
    ) -> Diagnostic {
        let name = match callee.head {
            Head::Function(function) => Some(function.name),
            Head::Constructor(adt, variant) => Some(adt.variant(variant).name),
            _ => None,
        };
        let subject = name.map_or("this function".to_owned(), |name| format!("`{}`", name.text));
        let wanted = match self.default_count(callee).min(wanted) {
            0 => count(wanted, "argument"),
            defaults => format!("{} to {wanted} arguments", wanted - defaults),
        };
        Diagnostic::error(format!("{subject} takes {wanted}, but the call has {given}")).at(span)
    }

    /// Checks the arguments of a call. Closures come last, so that the other arguments can
    /// determine the types of their parameters.
    fn arguments(
        &mut self,
        args: &[ast::ExprId<'a>],
        params: &[Ty<'a>],
        result: Ty<'a>,
        expect: Expect<'a>,
    ) -> impl Iterator<Item = ExprId> + use<> {
        let hints = self.argument_hints(params, result, expect);
        let mut checked: SmallVec<[_; 4]> = smallvec![None; args.len()];
        for closures in [false, true] {
            for (index, &arg) in args.iter().enumerate() {
                if matches!(self.tree()[arg].kind, Syntax::Closure(_)) == closures {
                    checked[index] = Some(match hints.get(index).copied().flatten() {
                        None => self.check_as(arg, params[index]),
                        hint => {
                            let arg = self.check_toward(arg, hint);
                            self.coerce(arg, params[index])
                        }
                    });
                }
            }
        }
        checked.into_iter().flatten()
    }

    /// For each parameter, the type that it would have if the call's result had the expected type,
    /// or `None` if that adds no information. These are only hints, since the result may still be
    /// coerced.
    fn argument_hints(
        &mut self,
        params: &[Ty<'a>],
        result: Ty<'a>,
        expect: Expect<'a>,
    ) -> Vec<Option<Ty<'a>>> {
        let Some(expected) = self.expected(expect).filter(|_| result.has_var) else {
            return Vec::new();
        };
        let before: Vec<_> = params.iter().map(|&param| self.infer.as_written(param)).collect();
        let snapshot = self.infer.snapshot();
        self.infer.unify(result, expected);
        let hint = |&param: &Ty<'a>| {
            Some(self.infer.as_written(param))
                .filter(|&hint| hint != param && self.infer.shallow(hint).as_unknown().is_none())
        };
        let hints = before.iter().map(hint).collect();
        self.infer.roll_back(snapshot);
        hints
    }

    /// Checks a default argument. It is evaluated at each call, but its names are resolved in the
    /// scope of the function's definition.
    fn default_argument(
        &mut self,
        function: Function<'a>,
        args: &'a [Ty<'a>],
        index: usize,
        ty: Ty<'a>,
    ) -> Checked<ExprId> {
        let default =
            function.syntax().0.params[index].default.expect("the parameter has a default");
        if !self.open_defaults.insert(default) {
            let span = function.syntax().1.tree[default].span;
            return Err(self.error(span, "cycle in a default argument: it needs itself"));
        }
        let env = self.function_env(function, args).at(Position::Body);
        let variables = std::mem::take(&mut self.variables);
        let frame = self.frame();
        let exits = (frame.result.take(), std::mem::take(&mut frame.targets));
        let value = self.within(env, |this| this.check_as(default, ty));
        self.open_defaults.remove(&default);
        let frame = self.frame();
        (frame.result, frame.targets) = exits;
        self.variables = variables;
        Ok(value)
    }
}
