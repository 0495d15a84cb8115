//! Programs that are compiled ahead of time, shared between threads and stored in files.

use super::{ByName, MSP430, POWERPC, X86_64, evaluators};
use crate::support::width::quick_or_long;
use levare::ir::{BinaryOp, FunctionBuilder, Item, Module, Signature, Target, TrapKind, Type};
use levare::{
    Bytecode, DebugData, Engine, Evaluator, HostFunction, LoadError, NamedItem, Options, Sources,
    Style,
};

const PROGRAM: &str = include_str!("fixtures/version1.lir");

/// A file that the first release wrote, with the command below. Every later release must open it.
///
/// `levare build version1.lir --target powerpc-unknown-linux-gnu -o version1.lbc`
const VERSION_1: &[u8] = include_bytes!("fixtures/version1.lbc");

/// The position of a file's checksum, which lies between the length and the contents.
const CHECKSUM: usize = 24;

fn compile(evaluator: &mut Evaluator, names: &[&str]) -> Bytecode {
    let module = evaluator.module();
    let item = |name| {
        let func = module.find_function(name).map(Item::Func);
        func.or(module.find_global(name).map(Item::Global)).unwrap()
    };
    let exports: Vec<_> = names.iter().map(|name| NamedItem::new(name, item(name))).collect();
    Bytecode::compile(evaluator, &exports).unwrap()
}

fn program(triple: &str, engine: Engine) -> (Bytecode, Sources) {
    let mut sources = Sources::new();
    sources.add_library("unused", "");
    let (file, target) = (sources.add("version1.lir", PROGRAM), Target::from_triple(triple).ok());
    let mut evaluator = Evaluator::new(Module::parse(PROGRAM, file, target).unwrap());
    evaluator.options_mut().engine = engine;
    evaluator.register("scale", |x: u32| x);
    (compile(&mut evaluator, &["walk", "last_square", "SHAPE"]), sources)
}

fn load(bytecode: &Bytecode) -> Evaluator {
    let mut options = Options::default();
    options.collect_always = true;
    let mut evaluator = Evaluator::load(bytecode, options);
    evaluator.set_host(Vec::<u8>::new());
    evaluator.register("scale", |x: u32| x * 10);
    evaluator
}

fn reread(bytecode: &Bytecode, debug: DebugData<'_>) -> Bytecode {
    Bytecode::from_bytes(&bytecode.to_bytes(debug), None).unwrap()
}

/// Checks the program's results, and gives the report of a trap.
fn exercise(bytecode: &Bytecode) -> String {
    let mut evaluator = load(bytecode);
    assert_eq!(evaluator.show("walk", &[0.into(), 2.into()]), r#"("double", 80, 1)"#);
    assert_eq!(evaluator.show("walk", &[7.into(), 3.into()]), r#"("invert", 400, 2)"#);
    assert_eq!(evaluator.constant("SHAPE").unwrap().to_string(), "Line { length: 300 }");
    assert_eq!(evaluator.printed(), "", "no initialiser runs again");
    let error = evaluator.invoke("walk", &[1.into(), 0.into()]).unwrap_err();
    assert_eq!(error.trap_kind(), Some(&TrapKind::DivisionByZero));
    error.to_diagnostic(bytecode.sources()).render(bytecode.sources(), Style::Plain)
}

fn assert_located(report: &str) {
    let line = PROGRAM.lines().position(|line| line.contains("div 360u32")).unwrap() + 1;
    assert!(report.contains(&format!("version1.lir:{line}:5\n")), "{report}");
    assert!(
        report.contains("quotient = div 360u32, x") && report.contains("invert at"),
        "{report}"
    );
}

#[test]
fn a_file_holds_code_constants_and_as_much_source_as_is_asked() {
    for (triple, engine) in [(X86_64, Engine::Vm), (POWERPC, Engine::Walker), (MSP430, Engine::Vm)]
    {
        let (bytecode, sources) = program(triple, engine);
        let with_lines = reread(&bytecode, DebugData::Lines(&sources));
        assert_located(&exercise(&with_lines));
        assert!(with_lines.module().functions().values().all(|it| it.is_host || it.body.is_none()));
        assert_eq!(with_lines.module().find_function("ring"), None);

        let report = exercise(&reread(&bytecode, DebugData::Stripped));
        assert!(!report.contains("version1.lir") && !report.contains("invert"), "{report}");
    }
}

#[test]
fn a_file_of_the_first_version_opens() {
    assert_located(&exercise(&Bytecode::from_bytes(VERSION_1, None).unwrap()));
}

/// What the first release made of a program that uses most of the format, and much of the runtime.
///
/// `levare build tour1.lev --strip --target x86_64-unknown-linux-gnu -o tour1.lbc`
#[test]
fn a_lev_program_of_the_first_version_runs() {
    let bytecode = Bytecode::from_bytes(include_bytes!("fixtures/tour1.lbc"), None).unwrap();
    let mut evaluator = load(&bytecode);
    evaluator.call(bytecode.function("main").unwrap(), &[]).unwrap();
    let lines = include_str!("fixtures/tour1.lev").lines();
    let expected = lines.filter_map(|line| Some(line.split_once("//> ")?.1));
    assert_eq!(Vec::from_iter(evaluator.printed().lines()), Vec::from_iter(expected));
    let ages = evaluator.global(bytecode.global("AGES").unwrap()).unwrap();
    assert_eq!(ages.to_string(), r#"{"oak": [3, 300]}"#);
}

/// A file with each kind of extension record, and the opcodes of 128-bit integers.
///
/// `levare build extensions1.lev --strip --target x86_64-unknown-linux-gnu -o extensions1.lbc`
#[test]
fn the_extensions_of_the_first_version_open() {
    let bytecode = Bytecode::from_bytes(include_bytes!("fixtures/extensions1.lbc"), None).unwrap();
    let mut evaluator = load(&bytecode);
    let [word, span] = ["WORD", "SPAN"].map(|name| bytecode.global(name).unwrap());
    assert_eq!(evaluator.global(word).unwrap().to_string(), "Word { float: 1.5 }");
    assert_eq!(evaluator.global(span).unwrap().to_string(), "1..4");
    let def = &bytecode.module().globals()[word];
    let linkage = (def.section.as_deref(), def.symbol.as_deref(), def.is_used);
    assert_eq!(linkage, (Some(".table"), Some("word"), true));
    let square = evaluator.call(bytecode.function("square").unwrap(), &[u64::MAX.into()]).unwrap();
    assert_eq!(square.to_string(), u128::from(u64::MAX).pow(2).to_string());
}

/// A file with `count` absent globals, and nothing else.
fn with_globals(count: usize) -> Vec<u8> {
    let mut evaluator = evaluators(X86_64, "").next().unwrap();
    let empty = Bytecode::compile(&mut evaluator, &[]).unwrap().to_bytes(DebugData::Stripped);
    // It ends with four empty lists: globals, objects, exports and sources. Lengths are in LEB128.
    let len = [count as u8 | 0x80, (count >> 7) as u8 | 0x80, (count >> 14) as u8];
    framed(&[&empty[CHECKSUM + 4..empty.len() - 4], &len, &vec![0; count + 3]].concat())
}

#[test]
fn the_number_of_items_is_limited() {
    let most = Bytecode::from_bytes(&with_globals(Bytecode::MAX_ITEMS), None).unwrap();
    assert_eq!(most.module().globals().len(), Bytecode::MAX_ITEMS);
    let error = Bytecode::from_bytes(&with_globals(Bytecode::MAX_ITEMS + 1), None).unwrap_err();
    assert!(error.to_string().contains("more than 1048576 types, functions or globals"), "{error}");
}

#[test]
fn the_deepest_type_is_stored_and_loaded_on_a_small_stack() {
    let deepest = levare::ir::Types::MAX_DEPTH - 1;
    let levels = (1..=deepest).map(|n| format!("struct S{n} {{ S{} }}\n", n - 1));
    let items =
        format!("struct S0 {{ *u8 }}\n{}const @A: S{deepest} = zero", String::from_iter(levels));
    crate::support::small_stack::on_a_small_stack(move || {
        for mut evaluator in evaluators(X86_64, &items) {
            let mut loaded = load(&reread(&compile(&mut evaluator, &["A"]), DebugData::Stripped));
            assert_eq!(loaded.constant("A").unwrap().bytes().unwrap(), [0; 8]);
        }
    });
}

#[test]
fn a_file_does_not_depend_on_the_machine_that_built_it() {
    let [vm, walker] = [Engine::Vm, Engine::Walker].map(|engine| program(X86_64, engine).0);
    assert_eq!(vm.to_bytes(DebugData::Spans), walker.to_bytes(DebugData::Spans));
    let func = vm.function("last_square").unwrap();
    let listing = load(&vm).disassemble(func, vm.sources()).unwrap();
    assert!(!listing.contains("SQUARES"), "the constant is folded:\n{listing}");
}

#[test]
fn threads_share_a_program_and_not_its_memory() {
    let (bytecode, _) = program(X86_64, Engine::Vm);
    std::thread::scope(|scope| (0..4).for_each(|_| _ = scope.spawn(|| exercise(&bytecode))));
}

#[test]
fn a_loaded_program_is_linked_by_name_and_can_be_added_to() {
    let (bytecode, _) = program(X86_64, Engine::Vm);
    let mut evaluator = Evaluator::load(&bytecode, Options::default());
    let error = evaluator.invoke("walk", &[0.into(), 0.into()]).unwrap_err();
    assert_eq!(error.to_string(), "cannot link `scale`: the host has no such function");

    let func = evaluator.module_mut().declare_function("new", Signature::new(&[], Type::U32));
    let mut builder = FunctionBuilder::new(evaluator.module_mut(), func);
    let square = builder.call(bytecode.function("last_square").unwrap(), &[]);
    let product = builder.binary(BinaryOp::Mul, square, square);
    builder.ret(product);
    builder.finish().unwrap();
    assert_eq!(evaluator.show("new", &[]), "81");
    assert_eq!(load(&compile(&mut evaluator, &["new"])).show("new", &[]), "81");

    evaluator.options_mut().engine = Engine::Walker;
    let error = evaluator.invoke("new", &[]).unwrap_err();
    assert_eq!(error.to_string(), "cannot link `last_square`: the walker cannot run bytecode");
}

#[test]
fn what_cannot_be_stored_is_computed_again() {
    let items = r#"
        static @COUNT: u8 = zero
        const @MANUAL: *u8 = @manual()
        const @TICKET: u8 = @ticket()
        const @PURE: u8 = @pure()
        fn @manual() -> *u8 {
            print out "manual "
            memory = allocate 1usize, 1usize
            store memory, 7u8
            return memory
        }
        fn @ticket() -> u8 {
            print out "ticket "
            counter = global_addr @COUNT
            before = load counter
            count = add before, 1u8
            store counter, count
            return count
        }
        fn @pure() -> u8 {
            print out "pure "
            return 3u8
        }"#;
    let names = ["MANUAL", "TICKET", "PURE", "COUNT"];
    for (names, values, printed) in
        [(&names[..], "7 1 3 1", "manual ticket "), (&names[1..], "1 3 1", "")]
    {
        for mut evaluator in evaluators(X86_64, items) {
            let mut loaded = load(&reread(&compile(&mut evaluator, names), DebugData::Stripped));
            let shown = names.iter().map(|name| loaded.constant(name).unwrap().to_string());
            assert_eq!(shown.collect::<Vec<_>>().join(" "), values);
            assert_eq!(loaded.printed(), printed);
        }
    }
}

#[test]
fn another_version_or_target_is_refused_by_name() {
    let refusal = |bytes: &[u8], triple| {
        Bytecode::from_bytes(bytes, Target::from_triple(triple).ok().as_ref()).unwrap_err()
    };
    let changed = |index: usize| {
        let mut bytes = VERSION_1.to_vec();
        bytes[index] ^= 2;
        refusal(&bytes, POWERPC)
    };
    let expected = format!("it is for the target `{POWERPC}`, not `{MSP430}`");
    assert_eq!(refusal(VERSION_1, MSP430).to_string(), expected);
    assert_eq!(changed(0), LoadError::NotBytecode);
    assert_eq!(changed(4).to_string(), "it is of version 3, and this release reads version 1");
    assert_eq!(changed(12), LoadError::InstructionSet);
    assert_eq!(changed(100).to_string(), "it is damaged: its checksum does not match");
    for len in 4..VERSION_1.len() {
        assert_eq!(
            refusal(&VERSION_1[..len], POWERPC).to_string(),
            "it is damaged: it is cut short"
        );
    }
}

/// `VERSION_1` with a few bytes changed, added or removed, with its length and checksum corrected.
fn mutant(random: &mut fastrand::Rng) -> Vec<u8> {
    let mut contents = VERSION_1[CHECKSUM + 4..].to_vec();
    for _ in 0..random.u8(1..3) {
        let index = random.usize(..contents.len());
        match random.u8(..8) {
            0 => _ = contents.remove(index),
            // The number that ends here becomes a huge one.
            1 => _ = contents.splice(index..=index, [0xff, 0xff, 0xff, 0xff, 0x0f]),
            2 => _ = contents.splice(index..=index, [0xff; 9].into_iter().chain([1])),
            3 | 4 => contents[index] ^= 1 << random.u8(..8),
            _ => contents[index] = random.u8(..32),
        }
    }
    framed(&contents)
}

fn framed(contents: &[u8]) -> Vec<u8> {
    let (len, checksum) = (contents.len() as u64, crc32fast::hash(contents));
    [&VERSION_1[..CHECKSUM - 8], &len.to_le_bytes(), &checksum.to_le_bytes(), contents].concat()
}

fn try_everything(bytecode: &Bytecode) {
    let mut options = Options::default();
    (options.limits.steps, options.limits.memory) = (Some(1000), 1 << 20);
    let mut evaluator = Evaluator::load(bytecode, options);
    evaluator.add_resolver(|_, _| Ok(Some(HostFunction::new(|x: u32| x))));
    for export in bytecode.exports() {
        let outcome = match export.item {
            Item::Global(global) => evaluator.global(global).map(drop),
            Item::Func(func) => {
                _ = evaluator.disassemble(func, bytecode.sources());
                let count = bytecode.module().functions()[func].signature.params.len();
                evaluator.call(func, &vec![1.into(); count]).map(drop)
            }
        };
        if let Err(error) = outcome {
            error.to_diagnostic(bytecode.sources()).render(bytecode.sources(), Style::Plain);
        }
    }
}

#[test]
fn no_damage_causes_a_panic_or_a_great_allocation() {
    let default = quick_or_long(500, 3000);
    let seeds = std::env::var("LEVARE_MUTANTS").map_or(default, |count| count.parse().unwrap());
    let mut accepted = 0;
    for seed in 0..seeds {
        let bytes = mutant(&mut fastrand::Rng::with_seed(seed));
        let allocations = allocation_counter::measure(|| {
            accepted +=
                Bytecode::from_bytes(&bytes, None).iter().map(try_everything).count() as u64;
        });
        assert!(allocations.bytes_max < 8 << 20, "seed {seed}: {allocations:?}");
    }
    assert!((seeds / 10..seeds * 9 / 10).contains(&accepted), "{accepted} were accepted");
}
