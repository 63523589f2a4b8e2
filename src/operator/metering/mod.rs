//! Receives the usage that vendors report for Exoscale brokers, and adds it up in ServiceUsages.
//!
//! It runs on every replica, and shares nothing with the leader's caches. `connections` accepts a request, `receiver`
//! checks it against the API keys in `directory`, and `writer` stores what `ledger` makes of it.

mod blind_spots;
mod connections;
mod directory;
mod follow;
mod keys;
mod ledger;
mod metrics;
mod receiver;
mod refusal;
mod slots;
#[cfg(test)]
mod tests;
mod warnings;
mod writer;

use std::{net::SocketAddr, sync::Arc};

use anyhow::{Context as _, Result};
use tokio::{
    net::{TcpListener, TcpSocket},
    task::{JoinHandle, JoinSet},
};
use tokio_util::sync::CancellationToken;

pub use self::receiver::Receiver;
use self::{
    directory::Directory, follow::follow, metrics::Metrics, warnings::Warnings, writer::Writer,
};
use super::{etcd_restore, flags::Run};
use crate::{
    cluster::{Api, Relisting},
    engine::Events,
};

/// Connections that wait in the kernel while all slots are taken.
const BACKLOG: u32 = 1024;

pub fn listen(address: SocketAddr) -> Result<TcpListener> {
    let bind = || {
        let socket = match address {
            SocketAddr::V4(_) => TcpSocket::new_v4()?,
            SocketAddr::V6(_) => TcpSocket::new_v6()?,
        };
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    let listener = bind().with_context(|| {
        format!("cannot listen on {address}; choose another with --metering-listen")
    })?;
    tracing::info!(address = %listener.local_addr()?, "listening for usage reports");
    Ok(listener)
}

/// The running receiver.
pub struct Metering {
    receiver: Arc<Receiver>,
    stop: CancellationToken,
    server: JoinHandle<()>,
    background: JoinSet<()>,
}

impl Metering {
    pub fn start(
        listener: TcpListener,
        client: &kube::Client,
        flags: &Run,
        identity: &str,
    ) -> Self {
        // Each part has its own allowance of requests, so that none waits for another, or for a controller.
        let api = || Api::new(client.clone());
        let mut background = JoinSet::new();
        let (events, event_writer) = Events::new(api(), identity);
        background.spawn(event_writer);
        let warnings = Arc::new(Warnings::new(events));
        let metrics = Arc::new(Metrics::new());
        let directory = Arc::new(Directory::new(flags, warnings.clone()));
        background.spawn(directory.clone().read_secrets(api()));

        let relisting = Relisting {
            interval: flags.relist_interval.0,
            now: Arc::default(),
        };
        for scope in flags.broker_scopes() {
            let scope = || scope.map(str::to_owned);
            background.spawn(follow(api(), scope(), relisting.clone(), directory.clone()));
            background.spawn(follow(api(), scope(), relisting.clone(), metrics.clone()));
            background.spawn(
                directory
                    .clone()
                    .watch_secrets(api(), scope(), relisting.clone()),
            );
        }
        background.spawn(etcd_restore::relist_after_each(
            api(),
            flags.namespace.clone(),
            relisting,
        ));

        let receiver = Arc::new(Receiver {
            directory,
            writer: Arc::new(Writer::new(api(), flags)),
            warnings,
            metrics,
        });
        let stop = CancellationToken::new();
        let server = tokio::spawn(connections::serve(listener, receiver.clone(), stop.clone()));
        Self {
            receiver,
            stop,
            server,
            background,
        }
    }

    pub fn receiver(&self) -> Arc<Receiver> {
        self.receiver.clone()
    }

    /// Stops accepting connections, and answers the reports in flight.
    pub async fn stop(mut self) {
        self.stop.cancel();
        let _ = self.server.await;
        self.background.shutdown().await;
    }
}
