//! Flat SSA: the form between typed SSA and bytecode, where every value is one untyped word.
//!
//! Aggregates are gone, addresses are 64-bit arithmetic, and every check is an instruction of its
//! own. The operands of an operation on some [`Scalar`] are normalised for it, and so is its result;
//! a conversion that would not change the word is simply absent.
//!
//! An instruction and its result are one [`Value`]. Constants and the addresses of slots and globals
//! *float*: they are in no block, and instruction selection decides where they are computed.

mod display;
mod loops;
mod op;
mod pointers;

pub(crate) use loops::{Loop, Loops};
pub(crate) use op::{Callee, Op};
pub(crate) use pointers::Pointers;

use crate::{Failure, Site, SiteData};
use cranelift_entity::{EntitySet, PrimaryMap, entity_impl};
use levare_ir::graph::Cfg;
use levare_ir::sanitizer::Hook;
use levare_ir::scalar::Scalar;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::ops::{Index, IndexMut};
use std::slice;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Value(u32);
entity_impl!(Value, "v");

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Block(u32);
entity_impl!(Block, "block");

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Slot(u32);
entity_impl!(Slot, "slot");

pub(crate) type Values = SmallVec<[Value; 4]>;

impl Block {
    /// Its parameters are the function's, and no edge leads to it.
    pub(crate) const ENTRY: Self = Self(0);
}

/// One function. Blocks that the entry does not reach, and values and slots that nothing reachable
/// names, are ignored and need not be well formed.
#[derive(Clone, Debug)]
pub(crate) struct Function {
    pub(crate) blocks: PrimaryMap<Block, BlockData>,
    pub(crate) nodes: PrimaryMap<Value, Node>,
    pub(crate) slots: PrimaryMap<Slot, SlotData>,
    pub(crate) sites: PrimaryMap<Site, SiteData>,
    /// The target's pointer, as an integer.
    pub(crate) address: Scalar,
    floating: FxHashMap<Op, Value>,
}

#[derive(Clone, Debug)]
pub(crate) struct BlockData {
    pub(crate) params: Vec<Value>,
    pub(crate) insts: Vec<Value>,
    pub(crate) exit: Exit,
    pub(crate) exit_site: Site,
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub(crate) op: Op,
    pub(crate) args: Values,
    pub(crate) site: Site,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct SlotData {
    pub(crate) size: u64,
    pub(crate) align: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Edge {
    pub(crate) block: Block,
    pub(crate) args: Values,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Exit {
    Jump(Edge),
    /// The first edge if the word is not zero, else the second.
    Branch(Value, [Edge; 2]),
    /// One edge for each of the distinct words `cases`, then the default.
    Switch {
        value: Value,
        cases: Vec<u64>,
        edges: Vec<Edge>,
    },
    Return(Values),
    /// The callee is `Direct` or `Indirect`. No argument points into a slot.
    TailCall(Callee, Values),
    Trap(Failure),
}

impl Function {
    /// The site of the function as a whole, which values that cannot trap may use.
    pub(crate) const OWN_SITE: Site = Site::FIRST;

    /// A function whose entry block is empty.
    pub(crate) fn new(own_site: SiteData, address: Scalar) -> Self {
        let mut function = Self {
            blocks: PrimaryMap::new(),
            nodes: PrimaryMap::new(),
            slots: PrimaryMap::new(),
            sites: [own_site].into_iter().collect(),
            address,
            floating: FxHashMap::default(),
        };
        function.add_block();
        function
    }

    pub(crate) fn add_block(&mut self) -> Block {
        let exit = Exit::Trap(Failure::Unreachable);
        self.blocks.push(BlockData {
            params: Vec::new(),
            insts: Vec::new(),
            exit,
            exit_site: Self::OWN_SITE,
        })
    }

    pub(crate) fn add_param(&mut self, block: Block, scalar: Scalar) -> Value {
        let param = self.add_node(Op::Param(scalar), &[], Self::OWN_SITE);
        self.blocks[block].params.push(param);
        param
    }

    /// A new value, which the caller puts into a block.
    pub(crate) fn add_node(&mut self, op: Op, args: &[Value], site: Site) -> Value {
        self.nodes.push(Node { op, args: Values::from_slice(args), site })
    }

    /// The interned value of a floating operation.
    pub(crate) fn floating(&mut self, op: Op) -> Value {
        debug_assert!(op.floats());
        let node = || Node { op, args: Values::new(), site: Self::OWN_SITE };
        *self.floating.entry(op).or_insert_with(|| self.nodes.push(node()))
    }

    pub(crate) fn constant(&mut self, word: u64) -> Value {
        self.floating(Op::Const(word))
    }

    pub(crate) fn as_constant(&self, value: Value) -> Option<u64> {
        match self[value].op {
            Op::Const(word) => Some(word),
            _ => None,
        }
    }

    /// See [`Hook::fold`].
    pub(crate) fn fold_hook(&self, hook: Hook, args: &[Value]) -> Option<u64> {
        let words = [0, 1, 2].map(|index| self.as_constant(*args.get(index)?));
        hook.fold(&words, self.address.size() as u8)
    }

    /// The arguments of the edges that leave `blocks`.
    pub(crate) fn passed_values(&self, blocks: &[Block]) -> EntitySet<Value> {
        let mut passed = EntitySet::with_capacity(self.nodes.len());
        let edges = blocks.iter().flat_map(|&block| self[block].exit.edges());
        passed.extend(edges.flat_map(|edge| &edge.args).copied());
        passed
    }

    pub(crate) fn cfg(&self) -> Cfg<Block> {
        Cfg::new(self.blocks.len(), |block: Block| {
            self[block].exit.edges().iter().map(|edge| edge.block)
        })
    }
}

impl Index<Value> for Function {
    type Output = Node;
    fn index(&self, value: Value) -> &Node {
        &self.nodes[value]
    }
}

impl IndexMut<Value> for Function {
    fn index_mut(&mut self, value: Value) -> &mut Node {
        &mut self.nodes[value]
    }
}

impl Index<Block> for Function {
    type Output = BlockData;
    fn index(&self, block: Block) -> &BlockData {
        &self.blocks[block]
    }
}

impl IndexMut<Block> for Function {
    fn index_mut(&mut self, block: Block) -> &mut BlockData {
        &mut self.blocks[block]
    }
}

impl Exit {
    pub(crate) fn edges(&self) -> &[Edge] {
        match self {
            Self::Jump(edge) => slice::from_ref(edge),
            Self::Branch(_, edges) => edges,
            Self::Switch { edges, .. } => edges,
            _ => &[],
        }
    }

    /// The operands, apart from the arguments of edges.
    pub(crate) fn args(&self) -> &[Value] {
        match self {
            Self::Branch(value, _) | Self::Switch { value, .. } => slice::from_ref(value),
            Self::Return(args) | Self::TailCall(_, args) => args,
            Self::Jump(_) | Self::Trap(_) => &[],
        }
    }

    /// Every value that the exit or one of its edges reads.
    pub(crate) fn uses(&self) -> impl Iterator<Item = Value> {
        self.args().iter().chain(self.edges().iter().flat_map(|edge| &edge.args)).copied()
    }

    /// The operands and the edges, to be rewritten.
    pub(crate) fn parts_mut(&mut self) -> (&mut [Value], &mut [Edge]) {
        match self {
            Self::Jump(edge) => (&mut [], slice::from_mut(edge)),
            Self::Branch(value, edges) => (slice::from_mut(value), edges),
            Self::Switch { value, edges, .. } => (slice::from_mut(value), edges),
            Self::Return(args) | Self::TailCall(_, args) => (args, &mut []),
            Self::Trap(_) => (&mut [], &mut []),
        }
    }
}
