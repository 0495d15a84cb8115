//! The inputs that fuzzing starts from: the project's own files, and what they compile to.

use super::music::{self, Piece};
use super::optimiser::Spread;
use super::{ir_text, lev_text, run};
use crate::generators::lev::RUST_MARK;
use crate::generators::{self, Recipe};
use levare::ir::{FileId, Item, Module};
use levare::music::formats::{parse_clip, read_sbc};
use levare::music::{Clip, CompileOptions, Computed, Music};
use levare::{Bytecode, DebugData, Engine, Evaluator, HostFunction, NamedItem, Sources};
use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// A larger input is slow to check, and few of its mutants differ where it matters.
const MAX_LEN: usize = 16 << 10;

/// The contents of the project's small files of that kind.
pub fn files(extension: &str) -> Vec<Vec<u8>> {
    small(all_files(extension))
}

fn all_files(extension: &str) -> impl Iterator<Item = Vec<u8>> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let mut pending = Vec::from(
        ["benches", "docs", "examples", "ir/tests", "lev/tests", "tests"].map(|it| root.join(it)),
    );
    let mut paths = Vec::<PathBuf>::new();
    while let Some(path) = pending.pop() {
        if path.is_dir() && !path.ends_with("target") {
            pending.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|it| it == extension) {
            paths.push(path);
        }
    }
    paths.sort();
    paths.into_iter().map(|path| fs::read(path).unwrap())
}

/// With the manual's examples, the programs that test one pass of the optimiser each, and generated
/// programs, which have module files.
pub fn lev(count: usize) -> Vec<Vec<u8>> {
    let mut seeds = files("lev");
    let generated = (0..4 * count as u64).map(|seed| generators::lev::generate(&Recipe::new(seed)));
    seeds.extend(generated.map(|program| program.to_string().into_bytes()));
    for page in texts("md") {
        let blocks = page.split("```").filter_map(|block| block.strip_prefix("lev\n"));
        seeds.extend(blocks.map(Vec::from));
    }
    for test in texts("rs") {
        // The corpus's programs have their output in comments.
        if test.contains("//> ") && test.contains("fn main(") && !test.contains("#[test]") {
            seeds.push(format!("{RUST_MARK}{test}").into_bytes());
        }
        let literals =
            test.split('"').filter(|it| it.contains("fn f(n: usize)") && it.trim().ends_with('}'));
        seeds.extend(literals.map(Vec::from));
    }
    small(seeds.into_iter())
}

pub fn ir(count: usize) -> Vec<Vec<u8>> {
    let printed = programs(count).map(|it| it.evaluator.module().to_string().into_bytes());
    let random =
        (0..4 * count as u64).map(|seed| Spread::MOSTLY_SMALL.program(&Recipe::new(seed)).module);
    let random = random.map(|module| module.to_string().into_bytes());
    [files("lir"), small(printed.chain(random))].concat()
}

pub fn midi() -> Vec<Vec<u8>> {
    let pieces = clips().filter_map(|clip| Piece::of(&clip, CompileOptions::default()));
    [files("mid"), small(pieces.filter_map(|piece| piece.to_midi()))].concat()
}

pub fn lbc(count: usize) -> Vec<Vec<u8>> {
    let written = programs(count).enumerate().filter_map(|(index, mut program)| {
        let bytecode = program.compile(true)?;
        let debug = [DebugData::Stripped, DebugData::Lines(&program.sources)];
        Some(bytecode.to_bytes(debug[index % debug.len()]))
    });
    [files("lbc"), small(written)].concat()
}

/// Files with whole source maps, without which the mutator does not recognise a chunk.
pub fn bytecode(count: usize) -> Vec<Vec<u8>> {
    let compiled =
        programs(count).enumerate().filter_map(|(index, mut it)| it.compile(index % 3 > 0));
    small(compiled.map(|bytecode| bytecode.to_bytes(DebugData::Spans)))
}

pub fn snapshots(count: usize) -> Vec<Vec<u8>> {
    let compiled = clips().filter_map(|clip| music::compile(&clip, CompileOptions::default()));
    let of_clips = compiled.filter_map(|clip| snapshot((&clip).into()));
    let of_programs = programs(count).filter_map(|Program { mut evaluator, .. }| {
        let main = evaluator.module().find_function("main")?;
        evaluator.options_mut().engine = Engine::Vm;
        snapshot(Computed::new(evaluator, main, &[]).ok()?.into())
    });
    let seeds = [files("snapshot"), small(of_clips.chain(of_programs))].concat();
    // The version follows the magic number. Music that has set a metre is saved in the second.
    let versions: BTreeSet<_> = seeds.iter().map(|seed| seed[4]).collect();
    assert_eq!(versions, [1, 2].into(), "the seeds must have every version");
    seeds
}

/// A snapshot taken partway through `music`.
fn snapshot(music: Music<'_>) -> Option<Vec<u8>> {
    let (mut player, _consumer) = music::player();
    player.load(music).ok()?;
    player.advance(2).ok()?;
    player.end().is_none().then(|| player.snapshot().unwrap())
}

fn small(inputs: impl Iterator<Item = Vec<u8>>) -> Vec<Vec<u8>> {
    inputs.filter(|input| input.len() <= MAX_LEN).collect()
}

fn texts(extension: &str) -> Vec<String> {
    all_files(extension).filter_map(|file| String::from_utf8(file).ok()).collect()
}

fn clips() -> impl Iterator<Item = Clip> {
    let written = texts("clip").into_iter().flat_map(|text| parse_clip(&text, FileId::default()));
    written.chain(files("sbc").into_iter().flat_map(|image| read_sbc(&image)).map(|it| it.clip))
}

struct Program {
    evaluator: Evaluator,
    sources: Sources,
    items: Vec<Item>,
}

/// The programs of every IR file, and of about `count` Lev files from all over the corpus.
fn programs(count: usize) -> impl Iterator<Item = Program> {
    let of_ir = texts("lir").into_iter().enumerate().filter_map(|(index, text)| {
        let mut sources = Sources::new();
        let file = sources.add("seed.lir", text.clone());
        let module = Module::parse(&text, file, Some(run::target(index as u64)));
        let module = module.or_else(|_| Module::parse(&text, file, None)).ok()?;
        Some(Program { items: ir_text::items(&module), evaluator: run::walker(module), sources })
    });
    let mut texts = texts("lev");
    texts.retain(|text| !text.contains("//~ error"));
    let stride = texts.len().div_ceil(count);
    let of_lev = texts.into_iter().step_by(stride).enumerate().filter_map(|(index, text)| {
        let mut sources = Sources::new();
        let mut evaluator = run::walker(Module::new(run::target(index as u64)));
        let program = lev_text::compile(&mut evaluator, &mut sources, &text, false).ok()?;
        Some(Program { items: lev_text::items(&program, &text), evaluator, sources })
    });
    of_ir.chain(of_lev)
}

impl Program {
    fn compile(&mut self, optimize: bool) -> Option<Bytecode> {
        self.evaluator.options_mut().optimize = optimize;
        self.evaluator.add_resolver(|_, _| Ok(Some(HostFunction::generic(|_| Ok(())))));
        let named = |(index, &item)| NamedItem::new(&format!("item{index}"), item);
        let exports: Vec<_> = self.items.iter().enumerate().map(named).collect();
        Bytecode::compile(&mut self.evaluator, &exports).ok()
    }
}
