//! The steps for an instance that exists: change it, purge it, and look for changes behind our back.

use super::{
    changed_keys, changes, concerns, correction, deprovision, desired, end_date, failed_orders,
    lost_answers, quota, request,
    state::{Decision, Observed, Step, can_fetch},
    upgrade,
};
use crate::{
    api::{InstanceStatus, OperationType},
    engine::{BrokerHandle, Memory, Waits, operation},
    protocol::{Verb, aspect},
};

pub fn keep_up(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
    memory: &mut Memory,
) -> Decision {
    status.available_maintenance_version = upgrade::available(broker, status).cloned();
    let mut waits = Waits::default();
    lost_answers::settle_updates(status, broker.timing().settle, observed.now, &mut waits);
    quota::forget_possible_plans(status);

    let change = change(observed, broker, status)
        .map_err(|obstacle| concerns::append(observed, broker, status, obstacle));
    if let Some(action) = waits.act_or_wait(change) {
        return action;
    }
    if let Some(action) = waits.act_or_wait(deprovision::purge(observed, broker, status)) {
        return action;
    }
    waits.finish_with(Ok(recheck(observed, broker, status, memory)))
}

/// Sends the next change. With none to make, reports how the instance is.
fn change(observed: &Observed, broker: &BrokerHandle, status: &mut InstanceStatus) -> Step {
    let withdraws_end_date = end_date::is_withdrawal_due(observed, broker, status);
    if !withdraws_end_date {
        correction::check_once(observed, broker, status)?;
    }
    let changes_state = observed.wants_suspension() != status.is_suspended()
        || status.unconfirmed.contains(aspect::STATE);
    let (kind, desired) = if changes_state && !withdraws_end_date {
        let kind = if observed.wants_suspension() {
            OperationType::Suspend
        } else {
            OperationType::Resume
        };
        (kind, changes::change_of_state(observed, broker, status)?)
    } else {
        (
            OperationType::Update,
            changes::next_update(observed, broker, status)?,
        )
    };
    if desired.changed.is_empty() {
        status.applied = Some(desired.target);
        status.progress.retry = None;
        status.unconfirmed.remove(aspect::PARAMETERS);
        return Ok(Decision::Report(concerns::when_up_to_date(
            observed, broker, status,
        )));
    }

    let attempt = request::attempt(observed, broker, status, Some(&desired.target));
    if withdraws_end_date && failed_orders::is_held(status) {
        // The withdrawal places no order, so it need not wait.
        broker.check_usable()?;
    } else if let Err(mut failure) = attempt.check_due(&status.progress, kind) {
        if kind == OperationType::Update {
            failure =
                changed_keys::name_sent_keys(broker, desired.order.parameters.as_ref(), failure);
        }
        return Err(upgrade::suggest(observed, broker, status, failure));
    }
    Ok(request::change(observed, broker, status, kind, desired).into())
}

/// Reads the instance again now and then, where the broker allows it.
pub fn recheck(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
    memory: &mut Memory,
) -> Decision {
    let can_recheck = broker.protocol.rechecks_instances() || can_fetch(broker, status, memory);
    if !can_recheck || broker.fault.is_some() {
        return Decision::Nothing;
    }
    operation::recheck_when_due(
        memory,
        broker.timing(),
        status.progress.origin(),
        observed.now,
        || {
            let verb = Verb::Recheck(desired::base_order(observed, broker, status));
            request::call(observed, broker, status, OperationType::Verify, verb)
        },
    )
}
