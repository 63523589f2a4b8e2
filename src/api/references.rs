//! CEL rules for the fields that say what an object refers to. They are immutable, with two exceptions. A mistake can be
//! corrected while the broker has nothing of the object. And an edit that changes nothing must pass: where one is
//! refused, Flux's `force` deletes the object and creates it again.
//!
//! Only status can tell either, so these rules are on the whole object.

use serde_json::{Value, json};

/// A rule cannot read `metadata.namespace`, but an origin has it. Empty if the operator has not seen one.
const OWN_NAMESPACE: &str = "(has(oldSelf.status.origin) ? oldSelf.status.origin.split('/', 3)[1] : \
                             has(oldSelf.status.restoring) ? (oldSelf.status.restoring.origin + '/').split('/', 3)[1] : '')";

/// As `InstanceStatus::is_unordered`.
const IS_UNORDERED: &str = "has(oldSelf.status.presence) && oldSelf.status.presence == 'Absent'";
/// As `BindingStatus::is_unbound`.
const IS_UNBOUND: &str = "!has(oldSelf.status.binding) && (!has(oldSelf.status.generations) || size(oldSelf.status.generations) == 0 || \
                          (size(oldSelf.status.generations) == 1 && oldSelf.status.generations[0].state == 'Unsent' && \
                          !has(oldSelf.status.generations[0].inherited)))";

/// An object that the operator has not reported on may be a restored one, or its first request may be out.
fn can_be_corrected(broker_has_nothing: &str) -> String {
    format!(
        "has(oldSelf.status.conditions) && !has(oldSelf.status.restoring) && (!has(oldSelf.status.origin) || \
         (!has(oldSelf.status.operation) && !has(oldSelf.status.unanswered) && {broker_has_nothing}))"
    )
}

/// The rule that `field` is as it was, unless the edit `changes_nothing` or the `broker_has_nothing`.
fn rule(field: &str, changes_nothing: &str, broker_has_nothing: &str) -> Value {
    let can_be_corrected = can_be_corrected(broker_has_nothing);
    let (new, old) = (
        format!("self.spec.{field}"),
        format!("oldSelf.spec.{field}"),
    );
    let is_as_it_was = format!("has({new}) == has({old}) && (!has({new}) || {new} == {old})");
    json!({
        "rule": format!("({is_as_it_was}) || (has(oldSelf.status) && (({changes_nothing}) || ({can_be_corrected})))"),
        "message": format!("{field} is immutable unless the object's status shows that nothing has been ordered or bound; create a new object instead"),
        "fieldPath": format!(".spec.{field}"),
    })
}

/// The namespace that a reference means.
fn namespace_of(reference: &str) -> String {
    format!("(has({reference}.__namespace__) ? {reference}.__namespace__ : {OWN_NAMESPACE})")
}

fn same_service() -> String {
    let is = |field: &str| {
        format!("(has(oldSelf.status.{field}) && self.spec.service == oldSelf.status.{field})")
    };
    format!("{} || {}", is("serviceID"), is("serviceName"))
}

fn same_broker() -> String {
    let namespace = namespace_of("self.spec.brokerRef");
    let in_status = format!(
        "has(oldSelf.status.brokerRef) && (!has(self.spec.brokerRef) || \
         (self.spec.brokerRef.name == oldSelf.status.brokerRef.name && {namespace} == oldSelf.status.brokerRef.__namespace__))"
    );
    // A restored instance that still waits has its broker only at the start of its record.
    let record = "oldSelf.status.restoring.record";
    let in_record = format!(
        "has(oldSelf.status.restoring) && has({record}) && (!has(self.spec.brokerRef) || \
         {record}.startsWith('{{\"v\":1,\"broker\":{{\"namespace\":\"' + {namespace} + '\",\"name\":\"' + self.spec.brokerRef.name + '\"}}'))"
    );
    format!("({in_status}) || ({in_record})")
}

fn same_instance() -> String {
    let (new, old) = ("self.spec.instanceRef", "oldSelf.spec.instanceRef");
    format!(
        "{new}.name == {old}.name && {} == {}",
        namespace_of(new),
        namespace_of(old)
    )
}

/// The rules for the whole object of a kind.
pub(super) fn rules(kind: &str) -> Vec<Value> {
    match kind {
        "ServiceInstance" => vec![
            rule("service", &same_service(), IS_UNORDERED),
            rule("brokerRef", &same_broker(), IS_UNORDERED),
        ],
        "ServiceBinding" => vec![rule("instanceRef", &same_instance(), IS_UNBOUND)],
        _ => Vec::new(),
    }
}
