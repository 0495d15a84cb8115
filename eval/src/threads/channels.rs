//! The channels that threads share, and the tasks that wait on them.

use super::message::Message;
use super::{ChannelId, ThreadId};
use levare_ir::runtime::Task;
use rustc_hash::FxHashMap;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering};

/// A task of some thread.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Waiter {
    pub(super) thread: ThreadId,
    pub(super) task: Task,
}

/// How a send or a receive has ended.
pub(super) enum Outcome {
    Closed,
    Sent,
    Received(Message),
}

/// The exchanges that an operation has ended, which may include its own.
pub(super) type Completions = Vec<(Waiter, Outcome)>;

/// A channel is dropped once it is closed and empty, so one that is missing is just that.
#[derive(Default)]
pub(super) struct Channels {
    open: FxHashMap<ChannelId, Channel>,
    /// The bytes of the channels, and of the messages in them.
    size: u64,
}

#[derive(Default)]
struct Channel {
    capacity: u64,
    is_closed: bool,
    /// Those beyond the capacity have a sender that waits.
    queue: VecDeque<(Message, Option<Waiter>)>,
    receivers: VecDeque<Waiter>,
}

impl Channels {
    const CHANNEL_SIZE: u64 = size_of::<Channel>() as u64;

    pub(super) fn size(&self) -> u64 {
        self.size
    }

    /// A new rendezvous.
    pub(super) fn add(&mut self) -> ChannelId {
        // A channel that a global has kept from an earlier evaluation must not become another.
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let id = ChannelId(NEXT.fetch_add(1, Ordering::Relaxed));
        self.size += Self::CHANNEL_SIZE;
        self.open.insert(id, Channel::default());
        id
    }

    pub(super) fn set_capacity(&mut self, id: ChannelId, capacity: u64) {
        self.open.entry(id).and_modify(|channel| channel.capacity = capacity);
    }

    pub(super) fn send(&mut self, id: ChannelId, message: Message, sender: Waiter) -> Completions {
        let Some(channel) = self.open.get_mut(&id).filter(|channel| !channel.is_closed) else {
            return vec![(sender, Outcome::Closed)];
        };
        if let Some(receiver) = channel.receivers.pop_front() {
            return vec![(sender, Outcome::Sent), (receiver, Outcome::Received(message))];
        }
        let has_room = (channel.queue.len() as u64) < channel.capacity;
        self.size += message.size();
        channel.queue.push_back((message, (!has_room).then_some(sender)));
        has_room.then_some((sender, Outcome::Sent)).into_iter().collect()
    }

    pub(super) fn receive(&mut self, id: ChannelId, receiver: Waiter) -> Completions {
        let Some(channel) = self.open.get_mut(&id) else {
            return vec![(receiver, Outcome::Closed)];
        };
        // The message that now comes within the capacity or, of a rendezvous, the one that is taken.
        let admitted = usize::try_from(channel.capacity).ok();
        let sender = admitted.and_then(|index| channel.queue.get_mut(index)?.1.take());
        let Some((message, _)) = channel.queue.pop_front() else {
            channel.receivers.push_back(receiver);
            return Vec::new();
        };
        self.size -= message.size();
        self.drop_if_spent(id);
        let sent = sender.map(|sender| (sender, Outcome::Sent));
        [(receiver, Outcome::Received(message))].into_iter().chain(sent).collect()
    }

    /// What has been sent can still be received. Senders that wait fail.
    pub(super) fn close(&mut self, id: ChannelId) -> Completions {
        let Some(channel) = self.open.get_mut(&id) else { return Vec::new() };
        channel.is_closed = true;
        let mut waiters: Vec<_> = channel.receivers.drain(..).collect();
        channel.queue.retain(|(message, sender)| {
            self.size -= sender.map_or(0, |_| message.size());
            waiters.extend(sender);
            sender.is_none()
        });
        self.drop_if_spent(id);
        waiters.into_iter().map(|waiter| (waiter, Outcome::Closed)).collect()
    }

    /// Takes back a send or a receive that waits.
    pub(super) fn withdraw(&mut self, id: ChannelId, waiter: Waiter) {
        let Some(channel) = self.open.get_mut(&id) else { return };
        channel.receivers.retain(|&receiver| receiver != waiter);
        let index = channel.queue.iter().position(|&(_, sender)| sender == Some(waiter));
        if let Some((message, _)) = index.and_then(|index| channel.queue.remove(index)) {
            self.size -= message.size();
        }
    }

    fn drop_if_spent(&mut self, id: ChannelId) {
        if self.open.get(&id).is_some_and(|it| it.is_closed && it.queue.is_empty()) {
            self.open.remove(&id);
            self.size -= Self::CHANNEL_SIZE;
        }
    }
}
