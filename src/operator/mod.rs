//! The controller's process: start-up, leadership, probes, shutdown.

mod election;
mod etcd_restore;
mod flags;
mod housekeeping;
mod leadership;
mod lease;
mod metering;
mod server;
mod telemetry;
mod watches;

use std::{io::Write, path::Path, process::ExitCode, sync::Arc, time::Duration};

use anyhow::{Context as _, Result};
use clap::Parser;
use kube::Resource;

use tokio_util::sync::CancellationToken;

use self::{
    flags::{Command, Run},
    lease::Lease,
    metering::Metering,
    server::Shared,
};
use crate::{
    api::{Key, ServiceUsage, crd},
    cluster::{Api, ApiError},
    util::document,
};

/// Runs `osb-operator` with the process's arguments.
#[must_use]
pub fn main() -> ExitCode {
    let result = match Command::parse() {
        Command::Crds { out_dir } => write_crds(out_dir.as_deref()),
        Command::Run(flags) => start(*flags),
    };
    if let Err(error) = result {
        eprintln!("error: {error:#}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn write_crds(folder: Option<&Path>) -> Result<()> {
    for (plural, crd) in crd::all() {
        let yaml = format!("---\n{}", document::to_yaml(&crd)?);
        match folder {
            Some(folder) => {
                let path = folder.join(format!("{plural}.yaml"));
                std::fs::create_dir_all(folder)
                    .and_then(|()| std::fs::write(&path, yaml))
                    .with_context(|| format!("cannot write {}", path.display()))?;
            }
            None => std::io::stdout()
                .write_all(yaml.as_bytes())
                .context("cannot print the CRDs")?,
        }
    }
    Ok(())
}

fn start(flags: Run) -> Result<()> {
    let _telemetry = telemetry::start(&flags)?;
    // Two threads do: the API server needs several times our CPU for the same work, and each thread costs memory.
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build()?;
    let result = runtime.block_on(run(Arc::new(flags)));
    runtime.shutdown_background();
    result
}

async fn run(flags: Arc<Run>) -> Result<()> {
    let stop = stop_on_signal()?;
    let client = connect().await?;
    let shared = Arc::new(Shared::new());
    server::serve(flags.listen, shared.clone()).await?;
    let metering_listener = flags.metering_listen.map(metering::listen).transpose()?;
    let api = Api::new(client.clone());
    let Some(cluster_id) = stop.run_until_cancelled(preflight(&api, &flags)).await else {
        return Ok(());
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
    let mut lease = None;
    if flags.leader_election {
        let key = Key::new(&flags.namespace, &flags.lease_name());
        lease = Some(Lease::contend(
            Api::new(client),
            key,
            &identity,
            flags.lease_duration.0,
        ));
    }
    let leadership = leadership::Leadership {
        flags,
        api,
        shared,
        cluster_id,
        identity,
        lease: lease.as_ref(),
        stop: stop.clone(),
    };
    while !stop.is_cancelled() {
        leadership.serve().await;
    }
    if let Some(lease) = lease {
        lease.resign().await;
    }
    // Last, since a broker sends its final report while it handles a DELETE that may have been in flight until now.
    if let Some(metering) = metering {
        metering.stop().await;
    }
    tracing::info!("stopped");
    Ok(())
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
