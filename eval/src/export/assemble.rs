//! Joins adjacent fragments into objects, and turns their links into relocations.

use super::{Object, ObjectId, Relocation, Symbol};
use crate::Problem;
use crate::value::size_of;
use cranelift_entity::{PrimaryMap, entity_impl};
use levare_ir::{Field, StructDef, Type, TypeError, Types};
use std::ops::Range;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct BlockId(u32);
entity_impl!(BlockId);

/// An array of elements, usually one allocation, of which some or all are exported.
pub(super) struct Block {
    pub(super) name: Option<String>,
    /// An exported type.
    pub(super) element: Type,
    pub(super) is_array: bool,
    /// A stricter alignment than the elements need, for the sake of a type-punned reference.
    pub(super) align: Option<u64>,
    pub(super) storage: Storage,
    /// The section, the link name and the least alignment that its global asks for.
    pub(super) section: Option<String>,
    pub(super) symbol: Option<String>,
    pub(super) min_align: u64,
    pub(super) is_used: bool,
    /// The active members of its unions, by their offsets in the exported form of the whole block.
    pub(super) unions: Vec<ActiveMember>,
}

/// The offset of a union, its exported type, and the index of the member that was last written.
pub(super) type ActiveMember = (u64, Type, u32);

impl Block {
    /// An allocation without a name.
    pub(super) fn new(element: Type, is_array: bool) -> Self {
        let (name, align, section, symbol, unions) = Default::default();
        Self {
            name,
            element,
            is_array,
            align,
            storage: Storage::Heap,
            section,
            symbol,
            min_align: 1,
            is_used: false,
            unions,
        }
    }
}

/// What decides whether a block is writable.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Storage {
    /// An immutable global, or a result.
    Constant,
    /// A mutable global.
    Variable,
    /// An allocation, which is writable if variables lead to it and no constant does.
    Heap,
}

/// Some elements of a block, encoded.
pub(super) struct Fragment {
    pub(super) block: BlockId,
    pub(super) indices: Range<u64>,
    pub(super) bytes: Vec<u8>,
    pub(super) links: Vec<Link>,
}

/// A pointer, `offset` bytes into its fragment.
pub(super) struct Link {
    pub(super) offset: u64,
    pub(super) to: Destination,
}

#[derive(Clone, Copy)]
pub(super) enum Destination {
    /// A byte offset into the exported form of the whole block.
    Block(BlockId, u64),
    /// An offset from the start of the block that leads outside it.
    Beside(BlockId, i64),
    Import(Symbol, i64),
}

/// Builds the objects. If an object's type has no layout, it fails with the block at fault.
pub(super) fn assemble(
    types: &mut Types,
    mut blocks: PrimaryMap<BlockId, Block>,
    fragments: Vec<Fragment>,
) -> Result<Vec<Object>, (BlockId, Problem)> {
    let pieces = join(fragments);
    let span = |piece: &Fragment| {
        let start = piece.indices.start * size_of(types, blocks[piece.block].element);
        (piece.block, start..start + piece.bytes.len() as u64)
    };
    let spans: Vec<_> = pieces.iter().map(span).collect();
    blocks.values_mut().for_each(|block| block.unions.sort_by_key(|it| it.0));
    let object = |(Fragment { block: id, indices, bytes, links }, (_, span)): (_, &(_, _))| {
        let block: &mut Block = &mut blocks[id];
        let ty = type_of(types, block, indices);
        let align = match types.layout(ty) {
            Ok(layout) => layout.align.max(block.min_align),
            Err(TypeError::TooDeep) => return Err((id, Problem::TypeTooDeep)),
            Err(_) => return Err((id, Problem::TooLarge)),
        };
        let mut relocations: Vec<_> =
            links.iter().filter_map(|link| relocation(&spans, link)).collect();
        relocations.sort_by_key(|relocation| relocation.offset);
        Ok(Object {
            name: block.name.take(),
            ty,
            bytes,
            align,
            relocations,
            is_mutable: false,
            section: block.section.clone(),
            symbol: block.symbol.take(),
            is_used: block.is_used,
            unions: members_within(&block.unions, span),
        })
    };
    let mut objects = pieces.into_iter().zip(&spans).map(object).collect::<Result<Vec<_>, _>>()?;
    if blocks.values().any(|block| block.storage == Storage::Variable) {
        let storage = Vec::from_iter(spans.iter().map(|&(block, _)| blocks[block].storage));
        let [variable, constant] =
            [Storage::Variable, Storage::Constant].map(|it| owned_by(it, &storage, &objects));
        for (index, object) in objects.iter_mut().enumerate() {
            object.is_mutable = variable[index] && !constant[index];
        }
    }
    Ok(objects)
}

/// Those of the sorted `members` that lie in `span`, with offsets from its start.
fn members_within(members: &[ActiveMember], span: &Range<u64>) -> Vec<ActiveMember> {
    let from_start = &members[members.partition_point(|it| it.0 < span.start)..];
    let within = from_start.iter().take_while(|it| it.0 < span.end);
    within.map(|&(offset, ty, member)| (offset - span.start, ty, member)).collect()
}

/// For each object, whether it has the storage `owner`, or one that has leads to it through the heap.
fn owned_by(owner: Storage, storage: &[Storage], objects: &[Object]) -> Vec<bool> {
    let mut is_owned = Vec::from_iter(storage.iter().map(|&it| it == owner));
    let mut pending = Vec::from_iter((0..objects.len()).filter(|&index| is_owned[index]));
    while let Some(user) = pending.pop() {
        for relocation in &objects[user].relocations {
            if let Symbol::Object(ObjectId(index)) = relocation.symbol
                && storage[index] == Storage::Heap
                && !std::mem::replace(&mut is_owned[index], true)
            {
                pending.push(index);
            }
        }
    }
    is_owned
}

fn join(mut fragments: Vec<Fragment>) -> Vec<Fragment> {
    fragments.sort_by_key(|fragment| (fragment.block, fragment.indices.start));
    fragments.dedup_by(|next, piece| {
        let is_adjacent = (next.block, next.indices.start) == (piece.block, piece.indices.end);
        if is_adjacent {
            let base = piece.bytes.len() as u64;
            piece.links.extend(
                next.links.iter().map(|link| Link { offset: base + link.offset, to: link.to }),
            );
            piece.bytes.append(&mut next.bytes);
            piece.indices.end = next.indices.end;
        }
        is_adjacent
    });
    fragments
}

fn type_of(types: &mut Types, block: &Block, indices: Range<u64>) -> Type {
    let ty = if block.is_array {
        types.array(block.element, indices.end - indices.start)
    } else {
        block.element
    };
    if block.align.is_none() {
        return ty;
    }
    let (aligned, mut def) =
        (types.declare("Aligned"), StructDef::new(vec![Field::named("value", ty)]));
    def.align = block.align;
    types.define_struct(aligned, def).expect("the alignment is that of another type");
    aligned
}

/// `spans` has the block and the byte range of each object. Only an empty slice can point outside
/// all of them, and it is left null.
fn relocation(spans: &[(BlockId, Range<u64>)], &Link { offset, to }: &Link) -> Option<Relocation> {
    let (symbol, addend) = match to {
        Destination::Import(symbol, addend) => (symbol, addend.cast_unsigned()),
        Destination::Beside(block, addend) => {
            let first = spans.partition_point(|(other, _)| *other < block);
            (Symbol::Object(ObjectId(first)), addend.cast_unsigned())
        }
        Destination::Block(block, at) => {
            let index = spans.partition_point(|(other, span)| (*other, span.end) < (block, at));
            let (_, span) =
                spans.get(index).filter(|(other, span)| *other == block && span.start <= at)?;
            (Symbol::Object(ObjectId(index)), at - span.start)
        }
    };
    Some(Relocation { offset, symbol, addend })
}
