//! The built-in macros whose value is known while parsing, so that other macros can use it.

use std::ops::Range;

use levare_ir::Span;

use super::expansion::Call;
use super::expr::doc_text;
use super::{Parse, Parser};
use crate::limits::MAX_SOURCE_SIZE;
use crate::modules::{folder_of, join};
use crate::syntax::ast::{
    self, Expr, ExprId, ExprKind, IntTy, Literal, Macro, Mutability, Path, TypeKind, UnaryOp,
};
use crate::syntax::expand::stringify;
use crate::syntax::lexer::TokenKind::*;
use crate::syntax::lexer::{Role, Token};
use crate::syntax::session::PRELUDE_CRATE;
use levare_eval::Diagnostic;

impl<'s> Parser<'s> {
    /// An expression that must be a string literal once its macros are expanded.
    pub(super) fn constant_text(&mut self) -> Parse<String> {
        let expr = self.expr()?;
        self.text_value(expr)?
            .ok_or_else(|| self.error(self.tree[expr].span, "expected a string literal"))
    }

    fn text_value(&mut self, expr: ExprId<'s>) -> Parse<Option<String>> {
        let Expr { kind, span } = &self.tree[expr];
        let text = match kind {
            ExprKind::Literal(Literal::Str(text)) => Ok(text.clone()),
            ExprKind::Macro(call) => match (&**call, &self.session) {
                (Macro::IncludeStr(path), Some(session)) => (session.files.load)(path)
                    .and_then(|bytes| String::from_utf8(bytes).map_err(std::io::Error::other))
                    .map_err(|error| format!("cannot read `{path}`: {error}")),
                (Macro::CompileError(message), _) => Err(message.clone()),
                _ => return Ok(None),
            },
            _ => return Ok(None),
        };
        let span = *span;
        text.map(Some).map_err(|message| self.error(span, message))
    }

    /// The argument of `include!` or the like, as the loader takes it. It is written relative to the
    /// file that holds the outermost macro call.
    pub(super) fn included_path(&mut self) -> Parse<String> {
        let call = self.previous;
        let (path, session) = (self.constant_text()?, self.session());
        Ok(join(folder_of(session.files.path_of(session.call_site(call))), &path))
    }

    pub(super) fn stringified(&self, call: &Call<'s>) -> String {
        let input = self.macro_input(call.tokens.start + 1);
        stringify(&input[..input.len() - 1], |token| match (token.role, token.kind) {
            (Role::InDocComment, Str) => raw_string(doc_text(self.spelling(token))).into(),
            _ => self.spelling(token).into(),
        })
    }

    /// The text of `tokens`, with each gap between them reduced to one space.
    pub(super) fn quoted(&self, tokens: Range<usize>) -> String {
        let (mut text, mut previous) = (String::new(), None::<Token>);
        for &token in &self.tokens[tokens] {
            let is_spaced = previous.is_some_and(|previous| match previous.file == token.file {
                _ if previous.kind == OpenFragment || token.kind == CloseFragment => false,
                true => previous.end != token.start,
                // One of the two has taken the place of a variable, whose spacing is lost.
                false => {
                    !matches!(previous.kind, OpenParen | OpenBracket | Dot | PathSep | Not)
                        && !matches!(token.kind, OpenParen | OpenBracket | Dot | PathSep | Comma)
                        && !token.kind.ends_group()
                }
            });
            text += if is_spaced { " " } else { "" };
            text += if let Role::Delimits(_) = token.role { "" } else { self.spelling(token) };
            previous = Some(token);
        }
        text
    }

    pub(super) fn concatenation(&mut self) -> Parse<String> {
        let mut text = String::new();
        while !self.peek().ends_group() {
            let mut part = self.expr()?;
            if let ExprKind::Unary(UnaryOp::Neg, magnitude) = self.tree[part].kind {
                text.push('-');
                part = magnitude;
            }
            let (string, Expr { kind, span }) = (self.text_value(part)?, &self.tree[part]);
            match (string, kind) {
                (Some(part), _) => text.push_str(&part),
                (_, ExprKind::Literal(Literal::Char(c))) => text.push(*c),
                (_, ExprKind::Literal(Literal::Int(value, _))) => text.push_str(&value.to_string()),
                (_, ExprKind::Literal(Literal::Bool(value))) => text.push_str(&value.to_string()),
                (_, ExprKind::Literal(Literal::Float(..))) => {
                    let number = self.source(*span).chars().take_while(|&c| c != 'f');
                    text.extend(number.filter(|&c| c != '_'))
                }
                _ => return Err(self.error(*span, "`concat!` takes only literals")),
            }
            if text.len() > MAX_SOURCE_SIZE {
                let limit = MAX_SOURCE_SIZE >> 20;
                return Err(self.error(
                    self.previous,
                    format!("this text is too long: the limit is {limit} MiB"),
                ));
            }
            self.separator()?;
        }
        self.spend_tokens(text.len() / 16, self.previous).map(|()| text)
    }

    /// The value of `line!`, `column!`, `file!` or `module_path!`.
    pub(super) fn whereabouts(&mut self, name: ast::Ident<'s>) -> Literal {
        let (own, session) = (self.current_crate(), self.session());
        let at = session.files.sources.location(session.call_site(name.span));
        let (file, line, column) = at.map_or(("", 0, 0), |at| (at.file, at.line, at.column));
        match name.text {
            "line" => Literal::Int(line as _, Some(IntTy::U32)),
            "column" => Literal::Int(column as _, Some(IntTy::U32)),
            "file" => Literal::Str(file.to_owned()),
            _ => {
                let root =
                    if own.name.is_empty() { session.files.root_stem() } else { own.name.clone() };
                let modules = session.pass.module_path.iter();
                Literal::Str(modules.fold(root, |path, module| path + "::" + module))
            }
        }
    }

    /// The arguments of `env!`, and its value.
    pub(super) fn required_variable(&mut self) -> Parse<String> {
        let (span, name) = (self.span(), self.constant_text()?);
        self.separator()?;
        let message = (!self.peek().ends_group()).then(|| self.constant_text()).transpose()?;
        let (own, krate) = (self.current_crate(), self.tree.provenance.krate);
        if name == "OUT_DIR" && !own.env.contains_key(&name) {
            self.session().crates[krate].out_dir_use.get_or_insert(span);
        }
        let error = match own.env.get(&name) {
            Some(value) => return Ok(value.clone()),
            None if own.build_script.is_some() => self.needs_build_script(&format!("`{name}`")),
            None => {
                let unset = || format!("the environment variable `{name}` is not set");
                Diagnostic::error(message.unwrap_or_else(unset))
                    .with_note("Lev sees only the variables that Cargo sets for a package")
            }
        };
        Err(self.report(error.at(span)))
    }

    /// The argument of `option_env!`, and its value: `Option::<&str>::Some("..")` or `None`.
    pub(super) fn optional_variable(&mut self, span: Span) -> Parse<ExprKind<'s>> {
        let name = self.constant_text()?;
        let value = self.current_crate().env.get(&name).cloned();
        let named = |text| ast::Ident { text, span };
        let text = self.add_type(span, TypeKind::Path(named("str").into()));
        let reference = self.add_type(span, TypeKind::Reference(Mutability::Shared, text));
        let mut path = Path::from(named(PRELUDE_CRATE));
        path.segments.push(ast::Segment { args: vec![reference], ..named("Option").into() });
        path.segments.push(named(if value.is_some() { "Some" } else { "None" }).into());
        let variant = ExprKind::Path(Box::new(path));
        let Some(value) = value else { return Ok(variant) };
        let value = self.add_expr(span, ExprKind::Literal(Literal::Str(value)));
        Ok(ExprKind::Call(self.add_expr(span, variant), vec![value]))
    }
}

/// `text` as a raw string literal, with as few `#` as it needs.
fn raw_string(text: &str) -> String {
    let runs =
        text.split('"').skip(1).map(|rest| 1 + rest.bytes().take_while(|&it| it == b'#').count());
    let hashes = "#".repeat(runs.max().unwrap_or(0));
    format!("r{hashes}\"{text}\"{hashes}")
}
