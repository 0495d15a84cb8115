//! Readies all that an evaluation can reach: verifies it, and initialises its globals in order.
//!
//! Functions and globals form a graph by naming one another. Its strongly connected components are
//! found dependencies first, which is the order to initialise in. Functions may share a component,
//! by recursion; a global that shares one depends on itself.

use super::{Address, Dependency, Error, Evaluator};
use indexmap::{IndexMap, IndexSet};
use levare_ir::{Global, Init, Item, Module, Span, TrapKind};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::vec;

/// How far each item has come. One that is absent has not been looked at.
#[derive(Default)]
pub(crate) struct Statuses(FxHashMap<Item, Status>);

impl Statuses {
    pub(super) fn is_ready(&self, item: Item) -> bool {
        matches!(self.0.get(&item), Some(Status::Ready(_)))
    }

    /// Where a global is, once it has its first value.
    pub(super) fn address(&self, global: Global) -> Option<Address> {
        match self.0.get(&Item::Global(global))? {
            Status::Ready(address) => *address,
            _ => None,
        }
    }
}

enum Status {
    Verified,
    /// Everything that it can reach is verified and initialised. A global has its address.
    Ready(Option<Address>),
    /// It can reach a global that will never have a value.
    Failed(Error),
}

/// The state of Gabow's path-based search for strongly connected components.
#[derive(Default)]
struct Search {
    /// The items being visited, by their index in `open`, with the references left to follow.
    path: Vec<(usize, vec::IntoIter<(Item, Span)>)>,
    /// The visited items whose component is incomplete. Each can reach the end of `path`.
    open: IndexSet<Item, FxBuildHasher>,
    /// Where in `open` each candidate component starts.
    starts: Vec<usize>,
    /// The items of complete components, dependencies first.
    closed: IndexSet<Item, FxBuildHasher>,
}

impl Evaluator {
    pub(super) fn verify(&mut self, item: Item) -> Result<(), Error> {
        if !self.statuses.0.contains_key(&item) {
            self.module.verify_item(item).map_err(Error::Invalid)?;
            self.statuses.0.insert(item, Status::Verified);
        }
        Ok(())
    }

    /// No initialiser runs unless everything in reach is valid.
    pub(super) fn make_ready(&mut self, root: Item) -> Result<(), Error> {
        let mut search = Search::default();
        if let Err(error) = self.search(root, &mut search) {
            // A function that is missing now may be defined later.
            if !matches!(error, Error::Invalid(_)) {
                self.statuses
                    .0
                    .extend(search.open.iter().map(|&item| (item, Status::Failed(error.clone()))));
            }
            return Err(error);
        }
        for item in search.closed {
            let address = match item {
                Item::Global(global) => Some(self.initialize(global)?),
                Item::Func(_) => None,
            };
            self.statuses.0.insert(item, Status::Ready(address));
        }
        Ok(())
    }

    fn search(&mut self, root: Item, search: &mut Search) -> Result<(), Error> {
        self.visit(root, None, search)?;
        while let Some((index, references)) = search.path.last_mut() {
            let index = *index;
            if let Some((item, span)) = references.next() {
                self.visit(item, Some(span), search)?;
                continue;
            }
            search.path.pop();
            if search.starts.pop_if(|start| *start == index).is_some() {
                refuse_cycle(&self.module, &search.open[index..])?;
                search.closed.extend(search.open.drain(index..));
            }
        }
        Ok(())
    }

    /// Follows a reference, made at `span`, to `item`.
    fn visit(&mut self, item: Item, span: Option<Span>, search: &mut Search) -> Result<(), Error> {
        match self.statuses.0.get(&item) {
            Some(Status::Ready(_)) => return Ok(()),
            Some(Status::Failed(error)) => return Err(error.clone()),
            Some(Status::Verified) | None => {}
        }
        if let Some(index) = search.open.get_index_of(&item) {
            search.starts.truncate(search.starts.partition_point(|&start| start <= index));
        } else if !search.closed.contains(&item) {
            self.verify(item).map_err(|error| error.or_at(span))?;
            let (index, _) = search.open.insert_full(item);
            search.starts.push(index);
            search.path.push((index, self.module.references(item).into_iter()));
        }
        Ok(())
    }

    fn initialize(&mut self, global: Global) -> Result<Address, Error> {
        let address = self.place(global)?;
        if let Init::Computed(func) = self.module.globals()[global].init
            && let Err(trap) = self.run(func, &[], address)
        {
            // Being cancelled is no fault of the initialiser, so it gets another chance.
            let is_final = trap.kind != TrapKind::Cancelled;
            let error = Error::trap(&self.module, trap, Some(global));
            if is_final {
                self.statuses.0.insert(Item::Global(global), Status::Failed(error.clone()));
            }
            return Err(error);
        }
        Ok(address)
    }
}

fn refuse_cycle(module: &Module, component: &indexmap::set::Slice<Item>) -> Result<(), Error> {
    let globals = component.iter().copied().filter(|item| matches!(item, Item::Global(_)));
    let is_named =
        |&item: &Item| matches!(item, Item::Global(g) if !module.globals()[g].name.is_empty());
    match globals.clone().find(is_named).or(globals.clone().next()) {
        Some(global) if component.len() > 1 => Err(Error::Cycle(
            shortest_cycle(module, global, &component.iter().copied().collect()).into(),
        )),
        _ => Ok(()),
    }
}

/// The fewest references that lead from `start` back to it, within its component.
fn shortest_cycle(module: &Module, start: Item, component: &FxHashSet<Item>) -> Vec<Dependency> {
    // In breadth-first order, each item with the reference that first led to it.
    let mut reached = IndexMap::<Item, (Item, Span), FxBuildHasher>::default();
    let (mut user, mut expanded) = (start, 0);
    while !reached.contains_key(&start) {
        for (item, span) in module.references(user) {
            if component.contains(&item) {
                reached.entry(item).or_insert((user, span));
            }
        }
        user = reached.keys()[expanded];
        expanded += 1;
    }
    let mut cycle = Vec::new();
    let mut item = start;
    while cycle.is_empty() || item != start {
        let (user, span) = reached[&item];
        cycle.push(Dependency { item, name: module.name_of(item), span });
        item = user;
    }
    cycle.reverse();
    cycle
}
