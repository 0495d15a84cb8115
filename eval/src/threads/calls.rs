//! The host functions `levare.thread.*`, which `docs/systems.md` specifies.

use super::ChannelId;
use super::channels::{Outcome, Settled, Waiter};
use super::hub::State;
use super::member::Member;
use super::parcel::{Contents, Parcel, Receiver};
use super::worker::{self, Relay};
use crate::{Argument, Evaluator, HostCall, HostError, HostFunction, Place, View};
use levare_ir::runtime::{NEVER, Task};
use levare_ir::{Func, Type};
use std::num::NonZero;

/// What an exchange gives the guest, unless it is the number of a parcel.
const PENDING: u64 = 0;
const CLOSED: u64 = 1;
const SENT: u64 = 2;

type Done = Result<(), HostError>;

/// The implementation of the host function called `name`, if it is one of these.
pub(crate) fn resolve(name: &str) -> Option<HostFunction> {
    let code: fn(&mut Member, &mut HostCall<'_>) -> Done =
        match name.strip_prefix("levare.thread.")? {
            "cores" => cores,
            "pack" => |member, call| pack(member, call, 0, None),
            "pack_call" => pack_call,
            "unpack" => unpack,
            "start" => start,
            "set_capacity" => set_capacity,
            "send" => send,
            "receive" => receive,
            "close" => close,
            "outcome" => |member, call| conclude(member, call, false),
            "withdraw" => |member, call| conclude(member, call, true),
            "take_watch" => {
                |member, call| call.set_result(!std::mem::replace(&mut member.is_watched, true))
            }
            "wait" => wait,
            "woken" => woken,
            _ => return None,
        };
    Some(HostFunction::generic(move |call| {
        let mut member = take_member(call.evaluator())?;
        Relay::flush(call.evaluator());
        // Attending last means that what a sender printed comes out before its receiver goes on.
        let outcome = code(&mut member, call).and_then(|()| Ok(member.attend(call.evaluator())?));
        call.evaluator().member = Some(member);
        outcome
    }))
}

fn take_member(evaluator: &mut Evaluator) -> Result<Box<Member>, HostError> {
    if evaluator.backend.depth() > 1 {
        return Err("threads cannot be used by code that a host function calls".into());
    }
    let first = || evaluator.threads.clone().map(Member::first);
    Ok(evaluator.member.take().or_else(first).ok_or("the host does not allow threads here")?)
}

fn cores(member: &mut Member, call: &mut HostCall<'_>) -> Done {
    let available = || std::thread::available_parallelism().map_or(1, NonZero::get);
    let room = member.terms.limit.saturating_add(1).saturating_sub(member.hub.lock().seats.len());
    let cores = member.terms.cores.unwrap_or_else(available).min(room);
    call.set_result(u32::try_from(cores).unwrap_or(u32::MAX))
}

fn pack_call(member: &mut Member, call: &mut HostCall<'_>) -> Done {
    let View::Function(Some(entry)) = call.arg(0)?.read()? else {
        return Err("a thread needs a function to run".into());
    };
    let (module, pointer) = (call.module(), call.arg(1)?.ty());
    if *module.functions()[entry].signature.params != [pointer] {
        return Err("a thread's function must take just the pointer that it is given".into());
    }
    pack(member, call, 1, Some(entry))
}

/// Packs what the argument at `index` points to.
fn pack(member: &mut Member, call: &mut HostCall<'_>, index: usize, entry: Option<Func>) -> Done {
    let root = call.pointee(index)?;
    let evaluator = call.evaluator();
    let changes = evaluator.changes();
    member.globals.take_if(|(listed, _)| *listed != changes);
    let (_, globals) =
        member.globals.get_or_insert_with(|| (changes, evaluator.ready_globals().collect()));
    let receiver = if entry.is_some() { Receiver::New } else { Receiver::Running };
    let contents = Contents::find(evaluator, globals, root, receiver)?;
    let links = share_channels(member, evaluator, contents.channels())?;
    let parcel = contents.pack(evaluator);
    Member::charge_copy(evaluator, parcel.size())?;

    let mut result = call.result()?;
    result.element(0)?.set(keep(member, parcel, entry))?;
    let mut list = result.element(1)?;
    if !links.is_empty() {
        list.allocate_elements(links.len() as u64)?;
    }
    (0..).zip(links).try_for_each(|(at, link)| list.element(at)?.set(Argument::PointerTo(link)))
}

/// Gives a number to each of `channels` that has none, and gives their links.
fn share_channels(
    member: &Member,
    evaluator: &mut Evaluator,
    channels: &[Place],
) -> Result<Vec<Place>, HostError> {
    let mut links = Vec::new();
    for &channel in channels {
        let number = Place::new(Type::U64, channel.address());
        if evaluator.word_at(number)? == 0 {
            evaluator.value_mut(number)?.set(member.hub.lock().channels.add().0)?;
            links.push(evaluator.value_mut(channel)?.element(0)?.place());
        }
    }
    Ok(links)
}

fn unpack(member: &mut Member, call: &mut HostCall<'_>) -> Done {
    let ((parcel, None), to) = (take(member, call.get::<u64>(0)?)?, call.pointee(1)?) else {
        return Err("the parcel is for a new thread".into());
    };
    let evaluator = call.evaluator();
    Member::charge_copy(evaluator, parcel.size())?;
    let value = parcel.unpack(evaluator)?;
    evaluator.value_mut(to)?.set(Argument::CopyOf(value))
}

fn start(member: &mut Member, call: &mut HostCall<'_>) -> Done {
    let (argument, Some(entry)) = take(member, call.get::<u64>(0)?)? else {
        return Err("the parcel holds no call".into());
    };
    worker::start(member, call.evaluator(), entry, argument)
}

fn set_capacity(member: &mut Member, call: &mut HostCall<'_>) -> Done {
    let (channel, capacity) = (ChannelId(call.get::<u64>(0)?), call.get::<u64>(1)?);
    member.hub.lock().channels.set_capacity(channel, capacity);
    Ok(())
}

fn send(member: &mut Member, call: &mut HostCall<'_>) -> Done {
    let (parcel, _) = take(member, call.get::<u64>(2)?)?;
    exchange(member, call, |state, channel, sender| state.channels.send(channel, parcel, sender))
}

fn receive(member: &mut Member, call: &mut HostCall<'_>) -> Done {
    exchange(member, call, |state, channel, receiver| state.channels.receive(channel, receiver))
}

fn exchange(
    member: &mut Member,
    call: &mut HostCall<'_>,
    begin: impl FnOnce(&mut State, ChannelId, Waiter) -> Settled,
) -> Done {
    let (channel, task) = (ChannelId(call.get::<u64>(0)?), Task::from_u32(call.get::<u32>(1)?));
    if member.exchanges.contains_key(&task) {
        return Err("the task is already sending or receiving".into());
    }
    let (waiter, mut state) = (member.waiter(task), member.hub.lock());
    let settled = begin(&mut state, channel, waiter);
    let outcome = state.settle(settled, Some(waiter));
    drop(state);
    if outcome.is_none() {
        member.exchanges.insert(task, channel);
    }
    call.set_result(encode(member, outcome))
}

/// Tells how a task's exchange has ended. If it has not, it may be given up.
fn conclude(member: &mut Member, call: &mut HostCall<'_>, gives_up: bool) -> Done {
    let task = Task::from_u32(call.get::<u32>(0)?);
    let channel = *member.exchanges.get(&task).ok_or("the task is not sending or receiving")?;
    let mut state = member.hub.lock();
    let outcome = state.seat(member.id).outcomes.remove(&task);
    if outcome.is_none() && gives_up {
        state.channels.withdraw(channel, member.waiter(task));
    }
    drop(state);
    if outcome.is_some() || gives_up {
        member.exchanges.remove(&task);
    }
    call.set_result(encode(member, outcome))
}

fn close(member: &mut Member, call: &mut HostCall<'_>) -> Done {
    let mut state = member.hub.lock();
    let settled = state.channels.close(ChannelId(call.get::<u64>(0)?));
    state.settle(settled, None);
    Ok(())
}

fn wait(member: &mut Member, call: &mut HostCall<'_>) -> Done {
    let until = call.get::<u64>(0)?;
    let tick = member.wait(call.evaluator(), until)?;
    member.is_watched &= tick != NEVER;
    call.set_result(tick)
}

fn woken(member: &mut Member, call: &mut HostCall<'_>) -> Done {
    let mut state = member.hub.lock();
    let seat = state.seat(member.id);
    // A task that has already looked may be waiting for something else by now.
    let task =
        std::iter::from_fn(|| seat.woken.pop_front()).find(|it| seat.outcomes.contains_key(it));
    call.set_result(task.map_or(-1, |task| i64::from(task.as_u32())))
}

fn encode(member: &mut Member, outcome: Option<Outcome>) -> u64 {
    match outcome {
        None => PENDING,
        Some(Outcome::Closed) => CLOSED,
        Some(Outcome::Sent) => SENT,
        Some(Outcome::Received(parcel)) => keep(member, parcel, None),
    }
}

fn keep(member: &mut Member, parcel: Parcel, entry: Option<Func>) -> u64 {
    member.parcels_made += 1;
    member.parcels_size += parcel.size();
    let number = SENT + member.parcels_made;
    member.parcels.insert(number, (parcel, entry));
    number
}

fn take(member: &mut Member, number: u64) -> Result<(Parcel, Option<Func>), HostError> {
    let taken = member.parcels.remove(&number).ok_or("there is no such parcel")?;
    member.parcels_size -= taken.0.size();
    Ok(taken)
}
