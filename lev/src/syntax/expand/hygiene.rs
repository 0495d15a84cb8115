//! Syntax contexts: where each file or macro expansion comes from, and whose variables it sees.

use levare_ir::{FileId, Span};
use rustc_hash::FxHashMap;

use crate::syntax::ast::Provenance;

/// The context of each file of the program and of each expansion. The prelude's files have none.
#[derive(Default)]
pub(crate) struct Contexts<'s>(FxHashMap<FileId, Context<'s>>);

#[derive(Clone, Copy)]
pub(crate) struct Context<'s> {
    /// The text that spans index. For an expansion, it is that of the macro's file.
    pub text: &'s str,
    /// Where that text is written, which decides its dialect and what `$crate` means.
    pub provenance: Provenance,
    pub outer: Outer,
    /// Whether `name!` means `$crate::name!`, as under `#[macro_export(local_inner_macros)]`.
    pub has_local_inner_macros: bool,
}

/// The variables and labels that code sees, apart from those of its own context.
#[derive(Clone, Copy)]
pub(crate) enum Outer {
    None,
    /// For a macro that is defined in a block: those of this context that precede the definition.
    Definition(FileId),
    /// For `include!`: all those of this context.
    Call(FileId),
}

impl<'s> Contexts<'s> {
    pub fn insert(&mut self, file: FileId, context: Context<'s>) {
        self.0.insert(file, context);
    }

    pub fn get(&self, file: FileId) -> Option<&Context<'s>> {
        self.0.get(&file)
    }

    /// Where to look for the variable or the label that is used at `span`, innermost first. Each
    /// context comes with the last offset at which the declaration may start.
    pub fn visible_from(&self, span: Span) -> impl Iterator<Item = (FileId, u32)> {
        let outer = move |&(file, _): &(FileId, u32)| match self.get(file)?.outer {
            Outer::None => None,
            Outer::Definition(file) => Some((file, span.start)),
            Outer::Call(file) => Some((file, u32::MAX)),
        };
        std::iter::successors(Some((span.file, u32::MAX)), outer)
    }

    /// Whether the text at `span` is written in a dependency.
    pub fn is_dependency(&self, span: Span) -> bool {
        self.get(span.file).is_some_and(|context| context.provenance.is_dependency())
    }
}
