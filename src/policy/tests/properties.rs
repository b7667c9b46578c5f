//! Random operations against a model of the accounts, for every policy.

use super::*;

struct Model {
    evictor: Evictor,
    policy: Policy,
    capacity: Option<u64>,
    attached: HashMap<Id, (u32, u64)>,
    /// Every allocated id, in a repeatable order.
    ids: Vec<Id>,
}

impl Model {
    fn total(&self) -> u128 {
        self.attached
            .values()
            .map(|&(_, weight)| u128::from(weight))
            .sum()
    }

    fn limit(&self) -> u128 {
        self.capacity.map_or(u128::MAX, u128::from)
    }

    fn forget(&mut self, evicted: &[Evicted]) {
        for entry in evicted {
            let (hash, weight) = self.attached.remove(&entry.id).expect("it was attached");
            assert_eq!(entry.hash, hash);
            assert_ne!(weight, 0, "a weightless entry is evicted");
        }
    }

    fn write(&mut self, id: Id, weight: u64) {
        let ceiling = self.limit().max(self.total());
        self.attached.insert(id, (self.evictor.hash(id), weight));
        let had_room = self.total() <= self.limit();
        let mut evicted = Vec::new();
        self.evictor.write(id, weight, &mut evicted);
        self.forget(&evicted);
        assert!(self.total() <= ceiling);
        if u128::from(weight) > self.limit() {
            assert_eq!(
                evicted,
                [Evicted {
                    id,
                    hash: self.evictor.hash(id),
                    rejected: true
                }]
            );
        }
        if had_room && THRIFTY.contains(&self.policy) {
            assert_eq!(evicted, [], "{:?} evicts with room to spare", self.policy);
        }
    }

    fn check(&self) {
        assert_eq!(self.evictor.validate(), Ok(()), "{:?}", self.policy);
        let entries = self.evictor.entries().into_iter();
        let held: HashMap<_, _> = entries
            .map(|(id, hash, weight)| (id, (hash, weight)))
            .collect();
        assert_eq!(held, self.attached);
        assert_eq!(self.evictor.len(), held.len() as u64);
        assert_eq!(self.evictor.weight(), self.total());
        assert_eq!(self.evictor.allocated(), self.ids.len() as u64);
        assert_ne!(self.evictor.generation(), Some(0));
        let hottest: HashMap<_, _> = hottest(&self.evictor, usize::MAX).into_iter().collect();
        assert!(hottest.len() == held.len() && held.keys().all(|id| hottest.contains_key(id)));
    }
}

fn exercise(policy: Policy, capacity: Option<u64>, seed: u64) {
    let mut random = fastrand::Rng::with_seed(seed);
    let policy = policy.early_pruning(seed % 4 != 3 || THRIFTY.contains(&policy));
    let evictor = Evictor::new(policy, capacity);
    let mut model = Model {
        evictor,
        policy,
        capacity,
        attached: HashMap::new(),
        ids: Vec::new(),
    };
    let scale = capacity.unwrap_or(u64::MAX).max(1);
    let keys = [1, 30, 1000][seed as usize % 3];
    for step in 0..600 {
        let weight = match random.u32(..40) {
            _ if seed % 5 == 4 && step % 200 < 190 => scale.div_ceil(20),
            0 => 0,
            1 => [scale - 1, scale, scale.saturating_add(1), u64::MAX][random.usize(..4)],
            2..5 => random.u64(1..=scale),
            choice => random.u64(1..=(scale >> (3 + choice % 5)).max(1)),
        };
        let hash = random.u32(..keys).wrapping_mul(0x9E37_79B9);
        let known = random.choice(&model.ids).copied();
        match (random.u32(..100), known) {
            (0..30, Some(id)) => model.evictor.hit(id, model.evictor.hash(id)),
            (30..33, _) => model
                .evictor
                .hit([u32::MAX, random.u32(..99)][step % 2], hash),
            (33..43, Some(id)) => model.write(id, weight),
            (43..52, Some(id)) => {
                model.evictor.release(id);
                model.attached.remove(&id);
                model.ids.retain(|&other| other != id);
            }
            (60..62, Some(id)) => model.evictor.raise_frequency(id, random.u8(..)),
            (52, _) => {
                let choices = [
                    capacity,
                    capacity,
                    None,
                    Some(0),
                    Some(random.u64(..=scale)),
                ];
                model.capacity = choices[random.usize(..choices.len())];
                model.evictor.set_capacity(model.capacity);
            }
            (53..60, _) => {
                let (limit, mut evicted) = (random.usize(..20), Vec::new());
                let more = model.evictor.trim(limit, &mut evicted);
                model.forget(&evicted);
                assert_eq!(more, model.total() > model.limit());
                assert!(evicted.len() <= limit);
                // Only the adaptive policies spend steps on promotions.
                assert!(
                    evicted.len() == limit
                        || !more
                        || ADAPTIVE.contains(&policy.early_pruning(true))
                );
                model.evictor.tidy();
            }
            _ => {
                let id = model.evictor.allocate(hash);
                model.ids.push(id);
                model.write(id, weight);
            }
        }
        if step % 20 == 0 {
            model.check();
            let (kept, gone) = model
                .ids
                .iter()
                .partition(|id| model.attached.contains_key(id));
            model.ids = kept;
            Vec::into_iter(gone).for_each(|id| model.evictor.release(id));
        }
    }
    model.check();
}

#[test]
fn every_policy_keeps_its_accounts_under_random_operations() {
    let capacities = [
        Some(0),
        Some(1),
        Some(2),
        Some(20),
        Some(1000),
        Some(u64::MAX),
        None,
    ];
    for policy in all_policies() {
        let seeds = if ADAPTIVE.contains(&policy) { 60 } else { 5 };
        for capacity in capacities {
            (0..seeds).for_each(|seed| exercise(policy, capacity, seed));
        }
    }
}
