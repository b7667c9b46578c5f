//! S3-FIFO (Yang et al., SOSP 2023). New objects try out in a small queue. Those that are hit
//! there, or that return while a ghost queue remembers them, join a main queue with second chances.

use std::collections::VecDeque;

use super::{
    list::List,
    subject::{Model, Usage},
};
use crate::trace::{Id, Request};

const HITS_FOR_PROMOTION: u8 = 2;
const MOST_HITS: u8 = 3;

#[derive(Default)]
struct Queue {
    requests: VecDeque<Request>,
    bytes: u64,
}

impl Queue {
    fn push(&mut self, request: Request) {
        self.bytes += request.size;
        self.requests.push_back(request);
    }

    fn pop(&mut self) -> Option<Request> {
        self.requests
            .pop_front()
            .inspect(|request| self.bytes -= request.size)
    }
}

pub(super) struct S3Fifo<'a> {
    /// `None` for an object that is not cached.
    hits: Vec<Option<u8>>,
    small: Queue,
    main: Queue,
    ghosts: List<'a>,
    small_capacity: u64,
    /// Also the bytes that the ghosts stand for.
    main_capacity: u64,
    examined: u64,
}

impl<'a> S3Fifo<'a> {
    pub(super) fn new(sizes: &'a [u64], capacity: u64) -> Self {
        Self {
            hits: vec![None; sizes.len()],
            small: Queue::default(),
            main: Queue::default(),
            ghosts: List::new(sizes),
            small_capacity: capacity / 10,
            main_capacity: capacity - capacity / 10,
            examined: 0,
        }
    }

    /// Takes the count from an object that has left its queue.
    fn examine(&mut self, id: Id) -> u8 {
        self.examined += 1;
        self.hits[id as usize].take().unwrap_or(0)
    }

    fn evict_from_small(&mut self) {
        while let Some(oldest) = self.small.pop() {
            if self.examine(oldest.id) < HITS_FOR_PROMOTION {
                self.ghosts.push(oldest.id);
                self.ghosts.shrink_to(self.main_capacity);
                return;
            }
            self.hits[oldest.id as usize] = Some(0);
            self.main.push(oldest);
        }
    }

    fn evict_from_main(&mut self) {
        while let Some(oldest) = self.main.pop() {
            let Some(chances) = self.examine(oldest.id).checked_sub(1) else {
                return;
            };
            self.hits[oldest.id as usize] = Some(chances);
            self.main.push(oldest);
        }
    }
}

impl Model for S3Fifo<'_> {
    fn serve(&mut self, request: Request) -> bool {
        if let Some(hits) = &mut self.hits[request.id as usize] {
            *hits = MOST_HITS.min(*hits + 1);
            return true;
        }
        if request.size > self.small_capacity {
            return false;
        }
        let has_returned = self.ghosts.remove(request.id);
        let capacity = self.small_capacity + self.main_capacity;
        while self.small.bytes + self.main.bytes + request.size > capacity {
            if self.main.bytes > self.main_capacity || self.small.bytes == 0 {
                self.evict_from_main();
            } else {
                self.evict_from_small();
            }
        }
        // Until the first eviction, what the small queue cannot hold fills the main one.
        let is_filling = self.examined == 0 && self.small.bytes >= self.small_capacity;
        if has_returned || is_filling {
            &mut self.main
        } else {
            &mut self.small
        }
        .push(request);
        self.hits[request.id as usize] = Some(0);
        false
    }

    fn usage(&self) -> Usage {
        Usage {
            bytes: self.small.bytes + self.main.bytes,
            victims_examined: Some(self.examined),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{super::subject::play, *};

    #[test]
    fn only_objects_that_were_hit_twice_or_came_back_outlive_a_scan() {
        let sizes = [1; 200];
        let mut cache = S3Fifo::new(&sizes, 20);
        play(&mut cache, &sizes, &Vec::from_iter(10..30));
        assert_eq!(
            play(&mut cache, &sizes, &[0, 0, 0, 1, 1, 2, 3, 4, 5, 2]),
            ".hh.h....."
        );
        play(&mut cache, &sizes, &Vec::from_iter(100..200));
        assert_eq!(play(&mut cache, &sizes, &[0, 2, 1, 3]), "hh..");
    }
}
