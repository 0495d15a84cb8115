//! The description of the crates that a program may use. It says what rustc's command line would.

use std::collections::BTreeMap;

use cranelift_entity::entity_impl;

/// An edition of Rust.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Edition {
    /// Rust 2015.
    E2015,
    /// Rust 2018.
    E2018,
    /// Rust 2021.
    E2021,
    /// Rust 2024, which Lev follows.
    #[default]
    E2024,
}

/// A crate, as a build system would pass it to rustc.
///
/// ```
/// use levare::lev::{Crate, Edition, Options};
///
/// let mut units = Crate::new("units", "vendor/units/src/lib.rs");
/// units.edition = Edition::E2021;
/// units.features.push("metric".to_owned());
///
/// let mut options = Options::default();
/// options.crates.push(units);
/// options.root_crate.dependencies.insert("units".to_owned(), 0);
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Crate {
    /// Its own name, which messages and `module_path!` show.
    pub name: String,
    /// The path of its root file, as the [`Loader`](crate::Loader) takes it.
    pub root: String,
    /// The edition of its `.rs` files.
    pub edition: Edition,
    /// The features that are on.
    pub features: Vec<String>,
    /// The crates that it can name: each name, with a position in
    /// [`Options::crates`](crate::Options::crates).
    pub dependencies: BTreeMap<String, usize>,
    /// The variables that `env!` and `option_env!` see. They see no others.
    pub env: BTreeMap<String, String>,
    /// Whether it holds procedural macros, which Lev cannot run.
    pub is_procedural_macro: bool,
    /// The path of its build script, which Lev does not run but names in errors.
    pub build_script: Option<String>,
    /// The `cfg` names that are set for this crate alone, unless [`Options::cfg`](crate::Options::cfg)
    /// unsets them.
    pub cfg: Vec<String>,
    /// The `cfg` names whose values only the build script knows. Code that depends on one is an error
    /// if it is reached.
    #[doc(hidden)]
    pub undecided_cfg: Vec<String>,
}

impl Crate {
    /// A crate of the latest edition, with no features and no dependencies.
    pub fn new(name: impl Into<String>, root: impl Into<String>) -> Self {
        Self { name: name.into(), root: root.into(), ..Self::default() }
    }
}

/// The prelude, the root file's crate, or one of [`Options::crates`](crate::Options::crates).
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CrateId(u32);
entity_impl!(CrateId);

impl CrateId {
    pub const PRELUDE: Self = Self(0);
    pub const ROOT: Self = Self(1);

    /// The crate at this position in [`Options::crates`](crate::Options::crates).
    pub fn dependency(position: usize) -> Self {
        Self(position as u32 + 2)
    }
}
