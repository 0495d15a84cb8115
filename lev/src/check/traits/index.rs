//! Finds the few `impl`s that may apply among thousands, such as those of `From<_>` for one type.
//!
//! The index is a discrimination tree: a trie of the `impl`s' headers, each spelled as its type
//! constructors in preorder, with a wildcard for a generic parameter. A short list is not indexed.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::TraitRef;
use crate::check::Checker;
use crate::defs::{Definitions, Impl, Trait};
use crate::limits::Work;
use crate::ty::{Head, Ty};

/// The most `impl`s that are simply tried one by one.
const MAX_UNINDEXED: usize = 16;
/// How many constructors of a header are indexed. The rest count as wildcards.
const MAX_SYMBOLS: usize = 64;

/// A list of the program's `impl`s for one type constructor. It only ever grows.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::check) enum ImplList<'a> {
    /// Those of a trait. Their header is `Self` and the trait's arguments.
    OfTrait(Trait<'a>, Option<Head<'a>>),
    /// The inherent ones that have a member of this name. Their header is `Self`.
    WithMember(&'a str, Head<'a>),
}

impl<'a> ImplList<'a> {
    fn len(self, defs: &Definitions<'a>) -> usize {
        match self {
            Self::OfTrait(def, head) => defs.own_impls(def, head).len(),
            Self::WithMember(name, head) => defs.own_members(Some(head), name).len(),
        }
    }

    fn get(self, defs: &Definitions<'a>, position: usize) -> Impl<'a> {
        match self {
            Self::OfTrait(def, head) => defs.own_impls(def, head)[position],
            Self::WithMember(name, head) => defs.own_members(Some(head), name)[position].owner,
        }
    }
}

/// Which `impl`s a search finds.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::check) enum Search {
    /// All that may unify with the goal.
    Unifying,
    /// A few of those.
    Sample,
    /// Those that may unify without binding a variable of the goal.
    Generalizing,
}

/// A constructor and its number of arguments. `None` is the wildcard.
type Symbol<'a> = Option<(Head<'a>, usize)>;

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct NodeId(usize);

#[derive(Default)]
struct Node {
    /// Each with the number of arguments of the symbol that leads to it.
    children: Vec<(NodeId, usize)>,
    /// The positions of the `impl`s whose header ends here.
    impls: Vec<usize>,
}

#[derive(Default)]
pub(super) struct ImplIndex<'a> {
    /// The root is the first.
    nodes: Vec<Node>,
    edges: FxHashMap<(NodeId, Symbol<'a>), NodeId>,
    /// How many of the list's `impl`s it has.
    len: usize,
    /// Those whose header has an error, which every search finds.
    broken: Vec<usize>,
}

impl<'a> ImplIndex<'a> {
    fn push(&mut self, header: Option<Vec<Symbol<'a>>>) {
        let mut node = NodeId::default();
        self.nodes.resize_with(self.nodes.len().max(1), Node::default);
        for &symbol in header.iter().flatten() {
            node = *self.edges.entry((node, symbol)).or_insert_with(|| {
                let child = NodeId(self.nodes.len());
                self.nodes[node.0].children.push((child, symbol.map_or(0, |(_, count)| count)));
                self.nodes.push(Node::default());
                child
            });
        }
        let list = if header.is_some() { &mut self.nodes[node.0].impls } else { &mut self.broken };
        list.push(self.len);
        self.len += 1;
    }
}

impl<'a> Checker<'_, 'a> {
    /// The positions in `list`, in order, of the `impl`s that `search` finds for the header `goal`.
    /// `None` if the list has no index, so that all must be tried.
    pub(in crate::check) fn search_impls(
        &mut self,
        list: ImplList<'a>,
        goal: &[Ty<'a>],
        search: Search,
    ) -> Option<Vec<usize>> {
        let len = Some(list.len(&self.compiler.defs)).filter(|&len| len > MAX_UNINDEXED)?;
        // Reading a header may need a search of the same list, which then finds no index.
        let slot = self.compiler.traits.indexes.entry(list);
        let mut index = slot.or_insert_with(|| Some(ImplIndex::default())).take()?;
        while index.len < len {
            index.push(self.spell_header(list, index.len));
        }
        let found = self.walk_index(&index, goal, search);
        self.compiler.traits.indexes.insert(list, Some(index));
        Some(found)
    }

    /// A few of the program's `impl`s that may prove `goal`, if they are indexed and each of them would
    /// have to bind a variable of the goal.
    pub(super) fn sample_of_conditional_impls(
        &mut self,
        goal: TraitRef<'a>,
    ) -> Option<Vec<Impl<'a>>> {
        let head = self.infer.shallow(goal.self_type()).head;
        let list = ImplList::OfTrait(goal.def, Some(head));
        self.search_impls(list, goal.args, Search::Generalizing).filter(Vec::is_empty)?;
        let sample = self.search_impls(list, goal.args, Search::Sample)?;
        Some(sample.into_iter().map(|position| list.get(&self.compiler.defs, position)).collect())
    }

    fn spell_header(&mut self, list: ImplList<'a>, position: usize) -> Option<Vec<Symbol<'a>>> {
        let owner = list.get(&self.compiler.defs, position);
        let mut symbols = None;
        self.probe(|this| {
            let args = this.fresh_arguments(&owner.syntax.generics);
            let env = this.impl_env(owner, args);
            let header = env.self_type.and_then(|ty| match list {
                ImplList::OfTrait(..) => {
                    this.within(env, |this| this.implemented_trait(owner, ty)).map(|it| it.args)
                }
                ImplList::WithMember(..) => Some(this.types.list(&[ty])),
            });
            symbols = header.map(|header| this.spell(header));
            false
        });
        symbols
    }

    fn spell(&self, header: &[Ty<'a>]) -> Vec<Symbol<'a>> {
        let (mut symbols, mut pending) = (Vec::new(), Vec::from_iter(header.iter().rev().copied()));
        while let Some(ty) = pending.pop() {
            let known = self.if_constructor(ty).filter(|_| symbols.len() < MAX_SYMBOLS);
            symbols.push(known.map(|ty| (ty.head, ty.args.len())));
            pending.extend(known.iter().flat_map(|ty| ty.args.iter().rev()));
        }
        symbols
    }

    /// `ty`, if it unifies only with types that have its constructor.
    fn if_constructor(&self, ty: Ty<'a>) -> Option<Ty<'a>> {
        Some(self.infer.shallow(ty)).filter(|ty| {
            !matches!(ty.head, Head::Var(..) | Head::Error | Head::Projection(_) | Head::Opaque(..))
        })
    }

    fn walk_index(&self, index: &ImplIndex<'a>, goal: &[Ty<'a>], search: Search) -> Vec<usize> {
        // The rest of the goal, with the next type last. `None` matches anything.
        type Rest<'a> = SmallVec<[Option<Ty<'a>>; 4]>;
        let is_done = |found: &Vec<_>| search != Search::Unifying && found.len() > 2;
        let mut found = index.broken.clone();
        let whole: Rest<'a> = goal.iter().rev().copied().map(Some).collect();
        // Each node comes with the index of the next child to visit, if any child matches.
        let mut pending = vec![(NodeId::default(), whole, 0)];
        while let Some((node, mut rest, next)) = pending.pop().filter(|_| !is_done(&found)) {
            self.types.budget.spend(Work::Step, 1);
            let Some(&ty) = rest.last() else {
                found.extend(&index.nodes[node.0].impls);
                continue;
            };
            let ty = ty.and_then(|ty| self.if_constructor(ty));
            if ty.is_some() || search == Search::Generalizing {
                rest.pop();
                let wildcard = index.edges.get(&(node, None));
                pending.extend(wildcard.map(|&child| (child, rest.clone(), 0)));
                if let Some(ty) = ty
                    && let Some(&child) = index.edges.get(&(node, Some((ty.head, ty.args.len()))))
                {
                    rest.extend(ty.args.iter().rev().copied().map(Some));
                    pending.push((child, rest, 0));
                }
            } else if let Some(&(child, count)) = index.nodes[node.0].children.get(next) {
                pending.push((node, rest.clone(), next + 1));
                rest.pop();
                rest.extend(std::iter::repeat_n(None, count));
                pending.push((child, rest, 0));
            }
        }
        found.sort_unstable();
        found
    }
}
