//! Types as they are spelled in messages.

use crate::{Type, TypeKind, Types};
use std::fmt;

/// The most types that one message prints. Types that share parts could otherwise print at
/// exponential length.
const MAX_PARTS: u32 = 100;

/// The most characters of a name that are printed.
const MAX_NAME: usize = 1000;

impl Types {
    /// Spells `ty` for a message, cutting a huge type short.
    pub fn display(&self, ty: Type) -> impl fmt::Display {
        fmt::from_fn(move |out| Printer { types: self, out, parts_left: MAX_PARTS }.ty(ty))
    }

    /// Spells the integer of type `ty` that is held as `bits`, in one word or in two.
    pub(crate) fn display_integer(&self, ty: Type, bits: u128) -> impl fmt::Display {
        fmt::from_fn(move |out| match (ty.wide(), self.scalar(ty)) {
            (Some(wide), _) => write!(out, "{}", wide.display(bits)),
            (_, Some(scalar)) => write!(out, "{}", scalar.value(bits as u64)),
            _ => write!(out, "{bits}"),
        })
    }
}

struct Printer<'a, 'f> {
    types: &'a Types,
    out: &'a mut fmt::Formatter<'f>,
    parts_left: u32,
}

impl Printer<'_, '_> {
    fn ty(&mut self, ty: Type) -> fmt::Result {
        if self.parts_left == 0 {
            return self.out.write_str("...");
        }
        self.parts_left -= 1;
        match self.types.kind(ty) {
            TypeKind::Bool => self.out.write_str("bool"),
            TypeKind::Char => self.out.write_str("char"),
            TypeKind::Str => self.out.write_str("str"),
            TypeKind::Int(int) => self.out.write_str(int.name()),
            TypeKind::Float(float) => self.out.write_str(float.name()),
            &TypeKind::Pointer(pointee) => self.list("*", &[pointee], ""),
            &TypeKind::Optional(value) => self.list("?", &[value], ""),
            &TypeKind::Slice(element) => self.list("[", &[element], "]"),
            &TypeKind::Array(element, len) => self.list("[", &[element], &format!("; {len}]")),
            TypeKind::Tuple(fields) => {
                self.list("(", fields, if fields.len() == 1 { ",)" } else { ")" })
            }
            TypeKind::Function(signature) => {
                self.list("fn(", &signature.params, ") -> ")?;
                self.ty(signature.result)
            }
            TypeKind::Struct(_) | TypeKind::Union(_) | TypeKind::Enum(_) | TypeKind::Declared => {
                let name = self.types.name(ty).unwrap_or("{foreign}");
                match name.char_indices().nth(MAX_NAME) {
                    Some((end, _)) => write!(self.out, "{}...", &name[..end]),
                    None => self.out.write_str(name),
                }
            }
        }
    }

    fn list(&mut self, open: &str, types: &[Type], close: &str) -> fmt::Result {
        self.out.write_str(open)?;
        for (index, &ty) in types.iter().enumerate() {
            self.out.write_str(if index == 0 { "" } else { ", " })?;
            let is_cut = self.parts_left == 0;
            self.ty(ty)?;
            if is_cut {
                break;
            }
        }
        self.out.write_str(close)
    }
}
