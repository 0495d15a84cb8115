//! The suites that share one test binary, which saves compiling and linking each of them apart.
//!
//! `cargo test --test suites api::` runs one. `README.md` beside this file is the map.

mod api;
mod checking;
mod cli;
mod examples;
mod export;
mod ir;
mod layout;
mod lev;
mod music;
mod music_files;
mod structure;
mod support;
mod systems;
