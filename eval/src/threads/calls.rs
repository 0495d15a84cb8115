//! The host functions `levare.thread.*`, which `docs/systems.md` specifies.

use super::ChannelId;
use super::channels::{Completions, Outcome, Waiter};
use super::context::ThreadContext;
use super::message::{Contents, Message, Receiver};
use super::shared::State;
use super::worker::{self, OutputRelay};
use crate::evaluator::linker::{Builtins, Resolution};
use crate::{Argument, Evaluator, HostCall, HostError, HostFunction, Place, View};
use levare_ir::runtime::{NEVER, Task};
use levare_ir::{Func, Module, Type};
use std::any::Any;
use std::num::NonZero;

/// The status codes of an *exchange*, which is a send or a receive. Higher numbers are message
/// handles.
const PENDING: u64 = 0;
const CLOSED: u64 = 1;
const SENT: u64 = 2;

type Done = Result<(), HostError>;

/// The host functions `levare.thread.*`. They trap unless the embedder has allowed threads.
pub(crate) struct Calls;

impl Builtins for Calls {
    fn resolve(&self, module: &Module, func: Func) -> Resolution {
        Some(Ok(resolve(&module.functions()[func].name)?.0))
    }
}

fn resolve(name: &str) -> Option<HostFunction> {
    let code: fn(&mut ThreadContext, &mut HostCall<'_>) -> Done =
        match name.strip_prefix("levare.thread.")? {
            "cores" => cores,
            "pack" => |context, call| pack(context, call, 0, None),
            "pack_call" => pack_call,
            "unpack" => unpack,
            "start" => start,
            "set_capacity" => set_capacity,
            "send" => send,
            "receive" => receive,
            "close" => close,
            "outcome" => |context, call| conclude(context, call, false),
            "withdraw" => |context, call| conclude(context, call, true),
            "take_watch" => {
                |context, call| call.set_result(!std::mem::replace(&mut context.is_watched, true))
            }
            "wait" => wait,
            "woken" => woken,
            _ => return None,
        };
    Some(HostFunction::generic(move |call| {
        let mut context = take_context(call.evaluator())?;
        OutputRelay::flush(call.evaluator());
        // Sync last, so that what a sender printed appears before its receiver continues.
        let outcome = code(&mut context, call).and_then(|()| Ok(context.sync(call.evaluator())?));
        call.evaluator().thread = Some(context);
        outcome
    }))
}

fn take_context(evaluator: &mut Evaluator) -> Result<Box<ThreadContext>, HostError> {
    if evaluator.backend.depth() > 1 {
        return Err("threads cannot be used by code that a host function calls".into());
    }
    let first = || evaluator.first_thread.as_ref().map(|make| make());
    let hook =
        evaluator.thread.take().or_else(first).ok_or("the host does not allow threads here")?;
    Ok((hook as Box<dyn Any>).downcast().expect("only this module sets the hook"))
}

fn cores(context: &mut ThreadContext, call: &mut HostCall<'_>) -> Done {
    let available = || std::thread::available_parallelism().map_or(1, NonZero::get);
    let room =
        context.config.limit.saturating_add(1).saturating_sub(context.shared.lock().threads.len());
    let cores = context.config.cores.unwrap_or_else(available).min(room);
    call.set_result(u32::try_from(cores).unwrap_or(u32::MAX))
}

fn pack_call(context: &mut ThreadContext, call: &mut HostCall<'_>) -> Done {
    let View::Function(Some(entry)) = call.arg(0)?.read()? else {
        return Err("a thread needs a function to run".into());
    };
    let (module, pointer) = (call.module(), call.arg(1)?.ty());
    if *module.functions()[entry].signature.params != [pointer] {
        return Err("a thread's function must take just the pointer that it is given".into());
    }
    pack(context, call, 1, Some(entry))
}

/// Packs what the argument at `index` points to.
fn pack(
    context: &mut ThreadContext,
    call: &mut HostCall<'_>,
    index: usize,
    entry: Option<Func>,
) -> Done {
    let root = call.pointee(index)?;
    let evaluator = call.evaluator();
    let changes = evaluator.changes();
    context.globals.take_if(|(listed, _)| *listed != changes);
    let (_, globals) =
        context.globals.get_or_insert_with(|| (changes, evaluator.ready_globals().collect()));
    let receiver = if entry.is_some() { Receiver::New } else { Receiver::Running };
    let contents = Contents::find(evaluator, globals, root, receiver)?;
    let links = share_channels(context, evaluator, contents.channels())?;
    let message = contents.pack(evaluator);
    ThreadContext::charge_copy(evaluator, message.size())?;

    let mut result = call.result()?;
    result.element(0)?.set(keep(context, message, entry))?;
    let mut list = result.element(1)?;
    if !links.is_empty() {
        list.allocate_elements(links.len() as u64)?;
    }
    (0..).zip(links).try_for_each(|(at, link)| list.element(at)?.set(Argument::PointerTo(link)))
}

/// Assigns an id to each of `channels` that has none, and returns the links of those.
fn share_channels(
    context: &ThreadContext,
    evaluator: &mut Evaluator,
    channels: &[Place],
) -> Result<Vec<Place>, HostError> {
    let mut links = Vec::new();
    for &channel in channels {
        let number = Place::new(Type::U64, channel.address());
        if evaluator.word_at(number)? == 0 {
            evaluator.value_mut(number)?.set(context.shared.lock().channels.add().0)?;
            links.push(evaluator.value_mut(channel)?.element(0)?.place());
        }
    }
    Ok(links)
}

fn unpack(context: &mut ThreadContext, call: &mut HostCall<'_>) -> Done {
    let ((message, None), to) = (take(context, call.get::<u64>(0)?)?, call.pointee(1)?) else {
        return Err("the message is for a new thread".into());
    };
    let evaluator = call.evaluator();
    ThreadContext::charge_copy(evaluator, message.size())?;
    message.unpack_to(evaluator, to)
}

fn start(context: &mut ThreadContext, call: &mut HostCall<'_>) -> Done {
    let (argument, Some(entry)) = take(context, call.get::<u64>(0)?)? else {
        return Err("the message holds no call".into());
    };
    worker::start(context, call.evaluator(), entry, argument)
}

fn set_capacity(context: &mut ThreadContext, call: &mut HostCall<'_>) -> Done {
    let (channel, capacity) = (ChannelId(call.get::<u64>(0)?), call.get::<u64>(1)?);
    context.shared.lock().channels.set_capacity(channel, capacity);
    Ok(())
}

fn send(context: &mut ThreadContext, call: &mut HostCall<'_>) -> Done {
    let (message, _) = take(context, call.get::<u64>(2)?)?;
    exchange(context, call, |state, channel, sender| state.channels.send(channel, message, sender))
}

fn receive(context: &mut ThreadContext, call: &mut HostCall<'_>) -> Done {
    exchange(context, call, |state, channel, receiver| state.channels.receive(channel, receiver))
}

fn exchange(
    context: &mut ThreadContext,
    call: &mut HostCall<'_>,
    begin: impl FnOnce(&mut State, ChannelId, Waiter) -> Completions,
) -> Done {
    let (channel, task) = (ChannelId(call.get::<u64>(0)?), Task::from_u32(call.get::<u32>(1)?));
    if context.exchanges.contains_key(&task) {
        return Err("the task is already sending or receiving".into());
    }
    let (waiter, mut state) = (context.waiter(task), context.shared.lock());
    let completions = begin(&mut state, channel, waiter);
    let outcome = state.deliver(completions, Some(waiter));
    drop(state);
    if outcome.is_none() {
        context.exchanges.insert(task, channel);
    }
    call.set_result(encode(context, outcome))
}

/// Returns the status of a task's exchange. With `gives_up`, an exchange that is still pending is
/// withdrawn.
fn conclude(context: &mut ThreadContext, call: &mut HostCall<'_>, gives_up: bool) -> Done {
    let task = Task::from_u32(call.get::<u32>(0)?);
    let channel = *context.exchanges.get(&task).ok_or("the task is not sending or receiving")?;
    let mut state = context.shared.lock();
    let outcome = state.entry(context.id).outcomes.remove(&task);
    if outcome.is_none() && gives_up {
        state.channels.withdraw(channel, context.waiter(task));
    }
    drop(state);
    if outcome.is_some() || gives_up {
        context.exchanges.remove(&task);
    }
    call.set_result(encode(context, outcome))
}

fn close(context: &mut ThreadContext, call: &mut HostCall<'_>) -> Done {
    let mut state = context.shared.lock();
    let completions = state.channels.close(ChannelId(call.get::<u64>(0)?));
    state.deliver(completions, None);
    Ok(())
}

fn wait(context: &mut ThreadContext, call: &mut HostCall<'_>) -> Done {
    let until = call.get::<u64>(0)?;
    let tick = context.wait(call.evaluator(), until)?;
    context.is_watched &= tick != NEVER;
    call.set_result(tick)
}

fn woken(context: &mut ThreadContext, call: &mut HostCall<'_>) -> Done {
    let mut state = context.shared.lock();
    let entry = state.entry(context.id);
    // Skip a task that has already collected its outcome: it may be waiting for something else by
    // now.
    let task =
        std::iter::from_fn(|| entry.woken.pop_front()).find(|it| entry.outcomes.contains_key(it));
    call.set_result(task.map_or(-1, |task| i64::from(task.as_u32())))
}

fn encode(context: &mut ThreadContext, outcome: Option<Outcome>) -> u64 {
    match outcome {
        None => PENDING,
        Some(Outcome::Closed) => CLOSED,
        Some(Outcome::Sent) => SENT,
        Some(Outcome::Received(message)) => keep(context, message, None),
    }
}

fn keep(context: &mut ThreadContext, message: Message, entry: Option<Func>) -> u64 {
    context.messages_made += 1;
    context.messages_size += message.size();
    let number = SENT + context.messages_made;
    context.messages.insert(number, (message, entry));
    number
}

fn take(context: &mut ThreadContext, number: u64) -> Result<(Message, Option<Func>), HostError> {
    let taken = context.messages.remove(&number).ok_or("there is no such message")?;
    context.messages_size -= taken.0.size();
    Ok(taken)
}
