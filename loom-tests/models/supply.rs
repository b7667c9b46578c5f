//! The old nodes that a thread keeps to drop one at each write, and a pass that takes them away.
//! `arena` does the same for a thread's free cells.

use crate::harness::*;

/// Under loom a third overwrite runs a pass, which leaves the three old nodes with its thread.
fn overwrite(cache: &Cache, times: u32) {
    (0..times).for_each(|_| insert(cache, 10, 1));
}

#[test]
fn old_nodes_are_taken_only_after_their_owner_has_let_go() {
    check([vec![(10, 2)]], || {
        let cache = holding(builder(), &[10]);
        let has_supply = |_: &Cache| assert_eq!(Tracked::alive(), 2 * (1 + 3));
        let (pass, write) = (Cache::run_pending_tasks, |c: &Cache| insert(c, 10, 2));
        race_after(&cache, (|c| overwrite(c, 3), has_supply), pass, write);
        settled(&cache)
    });
}

#[test]
fn a_supply_that_is_begun_during_a_pass_is_not_lost() {
    check_stalls([vec![(10, 2)]], || {
        let cache = holding(builder(), &[10]);
        let (pass, write) = (Cache::run_pending_tasks, |c: &Cache| insert(c, 10, 2));
        race_after(&cache, (|c| overwrite(c, 2), |_| ()), pass, write);
        settled(&cache)
    });
}
