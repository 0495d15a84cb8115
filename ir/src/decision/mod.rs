//! Compiles pattern matching to decision trees, for any front end.
//!
//! [`Tree::compile`] takes arms of [`Pattern`]s. The tree tells which values no arm covers and which
//! arms no value reaches, and [`Tree::emit`] turns it into code.
//!
//! ```
//! use levare_ir::decision::{Arm, Pattern, Tree};
//! use levare_ir::{Target, Type, Types};
//!
//! let mut types = Types::new(Target::from_triple("avr-none")?);
//! let ty = types.optional(Type::BOOL);
//! let none = Pattern::Variant(0, vec![]);
//! let some_true = Pattern::Variant(1, vec![(0, Pattern::Int(1..=1))]);
//! let tree = Tree::compile(&mut types, &[ty], &[Arm::new(vec![none]), Arm::new(vec![some_true])])?;
//! let missing = tree.missing(&types, 3);
//! assert_eq!(missing[0][0].display(&types, ty, &|_, _| None).to_string(), "Some(false)");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod check;
mod compile;
mod condition;
mod display;
mod emit;
mod exhaustiveness;
mod keys;
mod lower;
mod pattern;
mod sweep_line;
mod switches;

pub use emit::{ArmEntry, Dispatch, Scrutinee};
pub use pattern::{Arm, Binder, Binding, Pattern, PatternError, Rest};

use crate::Type;
use cranelift_entity::PrimaryMap;
use std::ops::RangeInclusive;

/// The tests that find the first arm to match. No path through it tests a place twice, and equal
/// subtrees are one node.
///
/// # Panics
/// Its methods may panic if given a [`NodeId`] or a [`Place`] of another tree, or types other than
/// those that it was compiled with.
#[derive(Clone, Debug)]
pub struct Tree {
    /// In postorder: each node comes after its successors.
    nodes: PrimaryMap<NodeId, Node>,
    root: NodeId,
    places: PrimaryMap<Place, PlaceData>,
    scrutinees: Vec<Type>,
    /// For each arm, what it binds, in order.
    bindings: Vec<Vec<(Binding, Type)>>,
}

/// A node of a [`Tree`].
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(u32);
id_impl!(NodeId, "node");

/// One decision.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// Looks at one place.
    Switch {
        /// Where to look.
        place: Place,
        /// What to find out.
        test: Test,
        /// Disjoint cases, in ascending order.
        edges: Vec<(Case, NodeId)>,
        /// Where every other value goes.
        default: NodeId,
    },
    /// An arm matches.
    Leaf {
        /// The index of the arm.
        arm: usize,
        /// What it binds, in the order of the bindings' numbers.
        bindings: Vec<(Binder, Place)>,
    },
    /// An arm matches if its guard holds.
    Guard {
        /// The index of the arm.
        arm: usize,
        /// What it binds, in the order of the bindings' numbers.
        bindings: Vec<(Binder, Place)>,
        /// The tree of what can still match, the arm's later alternatives included.
        otherwise: NodeId,
    },
    /// No arm matches.
    Fail,
}

/// What a switch finds out about its place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Test {
    /// The value of an integer, a `char` or a `bool`.
    Int,
    /// The value of a float.
    Float,
    /// The text of a string.
    Str,
    /// The index of the variant of an enum or an optional.
    Variant,
    /// The length of a slice.
    Length,
}

/// The outcomes of a test that take one edge.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Case {
    /// These integers, variants or lengths.
    Ints(RangeInclusive<i128>),
    /// The floats from one to another, both given as their bits.
    Floats(u64, u64),
    /// This string.
    Str(String),
    /// These values of a `u128`, which has no other kind of case.
    U128s(RangeInclusive<u128>),
}

/// A scrutinee, or a part of one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place(u32);
id_impl!(Place, "place");

/// The last step of the path to a place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Path {
    /// The scrutinee of this index.
    Scrutinee(usize),
    /// A part of another place.
    Part(Place, Step),
}

/// The way from a value to a part of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Step {
    /// A field of a struct or tuple, or an element of an array.
    Field(u32),
    /// A field of a variant.
    Payload {
        /// The index of the variant.
        variant: u32,
        /// The index of the field within it.
        field: u32,
    },
    /// What a pointer points to.
    Deref,
    /// An element of a slice.
    Element(u32),
    /// An element of a slice, counted from its end: the last is 1.
    FromEnd(u32),
    /// A slice or an array without some elements at each end.
    Rest {
        /// How many are left out at the start.
        prefix: u32,
        /// How many are left out at the end.
        suffix: u32,
    },
}

#[derive(Clone, Copy, Debug)]
struct PlaceData {
    path: Path,
    ty: Type,
}

impl Tree {
    /// The first decision.
    pub fn root(&self) -> NodeId {
        self.root
    }

    /// The node `id` of this tree.
    pub fn node(&self, id: NodeId) -> &Node {
        &self.nodes[id]
    }

    /// Every node, each after those that it leads to.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = (NodeId, &Node)> {
        self.nodes.iter()
    }

    /// How `place` is reached.
    pub fn path(&self, place: Place) -> Path {
        self.places[place].path
    }

    /// The type of the value at `place`.
    pub fn type_of(&self, place: Place) -> Type {
        self.places[place].ty
    }

    /// The indices of the arms that can never match, because earlier arms cover all their values.
    pub fn unreachable_arms(&self) -> Vec<usize> {
        let mut is_reached = vec![false; self.bindings.len()];
        for (_, node) in &self.nodes {
            if let Node::Leaf { arm, .. } | Node::Guard { arm, .. } = *node {
                is_reached[arm] = true;
            }
        }
        (0..is_reached.len()).filter(|&arm| !is_reached[arm]).collect()
    }
}

impl Node {
    /// The nodes that this one leads to, once for each edge.
    pub fn successors(&self) -> impl Iterator<Item = NodeId> {
        let (edges, last) = match self {
            Self::Switch { edges, default, .. } => (&edges[..], Some(*default)),
            Self::Guard { otherwise, .. } => (&[][..], Some(*otherwise)),
            Self::Leaf { .. } | Self::Fail => (&[][..], None),
        };
        edges.iter().map(|&(_, next)| next).chain(last)
    }
}
