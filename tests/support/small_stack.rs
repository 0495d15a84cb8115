//! The smallest stack that the library promises to work on.

use std::{panic, thread};

pub fn on_a_small_stack(work: impl FnOnce() + Send + 'static) {
    let thread = thread::Builder::new().stack_size(256 << 10).spawn(work).unwrap();
    thread.join().unwrap_or_else(|payload| panic::resume_unwind(payload));
}
