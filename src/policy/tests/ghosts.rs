//! The record of departures on its own.

use super::hash_of;
use crate::policy::adaptive::ghosts::Ghosts;

fn ghosts_for(entries: u64) -> Ghosts {
    let mut ghosts = Ghosts::default();
    ghosts.fit_to(entries);
    ghosts
}

#[test]
fn a_ghost_is_found_once_with_its_age() {
    let mut ghosts = ghosts_for(1000);
    let [old, young, absent] = [1, 2, 3].map(hash_of);
    ghosts.insert(old, u16::MAX, 1.0);
    ghosts.insert(young, 2, 5.0);
    let ages = [old, young, absent, old, young].map(|hash| ghosts.remove(hash, 2));
    assert_eq!(ages, [Some((3, 1.0)), Some((0, 5.0)), None, None, None]);
}

#[test]
fn the_keys_followed_in_a_large_cache_stand_for_all() {
    for entries in [10, 4095, 4096, 100_000, 1_000_000] {
        let ghosts = ghosts_for(entries);
        let followed = (0..200_000).filter(|&key| ghosts.follows(hash_of(key)));
        let represented = followed.count() as u64 * ghosts.scale() as u64;
        assert!(
            represented.abs_diff(200_000) < 20_000,
            "{entries}: {represented}"
        );
    }
}
