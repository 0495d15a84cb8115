//! Errors and warnings, laid out for C to read.

use super::c_string;
use crate::{Diagnostic, Sources, Style};
use indexmap::IndexSet;
use std::ffi::{CString, c_char};
use std::ptr;

/// `LevareDiagnostic`
#[repr(C)]
pub(super) struct CDiagnostic {
    is_error: bool,
    message: *const c_char,
    report: *const c_char,
    file: *const c_char,
    line: usize,
    column: usize,
}

/// The diagnostics of one call.
#[derive(Default)]
pub(super) struct Report {
    /// They point into the buffers of `texts`, which never change.
    pub(super) diagnostics: Vec<CDiagnostic>,
    texts: Vec<CString>,
}

impl Report {
    /// Converts `diagnostics`, without duplicates.
    pub(super) fn new(diagnostics: &[Diagnostic], sources: &Sources) -> Self {
        let mut report = Self::default();
        let mut keep = |text: &str| report.texts.push_mut(c_string(text)).as_ptr();
        for diagnostic in diagnostics.iter().collect::<IndexSet<_>>() {
            let place = diagnostic.span.and_then(|span| sources.location(span));
            report.diagnostics.push(CDiagnostic {
                is_error: diagnostic.is_error(),
                message: keep(&diagnostic.message),
                report: keep(&diagnostic.render(sources, Style::Plain)),
                file: place.as_ref().map_or(ptr::null(), |place| keep(place.file)),
                line: place.as_ref().map_or(0, |place| place.line),
                column: place.as_ref().map_or(0, |place| place.column),
            });
        }
        report
    }

    #[cfg(test)]
    pub(super) fn first_message(&self) -> &str {
        self.texts[0].to_str().unwrap()
    }
}
