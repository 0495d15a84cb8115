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
    let close = candidates.filter(|candidate| is_close(name, candidate));
    match close.min_by_key(|&candidate| (distance(name, candidate), candidate)) {
        Some(candidate) => error.with_help(format!("did you mean `{candidate}`?")),
        None => error,
    }
}

/// Whether `name` could be a misspelling of `candidate`.
pub(super) fn is_close(name: &str, candidate: &str) -> bool {
    let tolerance = name.len() / 3;
    name.len() <= LONGEST_NAME
        && candidate != name
        && candidate.len().abs_diff(name.len()) <= tolerance
        && distance(name, candidate) <= tolerance
}

/// The edit distance in bytes, ignoring ASCII case. Swapping two neighbours is one edit.
fn distance(from: &str, to: &str) -> usize {
    let (from, to) = (from.as_bytes(), to.as_bytes());
    let mut rows = [(); 3].map(|()| (0..=to.len()).collect::<Vec<_>>());
    for (i, a) in from.iter().enumerate() {
        rows.rotate_left(1);
        let [older, last, row] = &mut rows;
        row[0] = i + 1;
        for (j, b) in to.iter().enumerate() {
            let replaced = last[j] + usize::from(!a.eq_ignore_ascii_case(b));
            row[j + 1] = replaced.min(row[j] + 1).min(last[j + 1] + 1);
            if i > 0 && j > 0 && *a == to[j - 1] && *b == from[i - 1] {
                row[j + 1] = row[j + 1].min(older[j - 1] + 1);
            }
        }
    }
    rows[2][to.len()]
}
