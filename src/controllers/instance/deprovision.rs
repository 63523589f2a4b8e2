//! Every DELETE of an instance is sent from here, for one of four causes:
//!
//! - The object is being deleted, and `deletion::delete` has found nothing that holds it: [`deprovision`].
//! - A provision has failed, or the spec has changed while its outcome is unknown: [`clean_up_orphan`].
//! - The answer to a provision was lost, and its ID has been given up: [`delete_abandoned`].
//! - It has stayed suspended beyond the broker's `purgeAfter`: [`purge`].
//!
//! Protect and Retain stop the first and the last. The other two delete only what was never Ready, and so holds no data.
//! The driver then reads the object again, and so does `engine::last_check` after any further wait.
//!
//! One protocol also cleans up by itself: Waldur ends the second resource where one provision has made two.

use std::time::Duration;

use super::{
    request,
    state::{Decision, Observed, Step},
};
use crate::{
    api::{Condition, DeletionPolicy, InstanceStatus, OperationType, Presence, Reason, Unanswered},
    engine::{BrokerHandle, Call, Memory, check_all_seen, operation, unanswered},
    protocol::Verb,
    util::{
        duration::{after, between},
        text,
    },
};

const LAST_WARNING: Duration = Duration::from_hours(24);

/// Sends the DELETE for the instance's current ID, unless an earlier failure says to wait.
pub fn deprovision(observed: &Observed, broker: &BrokerHandle, status: &InstanceStatus) -> Step {
    request::attempt(observed, broker, status, None)
        .check_due(&status.progress, OperationType::Deprovision)?;
    Ok(request::call(
        observed,
        broker,
        status,
        OperationType::Deprovision,
        Verb::Remove,
    )
    .into())
}

/// Orphan mitigation: deletes what a failed provision may have left. It was never Ready, so it holds no data.
pub fn clean_up_orphan(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
) -> Step {
    deprovision(observed, broker, status)
        .map_err(|obstacle| with_cause_of_cleanup(status, obstacle))
}

/// While a clean-up drags on, status keeps showing what made it necessary.
pub fn with_cause_of_cleanup(status: &InstanceStatus, condition: Condition) -> Condition {
    match &status.progress.retry {
        Some(cause) if status.presence == Some(Presence::Orphaned) => {
            let message = format!("{:.500}. Cleaning up: {}", cause.message, condition.message);
            Condition {
                reason: Reason::OrphanMitigation,
                ..condition.with_message(message)
            }
        }
        _ => condition,
    }
}

pub fn is_deleting_abandoned(status: &InstanceStatus) -> bool {
    operation::running(&status.progress).is_some_and(|running| running.counter.is_some())
}

/// Deletes abandoned IDs again, and follows such a deletion. Any other running operation goes first.
pub fn delete_abandoned(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
    memory: &Memory,
) -> Step {
    let progress = &status.progress;
    let Some(running) = operation::running(progress) else {
        return unanswered::delete_when_due(progress, memory, observed.now, |abandoned| {
            request::attempt(observed, broker, status, None)
                .check_due(progress, OperationType::Deprovision)?;
            Ok(call_for_abandoned(observed, broker, status, abandoned, Verb::Remove).into())
        });
    };
    let Some(abandoned) = unanswered::find_abandoned(progress, running.counter) else {
        return Ok(Decision::Nothing);
    };
    broker.check_usable()?;
    let poll = |verb| call_for_abandoned(observed, broker, status, abandoned, verb);
    let decision =
        operation::poll_when_due(running, memory, observed.now, observed.leading_since, poll);
    Ok(decision.map_report(|condition| {
        let message = format!(
            "deleting what an earlier attempt created: {}",
            condition.message
        );
        Condition {
            reason: Reason::OrphanMitigation,
            ..condition.with_message(message)
        }
    }))
}

fn call_for_abandoned(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
    abandoned: &Unanswered,
    verb: Verb,
) -> Call {
    let mut call = request::call(observed, broker, status, OperationType::Deprovision, verb);
    call.counter = Some(abandoned.counter);
    call.is_for_abandoned = true;
    call.request.settles_at =
        unanswered::settles_at(&status.progress, abandoned.counter, broker.timing());
    let instance = &mut call.request.instance;
    instance.id = observed.instance_id(status, abandoned.counter);
    instance.handle = None;
    instance.suspended = false;
    if let Some(plan_id) = &abandoned.plan_id {
        instance.plan_id.clone_from(plan_id);
    }
    call
}

/// Warns of the purge of a suspended instance, and carries it out when it is due. Retain, protect or a resume calls it off.
pub fn purge(observed: &Observed, broker: &BrokerHandle, status: &mut InstanceStatus) -> Step {
    let may_purge = observed.wants_suspension() && !observed.object.is_kept();
    let (true, Some(wait), Some(since)) = (
        may_purge,
        broker.protocol.purge_after(),
        status.suspended_at,
    ) else {
        status.presence = Some(Presence::Present);
        if !unanswered::has_abandoned(&status.progress) {
            status.progress.removal_retry = None;
        }
        return Ok(Decision::Nothing);
    };
    let due = after(since, wait);
    let time_left = between(observed.now, due);
    let last_warning = LAST_WARNING.min(wait / 2);
    let remedy = "to keep it, resume it or set deletionPolicy: Retain";
    if time_left > last_warning {
        let message =
            format!("the instance is suspended, and will be deprovisioned at {due:.0}; {remedy}");
        let last_warning_at = after(observed.now, time_left.saturating_sub(last_warning));
        return Ok(Decision::Report(
            Condition::warning(Reason::Suspended, message).requeue_by(last_warning_at),
        ));
    }
    if !time_left.is_zero() {
        let message = format!(
            "last warning: the suspended instance will be deprovisioned at {due:.0}; {remedy}"
        );
        return Ok(Decision::Report(
            Condition::warning(Reason::PurgeImminent, message).requeue_by(due),
        ));
    }
    check_no_bindings(observed)?;
    status.presence = Some(Presence::Orphaned);
    deprovision(observed, broker, status)
}

/// An instance waits for its bindings, and never deletes them.
pub fn check_no_bindings(observed: &Observed) -> Result<(), Condition> {
    let bindings = &observed.related.bindings;
    if bindings.is_empty() {
        return check_all_seen(&observed.related.unserved_namespaces, "ServiceBindings");
    }
    let mut message = format!(
        "waiting for these ServiceBindings to be deleted: {}",
        text::list(bindings)
    );
    if observed.object.spec.deletion_policy != Some(DeletionPolicy::Retain) {
        message.push_str(". The operator then destroys the instance and its data; to keep them, set deletionPolicy: \
                          Retain first");
    }
    Err(Condition::waiting(Reason::HasBindings, message))
}
