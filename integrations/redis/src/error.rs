//! What can go wrong, and how the client's errors map to that.

use std::sync::Arc;
use std::time::Duration;
use std::{error, fmt};

use redis::RedisError;

/// Why a call failed. Neither its message nor its `Debug` output holds a password.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: Arc<str>,
    source: Option<Arc<dyn error::Error + Send + Sync>>,
}

/// The cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The address, a setting or a time to live is not valid.
    InvalidInput,
    /// The user name or password is wrong or missing.
    Authentication,
    /// The server does not offer client tracking, or is a cluster or a sentinel.
    Unsupported,
    /// The server cannot be reached, did not answer in time, or is not ready. A write that fails
    /// in this way may still take effect.
    Unavailable,
    /// The key holds something other than a string, such as a list.
    WrongType,
    /// The server refused the command, for instance for lack of memory or permission, or because it
    /// is a replica.
    Refused,
    /// The loader failed. Its error is the [`source`](error::Error::source).
    Loader,
}

impl Error {
    /// The cause, for a program to act on.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<Arc<str>>) -> Self {
        Self {
            kind,
            message: message.into(),
            source: None,
        }
    }

    pub(crate) fn loader(source: Box<dyn error::Error + Send + Sync>) -> Self {
        let error = Self::new(ErrorKind::Loader, format!("the loader failed: {source}"));
        Self {
            source: Some(source.into()),
            ..error
        }
    }

    pub(crate) fn connection_lost() -> Self {
        Self::new(ErrorKind::Unavailable, "the connection was closed")
    }

    pub(crate) fn timed_out(timeout: Duration) -> Self {
        let message = format!("timed out: the server did not answer within {timeout:?}");
        Self::new(ErrorKind::Unavailable, message)
    }

    pub(crate) fn is_unavailable(&self) -> bool {
        self.kind == ErrorKind::Unavailable
    }

    /// Keeps only the text of the client's error, since the error itself may quote a password.
    pub(crate) fn client(error: RedisError) -> Self {
        use ErrorKind::*;

        let text = error.to_string();
        let no_hello = error.kind() == redis::ErrorKind::RESP3NotSupported
            || error.code() == Some("NOPROTO")
            || (text.contains("unknown command") && text.contains("HELLO"));
        if no_hello {
            // Such a server quotes the arguments of `HELLO`, and the password is one of them.
            let message = "the server does not speak RESP3, which client tracking needs: \
                use Redis 6 or later, or Valkey";
            return Self::new(Unsupported, message);
        }
        // A refused `EXEC` has the code of its cause in its text.
        let aborted_for = (text.split_once("discarded because of: "))
            .and_then(|(_, cause)| cause.trim_start_matches('-').split(' ').next());
        let (kind, cause) = match aborted_for.or(error.code()) {
            Some("WRONGPASS") => (Authentication, "authentication failed"),
            Some("NOAUTH") => (Authentication, "the server requires a password"),
            Some("WRONGTYPE") => (WrongType, "the key holds another type than a string"),
            Some("LOADING" | "BUSY" | "MASTERDOWN") => (Unavailable, "the server is not ready"),
            Some(_) => (Refused, "the server refused the command"),
            None if error.kind() == redis::ErrorKind::InvalidClientConfig => {
                (InvalidInput, "the server's address is not valid")
            }
            None => (Unavailable, "the connection to the server failed"),
        };
        match error.code().zip(error.detail()) {
            Some((code, detail)) => Self::new(kind, format!("{cause}: {code} {detail}")),
            None => Self::new(kind, format!("{cause}: {text}")),
        }
    }

    /// Blanks out a password that the server has quoted.
    pub(crate) fn without(self, password: Option<&str>) -> Self {
        match password {
            // The server's fixed words would only be garbled by a password such as "password".
            Some(password) if !password.is_empty() && self.kind != ErrorKind::Authentication => {
                Self::new(self.kind, self.message.replace(password, "***"))
            }
            _ => self,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl error::Error for Error {
    fn source(&self) -> Option<&(dyn error::Error + 'static)> {
        Some(self.source.as_deref()?)
    }
}

/// Gives up on `request` after `timeout`.
pub(crate) async fn within<T>(
    timeout: Duration,
    request: impl Future<Output = Result<T, Error>>,
) -> Result<T, Error> {
    let outcome = tokio::time::timeout(timeout, request).await;
    outcome.unwrap_or_else(|_| Err(Error::timed_out(timeout)))
}
