//! `spec.service` and `spec.brokerRef` can be corrected while the broker has nothing of the instance.

use super::state::Observed;
use crate::{
    api::{Condition, InstanceStatus, Reason, ServiceInstance},
    catalog::Catalog,
    engine::BrokerHandle,
};

/// Whether the spec still names the broker and the service in status. `catalog` is that broker's.
pub fn spec_fits(object: &ServiceInstance, status: &InstanceStatus, catalog: &Catalog) -> bool {
    let spec = &object.spec;
    let names_other_broker = spec
        .broker_ref
        .as_ref()
        .is_some_and(|named| Some(&named.key(&object.metadata)) != status.broker_ref.as_ref());
    if names_other_broker {
        return false;
    }
    let name = catalog
        .service_by_id(status.service_id())
        .map(|service| &service.name);
    if spec.service == status.service_id() || name == Some(&spec.service) {
        return true;
    }
    // The broker may have renamed or withdrawn the service, which is no edit.
    match &status.service_ref {
        Some(as_chosen) => *as_chosen == spec.service,
        None => name.is_none(),
    }
}

/// A correction can slip in while the operator is down, just after an order was recorded. That is then not sent again.
pub fn check_in_time(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
) -> Result<(), Condition> {
    if spec_fits(&observed.object, status, broker.catalog()) {
        return Ok(());
    }
    let message = format!(
        "service {:.200} may already have been ordered from ServiceBroker {}, and the spec now names another. Set \
         spec.service and spec.brokerRef back, or delete this object and create it again",
        status.service_id(),
        broker.key()
    );
    Err(Condition::stalled(Reason::InvalidRecord, message))
}
