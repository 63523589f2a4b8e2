//! The gauges for estimated cost and for Waldur's usage. They are worked out on a scrape, and never on an event.

use std::{
    collections::{BTreeMap, HashMap},
    sync::atomic::AtomicU64,
};

use prometheus_client::{
    metrics::{family::Family, gauge::Gauge},
    registry::Registry,
};
use rust_decimal::{Decimal, prelude::ToPrimitive};

use crate::{
    api::{Billing, Key},
    catalog::{
        Catalog, InstanceCost,
        cost::{Total, decimal},
    },
    cluster::{Caches, WatchKey, index},
};

type Gauges<const LABELS: usize> = Family<[(&'static str, String); LABELS], Gauge<f64, AtomicU64>>;

/// Instances with equal [`Billing`] form a group, and only one of a new group is unpacked.
#[derive(Default)]
pub struct CostMetrics {
    /// The groups of the last scrape. The key is a hash of the facts, so an entry cannot go out of date.
    groups: HashMap<WatchKey, (Billing, u32)>,
    monthly: Gauges<3>,
    unpriced: Gauges<3>,
    waldur_usage: Gauges<4>,
}

impl CostMetrics {
    pub fn register(&self, registry: &mut Registry) {
        registry.register(
            "estimated_monthly_cost",
            "What instances cost in 730 hours, as far as catalogs state their prices",
            self.monthly.clone(),
        );
        registry.register(
            "unpriced_instances",
            "Instances whose price is unknown, or only partly known",
            self.unpriced.clone(),
        );
        registry.register(
            "waldur_usage",
            "The current usage that Waldur reports, summed over instances",
            self.waldur_usage.clone(),
        );
    }

    /// Sets every gauge anew. There are `caches` only while this process leads.
    pub fn update(&mut self, caches: Option<&Caches>) {
        self.monthly.clear();
        self.unpriced.clear();
        self.waldur_usage.clear();
        let Some(caches) = caches else {
            return self.groups.clear();
        };
        self.regroup(caches);
        let mut catalogs = HashMap::new();
        let mut totals = BTreeMap::<_, Total>::new();
        for (billing, count) in self.groups.values() {
            let catalog = billing.broker.as_ref().map(|broker| {
                &*catalogs
                    .entry(broker)
                    .or_insert_with(|| Catalog::new(caches.plans.all(index::plans_of(broker))))
            });
            if let Some(cost) = InstanceCost::of(billing, catalog) {
                let total = totals.entry(owner_labels(billing)).or_default();
                total.add(&cost.estimate, *count);
                self.add_usage(billing, &cost, *count);
            }
        }
        for ([namespace, broker], total) in totals {
            let with =
                |name, value: &str| [namespace.clone(), broker.clone(), (name, value.into())];
            for (currency, amount) in &total.monthly {
                self.monthly
                    .get_or_create(&with("currency", currency))
                    .set(float(*amount));
            }
            for (price, count) in [("unknown", total.unknown), ("partial", total.partial)] {
                self.unpriced
                    .get_or_create(&with("price", price))
                    .set(f64::from(count));
            }
        }
    }

    fn regroup(&mut self, caches: &Caches) {
        let mut counts = HashMap::<_, u32>::new();
        for summary in caches.instances.summaries() {
            if let Some(group) = summary.billing {
                *counts.entry(group).or_default() += 1;
            }
        }
        let mut known = std::mem::take(&mut self.groups);
        for (group, count) in counts {
            let billing = known
                .remove(&group)
                .map(|(billing, _)| billing)
                .or_else(|| {
                    let member = caches.instances.find(group, 1, |_| true).pop()?;
                    Some(Billing::of(&member))
                });
            if let Some(billing) = billing {
                self.groups.insert(group, (billing, count));
            }
        }
    }

    fn add_usage(&self, billing: &Billing, cost: &InstanceCost, count: u32) {
        // Each offering has its own unit for a component.
        let offering = cost
            .plan
            .map_or(&billing.service_id, |plan| &plan.service.name);
        for (component, quantity) in &billing.usage {
            let Some(quantity) = decimal(quantity) else {
                continue;
            };
            let [namespace, broker] = owner_labels(billing);
            let labels = [
                namespace,
                broker,
                ("offering", offering.clone()),
                ("component", component.clone()),
            ];
            self.waldur_usage
                .get_or_create(&labels)
                .inc_by(float(quantity) * f64::from(count));
        }
    }
}

fn owner_labels(billing: &Billing) -> [(&'static str, String); 2] {
    let broker = billing.broker.as_ref().map(Key::to_string);
    [
        ("namespace", billing.namespace.clone()),
        ("broker", broker.unwrap_or_default()),
    ]
}

fn float(amount: Decimal) -> f64 {
    amount.to_f64().unwrap_or(f64::NAN)
}
