//! A ring that any thread appends to without waiting, and that overwrites its oldest events.
//!
//! A producer takes a position with one `fetch_add` and fills its slot with plain stores. The last
//! word is a checksum of the position and the others. A slot that is half written, overwritten or
//! mixed from two producers fails that check, so no access needs an ordering. Such an event is lost.

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_utils::CachePadded;

use crate::sync::{AtomicU64, sized};

const FEWEST_SLOTS: u64 = sized(512, 2) as u64;
const MOST_SLOTS: u64 = sized(4096, 2) as u64;
/// Among the newest few, a slot that fails its check is probably still being written.
const IN_FLIGHT: u64 = sized(8, 2) as u64;
/// A key's lookups are logged this many times in a stretch of this many events.
const REPEATS: u64 = 7;
const STRETCH: u64 = 64;
const WATCHED_KEYS: usize = sized(64, 1);

pub(super) fn checksum(position: u64, words: &[u64]) -> u64 {
    [position].iter().chain(words).fold(u64::MAX, |sum, word| {
        let product = u128::from(sum ^ word) * 0x9e37_79b9_7f4a_7c15;
        product as u64 ^ (product >> 64) as u64
    })
}

pub(super) struct Log {
    /// The positions of the next event to be pushed, and to be taken.
    ends: CachePadded<(AtomicU64, AtomicU64)>,
    /// Their number is a power of two.
    slots: Box<[[AtomicU64; 5]]>,
    /// A digest of a key and a stretch, whose lowest bits count the key's lookups in that stretch.
    repeats: CachePadded<[AtomicU64; WATCHED_KEYS]>,
}

fn zeroes<const N: usize>() -> [AtomicU64; N] {
    std::array::from_fn(|_| AtomicU64::new(0))
}

impl Log {
    /// Makes one for a cache of this capacity.
    pub(super) fn new(capacity: u64) -> Self {
        let slots = capacity.saturating_mul(4).clamp(FEWEST_SLOTS, MOST_SLOTS);
        Self {
            ends: CachePadded::new((AtomicU64::new(0), AtomicU64::new(0))),
            slots: (0..slots.next_power_of_two()).map(|_| zeroes()).collect(),
            repeats: CachePadded::new(zeroes()),
        }
    }

    fn tail(&self) -> u64 {
        self.ends.0.load(Relaxed)
    }

    /// The events that have been taken or lost.
    pub(super) fn head(&self) -> u64 {
        self.ends.1.load(Relaxed)
    }

    pub(super) fn backlog(&self) -> u64 {
        (self.tail().saturating_sub(self.head())).min(self.slots.len() as u64)
    }

    fn slot(&self, position: u64) -> &[AtomicU64; 5] {
        &self.slots[position as usize & (self.slots.len() - 1)]
    }

    /// Counts a lookup, whose first word is its hash. Tells whether there have been so many equal
    /// ones just now that one more would change no miniature. Such a lookup writes nothing.
    pub(super) fn is_repetitive(&self, lookup: [u64; 3]) -> bool {
        let watch = &self.repeats[lookup[0] as usize % WATCHED_KEYS];
        let digest = checksum(self.tail() / STRETCH, &lookup) & !REPEATS;
        let earlier = Some(watch.load(Relaxed) ^ digest).filter(|&count| count <= REPEATS);
        if earlier != Some(REPEATS) {
            watch.store(digest + earlier.unwrap_or(0) + 1, Relaxed);
        }
        earlier == Some(REPEATS)
    }

    pub(super) fn push(&self, words: [u64; 4]) {
        let position = self.ends.0.fetch_add(1, Relaxed);
        let checked = words.into_iter().chain([checksum(position, &words)]);
        for (cell, word) in self.slot(position).iter().zip(checked) {
            cell.store(word, Relaxed);
        }
    }

    /// Shows `take` the oldest events, at most `most` and at most the log's size. One thread at a
    /// time calls this.
    pub(super) fn drain(&self, most: u64, mut take: impl FnMut([u64; 4])) {
        let tail = self.tail();
        let mut position = (self.head()).max(tail.saturating_sub(self.slots.len() as u64));
        let end = tail.min(position.saturating_add(most));
        while position < end {
            let [words @ .., sum] = self.slot(position).each_ref().map(|it| it.load(Relaxed));
            if sum == checksum(position, &words) {
                take(words);
            } else if tail - position <= IN_FLIGHT {
                break;
            }
            position += 1;
        }
        self.ends.1.store(position, Relaxed);
    }
}
