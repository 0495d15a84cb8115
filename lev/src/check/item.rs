//! The checker's entry points: an instance of a function or a constant, or a type definition.

use levare_ir::Span;

use super::env::Position;
use super::{Checker, Env, Expect, Frame, Typed};
use crate::Reported;
use crate::compiler::Compiler;
use crate::defs::{Adt, Def, Function};
use crate::hir::{
    Arm, Callee, Code, Conversion, ExprId, ExprKind, InstanceId, LocalId, PatternKind,
};
use crate::instance::{Adapter, Anonymous, Item};
use crate::prelude::{KnownFunction, SOME};
use crate::syntax::Origin;
use crate::syntax::ast::{self, IntTy, Mutability};
use crate::ty::{Head, Ty, TyList};
use levare_eval::Diagnostic;

/// The approximate bytes of source text per expression, used to reserve space.
const BYTES_PER_NODE: usize = 4;

/// Type-checks `instance` and the instances nested in it.
pub(crate) fn check_instance<'a>(
    compiler: &mut Compiler<'a>,
    instance: InstanceId,
) -> Result<Typed<'a>, Reported> {
    let (item, args, span) = (
        compiler.instances[instance].item,
        compiler.instances[instance].args,
        compiler.instances[instance].span,
    );
    let env = Env::plain(compiler.prelude);
    let mut checker = Checker::new(compiler, Some(instance), env);
    checker.frames.push(Frame::new(instance, None));
    let is_own = checker.compiler.instances[instance].origin() == Origin::Program;
    let code = match item {
        Item::Function(function) => {
            let args = if is_own { checker.rigid_arguments(args) } else { args };
            checker.function(function, args)
        }
        Item::Adapter(Adapter::VTable) => checker.vtable(args[0], args[1], span),
        Item::Adapter(Adapter::Thunk) => checker.thunk(args[0], span),
        Item::Adapter(Adapter::Virtual) if let Head::Value(index) = args[1].head => {
            checker.virtual_call(args[0], index as usize, span)
        }
        Item::Adapter(Adapter::Any) => checker.dynamic_adapter(args[0], span),
        Item::Adapter(Adapter::Describe) => checker.describer(args[0], span),
        Item::Adapter(Adapter::TypeList) => checker.type_list(span),
        Item::Adapter(Adapter::Options) => checker.host_options(span),
        Item::Adapter(adapter) => checker.adapter(adapter, args[0], span),
        Item::Constant(constant) => {
            let args = if is_own { checker.rigid_arguments(args) } else { args };
            let (env, ty) = (
                checker.item_env(constant.owner, constant.home, args),
                checker.constant_type(constant, args),
            );
            match constant.syntax.value {
                Some(value) => checker.initializer(env, Anonymous::Expr(value), Some(ty)),
                None => Code { params: &[], value: checker.node(ExprKind::Zeroed, ty, span) },
            }
        }
        Item::Anonymous(def) => checker.initializer(def.env, def.source, def.ty),
    };
    checker.finish(code)
}

/// The types of the fields of one variant of `ty`, whose arguments are all known.
pub(crate) fn field_types<'a>(
    compiler: &mut Compiler<'a>,
    adt: Adt<'a>,
    ty: Ty<'a>,
    variant: u32,
) -> TyList<'a> {
    let mut checker = Checker::new(compiler, None, Env::plain(adt.home));
    let fields = 0..adt.variant(variant).fields.len();
    let fields: TyList<'a> =
        fields.map(|index| checker.field_type(adt, ty, variant, index)).collect();
    checker.solve();
    fields.iter().map(|&field| checker.settled(field)).collect()
}

/// The type of a function that is not generic.
pub(crate) fn function_item<'a>(compiler: &mut Compiler<'a>, function: Function<'a>) -> Ty<'a> {
    let mut checker = Checker::new(compiler, None, Env::plain(function.syntax().1));
    let ty = checker.function_type(function, &[], function.name.span);
    checker.solve();
    checker.settled(ty)
}

/// The type that a struct, enum or alias defines, if it has no generic parameters.
pub(crate) fn check_type_definition<'a>(
    compiler: &mut Compiler<'a>,
    def: Def<'a>,
) -> Option<Ty<'a>> {
    match def {
        Def::Adt(adt) if adt.syntax.generics.params.is_empty() => {
            Some(compiler.types.atom(Head::Adt(adt)))
        }
        Def::Alias(alias) if alias.generics.params.is_empty() => {
            let mut checker = Checker::new(compiler, None, Env::plain(alias.home));
            let ty = checker.expand_alias(alias, &[]).ok()?;
            checker.solve();
            Some(checker.settled(ty))
        }
        _ => None,
    }
}

impl<'a> Checker<'_, 'a> {
    /// Starts to check the item that `env` is inside.
    fn enter(&mut self, env: Env<'a>) {
        self.env = env;
        if env.args.iter().any(|&arg| self.infer.rigid_in(arg).is_some()) {
            self.assume_bounds(env);
        }
    }

    fn initializer(&mut self, env: Env<'a>, source: Anonymous<'a>, ty: Option<Ty<'a>>) -> Code<'a> {
        self.enter(env);
        self.env = env.at(Position::Body);
        let value = match source {
            Anonymous::Expr(expr) => self.check(expr, ty.map_or(Expect::Anything, Expect::Type)),
            Anonymous::Path(path) => self
                .path(path)
                .unwrap_or_else(|_| self.node(ExprKind::Zeroed, self.types.error(), path.span)),
        };
        let value = match ty {
            Some(ty) => self.coerce(value, ty),
            None => self.coerce_never(value),
        };
        Code { params: &[], value: self.sequence(&[], value, self.span_of(value)) }
    }

    fn function(&mut self, function: Function<'a>, args: &'a [Ty<'a>]) -> Code<'a> {
        let clauses = self.compiler.defs.clauses(function);
        let first = clauses[0];
        if let Some(body) = first.body {
            let Span { start, end, .. } = function.syntax().1.tree[body].span;
            self.body.exprs.reserve(((end - start) as usize / BYTES_PER_NODE).min(1024));
        }
        let env = self.function_env(function, args);
        self.enter(env);
        let types: TyList<'a> =
            first.params.iter().map(|param| self.lower_type(param.ty)).collect();
        let result =
            self.within(self.env.at(Position::OwnResult), |this| this.lower_result(first.result));
        self.env = self.env.at(Position::Body);
        self.is_unsafe = first.is_unsafe;
        self.check_defaults(first, &types);
        self.frame().result = Some(result);
        if function.linkage.is_some() {
            // For a variadic function, `args` ends with the types of the extra arguments.
            let types =
                types.iter().chain(&args[self.env.outer().len() + first.generics.params.len()..]);
            let params: Vec<_> = types.map(|&ty| self.hidden_local(ty, first.name.span)).collect();
            return Code {
                params: self.types.list(&params),
                value: self.node(ExprKind::Zeroed, result, first.name.span),
            };
        } else if clauses.iter().any(|clause| clause.is_memoized) {
            return self.memoized(&clauses, &types, result);
        } else if let [only] = clauses[..]
            && only.guard.is_none()
        {
            let patterns: Vec<_> = only.params.iter().map(|param| param.pattern).collect();
            let (params, statements) = self.parameters(&patterns, &types);
            let body = self.clause_body(only, result);
            return Code {
                params: self.types.list(&params),
                value: self.sequence(&statements, body, only.name.span),
            };
        }
        let params: Vec<_> =
            types.iter().map(|&ty| self.hidden_local(ty, first.name.span)).collect();
        Code { value: self.clauses(&clauses, &params, result), params: self.types.list(&params) }
    }

    /// Default arguments are checked at each call that uses them. This also checks them once at the
    /// definition, in case no call does.
    fn check_defaults(&mut self, function: &'a ast::Function<'a>, types: &[Ty<'a>]) {
        let defaults =
            function.params.iter().zip(types).filter_map(|(param, &ty)| Some((param.default?, ty)));
        for (default, ty) in defaults.filter(|_| function.generics.params.is_empty()) {
            self.branch(|this| this.check_as(default, ty));
        }
    }

    /// Returns a variable for each parameter, and the statements that destructure the parameters
    /// that are patterns.
    pub(super) fn parameters(
        &mut self,
        patterns: &[ast::PatternId<'a>],
        types: &[Ty<'a>],
    ) -> (Vec<LocalId>, Vec<ExprId>) {
        let mut statements = Vec::new();
        let locals = self.patterns(patterns, types).into_iter().zip(types).map(|(pattern, &ty)| {
            self.body.plain_binding(pattern).unwrap_or_else(|| {
                let local = self.hidden_local(ty, self.body.patterns[pattern].span);
                let value = self.local(local);
                statements.push(self.bind(pattern, value));
                local
            })
        });
        (locals.collect(), statements)
    }

    fn clause_body(&mut self, clause: &'a ast::Function<'a>, result: Ty<'a>) -> ExprId {
        self.check_as(clause.body.expect("an intrinsic has no instances"), result)
    }

    /// A tuple of all the parameters, or the parameter itself if there is only one.
    fn all_arguments(&mut self, params: &[LocalId], span: Span) -> ExprId {
        let values: Vec<_> = params.iter().map(|&param| self.local(param)).collect();
        let all = if let [only] = values[..] { only } else { self.tuple(&values, span) };
        self.body.exprs[all].span = span;
        all
    }

    /// The clauses of a function, as one `match` on its arguments.
    fn clauses(
        &mut self,
        clauses: &[&'a ast::Function<'a>],
        params: &[LocalId],
        result: Ty<'a>,
    ) -> ExprId {
        let types: TyList<'a> = params.iter().map(|&param| self.body.locals[param].ty).collect();
        let span = clauses[0].name.span;
        let scrutinee = self.all_arguments(params, span);
        let agreeing: Vec<_> = clauses
            .iter()
            .filter(|clause| self.agrees(clause, clauses[0], &types, result))
            .collect();
        self.match_arms(scrutinee, agreeing.len(), Expect::Type(result), span, |this, index, _| {
            let clause = agreeing[index];
            this.env.own = Some(&clause.generics);
            let patterns: Vec<_> = clause.params.iter().map(|param| param.pattern).collect();
            let pattern = match this.patterns(&patterns, &types)[..] {
                [only] => only,
                ref all => this.pattern_node(
                    PatternKind::Variant(0, this.types.list(all)),
                    this.body.exprs[scrutinee].ty,
                    clause.name.span,
                ),
            };
            Arm {
                pattern,
                guard: clause.guard.map(|guard| this.condition(guard)),
                body: this.clause_body(clause, result),
            }
        })
    }

    /// Whether `clause` has the signature of the `first`. If not, that is reported.
    fn agrees(
        &mut self,
        clause: &'a ast::Function<'a>,
        first: &'a ast::Function<'a>,
        params: &[Ty<'a>],
        result: Ty<'a>,
    ) -> bool {
        if std::ptr::eq(clause, first) {
            return true;
        } else if let Some(default) = clause.params.iter().find_map(|param| param.default) {
            self.error(
                self.tree()[default].span,
                "only a function's first clause can give defaults",
            );
        }
        let env = Env { own: Some(&clause.generics), ..self.env.at(Position::OwnResult) };
        let agrees = clause.generics.params.len() == first.generics.params.len()
            && self.within(env, |this| {
                let own: TyList<'a> =
                    clause.params.iter().map(|param| this.lower_type(param.ty)).collect();
                let own = this.types.signature(&own, this.lower_result(clause.result));
                this.infer.unify(own, this.types.signature(params, result))
            });
        if !agrees {
            let wanted = self.show(self.types.signature(params, result));
            let error = Diagnostic::error(format!(
                "every clause of `{}` must have the signature `{wanted}`",
                first.name.text
            ));
            self.report(error.at(clause.name.span));
        }
        agrees
    }

    /// ```text
    /// if let Some(hit) = memo_get(&mut TABLE, &arguments) { return hit; }
    /// memo_put(memo_key(&arguments), 'exit: { clauses }, &mut TABLE)
    /// ```
    fn memoized(
        &mut self,
        clauses: &[&'a ast::Function<'a>],
        types: &[Ty<'a>],
        result: Ty<'a>,
    ) -> Code<'a> {
        let span = clauses[0].name.span;
        if types
            .iter()
            .any(|&ty| matches!(self.resolve(ty).as_reference(), Some((Mutability::Mutable, _))))
        {
            self.error(
                span,
                "a `#[memo]` function cannot take `&mut`: a cached call would not change it",
            );
        }
        let params: Vec<_> = types.iter().map(|&ty| self.hidden_local(ty, span)).collect();
        let table_type = self.fresh();
        let [(table, arguments), (table_again, arguments_again)] = [(); 2].map(|()| {
            let (table, arguments) = (
                self.node(ExprKind::MemoTable, table_type, span),
                self.all_arguments(&params, span),
            );
            (self.borrow(Mutability::Mutable, table), self.borrow(Mutability::Shared, arguments))
        });
        let cached = self.call_known(KnownFunction::MemoGet, &[table, arguments], span);
        let (pattern, hit) = self.payload_pattern(self.body.exprs[cached].ty, SOME, result, span);
        let condition = self.node(ExprKind::Test(pattern, cached), self.types.bool(), span);
        let hit = self.local(hit);
        let hit = self.leave(hit, span);
        let lookup = self.if_without_else(condition, hit, span);

        let exit = self.targets.push(());
        self.frame().exit = Some(exit);
        let key = self.call_known(KnownFunction::MemoKey, &[arguments_again], span);
        let computed = self.clauses(clauses, &params, result);
        let computed = self.node(ExprKind::Breakable(exit, computed), result, span);
        let stored = self.call_known(KnownFunction::MemoPut, &[key, computed, table_again], span);
        Code { params: self.types.list(&params), value: self.sequence(&[lookup], stored, span) }
    }

    /// Declares a parameter of type `*mut u8`. Returns it, and the place of type `callable` that it
    /// points to.
    fn erased_callee(&mut self, callable: Ty<'a>, span: Span) -> (LocalId, ExprId) {
        let param = self.hidden_local(self.types.raw_pointer(self.types.int(IntTy::U8)), span);
        let pointer = self.local(param);
        let pointer = self.convert(Conversion::Cast, pointer, self.types.raw_pointer(callable));
        (param, self.node(ExprKind::Deref(pointer), callable, span))
    }

    /// A plain function that calls a value of type `callable`.
    fn adapter(&mut self, adapter: Adapter, callable: Ty<'a>, span: Span) -> Code<'a> {
        let mut params = Vec::new();
        let mut callee = match adapter {
            Adapter::Pointer => self.node(ExprKind::Zeroed, callable, span),
            _ => {
                let (param, callee) = self.erased_callee(callable, span);
                params.push(param);
                callee
            }
        };
        let (types, result) = loop {
            match self.body.exprs[callee].ty.signature() {
                Some(signature) => break signature.split_signature(),
                None => callee = self.follow(callee, 1),
            }
        };
        let own: Vec<_> = types.iter().map(|&ty| self.hidden_local(ty, span)).collect();
        let args: Vec<_> = own.iter().map(|&param| self.local(param)).collect();
        params.extend(own);
        let value =
            self.node(ExprKind::Call(Callee::Value(callee), self.types.list(&args)), result, span);
        Code { params: self.types.list(&params), value }
    }
}
