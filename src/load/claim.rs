//! A claim on one key, and the ways in which it ends.

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::Arc;

use crate::cause::RemovalCause;
use crate::expiry::{Lifetime, NEVER};
use crate::local::{Local, Place};
use crate::maintenance::Urgency;
use crate::node::{Header, LoadKind, NodeRef, Unlinked, Unpublished};
use crate::policy::Cost;
use crate::store::{Change, Newcomer, Store};
use crate::sync::{Outcome, Waiter, contain};

/// The right to write a key. Dropping it lets the next caller in. `R` borrows or owns the store.
pub(crate) struct Claim<K, V, R: Deref<Target = Store<K, V>>> {
    store: R,
    /// The placeholder, which is ours until we end the claim. `None` from then on.
    node: Option<NonNull<Header>>,
    /// When the load began, if the policy takes its time as its cost. Otherwise [`NEVER`].
    began: u64,
    /// The number of the last notice that the listener had for the key as it was claimed, or 0.
    last_notice: u64,
    /// Whether waiters get the value even if a write has overtaken it.
    shares_overtaken: bool,
    types: PhantomData<fn(K, V)>,
}

pub(crate) type BorrowedClaim<'a, K, V> = Claim<K, V, &'a Store<K, V>>;

// SAFETY: a claim owns its node's key, which other threads read, and the store is shared anyway.
unsafe impl<K: Send + Sync, V: Send + Sync, R: Deref<Target = Store<K, V>> + Send> Send
    for Claim<K, V, R>
{
}
// SAFETY: through a reference it only reads the key and the store, and sets an atomic.
unsafe impl<K: Send + Sync, V: Send + Sync, R: Deref<Target = Store<K, V>> + Sync> Sync
    for Claim<K, V, R>
{
}

/// How a load has ended.
#[derive(Clone, Copy)]
pub(crate) struct Finish {
    /// The time, if the caller has just taken it.
    pub(crate) now: Option<u64>,
    /// The number of keys that were loaded together, and whether this is not the first of them.
    pub(crate) keys: u64,
    pub(crate) is_later: bool,
}

impl Finish {
    #[inline(always)]
    pub(crate) fn at(now: Option<u64>) -> Self {
        Self {
            now,
            keys: 1,
            is_later: false,
        }
    }
}

/// Says, while it lasts, that its thread would wait for itself by asking for a key.
pub(crate) struct Running<'a>(Local<'a>, usize);

impl Drop for Running<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.leave_loader(self.1);
    }
}

/// Says that a placeholder's load is to replace the value `held`.
#[inline]
pub(super) fn mark_refresh(placeholder: NodeRef<'_>, held: Option<NodeRef<'_>>) {
    placeholder.mark_load(LoadKind::Refresh);
    // The old value may be gone by the time that the new one needs to know this.
    if let Some(own) = held.and_then(|held| held.lifespan().own_lifetime) {
        placeholder.set_own_lifetime(own);
    }
}

impl<K, V, R: Deref<Target = Store<K, V>>> Claim<K, V, R> {
    /// A claim `is_load` unless it is for changing a value that the key has.
    ///
    /// # Safety
    /// The caller has linked `node` as a placeholder in this store, and gives it up.
    #[inline]
    pub(super) unsafe fn new(store: R, node: NonNull<Header>, is_load: bool) -> Self {
        let mut claim = Self {
            store,
            node: Some(node),
            began: NEVER,
            last_notice: 0,
            shares_overtaken: true,
            types: PhantomData,
        };
        if is_load && claim.store.times_loads() {
            claim.began = claim.store.clock.now();
        }
        if let Some(listener) = &claim.store.listener {
            let end = listener.end_of_queue(claim.node().hash());
            claim.last_notice = end.map_or(0, |(_, number): Place| number);
        }
        claim
    }

    /// Passes the claim to an owner that outlives the call. Its waiters get only what it inserts.
    ///
    /// # Panics
    /// If `store` is another one.
    pub(crate) fn owned_by<O: Deref<Target = Store<K, V>>>(mut self, store: O) -> Claim<K, V, O> {
        assert!(std::ptr::eq::<Store<K, V>>(&*self.store, &*store));
        if self.is_refresh() {
            self.node().mark_load(LoadKind::Background);
        }
        Claim {
            store,
            node: self.node.take(),
            began: self.began,
            last_notice: self.last_notice,
            shares_overtaken: false,
            types: PhantomData,
        }
    }

    #[inline]
    fn node<'a>(&self) -> NodeRef<'a> {
        // SAFETY: we own the node, and callers take a guard before they give it up.
        unsafe { NodeRef::new(self.node.expect("a claim ends once")) }
    }

    #[inline]
    pub(crate) fn key(&self) -> &K {
        // SAFETY: the node is this store's, and ours while `self` is borrowed.
        unsafe { self.node().key::<K, V>() }
    }

    #[inline]
    pub(crate) fn is_refresh(&self) -> bool {
        self.node().is_load(LoadKind::Refresh)
    }

    /// `local` is this store's.
    #[inline]
    pub(crate) fn run_here<'a>(&self, local: Local<'a>) -> Running<'a> {
        local.enter_loader(self.node().address());
        Running(local, self.node().address())
    }

    #[inline]
    pub(crate) fn has_notices(&self) -> bool {
        self.last_notice != 0
    }

    /// What the claim must wait for before it is used: the listener, for the key's earlier values.
    pub(crate) fn await_listener(&self) -> Option<Waiter> {
        let (local, place) = (self.store.local(), (self.node().hash(), self.last_notice));
        let waiter = self
            .has_notices()
            .then(|| self.store.callbacks(*local).await_notices(place));
        waiter.flatten()
    }

    /// The key's value, whoever wrote it.
    pub(crate) fn current(&self) -> Option<V>
    where
        K: Eq,
        V: Clone,
    {
        let hash = self.node().hash();
        (self.store).peek(hash, self.key(), |entry| entry.value().clone())
    }

    /// The old value that a refresh stands in front of, unless that has expired or left. The caller
    /// is to serve it.
    pub(crate) fn stale_value(&self) -> Option<V>
    where
        V: Clone,
    {
        let store = &*self.store;
        store.read(|local, guard| {
            let found = store.find_placeholder(guard, self.node())?;
            let value = store.unexpired(found.entry())?.value().clone();
            local.counters().stale_hits.add(1);
            Some(value)
        })
    }

    /// Shows `look` the value that the claim stands in front of, if any, unless a write has detached
    /// the claim.
    fn with_held<T>(&self, look: impl FnOnce(Option<NodeRef<'_>>) -> T) -> Option<T> {
        let local = self.store.local();
        let guard = local.pin();
        let found = self.store.find_placeholder(&guard, self.node())?;
        Some(look(found.entry()))
    }

    pub(crate) fn is_attached(&self) -> bool {
        self.with_held(|_| ()).is_some()
    }

    pub(crate) fn owner(&self) -> &R {
        &self.store
    }

    /// Tells the policy that the key was asked for, if it had no value. No lookup has done so.
    pub(crate) fn record_if_missed(&self) {
        if !self.node().was_made_to_hold() {
            (self.store).record_miss(*self.store.local(), self.node().hash());
        }
    }

    /// Makes this claim a load. If the key has a value, that is a refresh in the background. Returns
    /// the new value's lifetime, unless the nodes can carry that themselves.
    pub(crate) fn start_load(&mut self) -> Option<Lifetime> {
        if self.store.times_loads() {
            self.began = self.store.clock.now();
        }
        let old = self.with_held(|held| {
            let old = held?.lifespan();
            mark_refresh(self.node(), held);
            self.node().mark_load(LoadKind::Background);
            Some(old)
        })??;
        // A cache without a refresh age keeps only the end of a value's own lifetime.
        let is_unknown = old.own_lifetime == Some(NEVER) && old.deadline != NEVER;
        is_unknown.then(|| Lifetime::ByRuleOr(old.deadline.saturating_sub(self.store.clock.now())))
    }

    /// Lets the waiters go and leaves the placeholder, which the next claim on the key detaches.
    pub(crate) fn give_way(&mut self) {
        let node = self.node();
        if self.backs_off() {
            self.with_held(|held| held.map(|held| held.times().back_off(self.store.clock.now())));
        }
        node.mark_load(LoadKind::Failed);
        // SAFETY: the node is not filled.
        if unsafe { node.settle(false) } {
            self.store.loads.take(node.address()).open(Outcome::Retry);
        }
    }

    /// Whether a failure now would put the key's next refresh off.
    fn backs_off(&self) -> bool {
        self.is_refresh() && !self.node().is_load(LoadKind::Failed)
    }

    /// Ends the claim with an error, which reaches the waiters. Returns the value that a refresh
    /// leaves in place, if that is still there.
    pub(crate) fn fail<E: Send + Sync + 'static>(mut self, error: &Arc<E>) -> Option<V>
    where
        V: Clone,
    {
        let held = self.is_refresh().then(|| self.stale_value());
        self.give_up(Outcome::Error(Arc::<E>::clone(error)), false);
        held.flatten()
    }

    /// Ends the claim by removing the key's value, unless a write has replaced that.
    pub(crate) fn remove(mut self, outcome: Outcome) {
        self.store.sample_removal(self.node().hash());
        self.give_up(outcome, true);
    }

    fn give_up(&mut self, outcome: Outcome, removes: bool) {
        let (node, mut backs_off) = (self.node(), self.backs_off());
        self.node = None;
        let (store, mut change) = (&*self.store, Change::default());
        let writer = store.writer();
        let guard = writer.local().pin();
        while let Some(found) = store.find_placeholder(&guard, node) {
            if removes {
                change =
                    (writer.try_remove(&guard, found, RemovalCause::Explicit)).unwrap_or_default();
                continue;
            }
            if let Some(held) = found.entry().filter(|_| std::mem::take(&mut backs_off)) {
                held.times().back_off(store.clock.now());
            }
            writer.try_detach(&guard, found);
        }
        drop(guard);
        // SAFETY: the node was never filled.
        if unsafe { node.settle(false) } {
            store.loads.take(node.address()).open(outcome);
        }
        let guard = writer.local().pin();
        // SAFETY: now that it is unlinked, the node is ours alone.
        writer.retire(&guard, unsafe { Unlinked::new(node) }, None);
        writer.finish(guard, change, None);
    }

    /// Where a refreshed value's deadline comes from, if the loader does not say.
    fn lifetime_of_refresh(&self) -> Lifetime {
        // `set_ttl` may have given the old value another since the refresh began.
        let latest = self.with_held(|held| held?.lifespan().own_lifetime);
        let own = latest.flatten().or(self.node().lifespan().own_lifetime);
        own.map_or(Lifetime::ByRule, Lifetime::ByRuleOr)
    }
}

impl<K, V, R> Claim<K, V, R>
where
    V: Clone + Send + Sync + 'static,
    R: Deref<Target = Store<K, V>>,
{
    /// Ends the claim with a value, and tells whether it was in time: a write may have overtaken it.
    #[inline]
    pub(crate) fn commit(mut self, value: V, lifetime: Option<Lifetime>, finish: Finish) -> bool {
        let (node, store) = (self.node(), &*self.store);
        let mut writer = store.writer();
        if finish.is_later {
            writer.urgency = Urgency::Deferred;
        }
        let lifetime = lifetime.unwrap_or_else(|| match self.is_refresh() {
            true => self.lifetime_of_refresh(),
            false => Lifetime::ByRule,
        });
        let weighed = (self.key(), &value, store.weigh(self.key(), &value));
        let mut attributes = store.attributes(writer.local(), weighed, lifetime, finish.now);
        if self.began != NEVER {
            let now = finish.now.unwrap_or_else(|| store.clock.now());
            attributes.cost = Cost::of(now.saturating_sub(self.began) / finish.keys);
        }
        assert!(attributes.lifespan.is_none() || !node.times().is_empty());

        // None of users' code runs from here until the change is recorded, unless it is contained.
        self.node = None;
        let guard = writer.local().pin();
        // SAFETY: we own the node, and it had no value. Its slot has its key, so no key is compared.
        // Once it is published, the guard keeps it.
        let (change, is_awaited) = unsafe {
            node.fill::<K, V>(value, attributes.weight);
            node.start(attributes.lifespan.as_ref());
            let unpublished = Unpublished::new(node);
            let new = Newcomer(&unpublished, attributes.weight, attributes.cost);
            let change = loop {
                let Some(found) = store.find_placeholder(&guard, node) else {
                    break None;
                };
                if let Some(change) = writer.try_put(&guard, Some(found), new, &|_| false) {
                    break Some(change);
                }
            };
            (change, node.settle(true))
        };
        let was_in_time = change.is_some();
        let mut outcome = None;
        if is_awaited && (was_in_time || self.shares_overtaken) {
            // SAFETY: the node is this store's, and was filled above.
            let value = unsafe { store.entry(node) }.value();
            contain(|| outcome = Some(Outcome::Value(Arc::new(value.clone()))));
        }
        // The latch is taken while the node's address is still its own.
        let latch = is_awaited.then(|| store.loads.take(node.address()));
        let change = change.unwrap_or_else(|| {
            // SAFETY: a node that was overtaken is ours alone.
            writer.retire(&guard, unsafe { Unlinked::new(node) }, None);
            Change::dropping_a_value()
        });
        let Some(latch) = latch else {
            writer.finish(guard, change, attributes.now());
            return was_in_time;
        };
        drop(guard);
        latch.open(outcome.unwrap_or(Outcome::Retry));
        writer.finish(writer.local().pin(), change, attributes.now());
        was_in_time
    }
}

impl<K, V, R: Deref<Target = Store<K, V>>> Drop for Claim<K, V, R> {
    #[inline]
    fn drop(&mut self) {
        if self.node.is_some() {
            self.give_up(Outcome::Retry, false);
        }
    }
}
