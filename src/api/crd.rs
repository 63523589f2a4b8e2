//! The CustomResourceDefinitions, as they are shipped.

use std::borrow::Cow;

use kube::{CustomResourceExt, Resource};
use serde_json::{Value, json};

use super::{
    references, service_action::ServiceAction, service_binding::ServiceBinding,
    service_broker::ServiceBroker, service_instance::ServiceInstance, service_plan::ServicePlan,
    service_usage::ServiceUsage,
};

/// Where the API server has the definition of one of our kinds.
pub fn path(plural: &str) -> String {
    format!("/apis/apiextensions.k8s.io/v1/customresourcedefinitions/{plural}.osb-operator.dev")
}

/// The plural names of all kinds. Unlike [`all`], this builds no schema.
pub fn plurals() -> [Cow<'static, str>; 6] {
    [
        ServiceAction::plural(&()),
        ServiceBinding::plural(&()),
        ServiceBroker::plural(&()),
        ServiceInstance::plural(&()),
        ServicePlan::plural(&()),
        ServiceUsage::plural(&()),
    ]
}

/// Each definition with its plural name.
pub fn all() -> Vec<(String, Value)> {
    [
        ServiceAction::crd(),
        ServiceBinding::crd(),
        ServiceBroker::crd(),
        ServiceInstance::crd(),
        ServicePlan::crd(),
        ServiceUsage::crd(),
    ]
    .into_iter()
    .map(|crd| (crd.spec.names.plural.clone(), finish(json!(crd))))
    .collect()
}

fn finish(mut crd: Value) -> Value {
    let rules = references::rules(crd["spec"]["names"]["kind"].as_str().unwrap_or_default());
    let version = &mut crd["spec"]["versions"][0];
    let schema = &mut version["schema"]["openAPIV3Schema"];
    tidy(schema);
    if !rules.is_empty() {
        schema["x-kubernetes-validations"] = rules.into();
    }
    let mut columns = Vec::new();
    if let Some(status) = schema["properties"].get_mut("status") {
        // Without it kstatus calls an object that nobody has looked at healthy.
        status["default"] = json!({"observedGeneration": -1});
        // Status has one writer, and tracking each of its fields would double the size of an object.
        status["x-kubernetes-map-type"] = json!("atomic");
        let of =
            |kind: &str, field: &str| format!(".status.conditions[?(@.type==\"{kind}\")].{field}");
        columns.extend([
            json!({"name": "Ready", "type": "string", "jsonPath": of("Ready", "status")}),
            // The first condition is the one that says the most.
            json!({"name": "Reason", "type": "string", "jsonPath": ".status.conditions[0].reason"}),
            json!({"name": "Message", "type": "string", "jsonPath": ".status.conditions[0].message", "priority": 1}),
        ]);
    }
    columns.push(json!({"name": "Age", "type": "date", "jsonPath": ".metadata.creationTimestamp"}));
    if let Some(own) = version["additionalPrinterColumns"].as_array_mut() {
        own.append(&mut columns);
    }
    crd
}

/// Has the API server drop nulls, and removes the traces of Rust.
fn tidy(schema: &mut Value) {
    let Some(fields) = schema.as_object_mut() else {
        return;
    };
    fields.remove("nullable");
    if fields
        .get("format")
        .is_some_and(|format| format == "uint32")
    {
        fields.insert("format".into(), "int64".into());
    }
    if let Some(Value::String(description)) = fields.get_mut("description") {
        *description = description.replace('\n', " ");
    }
    if let Some(Value::Array(values)) = fields.get_mut("enum") {
        values.retain(|value| !value.is_null());
    }
    for (key, child) in fields {
        match (key.as_str(), child) {
            ("properties", Value::Object(properties)) => {
                for property in properties.values_mut() {
                    tidy(property);
                }
            }
            ("items" | "additionalProperties", child) => tidy(child),
            _ => {}
        }
    }
}
