//! Chunks as bytecode files and snapshots store them.

use crate::{Chunk, Leaf, Returns, SignatureId, Site, SiteData};
use cranelift_entity::PrimaryMap;
use levare_ir::scalar::Scalar;
use levare_ir::{Frame, Func};

levare_ir::stored_ids!(SignatureId::from_bits, Site::from_bits);

levare_ir::stored_forms! {
    struct Chunk {
        func: Func,
        signature: SignatureId,
        returns: Returns,
        registers: u32,
        window: u32,
        code: Vec<u32>,
        constants: Vec<u64>,
        source_map: Vec<Site>,
        sites: PrimaryMap<Site, SiteData>,
    }
    enum Returns { Words(Box<[Leaf]>), Memory }
    struct Leaf { offset: u64, scalar: Scalar }
    struct SiteData { frame: Frame, inlined_at: Option<Site> }
}
