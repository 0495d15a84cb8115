//! Attributes. A few have an effect, and the rest are accepted and ignored.

use levare_ir::Span;

use super::expansion::procedural;
use super::ty::PathStyle;
use super::{Parse, Parser};
use crate::syntax::ast::{self, IntTy, ItemKind, Literal, Placement, Repr, Spelled};
use crate::syntax::expand::Meaning;
use crate::syntax::lexer::TokenKind::*;
use crate::syntax::literal;
use crate::syntax::session::TestAttributes;

/// The attributes of Rust and its tools that cannot change what a program computes.
#[rustfmt::skip]
const IGNORED: &[&str] = &[
    "allow", "automatically_derived", "clippy", "cold", "collapse_debuginfo", "coverage", "crate_name",
    "crate_type", "debugger_visualizer", "deny", "deprecated", "diagnostic", "doc", "expect", "feature",
    "forbid", "global_allocator", "inline", "instruction_set", "link_ordinal", "miri", "must_use",
    "no_builtins", "no_implicit_prelude", "no_link", "no_main", "no_std", "non_exhaustive",
    "panic_handler", "recursion_limit", "rust_analyzer", "rustfmt", "rustfmt_skip",
    "track_caller", "type_length_limit", "warn", "windows_subsystem",
];

/// The macros of `#[derive]` that rustc itself has.
const BUILT_IN_DERIVES: &[&str] =
    &["Clone", "Copy", "Debug", "Default", "Eq", "Hash", "Ord", "PartialEq", "PartialOrd"];

/// The largest alignment that Rust accepts.
const MAX_ALIGN: u64 = 1 << 29;

#[derive(Default)]
pub(super) struct Attributes<'s> {
    pub derives: Vec<ast::Ident<'s>>,
    pub repr: Repr,
    /// Where `#[repr]` or another alignment is written.
    repr_span: Option<Span>,
    section: Option<(Span, String)>,
    export_name: Option<(Span, String)>,
    is_unmangled: bool,
    is_used: bool,
    /// Where `#[target_feature]` is written.
    target_feature: Option<Span>,
    pub memo: Option<Span>,
    pub is_default: bool,
    /// Whether `cfg` leaves out what follows.
    pub is_disabled: bool,
    /// Whether `#![cfg]` leaves out the rest of the enclosing braces or file.
    pub disables_rest: bool,
    pub is_test: bool,
    pub test: TestAttributes,
    /// The names in `#[macro_use]`, which has none if it is for all macros.
    pub macro_use: Option<Vec<&'s str>>,
    pub is_macro_export: bool,
    pub has_local_inner_macros: bool,
    /// How many errors the parser had before these attributes.
    pub earlier_errors: usize,
    /// The paths of the attributes that Lev does not know.
    unknown: Vec<Vec<ast::Ident<'s>>>,
    /// The name in `#[link(name = ..)]`.
    pub library: Option<String>,
    pub link_name: Option<String>,
    pub path: Option<String>,
}

impl Attributes<'_> {
    fn has_procedural_derive(&self) -> bool {
        self.derives.iter().any(|derive| !BUILT_IN_DERIVES.contains(&derive.text))
    }
}

impl<'s> Parser<'s> {
    pub(super) fn at_attribute(&self) -> bool {
        self.is(Pound) && self.peek_at(1 + usize::from(self.peek_at(1) == Not)) == OpenBracket
    }

    /// Parses the attributes that come next. If they are inner ones, it stops after the last of those.
    pub(super) fn attributes(&mut self) -> Parse<Attributes<'s>> {
        let mut attributes = Attributes { earlier_errors: self.errors.len(), ..Default::default() };
        let is_inner = self.peek_at(1) == Not;
        while self.at_attribute() && (self.is_skimming || is_inner == (self.peek_at(1) == Not)) {
            self.bump();
            self.eat(Not);
            let open = self.at;
            if !self.is_skimming && !attributes.is_disabled {
                self.bump();
                self.attribute(&mut attributes).and_then(|()| self.expect(CloseBracket)).ok();
            }
            self.at = open;
            self.skip_group();
        }
        if attributes.is_disabled {
            self.errors.truncate(attributes.earlier_errors);
        } else if !(is_inner && self.tree.provenance.is_dependency()) {
            // Stable Rust has no procedural inner attributes, so an unknown one is one of rustc's.
            self.refuse_unknown(&attributes);
        }
        if is_inner && !self.is_skimming {
            self.tree.is_macro_use |= attributes.macro_use.is_some();
            attributes.disables_rest = attributes.is_disabled;
        }
        Ok(attributes)
    }

    /// Takes the inner attributes that come next, and if they disable it, the rest of the group.
    pub(super) fn inner_attributes(&mut self) -> Parse<()> {
        if self.is(Pound) && self.peek_at(1) == Not && self.attributes()?.disables_rest {
            self.skip_rest();
        }
        Ok(())
    }

    /// Steps over all tokens up to the end of the enclosing group.
    pub(super) fn skip_rest(&mut self) {
        while !self.peek().ends_group() {
            self.skip_group();
        }
    }

    /// Reports the attributes that are neither Lev's nor inert helpers of a procedural derive.
    fn refuse_unknown(&mut self, attributes: &Attributes<'s>) {
        if attributes.unknown.is_empty()
            || self.allows_helpers
            || attributes.has_procedural_derive()
        {
            return;
        }
        for path in &attributes.unknown {
            let names = Vec::from_iter(path.iter().map(|segment| segment.text));
            let found = self.session.as_mut().and_then(|session| {
                session.macros.find(session.pass.position.module, names[..].into())
            });
            let message = match found {
                Some(Meaning::Procedural(owner)) => {
                    procedural(&format!("#[{}]", names.join("::")), owner)
                }
                _ => format!("unknown attribute `{}`", names.join("::")),
            };
            self.error(path[0].span, message);
        }
    }

    /// Parses by `rule` a type's definition, whose parts may have attributes for a procedural derive.
    pub(super) fn with_helpers<T>(
        &mut self,
        attributes: &Attributes<'s>,
        rule: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = std::mem::replace(&mut self.allows_helpers, attributes.has_procedural_derive());
        let parsed = rule(self);
        self.allows_helpers = outer;
        parsed
    }

    fn attribute(&mut self, attributes: &mut Attributes<'s>) -> Parse<()> {
        if self.eat(Unsafe) {
            self.expect(OpenParen)?;
            self.nested(|parser| parser.attribute(attributes))?;
            return self.expect(CloseParen).map(drop);
        }
        self.eat(PathSep);
        // `derive` and `test` also have paths, such as `core::prelude::v1::derive`.
        if matches!(self.word(), Some("core" | "std")) {
            while self.peek_at(1) == PathSep {
                self.bump();
                self.bump();
            }
        }
        let name = self.ident()?;
        match name.text {
            "memo" if !self.tree.provenance.is_dependency() => attributes.memo = Some(name.span),
            "default" if self.is(CloseBracket) || self.is(Comma) || self.is(CloseParen) => {
                attributes.is_default = true
            }
            "test" => {
                attributes.is_test = true;
                attributes.is_disabled |= self.cfg_holds("test", None) != Some(true);
            }
            "bench" => attributes.is_disabled = true,
            "ignore" => attributes.test.ignore = Some(self.optional_setting()?),
            "should_panic" => attributes.test.should_panic = Some(self.optional_setting()?),
            "cfg" => {
                self.expect(OpenParen)?;
                attributes.is_disabled |= !self.decided_cfg()?;
                self.eat(Comma);
                self.expect(CloseParen)?;
            }
            "cfg_attr" => self.nested(|parser| parser.conditional_attributes(attributes))?,
            "derive" => {
                self.expect(OpenParen)?;
                let name = |parser: &mut Self| Ok(parser.path(PathStyle::Expr)?.last().name);
                attributes.derives.extend(self.list(CloseParen, name)?);
            }
            "link_section" => attributes.section = Some((name.span, self.symbol_setting()?)),
            "export_name" => attributes.export_name = Some((name.span, self.symbol_setting()?)),
            "target_feature" => {
                attributes.target_feature = Some(name.span);
                self.skip_group();
            }
            "allow" | "expect" | "warn" if self.is(OpenParen) => {
                let lints = &self.tokens[self.at..][..self.token(0).width as usize];
                let is_named = lints.iter().any(|&it| self.spelling(it) == "overflowing_literals");
                self.tree.allows_overflowing_literals |= is_named;
                self.skip_group();
            }
            "no_mangle" => attributes.is_unmangled = true,
            "used" => attributes.is_used = self.optional_names().map(|_| true)?,
            "align" | "rustc_align" | "rustc_align_static" => {
                attributes.repr_span = Some(name.span);
                attributes.repr.align = attributes.repr.align.max(Some(self.alignment()?));
            }
            "repr" => {
                attributes.repr_span = Some(name.span);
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
            "macro_use" => attributes.macro_use = Some(self.optional_names()?),
            "macro_export" => {
                attributes.is_macro_export = true;
                attributes.has_local_inner_macros =
                    self.optional_names()?.contains(&"local_inner_macros");
            }
            other => {
                let mut path = vec![name];
                while self.eat(PathSep) {
                    path.push(self.ident()?);
                }
                if !IGNORED.contains(&other) {
                    attributes.unknown.push(path);
                }
                while !self.peek().ends_group() && !self.is(Comma) {
                    self.skip_group();
                }
            }
        }
        Ok(())
    }

    /// The `(predicate, attributes)` of `cfg_attr`.
    fn conditional_attributes(&mut self, attributes: &mut Attributes<'s>) -> Parse<()> {
        self.expect(OpenParen)?;
        let holds = self.cfg_predicate()?;
        if holds.is_ok_and(|holds| holds) {
            self.expect(Comma)?;
            return self.list(CloseParen, |parser| parser.attribute(attributes)).map(drop);
        }
        while !self.peek().ends_group() {
            // Only these attributes matter enough to need the build script's answer.
            if let (Err(name), Some("cfg" | "path" | "repr")) = (holds, self.word()) {
                return Err(self.undecided(name));
            }
            self.skip_group();
        }
        self.expect(CloseParen).map(drop)
    }

    /// `(a, b)`, or nothing.
    fn optional_names(&mut self) -> Parse<Vec<&'s str>> {
        let names = self.after(OpenParen, |p| p.list(CloseParen, |p| Ok(p.ident()?.text)))?;
        Ok(names.unwrap_or_default())
    }

    /// `= "text"`, `(key = "text")`, or nothing, which gives no text.
    fn optional_setting(&mut self) -> Parse<String> {
        if !self.eat(OpenParen) {
            return Ok(self.after(Eq, Self::constant_text)?.unwrap_or_default());
        }
        let mut texts =
            self.list(CloseParen, |parser| parser.ident().and_then(|_| parser.setting()))?;
        Ok(texts.pop().unwrap_or_default())
    }

    /// `= "text"`
    fn setting(&mut self) -> Parse<String> {
        self.expect(Eq)?;
        self.constant_text()
    }

    /// `= "name"`, for the linker.
    fn symbol_setting(&mut self) -> Parse<String> {
        let (start, name) = (self.span(), self.setting()?);
        match name.is_empty() || name.contains('\0') {
            true => Err(self.error(
                self.since(start),
                "a name for the linker cannot be empty or hold a zero byte",
            )),
            false => Ok(name),
        }
    }

    /// Gives the item `name` its attributes of layout and linkage, and refuses those that it cannot have.
    pub(super) fn apply_attributes(
        &mut self,
        attributes: &Attributes<'s>,
        name: &str,
        kind: &mut ItemKind<'s>,
    ) {
        let Attributes { repr, section, export_name, .. } = attributes;
        let unmangled = attributes.is_unmangled.then(|| name.to_owned());
        let symbol = export_name.clone().map(|it| it.1).or(unmangled);
        let is_only_alignment = repr.tag.is_none() && repr.pack.is_none();
        let (takes_repr, takes_linkage) = match kind {
            ItemKind::Constant(constant) => {
                let is_used = attributes.is_used;
                let section = section.clone().map(|it| it.1);
                constant.placement = Placement { section, symbol, align: repr.align, is_used };
                (is_only_alignment, true)
            }
            // No function is exported, so only its name can matter.
            ItemKind::Function(function) => {
                function.symbol = symbol;
                if let Some(span) = attributes.target_feature
                    && self.tree.provenance.is_on_demand
                {
                    function.body = function.body.map(|_| self.processor_specific_body(span, name));
                }
                (is_only_alignment, true)
            }
            kind => (matches!(kind, ItemKind::Adt(_)), false),
        };
        if let Some(span) = attributes.repr_span.filter(|_| !takes_repr) {
            self.error(span, "this representation applies only to a struct, an enum or a union");
        }
        for &(span, _) in section.iter().chain(export_name).filter(|_| !takes_linkage) {
            self.error(span, "this attribute applies only to a static, a constant or a function");
        }
    }

    /// Stands in for the body of a function with `#[target_feature]`, which Lev could seldom compile.
    /// Its callers first ask whether the processor has the feature, and are told that it has not.
    fn processor_specific_body(&mut self, span: Span, name: &str) -> ast::ExprId<'s> {
        let message = format!("`{name}` needs a processor feature, and Lev has none");
        let panic = ast::Macro::Format(ast::Destination::Panic, ast::FormatArgs::text(&message));
        self.add_expr(span, panic.into())
    }

    fn repr_hint(&mut self, repr: &mut Repr) -> Parse<()> {
        let hint = self.ident()?;
        match (hint.text, IntTy::from_name(hint.text)) {
            ("C" | "Rust" | "transparent", _) => {}
            ("packed", _) if !self.is(OpenParen) => repr.pack = Some(1),
            ("packed", _) => repr.pack = Some(self.alignment()?),
            ("align", _) => repr.align = repr.align.max(Some(self.alignment()?)),
            ("i128" | "u128", _) => return Err(self.unsupported(hint.span, "tags of 128 bits")),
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
