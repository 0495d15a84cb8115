//! Changes source text by tokens, bracketed groups and lines.

use super::edge;
use fastrand::Rng;
use std::ops::Range;

/// Each line of `dictionary` is a family of phrases, between ` | `, that can stand for one another.
pub fn text(input: &mut Vec<u8>, dictionary: &str, random: &mut Rng) {
    let mut text = String::from_utf8_lossy(input).into_owned();
    let (range, replacement) = change(&text, dictionary, random).unwrap_or((0..0, " ".into()));
    text.replace_range(range, &replacement);
    *input = text.into_bytes();
}

/// A range of `text` and what to put there, unless the text lacks what the chosen change needs.
fn change(text: &str, dictionary: &str, random: &mut Rng) -> Option<(Range<usize>, String)> {
    let tokens = tokens(text);
    let families: Vec<Vec<_>> = dictionary.lines().map(|it| it.split(" | ").collect()).collect();
    let phrase = *random.choice(&families).and_then(|family| random.choice(family))?;
    let mut picker = random.fork();
    let mut token_that = |suits: &dyn Fn(&str) -> bool| {
        let mut draws = (0..tokens.len()).filter_map(|_| picker.choice(&tokens));
        draws.find(|&token| suits(&text[token.clone()])).cloned()
    };
    let [one, other] = [token_that(&|_| true)?, token_that(&|_| true)?];
    let (line, other_line) = (line(text, &one), line(text, &other));
    let (group, other_group) = (group(text, &one), group(text, &other));
    Some(match random.u8(..16) {
        0..3 => {
            let name = token_that(&|it| it.starts_with(char::is_alphabetic))?;
            // Names that are close together are likely to be in one scope.
            let index = tokens.partition_point(|token| token.start < name.start);
            let near = tokens[index.saturating_sub(24)..index].iter().map(|it| &text[it.clone()]);
            let near: Vec<_> = near.filter(|it| it.starts_with(char::is_alphabetic)).collect();
            (name, random.choice(near)?.into())
        }
        3..5 => {
            let number = token_that(&|it| it.starts_with(|first: char| first.is_ascii_digit()))?;
            let suffix = text[number.clone()].trim_start_matches(|it: char| it.is_ascii_digit());
            let value = if random.bool() { edge(random) } else { random.u64(..10) };
            (number, format!("{value}{suffix}"))
        }
        5..9 => {
            let known = token_that(&|it| families.iter().any(|family| family.contains(&it)))?;
            let kin = families.iter().filter(|family| family.contains(&&text[known.clone()]));
            let family = random.choice(kin.collect::<Vec<_>>())?;
            (known, random.choice(family)?.to_string())
        }
        9 => (line, String::new()),
        10 => (line.start..line.start, text[other_line].into()),
        11 => (group, String::new()),
        12 => (group, text[other_group].into()),
        13 => (group, phrase.into()),
        14 => (line.start..line.start, format!("{phrase}\n")),
        _ => (group.end..group.end, format!(" {phrase}")),
    })
}

/// Words, runs of operator signs and single other characters, outside comments.
fn tokens(text: &str) -> Vec<Range<usize>> {
    let is_word = |it: char| it.is_alphanumeric() || it == '_';
    let is_sign = |it: char| "+-*/%<>=!&|^.?".contains(it);
    let (mut tokens, mut start) = (Vec::new(), 0);
    while let Some(first) = text[start..].chars().next() {
        let rest = &text[start..];
        let is_comment = rest.starts_with("//");
        let len = match first {
            _ if is_comment => rest.find('\n'),
            _ if is_word(first) => rest.find(|it| !is_word(it)),
            _ if is_sign(first) => rest.find(|it| !is_sign(it)),
            _ => Some(first.len_utf8()),
        };
        let end = start + len.unwrap_or(rest.len());
        tokens.extend((!is_comment && !first.is_whitespace()).then_some(start..end));
        start = end;
    }
    tokens
}

fn line(text: &str, token: &Range<usize>) -> Range<usize> {
    let start = text[..token.start].rfind('\n').map_or(0, |index| index + 1);
    start..text[token.end..].find('\n').map_or(text.len(), |index| token.end + index + 1)
}

/// The range of a token or, for an opening bracket, of the whole bracketed group.
fn group(text: &str, token: &Range<usize>) -> Range<usize> {
    let mut depth = 0;
    let last = text[token.start..].bytes().position(|byte| {
        depth += i32::from(b"([{".contains(&byte)) - i32::from(b")]}".contains(&byte));
        depth <= 0
    });
    token.start..token.end.max(token.start + last.map_or(0, |last| last + 1))
}
