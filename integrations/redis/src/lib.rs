//! A local cache in front of Redis or Valkey, which the server keeps up to date.
//!
//! Each replica of a service holds copies of the keys that it reads. The server remembers who read
//! what, and tells them when a key changes, whoever changes it.
//!
//! ```no_run
//! use larder_redis::NearCache;
//! use std::time::Duration;
//!
//! # async fn query_user(id: u64) -> Vec<u8> { vec![] }
//! # async fn run() -> Result<(), larder_redis::Error> {
//! let near = NearCache::connect("redis://127.0.0.1:6379", 256 << 20).await?;
//! let ttl = Duration::from_secs(300);
//!
//! // Local memory, then the server, then the loader.
//! let user = near.get_with("user:7", ttl, query_user(7)).await?;
//!
//! near.set("user:7", "Ada", ttl).await?;
//! assert_eq!(near.get("user:7").await?.unwrap(), "Ada");
//! near.delete("user:7").await?;
//! # Ok(())
//! # }
//! ```
//!
//! [`NearCache`] says what is promised, and [`Builder`] has the settings.

#![forbid(unsafe_code)]

// Each module uses only those below it.

mod builder;

mod near;

mod link;

mod session;

mod commit;
mod handshake;

mod local;
mod wire;

mod reply;
mod ttl;

mod address;
mod clock;
mod error;
mod flight;

pub use address::Address;
pub use builder::Builder;
pub use bytes::Bytes;
pub use error::{Error, ErrorKind};
pub use near::{NearCache, Stats};
/// The client, for addresses that a URL cannot express, such as one with its own certificates.
pub use redis;

#[cfg(doctest)]
#[doc = include_str!("../../../docs/redis.md")]
struct ManualExamples;
