//! The sketch on its own.

use super::hash_of;
use crate::policy::sketch::{Probe, Sketch};

/// A sketch in which key `k` of 0 to 15 has frequency `k`.
fn counted(blocks: usize) -> Sketch {
    let mut sketch = Sketch::default();
    sketch.grow(blocks, blocks);
    for key in 0..16 {
        let hash = hash_of(key.into());
        sketch.block(hash).unwrap().raise(Probe::new(hash), key);
    }
    sketch
}

fn frequencies(sketch: &Sketch) -> Vec<u8> {
    (0..16).map(|key| sketch.frequency(hash_of(key))).collect()
}

#[test]
fn counts_survive_every_step_of_growing_and_shrinking() {
    let mut sketch = counted(20);
    let expected: Vec<u8> = (0..16).collect();
    for blocks in 21..1500 {
        sketch.grow(1500, 1);
        assert_eq!(
            (sketch.blocks(), frequencies(&sketch)),
            (blocks, expected.clone())
        );
    }
    while sketch.blocks() > 1 {
        sketch.shrink(1, 3);
        assert!(
            frequencies(&sketch)
                .iter()
                .zip(&expected)
                .all(|(held, least)| held >= least)
        );
    }
}

#[test]
fn ageing_halves_each_count_once_over_many_accesses_even_while_growing() {
    let mut sketch = counted(1000);
    let mut tally = sketch.newcomer();
    sketch.add(&mut tally, 20);
    let halved: Vec<u8> = (0..16).map(|count| count / 2).collect();
    (0..1000).for_each(|_| sketch.tick(1000));
    assert_ne!(frequencies(&sketch), halved);
    for _ in 0..100 {
        sketch.grow(usize::MAX, 40);
        sketch.tick(1000);
    }
    assert_eq!((frequencies(&sketch), sketch.read(tally)), (halved, 7));
}
