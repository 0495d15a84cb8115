//! `levare test`, whose report is that of Rust's test harness.

use super::args::crates::TestArgs;
use super::input::{self, Input};
use super::session::Session;
use super::{Outcome, Stop};
use levare::ir::{Func, Host, Stream, TrapKind};
use levare::lev::{self, Test, TestSelection, TestState};
use levare::{Diagnostic, Error, Evaluator, Style, Threads};
use std::ops::ControlFlow;
use std::path::Path;
use std::time::Instant;

pub(super) fn test(session: &mut Session, args: &TestArgs) -> Outcome {
    let package = session.package(true)?;
    let mut options = session.lev_options(package.as_ref());
    let mut selection = TestSelection::default();
    (selection.filters, selection.skip) = (args.filters.clone(), args.skip.clone());
    (selection.exact, selection.list) = (args.exact, args.list);
    (selection.include_ignored, selection.only_ignored) = (args.include_ignored, args.ignored);
    // With a package, a first argument that names no source file is a filter, as for Cargo.
    let is_file =
        |path: &&Path| package.is_none() || path.extension().is_some() || input::is_standard(path);
    let file = args.file.as_deref().filter(is_file);
    let filter = args.file.iter().filter(|_| file.is_none());
    selection.filters.extend(filter.map(|it| it.display().to_string()));
    (options.tests, options.overflow_checks) = (Some(selection), true);
    match (file, &package) {
        (Some(file), _) => test_file(session, args, file, &options),
        (None, Some(package)) if package.test_targets().is_empty() => {
            Err(Diagnostic::error("the package has no library or binary to test").into())
        }
        (None, Some(package)) => package.test_targets().iter().try_for_each(|target| {
            session.console.tell(&format!("     Running unittests {}\n", target.root));
            options.root_crate = target.clone();
            test_file(session, args, Path::new(&target.root), &options)
        }),
        (None, None) => Err(Stop::Usage("`test` needs a file, or `--manifest-path`".to_owned())),
    }
}

fn test_file(
    session: &mut Session,
    args: &TestArgs,
    path: &Path,
    options: &lev::Options,
) -> Outcome {
    let Input::Lev(root) = session.read(path)? else {
        return Err(Stop::Usage(format!("`{}` is not Lev, so it has no tests", input::name(path))));
    };
    let (evaluator, program) =
        session.compile_lev(root, path, options).map_err(|stop| match stop {
            Stop::Failed(errors) => Stop::TestsFailed(errors),
            other => other,
        })?;
    let is_selected = |test: &&Test| !matches!(test.state, TestState::FilteredOut);
    let tests = Vec::from_iter(program.tests().iter().filter(is_selected));
    if args.list {
        return session.console.write(|out| {
            tests.iter().try_for_each(|test| writeln!(out, "{}: test", test.name))?;
            let gap = if tests.is_empty() { "" } else { "\n" };
            writeln!(out, "{gap}{}, 0 benchmarks", count(tests.len()))
        });
    }
    let mut harness = Harness { session, evaluator, is_capturing: !args.nocapture };
    harness.run_all(&tests, program.tests().len() - tests.len())
}

fn count(tests: usize) -> String {
    format!("{tests} test{}", if tests == 1 { "" } else { "s" })
}

struct Harness<'a> {
    session: &'a Session,
    evaluator: Evaluator,
    is_capturing: bool,
}

/// Collects what a test prints to either stream.
#[derive(Default)]
struct Capture(Vec<u8>);

impl Host for Capture {
    fn print(&mut self, _: Stream, text: &[u8]) -> ControlFlow<()> {
        self.0.extend_from_slice(text);
        ControlFlow::Continue(())
    }
}

impl Harness<'_> {
    fn say(&self, text: &str) -> Outcome {
        let write = |out: &mut dyn std::io::Write| {
            out.write_all(text.as_bytes()).and_then(|()| out.flush())
        };
        match self.session.console.write(write) {
            // The exit status must still tell whether the tests pass.
            Err(Stop::ClosedPipe) => Ok(()),
            outcome => outcome,
        }
    }

    fn run_all(&mut self, tests: &[&Test], filtered_out: usize) -> Outcome {
        let (start, mut failures, mut ignored) = (Instant::now(), Vec::new(), 0);
        self.say(&format!("\nrunning {}\n", count(tests.len())))?;
        for test in tests {
            let is_ignored = matches!(test.state, TestState::Ignored(_));
            let should_panic = test.expected_panic.is_some() && !is_ignored;
            let mode = if should_panic { " - should panic" } else { "" };
            self.say(&format!("test {}{mode} ... ", test.name))?;
            let outcome = match &test.state {
                &TestState::Compiled(func) => self.run(test, func),
                TestState::Broken(errors) => {
                    Err(format!("{}note: the test does not compile\n", self.render(errors)))
                }
                _ => Ok(()),
            };
            self.say(&match (&test.state, &outcome) {
                (TestState::Ignored(Some(reason)), _) => format!("ignored, {reason}\n"),
                (TestState::Ignored(None), _) => "ignored\n".to_owned(),
                (_, Ok(())) => "ok\n".to_owned(),
                (_, Err(_)) => "FAILED\n".to_owned(),
            })?;
            ignored += usize::from(is_ignored);
            failures.extend(outcome.err().map(|report| (&*test.name, report)));
        }
        self.show_failures(&failures)?;
        let (failed, seconds) = (failures.len(), start.elapsed().as_secs_f64());
        let (verdict, passed) =
            (if failed == 0 { "ok" } else { "FAILED" }, tests.len() - failed - ignored);
        self.say(&format!(
            "\ntest result: {verdict}. {passed} passed; {failed} failed; {ignored} ignored; \
             0 measured; {filtered_out} filtered out; finished in {seconds:.2}s\n\n"
        ))?;
        if failed == 0 { Ok(()) } else { Err(Stop::TestsFailed(Vec::new())) }
    }

    fn show_failures(&self, failures: &[(&str, String)]) -> Outcome {
        if failures.is_empty() {
            return Ok(());
        }
        let mut text = "\nfailures:\n\n".to_owned();
        text.extend(
            failures.iter().map(|(name, report)| format!("---- {name} stdout ----\n{report}\n")),
        );
        text += "\nfailures:\n";
        text.extend(failures.iter().map(|(name, _)| format!("    {name}\n")));
        self.say(&text)
    }

    fn render(&self, diagnostics: &[Diagnostic]) -> String {
        let render = |it: &Diagnostic| it.render(&self.session.sources, Style::Plain) + "\n";
        diagnostics.iter().map(render).collect()
    }

    /// Runs one test. If it fails, the error is what it printed, and why it failed.
    fn run(&mut self, test: &Test, func: Func) -> Result<(), String> {
        if self.is_capturing {
            self.evaluator.set_host(Capture::default());
        }
        // The default step limit is for constants. A test has a limit only with `--max-steps`.
        self.evaluator.options_mut().limits.steps = self.session.shared.max_steps;
        self.evaluator.set_threads(Some(Threads::default()));
        let error = self.evaluator.call(func, &[]).err();
        let complaint = match (&test.expected_panic, error.as_ref().and_then(panic_message)) {
            (None, _) if error.is_none() => return Ok(()),
            (Some(expected), Some(message)) if message.contains(expected) => return Ok(()),
            (Some(expected), Some(message)) => format!(
                "note: panic did not contain expected string\n      panic message: {message:?}\n \
                 expected substring: {expected:?}\n"
            ),
            (Some(_), None) if error.is_none() => {
                let place = self.session.sources.location(test.span).map(|at| format!(" at {at}"));
                format!("note: test did not panic as expected{}\n", place.unwrap_or_default())
            }
            _ => String::new(),
        };
        let errors = Vec::from_iter(error.map(|it| it.to_diagnostic(&self.session.sources)));
        let printed = self.evaluator.host_mut::<Capture>().map_or(&[][..], |capture| &capture.0);
        let mut report = String::from_utf8_lossy(printed).into_owned();
        report += if report.is_empty() || report.ends_with('\n') { "" } else { "\n" };
        Err(report + &self.render(&errors) + &complaint)
    }
}

/// The message of `error`, if compiled Rust would panic there. A spent budget or undefined behaviour
/// is no panic.
fn panic_message(error: &Error) -> Option<String> {
    // A trap does not say which operation failed, so any of Rust's messages for it matches.
    const DIVISIONS: &str =
        "attempt to divide by zero, or attempt to calculate the remainder with a divisor of zero";
    const OVERFLOWS: [&str; 8] = [
        "add",
        "subtract",
        "multiply",
        "divide",
        "calculate the remainder",
        "negate",
        "shift left",
        "shift right",
    ];
    let Error::Trap(failure) = error else { return None };
    Some(match &failure.kind {
        TrapKind::Panic(message) => message.to_string(),
        TrapKind::DivisionByZero => DIVISIONS.to_owned(),
        TrapKind::Overflow => {
            OVERFLOWS.map(|verb| format!("attempt to {verb} with overflow")).join(", or ")
        }
        &TrapKind::RangeOutOfBounds { start, end, len } => {
            let outside = |bound, index| {
                format!("range {bound} index {index} out of range for slice of length {len}")
            };
            match (start > len, end > len) {
                (true, _) => outside("start", start),
                (_, true) => outside("end", end),
                _ => format!("slice index starts at {start} but ends at {end}"),
            }
        }
        kind @ (TrapKind::IndexOutOfBounds { .. } | TrapKind::UnwrapNone) => kind.to_string(),
        _ => return None,
    })
}
