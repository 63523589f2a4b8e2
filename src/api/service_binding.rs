//! ServiceBinding.

use std::{collections::BTreeMap, fmt, time::Duration};

use jiff::Timestamp;
use kube::CustomResource;

use super::{
    progress::{Progress, reporting},
    shared::{Adopt, DeletionPolicy, Key, ParameterSource, Reference},
};
use crate::util::{
    crd::{Immutable, Json, NAME, POSITIVE, Rule, api_enums, api_structs, is_default},
    duration::Period,
};

/// How many sets of credentials one binding may have at the broker at once.
pub const MAX_CREDENTIAL_SETS: u32 = 16;

const NOT_OURS: Rule = Rule(
    "self.all(k, !k.startsWith('osb-operator.dev/'))",
    "keys under osb-operator.dev/ are reserved",
);
const QUALIFIED: Rule = Rule(
    "self.all(k, k.matches('^([a-z0-9]([-a-z0-9.]{0,251}[a-z0-9])?/)?[A-Za-z0-9]([-A-Za-z0-9_.]{0,61}[A-Za-z0-9])?$'))",
    "keys must be names such as team or example.com/team",
);

api_enums! {
    /// The kinds of workload that can be restarted.
    pub enum WorkloadKind {
        #[default]
        Deployment,
        StatefulSet,
        DaemonSet,
    }

    /// How a template's keys relate to the default ones.
    pub enum MergePolicy {
        #[default]
        Replace,
        Merge,
    }

    /// How far a set of credentials is. Unsent: only planned. Requested: the bind may have arrived. Bound: made, but its
    /// answer is still to be fetched. Active: its answer is stored. Retired: replaced, and valid until it is unbound.
    /// Orphaned: failed, and to be unbound. Unbound: only its private Secret is left.
    pub enum CredentialsState {
        #[default]
        Unsent,
        Requested,
        Bound,
        Active,
        Retired,
        Orphaned,
        Unbound,
    }
}

api_structs! {
    /// The credentials that you want, and the Secret to put them in.
    #[derive(CustomResource)]
    #[kube(group = "osb-operator.dev", version = "v1", kind = "ServiceBinding", namespaced, status = "BindingStatus")]
    #[kube(shortname = "osbbinding", category = "osb", doc = "Credentials for a ServiceInstance, delivered as a Secret.")]
    #[kube(label("servicebinding.io/provisioned-service", "true"))]
    #[kube(printcolumn(name = "Instance", type_ = "string", json_path = ".spec.instanceRef.name"))]
    #[kube(printcolumn(name = "Secret", type_ = "string", json_path = ".status.binding.name"))]
    #[kube(printcolumn(name = "Expires", type_ = "string", json_path = ".status.expiresAt", priority = 1))]
    #[kube(printcolumn(name = "ID", type_ = "string", json_path = ".status.id", priority = 1))]
    #[schemars(transform = Immutable(&["adopt"]))]
    pub struct ServiceBindingSpec {
        /// The ServiceInstance to bind to. You can correct it until something has been bound. After that, you can only
        /// add or remove the binding's own namespace.
        pub instance_ref: Reference,
        /// Parameters for the broker: any JSON object. Changing them rotates the credentials.
        pub parameters: Option<Json>,
        /// Secrets and ConfigMaps that the operator deep-merges over parameters, in order. Changing one rotates the
        /// credentials.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(length(max = 64))]
        pub parameters_from: Vec<ParameterSource>,
        /// The Secret's name, type, metadata and keys. When you change these, the operator rebuilds the Secret without
        /// calling the broker.
        #[serde(default, skip_serializing_if = "is_default")]
        pub secret: SecretShape,
        /// When the operator replaces the credentials with new ones.
        #[serde(default, skip_serializing_if = "is_default")]
        pub rotation: Rotation,
        /// Workloads in this namespace to restart when the Secret's data changes.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(length(max = 64))]
        pub rollout: Vec<Workload>,
        /// What happens when you delete this object. Delete (the default) revokes the credentials and deletes the
        /// Secret. Retain keeps both.
        pub deletion_policy: Option<DeletionPolicy>,
        /// Take over an existing binding instead of creating one. Immutable.
        pub adopt: Option<Adopt>,
    }

    /// What a binding's Secret looks like.
    pub struct SecretShape {
        /// The Secret's name. Default: the binding's.
        #[schemars(length(max = 253), pattern(NAME))]
        pub name: Option<String>,
        /// The Secret's type. Default: Opaque. servicebinding.io/<type> adds the keys type and provider.
        #[serde(rename = "type")]
        #[schemars(length(min = 1, max = 253), transform = Rule(
            "!(self in ['kubernetes.io/service-account-token', 'bootstrap.kubernetes.io/token'])",
            "this Secret type is not allowed, because Kubernetes itself acts on such Secrets"
        ))]
        pub kind: Option<String>,
        /// Labels for the Secret.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(extend("maxProperties" = 64), transform = NOT_OURS.clone(), transform = QUALIFIED.clone())]
        #[schemars(extend("additionalProperties" = {"type": "string", "maxLength": 63, "pattern": "^([A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?)?$"}))]
        pub labels: BTreeMap<String, String>,
        /// Labels for the private Secrets in which the operator saves the broker's responses. Set them if a policy
        /// requires labels on every Secret.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(extend("maxProperties" = 64), transform = NOT_OURS.clone(), transform = QUALIFIED.clone())]
        #[schemars(extend("additionalProperties" = {"type": "string", "maxLength": 63, "pattern": "^([A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?)?$"}))]
        pub response_labels: BTreeMap<String, String>,
        /// Annotations for the Secret.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(extend("maxProperties" = 64), transform = NOT_OURS.clone(), transform = QUALIFIED.clone())]
        pub annotations: BTreeMap<String, String>,
        /// Turn nested objects into keys joined by "_".
        #[serde(default, skip_serializing_if = "is_default")]
        pub flatten: bool,
        /// A Jinja template for each key. Templates can use the variables credentials, endpoints, instance and binding.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(extend("maxProperties" = 128, "additionalProperties" = {"type": "string", "maxLength": 16384}))]
        #[schemars(transform = Rule(
            "self.all(k, k.matches('^[-._a-zA-Z0-9]{1,253}$') && k != '.' && !k.startsWith('..'))",
            "keys may contain only letters, digits, '-', '_' and '.'"
        ))]
        pub template: BTreeMap<String, String>,
        /// With Replace (the default), a Secret with a template has only the template's keys. Merge adds them to the
        /// default keys, and a template overrides a default key of the same name.
        pub merge_policy: Option<MergePolicy>,
    }

    pub struct Rotation {
        /// Rotate the credentials when they reach this age. By default, the operator rotates them only before they
        /// expire, and on request.
        #[schemars(transform = POSITIVE.clone())]
        pub every: Option<Period>,
        /// How long the old credentials stay valid after the Secret has changed. Default: 1h.
        pub overlap: Option<Period>,
        /// How much longer than overlap the operator may keep the old credentials while a workload in rollout has Pods
        /// that may use them. By default, it does not wait.
        pub wait_for_rollout: Option<Period>,
    }

    /// A workload that reads the Secret.
    pub struct Workload {
        /// Deployment, StatefulSet or DaemonSet.
        pub kind: WorkloadKind,
        /// Its name.
        #[schemars(length(max = 253), pattern(NAME))]
        pub name: String,
    }

    /// The observed state of the binding.
    pub struct BindingStatus {
        #[serde(flatten)]
        pub progress: Progress,
        /// The broker's ID for the credentials that are in use.
        pub id: Option<String>,
        /// The Secret, as servicebinding.io expects it.
        pub binding: Option<SecretName>,
        /// When the credentials in use expire.
        pub expires_at: Option<Timestamp>,
        /// When the operator will next rotate the credentials.
        pub next_rotation_at: Option<Timestamp>,
        /// The instance that was bound. The operator needs these values to unbind.
        pub instance: Option<BoundInstance>,
        /// The highest counter assigned to a set of credentials. The operator derives each set's ID from its counter.
        #[serde(default, skip_serializing_if = "is_default")]
        pub counter: u32,
        /// Every set of credentials that may exist at the broker, oldest first.
        #[serde(default, skip_serializing_if = "is_default")]
        pub generations: Vec<CredentialSet>,
        /// A digest of the data that the operator last wrote to the Secret.
        pub rolled_out: Option<String>,
        /// The workloads in spec.rollout that the operator still has to restart for the Secret's current data.
        #[serde(default, skip_serializing_if = "is_default")]
        pub pending_restarts: Vec<Workload>,
        /// True if someone made the Secret immutable. The Secret that replaces it in a rotation is then immutable too.
        #[serde(default, skip_serializing_if = "is_default")]
        pub secret_is_immutable: bool,
    }

    /// A Secret in the same namespace.
    pub struct SecretName {
        /// The Secret's name.
        pub name: String,
    }

    /// The instance that a binding was made for.
    pub struct BoundInstance {
        /// The broker.
        pub broker_ref: Key,
        /// The instance's ID.
        pub id: String,
        /// The service's ID.
        #[serde(rename = "serviceID")]
        pub service_id: String,
        /// The plan's ID when the binding was created.
        #[serde(rename = "planID")]
        pub plan_id: String,
    }

    /// One set of credentials.
    pub struct CredentialSet {
        /// The number that its ID is derived from.
        pub counter: u32,
        /// Unsent, Requested, Bound (the operator has yet to fetch the credentials), Active, Retired, Orphaned or
        /// Unbound.
        pub state: CredentialsState,
        /// A digest of its parameters.
        pub parameters: Option<String>,
        /// A digest of the rotate annotation when these credentials were created.
        pub rotate: Option<String>,
        /// The provider's own identifier, if it differs from the ID.
        pub handle: Option<String>,
        /// When these credentials were replaced in the Secret. The overlap starts at this time.
        pub retired_at: Option<Timestamp>,
        /// True if these credentials come from a backup or an adoption, and the broker has not confirmed them yet.
        #[serde(default, skip_serializing_if = "is_default")]
        pub inherited: bool,
        /// True if the broker will not return these credentials again.
        #[serde(default, skip_serializing_if = "is_default")]
        pub spent: bool,
    }
}

reporting!(ServiceBinding, BindingStatus);

impl fmt::Display for Workload {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:?} {}", self.kind, self.name)
    }
}

impl BindingStatus {
    /// Whether the broker is certain to have no credentials of it. The rule in `references.rs` says the same in CEL.
    pub fn is_unbound(&self) -> bool {
        let is_only_planned =
            |set: &CredentialSet| set.state == CredentialsState::Unsent && !set.inherited;
        self.binding.is_none()
            && self.progress.operation.is_none()
            && self.progress.unanswered.is_empty()
            && self.generations.len() <= 1
            && self.generations.iter().all(is_only_planned)
    }
}

impl Rotation {
    pub fn overlap(&self) -> Duration {
        Period::or_seconds(self.overlap, 3600)
    }

    /// Says so if `every` would need more sets of credentials at once than a binding may have.
    pub fn too_short_for_overlap(&self) -> Option<String> {
        let every = self.every?;
        let retired_sets = MAX_CREDENTIAL_SETS - 1;
        let shortest = Duration::from_secs(self.overlap().as_secs().div_ceil(retired_sets.into()));
        (every.0 < shortest).then(|| {
            format!(
                "rotation.every ({every}) is too short for rotation.overlap ({}): a binding keeps at most \
                 {MAX_CREDENTIAL_SETS} sets of credentials, so rotations will wait. Set rotation.every to {} or more, \
                 or shorten rotation.overlap",
                Period(self.overlap()),
                Period(shortest)
            )
        })
    }
}

impl Workload {
    /// Its path at the API server.
    pub fn path(&self, namespace: &str) -> String {
        let plural = match self.kind {
            WorkloadKind::Deployment => "deployments",
            WorkloadKind::StatefulSet => "statefulsets",
            WorkloadKind::DaemonSet => "daemonsets",
        };
        format!(
            "/apis/apps/v1/namespaces/{namespace}/{plural}/{}",
            self.name
        )
    }
}

impl ServiceBinding {
    pub fn instance_key(&self) -> Key {
        self.spec.instance_ref.key(&self.metadata)
    }

    pub fn secret_name(&self) -> &str {
        self.spec
            .secret
            .name
            .as_deref()
            .or(self.metadata.name.as_deref())
            .unwrap_or_default()
    }
}
