//! Checked evaluation: what it refuses, what it warns of, and what it leaves alone.

mod api;
mod cases;
mod planted;
mod rustc;
mod verdict;
