//! Reads the output of `cargo tree`, which has the features that a build would use.

use indexmap::IndexMap;

/// The arguments that make `cargo tree` print lines such as `2|crc v3.0.0|default,std|`.
pub(super) const FORMAT: [&str; 2] = ["--prefix=depth", "--format=|{p}|{f}|"];

const PROCEDURAL: &str = "(proc-macro)";

/// One package, built with one set of features.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Unit<'a> {
    /// The name, the version, and then the source unless that is crates.io.
    package: &'a str,
    features: &'a str,
    /// Whether it is built for a procedural macro. Its dependencies can then have other features.
    is_for_host: bool,
}

/// The dependencies of each unit. The first is the root.
pub(super) type Tree<'a> = IndexMap<Unit<'a>, Vec<Unit<'a>>>;

pub(super) fn read(output: &str) -> Tree<'_> {
    let (mut tree, mut path) = (Tree::new(), Vec::<Unit>::new());
    for (depth, package, features) in output.lines().filter_map(fields) {
        path.truncate(depth);
        let is_for_host = package.contains(PROCEDURAL) || path.iter().any(|it| it.is_for_host);
        let unit = Unit { package, features, is_for_host };
        tree.entry(unit).or_default();
        if let Some(parent) = path.last() {
            tree[parent].push(unit);
        }
        path.push(unit);
    }
    tree
}

fn fields(line: &str) -> Option<(usize, &str, &str)> {
    let (depth, rest) = line.split_once('|')?;
    let (package, features) = rest.rsplit_once('|')?.0.rsplit_once('|')?;
    Some((depth.parse().ok()?, package, features))
}

impl<'a> Unit<'a> {
    pub(super) fn features(self) -> impl Iterator<Item = &'a str> {
        self.features.split_terminator(',')
    }

    /// Whether it is of the package that `cargo metadata` describes so. A path has no `source`.
    pub(super) fn is_of(self, name: &str, version: &str, source: Option<&str>) -> bool {
        let Some(rest) = self.package.strip_prefix(&format!("{name} v{version}")) else {
            return false;
        };
        let place = rest.trim().trim_start_matches(PROCEDURAL).trim();
        let is_registry = place.is_empty() || place.starts_with("(registry ");
        // The tree abbreviates the commit that follows the URL of a repository.
        let commit = place.rsplit_once('#').filter(|_| place.contains("://"));
        let commit = commit.map(|(_, commit)| format!("#{}", commit.trim_end_matches(')')));
        let is_same_source = match source {
            None => !is_registry && commit.is_none(),
            Some(url) if url.starts_with("git+") => commit.is_some_and(|it| url.contains(&it)),
            Some(_) => is_registry,
        };
        is_same_source && (rest.is_empty() || rest.starts_with(' '))
    }
}
