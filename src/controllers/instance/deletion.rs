//! The steps for an instance that is being deleted.

use super::{
    concerns, deprovision, end_date, identity, request,
    state::{Decision, InstanceMemory, Observed, Step},
    upgrade,
};
use crate::{
    api::{Condition, InstanceStatus, OperationType, Presence, Reason},
    controllers::shared::ownership,
    engine::{BrokerHandle, Memory, Waits, check_unprotected, operation, unanswered},
};

const TO_UNPROTECT: &str = "to keep the instance and its data, set deletionPolicy: Retain first and then remove the \
     protection. Removing it without Retain destroys them";

/// Checks everything that can hold a deletion or turn it into Retain, and only then deprovisions.
pub fn delete(
    observed: &Observed,
    status: &mut InstanceStatus,
    memory: &Memory,
    own: &InstanceMemory,
) -> Step {
    if let Err(protected) = check_unprotected(
        &observed.object.metadata,
        observed.crd_deleting,
        TO_UNPROTECT,
    ) {
        return Ok(while_held(
            observed,
            status,
            memory,
            protected,
            Waits::default(),
        ));
    }
    let retains = observed.retains(observed.object.spec.deletion_policy);
    // Before waiting for the bindings, since restored ones wait for this identity.
    let identity = restore_identity(observed, status);

    let mut upgrading = Waits::default();
    if may_need_upgrade(observed, status, retains) {
        let step = upgrade_for_deletion(observed, status, memory);
        if upgrade::is_running(status) {
            return step;
        }
        if let Some(action) = upgrading.act_or_wait(step) {
            return Ok(action);
        }
    }
    // The next object with the key has the same ID, and so takes the bindings over.
    let leaves_bindings = observed.crd_deleting || (retains && observed.has_stable_key());
    if !leaves_bindings && let Err(bound) = deprovision::check_no_bindings(observed) {
        return Ok(while_held(observed, status, memory, bound, upgrading));
    }
    if retains {
        return Ok(retain(observed, status, own));
    }
    identity.map_err(suggest_retain)?;

    let is_gone = matches!(
        status.presence.unwrap_or_default(),
        Presence::Absent | Presence::Purged
    );
    if is_gone && !unanswered::has_abandoned(&status.progress) {
        let deleted = Condition::normal(
            Reason::Deleted,
            "nothing of the instance is left at the broker",
        );
        return Ok(Decision::RemoveFinalizer(deleted));
    }
    let broker = observed.usable_broker().map_err(suggest_retain)?;
    if is_gone || deprovision::is_deleting_abandoned(status) {
        return Ok(wait_for_abandoned(observed, broker, status, memory));
    }
    Ok(deprovision_or_poll(
        observed, broker, status, memory, upgrading,
    ))
}

fn suggest_retain(obstacle: Condition) -> Condition {
    obstacle.with_remedy("to leave the instance at the broker, set deletionPolicy: Retain")
}

/// A hold can last, and what a lost request has left is paid for meanwhile.
fn while_held(
    observed: &Observed,
    status: &InstanceStatus,
    memory: &Memory,
    hold: Condition,
    others: Waits,
) -> Decision {
    let mut waits = Waits::default();
    waits.add(hold);
    if let Ok(broker) = observed.broker()
        && let Some(action) = waits.act_or_wait(deprovision::delete_abandoned(
            observed, broker, status, memory,
        ))
    {
        return action;
    }
    waits.finish_with(Ok(others.into_decision()))
}

/// A restored instance may be deleted before it was ever reconciled. If its ID is not its own, it has nothing to delete.
fn restore_identity(observed: &Observed, status: &mut InstanceStatus) -> Result<(), Condition> {
    if status.progress.origin.is_some() || identity::inherited_record(&observed.object)?.is_none() {
        return Ok(());
    }
    match identity::establish(observed, status) {
        Err(refusal) if !ownership::is_not_ours(&refusal) => Err(refusal),
        _ => Ok(()),
    }
}

/// Whether the deletion waits for something that the broker may refuse for an outdated instance.
fn may_need_upgrade(observed: &Observed, status: &InstanceStatus, retains: bool) -> bool {
    let was_refused = !retains && status.progress.removal_retry.is_some();
    !observed.crd_deleting && (was_refused || !observed.related.bindings.is_empty())
}

/// Some brokers neither unbind nor deprovision an outdated instance, so a blocked deletion gets the upgrade it asks for.
fn upgrade_for_deletion(observed: &Observed, status: &mut InstanceStatus, memory: &Memory) -> Step {
    let Ok(broker) = observed.broker() else {
        return Ok(Decision::Nothing);
    };
    if status.presence == Some(Presence::Present) {
        status.available_maintenance_version = upgrade::available(broker, status).cloned();
    }
    if operation::running(&status.progress).is_some() {
        return if status.target.is_some() {
            request::poll(observed, status, memory, None)
        } else {
            Ok(Decision::Nothing)
        };
    }
    let Some(upgrade) = upgrade::requested(observed, broker, status) else {
        return Ok(Decision::Nothing);
    };
    broker.offers.check_access(&observed.namespace)?;
    let kind = OperationType::Update;
    request::attempt(observed, broker, status, Some(&upgrade.target))
        .check_due(&status.progress, kind)?;
    Ok(request::change(observed, broker, status, kind, upgrade).into())
}

fn deprovision_or_poll(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
    memory: &Memory,
    upgrading: Waits,
) -> Decision {
    let Some(running) = operation::running(&status.progress) else {
        let step = deprovision::deprovision(observed, broker, status);
        return upgrading.finish_with(
            step.map_err(|failure| upgrade::suggest(observed, broker, status, failure)),
        );
    };
    let mut waits = Waits::default();
    if running.kind != OperationType::Deprovision
        && let Some(action) = waits.act_or_wait(deprovision::deprovision(observed, broker, status))
    {
        return action;
    }
    // Some brokers move an operation on only when it is polled, and refuse the DELETE until it has ended.
    waits.finish_with(request::poll(observed, status, memory, None))
}

fn wait_for_abandoned(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
    memory: &Memory,
) -> Decision {
    let mut waits = Waits::default();
    if let Some(action) = waits.act_or_wait(deprovision::delete_abandoned(
        observed, broker, status, memory,
    )) {
        return action;
    }
    if let Err(settling) = unanswered::check_settled(&status.progress, broker.timing()) {
        waits.add(settling);
    }
    waits.into_decision()
}

/// Makes one attempt to withdraw a setting that would destroy the instance later. Retain must work with the broker gone.
fn retain(observed: &Observed, status: &mut InstanceStatus, own: &InstanceMemory) -> Decision {
    if let Ok(broker) = observed.broker()
        && let Some(setting) = end_date::sent_setting(broker, status)
    {
        let may_try = !own.sent_last_update && broker.fault.is_none();
        if may_try && let Some(withdrawal) = end_date::withdrawal(observed, broker, status) {
            status.progress.operation = None;
            return request::change(observed, broker, status, OperationType::Update, withdrawal)
                .into();
        }
        let message = format!(
            "the instance stays at the broker, but the operator could not clear its {setting}; clear it at the broker \
             yourself"
        );
        return Decision::RemoveFinalizer(Condition::warning(Reason::Retained, message));
    }
    let event = unanswered::left_behind(&status.progress, |counter| {
        observed.instance_id(status, counter)
    })
    .or_else(|| concerns::on_retain(observed, status))
    .unwrap_or_else(|| Condition::normal(Reason::Retained, "the instance stays at the broker"));
    Decision::RemoveFinalizer(event)
}
