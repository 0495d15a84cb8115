//! Turns Cargo's answers into the crates that Lev takes.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::{Path, PathBuf};

use indexmap::{IndexMap, IndexSet};
use serde_json::Value;

use super::{Answers, Package, build_script};
use crate::lev::{Crate, Edition};

/// A line of `cargo tree`: one package, built with one set of features.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Unit<'a> {
    /// The name, the version, and then the source unless that is the registry.
    package: &'a str,
    features: &'a str,
}

/// The dependencies of each unit. The first is the root.
type Tree<'a> = IndexMap<Unit<'a>, Vec<Unit<'a>>>;

struct Graph<'a> {
    tree: Tree<'a>,
    /// The entries of `cargo metadata` for each package id: its manifest, and its resolved edges.
    packages: HashMap<&'a str, &'a Value>,
    nodes: HashMap<&'a str, &'a Value>,
    /// The units that have become crates, or are waiting to, with their package ids.
    crates: IndexMap<Unit<'a>, &'a str>,
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn by_id(entries: &Value) -> HashMap<&str, &Value> {
    list(entries).iter().map(|entry| (text(&entry["id"]), entry)).collect()
}

pub(super) fn package(answers: &Answers) -> Result<Package, String> {
    let metadata: Value = serde_json::from_str(&answers.metadata)
        .map_err(|error| format!("Cargo's metadata is malformed: {error}"))?;
    let root = metadata["resolve"]["root"].as_str();
    let root = root.ok_or("it is a workspace and no package: name the manifest of a member")?;
    let mut graph = Graph {
        tree: read_tree(&answers.tree),
        packages: by_id(&metadata["packages"]),
        nodes: by_id(&metadata["resolve"]["nodes"]),
        crates: IndexMap::new(),
    };
    let manifest = *graph.packages.get(root).ok_or("Cargo's metadata lacks the package")?;
    let unit = graph.tree.keys().copied().find(|unit| unit.is_of(manifest));
    let unit = unit.ok_or("Cargo's tree lacks the package")?;
    let (mut outsider, mut targets) = (graph.describe(unit, root, None), Vec::new());
    if let Some(library) = library(manifest) {
        let position = graph.crates.insert_full(unit, root).0;
        outsider.dependencies.insert(crate_name(library), position);
        targets.extend(is_tested(library).then(|| graph.describe(unit, root, Some(library))));
    }
    for binary in list(&manifest["targets"]).iter().filter(|it| is(it, "bin") && is_tested(it)) {
        let mut target = graph.describe(unit, root, Some(binary));
        target.dependencies.clone_from(&outsider.dependencies);
        let has = |feature: &Value| target.features.iter().any(|own| own == text(feature));
        targets.extend(list(&binary["required-features"]).iter().all(has).then_some(target));
    }
    let mut crates = Vec::new();
    while let Some((&unit, &id)) = graph.crates.get_index(crates.len()) {
        crates.push(graph.describe(unit, id, library(graph.packages[id])));
    }
    Ok(Package { crates, outsider, targets, inputs: inputs(&metadata) })
}

/// Reads lines such as `2|crc v3.0.0|default,std|`, which start with their depth.
fn read_tree(output: &str) -> Tree<'_> {
    let (mut tree, mut path) = (Tree::new(), Vec::new());
    for line in output.lines() {
        let parts = line.split_once('|').and_then(|(depth, rest)| {
            Some((depth.parse().ok()?, rest.rsplit_once('|')?.0.rsplit_once('|')?))
        });
        let Some((depth, (package, features))) = parts else { continue };
        let unit = Unit { package, features };
        tree.entry(unit).or_default();
        path.truncate(depth);
        if let Some(parent) = path.last() {
            tree[parent].push(unit);
        }
        path.push(unit);
    }
    tree
}

impl Unit<'_> {
    fn is_of(self, manifest: &Value) -> bool {
        let mut words = self.package.split(' ');
        words.next() == manifest["name"].as_str()
            && words.next().and_then(|it| it.strip_prefix('v')) == manifest["version"].as_str()
    }
}

impl<'a> Graph<'a> {
    /// Describes a `target` of the package `id`, or without one the package as a whole.
    fn describe(&mut self, unit: Unit<'a>, id: &str, target: Option<&Value>) -> Crate {
        let manifest = self.packages[id];
        let mut own = match target {
            Some(target) => Crate::new(crate_name(target), text(&target["src_path"])),
            None => Crate::default(),
        };
        own.edition = match text(&target.unwrap_or(manifest)["edition"]) {
            "2015" => Edition::E2015,
            "2018" => Edition::E2018,
            "2021" => Edition::E2021,
            _ => Edition::E2024,
        };
        own.features = unit.features.split_terminator(',').map(str::to_owned).collect();
        own.env = variables(manifest);
        own.env.extend(target.map(|it| ("CARGO_CRATE_NAME".to_owned(), crate_name(it))));
        own.is_procedural_macro = target.is_some_and(|target| is(target, "proc-macro"));
        let script = list(&manifest["targets"]).iter().find(|it| is(it, "custom-build"));
        if let Some(path) = script.filter(|_| target.is_some()).map(|it| text(&it["src_path"])) {
            let script = fs::read(path).unwrap_or_default();
            own.undecided_cfg = build_script::undecided_cfg(&String::from_utf8_lossy(&script));
            own.build_script = Some(path.to_owned());
        }
        if !own.is_procedural_macro {
            own.dependencies = self.dependencies(unit, id);
        }
        own
    }

    fn dependencies(&mut self, unit: Unit<'a>, id: &str) -> BTreeMap<String, usize> {
        let edges = self.nodes.get(id).map_or(&[][..], |node| list(&node["deps"]));
        let named = edges.iter().filter_map(|edge| {
            let id = text(&edge["pkg"]);
            let manifest = self.packages.get(id).filter(|manifest| library(manifest).is_some())?;
            let &built = self.tree[&unit].iter().find(|built| built.is_of(manifest))?;
            Some((text(&edge["name"]).to_owned(), self.crates.insert_full(built, id).0))
        });
        named.collect()
    }
}

fn is(target: &Value, kind: &str) -> bool {
    list(&target["kind"]).iter().any(|own| own == kind)
}

fn is_tested(target: &Value) -> bool {
    target["test"] != false
}

fn library(manifest: &Value) -> Option<&Value> {
    let kinds = ["lib", "rlib", "dylib", "cdylib", "staticlib", "proc-macro"];
    list(&manifest["targets"]).iter().find(|target| kinds.iter().any(|kind| is(target, kind)))
}

fn crate_name(target: &Value) -> String {
    text(&target["name"]).replace('-', "_")
}

/// The variables that Cargo sets when it compiles the package.
fn variables(manifest: &Value) -> BTreeMap<String, String> {
    let version = text(&manifest["version"]).split('+').next().unwrap_or_default();
    let (numbers, pre) = version.split_once('-').unwrap_or((version, ""));
    let authors = Vec::from_iter(list(&manifest["authors"]).iter().map(text)).join(":");
    let fields = [
        "NAME",
        "VERSION",
        "DESCRIPTION",
        "HOMEPAGE",
        "REPOSITORY",
        "LICENSE",
        "LICENSE_FILE",
        "RUST_VERSION",
        "README",
    ];
    let own = (fields.into_iter().map(|name| (name, text(&manifest[name.to_lowercase()]))))
        .chain(
            ["VERSION_MAJOR", "VERSION_MINOR", "VERSION_PATCH"].into_iter().zip(numbers.split('.')),
        )
        .chain([("VERSION_PRE", pre), ("AUTHORS", &authors)]);
    let mut all =
        BTreeMap::from_iter(own.map(|(name, it)| (format!("CARGO_PKG_{name}"), it.into())));
    let path = Path::new(text(&manifest["manifest_path"]));
    all.insert("CARGO_MANIFEST_PATH".into(), path.display().to_string());
    all.insert("CARGO_MANIFEST_DIR".into(), path.parent().unwrap_or(path).display().to_string());
    all
}

fn inputs(metadata: &Value) -> Vec<PathBuf> {
    let local = list(&metadata["packages"]).iter().filter(|it| it["source"].is_null());
    let workspace = Path::new(text(&metadata["workspace_root"]));
    let shared = ["Cargo.toml", "Cargo.lock"].map(|name| workspace.join(name));
    let manifests = local.map(|manifest| PathBuf::from(text(&manifest["manifest_path"])));
    IndexSet::<PathBuf>::from_iter(manifests.chain(shared)).into_iter().collect()
}
