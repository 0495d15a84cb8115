//! The machine that runs Levare bytecode.
