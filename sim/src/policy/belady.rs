//! Belady's rule for objects with sizes: evict the one whose size times distance to its next
//! request is greatest. It knows the future, but it is a heuristic and no upper bound: with sizes
//! the optimum is NP-hard. The product changes with time, so victims come from a sample.

use anyhow::Result;
use fastrand::Rng;

use super::subject::{Model, Usage};
use crate::trace::{Id, Request, Trace};

const SAMPLES: usize = 128;
const NEVER: u64 = u64::MAX;

#[derive(Clone, Copy)]
struct Resident {
    id: Id,
    size: u64,
    next_request: u64,
}

pub(super) struct BeladySize {
    /// For each request, the position of the next one for its object.
    future: Vec<u64>,
    time: usize,
    /// The cached objects that will be requested again.
    residents: Vec<Resident>,
    /// Each object's place in `residents`.
    places: Vec<Option<u32>>,
    /// The sizes of the cached objects that will not. They go first.
    spent: Vec<u64>,
    random: Rng,
    capacity: u64,
    bytes: u64,
    examined: u64,
}

impl BeladySize {
    pub(super) fn new(trace: &Trace, capacity: u64, seed: u64) -> Result<Self> {
        let mut future = Vec::with_capacity(usize::try_from(trace.requests())?);
        let mut latest = vec![NEVER; trace.sizes().len()];
        for block in trace.blocks() {
            for request in block? {
                let time = future.len() as u64;
                let before = std::mem::replace(&mut latest[request.id as usize], time);
                if before != NEVER {
                    future[before as usize] = time;
                }
                future.push(NEVER);
            }
        }
        Ok(Self {
            future,
            time: 0,
            residents: Vec::new(),
            places: vec![None; latest.len()],
            spent: Vec::new(),
            random: Rng::with_seed(seed),
            capacity,
            bytes: 0,
            examined: 0,
        })
    }

    fn remove(&mut self, place: usize) -> u64 {
        let removed = self.residents.swap_remove(place);
        self.places[removed.id as usize] = None;
        if let Some(moved) = self.residents.get(place) {
            self.places[moved.id as usize] = Some(place as u32);
        }
        removed.size
    }

    fn evict(&mut self) {
        if let Some(size) = self.spent.pop() {
            self.examined += 1;
            self.bytes -= size;
            return;
        }
        let count = self.residents.len();
        let (mut victim, mut highest) = (0, 0);
        for sample in 0..count.min(SAMPLES) {
            let place = if count <= SAMPLES {
                sample
            } else {
                self.random.usize(..count)
            };
            let Resident {
                size, next_request, ..
            } = self.residents[place];
            let cost = u128::from(size) * u128::from(next_request - self.time as u64);
            if cost >= highest {
                (victim, highest) = (place, cost);
            }
        }
        self.examined += count.min(SAMPLES) as u64;
        self.bytes -= self.remove(victim);
    }
}

impl Model for BeladySize {
    fn serve(&mut self, Request { id, size }: Request) -> bool {
        let next_request = self.future[self.time];
        self.time += 1;
        if let Some(place) = self.places[id as usize] {
            self.residents[place as usize].next_request = next_request;
            if next_request == NEVER {
                self.remove(place as usize);
                self.spent.push(size);
            }
            return true;
        }
        if size <= self.capacity {
            while self.bytes + size > self.capacity {
                self.evict();
            }
            self.bytes += size;
            if next_request == NEVER {
                self.spent.push(size);
            } else {
                self.places[id as usize] = Some(self.residents.len() as u32);
                self.residents.push(Resident {
                    id,
                    size,
                    next_request,
                });
            }
        }
        false
    }

    fn usage(&self) -> Usage {
        Usage {
            bytes: self.bytes,
            victims_examined: Some(self.examined),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{super::subject::play, *};

    fn outcome(sizes: &[u64], capacity: u64, ids: &[u32]) -> String {
        let lines = ids
            .iter()
            .map(|&id| format!("0 {id} {}\n", sizes[id as usize]));
        let trace = Trace::read(
            "",
            lines.collect::<String>().as_bytes(),
            &Default::default(),
        );
        play(
            &mut BeladySize::new(&trace.unwrap(), capacity, 0).unwrap(),
            sizes,
            ids,
        )
    }

    #[test]
    fn with_equal_sizes_it_is_beladys_rule() {
        // The textbook reference string, which takes nine faults with three frames.
        let ids = [0, 1, 2, 3, 1, 4, 1, 5, 3, 4, 1, 4, 3, 2, 3, 1, 2, 0, 1, 2];
        assert_eq!(outcome(&[1; 6], 3, &ids), "....h.h.hh.hh.hhh.hh");
    }

    #[test]
    fn a_large_object_goes_before_a_small_one_that_is_needed_later() {
        assert_eq!(outcome(&[1, 9, 1], 10, &[0, 1, 2, 2, 1, 0]), "...h.h");
    }
}
