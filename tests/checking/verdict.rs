//! Evaluates the constant `X` of a program, in each way that must give the same verdict.

use crate::support::width::quick_or_long;
use levare::ir::{Module, Span, Target};
use levare::{Diagnostic, Engine, Evaluator, Jit, Options, Sources, lev};

pub const LITTLE_ENDIAN: &str = "x86_64-unknown-linux-gnu";
pub const BIG_ENDIAN: &str = "powerpc-unknown-linux-gnu";

#[derive(Clone, Copy, Debug)]
pub enum Runner {
    Walker,
    Vm { level: u8 },
    Native,
}

#[derive(Clone, Copy, Debug)]
pub struct Way {
    pub runner: Runner,
    pub triple: &'static str,
    pub is_strict: bool,
}

impl Way {
    /// Every runner on both targets. An ordinary run takes the walker on one target, and on the other
    /// the VM at a level that `salt` picks.
    pub fn all(salt: usize, is_strict: bool) -> Vec<Self> {
        let [o0, o1, o2] = [0, 1, 2].map(|level| Runner::Vm { level });
        let triples = [LITTLE_ENDIAN, BIG_ENDIAN];
        let way = |runner, index: usize| Self { runner, triple: triples[index % 2], is_strict };
        let sample = vec![way(Runner::Walker, salt), way([o0, o1, o2][salt % 3], salt + 1)];
        let runners = [Runner::Walker, o0, o1, o2, Runner::Native];
        quick_or_long(sample, runners.iter().flat_map(|&it| [way(it, 0), way(it, 1)]).collect())
    }

    fn options(self) -> Options {
        let mut options = Options::default();
        options.strict = self.is_strict;
        match self.runner {
            Runner::Walker => options.engine = Engine::Walker,
            Runner::Native => options.jit = Jit::Always,
            Runner::Vm { level } => {
                (options.optimize, options.optimize_eagerly) = (level > 0, level > 1);
            }
        }
        options
    }
}

#[derive(Debug)]
pub struct Verdict {
    /// As text, unless there was an error.
    pub value: Option<String>,
    pub reports: Vec<Report>,
}

/// A diagnostic, with lines for spans.
#[derive(Debug, PartialEq)]
pub struct Report {
    pub is_error: bool,
    pub message: String,
    pub line: usize,
    pub labels: Vec<(usize, String)>,
}

/// `source` is IR text if it has the line `lir 1`, and else Lev.
pub fn evaluate(source: &str, way: Way) -> Verdict {
    let (target, mut sources) = (Target::from_triple(way.triple).unwrap(), Sources::new());
    let file = sources.add("case", source);
    let (mut evaluator, outcome, mut diagnostics);
    if source.lines().any(|line| line == "lir 1") {
        let module = Module::parse(source, file, Some(target)).unwrap();
        let global = module.find_global("X").unwrap();
        evaluator = Evaluator::with_options(module, way.options());
        (outcome, diagnostics) = (Some(global), Vec::new());
    } else {
        evaluator = Evaluator::with_options(Module::new(target), way.options());
        let options = lev::Options::default();
        (outcome, diagnostics) =
            match lev::compile(&mut evaluator, &mut sources, file, &options, &mut lev::NoFiles) {
                Ok(program) => {
                    (program.constant("X").map(|it| it.global), program.warnings().into())
                }
                Err(diagnostics) => (None, diagnostics),
            };
    }
    let value = outcome.map(|global| evaluator.global(global).map(|value| value.to_string()));
    diagnostics.extend(evaluator.take_warnings().iter().map(|it| it.to_diagnostic(&sources)));
    let value =
        value.and_then(|it| it.map_err(|it| diagnostics.push(it.to_diagnostic(&sources))).ok());
    Verdict { value, reports: diagnostics.iter().map(|it| report(it, &sources)).collect() }
}

fn report(diagnostic: &Diagnostic, sources: &Sources) -> Report {
    let line =
        |span: Span| sources.location(span).filter(|it| it.file == "case").map_or(0, |it| it.line);
    Report {
        is_error: diagnostic.is_error(),
        message: diagnostic.message.clone(),
        line: diagnostic.span.map_or(0, line),
        labels: diagnostic.labels.iter().map(|it| (line(it.span), it.message.clone())).collect(),
    }
}
