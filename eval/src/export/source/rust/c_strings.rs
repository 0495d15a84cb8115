//! Decides whether a pointer to a C string can be Rust's own `&CStr`.
//!
//! That holds a length as well as an address. So it does not suit a pointer whose layout other code
//! relies on, nor one whose string has no end.

use crate::export::Export;
use crate::export::source::datum::{self, Address, Datum, Shape};
use crate::export::source::{is_c_text, leading_to, mentions};
use levare_ir::{Type, TypeKind};
use rustc_hash::FxHashSet;
use std::ffi::CStr;

/// The types of C strings to which every pointer can be a `&CStr`.
pub(super) fn native_types(export: &Export) -> FxHashSet<Type> {
    let texts = export.types.iter().filter(|&ty| is_c_text(&export.types, ty));
    let mut native = FxHashSet::from_iter(texts.filter(|&ty| !needs_c_layout(export, ty)));
    if !native.is_empty() {
        datum::each_reference(export, |datum| match datum.shape() {
            Shape::Pointer(Some(address), ty)
                if !native.contains(&ty) || len_with_nul(export, address).is_some() => {}
            _ => datum.pointee().into_iter().for_each(|ty| _ = native.remove(&ty)),
        });
    }
    native
}

/// Whether `text` is held by value, or a function, a union or an extern global leads to it.
fn needs_c_layout(export: &Export, text: Type) -> bool {
    let types = &export.types;
    let users = leading_to(types, |ty| ty == text);
    let fixes_layout = |&user: &Type| match types.kind(user) {
        TypeKind::Function(_) | TypeKind::Union(_) => true,
        TypeKind::Pointer(_) => false,
        _ => mentions(types, user).contains(&text),
    };
    users.iter().any(fixes_layout)
        || export.imports.values().any(|import| users.contains(&import.ty))
        || export.objects.iter().any(|object| object.ty == text)
}

/// The length of the string at an address, if it is in an array of bytes and ends there.
pub(super) fn len_with_nul(export: &Export, (id, offset): Address) -> Option<u64> {
    let bytes = Some(Datum::whole(export, id)).filter(|it| it.is_byte_array())?.bytes();
    let text = CStr::from_bytes_until_nul(&bytes[offset as usize..]).ok()?;
    Some(text.count_bytes() as u64 + 1)
}
