//! `macro_rules!` definitions, in a program and in the prelude, and the tokens that macros read.

use std::rc::Rc;

use levare_ir::Span;

use super::attribute::Attributes;
use super::expansion::Callee;
use super::macros::BUILT_IN;
use super::skim::FragmentReader;
use super::{Parse, Parser};
use crate::syntax::ast::{self, Provenance};
use crate::syntax::expand::{Context, MacroRules, Outer};
use crate::syntax::lexer::TokenKind::*;
use crate::syntax::lexer::{Role, Token, pair_brackets, tokenize};
use crate::syntax::scanner::Scanner;
use crate::{Reported, prelude};

impl<'s> Parser<'s> {
    /// A file of the prelude sees the built-in macros, and those that it defines at the start of a
    /// line. A definition is read only when it is called.
    pub(super) fn callee_in_prelude(&mut self, name: ast::Ident<'s>) -> Parse<Callee<'s>> {
        if BUILT_IN.contains(&name.text) || name.text == "fields" {
            return Ok(Callee::BuiltIn(name.text));
        } else if let Some(known) = self.prelude_macros.iter().find(|it| it.name.text == name.text)
        {
            return Ok(Callee::Rules(known.clone()));
        }
        let start = self.text.find(&format!("\nmacro_rules! {} {{", name.text));
        let range =
            start.and_then(|start| Some((start, start + self.text[start..].find("\n}")? + 2)));
        let Some((start, end)) = range else { return Ok(Callee::BuiltIn(name.text)) };
        let mut tokens =
            self.tokenize(self.text, Span::new(self.file, start as u32, end as u32))?;
        let rules = self.reading(&mut tokens, 0, |parser| parser.rules(false))?;
        self.prelude_macros.push(rules.clone());
        Ok(Callee::Rules(rules))
    }

    /// A macro that the prelude defines for programs.
    pub(super) fn library_rules(&mut self, name: &str) -> Parse<Rc<MacroRules<'s>>> {
        if self.session().library_macros.is_empty() {
            let (path, text) = prelude::MACROS;
            let file = self.session().files.sources.add_library(path, text);
            let (provenance, outer) = (Provenance::default(), Outer::None);
            let context = Context { text, provenance, outer, has_local_inner_macros: false };
            self.session().contexts.insert(file, context);
            let mut tokens = self.tokenize(text, Span::new(file, 0, text.len() as u32))?;
            self.reading(&mut tokens, 0, |parser| {
                while !parser.is(End) {
                    let rules = parser.rules(false)?;
                    parser.session().library_macros.push(rules);
                }
                Ok(())
            })?;
        }
        let found = self.session().library_macros.iter().find(|it| it.name.text == name);
        Ok(found.expect("the prelude defines the macros that are listed").clone())
    }

    pub(super) fn tokenize(&mut self, text: &str, range: Span) -> Parse<Vec<Token>> {
        tokenize(text, range).map_err(|mut errors| self.report(errors.remove(0)))
    }

    pub(super) fn at_macro_rules(&self) -> bool {
        self.peek_at(1) == Not && self.peek_at(2).is_word() && self.is_word("macro_rules")
    }

    /// Parses `macro_rules! name { .. }`, and puts the macro into scope.
    pub(super) fn macro_rules(&mut self, attributes: &Attributes<'s>) -> Parse<()> {
        if self.session.is_none() {
            self.skip_item();
            return Ok(());
        }
        let rules = self.rules(attributes.has_local_inner_macros)?;
        if self.errors.len() > attributes.earlier_errors && self.defers_errors() {
            return Err(Reported);
        }
        let session = self.session();
        if attributes.is_macro_export {
            session.macros.export(session.pass.position.module, rules.clone());
        }
        session.macros.define(rules);
        Ok(())
    }

    fn rules(&mut self, has_local_inner_macros: bool) -> Parse<Rc<MacroRules<'s>>> {
        let keyword = self.bump();
        self.bump();
        let (name, bracket) = (self.ident()?, self.peek());
        if bracket.closer().is_none() {
            return Err(self.expected("`{`"));
        }
        let tokens = self.macro_input(self.at);
        let edition = self.provenance_of(keyword).edition;
        let rules = MacroRules::read(&tokens, edition, &FragmentReader::new(self));
        let rules = rules.map_err(|error| self.report(*error))?;
        self.skip_group();
        if bracket != OpenBrace {
            self.expect(Semi)?;
        }
        let sources = self.session.as_ref().map(|session| &session.files.sources);
        let written = sources.map_or(name.span, |sources| sources.as_written(name.span));
        let is_in_block =
            self.blocks > 0 && self.provenance_of(keyword).krate != Provenance::default().krate;
        Ok(Rc::new(MacroRules { name, written, is_in_block, has_local_inner_macros, rules }))
    }

    /// The contents of the group that opens at `open`, with attributes for its doc comments and an
    /// [`End`] for its closing bracket.
    pub(super) fn macro_input(&self, open: usize) -> Vec<Token> {
        let group = &self.tokens[open..open + self.tokens[open].width as usize];
        let mut input = Vec::with_capacity(group.len());
        for pair in group.windows(2) {
            let mut token = pair[1];
            if token.role == Role::AfterDocComment {
                self.doc_attributes(Span::new(token.file, pair[0].end, token.start), &mut input);
                token.role = Role::Plain;
            }
            input.push(token);
        }
        let closer = input.last_mut().expect("a group has a closing bracket");
        *closer = Token { width: 0, ..Token::new(End, closer.span()) };
        if input.len() >= group.len() {
            pair_brackets(&mut input).expect("attributes are balanced");
        }
        input
    }

    /// Adds `#[doc = ".."]` for each doc comment in the `gap` between two tokens.
    fn doc_attributes(&self, gap: Span, tokens: &mut Vec<Token>) {
        let text = &self.text_of(gap.file)[..gap.end as usize];
        let mut scanner = Scanner::new(text, gap.start as usize);
        while scanner.next_doc_comment() {
            let span = Span::new(gap.file, scanner.start as u32, scanner.end as u32);
            let is_inner = text.as_bytes()[scanner.start + 2] == b'!';
            let kinds = [Pound, Not, OpenBracket, Ident, Eq, Str, CloseBracket].into_iter();
            tokens.extend(kinds.filter(|&kind| kind != Not || is_inner).map(|kind| Token {
                role: Role::InDocComment,
                is_joint: kind == Not,
                ..Token::new(kind, span)
            }));
        }
    }
}
