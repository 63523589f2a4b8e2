//! The facts of an instance that its cost depends on.

use std::collections::BTreeMap;

use serde_json::{Number, Value};

use super::{
    names,
    progress::Reporting,
    service_instance::{Presence, ServiceInstance, ServiceInstanceSpec},
    shared::Key,
};

/// Decimal numbers as text, by the name of a Waldur component.
pub type Quantities = BTreeMap<String, String>;

/// Whether the broker has something that it may charge for.
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub enum BillingState {
    NotOrdered,
    /// The order is running, or has failed and is not cleaned up yet.
    Unconfirmed,
    Active,
    Suspended,
    /// It is adopted or restored, and the operator has not found it yet.
    NotFoundYet,
    Lost,
    Purged,
}

/// It has no name, so that instances which cost the same are equal.
#[derive(Hash)]
pub struct Billing {
    pub namespace: String,
    pub state: BillingState,
    pub broker: Option<Key>,
    pub service_id: String,
    /// The plan that the broker has confirmed, whatever the spec asks for.
    pub plan_id: String,
    /// `None` if they are not known.
    pub limits: Option<Quantities>,
    pub usage: Quantities,
}

impl Billing {
    pub fn of(instance: &ServiceInstance) -> Self {
        let status = instance.trusted_status();
        let applied = status.and_then(|status| status.applied.as_ref());
        let details = status
            .and_then(|status| status.details.as_ref()?.parse().ok())
            .unwrap_or_default();
        Self {
            namespace: instance.metadata.namespace.clone().unwrap_or_default(),
            state: state(instance),
            broker: status.and_then(|status| status.broker_ref.clone()),
            service_id: status
                .and_then(|status| status.service_id.clone())
                .unwrap_or_default(),
            plan_id: applied
                .map(|applied| applied.plan_id.clone())
                .unwrap_or_default(),
            limits: quantities(&details["limits"]).or_else(|| instance.spec.limits()),
            usage: quantities(&details["currentUsages"]).unwrap_or_default(),
        }
    }
}

impl ServiceInstanceSpec {
    /// `spec.waldur.limits`.
    pub fn limits(&self) -> Option<Quantities> {
        let limits = self.waldur.as_ref()?.limits.as_ref()?;
        let as_text = |(name, amount): (&String, &Number)| (name.clone(), amount.to_string());
        Some(limits.iter().map(as_text).collect())
    }
}

fn state(instance: &ServiceInstance) -> BillingState {
    let status = instance.trusted_status();
    let is_restored = names::annotation(&instance.metadata, names::ORIGIN).is_some();
    match status.and_then(|status| status.presence) {
        None if is_restored => BillingState::NotFoundYet,
        None | Some(Presence::Absent) if instance.spec.adopt.is_some() => BillingState::NotFoundYet,
        None | Some(Presence::Absent) => BillingState::NotOrdered,
        Some(Presence::Purged) => BillingState::Purged,
        Some(Presence::Lost) => BillingState::Lost,
        Some(_) if instance.status().is_suspended() => BillingState::Suspended,
        Some(Presence::Unconfirmed | Presence::Orphaned) => BillingState::Unconfirmed,
        Some(Presence::Present | Presence::Recreated) => BillingState::Active,
    }
}

fn quantities(object: &Value) -> Option<Quantities> {
    let mut quantities = Quantities::new();
    for (name, value) in object.as_object()? {
        let text = value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned);
        quantities.insert(name.clone(), text);
    }
    Some(quantities)
}
