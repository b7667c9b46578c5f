//! The unfinished calls of an async listener, in one queue for each key.

use std::collections::{BTreeMap, HashMap, VecDeque};

use crate::notification::ListenerFuture;

/// Stands for a key.
pub(super) type KeyHash = u64;
/// Grows with each call.
pub(super) type Serial = u64;

#[derive(Default)]
pub(super) struct Calls {
    /// No queue is empty. A call is `None` while a task has it, which only the first can be.
    queues: HashMap<KeyHash, VecDeque<(Serial, Option<ListenerFuture>)>>,
    /// The first call of each queue.
    firsts: BTreeMap<Serial, KeyHash>,
    next: Serial,
    len: usize,
}

impl Calls {
    pub(super) fn is_empty(&self) -> bool {
        self.firsts.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn next_serial(&self) -> Serial {
        self.next
    }

    pub(super) fn push(&mut self, key: KeyHash, call: ListenerFuture) {
        let queue = self.queues.entry(key).or_default();
        if queue.is_empty() {
            self.firsts.insert(self.next, key);
        }
        queue.push_back((self.next, Some(call)));
        self.next += 1;
        self.len += 1;
    }

    /// The keys with a call from before `end`, the oldest first.
    pub(super) fn keys_before(&self, end: Serial) -> impl Iterator<Item = KeyHash> {
        self.firsts.range(..end).map(|(_, &key)| key)
    }

    pub(super) fn has_call_before(&self, key: KeyHash, end: Serial) -> bool {
        self.queues.get(&key).is_some_and(|queue| queue[0].0 < end)
    }

    /// Whether the key has a call, and no task has taken it.
    pub(super) fn is_ready(&self, key: KeyHash) -> bool {
        self.queues
            .get(&key)
            .is_some_and(|queue| queue[0].1.is_some())
    }

    /// Takes the key's first call, which holds up its others until it is [returned](Self::give_back).
    pub(super) fn take(&mut self, key: KeyHash) -> Option<ListenerFuture> {
        self.queues.get_mut(&key)?[0].1.take()
    }

    /// Returns a call that was taken, or `None` for one that has finished.
    pub(super) fn give_back(&mut self, key: KeyHash, call: Option<ListenerFuture>) {
        let queue = self
            .queues
            .get_mut(&key)
            .expect("a taken call keeps its place");
        if call.is_some() {
            queue[0].1 = call;
            return;
        }
        self.firsts.remove(&queue[0].0);
        queue.pop_front();
        self.len -= 1;
        if let Some(&(serial, _)) = queue.front() {
            self.firsts.insert(serial, key);
        } else {
            self.queues.remove(&key);
            // Gives back what a burst, such as `invalidate_all`, has taken.
            self.queues.shrink_to(1024.max(4 * self.queues.len()));
        }
    }
}
