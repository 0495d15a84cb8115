//! Fills in the template of a rule with what its variables have matched.

use levare_ir::{FileId, Span};

use super::matcher::Capture;
use super::rules::{Piece, Rule};
use crate::syntax::lexer::{Role, Token, TokenKind, pair_brackets};
use levare_eval::Diagnostic;

/// The expansion of `rule` for `input`. `mark` gives the context of the expansion for the context of
/// a token in the template. The result is cut short once it has more than `room` tokens.
pub(in crate::syntax) fn transcribe(
    rule: &Rule<'_>,
    (input, captures): (&[Token], &[Capture]),
    room: usize,
    mark: &mut dyn FnMut(FileId) -> FileId,
) -> Result<Vec<Token>, Box<Diagnostic>> {
    let (rounds, output) = Default::default();
    let mut writer = Writer { rule, input, captures, room, mark, rounds, output };
    writer.write(&rule.template)?;
    if writer.output.len() <= room {
        pair_brackets(&mut writer.output)?;
    }
    Ok(writer.output)
}

struct Writer<'w, 's> {
    rule: &'w Rule<'s>,
    input: &'w [Token],
    captures: &'w [Capture],
    room: usize,
    mark: &'w mut dyn FnMut(FileId) -> FileId,
    /// The current round of each open repetition, outermost first.
    rounds: Vec<usize>,
    output: Vec<Token>,
}

type Written<T = ()> = Result<T, Box<Diagnostic>>;

impl<'w> Writer<'w, '_> {
    fn write(&mut self, pieces: &[Piece]) -> Written {
        for piece in pieces {
            match *piece {
                _ if self.output.len() > self.room => break,
                Piece::Token(token) => self.write_own(token),
                Piece::Variable(variable, place) => self.substitute(variable, place)?,
                Piece::Repetition { ref body, separator, ref variables, span } => {
                    for round in 0..self.count_rounds(variables, span)? {
                        separator.filter(|_| round > 0).inspect(|&token| self.write_own(token));
                        self.rounds.push(round);
                        self.write(body)?;
                        self.rounds.pop();
                        if self.output.len() > self.room {
                            break;
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// Writes a token of the template.
    fn write_own(&mut self, token: Token) {
        self.output.push(Token { file: (self.mark)(token.file), ..token });
    }

    fn substitute(&mut self, variable: usize, place: Token) -> Written {
        let Capture::Tokens(kind, range) = self.capture(variable) else {
            let name = self.rule.variables[variable].text;
            let message = format!("`${name}` still repeats here: put it in `$(..)*`");
            return Err(self.error(place.span(), message));
        };
        let tokens = &self.input[range.clone()];
        let is_delimited = |fragment| {
            tokens.first().is_some_and(|first| {
                first.fragment() == Some(fragment) && first.width as usize == tokens.len()
            })
        };
        match kind.delimiter().filter(|&fragment| !is_delimited(fragment)) {
            Some(fragment) => {
                let place = Token { role: Role::Delimits(fragment), is_joint: false, ..place };
                self.write_own(Token { kind: TokenKind::OpenFragment, ..place });
                self.output.extend(tokens);
                self.write_own(Token { kind: TokenKind::CloseFragment, ..place });
            }
            None => self.output.extend(tokens),
        }
        if let Some(last) = self.output.last_mut().filter(|_| *kind != super::Fragment::Tt) {
            last.is_joint = false;
        }
        Ok(())
    }

    /// What `variable` stands for in the current rounds.
    fn capture(&self, variable: usize) -> &'w Capture {
        self.rounds.iter().fold(&self.captures[variable], |capture, &round| match capture {
            Capture::Repeated(rounds) => &rounds[round],
            Capture::Tokens(..) => capture,
        })
    }

    /// How often a repetition that holds `variables` is written.
    fn count_rounds(&mut self, variables: &[usize], span: Span) -> Written<usize> {
        let mut counts = variables.iter().filter_map(|&variable| match self.capture(variable) {
            Capture::Repeated(rounds) => Some((self.rule.variables[variable].text, rounds.len())),
            Capture::Tokens(..) => None,
        });
        let message = match counts.next() {
            None => "no variable in this repetition repeats here".to_owned(),
            Some((first, count)) => match counts.find(|&(_, other)| other != count) {
                None => return Ok(count),
                Some((second, other)) => {
                    format!("`${first}` repeats {count} times, but `${second}` {other} times")
                }
            },
        };
        Err(self.error(span, message))
    }

    fn error(&mut self, span: Span, message: String) -> Box<Diagnostic> {
        Diagnostic::error(message).at(Span { file: (self.mark)(span.file), ..span }).into()
    }
}
