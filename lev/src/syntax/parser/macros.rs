//! The built-in macros. Those that are only shorthand become plain expressions here.

use levare_ir::Span;

use super::{Origin, Parse, Parser};
use crate::syntax::ast::{
    self, Arm, Comparison, Destination, Expr, ExprId, ExprKind, FormatArgs, Literal, Macro,
    PatternKind, Piece,
};
use crate::syntax::format::{self, FormatError, Reference};
use crate::syntax::lexer::TokenKind::*;
use crate::syntax::literal;
use levare_eval::Diagnostic;

/// Macros of Rust's library that Lev lacks.
const MISSING: &[&str] =
    &["asm", "cfg", "column", "env", "file", "include", "module_path", "option_env"];

/// How many words of its condition a failed `assert!` quotes.
const QUOTED_WORDS: usize = 1000;

/// An argument after a format string.
struct Argument<'s> {
    name: Option<&'s str>,
    value: ExprId<'s>,
    is_used: bool,
}

impl<'s> Parser<'s> {
    /// Parses from the `!` to the closing bracket.
    pub(super) fn macro_call(&mut self, name: ast::Ident<'s>) -> Parse<ExprKind<'s>> {
        self.bump();
        let closer = self.peek().closer().expect("a bracket follows the `!`");
        self.bump();
        if name.text == "vec" {
            let elements = self.array(closer)?;
            return Ok(Macro::Vec(self.add_expr(name.span, elements)).into());
        }
        let kind = self.with_structs(true, |parser| parser.macro_arguments(name))?;
        self.eat(Comma);
        self.expect(closer)?;
        Ok(kind)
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
            "panic" => self.panic("explicit panic", false)?,
            "todo" => self.panic("not yet implemented", true)?,
            "unimplemented" => self.panic("not implemented", true)?,
            "unreachable" => self.panic("internal error: entered unreachable code", true)?,
            "assert" => self.assertion(name.span)?,
            "assert_eq" => self.comparing_assertion(Comparison::Eq)?,
            "assert_ne" => self.comparing_assertion(Comparison::Ne)?,
            "debug_assert" | "debug_assert_eq" | "debug_assert_ne" => {
                // As under `rustc -O`, these are checked but never run.
                let inner = ast::Ident { text: name.text.trim_start_matches("debug_"), ..name };
                let assertion = self.macro_arguments(inner)?;
                let then = self.add_expr(name.span, assertion);
                ExprKind::If { condition: self.boolean(name.span, false), then, otherwise: None }
            }
            "matches" => self.matches(name.span)?,
            "addr_of" => ExprKind::RawBorrow(ast::Mutability::Shared, self.expr()?),
            "addr_of_mut" => ExprKind::RawBorrow(ast::Mutability::Mutable, self.expr()?),
            "offset_of" => self.offset_of()?,
            "include_bytes" => Macro::IncludeBytes(self.constant_text()?).into(),
            "include_str" => Macro::IncludeStr(self.constant_text()?).into(),
            "compile_error" => Macro::CompileError(self.constant_text()?).into(),
            "concat" => ExprKind::Literal(Literal::Str(self.concatenation()?)),
            "stringify" => ExprKind::Literal(Literal::Str(self.stringified())),
            "line" => ExprKind::Literal(Literal::Int(
                self.line_of(name.span).into(),
                Some(ast::IntTy::U32),
            )),
            "dbg" => self.debugged()?,
            "fields" if self.origin == Origin::Prelude => {
                let first = self.expr()?;
                let second = self.after(Comma, Self::expr)?;
                Macro::Fields(std::iter::once(first).chain(second).collect()).into()
            }
            missing if MISSING.contains(&missing) => {
                return Err(self.unsupported(name.span, &format!("the macro `{missing}!`")));
            }
            other => {
                let error =
                    Diagnostic::error(format!("cannot find macro `{other}!`")).at(name.span);
                return Err(self.report(error.with_note(crate::unsupported("user macros"))));
            }
        })
    }

    /// The line number of `span`. Calls must come in source order, since counting resumes from the
    /// last one.
    fn line_of(&mut self, span: Span) -> u64 {
        let ((from, line), to) = (self.counted_lines, span.start as usize);
        self.counted_lines = (to, line + self.text[from..to].matches('\n').count() as u64);
        self.counted_lines.1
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
    fn separator(&mut self) -> Parse<()> {
        if self.peek().ends_group() { Ok(()) } else { self.expect(Comma).map(drop) }
    }

    fn boolean(&mut self, span: Span, value: bool) -> ExprId<'s> {
        self.add_expr(span, ExprKind::Literal(Literal::Bool(value)))
    }

    pub(super) fn constant_text(&mut self) -> Parse<String> {
        let expr = self.expr()?;
        match &self.tree[expr] {
            Expr { kind: ExprKind::Literal(Literal::Str(text)), .. } => Ok(text.clone()),
            &Expr { span, .. } => Err(self.error(span, "expected a string literal")),
        }
    }

    /// The tokens up to the closing bracket as text, with each gap between them reduced to one
    /// space.
    fn stringified(&mut self) -> String {
        let (first, mut text) = (self.at, String::new());
        while !self.peek().ends_group() {
            self.skip_group();
        }
        let mut end = self.tokens[first].start;
        for token in &self.tokens[first..self.at] {
            text += if token.start > end { " " } else { "" };
            text += &self.text[token.start as usize..token.end as usize];
            end = token.end;
        }
        text
    }

    fn concatenation(&mut self) -> Parse<String> {
        let mut text = String::new();
        while !self.peek().ends_group() {
            if self.peek_at(1) == Number && self.eat(Minus) {
                text.push('-');
            }
            let part = self.expr()?;
            let Expr { kind, span } = &self.tree[part];
            match kind {
                ExprKind::Literal(Literal::Str(part)) => text.push_str(part),
                ExprKind::Literal(Literal::Char(c)) => text.push(*c),
                ExprKind::Literal(Literal::Int(value, _)) => text.push_str(&value.to_string()),
                ExprKind::Literal(Literal::Bool(value)) => text.push_str(&value.to_string()),
                ExprKind::Literal(Literal::Float(..)) => {
                    let number = self.source(*span).chars().take_while(|&c| c != 'f');
                    text.extend(number.filter(|&c| c != '_'))
                }
                _ => return Err(self.error(*span, "`concat!` takes only literals")),
            }
            self.separator()?;
        }
        Ok(text)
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
        let start = self.span();
        let condition = self.expr()?;
        let words: Vec<_> =
            self.source(self.since(start)).split_whitespace().take(QUOTED_WORDS).collect();
        self.separator()?;
        let failure = self.panic(&format!("assertion failed: {}", words.join(" ")), false)?;
        let otherwise = Some(self.add_expr(span, failure));
        Ok(ExprKind::If {
            condition,
            then: self.add_expr(span, ExprKind::Tuple(Vec::new())),
            otherwise,
        })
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
    fn panic(&mut self, default: &str, is_prefix: bool) -> Parse<ExprKind<'s>> {
        let message = match self.optional_format()? {
            Some(mut message) if is_prefix => {
                message.pieces.insert(0, Piece::Text(format!("{default}: ")));
                message
            }
            Some(message) => message,
            None => FormatArgs::text(default),
        };
        Ok(Macro::Format(Destination::Panic, message).into())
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
        if !self.is(Str) || self.source(self.span()).starts_with(['b', 'c']) {
            return Err(self.expected("a format string, such as `\"{}\"`"));
        }
        let string = self.bump();
        let characters = literal::string_characters(self.source(string));
        let characters = characters.map_err(|message| self.error(string, message))?;
        let mut arguments = self.format_arguments()?;
        let given = arguments.len();
        let mut resolve =
            |reference| self.resolve_argument(reference, string, given, &mut arguments);
        let pieces =
            format::parse(&characters, &mut resolve).map_err(|FormatError(offset, message)| {
                let start = string.start + offset as u32;
                self.error(Span { start, end: start + 1, ..string }, message)
            })?;
        for unused in arguments.iter().filter(|argument| !argument.is_used) {
            self.error(self.tree[unused.value].span, "the format string never uses this argument");
        }
        Ok(FormatArgs { pieces, args: arguments.iter().map(|argument| argument.value).collect() })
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
        string: Span,
        given: usize,
        arguments: &mut Vec<Argument<'s>>,
    ) -> Result<usize, String> {
        let index = match reference {
            Reference::Position(index) if index < given => index,
            Reference::Position(index) => {
                let needed = index.saturating_add(1);
                return Err(format!("the format string needs argument {needed}, but has {given}"));
            }
            Reference::Name(range) => {
                let at = |offset: usize| string.start + offset as u32;
                let span = Span::new(string.file, at(range.start), at(range.end));
                let text = self.source(span);
                arguments.iter().position(|argument| argument.name == Some(text)).unwrap_or_else(
                    || {
                        let kind = ExprKind::Name(text);
                        let value = self.tree.exprs.alloc(Expr { kind, span });
                        arguments.push(Argument { name: Some(text), value, is_used: true });
                        arguments.len() - 1
                    },
                )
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
