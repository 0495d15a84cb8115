//! Turns Cargo's answers into the crates that Lev takes.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use indexmap::{IndexMap, IndexSet};
use serde_json::Value;

use super::tree::{self, Tree, Unit};
use super::{Answers, Package, build_script};
use crate::lev::{Crate, Edition};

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

fn parse(metadata: &str) -> Result<Value, String> {
    serde_json::from_str(metadata)
        .map_err(|error| format!("Cargo's metadata is malformed: {error}"))
}

/// The id of the package whose manifest Cargo was given.
pub(super) fn root_id(metadata: &str) -> Result<String, String> {
    root(&parse(metadata)?).map(str::to_owned)
}

fn root(metadata: &Value) -> Result<&str, String> {
    metadata["resolve"]["root"].as_str().ok_or_else(|| {
        let packages = by_id(&metadata["packages"]);
        let members = list(&metadata["workspace_members"]).iter();
        let members = members.filter_map(|id| packages.get(text(id))?["manifest_path"].as_str());
        let problem = "it is a workspace and no package: name the manifest of a member";
        members.fold(problem.to_owned(), |message, path| message + "\n  " + path)
    })
}

pub(super) fn package(answers: &Answers) -> Result<Package, String> {
    let metadata = parse(&answers.metadata)?;
    let root = root(&metadata)?;
    let mut graph = Graph {
        tree: tree::read(&answers.tree),
        packages: by_id(&metadata["packages"]),
        nodes: by_id(&metadata["resolve"]["nodes"]),
        crates: IndexMap::new(),
    };
    let manifest = *graph.packages.get(root).ok_or("Cargo's metadata lacks the package")?;
    let unit = *graph.tree.keys().next().ok_or("Cargo's tree lacks the package")?;
    let (mut outsider, mut targets) = (graph.describe(unit, root, None), Vec::new());
    if let Some(library) = library(manifest) {
        let position = graph.crates.insert_full(unit, root).0;
        outsider.dependencies.insert(crate_name(library), position);
        targets.extend(is_tested(library).then(|| graph.describe(unit, root, Some(library))));
    }
    for binary in list(&manifest["targets"]).iter().filter(|it| is(it, "bin") && is_tested(it)) {
        let mut target = graph.describe(unit, root, Some(binary));
        target.dependencies.clone_from(&outsider.dependencies);
        target.env.insert("CARGO_BIN_NAME".to_owned(), text(&binary["name"]).to_owned());
        let has = |feature: &Value| target.features.iter().any(|own| own == text(feature));
        targets.extend(list(&binary["required-features"]).iter().all(has).then_some(target));
    }
    let mut crates = Vec::new();
    while let Some((&unit, &id)) = graph.crates.get_index(crates.len()) {
        crates.push(graph.describe(unit, id, library(graph.packages[id])));
    }
    Ok(Package { crates, outsider, targets, inputs: inputs(&metadata) })
}

fn is_of(unit: Unit<'_>, manifest: &Value) -> bool {
    unit.is_of(text(&manifest["name"]), text(&manifest["version"]), manifest["source"].as_str())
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
        own.features = unit.features().map(str::to_owned).collect();
        own.env = variables(manifest);
        own.env.extend(target.map(|it| ("CARGO_CRATE_NAME".to_owned(), crate_name(it))));
        own.is_procedural_macro = target.is_some_and(|target| is(target, "proc-macro"));
        let script = list(&manifest["targets"]).iter().find(|it| is(it, "custom-build"));
        if let Some(path) = script.filter(|_| target.is_some()).map(|it| text(&it["src_path"])) {
            let (name, helpers) = (text(&manifest["name"]), self.build_dependencies(id));
            let cfg = build_script::read(name, Path::new(path), &helpers);
            (own.cfg, own.undecided_cfg) = (cfg.set, cfg.undecided);
            own.build_script = Some(path.to_owned());
        }
        if !own.is_procedural_macro {
            own.dependencies = self.dependencies(unit, id);
        }
        own
    }

    fn edges(&self, id: &str) -> &'a [Value] {
        self.nodes.get(id).map_or(&[], |node| list(&node["deps"]))
    }

    /// The root files of the libraries that the build script of the package `id` can use.
    fn build_dependencies(&self, id: &str) -> Vec<&'a Path> {
        let is_for_build =
            |edge: &&Value| list(&edge["dep_kinds"]).iter().any(|it| it["kind"] == "build");
        let edges = self.edges(id).iter().filter(is_for_build);
        let libraries = edges.filter_map(|edge| library(self.packages.get(text(&edge["pkg"]))?));
        libraries.map(|library| Path::new(text(&library["src_path"]))).collect()
    }

    fn dependencies(&mut self, unit: Unit<'a>, id: &str) -> BTreeMap<String, usize> {
        let named = self.edges(id).iter().filter_map(|edge| {
            let id = text(&edge["pkg"]);
            let manifest = self.packages.get(id).filter(|manifest| library(manifest).is_some())?;
            let &built = self.tree[&unit].iter().find(|&&built| is_of(built, manifest))?;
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
    // A package can inherit from the manifest of a workspace above it, which need not be this one.
    let folders = local.flat_map(|it| Path::new(text(&it["manifest_path"])).ancestors().skip(1));
    let manifests = folders.map(|folder| folder.join("Cargo.toml")).filter(|path| path.exists());
    IndexSet::<PathBuf>::from_iter(manifests.chain(shared)).into_iter().collect()
}
