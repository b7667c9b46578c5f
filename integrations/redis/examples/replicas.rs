//! Two replicas of a service share a server. One loads a user, and hears when the other renames it.
//!
//! ```sh
//! redis-server --port 7777 --bind 127.0.0.1 --save '' &
//! cargo run -p larder-redis --example replicas -- redis://127.0.0.1:7777
//! ```

use std::error::Error;
use std::time::Duration;

use larder_redis::NearCache;

const KEY: &str = "larder-example:user:7";
const TTL: Duration = Duration::from_secs(60);

async fn query_name() -> &'static str {
    println!("  (asking the database)");
    "Ada"
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let url = std::env::args().nth(1);
    let url = url.ok_or("give the server's URL, such as redis://127.0.0.1:7777")?;
    let east = NearCache::connect(&*url, 64 << 20).await?;
    let west = NearCache::connect(&*url, 64 << 20).await?;

    for (step, near) in [
        ("east loads", &east),
        ("west asks the server for", &west),
        ("west has a copy of", &west),
    ] {
        println!("{step} {:?}", near.get_with(KEY, TTL, query_name()).await?);
    }

    east.set(KEY, "Grace", TTL).await?;
    while west.get(KEY).await?.is_some_and(|name| name == "Ada") {
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    println!("east renames, and west reads {:?}", west.get(KEY).await?);

    east.delete(KEY).await?;
    println!("{:?}", west.stats());
    Ok(())
}
