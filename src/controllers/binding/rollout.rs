//! Restarts the workloads that read the Secret, and keeps old credentials for those that have not finished.

use std::time::Duration;

use jiff::Timestamp;

use super::{generations, state::Observed, write::Write};
use crate::{
    api::{BindingStatus, Condition, CredentialSet, CredentialsState, Reason},
    credentials::stored::{MAX_GENERATIONS, StoredAnswer},
    engine::{Decision, Memory, Waits},
    util::{
        duration::{Period, after, between},
        text,
    },
};

/// Workloads are not watched, since few are ever awaited and a cluster has many.
const MIN_LOOK_INTERVAL: Duration = Duration::from_secs(1);
const MAX_LOOK_INTERVAL: Duration = Duration::from_secs(15);
const MAX_KEPT: usize = MAX_GENERATIONS - 3;

/// Each is restarted by itself, so that one that is refused holds up no other.
pub fn restart(
    observed: &Observed,
    status: &mut BindingStatus,
    memory: &Memory,
) -> Decision<Write> {
    status
        .pending_restarts
        .retain(|workload| observed.object.spec.rollout.contains(workload));
    let mut waits = Waits::default();
    for workload in &status.pending_restarts {
        let write = Write::Restart {
            workload: workload.clone(),
            digest: status.rolled_out.clone().unwrap_or_default(),
        };
        if let Some(action) = waits.act_or_wait(memory.writes.decide(write, observed.now)) {
            return action;
        }
    }
    waits.into_decision()
}

/// Names the workloads that may still have Pods with these credentials, if there are any.
fn unfinished(
    observed: &Observed,
    status: &BindingStatus,
    generation: &CredentialSet,
) -> Option<String> {
    if generation.state != CredentialsState::Retired {
        return None;
    }
    // The same credentials again have restarted nothing.
    let values = |counter: u32| Some(&observed.answer(counter)?.credentials()?.values);
    let new_values = generations::active(status).and_then(|active| values(active.counter));
    if new_values.is_some() && new_values == values(generation.counter) {
        return None;
    }
    let mut names = Vec::new();
    for workload in &observed.object.spec.rollout {
        if status.pending_restarts.contains(workload)
            || observed.related.unfinished_rollouts.contains(workload)
        {
            names.push(workload.to_string());
        }
    }
    (!names.is_empty()).then(|| text::list(&names))
}

/// Fails while credentials whose overlap has ended at `due` are kept for a rollout.
pub fn check_finished(
    observed: &Observed,
    status: &BindingStatus,
    generation: &CredentialSet,
    due: Timestamp,
) -> Result<(), Condition> {
    let Some(workloads) = unfinished(observed, status, generation) else {
        return Ok(());
    };
    // Renewal needs room, and the oldest credentials are the likeliest to be in use.
    let older = status
        .generations
        .iter()
        .filter(|other| other.counter < generation.counter)
        .count();
    let expiry = observed
        .answer(generation.counter)
        .and_then(StoredAnswer::expires_at);
    if older >= MAX_KEPT || expiry.is_some_and(|expiry| expiry <= observed.now) {
        return Ok(());
    }
    let wait = observed.object.spec.rotation.wait_for_rollout;
    if wait.is_none() && !status.pending_restarts.is_empty() {
        let message =
            format!("the operator keeps the old credentials until it can restart {workloads}");
        let waiting = Condition::progressing(Reason::WaitingForRollout, message);
        return Err(Condition {
            requeue_at: expiry,
            ..waiting
        });
    }
    let until = after(due, Period::or_seconds(wait, 0)).min(expiry.unwrap_or(Timestamp::MAX));
    if until <= observed.now {
        return Ok(());
    }
    let interval = (between(due, observed.now) / 10).clamp(MIN_LOOK_INTERVAL, MAX_LOOK_INTERVAL);
    let message = format!(
        "waiting for the rollout of {workloads} to finish; the operator keeps the old credentials until then, or until \
         {until:.0} at the latest"
    );
    Err(Condition::progressing(Reason::WaitingForRollout, message)
        .requeue_by(until.min(after(observed.now, interval))))
}

/// The Event for an unbind that may cut off running Pods.
pub fn cut_off_warning(
    observed: &Observed,
    status: &BindingStatus,
    generation: &CredentialSet,
) -> Option<Condition> {
    let workloads = unfinished(observed, status, generation)?;
    let remedy = if observed.object.spec.rotation.wait_for_rollout.is_some() {
        "they have expired, spec.rotation.waitForRollout has passed, or the binding has too many sets of credentials"
    } else {
        "to keep them until a rollout finishes, set spec.rotation.waitForRollout"
    };
    let message = format!(
        "the operator is unbinding the old credentials although the rollout of {workloads} has not finished; {remedy}"
    );
    Some(Condition::warning(Reason::RolloutUnfinished, message))
}
