//! What a broker's answer means for an action.

use serde_json::{Value, json};

use super::state::{ActionMemory, Observed, attempt};
use crate::{
    api::{ActionPhase, ActionStatus},
    engine::{
        Call, Memory,
        operation::{self, Conclusion},
    },
    protocol::{Cause, Failure, Outcome},
    util::{crd::Json, document},
};

const MAX_RESULT_BYTES: usize = 256 << 10;

pub fn handle(
    observed: &Observed,
    status: &mut ActionStatus,
    memory: &mut Memory,
    own: &mut ActionMemory,
    call: &Call,
    mut outcome: Outcome,
) {
    let Ok(broker) = observed.broker() else {
        return;
    };
    let action = &observed.object.spec.action;
    let goes_to_secret = action.secret_name().is_some();
    let body = outcome.answer().and_then(|answer| answer.body.clone());
    if !goes_to_secret && let Some(body) = &body {
        match result_for_status(body) {
            Ok(result) => status.result = Some(result),
            Err(failure) if action.only_reads() => outcome = Outcome::Failed(failure),
            // What matters of any other action is that it ran.
            Err(_) => {}
        }
    }
    let outcome = never_repeated(outcome, action.only_reads());
    let phase = match operation::conclude(
        &attempt(observed, broker),
        &mut status.progress,
        memory,
        call,
        outcome,
    ) {
        Conclusion::Open => ActionPhase::Sent,
        Conclusion::Refused | Conclusion::Unknown => ActionPhase::Unsent,
        Conclusion::Failed | Conclusion::Gone => ActionPhase::Failed,
        Conclusion::Done(_) => {
            status.progress.retry = None;
            own.unstored_result = if goes_to_secret { body } else { None };
            if own.unstored_result.is_some() {
                ActionPhase::Sent
            } else {
                ActionPhase::Succeeded
            }
        }
    };
    status.phase = Some(phase);
}

/// Makes every failure final, unless the request had no effect and may pass later.
fn never_repeated(outcome: Outcome, only_reads: bool) -> Outcome {
    let failure = match outcome {
        Outcome::Uncertain(failure) if !only_reads => Failure {
            cause: Cause::OutcomeUnknown,
            summary: format!("it may or may not have run, since {}", failure.summary),
            ..failure
        },
        Outcome::Rejected(failure) | Outcome::Failed(failure) => failure,
        other => return other,
    };
    Outcome::Failed(Failure {
        repeatable: false,
        ..failure
    })
}

fn result_for_status(body: &[u8]) -> Result<Json, Failure> {
    let parsed = document::json(body).ok();
    let Some(value) =
        parsed.filter(|value| body.len() <= MAX_RESULT_BYTES && document::is_storable(value))
    else {
        let summary = format!(
            "the operator cannot store the result in status, because it is not JSON or is larger than {} KiB",
            MAX_RESULT_BYTES >> 10
        );
        return Err(Failure::new(Cause::InvalidAnswer, summary));
    };
    let object = match value {
        Value::Null => json!({}),
        Value::Object(_) => value,
        items => json!({"items": items}),
    };
    Ok(Json::new(&object))
}
