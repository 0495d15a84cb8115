//! `levare build`

use super::args::BuildArgs;
use super::input::{self, Input};
use super::output::Content;
use super::session::{Program, Request, Session};
use super::{Outcome, Stop};
use levare::ir::{GlobalDef, Init, Item, Module};
use levare::{Bytecode, DebugData, HostFunction, NamedItem};
use std::collections::HashSet;

pub(super) fn build(session: &mut Session, args: &BuildArgs) -> Outcome {
    let input = session.read(&args.file)?;
    if let Input::Bytecode(_) = input {
        return Err(Stop::Usage(format!("`{}` is bytecode already", input::name(&args.file))));
    }
    let is_ir = matches!(input, Input::Ir(_));
    let Program { mut evaluator, constants, .. } =
        session.compile(&args.file, input, Request::Everything)?;
    // Whoever loads the file may have host functions that this command lacks.
    evaluator.add_resolver(|_, _| {
        Ok(Some(HostFunction::generic(|call| {
            Err(format!("`{}` is a host function, which `build` lacks", call.function().name)
                .into())
        })))
    });
    let mut exports = entries(session, evaluator.module(), is_ir);
    exports.extend(constants.iter().map(|constant| {
        let mut export = NamedItem::new(&constant.name, Item::Global(constant.global));
        export.is_public = constant.is_public;
        export
    }));
    let bytecode = Bytecode::compile(&mut evaluator, &exports);
    let bytecode = session.conclude(&mut evaluator, bytecode)?;
    let debug = if args.strip { DebugData::Stripped } else { DebugData::Lines(&session.sources) };
    let (output, bytes) = (Some(&*args.output), bytecode.to_bytes(debug));
    session.deliver_with(output, Vec::new(), args.depfile.as_deref(), || {
        session.deliver(output, Content::Binary, |out| out.write_all(&bytes))
    })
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
