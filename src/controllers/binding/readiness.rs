//! What status shows of the credentials in use.

use super::{delivery, generations, rotation, state::Observed};
use crate::{
    api::{BindingStatus, Condition, CredentialsState, Presence, Reason},
    engine::{Memory, Waits},
};

fn bound(status: &BindingStatus) -> Condition {
    let secret = status.binding.as_ref().map_or("", |secret| &secret.name);
    Condition::normal(
        Reason::Bound,
        format!("the credentials are in Secret {secret}"),
    )
}

fn has_lost_instance(observed: &Observed, status: &BindingStatus) -> bool {
    observed
        .bound_instance(status)
        .is_some_and(|(_, instance)| instance.presence == Some(Presence::Lost))
}

/// Where credentials are not published later, a binding may have none by design.
fn awaits_credentials(observed: &Observed, status: &BindingStatus) -> bool {
    let answer =
        generations::in_use(status).and_then(|generation| observed.answer(generation.counter));
    let can_follow = observed
        .broker()
        .is_ok_and(|broker| broker.protocol.rechecks_bindings());
    can_follow && answer.is_some_and(|answer| !answer.has_credentials())
}

pub fn has_expired(observed: &Observed, status: &BindingStatus) -> bool {
    status
        .expires_at
        .is_some_and(|expiry| expiry <= observed.now)
}

/// The Ready condition, if it is true.
pub fn ready(observed: &Observed, status: &BindingStatus) -> Option<Condition> {
    let in_use = generations::in_use(status)?;
    let is_revoked = in_use.spent && in_use.state != CredentialsState::Active;
    let works =
        !is_revoked && !has_expired(observed, status) && !has_lost_instance(observed, status);
    if !works || !delivery::is_delivered(observed, status) {
        return None;
    }
    Some(Condition {
        requeue_at: status.expires_at,
        ..bound(status)
    })
}

/// Sets the ID, the expiry and the next rotation in status.
pub fn update_status(observed: &Observed, status: &mut BindingStatus, memory: &mut Memory) {
    let answers = &observed.related.answers;
    let in_use = generations::in_use(status).map(|generation| generation.counter);
    let id = in_use.map(|counter| observed.id(status, counter));
    status.expires_at = match in_use.and_then(|counter| answers.get(&counter)) {
        Some(answer) => answer.expires_at(),
        // The answer has been deleted, which does not lengthen the credentials' life.
        None if id == status.id => status.expires_at,
        None => None,
    };
    let active =
        generations::active(status).and_then(|generation| answers.get(&generation.counter));
    status.next_rotation_at =
        active.and_then(|answer| rotation::due_at(observed.object.spec.rotation.every, answer));
    if status.id.is_some() && id.is_some() && id != status.id {
        let message = format!(
            "Secret {} has new credentials",
            observed.object.secret_name()
        );
        memory
            .events
            .push(Condition::normal(Reason::Rotated, message));
    }
    status.id = id;
}

/// Adds what there is to say of the credentials in use, and when that changes.
pub fn report(observed: &Observed, status: &BindingStatus, waits: &mut Waits) {
    waits.add(match status.expires_at {
        Some(expiry) if expiry <= observed.now => Condition::progressing(
            Reason::CredentialsExpired,
            format!("the credentials expired at {expiry}"),
        ),
        Some(expiry) => bound(status).requeue_by(expiry),
        None => bound(status),
    });
    if let Some(due) = status.next_rotation_at.filter(|due| *due > observed.now) {
        waits.requeue_by(due);
    }
    if let Some(advice) = observed.object.spec.rotation.too_short_for_overlap() {
        let message = format!("{}, but {advice}", bound(status).message);
        waits.add(Condition::warning(Reason::Bound, message));
    }
    if let (Ok(parameters), Some(active)) = (observed.parameters(), generations::active(status))
        && let Some(warning) = parameters.warn_of_doubt(&bound(status))
        && active.parameters == parameters.digest(status.progress.origin())
    {
        waits.add(warning);
    }
    if awaits_credentials(observed, status) {
        let message = format!(
            "the provider has not published credentials for the resource yet; the operator adds them to Secret {} when \
             it does",
            observed.object.secret_name()
        );
        waits.add(Condition::warning(Reason::SecretEmpty, message));
    }
    if has_lost_instance(observed, status) {
        let message = format!(
            "the broker no longer has ServiceInstance {}, so these credentials do not work; check that object's conditions",
            observed.object.instance_key()
        );
        waits.add(Condition::stalled(Reason::InstanceLost, message));
    }
}
