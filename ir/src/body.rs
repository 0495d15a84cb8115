//! The SSA of one function.

use crate::{Func, Op, Span, Type, graph::Cfg};
use cranelift_entity::PrimaryMap;
use smallvec::SmallVec;
use std::slice;

/// A parameter of a block, or the result of an instruction.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Value(u32);
id_impl!(Value, "v");

/// A basic block.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Block(u32);
id_impl!(Block, "block");

/// Addressable memory in a function's frame, which lasts until the function is left.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(u32);
id_impl!(Slot, "slot");

impl Block {
    /// The block where a function starts. Its parameters are the function's; no edge leads to it.
    pub const ENTRY: Self = Self(0);
}

/// The code of a function. The builder numbers its blocks in reverse postorder; text may not.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Body {
    /// The blocks, starting with [`Block::ENTRY`].
    pub blocks: PrimaryMap<Block, BlockData>,
    /// The type of every value.
    pub values: PrimaryMap<Value, Type>,
    /// The type that every slot holds.
    pub slots: PrimaryMap<Slot, Type>,
}

impl Body {
    /// The control-flow graph.
    #[doc(hidden)]
    pub fn cfg(&self) -> Cfg<Block> {
        Cfg::new(self.blocks.len(), |block| {
            self.blocks[block].exit.edges().iter().map(|edge| edge.block)
        })
    }
}

/// A basic block's parameters and code.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct BlockData {
    /// The values that each incoming edge supplies.
    pub params: Vec<Value>,
    /// The instructions, in order.
    pub insts: Vec<Inst>,
    /// How control leaves the block.
    pub exit: Exit,
    /// The source location of the exit.
    pub exit_span: Span,
}

impl BlockData {
    /// An empty block, with a placeholder for its exit.
    pub(crate) fn empty(exit_span: Span) -> Self {
        Self { params: Vec::new(), insts: Vec::new(), exit: Exit::Unreachable, exit_span }
    }
}

/// An instruction. Each has exactly one result, which may be of the unit type.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Inst {
    /// What it does.
    pub op: Op,
    /// Its operands.
    pub args: SmallVec<[Value; 4]>,
    /// The value it defines.
    pub result: Value,
    /// Its source location.
    pub span: Span,
}

/// The function that a call runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Callee {
    /// A known function.
    Direct(Func),
    /// The first operand, which must point to a function of exactly its type's signature.
    Indirect,
}

/// A jump to a block, with the arguments for its parameters. A [`Block`] converts to an edge
/// without arguments.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Edge {
    /// Where it leads.
    pub block: Block,
    /// One value for each parameter of `block`.
    #[doc(hidden)]
    pub args: SmallVec<[Value; 4]>,
}

impl Edge {
    /// An edge to `block` that passes `args`.
    pub fn new(block: Block, args: &[Value]) -> Self {
        Self { block, args: args.into() }
    }
}

impl From<Block> for Edge {
    fn from(block: Block) -> Self {
        Self::new(block, &[])
    }
}

/// The terminator of a block.
#[derive(Clone, Debug, PartialEq)]
pub enum Exit {
    /// Follows the edge.
    Jump(Edge),
    /// Follows the first edge if the `bool` is true, and else the second.
    Branch(Value, [Edge; 2]),
    /// Chooses an edge by the value of an integer, `char` or `bool`.
    Switch {
        /// The value tested.
        value: Value,
        /// Distinct values, as the words of [`Op::Const`] or the bits of [`Op::WideConst`].
        cases: Vec<u128>,
        /// One edge for each case, then the default.
        edges: Vec<Edge>,
    },
    /// Leaves the function with this result.
    Return(Value),
    /// Calls another function in place of this one, whose slots are freed first.
    TailCall(Callee, SmallVec<[Value; 4]>),
    /// Traps with this `str` as the message.
    Panic(Value),
    /// Traps. The front end expects control never to get here.
    Unreachable,
}

impl Exit {
    /// The outgoing edges.
    pub fn edges(&self) -> &[Edge] {
        match self {
            Self::Jump(edge) => slice::from_ref(edge),
            Self::Branch(_, edges) => edges,
            Self::Switch { edges, .. } => edges,
            _ => &[],
        }
    }

    /// The operands, apart from the arguments of edges.
    pub fn args(&self) -> &[Value] {
        match self {
            Self::Branch(value, _)
            | Self::Switch { value, .. }
            | Self::Return(value)
            | Self::Panic(value) => slice::from_ref(value),
            Self::TailCall(_, args) => args,
            Self::Jump(_) | Self::Unreachable => &[],
        }
    }

    /// The operands, then the arguments of each edge.
    pub(crate) fn uses(&self) -> impl Iterator<Item = Value> {
        self.args().iter().chain(self.edges().iter().flat_map(|edge| &edge.args)).copied()
    }

    /// The operands and the edges, to be rewritten.
    pub(crate) fn parts_mut(&mut self) -> (&mut [Value], &mut [Edge]) {
        match self {
            Self::Jump(edge) => (&mut [], slice::from_mut(edge)),
            Self::Branch(value, edges) => (slice::from_mut(value), edges),
            Self::Switch { value, edges, .. } => (slice::from_mut(value), edges),
            Self::Return(value) | Self::Panic(value) => (slice::from_mut(value), &mut []),
            Self::TailCall(_, args) => (args, &mut []),
            Self::Unreachable => (&mut [], &mut []),
        }
    }
}
