//! What the action controller observes and remembers.

use std::sync::Arc;

use k8s_openapi::api::core::v1::Secret;

use crate::{
    api::{Condition, Reason, ServiceAction, ServiceInstance},
    engine::{self, BrokerHandle, retry::Attempt, write::ClusterWrite},
};

pub type Observed = engine::Observed<ServiceAction, Related>;

/// The other objects that decisions about an action rest on.
pub struct Related {
    pub instance: NamedInstance,
    /// The further instances that the action names.
    pub other_instances: Vec<NamedInstance>,
    /// Whatever has the name of the Secret that takes the result.
    pub secret: Option<Arc<Secret>>,
}

/// An instance that the action names, which may not exist.
pub struct NamedInstance {
    pub name: String,
    pub object: Option<Arc<ServiceInstance>>,
}

/// What is remembered of an action between passes.
#[derive(Default, PartialEq)]
pub struct ActionMemory {
    /// A result that is not in its Secret yet.
    pub unstored_result: Option<Vec<u8>>,
}

/// The write of the Secret that takes the result.
pub struct StoreResult(pub Secret);

impl ClusterWrite for StoreResult {
    fn target(&self) -> String {
        format!(
            "Secret {}",
            self.0.metadata.name.as_deref().unwrap_or_default()
        )
    }

    fn fingerprint(&self) -> String {
        String::new()
    }

    fn altered(&self, what: &str) -> Condition {
        let message = format!(
            "an admission policy changes {what} of {}, so the Secret does not contain the result; exempt the Secret \
             from that policy",
            self.target()
        );
        Condition::stalled(Reason::SecretAltered, message)
    }
}

/// An action is immutable, so what it asks never changes.
pub fn attempt<'a>(observed: &Observed, broker: &'a BrokerHandle) -> Attempt<'a> {
    Attempt {
        broker,
        timing: broker.timing(),
        now: observed.now,
        request_digest: String::new(),
        spec_digest: String::new(),
    }
}
