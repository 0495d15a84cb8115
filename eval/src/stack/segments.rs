//! Stack segments, switched to with `corosensei`.
//!
//! Only the bounds of our own segments are known. Any other stack, the thread's own included, counts
//! as full, so the outermost call always switches. Each thread keeps one spare segment, so that a
//! switch usually needs no system call.

use std::cell::Cell;

use corosensei::stack::{DefaultStack, Stack};

/// The usual size of a segment. Only the pages that are touched take memory.
const SEGMENT_SIZE: usize = 16 << 20;

/// The usable addresses of a segment. The stack grows down, from `bottom + size` to `bottom`.
#[derive(Clone, Copy)]
struct Bounds {
    bottom: usize,
    size: usize,
}

thread_local! {
    /// The innermost segment in use on this thread. Its size is zero if there is none.
    static CURRENT: Cell<Bounds> = const { Cell::new(Bounds { bottom: 0, size: 0 }) };
    /// An unused segment of `SEGMENT_SIZE` bytes.
    static SPARE: Cell<Option<DefaultStack>> = const { Cell::new(None) };
}

#[inline(always)]
pub(super) fn maybe_grow<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    if has_room(bytes) { work() } else { grow(bytes, work) }
}

#[inline]
fn has_room(bytes: usize) -> bool {
    let current = CURRENT.get();
    // The address of a local stands for the stack pointer. It is outside the segment if a host
    // function has switched to a stack of its own.
    let free = (&raw const current).addr().wrapping_sub(current.bottom);
    bytes <= free && free < current.size
}

/// Erases the type of `work`, so that the code that switches stacks is compiled only once.
#[cold]
fn grow<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    let (mut work, mut result) = (Some(work), None);
    on_new_segment(bytes, &mut || result = Some(work.take().expect("it runs once")()));
    result.expect("the work has run")
}

fn on_new_segment(bytes: usize, work: &mut dyn FnMut()) {
    let size = SEGMENT_SIZE.max(bytes.saturating_mul(2));
    let is_usual = size == SEGMENT_SIZE;
    // `SPARE` is gone if the thread's destructors are running.
    let spare = if is_usual { SPARE.try_with(Cell::take).ok().flatten() } else { None };
    let mut segment = spare
        .unwrap_or_else(|| DefaultStack::new(size).expect("there is memory for a stack segment"));
    let _outer = Restore(CURRENT.replace(Bounds { bottom: segment.base().get() - size, size }));
    // This catches a panic in `work`, and resumes it on the outer stack.
    corosensei::on_stack(&mut segment, work);
    if is_usual {
        SPARE.try_with(|spare| spare.set(Some(segment))).ok();
    }
}

/// Makes the outer segment current again, on return or on a panic.
struct Restore(Bounds);

impl Drop for Restore {
    fn drop(&mut self) {
        CURRENT.set(self.0);
    }
}

#[cfg(test)]
mod tests {
    use std::hint::black_box;
    use std::{panic, thread};

    use super::*;

    /// Recurses `depth` times with 4 KiB in each frame, then calls `innermost`.
    fn descend(depth: usize, innermost: fn()) -> usize {
        let frame = black_box([1u8; 4096]);
        if depth == 0 {
            innermost();
            return 0;
        }
        maybe_grow(64 << 10, || descend(depth - 1, innermost)) + usize::from(black_box(&frame)[0])
    }

    #[test]
    fn a_small_thread_recurses_over_several_segments_before_and_after_a_panic() {
        let depth = 2 * SEGMENT_SIZE / 4096;
        let test = move || {
            assert_eq!(descend(depth, || ()), depth);
            let thrown = panic::catch_unwind(|| descend(depth, || panic::resume_unwind(Box::new(7))));
            assert_eq!(thrown.unwrap_err().downcast_ref(), Some(&7));
            assert_eq!(CURRENT.get().size, 0);
            assert_eq!(descend(depth, || ()), depth);
        };
        thread::Builder::new().stack_size(128 << 10).spawn(test).unwrap().join().unwrap();
    }

    #[test]
    fn a_stack_that_the_host_switches_to_counts_as_full() {
        maybe_grow(1024, || {
            assert!(has_room(1024));
            assert!(!corosensei::on_stack(DefaultStack::default(), || has_room(1024)));
        });
    }

    #[test]
    fn a_request_may_exceed_the_usual_segment() {
        assert!(maybe_grow(2 * SEGMENT_SIZE, || has_room(2 * SEGMENT_SIZE)));
    }
}
