//! What a person should know about an instance, and no request of ours can fix.

use serde_json::Value;

use super::state::Observed;
use crate::{
    api::{Condition, InstanceStatus, Presence, Reason, Severity, names},
    engine::BrokerHandle,
    protocol::ProtocolFields,
};

fn details(status: &InstanceStatus) -> Value {
    status
        .details
        .as_ref()
        .and_then(|details| details.parse().ok())
        .unwrap_or_default()
}

fn from_protocol(
    broker: &BrokerHandle,
    status: &InstanceStatus,
    fields: &ProtocolFields,
    is_kept: bool,
) -> Option<Condition> {
    let concern = broker.protocol.concern(&details(status), fields, is_kept)?;
    let severity = if concern.stalls {
        Severity::Stalled
    } else {
        Severity::Warning
    };
    Some(Condition::new(
        severity,
        concern.cause.into(),
        concern.message,
    ))
}

fn current(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
) -> Option<Condition> {
    from_protocol(
        broker,
        status,
        &observed.object.protocol_fields(),
        observed.object.is_kept(),
    )
}

/// The condition of an instance that is as its spec says.
pub fn when_up_to_date(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
) -> Condition {
    if let Some(concern) = current(observed, broker, status) {
        concern
    } else if status.unusable {
        Condition::stalled(
            Reason::Unusable,
            "the broker reports that the instance cannot be used until an update repairs it",
        )
    } else if status.is_suspended() {
        Condition::normal(
            Reason::Suspended,
            "the instance is suspended; set spec.state to Active to resume it",
        )
    } else if broker.protocol.shows_suspended(&details(status)) {
        let message = "the provider has disabled the instance; ask the provider why, or set spec.state to Active to \
             enable it";
        Condition::warning(Reason::DisabledByProvider, message)
    } else {
        let ready = observed.provisioned();
        let parameters = observed.related.parameters.as_ref().ok();
        parameters
            .and_then(|parameters| parameters.warn_of_doubt(&ready))
            .unwrap_or(ready)
    }
}

/// Keeps a concern in sight while something else is the headline.
pub fn append(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
    headline: Condition,
) -> Condition {
    let Some(concern) = current(observed, broker, status) else {
        return headline;
    };
    let is_news = concern.reason != headline.reason && concern.reason != Reason::Unsupported;
    if !is_news || status.presence != Some(Presence::Present) {
        return headline;
    }
    let message = format!("{:.600}. Also, {}", headline.message, concern.message);
    headline.with_message(message)
}

/// The last word on a retained instance that the back end may still destroy.
pub fn on_retain(observed: &Observed, status: &InstanceStatus) -> Option<Condition> {
    // The spec goes with the object, so only what the back end shows counts.
    let concern = from_protocol(
        observed.broker().ok()?,
        status,
        &ProtocolFields::default(),
        true,
    )?;
    Some(Condition::warning(
        Reason::Retained,
        format!("the instance stays at the broker, but {}", concern.message),
    ))
}

pub fn lost() -> Condition {
    let message = format!(
        "the broker no longer has this instance; ask the broker's owner to check and restore it, then set a new value \
         for the annotation {}. To give up on it, set deletionPolicy: Retain before deleting this object. Without \
         Retain, deleting destroys the instance if it still exists",
        names::RECONCILE
    );
    Condition::stalled(Reason::InstanceLost, message)
}

pub fn recreated() -> Condition {
    let message = format!(
        "the broker cannot confirm that this is the original instance, and may have created it again without its data; \
         check the data, then set a new value for the annotation {} to accept it",
        names::RECONCILE
    );
    Condition::stalled(Reason::InstanceRecreated, message)
}

pub fn purged() -> Condition {
    let message = "the operator deprovisioned the instance, because it was suspended for longer than the broker's \
         purgeAfter; delete this object";
    Condition::stalled(Reason::Purged, message)
}
