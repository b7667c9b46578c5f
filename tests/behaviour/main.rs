//! What larder promises, shown through its public API. Promises are numbered as in
//! `docs/guarantees.md`, and every test ends by checking the cache's internal invariants.

mod support;

mod accounts;
mod background;
mod bulk_loading;
mod capacity;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod clock_calls;
mod compute;
mod dropping;
mod expiry;
mod keys;
mod listener;
mod loading;
mod loading_async;
mod refresh;
#[cfg(target_os = "linux")]
mod sandbox;
mod stats;
mod stress;
mod users_code;
mod weights;
