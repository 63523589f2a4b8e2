//! Failures in `status.retry` and `status.removalRetry`, and when the request is sent again.

use std::time::Duration;

use jiff::Timestamp;

use super::{
    broker_handle::BrokerHandle,
    call::Call,
    timing::{Timing, jitter},
};
use crate::{
    api::{Condition, Hold, MAX_MESSAGE_BYTES, OperationType, Progress, Reason, Retry, names},
    protocol::{Cause, Failure, Outcome},
    util::{digest, duration::after, text},
};

const MAX_BACKOFF: Duration = Duration::from_mins(5);
/// A creation that fails is made and destroyed on each attempt, which may cost money.
const MAX_BACKOFF_AFTER_CLEANUP: Duration = Duration::from_hours(1);
const THROTTLED_SINCE: &str = " (since then the broker has asked us to wait)";
const ERROR_PAGES_WITHOUT_ROUTE: u32 = 5;

/// One request to a broker, as retries see it.
pub struct Attempt<'a> {
    pub broker: &'a BrokerHandle,
    pub timing: Timing,
    pub now: Timestamp,
    /// Stands for what is asked. When it changes, the wait after a failure ends.
    pub request_digest: String,
    /// Stands for what the object's own spec says. Only its change ends the wait after an order has failed.
    pub spec_digest: String,
}

/// The last failure of an operation of this kind. Removals have a field of their own, so that they hold up nothing else.
pub fn last_failure(progress: &Progress, kind: OperationType) -> Option<&Retry> {
    if kind.removes() {
        progress.removal_retry.as_ref()
    } else {
        progress.retry.as_ref()
    }
}

fn ends_order(reason: Reason) -> bool {
    matches!(reason, Reason::OrderRejected | Reason::OrderErred)
}

/// Whether a person has refused an order, or it has erred. That holds until the spec changes or somebody asks.
pub fn is_failed_order(retry: &Retry) -> bool {
    retry.hold == Hold::Rejected && ends_order(Reason::from_stored(&retry.reason))
}

/// A stored failure as a condition.
pub fn failing(retry: &Retry) -> Condition {
    Condition::failing(Reason::from_stored(&retry.reason), &retry.message)
}

/// What status says while a failed creation is deleted.
pub fn cleaning_up(cause: &Retry) -> Condition {
    Condition::failing(
        Reason::OrphanMitigation,
        format!("cleaning up after a failure: {}", cause.message),
    )
}

/// Adds advice to a time-out that follows another.
pub fn with_timeout_advice(mut failure: Failure, previous: Option<Reason>) -> Failure {
    if failure.cause == Cause::Timeout && previous == Some(Reason::Timeout) {
        failure
            .summary
            .push_str(". This keeps happening, so the broker's spec.timeout is too short for this request; increase it");
    }
    failure
}

/// Whether a fetch has met nothing but a router's error page several times in a row. Some brokers lack the route that
/// their catalog promises, and a restore has another way to ask.
pub fn lacks_fetch_route(progress: &Progress, call: &Call, outcome: &Outcome) -> bool {
    let is_error_page =
        matches!(outcome, Outcome::Retry(failure) if failure.cause == Cause::InvalidAnswer);
    let was_so_before = progress.retry.as_ref().is_some_and(|retry| {
        retry.attempts >= ERROR_PAGES_WITHOUT_ROUTE
            && Reason::from_stored(&retry.reason) == Reason::InvalidAnswer
    });
    call.is_fetch() && is_error_page && was_so_before
}

impl Attempt<'_> {
    /// Stands for everything whose change ends the wait. Status stores it.
    fn inputs(&self, hold: Hold, reason: Reason) -> String {
        match hold {
            Hold::RetryAfter => "none".into(),
            Hold::Rejected if ends_order(reason) => digest::short(["wish", &self.spec_digest]),
            Hold::Rejected if reason != Reason::Unauthorized => self.rejection_inputs(),
            _ => digest::short([&self.request_digest, &self.broker.connection_state()]),
        }
    }

    fn rejection_inputs(&self) -> String {
        digest::short([&self.request_digest, &self.broker.request_settings()])
    }

    /// Release 0.1.0 tied a failed order to the broker's settings too. This keeps such a hold in force.
    pub fn migrate_hold(&self, retry: &mut Retry) {
        if retry.inputs == self.rejection_inputs() {
            retry.inputs = self.inputs(retry.hold, Reason::from_stored(&retry.reason));
        }
    }

    /// Fails while the broker cannot be called, or the last failure says to wait.
    pub fn check_due(&self, progress: &Progress, kind: OperationType) -> Result<(), Condition> {
        self.broker.check_usable()?;
        let Some(retry) = last_failure(progress, kind) else {
            return Ok(());
        };
        let reason = Reason::from_stored(&retry.reason);
        if retry.inputs != self.inputs(retry.hold, reason) {
            return Ok(());
        }
        match retry.next_attempt_at {
            Some(due) if due <= self.now => Ok(()),
            Some(due) => Err(failing(retry).requeue_by(due)),
            None => {
                let message = format!(
                    "{}. Change the spec, or set a new value for the annotation {} to try again",
                    retry.message.trim_end_matches('.'),
                    names::RECONCILE
                );
                Err(Condition::stalled(reason, message))
            }
        }
    }

    /// Records a failure that left nothing behind, and when to try again.
    pub fn fail(&self, progress: &mut Progress, kind: OperationType, failure: Failure) {
        self.record(progress, kind, failure, MAX_BACKOFF);
    }

    /// Records a failure that may have left something to clean up.
    pub fn fail_with_cleanup(
        &self,
        progress: &mut Progress,
        kind: OperationType,
        failure: Failure,
    ) {
        let max_backoff = if kind.removes() {
            MAX_BACKOFF
        } else {
            MAX_BACKOFF_AFTER_CLEANUP
        };
        self.record(progress, kind, failure, max_backoff);
    }

    fn record(
        &self,
        progress: &mut Progress,
        kind: OperationType,
        failure: Failure,
        max_backoff: Duration,
    ) {
        let previous = last_failure(progress, kind);
        let failure = with_timeout_advice(
            failure,
            previous.map(|previous| Reason::from_stored(&previous.reason)),
        );
        let attempts = previous
            .map_or(0, |previous| previous.attempts)
            .saturating_add(1);
        let spread = 0.75 + jitter([progress.origin(), &self.now.to_string()]) / 2.0;
        let backoff = self
            .timing
            .backoff(attempts)
            .min(max_backoff)
            .mul_f64(spread);
        let (hold, wait) = match failure.retry_after {
            _ if !failure.repeatable => (Hold::Rejected, None),
            Some(asked) => (Hold::RetryAfter, Some(asked.max(backoff))),
            None => (Hold::Backoff, Some(backoff)),
        };
        let (reason, message) = describe(kind, &failure, previous);
        let retry = Retry {
            operation: kind,
            attempts,
            hold,
            next_attempt_at: wait.map(|wait| after(self.now, wait)),
            reason: reason.to_string(),
            message,
            inputs: self.inputs(hold, reason),
        };
        if kind.removes() {
            progress.removal_retry = Some(retry);
        } else {
            progress.retry = Some(retry);
        }
    }
}

/// Being told to slow down does not hide the real error before it.
fn describe(kind: OperationType, failure: &Failure, previous: Option<&Retry>) -> (Reason, String) {
    if let Some(previous) = previous
        && failure.cause == Cause::Throttled
        && Reason::from_stored(&previous.reason) != Reason::Throttled
    {
        let message = format!(
            "{}{THROTTLED_SINCE}",
            previous.message.trim_end_matches(THROTTLED_SINCE)
        );
        return (Reason::from_stored(&previous.reason), message);
    }
    let message = format!("{} failed: {}", Reason::from(kind), failure.message());
    // The rest is room for the advice that is added when it is shown.
    (
        failure.cause.into(),
        text::fit(&message, MAX_MESSAGE_BYTES - 150),
    )
}
