//! A relay to a server that holds traffic back, to put events in a chosen order.

use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use super::Server;

pub struct Proxy {
    pub url: String,
    pub requests: Arc<Gate>,
    pub replies: Arc<Gate>,
    port: watch::Sender<u16>,
}

/// One direction of traffic.
#[derive(Default)]
pub struct Gate {
    marker: watch::Sender<Option<&'static str>>,
    holding: watch::Sender<bool>,
    pause: watch::Sender<Option<Duration>>,
}

impl Proxy {
    pub async fn to(server: &Server) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let proxy = Self {
            url: format!("redis://{}", listener.local_addr().unwrap()),
            requests: Arc::default(),
            replies: Arc::default(),
            port: watch::Sender::new(server.port()),
        };
        let (port, requests, replies) = (
            proxy.port.subscribe(),
            proxy.requests.clone(),
            proxy.replies.clone(),
        );
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                let port = *port.borrow();
                let server = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
                let (from_client, to_client) = client.into_split();
                let (from_server, to_server) = server.into_split();
                tokio::spawn(requests.clone().relay(from_client, to_server));
                tokio::spawn(replies.clone().relay(from_server, to_client));
            }
        });
        proxy
    }

    /// Sends new connections to another server, as a changed DNS name does.
    pub fn point_to(&self, server: &Server) {
        self.port.send_replace(server.port());
    }
}

impl Gate {
    /// Holds all traffic from the first `marker` on.
    pub fn hold_from(&self, marker: &'static str) {
        self.holding.send_replace(false);
        self.marker.send_replace(Some(marker));
    }

    pub async fn until_holding(&self) {
        let mut holding = self.holding.subscribe();
        holding.wait_for(|&holding| holding).await.unwrap();
    }

    /// Passes on 1 KiB at a time, with a pause after each.
    pub fn throttle(&self, pause: Duration) {
        self.pause.send_replace(Some(pause));
    }

    pub fn release(&self) {
        self.marker.send_replace(None);
    }

    async fn relay(self: Arc<Self>, mut from: OwnedReadHalf, mut to: OwnedWriteHalf) {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(mut length @ 1..) = from.read(&mut buffer).await {
            let find = |marker: &str| {
                (0..length).find(|&at| buffer[at..length].starts_with(marker.as_bytes()))
            };
            let held = self.marker.borrow().and_then(find);
            if let Some(start) = held {
                if self.pass(&buffer[..start], &mut to).await.is_err() {
                    return;
                }
                self.holding.send_replace(true);
                let mut marker = self.marker.subscribe();
                marker.wait_for(Option::is_none).await.unwrap();
                // What came meanwhile arrives in the same packet.
                tokio::task::yield_now().await;
                length += from.try_read(&mut buffer[length..]).unwrap_or(0);
            }
            if self
                .pass(&buffer[held.unwrap_or(0)..length], &mut to)
                .await
                .is_err()
            {
                return;
            }
        }
    }

    async fn pass(&self, bytes: &[u8], to: &mut OwnedWriteHalf) -> std::io::Result<()> {
        let Some(pause) = *self.pause.borrow() else {
            return to.write_all(bytes).await;
        };
        for piece in bytes.chunks(1024) {
            to.write_all(piece).await?;
            tokio::time::sleep(pause).await;
        }
        Ok(())
    }
}
