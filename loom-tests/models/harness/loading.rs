//! A load that has begun before a race and ends in it.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::{Cache, Tracked};

/// A loader's error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Failure;

pub fn numbers(result: Result<Tracked, Arc<Failure>>) -> Result<u32, Failure> {
    result.map(Tracked::into_number).map_err(|error| *error)
}

/// A call that is suspended in its loader, or in its wait for an earlier call's.
pub struct Loading(Pin<Box<dyn Future<Output = Result<u32, Failure>>>>);

impl Loading {
    pub fn begin(cache: &Cache, key: u32, result: Result<u32, Failure>) -> Self {
        Self::try_begin(cache, key, result).expect("the key needs no load")
    }

    /// `None` if the call returns at once.
    pub fn try_begin(cache: &Cache, key: u32, result: Result<u32, Failure>) -> Option<Self> {
        let mut has_paused = false;
        let loader = poll_fn(move |context| {
            if std::mem::replace(&mut has_paused, true) {
                return Poll::Ready(result.map(Tracked::from));
            }
            context.waker().wake_by_ref();
            Poll::Pending
        });
        let cache = cache.clone();
        let call = async move { numbers(cache.try_get_with_async(key.into(), loader).await) };
        let mut call = Box::pin(call);
        let first_poll = call.as_mut().poll(&mut Context::from_waker(Waker::noop()));
        first_poll.is_pending().then_some(Self(call))
    }

    pub fn finish(self) -> Result<u32, Failure> {
        loom::future::block_on(self.0)
    }
}
