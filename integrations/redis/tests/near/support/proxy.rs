//! A relay to a server that holds traffic back, to put events in a chosen order.

use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use super::Server;

pub struct Proxy {
    pub url: String,
    pub requests: Arc<Gate>,
    pub replies: Arc<Gate>,
}

/// One direction of traffic.
#[derive(Default)]
pub struct Gate {
    marker: watch::Sender<Option<&'static str>>,
    holding: watch::Sender<bool>,
}

impl Proxy {
    pub async fn to(server: &Server) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = Self {
            url: format!("redis://{}", listener.local_addr().unwrap()),
            requests: Arc::default(),
            replies: Arc::default(),
        };
        let (port, requests, replies) =
            (server.port(), proxy.requests.clone(), proxy.replies.clone());
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let server = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
                let (from_client, to_client) = client.into_split();
                let (from_server, to_server) = server.into_split();
                tokio::spawn(requests.clone().relay(from_client, to_server));
                tokio::spawn(replies.clone().relay(from_server, to_client));
            }
        });
        proxy
    }
}

impl Gate {
    /// Holds all traffic from the first packet that contains `marker`.
    pub fn hold_from(&self, marker: &'static str) {
        self.holding.send_replace(false);
        self.marker.send_replace(Some(marker));
    }

    pub async fn until_holding(&self) {
        let mut holding = self.holding.subscribe();
        holding.wait_for(|&holding| holding).await.unwrap();
    }

    pub fn release(&self) {
        self.marker.send_replace(None);
    }

    async fn relay(self: Arc<Self>, mut from: OwnedReadHalf, mut to: OwnedWriteHalf) {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(mut length @ 1..) = from.read(&mut buffer).await {
            let text = String::from_utf8_lossy(&buffer[..length]);
            if (self.marker.borrow()).is_some_and(|marker| text.contains(marker)) {
                self.holding.send_replace(true);
                let mut marker = self.marker.subscribe();
                marker.wait_for(Option::is_none).await.unwrap();
                // What came meanwhile arrives in the same packet.
                tokio::task::yield_now().await;
                length += from.try_read(&mut buffer[length..]).unwrap_or(0);
            }
            if to.write_all(&buffer[..length]).await.is_err() {
                return;
            }
        }
    }
}
