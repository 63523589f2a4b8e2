//! The steps that lead to an instance that the broker has confirmed: a provision, an adoption or a restore.

use super::{
    concerns, correction, defaults, deprovision, desired, identity, lost_answers, quota, request,
    stable_key,
    state::{Decision, Observed, Step, can_fetch, current_plan},
};
use crate::{
    api::{Condition, InstanceStatus, OperationType, Presence, Reason},
    engine::{BrokerHandle, Call, Memory, unanswered},
    protocol::{Verb, aspect},
};

pub fn provision(observed: &Observed, broker: &BrokerHandle, status: &mut InstanceStatus) -> Step {
    let kind = OperationType::Provision;
    defaults::choose(observed, broker, status)?;
    let desired = desired::for_provision(observed, broker, status)?;
    let attempt = request::attempt(observed, broker, status, Some(&desired.target));
    attempt
        .check_due(&status.progress, kind)
        .map_err(|failure| stable_key::explain(observed, status, failure))?;
    unanswered::check_room(&status.progress, broker.timing())?;
    status.applied = Some(desired.target);
    let call = request::call(
        observed,
        broker,
        status,
        kind,
        Verb::Provision(desired.order),
    );
    Ok(Call {
        warning: desired.warning,
        // Annotations alone would not show that a quota has admitted the order.
        must_save_intent: observed.has_stable_key() || !observed.related.quotas.is_empty(),
        ..call
    }
    .into())
}

/// The first request may have arrived. Only the very same may follow it, so a changed one needs a clean start.
pub fn provision_again(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
) -> Step {
    correction::check_in_time(observed, broker, status)?;
    let (desired, _) = desired::from_spec(observed, broker, status)?;
    let changed =
        desired::differences(&status.applied.clone().unwrap_or_default(), &desired.target);
    if changed.contains(aspect::PLAN) || changed.contains(aspect::PARAMETERS) {
        if stable_key::may_clean_up(observed, broker, status) {
            status.presence = Some(Presence::Orphaned);
            return deprovision::clean_up_orphan(observed, broker, status);
        }
        if status.id_was_free
            && let Some(until) = stable_key::unsettled_until(observed, broker, status)
        {
            let message = format!(
                "the spec has changed, but an earlier request got no response and may still take effect; the operator \
                 cleans up after it at {until:.0}"
            );
            return Err(Condition::progressing(Reason::Settling, message).requeue_by(until));
        }
        // The new request goes to the same ID. Since either may be the one that counts, an update follows; but an order
        // that has failed is known not to.
        let mut anew = status.clone();
        defaults::choose(observed, broker, &mut anew)?;
        let target = desired::for_provision(observed, broker, &anew)?.target;
        status.defaults = anew.defaults;
        let earlier = status.applied.replace(target);
        if !broker.protocol.has_orders() {
            status.target = earlier;
            lost_answers::doubt_target(status);
        }
    }
    repeat_provision(observed, broker, status, OperationType::Provision)
        .map_err(|failure| stable_key::explain(observed, status, failure))
}

/// Asks whether the broker has the ID of a stable key.
pub fn look(observed: &Observed, broker: &BrokerHandle, status: &mut InstanceStatus) -> Step {
    identity::check_ownership(observed, broker, status)?;
    // After a refused provision, it looks again only when that is due again.
    if status
        .progress
        .retry
        .as_ref()
        .is_some_and(|retry| retry.operation == OperationType::Provision)
    {
        provision(observed, broker, &mut status.clone())?;
    }
    status.defaults = None;
    status.applied = Some(desired::for_takeover(observed, broker, status)?.target);
    send_when_due(observed, broker, status, OperationType::Verify, Verb::Fetch)
}

fn repeat_provision(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
    kind: OperationType,
) -> Step {
    let order = desired::for_repeated_provision(observed, broker, status)?;
    send_when_due(observed, broker, status, kind, Verb::Provision(order))
}

fn send_when_due(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
    kind: OperationType,
    verb: Verb,
) -> Step {
    request::attempt(observed, broker, status, status.applied.as_ref())
        .check_due(&status.progress, kind)?;
    Ok(request::call(observed, broker, status, kind, verb).into())
}

pub fn adopt(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
    memory: &Memory,
) -> Step {
    identity::check_ownership(observed, broker, status)?;
    status.applied = Some(desired::for_takeover(observed, broker, status)?.target);
    fetch_or_trust(observed, broker, status, memory)
}

/// An adoption never provisions, so where the broker cannot be asked, the entry in `adoptions` is all the proof.
fn fetch_or_trust(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
    memory: &Memory,
) -> Step {
    if can_fetch(broker, status, memory) {
        return send_when_due(observed, broker, status, OperationType::Verify, Verb::Fetch);
    }
    Ok(trust(observed, broker, status))
}

fn trust(observed: &Observed, broker: &BrokerHandle, status: &mut InstanceStatus) -> Decision {
    confirm(broker, status);
    Decision::Report(observed.provisioned().requeue_by(observed.now))
}

/// Asks the broker whether it has an instance that comes from a backup: by a fetch, or else by repeating the PUT.
pub fn verify(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
    memory: &mut Memory,
) -> Step {
    broker.offers.check_access(&observed.namespace)?;
    broker.offers.check_loaded()?;
    if observed.is_adoption() || can_fetch(broker, status, memory) {
        return fetch_or_trust(observed, broker, status, memory);
    }
    if current_plan(broker, status).is_none_or(|plan| plan.removed) {
        // A plan that is not on offer cannot be ordered again, which leaves no way to ask.
        status.presence = Some(Presence::Recreated);
        return Err(concerns::recreated());
    }
    if current_plan(broker, status).is_some_and(|plan| quota::is_exceeded_by(observed, plan)) {
        // A restore takes nothing away. But the PUT could order an instance, and anyone can write annotations.
        memory.events.push(Condition::warning(
            Reason::QuotaExceeded,
            "the namespace is over its quota, so the operator assumes that this restored instance exists without \
             asking the broker",
        ));
        return Ok(trust(observed, broker, status));
    }
    correction::check_in_time(observed, broker, status)?;
    repeat_provision(observed, broker, status, OperationType::Verify)
}

/// The instance exists as `status.applied` says.
pub fn confirm(broker: &BrokerHandle, status: &mut InstanceStatus) {
    status.presence = Some(Presence::Present);

    status.progress.retry = None;
    status.progress.in_doubt_since = None;
    if broker.protocol.compares_settings()
        && let Some(applied) = &status.applied
    {
        status.unconfirmed.extend(applied.settings.keys().cloned());
    }
}
