//! What `cost` has found, before it is printed.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::{
    api::{Billing, BillingState, Key, Quantities, Reporting, ServiceInstance, ServiceUsage},
    catalog::{
        Catalog, InstanceCost,
        cost::{Certainty, Estimate, Total},
    },
    cli::cost,
};

pub struct Report {
    /// This month in UTC.
    pub period: String,
    pub rows: Vec<Row>,
    /// A vendor reports usage for a whole broker, and not for an instance.
    pub usages: Vec<ServiceUsage>,
    /// The namespaces whose ServiceUsages the user may not list.
    pub usage_hidden_in: Vec<String>,
}

/// One instance.
pub struct Row {
    pub key: Key,
    pub broker: Option<String>,
    pub service: String,
    pub plan: String,
    pub state: String,
    /// `None` if the broker has nothing to charge for.
    pub estimate: Option<Estimate>,
    /// The plan's prices in the broker's words.
    pub prices: Option<String>,
    pub usage: Quantities,
    pub note: Option<String>,
}

pub fn broker_of(usage: &ServiceUsage) -> Key {
    Key::of(&usage.metadata).sibling(&usage.spec.broker_ref.name)
}

impl Row {
    pub fn new(
        instance: &ServiceInstance,
        billing: &Billing,
        catalogs: &BTreeMap<Key, Catalog>,
        plans_hidden_in: &[String],
    ) -> Self {
        let broker = billing.broker.as_ref();
        let cost = InstanceCost::of(billing, broker.and_then(|broker| catalogs.get(broker)));
        let plan = cost.as_ref().and_then(|cost| cost.plan);
        let applied = instance.status().applied.as_ref();
        let plan_name = plan
            .map(|plan| &plan.name)
            .or(applied.map(|applied| &applied.plan_name))
            .or(instance.spec.plan.as_ref());
        let hidden_in = broker
            .map(|broker| &broker.namespace)
            .filter(|namespace| plans_hidden_in.contains(namespace));
        Self {
            key: Key::of(&instance.metadata),
            broker: broker.map(Key::to_string),
            service: plan
                .map_or(&instance.spec.service, |plan| &plan.service.name)
                .clone(),
            plan: plan_name.cloned().unwrap_or_default(),
            state: format!("{:?}", billing.state),
            prices: plan.map(|plan| plan.pricing().describe()),
            usage: billing.usage.clone(),
            note: note(billing.state, cost.as_ref(), hidden_in),
            estimate: cost.map(|cost| cost.estimate),
        }
    }

    /// Such as `hours=40 traffic=1.5`.
    pub fn usage_text(&self) -> String {
        let each = self.usage.iter();
        let each: Vec<_> = each.map(|(name, used)| format!("{name}={used}")).collect();
        each.join(" ")
    }

    pub fn as_json(&self) -> Value {
        let mut row = match &self.estimate {
            Some(estimate) => cost::estimate_as_json(estimate),
            None => {
                json!({"estimate": "none", "monthly": null, "currenciesAreAlternatives": false, "notIncluded": []})
            }
        };
        for (key, value) in [
            ("namespace", json!(self.key.namespace)),
            ("name", json!(self.key.name)),
            ("broker", json!(self.broker)),
            ("service", json!(self.service)),
            ("plan", json!(self.plan)),
            ("state", json!(self.state)),
            ("prices", json!(self.prices)),
            ("usage", json!(self.usage)),
            ("note", json!(self.note)),
        ] {
            row[key] = value;
        }
        row
    }
}

/// Why the estimate is missing, or may be wrong.
fn note(
    state: BillingState,
    cost: Option<&InstanceCost>,
    plans_hidden_in: Option<&String>,
) -> Option<String> {
    let plan = cost.and_then(|cost| cost.plan);
    let lacks_price = cost.is_some_and(|cost| {
        cost.estimate.certainty == Certainty::Unknown && cost.estimate.left_out.is_empty()
    });
    let note = match (state, plan, plans_hidden_in) {
        (BillingState::NotOrdered, ..) => "not ordered yet",
        (BillingState::Purged, ..) => "deleted at the broker after its suspension",
        (BillingState::NotFoundYet, ..) => "the operator has not found it at the broker yet",
        (BillingState::Lost, ..) => "the broker no longer shows this instance",
        (_, None, Some(namespace)) => {
            return Some(format!(
                "you may not list ServicePlans in namespace {namespace}"
            ));
        }
        (_, None, None) => "its plan is no longer in the catalog",
        _ if lacks_price => "the catalog gives no price",
        (BillingState::Unconfirmed, ..) => "its order is still running or has failed",
        (BillingState::Suspended, Some(plan), _) if plan.suspension => "suspended",
        (BillingState::Suspended, ..) => "suspended, and counted at the plan's full price",
        (_, Some(plan), _) if plan.removed => "its plan is no longer offered; last known price",
        _ => return None,
    };
    Some(note.into())
}

impl Report {
    /// By namespace. One with nothing ordered has none.
    pub fn totals(&self) -> BTreeMap<&str, Total> {
        let mut totals = BTreeMap::<_, Total>::new();
        for row in &self.rows {
            if let Some(estimate) = &row.estimate {
                let total = totals.entry(row.key.namespace.as_str()).or_default();
                total.add(estimate, 1);
            }
        }
        totals
    }

    pub fn grand_total(&self) -> Total {
        let mut total = Total::default();
        for estimate in self.rows.iter().flat_map(|row| &row.estimate) {
            total.add(estimate, 1);
        }
        total
    }

    pub fn as_json(&self) -> Value {
        let mut totals = Vec::new();
        for (namespace, total) in self.totals() {
            let mut total = cost::total_as_json(&total);
            total["namespace"] = json!(namespace);
            totals.push(total);
        }
        let usage = |usage: &ServiceUsage| json!({"broker": broker_of(usage).to_string(), "totals": usage.spec.totals});
        json!({
            "period": self.period,
            "instances": self.rows.iter().map(Row::as_json).collect::<Vec<_>>(),
            "totals": totals,
            "total": cost::total_as_json(&self.grand_total()),
            "usage": self.usages.iter().map(usage).collect::<Vec<_>>(),
            "usageHiddenIn": self.usage_hidden_in,
        })
    }
}
