//! How each kind is indexed in its cache, so that no event needs a scan.

use std::time::Duration;

use k8s_openapi::api::core::v1::{Namespace, Secret};
use kube::core::PartialObjectMeta;

use super::{
    queue::JobKind,
    store::{Indexed, Summary},
    watch_key::WatchKey,
};
use crate::api::{
    ConditionType, CredentialsState, DeletionPolicy, Key, Presence, Reporting, ServiceAction,
    ServiceBinding, ServiceBroker, ServiceInstance, ServicePlan, identity, names,
    record::{self, InstanceRecord},
};

pub fn brokers_in(namespace: &str) -> WatchKey {
    WatchKey::new(("brokers", namespace))
}

pub fn plans_of(broker: &Key) -> WatchKey {
    WatchKey::new(("plans", broker))
}

pub fn instances_of(broker: &Key) -> WatchKey {
    WatchKey::new(("instances", broker))
}

pub fn instances_on(service_id: &str, plan_id: &str) -> WatchKey {
    WatchKey::new(("on plan", service_id, plan_id))
}

/// The instances of a namespace that a broker has on a plan, or may have. Quotas count these.
pub fn occupants_of(broker: &Key, namespace: &str, service_id: &str, plan_id: &str) -> WatchKey {
    WatchKey::new(("occupants", broker, namespace, service_id, plan_id))
}

pub fn bindings_of(instance: &Key) -> WatchKey {
    WatchKey::new(("bindings", instance))
}

/// The objects that stand for this ID at a broker. Every spelling of a UUID is one ID.
pub fn holders_of(broker: &Key, id: &str) -> WatchKey {
    WatchKey::new(("holders", broker, uuid::Uuid::try_parse(id).map_err(|_| id)))
}

/// The instances of a namespace that have taken this stable key.
pub fn holders_of_key(namespace: &str, stable_key: &str) -> WatchKey {
    WatchKey::new(("key", namespace, stable_key))
}

/// The Secrets that were delivered for the binding with this origin.
pub fn secrets_of(origin: &str) -> WatchKey {
    WatchKey::new(("secrets", origin))
}

fn summarize(object: &impl Reporting) -> Summary {
    let meta = object.meta();
    let progress = object.progress();
    let is_observed = Some(progress.observed_generation) == meta.generation;
    let state = if names::is_set(meta, names::PAUSED) {
        "paused"
    } else if progress.holds(ConditionType::Stalled).is_some() {
        "stalled"
    } else if progress.holds(ConditionType::Reconciling).is_some() || !is_observed {
        "reconciling"
    } else {
        "ready"
    };
    Summary {
        state,
        settled: state != "reconciling" && meta.deletion_timestamp.is_none(),
        operation_since: progress
            .operation
            .as_ref()
            .map(|operation| operation.started_at),
        expires_at: None,
    }
}

fn has_no_saved_identity(object: &impl Reporting) -> bool {
    object
        .trusted_status()
        .is_none_or(|status| !status.as_ref().has_identity())
}

/// The status of an object that we have not let go of, and whose deletion must reach the broker.
fn status_if_deletable<K: Reporting>(
    object: &K,
    policy: Option<DeletionPolicy>,
) -> Option<&K::Status> {
    if policy == Some(DeletionPolicy::Retain) || names::is_released(object.meta()) {
        return None;
    }
    object.trusted_status()
}

impl Indexed for ServiceBroker {
    const JOB: Option<JobKind> = Some(JobKind::Broker);

    fn indexes(&self) -> Vec<WatchKey> {
        vec![brokers_in(&Key::of(&self.metadata).namespace)]
    }

    fn summary(&self) -> Summary {
        Summary {
            settled: false,
            ..summarize(self)
        }
    }
}

impl Indexed for ServicePlan {
    const WAKE_DELAY: Duration = Duration::from_millis(200);

    fn indexes(&self) -> Vec<WatchKey> {
        vec![plans_of(
            &Key::of(&self.metadata).sibling(&self.spec.broker),
        )]
    }
}

impl Indexed for ServiceInstance {
    const JOB: Option<JobKind> = Some(JobKind::Instance);
    const PACKED: bool = true;

    fn indexes(&self) -> Vec<WatchKey> {
        if names::is_released(&self.metadata) {
            return Vec::new();
        }
        let namespace = self.metadata.namespace.as_deref().unwrap_or_default();
        let status = self.status();
        let Some(broker) = self
            .trusted_status()
            .and_then(|status| status.broker_ref.as_ref())
        else {
            let saved = self
                .trusted_status()
                .and_then(|status| status.progress.restoring.as_ref()?.record.as_deref());
            let text = names::annotation(&self.metadata, names::RECORD).or(saved);
            let Some(record) = text.and_then(record::parse::<InstanceRecord>) else {
                return Vec::new();
            };
            let mut indexes = vec![instances_of(&record.broker)];
            // A first order is in the annotations alone until the broker answers.
            if record.presence.is_none() && !record.held {
                indexes.push(occupants_of(
                    &record.broker,
                    namespace,
                    &record.service_id,
                    &record.applied.plan_id,
                ));
            }
            return indexes;
        };
        let mut indexes = vec![instances_of(broker)];
        if let Some(key) = &self.spec.stable_key {
            indexes.push(holders_of_key(namespace, key));
        }
        for plan_id in status.occupied_plans() {
            indexes.push(occupants_of(
                broker,
                namespace,
                status.service_id(),
                plan_id,
            ));
        }
        for id in status.id.iter().chain(&status.handle) {
            indexes.push(holders_of(broker, id));
        }
        if status.presence != Some(Presence::Purged) {
            for plan in status.applied.iter().chain(&status.target) {
                indexes.push(instances_on(status.service_id(), &plan.plan_id));
            }
        }
        indexes
    }

    fn summary(&self) -> Summary {
        summarize(self)
    }

    fn needs_identity_annotations(&self) -> bool {
        has_no_saved_identity(self)
    }

    fn live_ids(&self) -> Vec<String> {
        match status_if_deletable(self, self.spec.deletion_policy) {
            Some(status)
                if !matches!(status.presence, Some(Presence::Absent | Presence::Purged)) =>
            {
                status.id.iter().cloned().collect()
            }
            _ => Vec::new(),
        }
    }
}

impl Indexed for ServiceBinding {
    const JOB: Option<JobKind> = Some(JobKind::Binding);
    const PACKED: bool = true;

    fn indexes(&self) -> Vec<WatchKey> {
        let status = self.status();
        let bound_to = self
            .trusted_status()
            .and_then(|status| status.instance.as_ref());
        let has_identity = !has_no_saved_identity(self)
            || names::annotation(&self.metadata, names::ORIGIN).is_some();
        if names::is_released(&self.metadata) || !has_identity {
            return Vec::new();
        }
        let mut indexes = vec![bindings_of(&self.instance_key())];
        let Some(instance) = bound_to else {
            return indexes;
        };
        for generation in &status.generations {
            let id = identity::binding_id(self, status.progress.origin(), generation.counter);
            indexes.push(holders_of(&instance.broker_ref, &id));
            if let Some(handle) = &generation.handle {
                indexes.push(holders_of(&instance.broker_ref, handle));
            }
        }
        indexes
    }

    fn summary(&self) -> Summary {
        Summary {
            expires_at: self.status().expires_at,
            ..summarize(self)
        }
    }

    fn needs_identity_annotations(&self) -> bool {
        has_no_saved_identity(self)
    }

    fn live_ids(&self) -> Vec<String> {
        let Some(status) = status_if_deletable(self, self.spec.deletion_policy) else {
            return Vec::new();
        };
        let mut ids = Vec::new();
        for generation in &status.generations {
            if !matches!(
                generation.state,
                CredentialsState::Unsent | CredentialsState::Unbound
            ) {
                ids.push(identity::binding_id(
                    self,
                    status.progress.origin(),
                    generation.counter,
                ));
            }
        }
        ids
    }
}

impl Indexed for ServiceAction {
    const JOB: Option<JobKind> = Some(JobKind::Action);
    const PACKED: bool = true;

    fn needs_identity_annotations(&self) -> bool {
        has_no_saved_identity(self)
    }

    fn summary(&self) -> Summary {
        summarize(self)
    }
}

impl Indexed for Secret {
    const PACKED: bool = true;

    fn indexes(&self) -> Vec<WatchKey> {
        match names::annotation(&self.metadata, names::ORIGIN) {
            Some(origin) if names::has_role(&self.metadata, names::ROLE_CREDENTIALS) => {
                vec![secrets_of(origin)]
            }
            _ => Vec::new(),
        }
    }
}

impl Indexed for PartialObjectMeta<Namespace> {}
