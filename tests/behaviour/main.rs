//! What larder promises, shown through its public API. Promises are numbered as in
//! `docs/guarantees.md`, and every test ends by checking the cache's internal invariants.

mod forms;
mod process;
mod support;

mod accounts;
mod background;
mod background_refresh;
mod bulk_loading;
mod capacity;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod clock_calls;
mod compute;
mod deadlines;
mod detaching;
mod dropping;
mod entry;
mod expiry;
mod just_written;
mod keys;
mod letting_go;
mod listener;
mod listener_order;
mod loading;
mod loading_async;
mod many;
mod metrics;
mod own_loads;
mod refresh;
mod refresh_age;
#[cfg(target_os = "linux")]
mod sandbox;
mod snapshots;
mod stats;
mod stress;
mod time_source;
mod users_code;
mod weights;
