//! Lays out initialisers: short lists on one line, numbers in rows, and the rest one to a line.

use levare_ir::{Type, TypeKind, Types};
use rustc_hash::FxHashMap;
use std::fmt::{self, Write};

pub(super) struct Printer {
    pub(super) text: String,
    /// Once the text is longer than this, nothing more is added.
    limit: u64,
    depth: usize,
    line_start: usize,
    weights: FxHashMap<Type, u64>,
}

/// A list that has been opened.
pub(super) struct List {
    style: Style,
    is_empty: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Style {
    Inline,
    Rows,
    Lines,
}

impl Printer {
    /// The most scalars in a value that stays on one line.
    const MAX_INLINE: u64 = 8;
    /// A row that has passed this column is full.
    const ROW_WIDTH: usize = 80;

    pub(super) fn new(limit: u64) -> Self {
        let (text, depth, line_start, weights) = Default::default();
        Self { text, limit, depth, line_start, weights }
    }

    pub(super) fn is_full(&self) -> bool {
        self.text.len() as u64 > self.limit
    }

    pub(super) fn put(&mut self, text: impl fmt::Display) {
        if !self.is_full() {
            write!(self.text, "{text}").expect("a string takes any text");
        }
    }

    pub(super) fn line(&mut self, text: impl fmt::Display) {
        self.put(format_args!("{text}\n"));
    }

    /// Starts a line inside a list.
    pub(super) fn break_line(&mut self) {
        if self.is_full() {
            return;
        }
        self.text.push('\n');
        self.line_start = self.text.len();
        self.text.extend(std::iter::repeat_n("    ", self.depth));
    }

    /// Opens the list of the parts of a `ty`. A space after `bracket` is kept only if the list
    /// stays on one line.
    pub(super) fn open(&mut self, types: &Types, ty: Type, bracket: &str) -> List {
        let is_short = self.weight(types, ty) <= Self::MAX_INLINE;
        self.open_in(if is_short { Style::Inline } else { Style::Lines }, bracket)
    }

    /// The same for `len` values of the type `element`.
    pub(super) fn open_elements(
        &mut self,
        types: &Types,
        element: Type,
        len: u64,
        bracket: &str,
    ) -> List {
        let style = match self.weight(types, element) {
            each if each.saturating_mul(len) <= Self::MAX_INLINE => Style::Inline,
            1 => Style::Rows,
            _ => Style::Lines,
        };
        self.open_in(style, bracket)
    }

    fn open_in(&mut self, style: Style, bracket: &str) -> List {
        self.put(if style == Style::Inline { bracket } else { bracket.trim_end() });
        self.depth += usize::from(style != Style::Inline);
        List { style, is_empty: true }
    }

    /// Comes before each item.
    pub(super) fn item(&mut self, list: &mut List) {
        let is_first = std::mem::replace(&mut list.is_empty, false);
        self.put(if is_first { "" } else { "," });
        match list.style {
            Style::Inline if is_first => {}
            Style::Inline => self.put(' '),
            Style::Rows if !is_first && self.text.len() - self.line_start < Self::ROW_WIDTH => {
                self.put(' ')
            }
            Style::Rows | Style::Lines => self.break_line(),
        }
    }

    pub(super) fn close(&mut self, list: List, bracket: &str) {
        if list.style == Style::Inline {
            return self.put(bracket);
        }
        self.put(if list.is_empty { "" } else { "," });
        self.depth -= 1;
        self.break_line();
        self.put(bracket.trim_start_matches([' ', ',']));
    }

    /// About how many scalars a value has.
    pub(super) fn weight(&mut self, types: &Types, ty: Type) -> u64 {
        if let Some(&known) = self.weights.get(&ty) {
            return known;
        }
        let weight = match (types.kind(ty), types.layout(ty)) {
            (&TypeKind::Array(element, len), _) => self.weight(types, element).saturating_mul(len),
            (_, Ok(layout)) => {
                let records = layout.variants.iter().map(|it| &it.fields).chain([&layout.fields]);
                let sums = records.map(|fields| {
                    fields.iter().map(|it| self.weight(types, it.ty)).fold(0, u64::saturating_add)
                });
                sums.fold(1, u64::max)
            }
            (_, Err(_)) => 1,
        };
        self.weights.insert(ty, weight);
        weight
    }
}
