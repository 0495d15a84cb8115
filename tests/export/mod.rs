//! Results as objects and relocations, and the programs that they are linked into.

mod addresses;
mod build_script;
mod clang;
mod graphs;
mod limits;
mod linking;
mod object_files;
mod paged_maps;
mod refusals;

use crate::support::engines;
use levare::export::{Export, Format, Symbol};
use levare::ir::{FileId, Global, Module, Target};
use levare::{Error, Evaluator, Options, Sources, Style, Threads, lev};

/// Pointers have two bytes, and nothing is padded.
const AVR: &str = "avr-none";
const X86_64: &str = "x86_64-unknown-linux-gnu";

/// An evaluator for IR text or Lev, and the public constants.
fn load(options: Options, triple: &str, text: &str) -> (Evaluator, Vec<(String, Global)>) {
    let target = Target::from_triple(triple).unwrap();
    if text.lines().find(|line| !line.starts_with("//")) == Some("lir 1") {
        let module = Module::parse(text, FileId::default(), Some(target))
            .unwrap_or_else(|error| panic!("{error}, at `{}`", &text[error.span.start as usize..]));
        let public =
            module.globals().iter().filter(|(_, def)| !def.name.is_empty() && !def.mutable);
        let constants = public.map(|(global, def)| (def.name.clone(), global)).collect();
        (Evaluator::with_options(module, options), constants)
    } else {
        let (mut evaluator, mut sources) =
            (Evaluator::with_options(Module::new(target), options), Sources::new());
        evaluator.set_threads(Some(Threads::default()));
        let root = sources.add("test.lev", text);
        let program = lev::compile(
            &mut evaluator,
            &mut sources,
            root,
            &Default::default(),
            &mut lev::NoFiles,
        )
        .unwrap_or_else(|errors| panic!("{}", errors[0].render(&sources, Style::Plain)));
        let public = program.constants().iter().filter(|constant| constant.is_public);
        (evaluator, public.map(|constant| (constant.name.clone(), constant.global)).collect())
    }
}

/// The export of every public constant.
fn export_with(options: Options, triple: &str, text: &str) -> Result<Export, Error> {
    let (mut evaluator, constants) = load(options, triple, text);
    evaluator.export(
        &constants.iter().map(|(name, global)| (name.as_str(), *global)).collect::<Vec<_>>(),
    )
}

/// The export or the error, which must be the same however the code is run.
#[track_caller]
fn export(triple: &str, text: &str) -> Result<Export, Error> {
    let summary = |outcome: &Result<Export, Error>| match outcome {
        Ok(export) => Ok((outline(export), export.write(Format::C))),
        Err(error) => Err(error.to_string()),
    };
    let mut collecting = Options::default();
    collecting.collect_always = true;
    let reference = export_with(collecting, triple, text);
    for (engine, options) in engines::all() {
        assert_eq!(summary(&export_with(options, triple, text)), summary(&reference), "{engine}");
    }
    reference
}

/// A line for each object: its name or number, its bytes in hex, and each `offset>symbol+addend`.
fn outline(export: &Export) -> Vec<String> {
    let name = |symbol| match symbol {
        Symbol::Object(id) => export[id].name.clone().unwrap_or(format!("#{}", id.index())),
        Symbol::Function(func) => export.functions().find(|it| it.0 == func).unwrap().1.to_owned(),
        _ => panic!("{symbol:?}"),
    };
    let line = |(id, object): (_, &levare::export::Object)| {
        let relocations = object
            .relocations
            .iter()
            .map(|it| format!(" {}>{}+{}", it.offset, name(it.symbol), it.addend));
        format!(
            "{} {}{}",
            name(Symbol::Object(id)),
            hex(&object.bytes),
            relocations.collect::<String>()
        )
    };
    export.objects().map(line).collect()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
