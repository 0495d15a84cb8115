//! Tests of Lev that need more than its own crate. The others are in `lev/tests`.

mod damaged;
mod hosting;
mod scaling;
