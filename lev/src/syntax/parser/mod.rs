//! A recursive-descent parser that reports an error and carries on with the next statement or item.

mod attribute;
mod block;
mod cfg;
mod crates;
mod deferred_errors;
mod expansion;
mod expr;
mod external;
mod item;
mod macro_rules;
mod macros;
mod module;
mod pattern;
mod runtime;
mod skim;
mod text_macros;
mod traits;
mod ty;

use std::rc::Rc;

use levare_ir::{FileId, Span};

use self::expansion::Expansion;
use super::ast::{
    Dialect, Expr, ExprId, ExprKind, File, Generics, Ident, Parsed, Pattern, PatternId,
    PatternKind, Provenance, Spelled, Tree, Type, TypeId, TypeKind,
};
use super::expand::MacroRules;
use super::lexer::{Role, Token, TokenKind, tokenize};
use super::outline::outline;
use super::session::Session;
use crate::limits::{MAX_ERRORS, MAX_NESTING, ensure_stack};
use crate::{Crate, Reported, unsupported};
use levare_eval::Diagnostic;

pub(crate) use self::crates::parse_program;
pub(super) use self::expr::starts_expr;
pub(crate) use self::macros::is_library_macro;

/// Who wrote a file. The prelude may use a little syntax that programs may not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    Program,
    Prelude,
}

type Outcome<'s, T> = Result<Parsed<'s, T>, Vec<Diagnostic>>;
type Parse<T> = Result<T, Reported>;

/// Outlines the items of a prelude file.
pub(crate) fn outline_file(text: &str, file: FileId) -> File<'_> {
    outline(text, Span::new(file, 0, text.len() as u32))
}

/// Parses the items in a part of a prelude file.
pub(super) fn parse_prelude(text: &str, range: Span) -> File<'_> {
    let parsed = tokenize(text, range).and_then(|tokens| {
        let mut parser = Parser::new(text, range, Origin::Prelude, tokens);
        let root = parser.whole(|parser| Ok(parser.items()));
        parser.finish(root)
    });
    parsed.unwrap_or_else(|errors| panic!("the prelude is malformed: {errors:?}"))
}

/// `error`, at `span` unless it has a place of its own.
fn placed(error: Diagnostic, span: Span) -> Diagnostic {
    if error.span.is_some() { error } else { error.at(span) }
}

struct Parser<'s> {
    text: &'s str,
    file: FileId,
    origin: Origin,
    /// The tokens of the file, or of the expansion that is being read.
    tokens: Vec<Token>,
    at: usize,
    /// The last token taken.
    previous: Span,
    depth: usize,
    /// False where `name {` starts a block, as after `if`.
    allows_struct: bool,
    /// The generics of the function whose parameters are being read, which `impl Trait` adds to.
    parameter_generics: Option<Generics<'s>>,
    /// How many blocks are open in the current module.
    blocks: usize,
    /// Whether `branch` is a keyword.
    is_in_stack: bool,
    /// Whether items are those of a trait, and so need no definitions.
    is_in_trait: bool,
    /// Whether items are the members of a trait or an `impl`, or are nested in one.
    is_in_members: bool,
    /// Whether only the end of the syntax is wanted, as `skim` describes.
    is_skimming: bool,
    may_load_modules: bool,
    /// Whether unknown attributes are taken for those of a procedural derive.
    allows_helpers: bool,
    /// Absent in the prelude.
    session: Option<Box<Session<'s>>>,
    expansion: Expansion,
    /// The macros of this prelude file that have been called.
    prelude_macros: Vec<Rc<MacroRules<'s>>>,
    /// The conditions that are false because they ask for features of the processor.
    undetected_features: Vec<Span>,
    /// The contextual keywords that have been used, and where the file also declares each as a name.
    used_keywords: Vec<(&'s str, Option<Span>)>,
    tree: Tree<'s>,
    errors: Vec<Diagnostic>,
}

impl<'s> Parser<'s> {
    fn new(text: &'s str, range: Span, origin: Origin, tokens: Vec<Token>) -> Self {
        Self {
            text,
            file: range.file,
            origin,
            tokens,
            at: 0,
            previous: Span { end: range.start, ..range },
            depth: 0,
            allows_struct: true,
            parameter_generics: None,
            blocks: 0,
            is_in_stack: false,
            is_in_trait: false,
            is_in_members: false,
            is_skimming: false,
            may_load_modules: true,
            allows_helpers: false,
            session: None,
            expansion: Expansion::default(),
            prelude_macros: Vec::new(),
            undetected_features: Vec::new(),
            used_keywords: Vec::new(),
            tree: Tree::default(),
            errors: Vec::new(),
        }
    }

    /// Parses all the remaining tokens by `rule`.
    fn whole<T>(&mut self, rule: impl FnOnce(&mut Self) -> Parse<T>) -> Parse<T> {
        let root = rule(self)?;
        self.expect(TokenKind::End).map(|_| root)
    }

    fn finish<T>(self, root: Parse<T>) -> Outcome<'s, T> {
        match root {
            Ok(root) if self.errors.is_empty() => Ok(Parsed { tree: self.tree, root }),
            _ => Err(self.errors),
        }
    }

    fn session(&mut self) -> &mut Session<'s> {
        self.session.as_mut().expect("only a program has files, crates and settings")
    }

    fn current_crate(&mut self) -> &'s Crate {
        let krate = self.tree.provenance.krate;
        self.session().crates[krate].description
    }

    /// Where the text at `span` is written. In a macro's expansion, that may be another crate.
    fn provenance_of(&self, span: Span) -> Provenance {
        let session = self.session.as_ref().filter(|_| span.file != self.file);
        let context = session.and_then(|session| session.contexts.get(span.file));
        context.map_or(self.tree.provenance, |context| context.provenance)
    }

    /// Whether the next token is written in Lev, and so may be one of its additions to Rust.
    fn is_lev(&self) -> bool {
        self.provenance_of(self.span()).dialect == Dialect::Lev
    }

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
        self.is(TokenKind::Ident).then(|| self.spelling(self.tokens[self.at]))
    }

    /// The span of the next token.
    fn span(&self) -> Span {
        self.tokens[self.at].span()
    }

    /// The span from `start` to the end of the last token taken.
    fn since(&self, start: Span) -> Span {
        match self.previous.file == start.file {
            true if self.previous.end >= start.start => Span { end: self.previous.end, ..start },
            true => start,
            false => self.in_template(start),
        }
    }

    /// Like [`Self::since`], for syntax that is part template and part argument. It covers the tokens of
    /// the latest expansion among the last few.
    #[cold]
    fn in_template(&self, start: Span) -> Span {
        const REACH: usize = 32;
        let recent = self.tokens[self.at.saturating_sub(REACH)..self.at].iter().rev();
        let Some(count) = recent.clone().position(|token| token.span() == start) else {
            return start;
        };
        let spans = recent.take(count).map(|token| token.span());
        spans.fold(start, |hull, span| match span.file.cmp(&hull.file) {
            std::cmp::Ordering::Less => hull,
            std::cmp::Ordering::Equal if hull.file != start.file => hull.to(span),
            std::cmp::Ordering::Equal => Span { end: hull.end.max(span.end), ..hull },
            std::cmp::Ordering::Greater => span,
        })
    }

    /// The text between the last token taken and the next, if they are neighbours in a file.
    fn gap(&self) -> Option<&'s str> {
        let (previous, next) = (self.previous, self.span());
        let is_known = previous.file == next.file && previous.end <= next.start;
        is_known.then(|| self.source(Span::new(next.file, previous.end, next.start)))
    }

    fn text_of(&self, file: FileId) -> &'s str {
        let session = self.session.as_ref().filter(|_| file != self.file);
        session.and_then(|session| session.contexts.get(file)).map_or(self.text, |it| it.text)
    }

    fn source(&self, span: Span) -> &'s str {
        &self.text_of(span.file)[span.start as usize..span.end as usize]
    }

    /// The text of a token. For the string of a doc comment, that is the comment.
    fn spelling(&self, token: Token) -> &'s str {
        match (token.role, token.kind) {
            (Role::InDocComment, TokenKind::Ident) => "doc",
            (Role::InDocComment, TokenKind::Pound) => "#",
            (Role::InDocComment, TokenKind::Not) => "!",
            (Role::InDocComment, kind) if kind != TokenKind::Str => {
                kind.expected().trim_matches('`')
            }
            _ => self.source(token.span()),
        }
    }

    fn bump(&mut self) -> Span {
        self.previous = self.span();
        self.at = (self.at + 1).min(self.tokens.len() - 1);
        self.previous
    }

    /// Takes one token, or everything up to and including its partner if it opens a bracket.
    fn skip_group(&mut self) {
        self.at += self.tokens[self.at].width as usize;
        self.previous = self.tokens[self.at.saturating_sub(1)].span();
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
                self.previous = Span::new(token.file, token.start, token.start + 1);
                (token.kind, token.start) = (rest, token.start + 1);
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
        let (token, span) = (self.tokens[self.at], self.expect(TokenKind::Ident)?);
        let text = match (token.role, &self.session) {
            (Role::DollarCrate, Some(session)) => {
                session.crates[self.provenance_of(span).krate].global_name
            }
            (Role::DollarCrate, None) => super::session::PRELUDE_CRATE,
            _ => self.spelling(token),
        };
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

    /// Parses comma-separated elements, and the `closer` that ends them. Those that `cfg` disables are
    /// skimmed and left out.
    fn list<T>(
        &mut self,
        closer: TokenKind,
        mut element: impl FnMut(&mut Self) -> Parse<T>,
    ) -> Parse<Vec<T>> {
        let mut elements = Vec::new();
        let opener = self.tokens[self.at.saturating_sub(1)];
        if self.is_skimming && opener.kind.closer() == Some(closer) {
            self.at += opener.width as usize - 2;
        }
        while !self.eat_prefix(closer) {
            if !self.skip_if_disabled(&mut element)? {
                elements.push(self.with_structs(true, &mut element)?);
            }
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

    /// How a message names a token.
    fn describe(&self, token: Token) -> String {
        match (token.kind, token.fragment()) {
            (TokenKind::End, _) if self.expansion.depth > 0 => "the end of the macro".to_owned(),
            (TokenKind::End | TokenKind::Str | TokenKind::CloseFragment, _) => {
                token.kind.expected().to_owned()
            }
            (_, Some(fragment)) => {
                format!("the `{}` fragment `{}`", fragment.name(), self.source(token.span()))
            }
            _ => format!("`{}`", self.spelling(token)),
        }
    }

    fn expected(&mut self, what: &str) -> Reported {
        let found = self.describe(self.tokens[self.at]);
        // Report a missing `;` at the end of its own line, not at the next token.
        let is_missing = what.contains("`;`") && self.gap().is_some_and(|gap| gap.contains('\n'));
        let span = if is_missing {
            Span { start: self.previous.end, ..self.previous }
        } else {
            self.span()
        };
        let what = match self.expansion.depth {
            1.. if what == TokenKind::End.expected() => "the end of the macro",
            _ => what,
        };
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
