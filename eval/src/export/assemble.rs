//! Joins adjacent fragments into objects, and turns their links into relocations.

use super::{Export, Import, Object, ObjectId, Relocation, Symbol};
use crate::Problem;
use crate::value::size_of;
use cranelift_entity::{PrimaryMap, entity_impl};
use indexmap::IndexMap;
use levare_ir::{Field, Func, StructDef, Type, TypeError, Types};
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
    Function(Func),
}

/// Builds the export. If an object's type has no layout, it fails with the block at fault.
pub(super) fn assemble(
    mut types: Types,
    mut blocks: PrimaryMap<BlockId, Block>,
    fragments: Vec<Fragment>,
    functions: IndexMap<Func, Import>,
) -> Result<Export, (BlockId, Problem)> {
    let pieces = join(fragments);
    let span = |piece: &Fragment| {
        let start = piece.indices.start * size_of(&types, blocks[piece.block].element);
        (piece.block, start..start + piece.bytes.len() as u64)
    };
    let spans: Vec<_> = pieces.iter().map(span).collect();
    let object = |Fragment { block: id, indices, bytes, links }| {
        let block: &mut Block = &mut blocks[id];
        let ty = type_of(&mut types, block, indices);
        let align = match types.layout(ty) {
            Ok(layout) => layout.align,
            Err(TypeError::TooDeep) => return Err((id, Problem::TypeTooDeep)),
            Err(_) => return Err((id, Problem::TooLarge)),
        };
        let mut relocations: Vec<_> =
            links.iter().filter_map(|link| relocation(&spans, link)).collect();
        relocations.sort_by_key(|relocation| relocation.offset);
        Ok(Object { name: block.name.take(), ty, bytes, align, relocations })
    };
    let objects = pieces.into_iter().map(object).collect::<Result<_, _>>()?;
    Ok(Export { types, objects, functions })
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
        Destination::Function(func) => (Symbol::Function(func), 0),
        Destination::Block(block, at) => {
            let index = spans.partition_point(|(other, span)| (*other, span.end) < (block, at));
            let (_, span) =
                spans.get(index).filter(|(other, span)| *other == block && span.start <= at)?;
            (Symbol::Object(ObjectId(index)), at - span.start)
        }
    };
    Some(Relocation { offset, symbol, addend })
}
