//! The steps for a binding that is being deleted.

use super::{
    answers, delivery, identity, request, secrets,
    state::{BindingMemory, Observed, Step},
    unbind,
};
use crate::{
    api::{
        BindingStatus, Condition, CredentialSet, CredentialsState as State, OperationType, Reason,
        names,
    },
    controllers::shared::ownership,
    engine::{Decision, Memory, Waits, check_unprotected, operation, unanswered},
};

const TO_UNPROTECT: &str = "to keep the credentials, set deletionPolicy: Retain first and then remove the protection. \
     Removing it without Retain revokes them";

pub fn check_not_held(observed: &Observed) -> Result<(), Condition> {
    check_unprotected(
        &observed.object.metadata,
        observed.crd_deleting,
        TO_UNPROTECT,
    )
}

/// For a deletion that nothing holds.
pub fn delete(
    observed: &Observed,
    status: &mut BindingStatus,
    memory: &Memory,
    own: &BindingMemory,
) -> Step {
    if observed.retains(observed.object.spec.deletion_policy) {
        return retain(observed, status, memory, own);
    }
    restore_identity(observed, status)?;
    resolve_unsent(observed, status);
    let mut waits = Waits::default();
    if let Some(write) = waits.act_or_wait(Ok(unbind::forget_unbound(observed, status, memory))) {
        return Ok(write);
    }
    if let Some(generation) = status
        .generations
        .iter()
        .rfind(|generation| generation.state != State::Unbound)
    {
        return Ok(waits.finish_with(unbind_or_poll(observed, status, memory, generation)));
    }
    if unanswered::has_abandoned(&status.progress) {
        return Ok(waits.finish_with(wait_for_abandoned(observed, status, memory)));
    }
    if !status.generations.is_empty() {
        return Ok(waits.into_decision());
    }
    delete_secrets_and_finalizer(observed, status, memory)
}

fn suggest_retain(obstacle: Condition) -> Condition {
    obstacle.with_remedy("to leave the credentials at the broker, set deletionPolicy: Retain")
}

fn retain(
    observed: &Observed,
    status: &BindingStatus,
    memory: &Memory,
    own: &BindingMemory,
) -> Step {
    let could_be_stored = !observed.crd_deleting && observed.check_namespace_open().is_ok();
    if could_be_stored {
        answers::store_new(observed, status, memory, own)?;
    }
    let retained = Condition::normal(
        Reason::Retained,
        "the operator has kept the credentials and their Secret",
    );
    let warning = unanswered::left_behind(&status.progress, |counter| observed.id(status, counter));
    Ok(Decision::RemoveFinalizer(warning.unwrap_or(retained)))
}

/// A restored binding may be deleted before it was ever reconciled. If its IDs are not its own, it has nothing to unbind.
fn restore_identity(observed: &Observed, status: &mut BindingStatus) -> Result<(), Condition> {
    if status.progress.origin.is_some()
        || names::annotation(&observed.object.metadata, names::ORIGIN).is_none()
    {
        return Ok(());
    }
    match identity::establish(observed, status) {
        Err(refusal) if !ownership::is_not_ours(&refusal) => Err(suggest_retain(refusal)),
        _ => Ok(()),
    }
}

/// What was never sent needs no unbind. An adoption has passed once its answer is stored, even if a crash kept that from
/// status.
fn resolve_unsent(observed: &Observed, status: &mut BindingStatus) {
    for generation in &mut status.generations {
        if generation.state == State::Unsent {
            let is_stored = observed.related.answers.contains_key(&generation.counter);
            generation.state = if is_stored {
                State::Active
            } else {
                State::Unbound
            };
        }
    }
}

fn unbind_or_poll(
    observed: &Observed,
    status: &BindingStatus,
    memory: &Memory,
    generation: &CredentialSet,
) -> Step {
    observed.usable_broker().map_err(suggest_retain)?;
    let mut waits = Waits::default();
    let is_unbinding = operation::running(&status.progress)
        .is_some_and(|running| running.kind == OperationType::Unbind);
    if !is_unbinding
        && let Some(action) = waits.act_or_wait(unbind::unbind(observed, status, generation))
    {
        return Ok(action);
    }
    // Some brokers move a bind on only when it is polled, and refuse the DELETE until it has ended.
    Ok(waits.finish_with(request::poll(observed, status, memory)))
}

fn wait_for_abandoned(observed: &Observed, status: &BindingStatus, memory: &Memory) -> Step {
    let broker = observed.usable_broker().map_err(suggest_retain)?;
    let step = match operation::running(&status.progress) {
        Some(_) => request::poll(observed, status, memory),
        None => unbind::unbind_abandoned(observed, status, memory),
    };
    let mut waits = Waits::default();
    if let Some(action) = waits.act_or_wait(step) {
        return Ok(action);
    }
    if let Err(settling) = unanswered::check_settled(&status.progress, broker.timing()) {
        waits.add(settling);
    }
    Ok(waits.into_decision())
}

fn delete_secrets_and_finalizer(
    observed: &Observed,
    status: &BindingStatus,
    memory: &Memory,
) -> Step {
    let renamed = observed.related.renamed_secrets.iter().map(AsRef::as_ref);
    for secret in secrets::written(observed, status.progress.origin())
        .into_iter()
        .chain(renamed)
    {
        if let write @ Decision::Write(_) = delivery::delete_secret(observed, memory, secret)? {
            return Ok(write);
        }
    }
    let deleted = Condition::normal(
        Reason::Deleted,
        "the broker has no credentials left for this binding",
    );
    Ok(Decision::RemoveFinalizer(deleted))
}
