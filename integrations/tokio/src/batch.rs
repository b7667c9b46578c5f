//! Gathering items into batches.
//!
//! A batch belongs to the task that will load it. So if that task is dropped, its items are too, and
//! the next item opens a new batch.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::sync::Notify;

use crate::failures::Period;
use crate::lock;

pub(crate) struct Batch<T> {
    /// `None` once the batch has left.
    items: Mutex<Option<Vec<T>>>,
    filled: Notify,
    wait: Period,
}

impl<T> Batch<T> {
    /// Waits until the batch is full or its time is up.
    pub(crate) async fn gather(self: Arc<Self>) -> Vec<T> {
        _ = tokio::time::timeout(self.wait.left(), self.filled.notified()).await;
        lock(&self.items).take().unwrap_or_default()
    }

    /// Takes as many of `new` as there is room for.
    fn fill(&self, new: &mut impl Iterator<Item = T>, most: usize) {
        if let Some(items) = &mut *lock(&self.items) {
            items.extend(new.take(most - items.len()));
            if items.len() == most {
                self.filled.notify_one();
            }
        }
    }
}

pub(crate) struct Batcher<T> {
    most: usize,
    longest_wait: Duration,
    latest: Mutex<Weak<Batch<T>>>,
}

impl<T> Batcher<T> {
    pub(crate) fn new(most: usize, longest_wait: Duration) -> Self {
        Self {
            most,
            longest_wait,
            latest: Mutex::default(),
        }
    }

    /// Adds items, and returns the batches that this has opened. Each needs a task.
    pub(crate) fn add(&self, items: Vec<T>) -> Vec<Arc<Batch<T>>> {
        let (mut items, mut opened) = (items.into_iter(), Vec::new());
        let mut latest = lock(&self.latest);
        let open = latest.upgrade();
        if let Some(batch) = &open {
            batch.fill(&mut items, self.most);
        }
        while items.len() > 0 {
            let batch = Arc::new(Batch {
                items: Mutex::new(Some(Vec::new())),
                filled: Notify::new(),
                wait: Period::starting_now(self.longest_wait),
            });
            batch.fill(&mut items, self.most);
            *latest = Arc::downgrade(&batch);
            opened.push(batch);
        }
        // If its task has just been dropped, `open` takes its items along. That needs the lock free.
        drop(latest);
        opened
    }
}
