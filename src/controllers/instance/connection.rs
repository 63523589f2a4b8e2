//! What the broker's answers mean while an instance with a stable key has yet to learn whether it is new.

use super::{
    creation, defaults,
    stable_key::{self, Finding},
    state::{EXISTENCE, InstanceMemory, Observed, current_plan},
    takeover,
};
use crate::{
    api::{InstanceStatus, Presence},
    engine::{BrokerHandle, Call, Memory, operation::Conclusion, retry::Attempt},
    protocol::{Answer, Outcome, aspect},
};

/// Takes note of an operation that the broker is running for an earlier object. A deletion must now reach the instance,
/// and the end of that operation shows nothing: it may be a deprovision.
pub fn note_earlier_operation(status: &mut InstanceStatus, call: &Call, outcome: &Outcome) {
    let Outcome::Pending(running) = outcome else {
        return;
    };
    if call.is_fetch() || (call.is_first && !call.is_poll() && running.answer.existed) {
        status.presence = Some(Presence::Unconfirmed);
        status.id_was_free = false;
        status.unconfirmed.insert(EXISTENCE.into());
    }
}

/// Starts over once such an operation has ended well. Says whether it did.
pub fn starts_over(status: &mut InstanceStatus, conclusion: &Conclusion) -> bool {
    let was_earlier_operation = status.unconfirmed.remove(EXISTENCE);
    let starts_over = was_earlier_operation && matches!(conclusion, Conclusion::Done(_));
    if starts_over {
        status.presence = Some(Presence::Absent);
    }
    starts_over
}

/// For the fetch that asks whether the broker has the ID.
pub fn after_look(
    observed: &Observed,
    attempt: &Attempt,
    status: &mut InstanceStatus,
    memory: &mut Memory,
    own: &mut InstanceMemory,
    call: &Call,
    conclusion: Conclusion,
) {
    let answer = match conclusion {
        Conclusion::Done(answer) if answer.found_nothing => {
            return stable_key::found_nothing(status, own, false);
        }
        Conclusion::Done(answer) => answer,
        Conclusion::Gone => return stable_key::found_nothing(status, own, true),
        _ => return,
    };
    if answer.handle.is_some() && call.request.instance.handle.is_none() {
        // Another object may have adopted it under this handle. The next look comes after that check.
        return;
    }
    reconnect(observed, attempt, status, memory, answer, Finding::Old);
}

fn reconnect(
    observed: &Observed,
    attempt: &Attempt,
    status: &mut InstanceStatus,
    memory: &mut Memory,
    answer: Answer,
    finding: Finding,
) {
    if answer.conflicted || !matches!(finding, Finding::Unknown) {
        defaults::forget(observed, status);
    }
    let catalog = attempt.broker.catalog();
    let is_of_other_service = answer.plan_id.as_ref().is_some_and(|plan_id| {
        catalog.plan(status.service_id(), plan_id).is_none()
            && catalog.plans.iter().any(|plan| plan.id == *plan_id)
    });
    let result = if is_of_other_service {
        status.presence = Some(Presence::Absent);
        Err(
            "the instance with this stableKey belongs to another service; choose a new key"
                .to_owned(),
        )
    } else {
        takeover::take_over(observed, attempt.broker, status, answer)
    };
    match result {
        Ok(()) => stable_key::announce(observed, status, memory, finding),
        Err(summary) => takeover::refuse(attempt, status, summary),
    }
}

/// For a provision that has passed.
pub fn after_provision(
    observed: &Observed,
    attempt: &Attempt,
    status: &mut InstanceStatus,
    memory: &mut Memory,
    call: &Call,
    answer: Answer,
) {
    if !answer.existed && answer.conflicted {
        // The broker has the ID, and what failed last may be its creation or only an update.
        defaults::forget(observed, status);
        status.id_was_free = false;
        status.presence = Some(Presence::Recreated);
        return;
    }
    if !answer.existed && !call.is_poll() {
        // This very request has made it, so no earlier one counts.
        status.unconfirmed.clear();
    }
    if !answer.existed || call.is_poll() || status.id_was_free {
        stable_key::announce(observed, status, memory, Finding::New);
        return creation::confirm(attempt.broker, status);
    }
    if answer.conflicted && answer.plan_id.is_none() {
        doubt_plan_and_state(attempt.broker, status);
    }
    let finding = if call.is_first {
        Finding::AnsweredAsOld
    } else {
        Finding::Unknown
    };
    reconnect(observed, attempt, status, memory, answer, finding);
}

/// A 409 may mean that the instance is on another plan, and a DELETE under the wrong one may find nothing.
fn doubt_plan_and_state(broker: &BrokerHandle, status: &mut InstanceStatus) {
    if current_plan(broker, status).is_some_and(|plan| plan.updatable) {
        status.unconfirmed.insert(aspect::PLAN.into());
    }
    if broker.protocol.suspension_plan().is_some() {
        status.unconfirmed.insert(aspect::STATE.into());
    }
}
