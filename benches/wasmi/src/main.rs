//! Runs a workload's WebAssembly on Wasmi, as configured by default: with no fuel.
//!
//! The module exports `start` and imports `host.print`, which prints one integer.

use std::error::Error;
use std::{env, fs};

use wasmi::{Engine, Linker, Module, Store};

fn main() -> Result<(), Box<dyn Error>> {
    let path = env::args_os().nth(1).ok_or("usage: wasmi-runner FILE.wasm")?;
    let engine = Engine::default();
    let module = Module::new(&engine, fs::read(path)?)?;
    let mut store = Store::new(&engine, ());
    let mut linker = Linker::new(&engine);
    linker.func_wrap("host", "print", |value: i64| println!("{value}"))?;
    let instance = linker.instantiate_and_start(&mut store, &module)?;
    instance.get_typed_func::<(), ()>(&store, "start")?.call(&mut store, ())?;
    Ok(())
}
