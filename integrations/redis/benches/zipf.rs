//! Zipf reads through the near cache, the plain client and the client's own cache.
//!
//! It starts its own server.

#[path = "../tests/near/support/server.rs"]
#[allow(dead_code, reason = "the tests use the rest")]
mod server;

use std::num::NonZeroUsize;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, Instant};

use larder_redis::{Bytes, NearCache};
use redis::aio::MultiplexedConnection;
use redis::caching::CacheConfig;
use redis::io::tcp::TcpSettings;
use redis::{AsyncCommands, AsyncConnectionConfig, Client, IntoConnectionInfo};
use tokio::task::JoinSet;

use server::Server;

const KEYS: usize = 100_000;
const VALUE: [u8; 256] = [b'v'; 256];
/// What the near cache counts for a key and its value.
const ENTRY_BYTES: usize = size_of::<Key>() + VALUE.len() + 160;
const EXPONENT: f64 = 0.99;
/// How many tasks read at once. The more there are, the more requests share a packet.
const TASKS: [usize; 3] = [1, 8, 64];
const WARM_UP_READS: usize = 200_000;
const ROUNDS: usize = 5;
const ROUND: Duration = Duration::from_millis(450);

#[derive(Clone)]
enum Reader {
    Near(NearCache),
    Client(MultiplexedConnection),
}

impl Reader {
    async fn client(server: &Server, cache_entries: Option<usize>) -> Self {
        let info = format!("{}?protocol=resp3", server.url()).into_connection_info();
        let tcp = TcpSettings::default().set_nodelay(true);
        let client = Client::open(info.unwrap().set_tcp_settings(tcp)).unwrap();
        let mut config = AsyncConnectionConfig::new()
            .set_response_timeout(None)
            .set_pipeline_buffer_size(1024);
        if let Some(entries) = cache_entries.and_then(NonZeroUsize::new) {
            config = config.set_cache_config(CacheConfig::new().set_size(entries));
        }
        let connection = client.get_multiplexed_async_connection_with_config(&config);
        Self::Client(connection.await.unwrap())
    }

    async fn read(&mut self, key: &Key) {
        let key = &key[..];
        let length = match self {
            Self::Near(near) => near.get(key).await.unwrap().as_ref().map(Bytes::len),
            Self::Client(connection) => {
                let value: Option<Vec<u8>> = connection.get(key).await.unwrap();
                value.as_ref().map(Vec::len)
            }
        };
        assert_eq!(length, Some(VALUE.len()));
    }

    /// Reads each task's share of `keys`, once or else round and round for `time`. Returns how
    /// many reads that made.
    async fn replay(&self, keys: &Arc<[Key]>, tasks: usize, time: Option<Duration>) -> usize {
        let began = Instant::now();
        let mut running = JoinSet::new();
        for task in 0..tasks {
            let (mut reader, keys) = (self.clone(), keys.clone());
            running.spawn(async move {
                let share = &keys[task * keys.len() / tasks..(task + 1) * keys.len() / tasks];
                let mut reads = 0;
                for batch in share.chunks(128).cycle() {
                    if time.map_or(reads == share.len(), |time| began.elapsed() > time) {
                        break;
                    }
                    for key in batch {
                        reader.read(key).await;
                    }
                    reads += batch.len();
                    tokio::task::yield_now().await;
                }
                reads
            });
        }
        running.join_all().await.into_iter().sum()
    }
}

type Key = [u8; 11];

fn key(rank: usize) -> Key {
    format!("user:{rank:06}").as_bytes().try_into().unwrap()
}

/// Draws keys, each with a chance that falls with its rank.
struct Zipf {
    keys: Arc<[Key]>,
    cumulative: Vec<f64>,
    random: fastrand::Rng,
}

impl Zipf {
    fn new() -> Self {
        let cumulative = (1..=KEYS).scan(0.0, |sum: &mut f64, rank: usize| {
            *sum += (rank as f64).powf(-EXPONENT);
            Some(*sum)
        });
        Self {
            keys: (0..KEYS).map(key).collect(),
            cumulative: cumulative.collect(),
            random: fastrand::Rng::with_seed(1),
        }
    }

    fn draw(&mut self, count: usize) -> Arc<[Key]> {
        let draws = (0..count).map(|_| {
            let point = self.random.f64() * self.cumulative[KEYS - 1];
            self.keys[self.cumulative.partition_point(|&sum| sum < point)]
        });
        draws.collect()
    }
}

#[derive(Clone, Copy)]
struct Score {
    reads_a_second: f64,
    hit_ratio: f64,
}

/// The near cache, the client's cache with room for as many keys, and the plain client.
async fn warm_readers(server: &Server, max_bytes: u64, warm_up: Arc<[Key]>) -> [Reader; 3] {
    let near = NearCache::builder(max_bytes).timeout(Duration::from_secs(10));
    let near = near.connect(server.url()).await.unwrap();
    Reader::Near(near.clone()).replay(&warm_up, 64, None).await;
    // The client's cache has shards that fill unevenly, so it needs spare room to hold all keys.
    let held = near.stats().entries as usize;
    let entries = if held == KEYS { 2 * KEYS } else { held };
    let cached = Reader::client(server, Some(entries)).await;
    cached.replay(&warm_up, 64, None).await;
    [
        Reader::Near(near),
        cached,
        Reader::client(server, None).await,
    ]
}

/// Returns each reader's median round. Hits are the reads that the server did not count.
async fn race(server: &Server, zipf: &mut Zipf, readers: &[Reader; 3], tasks: usize) -> [Score; 3] {
    let mut rounds: [Vec<Score>; 3] = Default::default();
    for _ in 0..ROUNDS {
        let keys = zipf.draw(1 << 20);
        for (reader, scores) in readers.iter().zip(&mut rounds) {
            let (gets, began) = (server.calls("get"), Instant::now());
            let reads = reader.replay(&keys, tasks, Some(ROUND)).await as f64;
            scores.push(Score {
                reads_a_second: reads / began.elapsed().as_secs_f64(),
                hit_ratio: 1.0 - (server.calls("get") - gets) as f64 / reads,
            });
        }
    }
    rounds.map(|mut scores: Vec<Score>| {
        scores.sort_by(|a, b| a.reads_a_second.total_cmp(&b.reads_a_second));
        scores[ROUNDS / 2]
    })
}

#[tokio::main]
async fn main() -> ExitCode {
    let Some(server) = Server::start(&[]) else {
        eprintln!("no redis-server or valkey-server on PATH");
        return ExitCode::FAILURE;
    };
    let mut zipf = Zipf::new();
    let mut fill = redis::pipe();
    for key in zipf.keys.iter() {
        fill.set_ex(&key[..], &VALUE[..], 3600);
    }
    fill.exec(&mut Client::open(server.url()).unwrap()).unwrap();

    println!("keys held  tasks   reads/s   x plain  x its cache    hits  its cache's");
    for held in [KEYS, KEYS / 10] {
        let warm_up = match held {
            KEYS => zipf.keys.clone(),
            _ => zipf.draw(WARM_UP_READS),
        };
        let readers = warm_readers(&server, (held * ENTRY_BYTES) as u64, warm_up).await;
        for tasks in TASKS {
            let [near, cached, plain] = race(&server, &mut zipf, &readers, tasks).await;
            println!(
                "{held:>9}{tasks:>7}{:>10.0}{:>10.1}{:>13.2}{:>7.1}%{:>12.1}%",
                near.reads_a_second,
                near.reads_a_second / plain.reads_a_second,
                near.reads_a_second / cached.reads_a_second,
                100.0 * near.hit_ratio,
                100.0 * cached.hit_ratio,
            );
        }
    }
    ExitCode::SUCCESS
}
