//! The value of `--target`: a triple, a file of rustc's, or Cargo's choice.

use clap::Arg;
use clap::builder::{PossibleValue, TypedValueParser};
use levare::ir::{Target, Type, Types};
use serde_json::Value;
use std::ffi::OsStr;
use std::io::Read;
use std::path::{Path, PathBuf};

/// The most bytes of a target specification that are read.
const MAX_SPECIFICATION_SIZE: u64 = 1 << 20;

#[derive(Clone)]
pub(super) struct ChosenTarget {
    pub(super) target: Target,
    /// The file that describes it, if one does.
    pub(super) file: Option<PathBuf>,
}

/// Takes any target that is known, and offers the tested ones for completion.
#[derive(Clone)]
pub(super) struct TargetParser;

impl TypedValueParser for TargetParser {
    type Value = ChosenTarget;

    fn parse_ref(
        &self,
        command: &clap::Command,
        arg: Option<&Arg>,
        triple: &OsStr,
    ) -> Result<ChosenTarget, clap::Error> {
        parse.parse_ref(command, arg, triple)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(Target::TESTED.iter().map(PossibleValue::new)))
    }
}

fn parse(text: &str) -> Result<ChosenTarget, String> {
    let file = text.ends_with(".json").then(|| PathBuf::from(text));
    let target = match &file {
        Some(file) => from_specification(file),
        None if text == "cargo" => {
            levare::build_script::cargo_target().map_err(|it| it.to_string())
        }
        None => Target::from_triple(text).map_err(|error| {
            format!("{error}\n\nThe tested targets are:\n  {}", Target::TESTED.join("\n  "))
        }),
    };
    Ok(ChosenTarget { target: target?, file })
}

/// The target of one of rustc's JSON files, which is named after the file.
fn from_specification(path: &Path) -> Result<Target, String> {
    let mut json = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_SPECIFICATION_SIZE).read_to_end(&mut json))
        .map_err(|error| format!("cannot read it: {error}"))?;
    let spec: Value =
        serde_json::from_slice(&json).map_err(|error| format!("it is not JSON: {error}"))?;
    let (name, cfg) = (path.file_stem().unwrap_or_default().to_string_lossy(), cfg_of(&spec));
    let target = Target::from_cfg(&name, cfg.iter().map(|(key, value)| (*key, value.as_str())))
        .map_err(|error| error.to_string())?;
    check_data_layout(&target, spec["data-layout"].as_str().unwrap_or_default())?;
    Ok(match number(&spec["c-enum-min-bits"]) {
        Some(bits) => target.with_short_enums(bits == 8),
        None => target,
    })
}

/// Older versions of rustc want numbers in quotes.
fn number(value: &Value) -> Option<u64> {
    value.as_u64().or_else(|| value.as_str()?.parse().ok())
}

/// The `cfg` values that rustc derives from a specification.
fn cfg_of(spec: &Value) -> Vec<(&'static str, String)> {
    let text = |key| spec[key].as_str();
    let pointer = number(&spec["target-pointer-width"]).unwrap_or(0);
    let mut cfg = vec![
        ("target_pointer_width", pointer.to_string()),
        ("target_endian", text("target-endian").unwrap_or("little").to_owned()),
    ];
    for name in ["target_arch", "target_os", "target_env", "target_abi", "target_vendor"] {
        cfg.extend(text(&name["target_".len()..]).map(|value| (name, value.to_owned())));
    }
    let listed = spec["target-family"].as_array().into_iter().flatten().filter_map(Value::as_str);
    cfg.extend(listed.chain(text("target-family")).map(|it| ("target_family", it.to_owned())));
    let features = text("features").unwrap_or_default().split(',');
    cfg.extend(
        features.filter_map(|it| Some(("target_feature", it.strip_prefix('+')?.to_owned()))),
    );

    let atomic = number(&spec["min-atomic-width"]).unwrap_or(8)
        ..=number(&spec["max-atomic-width"]).unwrap_or(pointer);
    let widths = [8, 16, 32, 64, 128].map(|bits| (bits, bits.to_string()));
    let widths = widths.into_iter().chain([(pointer, "ptr".to_owned())]);
    let present = widths.filter(|(bits, _)| atomic.contains(bits) && spec["atomic-cas"] != false);
    cfg.extend(present.map(|(_, name)| ("target_has_atomic", name)));
    cfg
}

/// Refuses an LLVM data layout that aligns scalars otherwise than the architecture's C does.
fn check_data_layout(target: &Target, layout: &str) -> Result<(), String> {
    let types = Types::new(target.clone());
    for (name, ty) in
        [("i16", Type::I16), ("i32", Type::I32), ("i64", Type::I64), ("f64", Type::F64)]
    {
        let entry = layout.split('-').find_map(|it| it.strip_prefix(name)?.strip_prefix(':'));
        let theirs = entry.and_then(|it| it.split(':').next()?.parse::<u64>().ok());
        let ours = types.layout(ty).map_or(0, |layout| 8 * layout.align);
        if let Some(theirs) = theirs.filter(|&bits| bits != ours) {
            return Err(format!(
                "its `data-layout` aligns `{name}` to {theirs} bits, but its `arch` and `os` to \
                 {ours}; give the triple of its ABI instead"
            ));
        }
    }
    Ok(())
}
