//! Gradient-boosted trees that tell from an object's features how far off its next request is.

use forust_ml::{
    GradientBooster, Matrix, gradientbooster::GrowPolicy, objective::ObjectiveType,
    sampler::SampleMethod,
};

use super::history::{FEATURES, Features};

/// How many objects are compared for each eviction.
pub(super) const CANDIDATES: usize = 64;

const TREES: usize = 32;
const LEAVES: usize = 32;

/// One value for each candidate.
type Lanes = [f32; CANDIDATES];

pub(super) struct Predictor {
    booster: GradientBooster,
    batch: usize,
    examples: Vec<Features>,
    labels: Vec<f64>,
}

impl Predictor {
    /// It trains anew on every `batch` examples.
    pub(super) fn new(batch: usize, seed: u64) -> Self {
        let mut booster = GradientBooster::default()
            .set_objective_type(ObjectiveType::SquaredLoss)
            .set_initialize_base_score(true)
            .set_iterations(TREES)
            .set_learning_rate(0.1)
            .set_max_leaves(LEAVES)
            .set_max_depth(LEAVES)
            .set_min_leaf_weight(20.0)
            .set_l2(0.0)
            .set_sample_method(SampleMethod::Random)
            .set_subsample(0.8)
            .set_colsample_bytree(0.8)
            .set_parallel(false)
            .set_seed(seed);
        booster.grow_policy = GrowPolicy::LossGuide;
        Self {
            booster,
            batch,
            examples: Vec::new(),
            labels: Vec::new(),
        }
    }

    pub(super) fn is_trained(&self) -> bool {
        !self.booster.trees.is_empty()
    }

    /// Takes note that an object with these features was next requested `distance` requests later.
    pub(super) fn learn(&mut self, features: Features, distance: u64) {
        self.examples.push(features);
        self.labels.push((distance as f64).ln_1p());
        if self.examples.len() == self.batch {
            self.train();
        }
    }

    fn train(&mut self) {
        let mut columns = vec![0.0; FEATURES * self.batch];
        for (row, example) in self.examples.drain(..).enumerate() {
            for (feature, value) in example.into_iter().enumerate() {
                columns[feature * self.batch + row] = f64::from(value);
            }
        }
        self.booster
            .fit_unweighted(
                &Matrix::new(&columns, self.batch, FEATURES),
                &self.labels,
                None,
            )
            .expect("the parameters are valid, and features and labels are finite");
        self.labels.clear();
    }

    /// The logarithm of each candidate's distance to its next request.
    ///
    /// Walking down a tree is a chain of branches that the processor cannot foresee. So each tree
    /// is worked out from its leaves up for all candidates at once, which compiles to vector code.
    pub(super) fn predict(&self, mut candidate: impl FnMut(usize) -> Features) -> Lanes {
        let mut columns = [[0.0; CANDIDATES]; FEATURES];
        for lane in 0..CANDIDATES {
            for (column, value) in columns.iter_mut().zip(candidate(lane)) {
                column[lane] = value;
            }
        }
        let mut sums = [self.booster.base_score as f32; CANDIDATES];
        let mut subtrees = [[0.0; CANDIDATES]; 2 * LEAVES];
        for tree in &self.booster.trees {
            // A node's children come after it.
            for (index, node) in tree.nodes.iter().enumerate().rev() {
                if node.is_leaf {
                    subtrees[index] = [node.weight_value; CANDIDATES];
                    continue;
                }
                let (own, later) = subtrees.split_at_mut(index + 1);
                let [left, right] =
                    [node.left_child, node.right_child].map(|child| &later[child - index - 1]);
                let (column, threshold) = (&columns[node.split_feature], node.split_value as f32);
                choose(&mut own[index], column, threshold, left, right);
            }
            for (sum, value) in sums.iter_mut().zip(subtrees[0]) {
                *sum += value;
            }
        }
        sums
    }
}

fn choose(chosen: &mut Lanes, column: &Lanes, threshold: f32, below: &Lanes, others: &Lanes) {
    for lane in 0..CANDIDATES {
        let mask = u32::from(column[lane] < threshold).wrapping_neg();
        chosen[lane] =
            f32::from_bits(below[lane].to_bits() & mask | others[lane].to_bits() & !mask);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn predictions_are_the_boosters_own_and_follow_the_examples() {
        let mut random = fastrand::Rng::with_seed(0);
        let mut example = || -> Features { std::array::from_fn(|_| random.u8(..).into()) };
        let distance = |features: &Features| if features[5] < 100.0 { 10 } else { 10_000 };
        let mut predictor = Predictor::new(2_000, 0);
        for _ in 0..2_000 {
            assert!(!predictor.is_trained());
            let features = example();
            predictor.learn(features, distance(&features) + features[9] as u64);
        }
        let candidates = [(); CANDIDATES].map(|()| example());
        for (features, score) in candidates
            .iter()
            .zip(predictor.predict(|lane| candidates[lane]))
        {
            let row = features.map(f64::from);
            let own = predictor
                .booster
                .predict(&Matrix::new(&row, 1, FEATURES), false);
            assert!((own[0] - f64::from(score)).abs() < 1e-4);
            assert_eq!(score > 7.0, distance(features) > 10);
        }
    }
}
