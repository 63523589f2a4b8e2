//! The origin and record annotations and the finalizer, which tie an object to what it stands for at a broker.
//!
//! Status has a copy of both annotations from the first time that an object is seen with them. So a rewrite that drops
//! them, such as Git being applied over a restored object, never makes it look new.

use kube::core::ObjectMeta;

use super::write::ClusterWrite;
use crate::api::{Condition, IdentityAnnotations, Progress, Reason, identity, names};

/// The write that gives an object its annotations, and its finalizer if it can have one.
pub struct IdentityWrite {
    pub annotations: IdentityAnnotations,
    pub adds_finalizer: bool,
    /// The object has never had an identity, so what it needs for its deletion must be secured first.
    pub is_first: bool,
}

impl IdentityWrite {
    /// Whether the object has all that this writes.
    pub fn is_stored_in(&self, meta: &ObjectMeta) -> bool {
        names::annotation(meta, names::ORIGIN) == Some(&self.annotations.origin)
            && names::annotation(meta, names::RECORD) == self.annotations.record.as_deref()
            && (!self.adds_finalizer || names::has_finalizer(meta, names::FINALIZER))
    }
}

impl ClusterWrite for IdentityWrite {
    fn target(&self) -> String {
        "this object".into()
    }

    fn fingerprint(&self) -> String {
        format!("{:?}", self.annotations)
    }

    fn is_repair(&self) -> bool {
        !self.is_first
    }
}

/// The write that lets an object go.
pub(super) struct FinalizerRemoval;

impl ClusterWrite for FinalizerRemoval {
    fn target(&self) -> String {
        "this object, to remove its finalizer,".into()
    }

    fn fingerprint(&self) -> String {
        String::new()
    }
}

/// Copies the annotations of an object that has yet to take them over into status.
pub(super) fn copy_to_status(progress: &mut Progress, meta: &ObjectMeta) {
    let Some(origin) = names::annotation(meta, names::ORIGIN) else {
        return;
    };
    if progress.origin.is_some() {
        return;
    }
    let earlier = progress
        .restoring
        .take()
        .filter(|earlier| earlier.origin == origin);
    let record = match names::annotation(meta, names::RECORD) {
        Some(record) => Some(record.to_owned()),
        None => earlier.and_then(|earlier| earlier.record),
    };
    progress.restoring = Some(IdentityAnnotations {
        origin: origin.to_owned(),
        record,
    });
}

/// Fails for a copy of an object from another cluster, namespace or name.
pub(super) fn check_origin(
    progress: &Progress,
    cluster_id: &str,
    meta: &ObjectMeta,
) -> Result<(), Condition> {
    let restoring = progress
        .restoring
        .as_ref()
        .map(|restoring| &restoring.origin);
    let Some(origin) = progress.origin.as_ref().or(restoring) else {
        return Ok(());
    };
    if !identity::is_foreign(origin, cluster_id, meta) {
        return Ok(());
    }
    let remedy = if identity::is_restored(origin, meta) {
        format!(
            "delete it, which does not affect the original, and create it again without the annotations {} and {}. Set \
             adopt to take over the original, or leave it out to get a new and empty one",
            names::ORIGIN,
            names::RECORD
        )
    } else {
        "the cluster's ID has changed: set the operator's --cluster-id back. Only if this cluster is a clone, create \
         the object again instead, to get a new and empty one"
            .to_owned()
    };
    let message = format!(
        "this is a copy of {origin:.400}, so the operator does not call a broker for it; {remedy}"
    );
    Err(Condition::stalled(Reason::ForeignOrigin, message))
}
