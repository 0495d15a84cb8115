//! Every way to run code, for the tests that compare them.

use levare::{Engine, Options};

/// The name and the options of each. The first is the reference.
pub fn all() -> Vec<(&'static str, Options)> {
    let ways = [
        ("the walker", Engine::Walker, false),
        ("the VM at -O0", Engine::Vm, false),
        ("the optimised VM", Engine::Vm, true),
    ];
    let configure = |(name, engine, optimize)| {
        let mut options = Options::default();
        (options.engine, options.optimize) = (engine, optimize);
        (name, options)
    };
    ways.map(configure).into()
}
