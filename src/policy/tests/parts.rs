//! The queue and the usage word on their own.

use std::collections::VecDeque;

use crate::policy::queue::{Part, Queue};
use crate::policy::{Cost, Epoch, Name, Ticket, Usage};

#[test]
fn a_queue_keeps_its_order_and_its_earliest_deadline_under_random_operations() {
    for seed in 0..20 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (mut queue, mut model) = (Queue::default(), VecDeque::new());
        for step in 0..4_000 {
            let ticket = Ticket {
                name: Name(step),
                weight: random.u64(1..=1 + seed % 2 * 1000),
                deadline: u64::MAX - random.u64(..=seed % 3 * 1000),
            };
            match random.u32(..100) + if step / 1_000 == 2 { 40 } else { 0 } {
                0..50 => (queue.push_back(ticket), model.push_back(ticket)).0,
                50..70 => (queue.push_front(ticket), model.push_front(ticket)).0,
                70..73 => {
                    let (part, kept) = (
                        [Part::Earliest, Part::Next][random.usize(..2)],
                        random.u8(..),
                    );
                    queue.sift(part, &mut |tickets| {
                        tickets.retain(|ticket| {
                            let stays = random.u8(..) < kept;
                            model.retain(|other| stays || other != ticket);
                            stays
                        });
                    });
                }
                _ => assert_eq!(queue.pop(|_| ()), model.pop_front()),
            }
            if step % 50 == 0 {
                assert_eq!(queue.validate(), Ok(Vec::from(model.clone())));
            }
        }
    }
}

#[test]
fn a_count_is_exact_at_first_then_near_and_halves_with_each_age() {
    let mut random = fastrand::Rng::with_seed(1);
    let (mut usage, epoch) = (Usage::default(), Epoch::FIRST);
    for hits in 1..=50_000_u32 {
        usage = usage.hit(epoch, random.u32(..));
        let error = usage.count(epoch).abs_diff(hits);
        assert!(
            error <= if hits <= 32 { 0 } else { hits / 2 },
            "{hits}: {error}"
        );
    }
    let (count, mut later) = (usage.count(epoch), epoch);
    for ages in 1..30 {
        later = later.next_age();
        assert_eq!(usage.count(later), count >> ages);
    }
}

#[test]
fn every_cost_is_known_within_a_fifth_and_keeps_its_order() {
    let costs = Vec::from_iter(
        (0..256)
            .map(|step| 1.19_f64.powi(step) as u64)
            .chain([u64::MAX]),
    );
    for &cost in costs.iter().filter(|&&cost| cost < 1 << 62) {
        let ratio = Cost::of(cost).amount() / cost as f32;
        assert!((0.83..1.2).contains(&ratio), "{cost}: {ratio}");
    }
    assert!(costs.iter().map(|&cost| Cost::of(cost)).is_sorted());
    assert!(Cost::UNKNOWN < Cost::of(0) && Cost::of(0) < Cost::of(1));
}
