//! The metrics of metering. They exist only while it is on.

use std::{collections::HashMap, sync::atomic::AtomicU64};

use http::StatusCode;
use parking_lot::Mutex;
use prometheus_client::{
    metrics::{counter::Counter, family::Family, gauge::Gauge},
    registry::Registry,
};

use super::{follow::Follower, ledger::Accepted, refusal::Refusal};
use crate::{
    api::{Key, ServiceUsage, ServiceUsageSpec},
    util::duration,
};

/// Vendors choose the label values, so both the series and the memory for them need a bound.
const MAX_SERIES: usize = 10_000;
const RESULTS: [&str; 6] = [
    "counted",
    "repeated",
    "forbidden",
    "invalid",
    "throttled",
    "unavailable",
];

/// The ServiceUsages of this month, without their receipts.
#[derive(Default)]
struct Totals {
    usages: HashMap<Key, ServiceUsageSpec>,
    series: usize,
    period: String,
    has_warned: bool,
}

impl Totals {
    /// Drops the months before `period`. A later one stays: a vendor's clock may be ahead.
    fn advance_to(&mut self, period: String) {
        if self.period != period {
            self.usages.retain(|_, usage| usage.period >= period);
            self.series = self.usages.values().map(|usage| usage.totals.len()).sum();
            self.period = period;
            self.has_warned = false;
        }
    }

    fn remove(&mut self, key: &Key) {
        self.series -= self
            .usages
            .remove(key)
            .map_or(0, |usage| usage.totals.len());
    }

    fn set(&mut self, key: Key, mut usage: ServiceUsageSpec) -> bool {
        self.remove(&key);
        if usage.period < self.period || usage.totals.is_empty() {
            return false;
        }
        if self.series + usage.totals.len() > MAX_SERIES {
            if !std::mem::replace(&mut self.has_warned, true) {
                tracing::warn!(usage = %key, "osb_usage_quantity is limited to {MAX_SERIES} series, and leaves out some ServiceUsages");
            }
            return false;
        }
        usage.receipts = Vec::new();
        self.series += usage.totals.len();
        self.usages.insert(key, usage);
        true
    }
}

pub struct Metrics {
    reports: Family<[(&'static str, &'static str); 1], Counter>,
    totals: Mutex<Totals>,
}

impl Metrics {
    pub(super) fn new() -> Self {
        let metrics = Self {
            reports: Family::default(),
            totals: Mutex::default(),
        };
        // A counter that first appears at 1 shows no increase.
        for result in RESULTS {
            metrics
                .reports
                .get_or_create(&[("result", result)])
                .inc_by(0);
        }
        metrics
    }

    pub(super) fn count(&self, verdict: &Result<Accepted, Refusal>) {
        let result = match verdict.as_ref().map_err(|refusal| refusal.status) {
            Ok(Accepted::Counted) => "counted",
            Ok(Accepted::Repeated) => "repeated",
            Err(StatusCode::FORBIDDEN) => "forbidden",
            Err(StatusCode::TOO_MANY_REQUESTS) => "throttled",
            Err(StatusCode::SERVICE_UNAVAILABLE) => "unavailable",
            Err(_) => "invalid",
        };
        self.reports.get_or_create(&[("result", result)]).inc();
    }

    /// Without the EOF marker. Only the leader exports the totals, so that a sum over the replicas is right.
    pub fn render(&self, is_leader: bool) -> String {
        let mut registry = Registry::with_prefix("osb");
        registry.register(
            "metering_reports",
            "Usage reports that this replica has answered, by result",
            self.reports.clone(),
        );
        if is_leader {
            registry.register(
                "usage_quantity",
                "What vendors have reported in the current month",
                self.quantities(),
            );
        }
        let mut text = String::new();
        // Writing to a String cannot fail.
        let _ = prometheus_client::encoding::text::encode_registry(&mut text, &registry);
        text
    }

    fn quantities(&self) -> Family<[(&'static str, String); 5], Gauge<f64, AtomicU64>> {
        let quantities = Family::<_, Gauge<f64, AtomicU64>>::default();
        let mut totals = self.totals.lock();
        totals.advance_to(ServiceUsage::period_of(duration::now()));
        for (key, usage) in &totals.usages {
            if usage.period != totals.period {
                continue;
            }
            for total in &usage.totals {
                let labels = [
                    ("namespace", key.namespace.clone()),
                    ("broker", usage.broker_ref.name.clone()),
                    ("product", total.product.clone().unwrap_or_default()),
                    ("variable", total.variable.clone()),
                    ("period", usage.period.clone()),
                ];
                if let Ok(quantity) = total.quantity.parse() {
                    quantities.get_or_create(&labels).inc_by(quantity);
                }
            }
        }
        quantities
    }
}

impl Follower for Metrics {
    type Object = ServiceUsage;

    fn set(&self, usage: ServiceUsage) -> bool {
        if usage.is_from_deleted_namespace() {
            self.remove(&Key::of(&usage.metadata));
            return false;
        }
        let mut totals = self.totals.lock();
        totals.advance_to(ServiceUsage::period_of(duration::now()));
        totals.set(Key::of(&usage.metadata), usage.spec)
    }

    fn remove(&self, key: &Key) {
        self.totals.lock().remove(key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::UsageTotal;

    #[test]
    fn the_series_are_bounded_and_a_new_month_makes_room() {
        let mut totals = Totals::default();
        let mut set = |now: &str, name: &str, period: &str, series: usize| {
            totals.advance_to(now.into());
            let usage = ServiceUsageSpec {
                period: period.into(),
                totals: vec![UsageTotal::default(); series],
                ..Default::default()
            };
            totals.set(Key::new("team", name), usage)
        };
        assert!(!set("2026-12", "old", "2026-11", 1));
        assert!(set("2026-12", "large", "2026-12", MAX_SERIES));
        assert!(set("2026-12", "large", "2026-12", MAX_SERIES));
        assert!(!set("2026-12", "small", "2026-12", 1));
        assert!(set("2027-01", "small", "2027-01", 1));
    }
}
