//! Checks each example's constants against published values or a computation of our own.

use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use pretty_assertions::assert_eq;
use serde_json::{Value, json};

const X86_64: Target =
    Target { triple: "x86_64-unknown-linux-gnu", pointer_size: 8, is_big_endian: false };
const POWERPC: Target =
    Target { triple: "powerpc-unknown-linux-gnu", pointer_size: 4, is_big_endian: true };

#[derive(Clone, Copy)]
struct Target {
    triple: &'static str,
    pointer_size: usize,
    is_big_endian: bool,
}

#[test]
fn index_has_each_targets_bytes() {
    let index = Index::of(&read("data/harbour.txt"));
    for target in [X86_64, POWERPC] {
        assert_eq!(eval_bytes(&example("index.lev"), "INDEX", target), index.bytes(target));
    }
}

#[test]
fn index_fits_itself_to_any_text() {
    let folder = with_data_of_its_own("index.lev");
    for text in ["", "\n\n", "no final newline", "a a\r\nb, a's b!\n"] {
        fs::write(folder.path().join("data/harbour.txt"), text).unwrap();
        let bytes = eval_bytes(&folder.path().join("index.lev"), "INDEX", POWERPC);
        assert_eq!(bytes, Index::of(text).bytes(POWERPC), "{text:?}");
    }
}

#[test]
fn index_summary_reads_as_rust_prints_it() {
    let Index { bytes, total, words, line_starts, .. } = &Index::of(&read("data/harbour.txt"));
    let longest = words.iter().map(|word| word.length).max().unwrap();
    let (lines, distinct) = (line_starts.len(), words.len());
    assert_eq!(
        text_of(levare("eval", &example("index.lev"), &["SUMMARY", "--format", "text"])),
        format!(
            "SUMMARY = Summary {{ bytes: {bytes}, lines: {lines}, words: {total}, \
             distinct: {distinct}, longest: {longest} }}\n"
        )
    );
}

#[test]
fn index_finds_words() {
    assert_eq!(
        run("index.lev"),
        "gulls: count 2, first on line 2\ntide: count 3, first on line 6\n\
         café: count 1, first on line 5\nwhale: absent\n"
    );
}

#[test]
fn reflection_derives_columns_and_names() {
    let constants = eval_json("reflection.lev");
    assert_eq!(constants["ELEMENT_NAMES"], json!(["", "Hydrogen", "Helium", "", "", "", "Carbon"]));
    let floats = [0.0f32, 2.0, 4.0, 1.5, 2.5, 0.5].into_iter().flat_map(f32::to_be_bytes);
    let columns: Vec<_> = floats.chain([6, 1, 2, 0]).collect();
    assert_eq!(eval_bytes(&example("reflection.lev"), "PARTICLES", POWERPC), columns);
    assert!(
        run("reflection.lev").starts_with("36 bytes as rows, 28 as columns\nCarbon at (0, 1.5)\n")
    );
}

#[test]
fn canon_has_the_tune_in_three_voices() {
    use midly::{MidiMessage, Smf, TrackEventKind};
    let file = levare("render", &example("canon.lev"), &["--format", "midi"]);
    let (mut tick, mut voices) = (0, [const { Vec::new() }; 3]);
    for event in &Smf::parse(&file).unwrap().tracks[0] {
        tick += event.delta.as_int();
        if let TrackEventKind::Midi { channel, message: MidiMessage::NoteOn { key, vel } } =
            event.kind
            && vel > 0
        {
            voices[usize::from(channel.as_int())].push((tick, key.as_int()));
        }
    }
    let phrases: [&[u8]; 4] =
        [&[72, 74, 76, 72], &[76, 77, 79], &[79, 81, 79, 77, 76, 72], &[72, 67, 72]];
    let tune: Vec<_> = phrases.iter().flat_map(|phrase| phrase.repeat(2)).collect();
    let (lead, last_chord) = voices[0].split_at(tune.len());
    assert_eq!(lead.iter().map(|&(_, pitch)| pitch).collect::<Vec<_>>(), tune);
    for (voice, delay, drop) in [(1, 768, 12), (2, 1536, 24)] {
        let later: Vec<_> =
            lead.iter().map(|&(tick, pitch)| (tick + delay, pitch - drop)).collect();
        assert_eq!(voices[voice], later);
    }
    assert_eq!(last_chord, [48, 55, 64, 72].map(|pitch| (12 * 384, pitch)));
}

#[test]
fn crc32_gives_the_check_value() {
    let constants = eval_json("crc32.lev");
    assert_eq!(constants["CHECK"], 0xCBF4_3926u32);
    assert_eq!(constants["TABLE"][1], 0x7707_3096u32);
    assert_eq!(constants["TABLE"][255], 0x2D02_EF8Du32);
    assert_eq!(eval_bytes(&example("crc32.lev"), "CHECK", POWERPC), [0xCB, 0xF4, 0x39, 0x26]);
    assert_eq!(eval_bytes(&example("crc32.lev"), "CHECK", X86_64), [0x26, 0x39, 0xF4, 0xCB]);
}

#[test]
fn sha256_gives_the_published_digests() {
    for (name, digest) in [
        ("ABC", "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"),
        ("TWO_BLOCKS", "248d6a61d20638b8e5c026930c3e6039a33ce45964ff2167f6ecedd419db06c1"),
    ] {
        for target in [X86_64, POWERPC] {
            assert_eq!(hex(&eval_bytes(&example("sha256.lev"), name, target)), digest);
        }
    }
}

#[test]
fn aes_sbox_is_the_published_one() {
    let sbox = eval_bytes(&example("aes_sbox.lev"), "SBOX", POWERPC);
    assert_eq!(hex(&sbox[..16]), "637c777bf26b6fc53001672bfed7ab76");
    assert_eq!(hex(&sbox[240..]), "8ca1890dbfe6426841992d0fb054bb16");

    // The powers of 3 are all the field but 0, and 3^i times 3^(255 - i) is 1.
    let times_three = |&x: &u8| Some(x ^ (x << 1) ^ ((x >> 7) * 0x1B));
    let powers: Vec<u8> = std::iter::successors(Some(1), times_three).take(256).collect();
    for i in 0..255 {
        let affine = (0..5).fold(0x63, |sum, by| sum ^ powers[255 - i].rotate_left(by));
        assert_eq!(sbox[usize::from(powers[i])], affine);
    }

    let inverse = eval_bytes(&example("aes_sbox.lev"), "INVERSE_SBOX", X86_64);
    assert!(sbox.iter().map(|&byte| inverse[usize::from(byte)]).eq(0..=255));
}

#[test]
fn perfect_hash_gives_each_keyword_its_own_slot() {
    let keywords = "auto break case char const continue default do double else enum extern \
                    float for goto if int long register return short signed sizeof static \
                    struct switch typedef union unsigned void volatile while";
    let hash = |word: &str, seed: u64, table: &Value| {
        let mut hash = u32::try_from(seed).unwrap();
        for byte in word.bytes() {
            hash = (hash.rotate_left(5) ^ u32::from(byte)).wrapping_mul(0x9E37_79B9);
        }
        let entries = table.as_array().unwrap();
        entries[(hash >> 16) as usize % entries.len()].clone()
    };
    let table = &eval_json("perfect_hash.lev")["TABLE"];
    assert_eq!(table["slots"].as_array().unwrap().len(), keywords.split(' ').count());
    for keyword in keywords.split(' ') {
        let seed = hash(keyword, 0, &table["seeds"]).as_u64().unwrap();
        assert_eq!(hash(keyword, seed, &table["slots"]), keyword);
    }
    assert_eq!(
        run("perfect_hash.lev"),
        "static: keyword\nint: keyword\ncount: other\n=: other\nsizeof: keyword\ntable: other\n"
    );
}

#[test]
fn dfa_accepts_the_numbers_that_serde_json_does() {
    let dfa = &eval_json("regex_dfa.lev")["NUMBER"];
    // Each text of up to five of these bytes, with the state that it leads to.
    let mut texts = vec![(String::new(), Some(&dfa[0]))];
    while let Some((text, state)) = texts.pop() {
        let is_number = serde_json::from_str::<f64>(&text).is_ok();
        assert_eq!(state.is_some_and(|state| state["accepting"] == true), is_number, "{text}");
        for byte in b"+-./012:eE".iter().filter(|_| text.len() < 5) {
            let code = Some(u64::from(*byte));
            let takes =
                |edge: &&Value| edge["low"].as_u64() <= code && code <= edge["high"].as_u64();
            let edge =
                state.and_then(|state| state["edges"].as_array().unwrap().iter().find(takes));
            let next = edge.map(|edge| &dfa[edge["to"].as_u64().unwrap() as usize]);
            texts.push((format!("{text}{}", char::from(*byte)), next));
        }
    }
    assert_eq!(run("regex_dfa.lev"), "-12.5e+3: true\n0: true\n012: false\n1.: false\n");
}

#[test]
fn json_config_is_what_serde_json_reads() {
    let file: Value = serde_json::from_str(&read("data/server.json")).unwrap();
    assert_eq!(eval_json("json_config.lev"), json!({ "CONFIG": file }));
}

#[test]
fn json_config_refuses_a_bad_file() {
    let folder = with_data_of_its_own("json_config.lev");
    for (good, bad, complaint) in
        [("8443", "84430", "is not a port"), ("2.5,", "2.5", "expected ,")]
    {
        let text = read("data/server.json").replace(good, bad);
        fs::write(folder.path().join("data/server.json"), text).unwrap();
        let output = launch("eval", &folder.path().join("json_config.lev"), &[]);
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(1), "{stderr}");
        assert!(stderr.lines().next().unwrap().contains(complaint), "{stderr}");
    }
}

/// What `examples/index.lev` should compute, by other means.
struct Index {
    bytes: usize,
    total: usize,
    buckets: Vec<usize>,
    words: Vec<Word>,
    line_starts: Vec<usize>,
}

struct Word {
    offset: usize,
    line: usize,
    count: usize,
    next: usize,
    length: usize,
}

impl Index {
    fn of(text: &str) -> Index {
        let offset_of = |part: &str| part.as_ptr().addr() - text.as_ptr().addr();
        let line_starts: Vec<usize> = text.split_inclusive('\n').map(offset_of).collect();
        let separates = |c: char| c.is_ascii() && !c.is_ascii_alphanumeric() && c != '\'';
        let spellings: Vec<&str> = text.split(separates).filter(|word| !word.is_empty()).collect();

        let mut buckets = vec![u32::MAX as usize; spellings.len() / 2 + 1];
        let (mut words, mut numbers) = (Vec::new(), HashMap::new());
        for &spelling in &spellings {
            let number = *numbers.entry(spelling).or_insert_with(|| {
                let offset = offset_of(spelling);
                let line = line_starts.partition_point(|&start| start <= offset);
                let bucket = fnv1a(spelling) as usize % buckets.len();
                let next = std::mem::replace(&mut buckets[bucket], words.len());
                words.push(Word { offset, line, count: 0, next, length: spelling.len() });
                words.len() - 1
            });
            words[number].count += 1;
        }
        Index { bytes: text.len(), total: spellings.len(), buckets, words, line_starts }
    }

    /// Lays it out by C's rules. Both targets align every integer to its size.
    fn bytes(&self, target: Target) -> Vec<u8> {
        let mut image = Image { target, bytes: Vec::new() };
        let longest = self.words.iter().map(|word| word.length).max().unwrap_or(0);
        let (lines, distinct) = (self.line_starts.len(), self.words.len());
        image.record(&[(self.bytes, 8), (lines, 4), (self.total, 4), (distinct, 4), (longest, 2)]);
        for &bucket in &self.buckets {
            image.record(&[(bucket, 4)]);
        }
        image.align(target.pointer_size);
        for &Word { offset, line, count, next, length } in &self.words {
            image.record(&[
                (offset, target.pointer_size),
                (line, 4),
                (count, 4),
                (next, 4),
                (length, 2),
            ]);
        }
        for &start in &self.line_starts {
            image.record(&[(start, 4)]);
        }
        image.align(8);
        image.bytes
    }
}

fn fnv1a(word: &str) -> u32 {
    word.bytes().fold(0x811C_9DC5, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

struct Image {
    target: Target,
    bytes: Vec<u8>,
}

impl Image {
    /// Appends a struct of integers, given as value and size with the widest first.
    fn record(&mut self, fields: &[(usize, usize)]) {
        for &(value, size) in fields {
            if self.target.is_big_endian {
                self.bytes.extend(&(value as u64).to_be_bytes()[8 - size..]);
            } else {
                self.bytes.extend(&(value as u64).to_le_bytes()[..size]);
            }
        }
        self.align(fields[0].1);
    }

    fn align(&mut self, alignment: usize) {
        self.bytes.resize(self.bytes.len().next_multiple_of(alignment), 0);
    }
}

fn example(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("examples").join(name)
}

fn read(name: &str) -> String {
    fs::read_to_string(example(name)).unwrap()
}

/// A folder with a copy of an example, and an empty `data` beside it.
fn with_data_of_its_own(name: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("data")).unwrap();
    fs::copy(example(name), folder.path().join(name)).unwrap();
    folder
}

fn launch(command: &str, file: &Path, options: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_levare"))
        .arg(command)
        .arg(file)
        .args(options)
        .output()
        .unwrap()
}

/// The standard output of a command that must succeed.
fn levare(command: &str, file: &Path, options: &[&str]) -> Vec<u8> {
    let output = launch(command, file, options);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

fn run(name: &str) -> String {
    text_of(levare("run", &example(name), &[]))
}

fn eval_bytes(file: &Path, constant: &str, target: Target) -> Vec<u8> {
    levare("eval", file, &[constant, "--format", "bin", "--target", target.triple])
}

/// Every public constant of an example, which must be the same on both targets.
fn eval_json(name: &str) -> Value {
    let [little, big] = [X86_64, POWERPC].map(|target| {
        let options = ["--format", "json", "--target", target.triple];
        serde_json::from_slice::<Value>(&levare("eval", &example(name), &options)).unwrap()
    });
    assert_eq!(little, big);
    big
}

fn text_of(bytes: Vec<u8>) -> String {
    String::from_utf8(bytes).unwrap()
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
