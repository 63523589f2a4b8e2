//! Creations whose answers were lost. A slow broker may record one only at its end, so until the broker's `settleTime`
//! has passed, a DELETE that finds nothing proves nothing.
//!
//! The object does not wait for that. It goes on under a new ID, and the abandoned one is deleted again now and then.

use std::time::Duration;

use jiff::Timestamp;

use super::{call::Call, decision::Decision, memory::Memory, retry::Attempt, timing::Timing};
use crate::{
    api::{Condition, OperationType, Progress, Reason, Unanswered},
    protocol::Outcome,
    util::duration::{after, between},
};

const MAX_ABANDONED: usize = 16;
const MIN_INTERVAL: Duration = Duration::from_secs(1);

/// Takes note that the answer to a creation was lost just now.
pub fn add(progress: &mut Progress, counter: u32, plan_id: Option<String>, now: Timestamp) {
    let repeated = find(progress, counter).is_some();
    forget(progress, counter);
    progress.unanswered.push(Unanswered {
        counter,
        since: now,
        plan_id,
        repeated,
        abandoned: false,
    });
}

pub fn forget(progress: &mut Progress, counter: u32) {
    progress
        .unanswered
        .retain(|request| request.counter != counter);
}

fn find(progress: &Progress, counter: u32) -> Option<&Unanswered> {
    progress
        .unanswered
        .iter()
        .find(|request| request.counter == counter)
}

/// Until when a lost request for this counter may still take effect.
pub fn settles_at(progress: &Progress, counter: u32, timing: Timing) -> Option<Timestamp> {
    Some(after(find(progress, counter)?.since, timing.settle))
}

fn abandoned(progress: &Progress) -> impl Iterator<Item = &Unanswered> {
    progress
        .unanswered
        .iter()
        .filter(|request| request.abandoned)
}

pub fn has_abandoned(progress: &Progress) -> bool {
    abandoned(progress).next().is_some()
}

pub fn find_abandoned(progress: &Progress, counter: Option<u32>) -> Option<&Unanswered> {
    find(progress, counter?).filter(|request| request.abandoned)
}

/// Follows what an outcome shows about the ID with this counter.
pub fn track(
    attempt: &Attempt,
    progress: &mut Progress,
    memory: &mut Memory,
    call: &Call,
    counter: u32,
    outcome: &Outcome,
) {
    let creates = matches!(call.kind, OperationType::Provision | OperationType::Bind)
        || call.request.creates();
    let has_settled = call
        .request
        .settles_at
        .is_some_and(|settled| settled <= call.sent_at);
    match outcome {
        Outcome::Failed(failure) | Outcome::Uncertain(failure)
            if creates && failure.may_still_act =>
        {
            add(
                progress,
                counter,
                Some(call.request.instance.plan_id.clone()),
                attempt.now,
            );
        }
        Outcome::Done(answer) if call.kind.removes() && !answer.partial => {
            let was_repeated = find(progress, counter).is_some_and(|request| request.repeated);
            if has_settled || !(answer.found_nothing || was_repeated) {
                forget(progress, counter);
            } else {
                abandon(attempt, progress, memory, counter);
            }
        }
        // The broker knows the ID now, so a DELETE would find it. Where a second copy can arise, a recheck looks for it.
        Outcome::Done(_)
            if (creates || call.kind == OperationType::Verify || call.is_recheck)
                && (!attempt.broker.protocol.can_duplicate()
                    || (call.is_recheck && has_settled)) =>
        {
            forget(progress, counter);
        }
        _ => {}
    }
    memory
        .next_deletes
        .retain(|(counter, _)| find_abandoned(progress, Some(*counter)).is_some());
}

fn abandon(attempt: &Attempt, progress: &mut Progress, memory: &mut Memory, counter: u32) {
    let Some(request) = progress
        .unanswered
        .iter_mut()
        .find(|request| request.counter == counter)
    else {
        return;
    };
    request.abandoned = true;
    let wait = attempt
        .timing
        .poll_interval(between(request.since, attempt.now))
        .max(MIN_INTERVAL);
    let next_delete = after(attempt.now, wait).min(after(request.since, attempt.timing.settle));
    memory.next_deletes.retain(|(other, _)| *other != counter);
    memory.next_deletes.push((counter, next_delete));
}

/// Takes the step `delete` for the abandoned ID that is due for another DELETE, if one is.
pub fn delete_when_due<W>(
    progress: &Progress,
    memory: &Memory,
    now: Timestamp,
    delete: impl FnOnce(&Unanswered) -> Result<Decision<W>, Condition>,
) -> Result<Decision<W>, Condition> {
    let due_at = |request: &Unanswered| {
        let planned = memory
            .next_deletes
            .iter()
            .find(|(counter, _)| *counter == request.counter);
        planned.map_or(Timestamp::UNIX_EPOCH, |(_, time)| *time)
    };
    match abandoned(progress).min_by_key(|request| due_at(request)) {
        Some(request) if due_at(request) <= now => delete(request),
        Some(request) => Ok(Decision::RequeueAt(due_at(request))),
        None => Ok(Decision::Nothing),
    }
}

/// Fails with what an object says while it must wait for its abandoned IDs.
pub fn check_settled(progress: &Progress, timing: Timing) -> Result<(), Condition> {
    let Some(until) = abandoned(progress)
        .map(|request| after(request.since, timing.settle))
        .max()
    else {
        return Ok(());
    };
    let message = format!(
        "a request got no response, and the broker may still carry it out; the operator repeats the DELETE until it \
         deletes something, or until {until:.0} (the broker's spec.settleTime)"
    );
    Err(Condition::progressing(Reason::Settling, message))
}

/// Fails while so many IDs are abandoned that no further one may be used.
pub fn check_room(progress: &Progress, timing: Timing) -> Result<(), Condition> {
    if abandoned(progress).count() < MAX_ABANDONED {
        return Ok(());
    }
    check_settled(progress, timing)
}

/// The warning for an object that is let go under Retain before its abandoned IDs have settled.
pub fn left_behind(progress: &Progress, id_of: impl Fn(u32) -> String) -> Option<Condition> {
    let ids: Vec<_> = abandoned(progress)
        .map(|request| id_of(request.counter))
        .collect();
    if ids.is_empty() {
        return None;
    }
    let message = format!(
        "the operator deletes nothing at the broker, but requests that got no response may still create resources with \
         these unused IDs; look for them at the broker: {}",
        ids.join(", ")
    );
    Some(Condition::warning(Reason::Retained, message))
}
