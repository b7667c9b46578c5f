//! Reads the server's replies. One that is not what its command should give is an error.

use bytes::Bytes;
use redis::Value;

use crate::error::{Error, ErrorKind};

/// Gives each of `N` commands its reply.
pub(crate) fn each<const N: usize>(replies: Vec<Value>) -> Result<[Value; N], Error> {
    replies.try_into().map_err(|_| unexpected())
}

/// Accepts `OK`, or the `PONG` of a `PING`.
pub(crate) fn done(reply: Value) -> Result<(), Error> {
    match accepted(reply)? {
        Value::Okay => Ok(()),
        Value::SimpleString(word) if word == "PONG" => Ok(()),
        _ => Err(unexpected()),
    }
}

pub(crate) fn integer(reply: Value) -> Result<i64, Error> {
    match accepted(reply)? {
        Value::Int(number) => Ok(number),
        _ => Err(unexpected()),
    }
}

pub(crate) fn string(reply: Value) -> Result<Option<Bytes>, Error> {
    match accepted(reply)? {
        Value::Nil => Ok(None),
        Value::BulkString(bytes) => Ok(Some(bytes.into())),
        _ => Err(unexpected()),
    }
}

/// Turns a refusal into an error. The items of an array are left for the caller to check.
pub(crate) fn accepted(reply: Value) -> Result<Value, Error> {
    match reply {
        Value::ServerError(error) => Err(Error::client(error.into())),
        reply => Ok(reply),
    }
}

/// The code of a refusal, such as `NOPERM`.
pub(crate) fn code(reply: &Value) -> Option<&str> {
    match reply {
        Value::ServerError(error) => Some(error.code()),
        _ => None,
    }
}

/// The reply is not quoted, since it may hold a value.
pub(crate) fn unexpected() -> Error {
    let message = "the server's reply does not fit the command";
    Error::new(ErrorKind::Unavailable, message)
}
