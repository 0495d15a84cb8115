//! Instances: an item with concrete generic arguments, or a closure or block nested in one. Each
//! becomes one IR function.

use std::rc::Rc;

use levare_ir::{Func, Global, Span};

use super::check::Env;
use super::defs::{Constant, Function, Impl};
use super::destructors::Effects;
use super::escape::Summary;
use super::hir::{Code, InstanceId};
use super::instance_resolution::ResolvedBody;
use super::syntax::Origin;
use super::syntax::ast::{self, ConstantKind, Linkage};
use super::ty::Ty;
use super::unique::Unique;

/// The definition that an instance instantiates.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Item<'a> {
    Function(Function<'a>),
    Constant(Constant<'a>),
    Anonymous(Unique<'a, AnonymousDef<'a>>),
    /// Its first generic argument is the type that it is generated for.
    Adapter(Adapter),
}

/// A compiler-generated function (a shim), for callers that do not know the concrete type.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Adapter {
    /// Lets a zero-sized callable be used as a function pointer.
    Pointer,
    /// For `dyn Fn`: the first parameter points to the callable.
    Dyn,
    /// The vtable by which a type is the `dyn Trait` that is the second argument.
    VTable,
    /// An entry of a vtable, for a method's function item.
    Thunk,
    /// Calls the entry of a vtable whose index is the second argument, given a pointer to a `dyn`.
    Virtual,
    /// For a callable in an `any`: like `Dyn`, with an `any` for each argument and the result.
    Any,
    /// Gives the `TypeInfo` of the type.
    Describe,
    /// Lists the program's own types, with their names.
    TypeList,
    /// Lists the build options that the host has set.
    Options,
}

/// A constant with no name, such as an array's length.
pub(super) struct AnonymousDef<'a> {
    pub source: Anonymous<'a>,
    pub env: Env<'a>,
    /// Its type, unless that is to be inferred.
    pub ty: Option<Ty<'a>>,
}

#[derive(Clone, Copy)]
pub(super) enum Anonymous<'a> {
    Expr(ast::ExprId<'a>),
    Path(&'a ast::Path<'a>),
}

/// Constants are told apart by their nodes, since a macro can give one span to several.
impl PartialEq for Anonymous<'_> {
    fn eq(&self, other: &Self) -> bool {
        match (*self, *other) {
            (Self::Expr(own), Self::Expr(other)) => own == other,
            (Self::Path(own), Self::Path(other)) => std::ptr::eq(own, other),
            _ => false,
        }
    }
}

impl Eq for Anonymous<'_> {}

impl std::hash::Hash for Anonymous<'_> {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        match *self {
            Self::Expr(expr) => expr.hash(state),
            Self::Path(path) => std::ptr::hash(path, state),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum InstanceKind {
    Function,
    Closure,
    /// Protected code: the body of a `try` or the like, outlined as a closure.
    Region,
    /// The code that computes the value of a global.
    Initializer,
}

/// The first use of an instance, which caused it to be instantiated.
#[derive(Clone, Copy)]
pub(super) struct Request {
    pub by: InstanceId,
    pub span: Span,
}

pub(super) struct Instance<'a> {
    pub kind: InstanceKind,
    /// The item that this instantiates. For a nested instance, the enclosing item.
    pub item: Item<'a>,
    pub args: &'a [Ty<'a>],
    pub is_nested: bool,
    pub span: Span,
    /// A name that replaces the item's own.
    pub alias: Option<&'static str>,
    pub request: Option<Request>,
    pub stage: Stage<'a>,
    /// The fields of a closure, once the code around it is checked.
    pub captures: Option<&'a [Ty<'a>]>,
    pub summary: Summary,
    /// Whether it can reach a global that may change, or is one. It is known once it is built.
    pub reaches_variable: bool,
    /// What it and all that it calls can do. It is known once it is built.
    pub effects: Effects,
    pub func: Option<Func>,
    pub global: Option<Global>,
}

#[derive(Clone)]
pub(super) enum Stage<'a> {
    Unchecked,
    Checking,
    Checked(Rc<ResolvedBody<'a>>, Code<'a>),
    /// It is on the stack of Tarjan's algorithm at this index, while the instances that it uses are
    /// visited.
    Visiting(usize),
    /// It is in the module, and if it is an initialiser it has run.
    Built,
    /// It, or something that it uses, has an error.
    Broken,
}

impl<'a> Instance<'a> {
    pub fn origin(&self) -> Origin {
        match self.item {
            Item::Function(function) => function.origin,
            Item::Constant(constant) => constant.home.origin,
            Item::Anonymous(def) => def.env.home.origin,
            Item::Adapter(_) => Origin::Program,
        }
    }

    /// Whether it is compiled only because other code uses it.
    pub fn is_on_demand(&self) -> bool {
        let home = match self.item {
            Item::Function(function) => function.home,
            Item::Constant(constant) => constant.home,
            Item::Anonymous(def) => def.env.home,
            Item::Adapter(_) => return !self.args.is_empty(),
        };
        !self.args.is_empty() || home.origin == Origin::Prelude || home.provenance().is_dependency()
    }

    /// Whether it is written in the Rust dialect.
    pub fn is_rust(&self) -> bool {
        match self.item {
            Item::Function(function) => function.home.is_rust(),
            Item::Constant(constant) => constant.home.is_rust(),
            Item::Anonymous(def) => def.env.home.is_rust(),
            Item::Adapter(_) => false,
        }
    }

    /// The name that the host knows it by, if it is declared in an `extern` block.
    pub fn host_name(&self) -> Option<String> {
        let Item::Function(function) = self.item else { return None };
        Some(match function.linkage.filter(|_| !self.is_nested)? {
            Linkage::Host { name } => name.clone(),
            Linkage::C { library, symbol } => match function.syntax().0 {
                syntax if syntax.is_variadic => {
                    format!("levare.c:{library}:{symbol}:{}", syntax.params.len())
                }
                _ => format!("levare.c:{library}:{symbol}"),
            },
        })
    }

    /// The symbol of a `static` that is declared in an `extern` block.
    pub fn extern_symbol(&self) -> Option<&'a str> {
        match self.item {
            Item::Constant(constant) if let Some(Linkage::C { symbol, .. }) = constant.linkage => {
                Some(symbol)
            }
            _ => None,
        }
    }

    pub fn placement(&self) -> Option<&'a ast::Placement> {
        match self.item {
            Item::Constant(constant) if !self.is_nested => Some(&constant.syntax.placement),
            _ => None,
        }
    }

    /// The name that the linker knows a function by, if an attribute or an `extern` block gives it.
    pub fn function_symbol(&self) -> Option<&'a str> {
        let Item::Function(function) = self.item else { return None };
        match function.linkage {
            _ if self.is_nested || function.origin == Origin::Prelude => None,
            Some(Linkage::C { symbol, .. }) => Some(symbol),
            _ => function.syntax().0.symbol.as_deref(),
        }
    }

    /// What sort of global an initialiser is for.
    pub fn constant_kind(&self) -> ConstantKind {
        match self.item {
            Item::Constant(constant) if !self.is_nested => constant.syntax.kind,
            _ => ConstantKind::Const,
        }
    }

    /// The name that messages, call stacks and the IR show.
    pub fn name(&self) -> String {
        self.alias.map_or_else(|| self.written_name(), str::to_owned)
    }

    pub fn written_name(&self) -> String {
        let (module, owner, name) = match self.item {
            Item::Function(function) => (function.home.module, function.owner, function.name.text),
            Item::Constant(constant) => (constant.home.module, constant.owner, constant.name.text),
            Item::Anonymous(_) => ("", None, "{constant}"),
            Item::Adapter(_) => ("", None, "{adapter}"),
        };
        let mut text = module.to_owned();
        text.extend(owner.and_then(qualifier));
        text += name;
        if !self.args.is_empty() {
            text += &format!(
                "<{}>",
                self.args.iter().map(Ty::to_string).collect::<Vec<_>>().join(", ")
            );
        }
        match self.kind {
            _ if !self.is_nested => text,
            InstanceKind::Closure => text + "::{closure}",
            InstanceKind::Region => text + "::{block}",
            _ => text + "::{constant}",
        }
    }
}

/// What stands before the name of a member of `owner`.
fn qualifier(owner: Impl<'_>) -> Option<String> {
    let ty = match &owner.home.tree[owner.syntax.self_type].kind {
        ast::TypeKind::Path(path) => Some(path.last().name.text),
        _ => None,
    };
    let ty = ty.filter(|ty| !owner.syntax.generics.declares(ty));
    Some(match (ty, owner.role().trait_()) {
        (Some(ty), Some(def)) => format!("<{ty} as {}>::", def.name.text),
        (ty, def) => format!("{}::", ty.or(def.map(|def| def.name.text))?),
    })
}
