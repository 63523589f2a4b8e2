//! A binding's writes to the cluster, and what status says when one does not pass.

use k8s_openapi::api::core::v1::Secret;
use kube::core::ObjectMeta;

use crate::{
    api::{Condition, Reason, Severity, Workload},
    cluster::ApiError,
    engine::{
        alteration,
        write::{self, ClusterWrite},
    },
    util::{digest, text},
};

/// What a binding writes besides itself.
pub enum Write {
    /// Keep the broker's answer for this generation in its private Secret.
    StoreAnswer {
        counter: u32,
        put: SecretPut,
    },
    /// Give a private Secret the labels in the spec.
    LabelAnswer(SecretPut),
    /// Create or update the user's Secret.
    DeliverSecret {
        put: SecretPut,
        is_first: bool,
    },
    DeleteSecret(Box<ObjectMeta>),
    /// Restart a workload in `spec.rollout`, for the data with this digest.
    Restart {
        workload: Workload,
        digest: String,
    },
}

/// The creation or update of a Secret.
pub struct SecretPut {
    pub secret: Box<Secret>,
    /// A Secret that must go first, since its type or immutability forbids an update.
    pub replaces: Option<Box<ObjectMeta>>,
    fingerprint: String,
}

impl SecretPut {
    /// The write that turns `current` into `wanted`. `asked_for` stands for the metadata that the spec asks for.
    pub fn new(current: Option<&Secret>, mut wanted: Secret, asked_for: &str) -> Self {
        // Not the whole Secret, since a policy may stamp it anew at each write.
        let differences = current.map(|current| alteration::differences(current, &wanted));
        let about = format!("{asked_for} {differences:?} {:?}", wanted.type_);
        let fingerprint = data_digest(&about, &wanted);

        let mut replaces = None;
        if let Some(current) = current
            && forbids_update(current, &wanted)
        {
            replaces = Some(Box::new(current.metadata.clone()));
            let ObjectMeta {
                name,
                namespace,
                labels,
                annotations,
                ..
            } = wanted.metadata;
            wanted.metadata = ObjectMeta {
                name,
                namespace,
                labels,
                annotations,
                ..Default::default()
            };
        }
        Self {
            secret: Box::new(wanted),
            replaces,
            fingerprint,
        }
    }

    /// Fails while the Secret that is to be replaced has been deleted, and is held by finalizers.
    pub fn check_way_is_clear(&self) -> Result<(), Condition> {
        let Some(old) = self
            .replaces
            .as_ref()
            .filter(|old| old.deletion_timestamp.is_some())
        else {
            return Ok(());
        };
        let message = format!(
            "the operator must replace Secret {}, because it is immutable or its type changes, and is waiting for \
             these finalizers on it: {}",
            self.name(),
            text::list(old.finalizers.as_deref().unwrap_or_default())
        );
        Err(Condition::failing(Reason::KubernetesError, message))
    }

    pub fn name(&self) -> &str {
        self.secret.metadata.name.as_deref().unwrap_or_default()
    }
}

fn forbids_update(current: &Secret, wanted: &Secret) -> bool {
    current.type_ != wanted.type_
        || (current.immutable == Some(true) && current.data != wanted.data)
}

/// Stands for a Secret's data. Status stores it, salted with the binding's origin.
pub fn data_digest(salt: &str, secret: &Secret) -> String {
    let mut parts = vec![salt.as_bytes()];
    for (key, value) in secret.data.iter().flatten() {
        parts.extend([key.as_bytes(), &value.0]);
    }
    digest::short(parts)
}

fn not_restarted(workload: &Workload, cause: &str) -> Condition {
    let message =
        format!("{workload} could not be restarted, so its Pods may have old credentials: {cause}");
    Condition::failing(Reason::RolloutFailed, message)
}

impl ClusterWrite for Write {
    fn target(&self) -> String {
        match self {
            Self::StoreAnswer { put, .. } | Self::LabelAnswer(put) => {
                format!("the private Secret {}", put.name())
            }
            Self::DeliverSecret { put, .. } => format!("Secret {}", put.name()),
            Self::DeleteSecret(meta) => format!(
                "Secret {}, to delete it,",
                meta.name.as_deref().unwrap_or_default()
            ),
            Self::Restart { workload, .. } => workload.to_string(),
        }
    }

    fn fingerprint(&self) -> String {
        match self {
            Self::StoreAnswer { put, .. }
            | Self::LabelAnswer(put)
            | Self::DeliverSecret { put, .. } => put.fingerprint.clone(),
            Self::DeleteSecret(_) => String::new(),
            Self::Restart { digest, .. } => digest.clone(),
        }
    }

    fn is_repair(&self) -> bool {
        matches!(
            self,
            Self::LabelAnswer(_)
                | Self::DeliverSecret {
                    is_first: false,
                    ..
                }
        )
    }

    fn failed(&self, error: &ApiError) -> Condition {
        let failure = write::failure(&self.target(), error);
        match self {
            Self::Restart { workload, .. } => not_restarted(workload, &error.to_string()),
            Self::StoreAnswer { .. } | Self::LabelAnswer(_) if error.is_refusal() => failure
                .with_remedy(
                    "if a policy requires labels on it, set them in spec.secret.responseLabels",
                ),
            _ => failure,
        }
    }

    fn altered(&self, what: &str) -> Condition {
        if let Self::Restart { workload, .. } = self {
            return not_restarted(workload, &format!("an admission policy removes {what}"));
        }
        let message = format!(
            "an admission policy or another controller changes {what} of {}",
            self.target()
        );
        Condition::warning(Reason::SecretAltered, message)
    }
}

/// An alteration that has damaged the credentials needs a person.
pub fn when_credentials_are_at_stake(obstacle: Condition) -> Condition {
    if obstacle.reason != Reason::SecretAltered {
        return obstacle;
    }
    let stalled = Condition {
        severity: Severity::Stalled,
        ..obstacle
    };
    stalled.with_remedy("as a result, the Secret does not contain the credentials. Exempt it from that policy or controller")
}
