//! Parses triples as rustc, GCC and clang spell them.
//!
//! A triple is an architecture and then a vendor, a system, an environment and an object format,
//! each of which may be left out. Only a vendor may be unknown, since it changes no layout.

use super::arch::{self, Arch};
use super::platform::{ObjectFormat, Platform};
use super::{Endian, PointerWidth, Target};

/// Each vendor's word, and its value of `target_vendor`.
#[rustfmt::skip]
const VENDORS: &[(&str, &str)] = &[
    ("unknown", "unknown"), ("pc", "pc"), ("w64", "pc"), ("apple", "apple"), ("amd", "amd"),
    ("esp", "espressif"), ("esp32", "espressif"), ("esp32s2", "espressif"),
    ("esp32s3", "espressif"), ("espressif", "espressif"), ("lx106", "espressif"),
    ("experimental", "unknown"), ("fortanix", "fortanix"), ("ibm", "ibm"), ("kmc", "kmc"),
    ("lynx", "unknown"), ("mti", "mti"), ("nintendo", "nintendo"), ("nvidia", "nvidia"),
    ("openwrt", "openwrt"), ("risc0", "risc0"), ("rumprun", "rumprun"), ("sony", "sony"),
    ("sun", "sun"), ("unikraft", "unikraft"), ("uwp", "uwp"), ("vex", "vex"), ("wali", "unknown"),
    ("win7", "win7"), ("wrs", "wrs"),
];

/// Each system's word, its value of `target_os`, and its `target_env` if the triple has none.
#[rustfmt::skip]
const SYSTEMS: &[(&str, &str, &str)] = &[
    ("linux", "linux", "gnu"), ("none", "none", ""), ("unknown", "none", ""),
    ("windows", "windows", "msvc"), ("win32", "windows", "msvc"), ("mingw32", "windows", "gnu"),
    ("mingw32ucrt", "windows", "gnu"), ("mingw64", "windows", "gnu"),
    ("cygwin", "cygwin", ""), ("msys", "cygwin", ""),
    ("uefi", "uefi", ""), ("darwin", "macos", ""), ("macos", "macos", ""), ("macosx", "macos", ""),
    ("ios", "ios", ""), ("tvos", "tvos", ""), ("watchos", "watchos", ""),
    ("visionos", "visionos", ""), ("xros", "visionos", ""),
    ("freebsd", "freebsd", ""), ("netbsd", "netbsd", ""), ("netbsdelf", "netbsd", ""),
    ("openbsd", "openbsd", ""),
    ("dragonfly", "dragonfly", ""), ("bitrig", "bitrig", ""), ("solaris", "solaris", ""),
    ("illumos", "illumos", ""), ("aix", "aix", ""), ("zos", "zos", ""), ("haiku", "haiku", ""),
    ("hurd", "hurd", "gnu"), ("fuchsia", "fuchsia", ""), ("redox", "redox", "relibc"),
    ("emscripten", "emscripten", ""), ("wasi", "wasi", "p1"), ("wasip1", "wasi", "p1"),
    ("wasip2", "wasi", "p2"), ("wasip3", "wasi", "p3"), ("espidf", "espidf", "newlib"),
    ("nuttx", "nuttx", ""), ("rtems", "rtems", "newlib"), ("zephyr", "zephyr", ""),
    ("vxworks", "vxworks", "gnu"), ("nto", "nto", ""), ("qurt", "qurt", ""),
    ("lynxos178", "lynxos178", ""), ("solid_asp3", "solid_asp3", ""), ("l4re", "l4re", ""),
    ("managarm", "managarm", ""), ("hermit", "hermit", ""), ("helenos", "helenos", ""),
    ("motor", "motor", ""), ("teeos", "teeos", ""), ("trusty", "trusty", ""), ("xous", "xous", ""),
    ("zkvm", "zkvm", ""), ("cloudabi", "cloudabi", ""), ("nebulet", "nebulet", ""),
    ("hyperlight", "hyperlight", ""), ("amdhsa", "amdhsa", ""), ("cuda", "cuda", ""),
    ("horizon", "horizon", ""), ("switch", "horizon", ""), ("3ds", "horizon", "newlib"),
    ("psp", "psp", ""), ("psx", "psx", ""), ("vita", "vita", "newlib"), ("v5", "vexos", "v5"),
];

#[rustfmt::skip]
const UNIX_SYSTEMS: &[&str] = &[
    "aix", "android", "bitrig", "cygwin", "dragonfly", "emscripten", "espidf", "freebsd", "fuchsia",
    "haiku", "hurd", "illumos", "ios", "l4re", "linux", "lynxos178", "macos", "managarm", "netbsd",
    "nto", "nuttx", "openbsd", "qurt", "redox", "rtems", "solaris", "tvos", "visionos", "vita",
    "vxworks", "watchos", "zos",
];

/// Each environment's word, its `target_env` if it sets one, and its `target_abi`.
#[rustfmt::skip]
const ENVIRONMENTS: &[(&str, Option<&str>, &str)] = &[
    ("gnu", Some("gnu"), ""), ("gnueabi", Some("gnu"), "eabi"), ("gnueabihf", Some("gnu"), "eabihf"),
    ("gnuabi64", Some("gnu"), "abi64"), ("gnuabin32", Some("gnu"), "abin32"),
    ("gnuabiv2", Some("gnu"), "abiv2"), ("gnuabiv2hf", Some("gnu"), "abiv2hf"),
    ("gnuspe", Some("gnu"), "spe"), ("gnux32", Some("gnu"), "x32"),
    ("gnu_ilp32", Some("gnu"), "ilp32"), ("gnullvm", Some("gnu"), "llvm"),
    ("gnuasan", Some("gnu"), ""), ("gnuf64", Some("gnu"), ""), ("gnusf", Some("gnu"), "softfloat"),
    ("gnuf32", Some("gnu"), "f32"), ("muslf32", Some("musl"), "f32"),
    ("muslsf", Some("musl"), "softfloat"),
    ("musl", Some("musl"), ""), ("musleabi", Some("musl"), "eabi"),
    ("musleabihf", Some("musl"), "eabihf"), ("muslabi64", Some("musl"), "abi64"),
    ("muslabin32", Some("musl"), "abin32"), ("muslspe", Some("musl"), "spe"),
    ("muslx32", Some("musl"), "x32"), ("uclibc", Some("uclibc"), ""),
    ("uclibceabi", Some("uclibc"), "eabi"), ("uclibceabihf", Some("uclibc"), "eabihf"),
    ("uclibcgnueabi", Some("uclibc"), "eabi"), ("uclibcgnueabihf", Some("uclibc"), "eabihf"),
    ("newlib", Some("newlib"), ""), ("newlibeabihf", Some("newlib"), "eabihf"),
    ("mlibc", Some("mlibc"), ""), ("ohos", Some("ohos"), ""), ("msvc", Some("msvc"), ""),
    ("android", Some(""), ""), ("androideabi", Some(""), "eabi"), ("none", Some(""), ""),
    ("eabi", None, "eabi"), ("eabihf", None, "eabihf"), ("softfloat", None, "softfloat"),
    ("eabialtivec", None, "eabi"), ("eabispe", None, "spe"), ("eabivle", None, "eabi"),
    ("spe", None, "spe"), ("sim", Some("sim"), "sim"), ("simulator", Some("sim"), "sim"),
    ("macabi", Some("macabi"), "macabi"), ("sgx", Some("sgx"), "fortanix"),
    ("qnx700", Some("nto70"), ""), ("qnx710", Some("nto71"), ""),
    ("qnx710_iosock", Some("nto71_iosock"), ""), ("qnx800", Some("nto80"), ""),
    ("qnx7.0.0", Some("nto70"), ""), ("qnx7.1.0", Some("nto71"), ""),
    ("qnx7.0.0eabi", Some("nto70"), "eabi"), ("qnx7.1.0eabi", Some("nto71"), "eabi"),
    ("qnx8.0.0", Some("nto80"), ""),
    ("unknown", None, ""), ("threads", None, ""), ("freestanding", None, ""), ("embed", None, ""),
    ("cygnus", None, ""), ("kernel", None, ""), ("linuxkernel", None, ""),
    ("hermitkernel", None, ""), ("hurdkernel", None, ""), ("amdgiz", None, ""),
];

#[rustfmt::skip]
const FORMATS: &[(&str, Option<ObjectFormat>)] = &[
    ("elf", Some(ObjectFormat::Elf)), ("coff", Some(ObjectFormat::Coff)),
    ("macho", Some(ObjectFormat::MachO)), ("wasm", Some(ObjectFormat::Wasm)),
    ("xcoff", Some(ObjectFormat::Xcoff)), ("goff", Some(ObjectFormat::Goff)), ("unknown", None),
];

/// The words that a version may follow, as in `freebsd14.0` and `android21`.
#[rustfmt::skip]
const VERSIONED: &[&str] = &[
    "aix", "android", "androideabi", "darwin", "dragonfly", "freebsd", "haiku", "ios", "macos",
    "macosx", "msvc", "netbsd", "netbsdelf", "openbsd", "rtems", "solaris", "tvos", "visionos",
    "vxworks", "watchos", "xros",
];

/// The words of a triple, by role. A missing one is empty.
#[derive(Default)]
struct Words<'a> {
    isa: &'a str,
    vendor: &'a str,
    system: &'a str,
    version: &'a str,
    environment: &'a str,
    format: Option<ObjectFormat>,
}

enum Fault {
    /// The word at this position is unknown or out of place.
    Word(usize),
    NoSystem,
    /// The words contradict each other, for this reason.
    Conflict(&'static str),
}

/// The platform that `triple` names, or what is wrong with it and what to write instead.
pub(super) fn parse(triple: &str) -> Result<Platform, String> {
    let triple = normalize(triple);
    let words = Vec::from_iter(triple.split('-'));
    platform_of(&words).map_err(|fault| explain(&words, fault))
}

/// Drops an empty word, as in `x86_64--netbsd`, and joins an Arm profile to its version, so that the
/// `m` of `armv6-m-none-eabi` is not taken for a vendor.
fn normalize(triple: &str) -> String {
    let triple = triple.replace("--", "-");
    let joined = triple.replacen('-', "", 1);
    let has_profile = joined.split_once('-').and_then(|it| arch::parse_arm(it.0)).is_some();
    if has_profile { joined } else { triple }
}

fn platform_of(words: &[&str]) -> Result<Platform, Fault> {
    let (arch, endian) = Arch::parse(words[0]).ok_or(Fault::Word(0))?;
    if words.len() == 1 && !arch.stands_alone() {
        return Err(Fault::NoSystem);
    }
    let platform = classify(words)?.platform(arch, endian);
    conflict(&platform).map_or(Ok(platform), |reason| Err(Fault::Conflict(reason)))
}

/// Why no such platform exists, if a word would give it the layout or the format of another.
fn conflict(platform: &Platform) -> Option<&'static str> {
    let Platform { arch, format, .. } = *platform;
    Some(match &*platform.abi {
        "x32" if arch != Arch::X86_64 => "only x86-64 has the ABI `x32`",
        "ilp32" if arch != Arch::Aarch64 => "only AArch64 has the ABI `gnu_ilp32`",
        "abin32" if !matches!(arch, Arch::Mips64 | Arch::Mips64r6) => {
            "only 64-bit MIPS has the ABI `abin32`"
        }
        _ if platform.env == "msvc" && !platform.is_windows_like() => {
            "only Windows and UEFI have the environment `msvc`"
        }
        _ if format == ObjectFormat::Wasm && !matches!(arch, Arch::Wasm32 | Arch::Wasm64) => {
            "only WebAssembly has the format `wasm`"
        }
        _ => return None,
    })
}

fn classify<'a>(all: &[&'a str]) -> Result<Words<'a>, Fault> {
    let mut words = Words { isa: all[0], ..Words::default() };
    let mut rest = &all[1..];
    let mut take = |is_wanted: &dyn Fn(&str, &str) -> bool| {
        let (&word, after) = rest.split_first()?;
        is_wanted(word, after.first().unwrap_or(&"")).then(|| rest = after).map(|()| word)
    };
    words.vendor = take(&is_vendor).unwrap_or_default();
    (words.system, words.version) = split_version(take(&|it, _| is_system(it)).unwrap_or_default());
    words.environment = split_version(take(&|it, _| is_environment(it)).unwrap_or_default()).0;
    words.format = take(&|it, _| format(it).is_some()).and_then(format).flatten();
    if rest.is_empty() { Ok(words) } else { Err(Fault::Word(all.len() - rest.len())) }
}

fn is_vendor(word: &str, next: &str) -> bool {
    if VENDORS.iter().any(|it| it.0 == word) || word == "none" && is_system(next) {
        return true;
    }
    let is_letter = |char| matches!(char, 'a'..='z' | '0'..='9' | '_' | '.');
    let is_free = word.starts_with(|char: char| char.is_ascii_lowercase())
        && word.chars().all(is_letter)
        && !(is_system(word) || is_environment(word) || format(word).is_some());
    // Before a word that means bare metal, it could as well be a misspelt system.
    let is_bare = matches!(next, "none" | "unknown" | "eabi" | "eabihf" | "elf");
    let is_typo =
        || nearest(word, SYSTEMS.iter().map(|it| it.0).filter(|it| it.len() > 3)).is_some();
    is_free && if is_bare { !is_typo() } else { is_system(next) }
}

fn is_system(word: &str) -> bool {
    SYSTEMS.iter().any(|it| it.0 == split_version(word).0)
}

fn is_environment(word: &str) -> bool {
    ENVIRONMENTS.iter().any(|it| it.0 == split_version(word).0)
}

fn format(word: &str) -> Option<Option<ObjectFormat>> {
    FORMATS.iter().find(|it| it.0 == word).map(|it| it.1)
}

fn split_version(word: &str) -> (&str, &str) {
    let name = word.trim_end_matches(|char: char| char.is_ascii_digit() || char == '.');
    if VERSIONED.contains(&name) { word.split_at(name.len()) } else { (word, "") }
}

impl Words<'_> {
    fn platform(&self, arch: Arch, endian: Endian) -> Platform {
        let (os, usual_env) = self.os(arch);
        let environment = ENVIRONMENTS.iter().find(|it| it.0 == self.environment);
        let (mut env, mut abi) = environment.map_or((None, ""), |it| (it.1, it.2));
        let is_intel = matches!(arch, Arch::X86 | Arch::X86_64);
        if is_intel && env.is_none() && matches!(os, "ios" | "tvos" | "watchos" | "visionos") {
            (env, abi) = (Some("sim"), "sim");
        }
        let is_narrow = matches!(abi, "x32" | "ilp32" | "abin32") || self.isa.ends_with("_32");
        let mut platform = Platform {
            arch,
            isa: self.isa.to_owned(),
            vendor: self.vendor(os).to_owned(),
            os: os.to_owned(),
            env: env.unwrap_or(usual_env).to_owned(),
            abi: abi.to_owned(),
            format: ObjectFormat::Elf,
            version: self.apple_version(),
            endian,
            pointer_width: if is_narrow {
                PointerWidth::Bits32
            } else {
                arch.usual_pointer_width()
            },
            families: self.families(arch, os),
            atomics: Vec::new(),
        };
        if abi.is_empty() {
            platform.abi = usual_abi(&platform).to_owned();
        }
        platform.format = self.format.unwrap_or(platform.usual_format());
        // The ESP32-S2 lacks the compare-and-swap of its siblings, but ESP-IDF emulates it.
        if (self.vendor, os) != ("esp32s2", "none") {
            platform.atomics = platform.usual_atomics();
        }
        platform
    }

    /// The value of `target_os`, and the usual one of `target_env`.
    fn os(&self, arch: Arch) -> (&'static str, &'static str) {
        let named = SYSTEMS.iter().find(|it| it.0 == self.system).map(|it| (it.1, it.2));
        match (self.system, self.environment) {
            (_, "android" | "androideabi") => ("android", ""),
            (_, "cygnus") => ("cygwin", ""),
            ("" | "unknown", "msvc") => ("windows", ""),
            ("", _) if self.vendor == "w64" => ("windows", "gnu"),
            ("", _) if matches!(self.vendor, "win7" | "uwp") => ("windows", "msvc"),
            ("" | "unknown", "sgx") => ("unknown", ""),
            ("", "gnu") if matches!(arch, Arch::X86 | Arch::X86_64) => ("hurd", ""),
            ("" | "unknown", _) if matches!(arch, Arch::Wasm32 | Arch::Wasm64) => ("unknown", ""),
            _ => named.unwrap_or(("none", "")),
        }
    }

    /// The vendor as rustc's triple for the same system has it.
    fn vendor(&self, os: &str) -> &'static str {
        let named = VENDORS.iter().find(|it| it.0 == self.vendor).map_or("unknown", |it| it.1);
        match (named, os) {
            (_, "macos" | "ios" | "tvos" | "watchos" | "visionos") => "apple",
            ("unknown", "windows" | "cygwin") => "pc",
            ("pc" | "ibm", "linux" | "none" | "hurd") => "unknown",
            _ => named,
        }
    }

    fn families(&self, arch: Arch, os: &str) -> Vec<String> {
        let is_unix = UNIX_SYSTEMS.contains(&os) || self.system == "3ds";
        let is_wasm = matches!(arch, Arch::Wasm32 | Arch::Wasm64);
        let families = [("unix", is_unix), ("wasm", is_wasm), ("windows", os == "windows")];
        families.into_iter().filter(|it| it.1).map(|it| it.0.to_owned()).collect()
    }

    /// Darwin's number is that of the kernel, not of the system.
    fn apple_version(&self) -> Option<(u16, u8)> {
        let mut numbers = self.version.split('.');
        let major = numbers.next()?.parse().ok().filter(|_| self.system != "darwin")?;
        Some((major, numbers.next().and_then(|minor| minor.parse().ok()).unwrap_or(0)))
    }
}

/// The value of `target_abi` where the triple does not spell it out.
fn usual_abi(platform: &Platform) -> &'static str {
    let is_elf_v2 = platform.endian == Endian::Little || platform.env == "musl";
    match (platform.arch, &*platform.os) {
        _ if platform.vendor == "uwp" => "uwp",
        (Arch::Arm, "freebsd" | "horizon" | "vexos") => "eabihf",
        (Arch::Arm, "trusty" | "android") => "eabi",
        (Arch::Arm, _) if platform.env == "ohos" => "eabi",
        (Arch::Mips64 | Arch::Mips64r6, _) => "abi64",
        (Arch::PowerPc64, "aix") => "vec-extabi",
        (Arch::PowerPc64, "freebsd" | "openbsd") => "elfv2",
        (Arch::PowerPc64, _) if is_elf_v2 => "elfv2",
        (Arch::PowerPc64, _) => "elfv1",
        (Arch::Riscv32, _) if platform.riscv_extensions().starts_with('e') => "ilp32e",
        _ => "",
    }
}

fn explain(words: &[&str], fault: Fault) -> String {
    let example = example(words[0]);
    let position = match fault {
        Fault::Word(position) => position,
        Fault::Conflict(reason) => return format!("{reason}; a triple looks like `{example}`"),
        Fault::NoSystem => {
            return format!("it names no system, on which the layout depends; try `{example}`");
        }
    };
    let (word, is_arch) = (words[position], position == 0);
    let vendors = VENDORS.iter().map(|it| it.0);
    let others = SYSTEMS.iter().map(|it| it.0).chain(ENVIRONMENTS.iter().map(|it| it.0));
    let others = others.chain(FORMATS.iter().map(|it| it.0)).chain(vendors);
    let known = if is_arch { arch::spellings() } else { others.map(str::to_owned).collect() };
    let problem = match is_arch {
        true => format!("`{word}` is not a known architecture"),
        false if known.iter().any(|it| it == word) => format!("`{word}` is out of place"),
        false => format!("`{word}` is not a known system or environment"),
    };
    let with =
        |other: &str| [&words[..position], &[other], &words[position + 1..]].concat().join("-");
    let is_valid = |triple: &String| platform_of(&Vec::from_iter(triple.split('-'))).is_ok();
    let mut fitting = known.iter().map(String::as_str).filter(|it| is_valid(&with(it)));
    let other = nearest(word, fitting.clone())
        .or_else(|| fitting.find(|it| !is_arch && word.len() > 2 && it.starts_with(word)));
    let lowercase = Some(words.join("-").to_ascii_lowercase()).filter(is_valid);
    match lowercase.or(other.map(with)) {
        Some(triple) => format!("{problem}; did you mean `{triple}`?"),
        None => format!("{problem}; a triple looks like `{example}`"),
    }
}

/// A whole triple, for the same architecture as `isa` if possible.
fn example(isa: &str) -> String {
    let arch_of = |triple: &str| Arch::parse(triple.split('-').next()?).map(|(arch, _)| arch);
    match Target::TESTED.iter().find(|triple| arch_of(triple) == arch_of(isa)) {
        Some(&triple) => triple.to_owned(),
        None if arch_of(isa).is_some() => format!("{isa}-unknown-linux-gnu"),
        None => Target::TESTED[0].to_owned(),
    }
}

/// The one of the `known` words that is nearest to `word`, if it is within a typo of it.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let (word, limit) = (word.to_ascii_lowercase(), if word.len() < 6 { 1 } else { 2 });
    let similar = known.into_iter().filter(|it| it.len().abs_diff(word.len()) <= limit);
    let distances = similar.map(|it| (strsim::osa_distance(&word, it), it));
    // Jaro-Winkler settles a tie by how the words start: `cortex-m4f` is no `cortex-r4f`.
    let likeness = |other| strsim::jaro_winkler(&word, other);
    let close = distances.filter(|it| it.0 <= limit);
    close.min_by(|a, b| a.0.cmp(&b.0).then(likeness(b.1).total_cmp(&likeness(a.1)))).map(|it| it.1)
}
