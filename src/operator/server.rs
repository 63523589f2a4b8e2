//! Probes and metrics.

use std::{
    net::SocketAddr,
    sync::{
        Arc, OnceLock, Weak,
        atomic::{AtomicBool, Ordering},
    },
};

use anyhow::{Context as _, Result};
use axum::{Router, extract::State, http::StatusCode, routing::get};
use parking_lot::Mutex;

use super::metering::Receiver;
use crate::engine::{Context, metrics::Metrics};

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// What outlasts a period of leadership.
pub struct Shared {
    pub metrics: Arc<Metrics>,
    /// The context of the current one.
    pub leading: Mutex<Weak<Context>>,
    /// Unset while metering is off.
    receiver: OnceLock<Arc<Receiver>>,
    ready: AtomicBool,
}

impl Shared {
    pub fn new() -> Self {
        Self {
            metrics: Arc::new(Metrics::new()),
            leading: Mutex::default(),
            receiver: OnceLock::new(),
            ready: AtomicBool::new(false),
        }
    }

    pub fn set_receiver(&self, receiver: Arc<Receiver>) {
        self.receiver.get_or_init(|| receiver);
    }

    pub fn set_ready(&self) {
        self.ready.store(true, Ordering::Release);
    }
}

pub async fn serve(address: SocketAddr, shared: Arc<Shared>) -> Result<()> {
    let listener = tokio::net::TcpListener::bind(address)
        .await
        .with_context(|| format!("cannot listen on {address}; choose another with --listen"))?;
    tracing::info!(address = %listener.local_addr()?, "serving probes and metrics");
    let routes = Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics));
    tokio::spawn(axum::serve(listener, routes.with_state(shared)).into_future());
    Ok(())
}

/// A standby is ready too, or a rolling update could never finish.
async fn ready(State(shared): State<Arc<Shared>>) -> (StatusCode, &'static str) {
    if !shared.ready.load(Ordering::Acquire) {
        return (
            StatusCode::SERVICE_UNAVAILABLE,
            "waiting for the API server and the CRDs\n",
        );
    }
    match shared.receiver.get() {
        Some(receiver) if !receiver.is_ready() => (
            StatusCode::SERVICE_UNAVAILABLE,
            "reading the API keys for metering\n",
        ),
        _ => (StatusCode::OK, "ok\n"),
    }
}

async fn metrics(State(shared): State<Arc<Shared>>) -> ([(&'static str, &'static str); 1], String) {
    let context = shared.leading.lock().upgrade();
    let leading = context.filter(|context| (context.settings.leader_check)());
    let text = shared
        .metrics
        .render(leading.as_ref().map(|context| &context.caches));
    let metering = match shared.receiver.get() {
        Some(receiver) => receiver.metrics.render(leading.is_some()),
        None => String::new(),
    };
    // The other metrics end in the EOF marker.
    ([("content-type", OPEN_METRICS)], metering + &text)
}
