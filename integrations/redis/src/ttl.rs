//! A time to live, as the server takes it.

use std::time::Duration;

use redis::Cmd;

use crate::error::{Error, ErrorKind};

/// The server adds a time to live to its clock in an `i64`. This leaves room for that.
const MOST_MILLIS: u128 = 1 << 62;

/// A time to live that the server accepts.
#[derive(Clone, Copy)]
pub(crate) struct Ttl {
    /// `None` for a key that never expires.
    millis: Option<u64>,
}

impl Ttl {
    pub(crate) const SHORTEST: Self = Self { millis: Some(1) };

    #[inline]
    pub(crate) fn new(ttl: Duration) -> Result<Self, Error> {
        if ttl.is_zero() {
            let message = "the time to live is zero; for a key that stays, use Duration::MAX";
            return Err(Error::new(ErrorKind::InvalidInput, message));
        }
        let millis = ttl.as_millis().max(1);
        Ok(Self {
            millis: (millis <= MOST_MILLIS).then_some(millis as u64),
        })
    }

    /// The `SET` command that stores a value for this long.
    pub(crate) fn set(self, key: &[u8], value: &[u8]) -> Cmd {
        let mut command = redis::cmd("SET");
        command.arg(key).arg(value);
        if let Some(millis) = self.millis {
            command.arg("PX").arg(millis);
        }
        command
    }
}
