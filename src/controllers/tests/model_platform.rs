//! What the platform team sets in the model, and what must hold under that: a quota, defaults, and held failures.

use std::{collections::BTreeMap, sync::Arc};

use serde_json::{Value, from_value, json};

use super::world::{NAMESPACE, World};
use crate::{
    api::{Key, OnFailure, ServiceInstance},
    cluster::{Indexed, index},
    protocol::{Request, Verb},
};

/// The one parameter that has a default.
const REGION: &str = "region";

#[derive(Default)]
pub struct Platform {
    /// Another instance, which fills the namespace's quota of one large plan.
    pub neighbour: Option<Arc<ServiceInstance>>,
    /// The region that each ID was made with.
    regions: BTreeMap<String, Value>,
    /// The generation of the spec when each ID was first ordered.
    ordered_at: BTreeMap<String, Option<i64>>,
}

/// Parameters as the instance's own spec has them.
pub fn without_defaults(parameters: Option<&Value>) -> Option<Value> {
    let mut own = parameters?.as_object()?.clone();
    own.remove(REGION);
    (!own.is_empty()).then(|| own.into())
}

impl World {
    pub(super) fn set_default_region(&mut self) {
        let region = self.rng.u8(..);
        self.story.push(format!("the default region is {region}"));
        let spec = &mut Arc::make_mut(&mut self.offers.broker).spec;
        spec.parameters.defaults =
            from_value(json!([{"plans": ["db/*"], "values": {REGION: region}}])).unwrap();
    }

    /// The neighbour keeps to the quota too, as the operator counts it.
    pub(super) fn toggle_neighbour(&mut self) {
        let broker = Key::new(NAMESPACE, "broker");
        let on_large = index::occupants_of(&broker, NAMESPACE, "db", "large");
        let is_full = self
            .instance
            .current()
            .is_some_and(|own| own.indexes().contains(&on_large));
        // What a lost cluster has left at the broker counts only once it has been found.
        if self.platform.neighbour.take().is_none() && !is_full && !self.is_rebuilt {
            let neighbour = json!({
                "metadata": {"name": "neighbour", "namespace": NAMESPACE, "uid": "n"},
                "spec": {"service": "db"},
                "status": {
                    "observedGeneration": 1, "uid": "n", "brokerRef": broker, "serviceID": "db", "presence": "Present",
                    "applied": {"planID": "large", "planName": "large"},
                },
            });
            self.platform.neighbour = Some(Arc::new(from_value(neighbour).unwrap()));
        }
        self.story
            .push(format!("neighbour: {}", self.platform.neighbour.is_some()));
    }

    pub(super) fn check_quota(&self) {
        let Some(instance) = self.instance.current() else {
            return;
        };
        let held = instance
            .status
            .as_ref()
            .and_then(|status| self.broker.instances.get(status.id.as_ref()?));
        self.require(
            self.platform.neighbour.is_none() || held.is_none_or(|held| held.plan != "large"),
            "the namespace is over its quota",
        );
    }

    /// For each request about the instance, as it is sent.
    pub(super) fn check_platform_rules(&mut self, request: &Request) {
        let id = &request.instance.id;
        let instance = self.instance.last().clone();
        match &request.verb {
            Verb::Provision(order) => {
                self.platform
                    .ordered_at
                    .entry(id.clone())
                    .or_insert(instance.metadata.generation);
                if !self.trusted_ids.contains(id) {
                    let region = order.parameters.as_ref().and_then(|all| all.get(REGION));
                    self.platform.regions.insert(id.clone(), json!(region));
                }
            }
            Verb::Update(order, _) => {
                let sent = order.parameters.as_ref().and_then(|all| all.get(REGION));
                // After a rebuild, a lost answer hides whether the instance is older than its object.
                let is_known =
                    !self.is_rebuilt || self.offers.catalog.plans[0].service.instances_retrievable;
                self.require(
                    sent.is_none() || !is_known || sent == self.platform.regions.get(id),
                    "new defaults have changed an instance",
                );
            }
            Verb::Remove => {
                let is_unchanged =
                    self.platform.ordered_at.remove(id) == Some(instance.metadata.generation);
                self.require(
                    instance.spec.on_failure != Some(OnFailure::Hold) || !is_unchanged,
                    "a held failure is cleaned up unasked",
                );
            }
            _ => {}
        }
    }
}
