//! Finds the roots of the heap.

use super::Walker;
use super::control::Activation;
use super::datum::Datum;
use super::liveness::Liveness;
use super::tasks::Thread;
use crate::Module;
use cranelift_entity::EntityRef;
use rustc_hash::FxHashSet;
use std::rc::Rc;

impl Walker {
    /// Frees all that cannot be reached. Neither `running` nor `in_flight` is in any evaluation.
    pub(super) fn collect(
        &mut self,
        module: &Module,
        running: Option<&mut Thread>,
        in_flight: &[Datum],
    ) {
        let mut roots: Vec<u64> = self
            .globals
            .values()
            .flatten()
            .chain(&self.result_area)
            .chain(&self.held)
            .chain(&self.manual)
            .copied()
            .collect();
        roots.extend(self.evaluations.iter().map(|evaluation| evaluation.result));
        let scanner = self.memory.scanner(module.types());
        let mut scanned = FxHashSet::default();
        let mut scan = |data: &[Datum], roots: &mut Vec<u64>| {
            for datum in data {
                match *datum.bare() {
                    Datum::Word(address) | Datum::Slice { address, .. } => roots.push(address),
                    Datum::Image(ref image) if scanned.insert(Rc::as_ptr(image)) => {
                        roots.extend(scanner.words(datum.image()).filter(|&word| word != 0));
                    }
                    _ => {}
                }
            }
        };
        scan(in_flight, &mut roots);
        let mut taints = Vec::from_iter(in_flight.iter().flat_map(|datum| datum.shadow().taints()));
        let parked =
            self.evaluations.iter_mut().flat_map(|evaluation| evaluation.tasks.states_mut());
        for thread in parked.chain(running) {
            for frame @ &Activation { func, block, index, first_value, .. } in &thread.frames {
                let body = frame.body(module);
                let live = self.liveness[func]
                    .get_or_insert_with(|| Liveness::new(body))
                    .before(body, block, index);
                for value in body.values.keys().filter(|value| !live.contains(value)) {
                    thread.values[first_value + value.index()] = Datum::Empty;
                }
            }
            scan(&thread.values, &mut roots);
            taints.extend(thread.taints().take_while(|_| self.sanitizer.is_tracking()));
            roots.extend(
                thread.slots.iter().chain(thread.first_call.iter().flat_map(|(_, args)| args)),
            );
        }
        roots.extend(self.sanitizer.roots(&mut taints.into_iter(), self.memory.heap.bytes()));
        self.memory.collect(roots, module.types());
    }
}
