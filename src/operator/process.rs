//! What runs from start-up to shutdown, whether this replica leads or not.

use std::{sync::Arc, time::Duration};

use anyhow::{Context as _, Result};
use kube::Resource;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::{
    flags::Run,
    leadership::Leadership,
    lease::{Lease, Leases},
    metering::{self, Metering},
    server::{self, Shared},
};
use crate::{
    api::{Key, ServiceUsage, crd},
    cluster::{Api, ApiError},
};

pub struct Process {
    flags: Arc<Run>,
    shared: Arc<Shared>,
    cluster_id: String,
    leases: Leases,
    /// `None` without an election.
    lease: Option<Lease>,
    metering: Option<Metering>,
    stop: CancellationToken,
}

impl Process {
    /// Starts the probes, metering and the election on the current runtime. `None` if a signal came first.
    pub async fn start(flags: Arc<Run>) -> Result<Option<Self>> {
        let stop = stop_on_signal()?;
        let client = connect().await?;
        let shared = Arc::new(Shared::new());
        server::serve(flags.listen, shared.clone()).await?;
        let metering_listener = flags.metering_listen.map(metering::listen).transpose()?;
        let api = Api::new(client.clone());
        let Some(cluster_id) = stop.run_until_cancelled(preflight(&api, &flags)).await else {
            return Ok(None);
        };
        let host = std::env::var("HOSTNAME").unwrap_or_else(|_| "osb-operator".into());
        let identity = format!("{host}_{}", uuid::Uuid::new_v4());
        tracing::info!(
            version = env!("CARGO_PKG_VERSION"),
            cluster_id,
            identity,
            "started"
        );
        let metering =
            metering_listener.map(|listener| Metering::start(listener, &client, &flags, &identity));
        if let Some(metering) = &metering {
            shared.set_receiver(metering.receiver());
        }
        shared.set_ready();
        let leases = Leases {
            runtime: Handle::current(),
            client,
            identity,
            duration: flags.lease_duration.0,
        };
        let lease = flags
            .leader_election
            .then(|| leases.contend(Key::new(&flags.namespace, &flags.lease_name())));
        Ok(Some(Self {
            flags,
            shared,
            cluster_id,
            leases,
            lease,
            metering,
            stop,
        }))
    }

    /// Runs the controllers on the current runtime whenever this replica leads, until it is to stop.
    pub async fn lead(&self) -> Result<()> {
        let leadership = Leadership {
            flags: self.flags.clone(),
            // A client does its work on the runtime that has made it.
            api: Api::new(connect().await?),
            shared: self.shared.clone(),
            cluster_id: self.cluster_id.clone(),
            leases: &self.leases,
            lease: self.lease.as_ref(),
            stop: self.stop.clone(),
        };
        while !self.stop.is_cancelled() {
            leadership.serve().await;
        }
        Ok(())
    }

    pub async fn finish(self) {
        if let Some(lease) = self.lease {
            lease.resign().await;
        }
        // Last, since a broker sends its final report while it handles a DELETE that may have been in flight until now.
        if let Some(metering) = self.metering {
            metering.stop().await;
        }
        tracing::info!("stopped");
    }
}

async fn connect() -> Result<kube::Client> {
    let mut config = kube::Config::infer().await.context(
        "no cluster is configured; set KUBECONFIG, or run in a Pod with a service account",
    )?;
    // The API server takes the name of our field manager from this.
    let user_agent =
        http::HeaderValue::from_static(concat!("osb-operator/", env!("CARGO_PKG_VERSION")));
    config.headers.push((http::header::USER_AGENT, user_agent));
    kube::Client::try_from(config).context("the cluster's configuration cannot be used")
}

/// The operator runs on Linux. This only lets the crate, and with it the plugin, be built for Windows.
#[cfg(not(unix))]
fn stop_on_signal() -> Result<CancellationToken> {
    anyhow::bail!("the operator does not run on this system; run it in a cluster, or on Linux")
}

#[cfg(unix)]
fn stop_on_signal() -> Result<CancellationToken> {
    use tokio::signal::unix::{SignalKind, signal};

    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let stop = CancellationToken::new();
    let guard = stop.clone().drop_guard();
    tokio::spawn(async move {
        tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        drop(guard);
    });
    Ok(stop)
}

async fn check_crds(api: &Api, flags: &Run) -> Result<(), ApiError> {
    for plural in crd::plurals() {
        if plural == ServiceUsage::plural(&()) && flags.metering_listen.is_none() {
            continue;
        }
        if api.metadata_at(&crd::path(&plural)).await?.is_none() {
            let remedy = "run: osb-operator crds | kubectl apply --server-side -f -";
            return Err(ApiError::NotFound(format!(
                "the CRD {plural}.osb-operator.dev is missing; {remedy}"
            )));
        }
    }
    Ok(())
}

async fn cluster_id(api: &Api, flags: &Run) -> Result<String, ApiError> {
    if let Some(id) = &flags.cluster_id {
        return Ok(id.clone());
    }
    let system = api.metadata_at("/api/v1/namespaces/kube-system").await?;
    let missing =
        || ApiError::NotFound("there is no namespace kube-system; set --cluster-id".into());
    system.and_then(|system| system.uid).ok_or_else(missing)
}

/// Waits for the API server and the CRDs, and gives the cluster's ID.
async fn preflight(api: &Api, flags: &Run) -> String {
    let check = async || {
        check_crds(api, flags).await?;
        cluster_id(api, flags).await
    };
    let mut wait = Duration::from_millis(250);
    loop {
        match check().await {
            Ok(id) => return id,
            Err(error) => tracing::warn!(%error, "cannot start yet"),
        }
        tokio::time::sleep(wait).await;
        wait = (wait * 2).min(Duration::from_secs(10));
    }
}
