//! Runs one policy at one capacity over one trace. Every request counts; there is no warm-up.

use std::{
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use anyhow::Result;

use crate::{
    parallel,
    policy::{Cache, Policy, Subject, Usage},
    trace::{Request, Trace},
};

pub use crate::policy::Setup;

/// Threads take this many requests at a time from one cursor, so that they serve the trace nearly
/// in order however they are scheduled. Dealing it out beforehand would let one run far ahead.
const TURN: usize = 16;

/// What a run counted.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    /// Requests served.
    pub requests: u64,
    /// Requests that found their object.
    pub hits: u64,
    /// Bytes requested.
    pub bytes: u128,
    /// Bytes found.
    pub hit_bytes: u128,
    /// What all requests would cost with no cache. It is 0 if the trace has no costs.
    pub cost: u128,
    /// The part of that which the hits saved.
    pub hit_cost: u128,
    /// The cache at the end.
    pub usage: Usage,
    /// The time spent serving. With one thread, reading the trace is no part of it.
    pub elapsed: Duration,
}

#[derive(Default)]
struct Tally {
    requests: u64,
    hits: u64,
    bytes: u128,
    hit_bytes: u128,
    cost: u128,
    hit_cost: u128,
}

impl Tally {
    /// `costs` is empty if the trace has none.
    fn serve(
        &mut self,
        requests: &[Request],
        costs: &[u64],
        mut serve: impl FnMut(Request) -> bool,
    ) {
        for &request in requests {
            let is_hit = serve(request);
            self.requests += 1;
            self.hits += u64::from(is_hit);
            self.bytes += u128::from(request.size);
            self.hit_bytes += u128::from(request.size * u64::from(is_hit));
            if let Some(&cost) = costs.get(request.id as usize) {
                self.cost += u128::from(cost);
                self.hit_cost += u128::from(cost * u64::from(is_hit));
            }
        }
    }
}

/// Replays `trace`. `progress` hears of the requests as they are taken up.
pub fn run(
    trace: &Trace,
    policy: Policy,
    setup: Setup,
    progress: &(dyn Fn(u64) + Sync),
) -> Result<Outcome> {
    let blocks = trace
        .blocks()
        .map(|block| block.inspect(|block| progress(block.len() as u64)));
    let costs = trace.costs().map_or(&[][..], |costs| costs);
    let ((tally, elapsed), usage) = match policy.build(trace, setup)? {
        Subject::Model(mut model) => (
            in_order(blocks, costs, |request| model.serve(request))?,
            model.usage(),
        ),
        Subject::Cache(cache) if setup.threads == 1 => (
            in_order(blocks, costs, |request| cache.serve(request))?,
            cache.usage(),
        ),
        Subject::Cache(cache) => (
            in_turns(blocks, costs, &*cache, setup.threads)?,
            cache.usage(),
        ),
    };
    let Tally {
        requests,
        hits,
        bytes,
        hit_bytes,
        cost,
        hit_cost,
    } = tally;
    Ok(Outcome {
        requests,
        hits,
        bytes,
        hit_bytes,
        cost,
        hit_cost,
        usage,
        elapsed,
    })
}

fn in_order(
    blocks: impl Iterator<Item = Result<Vec<Request>>>,
    costs: &[u64],
    mut serve: impl FnMut(Request) -> bool,
) -> Result<(Tally, Duration)> {
    let (mut tally, mut elapsed) = (Tally::default(), Duration::ZERO);
    for block in blocks {
        let (block, start) = (block?, Instant::now());
        tally.serve(&block, costs, &mut serve);
        elapsed += start.elapsed();
    }
    Ok((tally, elapsed))
}

fn in_turns(
    blocks: impl Iterator<Item = Result<Vec<Request>>> + Send,
    costs: &[u64],
    cache: &dyn Cache,
    threads: usize,
) -> Result<(Tally, Duration)> {
    let cursor = Mutex::new((blocks, Vec::new().into_iter()));
    let take_turn = |turn: &mut Vec<Request>| -> Result<bool> {
        let (blocks, block) = &mut *cursor.lock().unwrap_or_else(PoisonError::into_inner);
        if block.len() == 0 {
            *block = blocks.next().transpose()?.unwrap_or_default().into_iter();
        }
        turn.clear();
        turn.extend(block.take(TURN));
        Ok(!turn.is_empty())
    };

    let start = Instant::now();
    let shares = parallel::on_threads(threads, || -> Result<Tally> {
        let (mut tally, mut turn) = (Tally::default(), Vec::with_capacity(TURN));
        while take_turn(&mut turn)? {
            tally.serve(&turn, costs, |request| cache.serve(request));
        }
        Ok(tally)
    })?;
    let (mut total, elapsed) = (Tally::default(), start.elapsed());
    for share in shares {
        let share = share?;
        total.requests += share.requests;
        total.hits += share.hits;
        total.bytes += share.bytes;
        total.hit_bytes += share.hit_bytes;
        total.cost += share.cost;
        total.hit_cost += share.hit_cost;
    }
    Ok((total, elapsed))
}
