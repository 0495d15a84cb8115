//! Finds a name that Cargo accepts for a target that rustc does not know, such as one that is spelled
//! as GCC spells it. Cargo needs one to choose the dependencies that are for some platforms only.

use std::env;
use std::process::Command;

use levare_ir::Target;

/// The `cfg` names that tell targets apart, in the order in which they matter to dependencies.
const PRIORITIES: [&str; 9] = [
    "target_family",
    "target_os",
    "target_pointer_width",
    "target_endian",
    "target_arch",
    "target_env",
    "target_abi",
    "target_has_atomic",
    "target_vendor",
];

/// The target of rustc's that is most like `target`.
pub(super) fn nearest(target: &Target) -> Option<Target> {
    let mut rustc = Command::new(env::var_os("RUSTC").unwrap_or_else(|| "rustc".into()));
    let names = String::from_utf8(rustc.arg("--print=target-list").output().ok()?.stdout).ok()?;
    let known = names.lines().filter_map(|name| Target::from_triple(name).ok());
    known.min_by_key(|other| PRIORITIES.map(|name| values(other, name) != values(target, name)))
}

fn values<'t>(target: &'t Target, name: &str) -> Vec<&'t str> {
    target.cfg().into_iter().filter(|it| it.0 == name).filter_map(|it| it.1).collect()
}
