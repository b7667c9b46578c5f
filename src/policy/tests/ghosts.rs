//! The record of departures on its own.

use super::hash_of;
use crate::policy::ghosts::{Departure, Ghosts};

fn ghosts_for(entries: u64) -> Ghosts {
    let mut ghosts = Ghosts::default();
    ghosts.fit_to(entries);
    ghosts
}

#[test]
fn a_ghost_is_found_once_and_ages_with_departures_of_its_own_kind() {
    let mut ghosts = ghosts_for(1000);
    let [evicted, rejected, other, absent] = [1, 2, 3, 4].map(hash_of);
    // A tick is a sixteenth of the capacity.
    ghosts.add(evicted, 100, Departure::Evicted, 1600);
    ghosts.add(rejected, 1, Departure::Rejected, 1600);
    ghosts.add(other, 250, Departure::Evicted, 1600);
    assert_eq!(ghosts.take(absent), None);
    assert_eq!(ghosts.take(evicted), Some((Departure::Evicted, 3)));
    assert_eq!(ghosts.take(rejected), Some((Departure::Rejected, 0)));
    assert_eq!([ghosts.take(evicted), ghosts.take(rejected)], [None; 2]);
}

#[test]
fn the_keys_followed_in_a_large_cache_stand_for_all() {
    for entries in [10, 4095, 4096, 100_000, 1_000_000] {
        let ghosts = ghosts_for(entries);
        let followed = (0..200_000).filter(|&key| ghosts.follows(hash_of(key)));
        let represented = followed.count() as u64 * ghosts.scale();
        assert!(
            represented.abs_diff(200_000) < 20_000,
            "{entries}: {represented}"
        );
    }
}
