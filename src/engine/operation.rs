//! The life of `status.operation`, for any kind: recorded before the call, accepted, polled, and ended.

use jiff::Timestamp;
use kube::core::ObjectMeta;

use super::{
    call::Call,
    decision::Decision,
    memory::Memory,
    retry::{self, Attempt},
    timing::{Timing, jitter},
    write::WriteLog,
};
use crate::{
    api::{Condition, Hold, MAX_MESSAGE_BYTES, Operation, Progress, Reason, names},
    protocol::{Answer, Cause, Failure, Outcome, Running, Verb},
    util::{
        digest,
        duration::{Period, after, between},
        text,
    },
};

/// Fewer may be a broker that does not know of its own operation yet.
const MAX_REFUSED_POLLS: u32 = 5;

/// What an outcome leaves for the controller to do.
pub enum Conclusion {
    /// Nothing: the operation is still running, or a recheck brought no answer.
    Open,
    Done(Answer),
    /// The request had no effect.
    Refused,
    /// It may have had one.
    Unknown,
    /// It went wrong, and may have left something behind.
    Failed,
    /// What was to be read is not there.
    Gone,
}

/// The operation that the broker has accepted.
pub fn running(progress: &Progress) -> Option<&Operation> {
    progress
        .operation
        .as_ref()
        .filter(|operation| operation.is_accepted())
}

/// Takes the request that was recorded and never answered, if there is one. A crash cut it off.
pub fn take_interrupted(progress: &mut Progress) -> Option<Operation> {
    progress
        .operation
        .take_if(|operation| !operation.is_accepted())
}

/// Prepares the status that a pass starts from.
pub(super) fn start_pass(progress: &mut Progress, meta: &ObjectMeta, now: Timestamp) {
    if progress.uid.is_none() {
        progress.uid.clone_from(&meta.uid);
        progress.last_handled_reconcile = reconcile_request(meta);
    }
    if progress.operation.is_some() && running(progress).is_none() {
        progress.in_doubt_since = Some(now);
    }
}

fn reconcile_request(meta: &ObjectMeta) -> Option<String> {
    let value = names::annotation(meta, names::RECONCILE)?;
    Some(if value.len() > 200 {
        digest::short([value])
    } else {
        value.to_owned()
    })
}

/// Ends every wait, once for each new value of the reconcile annotation. Says whether it did.
pub fn handle_reconcile_request(
    progress: &mut Progress,
    meta: &ObjectMeta,
    memory: &mut Memory,
    now: Timestamp,
) -> bool {
    let request = reconcile_request(meta);
    if request.is_none() || request == progress.last_handled_reconcile {
        return false;
    }
    progress.last_handled_reconcile = request;
    for retry in progress.retry.iter_mut().chain(&mut progress.removal_retry) {
        retry.inputs.clear();
    }
    memory.next_poll = Some(now);
    memory.next_recheck = Some(now);
    memory.next_deletes.clear();
    memory.cannot_fetch = false;
    memory.writes = WriteLog::default();
    true
}

/// Records that a call is about to be sent. A removal is not recorded: it is safe to repeat, and an operation that it
/// fails to abort must still be polled.
pub(super) fn record_intent(progress: &mut Progress, call: &Call, now: Timestamp) {
    if call.shows_in_status() && !call.kind.removes() {
        progress.operation = Some(Operation {
            kind: call.kind,
            counter: call.counter,
            started_at: now,
            ..Operation::default()
        });
    }
}

/// What status says while a request is out. During a retry, or the clean-up before one, that is still the failure.
pub(super) fn in_flight(progress: &Progress, call: &Call) -> Condition {
    let cleans_up_after = if call.kind.removes() {
        progress.retry.as_ref()
    } else {
        None
    };
    match retry::last_failure(progress, call.kind).or(cleans_up_after) {
        Some(failure) if failure.hold != Hold::Rejected => retry::failing(failure),
        _ => Condition::progressing(call.kind.into(), "waiting for the broker to respond"),
    }
}

/// Polls a running operation if that is due, and otherwise reports on it. `call` makes the call from the verb.
pub fn poll_when_due<W>(
    operation: &Operation,
    memory: &Memory,
    now: Timestamp,
    leading_since: Timestamp,
    call: impl FnOnce(Verb) -> Call,
) -> Decision<W> {
    let deadline = operation.deadline.unwrap_or(now);
    let first_poll = after(leading_since, Period::or_seconds(operation.poll_after, 0));
    let due = memory.next_poll.unwrap_or(first_poll).min(deadline);
    if due <= now {
        return call(Verb::Poll {
            token: operation.token.clone(),
            removal: operation.kind.removes(),
            deadline,
        })
        .into();
    }
    let words = operation
        .description
        .as_deref()
        .unwrap_or("the broker is working on it");
    let working = Condition::progressing(operation.kind.into(), words);
    Decision::Report(
        memory
            .read_failure
            .clone()
            .unwrap_or(working)
            .requeue_by(due),
    )
}

/// Sends `call` as a recheck if one is due. The first ones are spread over an interval, so that a restart causes no burst.
pub fn recheck_when_due<W>(
    memory: &mut Memory,
    timing: Timing,
    origin: &str,
    now: Timestamp,
    call: impl FnOnce() -> Call,
) -> Decision<W> {
    let planned_with = memory.recheck_interval.replace(timing.recheck);
    if planned_with.is_some_and(|interval| interval != timing.recheck) {
        memory.next_recheck = None;
    }
    let due = *memory
        .next_recheck
        .get_or_insert_with(|| after(now, timing.recheck.mul_f64(jitter([origin]))));
    if due <= now {
        return Call {
            is_recheck: true,
            ..call()
        }
        .into();
    }
    match &memory.read_failure {
        Some(failure) => Decision::Report(failure.clone().requeue_by(due)),
        None => Decision::RequeueAt(due),
    }
}

/// Moves the operation and the retries on. A retry is kept until the controller has what it wanted, so that it backs off
/// across requests that are accepted and then fail.
pub fn conclude(
    attempt: &Attempt,
    progress: &mut Progress,
    memory: &mut Memory,
    call: &Call,
    outcome: Outcome,
) -> Conclusion {
    if call.is_recheck {
        return conclude_recheck(attempt, memory, outcome);
    }
    let is_refused_poll = call.is_poll() && matches!(outcome, Outcome::Rejected(_));
    memory.refused_polls = if is_refused_poll {
        memory.refused_polls + 1
    } else {
        0
    };
    let outcome = match outcome {
        Outcome::Pending(running) if !call.is_poll() => {
            start_polling(attempt, progress, memory, call, running);
            return Conclusion::Open;
        }
        Outcome::Rejected(refusal) if memory.refused_polls >= MAX_REFUSED_POLLS => {
            end_by_refusal(call, refusal)
        }
        Outcome::Pending(_) | Outcome::Retry(_) | Outcome::Rejected(_) if call.is_poll() => {
            plan_next_poll(attempt, progress, memory, outcome);
            if attempt.broker.protocol.has_orders() && call.request.binding.is_none() {
                keep_order_open(attempt, progress, memory);
                return Conclusion::Open;
            }
            // The deadline is checked after a poll, as we may have been down all along.
            match missed_deadline(progress, attempt.now) {
                Some(failure) => Outcome::Failed(failure),
                None => return Conclusion::Open,
            }
        }
        ended => ended,
    };
    // Only a removal that has not passed leaves another operation running.
    let removal_passed = call.kind.removes() && outcome.failure().is_none();
    if call.is_poll() || running(progress).is_none() || removal_passed {
        progress.operation = None;
        memory.next_poll = None;
        memory.read_failure = None;
    }
    record_end(attempt, progress, call, outcome)
}

fn record_end(
    attempt: &Attempt,
    progress: &mut Progress,
    call: &Call,
    outcome: Outcome,
) -> Conclusion {
    let removes = call.kind.removes();
    match outcome {
        Outcome::Done(answer) => {
            if removes && !answer.partial {
                progress.removal_retry = None;
            }
            Conclusion::Done(answer)
        }
        Outcome::Pending(_) => Conclusion::Open,
        Outcome::Gone => Conclusion::Gone,
        Outcome::Rejected(failure) => {
            // A removal that is refused today, such as of a bucket that is not empty, may pass tomorrow.
            attempt.fail(
                progress,
                call.kind,
                Failure {
                    repeatable: removes,
                    ..failure
                },
            );
            Conclusion::Refused
        }
        Outcome::Retry(failure) if failure.cause == Cause::Superseded => Conclusion::Refused,
        Outcome::Retry(failure) => {
            attempt.fail(
                progress,
                call.kind,
                Failure {
                    repeatable: true,
                    ..failure
                },
            );
            Conclusion::Refused
        }
        Outcome::Uncertain(failure) => {
            if !removes {
                progress.in_doubt_since = Some(attempt.now);
            }
            attempt.fail(progress, call.kind, failure);
            Conclusion::Unknown
        }
        Outcome::Failed(failure) => {
            attempt.fail_with_cleanup(progress, call.kind, failure);
            Conclusion::Failed
        }
    }
}

fn conclude_recheck(attempt: &Attempt, memory: &mut Memory, outcome: Outcome) -> Conclusion {
    let asked_to_wait = outcome
        .failure()
        .and_then(|failure| failure.retry_after)
        .unwrap_or_default();
    memory.next_recheck = Some(after(
        attempt.now,
        attempt.timing.recheck.max(asked_to_wait),
    ));
    memory.read_failure = None;
    // Where rechecks are rare, a failed one would show for long on a healthy object. The broker's status tells.
    if let Some(failure) = outcome.failure()
        && attempt.broker.protocol.rechecks_instances()
    {
        let message = format!("Looking for changes failed: {}", failure.message());
        memory.read_failure = Some(Condition::failing(failure.cause.into(), message));
    }
    match outcome {
        Outcome::Done(answer) => Conclusion::Done(answer),
        Outcome::Gone => Conclusion::Gone,
        _ => Conclusion::Open,
    }
}

fn start_polling(
    attempt: &Attempt,
    progress: &mut Progress,
    memory: &mut Memory,
    call: &Call,
    running: Running,
) {
    progress.operation = Some(Operation {
        kind: call.kind,
        counter: call.counter,
        started_at: attempt.now,
        deadline: Some(after(attempt.now, attempt.timing.deadline)),
        token: running.token,
        description: running
            .description
            .map(|words| text::fit(&words, MAX_MESSAGE_BYTES)),
        poll_after: running.poll_after.map(Period),
    });
    let wait = attempt
        .timing
        .interval
        .max(running.poll_after.unwrap_or_default());
    memory.next_poll = Some(after(attempt.now, wait));
    memory.read_failure = None;
}

fn plan_next_poll(
    attempt: &Attempt,
    progress: &mut Progress,
    memory: &mut Memory,
    outcome: Outcome,
) {
    let Some(operation) = &mut progress.operation else {
        return;
    };
    let previous_failure = memory.read_failure.take().map(|failure| failure.reason);
    let mut wait = attempt
        .timing
        .poll_interval(between(operation.started_at, attempt.now));
    match outcome {
        Outcome::Pending(running) => {
            if let Some(words) = running.description {
                operation.description = Some(text::fit(&words, MAX_MESSAGE_BYTES));
            }
            operation.poll_after = running.poll_after.map(Period);
            wait = wait.max(running.poll_after.unwrap_or_default());
        }
        Outcome::Retry(failure) | Outcome::Rejected(failure) => {
            wait = wait.max(failure.retry_after.unwrap_or_default());
            let failure = retry::with_timeout_advice(failure, previous_failure);
            let message = format!("Polling failed: {}", failure.message());
            memory.read_failure = Some(Condition::failing(failure.cause.into(), message));
        }
        _ => {}
    }
    if memory.refused_polls > 0 {
        wait = wait.max(
            attempt
                .timing
                .backoff(memory.refused_polls)
                .min(attempt.timing.max_interval),
        );
    }
    memory.next_poll = Some(after(attempt.now, wait));
}

/// Canceling an overdue order would only put it at the back of somebody's queue, so it is reported instead.
fn keep_order_open(attempt: &Attempt, progress: &mut Progress, memory: &mut Memory) {
    let Some(operation) = &mut progress.operation else {
        return;
    };
    let Attempt { timing, now, .. } = *attempt;
    if operation.deadline.is_some_and(|deadline| deadline <= now) {
        operation.deadline = Some(after(now, timing.deadline.max(timing.max_interval)));
    }
    if memory.read_failure.is_none() && between(operation.started_at, now) >= timing.deadline {
        let message = format!(
            "{:.800}. It has taken longer than polling.deadline, and the operator leaves it open; contact whoever has \
             to approve or complete it",
            operation
                .description
                .as_deref()
                .unwrap_or("the order has not finished")
        );
        memory.read_failure = Some(Condition::stalled(Reason::OrderOverdue, message));
    }
}

fn missed_deadline(progress: &Progress, now: Timestamp) -> Option<Failure> {
    let operation = progress.operation.as_ref()?;
    let deadline = operation.deadline.filter(|deadline| *deadline <= now)?;
    let summary = format!(
        "it did not finish within {}",
        Period(between(operation.started_at, deadline))
    );
    Some(
        Failure::new(Cause::DeadlineExceeded, summary)
            .with_broker_message(operation.description.as_deref()),
    )
}

/// Some brokers answer a poll with a 4xx to say that the operation has failed, or that a deletion has finished.
fn end_by_refusal(call: &Call, refusal: Failure) -> Outcome {
    let summary = format!(
        "for {MAX_REFUSED_POLLS} polls in a row, {}",
        refusal.summary
    );
    let failure = Failure {
        cause: Cause::OperationFailed,
        summary,
        ..refusal
    };
    if call.kind.removes() {
        Outcome::Uncertain(failure)
    } else {
        Outcome::Failed(failure)
    }
}

/// What status says between two steps.
pub fn between_steps() -> Condition {
    Condition::progressing(
        Reason::Progressing,
        "the operator is working on the next step",
    )
}
