//! Opens connections, and finds out whether the server and the user can do what the cache needs.

use std::collections::HashMap;

use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, FromRedisValue, Pipeline, Value};

use crate::error::{Error, ErrorKind};
use crate::reply;
use crate::wire::exchange;

/// The key in the commands that test permissions. It is never created.
const TEST_KEY: &str = "larder-redis:permission-test";

/// What a server is in replication.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Primary,
    Replica,
}

impl Role {
    /// The commands of a heartbeat. `PING` fails on a server that is not ready.
    pub(crate) fn question() -> Pipeline {
        let mut commands = Pipeline::new();
        commands.cmd("HELLO").arg(3).cmd("PING");
        commands
    }

    /// Reads the replies to [`Self::question`].
    pub(crate) fn from_answer(replies: Vec<Value>) -> Result<Self, Error> {
        let [hello, pong] = reply::each(replies)?;
        let hello = HashMap::<String, Value>::from_redis_value(reply::accepted(hello)?);
        let mut hello = hello.map_err(|_| reply::unexpected())?;
        let mut field = |name: &str| String::from_redis_value(hello.remove(name)?).ok();
        // The client's cluster connection replaces its links to the nodes unseen, and offers no way
        // to turn tracking on for them, other than for its own cache.
        if let Some(mode) = field("mode").filter(|mode| mode != "standalone") {
            let message = format!(
                "the server runs in {mode} mode, which is not supported: \
                connect to a standalone server"
            );
            return Err(Error::new(ErrorKind::Unsupported, message));
        }
        reply::done(pong).map_err(|error| explain_refusal(error, "the heartbeat needs +ping"))?;
        Ok(match field("role").as_deref() {
            Some("replica" | "slave") => Self::Replica,
            _ => Self::Primary,
        })
    }
}

/// Connects to a standalone server that is ready.
pub(crate) async fn connect(
    client: &Client,
    config: AsyncConnectionConfig,
) -> Result<(MultiplexedConnection, Role), Error> {
    let config = (config.set_connection_timeout(None)).set_response_timeout(None);
    let password = client.get_connection_info().redis_settings().password();
    let mut connection = client
        .get_multiplexed_async_connection_with_config(&config)
        .await
        .map_err(|error| Error::client(error).without(password))?;
    let role = Role::from_answer(exchange(&mut connection, &Role::question()).await?)?;
    Ok((connection, role))
}

/// Names the commands that the user may not run. One who may neither `SET` nor `DEL` is taken for a
/// reader, and needs no transactions.
///
/// The server checks a permission as it queues a command. So the commands go into a transaction
/// that a malformed one spoils. Without `MULTI` they run, and change nothing.
pub(crate) async fn require_permissions(
    connection: &mut MultiplexedConnection,
) -> Result<(), Error> {
    let tests: [(&str, &[&str]); 8] = [
        ("watch", &[TEST_KEY]),
        ("multi", &[]),
        ("get", &[]),
        ("get", &[TEST_KEY]),
        ("pttl", &[TEST_KEY]),
        ("set", &[TEST_KEY, "", "NX", "XX"]),
        ("del", &[TEST_KEY]),
        ("exec", &[]),
    ];
    let mut commands = Pipeline::new();
    for (name, arguments) in tests {
        commands.cmd(name).arg(arguments);
    }
    let replies = exchange(connection, &commands).await?;
    let mut missing: Vec<&str> = (tests.iter().zip(replies))
        .filter_map(|(&(name, _), reply)| is_forbidden(reply).then_some(name))
        .collect();
    if missing.contains(&"set") && missing.contains(&"del") {
        missing.retain(|name| ["get", "pttl"].contains(name));
    }
    if missing.is_empty() {
        return Ok(());
    }
    let message = format!(
        "the server does not let this user run commands that the cache needs (NOPERM or unknown \
        command): grant +{}",
        missing.join(" +")
    );
    Err(Error::new(ErrorKind::Refused, message))
}

/// `NOLOOP` is off outside transactions: it would also hide the evictions that this client's
/// commands cause.
pub(crate) async fn start_tracking(connection: &mut MultiplexedConnection) -> Result<(), Error> {
    let mut commands = Pipeline::new();
    commands.cmd("CLIENT").arg(&["TRACKING", "ON"]);
    let [started] = reply::each(exchange(connection, &commands).await?)?;
    reply::done(started).map_err(|error| match error.kind() {
        ErrorKind::Refused => {
            let error = explain_refusal(error, "it needs +client|tracking");
            let message = format!("client tracking cannot be turned on: {error}");
            Error::new(ErrorKind::Unsupported, message)
        }
        _ => error,
    })
}

/// Whether the command itself is refused, and not just its key, its arguments or its timing.
fn is_forbidden(reply: Value) -> bool {
    reply::accepted(reply).is_err_and(|error| {
        let text = error.to_string();
        text.contains("no permissions to run") || text.contains("unknown command")
    })
}

/// Puts `need` before the text of an error for lack of permission.
fn explain_refusal(error: Error, need: &str) -> Error {
    match error.to_string().contains("NOPERM") {
        true => Error::new(error.kind(), format!("{need}: {error}")),
        false => error,
    }
}
