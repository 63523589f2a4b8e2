//! The operations that a ServiceAction can ask for. The CRD embeds these types, and shows their doc comments.

use std::collections::BTreeMap;

use serde_json::Number;

use crate::util::crd::{DATE, NAME, Rule, UUID, api_enums, api_structs};

api_enums! {
    /// The reports that can be read.
    #[serde(rename_all = "camelCase")]
    pub enum Report {
        #[default]
        Details,
        Offering,
        OfferingForSubresources,
        PlanPeriods,
        Team,
    }
}

api_structs! {
    /// What a ServiceAction does.
    pub struct Action {
        /// Extend a prepaid resource. Costs money.
        pub renew: Option<Renew>,
        /// Restore a terminated resource.
        pub restore: Option<Nothing>,
        /// Move amounts of this instance's limits to other instances.
        pub reallocate_limits: Option<ReallocateLimits>,
        /// Move the resource to another project.
        #[serde(rename = "move")]
        pub move_to: Option<Move>,
        /// Have Waldur read the resource's state from its back end again.
        pub pull: Option<Nothing>,
        /// Erase the resource from Waldur and leave its back end running.
        pub unlink: Option<Nothing>,
        /// Set the end date with staff permissions.
        pub set_end_date: Option<SetEndDate>,
        /// Ask for a free resource name in the instance's project and offering.
        pub suggest_name: Option<Nothing>,
        /// Read a report into status.result.
        pub report: Option<Report>,
        /// Read the GLauth configuration into a Secret.
        pub glauth_users_config: Option<ToSecret>,
    }

    pub struct Nothing {}

    pub struct Renew {
        /// How many months to add.
        #[schemars(range(min = 1, max = 1200))]
        pub extension_months: i32,
        /// New limits for the renewed resource.
        #[schemars(extend("maxProperties" = 100))]
        pub limits: Option<BTreeMap<String, Number>>,
    }

    /// A move of limits from one resource to others.
    pub struct ReallocateLimits {
        /// The instances that receive the amounts. The total is subtracted from this instance's limits.
        #[schemars(length(min = 1, max = 32))]
        pub targets: Vec<Allocation>,
    }

    pub struct Allocation {
        /// A ServiceInstance in this namespace that belongs to the same broker.
        #[schemars(length(max = 253), pattern(NAME))]
        pub name: String,
        /// The amount of each component that the instance receives.
        #[schemars(extend("minProperties" = 1, "maxProperties" = 100))]
        #[schemars(transform = Rule("self.all(k, self[k] > 0 && self[k] <= 2147483647)", "amounts must be above 0 and at most 2147483647"))]
        pub limits: BTreeMap<String, Number>,
    }

    pub struct Move {
        /// The UUID of the project, which must be in the broker's moveTargets.
        #[serde(rename = "projectID")]
        #[schemars(length(max = 36), pattern(UUID))]
        pub project_id: String,
    }

    pub struct SetEndDate {
        /// The day on which Waldur terminates the resource. Leave it out to clear the date.
        #[schemars(length(max = 10), transform = DATE.clone())]
        pub date: Option<String>,
    }

    pub struct ToSecret {
        /// The Secret to create, with the key users.cfg.
        #[schemars(length(max = 253), pattern(NAME))]
        pub secret_name: String,
    }
}

impl Action {
    /// Whether running it again changes nothing.
    pub fn only_reads(&self) -> bool {
        self.suggest_name.is_some() || self.report.is_some() || self.secret_name().is_some()
    }

    /// The Secret that takes the result, if status does not.
    pub fn secret_name(&self) -> Option<&str> {
        self.glauth_users_config
            .as_ref()
            .map(|target| target.secret_name.as_str())
    }

    /// The other instances that it changes.
    pub fn other_instances(&self) -> impl Iterator<Item = &str> {
        self.reallocate_limits
            .iter()
            .flat_map(|action| &action.targets)
            .map(|target| target.name.as_str())
    }
}
