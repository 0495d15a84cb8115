//! The configuration that `cfg` asks about.

use levare_ir::Target;
use rustc_hash::FxHashSet;

use super::{Crate, Options};
use levare_eval::Diagnostic;

/// The settings that all crates share.
pub(super) struct Cfg {
    set: FxHashSet<(String, Option<String>)>,
    /// The names for which the host has said what a build script would do.
    decided: FxHashSet<String>,
    is_testing: bool,
}

impl Cfg {
    pub fn new(target: &Target, options: &Options) -> Result<Self, Diagnostic> {
        let is_testing = options.tests.is_some();
        let mut own = target.cfg();
        own.push(("panic", Some("unwind")));
        own.extend(is_testing.then_some(("debug_assertions", None)));
        let owned =
            |(name, value): (&str, Option<&str>)| (name.to_owned(), value.map(str::to_owned));
        let mut cfg = Self {
            set: own.into_iter().map(owned).collect(),
            decided: FxHashSet::default(),
            is_testing,
        };
        for text in &options.cfg {
            let unset = text.strip_prefix("not(").and_then(|rest| rest.strip_suffix(')'));
            let (name, value) = setting(unset.unwrap_or(text)).ok_or_else(|| {
                Diagnostic::error(format!("`{text}` is not a `cfg` setting"))
                    .with_help("write `NAME`, `NAME=\"VALUE\"` or `not(NAME)`")
            })?;
            cfg.decided.insert(name.to_owned());
            match unset {
                Some(_) => cfg.set.remove(&owned((name, value))),
                None => cfg.set.insert(owned((name, value))),
            };
        }
        Ok(cfg)
    }

    /// Whether `name` or `name = "value"` holds in `krate`, or `None` if only its build script knows.
    pub fn holds(
        &self,
        krate: &Crate,
        is_root: bool,
        name: &str,
        value: Option<&str>,
    ) -> Option<bool> {
        let is_set = || self.set.contains(&(name.to_owned(), value.map(str::to_owned)));
        Some(match (name, value) {
            ("test", None) => is_root && (self.is_testing || is_set()),
            ("feature", Some(feature)) => {
                krate.features.iter().any(|own| own == feature) || is_root && is_set()
            }
            _ if self.decided.contains(name) => is_set(),
            // Crates take `miri` to mean an interpreter, and then avoid assembly and SIMD.
            ("miri", None) => !is_root,
            _ if krate.undecided_cfg.iter().any(|own| own == name) => return None,
            _ => is_set() || value.is_none() && krate.cfg.iter().any(|own| own == name),
        })
    }
}

/// Splits `name` or `name="value"`. The quotes may be left out, since shells remove them.
fn setting(text: &str) -> Option<(&str, Option<&str>)> {
    let (name, value) = match text.split_once('=') {
        Some((name, value)) => {
            let value = value.trim();
            let bare = value.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
            (name.trim(), Some(bare.unwrap_or(value)))
        }
        None => (text.trim(), None),
    };
    let is_name = name.starts_with(|c| c == '_' || unicode_ident::is_xid_start(c))
        && name.chars().all(unicode_ident::is_xid_continue);
    (is_name && !value.is_some_and(|value| value.contains('"'))).then_some((name, value))
}
