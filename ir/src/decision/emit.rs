//! Turns a tree into blocks of a function.

use super::{Binder, Binding, Case, Node, NodeId, Path, Place, Step, Test, Tree, switches};
use crate::{BinaryOp, Block, Edge, FunctionBuilder, Type, TypeKind, Value};
use cranelift_entity::EntityRef;
use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;
use smallvec::SmallVec;

/// How the code gets at a value to be matched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scrutinee {
    /// The value itself. It is copied to a slot if a pattern binds an address within it.
    Value(Value),
    /// A pointer to it. Only the parts that are tested or bound are read.
    Address(Value),
}

/// The empty blocks where an emitted tree ends, for the front end to fill.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Dispatch {
    /// One entry for each arm, reachable or not.
    pub arms: Vec<ArmEntry>,
    /// Where control goes when no arm matches.
    pub fail: Block,
}

/// Where control goes when the patterns of an arm match.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ArmEntry {
    /// The block for the guard, if there is one, and then the body.
    pub block: Block,
    /// The value of each binding, in the order of their numbers.
    pub bindings: Vec<(Binding, Value)>,
    /// Where to go if the guard is false. It may lead to `block` again, for another alternative.
    pub guard_failed: Block,
}

impl Tree {
    /// Ends the current block with the tree's tests. Each node is emitted once, so the front end
    /// lowers each guard and body only once. Scrutinees of other types than the tree was compiled
    /// for are reported as a misuse of the builder.
    pub fn emit(&self, builder: &mut FunctionBuilder, scrutinees: &[Scrutinee]) -> Dispatch {
        let mut guard_failures = vec![None; self.bindings.len()];
        for (_, node) in self.nodes() {
            if let Node::Guard { arm, .. } = *node {
                guard_failures[arm].get_or_insert_with(|| builder.block());
            }
        }
        // This block never gets an exit, so the builder reports a jump to `guard_failed` from an
        // arm without a guard.
        let nowhere = builder.block();
        let arms = self.bindings.iter().zip(guard_failures).map(|(bindings, guard_failed)| {
            let (block, guard_failed) = (builder.block(), guard_failed.unwrap_or(nowhere));
            let params = bindings.iter().map(|&(name, ty)| (name, builder.block_param(block, ty)));
            ArmEntry { block, bindings: params.collect(), guard_failed }
        });
        let dispatch = Dispatch { arms: arms.collect(), fail: builder.block() };
        let found = scrutinees.iter().map(|&scrutinee| match scrutinee {
            Scrutinee::Value(value) => Some(builder.type_of(value)),
            Scrutinee::Address(pointer) => {
                builder.module().types().pointee(builder.type_of(pointer))
            }
        });
        if found.eq(self.scrutinees.iter().copied().map(Some)) {
            Emitter::new(self, builder, scrutinees, &dispatch).emit();
        } else {
            builder.fail("the scrutinees are not of the types that the tree was compiled for");
        }
        dispatch
    }
}

/// The block to jump to in place of `node`, if the node needs no code of its own.
fn shortcut(node: &Node, dispatch: &Dispatch) -> Option<Block> {
    match node {
        Node::Fail => Some(dispatch.fail),
        Node::Leaf { arm, bindings } if bindings.is_empty() => Some(dispatch.arms[*arm].block),
        _ => None,
    }
}

struct Emitter<'a, 'm> {
    tree: &'a Tree,
    builder: &'a mut FunctionBuilder<'m>,
    scrutinees: &'a [Scrutinee],
    dispatch: &'a Dispatch,
    blocks: Vec<Block>,
    /// For each guarded arm, the nodes that matching may resume at when the guard fails.
    resumptions: Vec<IndexMap<NodeId, Block, FxBuildHasher>>,
    /// The places already computed in blocks that dominate the current one.
    known: IndexMap<Place, Scrutinee, FxBuildHasher>,
}

impl<'a, 'm> Emitter<'a, 'm> {
    fn new(
        tree: &'a Tree,
        builder: &'a mut FunctionBuilder<'m>,
        scrutinees: &'a [Scrutinee],
        dispatch: &'a Dispatch,
    ) -> Self {
        let mut resumptions = Vec::new();
        resumptions.resize_with(dispatch.arms.len(), IndexMap::default);
        let mut blocks = Vec::with_capacity(tree.nodes().len());
        for (_, node) in tree.nodes() {
            blocks.push(shortcut(node, dispatch).unwrap_or_else(|| builder.block()));
            if let Node::Guard { arm, otherwise, .. } = *node {
                resumptions[arm].insert(otherwise, blocks[otherwise.index()]);
            }
        }
        Self {
            tree,
            builder,
            scrutinees,
            dispatch,
            blocks,
            resumptions,
            known: IndexMap::default(),
        }
    }

    fn emit(mut self) {
        self.builder.jump(self.blocks[self.tree.root.index()]);
        let parents = self.sole_parents();
        let mut children = vec![SmallVec::<[NodeId; 4]>::new(); parents.len()];
        let mut stack = Vec::new();
        for (id, _) in self.tree.nodes() {
            match parents[id.index()] {
                Some(parent) => children[parent.index()].push(id),
                None => stack.push((id, 0)),
            }
        }
        while let Some((id, inherited)) = stack.pop() {
            self.known.truncate(inherited);
            self.node(id);
            stack.extend(children[id.index()].iter().map(|&child| (child, self.known.len())));
        }
        self.resume_after_guards();
    }

    /// For each node, the switch that all the edges to it come from, if there is one.
    fn sole_parents(&self) -> Vec<Option<NodeId>> {
        let mut parents = vec![None; self.blocks.len()];
        for (id, node) in self.tree.nodes() {
            let parent = matches!(node, Node::Switch { .. }).then_some(id);
            for next in node.successors() {
                let seen = parents[next.index()].get_or_insert(parent);
                *seen = seen.filter(|_| *seen == parent);
            }
        }
        parents.into_iter().map(Option::flatten).collect()
    }

    /// Fills each `guard_failed` block. A guard that several nodes share takes an extra parameter
    /// that says where to resume.
    fn resume_after_guards(&mut self) {
        for (entry, resumptions) in self.dispatch.arms.iter().zip(&self.resumptions) {
            let Some((_, &last)) = resumptions.last() else { continue };
            self.builder.switch_to(entry.guard_failed);
            if resumptions.len() == 1 {
                self.builder.jump(last);
            } else {
                let resume_index = self.builder.block_param(entry.block, Type::U32);
                let others = resumptions.values().copied().take(resumptions.len() - 1);
                switches::equal(self.builder, resume_index, (0..).zip(others).collect(), last);
            }
        }
    }

    fn node(&mut self, id: NodeId) {
        let node = self.tree.node(id);
        if shortcut(node, self.dispatch).is_some() {
            return;
        }
        self.builder.switch_to(self.blocks[id.index()]);
        match *node {
            Node::Switch { place, test, ref edges, default } => {
                self.switch(place, test, edges, default)
            }
            Node::Leaf { arm, ref bindings } => self.enter(arm, bindings, None),
            Node::Guard { arm, ref bindings, otherwise } => {
                let ways = &self.resumptions[arm];
                self.enter(arm, bindings, ways.get_index_of(&otherwise).filter(|_| ways.len() > 1));
            }
            Node::Fail => {}
        }
    }

    fn enter(&mut self, arm: usize, bindings: &[(Binder, Place)], resume_index: Option<usize>) {
        let mut args: Vec<_> =
            bindings.iter().map(|&(binder, place)| self.bound(binder, place)).collect();
        args.extend(
            resume_index.map(|resume_index| self.builder.int(Type::U32, resume_index as u32)),
        );
        self.builder.jump(Edge::new(self.dispatch.arms[arm].block, &args));
    }

    fn bound(&mut self, binder: Binder, place: Place) -> Value {
        let is_rest = matches!(self.tree.path(place), Path::Part(_, Step::Rest { .. }));
        let is_slice =
            matches!(self.builder.types().kind(self.tree.type_of(place)), TypeKind::Slice(_));
        if binder.by_address && !(is_rest && is_slice) {
            self.address(place)
        } else {
            self.value(place)
        }
    }

    fn switch(&mut self, place: Place, test: Test, edges: &'a [(Case, NodeId)], default: NodeId) {
        let default = self.blocks[default.index()];
        let (mut ints, mut floats, mut strings) = (Vec::new(), Vec::new(), Vec::new());
        for (case, next) in edges {
            let block = self.blocks[next.index()];
            match *case {
                Case::Ints(ref range) => ints.push((range.clone(), block)),
                Case::U128s(ref range) => {
                    ints.push((range.start().cast_signed()..=range.end().cast_signed(), block))
                }
                Case::Floats(start, end) => floats.push((start.into(), end.into(), block)),
                Case::Str(ref text) => strings.push((text.as_str(), block)),
            }
        }
        let answer = self.answer(place, test);
        match test {
            Test::Int | Test::Length => switches::ints(self.builder, answer, &ints, default),
            Test::Float => switches::ranges(self.builder, answer, &floats, default),
            Test::Str => switches::strings(self.builder, answer, strings, default),
            Test::Variant => {
                let types = self.builder.module().types();
                let tag = |variant: i128| match types.kind(self.tree.type_of(place)) {
                    TypeKind::Enum(def) => def.variants[variant as usize].discriminant,
                    _ => variant,
                };
                let cases = ints
                    .into_iter()
                    .flat_map(|(range, block)| range.map(move |variant| (tag(variant), block)));
                let cases = cases.collect();
                switches::equal(self.builder, answer, cases, default);
            }
        }
    }

    fn answer(&mut self, place: Place, test: Test) -> Value {
        if let (Test::Variant, Scrutinee::Address(pointer)) = (test, self.reach(place)) {
            return self.builder.load_tag(pointer);
        }
        let value = self.value(place);
        match test {
            Test::Variant => self.builder.tag(value),
            Test::Length => self.builder.slice_len(value),
            _ => value,
        }
    }

    fn value(&mut self, place: Place) -> Value {
        match self.reach(place) {
            Scrutinee::Value(value) => value,
            Scrutinee::Address(pointer) => self.builder.load(pointer),
        }
    }

    fn address(&mut self, place: Place) -> Value {
        match self.reach(place) {
            Scrutinee::Address(pointer) => pointer,
            Scrutinee::Value(value) => {
                let slot = self.builder.slot(self.tree.type_of(place));
                let pointer = self.builder.slot_addr(slot);
                self.builder.store(pointer, value);
                pointer
            }
        }
    }

    fn reach(&mut self, place: Place) -> Scrutinee {
        match (self.tree.path(place), self.known.get(&place)) {
            (Path::Scrutinee(index), _) => self.scrutinees[index],
            (_, Some(&known)) => known,
            (Path::Part(whole, step), None) => {
                let part = self.step(whole, step, self.tree.type_of(place));
                self.known.insert(place, part);
                part
            }
        }
    }

    fn step(&mut self, whole: Place, step: Step, ty: Type) -> Scrutinee {
        use Scrutinee::{Address, Value};
        match (step, self.reach(whole)) {
            (Step::Field(index), Value(value)) => Value(self.builder.extract(index, value)),
            (Step::Field(index), Address(pointer))
                if self.builder.types().bit_field(self.tree.type_of(whole), index).is_some() =>
            {
                Value(self.builder.load_bits(index, pointer))
            }
            (Step::Field(index), Address(pointer)) => {
                Address(self.builder.field_addr(index, pointer))
            }
            (Step::Payload { variant, field }, Value(sum)) => {
                Value(self.builder.payload(variant, field, sum))
            }
            (Step::Payload { variant, field }, Address(pointer)) => {
                Address(self.builder.payload_addr(variant, field, pointer))
            }
            (Step::Deref, _) => Address(self.value(whole)),
            (Step::Element(index), _) => {
                let (slice, index) = (self.value(whole), self.builder.int(Type::USIZE, index));
                Address(self.known_element(slice, index))
            }
            (Step::FromEnd(distance), _) => {
                let slice = self.value(whole);
                let index = self.before_end(slice, distance);
                Address(self.known_element(slice, index))
            }
            (Step::Rest { prefix, suffix }, _) => self.rest(whole, prefix, suffix, ty),
        }
    }

    fn rest(&mut self, whole: Place, prefix: u32, suffix: u32, ty: Type) -> Scrutinee {
        let start = self.builder.int(Type::USIZE, prefix);
        if let TypeKind::Slice(_) = self.builder.types().kind(ty) {
            let slice = self.value(whole);
            let end = self.before_end(slice, suffix);
            return Scrutinee::Value(self.builder.subslice(slice, start, end));
        }
        let (array, to) = (self.address(whole), self.builder.types().pointer(ty));
        let slice = self.builder.unsize(array);
        let first = self.known_element(slice, start);
        Scrutinee::Address(self.builder.bitcast(to, first))
    }

    /// The address of an element, unchecked because the slice's length has been tested.
    fn known_element(&mut self, slice: Value, index: Value) -> Value {
        let first = self.builder.slice_pointer(slice);
        self.builder.offset(first, index)
    }

    fn before_end(&mut self, slice: Value, distance: u32) -> Value {
        let (len, distance) =
            (self.builder.slice_len(slice), self.builder.int(Type::USIZE, distance));
        self.builder.binary(BinaryOp::Sub, len, distance)
    }
}
