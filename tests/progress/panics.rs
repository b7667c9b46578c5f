//! Promises 10 and 12: a panic in the middle of a write drops nothing twice and strands no notice.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use larder::{Cache, Op, set_step_hook};

use crate::freeze::frozen_at;
use crate::ledger::{Ledger, Token};
use crate::parts::{Hashes, Id, Key};

type Subject = Cache<Key, (u32, Token), Hashes>;
type Write = fn(&Subject, Key, (u32, Token));

fn panic_at(step: u64, work: impl FnOnce()) {
    thread_local!(static LEFT: Cell<u64> = const { Cell::new(0) });
    LEFT.set(step);
    set_step_hook(Some(|| {
        if LEFT.replace(LEFT.get().wrapping_sub(1)) == 0 {
            resume_unwind(Box::new(()));
        }
    }));
    drop(catch_unwind(AssertUnwindSafe(work)));
    set_step_hook(None);
}

/// None of users' code runs there, so only the hook can make this happen. Values may leak.
#[test]
fn a_panic_at_any_step_up_to_and_right_after_a_writes_exchange_drops_nothing_twice() {
    const STEPS_AFTER: u64 = 20;
    let writes: [Write; 6] = [
        |cache, key, value| cache.insert(key, value),
        |cache, key, value| cache.insert_with_ttl(key, value, Duration::from_secs(3_600)),
        |cache, key, value| drop(cache.compute(key, |_| Op::Update(value.clone()))),
        |cache, key, value| _ = cache.entry(key).insert(value),
        |cache, key, value| drop(cache.get_with(key, || value)),
        |cache, key, _| cache.invalidate(&key),
    ];
    let mut landed = 0;
    for (hashes, listens) in [(Hashes::PLENTY, false), (Hashes(1), true)] {
        for (write, id) in writes
            .into_iter()
            .flat_map(|write| [(write, 0), (write, 9)])
        {
            let mut steps_after = 0;
            for step in 0..300 {
                let (ledger, builder) = (Arc::<Ledger>::default(), Cache::builder());
                let builder = match listens {
                    true => builder.eviction_listener(|_, value: &(u32, Token), _| value.1.touch()),
                    false => builder,
                };
                let cache = builder.build_with_hasher(hashes);
                (0..8).for_each(|id| cache.insert(Key::new(id, &ledger), (0, ledger.token())));
                cache.run_pending_tasks();
                let look = || cache.peek(&Id(id)).map(|value| value.0);
                let before = look();
                panic_at(step, || {
                    write(&cache, Key::new(id, &ledger), (1, ledger.token()))
                });
                steps_after += u64::from(look() != before);
                drop(cache);
                ledger.assert_none_dropped_twice();
                if steps_after == STEPS_AFTER {
                    landed += 1;
                    break;
                }
            }
        }
    }
    // A load of a key that is there changes nothing, and neither does a removal of one that is not.
    assert_eq!(landed, 2 * (2 * writes.len() - 2));
}

/// Its comparisons panic once its flag is set.
struct Touchy(Arc<AtomicBool>);

impl Hash for Touchy {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl PartialEq for Touchy {
    fn eq(&self, _: &Self) -> bool {
        !self.0.load(Relaxed) || resume_unwind(Box::new(()))
    }
}

impl Eq for Touchy {}

/// The frozen writer's place in the queue stands before the other's notice, and its exchange fails.
#[test]
fn a_panic_in_the_retry_of_a_write_strands_no_notice() {
    type Attempt = fn(&Cache<Touchy, u8>, Touchy);
    let writes: [Attempt; 2] = [
        |cache, key| cache.insert(key, 1),
        |cache, key| cache.invalidate(&key),
    ];
    for write in writes {
        let is_left_behind_at = |step| {
            let heard = Arc::new(AtomicU64::new(0));
            let count = Arc::clone(&heard);
            let listener = move |_: &_, _: &_, _| _ = count.fetch_add(1, Relaxed);
            let cache = Cache::builder().eviction_listener(listener).build();
            let (flag, calm) = (Arc::<AtomicBool>::default(), || Touchy(Arc::default()));
            cache.insert(calm(), 0);
            let key = Touchy(Arc::clone(&flag));
            let work = || drop(catch_unwind(AssertUnwindSafe(|| write(&cache, key))));
            let overtake = || {
                cache.insert(calm(), 2);
                flag.store(true, Relaxed);
                heard.load(Relaxed) == 0
            };
            let was_left_behind = frozen_at(step, work, overtake).unwrap_or(false);
            assert_eq!(heard.load(Relaxed), 1, "at step {step}");
            cache.validate();
            was_left_behind
        };
        assert!((0..200).any(is_left_behind_at));
    }
}
