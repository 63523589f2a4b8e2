//! ServiceAction.

use kube::CustomResource;

use super::progress::{Progress, reporting};
use crate::{
    protocol::action::Action,
    util::crd::{Json, NAME, Rule, api_enums, api_structs},
};

api_enums! {
    /// How far an action is.
    pub enum ActionPhase {
        #[default]
        Unsent,
        Sent,
        Succeeded,
        Failed,
    }
}

api_structs! {
    /// An instance, and exactly one action to run on it. Immutable.
    #[derive(CustomResource)]
    #[kube(group = "osb-operator.dev", version = "v1", kind = "ServiceAction", namespaced, status = "ActionStatus")]
    #[kube(shortname = "osbaction", category = "osb", doc = "An operation on a ServiceInstance that runs once, like a Job.")]
    #[kube(printcolumn(name = "Instance", type_ = "string", json_path = ".spec.instanceRef.name"))]
    #[schemars(transform = Rule("self == oldSelf", "an action is immutable; create a new one instead"))]
    #[schemars(transform = Rule(
        "[has(self.renew), has(self.restore), has(self.reallocateLimits), has(self.move), has(self.pull), has(self.unlink), has(self.setEndDate), has(self.suggestName), has(self.report), has(self.glauthUsersConfig)].filter(x, x).size() == 1",
        "set exactly one of renew, restore, reallocateLimits, move, pull, unlink, setEndDate, suggestName, report and glauthUsersConfig"
    ))]
    pub struct ServiceActionSpec {
        /// The ServiceInstance, which must be in this namespace.
        pub instance_ref: LocalReference,
        #[serde(flatten)]
        pub action: Action,
    }

    pub struct LocalReference {
        /// The object's name.
        #[schemars(length(max = 253), pattern(NAME))]
        pub name: String,
    }

    /// The observed state of the action.
    pub struct ActionStatus {
        #[serde(flatten)]
        pub progress: Progress,
        /// Unsent, Sent, Succeeded or Failed.
        pub phase: Option<ActionPhase>,
        /// The broker's response. If that is a list, it is under the key items.
        pub result: Option<Json>,
    }
}

reporting!(ServiceAction, ActionStatus);
