//! Configures Cranelift for the processor that the machine runs on.

use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use target_lexicon::Triple;

pub(super) struct Host {
    pub(super) isa: OwnedTargetIsa,
    /// Whether there are instructions that round a float to an integer.
    pub(super) can_round: bool,
    pub(super) has_fma: bool,
}

/// The optimiser has already run on the bytecode, so Cranelift's own would cost more time than it
/// saves. Tail calls need frame pointers.
const SETTINGS: [(&str, &str); 6] = [
    ("opt_level", "none"),
    ("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }),
    ("preserve_frame_pointers", "true"),
    ("unwind_info", "false"),
    ("enable_probestack", "true"),
    ("probestack_strategy", "inline"),
];

impl Host {
    pub(super) fn detect() -> Option<Self> {
        let (mut shared, mut isa) = (settings::builder(), isa::lookup(Triple::host()).ok()?);
        for (name, value) in SETTINGS {
            shared.set(name, value).ok()?;
        }
        let extensions = extensions();
        for extension in &extensions {
            isa.enable(extension).ok()?;
        }
        let has = |extension| cfg!(target_arch = "aarch64") || extensions.contains(&extension);
        Some(Self {
            isa: isa.finish(settings::Flags::new(shared)).ok()?,
            can_round: has("has_sse41"),
            has_fma: has("has_avx") && has("has_fma"),
        })
    }
}

/// Cranelift's names for the processor's useful extensions.
#[cfg(target_arch = "x86_64")]
fn extensions() -> Vec<&'static str> {
    use std::arch::is_x86_feature_detected as has;
    let all = [
        ("has_sse3", has!("sse3")),
        ("has_ssse3", has!("ssse3")),
        ("has_sse41", has!("sse4.1")),
        ("has_sse42", has!("sse4.2")),
        ("has_avx", has!("avx")),
        ("has_fma", has!("fma")),
        ("has_popcnt", has!("popcnt")),
        ("has_bmi1", has!("bmi1")),
        ("has_bmi2", has!("bmi2")),
        ("has_lzcnt", has!("lzcnt")),
    ];
    all.into_iter().filter_map(|(name, is_present)| is_present.then_some(name)).collect()
}

#[cfg(not(target_arch = "x86_64"))]
fn extensions() -> Vec<&'static str> {
    Vec::new()
}
