//! Matches the tokens of a call against one rule.
//!
//! As in rustc, the rule is a nondeterministic automaton, whose threads all advance over one token at
//! a time. A fragment is parsed only where no other thread is alive, so nothing is parsed twice.

use std::ops::Range;

use super::fragment::Fragment;
use super::rules::{Rule, Step};
use crate::syntax::lexer::{Token, TokenKind};
use levare_eval::Diagnostic;

/// What the matcher needs from the parser.
pub(in crate::syntax) trait Reader<'s> {
    /// The text of a token.
    fn spelling(&self, token: Token) -> &'s str;

    /// Parses the `fragment` that starts at `input[at]`.
    fn skim(&mut self, fragment: Fragment, input: &[Token], at: usize) -> Skimmed;
}

pub(in crate::syntax) enum Skimmed {
    /// The fragment ends before this index.
    Until(usize),
    /// It ends inside the token at this index, as a type may in `>>`.
    Inside(usize),
    Invalid(Box<Diagnostic>),
}

pub(in crate::syntax) enum Mismatch {
    /// The rule does not expect the token at this index.
    At(usize),
    /// The match must start again, with the token at this index split in two.
    Split(usize),
    /// The call is wrong, whatever the later rules are.
    Fatal(Box<Diagnostic>),
}

/// What a variable has matched.
pub(in crate::syntax) enum Capture {
    Tokens(Fragment, Range<usize>),
    Repeated(Vec<Capture>),
}

/// A state of the automaton, and the last of the events that led to it.
#[derive(Clone, Copy)]
struct Thread {
    step: usize,
    history: Option<usize>,
}

/// A thread has passed a step that captures. Threads share their earlier events.
struct Event {
    step: usize,
    tokens: Range<usize>,
    previous: Option<usize>,
}

/// How many threads may be alive. Only an ambiguous rule has more than a few.
const MAX_THREADS: usize = 1024;

/// The capture of each variable of `rule`. `input` ends with [`TokenKind::End`].
pub(in crate::syntax) fn match_rule<'s>(
    rule: &Rule<'s>,
    input: &[Token],
    reader: &mut dyn Reader<'s>,
) -> Result<Vec<Capture>, Mismatch> {
    let mut events = Vec::new();
    let (mut alive, mut advanced) = (vec![Thread { step: 0, history: None }], Vec::new());
    let mut at = 0;
    loop {
        let (token, mut parsing, mut rivals) = (input[at], None, 0);
        while let Some(thread) = alive.pop().filter(|_| advanced.len() + rivals < MAX_THREADS) {
            let next = Thread { step: thread.step + 1, ..thread };
            match rule.steps[thread.step] {
                Step::Token(kind, text) => {
                    if kind == token.kind && (!has_text(kind) || text == reader.spelling(token)) {
                        advanced.push(next);
                    }
                }
                Step::Fragment { kind, .. } => {
                    if kind.may_start(&input[at..]) {
                        (parsing, rivals) = (Some((thread, kind)), rivals + 1);
                    }
                }
                Step::Enter { skip, .. } => {
                    let entered = record(&mut events, thread, at..at);
                    alive.extend(skip.map(|step| Thread { step, ..entered }));
                    alive.push(entered);
                }
                Step::Fork(first, second) => {
                    alive.extend([first, second].map(|step| Thread { step, ..thread }));
                }
                Step::Jump(step) => alive.push(Thread { step, ..thread }),
            }
        }
        match (parsing, &advanced[..]) {
            (None, []) => return Err(Mismatch::At(at)),
            (None, [done]) if token.kind == TokenKind::End => {
                return Ok(captures(rule, &events, done.history));
            }
            (None, _) if token.kind != TokenKind::End && advanced.len() < MAX_THREADS => {
                std::mem::swap(&mut alive, &mut advanced);
                at += 1;
            }
            (Some((thread, kind)), []) if rivals == 1 => {
                let end = fragment_end(kind, input, at, reader)?;
                alive.push(record(&mut events, thread, at..end));
                at = end;
            }
            _ => {
                let message = "this macro call is ambiguous: a rule can go on here in several ways";
                return Err(Mismatch::Fatal(Diagnostic::error(message).at(token.span()).into()));
            }
        }
    }
}

/// Whether two tokens of this kind can differ.
fn has_text(kind: TokenKind) -> bool {
    use TokenKind::{Char, Ident, Lifetime, Number, Str};
    matches!(kind, Ident | Number | Char | Str | Lifetime)
}

/// Moves `thread` past its step, which has matched `tokens`.
fn record(events: &mut Vec<Event>, thread: Thread, tokens: Range<usize>) -> Thread {
    events.push(Event { step: thread.step, tokens, previous: thread.history });
    Thread { step: thread.step + 1, history: Some(events.len() - 1) }
}

fn fragment_end(
    kind: Fragment,
    input: &[Token],
    at: usize,
    reader: &mut dyn Reader<'_>,
) -> Result<usize, Mismatch> {
    use TokenKind::{Char, Comma, FatArrow, Ident, Number, Semi, Str};
    let (first, after) = (input[at], at + input[at].width as usize);
    let is_last =
        matches!(input[after].kind, Comma | Semi | FatArrow) || input[after].kind.ends_group();
    let is_own_kind = first.fragment().is_some() && first.fragment() == kind.delimiter();
    let is_one_tree = match kind {
        Fragment::Block | Fragment::Ident | Fragment::Lifetime | Fragment::Tt => true,
        Fragment::Literal => first.kind != TokenKind::Minus,
        Fragment::Item | Fragment::Meta | Fragment::Path | Fragment::Stmt | Fragment::Ty => {
            is_own_kind
        }
        Fragment::Vis if first.fragment().is_some() && !is_own_kind => return Ok(at),
        Fragment::Vis => is_own_kind,
        _ => is_last && (is_own_kind || matches!(first.kind, Ident | Number | Char | Str)),
    };
    if is_one_tree {
        return Ok(after);
    }
    match reader.skim(kind, input, at) {
        Skimmed::Until(end) => Ok(end),
        Skimmed::Inside(index) => Err(Mismatch::Split(index)),
        Skimmed::Invalid(error) => Err(Mismatch::Fatal(error)),
    }
}

/// Replays the events that end with `last`.
fn captures(rule: &Rule<'_>, events: &[Event], last: Option<usize>) -> Vec<Capture> {
    let history = Vec::from_iter(std::iter::successors(last, |&event| events[event].previous));
    // Each variable starts as a list, to which its one outermost capture is added.
    let mut lists = Vec::from_iter(rule.variables.iter().map(|_| Vec::new()));
    for Event { step, tokens, .. } in history.into_iter().rev().map(|event| &events[event]) {
        match rule.steps[*step] {
            Step::Fragment { kind, variable, depth } => {
                append(&mut lists[variable], depth, Capture::Tokens(kind, tokens.clone()));
            }
            Step::Enter { ref variables, depth, .. } => {
                for list in &mut lists[variables.clone()] {
                    append(list, depth, Capture::Repeated(Vec::new()));
                }
            }
            _ => unreachable!("the other steps capture nothing"),
        }
    }
    lists.into_iter().flatten().collect()
}

/// Adds `capture` to the latest repetition that lies `depth` levels inside `list`.
fn append(list: &mut Vec<Capture>, depth: usize, capture: Capture) {
    match list.last_mut() {
        Some(Capture::Repeated(inner)) if depth > 0 => append(inner, depth - 1, capture),
        _ => list.push(capture),
    }
}
