//! Finds the items of a prelude file from its indentation alone, so that a program lexes and parses
//! only the items that it uses.
//!
//! An item starts a line. If that line does not end with `;` or `}`, the item continues to the
//! first line that starts with `}` at the same indentation, which all the items of a block share.
//! Only `use` items may share a line.

use std::cell::OnceCell;

use levare_ir::Span;
use memchr::memchr;
use memchr::memmem::Finder;

use super::ast::{File, Ident, Item, ItemKind, Mutability, Tree};
use super::parser::parse_prelude;

/// An unparsed item: its extent, and what its first line shows about it.
pub(crate) struct Outline<'s> {
    pub sort: OutlineKind,
    /// For an `impl` of a trait, the last name in the trait's path.
    pub of_trait: Option<&'s str>,
    text: &'s str,
    /// The span of the item. For an `impl`, a trait or a module, it stops before the opening brace.
    head: Span,
    end: u32,
    parsed: OnceCell<Box<File<'s>>>,
    contents: OnceCell<Box<File<'s>>>,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum OutlineKind {
    Function,
    Constant,
    Alias,
    /// An enum, or a struct with named fields.
    Type,
    /// A unit or tuple struct, whose name is also a value.
    Constructor,
    Module,
    Trait,
    Impl(Subject),
    /// Imports or an `extern` block. These must be parsed to find their names.
    Other,
}

/// The self type of an `impl`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Subject {
    /// One of the `impl`'s own generic parameters.
    Any,
    /// A named type. The item's `name` is that type's name.
    Named,
    Reference(Mutability),
    RawPointer,
    Tuple,
    Array,
    Slice,
    /// A type that must be parsed to be told.
    Other,
}

impl<'s> Outline<'s> {
    /// The item, parsed on first use. An `impl` or a trait comes without its members.
    pub fn open(&self) -> &File<'s> {
        self.parsed.get_or_init(|| Box::new(parse_prelude(self.text, self.head)))
    }

    /// The items of an `impl`, a trait or a module: outlined, or parsed if they share a line.
    pub fn contents(&self) -> &File<'s> {
        self.contents.get_or_init(|| {
            let inside = Span::new(self.head.file, self.head.end + 1, self.end - 1);
            let is_tall = self.text[inside.start as usize..].starts_with(['\n', '\r']);
            Box::new(if is_tall { outline } else { parse_prelude }(self.text, inside))
        })
    }
}

/// The items in `range`, which is made of whole lines.
pub(super) fn outline(text: &str, range: Span) -> File<'_> {
    let bytes = &text.as_bytes()[..range.end as usize];
    let end_of_line = |from| find(bytes, from, b'\n');
    let (mut items, mut at, mut attributes) = (Vec::new(), range.start as usize, None);
    let mut closer = None;
    while at < bytes.len() {
        let mut end = end_of_line(at);
        let line = text[at..end].trim_ascii_start();
        let (start, line) = (end - line.len(), line.trim_ascii_end());
        if line.starts_with('#') {
            attributes.get_or_insert(start);
        } else if !line.is_empty() && !line.starts_with("//") {
            if !line.ends_with([';', '}']) {
                let closer = closer.get_or_insert_with(|| closing_line(&text[at..start]));
                end = closer.find(&bytes[end..]).map_or(bytes.len(), |n| end_of_line(end + n + 1));
            }
            let last = text[..end].trim_ascii_end().len();
            let whole =
                Span::new(range.file, attributes.take().unwrap_or(start) as u32, last as u32);
            // The parser finds a macro's definition in the text when it is called.
            if !line.starts_with("macro_rules!") {
                items.push(item(text, whole, line, start));
            }
        }
        at = end + 1;
    }
    items.shrink_to_fit();
    File { tree: Tree::default(), root: items }
}

/// Outlines the item that spans `whole`. `line` is its first line after any attributes, at offset
/// `start`.
fn item<'s>(text: &'s str, whole: Span, line: &'s str, start: usize) -> Item<'s> {
    let (is_public, rest) = line.strip_prefix("pub ").map_or((false, line), |rest| (true, rest));
    let keyword = word(rest);
    let rest = rest[keyword.len()..].trim_ascii_start();
    let mut of_trait = None;
    let (sort, rest) = match keyword {
        "fn" => (OutlineKind::Function, rest),
        "const" | "static" => (OutlineKind::Constant, rest.strip_prefix("mut ").unwrap_or(rest)),
        "type" => (OutlineKind::Alias, rest),
        "struct" if line.ends_with(';') => (OutlineKind::Constructor, rest),
        "trait" => (OutlineKind::Trait, rest),
        "struct" | "enum" | "union" => (OutlineKind::Type, rest),
        "mod" => (OutlineKind::Module, rest),
        "impl" => subject(rest, &mut of_trait),
        _ => (OutlineKind::Other, rest),
    };
    let (name, at) = (word(rest), (start + line.len() - rest.len()) as u32);
    let name = Ident { text: name, span: Span::new(whole.file, at, at + name.len() as u32) };
    let mut head = whole;
    if matches!(sort, OutlineKind::Module | OutlineKind::Trait | OutlineKind::Impl(_)) {
        head.end = find(text.as_bytes(), start, b'{') as u32;
    }
    let (parsed, contents) = Default::default();
    let outline = Outline { sort, of_trait, text, head, end: whole.end, parsed, contents };
    Item { name, is_public, kind: ItemKind::Outline(outline), linkage: None, restriction: None }
}

/// Classifies the self type in the text after `impl`. Also returns the text from that type on.
/// Sets `of_trait` if a trait stands before the type.
fn subject<'s>(rest: &'s str, of_trait: &mut Option<&'s str>) -> (OutlineKind, &'s str) {
    let (generics, ty) = rest.split_at(generics_length(rest.as_bytes()));
    let mut ty = ty.trim_ascii_start();
    let mut last = ty;
    while let Some(next) = last[word(last).len()..].strip_prefix("::") {
        last = next;
    }
    let (name, after) = last.split_at(word(last).len());
    if let Some(after) = after[generics_length(after.as_bytes())..].strip_prefix(" for ") {
        (*of_trait, ty) = (Some(name), after);
    }
    let is_parameter = |name| generics.split(['<', ',']).any(|it| word(it.trim_ascii()) == name);
    let subject = match ty.as_bytes() {
        [b'&', b'm', b'u', b't', b' ', ..] => Subject::Reference(Mutability::Mutable),
        [b'&', ..] => Subject::Reference(Mutability::Shared),
        [b'*', ..] => Subject::RawPointer,
        [b'(', ..] => Subject::Tuple,
        [b'[', ..] => {
            // An array has a `;` before its closing bracket, and a slice does not.
            let mut depth = 0;
            let is_outermost = |byte: &u8| {
                depth += i32::from(*byte == b'[') - i32::from(*byte == b']');
                matches!((*byte, depth), (b';', 1) | (b']', 0))
            };
            if ty.bytes().find(is_outermost) == Some(b';') {
                Subject::Array
            } else {
                Subject::Slice
            }
        }
        _ if matches!(word(ty), "" | "dyn" | "fn") => Subject::Other,
        _ if is_parameter(word(ty)) => Subject::Any,
        _ => Subject::Named,
    };
    (OutlineKind::Impl(subject), ty)
}

/// The length of the `<..>` that `bytes` start with, if they do.
fn generics_length(bytes: &[u8]) -> usize {
    let mut depth = 0;
    for (at, &byte) in bytes.iter().enumerate() {
        match byte {
            b'<' => depth += 1,
            _ if depth == 0 => return at,
            b'>' if bytes[at - 1] != b'-' => depth -= 1,
            _ => {}
        }
    }
    bytes.len()
}

/// The name that `text` starts with.
fn word(text: &str) -> &str {
    let length = text.bytes().take_while(|&byte| byte.is_ascii_alphanumeric() || byte == b'_');
    &text[..length.count()]
}

/// Finds the line break before a line that starts with `indent` and `}`.
fn closing_line(indent: &str) -> Finder<'static> {
    Finder::new(&["\n", indent, "}"].concat()).into_owned()
}

/// The position of the first `wanted` byte at or after `from`, or the length if there is none.
fn find(bytes: &[u8], from: usize, wanted: u8) -> usize {
    memchr(wanted, &bytes[from..]).map_or(bytes.len(), |at| from + at)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::prelude;
    use levare_eval::Sources;

    /// Lists each item's name, offset and visibility, with braces around nested items.
    fn list(items: &[Item<'_>], all: &mut Vec<String>) {
        for item in items {
            let inside = match &item.kind {
                ItemKind::Outline(outline) => match outline.sort {
                    OutlineKind::Module => &outline.contents().root,
                    OutlineKind::Trait | OutlineKind::Impl(_) => {
                        assert_eq!(outline.open().root.len(), 1);
                        &outline.contents().root
                    }
                    sort => {
                        let parsed = &outline.open().root;
                        let is_same = matches!(&parsed[..], [only] if only.name.span == item.name.span && only.is_public == item.is_public);
                        assert!(is_same || sort == OutlineKind::Other, "`{}`", item.name.text);
                        list(parsed, all);
                        continue;
                    }
                },
                ItemKind::Trait(block) | ItemKind::Impl(block) => &block.items,
                ItemKind::Module(items) => items,
                _ => {
                    let Ident { text, span } = item.name;
                    all.push(format!("{text} {} {}", span.start, item.is_public));
                    continue;
                }
            };
            all.push("{".to_owned());
            list(inside, all);
            all.push("}".to_owned());
        }
    }

    #[test]
    fn the_outline_of_the_prelude_has_the_items_that_the_parser_finds() {
        let mut sources = Sources::new();
        for (_, outlined) in prelude::parse(&mut sources, true) {
            let id = outlined.root[0].name.span.file;
            let text = sources.get(id).unwrap().text();
            let whole = |text: &str| Span::new(id, 0, text.len() as u32);
            let crlf = text.replace("\r\n", "\n").replace('\n', "\r\n");
            for text in [text, &crlf] {
                let (mut found, mut expected) = (Vec::new(), Vec::new());
                list(&outline(text, whole(text)).root, &mut found);
                list(&parse_prelude(text, whole(text)).root, &mut expected);
                pretty_assertions::assert_eq!(
                    found,
                    expected,
                    "{}",
                    sources.get(id).unwrap().name()
                );
            }
        }
    }
}
