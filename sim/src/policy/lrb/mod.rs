//! Learning Relaxed Belady (Song, Berger, Li and Lloyd, NSDI 2020). It admits everything, and of
//! 64 sampled objects evicts the one whose next request it predicts to be furthest off.
//!
//! It remembers every object that was requested within a memory window, cached or not. With each
//! request it marks one of them at random. The mark becomes a training example when that object is
//! next requested, or leaves the window. Until there is a first batch of examples, it is LRU.

mod history;
mod pool;
mod predictor;

use fastrand::Rng;

use super::subject::{Model, Usage};
use crate::trace::{Id, Request};
use history::History;
use pool::Pool;
use predictor::{CANDIDATES, Predictor};

/// In requests.
const MEMORY_WINDOW: u64 = 1 << 26;

/// The examples for one training.
pub(super) const BATCH: usize = 1 << 17;

#[derive(Clone, Default)]
struct Object {
    history: History,
    /// When it was marked since its last request.
    marks: Vec<u64>,
}

pub(super) struct Lrb<'a> {
    sizes: &'a [u64],
    objects: Vec<Object>,
    /// The objects in the memory window, by their last requests.
    remembered: Pool<'a>,
    /// The objects in the cache, in the same order.
    cached: Pool<'a>,
    predictor: Predictor,
    random: Rng,
    window: u64,
    now: u64,
    capacity: u64,
    examined: u64,
}

impl<'a> Lrb<'a> {
    pub(super) fn new(sizes: &'a [u64], capacity: u64, seed: u64) -> Self {
        Self {
            sizes,
            objects: vec![Object::default(); sizes.len()],
            remembered: Pool::new(sizes),
            cached: Pool::new(sizes),
            predictor: Predictor::new(BATCH, seed),
            random: Rng::with_seed(seed),
            window: MEMORY_WINDOW,
            now: 0,
            capacity,
            examined: 0,
        }
    }

    fn has_left_window(&self, id: Id) -> bool {
        self.objects[id as usize].history.age(self.now) >= self.window
    }

    /// Turns the object's marks into examples. `distance` gives the label for a mark's time.
    fn label(&mut self, id: Id, distance: impl Fn(u64) -> u64) {
        let object = &mut self.objects[id as usize];
        for mark in std::mem::take(&mut object.marks) {
            let features = object.history.features(mark, self.sizes[id as usize]);
            self.predictor.learn(features, distance(mark));
        }
    }

    /// Moves the window on by one request, which one object at most can leave.
    fn advance(&mut self) {
        self.now += 1;
        if let Some(oldest) = self.remembered.oldest()
            && self.has_left_window(oldest)
        {
            let far_off = 2 * self.window;
            self.label(oldest, |_| far_off);
            self.remembered.remove(oldest);
        }
    }

    fn remember(&mut self, id: Id) {
        let now = self.now;
        if self.remembered.remove(id) {
            self.label(id, |mark| now - mark);
            self.objects[id as usize]
                .history
                .record_request(now, self.window);
        } else {
            self.objects[id as usize].history = History::starting_at(now);
        }
        self.remembered.push(id);
    }

    fn victim(&mut self) -> Id {
        let oldest = self
            .cached
            .oldest()
            .expect("only a cache that holds something lacks room");
        if !self.predictor.is_trained() || self.has_left_window(oldest) {
            self.examined += 1;
            return oldest;
        }
        let candidates = self.cached.sample(CANDIDATES, &mut self.random);
        self.examined += candidates.len() as u64;
        let distances = self.predictor.predict(|lane| {
            let index = *candidates.get(lane).unwrap_or(&oldest) as usize;
            self.objects[index]
                .history
                .features(self.now, self.sizes[index])
        });
        let ranked = candidates.iter().zip(distances);
        let furthest = ranked.max_by(|(_, one), (_, other)| one.total_cmp(other));
        furthest.map_or(oldest, |(&id, _)| id)
    }
}

impl Model for Lrb<'_> {
    fn serve(&mut self, Request { id, size }: Request) -> bool {
        self.advance();
        let Some(room) = self.capacity.checked_sub(size) else {
            return false;
        };
        self.remember(id);
        // Marking starts with the first eviction.
        if self.examined > 0 {
            let marked = self.remembered.sample(1, &mut self.random)[0];
            self.objects[marked as usize].marks.push(self.now);
        }
        let is_hit = self.cached.remove(id);
        while self.cached.bytes() > room {
            let victim = self.victim();
            self.cached.remove(victim);
        }
        self.cached.push(id);
        is_hit
    }

    fn usage(&self) -> Usage {
        Usage {
            bytes: self.cached.bytes(),
            victims_examined: Some(self.examined),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{
        super::{list::Lru, subject::play},
        *,
    };

    fn quick_learner(sizes: &[u64], capacity: u64, window: u64) -> Lrb<'_> {
        Lrb {
            predictor: Predictor::new(1_000, 0),
            window,
            ..Lrb::new(sizes, capacity, 0)
        }
    }

    fn hits_among_last(count: usize, outcome: &str) -> usize {
        outcome[outcome.len() - count..].matches('h').count()
    }

    #[test]
    fn it_is_lru_until_it_has_trained() {
        let mut random = Rng::with_seed(0);
        let sizes = Vec::from_iter((0..100).map(|_| random.u64(1..50)));
        let ids = Vec::from_iter((0..2_000).map(|_| random.u32(..100)));
        assert_eq!(
            play(&mut Lrb::new(&sizes, 500, 0), &sizes, &ids),
            play(&mut Lru::new(&sizes, 500), &sizes, &ids)
        );
    }

    #[test]
    fn it_learns_to_keep_part_of_a_loop_that_defeats_lru_and_repeats_from_its_seed() {
        let (sizes, ids) = ([1; 100], Vec::from_iter((0..100).cycle().take(2_500)));
        let run = || play(&mut quick_learner(&sizes, 50, MEMORY_WINDOW), &sizes, &ids);
        let outcome = run();
        assert!(!outcome[..1_000].contains('h'));
        assert!(hits_among_last(1_000, &outcome) > 400, "{outcome}");
        assert_eq!(outcome, run());
    }

    #[test]
    fn objects_that_leave_the_window_teach_it_what_never_returns() {
        // Forty objects take turns, and two that are never seen again follow each.
        let turn = |turn: u32| [turn % 40, 40 + 2 * turn, 41 + 2 * turn];
        let (sizes, ids) = ([1; 2_040], Vec::from_iter((0..1_000).flat_map(turn)));
        let mut lrb = quick_learner(&sizes, 50, 300);
        let outcome = play(&mut lrb, &sizes, &ids);
        assert!(hits_among_last(900, &outcome) > 280, "{outcome}");
        assert_eq!(lrb.remembered.bytes(), 40 + 200);
    }
}
