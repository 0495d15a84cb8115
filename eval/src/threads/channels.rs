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

/// The sends and receives that an operation has completed, which may include the operation itself.
pub(super) type Completions = Vec<(Waiter, Outcome)>;

/// A channel is removed once it is closed and empty, so an unknown id counts as such a channel.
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
    /// Each message beyond the capacity has a blocked sender.
    queue: VecDeque<(Message, Option<Waiter>)>,
    receivers: VecDeque<Waiter>,
}

impl Channels {
    const CHANNEL_SIZE: u64 = size_of::<Channel>() as u64;

    pub(super) fn size(&self) -> u64 {
        self.size
    }

    /// Adds a rendezvous channel, whose capacity is zero.
    pub(super) fn add(&mut self) -> ChannelId {
        // Ids are never reused, because a global may still hold one from an earlier evaluation.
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
        // Unblock the sender whose message now fits in the buffer. In a rendezvous, that is the
        // message being taken.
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

    /// Closes a channel. Buffered messages can still be received, and blocked senders fail.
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

    /// Cancels a blocked send or receive.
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
