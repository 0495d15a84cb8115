//! Runs the files in `cases`. Each holds many programs, and each of those has a constant `X`.
//!
//! | Comment | Means |
//! |---|---|
//! | `//--- NAME` | A program starts. With `(Rust)` after the name, rustc must agree on it. |
//! | `//= TEXT` | The value of `X`. |
//! | `//~ error: PHRASE` | There is an error at this line. |
//! | `//~ warning: PHRASE` | There is a warning at this line, which is an error in strict mode. |
//! | `//~ strict: PHRASE` | There is an error at this line in strict mode only. |
//! | `//~ made`, `//~ ended` | The error says that its object was made, or ended, at this line. |

use super::rustc;
use super::verdict::{Verdict, Way, evaluate};
use crate::support::width::quick_or_long;

struct Case {
    name: &'static str,
    source: &'static str,
}

fn split(file: &'static str) -> Vec<Case> {
    let case = |text: &'static str| {
        let (name, source) = text.split_once('\n').unwrap();
        Case { name, source }
    };
    file.split("//--- ").skip(1).map(case).collect()
}

impl Case {
    /// The line and the phrase of each mark of this kind.
    fn marks(&self, kind: &str) -> Vec<(usize, &'static str)> {
        let marks = (1..).zip(self.source.lines()).flat_map(|(number, line)| {
            line.split("//~ ").skip(1).map(move |mark| (number, mark.trim_end()))
        });
        let phrase = |mark: &'static str| Some(mark.strip_prefix(kind)?.trim_start_matches(": "));
        marks.filter_map(|(number, mark)| Some((number, phrase(mark)?))).collect()
    }

    /// The warnings and the errors. An evaluation stops at its first error.
    fn expected(&self, is_strict: bool) -> [Vec<(usize, &'static str)>; 2] {
        let [warnings, strict, errors] = ["warning", "strict", "error"].map(|it| self.marks(it));
        match warnings.first().or(strict.first()) {
            Some(&first) if is_strict => [Vec::new(), vec![first]],
            _ => [warnings, errors],
        }
    }

    fn accepts(&self, Verdict { value, reports }: &Verdict, is_strict: bool) -> bool {
        let [warnings, errors] = self.expected(is_strict);
        let agrees = |is_error, marks: &[(usize, &str)]| {
            let found = Vec::from_iter(reports.iter().filter(|it| it.is_error == is_error));
            found.len() == marks.len()
                && marks.iter().all(|&(line, phrase)| {
                    found.iter().any(|it| it.line == line && it.message.contains(phrase))
                })
        };
        let is_labelled = |word| {
            self.marks(word).iter().all(|&(line, _)| {
                let mut labels = reports.iter().flat_map(|report| &report.labels);
                labels.any(|label| label.0 == line && label.1.contains(word))
            })
        };
        let wanted = self.source.lines().find_map(|line| line.strip_prefix("//= "));
        let has_value = match wanted.filter(|_| errors.is_empty()) {
            Some(wanted) => value.as_deref() == Some(wanted),
            None => !errors.is_empty() || !warnings.is_empty() && value.is_some(),
        };
        agrees(false, &warnings)
            && agrees(true, &errors)
            && has_value
            && is_labelled("made")
            && is_labelled("ended")
    }
}

fn check(file: &'static str) {
    let (cases, mut failures) = (split(file), Vec::new());
    for (index, case) in cases.iter().enumerate() {
        let strict = Way::all(index, true);
        let strict = quick_or_long(&strict[index % strict.len()..][..1], &strict[..]);
        let failure = Way::all(index, false).iter().chain(strict).find_map(|&way| {
            let verdict = evaluate(case.source, way);
            let is_right = case.accepts(&verdict, way.is_strict);
            (!is_right).then(|| format!("{}, {way:?}:\n    {verdict:?}", case.name))
        });
        failures.extend(failure);
    }
    assert!(!cases.is_empty() && failures.is_empty(), "\n{}", failures.join("\n"));
}

macro_rules! files {
    ($($test:ident $file:literal,)*) => {
        $(#[test] fn $test() { check(include_str!(concat!("cases/", $file))) })*
        const FILES: &[&str] = &[$(include_str!(concat!("cases/", $file))),*];
    };
}

files! {
    bounds "bounds.lev",
    lifetimes "lifetimes.lev",
    validity "validity.lev",
    overflow "overflow.lev",
    addresses "addresses.lev",
    sound "sound.lev",
    slots "slots.lir",
    variants "variants.lir",
    symbols "symbols.lir",
}

/// rustc has no warnings here, and always requires alignment, so its verdict is that of strict mode.
#[test]
fn rustc_agrees() {
    let cases = FILES.iter().flat_map(|file| split(file));
    let cases = Vec::from_iter(cases.filter(|case| case.name.ends_with("(Rust)")));
    let errors = rustc::errors_of(&Vec::from_iter(cases.iter().map(|case| case.source)));
    for (case, errors) in cases.iter().zip(errors) {
        assert_eq!(
            errors.is_empty(),
            case.expected(true)[1].is_empty(),
            "{}: {errors:?}",
            case.name
        );
    }
}
