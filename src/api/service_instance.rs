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
    /// The service that you want.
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
        /// The plan's name or ID. You can leave it out if the service has only one plan.
        #[schemars(length(min = 1, max = 1024))]
        pub plan: Option<String>,
        /// The broker. Default: the one in this or the operator's namespace that offers the service. You can
        /// correct it until something has been ordered. After that, an edit must name the same broker or remove the field.
        pub broker_ref: Option<Reference>,
        /// Parameters for the broker: any JSON object.
        pub parameters: Option<Json>,
        /// Secrets and ConfigMaps that the operator deep-merges over parameters, in order. Changing one updates the
        /// instance.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(length(max = 64))]
        pub parameters_from: Vec<ParameterSource>,
        /// Active (the default) or Suspended. The protocol OSB does not support suspension.
        pub state: Option<DesiredState>,
        /// When the instance moves to the plan's newest maintenance version.
        pub maintenance: Option<Maintenance>,
        /// What happens when you delete this object. Delete (the default) destroys the service and its data. Retain
        /// keeps the service at the broker.
        pub deletion_policy: Option<DeletionPolicy>,
        /// What happens when a provision fails. Retry (the default) deletes the failed instance at the broker and
        /// orders again. Hold keeps it for inspection, until you change the spec or request a retry.
        pub on_failure: Option<OnFailure>,
        /// Take over an existing instance instead of provisioning one. Immutable.
        pub adopt: Option<Adopt>,
        /// If set, the operator derives the ID from the cluster ID, the namespace and this key. A new object with the
        /// same key then finds the instance again, even in a rebuilt cluster. Immutable.
        #[schemars(length(min = 1, max = 128), pattern("^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$"))]
        pub stable_key: Option<String>,
        /// The namespaces that may bind to this instance. Default: only the instance's own namespace.
        #[serde(default, skip_serializing_if = "is_default")]
        pub allowed_namespaces: AllowedNamespaces,
        /// Settings for an instance of an IBMCloud broker.
        pub ibm_cloud: Option<IbmCloudInstance>,
        /// Settings for an instance of a Waldur broker.
        pub waldur: Option<WaldurResource>,
    }

    #[schemars(transform = Rule("!has(self.version) || !has(self.policy) || self.policy == 'Manual'", "version can be set only if policy is Manual"))]
    pub struct Maintenance {
        /// With Manual (the default), the operator upgrades when you set version to the one that the plan offers. With
        /// Automatic, it upgrades to each new version in the catalog.
        pub policy: Option<MaintenancePolicy>,
        /// The maintenance version that the instance should have.
        #[schemars(length(min = 1, max = 256))]
        pub version: Option<String>,
    }

    /// The observed state of the instance.
    pub struct InstanceStatus {
        #[serde(flatten)]
        pub progress: Progress,
        /// The instance's ID at the broker.
        pub id: Option<String>,
        /// The broker that the instance belongs to.
        pub broker_ref: Option<Key>,
        /// The service's ID in the catalog.
        #[serde(rename = "serviceID")]
        pub service_id: Option<String>,
        /// The service's name in the catalog, if it differs from spec.service.
        pub service_name: Option<String>,
        /// The ID of the instance's current plan.
        #[serde(rename = "planID")]
        pub plan_id: Option<String>,
        /// The URL of the instance's dashboard at the broker.
        #[serde(rename = "dashboardURL")]
        pub dashboard_url: Option<String>,
        /// Whether the broker has the instance: Absent, Unconfirmed, Present, Orphaned (being deleted after a failed
        /// provision, or purged after a suspension), Lost, Recreated (created again during a restore) or Purged.
        pub presence: Option<Presence>,
        /// How many IDs failed provisions have used up.
        #[serde(default, skip_serializing_if = "is_default")]
        pub counter: u32,
        /// With a stableKey: true if the broker reported that it did not have the ID, so the operator may clean up a
        /// failed provision.
        #[serde(default, skip_serializing_if = "is_default")]
        pub id_was_free: bool,
        /// The text around the UUID in the ID, if the protocol adds any.
        pub id_format: Option<String>,
        /// The provider's own identifier, if it differs from the ID.
        pub handle: Option<String>,
        /// A digest of spec.service and spec.brokerRef as they were when the broker was chosen. Unset once the instance exists.
        pub chosen_for: Option<String>,
        /// The broker's default parameters as they were when the instance was ordered.
        pub defaults: Option<Json>,
        /// The plan, parameters and settings that the broker has confirmed.
        pub applied: Option<Applied>,
        /// The plan, parameters and settings that the running operation applies.
        pub target: Option<Applied>,
        /// What a failed or unanswered update may have changed. The next update sends these again.
        #[serde(default, skip_serializing_if = "is_default")]
        pub unconfirmed: BTreeSet<String>,
        /// The IDs of other plans that a failed or unanswered update may have moved the instance to. They count towards
        /// quotas.
        #[serde(default, skip_serializing_if = "is_default")]
        pub possible_plans: BTreeSet<String>,
        /// Set while onFailure: Hold keeps a failed provision at the broker. A digest of the spec at the time.
        pub held: Option<String>,
        /// Updates that got no response. One that takes effect late may undo a newer update, so the operator sends the
        /// newer one again.
        #[serde(default, skip_serializing_if = "is_default")]
        pub unanswered_updates: Vec<UnansweredUpdate>,
        /// True if the broker reported that the instance cannot be used until an update repairs it.
        #[serde(default, skip_serializing_if = "is_default")]
        pub unusable: bool,
        /// When the instance was suspended.
        pub suspended_at: Option<Timestamp>,
        /// A newer maintenance version that the plan offers.
        pub available_maintenance_version: Option<String>,
        /// The cluster and namespace IDs that the operator sends to the broker for an adopted instance.
        pub context: Option<Tenancy>,
        /// Other information from the broker: labels and attributes (OSB); extensions, cancelable, enabled, active and
        /// lastActive (IBMCloud); state, limits, endDate, openOrder, currentUsages and error (Waldur).
        pub details: Option<Json>,
    }

    /// An update that got no response.
    pub struct UnansweredUpdate {
        /// When the operator found that the request got no response. The broker's settleTime starts at this time.
        pub since: Timestamp,
        /// What the update changes.
        pub changes: BTreeSet<String>,
        /// A digest of the state that the update applies.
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
        /// The value of spec.plan at the time. The operator looks up the plan again only when that changes.
        pub plan_ref: Option<String>,
        /// A digest of the parameters.
        pub parameters: Option<String>,
        /// A digest of each top-level parameter, which the operator uses to tell what has changed. Not set if there are
        /// more than 256 keys.
        pub parameter_keys: Option<BTreeSet<String>>,
        /// The maintenance version.
        pub maintenance_version: Option<String>,
        /// A digest of each setting that only this protocol has.
        #[serde(default, skip_serializing_if = "is_default")]
        pub settings: BTreeMap<String, String>,
        /// Whether the instance is suspended.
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
