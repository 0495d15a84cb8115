//! A recursive-descent parser that reports an error and carries on with the next statement or item.

mod attribute;
mod block;
mod expr;
mod external;
mod item;
mod macros;
mod pattern;
mod runtime;
mod traits;
mod ty;

use levare_ir::{FileId, Span};

use super::ast::{
    Expr, ExprId, ExprKind, File, Generics, Ident, Item, Parsed, Pattern, PatternId, PatternKind,
    Tree, Type, TypeId, TypeKind,
};
use super::lexer::{Token, TokenKind, tokenize};
use super::outline::outline;
use crate::limits::{MAX_ERRORS, MAX_NESTING, ensure_stack};
use crate::{Reported, unsupported};
use levare_eval::Diagnostic;

/// Who wrote a file. The prelude may use a little syntax that programs may not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Program,
    Prelude,
}

type Outcome<'s, T> = Result<Parsed<'s, T>, Vec<Diagnostic>>;
type Parse<T> = Result<T, Reported>;

/// Parses the items of a file. Those of the prelude are only outlined.
pub(crate) fn parse_file(text: &str, file: FileId, origin: Origin) -> Outcome<'_, Vec<Item<'_>>> {
    let whole = Span::new(file, 0, text.len() as u32);
    match origin {
        Origin::Program => run(text, whole, origin, |parser| Ok(parser.items())),
        Origin::Prelude => Ok(outline(text, whole)),
    }
}

/// Parses a file that holds one expression.
pub(crate) fn parse_expression(text: &str, file: FileId) -> Outcome<'_, ExprId<'_>> {
    run(text, Span::new(file, 0, text.len() as u32), Origin::Program, Parser::expr)
}

/// Parses the items in a part of a prelude file.
pub(super) fn parse_prelude(text: &str, range: Span) -> File<'_> {
    run(text, range, Origin::Prelude, |parser| Ok(parser.items()))
        .unwrap_or_else(|errors| panic!("the prelude is malformed: {errors:?}"))
}

fn run<'s, T>(
    text: &'s str,
    range: Span,
    origin: Origin,
    rule: impl FnOnce(&mut Parser<'s>) -> Parse<T>,
) -> Outcome<'s, T> {
    let mut parser = Parser {
        text,
        file: range.file,
        origin,
        tokens: tokenize(text, range)?,
        at: 0,
        previous_end: range.start,
        depth: 0,
        allows_struct: true,
        parameter_generics: None,
        modules: Vec::new(),
        is_in_stack: false,
        is_in_trait: false,
        counted_lines: (0, 1),
        tree: Tree::default(),
        errors: Vec::new(),
    };
    match rule(&mut parser).and_then(|root| parser.expect(TokenKind::End).map(|_| root)) {
        Ok(root) if parser.errors.is_empty() => Ok(Parsed { tree: parser.tree, root }),
        _ => Err(parser.errors),
    }
}

struct Parser<'s> {
    text: &'s str,
    file: FileId,
    origin: Origin,
    tokens: Vec<Token>,
    at: usize,
    previous_end: u32,
    depth: usize,
    /// False where `name {` starts a block, as after `if`.
    allows_struct: bool,
    /// The generics of the function whose parameters are being read, which `impl Trait` adds to.
    parameter_generics: Option<Generics<'s>>,
    /// The inline modules that are open.
    modules: Vec<&'s str>,
    /// Whether `branch` is a keyword.
    is_in_stack: bool,
    /// Whether items are those of a trait, and so need no definitions.
    is_in_trait: bool,
    /// The offset of the latest `line!`, and its line.
    counted_lines: (usize, u64),
    tree: Tree<'s>,
    errors: Vec<Diagnostic>,
}

impl<'s> Parser<'s> {
    fn token(&self, ahead: usize) -> Token {
        self.tokens[(self.at + ahead).min(self.tokens.len() - 1)]
    }

    fn peek(&self) -> TokenKind {
        self.tokens[self.at].kind
    }

    fn peek_at(&self, ahead: usize) -> TokenKind {
        self.token(ahead).kind
    }

    fn is(&self, kind: TokenKind) -> bool {
        self.peek() == kind
    }

    /// Whether the next token is the contextual keyword `word`.
    fn is_word(&self, word: &str) -> bool {
        self.word() == Some(word)
    }

    /// The next token, if it is a name.
    fn word(&self) -> Option<&'s str> {
        self.is(TokenKind::Ident).then(|| self.source(self.span()))
    }

    /// The span of the next token.
    fn span(&self) -> Span {
        let Token { start, end, .. } = self.tokens[self.at];
        Span::new(self.file, start, end)
    }

    /// The span from `start` to the end of the last token taken.
    fn since(&self, start: Span) -> Span {
        Span { end: self.previous_end.max(start.start), ..start }
    }

    fn source(&self, span: Span) -> &'s str {
        &self.text[span.start as usize..span.end as usize]
    }

    fn bump(&mut self) -> Span {
        let span = self.span();
        self.previous_end = span.end;
        self.at = (self.at + 1).min(self.tokens.len() - 1);
        span
    }

    /// Takes one token, or everything up to and including its partner if it opens a bracket.
    fn skip_group(&mut self) {
        self.at = self.token(0).after_group as usize;
        self.previous_end = self.tokens[self.at.saturating_sub(1)].end;
    }

    fn eat(&mut self, kind: TokenKind) -> bool {
        let found = self.is(kind);
        if found {
            self.bump();
        }
        found
    }

    fn starts_with(&self, kind: TokenKind) -> bool {
        self.is(kind) || self.peek().split().is_some_and(|(first, _)| first == kind)
    }

    /// Consumes `kind`, splitting a longer token such as `>>` if necessary.
    fn eat_prefix(&mut self, kind: TokenKind) -> bool {
        match self.peek().split() {
            Some((first, rest)) if first == kind => {
                let token = &mut self.tokens[self.at];
                (token.kind, token.start) = (rest, token.start + 1);
                self.previous_end = token.start;
                true
            }
            _ => self.eat(kind),
        }
    }

    fn expect(&mut self, kind: TokenKind) -> Parse<Span> {
        let span = self.span();
        if self.eat_prefix(kind) { Ok(span) } else { Err(self.expected(kind.expected())) }
    }

    fn ident(&mut self) -> Parse<Ident<'s>> {
        let span = self.expect(TokenKind::Ident)?;
        let text = self.source(span);
        Ok(Ident { text: text.strip_prefix("r#").unwrap_or(text), span })
    }

    /// Takes the next token, whatever it is, as a name.
    fn token_as_ident(&mut self) -> Ident<'s> {
        let span = self.bump();
        Ident { text: self.source(span), span }
    }

    /// Parses `rule` if `introducer` comes first.
    fn after<T>(
        &mut self,
        introducer: TokenKind,
        rule: impl FnOnce(&mut Self) -> Parse<T>,
    ) -> Parse<Option<T>> {
        self.eat(introducer).then(|| rule(self)).transpose()
    }

    /// Parses comma-separated elements, and the `closer` that ends them.
    fn list<T>(
        &mut self,
        closer: TokenKind,
        mut element: impl FnMut(&mut Self) -> Parse<T>,
    ) -> Parse<Vec<T>> {
        let mut elements = Vec::new();
        while !self.eat_prefix(closer) {
            elements.push(self.with_structs(true, &mut element)?);
            if !self.eat(TokenKind::Comma) && !self.starts_with(closer) {
                return Err(self.expected(&format!("`,` or {}", closer.expected())));
            }
        }
        Ok(elements)
    }

    /// Whether the list just parsed had one element and no comma, which makes it parentheses rather
    /// than a tuple.
    fn was_grouping<T>(&self, elements: &[T]) -> bool {
        elements.len() == 1 && self.tokens[self.at - 2].kind != TokenKind::Comma
    }

    fn with_structs<T>(&mut self, allowed: bool, rule: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.allows_struct, allowed);
        let result = rule(self);
        self.allows_struct = outer;
        result
    }

    /// Parses one level deeper. Every recursive rule passes through here.
    fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Parse<T>) -> Parse<T> {
        if self.depth == MAX_NESTING {
            return Err(self.too_deep());
        }
        self.depth += 1;
        let result = ensure_stack(|| rule(self));
        self.depth -= 1;
        result
    }

    fn too_deep(&mut self) -> Reported {
        self.error(
            self.span(),
            format!("this is nested too deeply: the limit is {MAX_NESTING} levels"),
        )
    }

    /// Parses a statement or an item. After an error, skips to where the next one should start.
    fn recovering(&mut self, rule: impl FnOnce(&mut Self) -> Parse<()>) {
        use TokenKind::{Comma, Dot, Else, Eq, OpenBrace, Question, Semi};
        let start = self.at;
        if rule(self).is_ok() {
            return;
        }
        let failure = std::mem::replace(&mut self.at, start);
        while !self.peek().ends_group() {
            let kind = self.peek();
            self.skip_group();
            let continues = matches!(self.peek(), Else | Dot | Semi | Comma | Question | Eq)
                || self.is_word("catch")
                || self.is_word("finally");
            if self.at > failure && (kind == Semi || kind == OpenBrace && !continues) {
                break;
            }
        }
    }

    fn error(&mut self, span: Span, message: impl Into<String>) -> Reported {
        self.report(Diagnostic::error(message).at(span))
    }

    fn report(&mut self, error: Diagnostic) -> Reported {
        if self.errors.len() <= MAX_ERRORS {
            self.errors.push(error);
        }
        Reported
    }

    fn unsupported(&mut self, span: Span, feature: &str) -> Reported {
        self.error(span, unsupported(feature))
    }

    fn expected(&mut self, what: &str) -> Reported {
        let found = match self.peek() {
            TokenKind::End => TokenKind::End.expected().to_owned(),
            TokenKind::Str => TokenKind::Str.expected().to_owned(),
            _ => format!("`{}`", self.source(self.span())),
        };
        // Report a missing `;` at the end of its own line, not at the next token.
        let gap = Span::new(self.file, self.previous_end, self.span().start.max(self.previous_end));
        let is_missing = what.contains("`;`") && self.source(gap).contains('\n');
        let span = if is_missing { Span { end: gap.start, ..gap } } else { self.span() };
        self.error(span, format!("expected {what}, found {found}"))
    }

    fn add_expr(&mut self, start: Span, kind: ExprKind<'s>) -> ExprId<'s> {
        self.tree.needs_runtime |= matches!(kind, ExprKind::Runtime(_));
        let span = self.since(start);
        self.tree.exprs.alloc(Expr { kind, span })
    }

    fn add_pattern(&mut self, start: Span, kind: PatternKind<'s>) -> PatternId<'s> {
        let span = self.since(start);
        self.tree.patterns.alloc(Pattern { kind, span })
    }

    fn add_type(&mut self, start: Span, kind: TypeKind<'s>) -> TypeId<'s> {
        let span = self.since(start);
        self.tree.types.alloc(Type { kind, span })
    }
}
