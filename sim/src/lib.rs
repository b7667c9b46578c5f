//! Replays request traces through larder and through the policies that it is compared with.
//!
//! A trace passes through the modules in this order: [`read`] turns bytes into records, [`trace`]
//! numbers the objects and spools the requests, [`experiment`] has [`replay`] run each [`policy`]
//! at each [`capacity`], and [`report`] prints and plots the rows. [`target`] searches for a
//! capacity instead. `docs/simulator.md` is the manual.
//!
//! ```
//! use larder_sim::{read, replay, trace::Trace};
//!
//! let text = "1 a 100\n2 b 50\n3 a 100\n4 a 100\n";
//! let trace = Trace::read("example", text.as_bytes(), &read::Options::default())?;
//! let setup = replay::Setup { capacity: 200, threads: 1, seed: 0 };
//! let outcome = replay::run(&trace, "gdsf".parse()?, setup, &|_| ())?;
//! assert_eq!((outcome.hits, outcome.hit_bytes), (2, 200));
//! # anyhow::Ok(())
//! ```

#![forbid(unsafe_code)]

pub mod capacity;
mod costs;
pub mod experiment;
mod parallel;
pub mod policy;
pub mod read;
pub mod replay;
pub mod report;
pub mod synthetic;
pub mod target;
pub mod trace;
