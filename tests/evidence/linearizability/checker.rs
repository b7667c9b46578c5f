//! Decides whether one key's history has a legal order that respects real time.
//!
//! This is Wing and Gong's search. A state is each thread's position and the key's value, and no
//! state is visited twice. Every written value is unique.

use std::collections::HashSet;

type Held = Option<u64>;

#[derive(Clone, Copy, Debug)]
pub enum Effect {
    /// Saw this, and changed nothing.
    Read(Held),
    /// Left this, whatever was there.
    Write(Held),
    /// Saw the first and left the second.
    Swap(Held, Held),
}

#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub began: u64,
    pub ended: u64,
    pub effect: Effect,
}

/// The values in `evicted`, and no others, vanish by themselves at some time.
pub fn is_linearizable(threads: &[Vec<Call>], evicted: &HashSet<u64>) -> bool {
    let mut open = vec![(vec![0; threads.len()], None)];
    let mut seen = HashSet::new();
    while let Some((positions, held)) = open.pop() {
        let next = |thread: usize| threads[thread].get(positions[thread]);
        let calls = || (0..threads.len()).filter_map(|thread| Some((thread, next(thread)?)));
        let Some(first_end) = calls().map(|(_, call)| call.ended).min() else {
            return true;
        };
        let is_doomed = held.is_some_and(|value| evicted.contains(&value));
        let before_write = held.filter(|_| !is_doomed);
        for (thread, call) in calls().filter(|(_, call)| call.began < first_end) {
            let after = match call.effect {
                Effect::Read(saw) if saw == held || saw == before_write => saw,
                Effect::Write(left) => left,
                Effect::Swap(saw, left) if saw == before_write => left,
                _ => continue,
            };
            let mut state = (positions.clone(), after);
            state.0[thread] += 1;
            if seen.insert(state.clone()) {
                open.push(state);
            }
        }
    }
    false
}

mod tests {
    use super::Effect::{Read, Swap, Write};
    use super::*;

    /// Each call has a thread of its own.
    fn accepts(calls: &[(u64, u64, Effect)], evicted: &[u64]) -> bool {
        let thread = |&(began, ended, effect)| {
            vec![Call {
                began,
                ended,
                effect,
            }]
        };
        let threads: Vec<_> = calls.iter().map(thread).collect();
        is_linearizable(&threads, &evicted.iter().copied().collect())
    }

    const ONE: (u64, u64, Effect) = (0, 1, Write(Some(1)));

    #[test]
    fn overlapping_calls_may_take_either_order() {
        for saw in [1, 2] {
            assert!(accepts(
                &[ONE, (2, 5, Write(Some(2))), (3, 4, Read(Some(saw)))],
                &[]
            ));
        }
    }

    #[test]
    fn a_stale_read_is_rejected() {
        assert!(!accepts(
            &[ONE, (2, 3, Write(Some(2))), (4, 5, Read(Some(1)))],
            &[]
        ));
    }

    #[test]
    fn reads_that_go_back_during_a_write_are_rejected() {
        let (new, old) = ((3, 4, Read(Some(2))), (5, 6, Read(Some(1))));
        assert!(!accepts(&[ONE, (2, 9, Write(Some(2))), new, old], &[]));
    }

    #[test]
    fn a_lost_update_is_rejected() {
        let swaps = [
            (2, 4, Swap(Some(1), Some(2))),
            (3, 5, Swap(Some(1), Some(3))),
        ];
        assert!(!accepts(&[ONE, swaps[0], swaps[1]], &[]));
    }

    #[test]
    fn only_a_reported_eviction_excuses_a_miss() {
        assert!(accepts(&[ONE, (2, 3, Read(None))], &[1]));
        assert!(!accepts(&[ONE, (2, 3, Read(None))], &[]));
    }

    #[test]
    fn an_evicted_value_neither_returns_nor_is_removed_again() {
        assert!(!accepts(
            &[ONE, (2, 3, Read(None)), (4, 5, Read(Some(1)))],
            &[1]
        ));
        assert!(!accepts(&[ONE, (2, 3, Swap(Some(1), None))], &[1]));
    }
}
