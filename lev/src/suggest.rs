//! Finds the name that a misspelt one was meant to be.

use levare_eval::Diagnostic;

/// Longer names get no suggestion, since the edit distance takes quadratic time.
const LONGEST_NAME: usize = 64;

/// Adds the candidate nearest to `name` as advice, if one is near.
pub(super) fn with_suggestion<'n>(
    error: Diagnostic,
    name: &str,
    candidates: impl Iterator<Item = &'n str>,
) -> Diagnostic {
    if name.len() > LONGEST_NAME {
        return error;
    }
    let tolerance = name.len() / 3;
    let mut nearest = None;
    for candidate in candidates {
        if candidate != name && candidate.len().abs_diff(name.len()) <= tolerance {
            let found = (distance(name, candidate), candidate);
            nearest = Some(nearest.unwrap_or(found).min(found));
        }
    }
    match nearest {
        Some((distance, candidate)) if distance <= tolerance => {
            error.with_help(format!("did you mean `{candidate}`?"))
        }
        _ => error,
    }
}

/// The Levenshtein distance in bytes, ignoring ASCII case.
fn distance(from: &str, to: &str) -> usize {
    let mut row: Vec<usize> = (0..=to.len()).collect();
    for (i, a) in from.bytes().enumerate() {
        let mut diagonal = std::mem::replace(&mut row[0], i + 1);
        for (j, b) in to.bytes().enumerate() {
            let replaced = diagonal + usize::from(!a.eq_ignore_ascii_case(&b));
            diagonal = row[j + 1];
            row[j + 1] = replaced.min(row[j] + 1).min(diagonal + 1);
        }
    }
    row[to.len()]
}
