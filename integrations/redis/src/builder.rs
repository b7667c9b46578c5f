//! Settings, and connecting.

use std::time::Duration;

use redis::{Client, ProtocolVersion};

use crate::address::Address;
use crate::error::{Error, ErrorKind};
use crate::link::Timing;
use crate::near::NearCache;

/// The settings of a [`NearCache`].
///
/// ```no_run
/// use larder_redis::NearCache;
/// use std::time::Duration;
///
/// # async fn run() -> Result<(), larder_redis::Error> {
/// let near = NearCache::builder(256 << 20)
///     .heartbeat(Duration::from_millis(100))
///     .timeout(Duration::from_millis(200))
///     .connect("redis://127.0.0.1:6379")
///     .await?;
/// assert_eq!(near.max_staleness(), Duration::from_millis(300));
/// # Ok(())
/// # }
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    max_bytes: u64,
    timing: Timing,
}

impl NearCache {
    /// Connects with the default settings, and keeps about `max_bytes` locally.
    ///
    /// # Errors
    /// As for [`Builder::connect`].
    pub async fn connect<Form>(address: impl Address<Form>, max_bytes: u64) -> Result<Self, Error> {
        Self::builder(max_bytes).connect(address).await
    }

    /// Starts on a cache that keeps about `max_bytes` locally. An entry counts for its key, its
    /// value and 160 bytes.
    pub fn builder(max_bytes: u64) -> Builder {
        let timing = Timing {
            heartbeat: Duration::from_secs(1),
            timeout: Duration::from_secs(1),
            connect_timeout: Duration::from_secs(3),
        };
        Builder { max_bytes, timing }
    }
}

impl Builder {
    /// How often the connection is checked with a `PING`. The default is 1 s.
    pub fn heartbeat(mut self, interval: Duration) -> Self {
        self.timing.heartbeat = interval;
        self
    }

    /// How long the server may take over one request, so allow for your largest value. The default
    /// is 1 s. Time in the queue behind other requests does not count: a call fails once it has
    /// waited this long and the server has answered nothing for as long. A heartbeat that fails in
    /// this way ends the connection.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.timing.timeout = timeout;
        self
    }

    /// How long one attempt to connect may take, with its handshake. The default is 3 s.
    pub fn connect_timeout(mut self, timeout: Duration) -> Self {
        self.timing.connect_timeout = timeout;
        self
    }

    /// Connects to `address`: a URL such as `redis://user:password@host:6379/0`, or a
    /// [`redis::ConnectionInfo`]. `rediss://` needs the feature `tls`.
    ///
    /// # Errors
    /// If a duration is zero, the address is not valid, the server cannot be reached, the password
    /// is wrong, the user lacks a permission, or the server has no client tracking or is a cluster.
    /// [`Error::kind`] says which.
    pub async fn connect<Form>(self, address: impl Address<Form>) -> Result<NearCache, Error> {
        for (name, duration) in [
            ("heartbeat", self.timing.heartbeat),
            ("timeout", self.timing.timeout),
            ("connect_timeout", self.timing.connect_timeout),
        ] {
            if duration.is_zero() {
                let message = format!("`{name}` must be more than zero");
                return Err(Error::new(ErrorKind::InvalidInput, message));
            }
        }
        let client = client(address).map_err(Error::client)?;
        NearCache::open(client, self.max_bytes, self.timing).await
    }
}

fn client<Form>(address: impl Address<Form>) -> redis::RedisResult<Client> {
    let info = address.convert()?;
    #[cfg(feature = "tls")]
    if matches!(info.addr(), redis::ConnectionAddr::TcpTls { .. }) {
        // rustls panics if it has two providers to choose from. One that is installed stays.
        #[allow(
            deprecated,
            reason = "ring lacks post-quantum key exchange, but is quick to build"
        )]
        let _ = rustls::crypto::ring::default_provider().install_default();
    }
    let redis = info.redis_settings().clone();
    // Requests overlap, and Nagle's algorithm would hold one back until the last is acknowledged.
    let tcp = info.tcp_settings().clone().set_nodelay(true);
    let info = info.set_redis_settings(redis.set_protocol(ProtocolVersion::RESP3));
    Client::open(info.set_tcp_settings(tcp))
}
