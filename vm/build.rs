//! Decides whether there is a native tier, and whether handlers may end by calling the next one.
//!
//! Stable Rust does not promise to turn such a call into a jump. LLVM does so when it optimises
//! fully and every argument is in a register, so anything else gets the loop. That includes a build
//! with debug assertions, whose checks in the standard library take the addresses of locals.

use std::env;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(native, tail_calls)");
    let variable = |name| env::var(name).unwrap_or_default();
    let (profile_level, flags) = (variable("OPT_LEVEL"), variable("CARGO_ENCODED_RUSTFLAGS"));
    // Flags override the profile, and the last one counts.
    let flag_level = flags.rsplit('\x1f').find_map(|flag| Some(flag.split_once("opt-level=")?.1));
    let is_optimised = matches!(flag_level.unwrap_or(&profile_level), "2" | "3");
    let is_instrumented = ["instrument", "sanitizer", "no-prepopulate-passes", "codegen-backend"]
        .iter()
        .any(|flag| flags.contains(flag))
        || ["CARGO_CFG_MIRI", "CARGO_CFG_DEBUG_ASSERTIONS"]
            .iter()
            .any(|name| env::var_os(name).is_some());
    let has_registers = matches!(&*variable("CARGO_CFG_TARGET_ARCH"), "x86_64" | "aarch64");
    if is_optimised && !is_instrumented && has_registers {
        println!("cargo::rustc-cfg=tail_calls");
    }

    // `Cargo.toml` has the same condition, for the dependencies.
    let is_set = |name| env::var_os(name).is_some();
    let has_back_end = match &*variable("CARGO_CFG_TARGET_ARCH") {
        "x86_64" => is_set("CARGO_CFG_UNIX") || is_set("CARGO_CFG_WINDOWS"),
        "aarch64" => matches!(&*variable("CARGO_CFG_TARGET_OS"), "linux" | "macos"),
        _ => false,
    };
    let is_usual = variable("CARGO_CFG_TARGET_ENDIAN") == "little"
        && variable("CARGO_CFG_TARGET_POINTER_WIDTH") == "64"
        && !is_set("CARGO_CFG_MIRI");
    if is_set("CARGO_FEATURE_JIT") && has_back_end && is_usual {
        println!("cargo::rustc-cfg=native");
    }
}
