//! Reads what decisions about an instance rest on.

use kube::core::ObjectMeta;

use super::{correction, identity::inherited_record, quota, state::Related};
use crate::{
    api::{
        Condition, InstanceStatus, Key, Presence, Reporting, ServiceBinding, ServiceBroker,
        ServiceInstance, identity,
        record::{Annotated, InstanceRecord},
    },
    catalog::{self, BrokerCatalog},
    cluster::{WatchKey, index},
    engine::{BrokerHandle, Observation, Reader},
};

/// Enough to name them; nothing needs the exact number.
const MAX_BINDINGS_NAMED: usize = 100;

pub async fn observe(
    reader: &impl Reader,
    object: &ServiceInstance,
    namespace: &ObjectMeta,
    status: &InstanceStatus,
) -> Observation<Related> {
    let key = Key::of(&object.metadata);
    let is_corrected = is_corrected(reader, object, status);
    // The annotations matter only until status has taken them over.
    let annotated = match status.broker_ref {
        Some(_) => None,
        None => inherited_record(object).ok().flatten(),
    };
    let as_new = InstanceStatus::default();
    let status = if is_corrected { &as_new } else { status };
    let found = match status
        .broker_ref
        .as_ref()
        .or(annotated.as_ref().map(|annotated| &annotated.record.broker))
    {
        Some(known) => reader.broker(known),
        None => choose_broker(reader, object, namespace),
    };
    let broker = reader.connect_if_found(found).await;

    let spec = &object.spec;
    let mut related = Related {
        parameters: reader
            .parameters(
                &key.namespace,
                spec.parameters.as_ref(),
                &spec.parameters_from,
            )
            .await,
        bindings: Vec::new(),
        unserved_namespaces: Vec::new(),
        id_holder: None,
        taken_plans: Vec::new(),
        quotas: Vec::new(),
        is_corrected,
    };
    if object.metadata.deletion_timestamp.is_some() || status.suspended_at.is_some() {
        related.bindings = bindings(reader, object);
        if spec.allowed_namespaces.is_shared() {
            related.unserved_namespaces = reader.unserved_namespaces();
        }
    }
    if let Ok(broker) = &broker {
        let record = annotated.as_ref().map(|annotated| &annotated.record);
        related.quotas = quota::observe(reader, object, status, record, broker);
        related.id_holder = key_holder(reader, object, status)
            .or(id_holder(reader, object, status, broker, annotated));
        related.taken_plans = taken_plans(reader, object, status, broker);
    }
    Observation { broker, related }
}

fn is_corrected(reader: &impl Reader, object: &ServiceInstance, status: &InstanceStatus) -> bool {
    let Some(broker) = &status.broker_ref else {
        return false;
    };
    status.is_unordered()
        && object.metadata.deletion_timestamp.is_none()
        && correction::is_due(object, status, &reader.catalog(broker))
}

/// The broker that `brokerRef` names. Leaving its namespace out is a common mistake, so the error tells of that.
fn named_broker(
    reader: &impl Reader,
    key: &Key,
    namespace: &ObjectMeta,
) -> Result<BrokerCatalog, Condition> {
    reader.broker(key).map_err(|missing| {
        let shared = Key::new(reader.operator_namespace(), &key.name);
        if reader.get::<ServiceBroker>(&shared).is_some_and(|broker| broker.admits(namespace)) {
            missing.with_remedy(&format!(
                "there is a ServiceBroker {shared}. To use that, set spec.brokerRef.namespace to {}",
                shared.namespace
            ))
        } else {
            missing
        }
    })
}

fn choose_broker(
    reader: &impl Reader,
    object: &ServiceInstance,
    namespace: &ObjectMeta,
) -> Result<BrokerCatalog, Condition> {
    let mut candidates = Vec::new();
    if let Some(reference) = &object.spec.broker_ref {
        candidates.push(named_broker(
            reader,
            &reference.key(&object.metadata),
            namespace,
        )?);
    } else {
        let mut namespaces = vec![
            namespace.name.as_deref().unwrap_or_default(),
            reader.operator_namespace(),
        ];
        namespaces.dedup();
        for namespace in namespaces {
            for broker in
                reader.find::<ServiceBroker>(index::brokers_in(namespace), usize::MAX, |_| true)
            {
                candidates.push(BrokerCatalog {
                    catalog: reader.catalog(&Key::of(&broker.metadata)),
                    broker,
                });
            }
        }
    }
    catalog::choose_broker(&object.spec, namespace, &candidates).cloned()
}

/// Another object of the namespace with the stable key that this one is about to take.
fn key_holder(
    reader: &impl Reader,
    object: &ServiceInstance,
    status: &InstanceStatus,
) -> Option<Key> {
    let key = object
        .spec
        .stable_key
        .as_ref()
        .filter(|_| status.id.is_none())?;
    other_in(
        reader,
        object,
        index::holders_of_key(&Key::of(&object.metadata).namespace, key),
    )
}

/// Another object with the ID that this one is about to take over: from its annotations, by adoption or by its key.
fn id_holder(
    reader: &impl Reader,
    object: &ServiceInstance,
    status: &InstanceStatus,
    broker: &BrokerHandle,
    annotated: Option<Annotated<InstanceRecord>>,
) -> Option<Key> {
    let id = match annotated {
        Some(Annotated { origin, record }) => {
            identity::instance_id(object, &origin, record.counter, record.id_format.as_deref())
        }
        None if object.spec.stable_key.is_some() && status.id.is_none() => {
            let service = broker.catalog().choose_service(&object.spec.service).ok()?;
            let origin = identity::new_origin(reader.cluster_id(), &object.metadata);
            identity::instance_id(
                object,
                &origin,
                0,
                broker.protocol.id_format(&service.name).as_deref(),
            )
        }
        None if object.spec.stable_key.is_some() && status.presence == Some(Presence::Absent) => {
            status.handle.clone()?
        }
        None => object.spec.adopt.as_ref()?.id.clone(),
    };
    other_in(reader, object, index::holders_of(&broker.key(), &id))
}

fn other_in(reader: &impl Reader, object: &ServiceInstance, index: WatchKey) -> Option<Key> {
    let own = Key::of(&object.metadata);
    let is_other = |other: &ServiceInstance| Key::of(&other.metadata) != own;
    let holders = reader.find(index, 1, is_other);
    holders.first().map(|other| Key::of(&other.metadata))
}

fn bindings(reader: &impl Reader, object: &ServiceInstance) -> Vec<String> {
    // Anyone can forge annotations, so a binding that has only those must at least be allowed.
    let counts = |binding: &ServiceBinding| {
        let is_bound = binding
            .trusted_status()
            .is_some_and(|status| status.instance.is_some());
        is_bound
            || reader
                .cached_namespace(&Key::of(&binding.metadata).namespace)
                .is_some_and(|namespace| object.admits(&namespace))
    };
    let found = reader.find(
        index::bindings_of(&Key::of(&object.metadata)),
        MAX_BINDINGS_NAMED,
        counts,
    );
    let mut names: Vec<_> = found
        .iter()
        .map(|binding| Key::of(&binding.metadata).to_string())
        .collect();
    names.sort();
    names
}

fn taken_plans(
    reader: &impl Reader,
    object: &ServiceInstance,
    status: &InstanceStatus,
    broker: &BrokerHandle,
) -> Vec<(String, Key)> {
    let Some(customer) = broker.protocol.exclusive_customer() else {
        return Vec::new();
    };
    let service_id = match (
        &status.service_id,
        broker.catalog().choose_service(&object.spec.service),
    ) {
        (Some(id), _) => id,
        (None, Ok(service)) => &service.id,
        (None, Err(_)) => return Vec::new(),
    };
    let own = Key::of(&object.metadata);
    let is_of_same_customer = |other: &ServiceInstance| {
        let their_broker = other
            .trusted_status()
            .and_then(|status| reader.get::<ServiceBroker>(status.broker_ref.as_ref()?));
        Key::of(&other.metadata) != own
            && their_broker.is_some_and(|theirs| {
                theirs.spec.url == broker.object().spec.url
                    && theirs.spec.protocol().exclusive_customer() == Some(customer)
            })
    };
    let mut taken = Vec::new();
    for plan in broker.catalog().plans_of(service_id) {
        if let Some(holder) = reader
            .find(
                index::instances_on(service_id, &plan.id),
                1,
                is_of_same_customer,
            )
            .pop()
        {
            taken.push((plan.id.clone(), Key::of(&holder.metadata)));
        }
    }
    taken
}
