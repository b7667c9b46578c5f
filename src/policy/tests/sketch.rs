//! The sketch on its own.

use super::hash_of;
use crate::policy::sketch::Sketch;

/// A sketch in which key `k` of 0 to 15 has frequency `k`.
fn counted(blocks: usize) -> Sketch {
    let mut sketch = Sketch::default();
    while sketch.blocks() < blocks {
        sketch.grow(blocks);
    }
    (0..16).for_each(|key| _ = sketch.raise(hash_of(key.into()), |_| key));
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
        sketch.grow(blocks);
        assert_eq!(
            (sketch.blocks(), frequencies(&sketch)),
            (blocks, expected.clone())
        );
    }
    while sketch.shrink(1) {
        assert!(
            frequencies(&sketch)
                .iter()
                .zip(&expected)
                .all(|(held, least)| held >= least)
        );
    }
    assert_eq!(sketch.blocks(), 1);
}

#[test]
fn a_sweep_halves_each_count_once_over_many_steps_even_while_growing() {
    let mut sketch = counted(1000);
    let halved: Vec<u8> = (0..16).map(|count| count / 2).collect();
    sketch.start_halving();
    sketch.fade_some();
    assert_ne!(frequencies(&sketch), halved);
    while sketch.is_fading() {
        sketch.grow(usize::MAX);
        sketch.fade_some();
    }
    assert_eq!(frequencies(&sketch), halved);
}
