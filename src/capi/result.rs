//! An export, laid out for C to read.

use super::c_string;
use super::raw::Bytes;
use super::value::Copied;
use crate::export::{Export, Relocation, Symbol};
use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;
use std::ffi::{CString, c_char};
use std::ptr;

/// `LevareResult`
pub(super) struct CResult {
    pub(super) export: Export,
    /// Each named object as a value, if it can be one.
    pub(super) values: Vec<Option<Copied>>,
    /// They point into the other fields' buffers, which never change.
    pub(super) objects: Vec<CObject>,
    _relocations: Vec<CRelocation>,
    _names: FxHashMap<Symbol, CString>,
}

/// `LevareObject`
#[repr(C)]
pub(super) struct CObject {
    name: *const c_char,
    bytes: Bytes,
    align: u64,
    relocations: *const CRelocation,
    relocation_count: usize,
}

/// `LevareRelocation`
#[repr(C)]
struct CRelocation {
    offset: u64,
    addend: u64,
    object: usize,
    function: *const c_char,
}

impl CResult {
    pub(super) fn new(export: Export, values: Vec<Option<Copied>>) -> Self {
        let roots =
            export.objects().filter_map(|(id, it)| Some((Symbol::Object(id), it.name.as_deref()?)));
        let functions = export.functions().map(|(func, name)| (Symbol::Function(func), name));
        let names: FxHashMap<_, _> =
            roots.chain(functions).map(|(symbol, name)| (symbol, c_string(name))).collect();
        let name = |symbol| names.get(&symbol).map_or(ptr::null(), |name| name.as_ptr());
        let relocation = |&Relocation { offset, symbol, addend }| match symbol {
            Symbol::Object(id) => {
                CRelocation { offset, addend, object: id.index(), function: ptr::null() }
            }
            Symbol::Function(_) => {
                CRelocation { offset, addend, object: 0, function: name(symbol) }
            }
        };
        let relocations: Vec<_> =
            export.objects().flat_map(|(_, it)| &it.relocations).map(relocation).collect();
        let mut rest = &relocations[..];
        let objects = export.objects().map(|(id, object)| {
            let own = rest.split_off(..object.relocations.len()).expect("all have been listed");
            CObject {
                name: name(Symbol::Object(id)),
                bytes: Bytes::of(&object.bytes),
                align: object.align,
                relocations: own.as_ptr(),
                relocation_count: own.len(),
            }
        });
        Self {
            objects: objects.collect(),
            export,
            values,
            _relocations: relocations,
            _names: names,
        }
    }
}
