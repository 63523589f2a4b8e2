//! The state of one simulated history: the cluster, the broker, the clock and the operator's memory.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use futures::FutureExt;
use jiff::Timestamp;
use k8s_openapi::api::core::v1::Secret;
use kube::Resource;
use serde_json::{from_value, json};

use super::{
    model_admission::Obstacle,
    model_broker::ModelBroker,
    model_cluster::{ModelShell, Modelled, Slot},
    model_platform::Platform,
};
use crate::{
    api::{BrokerStatus, ConditionType, Reason, Reporting, ServiceBroker, ServicePlan, names},
    catalog::{BrokerCatalog, Catalog, parse},
    controllers::{
        binding::BindingController as Bindings, instance::InstanceController as Instances,
    },
    engine::driver::drive,
    util::duration::after,
};

pub const CLUSTER_ID: &str = "model";
pub const NAMESPACE: &str = "shop";

pub struct World {
    pub rng: fastrand::Rng,
    pub now: Timestamp,
    pub offers: BrokerCatalog,
    pub instance: Slot<Instances>,
    pub binding: Slot<Bindings>,
    pub secrets: BTreeMap<String, Arc<Secret>>,
    /// Every version of the binding's Secret that the operator has written.
    pub delivered: Vec<Secret>,
    /// The digest that the workload was last restarted for.
    pub restarted_for: Option<String>,
    pub obstacles: BTreeSet<Obstacle>,
    /// The cluster has been made anew from Git.
    pub is_rebuilt: bool,
    /// The last resource version that was given out.
    pub version: u64,
    pub broker: ModelBroker,
    pub platform: Platform,
    /// Whether things go wrong.
    pub is_hostile: bool,
    /// Every ID that status has shown as ready, and that may therefore hold data.
    pub trusted_ids: Vec<String>,
    /// What has happened, for when an invariant breaks.
    pub story: Vec<String>,
}

/// A broker with the plans small and large.
pub fn catalog(retrievable: bool) -> BrokerCatalog {
    let metadata = json!({"name": "broker", "namespace": NAMESPACE});
    let quotas = json!([{"plans": ["db/large"], "perNamespace": 1}]);
    let mut broker: ServiceBroker =
        from_value(json!({"metadata": metadata, "spec": {"url": "https://broker.example.com", "quotas": quotas}}))
            .unwrap();
    broker.status = Some(BrokerStatus {
        plans: Some(2),
        ..Default::default()
    });
    let service = json!({
        "id": "db", "name": "db", "bindable": true, "plan_updateable": true,
        "instances_retrievable": retrievable, "bindings_retrievable": retrievable,
        "plans": [{"id": "small", "name": "small"}, {"id": "large", "name": "large"}],
    });
    let (specs, _) = parse::plans(
        json!({"services": [service]}).to_string().as_bytes(),
        &broker,
    )
    .unwrap();
    let plans = specs
        .into_iter()
        .map(|spec| Arc::new(ServicePlan::new("plan", spec)))
        .collect();
    BrokerCatalog {
        broker: Arc::new(broker),
        catalog: Arc::new(Catalog::new(plans)),
    }
}

pub fn annotate(object: &mut impl Resource, key: &str, value: String) {
    object
        .meta_mut()
        .annotations
        .get_or_insert_default()
        .insert(key.into(), value);
}

impl World {
    pub fn new(seed: u64, catalogs: &[BrokerCatalog; 2]) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let metadata = |name| json!({"name": name, "namespace": NAMESPACE, "uid": "first", "generation": 1, "resourceVersion": "0"});
        let stable_key = (seed % 3 == 1).then_some("orders");
        let on_failure = (seed % 4 == 2).then_some("Hold");
        let spec = json!({"service": "db", "plan": "small", "stableKey": stable_key, "onFailure": on_failure});
        let instance = json!({"metadata": metadata("db"), "spec": spec});
        let binding = json!({"metadata": metadata("app"), "spec": {
            "instanceRef": {"name": "db"},
            "secret": {"labels": {"team": "shop"}, "responseLabels": {"team": "shop"}},
            "rotation": {"overlap": "30s"},
            "rollout": [{"kind": "Deployment", "name": "web"}],
        }});
        Self {
            offers: catalogs[rng.usize(..2)].clone(),
            broker: ModelBroker {
                credentials_once: rng.bool(),
                refuses_polls: rng.u8(..4) == 0,
                lifetime: rng.bool().then_some(Duration::from_secs(100)),
                ..Default::default()
            },
            platform: Platform::default(),
            rng,
            now: Timestamp::from_second(1_800_000_000).unwrap(),
            instance: Slot::new(from_value(instance).unwrap()),
            binding: Slot::new(from_value(binding).unwrap()),
            secrets: BTreeMap::new(),
            delivered: Vec::new(),
            restarted_for: None,
            obstacles: BTreeSet::new(),
            is_rebuilt: false,
            version: 0,
            is_hostile: true,
            trusted_ids: Vec::new(),
            story: vec![format!("seed {seed}")],
        }
    }

    /// Whether something goes wrong now.
    pub fn one_in(&mut self, n: u32) -> bool {
        self.is_hostile && self.rng.u32(..n) == 0
    }

    pub fn pass<M: Modelled>(&mut self) {
        self.finish_late_requests();
        let stale_by = if self.one_in(8) {
            self.rng.usize(1..4)
        } else {
            0
        };
        let slot = M::slot(self);
        let Some(object) = slot.as_of(stale_by) else {
            return;
        };
        let (mut memory, mut own_memory) = std::mem::take(&mut slot.memory);
        self.story.push(format!(
            "pass over {} (stale by {stale_by})",
            M::Object::kind(&())
        ));
        // A crash is a future that never completes, dropped with all that it knew.
        let mut shell = ModelShell::<M> {
            world: self,
            object,
            status_has_failed: false,
        };
        if drive(&mut shell, &mut memory, &mut own_memory)
            .now_or_never()
            .is_none()
        {
            return self.restart();
        }
        let could_write_status = stale_by == 0 && !shell.status_has_failed;
        M::slot(self).memory = (memory, own_memory);
        if could_write_status {
            M::check_after_pass(self);
        }
    }

    /// The operator forgets all that it has not written.
    pub fn restart(&mut self) {
        self.instance.memory = Default::default();
        self.binding.memory = Default::default();
    }

    /// A user's edit.
    pub fn edit<M: Modelled>(&mut self, what: &str, change: impl FnOnce(&mut M::Object)) {
        let Some(current) = M::slot(self).current() else {
            return;
        };
        self.story
            .push(format!("{what} on {}", M::Object::kind(&())));
        let mut object = (*current).clone();
        change(&mut object);
        *object.meta_mut().generation.get_or_insert(0) += 1;
        self.store::<M>(object);
    }

    pub fn store<M: Modelled>(&mut self, mut object: M::Object) -> Arc<M::Object> {
        self.version += 1;
        object.meta_mut().resource_version = Some(self.version.to_string());
        M::slot(self).push(object)
    }

    /// Lets all go well until nothing more happens. A stall gets what its message asks for.
    pub fn converge(&mut self) {
        self.is_hostile = false;
        self.obstacles.clear();
        self.platform.neighbour = None;
        self.broker.lifetime = None;
        for round in 0..120 {
            let before = (self.version, self.broker.calls);
            self.now = after(self.now, Duration::from_secs(5000));
            self.pass::<Instances>();
            self.pass::<Bindings>();
            self.follow_advice::<Instances>(round);
            self.follow_advice::<Bindings>(round);
            if before == (self.version, self.broker.calls) {
                return;
            }
        }
        self.require(false, "it never comes to rest");
    }

    fn follow_advice<M: Modelled>(&mut self, round: u32) {
        let Some(object) = M::slot(self).current() else {
            return;
        };
        let Some(stall) = object.progress().holds(ConditionType::Stalled) else {
            return;
        };
        if stall.message.contains(names::RECONCILE) && stall.reason != Reason::InstanceLost.name() {
            let value = format!("{} {round}", self.version);
            self.edit::<M>("ask to retry", |object| {
                annotate(object, names::RECONCILE, value);
            });
        }
    }

    /// The password in the binding's Secret. The model's passwords are its bindings' IDs.
    pub fn password(&self) -> Option<String> {
        let bytes = self.secrets.get("app")?.data.as_ref()?.get("password")?;
        Some(String::from_utf8(bytes.0.clone()).unwrap())
    }
}
