//! Processor architectures, and the first word of a triple.

use super::{Endian, PointerWidth};

/// A family of processors. Each is one value of Rust's `target_arch`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Arch {
    Aarch64,
    Amdgpu,
    Arm,
    Arm64ec,
    Avr,
    Bpf,
    Csky,
    Hexagon,
    LoongArch32,
    LoongArch64,
    M68k,
    Mips,
    Mips32r6,
    Mips64,
    Mips64r6,
    Msp430,
    Nvptx64,
    PowerPc,
    PowerPc64,
    Riscv32,
    Riscv64,
    S390x,
    Sparc,
    Sparc64,
    Wasm32,
    Wasm64,
    X86,
    X86_64,
    Xtensa,
}

/// An architecture, its name in Rust, its usual pointer, and its little-endian and big-endian
/// spellings. The versions of Arm and the extensions of RISC-V are parsed.
type Row = (Arch, &'static str, PointerWidth, &'static [&'static str], &'static [&'static str]);

#[rustfmt::skip]
const TABLE: &[Row] = {
    use {Arch::*, PointerWidth::*};
    &[
        (Aarch64, "aarch64", Bits64, &["aarch64", "arm64", "arm64e", "arm64_32", "aarch64_32", "aarch64v8r"], &["aarch64_be"]),
        (Amdgpu, "amdgpu", Bits64, &["amdgcn"], &[]),
        (Arm, "arm", Bits32, &["arm", "thumb"], &["armeb", "thumbeb"]),
        (Arm64ec, "arm64ec", Bits64, &["arm64ec"], &[]),
        (Avr, "avr", Bits16, &["avr"], &[]),
        (Bpf, "bpf", Bits64, &["bpfel", "bpf"], &["bpfeb"]),
        (Csky, "csky", Bits32, &["csky"], &[]),
        (Hexagon, "hexagon", Bits32, &["hexagon"], &[]),
        (LoongArch32, "loongarch32", Bits32, &["loongarch32"], &[]),
        (LoongArch64, "loongarch64", Bits64, &["loongarch64"], &[]),
        (M68k, "m68k", Bits32, &[], &["m68k"]),
        (Mips, "mips", Bits32, &["mipsel", "mipsisa32el", "mipsisa32r2el"], &["mips", "mipseb", "mipsisa32", "mipsisa32r2"]),
        (Mips32r6, "mips32r6", Bits32, &["mipsisa32r6el"], &["mipsisa32r6"]),
        (Mips64, "mips64", Bits64, &["mips64el", "mipsisa64el", "mipsisa64r2el"], &["mips64", "mipsisa64", "mipsisa64r2"]),
        (Mips64r6, "mips64r6", Bits64, &["mipsisa64r6el"], &["mipsisa64r6"]),
        (Msp430, "msp430", Bits16, &["msp430"], &[]),
        (Nvptx64, "nvptx64", Bits64, &["nvptx64"], &[]),
        (PowerPc, "powerpc", Bits32, &["powerpcle", "ppcle"], &["powerpc", "ppc", "ppc32"]),
        (PowerPc64, "powerpc64", Bits64, &["powerpc64le", "ppc64le"], &["powerpc64", "ppc64"]),
        (Riscv32, "riscv32", Bits32, &["riscv32", "riscv"], &[]),
        (Riscv64, "riscv64", Bits64, &["riscv64", "riscv64a23"], &[]),
        (S390x, "s390x", Bits64, &[], &["s390x", "systemz"]),
        (Sparc, "sparc", Bits32, &[], &["sparc"]),
        (Sparc64, "sparc64", Bits64, &[], &["sparc64", "sparcv9"]),
        (Wasm32, "wasm32", Bits32, &["wasm32", "wasm32v1"], &[]),
        (Wasm64, "wasm64", Bits64, &["wasm64"], &[]),
        (X86, "x86", Bits32, &["i686", "i586", "i486", "i386"], &[]),
        (X86_64, "x86_64", Bits64, &["x86_64", "x86_64h", "amd64"], &[]),
        (Xtensa, "xtensa", Bits32, &["xtensa"], &[]),
    ]
};

#[rustfmt::skip]
const ARM_VERSIONS: &[&str] = &[
    "v4", "v4t", "v4l", "v4tl", "v5", "v5t", "v5e", "v5te", "v5tej", "v5l", "v5tel", "v5tejl",
    "v6", "v6j", "v6k", "v6z", "v6kz", "v6t2", "v6l", "v6hl", "v6m", "v6sm",
    "v7", "v7a", "v7k", "v7s", "v7ve", "v7l", "v7hl", "v7neon", "v7r", "v7m", "v7em",
    "v8", "v8a", "v8l", "v8.1a", "v8.2a", "v8.3a", "v8.4a", "v8.5a", "v8.6a", "v8.7a", "v8.8a",
    "v8.9a", "v8r", "v8m.base", "v8m.main", "v8.1m.main",
    "v9", "v9a", "v9.1a", "v9.2a", "v9.3a", "v9.4a", "v9.5a", "v9.6a",
];

/// RISC-V's single-letter extensions, in the order in which they must be written.
pub(super) const RISCV_LETTERS: &str = "iegmafdqcbv";

impl Arch {
    /// The architecture and the byte order that the first word of a triple names.
    pub(super) fn parse(word: &str) -> Option<(Self, Endian)> {
        let listed = TABLE.iter().find_map(|&(arch, _, _, little, big)| {
            let endian = if big.contains(&word) { Endian::Big } else { Endian::Little };
            (little.contains(&word) || big.contains(&word)).then_some((arch, endian))
        });
        let riscv = |(base, arch)| {
            are_riscv_letters(word.strip_prefix::<&str>(base)?).then_some((arch, Endian::Little))
        };
        listed
            .or_else(|| parse_arm(word).map(|(_, endian)| (Self::Arm, endian)))
            .or_else(|| riscv(("riscv32", Self::Riscv32)))
            .or_else(|| riscv(("riscv64", Self::Riscv64)))
    }

    /// The architecture that Rust calls `name`.
    pub(super) fn from_name(name: &str) -> Option<Self> {
        TABLE.iter().find(|row| row.1 == name).map(|row| row.0)
    }

    /// Its name in Rust's `target_arch`.
    pub fn name(self) -> &'static str {
        self.row().1
    }

    pub(super) fn usual_pointer_width(self) -> PointerWidth {
        self.row().2
    }

    /// Whether all systems on it agree on layout and object format, so a triple need not name one.
    pub(super) fn stands_alone(self) -> bool {
        use Arch::*;
        matches!(self, Avr | Bpf | Hexagon | Msp430 | Riscv32 | Riscv64 | Wasm32 | Wasm64 | Xtensa)
    }

    fn row(self) -> &'static Row {
        TABLE.iter().find(|row| row.0 == self).expect("each architecture has a row")
    }
}

/// The usual first words of triples, to suggest in place of a misspelt one.
pub(super) fn spellings() -> Vec<String> {
    let listed = TABLE.iter().flat_map(|row| row.3.iter().chain(row.4)).map(|&it| it.to_owned());
    let arm = ARM_VERSIONS.iter().flat_map(|it| [format!("thumb{it}"), format!("arm{it}")]);
    let riscv = ["imac", "imc", "imafc", "gc", "i", "im", "e"]
        .into_iter()
        .flat_map(|it| [format!("riscv32{it}"), format!("riscv64{it}")]);
    listed.chain(arm).chain(riscv).collect()
}

/// The version in a word such as `thumbv7em`, `armebv7r` or `armv7eb`, and the byte order.
pub(super) fn parse_arm(word: &str) -> Option<(&str, Endian)> {
    let rest = word.strip_prefix("arm").or_else(|| word.strip_prefix("thumb"))?;
    let (version, endian) = match rest.strip_prefix("eb").or_else(|| rest.strip_suffix("eb")) {
        Some(version) => (version, Endian::Big),
        None => (rest, Endian::Little),
    };
    ARM_VERSIONS.contains(&version).then_some((version, endian))
}

fn are_riscv_letters(letters: &str) -> bool {
    let mut allowed = RISCV_LETTERS.chars();
    letters.starts_with(['i', 'e', 'g']) && letters.chars().all(|it| allowed.any(|next| next == it))
}
