//! ServiceInstance.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use kube::{CustomResource, core::ObjectMeta};

use super::{
    access::AllowedNamespaces,
    markers,
    progress::{Progress, reporting},
    service_broker::Tenancy,
    shared::{Adopt, DeletionPolicy, Key, ParameterSource, Reference},
};
use crate::protocol::{
    ProtocolFields, ibm_cloud::settings::IbmCloudInstance, waldur::settings::WaldurResource,
};
use crate::util::crd::{Immutable, Json, Rule, api_enums, api_structs, is_default};

api_enums! {
    /// Whether an instance is to be in service.
    pub enum DesiredState {
        #[default]
        Active,
        Suspended,
    }

    /// What happens after a provision has failed.
    pub enum OnFailure {
        #[default]
        Retry,
        Hold,
    }

    /// Who starts an upgrade.
    pub enum MaintenancePolicy {
        #[default]
        Manual,
        Automatic,
    }

    /// Whether the broker has an instance. Absent: no. Unconfirmed: perhaps. Present: yes. Orphaned: it is to be deleted
    /// although its object stays. Lost: no longer. Recreated: yes, but perhaps without its data. Purged: deleted after a
    /// suspension.
    pub enum Presence {
        #[default]
        Absent,
        Unconfirmed,
        Present,
        Orphaned,
        Lost,
        Recreated,
        Purged,
    }
}

api_structs! {
    /// The service that is wanted.
    #[derive(CustomResource)]
    #[kube(group = "osb-operator.dev", version = "v1", kind = "ServiceInstance", namespaced, status = "InstanceStatus")]
    #[kube(shortname = "osbinstance", category = "osb", doc = "One provisioned service, such as a database.")]
    #[kube(printcolumn(name = "Service", type_ = "string", json_path = ".spec.service"))]
    #[kube(printcolumn(name = "Plan", type_ = "string", json_path = ".status.applied.planName"))]
    #[kube(printcolumn(name = "Broker", type_ = "string", json_path = ".status.brokerRef.name", priority = 1))]
    #[kube(printcolumn(name = "ID", type_ = "string", json_path = ".status.id", priority = 1))]
    #[schemars(transform = Immutable(&["adopt", "stableKey"]))]
    #[schemars(transform = Rule("!has(self.stableKey) || !has(self.adopt)", "set either stableKey or adopt, not both"))]
    pub struct ServiceInstanceSpec {
        /// The service's name or ID. You can correct it until something has been ordered. After that, you can only
        /// change from the name to the ID, or back.
        #[schemars(length(min = 1, max = 1024))]
        pub service: String,
        /// The plan's name or ID. May be left out where the service has one plan.
        #[schemars(length(min = 1, max = 1024))]
        pub plan: Option<String>,
        /// The broker. Default: the one in this or the operator's namespace that offers the service. You can
        /// correct it until something has been ordered. After that, an edit must name the same broker or remove the field.
        pub broker_ref: Option<Reference>,
        /// Parameters for the broker: any JSON object.
        pub parameters: Option<Json>,
        /// Secrets and ConfigMaps that are deep-merged over parameters, in order. A change to one updates the instance.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(length(max = 64))]
        pub parameters_from: Vec<ParameterSource>,
        /// Active (the default) or Suspended. Plain OSB has no suspension.
        pub state: Option<DesiredState>,
        /// When the instance moves to the plan's newest maintenance version.
        pub maintenance: Option<Maintenance>,
        /// Delete (the default) deprovisions when this object is deleted. Retain leaves the instance at the broker.
        pub deletion_policy: Option<DeletionPolicy>,
        /// Retry (the default) deletes a failed provision at the broker and orders again. Hold leaves it there for
        /// inspection, until the spec changes or somebody asks for a retry.
        pub on_failure: Option<OnFailure>,
        /// Take over an existing instance in place of provisioning one. Immutable.
        pub adopt: Option<Adopt>,
        /// Derive the ID from the cluster ID, the namespace and this key, so that a new object with the same key finds
        /// the instance again, also in a rebuilt cluster. Immutable.
        #[schemars(length(min = 1, max = 128), pattern("^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$"))]
        pub stable_key: Option<String>,
        /// The namespaces that may bind to this instance. Default: its own.
        #[serde(default, skip_serializing_if = "is_default")]
        pub allowed_namespaces: AllowedNamespaces,
        /// Settings for an instance of an IBMCloud broker.
        pub ibm_cloud: Option<IbmCloudInstance>,
        /// Settings for an instance of a Waldur broker.
        pub waldur: Option<WaldurResource>,
    }

    #[schemars(transform = Rule("!has(self.version) || !has(self.policy) || self.policy == 'Manual'", "version goes with policy: Manual"))]
    pub struct Maintenance {
        /// Manual (the default) upgrades when version is set to the plan's. Automatic follows the catalog.
        pub policy: Option<MaintenancePolicy>,
        /// The maintenance version to be on.
        #[schemars(length(min = 1, max = 256))]
        pub version: Option<String>,
    }

    /// What the operator knows of the instance.
    pub struct InstanceStatus {
        #[serde(flatten)]
        pub progress: Progress,
        /// The instance's ID at the broker.
        pub id: Option<String>,
        /// The broker that has it.
        pub broker_ref: Option<Key>,
        /// The service's ID in the catalog.
        #[serde(rename = "serviceID")]
        pub service_id: Option<String>,
        /// The service's name in the catalog, where the spec says something else.
        pub service_name: Option<String>,
        /// The ID of the plan that it is on.
        #[serde(rename = "planID")]
        pub plan_id: Option<String>,
        /// The broker's web page for it.
        #[serde(rename = "dashboardURL")]
        pub dashboard_url: Option<String>,
        /// Whether the broker has it: Absent, Unconfirmed, Present, Orphaned (being deleted after a failed
        /// provision, or purged after a suspension), Lost, Recreated (a restore made it anew) or Purged.
        pub presence: Option<Presence>,
        /// How many IDs failed provisions have used up.
        #[serde(default, skip_serializing_if = "is_default")]
        pub counter: u32,
        /// With a stableKey: the broker has said that it does not have the ID, so a failed provision may be cleaned up.
        #[serde(default, skip_serializing_if = "is_default")]
        pub id_was_free: bool,
        /// The text around the UUID in the ID, where the protocol has some.
        pub id_format: Option<String>,
        /// The back end's own name for it, where that is not the ID.
        pub handle: Option<String>,
        /// What spec.service said when the service was chosen. Unset once the instance exists.
        pub service_ref: Option<String>,
        /// The broker's default parameters as they were when the instance was ordered.
        pub defaults: Option<Json>,
        /// What the broker has confirmed.
        pub applied: Option<Applied>,
        /// What the running operation will make of it.
        pub target: Option<Applied>,
        /// What a failed or unanswered update may have changed. The next update sends these again.
        #[serde(default, skip_serializing_if = "is_default")]
        pub unconfirmed: BTreeSet<String>,
        /// The IDs of other plans that such an update may have moved it to. They count towards quotas.
        #[serde(default, skip_serializing_if = "is_default")]
        pub possible_plans: BTreeSet<String>,
        /// Set while onFailure: Hold keeps a failed provision at the broker. A digest of the spec at the time.
        pub held: Option<String>,
        /// Updates whose answers were lost. One that takes effect late may undo a newer one, which is then sent again.
        #[serde(default, skip_serializing_if = "is_default")]
        pub unanswered_updates: Vec<UnansweredUpdate>,
        /// The broker said that it cannot be used until an update repairs it.
        #[serde(default, skip_serializing_if = "is_default")]
        pub unusable: bool,
        /// Since when it has been suspended.
        pub suspended_at: Option<Timestamp>,
        /// A newer maintenance version that the plan offers.
        pub available_maintenance_version: Option<String>,
        /// What the broker is told about an adopted instance's cluster and namespace.
        pub context: Option<Tenancy>,
        /// What else the broker says: labels and attributes (OSB); extensions, cancelable, enabled, active and
        /// lastActive (IBMCloud); state, limits, endDate, openOrder and error (Waldur).
        pub details: Option<Json>,
    }

    /// An update whose answer was lost.
    pub struct UnansweredUpdate {
        /// When the answer was lost. The broker's settleTime counts from then.
        pub since: Timestamp,
        /// What the update changes.
        pub changes: BTreeSet<String>,
        /// A digest of what it makes of the instance.
        pub target: String,
        /// A digest of each top-level parameter that it sets.
        pub parameter_keys: Option<BTreeSet<String>>,
    }

    /// An instance's plan, parameters and settings, as sent to the broker.
    pub struct Applied {
        /// The plan's ID.
        #[serde(rename = "planID")]
        pub plan_id: String,
        /// The plan's name at the time.
        pub plan_name: String,
        /// What spec.plan said. Until that changes, the plan is not looked up again.
        pub plan_ref: Option<String>,
        /// A digest of the parameters.
        pub parameters: Option<String>,
        /// A digest of each top-level parameter, by which an update tells what has changed. Unset beyond 256 keys.
        pub parameter_keys: Option<BTreeSet<String>>,
        /// The maintenance version.
        pub maintenance_version: Option<String>,
        /// A digest of each setting that only this protocol has.
        #[serde(default, skip_serializing_if = "is_default")]
        pub settings: BTreeMap<String, String>,
        /// Whether it is suspended.
        #[serde(default, skip_serializing_if = "is_default")]
        pub suspended: bool,
    }
}

reporting!(ServiceInstance, InstanceStatus);

impl InstanceStatus {
    /// Empty until the instance has an identity.
    pub fn service_id(&self) -> &str {
        self.service_id.as_deref().unwrap_or_default()
    }

    pub fn is_suspended(&self) -> bool {
        self.applied
            .as_ref()
            .is_some_and(|applied| applied.suspended)
    }

    /// Whether the broker is certain to have nothing of it. The rule in `references.rs` says the same in CEL.
    pub fn is_unordered(&self) -> bool {
        self.presence == Some(Presence::Absent)
            && self.progress.operation.is_none()
            && self.progress.unanswered.is_empty()
    }

    /// The IDs of the plans that the broker has it on, or may have.
    pub fn occupied_plans(&self) -> BTreeSet<&str> {
        if matches!(
            self.presence,
            None | Some(Presence::Absent | Presence::Purged)
        ) {
            return BTreeSet::new();
        }
        let known = self.applied.iter().chain(&self.target);
        known
            .map(|state| &state.plan_id)
            .chain(&self.possible_plans)
            .map(String::as_str)
            .collect()
    }

    pub fn is_usable(&self) -> bool {
        self.presence == Some(Presence::Present) && !self.unusable && !self.is_suspended()
    }
}

impl ServiceInstance {
    /// The fields of the spec that only one protocol knows.
    pub fn protocol_fields(&self) -> ProtocolFields {
        ProtocolFields::default()
            .with("waldur", "Waldur", self.spec.waldur.as_ref())
            .with("ibmCloud", "IBMCloud", self.spec.ibm_cloud.as_ref())
    }

    /// Whether that namespace may bind to it.
    pub fn admits(&self, namespace: &ObjectMeta) -> bool {
        let own = self.metadata.namespace.as_deref().unwrap_or_default();
        self.spec.allowed_namespaces.admits(own, namespace)
    }

    /// Whether nothing but its own deletion under the Delete policy may destroy it.
    pub fn is_kept(&self) -> bool {
        self.spec.deletion_policy == Some(DeletionPolicy::Retain)
            || markers::is_protected(&self.metadata)
    }
}
