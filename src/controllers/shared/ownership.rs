//! Whether an object may stand for an ID at a broker.

use crate::{
    api::{Adoption, Condition, Key, Reason},
    engine::BrokerHandle,
};

/// The broker's entry that lets the namespace adopt the ID.
pub fn check_adoption<'a>(
    broker: &'a BrokerHandle,
    namespace: &str,
    id: &str,
) -> Result<&'a Adoption, Condition> {
    broker.object().spec.adoption(namespace, id).ok_or_else(|| {
        let message = format!(
            "ServiceBroker {} does not let namespace {namespace} adopt this ID; its owner can add it to spec.adoptions",
            broker.key()
        );
        Condition::stalled(Reason::AdoptionRefused, message)
    })
}

/// Fails if another object of this kind holds the ID.
pub fn check_not_held(kind: &str, holder: Option<&Key>) -> Result<(), Condition> {
    let Some(holder) = holder else { return Ok(()) };
    let message = format!(
        "{kind} {holder} already uses this ID; delete this object, which changes nothing at the broker. To move the ID \
         to this object instead, set deletionPolicy: Retain on the other object before deleting that one, or the \
         resource at the broker is destroyed"
    );
    Err(Condition::stalled(Reason::IDInUse, message))
}

/// Whether a refusal says that the thing at the broker is not this object's, so that deleting must leave it be.
pub fn is_not_ours(refusal: &Condition) -> bool {
    matches!(refusal.reason, Reason::AdoptionRefused | Reason::IDInUse)
}
