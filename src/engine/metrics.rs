//! Prometheus metrics. No label names an instance or a binding, so brokers and namespaces bound the number of series.

use std::{collections::BTreeMap, time::Duration};

use parking_lot::Mutex;
use prometheus_client::{
    metrics::{counter::Counter, family::Family, gauge::Gauge, histogram::Histogram},
    registry::Registry,
};

use super::cost_metrics::CostMetrics;
use crate::{
    cluster::{Caches, JobKind, Summary},
    util::duration,
};

type Labels = Vec<(&'static str, String)>;
type Histograms = Family<Labels, Histogram, fn() -> Histogram>;

const STATES: [&str; 4] = ["ready", "reconciling", "stalled", "paused"];
const OPERATIONS: [&str; 10] = [
    "catalog",
    "provision",
    "update",
    "suspend",
    "deprovision",
    "bind",
    "unbind",
    "fetch",
    "poll",
    "action",
];
const OUTCOMES: [&str; 7] = [
    "done",
    "pending",
    "rejected",
    "retry",
    "uncertain",
    "failed",
    "gone",
];

fn labels<const N: usize>(pairs: [(&'static str, &str); N]) -> Labels {
    pairs.map(|(name, value)| (name, value.to_owned())).into()
}

/// What the objects of one kind add up to.
#[derive(Default)]
struct Census {
    states: BTreeMap<&'static str, i64>,
    oldest_operation: Duration,
    next_expiry: Option<i64>,
    expired: i64,
}

impl Census {
    /// One for each kind, with its name.
    fn of(caches: &Caches) -> Vec<(&'static str, Self)> {
        vec![
            (
                JobKind::Broker.name(),
                Self::count(caches.brokers.summaries()),
            ),
            (
                JobKind::Instance.name(),
                Self::count(caches.instances.summaries()),
            ),
            (
                JobKind::Binding.name(),
                Self::count(caches.bindings.summaries()),
            ),
            (
                JobKind::Action.name(),
                Self::count(caches.actions.summaries()),
            ),
        ]
    }

    fn count(objects: Vec<Summary>) -> Self {
        let now = duration::now();
        let mut census = Self::default();
        for object in objects {
            *census.states.entry(object.state).or_default() += 1;
            if let Some(since) = object.operation_since {
                census.oldest_operation =
                    census.oldest_operation.max(duration::between(since, now));
            }
            if let Some(expiry) = object.expires_at {
                census.next_expiry = Some(
                    census
                        .next_expiry
                        .unwrap_or(i64::MAX)
                        .min(expiry.as_second()),
                );
                census.expired += i64::from(expiry <= now);
            }
        }
        census
    }
}

/// Every metric of the process. docs/operations.md describes them.
pub struct Metrics {
    /// Locked for a whole scrape, since each sets the gauges anew.
    registry: Mutex<Registry>,
    requests: Family<Labels, Counter>,
    request_seconds: Histograms,
    mitigations: Family<Labels, Counter>,
    pass_seconds: Histograms,
    pass_errors: Family<Labels, Counter>,
    objects: Family<Labels, Gauge>,
    oldest_operation: Family<Labels, Gauge>,
    next_expiry: Gauge,
    expired: Gauge,
    vanished: Family<Labels, Counter>,
    unserved_namespaces: Gauge,
    leader: Gauge,
    cost: Mutex<CostMetrics>,
}

impl Metrics {
    pub fn new() -> Self {
        let histograms = || {
            Histograms::new_with_constructor(|| {
                Histogram::new([0.005, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0, 60.0])
            })
        };
        let metrics = Self {
            registry: Mutex::new(Registry::with_prefix("osb")),
            requests: Family::default(),
            request_seconds: histograms(),
            mitigations: Family::default(),
            pass_seconds: histograms(),
            pass_errors: Family::default(),
            objects: Family::default(),
            oldest_operation: Family::default(),
            next_expiry: Gauge::default(),
            expired: Gauge::default(),
            vanished: Family::default(),
            unserved_namespaces: Gauge::default(),
            leader: Gauge::default(),
            cost: Mutex::default(),
        };
        let mut registry = metrics.registry.lock();
        registry.register(
            "broker_requests",
            "Operations asked of brokers, by outcome",
            metrics.requests.clone(),
        );
        registry.register(
            "broker_request_duration_seconds",
            "How long brokers took to answer",
            metrics.request_seconds.clone(),
        );
        registry.register(
            "orphan_mitigations",
            "Failed provisions and binds that were cleaned up",
            metrics.mitigations.clone(),
        );
        registry.register(
            "reconcile_duration_seconds",
            "How long a pass over one object took",
            metrics.pass_seconds.clone(),
        );
        registry.register(
            "reconcile_errors",
            "Passes that the Kubernetes API made fail",
            metrics.pass_errors.clone(),
        );
        registry.register(
            "objects",
            "Objects by kind and state",
            metrics.objects.clone(),
        );
        registry.register(
            "oldest_operation_age_seconds",
            "Age of the oldest running operation",
            metrics.oldest_operation.clone(),
        );
        registry.register(
            "credentials_next_expiry_timestamp_seconds",
            "The soonest expiry of credentials in use, or 0",
            metrics.next_expiry.clone(),
        );
        registry.register(
            "credentials_expired",
            "Bindings whose credentials have expired",
            metrics.expired.clone(),
        );
        registry.register(
            "leader",
            "1 while this process holds the Lease",
            metrics.leader.clone(),
        );
        registry.register(
            "unserved_namespaces",
            "Watched namespaces that cannot be read",
            metrics.unserved_namespaces.clone(),
        );
        registry.register(
            "vanished_objects",
            "Objects that disappeared without their finalizer having run",
            metrics.vanished.clone(),
        );
        metrics.cost.lock().register(&mut registry);
        drop(registry);
        // A counter that first appears at 1 shows no increase.
        for kind in [JobKind::Instance, JobKind::Binding] {
            metrics
                .vanished
                .get_or_create(&labels([("kind", kind.name())]))
                .inc_by(0);
        }
        metrics
    }

    pub fn request(&self, broker: &str, operation: &str, outcome: &str, took: Duration) {
        self.requests
            .get_or_create(&labels([
                ("broker", broker),
                ("operation", operation),
                ("outcome", outcome),
            ]))
            .inc();
        self.request_seconds
            .get_or_create(&labels([("broker", broker), ("operation", operation)]))
            .observe(took.as_secs_f64());
        // A counter that first appears at 1 shows no increase.
        self.mitigations
            .get_or_create(&labels([("broker", broker)]))
            .inc_by(0);
    }

    pub fn mitigation(&self, broker: &str) {
        self.mitigations
            .get_or_create(&labels([("broker", broker)]))
            .inc();
    }

    pub fn vanished(&self, kind: &str) {
        self.vanished.get_or_create(&labels([("kind", kind)])).inc();
    }

    pub fn forget_broker(&self, broker: &str) {
        self.mitigations.remove(&labels([("broker", broker)]));
        for operation in OPERATIONS {
            self.request_seconds
                .remove(&labels([("broker", broker), ("operation", operation)]));
            for outcome in OUTCOMES {
                self.requests.remove(&labels([
                    ("broker", broker),
                    ("operation", operation),
                    ("outcome", outcome),
                ]));
            }
        }
    }

    pub fn pass(&self, kind: &str, took: Duration, failed: bool) {
        self.pass_seconds
            .get_or_create(&labels([("kind", kind)]))
            .observe(took.as_secs_f64());
        self.pass_errors
            .get_or_create(&labels([("kind", kind)]))
            .inc_by(failed.into());
    }

    /// There are `caches` only while this process leads.
    pub fn render(&self, caches: Option<&Caches>) -> String {
        let kinds = &caches.map(Census::of).unwrap_or_default();
        let unserved = caches.map_or(0, |caches| caches.coverage.unserved().len());
        let registry = self.registry.lock();
        self.leader.set(caches.is_some().into());
        self.unserved_namespaces
            .set(unserved.try_into().unwrap_or(i64::MAX));
        self.objects.clear();
        self.oldest_operation.clear();
        for (kind, census) in kinds {
            for state in STATES {
                self.objects
                    .get_or_create(&labels([("kind", kind), ("state", state)]))
                    .set(census.states.get(state).copied().unwrap_or(0));
            }
            self.oldest_operation
                .get_or_create(&labels([("kind", kind)]))
                .set(census.oldest_operation.as_secs().cast_signed());
        }
        self.next_expiry.set(
            kinds
                .iter()
                .filter_map(|(_, census)| census.next_expiry)
                .min()
                .unwrap_or(0),
        );
        self.expired
            .set(kinds.iter().map(|(_, census)| census.expired).sum());
        self.cost.lock().update(caches);
        let mut text = String::new();
        // Writing to a String cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
        text
    }
}
