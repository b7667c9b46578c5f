//! Nodes that come from the arena. Under loom it serves only those of a kilobyte or more.

use std::hash::BuildHasherDefault;

use crate::harness::*;

type Large = (Tracked, [u8; 1024]);

fn insert_large(cache: &Cache<Large>, key: u32) {
    cache.insert(key.into(), (key.into(), [0; 1024]));
}

fn read(cache: &Cache<Large>, key: u32) -> Option<u32> {
    cache.pin().get(&key).map(|(value, _)| value.number())
}

fn empty() -> Cache<Large> {
    let builder = larder::Cache::builder().initial_capacity(4);
    builder.build_with_hasher(BuildHasherDefault::default())
}

#[test]
fn a_magazine_is_taken_only_after_its_owner_has_let_go() {
    check_stalls([[Some(10), Some(20)]], || {
        let cache = empty();
        // One entry leaves its block sparse, so maintenance takes the second cell of the magazine.
        let insert_two = |c: &Cache<Large>| [10, 20].map(|key| insert_large(c, key));
        race(&cache, Cache::run_pending_tasks, insert_two);
        cache.validate();
        [10, 20].map(|key| read(&cache, key))
    });
}

#[test]
fn a_cell_is_reused_only_after_its_readers() {
    check([None, Some(10)], || {
        let cache = empty();
        insert_large(&cache, 10);
        cache.run_pending_tasks();
        let reuse_the_cell = |c: &Cache<Large>| {
            c.invalidate(&10);
            c.run_pending_tasks();
            insert_large(c, 20);
        };
        let (_, value) = race(&cache, reuse_the_cell, |c| read(c, 10));
        cache.validate();
        assert_eq!(read(&cache, 20), Some(20));
        value
    });
}
