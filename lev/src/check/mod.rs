//! Infers the types of one instance of an item, and builds its typed tree.
//!
//! Inference works as in rustc. Expected types flow down into expressions, inference variables
//! stand for unknown types, and a constraint that cannot be solved yet waits as an [obligation].
//! Generic items are checked after monomorphisation, so there are no type parameters here;
//! [`traits`] says what becomes of their bounds.

mod build;
mod call;
mod cast;
mod closure;
mod coerce;
mod comparison;
mod control;
mod dynamic;
mod env;
mod expr;
mod finish;
mod hygiene;
mod infer;
mod initialization;
mod item;
mod loops;
mod macros;
mod member;
mod method;
mod mutability;
mod obligation;
mod operator;
mod optional;
mod overload;
mod path;
mod pattern;
mod place;
mod reflection;
mod runtime;
mod shape;
mod traits;
mod types;
mod unwind;

use std::collections::VecDeque;

use cranelift_entity::PrimaryMap;
use indexmap::IndexSet;
use levare_ir::{FileId, Span};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use self::closure::Nested;
use self::infer::Inference;
use self::obligation::{Obligation, ObligationId};
use self::pattern::Bindings;
use self::traits::{Assumptions, TraitRef};
use self::unwind::Region;
use super::Reported;
use super::compiler::Compiler;
use super::defs::Alias;
use super::hir::{Body, ExprId, InstanceId, LocalId, TargetId};
use super::limits::{MAX_CHAIN, ensure_stack};
use super::prelude::{KnownType, UNWRAP_ONLY};
use super::syntax::Origin;
use super::syntax::ast::{self, Tree};
use super::ty::{Interner, Ty, VarKind};
use levare_eval::Diagnostic;

pub(super) use self::dynamic::ObjectNumbering;
pub(super) use self::env::Env;
pub(super) use self::finish::Typed;
pub(super) use self::item::{check_instance, check_type_definition, field_types, function_item};
pub(super) use self::reflection::{POINTER_STYLES, adopt_computed_impls};

pub(super) use self::traits::{
    Implementation, TraitCache, check_impls, known_method, normalize, overriding_type,
    own_impl_applies, resolve_member, upcast_slot,
};

type Checked<T> = Result<T, Reported>;
type Label<'a> = Option<&'a ast::Ident<'a>>;

struct Checker<'c, 'a> {
    compiler: &'c mut Compiler<'a>,
    types: &'a Interner<'a>,
    /// The instance being checked, or `None` when only resolving a type.
    instance: Option<InstanceId>,
    env: Env<'a>,
    has_errors: bool,

    infer: Inference<'a>,
    obligations: Vec<Option<Obligation<'a>>>,
    ready: VecDeque<ObligationId>,
    is_solving: bool,
    /// How many obligations led to the one that is being solved.
    proof_depth: u16,
    /// Whether a probe is open. Errors then only make it fail.
    is_probing: bool,
    /// Whether the open probe has used an implicit `impl`.
    is_implicit: bool,
    /// The goals whose `impl`s are being tried, without their inference variables.
    open_goals: Vec<TraitRef<'a>>,
    assumptions: Assumptions<'a>,
    negative_literals: Vec<ExprId>,
    /// The places that call `Deref::deref` or `Index::index`.
    overloaded: FxHashSet<ExprId>,
    /// The variable that stands for each `Type::Name` met so far.
    projections: FxHashMap<(Ty<'a>, &'a str), Ty<'a>>,
    expanding: FxHashSet<Alias<'a>>,
    /// The default arguments being checked, to detect cycles.
    open_defaults: FxHashSet<ast::ExprId<'a>>,
    /// The defaults and types of generic parameters being resolved, to detect cycles.
    open_generics: FxHashSet<ast::TypeId<'a>>,
    /// What each `impl Trait` in the instance's own result stands for.
    hidden_types: Vec<(ast::TypeId<'a>, Ty<'a>)>,

    body: Body<'a>,
    variables: Variables<'a>,
    /// An empty table whose allocation is reused for each pattern.
    spare_bindings: Bindings<'a>,
    /// The instances that enclose the expression being checked, innermost last.
    frames: Vec<Frame<'a>>,
    nested: Vec<Nested<'a>>,
    targets: PrimaryMap<TargetId, ()>,
    /// Whether control cannot reach the expression being checked.
    diverges: bool,
    is_unsafe: bool,
}

/// A function, closure or initialiser that is being checked.
struct Frame<'a> {
    instance: InstanceId,
    /// The return type, or `None` in an initialiser, where `return` is not allowed.
    result: Option<Ty<'a>>,
    /// If set, `return` becomes a `break` from this block, so that an epilogue runs. `#[memo]` uses
    /// this to store the result.
    exit: Option<TargetId>,
    targets: Vec<Target<'a>>,
    captures: IndexSet<LocalId, FxBuildHasher>,
    /// The expressions that name a captured variable.
    captured_uses: Vec<ExprId>,
    /// Present if this frame is protected code of the enclosing frame (see `unwind`), not a closure
    /// that the user wrote.
    region: Option<Region>,
}

/// A loop or a labelled block.
struct Target<'a> {
    id: TargetId,
    label: Label<'a>,
    is_loop: bool,
    /// The type of the value that `break` carries, if it may carry one.
    value: Option<Ty<'a>>,
    is_broken_from: bool,
}

/// The expected type of an expression.
#[derive(Clone, Copy)]
enum Expect<'a> {
    Anything,
    /// This type would suit, but another may do.
    Hint(Ty<'a>),
    /// The expression will be coerced to this type.
    Type(Ty<'a>),
}

/// The variables in scope.
#[derive(Default)]
struct Variables<'a> {
    /// Each variable, by its name and its syntax context.
    visible: FxHashMap<(&'a str, FileId), LocalId>,
    /// Each declaration in scope, with the variable that it shadows.
    declarations: Vec<((&'a str, FileId), Option<LocalId>)>,
}

impl<'a> Frame<'a> {
    fn new(instance: InstanceId, result: Option<Ty<'a>>) -> Self {
        let (targets, captures, captured_uses) = Default::default();
        Self { instance, result, exit: None, targets, captures, captured_uses, region: None }
    }
}

impl<'c, 'a> Checker<'c, 'a> {
    fn new(compiler: &'c mut Compiler<'a>, instance: Option<InstanceId>, env: Env<'a>) -> Self {
        let types = compiler.types;
        Self {
            compiler,
            types,
            instance,
            env,
            has_errors: false,
            infer: Inference::new(types),
            obligations: Vec::new(),
            ready: VecDeque::new(),
            is_solving: false,
            proof_depth: 0,
            is_probing: false,
            is_implicit: false,
            open_goals: Vec::new(),
            assumptions: Assumptions::default(),
            negative_literals: Vec::new(),
            overloaded: FxHashSet::default(),
            projections: FxHashMap::default(),
            expanding: FxHashSet::default(),
            open_defaults: FxHashSet::default(),
            open_generics: FxHashSet::default(),
            hidden_types: Vec::new(),
            body: Body::default(),
            variables: Variables::default(),
            spare_bindings: Bindings::default(),
            frames: Vec::new(),
            nested: Vec::new(),
            targets: PrimaryMap::new(),
            diverges: false,
            is_unsafe: false,
        }
    }

    fn tree(&self) -> &'a Tree<'a> {
        self.env.home.tree
    }

    fn in_prelude(&self) -> bool {
        self.env.home.origin == Origin::Prelude
    }

    fn frame(&mut self) -> &mut Frame<'a> {
        self.frames.last_mut().expect("expressions are checked inside an instance")
    }

    /// Fails if a limit has been reached. `span` is where that is reported.
    fn proceed(&mut self, span: Span) -> Checked<()> {
        self.compiler.proceed(self.instance, span).map_err(|_| self.already_reported())
    }

    /// Checks a subexpression or a nested type, with a depth limit and a stack check. All unbounded
    /// recursion in the checker goes through here.
    #[inline]
    fn descend<T>(&mut self, span: Span, work: impl FnOnce(&mut Self) -> Checked<T>) -> Checked<T> {
        if self.compiler.chain >= MAX_CHAIN {
            self.refuse_chain(span);
        }
        self.proceed(span)?;
        self.compiler.chain += 1;
        let result = ensure_stack(|| work(self));
        self.compiler.chain -= 1;
        result
    }

    #[cold]
    fn refuse_chain(&mut self, span: Span) {
        let message = format!("this chain is too long: the limit is {MAX_CHAIN} links");
        self.compiler.give_up(self.instance, Diagnostic::error(message).at(span));
    }

    /// Runs `work` in the environment `env`, to check syntax from another item.
    fn within<T>(&mut self, env: Env<'a>, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.env, env);
        let result = work(self);
        self.env = outer;
        result
    }

    /// Runs `work` in a new variable scope.
    fn scoped<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.variables.declarations.len();
        let result = work(self);
        self.leave_scope(outer);
        result
    }

    /// Undoes every declaration after the first `outer`.
    fn leave_scope(&mut self, outer: usize) {
        for (name, hidden) in self.variables.declarations.drain(outer..).rev() {
            match hidden {
                Some(local) => self.variables.visible.insert(name, local),
                None => self.variables.visible.remove(&name),
            };
        }
    }

    fn declare(&mut self, local: LocalId) {
        let name = (self.body.locals[local].name, self.body.locals[local].span.file);
        let hidden = self.variables.visible.insert(name, local);
        self.variables.declarations.push((name, hidden));
    }

    /// Checks code that runs conditionally. Also returns whether it diverges, which does not affect
    /// the enclosing code.
    fn branch<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> (T, bool) {
        let outer = std::mem::take(&mut self.diverges);
        let result = work(self);
        (result, std::mem::replace(&mut self.diverges, outer))
    }

    fn fresh(&mut self) -> Ty<'a> {
        self.infer.fresh(VarKind::Any)
    }

    /// Solves the pending obligations, then follows bound variables at the top level of `ty`.
    fn resolve(&mut self, ty: Ty<'a>) -> Ty<'a> {
        self.solve();
        self.infer.shallow(ty)
    }

    /// The type of `expr`, resolved.
    fn type_of(&mut self, expr: ExprId) -> Ty<'a> {
        self.resolve(self.body.exprs[expr].ty)
    }

    fn span_of(&self, expr: ExprId) -> Span {
        self.body.exprs[expr].span
    }

    /// Resolves `ty` where checking needs its top-level constructor. Reports an error if that is
    /// still unknown.
    fn require_known(&mut self, ty: Ty<'a>, span: Span) -> Checked<Ty<'a>> {
        if let Some(var) = self.resolve(ty).as_unknown() {
            self.apply_fallbacks_of(var);
        }
        match self.resolve(ty) {
            ty if ty == self.types.error() => Err(self.already_reported()),
            ty if ty.as_unknown().is_none() => Ok(ty),
            _ if self.has_errors => Err(Reported),
            _ => {
                Err(self
                    .error(span, "type annotations needed: the type of this must be known here"))
            }
        }
    }

    /// The type that the context expects, if anything is known of it.
    fn expected(&mut self, expect: Expect<'a>) -> Option<Ty<'a>> {
        match expect {
            Expect::Anything => None,
            Expect::Hint(ty) | Expect::Type(ty) => {
                Some(self.resolve(ty)).filter(|ty| ty.as_unknown().is_none())
            }
        }
    }

    /// As [`Self::expected`], but a generic parameter keeps its rigid variable.
    fn expected_as_written(&mut self, expect: Expect<'a>) -> Option<Ty<'a>> {
        let (Expect::Hint(ty) | Expect::Type(ty)) = expect else { return None };
        self.expected(expect).map(|_| ty)
    }

    /// Unifies `found` with `expected`, or reports a mismatch.
    fn demand(&mut self, expected: Ty<'a>, found: Ty<'a>, span: Span) -> bool {
        let agrees = self.infer.unify(expected, found);
        if !agrees {
            let error = self.mismatch(expected, found, span);
            self.report(error);
        }
        agrees
    }

    fn mismatch(&self, expected: Ty<'a>, found: Ty<'a>, span: Span) -> Diagnostic {
        let (expected, found) = (self.show(expected), self.show(found));
        let message = format!("mismatched types: expected `{expected}`, found `{found}`");
        let error = Diagnostic::error(message).at(span);
        let is_asked = [expected, found].iter().any(|ty| ty.is(KnownType::UnwrapOnly));
        if is_asked { error.with_note(UNWRAP_ONLY) } else { error }
    }

    /// `ty` as a message should display it.
    fn show(&self, ty: Ty<'a>) -> Ty<'a> {
        self.infer.deep(ty)
    }

    fn error(&mut self, span: Span, message: impl Into<String>) -> Reported {
        self.report(Diagnostic::error(message).at(span))
    }

    fn report(&mut self, diagnostic: Diagnostic) -> Reported {
        self.has_errors = true;
        if self.is_probing { Reported } else { self.compiler.report(self.instance, diagnostic) }
    }

    /// Gives up because of an error that was reported elsewhere.
    fn already_reported(&mut self) -> Reported {
        self.has_errors = true;
        Reported
    }
}

impl<'a> From<Option<Ty<'a>>> for Expect<'a> {
    fn from(hint: Option<Ty<'a>>) -> Self {
        hint.map_or(Self::Anything, Self::Hint)
    }
}

/// "1 argument", "2 arguments".
fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
