//! `extern` blocks: functions and statics that the host or C code defines.

use super::attribute::Attributes;
use super::{Parse, Parser};
use crate::syntax::ast::{self, Item, ItemKind, Linkage};
use crate::syntax::lexer::TokenKind::*;

/// Whether a quoted name is one for C's calling convention.
fn is_c(abi: &str) -> bool {
    matches!(abi.trim_matches('"').trim_end_matches("-unwind"), "C" | "cdecl" | "system")
}

impl<'s> Parser<'s> {
    pub(super) fn at_extern_block(&self) -> bool {
        let at = usize::from(self.is(Unsafe));
        let brace = at + 1 + usize::from(self.peek_at(at + 1) == Str);
        self.peek_at(at) == Extern && self.peek_at(brace) == OpenBrace
    }

    /// Skips the `extern "C"` of a function or of its type, and returns whether there was one. It
    /// changes nothing, since an export gives every function C's calling convention.
    pub(super) fn c_abi(&mut self) -> Parse<bool> {
        let is_extern = self.eat(Extern);
        match (is_extern && self.is(Str)).then(|| self.bump()) {
            Some(abi) if !is_c(self.source(abi)) && self.source(abi) != "\"Rust\"" => {
                Err(self.unsupported(abi, "calling conventions other than \"C\""))
            }
            _ => Ok(is_extern),
        }
    }

    pub(super) fn extern_block(
        &mut self,
        attributes: &Attributes<'s>,
        items: &mut Vec<Item<'s>>,
    ) -> Parse<()> {
        self.eat(Unsafe);
        self.bump();
        let abi = self.is(Str).then(|| self.bump());
        let library = match abi.map(|abi| (abi, self.source(abi))) {
            Some((_, "\"host\"")) => None,
            Some((span, name)) if !is_c(name) => {
                return Err(self.error(span, "an `extern` block is either \"C\" or \"host\""));
            }
            _ => Some(attributes.library.as_deref().unwrap_or("")),
        };
        self.expect(OpenBrace)?;
        self.extern_items(library, items);
        self.expect(CloseBrace).map(drop)
    }

    /// Parses declarations: of the C `library` if there is one, and otherwise of the host.
    fn extern_items(&mut self, library: Option<&str>, items: &mut Vec<Item<'s>>) {
        while !self.peek().ends_group() {
            self.recovering(|parser| {
                parser.inner_attributes()?;
                let attributes = parser.attributes()?;
                if attributes.is_disabled || parser.peek().ends_group() {
                    parser.skip_item();
                } else if parser.at_macro_call() {
                    let call = parser.macro_call()?;
                    parser.eat(Semi);
                    parser.expand(&call, |parser| {
                        parser.extern_items(library, items);
                        Ok(())
                    })?;
                } else {
                    items.push(parser.extern_item(library, attributes)?);
                }
                Ok(())
            });
        }
    }

    fn extern_item(
        &mut self,
        library: Option<&str>,
        attributes: Attributes<'s>,
    ) -> Parse<Item<'s>> {
        let (link_name, visibility) = (attributes.link_name, self.visibility());
        if self.is_word("safe") || self.is(Unsafe) && self.peek_at(1) == Static {
            self.bump();
        }
        let (name, kind) =
            if self.is(Static) { self.constant(true)? } else { self.extern_function(library)? };
        if library.is_none() && matches!(kind, ItemKind::Constant(_)) {
            self.error(name.span, "the host has functions only; a `static` needs `extern \"C\"`");
        }
        let symbol = link_name.unwrap_or_else(|| name.text.to_owned());
        let linkage = Some(Box::new(match library {
            Some(library) => Linkage::C { library: library.to_owned(), symbol },
            None => Linkage::Host { name: symbol },
        }));
        Ok(Item { linkage, ..Item::new(name, visibility, kind) })
    }

    fn extern_function(&mut self, library: Option<&str>) -> Parse<(ast::Ident<'s>, ItemKind<'s>)> {
        let function = self.nested(|parser| parser.function(true))?;
        if function.body.is_some() || function.guard.is_some() {
            self.error(function.name.span, "a function in an `extern` block ends with `;`");
        } else if function.is_variadic && library.is_none() {
            self.error(function.name.span, "only a C function can take `...`");
        }
        Ok((function.name, ItemKind::Function(Box::new(function))))
    }
}
