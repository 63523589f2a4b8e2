//! ServicePlan.

use kube::CustomResource;
use serde_json::Value;

use crate::util::crd::{Json, api_structs, is_default};

api_structs! {
    /// One plan of a catalog, with its service's facts. The operator writes it.
    #[derive(CustomResource)]
    #[kube(group = "osb-operator.dev", version = "v1", kind = "ServicePlan", namespaced)]
    #[kube(shortname = "osbplan", category = "osb", doc = "A plan that a ServiceBroker offers.")]
    #[kube(selectable = ".spec.broker", selectable = ".spec.service.name")]
    #[kube(printcolumn(name = "Broker", type_ = "string", json_path = ".spec.broker"))]
    #[kube(printcolumn(name = "Service", type_ = "string", json_path = ".spec.service.name"))]
    #[kube(printcolumn(name = "Plan", type_ = "string", json_path = ".spec.name"))]
    #[kube(printcolumn(name = "Free", type_ = "boolean", json_path = ".spec.free"))]
    #[kube(printcolumn(name = "Removed", type_ = "boolean", json_path = ".spec.removed"))]
    #[kube(printcolumn(name = "Description", type_ = "string", json_path = ".spec.description", priority = 1))]
    #[expect(clippy::struct_excessive_bools, reason = "they are independent flags of the catalog")]
    pub struct ServicePlanSpec {
        /// The ServiceBroker in this namespace that offers it.
        pub broker: String,
        /// The service that it is a plan of.
        pub service: Service,
        /// The plan's ID in the catalog.
        pub id: String,
        /// The plan's name in the catalog.
        pub name: String,
        /// The broker's description.
        pub description: String,
        /// Whether it is known to cost nothing: the catalog calls it free, and lists no price for it.
        pub free: bool,
        /// True if the catalog does not say whether the plan is free, so it may cost money. Unset if an earlier release
        /// stored the plan; free may then be true only because the catalog did not say.
        pub free_unknown: Option<bool>,
        /// Whether its instances can be bound.
        pub bindable: bool,
        /// Whether its instances can change to another plan.
        pub updatable: bool,
        /// Whether the broker rotates its bindings, given the predecessor's ID.
        #[serde(default, skip_serializing_if = "is_default")]
        pub binding_rotatable: bool,
        /// The broker no longer offers it, or the ServiceBroker filters it out. It cannot be ordered, and is kept while
        /// instances use it.
        #[serde(default, skip_serializing_if = "is_default")]
        pub removed: bool,
        /// The broker uses this plan for suspended instances. It cannot be ordered.
        #[serde(default, skip_serializing_if = "is_default")]
        pub suspension: bool,
        /// How many seconds an operation may run.
        pub maximum_polling_duration: Option<u32>,
        /// The version that new instances get and existing ones can be upgraded to.
        pub maintenance_version: Option<String>,
        /// What that upgrade does.
        pub maintenance_description: Option<String>,
        /// The broker's metadata, such as costs and bullets.
        pub metadata: Option<Json>,
        /// The JSON Schemas that parameters are checked against.
        #[serde(default, skip_serializing_if = "is_default")]
        pub schemas: Schemas,
        /// The default parameters that a new instance gets, from the broker's spec.parameters.defaults.
        pub defaults: Option<Json>,
        /// What was wrong with the parts of the plan that were skipped.
        #[serde(default, skip_serializing_if = "is_default")]
        pub warnings: Vec<String>,
    }

    /// A service of a catalog.
    pub struct Service {
        /// The service's ID in the catalog.
        pub id: String,
        /// The service's name in the catalog.
        pub name: String,
        /// The broker's description.
        pub description: String,
        /// The broker's tags.
        #[serde(default, skip_serializing_if = "is_default")]
        pub tags: Vec<String>,
        /// What its bindings need from a platform, such as syslog_drain.
        #[serde(default, skip_serializing_if = "is_default")]
        pub requires: Vec<String>,
        /// Whether the broker can be asked for an instance.
        #[serde(default, skip_serializing_if = "is_default")]
        pub instances_retrievable: bool,
        /// Whether the broker can be asked for a binding.
        #[serde(default, skip_serializing_if = "is_default")]
        pub bindings_retrievable: bool,
        /// The broker's metadata, such as a display name.
        pub metadata: Option<Json>,
    }

    /// A plan's JSON schemas for parameters.
    pub struct Schemas {
        /// For a new instance.
        pub create: Option<Json>,
        /// For a change to an instance.
        pub update: Option<Json>,
        /// For a binding.
        pub bind: Option<Json>,
    }
}

fn parsed(metadata: Option<&Json>) -> Value {
    metadata
        .and_then(|metadata| metadata.parse().ok())
        .unwrap_or_default()
}

impl Service {
    /// Who provides it. Empty if the catalog does not say.
    pub fn provider(&self) -> String {
        parsed(self.metadata.as_ref())["providerDisplayName"]
            .as_str()
            .unwrap_or_default()
            .to_owned()
    }
}

impl ServicePlanSpec {
    /// The broker's metadata. Null if there is none.
    pub fn metadata(&self) -> Value {
        parsed(self.metadata.as_ref())
    }

    pub fn is_orderable(&self) -> bool {
        !self.removed && !self.suspension
    }
}
