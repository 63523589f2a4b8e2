//! The annotations, labels and finalizers that the operator reads and writes.

use kube::core::ObjectMeta;

pub const PREFIX: &str = "osb-operator.dev/";
pub const FINALIZER: &str = "osb-operator.dev/finalizer";

pub const PAUSED: &str = "osb-operator.dev/paused";
pub const PROTECT: &str = "osb-operator.dev/protect";
pub const RECONCILE: &str = "osb-operator.dev/reconcile";
pub const ROTATE: &str = "osb-operator.dev/rotate";
pub const ORIGIN: &str = "osb-operator.dev/origin";
pub const RECORD: &str = "osb-operator.dev/record";
/// Who last changed the spec, as stamped by the admission policy.
pub const CHANGED_BY: &str = "osb-operator.dev/changed-by";
/// On a broker, with a suffix for a shard: the Secrets that may carry its finalizer.
pub const HELD_SECRETS: &str = "osb-operator.dev/held-secrets";
/// On a broker: an OSB catalog of the plans that migrated instances are on, which stay known when the broker drops them.
pub const ADOPTED_PLANS: &str = "osb-operator.dev/adopted-plans";
/// On a Secret: hands it to the binding that adopts this ID.
pub const ADOPTED_ID: &str = "osb-operator.dev/adopted-id";

/// The label on every Secret that the operator writes.
pub const ROLE: &str = "osb-operator.dev/role";
pub const ROLE_RESPONSE: &str = "broker-response";
pub const ROLE_CREDENTIALS: &str = "credentials";

pub fn annotation<'a>(meta: &'a ObjectMeta, key: &str) -> Option<&'a str> {
    meta.annotations.as_ref()?.get(key).map(String::as_str)
}

pub fn is_set(meta: &ObjectMeta, key: &str) -> bool {
    annotation(meta, key) == Some("true")
}

pub fn has_role(meta: &ObjectMeta, role: &str) -> bool {
    meta.labels
        .as_ref()
        .and_then(|labels| labels.get(ROLE))
        .is_some_and(|label| label == role)
}

pub fn has_finalizer(meta: &ObjectMeta, finalizer: &str) -> bool {
    meta.finalizers
        .iter()
        .flatten()
        .any(|held| held == finalizer)
}

/// The object's finalizers, with this one added or removed.
pub fn with_finalizer(meta: &ObjectMeta, finalizer: &str, wanted: bool) -> Vec<String> {
    let mut finalizers = meta.finalizers.clone().unwrap_or_default();
    if !wanted {
        finalizers.retain(|other| other != finalizer);
    } else if !has_finalizer(meta, finalizer) {
        finalizers.push(finalizer.to_owned());
    }
    finalizers
}

/// Whether we have let go of the object, and it only waits to disappear.
pub fn is_released(meta: &ObjectMeta) -> bool {
    meta.deletion_timestamp.is_some() && !has_finalizer(meta, FINALIZER)
}
