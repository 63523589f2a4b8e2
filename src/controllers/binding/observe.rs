//! Reads what decisions about a binding rest on.

use std::{collections::BTreeMap, sync::Arc};

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use serde_json::Value;

use super::{generations, secrets, state::Related, workloads};
use crate::{
    api::{
        BindingStatus, Condition, CredentialsState as State, Key, Reason, Reporting,
        ServiceBinding, ServiceInstance, Workload, identity, names,
        record::{self, Annotated, BindingRecord},
    },
    cluster::{ApiError, index},
    credentials::stored::{self, MAX_GENERATIONS, StoredAnswer},
    engine::{Observation, Reader},
};

pub async fn observe(
    reader: &impl Reader,
    object: &ServiceBinding,
    status: &BindingStatus,
) -> Result<Observation<Related>, ApiError> {
    let key = Key::of(&object.metadata);
    let instance_key = object.instance_key();
    let instance = reader.get::<ServiceInstance>(&instance_key);
    // The annotations matter only until status has taken them over.
    let annotated = match status.instance {
        Some(_) => None,
        None => record::read::<BindingRecord>(&object.metadata)
            .ok()
            .flatten(),
    };
    let broker_of_instance = instance
        .as_ref()
        .and_then(|instance| instance.trusted_status()?.broker_ref.clone());
    let broker_key = match (&status.instance, &annotated) {
        (Some(_), _) if status.is_unbound() && broker_of_instance.is_some() => broker_of_instance,
        (Some(bound), _) => Some(bound.broker_ref.clone()),
        (None, Some(annotated)) => Some(annotated.record.instance.broker_ref.clone()),
        (None, None) => broker_of_instance,
    };
    let broker = match &broker_key {
        Some(broker_key) => reader.connect_if_found(reader.broker(broker_key)).await,
        None => Err(Condition::waiting(
            Reason::InstanceNotReady,
            "waiting for the instance",
        )),
    };

    let spec = &object.spec;
    let mut related = Related {
        instance_namespace: match instance {
            Some(_) => Some(reader.namespace(&instance_key.namespace).await?),
            None => None,
        },
        instance,
        parameters: reader
            .parameters(
                &key.namespace,
                spec.parameters.as_ref(),
                &spec.parameters_from,
            )
            .await,
        answers: BTreeMap::new(),
        secret: None,
        secret_lost_origin: false,
        renamed_secrets: Vec::new(),
        id_holder: None,
        unfinished_rollouts: unfinished_rollouts(reader, object, status).await,
        taken_handles: taken_handles(reader, object, status),
    };
    // Before the instance has an ID nothing can be delivered, and the read would be wasted.
    if let Some(broker_key) = &broker_key {
        related.secret = reader.secret(&key.sibling(object.secret_name())).await?;
        related.secret_lost_origin = related
            .secret
            .as_ref()
            .is_some_and(|secret| has_lost_origin(secret, status));
        let wanted_ids = unconfirmed_ids(object, status, annotated.as_ref());
        related.id_holder = wanted_ids
            .iter()
            .find_map(|id| other_holder(reader, &key, broker_key, id));
    }
    let origin = status
        .progress
        .origin
        .as_ref()
        .or(annotated.as_ref().map(|annotated| &annotated.origin));
    if let Some(origin) = origin {
        related.answers = answers(reader, &key, origin, status, annotated.as_ref()).await?;
        related.renamed_secrets = renamed_secrets(reader, object, origin);
    }
    Ok(Observation { broker, related })
}

async fn answers(
    reader: &impl Reader,
    binding: &Key,
    origin: &str,
    status: &BindingStatus,
    annotated: Option<&Annotated<BindingRecord>>,
) -> Result<BTreeMap<u32, StoredAnswer>, ApiError> {
    let counters: Vec<_> = if let Some(annotated) = annotated {
        annotated
            .record
            .live
            .iter()
            .map(|live| live.counter)
            .take(MAX_GENERATIONS)
            .collect()
    } else {
        let sent = status
            .generations
            .iter()
            .filter(|generation| generation.inherited || generation.state != State::Unsent);
        sent.map(|generation| generation.counter).collect()
    };
    let mut answers = BTreeMap::new();
    for counter in counters {
        let key = stored::key(binding, origin, counter);
        // An answer that this process has only just asked for cannot be anywhere but in the cache.
        let is_awaited = status.progress.in_doubt_since.is_none()
            && generations::pending(status)
                .is_some_and(|pending| pending.counter == counter && !pending.inherited);
        let secret = if is_awaited {
            reader.get::<Secret>(&key)
        } else {
            reader.secret(&key).await?
        };
        if let Some(answer) = secret.and_then(|secret| StoredAnswer::read(secret, origin)) {
            answers.insert(counter, answer);
        }
    }
    Ok(answers)
}

async fn unfinished_rollouts(
    reader: &impl Reader,
    object: &ServiceBinding,
    status: &BindingStatus,
) -> Vec<Workload> {
    let mut unfinished = Vec::new();
    let Some(newest_retired) = status
        .generations
        .iter()
        .rfind(|generation| generation.state == State::Retired)
    else {
        return unfinished;
    };
    let key = Key::of(&object.metadata);
    let has_only_new_pods = |found: &Value| {
        let created: Option<Timestamp> = found["metadata"]["creationTimestamp"]
            .as_str()
            .and_then(|time| time.parse().ok());
        let is_newer_than_secret = newest_retired
            .retired_at
            .is_some_and(|switched| created > Some(switched));
        is_newer_than_secret
            || workloads::restarted_for(&key, found) == status.rolled_out.as_deref()
    };
    for workload in &object.spec.rollout {
        let has_finished = match reader.workload(&key.namespace, workload).await {
            Ok(Some(found)) => {
                has_only_new_pods(&found) && workloads::has_rolled_out(workload.kind, &found)
            }
            Ok(None) => true,
            Err(_) => false,
        };
        if !has_finished {
            unfinished.push(workload.clone());
        }
    }
    unfinished
}

/// Whether it is the Secret that status names, as we wrote it but for an annotation that something has stripped.
fn has_lost_origin(secret: &Secret, status: &BindingStatus) -> bool {
    let meta = &secret.metadata;
    let is_named = status.binding.as_ref().map(|named| &named.name) == meta.name.as_ref();
    is_named
        && names::has_role(meta, names::ROLE_CREDENTIALS)
        && names::annotation(meta, names::ORIGIN).is_none()
}

fn renamed_secrets(
    reader: &impl Reader,
    object: &ServiceBinding,
    origin: &str,
) -> Vec<Arc<Secret>> {
    reader.find(index::secrets_of(origin), usize::MAX, |secret: &Secret| {
        secret.metadata.namespace == object.metadata.namespace
            && secret.metadata.name.as_deref() != Some(object.secret_name())
            && secrets::was_delivered(secret, origin)
    })
}

/// The IDs and handles that the binding is about to take over, from its annotations or by adoption.
fn unconfirmed_ids(
    object: &ServiceBinding,
    status: &BindingStatus,
    annotated: Option<&Annotated<BindingRecord>>,
) -> Vec<String> {
    let mut ids = Vec::new();
    if let Some(Annotated { origin, record }) = annotated {
        for live in record.live.iter().take(MAX_GENERATIONS) {
            ids.push(identity::binding_id(object, origin, live.counter));
        }
        ids.extend(record.live.iter().filter_map(|live| live.handle.clone()));
    } else if let Some(adopt) = &object.spec.adopt
        && (status.instance.is_none()
            || generations::pending(status).is_some_and(|pending| pending.counter == 0))
    {
        ids.push(adopt.id.clone());
    }
    ids
}

fn other_holder(reader: &impl Reader, own: &Key, broker: &Key, id: &str) -> Option<Key> {
    let others = reader.find(
        index::holders_of(broker, id),
        1,
        |other: &ServiceBinding| Key::of(&other.metadata) != *own,
    );
    others.first().map(|other| Key::of(&other.metadata))
}

/// Only a request whose answer may be lost needs these, to tell its own credentials from the others'.
fn taken_handles(
    reader: &impl Reader,
    object: &ServiceBinding,
    status: &BindingStatus,
) -> Vec<String> {
    let is_in_doubt = status.generations.iter().any(|generation| {
        generation.handle.is_some()
            && matches!(
                generation.state,
                State::Unsent | State::Requested | State::Orphaned
            )
    });
    if !is_in_doubt {
        return Vec::new();
    }
    let own = Key::of(&object.metadata);
    let is_other = |other: &ServiceBinding| Key::of(&other.metadata) != own;
    let others = reader.find(
        index::bindings_of(&object.instance_key()),
        usize::MAX,
        is_other,
    );
    let mut handles = Vec::new();
    for status in others
        .iter()
        .filter_map(|other| other.trusted_status())
        .chain([status])
    {
        handles.extend(
            status
                .generations
                .iter()
                .filter_map(|generation| generation.handle.clone()),
        );
    }
    handles
}
