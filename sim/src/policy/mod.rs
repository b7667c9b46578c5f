//! The policies by name.
//!
//! `library` and `peers` wrap real caches. The other policies are single-threaded models, written
//! for comparison only, with the parameters of libCacheSim 0.3.5. `subject` has the traits of both.

mod adaptsize;
mod belady;
mod gdsf;
mod lhd;
mod library;
mod list;
#[cfg(feature = "lrb")]
mod lrb;
#[cfg(feature = "peers")]
mod peers;
mod s3_fifo;
mod subject;

use std::{fmt, str::FromStr};

use anyhow::{Error, Result, bail};
use larder::{Admission, Eviction};

use crate::trace::Trace;

pub(crate) use subject::{Cache, Subject};
pub use subject::{Setup, Usage};

/// A cache or a model of one.
///
/// ```
/// use larder_sim::policy::Policy;
///
/// assert_eq!("QV-sampled-size".parse::<Policy>()?.to_string(), "qv-sampled-size");
/// # anyhow::Ok(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Policy {
    /// larder's default.
    HitRatio,
    /// larder's policy for those who pay for bandwidth.
    ByteHitRatio,
    /// larder's default, told by `miss_cost` what each miss costs.
    MissCost,
    /// larder's LRU.
    Lru,
    /// One of the paper's combinations, in larder.
    Paper {
        /// How a candidate is weighed against its victims.
        admission: Admission,
        /// How victims are found.
        eviction: Eviction,
        /// Whether Aggregated Victims stops gathering once the candidate has lost.
        early_pruning: bool,
    },
    /// Greedy-Dual-Size-Frequency.
    Gdsf,
    /// The same, weighing what each miss costs.
    GdsfCost,
    /// LRU behind AdaptSize's admission.
    AdaptSize,
    /// Least Hit Density.
    Lhd,
    /// S3-FIFO.
    S3Fifo,
    /// The offline rule that evicts by size times distance to the next request.
    BeladySize,
    /// LRU as a model, which the other models are timed against.
    ModelLru,
    /// The moka crate.
    #[cfg(feature = "peers")]
    Moka,
    /// The quick_cache crate.
    #[cfg(feature = "peers")]
    QuickCache,
    /// Learning Relaxed Belady.
    #[cfg(feature = "lrb")]
    Lrb,
}

const ADMISSIONS: [(&str, Admission); 3] = [
    ("iv", Admission::ImplicitVictims),
    ("qv", Admission::QueueOfVictims),
    ("av", Admission::AggregatedVictims),
];

const EVICTIONS: [(&str, Eviction); 6] = [
    ("slru", Eviction::Slru),
    ("sampled-frequency", Eviction::SampledFrequency),
    ("sampled-size", Eviction::SampledSize),
    (
        "sampled-frequency-per-size",
        Eviction::SampledFrequencyPerSize,
    ),
    ("sampled-needed-size", Eviction::SampledNeededSize),
    ("random", Eviction::Random),
];

/// The names, for `--help` and for errors.
pub const NAMES: &str = "\
larder:     hit-ratio, byte-hit-ratio, lru
the paper:  iv-, qv- or av-, then slru, sampled-frequency, sampled-size,
            sampled-frequency-per-size, sampled-needed-size or random;
            av-...-unpruned turns early pruning off
models:     gdsf, adaptsize, lhd, s3-fifo, belady-size (offline), model-lru,
            lrb (built with --features lrb)
costs:      miss-cost (larder), gdsf-cost (a model), for a trace that has costs
peers:      moka, quick_cache (built with --features peers)
groups:     paper (its 18 combinations), all";

/// Every policy with its name, in the order of a report.
fn catalogue() -> Vec<(String, Policy)> {
    let own = [
        ("hit-ratio", Policy::HitRatio),
        ("byte-hit-ratio", Policy::ByteHitRatio),
        ("miss-cost", Policy::MissCost),
        ("lru", Policy::Lru),
    ];
    let others = [
        ("gdsf", Policy::Gdsf),
        ("gdsf-cost", Policy::GdsfCost),
        ("adaptsize", Policy::AdaptSize),
        ("lhd", Policy::Lhd),
        #[cfg(feature = "lrb")]
        ("lrb", Policy::Lrb),
        ("s3-fifo", Policy::S3Fifo),
        ("belady-size", Policy::BeladySize),
        ("model-lru", Policy::ModelLru),
        #[cfg(feature = "peers")]
        ("moka", Policy::Moka),
        #[cfg(feature = "peers")]
        ("quick_cache", Policy::QuickCache),
    ];
    let mut all: Vec<_> = own.map(|(name, policy)| (name.to_owned(), policy)).into();
    for (prefix, admission) in ADMISSIONS {
        for (suffix, eviction) in EVICTIONS {
            let paper = |early_pruning| Policy::Paper {
                admission,
                eviction,
                early_pruning,
            };
            all.push((format!("{prefix}-{suffix}"), paper(true)));
            if admission == Admission::AggregatedVictims {
                all.push((format!("{prefix}-{suffix}-unpruned"), paper(false)));
            }
        }
    }
    all.extend(others.map(|(name, policy)| (name.to_owned(), policy)));
    all
}

impl Policy {
    /// The policies that weigh costs, and so need a trace that has them.
    pub const WITH_COSTS: [Self; 2] = [Self::MissCost, Self::GdsfCost];

    /// The policy of this name, or those of the group `paper` or `all`. No group has one of
    /// [`WITH_COSTS`](Self::WITH_COSTS).
    pub fn group(name: &str) -> Result<Vec<Self>> {
        let all = catalogue().into_iter().map(|(_, policy)| policy);
        let usual = all.filter(|policy| {
            !Self::WITH_COSTS.contains(policy)
                && !matches!(
                    policy,
                    Self::ModelLru
                        | Self::Paper {
                            early_pruning: false,
                            ..
                        }
                )
        });
        Ok(match name.trim().to_lowercase().as_str() {
            "all" => usual.collect(),
            "paper" => usual
                .filter(|policy| matches!(policy, Self::Paper { .. }))
                .collect(),
            _ => vec![name.parse()?],
        })
    }

    /// Whether this is a model, which runs on one thread whatever is asked for.
    pub fn is_model(self) -> bool {
        use Policy::*;
        match self {
            Gdsf | GdsfCost | AdaptSize | Lhd | S3Fifo | BeladySize | ModelLru => true,
            #[cfg(feature = "lrb")]
            Lrb => true,
            _ => false,
        }
    }

    /// Why this policy cannot replay `trace`, if it cannot.
    pub fn obstacle(self, trace: &Trace) -> Option<&'static str> {
        if Self::WITH_COSTS.contains(&self) && trace.costs().is_none() {
            return Some("it needs costs, which --cost-column picks");
        }
        let is_huge = |&size: &u64| size > u32::MAX.into();
        let has_32_bit_weights = match self {
            #[cfg(feature = "peers")]
            Self::Moka => true,
            _ => false,
        };
        (has_32_bit_weights && trace.sizes().iter().any(is_huge))
            .then_some("it cannot weigh an object of 4 GiB or more")
    }

    /// What to bear in mind of this policy's results on `trace`, if anything.
    pub fn caveat(self, trace: &Trace) -> Option<String> {
        let examples: Option<u64> = match self {
            #[cfg(feature = "lrb")]
            Self::Lrb => Some(lrb::BATCH as u64),
            _ => None,
        };
        // A request makes one example at most, and many come too late or never.
        let examples = examples.filter(|examples| trace.requests() < 2 * examples)?;
        Some(format!(
            "it is LRU until it has {examples} examples to train on, which takes most or all of this trace"
        ))
    }

    /// The LRU whose time is taken from this policy's. As in the paper, it is the one in the same
    /// framework, so that the difference is the policy's own cost. The peers have none here.
    pub fn yardstick(self) -> Option<Self> {
        match self {
            Self::HitRatio
            | Self::ByteHitRatio
            | Self::MissCost
            | Self::Lru
            | Self::Paper { .. } => Some(Self::Lru),
            _ => self.is_model().then_some(Self::ModelLru),
        }
    }

    pub(crate) fn build(self, trace: &Trace, setup: Setup) -> Result<Subject<'_>> {
        if let Some(obstacle) = self.obstacle(trace) {
            bail!("{self} cannot replay this trace: {obstacle}");
        }
        let (sizes, Setup { capacity, seed, .. }) = (trace.sizes(), setup);
        let costs = trace.costs().filter(|_| Self::WITH_COSTS.contains(&self));
        let larder = |policy| Subject::cache(library::Larder::new(policy, costs.cloned(), setup));
        Ok(match self {
            Self::HitRatio | Self::MissCost => larder(larder::Policy::hit_ratio()),
            Self::ByteHitRatio => larder(larder::Policy::byte_hit_ratio()),
            Self::Lru => larder(larder::Policy::lru()),
            Self::Paper {
                admission,
                eviction,
                early_pruning,
            } => larder(larder::Policy::paper(admission, eviction).early_pruning(early_pruning)),
            Self::Gdsf | Self::GdsfCost => {
                let costs = costs.map_or(&[][..], |costs| costs);
                Subject::model(gdsf::Gdsf::new(sizes, capacity).with_costs(costs))
            }
            Self::AdaptSize => Subject::model(adaptsize::AdaptSize::new(sizes, capacity, seed)),
            Self::Lhd => Subject::model(lhd::Lhd::new(sizes.len(), capacity, seed)),
            #[cfg(feature = "lrb")]
            Self::Lrb => Subject::model(lrb::Lrb::new(sizes, capacity, seed)),
            Self::S3Fifo => Subject::model(s3_fifo::S3Fifo::new(sizes, capacity)),
            Self::BeladySize => Subject::model(belady::BeladySize::new(trace, capacity, seed)?),
            Self::ModelLru => Subject::model(list::Lru::new(sizes, capacity)),
            #[cfg(feature = "peers")]
            Self::Moka => Subject::cache(peers::Moka::new(setup)),
            #[cfg(feature = "peers")]
            Self::QuickCache => Subject::cache(peers::QuickCache::new(trace, setup)?),
        })
    }
}

impl FromStr for Policy {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        // The paper writes "frequency/size".
        let normalise = |name: &str| {
            let name = name.trim().to_lowercase().replace(['-', '_', '/'], "");
            name.replace("persize", "size")
        };
        let wanted = normalise(name);
        match catalogue()
            .into_iter()
            .find(|(known, _)| normalise(known) == wanted)
        {
            Some((_, policy)) => Ok(policy),
            None if matches!(wanted.as_str(), "moka" | "quickcache") => {
                bail!("{name} needs a simulator built with `--features peers`")
            }
            None if wanted == "lrb" => bail!("lrb needs a simulator built with `--features lrb`"),
            None => bail!("there is no such policy. The names are\n{NAMES}"),
        }
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match catalogue().into_iter().find(|(_, policy)| policy == self) {
            Some((name, _)) => formatter.pad(&name),
            None => write!(formatter, "{self:?}"),
        }
    }
}
