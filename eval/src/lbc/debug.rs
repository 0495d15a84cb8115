//! How much a bytecode file says about its source.

use super::format::{Code, File, Id};
use crate::Sources;
use levare_bytecode::SiteData;
use levare_ir::{FileId, Frame, Span};
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;
use std::iter;

/// What a bytecode file keeps for the sake of error messages.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum DebugData<'a> {
    /// No span, and no names but those of types, exports and host functions.
    Stripped,
    /// Names and spans, as they are.
    Spans,
    /// Names, and the lines of these sources that spans start or end on. Spans then refer to
    /// [`Bytecode::sources`](super::Bytecode::sources). Library files are left out.
    Lines(&'a Sources),
}

impl DebugData<'_> {
    pub(super) fn apply(self, mut file: File) -> File {
        match self {
            Self::Stripped => strip(&mut file),
            Self::Spans => {}
            Self::Lines(sources) => excerpt(&mut file, sources),
        }
        file
    }
}

fn spans(file: &mut File) -> impl Iterator<Item = &mut Span> {
    let of_functions = file.functions.iter_mut().flatten().flat_map(|function| {
        let sites = function.code.iter_mut().flat_map(|code| code.chunk.sites.values_mut());
        sites.map(|site| &mut site.frame.span).chain([&mut function.span])
    });
    of_functions.chain(file.globals.iter_mut().flatten().map(|global| &mut global.span))
}

fn strip(file: &mut File) {
    file.sources.clear();
    spans(file).for_each(|span| *span = Span::default());
    let exported: FxHashSet<_> = file.exports.iter().map(|export| export.id.item()).collect();
    for (id, function) in (0..).zip(&mut file.functions) {
        let Some(function) = function.as_mut().filter(|it| !it.is_host) else { continue };
        if !exported.contains(&Id::Func(id).item()) {
            function.name.clear();
        }
        if let Some(Code { chunk, unmapped }) = &mut function.code {
            *unmapped = std::mem::take(&mut chunk.source_map).len() as u32;
            let frame = Frame { func: chunk.func, span: Span::default() };
            chunk.sites = iter::once(SiteData { frame, inlined_at: None }).collect();
        }
    }
    for (id, global) in (0..).zip(&mut file.globals) {
        if let Some(global) = global.as_mut().filter(|_| !exported.contains(&Id::Global(id).item()))
        {
            global.name.clear();
        }
    }
}

/// Stores each source with the lines that no span needs left blank, which preserves line and column
/// numbers.
fn excerpt(file: &mut File, sources: &Sources) {
    let mut by_file = BTreeMap::<FileId, Vec<&mut Span>>::new();
    for span in spans(file) {
        *span = sources.as_written(*span);
        by_file.entry(span.file).or_default().push(span);
    }
    let (kept, mut excerpts) =
        (|id| sources.get(id).filter(|_| !sources.is_library(Span::new(id, 0, 0))), Vec::new());
    let nowhere = FileId::from_u32(by_file.len() as u32);
    for (id, mut spans) in by_file {
        let Some(source) = kept(id) else {
            spans.into_iter().for_each(|span| *span = Span::new(nowhere, 0, 0));
            continue;
        };
        spans.iter_mut().for_each(|span| span.file = FileId::from_u32(excerpts.len() as u32));
        let offsets = spans.into_iter().flat_map(|span| [&mut span.start, &mut span.end]);
        excerpts.push((source.name().to_owned(), keep_lines(source.text(), offsets.collect())));
    }
    file.sources = excerpts;
}

/// `text` with every line blanked except those that contain `offsets`. The offsets are updated to
/// match.
fn keep_lines(text: &str, mut offsets: Vec<&mut u32>) -> String {
    offsets.sort_unstable_by(|a, b| b.cmp(a));
    let (mut kept, mut start) = (String::new(), 0);
    for line in text.split('\n') {
        let (count, end) = (offsets.len(), start + line.len());
        while let Some(offset) = offsets.pop_if(|offset| **offset as usize <= end) {
            *offset -= (start - kept.len()) as u32;
        }
        kept += if offsets.len() < count { line } else { "" };
        kept.push('\n');
        start = end + 1;
    }
    kept
}
