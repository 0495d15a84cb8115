//! `#[test]` functions: which to compile, and what became of each.

use levare_ir::{Func, Span};

use levare_eval::Diagnostic;

/// Which `#[test]` functions to compile. The fields are the options of Rust's test harness.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TestSelection {
    /// Unless this is empty, a test's name must contain one of these.
    pub filters: Vec<String>,
    /// A test's name must contain none of these.
    pub skip: Vec<String>,
    /// Whether the name must equal a filter, instead of containing it.
    pub exact: bool,
    /// Whether to compile the tests under `#[ignore]` too.
    pub include_ignored: bool,
    /// Whether to compile only those.
    pub only_ignored: bool,
    /// Whether to find the tests and compile none.
    pub list: bool,
}

/// A `#[test]` function of a [`Program`](crate::Program).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Test {
    /// Its path from the root of its crate.
    pub name: String,
    /// Where its name is written.
    pub span: Span,
    /// Under `#[should_panic]`, the text that the panic's message must contain, which may be empty.
    pub expected_panic: Option<String>,
    /// Whether it can be run.
    pub state: TestState,
}

/// What became of a [`Test`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum TestState {
    /// This function runs it. It panics if the test returns an `Err`.
    Compiled(Func),
    /// It has these errors.
    Broken(Vec<Diagnostic>),
    /// It is under `#[ignore]`, with this reason if one is given.
    Ignored(Option<String>),
    /// It is selected, but [`TestSelection::list`] is set.
    Listed,
    /// The selection leaves it out.
    FilteredOut,
}

impl TestSelection {
    /// The state of a test that is not to be compiled. `ignore` is the reason in its `#[ignore]`.
    pub(crate) fn passes_over(&self, name: &str, ignore: Option<&str>) -> Option<TestState> {
        let fits =
            |filter: &String| if self.exact { name == filter } else { name.contains(filter) };
        let is_selected = (self.filters.is_empty() || self.filters.iter().any(fits))
            && !self.skip.iter().any(fits)
            && (ignore.is_some() || !self.only_ignored);
        match ignore.filter(|_| !self.include_ignored && !self.only_ignored) {
            _ if !is_selected => Some(TestState::FilteredOut),
            _ if self.list => Some(TestState::Listed),
            Some("") => Some(TestState::Ignored(None)),
            ignore => ignore.map(|reason| TestState::Ignored(Some(reason.to_owned()))),
        }
    }
}
