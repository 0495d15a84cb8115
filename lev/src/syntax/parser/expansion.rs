//! Macro calls. A call is replaced by the syntax of its expansion.

use std::mem;
use std::ops::Range;
use std::rc::Rc;

use levare_ir::{FileId, Span};
use smallvec::SmallVec;

use super::macros::{BUILT_IN, LIBRARY_RULES};
use super::skim::FragmentReader;
use super::{Parse, Parser, placed};
use crate::limits::{MAX_EXPANDED_TOKENS, MAX_EXPANSION_DEPTH, TOKENS_PER_EXPANSION, ensure_stack};
use crate::syntax::ast::{self, ExprId, ExprKind, Item};
use crate::syntax::expand::{
    Context, MacroPath, MacroRules, Meaning, Mismatch, Outer, flatten, match_rule, transcribe,
};
use crate::syntax::lexer::TokenKind::*;
use crate::syntax::lexer::{Token, pair_brackets};
use crate::{Reported, unsupported};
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
                let error = crate::suggest::with_suggestion(error, name.text, known);
                session.with_generated_code(error, self.tree.provenance.krate)
            }
        };
        Err(self.report(error.at(name.span)))
    }

    /// Parses the expansion of `call` by `rule`, which must take all of it.
    pub(super) fn expand<T>(
        &mut self,
        call: &Call<'s>,
        rule: impl FnOnce(&mut Self) -> Parse<T>,
    ) -> Parse<T> {
        self.expansion.is_abandoned |= self.expansion.depth == MAX_EXPANSION_DEPTH;
        if self.expansion.is_abandoned {
            let limit = MAX_EXPANSION_DEPTH;
            let message =
                format!("macro expansion goes too far: macro calls may nest {limit} deep");
            return Err(self.limit_reached(call.span, message));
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
        self.expansion.tokens = self.expansion.tokens.saturating_add(count);
        if self.expansion.tokens <= MAX_EXPANDED_TOKENS {
            return Ok(());
        }
        let limit = MAX_EXPANDED_TOKENS;
        let message = format!("macro expansion is too large: the limit is {limit} tokens");
        Err(self.limit_reached(span, message))
    }

    /// Reports a limit, unless that is already the latest error. An earlier report does not do, since
    /// it may belong to an item that is never reached.
    fn limit_reached(&mut self, span: Span, message: String) -> Reported {
        match self.errors.last() {
            Some(latest) if latest.message == message => Reported,
            _ => self.error(span, message),
        }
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
        let statement = |parser: &mut Self| parser.skim_statement().map(|()| parser.eat(Semi));
        while self.skip_if_disabled(statement)? {}
        let expr = self.expr()?;
        self.eat(Semi);
        while self.skip_if_disabled(statement)? {}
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
