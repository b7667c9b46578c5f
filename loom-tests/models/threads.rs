//! Threads that come and go, and the stripes that pass between them. These models wrap the cache in
//! an `Rc`, which keeps the race from preparing the threads.

use std::rc::Rc;

use larder::exit_thread;

use crate::harness::*;

#[test]
fn threads_that_are_new_to_a_cache_both_get_a_stripe() {
    check([vec![(10, 1), (20, 2)]], || {
        let cache = Rc::new(holding(builder(), &[]));
        race(&cache, |c| insert(c, 10, 1), |c| insert(c, 20, 2));
        settled(&cache)
    });
}

#[test]
fn a_stripe_is_complete_when_another_thread_finds_it() {
    check([vec![(10, 1), (20, 2)]], || {
        let cache = holding(builder().record_stats(), &[10]);
        let cache = Rc::new(cache);
        race(&cache, |c| insert(c, 20, 2), |c| c.stats());
        settled(&cache)
    });
}

#[test]
fn a_new_threads_first_read_is_protected() {
    check([None, Some(1)], || {
        let cache = Rc::new(holding(builder(), &[10]));
        let (_, read) = race(&cache, |c| remove_and_free(c), |c| get(c, 10));
        assert_eq!(settled(&cache), []);
        read
    });
}

#[test]
fn a_stripe_passes_on_with_its_queued_writes() {
    check([vec![(10, 1), (20, 2)]], || {
        let cache = Rc::new(holding(builder(), &[]));
        let insert_and_exit = |c: &Rc<Cache>| {
            insert(c, 10, 1);
            exit_thread();
        };
        race(&cache, insert_and_exit, |c| insert(c, 20, 2));
        settled(&cache)
    });
}

#[test]
fn a_stripe_passes_on_only_after_its_last_guard() {
    check([(Some(1), Some(1))], || {
        // This policy hears of every hit, so each read writes to its stripe's ring.
        let cache = Rc::new(holding(lru(1000), &[10]));
        let (tell, exited) = signal();
        let read_after_exit = move |c: &Rc<Cache>| {
            let pinned = c.pin();
            exit_thread();
            tell();
            pinned.get(&10).map(Tracked::number)
        };
        let take_the_index = move |c: &Rc<Cache>| {
            exited();
            get(c, 10)
        };
        let reads = race(&cache, read_after_exit, take_the_index);
        assert_eq!(settled(&cache), [(10, 1)]);
        reads
    });
}

#[test]
fn a_borrow_outlasts_its_threads_exit_and_later_calls() {
    check_stalls([None, Some(1)], || {
        let cache = Rc::new(holding(builder(), &[10]));
        let borrow_across_exit = |c: &Rc<Cache>| {
            let pinned = c.pin();
            let borrowed = pinned.get(&10).unwrap();
            exit_thread();
            remove_and_free(c);
            assert_eq!(borrowed.number(), 1);
        };
        let (_, read) = race(&cache, borrow_across_exit, |c| get(c, 10));
        assert_eq!(settled(&cache), []);
        read
    });
}
