//! Makes everything that an evaluation can reach *ready*: verifies and links the functions, and
//! initialises the globals in dependency order.
//!
//! References between functions and globals form a graph. Its strongly connected components are
//! found in reverse topological order, which is the order of initialisation. Recursive functions
//! may share a component. For a component with a global in it, `function_tables` looks for an
//! order that is sure to work, and otherwise `on_demand` finds one as the initialisers run.

use super::checking::Reach;
use super::drive::Job;
use super::on_demand::Cycle;
use super::statuses::Status;
use super::{Dependency, Error, Evaluator, function_tables};
use crate::Place;
use indexmap::{IndexMap, IndexSet};
use levare_ir::{Func, Global, Init, Item, Op, Span};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::vec;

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
    /// For each of `open`, what it is so far known to reach outside its component.
    reach: Vec<Reach>,
    /// The components that have no safe order, by their first item.
    cycles: FxHashMap<Item, Cycle>,
}

impl Search {
    /// The item being visited.
    fn user(&self) -> Option<Item> {
        self.path.last().map(|&(index, _)| self.open[index])
    }

    /// Adds to what the item being visited can reach.
    fn reaches(&mut self, reach: Reach) {
        if let Some(&(index, _)) = self.path.last() {
            self.reach[index] |= reach;
        }
    }
}

impl Evaluator {
    /// Verifies `item`. A missing function is first requested from the supplier, and a host
    /// function is linked.
    pub(super) fn verify(&mut self, item: Item) -> Result<(), Error> {
        self.verify_for(item, None)
    }

    /// As `verify`. A host function that `user` can do without need not link until it is called.
    fn verify_for(&mut self, item: Item, user: Option<Item>) -> Result<(), Error> {
        if !matches!(self.statuses.get(item), Status::Unknown) {
            return Ok(());
        }
        if let Item::Func(func) = item {
            if self.is_compiled(func)? {
                self.statuses.set(item, Status::Verified);
                return Ok(());
            }
            self.supply(func)?;
        }
        self.module.verify_item(item).map_err(Error::Invalid)?;
        if let Item::Func(func) = item
            && self.module.functions()[func].is_host
            && let Err(error) = self.linker.link(&self.module, func)
            && self.needs_definition(user, func)
        {
            return Err(self.link_error(func, error));
        }
        // The supplier may have evaluated it already.
        if matches!(self.statuses.get(item), Status::Unknown) {
            self.statuses.set(item, Status::Verified);
        }
        Ok(())
    }

    pub(super) fn supply(&mut self, func: Func) -> Result<(), Error> {
        let is_missing = self.module.functions().get(func).is_some_and(|f| f.body.is_none());
        let Some(supplier) = self.supplier.clone().filter(|_| is_missing) else { return Ok(()) };
        self.refuse_unfinished(Item::Func(func))?;
        self.unfinished.push(Item::Func(func));
        let supplied = self.nested(|evaluator| supplier(evaluator, func));
        self.unfinished.pop();
        supplied.map_err(|error| self.link_error(func, error))
    }

    /// Reports a cycle if host code asks for an item whose own initialiser or supplier is running.
    pub(super) fn refuse_unfinished(&self, item: Item) -> Result<(), Error> {
        let Some(first) = self.unfinished.iter().position(|&other| other == item) else {
            return Ok(());
        };
        let link = |&item: &Item| {
            let span = match item {
                Item::Global(global) => self.module.globals()[global].span,
                Item::Func(_) => Span::default(),
            };
            Dependency { item, name: self.module.name_of(item), span }
        };
        Err(Error::Cycle(self.unfinished[first + 1..].iter().chain([&item]).map(link).collect()))
    }

    /// Makes `root` ready. No initialiser runs unless everything reachable is valid.
    pub(super) fn make_ready(&mut self, root: Item) -> Result<(), Error> {
        if self.statuses.is_settled(root) {
            return Ok(());
        }
        let mut search = Search::default();
        self.search(root, &mut search)?;
        for &item in &search.closed {
            if let Some(cycle) = search.cycles.get(&item) {
                self.initialize_cycle(cycle)?;
            }
            match (self.statuses.get(item), item) {
                // Host code or an earlier attempt has made it ready already.
                (Status::Ready(_), _) => {}
                (Status::Failed(error), _) => return Err(Error::clone(error)),
                (_, Item::Global(global)) => self.initialize(global)?,
                (_, Item::Func(func)) => self.mark_ready(func),
            }
        }
        self.statuses.provisional.retain(|item| !search.closed.contains(item));
        Ok(())
    }

    pub(super) fn mark_ready(&mut self, func: Func) {
        self.statuses.set(Item::Func(func), Status::Ready(None));
        self.backend.undefined().remove(&func);
    }

    /// Lets the guest call `func` through a pointer that the host gives it.
    pub(crate) fn expose(&mut self, func: Func) -> Result<(), Error> {
        self.drop_leftovers();
        self.backend.configure(&self.module, &self.options);
        self.make_ready(Item::Func(func)).map(|()| self.backend.expose(func))
    }

    /// Marks every open item as permanently failed, since each of them can reach the cause of
    /// `error`.
    fn fail_open_items(&mut self, search: &Search, error: Error) -> Error {
        let status = Status::Failed(error.clone().into());
        search.open.iter().for_each(|&item| self.statuses.set(item, status.clone()));
        error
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
                self.close(index, search);
            }
        }
        Ok(())
    }

    /// Moves the component that starts at `index` from `open` to `closed`.
    fn close(&mut self, index: usize, search: &mut Search) {
        let (component, mut reach) = (&search.open[index..], Reach::default());
        search.reach.drain(index..).for_each(|part| reach |= part);
        component.iter().for_each(|&item| self.statuses.set_reach(item, reach));
        if let Err(error) = refuse_cycle(self, component) {
            self.statuses.provisional.extend(component);
            match function_tables::initialization_order(&self.module, component) {
                Some(order) => search.closed.extend(order),
                None => {
                    let items = component.iter().copied().collect();
                    search.cycles.insert(component[0], Cycle { items, error });
                }
            }
        }
        search.closed.extend(search.open.drain(index..));
        search.reaches(reach);
    }

    /// Follows a reference, made at `span`, to `item`.
    fn visit(&mut self, item: Item, span: Option<Span>, search: &mut Search) -> Result<(), Error> {
        match (self.statuses.get(item), item) {
            _ if self.statuses.is_settled(item) || search.closed.contains(&item) => {
                search.reaches(self.statuses.reach(item));
                return Ok(());
            }
            (Status::Failed(error), _) => {
                return Err(self.fail_open_items(search, Error::clone(error)));
            }
            (_, Item::Global(_)) => self.refuse_unfinished(item)?,
            (_, Item::Func(_)) => {}
        }
        if let Some(index) = search.open.get_index_of(&item) {
            search.starts.truncate(search.starts.partition_point(|&start| start <= index));
        } else if let Item::Func(func) = item
            && self.may_stay_undefined(func, search).map_err(|error| error.or_at(span))?
        {
            self.backend.undefined().insert(func);
            // Whatever defines it later may be.
            search.reaches(Reach { untrusted_code: true, ..Reach::default() });
        } else {
            self.verify_for(item, search.user()).map_err(|error| error.or_at(span))?;
            search.reach.push(self.own_reach(item));
            let (index, _) = search.open.insert_full(item);
            search.starts.push(index);
            search.path.push((index, self.references(item).into_iter()));
        }
        Ok(())
    }

    /// Whether `func` has no definition, even from the supplier, and needs none until it is called.
    fn may_stay_undefined(&mut self, func: Func, search: &Search) -> Result<bool, Error> {
        let is_undefined =
            |this: &Self| this.module.functions().get(func).is_some_and(|it| !it.is_defined());
        if !is_undefined(self)
            || self.is_compiled(func)?
            || self.needs_definition(search.user(), func)
        {
            return Ok(false);
        }
        self.supply(func).map(|()| is_undefined(self))
    }

    /// Whether `user` cannot start to run unless `func`, which it names, is defined.
    fn needs_definition(&self, user: Option<Item>, func: Func) -> bool {
        let (user, caller) = match user {
            Some(user @ Item::Func(caller)) => (user, caller),
            // Any other function is one that a stored value points to.
            Some(Item::Global(it)) => {
                return self.module.globals()[it].init == Init::Computed(func);
            }
            None => return true,
        };
        let is_stored = self.module.functions()[caller].body.is_none();
        is_stored || !self.options.allow_undefined_functions && self.module.calls(user, func)
    }

    fn own_reach(&self, item: Item) -> Reach {
        match item {
            Item::Func(func) => Reach {
                untrusted_code: !self.module.functions()[func].is_trusted
                    || self.makes_uninit(func),
                stored_code: self.bytecode.as_ref().is_some_and(|it| it.chunk(func).is_some()),
                extern_global: false,
            },
            Item::Global(global) => Reach {
                extern_global: self.module.globals()[global].init == Init::Extern,
                ..Reach::default()
            },
        }
    }

    /// Whether `func` makes uninitialised values, as it does to build a union. Only checked evaluation
    /// can say which of their bytes, and which member, a result holds.
    fn makes_uninit(&self, func: Func) -> bool {
        let blocks = self.module.functions()[func].body.iter().flat_map(|it| it.blocks.values());
        blocks.flat_map(|block| &block.insts).any(|inst| matches!(inst.op, Op::Uninit(_)))
    }

    pub(super) fn initialize(&mut self, global: Global) -> Result<(), Error> {
        let (item, result) = (Item::Global(global), self.place(global)?);
        let Init::Computed(func) = self.module.globals()[global].init else {
            let installed = self.install_objects(global);
            installed.map_err(|kind| Error::trap(&self.module, kind.into(), Some(global)))?;
            if let Some(members) = self.bytecode.as_ref().and_then(|it| it.active_members(global)) {
                self.backend.sanitizer_mut().set_active_members(result.address(), 0, members);
            }
            let has_value = self.module.globals()[global].init != Init::Extern;
            self.statuses.set(item, Status::Ready(has_value.then_some(result.into())));
            return Ok(());
        };
        self.choose_checks(func, true)?;
        self.unfinished.push(item);
        self.run(func, &[], Job { result, global: Some(global) })
    }

    pub(super) fn place(&mut self, global: Global) -> Result<Place, Error> {
        match self.backend.place_global(&self.module, global) {
            Ok(address) => Ok(Place::new(self.module.globals()[global].ty, address.0)),
            Err(kind) => Err(Error::trap(&self.module, kind.into(), Some(global))),
        }
    }
}

/// Rejects a cyclic component that contains a computed global. Globals whose values are stored in a
/// bytecode file may form cycles.
fn refuse_cycle(
    evaluator: &Evaluator,
    component: &indexmap::set::Slice<Item>,
) -> Result<(), Error> {
    let module = evaluator.module();
    let globals =
        component.iter().copied().filter(|&item| function_tables::is_computed(module, item));
    let is_named =
        |&item: &Item| matches!(item, Item::Global(g) if !module.globals()[g].name.is_empty());
    match globals.clone().find(is_named).or(globals.clone().next()) {
        Some(global) if component.len() > 1 => Err(Error::Cycle(
            shortest_cycle(evaluator, global, &component.iter().copied().collect()).into(),
        )),
        _ => Ok(()),
    }
}

/// The shortest cycle through `start`, within its component.
fn shortest_cycle(
    evaluator: &Evaluator,
    start: Item,
    component: &FxHashSet<Item>,
) -> Vec<Dependency> {
    // In breadth-first order, each item with the reference that first led to it.
    let mut reached = IndexMap::<Item, (Item, Span), FxBuildHasher>::default();
    let (mut user, mut expanded) = (start, 0);
    while !reached.contains_key(&start) {
        for (item, span) in evaluator.references(user) {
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
        cycle.push(Dependency { item, name: evaluator.module.name_of(item), span });
        item = user;
    }
    cycle.reverse();
    cycle
}
