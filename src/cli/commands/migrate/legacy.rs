//! Service Catalog's objects, and what their fields mean.

use serde_json::Value;

use crate::{
    api::Key,
    cli::{
        json::{key_of, list_at, reference_at, text_at},
        resource::Resource,
    },
};

pub const GROUP: &str = "servicecatalog.k8s.io";
pub const FINALIZER: &str = "kubernetes-incubator/service-catalog";
const VERSION: &str = "servicecatalog.k8s.io/v1beta1";

pub const INSTANCES: Resource = Resource(VERSION, "serviceinstances");
pub const BINDINGS: Resource = Resource(VERSION, "servicebindings");
/// Each of these has a cluster-wide kind and a namespaced one. A cluster-wide object's key has no namespace.
pub const BROKERS: [Resource; 2] = [
    Resource(VERSION, "clusterservicebrokers"),
    Resource(VERSION, "servicebrokers"),
];
pub const CLASSES: [Resource; 2] = [
    Resource(VERSION, "clusterserviceclasses"),
    Resource(VERSION, "serviceclasses"),
];
pub const PLANS: [Resource; 2] = [
    Resource(VERSION, "clusterserviceplans"),
    Resource(VERSION, "serviceplans"),
];

/// What `object` refers to by the first pointer, across the cluster, or else by the second, in its namespace.
fn reference(object: &Value, cluster_wide: &str, namespaced: &str) -> Key {
    match text_at(object, cluster_wide) {
        "" => key_of(object).sibling(text_at(object, namespaced)),
        name => Key::new("", name),
    }
}

/// Of an instance or a plan.
pub fn class_of(object: &Value) -> Key {
    reference(
        object,
        "/spec/clusterServiceClassRef/name",
        "/spec/serviceClassRef/name",
    )
}

pub fn broker_of(class: &Value) -> Key {
    reference(
        class,
        "/spec/clusterServiceBrokerName",
        "/spec/serviceBrokerName",
    )
}

pub fn wanted_plan_of(instance: &Value) -> Key {
    reference(
        instance,
        "/spec/clusterServicePlanRef/name",
        "/spec/servicePlanRef/name",
    )
}

/// The ID of the plan that the broker has confirmed.
pub fn confirmed_plan_of(instance: &Value) -> Option<&str> {
    let confirmed = &instance["status"]["externalProperties"];
    ["/clusterServicePlanExternalID", "/servicePlanExternalID"]
        .into_iter()
        .map(|at| text_at(confirmed, at))
        .find(|id| !id.is_empty())
}

pub fn instance_of(binding: &Value) -> Key {
    key_of(binding).sibling(text_at(binding, "/spec/instanceRef/name"))
}

pub fn secret_of(binding: &Value) -> Key {
    match text_at(binding, "/spec/secretName") {
        "" => key_of(binding),
        name => key_of(binding).sibling(name),
    }
}

/// A broker's way to log in, `basic` or `bearer`, and the Secret for it.
pub fn login_of(broker: &Value) -> Option<(&'static str, Key)> {
    ["basic", "bearer"].into_iter().find_map(|scheme| {
        Some((
            scheme,
            reference_at(broker, &format!("/spec/authInfo/{scheme}/secretRef"))?,
        ))
    })
}

pub fn id(object: &Value) -> &str {
    text_at(object, "/spec/externalID")
}

pub fn name(object: &Value) -> &str {
    text_at(object, "/spec/externalName")
}

pub fn url(broker: &Value) -> &str {
    text_at(broker, "/spec/url").trim_end_matches('/')
}

pub fn is_removed(class_or_plan: &Value) -> bool {
    class_or_plan["status"]["removedFromBrokerCatalog"] == true
}

pub fn is_deleting(object: &Value) -> bool {
    object["metadata"]["deletionTimestamp"].is_string()
}

/// It only waits for the garbage collector.
pub fn is_released(object: &Value) -> bool {
    is_deleting(object) && !list_at(object, "/metadata/finalizers").contains(&FINALIZER.into())
}

/// Service Catalog's controller has not worked on it: it is new, or a copy from a backup.
pub fn is_unprocessed(object: &Value) -> bool {
    list_at(object, "/status/conditions").is_empty()
        && text_at(object, "/status/currentOperation").is_empty()
}

pub fn created_at(object: &Value) -> &str {
    text_at(object, "/metadata/creationTimestamp")
}

pub fn is_owner(reference: &Value) -> bool {
    text_at(reference, "/apiVersion").split('/').next() == Some(GROUP)
}

/// Service Catalog's digest of parameters: a SHA-256 of the JSON as Go writes it.
pub fn checksum(parameters: Option<&Value>) -> String {
    use sha2::Digest;
    fn write(value: &Value) -> String {
        match value {
            Value::Number(number) => number.as_f64().unwrap_or_default().to_string(),
            Value::Array(items) => format!(
                "[{}]",
                items.iter().map(write).collect::<Vec<_>>().join(",")
            ),
            Value::Object(fields) => {
                let mut fields: Vec<_> = fields.iter().collect();
                fields.sort_by_key(|(key, _)| *key);
                let fields = fields.into_iter().map(|(key, field)| {
                    format!("{}:{}", write(&key.as_str().into()), write(field))
                });
                format!("{{{}}}", fields.collect::<Vec<_>>().join(","))
            }
            other => "<>&\u{2028}\u{2029}"
                .chars()
                .fold(other.to_string(), |json, c| {
                    json.replace(c, &format!("\\u{:04x}", c as u32))
                }),
        }
    }
    parameters
        .map(|parameters| format!("{:x}", sha2::Sha256::digest(write(parameters))))
        .unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn the_checksum_is_of_json_as_go_writes_it() {
        // printf '%s' '{"a":[5,0.5],"b":"\u003cx\u0026"}' | sha256sum
        assert_eq!(
            checksum(Some(&json!({"b": "<x&", "a": [5.0, 0.5]}))),
            "7c70769ab20e3288d3d9f3b87b2f2139c978bbe660806a4ac74cf8732ffbaecb"
        );
    }
}
