//! Macro calls and `macro_rules!` definitions. A call is replaced by the syntax of its expansion.

use std::mem;
use std::ops::Range;
use std::rc::Rc;

use levare_ir::{FileId, Span};
use smallvec::SmallVec;

use super::attribute::Attributes;
use super::macros::{BUILT_IN, LIBRARY_RULES};
use super::skim::FragmentReader;
use super::{Parse, Parser, placed};
use crate::limits::{MAX_EXPANDED_TOKENS, MAX_EXPANSION_DEPTH, TOKENS_PER_EXPANSION, ensure_stack};
use crate::syntax::ast::{self, ExprId, ExprKind, Item, Provenance};
use crate::syntax::expand::{
    Context, MacroPath, MacroRules, Meaning, Mismatch, Outer, flatten, match_rule, transcribe,
};
use crate::syntax::lexer::TokenKind::*;
use crate::syntax::lexer::{Role, Token, pair_brackets, tokenize};
use crate::syntax::scanner::Scanner;
use crate::{Reported, prelude, unsupported};
use levare_eval::Diagnostic;

/// How far the macros of one crate have gone towards their limits.
#[derive(Clone, Copy, Default)]
pub(super) struct Expansion {
    pub depth: usize,
    tokens: usize,
    /// Set when a call is nested too deeply. The other calls inside the outermost one then fail too.
    is_abandoned: bool,
}

/// `path!(..)`
pub(super) struct Call<'s> {
    pub name: ast::Ident<'s>,
    pub span: Span,
    pub callee: Callee<'s>,
    /// The indices of its tokens from the `!` to the closing bracket.
    pub tokens: Range<usize>,
}

pub(super) enum Callee<'s> {
    Rules(Rc<MacroRules<'s>>),
    /// A macro that the parser implements. Its name here may differ from the call's.
    BuiltIn(&'s str),
    Include,
    /// Any macro, while skimming.
    Skipped,
}

impl<'s> Parser<'s> {
    /// The token after the macro call that starts here, if one does, and whether its brackets are
    /// braces.
    pub(super) fn macro_call_ahead(&self) -> Option<(Token, bool)> {
        let mut ahead = usize::from(self.is(PathSep));
        while self.peek_at(ahead) == Ident && self.peek_at(ahead + 1) == PathSep {
            ahead += 2;
        }
        let bracket = self.token(ahead + 2);
        let is_call = self.peek_at(ahead + 1) == Not
            && self.peek_at(ahead) == Ident
            && matches!(bracket.kind, OpenParen | OpenBracket | OpenBrace);
        is_call.then(|| (self.token(ahead + 2 + bracket.width as usize), bracket.kind == OpenBrace))
    }

    pub(super) fn at_macro_call(&self) -> bool {
        self.macro_call_ahead().is_some()
    }

    /// Takes a macro call, and finds its macro.
    pub(super) fn macro_call(&mut self) -> Parse<Call<'s>> {
        let (start, is_global) = (self.span(), self.eat(PathSep));
        let mut name = self.ident()?;
        let mut path = MacroPath::new();
        if is_global {
            path.extend(self.anchor(&mut name).map(|root| root.text));
        } else if self.is(PathSep) {
            self.extern_crate_named(name);
        }
        while self.eat(PathSep) {
            path.push(name.text);
            name = self.ident()?;
        }
        path.push(name.text);
        let first = self.at;
        self.bump();
        self.skip_group();
        let (span, tokens) = (self.since(start), first..self.at);
        let callee = if self.is_skimming { Callee::Skipped } else { self.callee(path, name)? };
        Ok(Call { name, span, callee, tokens })
    }

    fn callee(&mut self, path: MacroPath<'s>, name: ast::Ident<'s>) -> Parse<Callee<'s>> {
        let Some(session) = &mut self.session else { return self.callee_in_prelude(name) };
        let module = session.pass.position.module;
        let context = session.contexts.get(name.span.file);
        let own_crate = context.filter(|it| it.has_local_inner_macros && path.len() == 1);
        let exported = own_crate.and_then(|context| {
            let root = session.crates[context.provenance.krate].global_name;
            session.macros.find(module, MacroPath::from([root, name.text]))
        });
        let error = match exported.or_else(|| session.macros.find(module, path)) {
            Some(Meaning::Rules(rules)) => return Ok(Callee::Rules(rules)),
            Some(Meaning::Library("include")) => return Ok(Callee::Include),
            Some(Meaning::Library(own)) if LIBRARY_RULES.contains(&own) => {
                return self.library_rules(own).map(Callee::Rules);
            }
            Some(Meaning::Library(own)) => return Ok(Callee::BuiltIn(own)),
            Some(Meaning::Procedural(owner)) => {
                Diagnostic::error(procedural(&format!("{}!", name.text), owner))
            }
            _ => {
                let error = Diagnostic::error(format!("cannot find macro `{}!`", name.text));
                let known = BUILT_IN.iter().copied().chain(session.macros.textual_names());
                crate::suggest::with_suggestion(error, name.text, known)
            }
        };
        Err(self.report(error.at(name.span)))
    }

    /// A file of the prelude sees the built-in macros, and those that it defines at the start of a
    /// line. A definition is read only when it is called.
    fn callee_in_prelude(&mut self, name: ast::Ident<'s>) -> Parse<Callee<'s>> {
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
    fn library_rules(&mut self, name: &str) -> Parse<Rc<MacroRules<'s>>> {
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

    fn tokenize(&mut self, text: &str, range: Span) -> Parse<Vec<Token>> {
        tokenize(text, range).map_err(|mut errors| self.report(errors.remove(0)))
    }

    pub(super) fn at_macro_rules(&self) -> bool {
        self.peek_at(1) == Not && self.peek_at(2).is_word() && self.is_word("macro_rules")
    }

    /// Parses `macro_rules! name { .. }`, and puts the macro into scope.
    pub(super) fn macro_rules(&mut self, attributes: &Attributes<'s>) -> Parse<()> {
        if self.session.is_none() {
            return Ok(self.skip_item());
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

    /// Parses the expansion of `call` by `rule`, which must take all of it.
    pub(super) fn expand<T>(
        &mut self,
        call: &Call<'s>,
        rule: impl FnOnce(&mut Self) -> Parse<T>,
    ) -> Parse<T> {
        if self.expansion.is_abandoned {
            return Err(Reported);
        } else if self.expansion.depth == MAX_EXPANSION_DEPTH {
            self.expansion.is_abandoned = true;
            let message = format!(
                "reached the limit while expanding `{}!`: macro calls may nest {MAX_EXPANSION_DEPTH} deep",
                call.name.text
            );
            return Err(self.error(call.span, message));
        }
        self.spend_tokens(TOKENS_PER_EXPANSION + call.tokens.len(), call.span)?;
        let mut tokens = match &call.callee {
            Callee::Rules(rules) => self.apply(rules, call)?,
            Callee::Include => self.included_tokens(call)?,
            Callee::Skipped | Callee::BuiltIn(_) => {
                let message =
                    format!("`{}!` gives a value, so it cannot stand here", call.name.text);
                return Err(self.error(call.span, message));
            }
        };
        self.expansion.depth += 1;
        let parsed = ensure_stack(|| {
            self.reading(&mut tokens, 0, |parser| parser.with_structs(true, |it| it.whole(rule)))
        });
        self.expansion.depth -= 1;
        self.expansion.is_abandoned &= self.expansion.depth > 0;
        parsed
    }

    /// Counts tokens against the limit on expansion.
    pub(super) fn spend_tokens(&mut self, count: usize, span: Span) -> Parse<()> {
        if self.expansion.tokens > MAX_EXPANDED_TOKENS {
            return Err(Reported);
        }
        self.expansion.tokens += count;
        if self.expansion.tokens <= MAX_EXPANDED_TOKENS {
            return Ok(());
        }
        let limit = MAX_EXPANDED_TOKENS;
        Err(self.error(span, format!("macro expansion is too large: the limit is {limit} tokens")))
    }

    /// Expands a call by the first rule that matches it.
    fn apply(&mut self, rules: &MacroRules<'s>, call: &Call<'s>) -> Parse<Vec<Token>> {
        let defined =
            |error: Diagnostic| error.with_label(rules.name.span, "the macro is defined here");
        let (mut input, mut next, mut furthest) = (self.macro_input(call.tokens.start + 1), 0, 0);
        let (rule, captures) = loop {
            let Some(rule) = rules.rules.get(next) else {
                let error = self.no_rule(call, input[furthest]);
                return Err(self.report(defined(error)));
            };
            match match_rule(rule, &input, &mut FragmentReader::new(self)) {
                Ok(captures) => break (rule, captures),
                Err(Mismatch::At(index)) => {
                    self.spend_tokens(index / 4, call.span)?;
                    (next, furthest) = (next + 1, furthest.max(index));
                }
                Err(Mismatch::Split(index)) => {
                    self.spend_tokens(input.len() / 4, call.span)?;
                    split_token(&mut input, index);
                }
                Err(Mismatch::Fatal(error)) => return Err(self.report(defined(*error))),
            }
        };
        let room = MAX_EXPANDED_TOKENS - self.expansion.tokens;
        let mut marks = SmallVec::<[(FileId, FileId); 2]>::new();
        let mut mark = |file| {
            let known = marks.iter().find(|&&(own, _)| own == file).map(|&(_, marked)| marked);
            known.unwrap_or_else(|| {
                marks.push((file, self.add_context(file, rules, call.span)));
                marks[marks.len() - 1].1
            })
        };
        let output = transcribe(rule, (&input, &captures), room, &mut mark);
        let mut output = output.map_err(|error| self.report(*error))?;
        self.spend_tokens(output.len(), call.span)?;
        let end = output.last().map_or(call.span, |last| last.span());
        output.push(Token { width: 0, ..Token::new(End, Span { start: end.end, ..end }) });
        Ok(flatten(&output, true).0)
    }

    /// The context that one expansion gives to the tokens of the template that have the context `file`.
    fn add_context(&mut self, file: FileId, rules: &MacroRules<'s>, call: Span) -> FileId {
        let Some(session) = &mut self.session else { return file };
        let marked = session.files.sources.add_expansion(file, call);
        let own = *session.contexts.get(file).expect("a program's token has a context");
        let outer = if rules.is_in_block { Outer::Definition(file) } else { Outer::None };
        let has_local_inner_macros = rules.has_local_inner_macros;
        session.contexts.insert(marked, Context { outer, has_local_inner_macros, ..own });
        marked
    }

    fn no_rule(&self, call: &Call<'s>, token: Token) -> Diagnostic {
        let name = call.name.text;
        let message = match token.kind {
            End => format!("no rule of `{name}!` expects the call to end here"),
            _ => format!("no rule of `{name}!` expects {}", self.describe(token)),
        };
        let error = Diagnostic::error(message).at(token.span());
        match token.fragment() {
            Some(_) => error.with_note("a fragment that another macro has matched stays one unit"),
            None if token.file != call.span.file => {
                error.with_label(call.span, "in this macro call")
            }
            None => error,
        }
    }

    /// The tokens of the file that `include!` names.
    fn included_tokens(&mut self, call: &Call<'s>) -> Parse<Vec<Token>> {
        let path = self.arguments(call, Self::included_path)?;
        let provenance = self.tree.provenance;
        let text = match self.session().files.open(provenance.krate, &path) {
            Ok(Some(text)) => text,
            Ok(None) => return Err(self.error(call.span, format!("cannot find the file `{path}`"))),
            Err(error) => return Err(self.report(placed(*error, call.span))),
        };
        let session = self.session();
        let file = session.files.sources.add_expansion(text.file, call.span);
        let (text, outer) = (text.text, Outer::Call(call.span.file));
        session
            .contexts
            .insert(file, Context { text, provenance, outer, has_local_inner_macros: false });
        let tokens = self.tokenize(text, Span::new(file, 0, text.len() as u32))?;
        self.spend_tokens(tokens.len(), call.span).map(|()| tokens)
    }

    /// Parses the arguments of a call of a built-in macro by `rule`, which starts after the opening
    /// bracket. A comma may follow them.
    pub(super) fn arguments<T>(
        &mut self,
        call: &Call<'s>,
        rule: impl FnOnce(&mut Self) -> Parse<T>,
    ) -> Parse<T> {
        let open = call.tokens.start + 1;
        let closer = self.tokens[call.tokens.end - 1];
        let inside = |parser: &mut Self| {
            parser.bump();
            let parsed = parser.with_structs(true, rule)?;
            parser.eat(Comma);
            parser.expect(closer.kind).map(|_| parsed)
        };
        if self.expansion.depth == 0 {
            self.at = open;
            return inside(self);
        }
        let mut group = self.tokens[open..call.tokens.end].to_vec();
        self.spend_tokens(group.len(), call.span)?;
        group.push(Token { width: 0, ..Token::new(End, closer.span()) });
        self.reading(&mut flatten(&group, true).0, 0, inside)
    }

    /// A macro call where an expression is expected.
    pub(super) fn macro_expr(&mut self) -> Parse<ExprId<'s>> {
        let call = self.macro_call()?;
        self.called_expr(&call)
    }

    pub(super) fn called_expr(&mut self, call: &Call<'s>) -> Parse<ExprId<'s>> {
        let kind = match call.callee {
            Callee::Skipped => ExprKind::Underscore,
            Callee::BuiltIn(text) => self.built_in(ast::Ident { text, ..call.name }, call)?,
            Callee::Rules(_) | Callee::Include => {
                // The expansion takes the call's place, and so its level of nesting.
                let depth = self.depth;
                self.depth = depth.saturating_sub(1);
                let expr = self.expand(call, Self::expanded_expr);
                self.depth = depth;
                return expr;
            }
        };
        Ok(self.tree.exprs.alloc(ast::Expr { kind, span: call.span }))
    }

    /// An expression, with the leniency that rustc has for a macro's expansion.
    fn expanded_expr(&mut self) -> Parse<ExprId<'s>> {
        while self.skip_if_disabled(|parser| parser.skim_statement().map(|()| parser.eat(Semi)))? {}
        let expr = self.expr()?;
        self.eat(Semi);
        while self.skip_if_disabled(|parser| parser.skim_statement().map(|()| parser.eat(Semi)))? {}
        Ok(expr)
    }

    /// A macro call where items are expected.
    pub(super) fn macro_items(&mut self, items: &mut Vec<Item<'s>>) -> Parse<()> {
        let is_braced = self.macro_call_ahead().is_some_and(|(_, is_braced)| is_braced);
        let call = self.macro_call()?;
        match call.callee {
            Callee::BuiltIn("compile_error") => {
                let message = self.arguments(&call, Self::constant_text)?;
                return Err(self.error(call.span, message));
            }
            Callee::BuiltIn("global_asm") => {
                return Err(self.unsupported(call.span, "inline assembly"));
            }
            _ => items.append(&mut self.expand(&call, |parser| Ok(parser.items()))?),
        }
        if !is_braced && !self.is(End) {
            self.expect(Semi)?;
        }
        Ok(())
    }

    /// Runs `work` on other `tokens`, from the one at `start`.
    pub(super) fn reading<T>(
        &mut self,
        tokens: &mut Vec<Token>,
        start: usize,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = (self.at, self.previous);
        let first = tokens[start].span();
        (self.at, self.previous) = (start, Span { end: first.start, ..first });
        mem::swap(&mut self.tokens, tokens);
        let result = work(self);
        mem::swap(&mut self.tokens, tokens);
        (self.at, self.previous) = outer;
        result
    }
}

/// The message for a use of `name`, which belongs to the procedural macro crate `owner`.
pub(super) fn procedural(name: &str, owner: &str) -> String {
    unsupported(&format!("procedural macros, such as `{name}` of the crate `{owner}`"))
}

/// Splits the token at `index`, such as `>>`, after its first character.
fn split_token(input: &mut Vec<Token>, index: usize) {
    let token = input[index];
    let (first, rest) = token.kind.split().expect("the parser has split this token");
    input[index] = Token { kind: rest, start: token.start + 1, ..token };
    input.insert(index, Token { kind: first, end: token.start + 1, is_joint: true, ..token });
    pair_brackets(input).expect("no bracket has changed");
}
