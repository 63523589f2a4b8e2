//! The next step for an instance.

use super::{
    changed_keys, changes, concerns, creation, deletion, deprovision, end_date, failed_orders,
    hold, identity, lost_answers, request, stable_key,
    state::{Decision, InstanceMemory, Observed, Step},
    upkeep,
};
use crate::{
    api::{InstanceStatus, Presence},
    engine::{BrokerHandle, Memory, Waits, operation},
};

pub fn decide(
    observed: &Observed,
    status: &mut InstanceStatus,
    memory: &mut Memory,
    own: &mut InstanceMemory,
) -> Step {
    let meta = &observed.object.metadata;
    let retry_requested =
        operation::handle_reconcile_request(&mut status.progress, meta, memory, observed.now);
    lost_answers::note_interrupted_request(status, observed.now);
    failed_orders::migrate_holds(observed, status);

    if observed.is_deleting() {
        return deletion::delete(observed, status, memory, own);
    }
    if status.progress.origin.is_none() {
        identity::establish(observed, status)?;
    } else if observed.related.is_corrected {
        identity::correct(observed, status)?;
    }
    changed_keys::backfill(observed, status);
    if retry_requested {
        status.held = None;
        accept_or_verify_again(observed, status);
    }
    let broker = observed.broker()?;
    show_service_name(observed, broker, status);
    interrupt_update_for_end_date(observed, broker, status);

    let mut abandoned_ids = Waits::default();
    let step = deprovision::delete_abandoned(observed, broker, status, memory);
    if deprovision::is_deleting_abandoned(status) {
        return step;
    }
    if let Some(action) = abandoned_ids.act_or_wait(step) {
        return Ok(action);
    }

    let mut waits = Waits::default();
    let action = waits.act_or_wait(step_for_presence(observed, broker, status, memory, own));
    status.plan_id = status
        .applied
        .as_ref()
        .map(|applied| applied.plan_id.clone());
    Ok(action.unwrap_or_else(|| waits.finish_with(Ok(abandoned_ids.into_decision()))))
}

/// The state machine. docs/architecture.md has its diagram.
fn step_for_presence(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
    memory: &mut Memory,
    own: &mut InstanceMemory,
) -> Step {
    if operation::running(&status.progress).is_some() {
        return Ok(follow_operation(observed, broker, status, memory, own));
    }
    hold::check(observed, broker, status)?;
    match status.presence.unwrap_or_default() {
        Presence::Absent if observed.is_adoption() => {
            creation::adopt(observed, broker, status, memory)
        }
        Presence::Absent if stable_key::must_look(observed, broker, status, memory, own) => {
            creation::look(observed, broker, status)
        }
        Presence::Absent => creation::provision(observed, broker, status),
        Presence::Unconfirmed if observed.is_inherited(status) => {
            creation::verify(observed, broker, status, memory)
        }
        Presence::Unconfirmed => creation::provision_again(observed, broker, status),
        Presence::Orphaned if status.is_suspended() => continue_purge(observed, broker, status),
        Presence::Orphaned => deprovision::clean_up_orphan(observed, broker, status),
        Presence::Present => Ok(upkeep::keep_up(observed, broker, status, memory)),
        Presence::Lost => {
            let mut waits = Waits::default();
            waits.add(concerns::lost());
            Ok(waits.finish_with(Ok(upkeep::recheck(observed, broker, status, memory))))
        }
        Presence::Recreated => Err(concerns::recreated()),
        Presence::Purged => Err(concerns::purged()),
    }
}

/// A request to retry accepts a re-created instance, and has an inherited one that is lost verified again. Any other lost
/// instance is only rechecked: a repeated provision would order an empty one.
fn accept_or_verify_again(observed: &Observed, status: &mut InstanceStatus) {
    match status.presence {
        Some(Presence::Recreated) => status.presence = Some(Presence::Present),
        Some(Presence::Lost) if observed.is_inherited(status) => {
            status.presence = Some(Presence::Unconfirmed);
        }
        _ => {}
    }
}

/// The CRD lets `spec.service` change to this name.
fn show_service_name(observed: &Observed, broker: &BrokerHandle, status: &mut InstanceStatus) {
    if let Some(service) = broker.catalog().service_by_id(status.service_id()) {
        status.service_name =
            (service.name != observed.object.spec.service).then(|| service.name.clone());
    }
}

/// An update can wait for days, and is found again after the end date has been withdrawn.
fn interrupt_update_for_end_date(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
) {
    if status.target.is_some() && end_date::is_withdrawal_due(observed, broker, status) {
        status.progress.operation = None;
        lost_answers::doubt_target(status);
    }
}

/// Polls the running operation. An order that was placed for an earlier spec is reviewed instead.
fn follow_operation(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
    memory: &mut Memory,
    own: &mut InstanceMemory,
) -> Decision {
    let review = changes::review(observed, broker, status);
    let generation = observed.object.metadata.generation;
    if review.is_some() && own.reviewed_generation != generation {
        // At once, since the order may be approved at any moment.
        own.reviewed_generation = generation;
        memory.next_poll = Some(observed.now);
    }
    Decision::from(request::poll(observed, status, memory, review)).map_report(|condition| {
        concerns::append(
            observed,
            broker,
            status,
            deprovision::with_cause_of_cleanup(status, condition),
        )
    })
}

fn continue_purge(observed: &Observed, broker: &BrokerHandle, status: &mut InstanceStatus) -> Step {
    let decision = deprovision::purge(observed, broker, status)?;
    let was_called_off = status.presence == Some(Presence::Present);
    if was_called_off {
        return Ok(Decision::Report(
            concerns::when_up_to_date(observed, broker, status).requeue_by(observed.now),
        ));
    }
    Ok(decision)
}
