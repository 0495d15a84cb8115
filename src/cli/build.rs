//! `levare build`, and the loading of what it writes.

use super::args::BuildArgs;
use super::session::{self, Constant, Goal, Program, Session};
use super::{Outcome, Stop, files};
use levare::ir::{GlobalDef, Init, Item, Module};
use levare::{Bytecode, DebugData, Diagnostic, Engine, Evaluator, HostFunction, NamedItem};
use std::collections::HashSet;
use std::path::Path;

pub(super) fn is_bytecode(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("lbc"))
}

pub(super) fn build(session: &mut Session, args: &BuildArgs) -> Outcome {
    if is_bytecode(&args.file) {
        return Err(Stop::Usage(format!("`{}` is bytecode already", args.file.display())));
    }
    let Program { mut evaluator, constants, .. } =
        session.load(Some(&args.file), Goal::Everything)?;
    // Whoever loads the file may have host functions that this command lacks.
    evaluator.add_resolver(|_, _| {
        Ok(Some(HostFunction::generic(|call| {
            Err(format!("`{}` is a host function, which `build` lacks", call.function().name)
                .into())
        })))
    });
    let mut exports = entries(session, evaluator.module(), session::is_ir(&args.file));
    exports.extend(constants.iter().map(|constant| {
        let mut export = NamedItem::new(&constant.name, Item::Global(constant.global));
        export.is_public = constant.is_public;
        export
    }));
    let bytecode =
        Bytecode::compile(&mut evaluator, &exports).map_err(|error| session.fail(&error))?;
    let debug = if args.strip { DebugData::Stripped } else { DebugData::Lines(&session.sources) };
    files::replace(&args.output, |out| out.write_all(&bytecode.to_bytes(debug)))
}

/// The functions that `--entry` can name. Those that the Lev compiler made up are left out.
fn entries(session: &Session, module: &Module, is_ir: bool) -> Vec<NamedItem> {
    let initializer =
        |def: &GlobalDef| if let Init::Computed(it) = def.init { Some(it) } else { None };
    let initializers: HashSet<_> = module.globals().values().filter_map(initializer).collect();
    let is_path = |name: &str| name.chars().all(|it| it.is_alphanumeric() || "_:".contains(it));
    let mut names = HashSet::new();
    let functions = module.functions().iter().filter(|&(func, function)| {
        let is_written = is_ir || is_path(&function.name) && !initializers.contains(&func);
        is_written && session.is_own(function) && names.insert(&function.name)
    });
    functions.map(|(func, function)| NamedItem::new(&function.name, Item::Func(func))).collect()
}

pub(super) fn load(session: &mut Session, path: &Path, goal: Goal<'_>) -> Outcome<Program> {
    let options = session.shared.options();
    let unfit = match goal {
        Goal::Expression(_) => {
            Some("`-e` takes a Lev expression, which cannot use a bytecode file")
        }
        _ if options.engine == Engine::Walker => Some("`--engine walk` cannot run a bytecode file"),
        _ => None,
    };
    unfit.map_or(Ok(()), |message| Err(Stop::Usage(message.into())))?;
    let name = path.display();
    let bytes = files::read(path)
        .map_err(|error| Diagnostic::error(format!("cannot read `{name}`: {error}")))?;
    let bytecode = Bytecode::from_bytes(&bytes, session.shared.target.as_ref())
        .map_err(|error| Diagnostic::error(format!("cannot load `{name}`: {error}")))?;
    session.sources = bytecode.sources().clone();
    let evaluator = session.equip(Evaluator::load(&bytecode, options));
    let constants = bytecode.exports().iter().filter_map(|export| {
        let Item::Global(global) = export.item else { return None };
        let span = bytecode.module().globals()[global].span;
        Some(Constant { name: export.name.clone(), global, is_public: export.is_public, span })
    });
    let entry = if let Goal::Entry(name) = goal { bytecode.function(name) } else { None };
    Ok(Program { evaluator, entry, expression: None, constants: constants.collect(), types: None })
}
