//! The built-in macros. Those that are only shorthand become plain expressions here.

use levare_ir::Span;
use rustc_hash::FxHashMap;

use super::expansion::Call;
use super::{Origin, Parse, Parser};
use crate::Edition;
use crate::syntax::ast::{
    self, Arm, Comparison, Destination, Expr, ExprId, ExprKind, FormatArgs, Literal, Macro,
    PatternKind, Piece,
};
use crate::syntax::format::{self, FormatError, Reference};
use crate::syntax::lexer::Role;
use crate::syntax::lexer::TokenKind::*;
use crate::syntax::literal;

/// The macros that the parser implements, or refuses by name.
#[rustfmt::skip]
pub(super) const BUILT_IN: &[&str] = &[
    "addr_of", "addr_of_mut", "asm", "assert", "assert_eq", "assert_ne", "cfg", "column",
    "compile_error", "concat", "dbg", "debug_assert", "debug_assert_eq", "debug_assert_ne", "env",
    "eprint", "eprintln", "file", "format", "format_args", "global_asm", "include", "include_bytes",
    "include_str", "is_aarch64_feature_detected", "is_x86_feature_detected", "line", "matches",
    "module_path", "offset_of", "option_env", "panic", "print", "println", "stringify", "todo",
    "unimplemented", "unreachable", "vec", "write", "writeln",
];

/// The macros that `prelude/macros.lev` defines.
pub(super) const LIBRARY_RULES: &[&str] = &["cfg_select", "pin", "thread_local", "try"];

pub(crate) fn is_library_macro(name: &str) -> bool {
    BUILT_IN.contains(&name) || LIBRARY_RULES.contains(&name)
}

/// How many tokens of its condition a failed `assert!` quotes.
const QUOTED_TOKENS: usize = 1000;

enum FormatString {
    Literal(Span),
    /// The result of a macro such as `concat!`.
    Expanded(Span, String),
}

/// An argument after a format string.
struct Argument<'s> {
    name: Option<&'s str>,
    value: ExprId<'s>,
    is_used: bool,
}

impl<'s> Parser<'s> {
    /// Parses the arguments of a call of the built-in macro `name`.
    pub(super) fn built_in(
        &mut self,
        name: ast::Ident<'s>,
        call: &Call<'s>,
    ) -> Parse<ExprKind<'s>> {
        match name.text {
            "stringify" => Ok(ExprKind::Literal(Literal::Str(self.stringified(call)))),
            "asm" | "global_asm" => Err(self.unsupported(call.span, "inline assembly")),
            "is_x86_feature_detected" | "is_aarch64_feature_detected" => {
                self.undetected_features.push(call.span);
                Ok(ExprKind::Literal(Literal::Bool(false)))
            }
            "vec" => self.arguments(call, |parser| {
                let elements =
                    parser.array(parser.tokens[parser.at - 1].kind.closer().unwrap_or(End))?;
                // The closing bracket has been taken with the elements.
                parser.at -= 1;
                Ok(Macro::Vec(parser.add_expr(name.span, elements)).into())
            }),
            _ => self.arguments(call, |parser| parser.macro_arguments(name)),
        }
    }

    fn macro_arguments(&mut self, name: ast::Ident<'s>) -> Parse<ExprKind<'s>> {
        Ok(match name.text {
            "print" => self.formatted(Destination::Stdout, "")?,
            "println" => self.formatted(Destination::Stdout, "\n")?,
            "eprint" => self.formatted(Destination::Stderr, "")?,
            "eprintln" => self.formatted(Destination::Stderr, "\n")?,
            "format" => self.formatted(Destination::String, "")?,
            "format_args" => self.formatted(Destination::Arguments, "")?,
            "write" | "writeln" => {
                let writer = Destination::Writer(self.expr()?);
                self.separator()?;
                self.formatted(writer, if name.text == "write" { "" } else { "\n" })?
            }
            "panic" => self.panic(name.span, "explicit panic", false)?,
            "todo" => self.panic(name.span, "not yet implemented", true)?,
            "unimplemented" => self.panic(name.span, "not implemented", true)?,
            "unreachable" => {
                self.panic(name.span, "internal error: entered unreachable code", true)?
            }
            "assert" => self.assertion(name.span)?,
            "assert_eq" => self.comparing_assertion(Comparison::Eq)?,
            "assert_ne" => self.comparing_assertion(Comparison::Ne)?,
            "debug_assert" | "debug_assert_eq" | "debug_assert_ne" => {
                // As under `rustc -O`, these are checked but not run, except in tests.
                let is_on = self.cfg_holds("debug_assertions", None) == Some(true);
                let inner = ast::Ident { text: name.text.trim_start_matches("debug_"), ..name };
                let assertion = self.macro_arguments(inner)?;
                let then = self.add_expr(name.span, assertion);
                ExprKind::If { condition: self.boolean(name.span, is_on), then, otherwise: None }
            }
            "matches" => self.matches(name.span)?,
            "addr_of" => ExprKind::RawBorrow(ast::Mutability::Shared, self.expr()?),
            "addr_of_mut" => ExprKind::RawBorrow(ast::Mutability::Mutable, self.expr()?),
            "offset_of" => self.offset_of()?,
            "include_bytes" => Macro::IncludeBytes(self.included_path()?).into(),
            "include_str" => Macro::IncludeStr(self.included_path()?).into(),
            "compile_error" => Macro::CompileError(self.constant_text()?).into(),
            "concat" => ExprKind::Literal(Literal::Str(self.concatenation()?)),
            "cfg" => ExprKind::Literal(Literal::Bool(self.decided_cfg()?)),
            "line" | "column" | "file" | "module_path" => ExprKind::Literal(self.whereabouts(name)),
            "env" => ExprKind::Literal(Literal::Str(self.required_variable()?)),
            "option_env" => self.optional_variable(name.span)?,
            "dbg" => self.debugged()?,
            "fields" if self.origin == Origin::Prelude => {
                let first = self.expr()?;
                let second = self.after(Comma, Self::expr)?;
                Macro::Fields(std::iter::once(first).chain(second).collect()).into()
            }
            other => return Err(self.error(name.span, format!("cannot find macro `{other}!`"))),
        })
    }

    fn debugged(&mut self) -> Parse<ExprKind<'s>> {
        let mut values = Vec::new();
        while !self.peek().ends_group() {
            let (start, value) = (self.span(), self.expr()?);
            values.push((value, self.source(self.since(start))));
            self.separator()?;
        }
        Ok(Macro::Debug(values).into())
    }

    /// Takes the comma after an argument, unless the arguments end here.
    pub(super) fn separator(&mut self) -> Parse<()> {
        if self.peek().ends_group() { Ok(()) } else { self.expect(Comma).map(drop) }
    }

    fn boolean(&mut self, span: Span, value: bool) -> ExprId<'s> {
        self.add_expr(span, ExprKind::Literal(Literal::Bool(value)))
    }

    fn offset_of(&mut self) -> Parse<ExprKind<'s>> {
        let (ty, mut fields) = (self.ty()?, Vec::new());
        self.expect(Comma)?;
        while fields.is_empty() || self.eat(Dot) {
            fields.push(if self.is(Number) { self.tuple_index() } else { self.ident()? });
        }
        Ok(Macro::OffsetOf(ty, fields).into())
    }

    fn matches(&mut self, span: Span) -> Parse<ExprKind<'s>> {
        let value = self.expr()?;
        self.expect(Comma)?;
        let (pattern, guard) = (self.pattern()?, self.after(If, Self::expr)?);
        // A wildcard with no text of its own is never reported as unreachable.
        let nowhere = Span { end: span.start, ..span };
        let anything =
            self.tree.patterns.alloc(ast::Pattern { kind: PatternKind::Wildcard, span: nowhere });
        let hit = Arm { pattern, guard, body: self.boolean(span, true) };
        let miss = Arm { pattern: anything, guard: None, body: self.boolean(span, false) };
        Ok(ExprKind::Match(value, vec![hit, miss]))
    }

    fn assertion(&mut self, span: Span) -> Parse<ExprKind<'s>> {
        let start = self.at;
        let mut condition = self.expr()?;
        let quoted = self.quoted(start..self.at.min(start + QUOTED_TOKENS));
        self.separator()?;
        let failure = self.panic(span, &format!("assertion failed: {quoted}"), false)?;
        let mut branches = [ExprKind::Tuple(Vec::new()), failure].map(|it| self.add_expr(span, it));
        // Rust negates the condition, which may therefore be a `&bool`.
        if self.provenance_of(span).dialect == ast::Dialect::Rust {
            let negation = ExprKind::Unary(ast::UnaryOp::Not, condition);
            condition = self.add_expr(self.tree[condition].span, negation);
            branches.reverse();
        }
        Ok(ExprKind::If { condition, then: branches[0], otherwise: Some(branches[1]) })
    }

    fn comparing_assertion(&mut self, comparison: Comparison) -> Parse<ExprKind<'s>> {
        let left = self.expr()?;
        self.expect(Comma)?;
        let right = self.expr()?;
        self.separator()?;
        Ok(Macro::AssertCompare(comparison, left, right, self.optional_format()?).into())
    }

    /// A panic with the given message, or with `default` if there is none. If `is_prefix`,
    /// `default` also precedes a given message.
    fn panic(&mut self, span: Span, default: &str, is_prefix: bool) -> Parse<ExprKind<'s>> {
        let is_old = self.provenance_of(span).edition < Edition::E2021;
        let message = match is_old && !self.peek().ends_group() && self.at_last_argument() {
            // Before the 2021 edition, a lone argument is the message itself, braces and all.
            true => {
                let pieces = vec![Piece::Value(0, Default::default())];
                Some(FormatArgs { pieces, args: vec![self.expr()?] })
            }
            false => self.optional_format()?,
        };
        let message = match message {
            Some(mut message) if is_prefix => {
                message.pieces.insert(0, Piece::Text(format!("{default}: ")));
                message
            }
            Some(message) => message,
            None => FormatArgs::text(default),
        };
        Ok(Macro::Format(Destination::Panic, message).into())
    }

    fn at_last_argument(&self) -> bool {
        let mut ahead = 0;
        while self.peek_at(ahead) != Comma && !self.peek_at(ahead).ends_group() {
            ahead += self.token(ahead).width as usize;
        }
        self.peek_at(ahead) != Comma || self.peek_at(ahead + 1).ends_group()
    }

    fn formatted(&mut self, destination: Destination<'s>, ending: &str) -> Parse<ExprKind<'s>> {
        let mut format = match ending {
            "" => self.format_args()?,
            _ => self.optional_format()?.unwrap_or_default(),
        };
        if !ending.is_empty() {
            format.append(ending);
        }
        Ok(Macro::Format(destination, format).into())
    }

    fn optional_format(&mut self) -> Parse<Option<FormatArgs<'s>>> {
        (!self.peek().ends_group()).then(|| self.format_args()).transpose()
    }

    fn format_args(&mut self) -> Parse<FormatArgs<'s>> {
        let (string, characters) = self.format_string()?;
        let mut arguments = self.format_arguments()?;
        let given = arguments.len();
        // Of two arguments with one name, the first counts.
        let named = arguments.iter().enumerate().rev().filter_map(|(at, it)| Some((it.name?, at)));
        let mut named = named.collect();
        let mut resolve = |reference| {
            self.resolve_argument(reference, &string, given, &mut arguments, &mut named)
        };
        let pieces =
            format::parse(&characters, &mut resolve).map_err(|FormatError(offset, message)| {
                let span = match string {
                    FormatString::Literal(span) => {
                        let start = span.start + offset as u32;
                        Span { start, end: start + 1, ..span }
                    }
                    FormatString::Expanded(span, _) => span,
                };
                self.error(span, message)
            })?;
        for unused in arguments.iter().filter(|argument| !argument.is_used) {
            self.error(self.tree[unused.value].span, "the format string never uses this argument");
        }
        Ok(FormatArgs { pieces, args: arguments.iter().map(|argument| argument.value).collect() })
    }

    /// A format string, and its characters with their offsets.
    fn format_string(&mut self) -> Parse<(FormatString, Vec<(usize, char)>)> {
        let is_doc_comment = self.token(0).role == Role::InDocComment;
        if self.is(OpenFragment) || self.at_macro_call() || is_doc_comment {
            let (start, text) = (self.span(), self.constant_text()?);
            let characters = text.char_indices().collect();
            return Ok((FormatString::Expanded(self.since(start), text), characters));
        } else if !self.is(Str) || self.source(self.span()).starts_with(['b', 'c']) {
            return Err(self.expected("a format string, such as `\"{}\"`"));
        }
        let span = self.bump();
        let characters = literal::string_characters(self.source(span));
        Ok((FormatString::Literal(span), characters.map_err(|message| self.error(span, message))?))
    }

    fn format_arguments(&mut self) -> Parse<Vec<Argument<'s>>> {
        let mut arguments = Vec::new();
        self.separator()?;
        while !self.peek().ends_group() {
            let mut name = None;
            if self.is(Ident) && self.peek_at(1) == Eq {
                name = Some(self.ident()?.text);
                self.bump();
            }
            arguments.push(Argument { name, value: self.expr()?, is_used: false });
            self.separator()?;
        }
        Ok(arguments)
    }

    /// The index of the argument that a placeholder means. An unknown name captures a variable.
    fn resolve_argument(
        &mut self,
        reference: Reference,
        string: &FormatString,
        given: usize,
        arguments: &mut Vec<Argument<'s>>,
        named: &mut FxHashMap<&'s str, usize>,
    ) -> Result<usize, String> {
        let index = match (reference, string) {
            (Reference::Position(index), _) if index < given => index,
            (Reference::Position(index), _) => {
                let needed = index.saturating_add(1);
                return Err(format!("the format string needs argument {needed}, but has {given}"));
            }
            (Reference::Name(range), FormatString::Expanded(_, text)) => {
                let name = &text[range];
                *named.get(name).ok_or_else(|| {
                    format!("a format string that a macro builds cannot capture `{name}`")
                })?
            }
            (Reference::Name(range), FormatString::Literal(string)) => {
                let at = |offset: usize| string.start + offset as u32;
                let span = Span::new(string.file, at(range.start), at(range.end));
                let text = self.source(span);
                *named.entry(text).or_insert_with(|| {
                    let kind = ExprKind::Name(text);
                    let value = self.tree.exprs.alloc(Expr { kind, span });
                    arguments.push(Argument { name: Some(text), value, is_used: true });
                    arguments.len() - 1
                })
            }
        };
        arguments[index].is_used = true;
        Ok(index)
    }
}

impl<'s> From<Macro<'s>> for ExprKind<'s> {
    fn from(call: Macro<'s>) -> Self {
        Self::Macro(Box::new(call))
    }
}
