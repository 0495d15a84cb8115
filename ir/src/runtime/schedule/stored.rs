//! The scheduler as snapshots store it.

use super::{Entry, Scheduler, Task, Timer};
use cranelift_entity::PrimaryMap;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

crate::stored_ids!(Task::from_bits);

crate::stored_forms! {
    struct Scheduler<T> {
        tasks: PrimaryMap<Task, Entry<T>>,
        unused: Vec<Task>,
        running: Option<Task>,
        ready: VecDeque<Task>,
        timers: BinaryHeap<Reverse<(Timer, Task)>>,
        timers_made: u64,
        now: u64,
    }
    struct Entry<T> { state: Option<T>, timer: Option<Timer> }
    struct Timer { tick: u64, serial: u64 }
}
