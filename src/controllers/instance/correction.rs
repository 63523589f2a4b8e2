//! `spec.service` and `spec.brokerRef` can be corrected while the broker has nothing of the instance.

use serde_json::json;

use super::state::Observed;
use crate::{
    api::{Condition, InstanceStatus, Reason, ServiceInstance},
    catalog::Catalog,
    engine::BrokerHandle,
    util::digest,
};

/// What `status.chosenFor` keeps.
pub fn references_digest(object: &ServiceInstance) -> String {
    digest::short([json!([object.spec.service, object.spec.broker_ref]).to_string()])
}

/// Whether the broker and the service are to be chosen again. `catalog` is that of the broker in status.
pub fn is_due(object: &ServiceInstance, status: &InstanceStatus, catalog: &Catalog) -> bool {
    match &status.chosen_for {
        Some(references) => *references != references_digest(object),
        None => names_another(object, status, catalog),
    }
}

/// Whether the spec names another broker or service than status. A service that the broker has renamed is not another.
fn names_another(object: &ServiceInstance, status: &InstanceStatus, catalog: &Catalog) -> bool {
    let spec = &object.spec;
    let names_other_broker = spec
        .broker_ref
        .as_ref()
        .is_some_and(|named| Some(&named.key(&object.metadata)) != status.broker_ref.as_ref());
    let names_other_service = catalog
        .service_by_id(status.service_id())
        .is_some_and(|own| {
            own.id != spec.service && own.name != spec.service && catalog.has_service(&spec.service)
        });
    names_other_broker || names_other_service
}

/// A correction can come too late: while a fetch is out, between a crash's two writes, or in a backup. Nothing is then
/// sent for the service that the spec no longer names.
pub fn check_in_time(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
) -> Result<(), Condition> {
    let is_unedited = status.chosen_for == Some(references_digest(&observed.object));
    if is_unedited || !names_another(&observed.object, status, broker.catalog()) {
        return Ok(());
    }
    let message = format!(
        "this object is tied to an instance of service {:.200} at ServiceBroker {}, but its spec names another. Set \
         spec.service and spec.brokerRef to these. Or delete this object and create it again, which destroys that instance \
         unless you first set deletionPolicy: Retain",
        status.service_id(),
        broker.key()
    );
    Err(Condition::stalled(Reason::InvalidRecord, message))
}

/// For an instance that exists. Once its spec is seen to fit, the API server lets nobody change what that refers to.
pub fn check_once(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &mut InstanceStatus,
) -> Result<(), Condition> {
    if status.chosen_for.is_some() {
        check_in_time(observed, broker, status)?;
        status.chosen_for = None;
    }
    Ok(())
}
