//! Named patterns of traffic. Each is made for a cache of `size` entries, from a fixed seed.

use fastrand::Rng;

/// Keys from here on belong to a pattern's second kind of traffic.
const FAR: u64 = 1 << 40;

#[derive(Clone, Copy)]
pub enum Step {
    /// Reads, and inserts on a miss.
    Ask(u64),
    /// Only reads.
    Look(u64),
    /// Only writes.
    Put(u64),
    /// The reads before this do not count.
    Begin,
}
use Step::{Ask, Begin, Look, Put};

pub type Pattern = fn(u64, &mut Rng) -> Vec<Step>;

/// Key `k` of `keys` comes about as often as `1 / k`.
pub fn zipf(random: &mut Rng, keys: u64) -> u64 {
    (keys as f64).powf(random.f64()) as u64
}

fn asks(count: u64, mut key_at: impl FnMut(u64) -> u64) -> Vec<Step> {
    (0..count).map(|step| Ask(key_at(step))).collect()
}

fn scan(first: u64, count: u64) -> Vec<Step> {
    asks(count, |step| FAR + first + step)
}

pub fn skewed(size: u64, random: &mut Rng) -> Vec<Step> {
    asks(40 * size, |_| zipf(random, 50 * size))
}

/// Counts how much of a hot set is left after a scan of twice the capacity.
pub fn hot_set_then_scan(size: u64, random: &mut Rng) -> Vec<Step> {
    let hot = size * 4 / 5;
    let warm_up = asks(16 * size, |_| random.u64(..hot));
    let census = (0..hot).map(Look).collect();
    [warm_up, scan(0, 2 * size), vec![Begin], census].concat()
}

/// The same, but the hot set arrives when the cache is full of keys that were asked for once.
pub fn late_hot_set_then_scan(size: u64, random: &mut Rng) -> Vec<Step> {
    [scan(FAR, 2 * size), hot_set_then_scan(size, random)].concat()
}

/// The same, but the cache is full of an earlier hot set.
pub fn second_hot_set_then_scan(size: u64, random: &mut Rng) -> Vec<Step> {
    let earlier = asks(16 * size, |_| 2 * FAR + random.u64(..size));
    [earlier, hot_set_then_scan(size, random)].concat()
}

pub fn repeated_scans(size: u64, random: &mut Rng) -> Vec<Step> {
    asks(48 * size, |step| match step / (2 * size) % 3 {
        2 => FAR + step,
        _ => zipf(random, 10 * size),
    })
}

/// Five writes of keys that nobody reads, for each read.
pub fn unread_writes(size: u64, random: &mut Rng) -> Vec<Step> {
    let step = |step| match step % 6 {
        5 => Ask(random.u64(..size * 4 / 5)),
        _ => Put(FAR + random.u64(..size)),
    };
    (0..120 * size).map(step).collect()
}

/// Amid skewed traffic, each receipt is written and later read once. A miss cannot be refilled.
/// Only the receipts count.
pub fn receipts(size: u64, random: &mut Rng) -> Vec<Step> {
    let mut steps = asks(10 * size, |_| zipf(random, 10 * size));
    steps.push(Begin);
    for round in 0..20 * size {
        let other = Ask(zipf(random, 10 * size));
        steps.extend([Put(FAR + round + size / 5), other, Look(FAR + round)]);
    }
    steps
}

pub fn loop_just_too_large(size: u64, _: &mut Rng) -> Vec<Step> {
    asks(40 * size, |step| step % (size + size / 10))
}

pub fn loop_twice_too_large(size: u64, _: &mut Rng) -> Vec<Step> {
    asks(60 * size, |step| step % (2 * size))
}

/// Even traffic over half the capacity, which moves on by one key in every eight requests.
pub fn sliding_set(size: u64, random: &mut Rng) -> Vec<Step> {
    asks(80 * size, |step| step / 8 + random.u64(..size / 2))
}

pub fn new_working_sets(size: u64, random: &mut Rng) -> Vec<Step> {
    asks(80 * size, |step| {
        step / (16 * size) * size + random.u64(..size * 3 / 4)
    })
}

/// Each key is fetched ahead of time, and asked for once more a little later.
pub fn read_ahead(size: u64, _: &mut Rng) -> Vec<Step> {
    asks(60 * size, |step| size + step / 2 - step % 2 * (size / 5))
}

/// Phases in which only recency counts take turns with phases in which only frequency does.
pub fn alternating_phases(size: u64, random: &mut Rng) -> Vec<Step> {
    asks(120 * size, |step| match step / (20 * size) % 2 {
        0 => FAR + step / 4 - zipf(random, 20 * size),
        _ => zipf(random, 50 * size),
    })
}

/// As in a chat, a key may come back any number of times, but only after a pause.
pub fn pauses(size: u64, random: &mut Rng) -> Vec<Step> {
    let (keys, pause, mut requests) = (50 * size, size / 3, Vec::new());
    for key in 0..keys {
        let mut time = key;
        while time < keys && (time == key || random.u8(..5) < 2) {
            requests.push((time, key));
            time += random.u64(pause / 2..pause * 3 / 2);
        }
    }
    requests.sort_unstable();
    requests.into_iter().map(|(_, key)| Ask(key)).collect()
}

/// Takes each step from one of the patterns at random. Each is made for a share of the size.
fn mix(patterns: &[Pattern], size: u64, random: &mut Rng) -> Vec<Step> {
    let share = size / patterns.len() as u64;
    let mut parts = Vec::from_iter(patterns.iter().map(|it| it(share, random).into_iter()));
    let mut steps = Vec::new();
    loop {
        let part = random.usize(..parts.len());
        let own = |key: u64| key + (part as u64) * (FAR << 8);
        match parts[part].next() {
            Some(Ask(key)) => steps.push(Ask(own(key))),
            Some(Look(key)) => steps.push(Look(own(key))),
            Some(Put(key)) => steps.push(Put(own(key))),
            Some(Begin) => {}
            None => return steps,
        }
    }
}

pub fn skewed_with_a_loop(size: u64, random: &mut Rng) -> Vec<Step> {
    mix(&[skewed, loop_twice_too_large], size, random)
}

pub fn sliding_set_with_scans(size: u64, random: &mut Rng) -> Vec<Step> {
    mix(&[sliding_set, repeated_scans], size, random)
}

pub fn pauses_read_ahead_and_writes(size: u64, random: &mut Rng) -> Vec<Step> {
    mix(&[pauses, read_ahead, unread_writes], size, random)
}
