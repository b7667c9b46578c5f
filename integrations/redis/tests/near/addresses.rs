//! The types that `connect` takes, and those that it lets the compiler infer.

use std::borrow::{Borrow, Cow};
use std::sync::Arc;

use larder_redis::NearCache;
use larder_redis::redis::{ConnectionInfo, IntoConnectionInfo, RedisResult};

use crate::support::*;

#[derive(Clone)]
struct Settings(String);

impl IntoConnectionInfo for Settings {
    fn into_connection_info(self) -> RedisResult<ConnectionInfo> {
        self.0.into_connection_info()
    }
}

impl IntoConnectionInfo for &Settings {
    fn into_connection_info(self) -> RedisResult<ConnectionInfo> {
        self.clone().into_connection_info()
    }
}

async fn generic(address: impl IntoConnectionInfo) -> NearCache {
    NearCache::connect(address, 1).await.unwrap()
}

#[needs_server]
#[tokio::test]
async fn an_address_may_be_owned_borrowed_or_inferred() {
    let server = server!();
    let (url, port) = (server.url(), server.port().to_string());
    let info = url.as_str().into_connection_info().unwrap();
    let (shared, settings) = (Arc::<str>::from(&*url), Arc::new(Settings(url.clone())));
    // Spawned, since the futures must be `Send`.
    let connect = tokio::spawn(async move {
        macro_rules! connects {
            ($($address:expr),*) => {$(
                assert!(NearCache::connect($address, 1).await.unwrap().is_connected());
                assert!(patient().connect($address).await.unwrap().is_connected());
            )*};
        }
        connects!(&url, &url.as_str(), &shared, &Cow::from(&url), &info);
        connects!(
            url.clone(),
            url.as_str(),
            info.clone(),
            Settings(url.clone()),
            &*settings
        );
        connects!(
            url.as_ref(),
            url.borrow(),
            shared.as_ref(),
            settings.as_ref()
        );
        connects!(("127.0.0.1", port.parse().unwrap()));
        assert!(generic(url).await.is_connected());
    });
    connect.await.unwrap();
}
