//! Attributes. A few have an effect, and the rest are accepted and ignored.

use levare_ir::Span;

use super::ty::PathStyle;
use super::{Parse, Parser};
use crate::syntax::ast::{self, IntTy, Literal, Repr, Spelled};
use crate::syntax::lexer::TokenKind::*;
use crate::syntax::literal;

/// Attributes that cannot change what a program computes.
const IGNORED: &[&str] = &[
    "allow",
    "clippy",
    "cold",
    "deny",
    "deprecated",
    "doc",
    "expect",
    "forbid",
    "ignore",
    "inline",
    "must_use",
    "no_mangle",
    "no_std",
    "non_exhaustive",
    "recursion_limit",
    "rustfmt",
    "should_panic",
    "track_caller",
    "unsafe",
    "used",
    "warn",
];

/// The largest alignment that Rust accepts.
const MAX_ALIGN: u64 = 1 << 29;

#[derive(Default)]
pub(super) struct Attributes<'s> {
    pub derives: Vec<ast::Ident<'s>>,
    pub repr: Repr,
    pub memo: Option<Span>,
    pub is_default: bool,
    /// Whether what follows is compiled only for tests, and so is left out.
    pub is_test: bool,
    /// The name in `#[link(name = ..)]`.
    pub library: Option<String>,
    pub link_name: Option<String>,
    pub path: Option<String>,
}

impl<'s> Parser<'s> {
    pub(super) fn attributes(&mut self) -> Parse<Attributes<'s>> {
        let mut attributes = Attributes::default();
        while self.is(Pound) && matches!(self.peek_at(1), OpenBracket | Not) {
            self.bump();
            self.eat(Not);
            self.expect(OpenBracket)?;
            self.attribute(&mut attributes)?;
            self.expect(CloseBracket)?;
        }
        Ok(attributes)
    }

    /// The attributes of a field, a variant, an arm or the like, where `#[cfg(test)]` is not
    /// supported.
    pub(super) fn attributes_of_part(&mut self) -> Parse<Attributes<'s>> {
        let (start, attributes) = (self.span(), self.attributes()?);
        if attributes.is_test {
            self.unsupported(
                self.since(start),
                "`#[cfg(test)]` on anything but an item or a statement",
            );
        }
        Ok(attributes)
    }

    fn attribute(&mut self, attributes: &mut Attributes<'s>) -> Parse<()> {
        let name = if self.is(Unsafe) { self.token_as_ident() } else { self.ident()? };
        match name.text {
            "memo" => attributes.memo = Some(name.span),
            "default" => attributes.is_default = true,
            "test" => attributes.is_test = true,
            "cfg" => {
                self.expect(OpenParen)?;
                if !self.is_word("test") {
                    return Err(self.unsupported(name.span, "conditional compilation (`cfg`)"));
                }
                self.bump();
                self.expect(CloseParen)?;
                attributes.is_test = true;
            }
            "cfg_attr" if self.is(OpenParen) => {
                let end = self.token(0).after_group as usize;
                while self.at < end {
                    if self.is_word("repr") || self.is_word("path") {
                        return Err(
                            self.unsupported(name.span, "conditional compilation (`cfg_attr`)")
                        );
                    }
                    self.bump();
                }
            }
            "derive" => {
                self.expect(OpenParen)?;
                let name = |parser: &mut Self| Ok(parser.path(PathStyle::Expr)?.last().name);
                attributes.derives.extend(self.list(CloseParen, name)?);
            }
            "repr" => {
                self.expect(OpenParen)?;
                self.list(CloseParen, |parser| parser.repr_hint(&mut attributes.repr))?;
            }
            "link" => {
                self.expect(OpenParen)?;
                let settings = self.list(CloseParen, |p| Ok((p.ident()?.text, p.setting()?)))?;
                let library = settings.into_iter().find(|&(key, _)| key == "name");
                let missing = "`#[link]` needs a `name`";
                attributes.library = Some(library.ok_or_else(|| self.error(name.span, missing))?.1);
            }
            "link_name" => attributes.link_name = Some(self.setting()?),
            "path" => attributes.path = Some(self.setting()?),
            "macro_export" | "macro_use" => return Err(self.unsupported(name.span, "user macros")),
            ignored if IGNORED.contains(&ignored) => {
                while !self.peek().ends_group() {
                    self.skip_group();
                }
            }
            other => return Err(self.error(name.span, format!("unknown attribute `{other}`"))),
        }
        Ok(())
    }

    /// `= "text"`
    fn setting(&mut self) -> Parse<String> {
        self.expect(Eq)?;
        self.constant_text()
    }

    fn repr_hint(&mut self, repr: &mut Repr) -> Parse<()> {
        let hint = self.ident()?;
        match (hint.text, IntTy::from_name(hint.text)) {
            ("C" | "Rust" | "transparent", _) => {}
            ("packed", _) if !self.is(OpenParen) => repr.pack = Some(1),
            ("packed", _) => repr.pack = Some(self.alignment()?),
            ("align", _) => repr.align = repr.align.max(Some(self.alignment()?)),
            ("i128" | "u128", _) => return Err(self.unsupported(hint.span, "128-bit integers")),
            (_, tag @ Some(_)) => repr.tag = tag,
            (other, None) => {
                return Err(self.error(hint.span, format!("unknown representation `{other}`")));
            }
        }
        Ok(())
    }

    fn alignment(&mut self) -> Parse<u64> {
        self.expect(OpenParen)?;
        let span = self.expect(Number)?;
        self.expect(CloseParen)?;
        match literal::number(self.source(span)) {
            Ok(Literal::Int(bytes, _)) if bytes.is_power_of_two() && bytes <= MAX_ALIGN.into() => {
                Ok(bytes as u64)
            }
            _ => Err(self.error(span, "an alignment must be a power of two, at most 2^29")),
        }
    }
}
