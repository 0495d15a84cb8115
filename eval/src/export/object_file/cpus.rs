//! The names of processors, and the instruction set of each.

use levare_ir::{Arch, nearest};
use object::elf;

const CPUS: &str = include_str!("cpus.txt");

/// Arm's instruction sets, each with its `Tag_CPU_arch` and its profile.
#[rustfmt::skip]
pub(super) const ARM_SETS: &[(&str, u8, u8)] = &[
    ("armv4", 1, 0), ("armv4t", 2, 0), ("armv5t", 3, 0), ("armv5te", 4, 0), ("armv5tej", 5, 0),
    ("armv6", 6, 0), ("armv6j", 6, 0), ("armv6kz", 7, 0), ("armv6t2", 8, 0), ("armv6k", 9, 0),
    ("armv6-m", 11, b'M'), ("armv6s-m", 12, b'M'), ("armv7", 10, 0), ("armv7-a", 10, b'A'),
    ("armv7ve", 10, b'A'), ("armv7-r", 10, b'R'), ("armv7-m", 10, b'M'), ("armv7e-m", 13, b'M'),
    ("armv8-a", 14, b'A'), ("armv8.1-a", 14, b'A'), ("armv8.2-a", 14, b'A'),
    ("armv8.3-a", 14, b'A'), ("armv8.4-a", 14, b'A'), ("armv8.5-a", 14, b'A'),
    ("armv8.6-a", 14, b'A'), ("armv8.7-a", 14, b'A'), ("armv8.8-a", 14, b'A'),
    ("armv8.9-a", 14, b'A'), ("armv8-r", 15, b'R'), ("armv8-m.base", 16, b'M'),
    ("armv8-m.main", 17, b'M'), ("armv8.1-m.main", 21, b'M'), ("armv9-a", 22, b'A'),
    ("armv9.1-a", 22, b'A'), ("armv9.2-a", 22, b'A'), ("armv9.3-a", 22, b'A'),
    ("armv9.4-a", 22, b'A'), ("armv9.5-a", 22, b'A'),
];

#[rustfmt::skip]
pub(super) const MIPS_SETS: &[(&str, u32)] = &[
    ("mips1", elf::EF_MIPS_ARCH_1), ("mips2", elf::EF_MIPS_ARCH_2), ("mips3", elf::EF_MIPS_ARCH_3),
    ("mips4", elf::EF_MIPS_ARCH_4), ("mips5", elf::EF_MIPS_ARCH_5), ("mips32", elf::EF_MIPS_ARCH_32),
    ("mips32r2", elf::EF_MIPS_ARCH_32R2), ("mips32r3", elf::EF_MIPS_ARCH_32R2),
    ("mips32r5", elf::EF_MIPS_ARCH_32R2), ("mips64", elf::EF_MIPS_ARCH_64),
    ("mips64r2", elf::EF_MIPS_ARCH_64R2), ("mips64r3", elf::EF_MIPS_ARCH_64R2),
    ("mips64r5", elf::EF_MIPS_ARCH_64R2),
    ("mips32r6", elf::EF_MIPS_ARCH_32R6 | elf::EF_MIPS_NAN2008),
    ("mips64r6", elf::EF_MIPS_ARCH_64R6 | elf::EF_MIPS_NAN2008),
];

/// Every CPU of an architecture, with its instruction set.
fn cpus(arch: Arch) -> Vec<(&'static str, &'static str)> {
    let family = match arch {
        Arch::Arm64ec => "aarch64",
        Arch::LoongArch32 | Arch::LoongArch64 => "loongarch",
        Arch::Mips32r6 | Arch::Mips64 | Arch::Mips64r6 => "mips",
        Arch::PowerPc64 => "powerpc",
        Arch::Sparc64 => "sparc",
        Arch::Wasm32 | Arch::Wasm64 => "wasm",
        Arch::X86_64 => "x86",
        _ => arch.name(),
    };
    let mut cpus = Vec::new();
    for line in CPUS.lines().filter_map(|line| line.strip_prefix(family)?.strip_prefix(' ')) {
        let set = line.split(' ').next().unwrap_or(line);
        cpus.extend(line.split(' ').map(|cpu| (cpu, set)));
    }
    cpus.extend(ARM_SETS.iter().filter(|_| family == "arm").map(|it| (it.0, it.0)));
    cpus.extend(MIPS_SETS.iter().filter(|_| family == "mips").map(|it| (it.0, it.0)));
    cpus
}

/// The instruction set of `cpu`, or what to write instead.
pub(super) fn instruction_set(arch: Arch, cpu: &str) -> Result<String, String> {
    let name = cpu.to_ascii_lowercase();
    let problem = || format!("`{cpu}` is not a known CPU of {}", arch.name());
    find(arch, &name).ok_or_else(|| format!("{}; {}", problem(), advice(arch, &name)))
}

fn find(arch: Arch, name: &str) -> Option<String> {
    let (cpus, base) = (cpus(arch), without_extensions(name));
    let listed = |name: &str| cpus.iter().find(|it| it.0 == name).map(|it| it.1.to_owned());
    listed(name).or_else(|| listed(base)).or_else(|| riscv_set(arch, base))
}

/// Extensions, as in `cortex-m4+nofp`, mean nothing to data.
fn without_extensions(name: &str) -> &str {
    name.split('+').next().unwrap_or(name)
}

fn advice(arch: Arch, name: &str) -> String {
    // One GCC compiles for both widths of RISC-V, and prints the same triple for each.
    let widths = [Arch::Riscv32, Arch::Riscv64];
    if widths.contains(&arch)
        && let Some(other) = widths.into_iter().find(|&it| find(it, name).is_some())
    {
        return format!("it needs a target that starts with `{}`", other.name());
    }
    let cpus = cpus(arch);
    if let Some(other) = nearest(without_extensions(name), cpus.iter().map(|it| it.0)) {
        return format!("did you mean `{other}`?");
    }
    let mut sets = Vec::from_iter(cpus.iter().map(|it| it.1));
    sets.sort_unstable();
    sets.dedup();
    match sets[..] {
        [] | ["generic"] => "leave it out, since data suits all of them".to_owned(),
        _ => format!("name its instruction set, such as {}", sets.join(", ")),
    }
}

/// The base and the single-letter extensions of a string such as `rv32imac_zicsr` or `rv64i2p1_m2p0`.
fn riscv_set(arch: Arch, cpu: &str) -> Option<String> {
    let base = arch.name().strip_prefix("riscv").map(|bits| format!("rv{bits}"))?;
    let parts = cpu.strip_prefix(&base)?.split('_');
    let short = parts.flat_map(|part| part.chars().take_while(|char| !"zsx".contains(*char)));
    let letters = String::from_iter(short.filter(|&char| !char.is_ascii_digit() && char != 'p'));
    let is_valid = letters.starts_with(['i', 'e', 'g'])
        && letters.chars().all(|letter| "iegmafdqcbvh".contains(letter));
    is_valid.then(|| base + &letters)
}
