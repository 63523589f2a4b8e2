//! Gets the credentials that are missing, due or on their way.

use super::{
    answers, checks, delivery, generations, identity, readiness, request, rotation, secrets,
    state::{Observed, Step},
    unbind,
    write::Write,
};
use crate::{
    api::{
        BindingStatus, Condition, CredentialSet, CredentialsState as State, OperationType, Reason,
    },
    credentials::stored::{MAX_GENERATIONS, Source, StoredAnswer},
    engine::{Call, Decision, Memory, Waits, operation, retry, unanswered},
    protocol::Verb,
};

/// `delivered` says that the user's Secret holds the active credentials.
pub fn obtain(
    observed: &Observed,
    status: &mut BindingStatus,
    memory: &mut Memory,
    delivered: bool,
) -> Step {
    if let Some(pending) = generations::pending(status).cloned() {
        if pending.inherited {
            return verify(observed, status, memory, &pending);
        }
        if pending.state != State::Unsent {
            return finish_bind(observed, status, memory, &pending);
        }
    }
    if let Some(active) = generations::active(status).cloned()
        && !active.spent
        && observed.answer(active.counter).is_none()
        && let Some(decision) = recover_answer(observed, status, memory, &active)?
    {
        return Ok(decision);
    }
    let mut waits = Waits::default();
    match rotation::is_due(observed, status, delivered) {
        Ok(true) => return bind_new_generation(observed, status),
        Ok(false) => {}
        Err(obstacle) => waits.add(obstacle),
    }
    status
        .generations
        .retain(|generation| generation.state != State::Unsent);
    status.progress.retry = None;
    Ok(waits.finish_with(Ok(recheck(observed, status, memory))))
}

fn fetch(observed: &Observed, status: &BindingStatus, generation: &CredentialSet) -> Step {
    checks::check_reachable(observed, status)?;
    request::send_when_due(
        observed,
        status,
        generation,
        OperationType::Fetch,
        Verb::Fetch,
    )
}

/// For active credentials whose stored answer is gone. With no way to get it back, marks them to be replaced.
fn recover_answer(
    observed: &Observed,
    status: &mut BindingStatus,
    memory: &Memory,
    active: &CredentialSet,
) -> Result<Option<Decision<Write>>, Condition> {
    observed.check_namespace_open()?;
    checks::check_reachable(observed, status)?;
    if active.counter == 0
        && let Some(adopted) = secrets::adopted(observed)
    {
        return answers::store(observed, status, memory, 0, Source::AdoptedSecret(adopted))
            .map(Some);
    }
    if observed.can_fetch(status) {
        return fetch(observed, status, active).map(Some);
    }
    if let Some(active) = generations::find_mut(status, Some(active.counter)) {
        active.spent = true;
    }
    Ok(None)
}

/// For credentials from a backup or an adoption, which the broker has not confirmed yet.
fn verify(
    observed: &Observed,
    status: &mut BindingStatus,
    memory: &Memory,
    generation: &CredentialSet,
) -> Step {
    checks::check_reachable(observed, status)?
        .offers
        .check_loaded()?;
    delivery::check_deliverable(observed, status.progress.origin())?;
    let can_fetch = observed.can_fetch(status) && !memory.cannot_fetch;
    if observed.object.spec.adopt.is_some() && generation.counter == 0 {
        return verify_adopted(observed, status, memory, generation, can_fetch);
    }
    if can_fetch || generation.state == State::Bound {
        return fetch(observed, status, generation);
    }
    // Without the plan the bind cannot be repeated, which leaves no way to ask.
    if observed.plan(status).is_none() && observed.answer(generation.counter).is_some() {
        return Ok(take_on_trust(observed, status, generation.counter));
    }
    bind(observed, status, generation)
}

fn verify_adopted(
    observed: &Observed,
    status: &mut BindingStatus,
    memory: &Memory,
    generation: &CredentialSet,
    can_fetch: bool,
) -> Step {
    identity::check_ownership(observed, status)?;
    if observed.answer(0).is_none() {
        if let Some(adopted) = secrets::adopted(observed) {
            return answers::store(observed, status, memory, 0, Source::AdoptedSecret(adopted));
        }
        if can_fetch {
            return fetch(observed, status, generation);
        }
    }
    // Without an answer the next pass replaces the credentials, and unbinds the adopted ones after the overlap.
    Ok(take_on_trust(observed, status, 0))
}

fn take_on_trust<W>(observed: &Observed, status: &mut BindingStatus, counter: u32) -> Decision<W> {
    generations::activate(status, counter);
    let taken_over = Condition::progressing(
        Reason::Verifying,
        "the operator has taken over the existing credentials",
    );
    Decision::Report(taken_over.requeue_by(observed.now))
}

/// For a bind that was sent and whose answer is not here: it was asynchronous, it was lost, or the process died.
fn finish_bind(
    observed: &Observed,
    status: &mut BindingStatus,
    memory: &Memory,
    generation: &CredentialSet,
) -> Step {
    if generation.state == State::Bound {
        return fetch(observed, status, generation);
    }
    let wanted = rotation::wanted_generation(observed, status.progress.origin())?;
    if wanted.parameters == generation.parameters {
        return bind(observed, status, generation);
    }
    // Only the very same request may follow the first.
    if let Some(outdated) = generations::find_mut(status, Some(generation.counter)) {
        outdated.state = State::Orphaned;
    }
    Ok(unbind::unbind_old(observed, status, memory))
}

fn bind_new_generation(observed: &Observed, status: &mut BindingStatus) -> Step {
    // A broker that fails both binds and unbinds would otherwise collect one orphan for each attempt.
    if status
        .generations
        .iter()
        .any(|generation| generation.state == State::Orphaned)
    {
        return match &status.progress.retry {
            Some(cause) => Err(retry::cleaning_up(cause)),
            None => Ok(Decision::Nothing),
        };
    }
    unanswered::check_room(&status.progress, observed.broker()?.timing())?;
    make_room(status);
    let mut generation = match generations::pending(status) {
        Some(unsent) => unsent.clone(),
        None if status.generations.len() >= MAX_GENERATIONS => {
            return Err(too_many_credentials(observed));
        }
        None => CredentialSet {
            counter: status.counter.saturating_add(1),
            ..CredentialSet::default()
        },
    };
    let wanted = rotation::wanted_generation(observed, status.progress.origin())?;
    generation.parameters = wanted.parameters;
    generation.rotate = wanted.rotate;
    let decision = bind(observed, status, &generation)?;
    status.counter = status.counter.max(generation.counter);
    status
        .generations
        .retain(|other| other.counter != generation.counter);
    status.generations.push(generation);
    Ok(decision)
}

/// A private Secret that cannot be deleted holds nothing that works, and is left behind before it stops a rotation.
fn make_room(status: &mut BindingStatus) {
    let oldest_unbound = status
        .generations
        .iter()
        .position(|generation| generation.state == State::Unbound);
    if status.generations.len() >= MAX_GENERATIONS
        && let Some(position) = oldest_unbound
    {
        status.generations.remove(position);
    }
}

fn too_many_credentials(observed: &Observed) -> Condition {
    let message = format!(
        "{MAX_GENERATIONS} sets of credentials are still bound; the next rotation waits until spec.rotation.overlap \
         has passed for one of them"
    );
    let waiting = Condition::waiting(Reason::TooManyCredentials, message);
    match observed.object.spec.rotation.too_short_for_overlap() {
        Some(advice) => waiting.with_remedy(&advice),
        None => waiting,
    }
}

fn bind(observed: &Observed, status: &BindingStatus, generation: &CredentialSet) -> Step {
    delivery::check_deliverable(observed, status.progress.origin())?;
    let has_working_credentials =
        generations::in_use(status).is_some() && !readiness::has_expired(observed, status);
    match bind_call(observed, status, generation) {
        Ok(call) => Ok(call.into()),
        Err(obstacle) if has_working_credentials => {
            let message = format!(
                "The rotation cannot continue, and the Secret keeps its current credentials. {}",
                obstacle.message
            );
            Err(obstacle.with_message(message))
        }
        Err(obstacle) => Err(obstacle),
    }
}

fn bind_call(
    observed: &Observed,
    status: &BindingStatus,
    generation: &CredentialSet,
) -> Result<Call, Condition> {
    let kind = OperationType::Bind;
    let plan = checks::check_bindable(observed, status)?;
    // The broker has taken these parameters before, so a schema that has changed since must not stop a renewal.
    let has_same_parameters = generations::active(status)
        .is_some_and(|active| active.parameters == generation.parameters);
    let is_repeat = generation.inherited || generation.state != State::Unsent;
    if !has_same_parameters && !is_repeat {
        observed.parameters()?.refuse_doubt()?;
    }
    let warning = match plan {
        Some(plan) if !has_same_parameters => checks::check_parameters(observed, plan)?,
        _ => None,
    };
    let broker = observed.broker()?;
    request::attempt(observed, broker, status, generation, kind)
        .check_due(&status.progress, kind)?;
    let verb = Verb::Bind {
        parameters: observed.parameters()?.value.clone(),
        predecessor: if plan.is_some_and(|plan| plan.binding_rotatable) {
            predecessor(observed, status, generation)
        } else {
            None
        },
    };
    Ok(Call {
        warning,
        ..request::call(observed, broker, status, generation, kind, verb)
    })
}

/// A successor inherits its predecessor's parameters, so changed ones need a plain binding.
fn predecessor(
    observed: &Observed,
    status: &BindingStatus,
    successor: &CredentialSet,
) -> Option<String> {
    let active = generations::active(status)?;
    let expiry = observed
        .answer(active.counter)
        .and_then(StoredAnswer::expires_at);
    let is_valid = expiry.is_none_or(|expiry| expiry > observed.now);
    (is_valid && active.parameters == successor.parameters)
        .then(|| observed.id(status, active.counter))
}

/// Reads the credentials again now and then, where they can change.
fn recheck<W>(observed: &Observed, status: &BindingStatus, memory: &mut Memory) -> Decision<W> {
    if !observed
        .broker()
        .is_ok_and(|broker| broker.protocol.rechecks_bindings())
    {
        return Decision::Nothing;
    }
    let (Ok(broker), Some(active)) = (
        checks::check_reachable(observed, status),
        generations::active(status),
    ) else {
        return Decision::Nothing;
    };
    let fetch = || {
        request::call(
            observed,
            broker,
            status,
            active,
            OperationType::Fetch,
            Verb::Fetch,
        )
    };
    operation::recheck_when_due(
        memory,
        broker.timing(),
        status.progress.origin(),
        observed.now,
        fetch,
    )
}
