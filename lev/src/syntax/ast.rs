//! Syntax trees. Nodes live in arenas, so dropping a deep tree does not recurse.

use std::ops::Index;

use levare_ir::Span;

use super::arena::{Arena, Id};
use super::outline::Outline;
use crate::Edition;
use crate::crates::CrateId;
use levare_eval::Diagnostic;

pub(crate) use super::format::{Count, FormatArgs, Piece, Spec, Style};

pub(crate) type ExprId<'s> = Id<Expr<'s>>;
pub(crate) type PatternId<'s> = Id<Pattern<'s>>;
pub(crate) type TypeId<'s> = Id<Type<'s>>;

/// The nodes of one parse.
#[derive(Default)]
pub(crate) struct Tree<'s> {
    pub exprs: Arena<Expr<'s>>,
    pub patterns: Arena<Pattern<'s>>,
    pub types: Arena<Type<'s>>,
    pub provenance: Provenance,
    /// Whether the file starts with `#![macro_use]`.
    pub is_macro_use: bool,
    /// Whether `#[allow(overflowing_literals)]` is anywhere in the file, or precedes its `mod` item.
    pub allows_overflowing_literals: bool,
    /// Whether anything here may need the prelude's runtime files.
    pub needs_runtime: bool,
    pub has_capabilities: bool,
}

/// Where code is written, and so by which rules it is read. The default is the prelude's.
#[derive(Clone, Copy, Default)]
pub(crate) struct Provenance {
    pub krate: CrateId,
    pub dialect: Dialect,
    pub edition: Edition,
    /// Whether an item is checked, and its errors count, only if it is reached. That holds in a
    /// dependency, and for a crate under test.
    pub is_on_demand: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Dialect {
    #[default]
    Lev,
    /// Text that is valid Rust means what it does in Rust.
    Rust,
}

impl Provenance {
    pub fn is_dependency(self) -> bool {
        self.krate > CrateId::ROOT
    }
}

macro_rules! index_tree {
    ($($node:ident in $arena:ident),*) => {$(
        impl<'s> Index<Id<$node<'s>>> for Tree<'s> {
            type Output = $node<'s>;

            fn index(&self, id: Id<$node<'s>>) -> &$node<'s> {
                &self.$arena[id]
            }
        }
    )*};
}
index_tree!(Expr in exprs, Pattern in patterns, Type in types);

/// The result of a parse, with the arenas of its nodes.
pub(crate) struct Parsed<'s, T> {
    pub tree: Tree<'s>,
    pub root: T,
}

pub(crate) type File<'s> = Parsed<'s, Vec<Item<'s>>>;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Ident<'s> {
    pub text: &'s str,
    pub span: Span,
}

impl<'s> Ident<'s> {
    pub fn new(text: &'s str, span: Span) -> Self {
        Self { text, span }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Mutability {
    Shared,
    Mutable,
}

/// A fieldless enum whose variants are spelled by fixed words.
pub(crate) trait Spelled: Copy + 'static {
    const ALL: &[Self];

    fn name(self) -> &'static str;

    fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|candidate| candidate.name() == name)
    }
}

/// Declares a [`Spelled`] enum.
macro_rules! spelled {
    ($(#[$doc:meta])* $name:ident { $($variant:ident $text:literal),* $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum $name { $($variant),* }

        impl $crate::syntax::ast::Spelled for $name {
            const ALL: &[Self] = &[$(Self::$variant),*];

            fn name(self) -> &'static str {
                match self { $(Self::$variant => $text),* }
            }
        }
    };
}
pub(crate) use spelled;

spelled!(IntTy {
    I8 "i8", I16 "i16", I32 "i32", I64 "i64", Isize "isize",
    U8 "u8", U16 "u16", U32 "u32", U64 "u64", Usize "usize",
    I128 "i128", U128 "u128",
});
spelled!(FloatTy { F32 "f32", F64 "f64" });
spelled!(BinaryOp {
    Add "+", Sub "-", Mul "*", Div "/", Rem "%", And "&", Or "|", Xor "^", Shl "<<", Shr ">>",
});
spelled!(Comparison { Eq "==", Ne "!=", Lt "<", Le "<=", Gt ">", Ge ">=" });

impl IntTy {
    pub fn is_signed(self) -> bool {
        matches!(self, Self::I8 | Self::I16 | Self::I32 | Self::I64 | Self::Isize | Self::I128)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum UnaryOp {
    Neg,
    Not,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LogicalOp {
    And,
    Or,
}

#[derive(Clone, Debug)]
pub(crate) enum Literal {
    Bool(bool),
    Char(char),
    Int(u128, Option<IntTy>),
    Float(FloatLiteral, Option<FloatTy>),
    Str(String),
    Bytes(Vec<u8>),
    Duration {
        seconds: u64,
        nanos: u32,
    },
    /// `c".."`, with its final zero.
    CString(Vec<u8>),
}

/// A decimal literal, rounded separately to each width. Rounding to `f64` first can miss the
/// nearest `f32`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FloatLiteral {
    pub single: f32,
    pub double: f64,
}

pub(crate) struct Path<'s> {
    /// The `T` of `<T>::name`.
    pub qualifier: Option<TypeId<'s>>,
    /// The `Trait` of `<T as Trait>::name`.
    pub as_trait: Option<Box<Path<'s>>>,
    pub segments: Vec<Segment<'s>>,
    pub span: Span,
}

pub(crate) struct Segment<'s> {
    pub name: Ident<'s>,
    pub args: Vec<TypeId<'s>>,
    /// The `Item = T` of `Iterator<Item = T>`.
    pub bindings: Vec<(Ident<'s>, TypeId<'s>)>,
}

impl<'s> Path<'s> {
    /// The path's only name, if it has nothing else.
    pub fn as_ident(&self) -> Option<Ident<'s>> {
        match &self.segments[..] {
            [only] if self.qualifier.is_none() && only.args.is_empty() => Some(only.name),
            _ => None,
        }
    }

    pub fn names(&self) -> Vec<Ident<'s>> {
        self.segments.iter().map(|segment| segment.name).collect()
    }

    pub fn last(&self) -> &Segment<'s> {
        self.segments.last().expect("a path has a segment")
    }
}

impl<'s> From<Ident<'s>> for Segment<'s> {
    fn from(name: Ident<'s>) -> Self {
        Self { name, args: Vec::new(), bindings: Vec::new() }
    }
}

impl<'s> From<Ident<'s>> for Path<'s> {
    fn from(name: Ident<'s>) -> Self {
        Self { qualifier: None, as_trait: None, segments: vec![name.into()], span: name.span }
    }
}

pub(crate) struct Item<'s> {
    pub name: Ident<'s>,
    pub is_public: bool,
    pub kind: ItemKind<'s>,
    /// Who implements a function of an `extern` block.
    pub linkage: Option<Box<Linkage>>,
    /// As in [`Visibility`].
    pub restriction: Option<u32>,
}

#[derive(Clone, Copy)]
pub(crate) struct Visibility {
    pub is_public: bool,
    /// For `pub(crate)` and the like in Rust: the depth, below the crate's root, of the enclosing
    /// module that can see the item.
    pub restriction: Option<u32>,
}

impl<'s> Item<'s> {
    pub fn new(name: Ident<'s>, visibility: Visibility, kind: ItemKind<'s>) -> Self {
        let Visibility { is_public, restriction } = visibility;
        Self { name, is_public, kind, linkage: None, restriction }
    }
}

pub(crate) enum Linkage {
    Host { name: String },
    C { library: String, symbol: String },
}

pub(crate) enum ItemKind<'s> {
    Function(Box<Function<'s>>),
    /// An item with an error that counts only if it is reached. If it has no name, it is called `_`.
    Broken(Box<Diagnostic>),
    /// An item of the prelude, which has yet to be parsed.
    Outline(Outline<'s>),
    Adt(Box<Adt<'s>>),
    Constant(Constant<'s>),
    Alias(Generics<'s>, TypeId<'s>),
    Impl(Box<Impl<'s>>),
    /// Brings the end of the path into scope under the item's name.
    Use(Vec<Ident<'s>>),
    UseAll(Vec<Ident<'s>>),
    Module(Vec<Item<'s>>),
    /// `mod name;`
    ModuleFile(&'s File<'s>),
    /// A trait, written as an `impl` for its first generic parameter, which is `Self`. Its
    /// supertraits are bounds on that parameter.
    Trait(Box<Impl<'s>>),
}

pub(crate) struct Function<'s> {
    pub name: Ident<'s>,
    pub generics: Generics<'s>,
    /// Whether the first of `params` is `self`.
    pub has_self: bool,
    pub params: Vec<Param<'s>>,
    pub result: Option<TypeId<'s>>,
    pub guard: Option<ExprId<'s>>,
    /// Absent in an `extern` block, for a required method, and for an intrinsic of the prelude.
    pub body: Option<ExprId<'s>>,
    pub is_memoized: bool,
    /// Whether the parameters end with `...`.
    pub is_variadic: bool,
    pub is_unsafe: bool,
    /// Its name for the linker, if an attribute gives one.
    pub symbol: Option<String>,
}

pub(crate) struct Param<'s> {
    pub pattern: PatternId<'s>,
    pub ty: TypeId<'s>,
    pub default: Option<ExprId<'s>>,
}

#[derive(Default)]
pub(crate) struct Generics<'s> {
    /// The declared parameters, then one for each `impl Trait` among a function's parameters.
    pub params: Vec<GenericParam<'s>>,
    pub predicates: Vec<Predicate<'s>>,
}

impl<'s> Generics<'s> {
    /// The bounds that are written for the parameter `name`. `tree` holds these generics.
    pub fn bounds_of(
        &'s self,
        tree: &'s Tree<'s>,
        name: &'s str,
    ) -> impl Iterator<Item = &'s Bound<'s>> + use<'s> {
        let is_subject =
            move |ty: TypeId<'s>| tree[ty].kind.as_ident().is_some_and(|it| it.text == name);
        self.predicates.iter().filter(move |it| is_subject(it.subject)).flat_map(|it| &it.bounds)
    }

    pub fn declares(&self, name: &str) -> bool {
        self.position(name).is_some()
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.params.iter().position(|param| param.name.is_some_and(|own| own.text == name))
    }
}

#[derive(Default)]
pub(crate) struct GenericParam<'s> {
    /// Absent for `impl Trait`.
    pub name: Option<Ident<'s>>,
    /// The type of a const parameter.
    pub value_type: Option<TypeId<'s>>,
    pub default: Option<TypeId<'s>>,
    /// Whether it has the bound `?Sized`.
    pub may_be_unsized: bool,
}

pub(crate) struct Predicate<'s> {
    pub subject: TypeId<'s>,
    pub bounds: Vec<Bound<'s>>,
}

pub(crate) enum Bound<'s> {
    /// `Fn`, `FnMut` or `FnOnce`, with the signature as a function pointer type.
    Callable(TypeId<'s>),
    Named(Path<'s>),
}

/// An enum, or a struct or a union, which have one variant.
#[derive(Default)]
pub(crate) struct Adt<'s> {
    pub is_enum: bool,
    pub is_union: bool,
    /// The last name of each path in `#[derive]`.
    pub derives: Vec<Ident<'s>>,
    pub generics: Generics<'s>,
    pub repr: Repr,
    pub variants: Vec<Variant<'s>>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Repr {
    pub tag: Option<IntTy>,
    pub pack: Option<u64>,
    pub align: Option<u64>,
}

pub(crate) struct Variant<'s> {
    pub name: Ident<'s>,
    pub shape: Shape,
    pub fields: Vec<Field<'s>>,
    pub discriminant: Option<ExprId<'s>>,
    pub is_default: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    Unit,
    Tuple,
    Record,
}

pub(crate) struct Field<'s> {
    /// Absent in a tuple struct or variant.
    pub name: Option<Ident<'s>>,
    pub ty: TypeId<'s>,
    pub is_public: bool,
}

pub(crate) struct Constant<'s> {
    pub kind: ConstantKind,
    /// Whether this is a `capability`: `with` can override it, and `value` is only the default.
    pub is_capability: bool,
    pub ty: TypeId<'s>,
    /// Absent for a `static` in an `extern` block, and for a constant that a trait requires.
    pub value: Option<ExprId<'s>>,
    pub placement: Placement,
}

/// What attributes tell the linker about a constant or a static.
#[derive(Default)]
pub(crate) struct Placement {
    pub section: Option<String>,
    pub symbol: Option<String>,
    pub align: Option<u64>,
    pub is_used: bool,
}

impl Placement {
    /// Whether it is a result, even if it is not `pub` or is inside a function.
    pub fn is_exported(&self) -> bool {
        self.is_used || self.symbol.is_some()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ConstantKind {
    Const,
    Static(Mutability),
}

pub(crate) struct Impl<'s> {
    pub generics: Generics<'s>,
    /// The `Trait` of `impl Trait for Type`.
    pub of_trait: Option<Path<'s>>,
    pub self_type: TypeId<'s>,
    pub items: Vec<Item<'s>>,
}

pub(crate) struct Type<'s> {
    pub kind: TypeKind<'s>,
    pub span: Span,
}

pub(crate) enum TypeKind<'s> {
    Infer,
    Never,
    Path(Path<'s>),
    Tuple(Vec<TypeId<'s>>),
    Array(TypeId<'s>, ExprId<'s>),
    Slice(TypeId<'s>),
    Reference(Mutability, TypeId<'s>),
    RawPointer(TypeId<'s>),
    /// `const { .. }`, which gives a `Type`.
    Computed(ExprId<'s>),
    Function(Vec<TypeId<'s>>, Option<TypeId<'s>>),
    Dyn(Vec<Bound<'s>>),
    /// `impl Trait` as a result, or the type that a trait requires with `type Name: Bounds;`.
    Opaque(Vec<Bound<'s>>),
    /// `impl Trait` as a parameter: the function's generic parameter of this index.
    Anonymous(usize),
    /// In a member that has an error, which counts only if the member is reached.
    Broken(Box<Diagnostic>),
    /// The argument for a const parameter.
    Value(ExprId<'s>),
}

impl<'s> TypeKind<'s> {
    /// The name that this type is, if it is nothing more.
    pub fn as_ident(&self) -> Option<Ident<'s>> {
        if let Self::Path(path) = self { path.as_ident() } else { None }
    }
}

pub(crate) struct Pattern<'s> {
    pub kind: PatternKind<'s>,
    pub span: Span,
}

pub(crate) enum PatternKind<'s> {
    Wildcard,
    /// `..`
    Rest,
    /// A new variable, unless the name is a constant's or a unit variant's.
    Binding(Binding<'s>),
    /// A literal or a path.
    Value(ExprId<'s>),
    Range(Range<'s>),
    Reference(Mutability, PatternId<'s>),
    Tuple(Vec<PatternId<'s>>),
    Slice(Vec<PatternId<'s>>),
    TupleStruct(Box<Path<'s>>, Vec<PatternId<'s>>),
    Struct {
        path: Box<Path<'s>>,
        fields: Vec<(Ident<'s>, PatternId<'s>)>,
        has_rest: bool,
    },
    Or(Vec<PatternId<'s>>),
}

pub(crate) struct Binding<'s> {
    pub name: Ident<'s>,
    pub mutability: Mutability,
    /// `ref` or `ref mut`.
    pub by_reference: Option<Mutability>,
    /// The pattern after `@`.
    pub subpattern: Option<PatternId<'s>>,
}

#[derive(Clone, Copy)]
pub(crate) struct Range<'s> {
    pub start: Option<ExprId<'s>>,
    pub end: Option<ExprId<'s>>,
    pub is_inclusive: bool,
}

pub(crate) struct Expr<'s> {
    pub kind: ExprKind<'s>,
    pub span: Span,
}

/// Boxed, since it is rare and every expression would pay for its size.
pub(crate) type Label<'s> = Option<Box<Ident<'s>>>;

pub(crate) enum ExprKind<'s> {
    Literal(Literal),
    /// A path of one name, which is most of them.
    Name(&'s str),
    Path(Box<Path<'s>>),
    /// `_`, on the left of an assignment.
    Underscore,
    Tuple(Vec<ExprId<'s>>),
    Array(Vec<ExprId<'s>>),
    Repeat {
        value: ExprId<'s>,
        count: ExprId<'s>,
    },
    Struct(Box<StructLiteral<'s>>),
    Range(Range<'s>),

    Unary(UnaryOp, ExprId<'s>),
    Binary(BinaryOp, ExprId<'s>, ExprId<'s>),
    Compare(Comparison, ExprId<'s>, ExprId<'s>),
    Logical(LogicalOp, ExprId<'s>, ExprId<'s>),
    Cast(ExprId<'s>, TypeId<'s>),
    Assign(ExprId<'s>, ExprId<'s>),
    CompoundAssign(BinaryOp, ExprId<'s>, ExprId<'s>),

    Deref(ExprId<'s>),
    Borrow(Mutability, ExprId<'s>),
    Index(ExprId<'s>, ExprId<'s>),
    Member(ExprId<'s>, Box<Member<'s>>),
    Call(ExprId<'s>, Vec<ExprId<'s>>),
    Closure(Box<Closure<'s>>),

    /// `value?`
    Try(ExprId<'s>),
    /// `value.?member`
    OptionalMember(ExprId<'s>, Box<Member<'s>>),
    /// `value ?? fallback`
    Coalesce(ExprId<'s>, ExprId<'s>),

    Block(Box<Block<'s>>),
    /// `const { .. }`
    Const(ExprId<'s>),
    If {
        condition: ExprId<'s>,
        then: ExprId<'s>,
        otherwise: Option<ExprId<'s>>,
    },
    /// `let pattern = value`, as a condition.
    Let(PatternId<'s>, ExprId<'s>),
    Match(ExprId<'s>, Vec<Arm<'s>>),
    Loop(Label<'s>, ExprId<'s>),
    While(Label<'s>, ExprId<'s>, ExprId<'s>),
    For(Label<'s>, Box<Generator<'s>>, ExprId<'s>),
    /// `for .. in .. if .. yield value`
    Comprehension(Vec<Generator<'s>>, ExprId<'s>),
    Break(Label<'s>, Option<ExprId<'s>>),
    Continue(Label<'s>),
    Return(Option<ExprId<'s>>),

    Macro(Box<Macro<'s>>),
    /// `&raw const place` or `&raw mut place`
    RawBorrow(Mutability, ExprId<'s>),
    Runtime(Box<Runtime<'s>>),
}

/// The expressions that desugar to calls into the prelude's runtime files.
pub(crate) enum Runtime<'s> {
    Throw(ExprId<'s>),
    Try {
        body: ExprId<'s>,
        catch: Option<(PatternId<'s>, ExprId<'s>)>,
        finally: Option<ExprId<'s>>,
    },
    With(Vec<(Path<'s>, ExprId<'s>)>, ExprId<'s>),
    /// `#{ name: value }`
    Object(Vec<(String, ExprId<'s>)>),
    Is(ExprId<'s>, TypeId<'s>),
    /// `value as? Type`
    TryCast(ExprId<'s>, TypeId<'s>),
    Spawn {
        work: ExprId<'s>,
        is_thread: bool,
    },
    Await(ExprId<'s>),
    Transpose(ExprId<'s>, ExprId<'s>),
    Stack(ExprId<'s>),
    Branch(ExprId<'s>),
}

pub(crate) struct StructLiteral<'s> {
    pub path: Path<'s>,
    pub fields: Vec<(Ident<'s>, ExprId<'s>)>,
    pub base: Option<ExprId<'s>>,
}

/// What follows a dot.
pub(crate) enum Member<'s> {
    Field(Ident<'s>),
    Method(Segment<'s>, Vec<ExprId<'s>>),
}

pub(crate) struct Closure<'s> {
    pub is_move: bool,
    pub params: Vec<(PatternId<'s>, Option<TypeId<'s>>)>,
    pub result: Option<TypeId<'s>>,
    pub body: ExprId<'s>,
}

pub(crate) struct Block<'s> {
    pub label: Label<'s>,
    pub is_unsafe: bool,
    pub items: Vec<Item<'s>>,
    pub statements: Vec<Statement<'s>>,
    pub tail: Option<ExprId<'s>>,
}

pub(crate) enum Statement<'s> {
    Let(Let<'s>),
    /// An expression and a semicolon.
    Discard(ExprId<'s>),
    /// A block-like expression with no semicolon, which must have no value.
    Unit(ExprId<'s>),
    Defer(ExprId<'s>),
}

pub(crate) struct Let<'s> {
    pub pattern: PatternId<'s>,
    pub ty: Option<TypeId<'s>>,
    pub value: Option<ExprId<'s>>,
    pub otherwise: Option<ExprId<'s>>,
}

pub(crate) struct Arm<'s> {
    pub pattern: PatternId<'s>,
    pub guard: Option<ExprId<'s>>,
    pub body: ExprId<'s>,
}

/// `pattern in source`, and in a comprehension `if filter`.
pub(crate) struct Generator<'s> {
    pub pattern: PatternId<'s>,
    pub source: ExprId<'s>,
    pub filter: Option<ExprId<'s>>,
}

/// The built-in macros that the parser cannot expand to plain expressions.
pub(crate) enum Macro<'s> {
    Format(Destination<'s>, FormatArgs<'s>),
    AssertCompare(Comparison, ExprId<'s>, ExprId<'s>, Option<FormatArgs<'s>>),
    /// `vec!`, around an array or a repetition.
    Vec(ExprId<'s>),
    /// `dbg!`, with each value's text.
    Debug(Vec<(ExprId<'s>, &'s str)>),
    /// A body with an error that counts only if it is reached.
    Broken(Diagnostic),
    /// These two hold the path as the loader takes it.
    IncludeBytes(String),
    IncludeStr(String),
    OffsetOf(TypeId<'s>, Vec<Ident<'s>>),
    /// `compile_error!`. In the prelude, `{T}` in the message stands for a generic argument.
    CompileError(String),
    /// `fields!(a, b)`, with which the prelude iterates over the fields of any type.
    Fields(Vec<ExprId<'s>>),
}

/// Where formatted text goes.
#[derive(Clone, Copy)]
pub(crate) enum Destination<'s> {
    Stdout,
    Stderr,
    String,
    Panic,
    /// `format_args!`
    Arguments,
    Writer(ExprId<'s>),
}
