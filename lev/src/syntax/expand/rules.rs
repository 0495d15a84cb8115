//! Reads the rules of a `macro_rules!` definition.

use std::ops::Range;

use levare_ir::Span;

use super::fragment::Fragment;
use super::matcher::Reader;
use crate::Edition;
use crate::limits::MAX_REPETITION_DEPTH;
use crate::syntax::ast::{Ident, Spelled};
use crate::syntax::lexer::TokenKind::{self, *};
use crate::syntax::lexer::{Role, Token};
use levare_eval::Diagnostic;

pub(crate) struct MacroRules<'s> {
    pub name: Ident<'s>,
    /// Where its name is written, which identifies it each time that its crate is parsed.
    pub written: Span,
    /// Whether it is defined in a block, and so may name variables.
    pub is_in_block: bool,
    pub has_local_inner_macros: bool,
    pub(in crate::syntax) rules: Vec<Rule<'s>>,
}

#[derive(Default)]
pub(in crate::syntax) struct Rule<'s> {
    /// The left side, as the states of an automaton. It ends with the step for [`End`].
    pub(super) steps: Vec<Step<'s>>,
    pub(super) variables: Vec<Ident<'s>>,
    pub(super) template: Vec<Piece>,
}

pub(super) enum Step<'s> {
    Token(TokenKind, &'s str),
    /// A variable, inside `depth` repetitions.
    Fragment {
        kind: Fragment,
        variable: usize,
        depth: usize,
    },
    /// The start of a repetition that holds `variables`. If it can be empty, it goes on at `skip`.
    Enter {
        variables: Range<usize>,
        depth: usize,
        skip: Option<usize>,
    },
    /// The end of one round, which goes on at either step.
    Fork(usize, usize),
    Jump(usize),
}

/// A part of the right side of a rule.
pub(super) enum Piece {
    Token(Token),
    Variable(usize, Token),
    Repetition { body: Vec<Piece>, separator: Option<Token>, variables: Vec<usize>, span: Span },
}

type Read<T> = Result<T, Box<Diagnostic>>;

/// `$( body ) separator operator`
struct Repetition<'t> {
    body: &'t [Token],
    separator: Option<Token>,
    operator: TokenKind,
    span: Span,
}

fn error<T>(span: Span, message: impl Into<String>) -> Read<T> {
    Err(Diagnostic::error(message).at(span).into())
}

impl<'s> MacroRules<'s> {
    /// Reads the rules in `tokens`, which end with [`End`].
    pub(in crate::syntax) fn read(
        mut tokens: &[Token],
        edition: Edition,
        reader: &dyn Reader<'s>,
    ) -> Read<Vec<Rule<'s>>> {
        let mut rules = Vec::new();
        while tokens[0].kind != End || rules.is_empty() {
            let mut builder = RuleReader { rule: Rule::default(), edition, reader };
            builder.matcher(group(&mut tokens, "a rule, such as `($x:expr) => { .. }`")?, 0)?;
            builder.rule.steps.push(Step::Token(End, ""));
            if tokens[0].kind != FatArrow {
                return error(tokens[0].span(), "expected `=>`");
            }
            tokens = &tokens[1..];
            builder.rule.template = builder.template(group(&mut tokens, "`{`")?, 0)?;
            rules.push(builder.rule);
            match tokens[0].kind {
                Semi => tokens = &tokens[1..],
                End => {}
                _ => return error(tokens[0].span(), "expected `;` between the rules of a macro"),
            }
        }
        Ok(rules)
    }
}

/// Takes a bracketed group off `tokens`, and returns its contents.
fn group<'t>(tokens: &mut &'t [Token], expected: &str) -> Read<&'t [Token]> {
    if tokens[0].kind.closer().is_none() {
        return error(tokens[0].span(), format!("expected {expected}"));
    }
    let (group, rest) = tokens.split_at(tokens[0].width as usize);
    *tokens = rest;
    Ok(&group[1..group.len() - 1])
}

/// Takes a repetition off `tokens`, which start after its `$`.
fn repetition<'t>(tokens: &mut &'t [Token], depth: usize) -> Read<Repetition<'t>> {
    let span = tokens[0].span();
    if depth == MAX_REPETITION_DEPTH {
        let limit = MAX_REPETITION_DEPTH;
        return error(span, format!("repetitions are nested too deeply: the limit is {limit}"));
    }
    let body = group(tokens, "`(`")?;
    let is_operator = |token: &Token| matches!(token.kind, Star | Plus | Question);
    let is_single = |token: &Token| token.width == 1 && !token.kind.ends_group();
    let (separator, operator, rest) = match *tokens {
        [operator, rest @ ..] if is_operator(operator) => (None, operator.kind, rest),
        [separator, operator, rest @ ..] if is_single(separator) && is_operator(operator) => {
            (Some(*separator), operator.kind, rest)
        }
        _ => return error(span, "a repetition ends with `*`, `+` or `?`"),
    };
    *tokens = rest;
    Ok(Repetition { body, separator, operator, span })
}

struct RuleReader<'r, 's> {
    rule: Rule<'s>,
    edition: Edition,
    reader: &'r dyn Reader<'s>,
}

impl<'s> RuleReader<'_, 's> {
    /// Adds the steps for `tokens`. Returns whether they can match nothing.
    fn matcher(&mut self, mut tokens: &[Token], depth: usize) -> Read<bool> {
        let mut may_be_empty = true;
        while let [first, rest @ ..] = tokens {
            tokens = rest;
            may_be_empty &= match (first.kind, rest) {
                _ if first.role == Role::InDocComment => true,
                (Dollar, [open, ..]) if open.kind == OpenParen => {
                    self.repeated_matcher(repetition(&mut tokens, depth)?, depth)?
                }
                (Dollar, [name, colon, kind, rest @ ..])
                    if is_variable_name(name) && colon.kind == Colon =>
                {
                    tokens = rest;
                    let is_before_bar = rest.first().is_some_and(|next| next.kind == Or);
                    self.variable(*name, *kind, is_before_bar, depth)? == Fragment::Vis
                }
                (Dollar, [name, ..]) if is_variable_name(name) => {
                    return error(name.span(), "this variable needs a kind, as in `$x:expr`");
                }
                _ => {
                    self.rule.steps.push(Step::Token(first.kind, self.reader.spelling(*first)));
                    false
                }
            };
        }
        Ok(may_be_empty)
    }

    fn variable(
        &mut self,
        name: Token,
        specifier: Token,
        is_before_bar: bool,
        depth: usize,
    ) -> Read<Fragment> {
        let word = self.reader.spelling(specifier);
        let kind = match Fragment::from_name(word) {
            // Only the editions before 2021 allow this, and a lone file does not state its edition.
            Some(Fragment::Pat) if is_before_bar => Fragment::PatParam,
            Some(kind) => kind.in_edition(self.edition),
            None => return error(specifier.span(), format!("unknown kind of fragment `{word}`")),
        };
        let name = Ident { text: self.reader.spelling(name), span: name.span() };
        let variables = &mut self.rule.variables;
        if variables.iter().any(|it| it.text == name.text && it.span.file == name.span.file) {
            return error(name.span, format!("`${}` is bound more than once", name.text));
        }
        self.rule.steps.push(Step::Fragment { kind, variable: variables.len(), depth });
        variables.push(name);
        Ok(kind)
    }

    fn repeated_matcher(&mut self, repetition: Repetition<'_>, depth: usize) -> Read<bool> {
        let Repetition { body, separator, operator, span } = repetition;
        let (enter, first_variable) = (self.rule.steps.len(), self.rule.variables.len());
        self.rule.steps.push(Step::Jump(enter));
        let may_be_empty = self.matcher(body, depth + 1)?;
        if may_be_empty && separator.is_none() {
            return error(span, "this repetition can match nothing, and so would never end");
        }
        let (steps, fork) = (&mut self.rule.steps, enter + 1);
        let end = steps.len();
        match separator {
            _ if operator == Question => {}
            None => steps.push(Step::Fork(fork, end + 1)),
            Some(separator) => steps.extend([
                Step::Fork(end + 1, end + 3),
                Step::Token(separator.kind, self.reader.spelling(separator)),
                Step::Jump(fork),
            ]),
        }
        let variables = first_variable..self.rule.variables.len();
        steps[enter] =
            Step::Enter { variables, depth, skip: (operator != Plus).then_some(steps.len()) };
        Ok(may_be_empty || operator != Plus)
    }

    fn template(&self, mut tokens: &[Token], depth: usize) -> Read<Vec<Piece>> {
        let mut pieces = Vec::with_capacity(tokens.len());
        while let [first, rest @ ..] = tokens {
            tokens = rest;
            pieces.push(match (first.kind, rest) {
                (Dollar, [open, ..]) if open.kind == OpenParen => {
                    self.repeated_template(repetition(&mut tokens, depth)?, depth)?
                }
                (Dollar, [name, rest @ ..])
                    if let Some(piece) = self.substitution(*first, *name) =>
                {
                    tokens = rest;
                    piece
                }
                // As in rustc, only the brackets of a template remember their spacing.
                (kind, _) => {
                    let is_bracket = kind.closer().is_some() || kind.ends_group();
                    let is_bracket = is_bracket || first.role == Role::InDocComment;
                    Piece::Token(Token { is_joint: first.is_joint && is_bracket, ..*first })
                }
            });
        }
        Ok(pieces)
    }

    /// What `$name` stands for. An unknown name may belong to a macro that this one defines.
    fn substitution(&self, dollar: Token, name: Token) -> Option<Piece> {
        let text = is_variable_name(&name).then(|| self.reader.spelling(name))?;
        if text == "crate" {
            return Some(Piece::Token(Token { role: Role::DollarCrate, is_joint: false, ..name }));
        }
        let named = self.rule.variables.iter().enumerate().filter(|(_, it)| it.text == text);
        let (variable, _) = named.max_by_key(|(_, it)| it.span.file == name.file)?;
        let start =
            if dollar.file == name.file { dollar.start.min(name.start) } else { name.start };
        Some(Piece::Variable(variable, Token { start, ..name }))
    }

    fn repeated_template(&self, repetition: Repetition<'_>, depth: usize) -> Read<Piece> {
        let Repetition { body, separator, span, .. } = repetition;
        let (body, mut variables) = (self.template(body, depth + 1)?, Vec::new());
        for piece in &body {
            match piece {
                Piece::Token(_) => {}
                Piece::Variable(variable, _) => variables.push(*variable),
                Piece::Repetition { variables: inner, .. } => variables.extend(inner),
            }
        }
        variables.sort_unstable();
        variables.dedup();
        let separator = separator.map(|token| Token { is_joint: false, ..token });
        Ok(Piece::Repetition { body, separator, variables, span })
    }
}

fn is_variable_name(token: &Token) -> bool {
    token.kind.is_word() || token.kind == Underscore
}
