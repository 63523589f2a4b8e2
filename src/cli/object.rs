//! An object of any kind, as far as its health and its dependencies go.

use kube::core::ObjectMeta;
use serde::Deserialize;
use serde_json::Value;

use super::{
    health::{Health, HealthReason, State},
    json::{reference_at, text_at},
    kind::Kind,
};
use crate::api::{
    BindingStatus, ConditionType, InstanceStatus, Key, Progress, Reason, Truth, names,
};

/// An object from the cluster. It is held as JSON, so that an operator of another version may have written it.
#[derive(Clone, Debug)]
pub struct Object {
    pub kind: Kind,
    pub key: Key,
    pub meta: ObjectMeta,
    pub progress: Progress,
    pub value: Value,
}

impl Object {
    pub fn new(kind: Kind, value: Value) -> Self {
        let meta = ObjectMeta::deserialize(&value["metadata"]).unwrap_or_default();
        let progress = Progress::deserialize(&value["status"]).unwrap_or_default();
        Self {
            kind,
            key: Key::of(&meta),
            meta,
            progress,
            value,
        }
    }

    pub fn text(&self, pointer: &str) -> &str {
        text_at(&self.value, pointer)
    }

    pub fn label(&self) -> String {
        format!("{}/{}", self.kind.word(), self.key.name)
    }

    pub fn is_deleting(&self) -> bool {
        self.meta.deletion_timestamp.is_some()
    }

    /// Whether deleting it leaves what it stands for at the broker.
    pub fn is_retained(&self) -> bool {
        self.text("/spec/deletionPolicy") == "Retain"
    }

    pub fn instance(&self) -> Option<Key> {
        reference_at(&self.value, "/spec/instanceRef")
    }

    pub fn broker(&self) -> Option<Key> {
        [
            "/status/brokerRef",
            "/status/instance/brokerRef",
            "/spec/brokerRef",
        ]
        .into_iter()
        .find_map(|pointer| reference_at(&self.value, pointer))
    }

    /// The Secret that a binding or an action writes.
    pub fn secret_name(&self) -> &str {
        let named = ["/spec/secret/name", "/spec/glauthUsersConfig/secretName"]
            .map(|pointer| self.text(pointer));
        named
            .into_iter()
            .find(|name| !name.is_empty())
            .unwrap_or(&self.key.name)
    }

    /// Whether the CRD still lets its service, brokerRef or instanceRef change, since the broker has nothing of it.
    pub fn can_be_corrected(&self) -> bool {
        let status = &self.value["status"];
        let is_new = self.progress.origin.is_none();
        match self.kind {
            _ if !status["restoring"].is_null() => false,
            Kind::Instance => {
                is_new
                    || InstanceStatus::deserialize(status).is_ok_and(|status| status.is_unordered())
            }
            Kind::Binding => {
                is_new || BindingStatus::deserialize(status).is_ok_and(|status| status.is_unbound())
            }
            _ => false,
        }
    }

    /// Whether a change to an instance reaches the broker as an update. Otherwise the spec goes into a new order.
    pub fn exists_at_broker(&self) -> bool {
        !["", "Absent", "Orphaned"].contains(&self.text("/status/presence"))
            && self.health().reported() != Some(Reason::FailureHeld)
    }

    /// What a retry or a changed spec does to an instance whose failed provision is held. `None` for other objects.
    pub fn effect_of_reordering(&self) -> Option<&'static str> {
        if self.health().reported() != Some(Reason::FailureHeld) || self.is_deleting() {
            return None;
        }
        // The ID of a stable key may hold older data, so the operator does not clean it up.
        let may_hold_data =
            !self.text("/spec/stableKey").is_empty() && self.value["status"]["idWasFree"] != true;
        let is_restored = !self
            .text("/status/origin")
            .ends_with(self.text("/metadata/uid"));
        Some(if is_restored {
            "the operator asks the broker about the instance again"
        } else if may_hold_data {
            "the operator orders the instance again under the same ID"
        } else {
            "the operator deletes the failed instance at the broker, which destroys any data in it, and orders again"
        })
    }

    pub fn health(&self) -> Health {
        if names::is_set(&self.meta, names::PAUSED) {
            return Health::new(
                State::Stalled,
                HealthReason::Paused,
                &format!(
                    "the operator leaves it alone while it has the annotation {}",
                    names::PAUSED
                ),
            );
        }
        let is_current = Some(self.progress.observed_generation) >= self.meta.generation;
        let Some(headline) = self.progress.headline().filter(|_| is_current) else {
            return Health::new(
                State::Reconciling,
                HealthReason::NotObserved,
                "the operator has not processed the latest spec yet",
            );
        };
        let state = match (headline.kind, headline.status) {
            (ConditionType::Stalled, _) => State::Stalled,
            (ConditionType::Reconciling, _) => State::Reconciling,
            (ConditionType::Ready, Truth::True) => State::Ready,
            (ConditionType::Ready, _) => State::Idle,
        };
        let reason = HealthReason::from_condition(&headline.reason);
        Health::new(state, reason, &headline.message)
    }
}

#[cfg(test)]
pub mod tests {
    use serde_json::json;

    use super::*;

    /// `shop/a`, with one true condition.
    pub fn showing(kind: Kind, condition: &str, reason: &str, message: &str) -> Object {
        let condition = json!({"type": condition, "status": "True", "reason": reason, "message": message, "lastTransitionTime": "2026-01-01T00:00:00Z"});
        let metadata = json!({"name": "a", "namespace": "shop", "generation": 1});
        Object::new(
            kind,
            json!({"metadata": metadata, "status": {"observedGeneration": 1, "conditions": [condition]}}),
        )
    }

    #[test]
    fn conditions_of_an_older_spec_do_not_count() {
        let mut object = showing(Kind::Instance, "Ready", "Provisioned", "");
        assert_eq!(object.health().state, State::Ready);
        object.meta.generation = Some(2);
        assert_eq!(object.health().reason, HealthReason::NotObserved);
    }
}
