//! Least Hit Density (Beckmann, Chen and Cidon, NSDI 2018). From the ages at which objects were hit
//! or evicted it learns the hits that an object will earn per byte and per unit of time in the
//! cache, and evicts the poorest of a sample.
//!
//! It learns once in 2^20 requests. Until then it ranks by a prior that resembles GDSF.

use fastrand::Rng;

use super::subject::{Model, Usage};
use crate::trace::{Id, Request};

const LEARNING_INTERVAL: u64 = 1 << 20;
/// For this many intervals it takes small samples and keeps explorers, to see a spread of ages.
const EARLY_INTERVALS: u64 = 50;
const EARLY_SAMPLES: usize = 8;
const SAMPLES: usize = 32;
/// Every object is admitted, so the last few poor newcomers join each sample.
const SUSPECTS: usize = 8;
const CLASSES: usize = 16;
const AGES: usize = 20_000;
const FIRST_AGE_SHIFT: u32 = 10;
/// The intervals after which the unit of age is fitted to the number of cached objects.
const RESCALING_INTERVALS: [u64; 2] = [5, 25];
const DECAY: f32 = 0.9;

#[derive(Clone, Copy)]
struct Resident {
    id: Id,
    size: u64,
    last_request: u64,
    /// The age at the last hit, or 0.
    hit_age: usize,
    class: usize,
    /// An explorer is kept to the greatest age, to find out what the ranking misses.
    is_explorer: bool,
}

#[derive(Clone, Copy, Default)]
struct Events {
    hits: f32,
    evictions: f32,
}

/// Objects whose last two hits came about as quickly. Both vectors go by age.
struct Class {
    events: Vec<Events>,
    densities: Vec<f32>,
}

impl Class {
    fn new(index: usize) -> Self {
        // The fastest class starts out about twice as dense as objects that were never hit.
        let prior = |age: usize| (CLASSES + index + 1) as f32 / (age + 1) as f32;
        Self {
            events: vec![Events::default(); AGES],
            densities: (0..AGES).map(prior).collect(),
        }
    }

    /// An age's density is the hits at that age or later, over the time that those objects stayed.
    fn learn(&mut self) {
        let (mut hits, mut objects, mut stay) = (0.0, 0.0, 0.0);
        for (events, density) in self.events.iter_mut().zip(&mut self.densities).rev() {
            events.hits *= DECAY;
            events.evictions *= DECAY;
            hits += f64::from(events.hits);
            objects += f64::from(events.hits + events.evictions);
            stay += objects;
            *density = if objects > 1e-5 {
                (hits / stay) as f32
            } else {
                0.0
            };
        }
    }

    /// Spreads or gathers the events for another unit of age.
    fn rescale(&mut self, old_shift: u32, new_shift: u32) {
        let old = std::mem::replace(&mut self.events, vec![Events::default(); AGES]);
        let parts = 1_usize << old_shift.saturating_sub(new_shift);
        for (age, events) in old.into_iter().enumerate() {
            let first = ((age as u64) << old_shift >> new_shift).min(AGES as u64) as usize;
            for part in 0..parts {
                let target = &mut self.events[(first + part).min(AGES - 1)];
                target.hits += events.hits / parts as f32;
                target.evictions += events.evictions / parts as f32;
            }
        }
    }
}

pub(super) struct Lhd {
    residents: Vec<Resident>,
    /// Each object's place in `residents`.
    places: Vec<Option<u32>>,
    classes: Vec<Class>,
    suspects: [Option<Id>; SUSPECTS],
    next_suspect: usize,
    /// A moving average.
    victim_density: f32,
    explorer_bytes: u64,
    time: u64,
    interval: u64,
    age_shift: u32,
    random: Rng,
    capacity: u64,
    bytes: u64,
    examined: u64,
}

impl Lhd {
    pub(super) fn new(objects: usize, capacity: u64, seed: u64) -> Self {
        Self {
            residents: Vec::new(),
            places: vec![None; objects],
            classes: (0..CLASSES).map(Class::new).collect(),
            suspects: [None; SUSPECTS],
            next_suspect: 0,
            victim_density: 0.0,
            explorer_bytes: 0,
            time: 0,
            interval: LEARNING_INTERVAL,
            age_shift: FIRST_AGE_SHIFT,
            random: Rng::with_seed(seed),
            capacity,
            bytes: 0,
            examined: 0,
        }
    }

    fn is_early(&self) -> bool {
        self.time <= EARLY_INTERVALS * self.interval
    }

    fn age(&self, resident: &Resident) -> usize {
        ((self.time - resident.last_request) >> self.age_shift).min(AGES as u64 - 1) as usize
    }

    fn density(&self, resident: &Resident) -> f32 {
        let age = self.age(resident);
        if age == AGES - 1 {
            return -1.0;
        }
        let bonus = f32::from(u8::from(resident.is_explorer));
        self.classes[resident.class].densities[age] / resident.size as f32 + bonus
    }

    /// Counts the hit or the eviction that ends a stay, and returns its age.
    fn end_stay(&mut self, resident: &Resident, is_hit: bool) -> usize {
        let age = self.age(resident);
        let events = &mut self.classes[resident.class].events[age];
        *if is_hit {
            &mut events.hits
        } else {
            &mut events.evictions
        } += 1.0;
        if resident.is_explorer {
            self.explorer_bytes -= resident.size;
        }
        age
    }

    /// One stay in 32 explores, within 1% of the capacity.
    fn begin_stay(
        &mut self,
        Request { id, size }: Request,
        hit_age: usize,
        class: usize,
    ) -> Resident {
        let is_explorer = self.random.u8(..32) == 0
            && self.explorer_bytes < self.capacity / 100
            && self.is_early();
        if is_explorer {
            self.explorer_bytes += size;
        }
        Resident {
            id,
            size,
            last_request: self.time,
            hit_age,
            class,
            is_explorer,
        }
    }

    fn evict(&mut self) {
        let (mut victim, mut lowest) = (0, f32::INFINITY);
        let samples = if self.is_early() {
            EARLY_SAMPLES
        } else {
            SAMPLES
        };
        for index in 0..samples + SUSPECTS {
            let place = match index.checked_sub(samples) {
                None => Some(self.random.u32(..self.residents.len() as u32)),
                Some(suspect) => self.suspects[suspect].and_then(|id| self.places[id as usize]),
            };
            let Some(place) = place else { continue };
            self.examined += 1;
            let density = self.density(&self.residents[place as usize]);
            if density < lowest {
                (victim, lowest) = (place, density);
            }
        }
        self.victim_density = DECAY * self.victim_density + (1.0 - DECAY) * lowest.max(0.0);
        let evicted = self.residents.swap_remove(victim as usize);
        self.places[evicted.id as usize] = None;
        if let Some(moved) = self.residents.get(victim as usize) {
            self.places[moved.id as usize] = Some(victim);
        }
        self.end_stay(&evicted, false);
        self.bytes -= evicted.size;
    }

    fn admit(&mut self, request: Request) {
        while self.bytes + request.size > self.capacity {
            self.evict();
        }
        let resident = self.begin_stay(request, 0, 0);
        if self.density(&resident) < self.victim_density {
            self.suspects[self.next_suspect] = Some(request.id);
            self.next_suspect = (self.next_suspect + 1) % SUSPECTS;
        }
        self.places[request.id as usize] = Some(self.residents.len() as u32);
        self.residents.push(resident);
        self.bytes += request.size;
    }

    fn learn(&mut self) {
        if RESCALING_INTERVALS.contains(&(self.time / self.interval - 1)) {
            // The greatest age then spans a hundred requests per cached object.
            let unit = (100 * self.residents.len()).div_ceil(AGES).max(2);
            let shift = unit.next_power_of_two().ilog2();
            self.classes
                .iter_mut()
                .for_each(|class| class.rescale(self.age_shift, shift));
            self.age_shift = shift;
        }
        self.classes.iter_mut().for_each(Class::learn);
    }
}

/// The class for the sum of the last two hits' ages: one higher for each halving.
fn class_of(ages: usize) -> usize {
    (0..CLASSES)
        .find(|&class| ages << class >= AGES)
        .unwrap_or(CLASSES - 1)
}

impl Model for Lhd {
    fn serve(&mut self, request: Request) -> bool {
        let place = self.places[request.id as usize];
        if let Some(place) = place {
            let old = self.residents[place as usize];
            let age = self.end_stay(&old, true);
            self.residents[place as usize] =
                self.begin_stay(request, age, class_of(age + old.hit_age));
        } else if request.size <= self.capacity {
            self.admit(request);
        }
        self.time += 1;
        if self.time.is_multiple_of(self.interval) {
            self.learn();
        }
        place.is_some()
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

    #[test]
    fn it_learns_to_hold_part_of_a_loop_that_its_prior_misses() {
        let (sizes, lap) = ([1; 1_000], Vec::from_iter(0..1_000));
        let hits_in_the_last_lap = |interval| {
            let mut cache = Lhd {
                interval,
                ..Lhd::new(sizes.len(), 300, 0)
            };
            let laps = (0..300).map(|_| play(&mut cache, &sizes, &lap));
            laps.fold(0, |_, lap| lap.matches('h').count())
        };
        let (prior, learned) = (
            hits_in_the_last_lap(u64::MAX >> 8),
            hits_in_the_last_lap(10_000),
        );
        assert!(
            learned > 250 && learned > prior,
            "{prior} hits by the prior, {learned} learned"
        );
    }

    #[test]
    fn a_new_unit_of_age_keeps_the_events_at_their_time() {
        let mut class = Class::new(0);
        class.events[3].hits = 8.0;
        class.rescale(4, 2);
        let hits = |class: &Class| Vec::from_iter(class.events[11..17].iter().map(|age| age.hits));
        assert_eq!(hits(&class), [0.0, 2.0, 2.0, 2.0, 2.0, 0.0]);
        class.rescale(2, 4);
        assert_eq!(class.events[3].hits, 8.0);
    }
}
