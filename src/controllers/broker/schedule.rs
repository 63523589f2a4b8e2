//! When a broker's catalog is read, and what came of it last.

use std::time::Duration;

use jiff::Timestamp;

use super::plans::Refreshed;
use crate::{
    api::{BrokerStatus, Condition, Reason, Severity, names},
    catalog::parse::Summary,
    engine::{BrokerHandle, retry},
    protocol::{Cause, Failure},
    util::{
        digest,
        duration::{Period, after},
        text,
    },
};

const DEFAULT_INTERVAL_SECONDS: u64 = 900;
const MAX_BACKOFF: Duration = Duration::from_mins(1);
const MAX_WARNINGS: usize = 20;

/// When the catalog is next read, and what came of the last time.
#[derive(Clone, Default, PartialEq)]
pub struct Schedule {
    /// Stands for everything whose change makes the catalog due at once.
    inputs: String,
    due: Timestamp,
    failures: u32,
    failure: Option<Condition>,
    pub etag: Option<String>,
    loaded: Option<Summary>,
}

/// The value of the reconcile annotation, as a broker's status stores it.
pub fn reconcile_request(broker: &BrokerHandle) -> Option<String> {
    names::annotation(&broker.object().metadata, names::RECONCILE)
        .map(|value| text::fit(value, 200))
}

/// Includes the plans themselves, so that one that is edited or deleted is written again.
fn inputs(broker: &BrokerHandle) -> String {
    let mut parts = Vec::new();
    for plan in &broker.catalog().plans {
        parts.push(format!(
            "{:?}{:?}",
            plan.object.metadata.uid, plan.object.metadata.generation
        ));
    }
    parts.extend(
        broker
            .connection
            .as_ref()
            .map(|connection| connection.version.clone()),
    );
    parts.extend(reconcile_request(broker));
    parts
        .extend(names::annotation(&broker.object().metadata, names::ADOPTED_PLANS).map(Into::into));
    parts.extend(broker.object().metadata.uid.clone());
    digest::short(parts)
}

impl Schedule {
    /// For when a broker says that our catalog is out of date. Many instances may hear that at once.
    pub fn bring_forward(&mut self, now: Timestamp) {
        self.due = self.due.min(after(now, Duration::from_millis(250)));
    }

    pub fn is_due(&mut self, broker: &BrokerHandle, now: Timestamp) -> bool {
        if self.inputs != inputs(broker) {
            self.due = Timestamp::UNIX_EPOCH;
            self.etag = None;
        }
        self.due <= now
    }

    /// `broker` has the plans as they are after the refresh.
    pub fn record(&mut self, refreshed: Refreshed, broker: &BrokerHandle, now: Timestamp) {
        let interval = Period::or_seconds(
            broker.object().spec.catalog.refresh_interval,
            DEFAULT_INTERVAL_SECONDS,
        );
        self.inputs = inputs(broker);
        let failure = match refreshed {
            Refreshed::Failed(failure) => Some(failure),
            Refreshed::Unchanged => None,
            Refreshed::Synced {
                etag,
                summary,
                refusal,
            } => {
                self.etag = if refusal.is_none() { etag } else { None };
                self.loaded = Some(summary);
                refusal
            }
        };
        if let Some(failure) = failure {
            self.failures = self.failures.saturating_add(1);
            let backoff = broker
                .timing()
                .backoff(self.failures)
                .min(MAX_BACKOFF)
                .min(interval);
            let wait = backoff
                .mul_f64(0.75 + fastrand::f64() / 2.0)
                .max(failure.retry_after.unwrap_or_default());
            self.due = after(now, wait);
            self.record_failure(failure, broker);
            return;
        }
        self.failures = 0;
        self.failure = None;
        self.due = after(now, interval.max(broker.timing().interval));
    }

    fn record_failure(&mut self, failure: Failure, broker: &BrokerHandle) {
        // Being told to slow down does not hide the real error before it.
        if failure.cause == Cause::Throttled && self.failure.is_some() {
            return;
        }
        let failure =
            retry::with_timeout_advice(failure, self.failure.as_ref().map(|before| before.reason));
        let is_static =
            broker.object().spec.catalog.fixed.is_some() && failure.cause != Cause::KubernetesError;
        let severity = if is_static {
            Severity::Stalled
        } else {
            Severity::Failing
        };
        let mut message = format!("Reading the catalog failed: {}", failure.message());
        if let Some((base, path)) = broker.object().spec.split_added_path() {
            message = format!(
                "spec.url ends in {path}, which the operator adds itself; set spec.url to {base:.300}. {message}"
            );
        }
        self.failure = Some(Condition::new(severity, failure.cause.into(), message));
    }

    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// Puts what was last loaded into status, and gives the broker's condition.
    pub fn report(&self, status: &mut BrokerStatus) -> Condition {
        if let Some(loaded) = &self.loaded {
            status.plans = Some(loaded.offered);
            status.warnings = loaded.warnings.iter().take(MAX_WARNINGS).cloned().collect();
        }
        self.failure
            .clone()
            .unwrap_or_else(|| loaded(status))
            .requeue_by(self.due)
    }
}

/// The condition of a broker whose catalog has been read.
pub fn loaded(status: &BrokerStatus) -> Condition {
    let offered = format!("available plans: {}", status.plans.unwrap_or(0));
    match status.warnings.first() {
        Some(first) => {
            let message = format!(
                "{offered}; the operator skipped parts of the catalog (see status.warnings), such as {first}"
            );
            Condition::warning(Reason::CatalogLoaded, message)
        }
        None => Condition::normal(Reason::CatalogLoaded, offered),
    }
}
