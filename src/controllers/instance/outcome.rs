//! What a broker's answer means for an instance.

use serde_json::{Map, Value};

use super::{
    connection, creation, end_date, failed_orders, hold, lost_answers, request, stable_key,
    state::{EXISTENCE, InstanceMemory, Observed},
    takeover, upgrade,
};
use crate::{
    api::{Condition, InstanceStatus, OperationType, Presence, Reason},
    engine::{
        BrokerHandle, Call, Memory,
        operation::{self, Conclusion},
        retry::{self, Attempt},
        unanswered,
    },
    protocol::{Answer, Cause, Outcome, Verb, aspect},
    util::{crd::Json, document, duration::after, text},
};

const MAX_DETAIL_BYTES: usize = 16 << 10;
const MAX_URL_BYTES: usize = 2048;

pub fn handle(
    observed: &Observed,
    status: &mut InstanceStatus,
    memory: &mut Memory,
    own: &mut InstanceMemory,
    call: &Call,
    outcome: Outcome,
) {
    let Ok(broker) = observed.broker() else {
        return;
    };
    let target = if call.kind.removes() {
        None
    } else {
        status.target.as_ref().or(status.applied.as_ref())
    };
    let attempt = request::attempt(observed, broker, status, target);
    let counter = call.counter.unwrap_or(status.counter);
    unanswered::track(
        &attempt,
        &mut status.progress,
        memory,
        call,
        counter,
        &outcome,
    );
    if call.is_for_abandoned {
        operation::conclude(&attempt, &mut status.progress, memory, call, outcome);
        return;
    }

    take_in_findings(observed, status, call, &outcome);
    ask_for_unlisted_plan(broker, memory, own, call, &outcome);
    own.sent_last_update |= observed.is_deleting() && matches!(call.request.verb, Verb::Update(..));
    if gives_up_fetching(observed, broker, call, &outcome) {
        memory.cannot_fetch = true;
        return;
    }
    if !observed.is_adoption() && retry::lacks_fetch_route(&status.progress, call, &outcome) {
        memory.cannot_fetch = true;
    }

    let is_connecting = stable_key::is_connecting(observed, status);
    if is_connecting {
        connection::note_earlier_operation(status, call, &outcome);
    }
    let has_ended = outcome.answer().is_some_and(|answer| answer.ended);
    let outcome = if has_ended { Outcome::Gone } else { outcome };
    match (
        call.kind,
        operation::conclude(&attempt, &mut status.progress, memory, call, outcome),
    ) {
        (_, Conclusion::Open) => {}
        (_, conclusion) if call.is_recheck => {
            after_recheck(observed, &attempt, status, memory, own, conclusion);
        }
        (OperationType::Provision | OperationType::Verify, conclusion)
            if is_connecting && connection::starts_over(status, &conclusion) => {}
        (OperationType::Provision, conclusion) => {
            own.looked_in_vain = false;
            after_provision(observed, &attempt, status, memory, call, conclusion);
        }
        (OperationType::Verify, conclusion) if is_connecting => {
            connection::after_look(observed, &attempt, status, memory, own, call, conclusion);
        }
        (OperationType::Verify, conclusion) => after_verify(observed, &attempt, status, conclusion),
        (OperationType::Deprovision, Conclusion::Done(answer)) if !answer.partial => {
            after_deprovision(observed, status);
        }
        (OperationType::Update | OperationType::Suspend | OperationType::Resume, conclusion) => {
            after_change(observed, broker, status, memory, call, conclusion);
        }
        _ => {}
    }
    status.plan_id = status
        .applied
        .as_ref()
        .map(|applied| applied.plan_id.clone());
}

/// What an outcome shows whatever becomes of the operation.
fn take_in_findings(
    observed: &Observed,
    status: &mut InstanceStatus,
    call: &Call,
    outcome: &Outcome,
) {
    if matches!(outcome, Outcome::Uncertain(failure) if failure.may_still_act)
        && !call.kind.removes()
    {
        lost_answers::add_update(status, observed.now);
    }
    if let Some(answer) = outcome.answer() {
        show_answer(status, answer);
    }
    if call.kind == OperationType::Verify && call.request.creates() && may_have_created(outcome) {
        status.unconfirmed.insert(EXISTENCE.into());
    }
    let is_called_unusable = outcome
        .failure()
        .is_some_and(|failure| failure.usable == Some(false));
    if is_called_unusable && status.presence == Some(Presence::Present) {
        status.unusable = true;
    }
}

/// A broker's own 5xx is taken at its word, or every restore past a broker that is down would need a person.
fn may_have_created(outcome: &Outcome) -> bool {
    match outcome {
        Outcome::Failed(failure) => failure.cause != Cause::BrokerError,
        other => other.answer().is_some_and(|answer| !answer.existed),
    }
}

fn show_answer(status: &mut InstanceStatus, answer: &Answer) {
    if let Some(url) = &answer.dashboard_url
        && url.len() <= MAX_URL_BYTES
        && !url.contains(text::is_unprintable)
    {
        status.dashboard_url = Some(url.clone());
    }
    if answer.handle.is_some() {
        status.handle.clone_from(&answer.handle);
    }
    if let Some(usable) = answer.usable {
        status.unusable = !usable;
    }
    if !answer.details.is_empty() {
        let shown = status
            .details
            .as_ref()
            .and_then(|details| serde_json::from_str(details.text()).ok());
        let mut details: Map<_, _> = shown.unwrap_or_default();
        details.extend(answer.details.clone());
        details.retain(|_, detail| {
            !detail.is_null()
                && detail.to_string().len() <= MAX_DETAIL_BYTES
                && document::is_storable(detail)
        });
        status.details = Some(Json::new(&Value::Object(details)));
    }
}

/// A plan that takes no orders is listed only while an instance is on it, which a restored or adopted one now is.
fn ask_for_unlisted_plan(
    broker: &BrokerHandle,
    memory: &mut Memory,
    own: &mut InstanceMemory,
    call: &Call,
    outcome: &Outcome,
) {
    let Outcome::Done(answer) = outcome else {
        return;
    };
    let instance = &call.request.instance;
    let plan_id = answer.plan_id.as_ref().unwrap_or(&instance.plan_id);
    let is_unlisted = broker
        .catalog()
        .plan(&instance.service_id, plan_id)
        .is_none();
    if is_unlisted
        && call.kind == OperationType::Verify
        && broker.protocol.always_fetches()
        && !own.asked_for_plan
    {
        // Once more at the first recheck, in case status was not stored in time.
        own.asked_for_plan = call.is_recheck;
        memory.catalog_is_outdated = true;
    }
}

/// A restore has the repeated PUT to fall back on, and an adoption the word of the broker's owner.
fn gives_up_fetching(
    observed: &Observed,
    broker: &BrokerHandle,
    call: &Call,
    outcome: &Outcome,
) -> bool {
    let Outcome::Rejected(failure) = outcome else {
        return false;
    };
    let has_other_way = !observed.is_adoption() || failure.cause == Cause::Unsupported;
    call.is_fetch() && !broker.protocol.always_fetches() && has_other_way
}

fn after_recheck(
    observed: &Observed,
    attempt: &Attempt,
    status: &mut InstanceStatus,
    memory: &mut Memory,
    own: &mut InstanceMemory,
    conclusion: Conclusion,
) {
    match conclusion {
        Conclusion::Done(answer) => {
            own.was_missing = false;
            status.presence = Some(Presence::Present);
            status.unconfirmed.extend(answer.drifted);
            // A suspension by the provider is lifted only for a spec that says Active in so many words.
            let has_other_state = answer
                .suspended
                .is_some_and(|actual| actual != status.is_suspended());
            if has_other_state && observed.object.spec.state.is_some() {
                status.unconfirmed.insert(aspect::STATE.into());
            }
        }
        // One 404 may come from a replica of the broker that is behind or just starting.
        Conclusion::Gone if !own.was_missing && !attempt.broker.protocol.rechecks_instances() => {
            own.was_missing = true;
            let soon = attempt
                .timing
                .interval
                .saturating_mul(5)
                .min(attempt.timing.recheck);
            memory.next_recheck = Some(after(observed.now, soon));
        }
        Conclusion::Gone => mark_lost(status),
        _ => {}
    }
}

fn mark_lost(status: &mut InstanceStatus) {
    status.presence = Some(Presence::Lost);
    status.progress.retry = None;
}

fn after_provision(
    observed: &Observed,
    attempt: &Attempt,
    status: &mut InstanceStatus,
    memory: &mut Memory,
    call: &Call,
    conclusion: Conclusion,
) {
    // The broker has not simply taken the ID as new, so the next attempt looks again.
    if call.is_first && matches!(conclusion, Conclusion::Refused | Conclusion::Unknown) {
        status.id_was_free = false;
    }
    match conclusion {
        Conclusion::Done(answer) => {
            if observed.has_stable_key() {
                connection::after_provision(observed, attempt, status, memory, call, answer);
            } else {
                creation::confirm(attempt.broker, status);
            }
            // Polls carry no dashboard URL, so only a fetch can bring one that was not known at the start.
            if call.is_poll()
                && status.dashboard_url.is_none()
                && !attempt.broker.protocol.rechecks_instances()
            {
                memory.next_recheck = Some(attempt.now);
            }
        }
        Conclusion::Refused if call.is_first => status.presence = Some(Presence::Absent),
        Conclusion::Failed => {
            hold::begin(observed, status);
            if stable_key::may_clean_up(observed, attempt.broker, status) {
                status.presence = Some(Presence::Orphaned);
                if status.held.is_none() {
                    memory
                        .events
                        .extend(status.progress.retry.as_ref().map(retry::cleaning_up));
                }
            }
        }
        _ => {}
    }
}

/// For an adoption or a restore. No failure here leads to a clean-up, since the instance holds somebody's data.
fn after_verify(
    observed: &Observed,
    attempt: &Attempt,
    status: &mut InstanceStatus,
    conclusion: Conclusion,
) {
    let is_adopting = status.presence == Some(Presence::Absent);
    let result = match conclusion {
        Conclusion::Done(answer) => takeover::take_over(observed, attempt.broker, status, answer),
        Conclusion::Gone if is_adopting => {
            Err("the broker has no instance with the ID in spec.adopt".to_owned())
        }
        Conclusion::Gone => return mark_lost(status),
        _ => return,
    };
    if let Err(summary) = result {
        takeover::refuse(attempt, status, summary);
    }
}

fn after_deprovision(observed: &Observed, status: &mut InstanceStatus) {
    let was_purged = status.is_suspended();
    status.presence = Some(if was_purged {
        Presence::Purged
    } else {
        Presence::Absent
    });
    status.dashboard_url = None;
    status.handle = None;
    status.details = None;
    status.target = None;
    status.progress.in_doubt_since = None;
    status.possible_plans.clear();
    // After orphan mitigation, the next attempt gets a new ID, where it can have one.
    if !was_purged && !observed.is_deleting() && !observed.has_stable_key() {
        status.counter = status.counter.saturating_add(1);
        status.id = Some(observed.instance_id(status, status.counter));
    }
}

fn after_change(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
    memory: &mut Memory,
    call: &Call,
    conclusion: Conclusion,
) {
    let answer = match conclusion {
        Conclusion::Done(answer) if !answer.partial => answer,
        Conclusion::Refused => {
            status.target = None;
            return;
        }
        _ => return lost_answers::doubt_target(status),
    };
    // Withdrawing an end date does not lift a person's refusal of an order.
    if !(failed_orders::is_held(status) && end_date::is_withdrawal_due(observed, broker, status)) {
        status.progress.retry = None;
    }
    let was_upgrade = upgrade::is_running(status);
    if was_upgrade {
        // A deletion that the broker has refused may pass now.
        status.progress.removal_retry = None;
    }
    if let Some(target) = status.target.take() {
        status.applied = Some(target);
    }
    status
        .unconfirmed
        .retain(|aspect| !was_sent(aspect, call, was_upgrade));
    status.progress.in_doubt_since = None;
    status.suspended_at = status
        .is_suspended()
        .then(|| status.suspended_at.unwrap_or(observed.now));
    if call.kind == OperationType::Update {
        status.unusable = answer.usable == Some(false);
        memory.events.push(Condition::normal(
            Reason::Updated,
            "the broker has applied the change",
        ));
    }
}

/// Whether the operation that `call` has ended carried this aspect. A poll no longer has the request.
fn was_sent(aspect: &str, call: &Call, was_upgrade: bool) -> bool {
    match &call.request.verb {
        Verb::Update(_, sent) => sent.contains(aspect),
        _ if was_upgrade => aspect == aspect::MAINTENANCE,
        _ if call.kind == OperationType::Update => aspect != aspect::STATE,
        _ => aspect == aspect::STATE,
    }
}
