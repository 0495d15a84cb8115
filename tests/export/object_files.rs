//! The sections, flags, notes and symbols of object files. `.ci/firmware` links and runs them.
//!
//! Expected flags are those that `readelf -h` shows for an object of GCC's or clang's.

use super::export_with;
use levare::Options;
use levare::export::{Export, Format, WriteOptions};
use levare::ir::Target;
use object::{
    File, FileFlags, Object, ObjectComdat, ObjectSection, ObjectSymbol, SectionFlags, SectionKind,
    elf,
};
use pretty_assertions::assert_eq;
use std::process::Command;

const ITEMS: &str = r#"lir 1
    const @TABLE: [u8; 4] = "ABCD"
    const @NAME: str = @name()
    const @PLACED: u8 section(".ccmram") align(64) symbol("game.table") = "\x07"
    static @COUNT: u8 = "\x05"
    static @ZERO: u8 = zero
    fn @name() -> str {
        return "red"
    }"#;

/// The export of every global of `text`, mutable or not.
fn export(triple: &str, text: &str) -> Export {
    let (mut evaluator, _) = super::load(Options::default(), triple, text);
    let globals =
        evaluator.module().globals().iter().map(|(global, def)| (def.name.clone(), global));
    let named = Vec::from_iter(globals.filter(|(name, _)| !name.is_empty()));
    evaluator.export(&Vec::from_iter(named.iter().map(|(name, it)| (name.as_str(), *it)))).unwrap()
}

/// `settings` is like `cpu=avr6 prefix=a_`.
fn write(triple: &str, text: &str, settings: &str) -> Result<Vec<u8>, String> {
    let mut options = WriteOptions::default();
    for (name, value) in settings.split(' ').filter_map(|it| it.split_once('=')) {
        match name {
            "section" => options.section = Some(value.into()),
            "cpu" => options.cpu = Some(value.into()),
            "abi" => options.abi = Some(value.into()),
            _ => options.prefix = value.into(),
        }
    }
    let mut export = export(triple, text);
    export.set_options(options);
    export.write(Format::Object).map_err(|error| error.to_string())
}

/// `SYMBOL SECTION` for each named symbol, where an undefined one has no section.
fn places(triple: &str, text: &str, settings: &str) -> Vec<String> {
    let bytes = write(triple, text, settings).unwrap();
    let file = File::parse(&*bytes).unwrap();
    let named = file.symbols().filter(|it| it.kind() != object::SymbolKind::Section);
    let mut places = Vec::from_iter(named.map(|symbol| {
        let section = symbol.section_index().map(|index| file.section_by_index(index).unwrap());
        let section = section.map_or(String::new(), |it| format!(" {}", it.name().unwrap()));
        format!("{}{section}", symbol.name().unwrap())
    }));
    places.sort();
    places
}

#[test]
fn each_object_has_a_section_of_its_own() {
    let expected = |name_section| {
        ["COUNT .data.COUNT", name_section, "NAME_1 .rodata.NAME_1", "TABLE .rodata.TABLE"]
            .into_iter()
            .chain(["ZERO .bss.ZERO", "game.table .ccmram"])
            .collect::<Vec<_>>()
    };
    for triple in ["thumbv7em-none-eabi", "xtensa-esp32-espidf"] {
        assert_eq!(places(triple, ITEMS, ""), expected("NAME .rodata.NAME"), "{triple}");
    }
    for triple in ["mips-linux-gnu", "x86_64-unknown-none", "x86_64-fortanix-unknown-sgx"] {
        assert_eq!(places(triple, ITEMS, ""), expected("NAME .data.rel.ro.NAME"), "{triple}");
    }
}

#[test]
fn the_options_leave_alone_what_a_global_asks_for() {
    assert_eq!(
        places("thumbv7em-none-eabi", ITEMS, "section=.flash prefix=a_"),
        [
            "a_COUNT .data.a_COUNT",
            "a_NAME .flash",
            "a_NAME_1 .flash",
            "a_TABLE .flash",
            "a_ZERO .bss.a_ZERO",
            "game.table .ccmram"
        ]
    );
    let bytes = write("thumbv7em-none-eabi", ITEMS, "").unwrap();
    assert_eq!(File::parse(&*bytes).unwrap().section_by_name(".ccmram").unwrap().align(), 64);
}

#[test]
fn the_text_of_a_module_says_which_global_is_used() {
    let text = "lir 1\nconst @A: u8 used align(2) = zero\nconst @B: u8 = zero";
    let (evaluator, _) = super::load(Options::default(), "avr", text);
    let export = export("avr", &evaluator.module().to_string());
    assert_eq!(Vec::from_iter(export.objects().map(|(_, it)| it.is_used)), [true, false]);
}

#[test]
fn a_named_section_has_the_kind_that_its_name_and_contents_need() {
    for (item, kind) in [
        (r#"const @A: u8 section(".x") = zero"#, SectionKind::ReadOnlyData),
        (r#"static @A: u8 section(".x") = zero"#, SectionKind::Data),
        (r#"static @A: u8 section(".noinit") = zero"#, SectionKind::UninitializedData),
        (r#"const @A: u8 section(".data.x") = zero"#, SectionKind::Data),
        (r#"const @A: u8 section(".text.x") = zero"#, SectionKind::Text),
        (r#"const @A: u8 section(".init_array") = zero"#, SectionKind::Elf(elf::SHT_INIT_ARRAY)),
    ] {
        let bytes = write("thumbv7em-none-eabi", &format!("lir 1\n{item}"), "").unwrap();
        let file = File::parse(&*bytes).unwrap();
        let section = file.symbol_by_name("A").unwrap().section_index().unwrap();
        assert_eq!(file.section_by_index(section).unwrap().kind(), kind, "{item}");
    }
}

#[test]
fn avr_names_the_start_up_code_that_its_sections_need() {
    let table = "lir 1\nconst @A: u8 = zero";
    assert_eq!(places("avr", table, ""), ["A .rodata.A", "__do_copy_data"]);
    assert_eq!(places("avr", table, "section=.progmem.data"), ["A .progmem.data"]);
    assert_eq!(places("avr", "lir 1\nstatic @A: u8 = zero", ""), ["A .bss.A", "__do_clear_bss"]);
}

#[test]
fn the_header_has_the_flags_of_the_compiler() {
    for (triple, settings, flags) in [
        ("avr", "cpu=atmega328p", 0x85),
        ("avr", "cpu=ATmega2560", 0x86),
        ("avr", "cpu=atxmega128a1", 0xeb),
        ("avr", "cpu=attiny10", 0xe4),
        ("riscv64a23-unknown-linux-gnu", "", 0x5),
        ("riscv64-unknown-elf", "", 0x0),
        ("riscv64-unknown-elf", "abi=lp64d", 0x4),
        ("riscv64-unknown-elf", "cpu=rv64gc_zba", 0x5),
        ("riscv-none-elf", "cpu=rv32imafc abi=ilp32", 0x1),
        ("riscv32imafc-esp-espidf", "", 0x3),
        ("riscv32emc-unknown-none-elf", "", 0x9),
        ("loongarch64-unknown-linux-gnu", "", 0x43),
        ("loongarch64-unknown-none-softfloat", "", 0x41),
        ("loongarch64-linux-gnuf32", "", 0x42),
        ("powerpc64le-unknown-linux-gnu", "", 0x2),
        ("hexagon-unknown-none-elf", "cpu=hexagonv68", 0x68),
    ] {
        let bytes = write(triple, ITEMS, settings).unwrap();
        let FileFlags::Elf { e_flags, .. } = File::parse(&*bytes).unwrap().flags() else {
            panic!()
        };
        assert_eq!(e_flags, flags, "{triple} {settings}");
    }
}

#[test]
fn notes_keep_the_stack_and_control_flow_protected() {
    let section = |triple, settings, name| {
        let bytes = write(triple, ITEMS, settings).unwrap();
        let file = File::parse(&*bytes).unwrap();
        file.section_by_name(name).map(|it| it.data().unwrap().to_vec())
    };
    assert!(section("armv7-linux-gnueabihf", "", ".note.GNU-stack").is_some());
    assert!(section("thumbv6m-none-eabi", "", ".note.GNU-stack").is_none());
    // The property's type, its size, and the bits of IBT and SHSTK, or of BTI, PAC and GCS.
    let property = |triple| section(triple, "", ".note.gnu.property").unwrap()[16..25].to_vec();
    assert_eq!(property("x86_64-linux-gnu"), [2, 0, 0, 0xc0, 4, 0, 0, 0, 3]);
    assert_eq!(property("aarch64-linux-gnu"), [0, 0, 0, 0xc0, 4, 0, 0, 0, 7]);
    assert!(section("thumbv7em-none-eabi", "", ".ARM.attributes").is_none());
    assert!(section("arm-none-eabi", "cpu=cortex-m4+nofp", ".ARM.attributes").is_some());
}

#[test]
fn coff_and_mach_o_let_the_linker_drop_each_object() {
    let text = ITEMS.replace(".ccmram", "__DATA,__tables,regular,no_dead_strip");
    let bytes = write("arm64-apple-macos", &text, "").unwrap();
    let file = File::parse(&*bytes).unwrap();
    let flags = object::macho::MH_SUBSECTIONS_VIA_SYMBOLS;
    assert_eq!(file.flags(), FileFlags::MachO { flags });
    let flags = object::macho::S_ATTR_NO_DEAD_STRIP;
    assert_eq!(file.section_by_name("__tables").unwrap().flags(), SectionFlags::MachO { flags });

    let bytes = write("x86_64-mingw32", ITEMS, "").unwrap();
    let file = File::parse(&*bytes).unwrap();
    let leaders = Vec::from_iter(file.comdats().map(|it| it.name().unwrap().to_owned()));
    assert_eq!(leaders, ["TABLE", "NAME", "COUNT", "ZERO", "NAME_1"]);
}

#[test]
fn a_webassembly_object_has_its_symbols_and_relocations() {
    use wasmparser::{KnownCustom, Linking, Payload, RelocationType, SymbolInfo};
    let text = r#"unsafe extern "C" { fn scale(x: f64, y: i64) -> f32; static ext: [u8; 4]; }
        pub const SCALE: fn(f64, i64) -> f32 = scale;
        pub const BEFORE: *const u8 = unsafe { &raw const ext as *const u8 }.wrapping_sub(2);"#;
    let export = export_with(Options::default(), "wasm32-unknown-unknown", text).unwrap();
    let bytes = export.write(Format::Object).unwrap();
    let (mut symbols, mut relocations) = (Vec::new(), Vec::new());
    for payload in wasmparser::Parser::new(0).parse_all(&bytes) {
        let Payload::CustomSection(section) = payload.unwrap() else { continue };
        match section.as_known() {
            KnownCustom::Linking(parts) => {
                let Some(Ok(Linking::SymbolTable(table))) = parts.into_iter().next() else {
                    panic!()
                };
                symbols.extend(table.into_iter().map(|symbol| match symbol.unwrap() {
                    SymbolInfo::Data { name, .. } => name,
                    _ => "a function",
                }));
            }
            KnownCustom::Reloc(list) => relocations.extend(list.entries().into_iter().flatten()),
            _ => panic!("{}", section.name()),
        }
    }
    let found = relocations.iter().map(|it| (it.ty, symbols[it.index as usize], it.addend));
    assert_eq!(
        Vec::from_iter(found),
        [
            (RelocationType::TableIndexI32, "a function", 0),
            (RelocationType::MemoryAddrI32, "ext", -2)
        ]
    );
}

#[test]
fn every_target_of_rustc_but_aix_and_gpus_has_object_files() {
    let triples =
        crate::support::tools::run(Command::new("rustc").args(["--print", "target-list"]));
    let text = "lir 1\nconst @NAME: str = @name()\nfn @name() -> str {\nreturn \"red\"\n}";
    let refused = triples.lines().filter(|triple| match write(triple, text, "") {
        Ok(bytes) => {
            assert!(bytes.windows(3).any(|it| it == b"red"), "{triple}");
            false
        }
        Err(message) => message.contains(triple) || panic!("{message}"),
    });
    assert_eq!(
        Vec::from_iter(refused),
        ["amdgcn-amd-amdhsa", "nvptx64-nvidia-cuda", "powerpc64-ibm-aix"]
    );
}

#[test]
fn what_a_linker_cannot_take_is_refused_with_advice() {
    let plain = "lir 1\nconst @A: u8 = \"a\"";
    let twice = "lir 1\nconst @A: u8 = zero\nconst @B: u8 symbol(\"A\") = zero";
    for (triple, text, settings, advice) in [
        ("avr", plain, "cpu=atmega2650", "did you mean `atmega2560`"),
        ("avr", plain, "cpu=cortex-m4", "such as avr1, avr2"),
        ("x86_64-linux-gnu", plain, "cpu=banana", "leave it out"),
        ("riscv32-elf", plain, "cpu=rv64gc", "not a known CPU of riscv32"),
        ("riscv64-elf", plain, "cpu=rv32imac", "a target that starts with `riscv32`"),
        ("arm-none-eabi", plain, "cpu=cortex-m4f", "did you mean `cortex-m4`"),
        ("riscv64-elf", plain, "abi=ilp32", "choose from lp64, lp64f"),
        ("avr", plain, "abi=hard", "leave it out"),
        ("avr", plain, "section=", "give a name"),
        ("avr", plain, "section=a\nb", "give a name"),
        ("avr", plain, "section=.symtab", "choose another"),
        ("avr", plain, "section=.bss.a", "holds only zeros"),
        ("avr", plain, "prefix=1", "no digit first"),
        ("avr", twice, "", "`A` and `B` would both be the symbol `A`"),
        ("i686-mingw32", "lir 1\nconst @A: u8 align(16384) = zero", "", "alignment of 8192"),
        ("arm64-macos", ITEMS, "", "a segment and a section"),
        ("arm64-macos", plain, "section=__DATA,__seventeen_bytes", "up to 16 bytes"),
        ("arm64-macos", plain, "section=__DATA,__a,odd", "`odd` is not a known type"),
    ] {
        let message = write(triple, text, settings).unwrap_err();
        assert!(message.contains(advice), "{message}");
    }
}

#[test]
fn only_an_enum_of_disputed_size_is_warned_of() {
    let warnings = |target: &Target, ty: &str| {
        let text = format!(
            "lir 1
            target {:?} {}
            enum Mode: i32 c_enum {{ Off = 0, On = 1 }}
            enum Wide: i32 c_enum {{ Off = 0, On = 70000 }}
            enum Fixed: i32 {{ Off = 0, On = 1 }}
            const @A: {ty} = zero",
            target.name(),
            target.short_enums().map_or(String::new(), |it| format!("short_enums({it})"))
        );
        let module = levare::ir::Module::parse(&text, Default::default(), None).unwrap();
        let global = module.find_global("A").unwrap();
        levare::Evaluator::new(module).export(&[("A", global)]).unwrap().warnings().len()
    };
    let [arm, linux] =
        ["arm-none-eabi", "arm-linux-gnueabi"].map(|it| Target::from_triple(it).unwrap());
    assert_eq!(
        ["[(u8, ?Mode); 2]", "Wide", "Fixed", "*Mode"].map(|ty| warnings(&arm, ty)),
        [1, 0, 0, 0]
    );
    assert_eq!(warnings(&linux, "Mode"), 0);
    assert_eq!([false, true].map(|it| warnings(&arm.clone().with_short_enums(it), "Mode")), [0, 1]);
}
