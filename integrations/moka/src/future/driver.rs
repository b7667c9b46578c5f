//! The operations that a task may have to await.
//!
//! An `async fn` holds an argument twice, so the public methods pin their callers' futures and these
//! functions get them by reference.

use std::future::poll_fn;
use std::hash::{BuildHasher, Hash};
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::errand::Duty;
use super::notifier::{Notifier, Write};
use crate::entry::Entry;
use crate::error::infallible;
use crate::key::GivenKey;
use crate::load::{Load, RUNS_ONCE};
use crate::ops::compute::{CompResult, Op};
use crate::shared::Shared;

/// What a compute does if another has its key.
#[derive(PartialEq)]
pub(super) enum IfBusy {
    Wait,
    Skip,
}

pub(super) struct Driver<'a, K, V, S> {
    shared: &'a Shared<K, V, S>,
    notifier: Option<&'a Notifier>,
}

impl<'a, K, V, S> Driver<'a, K, V, S> {
    pub(super) fn new(shared: &'a Shared<K, V, S>, notifier: Option<&'a Notifier>) -> Self {
        Self { shared, notifier }
    }

    /// Awaits the async listener, if it has work. The box keeps the callers' futures small.
    #[inline]
    pub(super) async fn notify(&self, duty: Duty) {
        if let Some(notifier) = self.notifier.filter(|notifier| notifier.is_busy()) {
            Box::pin(notifier.deliver(duty)).await;
        }
    }

    pub(super) fn begin_write<Q: Hash + ?Sized>(&self, key: &Q) -> Option<Write<'a>> {
        Some(self.notifier?.begin_write(key))
    }

    /// Awaits the async listener for what a write has removed.
    pub(super) async fn end_write(&self, write: Option<Write<'a>>) {
        if let Some(write) = write {
            self.notify(write.duty()).await;
        }
    }
}

impl<K, V, S> Driver<'_, K, V, S>
where
    K: Hash + Eq + Send + Sync + 'static,
    V: Clone + Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
{
    #[inline]
    pub(super) async fn value_or_load<E: Send + Sync + 'static>(
        self,
        key: impl GivenKey<K>,
        init: impl Future<Output = Result<V, E>>,
    ) -> Result<V, Arc<E>> {
        let Some(value) = self.shared.get(key.form()) else {
            return self.load(key.into_arc(), init).await.map(Entry::into_value);
        };
        self.notify(Duty::Nothing).await;
        Ok(value)
    }

    pub(super) async fn entry_or_load<E: Send + Sync + 'static>(
        self,
        key: impl GivenKey<K>,
        init: impl Future<Output = Result<V, E>>,
    ) -> Result<Entry<K, V>, Arc<E>> {
        let Some(entry) = self.shared.get_entry(key.form()) else {
            return self.load(key.into_arc(), init).await;
        };
        self.notify(Duty::Nothing).await;
        Ok(entry)
    }

    async fn load<E: Send + Sync + 'static>(
        &self,
        key: Arc<K>,
        init: impl Future<Output = Result<V, E>>,
    ) -> Result<Entry<K, V>, Arc<E>> {
        self.notify(Duty::MakeRoom).await;
        let (write, mut init) = (self.begin_write(&key), Some(init));
        let result = loop {
            let mut load = Load::begin(self.shared, &key);
            let stored_key = load.stored_key();
            let loader = async {
                let stopwatch = self.shared.stopwatch();
                let loaded = stopwatch.stop(init.take().expect(RUNS_ONCE).await);
                load.create(loaded)
            };
            let outcome = self
                .shared
                .entries()
                .larder()
                .try_get_with_async(stored_key, loader)
                .await;
            if let Some(result) = load.end(outcome).or_else(|| self.shared.read(&key).map(Ok)) {
                break result;
            }
        };
        self.end_write(write).await;
        result
    }

    pub(super) async fn or_insert(
        self,
        key: impl GivenKey<K>,
        make: impl FnOnce() -> V,
    ) -> Entry<K, V> {
        if let Some(entry) = self.shared.get_entry(key.form()) {
            self.notify(Duty::Nothing).await;
            return entry;
        }
        self.notify(Duty::MakeRoom).await;
        let write = self.begin_write(key.form());
        let entry = self.shared.insert_if_absent(key.into_arc(), make());
        self.end_write(write).await;
        entry
    }

    pub(super) async fn load_if_stale(
        self,
        key: impl GivenKey<K>,
        init: impl Future<Output = V>,
        mut is_stale: impl FnMut(&V) -> bool,
    ) -> Entry<K, V> {
        let found = self.shared.get_entry_unless(key.form(), &mut is_stale);
        let key = match found {
            Some(Ok(entry)) => {
                self.notify(Duty::Nothing).await;
                return entry;
            }
            Some(Err(key)) => key,
            None => {
                return infallible(self.load(key.into_arc(), async { Ok(init.await) }).await);
            }
        };
        self.notify(Duty::MakeRoom).await;
        let (write, mut init) = (self.begin_write(&key), Some(init));
        let entry = loop {
            let mut load = Load::begin(self.shared, &key);
            let stored_key = load.stored_key();
            let reload = async {
                let turn = self
                    .shared
                    .entries()
                    .larder()
                    .entry_async(load.stored_key())
                    .await;
                if let Some(current) = load.current(&mut is_stale) {
                    return Err(current);
                }
                let stopwatch = self.shared.stopwatch();
                let value = stopwatch.succeed(init.take().expect(RUNS_ONCE).await);
                Err(load.replace(turn, value))
            };
            let outcome = self
                .shared
                .reloads()
                .try_get_with_async(stored_key, reload)
                .await;
            if let Some(entry) = load.end_reload(outcome) {
                break entry;
            }
        };
        self.end_write(write).await;
        entry
    }

    /// Locks the key, and does what `as_op` makes of the answer of `decide`.
    pub(super) async fn compute<Fut: Future, E>(
        self,
        key: impl GivenKey<K>,
        if_busy: IfBusy,
        decide: impl FnOnce(Option<Entry<K, V>>) -> Fut,
        as_op: impl FnOnce(Fut::Output) -> Result<Op<V>, E>,
    ) -> Result<CompResult<K, V>, E> {
        let key = key.into_arc();
        self.notify(Duty::MakeRoom).await;
        let lock = self.lock(Arc::clone(&key), if_busy).await;
        let (entry, old) = self.shared.begin_compute(&key);
        let Some(lock) = lock else {
            return Ok(self.shared.apply(key, old, Op::Nop));
        };
        let answer = decide(entry);
        let op = as_op(answer.await)?;
        let write = self.begin_write(&key);
        let result = self.shared.apply(key, old, op);
        drop(lock);
        self.end_write(write).await;
        Ok(result)
    }

    async fn lock(&self, key: Arc<K>, if_busy: IfBusy) -> Option<larder::Entry<Arc<K>, ()>> {
        let mut lock = pin!(self.shared.key_locks().entry_async(key));
        poll_fn(
            |context: &mut Context<'_>| match lock.as_mut().poll(context) {
                Poll::Pending if if_busy == IfBusy::Skip => Poll::Ready(None),
                progress => progress.map(Some),
            },
        )
        .await
    }
}
