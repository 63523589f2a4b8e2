//! An instance with a stable key: its ID may be at the broker already, with somebody's data in it.
//!
//! So it is looked for before it is ordered, and a failed provision is cleaned up only if the broker has said that the ID
//! was free. The ID never changes.

use jiff::Timestamp;

use super::state::{InstanceMemory, Observed, can_fetch};
use crate::{
    api::{Condition, InstanceStatus, OperationType, Presence, Reason, Severity},
    engine::{BrokerHandle, Memory, unanswered},
};

/// Whether the broker is to be asked for the ID before it is ordered. Where it cannot be, the provision tells.
pub fn must_look(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
    memory: &Memory,
    own: &InstanceMemory,
) -> bool {
    observed.has_stable_key()
        && !status.id_was_free
        && !own.looked_in_vain
        && can_fetch(broker, status, memory)
}

/// Whether the object has yet to learn if its instance is new. A restored one knows that it is not.
pub fn is_connecting(observed: &Observed, status: &InstanceStatus) -> bool {
    let is_open = matches!(
        status.presence,
        Some(Presence::Absent | Presence::Unconfirmed)
    );
    observed.has_stable_key() && is_open && !observed.is_inherited(status)
}

/// Whether what a provision may have left is certain to hold no data, and to be all that there is.
pub fn may_clean_up(observed: &Observed, broker: &BrokerHandle, status: &InstanceStatus) -> bool {
    !observed.has_stable_key()
        || (status.id_was_free && unsettled_until(observed, broker, status).is_none())
}

/// Until when a lost provision may still land. Other IDs are given up meanwhile, which this one cannot be.
pub fn unsettled_until(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
) -> Option<Timestamp> {
    let settles_at = unanswered::settles_at(&status.progress, status.counter, broker.timing())?;
    (observed.now < settles_at).then_some(settles_at)
}

/// The look has found nothing.
pub fn found_nothing(status: &mut InstanceStatus, own: &mut InstanceMemory, is_proven: bool) {
    status.id_was_free = is_proven;
    own.looked_in_vain = !is_proven;
    status.presence = Some(Presence::Absent);
    status
        .progress
        .retry
        .take_if(|retry| retry.operation == OperationType::Verify);
    // These may be of an instance that had the ID before.
    status.handle = None;
    status.details = None;
    // The look was allowed a plan that is not on offer, and an order is not.
    if let Some(applied) = &mut status.applied
        && applied.plan_id.is_empty()
    {
        applied.plan_ref = None;
    }
}

/// What the broker has shown of where the instance comes from.
#[derive(Clone, Copy)]
pub enum Finding {
    New,
    /// A fetch found it.
    Old,
    /// The first provision was answered as a repeat.
    AnsweredAsOld,
    /// So was a later one, but an earlier one of ours may have made it.
    Unknown,
}

/// The Events that say what has been found.
pub fn announce(
    observed: &Observed,
    status: &InstanceStatus,
    memory: &mut Memory,
    finding: Finding,
) {
    let (reason, what) = match finding {
        Finding::New => (
            Reason::Ordered,
            "the broker has just created it, so it is new and empty",
        ),
        Finding::Old => (
            Reason::Reconnected,
            "the broker already had it, so nothing was ordered",
        ),
        Finding::AnsweredAsOld => (
            Reason::Reconnected,
            "the broker answered that it already had it",
        ),
        Finding::Unknown => (
            Reason::Reconnected,
            "the broker already had it, but perhaps only from this object's own earlier request; check its data",
        ),
    };
    let id = status.id.as_deref().unwrap_or_default();
    memory.events.push(Condition::normal(
        reason,
        format!("the stableKey refers to instance {id}: {what}"),
    ));
    if observed.cluster_id_is_default {
        let message = format!(
            "the stableKey can find this instance again only with the cluster ID {0}, which is the UID of kube-system; \
             set the chart's clusterID (--cluster-id) to {0} in Git, and never to another value",
            observed.cluster_id
        );
        memory
            .events
            .push(Condition::warning(Reason::DefaultClusterID, message));
    }
}

/// Adds what the key has to do with a provision's failure.
pub fn explain(observed: &Observed, status: &InstanceStatus, failure: Condition) -> Condition {
    if !observed.has_stable_key() || status.progress.retry.is_none() {
        return failure;
    }
    let advice = match (failure.severity, failure.reason) {
        (Severity::Stalled, _) if status.presence == Some(Presence::Unconfirmed) => {
            "The broker may have an instance with data for this stableKey. Before you delete this object to choose a \
             new key, set deletionPolicy: Retain, or that instance is destroyed"
        }
        (Severity::Stalled, Reason::Rejected) => {
            "If the broker does not accept the ID of a deleted instance, choose a new key, which gives a new and empty \
             instance. If it has the instance with another plan or other parameters, set those, or adopt status.id"
        }
        (Severity::Failing, _) if status.presence == Some(Presence::Unconfirmed) => {
            "The operator deletes nothing, because the instance for a stableKey may contain data"
        }
        _ => return failure,
    };
    let message = format!("{:.780}. {advice}", failure.message.trim_end_matches('.'));
    failure.with_message(message)
}
