//! The default parameters that an instance in the files has, or will get.

use super::offline::Offline;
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
}

impl DeclaredBrokers {
    /// `live` is the instance in the cluster, if there is one.
    pub fn defaults(
        &self,
        instance: &ServiceInstance,
        plan: &Plan,
        live: Option<&Object>,
        offline: Option<&Offline>,
    ) -> Result<Option<Json>, String> {
        if let Some(live) = live.filter(|live| live.exists_at_broker()) {
            return Ok(live.value["status"].get("defaults").map(Json::new));
        }
        if instance.spec.adopt.is_some() {
            return Ok(None);
        }
        let owner = Key::of(&plan.object.metadata).sibling(&plan.broker);
        let is_stand_in = offline.is_some_and(|offline| offline.stand_ins.find(&owner).is_some());
        let may_own = |broker: &&ServiceBroker| {
            let key = Key::of(&broker.metadata);
            match offline {
                Some(offline) if is_stand_in => {
                    broker.spec.catalog.fixed.is_none() && offline.is_in_reach(instance, &key)
                }
                Some(offline) => offline.is_same_broker(&key, &owner),
                None => key == owner,
            }
        };
        for broker in self.brokers.iter().filter(may_own) {
            let defaults = Defaults::new(&broker.spec).of_plan(&plan.service.name, &plan.name)?;
            if defaults.is_some() || !is_stand_in {
                return Ok(defaults);
            }
        }
        Ok(plan.defaults.clone())
    }
}
