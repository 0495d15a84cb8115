//! The typed tree: a small language in which every borrow, dereference and coercion is explicit.
//!
//! The checker builds one [`Body`] for each instance of an item. By the time it is done, names,
//! methods, operators on library types, macros, `for`, `while`, `?` and captures are all gone.

use cranelift_entity::{PrimaryMap, entity_impl};
use levare_ir::Span;

use super::defs::Constant;
use super::intrinsic::Intrinsic;
use super::limits::ensure_stack;
use super::syntax::ast::{BinaryOp, Comparison, FloatLiteral, LogicalOp, Mutability, UnaryOp};
use super::ty::{Interner, Ty, TyList};

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident),*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(super) struct $name(u32);
        entity_impl!($name);
    )*};
}

ids! {
    /// Code that becomes one IR function: an instance of a function, a closure or an initialiser.
    InstanceId,
    /// A loop or a block that `break` can leave.
    TargetId,
    ExprId, PatternId, LocalId
}

/// The nodes of one instance, shared by the closures and `const` blocks written inside it.
#[derive(Default)]
pub(super) struct Body<'a> {
    pub exprs: PrimaryMap<ExprId, Expr<'a>>,
    pub patterns: PrimaryMap<PatternId, Pattern<'a>>,
    pub locals: PrimaryMap<LocalId, Local<'a>>,
}

/// The parameters and the root expression of an instance, within its `Body`. A closure's first
/// parameter points to its captures.
#[derive(Clone, Copy)]
pub(super) struct Code<'a> {
    pub params: &'a [LocalId],
    pub value: ExprId,
}

#[derive(Clone, Copy)]
pub(super) struct Local<'a> {
    /// Empty for a compiler-generated variable.
    pub name: &'a str,
    pub ty: Ty<'a>,
    pub span: Span,
    pub mutability: Mutability,
    /// Whether it is declared with no value.
    pub is_deferred: bool,
    pub owner: InstanceId,
}

#[derive(Clone, Copy)]
pub(super) struct Expr<'a> {
    pub kind: ExprKind<'a>,
    pub ty: Ty<'a>,
    pub span: Span,
}

// Keep nodes small: compiling a large program is bound by memory bandwidth.
const _: () = assert!(size_of::<Expr<'_>>() <= 64);

#[derive(Clone, Copy)]
pub(super) enum ExprKind<'a> {
    /// All bytes zero: `()`, a function item, or a placeholder after an error.
    Zeroed,
    /// An integer, a `bool` or a `char`. A `u128` is held as its bits.
    Int(i128),
    Float(FloatLiteral),
    Str(&'a str),
    Bytes(&'a [u8]),
    FunctionPointer(InstanceId),

    // This variant and those up to `Subslice` are places.
    Local(LocalId),
    /// A value stored in a temporary variable, so that it can be borrowed or assigned to.
    Temporary(LocalId, ExprId),
    /// A constant or static with its `impl`'s arguments. Instance resolution makes it a `Global`.
    Constant(Constant<'a>, &'a [Ty<'a>]),
    /// The global that this initialiser computes.
    Global(InstanceId),
    /// The table of a `#[memo]` function, which starts zeroed.
    MemoTable,
    /// A field. The value is already known to have this variant.
    Field {
        base: ExprId,
        variant: u32,
        index: u32,
    },
    Deref(ExprId),
    /// The slice of a `Vec`, or the `str` of a `String`.
    Contents(ExprId),
    Index(ExprId, ExprId),
    Subslice {
        base: ExprId,
        start: Option<ExprId>,
        end: Option<ExprId>,
    },

    /// A tuple, struct, variant or closure. Fields are evaluated in the order given.
    Construct {
        variant: u32,
        fields: &'a [(u32, ExprId)],
    },
    Array(&'a [ExprId]),
    Repeat(ExprId),
    Borrow(ExprId),
    Unary(UnaryOp, ExprId),
    Binary(BinaryOp, ExprId, ExprId),
    Compare(Comparison, ExprId, ExprId),
    Logical(LogicalOp, ExprId, ExprId),
    Convert(Conversion, ExprId),
    Call(Callee<'a>, &'a [ExprId]),

    /// `place = value` or `place op= value`. The value is evaluated first.
    Assign {
        op: Option<BinaryOp>,
        place: ExprId,
        value: ExprId,
    },
    /// `let local;`
    Declare(LocalId),
    /// Matches a pattern that cannot fail.
    Bind(PatternId, ExprId),
    /// Whether a pattern matches, in a condition.
    Test(PatternId, ExprId),
    Block(&'a [ExprId], Option<ExprId>),
    If {
        condition: ExprId,
        then: ExprId,
        otherwise: ExprId,
    },
    Match(ExprId, &'a [Arm]),
    Breakable(TargetId, ExprId),
    Loop(TargetId, ExprId),
    Count(Count),
    Break(TargetId, ExprId),
    Continue(TargetId),
    Return(ExprId),
}

#[derive(Clone, Copy)]
pub(super) enum Conversion {
    /// `as`, between scalars or from an enum.
    Cast,
    /// From `!` to anything.
    Never,
    /// From a pointer to an array to a pointer to a slice.
    Unsize,
    /// From a function item or a closure without captures. Instance resolution makes it a `FunctionPointer`.
    Reify,
    /// From a pointer to a callable to a pointer to `dyn Fn`. Instance resolution fills in the
    /// adapter that calls it.
    Erase(Option<InstanceId>),
    /// From a pointer to a pointer to a `dyn Trait`. Instance resolution fills in the initialiser of
    /// the vtable.
    ToObject(Option<InstanceId>),
    /// Converts the error of a `?` to the function's error type. Instance resolution replaces it
    /// with a call, or removes it.
    Into,
}

#[derive(Clone, Copy)]
pub(super) enum Callee<'a> {
    /// Anything callable. After instance resolution, a function pointer or a pointer to `dyn Fn`.
    Value(ExprId),
    Instance(InstanceId),
    /// An intrinsic, with its generic arguments as a tuple: a list would make every node larger.
    Intrinsic(Intrinsic, Ty<'a>),
}

#[derive(Clone, Copy)]
pub(super) struct Arm {
    pub pattern: PatternId,
    pub guard: Option<ExprId>,
    pub body: ExprId,
}

/// A `for` over a range of integers.
#[derive(Clone, Copy)]
pub(super) struct Count {
    pub target: TargetId,
    pub counter: LocalId,
    pub start: ExprId,
    pub end: ExprId,
    pub is_inclusive: bool,
    pub body: ExprId,
}

#[derive(Clone, Copy)]
pub(super) struct Pattern<'a> {
    pub kind: PatternKind<'a>,
    pub ty: Ty<'a>,
    pub span: Span,
}

#[derive(Clone, Copy)]
pub(super) enum PatternKind<'a> {
    Wildcard,
    Binding {
        local: LocalId,
        by_reference: bool,
        subpattern: Option<PatternId>,
    },
    /// A literal or a constant.
    Value(ExprId),
    /// A range between literals or constants. A missing end means the type's minimum or maximum.
    Range {
        start: Option<ExprId>,
        end: Option<ExprId>,
        is_inclusive: bool,
    },
    Deref(PatternId),
    /// A tuple, a struct or a variant, with a pattern for every field.
    Variant(u32, &'a [PatternId]),
    /// An array or a slice.
    Sequence {
        prefix: &'a [PatternId],
        rest: Option<PatternId>,
        suffix: &'a [PatternId],
    },
    Or(&'a [PatternId]),
}

impl ExprKind<'_> {
    pub fn is_place(self) -> bool {
        matches!(self, Self::Local(_) | Self::Temporary(..) | Self::Deref(_) | Self::MemoTable)
            || matches!(self, Self::Constant(..) | Self::Global(_))
            || self.projected_from().is_some()
    }

    /// The base of this projection: a field, an element, a subslice, or the contents of a `Vec` or
    /// `String`.
    pub fn projected_from(self) -> Option<ExprId> {
        match self {
            Self::Field { base, .. } | Self::Subslice { base, .. } => Some(base),
            Self::Index(base, _) | Self::Contents(base) => Some(base),
            _ => None,
        }
    }

    /// Visits the operands, in the order in which they are evaluated.
    #[inline]
    pub fn for_each_child(self, mut visit: impl FnMut(ExprId)) {
        match self {
            Self::Zeroed | Self::Int(_) | Self::Float(_) | Self::Str(_) | Self::Bytes(_) => {}
            Self::FunctionPointer(_) | Self::Local(_) | Self::Constant(..) | Self::Global(_) => {}
            Self::MemoTable | Self::Declare(_) | Self::Continue(_) => {}
            Self::Temporary(_, only) | Self::Field { base: only, .. } => visit(only),
            Self::Deref(only) | Self::Contents(only) | Self::Borrow(only) => visit(only),
            Self::Repeat(only) | Self::Unary(_, only) | Self::Convert(_, only) => visit(only),
            Self::Bind(_, only) | Self::Test(_, only) | Self::Return(only) => visit(only),
            Self::Breakable(_, only) | Self::Loop(_, only) | Self::Break(_, only) => visit(only),
            Self::Index(first, second)
            | Self::Binary(_, first, second)
            | Self::Compare(_, first, second)
            | Self::Logical(_, first, second)
            | Self::Assign { value: first, place: second, .. } => {
                visit(first);
                visit(second);
            }
            Self::Subslice { base, start, end } => {
                visit(base);
                visit_all(start.as_slice(), &mut visit);
                visit_all(end.as_slice(), &mut visit);
            }
            Self::Construct { fields, .. } => {
                for &(_, field) in fields {
                    visit(field);
                }
            }
            Self::Array(elements) => visit_all(elements, &mut visit),
            Self::Call(callee, args) => {
                if let Callee::Value(callee) = callee {
                    visit(callee);
                }
                visit_all(args, &mut visit);
            }
            Self::Block(statements, tail) => {
                visit_all(statements, &mut visit);
                visit_all(tail.as_slice(), &mut visit);
            }
            Self::If { condition, then, otherwise } => {
                visit_all(&[condition, then, otherwise], &mut visit)
            }
            Self::Match(scrutinee, arms) => {
                visit(scrutinee);
                for arm in arms {
                    visit_all(arm.guard.as_slice(), &mut visit);
                    visit(arm.body);
                }
            }
            Self::Count(Count { start, end, body, .. }) => {
                visit_all(&[start, end, body], &mut visit)
            }
        }
    }
}

impl PatternKind<'_> {
    pub fn for_each_child(self, mut visit: impl FnMut(PatternId)) {
        match self {
            Self::Wildcard | Self::Value(_) | Self::Range { .. } => {}
            Self::Binding { subpattern, .. } => visit_all(subpattern.as_slice(), &mut visit),
            Self::Deref(only) => visit(only),
            Self::Variant(_, children) | Self::Or(children) => visit_all(children, &mut visit),
            Self::Sequence { prefix, rest, suffix } => {
                visit_all(prefix, &mut visit);
                visit_all(rest.as_slice(), &mut visit);
                visit_all(suffix, &mut visit);
            }
        }
    }
}

/// A plain loop, because iterator adaptors would be compiled again for every visitor.
#[inline]
fn visit_all<T: Copy>(children: &[T], visit: &mut impl FnMut(T)) {
    for &child in children {
        visit(child);
    }
}

impl<'a> Body<'a> {
    /// Visits `expr` and everything in it, parents first.
    pub fn walk(&self, expr: ExprId, mut visit: impl FnMut(ExprId, &ExprKind<'a>)) {
        let mut pending = Vec::with_capacity(32);
        pending.push(expr);
        while let Some(expr) = pending.pop() {
            let (kind, first) = (&self.exprs[expr].kind, pending.len());
            visit(expr, kind);
            kind.for_each_child(|child| pending.push(child));
            pending[first..].reverse();
        }
    }

    /// Replaces every type in the body. `replace` also gets the span of each, and sees the types of
    /// variables first.
    pub fn map_types(
        &mut self,
        types: &Interner<'a>,
        mut replace: impl FnMut(Ty<'a>, Span) -> Ty<'a>,
    ) {
        self.locals.values_mut().for_each(|local| local.ty = replace(local.ty, local.span));
        self.patterns
            .values_mut()
            .for_each(|pattern| pattern.ty = replace(pattern.ty, pattern.span));
        for Expr { kind, ty, span } in self.exprs.values_mut() {
            *ty = replace(*ty, *span);
            if let ExprKind::Constant(_, args) = kind {
                *args = types
                    .list(&args.iter().map(|&arg| replace(arg, *span)).collect::<TyList<'a>>());
            }
        }
    }

    /// The variable of `pattern`, if the pattern is a single by-value binding.
    pub fn plain_binding(&self, pattern: PatternId) -> Option<LocalId> {
        match self.patterns[pattern].kind {
            PatternKind::Binding { local, by_reference: false, subpattern: None } => Some(local),
            _ => None,
        }
    }

    /// Whether `pattern` is `_` or a plain variable, and so needs no decision tree.
    pub fn is_trivial(&self, pattern: PatternId) -> bool {
        matches!(self.patterns[pattern].kind, PatternKind::Wildcard)
            || self.plain_binding(pattern).is_some()
    }

    pub fn is_subslice(&self, expr: ExprId) -> bool {
        matches!(self.exprs[expr].kind, ExprKind::Subslice { .. })
    }

    /// Strips fields, indices and subslices from `place`, to find the place whose storage contains
    /// it.
    pub fn storage_root(&self, mut place: ExprId) -> ExprId {
        while let kind = self.exprs[place].kind
            && let Some(base) =
                kind.projected_from().filter(|_| !matches!(kind, ExprKind::Contents(_)))
        {
            place = base;
        }
        place
    }

    /// Whether `pattern` borrows from the matched place itself, not only from what that points to.
    pub fn borrows_scrutinee(&self, pattern: PatternId) -> bool {
        match self.patterns[pattern].kind {
            PatternKind::Binding { by_reference: true, .. } => true,
            PatternKind::Deref(_) => false,
            kind => {
                let mut borrows = false;
                ensure_stack(|| {
                    kind.for_each_child(|child| borrows |= self.borrows_scrutinee(child))
                });
                borrows
            }
        }
    }
}
