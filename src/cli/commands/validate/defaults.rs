//! The default parameters that an instance in the files has, or will get.

use std::collections::BTreeSet;

use crate::{
    api::{Key, ServiceBroker, ServiceInstance},
    catalog::{Defaults, Plan},
    cli::object::Object,
    util::crd::Json,
};

/// The ServiceBrokers in the files. Once applied, their defaults replace those that the plans show now.
#[derive(Default)]
pub struct DeclaredBrokers {
    pub brokers: Vec<ServiceBroker>,
    /// The made-up brokers of catalog files that do not say whose they are.
    pub stand_ins: BTreeSet<Key>,
}

impl DeclaredBrokers {
    /// `live` is the instance in the cluster, if there is one.
    pub fn defaults(
        &self,
        instance: &ServiceInstance,
        plan: &Plan,
        live: Option<&Object>,
    ) -> Result<Option<Json>, String> {
        if let Some(live) = live.filter(|live| live.exists_at_broker()) {
            return Ok(live.value["status"].get("defaults").map(Json::new));
        }
        if instance.spec.adopt.is_some() {
            return Ok(None);
        }
        for broker in self.brokers_of(instance, plan) {
            let defaults = Defaults::new(&broker.spec).of_plan(&plan.service.name, &plan.name)?;
            if defaults.is_some() || !self.stand_ins.contains(&owner(plan)) {
                return Ok(defaults);
            }
        }
        Ok(plan.defaults.clone())
    }

    /// The brokers that the plan may be from.
    fn brokers_of(&self, instance: &ServiceInstance, plan: &Plan) -> Vec<&ServiceBroker> {
        let owner = owner(plan);
        let named = instance.spec.broker_ref.as_ref();
        let may_own = |broker: &&ServiceBroker| {
            let key = Key::of(&broker.metadata);
            if self.stand_ins.contains(&owner) {
                named.is_none_or(|named| named.name == key.name)
            } else {
                key == owner
            }
        };
        self.brokers.iter().filter(may_own).collect()
    }
}

fn owner(plan: &Plan) -> Key {
    Key::of(&plan.object.metadata).sibling(&plan.broker)
}
