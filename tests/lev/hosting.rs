//! What Lev asks of its host: `extern` functions, module files, build options and a player.

use std::collections::BTreeMap;
use std::io;

use levare::ir::{Module, Target};
use levare::lev::{self, Loader, Program};
use levare::music::{Computed, Event, EventKind, Player, Progress};
use levare::{Diagnostic, Evaluator, HostFunction, Sources};

/// Files by path, the first of which is the root, and the paths that have been read.
struct Files<'a>(&'a [(&'a str, &'a str)], Vec<String>);

impl Loader for Files<'_> {
    fn load(&mut self, _: &str, path: &str) -> io::Result<Vec<u8>> {
        let (_, text) = self.0.iter().find(|file| file.0 == path).ok_or(io::ErrorKind::NotFound)?;
        self.1.push(path.to_owned());
        Ok(text.as_bytes().to_vec())
    }
}

fn evaluator() -> Evaluator {
    Evaluator::new(Module::new(Target::from_triple("powerpc-unknown-linux-gnu").unwrap()))
}

fn compile(
    evaluator: &mut Evaluator,
    files: &mut Files<'_>,
    options: &lev::Options,
) -> Result<Program, Vec<Diagnostic>> {
    let mut sources = Sources::new();
    let root = sources.add(files.0[0].0, files.0[0].1);
    lev::compile(evaluator, &mut sources, root, options, files)
}

/// The constant `X`, or the first error.
fn outcome(mut evaluator: Evaluator, files: &mut Files<'_>) -> Result<String, String> {
    let program = compile(&mut evaluator, files, &lev::Options::default());
    let program = program.map_err(|errors| errors[0].message.clone())?;
    Ok(evaluator.global(program.constant("X").unwrap().global).unwrap().to_string())
}

fn error_of(files: &[(&str, &str)]) -> String {
    outcome(evaluator(), &mut Files(files, Vec::new())).unwrap_err()
}

#[test]
fn the_host_implements_plain_and_generic_declarations() {
    let text = r#"
        extern "host" {
            fn shout(text: &str, times: usize = 2) -> &str;
            #[link_name = "show.any"]
            fn show<T>(value: T) -> &str;
            fn never_called();
        }
        struct Point { x: i16 }
        const X: [&str; 4] = [shout("a"), [shout][0]("b", 3), show(&Point { x: -1 }), show((1u8, 'c'))];"#;
    let mut evaluator = evaluator();
    evaluator.register("shout", |text: &str, times: usize| text.to_uppercase().repeat(times));
    let show = HostFunction::generic(|call| {
        let text = call.arg(0)?.to_string();
        call.set_result(text.as_str())
    });
    evaluator.register("show.any", show);
    let shown = outcome(evaluator, &mut Files(&[("main.lev", text)], Vec::new()));
    assert_eq!(shown.unwrap(), r#"["AA", "BBB", "Point { x: -1 }", "(1, 'c')"]"#);

    let missing =
        error_of(&[("main.lev", r#"extern "host" { fn ask() -> u8; } const X: u8 = ask();"#)]);
    assert_eq!(missing, "cannot link `ask`: the host has no such function");
}

#[test]
fn each_module_file_is_loaded_once() {
    let files = [
        (
            "main.lev",
            "mod a; mod shared; const ID: u8 = 5; const X: (u8, &str, shared::Token) = (a::deep::id(), a::deep::TEXT, a::token());",
        ),
        ("a.lev", "pub mod deep; mod shared; pub fn token() -> shared::Token { shared::Token }"),
        (
            "a/deep/mod.lev",
            r#"pub fn id() -> u8 { crate::ID } pub const TEXT: &str = include_str!("text");"#,
        ),
        ("a/deep/text", "hello"),
        ("shared.lev", "pub struct Token;"),
    ];
    let mut files = Files(&files, Vec::new());
    assert_eq!(outcome(evaluator(), &mut files).unwrap(), r#"(5, "hello", Token)"#);
    assert_eq!(files.1, ["a.lev", "a/deep/mod.lev", "shared.lev", "a/deep/text"]);
}

#[test]
fn a_module_that_is_missing_or_in_a_cycle_is_an_error() {
    assert_eq!(error_of(&[("main.lev", "mod a;")]), "cannot find the file of the module `a`");
    let cycle = [
        ("main.lev", "mod a;"),
        ("a.lev", "mod b;"),
        ("b.lev", r#"#[path = "x/../a.lev"] mod c;"#),
    ];
    assert_eq!(error_of(&cycle), "cycle of modules: `a.lev` -> `b.lev` -> `a.lev`");
}

#[test]
fn the_program_reads_and_changes_build_options() {
    let text = r#"
        const _: () = set_build_option("level", &format!("{}0", build_option("level").unwrap()));
        const _: () = set_build_option("seen", build_option("absent") ?? "no");"#;
    let map = |pairs: &[(&str, &str)]| -> BTreeMap<_, _> {
        pairs.iter().map(|&(name, value)| (name.to_owned(), value.to_owned())).collect()
    };
    let mut options = lev::Options::default();
    options.build_options = map(&[("level", "3"), ("name", "demo")]);
    let program =
        compile(&mut evaluator(), &mut Files(&[("main.lev", text)], Vec::new()), &options);
    assert_eq!(
        *program.unwrap().build_options(),
        map(&[("level", "30"), ("name", "demo"), ("seen", "no")])
    );
}

/// Plays `main` to its end, within a limit on memory.
fn events(files: &[(&str, &str)]) -> Vec<Event> {
    let (mut evaluator, mut options) = (evaluator(), lev::Options::default());
    options.entry = Some("main".to_owned());
    evaluator.options_mut().limits.memory = 2 << 20;
    let main = compile(&mut evaluator, &mut Files(files, Vec::new()), &options).unwrap().entry();
    let (mut player, mut consumer) = Player::new(256);
    player.load(Computed::new(evaluator, main.unwrap(), &[]).unwrap()).unwrap();
    let mut events = Vec::new();
    loop {
        let progress = player.run().unwrap();
        events.extend(consumer.drain());
        if progress == Progress::Finished {
            return events;
        }
    }
}

/// Each note's tick, channel, pitch and duration.
fn notes(files: &[(&str, &str)]) -> Vec<(u64, u8, u8, u32)> {
    let note = |event: Event| match event.kind {
        EventKind::Note { pitch, duration, .. } => {
            Some((event.tick, event.channel, pitch, duration))
        }
        _ => None,
    };
    events(files).into_iter().filter_map(note).collect()
}

#[test]
fn a_program_and_its_clips_set_the_metre() {
    let text = "mod waltz; fn main() { meter(7, 8); rest(8n); waltz::play(); }";
    let played = events(&[("main.lev", text), ("waltz.clip", "meter 3/4 C4 4n")]);
    let meters = played.iter().filter_map(|event| match event.kind {
        EventKind::Meter(meter) => Some((event.tick, meter.beats(), meter.note_value())),
        _ => None,
    });
    assert_eq!(Vec::from_iter(meters), [(0, 7, 8), (48, 3, 4)]);
}

#[test]
fn a_clip_plays_under_the_transposition_and_music_outlives_main() {
    let text = "mod riff;
        fn main() {
            channel(3);
            transpose 12 { stack { branch { riff::play() } branch { transpose -1 { rest(8t); note(Fs4, 90, 4nd) } } } }
            tempo(60);
            spawn { rest(500ms); chord(&[C4, Eb4], 90, 16n) };
        }";
    let played =
        notes(&[("main.lev", text), ("riff.clip", "ppq 480 C4 8n channel 2 D4 4n rest 4n")]);
    assert_eq!(
        played,
        [(0, 3, 72, 48), (32, 3, 77, 144), (48, 2, 74, 96), (288, 3, 60, 24), (288, 3, 63, 24)]
    );
}

#[test]
fn a_long_piece_plays_in_constant_memory() {
    let text = "fn main() {
        for bar in 0..10_000 {
            stack { branch { note(C4 + bar % 12, 90, 2) } branch { transpose 7 { note(C4, 90, 1) } } }
        }
    }";
    let played = notes(&[("main.lev", text)]);
    assert_eq!((played.len(), played[19_998]), (20_000, (19_998, 1, 63, 2)));
}

#[test]
fn a_module_file_is_read_as_it_was_saved() {
    struct Wide;
    impl Loader for Wide {
        fn load(&mut self, _: &str, _: &str) -> io::Result<Vec<u8>> {
            let text = "\u{feff}#! levare run\r\npub const TEXT: &str = \"é\r\n\";";
            Ok(text.encode_utf16().flat_map(u16::to_le_bytes).collect())
        }
    }
    let (mut evaluator, mut sources) = (evaluator(), Sources::new());
    let root = sources.add("main.lev", "#[path = \"A.LEV\"] mod a; const X: &str = a::TEXT;");
    let program = lev::compile(&mut evaluator, &mut sources, root, &Default::default(), &mut Wide);
    let text = evaluator.global(program.unwrap().constant("X").unwrap().global).unwrap();
    assert_eq!(text.to_string(), r#""é\n""#);
}
