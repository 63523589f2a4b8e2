//! ServiceInstance: provision, update, suspend, deprovision.
//!
//! `status.presence` says whether the broker has the instance, and so which step comes next. Start reading at [`decide`].

mod changed_keys;
mod changes;
mod concerns;
mod connection;
mod correction;
mod creation;
mod decide;
mod defaults;
mod deletion;
mod deprovision;
mod desired;
mod end_date;
mod failed_orders;
mod hold;
mod identity;
mod lost_answers;
mod observe;
mod outcome;
mod quota;
mod request;
mod stable_key;
mod state;
mod takeover;
mod upgrade;
mod upkeep;

use std::{convert::Infallible, sync::Arc};

use kube::core::ObjectMeta;
use tokio::sync::OwnedRwLockReadGuard;

use self::state::{InstanceMemory, Observed, Related};
use super::{broker::Finalizers, shared::related_secrets};
use crate::{
    api::{
        Condition, InstanceStatus, Key, OperationType, Presence, Reporting, ServiceInstance,
        record::{self, InstanceRecord},
    },
    catalog::parameters,
    cluster::{ApiError, WatchKey, index},
    engine::{
        Call, Controller, Decision, LiveController, Memory, Observation, Pass, Reader, operation,
        write::WriteOutcome,
    },
    protocol::Outcome,
    util::text::Redactor,
};

/// Reconciles ServiceInstances.
pub struct InstanceController {
    pub broker_finalizers: Arc<Finalizers>,
}

impl Controller for InstanceController {
    type Object = ServiceInstance;
    type Related = Related;
    /// An instance writes to nothing but itself.
    type Write = Infallible;
    type OwnMemory = InstanceMemory;

    async fn observe(
        reader: &impl Reader,
        object: &ServiceInstance,
        namespace: &ObjectMeta,
        status: &InstanceStatus,
    ) -> Result<Observation<Related>, ApiError> {
        Ok(observe::observe(reader, object, namespace, status).await)
    }

    fn decide(
        observed: &Observed,
        status: &mut InstanceStatus,
        memory: &mut Memory,
        own: &mut InstanceMemory,
    ) -> Decision<Infallible> {
        decide::decide(observed, status, memory, own).into()
    }

    fn before_call(status: &mut InstanceStatus, call: &Call) {
        if call.kind == OperationType::Provision && call.request.creates() {
            status.presence = Some(Presence::Unconfirmed);
        }
        if call.target.is_some() {
            status.target.clone_from(&call.target);
        }
    }

    fn handle_outcome(
        observed: &Observed,
        status: &mut InstanceStatus,
        memory: &mut Memory,
        own: &mut InstanceMemory,
        call: &Call,
        outcome: Outcome,
    ) {
        outcome::handle(observed, status, memory, own, call, outcome);
    }

    fn ready(
        observed: &Observed,
        status: &InstanceStatus,
        _: &InstanceMemory,
    ) -> Option<Condition> {
        let is_removing =
            operation::running(&status.progress).is_some_and(|running| running.kind.removes());
        let is_going = observed.is_deleting() && is_removing;
        (status.is_usable() && !is_going).then(|| observed.provisioned())
    }

    fn record(object: &ServiceInstance, status: &InstanceStatus) -> Option<String> {
        identity::record(object, status)
    }
}

impl LiveController for InstanceController {
    fn instance_key(object: &ServiceInstance) -> Option<Key> {
        Some(Key::of(&object.metadata))
    }

    fn exclusive_lock(observed: &Observed) -> Option<WatchKey> {
        if let Some(customer) = observed.broker().ok()?.protocol.exclusive_customer() {
            return Some(WatchKey::new(("customer", customer)));
        }
        if let Some(key) = &observed.object.spec.stable_key {
            return Some(index::holders_of_key(observed.namespace_name(), key));
        }
        let adopt = observed.object.spec.adopt.as_ref()?;
        Some(index::holders_of(&Key::default(), &adopt.id))
    }

    fn claim_lock(observed: &Observed) -> Option<WatchKey> {
        let broker = observed.broker().ok()?.key();
        let is_under_quota = !observed.related.quotas.is_empty();
        is_under_quota.then(|| WatchKey::new(("quotas", broker, observed.namespace_name())))
    }

    fn own_secrets(observed: &Observed) -> Option<Redactor> {
        parameters::secrets(
            &observed.related.parameters,
            &observed.object.spec.parameters_from,
        )
    }

    async fn related_secrets(pass: &Pass<'_>, object: &ServiceInstance) -> Redactor {
        related_secrets::of_instance(pass, &Key::of(&object.metadata)).await
    }

    fn public_url(object: &ServiceInstance) -> Option<String> {
        object.status().dashboard_url.clone()
    }

    /// An instance can be deleted only through its broker, so that gets its finalizers before anything is ordered.
    async fn before_identity(
        &self,
        pass: &Pass<'_>,
        object: &ServiceInstance,
        is_first: bool,
        status: &InstanceStatus,
    ) -> Result<Option<OwnedRwLockReadGuard<()>>, ApiError> {
        let Some(broker) = &status.broker_ref else {
            return Ok(None);
        };
        let recorded = record::read::<InstanceRecord>(&object.metadata)
            .ok()
            .flatten();
        let changes_broker = recorded.is_some_and(|earlier| earlier.record.broker != *broker);
        if !is_first && !changes_broker {
            return Ok(None);
        }
        self.broker_finalizers
            .add_for_new_instance(pass, broker)
            .await
            .map(Some)
    }

    async fn write(
        &self,
        _: &Pass<'_>,
        _: &Observed,
        _: &mut InstanceMemory,
        write: &Infallible,
    ) -> Result<WriteOutcome, ApiError> {
        match *write {}
    }
}
