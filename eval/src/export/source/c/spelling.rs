//! Names for the types that have none of their own, such as `lev_slice_option_u8`.
//!
//! A name is in prefix notation, with each constructor's arity. Two types therefore get the same
//! name only if it is truncated, or through the names of the user's types.

use crate::export::names::identifier;
use levare_ir::{Type, TypeKind, Types};

/// Shared parts could make a name exponentially long.
const MAX_WORDS: usize = 16;

pub(super) struct Spelling {
    pub(super) name: String,
    /// Whether the name means this type in every export.
    pub(super) is_universal: bool,
}

/// `prefix` goes before the names of the user's types.
pub(super) fn spell(types: &Types, ty: Type, prefix: &str) -> Spelling {
    let mut spelling = Spelling { name: "lev".to_owned(), is_universal: true };
    let mut pending = vec![ty];
    for _ in 0..MAX_WORDS {
        let Some(ty) = pending.pop() else { break };
        let (word, parts) = match types.kind(ty) {
            &TypeKind::Pointer(part) => ("ptr".to_owned(), vec![part]),
            &TypeKind::Slice(part) => ("slice".to_owned(), vec![part]),
            &TypeKind::Optional(part) => ("option".to_owned(), vec![part]),
            &TypeKind::Array(part, len) => (format!("array{len}"), vec![part]),
            TypeKind::Tuple(parts) => (format!("tuple{}", parts.len()), parts.to_vec()),
            TypeKind::Function(signature) => {
                let parts = [&signature.params[..], &[signature.result]].concat();
                (format!("fn{}", signature.params.len()), parts)
            }
            _ => {
                spelling.is_universal &= types.name(ty).is_none();
                let name = types
                    .name(ty)
                    .map_or_else(|| types.display(ty).to_string(), |it| prefix.to_owned() + it);
                (identifier(&name), Vec::new())
            }
        };
        spelling.name += &format!("_{word}");
        pending.extend(parts.into_iter().rev());
    }
    spelling.is_universal &= pending.is_empty();
    spelling
}
