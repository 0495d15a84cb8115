//! Finds the variable or the label that a name means, where macros have given one name to several.
//!
//! The file of a name's span is its syntax context, as `syntax::expand` describes.

use levare_ir::FileId;

use super::{Checker, Target};
use crate::hir::LocalId;
use crate::syntax::ast::Ident;

impl<'a> Checker<'_, 'a> {
    /// The variable in scope that `name` means.
    pub(super) fn variable(&self, name: Ident<'a>) -> Option<LocalId> {
        let own = self.variables.visible.get(&(name.text, name.span.file)).copied();
        own.or_else(|| {
            let mut outer = self.compiler.contexts.visible_from(name.span).skip(1);
            outer.find_map(|(context, limit)| self.declared_before((name.text, context), limit))
        })
    }

    /// The latest variable called `key` whose declaration starts no later than the offset `limit`.
    fn declared_before(&self, key: (&'a str, FileId), limit: u32) -> Option<LocalId> {
        let latest = *self.variables.visible.get(&key)?;
        let shadowed = self.variables.declarations.iter().rev().filter(|(own, _)| *own == key);
        let mut candidates = std::iter::once(latest).chain(shadowed.map_while(|&(_, it)| it));
        candidates.find(|&local| self.body.locals[local].span.start <= limit)
    }

    /// Whether a jump to `label` can mean `target`.
    pub(super) fn has_label(&self, target: &Target<'a>, label: &Ident<'a>) -> bool {
        target.label.is_some_and(|own| {
            let mut contexts = self.compiler.contexts.visible_from(label.span);
            own.text == label.text
                && contexts
                    .any(|(context, limit)| own.span.file == context && own.span.start <= limit)
        })
    }
}
