//! Tells whether an input has reached anything new, from the counters that LLVM's SanitizerCoverage
//! puts on each edge of the instrumented crates. In a build without them, nothing is ever new.

use std::ptr;
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};

static START: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());
static END: AtomicPtr<u8> = AtomicPtr::new(ptr::null_mut());

/// Instrumented code calls this before `main`, with the one section that holds all the counters.
// SAFETY: only a fuzzing runtime defines this name, and none is linked.
#[unsafe(no_mangle)]
extern "C" fn __sanitizer_cov_8bit_counters_init(start: *mut u8, end: *mut u8) {
    START.store(start, Relaxed);
    END.store(end, Relaxed);
}

/// For each edge, a bit for each order of magnitude that its counter has had.
pub struct Coverage(Vec<u8>);

impl Coverage {
    pub fn new() -> Self {
        Self(vec![0; END.load(Relaxed).addr() - START.load(Relaxed).addr()])
    }

    /// Takes in the counters and clears them. Returns whether they showed anything new.
    pub fn update(&mut self) -> bool {
        const BLOCK: usize = 64;
        if self.0.is_empty() {
            return false;
        }
        // SAFETY: these are the counters. No instrumented code runs meanwhile: this crate has none,
        // and an evaluator's threads have ended with the run.
        let counters = unsafe { std::slice::from_raw_parts_mut(START.load(Relaxed), self.0.len()) };
        let mut is_new = false;
        for (counters, seen) in counters.chunks_mut(BLOCK).zip(self.0.chunks_mut(BLOCK)) {
            if *counters != [0; BLOCK] {
                for (counter, seen) in counters.iter_mut().zip(seen) {
                    let bit = counter.checked_ilog2().map_or(0, |log| 1 << log);
                    is_new |= bit & !*seen != 0;
                    (*seen, *counter) = (*seen | bit, 0);
                }
            }
        }
        is_new
    }

    pub fn edges(&self) -> u64 {
        self.0.iter().filter(|&&seen| seen != 0).count() as u64
    }
}
