//! What the instance controller observes and remembers.

use std::convert::Infallible;

use crate::{
    api::{
        Condition, DesiredState, InstanceStatus, Key, Presence, Quota, Reason, ServiceInstance,
        identity,
    },
    catalog::{Plan, parameters::Parameters},
    engine::{self, BrokerHandle, Memory},
};

pub type Observed = engine::Observed<ServiceInstance, Related>;
pub type Decision = engine::Decision<Infallible>;
pub type Step = engine::Step<Infallible>;

/// In `status.unconfirmed`: a restore's repeated PUT may have made the instance anew.
pub const EXISTENCE: &str = "existence";

/// The other objects that decisions about an instance rest on.
pub struct Related {
    pub parameters: Result<Parameters, Condition>,
    /// The bindings that hold credentials. They are looked for only where they stand in the way.
    pub bindings: Vec<String>,
    /// The namespaces that may have more of them, and cannot be read.
    pub unserved_namespaces: Vec<String>,
    /// Another object that holds the ID which this one wants.
    pub id_holder: Option<Key>,
    /// The IDs of the plans of this service that the same customer has, with their instances, where each can be had once.
    pub taken_plans: Vec<(String, Key)>,
    /// The quotas on the plan that the instance is about to take.
    pub quotas: Vec<QuotaUse>,
    /// Nothing has been ordered, and the spec now names another service or broker than status.
    pub is_corrected: bool,
}

/// One of the broker's quotas, as the namespace uses it.
pub struct QuotaUse {
    pub quota: Quota,
    /// How many other instances count towards it.
    pub others: usize,
}

/// What is remembered of an instance between passes.
#[derive(Default, PartialEq)]
#[expect(
    clippy::struct_excessive_bools,
    reason = "the flags are independent of each other"
)]
pub struct InstanceMemory {
    /// A retained instance has had the one update that it gets on its way out.
    pub sent_last_update: bool,
    /// The last recheck did not find the instance, and the next will confirm that.
    pub was_missing: bool,
    /// The look for a stable key has neither found the instance nor proven its ID free.
    pub looked_in_vain: bool,
    /// The catalog has been read again for the sake of this instance's plan.
    pub asked_for_plan: bool,
    /// The generation of the spec that a running order was last compared with.
    pub reviewed_generation: Option<i64>,
}

impl Observed {
    /// The spec's parameters and their sources, over the instance's defaults. Doubtful ones cannot replace those that the
    /// broker has.
    pub(super) fn merged_parameters(
        &self,
        status: &InstanceStatus,
    ) -> Result<Parameters, Condition> {
        let own = self.related.parameters.as_ref().map_err(Clone::clone)?;
        let merged = own.over(status.defaults.as_ref())?;
        if merged.doubt.is_some()
            && status.presence != Some(Presence::Absent)
            && let Some(applied) = &status.applied
            && applied.parameters != merged.digest(status.progress.origin())
        {
            merged.refuse_doubt()?;
        }
        Ok(merged)
    }

    pub(super) fn instance_id(&self, status: &InstanceStatus, counter: u32) -> String {
        identity::instance_id(
            &self.object,
            status.progress.origin(),
            counter,
            status.id_format.as_deref(),
        )
    }

    pub(super) fn is_adoption(&self) -> bool {
        self.object.spec.adopt.is_some()
    }

    pub(super) fn has_stable_key(&self) -> bool {
        self.object.spec.stable_key.is_some()
    }

    /// Whether the instance was there before this object, so that it holds somebody's data whatever the broker says.
    pub(super) fn is_inherited(&self, status: &InstanceStatus) -> bool {
        self.is_adoption() || identity::is_restored(status.progress.origin(), &self.object.metadata)
    }

    pub(super) fn wants_suspension(&self) -> bool {
        self.object.spec.state == Some(DesiredState::Suspended)
    }

    /// The Ready condition of an instance that can be used.
    pub(super) fn provisioned(&self) -> Condition {
        let reason = if self.is_adoption() {
            Reason::Adopted
        } else {
            Reason::Provisioned
        };
        Condition::normal(reason, "the instance is ready to use")
    }
}

/// The plan that the instance is on, if the catalog still has it.
pub fn current_plan<'a>(broker: &'a BrokerHandle, status: &InstanceStatus) -> Option<&'a Plan> {
    broker
        .catalog()
        .plan(status.service_id(), &status.applied.as_ref()?.plan_id)
}

pub fn can_fetch(broker: &BrokerHandle, status: &InstanceStatus, memory: &Memory) -> bool {
    let service = broker.catalog().service_by_id(status.service_id());
    let is_retrievable = service.is_some_and(|service| service.instances_retrievable);
    broker.protocol.always_fetches() || (is_retrievable && !memory.cannot_fetch)
}
