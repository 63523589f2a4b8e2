//! The next step for a binding. Its concerns are independent, so one that must wait does not hold up the others.

use super::{
    answers, deletion, delivery, generations, identity, obtain, readiness, request, rollout,
    secrets,
    state::{BindingMemory, Observed, Step},
    unbind,
    write::Write,
};
use crate::{
    api::{BindingStatus, CredentialsState, Operation, OperationType},
    engine::{Decision, Memory, Waits, operation, unanswered},
};

pub fn decide(
    observed: &Observed,
    status: &mut BindingStatus,
    memory: &mut Memory,
    own: &BindingMemory,
) -> Step {
    operation::handle_reconcile_request(
        &mut status.progress,
        &observed.object.metadata,
        memory,
        observed.now,
    );
    note_interrupted_bind(observed, status);
    let mut waits = Waits::default();

    // This comes before a deletion too, since under Retain the private Secret is the only copy.
    if let Some(write) = waits.act_or_wait(answers::store_new(observed, status, memory, own)) {
        return Ok(write);
    }
    if observed.is_deleting() {
        match deletion::check_not_held(observed) {
            Ok(()) => return deletion::delete(observed, status, memory, own),
            // A hold can last, and credentials that are in use must not run out meanwhile.
            Err(hold) if generations::active(status).is_some() => waits.add(hold),
            Err(hold) => return Err(hold),
        }
    }
    if status.progress.origin.is_none() {
        identity::establish(observed, status)?;
    } else if status.is_unbound() && observed.bound_instance(status).is_none() {
        identity::correct(observed, status)?;
    }
    catch_up_with_secrets(observed, status, own);

    let delivery = delivery::deliver(observed, status, memory);
    let delivered = delivery.is_ok();
    let mut writes = Waits::default();
    for step in [
        delivery,
        Ok(rollout::restart(observed, status, memory)),
        Ok(answers::relabel(observed, status, memory)),
    ] {
        if let Some(write) = writes.act_or_wait(step) {
            return Ok(write);
        }
    }

    readiness::update_status(observed, status, memory);
    readiness::report(observed, status, &mut waits);
    waits.merge(writes);
    Ok(waits.finish_with(work_at_broker(observed, status, memory, own, delivered)))
}

/// If the process died while a bind was out, its generation is still `Requested`, and the same bind is sent again.
/// A first bind may have left no status at all; `identity::restore` finds it in the annotations.
fn note_interrupted_bind(observed: &Observed, status: &mut BindingStatus) {
    let interrupted = operation::take_interrupted(&mut status.progress);
    if let Some(Operation {
        kind: OperationType::Bind,
        counter: Some(counter),
        ..
    }) = interrupted
    {
        unanswered::add(&mut status.progress, counter, None, observed.now);
    }
}

/// Believes the Secrets over status: an answer may have been stored, and even delivered, just before a crash.
fn catch_up_with_secrets(observed: &Observed, status: &mut BindingStatus, own: &BindingMemory) {
    let in_secret = secrets::delivered_counter(observed, status.progress.origin());
    if let Some(pending) = generations::pending(status).filter(|pending| !pending.inherited) {
        let counter = pending.counter;
        let is_delivered = pending.state != CredentialsState::Unsent && in_secret == Some(counter);
        // While the answer is still in memory, what is stored may be what a policy has made of it.
        let is_stored = observed.answer(counter).is_some() && own.unstored_answer.is_none();
        if is_delivered || is_stored {
            generations::activate(status, counter);
        }
    }
    // Whatever put old credentials back into the Secret, they are in use again.
    if let Some(in_use) = generations::find_mut(status, in_secret) {
        in_use.retired_at = None;
    }
}

/// A binding has one operation at a time. Old credentials go first, and new ones are obtained while that waits.
fn work_at_broker(
    observed: &Observed,
    status: &mut BindingStatus,
    memory: &mut Memory,
    own: &BindingMemory,
    delivered: bool,
) -> Step {
    if let Some(running) = operation::running(&status.progress) {
        let may_yield = running.kind == OperationType::Unbind && own.unstored_answer.is_none();
        if may_yield && let Some(call) = renew_despite_unbind(observed, status, memory, delivered) {
            return Ok(call);
        }
        return request::poll(observed, status, memory);
    }
    let mut unbinding = Waits::default();
    if let Some(action) = unbinding.act_or_wait(Ok(unbind::unbind_old(observed, status, memory))) {
        return Ok(action);
    }
    if let Some(action) = unbinding.act_or_wait(unbind::unbind_abandoned(observed, status, memory))
    {
        return Ok(action);
    }
    // A failure to get credentials matters more than one to unbind, so it is reported first.
    let mut waits = Waits::default();
    if own.unstored_answer.is_none()
        && let Some(action) = waits.act_or_wait(obtain::obtain(observed, status, memory, delivered))
    {
        return Ok(action);
    }
    waits.merge(unbinding);
    Ok(waits.into_decision())
}

/// An unbind can take days. It is safe to send again, so it gives way to the renewal of credentials that expire.
fn renew_despite_unbind(
    observed: &Observed,
    status: &mut BindingStatus,
    memory: &mut Memory,
    delivered: bool,
) -> Option<Decision<Write>> {
    let is_due = status
        .next_rotation_at
        .is_some_and(|due| due <= observed.now);
    if status.expires_at.is_none() || !is_due {
        return None;
    }
    let mut without_unbind = status.clone();
    without_unbind.progress.operation = None;
    let Ok(Decision::Call(call)) = obtain::obtain(observed, &mut without_unbind, memory, delivered)
    else {
        return None;
    };
    if !call.shows_in_status() {
        return None;
    }
    *status = without_unbind;
    Some(Decision::Call(call))
}
