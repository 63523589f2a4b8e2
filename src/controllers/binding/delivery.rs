//! Keeps the user's Secret as the stored answer and the spec say.

use k8s_openapi::api::core::v1::Secret;
use serde_json::{Value, json};

use super::{
    generations,
    secrets::{self, Managed},
    state::{Observed, Step},
    write::{self, SecretPut, Write, data_digest},
};
use crate::{
    api::{BindingStatus, Condition, CredentialsState, Key, Reason, SecretName, names},
    credentials::shape,
    engine::{Decision, Memory, Waits, alteration},
};

fn check_name_is_free(observed: &Observed, origin: &str) -> Result<(), Condition> {
    if observed.related.secret.is_none() || secrets::own(observed, origin).is_some() {
        return Ok(());
    }
    let message = format!(
        "Secret {} already exists and does not belong to this binding; choose another spec.secret.name. Delete the \
         existing Secret only if nothing needs its contents",
        observed.object.secret_name()
    );
    Err(Condition::stalled(Reason::SecretConflict, message))
}

/// What can be known to fail before any credentials are made.
pub fn check_deliverable(observed: &Observed, origin: &str) -> Result<(), Condition> {
    check_name_is_free(observed, origin)?;
    shape::check_templates(&observed.object.spec.secret)
}

/// Fails while the Secret does not hold the active credentials, and cannot be given them. What is wrong with a Secret
/// that holds them is only reported.
pub fn deliver(observed: &Observed, status: &mut BindingStatus, memory: &Memory) -> Step {
    let Some(counter) = generations::active(status).map(|active| active.counter) else {
        return Ok(Decision::Nothing);
    };
    let Some(data) = data_of(observed, status, counter) else {
        return Ok(Decision::Nothing);
    };
    let origin = status.progress.origin().to_owned();
    check_name_is_free(observed, &origin)?;
    let current = secrets::own(observed, &origin);
    let mut wanted = wanted_secret(observed, &origin, current, counter, data?);
    let digest = data_digest(&origin, &wanted);
    match current {
        Some(current) => status.secret_is_immutable = current.immutable == Some(true),
        // We deleted it to replace it. One that a user has deleted comes back mutable.
        None if status.secret_is_immutable && status.rolled_out.as_ref() != Some(&digest) => {
            wanted.immutable = Some(true);
        }
        None => {}
    }

    let mut waits = Waits::default();
    if current != Some(&wanted) {
        let has_credentials =
            current.is_some_and(|current| alteration::has_data_of(current, &wanted));
        match put(observed, status, memory, current, wanted) {
            Ok(write) => return Ok(write),
            Err(obstacle) if has_credentials => waits.add(obstacle),
            Err(obstacle) => return Err(write::when_credentials_are_at_stake(obstacle)),
        }
    }
    record_delivery(observed, status, digest);
    Ok(waits.finish_with(Ok(delete_renamed(observed, memory))))
}

fn put(
    observed: &Observed,
    status: &BindingStatus,
    memory: &Memory,
    current: Option<&Secret>,
    wanted: Secret,
) -> Step {
    observed.check_namespace_open()?;
    let shape = &observed.object.spec.secret;
    let put = SecretPut::new(
        current,
        wanted,
        &format!("{:?} {:?}", shape.labels, shape.annotations),
    );
    put.check_way_is_clear()?;
    let is_first = status.binding.is_none();
    memory
        .writes
        .decide(Write::DeliverSecret { put, is_first }, observed.now)
}

/// The Secret holds the data with this digest. If that is news, its readers are to be restarted and the overlap starts.
fn record_delivery(observed: &Observed, status: &mut BindingStatus, digest: String) {
    status.binding = Some(SecretName {
        name: observed.object.secret_name().to_owned(),
    });
    if status
        .rolled_out
        .as_ref()
        .is_some_and(|before| *before != digest)
    {
        status
            .pending_restarts
            .clone_from(&observed.object.spec.rollout);
    }
    status.rolled_out = Some(digest);
    for generation in &mut status.generations {
        if generation.state == CredentialsState::Retired {
            generation.retired_at.get_or_insert(observed.now);
        }
    }
}

fn delete_renamed(observed: &Observed, memory: &Memory) -> Decision<Write> {
    let mut waits = Waits::default();
    for old in &observed.related.renamed_secrets {
        if let Some(action) = waits.act_or_wait(delete_secret(observed, memory, old)) {
            return action;
        }
    }
    waits.into_decision()
}

/// Deletes a Secret, unless that has been done.
pub fn delete_secret(observed: &Observed, memory: &Memory, secret: &Secret) -> Step {
    if secret.metadata.deletion_timestamp.is_some() {
        return Ok(Decision::Nothing);
    }
    memory.writes.decide(
        Write::DeleteSecret(Box::new(secret.metadata.clone())),
        observed.now,
    )
}

/// Whether a Secret of the binding holds, right now and undamaged, credentials that have not been unbound.
pub fn is_delivered(observed: &Observed, status: &BindingStatus) -> bool {
    let origin = status.progress.origin();
    let current = [generations::in_use(status), generations::active(status)];
    let counters: Vec<_> = current
        .into_iter()
        .flatten()
        .map(|generation| generation.counter)
        .collect();
    let is_as_delivered = |secret: &Secret| {
        let is_current = Managed::of(&secret.metadata)
            .counter
            .is_none_or(|counter| counters.contains(&counter));
        is_current && status.rolled_out == Some(data_digest(origin, secret))
    };
    let has_data_for = |secret: &Secret, counter: u32| {
        let Some(Ok(data)) = data_of(observed, status, counter) else {
            return false;
        };
        alteration::has_data_of(
            secret,
            &Secret {
                data: Some(data),
                ..Default::default()
            },
        )
    };
    let renamed = observed.related.renamed_secrets.iter().map(AsRef::as_ref);
    let mut all = secrets::own(observed, origin).into_iter().chain(renamed);
    status.binding.is_some()
        && all.any(|secret| {
            is_as_delivered(secret)
                || counters
                    .iter()
                    .any(|counter| has_data_for(secret, *counter))
        })
}

/// The Secret's data for a generation. `None` without its answer.
fn data_of(
    observed: &Observed,
    status: &BindingStatus,
    counter: u32,
) -> Option<Result<shape::Data, Condition>> {
    let answer = observed.answer(counter)?;
    Some(shape::data(
        &observed.object.spec.secret,
        &answer.content,
        template_values(observed, status),
    ))
}

/// What templates see of the binding and its instance.
fn template_values(observed: &Observed, status: &BindingStatus) -> Value {
    let own = Key::of(&observed.object.metadata);
    let instance_key = observed.object.instance_key();
    let bound = status.instance.clone().unwrap_or_default();
    let mut instance = json!({
        "name": instance_key.name,
        "namespace": instance_key.namespace,
        "id": bound.id,
        "serviceID": bound.service_id,
        "broker": bound.broker_ref.name,
    });
    if let Some((object, theirs)) = observed.bound_instance(status) {
        let applied = theirs.applied.clone().unwrap_or_default();
        instance["service"] = json!(object.spec.service);
        instance["plan"] = json!(applied.plan_name);
        instance["planID"] = json!(applied.plan_id);
        if let Some(url) = &theirs.dashboard_url {
            instance["dashboardURL"] = json!(url);
        }
    }
    json!({"binding": {"name": own.name, "namespace": own.namespace}, "instance": instance})
}

fn wanted_secret(
    observed: &Observed,
    origin: &str,
    current: Option<&Secret>,
    counter: u32,
    data: shape::Data,
) -> Secret {
    let shape = &observed.object.spec.secret;
    let mut secret = current.cloned().unwrap_or_default();
    let meta = &mut secret.metadata;
    meta.name = Some(observed.object.secret_name().to_owned());
    meta.namespace
        .clone_from(&observed.object.metadata.namespace);
    Managed::apply(meta, Some(counter), &shape.labels, &shape.annotations);
    meta.labels
        .get_or_insert_default()
        .insert(names::ROLE.into(), names::ROLE_CREDENTIALS.into());
    meta.annotations
        .get_or_insert_default()
        .insert(names::ORIGIN.into(), origin.into());
    secret.type_ = Some(shape.kind.clone().unwrap_or_else(|| "Opaque".into()));
    secret.data = if data.is_empty() { None } else { Some(data) };
    secret
}
