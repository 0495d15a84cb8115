//! An export, laid out for C to read.

use super::c_string;
use super::raw::Bytes;
use super::value::Copied;
use crate::export::{Export, Relocation, Symbol};
use rustc_hash::FxHashMap;
use std::ffi::{CString, c_char};
use std::ptr;

/// `LevareResult`
pub(super) struct CResult {
    pub(super) export: Export,
    /// Each named object as a value, if it can be one.
    pub(super) values: Vec<Option<Copied>>,
    /// Each with its relocations. They point into the other fields' buffers, which never change.
    pub(super) objects: Vec<(CObject, Vec<CRelocation>)>,
    _names: FxHashMap<Symbol, CString>,
    /// The section and the symbol of each object.
    _linkage: Vec<[Option<CString>; 2]>,
}

/// `LevareObject`
#[repr(C)]
pub(super) struct CObject {
    name: *const c_char,
    bytes: Bytes,
    align: u64,
    relocation_count: usize,
    is_mutable: bool,
    section: *const c_char,
    symbol: *const c_char,
}

/// `LevareRelocation`
#[repr(C)]
pub(super) struct CRelocation {
    offset: u64,
    addend: u64,
    object: usize,
    function: *const c_char,
    is_data: bool,
}

impl CResult {
    pub(super) fn new(export: Export, values: Vec<Option<Copied>>) -> Self {
        let roots =
            export.objects().filter_map(|(id, it)| Some((Symbol::Object(id), it.name.as_deref()?)));
        let names: FxHashMap<_, _> = roots
            .chain(export.undefined())
            .map(|(symbol, name)| (symbol, c_string(name)))
            .collect();
        let name = |symbol| names.get(&symbol).map_or(ptr::null(), |name| name.as_ptr());
        let relocation = |&Relocation { offset, symbol, addend, .. }| {
            let (object, function) = match symbol {
                Symbol::Object(id) => (id.index(), ptr::null()),
                _ => (0, name(symbol)),
            };
            let is_data = !matches!(symbol, Symbol::Function(_));
            CRelocation { offset, addend, object, function, is_data }
        };
        let linkage = Vec::from_iter(export.objects().map(|(_, object)| {
            [&object.section, &object.symbol].map(|name| name.as_deref().map(c_string))
        }));
        let objects = export.objects().map(|(id, object)| {
            let lend = |name: &Option<CString>| name.as_ref().map_or(ptr::null(), |it| it.as_ptr());
            let [section, symbol] = linkage[id.index()].each_ref().map(lend);
            let lent = CObject {
                name: name(Symbol::Object(id)),
                bytes: Bytes::of(&object.bytes),
                align: object.align,
                relocation_count: object.relocations.len(),
                is_mutable: object.is_mutable,
                section,
                symbol,
            };
            (lent, object.relocations.iter().map(relocation).collect())
        });
        Self { objects: objects.collect(), export, values, _names: names, _linkage: linkage }
    }
}
