//! The part of status that all kinds share.

use jiff::Timestamp;

use crate::util::{
    crd::{api_enums, api_structs, is_default},
    duration::Period,
};

api_enums! {
    /// The conditions that kstatus reads.
    pub enum ConditionType {
        #[default]
        Ready,
        Reconciling,
        Stalled,
    }

    /// Whether a condition is true.
    pub enum Truth {
        True,
        #[default]
        False,
        Unknown,
    }

    /// What a request asks of the broker.
    pub enum OperationType {
        #[default]
        Provision,
        Verify,
        Update,
        Suspend,
        Resume,
        Deprovision,
        Bind,
        Fetch,
        Unbind,
        Act,
    }

    /// What a retry waits for: its Backoff, the time in the broker's RetryAfter, or a change after it was Rejected.
    pub enum Hold {
        #[default]
        Backoff,
        RetryAfter,
        Rejected,
    }
}

api_structs! {
    /// The part of status that every kind has.
    pub struct Progress {
        /// The generation of the spec that the conditions describe; -1 until the operator has seen the object.
        #[serde(default = "unobserved")]
        pub observed_generation: i64,
        /// Ready (you can use the object now), Reconciling (the operator is working on it or will retry) and Stalled
        /// (you must fix something).
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
        pub conditions: Vec<StatusCondition>,
        /// The UID of the object that this status was written for. The operator ignores the status on any other object.
        pub uid: Option<String>,
        /// A copy of the origin annotation.
        pub origin: Option<String>,
        /// The annotations of a restored object, kept until the restore finishes. The operator puts them back if a
        /// replace removes them.
        pub restoring: Option<IdentityAnnotations>,
        /// The request that the broker is working on, or may have received.
        pub operation: Option<Operation>,
        /// The last failure to create or change something, and when the operator will retry.
        pub retry: Option<Retry>,
        /// The last failure to delete something, and when the operator will retry.
        pub removal_retry: Option<Retry>,
        /// When the operator last found that a request had got no response.
        pub in_doubt_since: Option<Timestamp>,
        /// Provision and bind requests that got no response, and that may still take effect.
        #[serde(default, skip_serializing_if = "is_default")]
        pub unanswered: Vec<Unanswered>,
        /// The last generation of the spec that the operator applied completely.
        pub applied_generation: Option<i64>,
        /// The last value of the reconcile annotation that the operator acted on.
        pub last_handled_reconcile: Option<String>,
    }

    /// The two annotations that tie an object to what it stands for at a broker.
    pub struct IdentityAnnotations {
        /// The origin annotation.
        pub origin: String,
        /// The record annotation.
        pub record: Option<String>,
    }

    pub struct StatusCondition {
        /// Ready, Reconciling or Stalled.
        #[serde(rename = "type")]
        pub kind: ConditionType,
        /// True or False.
        pub status: Truth,
        /// The cause in one word.
        pub reason: String,
        /// The cause, and what to do about it.
        #[serde(default, skip_serializing_if = "is_default")]
        pub message: String,
        /// When the condition's status last changed.
        pub last_transition_time: Timestamp,
        /// The generation of the spec that this condition describes.
        pub observed_generation: Option<i64>,
    }

    /// A request to the broker that has not ended.
    pub struct Operation {
        /// What the operator asked the broker to do.
        #[serde(rename = "type")]
        pub kind: OperationType,
        /// The counter of the credentials, or of the abandoned ID, that the request is for.
        pub counter: Option<u32>,
        /// When the operator sent the request.
        pub started_at: Timestamp,
        /// When the operator will treat the operation as failed, unless it is a Waldur order. Set once the broker has
        /// accepted the request.
        pub deadline: Option<Timestamp>,
        /// The broker's identifier for the operation. The operator sends it with each poll.
        pub token: Option<String>,
        /// The broker's latest description of the operation.
        pub description: Option<String>,
        /// How long the broker asked the operator to wait between polls.
        pub poll_after: Option<Period>,
    }

    /// A provision or bind request that got no response.
    pub struct Unanswered {
        /// The number that the ID is derived from.
        pub counter: u32,
        /// When the operator found that the request got no response. The broker's settleTime starts at this time.
        pub since: Timestamp,
        /// The ID of the plan in the request.
        #[serde(rename = "planID")]
        pub plan_id: Option<String>,
        /// True if the request was sent more than once, so another copy may still take effect after a DELETE has
        /// deleted something.
        #[serde(default, skip_serializing_if = "is_default")]
        pub repeated: bool,
        /// True if the operator no longer uses the ID and a DELETE found nothing. It repeats the DELETE until that
        /// deletes something or settleTime has passed.
        #[serde(default, skip_serializing_if = "is_default")]
        pub abandoned: bool,
    }

    /// A failure, and when its request is sent again.
    pub struct Retry {
        /// The operation that failed.
        pub operation: OperationType,
        /// How many times in a row it has failed.
        pub attempts: u32,
        /// What the next attempt waits for: Backoff (the operator's own delay), RetryAfter (the delay that the broker
        /// asked for) or Rejected (a change to the request).
        pub hold: Hold,
        /// When the next attempt is due.
        pub next_attempt_at: Option<Timestamp>,
        /// The cause in one word.
        pub reason: String,
        /// The cause.
        pub message: String,
        /// A digest of the request's inputs. If they change, the operator retries without waiting.
        pub inputs: String,
    }
}

fn unobserved() -> i64 {
    -1
}

impl OperationType {
    pub fn removes(self) -> bool {
        matches!(self, Self::Deprovision | Self::Unbind)
    }
}

impl Operation {
    /// Whether the broker has answered that it is working on it. Otherwise only our intent is recorded.
    pub fn is_accepted(&self) -> bool {
        self.deadline.is_some()
    }
}

impl Progress {
    /// Empty until the object has an identity.
    pub fn origin(&self) -> &str {
        self.origin.as_deref().unwrap_or_default()
    }

    /// Whether status has what it takes to put the origin and record annotations back.
    pub fn has_identity(&self) -> bool {
        self.origin.is_some() || self.restoring.is_some()
    }

    /// The condition of that type, if it is true.
    pub fn holds(&self, kind: ConditionType) -> Option<&StatusCondition> {
        self.conditions
            .iter()
            .find(|condition| condition.kind == kind && condition.status == Truth::True)
    }

    pub fn is_ready(&self) -> bool {
        self.holds(ConditionType::Ready).is_some()
    }

    /// The condition that says the most: a stall, else work under way, else readiness.
    pub fn headline(&self) -> Option<&StatusCondition> {
        self.holds(ConditionType::Stalled)
            .or_else(|| self.holds(ConditionType::Reconciling))
            .or_else(|| {
                self.conditions
                    .iter()
                    .find(|condition| condition.kind == ConditionType::Ready)
            })
    }
}

/// A kind whose status reports progress.
pub trait Reporting: kube::Resource {
    type Status: Clone
        + Default
        + PartialEq
        + serde::Serialize
        + AsRef<Progress>
        + AsMut<Progress>
        + Send
        + Sync;

    fn status(&self) -> &Self::Status;

    fn progress(&self) -> &Progress {
        self.status().as_ref()
    }

    /// Status counts only for the UID that it was written for.
    fn trusted_status(&self) -> Option<&Self::Status> {
        (self.progress().uid == self.meta().uid).then(|| self.status())
    }
}

macro_rules! reporting {
    ($kind:ty, $status:ty) => {
        impl AsRef<super::Progress> for $status {
            fn as_ref(&self) -> &super::Progress {
                &self.progress
            }
        }

        impl AsMut<super::Progress> for $status {
            fn as_mut(&mut self) -> &mut super::Progress {
                &mut self.progress
            }
        }

        impl super::Reporting for $kind {
            type Status = $status;

            fn status(&self) -> &$status {
                static EMPTY: std::sync::LazyLock<$status> =
                    std::sync::LazyLock::new(Default::default);
                self.status.as_ref().unwrap_or(&EMPTY)
            }
        }
    };
}

pub(super) use reporting;
