//! The public description of a policy.

/// Decides which entries a full cache keeps.
///
/// | policy | pick it when |
/// |---|---|
/// | [`hit_ratio`](Self::hit_ratio), the default | every miss costs about the same |
/// | [`byte_hit_ratio`](Self::byte_hit_ratio) | a miss costs in proportion to the entry's weight |
/// | [`load_time`](Self::load_time) | some entries take far longer to load than others |
/// | [`lru`](Self::lru) | the order of eviction must be predictable |
/// | [`paper`](Self::paper) | you are comparing published algorithms |
///
/// ```
/// use larder::Policy;
///
/// assert_eq!(Policy::default(), Policy::hit_ratio());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Policy {
    kind: Kind,
    early_pruning: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    HitRatio,
    ByteHitRatio,
    LoadTime,
    Lru,
    Paper(Admission, Eviction),
}

impl Policy {
    const fn of(kind: Kind) -> Self {
        Self {
            kind,
            early_pruning: true,
        }
    }

    pub(super) fn kind(self) -> Kind {
        self.kind
    }

    pub(super) fn prunes_early(self) -> bool {
        self.early_pruning
    }

    /// Whether the cache times each load, and takes that as the entry's cost.
    pub(crate) fn times_loads(self) -> bool {
        self.kind == Kind::LoadTime
    }

    /// Why this policy cannot use the costs that a user gives, if it cannot.
    pub(crate) fn refusal_of_costs(self) -> Option<&'static str> {
        match self.kind {
            Kind::HitRatio => None,
            Kind::ByteHitRatio => Some("`Policy::byte_hit_ratio` takes the weight as the cost"),
            Kind::LoadTime => Some("`Policy::load_time` takes each load's time as the cost"),
            Kind::Lru => Some("`Policy::lru` goes by the order of use alone"),
            Kind::Paper(..) => Some("`Policy::paper` follows the paper, which has no costs"),
        }
    }

    /// Serves as many requests as possible. This is the default.
    ///
    /// New entries wait in a window whose size adapts to the traffic. To stay longer, an entry must
    /// be asked for more often than all the entries that it would displace together, so small
    /// entries are favoured.
    pub const fn hit_ratio() -> Self {
        Self::of(Kind::HitRatio)
    }

    /// Serves as much weight as possible, for those who pay for bandwidth.
    ///
    /// Like [`hit_ratio`](Self::hit_ratio), but a large entry is at no disadvantage.
    pub const fn byte_hit_ratio() -> Self {
        Self::of(Kind::ByteHitRatio)
    }

    /// Saves as much loading time as possible.
    ///
    /// Like [`hit_ratio`](Self::hit_ratio), but each request counts for the time that its entry
    /// took to load or refresh, by the cache's clock. The keys of a bulk load share its time. An
    /// [`Entry`](crate::Entry) for a key without a value counts as a load until it inserts one. A
    /// value that is simply inserted takes over the time of the one that it replaces, or else counts
    /// as typical. A time far above the typical one fades, so one freak load does not keep an entry
    /// for ever. To give the costs yourself, use [`miss_cost`](crate::CacheBuilder::miss_cost).
    ///
    /// ```
    /// use larder::{Cache, Policy};
    ///
    /// let reports = Cache::builder().max_capacity(1_000).policy(Policy::load_time()).build();
    /// assert_eq!(reports.get_with("yearly", || "a slow query's result"), "a slow query's result");
    /// ```
    pub const fn load_time() -> Self {
        Self::of(Kind::LoadTime)
    }

    /// Evicts the least recently used entry, and admits everything that fits in the capacity.
    pub const fn lru() -> Self {
        Self::of(Kind::Lru)
    }

    /// moka's name for the default, [`hit_ratio`](Self::hit_ratio).
    pub const fn tiny_lfu() -> Self {
        Self::hit_ratio()
    }

    /// One of the 18 size-aware W-TinyLFU variants of Einziger, Eytan, Friedman and Manes,
    /// "Lightweight Robust Size Aware Cache Management", as published.
    ///
    /// The window has a fixed 1% of the capacity and the main region the rest, and neither borrows
    /// from the other. So, unlike the other policies, these may evict before the cache is quite
    /// full, never admit an entry that fits in neither part, and may reject a large entry for ever
    /// however often it is asked for.
    ///
    /// ```
    /// use larder::{Admission, Eviction, Policy};
    ///
    /// let unpruned =
    ///     Policy::paper(Admission::AggregatedVictims, Eviction::Slru).early_pruning(false);
    /// ```
    pub const fn paper(admission: Admission, eviction: Eviction) -> Self {
        Self::of(Kind::Paper(admission, eviction))
    }

    /// Whether to stop gathering victims as soon as the candidate has lost. On by default.
    ///
    /// Turning it off serves to measure what it saves. LRU and the paper's policies other than
    /// [`Admission::AggregatedVictims`] ignore it.
    #[must_use]
    pub const fn early_pruning(mut self, enabled: bool) -> Self {
        self.early_pruning = enabled;
        self
    }
}

impl Default for Policy {
    fn default() -> Self {
        Self::hit_ratio()
    }
}

/// How [`Policy::paper`] compares a candidate with the victims that would make room for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Admission {
    /// A candidate as frequent as the first victim evicts as many victims as it needs.
    ImplicitVictims,
    /// A candidate evicts victims one by one, until it fits or meets a more frequent one.
    QueueOfVictims,
    /// A candidate must be as frequent as all its victims together, or it evicts none.
    AggregatedVictims,
}

/// How [`Policy::paper`] picks the next victim in the main region.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Eviction {
    /// Segmented LRU: entries hit in the main region are protected, up to 80% of it.
    Slru,
    /// The least frequent of five random entries.
    SampledFrequency,
    /// The heaviest of five random entries.
    SampledSize,
    /// Of five random entries, the one with the lowest frequency per unit of weight.
    SampledFrequencyPerSize,
    /// Of five random entries, the one whose weight is closest to the room still needed.
    SampledNeededSize,
    /// A random entry.
    Random,
}
