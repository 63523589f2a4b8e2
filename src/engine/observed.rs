//! The observed state that a decision rests on.

use std::sync::Arc;

use jiff::Timestamp;
use kube::core::ObjectMeta;

use super::broker_handle::BrokerHandle;
use crate::{
    api::{Condition, DeletionPolicy, Reason, markers},
    cluster::Kind,
    util::text,
};

/// All that a decision about an object of kind `K` may rest on.
pub struct Observed<K, Related> {
    pub object: Arc<K>,
    pub now: Timestamp,
    /// When this process began to lead.
    pub leading_since: Timestamp,
    pub cluster_id: String,
    pub cluster_id_is_default: bool,
    /// The object's namespace.
    pub namespace: ObjectMeta,
    /// The object is being deleted because its CRD is.
    pub crd_deleting: bool,
    /// The object's broker, or why it has none.
    pub broker: Result<BrokerHandle, Condition>,
    /// What only this kind's controller observes.
    pub related: Related,
}

impl<K: Kind, Related> Observed<K, Related> {
    pub fn broker(&self) -> Result<&BrokerHandle, Condition> {
        self.broker.as_ref().map_err(Clone::clone)
    }

    /// The broker, if requests can be sent to it.
    pub fn usable_broker(&self) -> Result<&BrokerHandle, Condition> {
        let broker = self.broker()?;
        broker.check_usable()?;
        Ok(broker)
    }

    pub fn namespace_name(&self) -> &str {
        self.namespace.name.as_deref().unwrap_or_default()
    }

    pub fn is_deleting(&self) -> bool {
        self.object.meta().deletion_timestamp.is_some()
    }

    pub fn check_namespace_open(&self) -> Result<(), Condition> {
        if self.namespace.deletion_timestamp.is_some() {
            let message =
                "the namespace is being deleted, so the operator orders nothing new in it";
            return Err(Condition::waiting(Reason::NamespaceTerminating, message));
        }
        Ok(())
    }

    /// For an object that is being deleted: whether what it stands for is to stay at the broker.
    pub fn retains(&self, policy: Option<DeletionPolicy>) -> bool {
        self.crd_deleting || policy == Some(DeletionPolicy::Retain)
    }
}

/// Fails while the protect annotation holds a deletion. `remedy` says how to go on, and what that destroys.
pub fn check_unprotected(
    meta: &ObjectMeta,
    crd_deleting: bool,
    remedy: &str,
) -> Result<(), Condition> {
    if let Some(marker) = markers::protections(meta).next()
        && !crd_deleting
    {
        let message = format!(
            "deletion is blocked by the {} {}; {remedy}",
            marker.noun(),
            marker.key
        );
        return Err(Condition::stalled(Reason::Protected, message));
    }
    Ok(())
}

/// Fails while objects that would hold up a deletion may be in namespaces that cannot be read.
pub fn check_all_seen(unserved_namespaces: &[String], kinds: &str) -> Result<(), Condition> {
    if unserved_namespaces.is_empty() {
        return Ok(());
    }
    let message = format!(
        "this object may have {kinds} in these namespaces, which the operator cannot read: {}. Restore the operator's \
         Role there, or remove a namespace that no longer exists from watchNamespaces",
        text::list(unserved_namespaces)
    );
    Err(Condition::waiting(Reason::NamespaceUnserved, message))
}
