//! Lev's types. Each is a type constructor, its `Head`, applied to arguments. Types are interned,
//! so equality is pointer equality.
//!
//! There are no type parameters: a generic item is checked separately for each list of arguments.

use std::cell::{Cell, OnceCell, RefCell};
use std::fmt::{self, Write};

use bumpalo::Bump;
use cranelift_entity::entity_impl;
use indexmap::{Equivalent, IndexMap};
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

use super::defs::{Adt, Alias, Function, Tail, Trait};
use super::hir::InstanceId;
use super::limits::{Budget, Work, ensure_stack};
use super::prelude::KnownType;
use super::syntax::Origin;
use super::syntax::ast::{self, FloatTy, IntTy, Mutability, Spelled};
use super::unique::Unique;

pub(super) type Ty<'a> = Unique<'a, TyData<'a>>;
pub(super) type TyList<'a> = SmallVec<[Ty<'a>; 4]>;

pub(super) struct TyData<'a> {
    pub head: Head<'a>,
    pub args: &'a [Ty<'a>],
    pub has_var: bool,
    pub has_opaque: bool,
    pub has_error: bool,
    /// The size of the type as a tree: the number of heads when it is written out in full.
    pub weight: u32,
    /// Its IR type, once that is known to have a layout.
    pub laid_out: Cell<Option<levare_ir::Type>>,
}

/// A type constructor. The comment on each variant lists its arguments in brackets.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Head<'a> {
    Bool,
    Char,
    Int(IntTy),
    Float(FloatTy),
    Str,
    Never,
    /// `[fields..]`
    Tuple,
    /// `[element, length]`
    Array,
    /// `[element]`
    Slice,
    /// `[pointee]`
    Pointer(PointerKind),
    /// `[generic arguments..]`
    Adt(Adt<'a>),
    /// `[parameters.., result]`: a function pointer, and the signature of everything callable.
    Signature,
    /// `[signature, generic arguments..]`: a function item, which is zero-sized.
    Function(Function<'a>),
    /// `[signature]`: a tuple struct or tuple variant, as a function.
    Constructor(Adt<'a>, u32),
    /// `[signature]`: a record of the closure's captures.
    Closure(InstanceId),
    /// `[signature]`: `dyn Fn`.
    Dyn,
    /// `[the trait's arguments after Self.., bindings..]`: `dyn Trait`.
    Object(Trait<'a>),
    /// `[type]`: the `Name = type` of a `dyn Trait`.
    Binding(Alias<'a>),
    /// `[the trait's arguments.., its own..]`: an associated type of an `impl Trait`, which is not
    /// known until that is revealed.
    Projection(Alias<'a>),
    /// `[interface, generic arguments..]`: an `impl Trait` in a function's result. The interface
    /// is a signature for `Fn`, `(Item,)` for `Iterator`, and otherwise `()`.
    Opaque(Function<'a>, ast::TypeId<'a>),
    /// The argument of a const parameter, or the length of an array.
    Value(i128),
    /// A type that inference has yet to find.
    Var(VarId, VarKind),
    /// The type of something whose error has been reported. It unifies with every type.
    Error,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum PointerKind {
    Reference(Mutability),
    Box,
    Rc,
    /// `*mut T`, which `*const T` is another spelling of.
    Raw,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct VarId(u32);
entity_impl!(VarId);

/// What a variable may become.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum VarKind {
    Any,
    Integer,
    Float,
}

impl<'a> TyData<'a> {
    pub fn is_integer(&self) -> bool {
        matches!(self.head, Head::Int(_) | Head::Var(_, VarKind::Integer))
    }

    pub fn is_float(&self) -> bool {
        matches!(self.head, Head::Float(_) | Head::Var(_, VarKind::Float))
    }

    pub fn is_number(&self) -> bool {
        self.is_integer() || self.is_float()
    }

    pub fn is_scalar(&self) -> bool {
        self.is_number() || matches!(self.head, Head::Bool | Head::Char)
    }

    pub fn is_unit(&self) -> bool {
        self.head == Head::Tuple && self.args.is_empty()
    }

    pub fn is_never(&self) -> bool {
        self.head == Head::Never
    }

    /// Whether a value can only stand behind a pointer.
    pub fn is_unsized(&self) -> bool {
        match self.head {
            Head::Adt(adt) => match adt.tail {
                Tail::Sized => false,
                Tail::Unsized => true,
                Tail::Parameter(index) => self.args[index].is_unsized(),
            },
            head => matches!(head, Head::Str | Head::Slice | Head::Dyn | Head::Object(_)),
        }
    }

    pub fn is_raw_pointer(&self) -> bool {
        self.head == Head::Pointer(PointerKind::Raw)
    }

    /// Whether this is a reference, a `Box` or an `Rc`.
    pub fn is_safe_pointer(&self) -> bool {
        matches!(self.head, Head::Pointer(kind) if kind != PointerKind::Raw)
    }

    /// Whether this is a raw pointer that is only an address.
    pub fn is_thin_raw_pointer(&self) -> bool {
        self.is_raw_pointer() && !self.args[0].is_unsized()
    }

    /// The inference variable that this type is, unless it is an integer or float variable.
    pub fn as_unknown(&self) -> Option<VarId> {
        match self.head {
            Head::Var(var, VarKind::Any) => Some(var),
            _ => None,
        }
    }

    pub fn as_reference(&self) -> Option<(Mutability, Ty<'a>)> {
        match self.head {
            Head::Pointer(PointerKind::Reference(mutability)) => Some((mutability, self.args[0])),
            _ => None,
        }
    }

    pub fn as_adt(&self) -> Option<Adt<'a>> {
        match self.head {
            Head::Adt(adt) => Some(adt),
            _ => None,
        }
    }

    pub fn is_enum(&self) -> bool {
        self.as_adt().is_some_and(|adt| adt.syntax.is_enum)
    }

    pub fn is_union(&self) -> bool {
        self.as_adt().is_some_and(|adt| adt.syntax.is_union)
    }

    pub fn is(&self, known: KnownType) -> bool {
        self.as_adt().is_some_and(|adt| adt.known == Some(known))
    }

    /// The length of an array, once it is known.
    pub fn array_length(&self) -> Option<u64> {
        match (self.head, self.args.last()?.head) {
            (Head::Array, Head::Value(length)) => Some(length as u64),
            _ => None,
        }
    }

    /// The parameters and the result of a signature.
    pub fn split_signature(&self) -> (&'a [Ty<'a>], Ty<'a>) {
        let (&result, params) = self.args.split_last().expect("a signature has a result");
        (params, result)
    }
}

impl<'a> Ty<'a> {
    /// The signature of this type, if it is callable without a dereference.
    pub fn signature(self) -> Option<Self> {
        match self.head {
            Head::Signature => Some(self),
            Head::Function(_) | Head::Constructor(..) | Head::Closure(_) | Head::Dyn => {
                Some(self.args[0])
            }
            Head::Opaque(..) => Some(self.args[0]).filter(|it| it.head == Head::Signature),
            _ => None,
        }
    }

    /// What an `impl Iterator` yields.
    fn opaque_item(self) -> Option<Self> {
        let is_iterator = matches!(self.head, Head::Opaque(..)) && self.args[0].head == Head::Tuple;
        is_iterator.then(|| self.args[0].args.first().copied()).flatten()
    }
}

/// Interns types, and holds the arena and the budget of one compilation.
pub(super) struct Interner<'a> {
    pub arena: &'a Bump,
    pub budget: Budget,
    types: RefCell<IndexMap<Key<'a>, Ty<'a>, FxBuildHasher>>,
    /// The commonest types, which are found without hashing: `()`, `bool`, `!` and the integers.
    common: [OnceCell<Ty<'a>>; 3 + IntTy::ALL.len()],
    /// The type of each inference variable, for each `VarKind`. Instances share these, since each
    /// numbers its variables from 0.
    vars: RefCell<Vec<[Option<Ty<'a>>; 3]>>,
}

type Key<'a> = (Head<'a>, &'a [Ty<'a>]);

/// Looks a type up before its arguments have been copied to the arena.
#[derive(Hash)]
struct Probe<'p, 'a>(Head<'a>, &'p [Ty<'a>]);

impl<'a> Equivalent<Key<'a>> for Probe<'_, 'a> {
    fn equivalent(&self, &(head, args): &Key<'a>) -> bool {
        self.0 == head && self.1 == args
    }
}

impl<'a> Interner<'a> {
    pub fn new(arena: &'a Bump, budget: Budget) -> Self {
        let (types, common, vars) = Default::default();
        Self { arena, budget, types, common, vars }
    }

    pub fn apply(&self, head: Head<'a>, args: &[Ty<'a>]) -> Ty<'a> {
        if let Some(&ty) = self.types.borrow().get(&Probe(head, args)) {
            return ty;
        }
        let ty = self.make(head, args);
        self.types.borrow_mut().insert((head, ty.args), ty);
        ty
    }

    /// The type of an inference variable. Always use this: variables are not interned by `apply`.
    pub fn var(&self, var: VarId, kind: VarKind) -> Ty<'a> {
        let (mut vars, index) = (self.vars.borrow_mut(), var.as_u32() as usize);
        if vars.len() <= index {
            vars.resize(index + 1, [None; 3]);
        }
        *vars[index][kind as usize].get_or_insert_with(|| self.make(Head::Var(var, kind), &[]))
    }

    fn common(&self, index: usize, head: Head<'a>) -> Ty<'a> {
        *self.common[index].get_or_init(|| self.atom(head))
    }

    fn make(&self, head: Head<'a>, args: &[Ty<'a>]) -> Ty<'a> {
        let any = |flag: fn(&TyData<'a>) -> bool| args.iter().any(|arg| flag(arg));
        let data = TyData {
            head,
            args: self.list(args),
            has_var: matches!(head, Head::Var(..)) || any(|arg| arg.has_var),
            has_opaque: matches!(head, Head::Opaque(..)) || any(|arg| arg.has_opaque),
            has_error: head == Head::Error || any(|arg| arg.has_error),
            weight: args.iter().fold(1, |sum, arg| sum.saturating_add(arg.weight)),
            laid_out: Cell::new(None),
        };
        Unique::new(self.arena, data)
    }

    /// `ty` with each of its arguments replaced.
    pub fn map_args(&self, ty: Ty<'a>, replace: impl FnMut(Ty<'a>) -> Ty<'a>) -> Ty<'a> {
        self.budget.spend(Work::Step, ty.args.len());
        let args: TyList<'a> = ensure_stack(|| ty.args.iter().copied().map(replace).collect());
        self.apply(ty.head, &args)
    }

    pub fn list<T: Copy>(&self, elements: &[T]) -> &'a [T] {
        self.arena.alloc_slice_copy(elements)
    }

    pub fn atom(&self, head: Head<'a>) -> Ty<'a> {
        self.apply(head, &[])
    }

    pub fn unit(&self) -> Ty<'a> {
        self.common(0, Head::Tuple)
    }

    pub fn bool(&self) -> Ty<'a> {
        self.common(1, Head::Bool)
    }

    pub fn never(&self) -> Ty<'a> {
        self.common(2, Head::Never)
    }

    pub fn error(&self) -> Ty<'a> {
        self.atom(Head::Error)
    }

    pub fn int(&self, int: IntTy) -> Ty<'a> {
        self.common(3 + int as usize, Head::Int(int))
    }

    pub fn usize(&self) -> Ty<'a> {
        self.int(IntTy::Usize)
    }

    /// `&str`
    pub fn text(&self) -> Ty<'a> {
        self.reference(Mutability::Shared, self.atom(Head::Str))
    }

    pub fn reference(&self, mutability: Mutability, pointee: Ty<'a>) -> Ty<'a> {
        self.apply(Head::Pointer(PointerKind::Reference(mutability)), &[pointee])
    }

    pub fn raw_pointer(&self, pointee: Ty<'a>) -> Ty<'a> {
        self.apply(Head::Pointer(PointerKind::Raw), &[pointee])
    }

    pub fn slice(&self, element: Ty<'a>) -> Ty<'a> {
        self.apply(Head::Slice, &[element])
    }

    pub fn array(&self, element: Ty<'a>, length: usize) -> Ty<'a> {
        self.apply(Head::Array, &[element, self.atom(Head::Value(length as i128))])
    }

    pub fn signature(&self, params: &[Ty<'a>], result: Ty<'a>) -> Ty<'a> {
        let args: TyList<'a> = params.iter().copied().chain([result]).collect();
        self.apply(Head::Signature, &args)
    }
}

impl fmt::Display for Ty<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut printer = Printer { out: f, budget: 24 };
        printer.ty(*self)
    }
}

/// For a private prelude type that programs know by an alias, the alias with its `<`. The type's
/// last argument tells which alias it is.
fn public_alias(adt: Adt<'_>, args: &[Ty<'_>]) -> Option<&'static str> {
    let kind = args.last()?.as_adt().filter(|_| adt.home.origin == Origin::Prelude)?;
    Some(match (adt.name.text, kind.name.text) {
        ("Set", "HashMap") => "HashSet<",
        ("Set", "BTreeMap") => "BTreeSet<",
        ("Cursor", "Shared") => "Iter<",
        ("Cursor", "Mutable") => "IterMut<",
        ("Cursor", "Moved") => "IntoIter<",
        ("Cursor", "Sliding") => "Windows<",
        _ => return None,
    })
}

/// Writes a type as source text, leaving out the end of a very long one.
struct Printer<'p> {
    out: &'p mut dyn Write,
    budget: u32,
}

impl Printer<'_> {
    fn ty(&mut self, ty: Ty<'_>) -> fmt::Result {
        let Some(budget) = self.budget.checked_sub(1) else { return self.out.write_str("..") };
        self.budget = budget;
        match ty.head {
            Head::Bool => self.out.write_str("bool"),
            Head::Char => self.out.write_str("char"),
            Head::Int(int) => self.out.write_str(int.name()),
            Head::Float(float) => self.out.write_str(float.name()),
            Head::Str => self.out.write_str("str"),
            Head::Never => self.out.write_str("!"),
            Head::Tuple => {
                self.list("(", ty.args, ", ", if ty.args.len() == 1 { ",)" } else { ")" })
            }
            Head::Array | Head::Slice => self.list("[", ty.args, "; ", "]"),
            Head::Pointer(kind) => match kind {
                PointerKind::Reference(Mutability::Shared) => self.list("&", ty.args, "", ""),
                PointerKind::Reference(Mutability::Mutable) => self.list("&mut ", ty.args, "", ""),
                PointerKind::Box => self.list("Box<", ty.args, "", ">"),
                PointerKind::Rc => self.list("Rc<", ty.args, "", ">"),
                PointerKind::Raw => self.list("*mut ", ty.args, "", ""),
            },
            Head::Adt(adt) if let Some(alias) = public_alias(adt, ty.args) => {
                let inner = ty.args[ty.args.len() - 1].args;
                let hasher = inner.get(2).filter(|hasher| !hasher.is(KnownType::RandomState));
                self.list(
                    alias,
                    &TyList::from_iter(inner[..1].iter().chain(hasher).copied()),
                    ", ",
                    ">",
                )
            }
            _ if ty.is(KnownType::FormatError) => self.out.write_str("fmt::Error"),
            Head::Adt(adt) if ty.args.is_empty() => self.out.write_str(adt.name.text),
            Head::Adt(adt) => {
                // The default hasher of a map or a set goes without saying.
                let is_implied = |ty: &&Ty<'_>| {
                    ty.is(KnownType::RandomState) && adt.home.origin == Origin::Prelude
                };
                let hidden = ty.args[1..].last().filter(is_implied).map_or(0, |_| 1);
                self.list(
                    &format!("{}<", adt.name.text),
                    &ty.args[..ty.args.len() - hidden],
                    ", ",
                    ">",
                )
            }
            Head::Signature => self.signature("fn(", ty),
            Head::Function(function) => self.named(ty.args[0], function.name.text),
            Head::Constructor(adt, variant) => {
                self.named(ty.args[0], adt.variant(variant).name.text)
            }
            Head::Closure(_) => self.named(ty.args[0], "closure"),
            Head::Dyn => self.signature("dyn Fn(", ty.args[0]),
            Head::Object(def) if ty.args.is_empty() => write!(self.out, "dyn {}", def.name.text),
            Head::Object(def) => self.list(&format!("dyn {}<", def.name.text), ty.args, ", ", ">"),
            Head::Binding(alias) => self.list(&format!("{} = ", alias.name.text), ty.args, "", ""),
            Head::Projection(alias) => {
                self.list("<", &ty.args[..1], "", &format!(">::{}", alias.name.text))
            }
            Head::Opaque(..) => match (ty.signature(), ty.opaque_item()) {
                (Some(signature), _) => self.signature("impl Fn(", signature),
                (_, Some(item)) => self.list("impl Iterator<Item = ", &[item], "", ">"),
                (None, None) => self.out.write_str("impl Sized"),
            },
            Head::Value(value) => write!(self.out, "{value}"),
            Head::Var(_, VarKind::Integer) => self.out.write_str("{integer}"),
            Head::Var(_, VarKind::Float) => self.out.write_str("{float}"),
            Head::Var(_, VarKind::Any) | Head::Error => self.out.write_str("_"),
        }
    }

    fn list(&mut self, open: &str, types: &[Ty<'_>], separator: &str, close: &str) -> fmt::Result {
        self.out.write_str(open)?;
        for (index, &ty) in types.iter().enumerate() {
            self.out.write_str(if index == 0 { "" } else { separator })?;
            let is_cut_short = self.budget == 0;
            self.ty(ty)?;
            if is_cut_short {
                break;
            }
        }
        self.out.write_str(close)
    }

    fn signature(&mut self, open: &str, signature: Ty<'_>) -> fmt::Result {
        let (params, result) = signature.split_signature();
        self.list(open, params, ", ", ")")?;
        if result.is_unit() { Ok(()) } else { self.list(" -> ", &[result], "", "") }
    }

    fn named(&mut self, signature: Ty<'_>, name: &str) -> fmt::Result {
        self.signature("fn(", signature)?;
        write!(self.out, " {{{name}}}")
    }
}
