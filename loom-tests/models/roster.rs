//! Threads that go silent, are struck off the roster, and come back.

use crate::harness::*;

/// Under loom every eighth pass calls the roll. The first call that a thread does not answer is
/// followed by one that dismisses it.
const PASSES_TO_DISMISSAL: usize = 16;

/// In a quiet cache, each call of `run_pending_tasks` is one pass.
fn run_passes(cache: &Cache, count: usize) {
    (0..count).for_each(|_| cache.run_pending_tasks());
}

fn dismiss_both(cache: &Cache) {
    run_passes(cache, PASSES_TO_DISMISSAL);
}

/// The next pass dismisses the other thread. `holding` has run the first.
fn almost_dismiss(cache: &Cache) {
    run_passes(cache, PASSES_TO_DISMISSAL - 2);
}

#[test]
fn a_thread_that_comes_back_reads_nothing_that_is_freed() {
    check([None, Some(1)], || {
        let cache = holding(builder(), &[10]);
        let read = |c: &Cache| get(c, 10);
        let (_, read) = race_after(&cache, (|_| (), dismiss_both), remove_and_free, read);
        assert_eq!(settled(&cache), []);
        read
    });
}

#[test]
fn a_thread_that_comes_back_during_a_pass_keeps_what_that_pass_evicts() {
    check([None, Some(1)], || {
        let cache = holding(lru(1), &[10]);
        let dismiss_and_overfill = |c: &Cache| {
            dismiss_both(c);
            insert(c, 20, 2);
        };
        let read = |c: &Cache| c.peek(&10).map(Tracked::into_number);
        let pass = Cache::run_pending_tasks;
        let (_, read) = race_after(&cache, (|_| (), dismiss_and_overfill), pass, read);
        assert_eq!(settled(&cache), [(20, 2)]);
        read
    });
}

#[test]
fn a_thread_that_comes_back_during_a_pass_has_its_write_counted() {
    check_stalls([vec![(10, 1), (20, 2)]], || {
        let cache = holding(builder(), &[10]);
        let (pass, write) = (Cache::run_pending_tasks, |c: &Cache| insert(c, 20, 2));
        race_after(&cache, (|_| (), dismiss_both), pass, write);
        settled(&cache)
    });
}

#[test]
fn a_thread_that_writes_as_it_is_dismissed_has_its_write_counted() {
    check_stalls([vec![(10, 1), (20, 2)]], || {
        let cache = holding(builder(), &[10]);
        let (pass, write) = (Cache::run_pending_tasks, |c: &Cache| insert(c, 20, 2));
        race_after(&cache, (|_| (), almost_dismiss), pass, write);
        settled(&cache)
    });
}

#[test]
fn a_thread_that_reads_as_it_is_dismissed_reads_nothing_that_is_freed() {
    check([None, Some(1)], || {
        let cache = holding(builder(), &[10]);
        let dismiss_and_free = |c: &Cache| {
            c.run_pending_tasks();
            remove_and_free(c);
        };
        let read = |c: &Cache| c.peek(&10).map(Tracked::into_number);
        let (_, read) = race_after(&cache, (|_| (), almost_dismiss), dismiss_and_free, read);
        assert_eq!(settled(&cache), []);
        read
    });
}

#[test]
fn a_thread_that_is_silent_under_a_guard_is_not_dismissed() {
    check_stalls([Some(1)], || {
        let cache = holding(builder(), &[10]);
        let ((tell_borrowed, borrowed), (tell_removed, removed)) = (signal(), signal());
        let call_and_free = move |c: &Cache| {
            borrowed();
            run_passes(c, PASSES_TO_DISMISSAL);
            remove_and_free(c);
            tell_removed();
        };
        let borrow = move |c: &Cache| {
            let pinned = c.pin();
            let value = pinned.get(&10);
            tell_borrowed();
            removed();
            value.map(Tracked::number)
        };
        let (_, read) = race(&cache, call_and_free, borrow);
        assert_eq!(settled(&cache), []);
        read
    });
}
