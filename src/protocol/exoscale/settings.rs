//! The CRD fields of protocol `Exoscale`: a broker's `spec.exoscale`.

use crate::util::{
    crd::{Immutable, NAME, POSITIVE, Rule, UUID, api_enums, api_structs, is_default},
    duration::Period,
};

api_enums! {
    #[serde(rename_all = "lowercase")]
    pub enum Role {
        #[default]
        Owner,
        Tech,
        Admin,
    }
}

api_structs! {
    /// The settings of an Exoscale broker.
    #[schemars(transform = Immutable(&["organizationID"]))]
    #[schemars(transform = Rule("self.users.exists(u, u.role != 'admin')", "users needs an owner or a tech user; administrators are not sent"))]
    #[schemars(transform = Rule("!has(self.purgeAfter) || has(self.suspensionPlan)", "purgeAfter needs suspensionPlan"))]
    pub struct Exoscale {
        /// The organization's UUID, sent as both organization_guid and space_guid. Immutable.
        #[serde(rename = "organizationID")]
        #[schemars(length(max = 36), pattern(UUID))]
        pub organization_id: String,
        /// The organization's name and display name.
        #[schemars(length(min = 1, max = 256))]
        pub organization_name: Option<String>,
        /// The organization's members, sent as parameters.users: owners first, administrators left out.
        #[schemars(length(min = 1, max = 1000))]
        pub users: Vec<User>,
        /// Send all users, and update each instance when they change. Otherwise only the first is sent, once.
        #[serde(default, skip_serializing_if = "is_default")]
        pub user_sync: bool,
        /// The name or ID of the plan that stands for suspension. It cannot be ordered.
        #[schemars(length(min = 1, max = 1024))]
        pub suspension_plan: Option<String>,
        /// Deprovision instances that stay suspended this long. Default: never.
        #[schemars(transform = POSITIVE.clone())]
        pub purge_after: Option<Period>,
        /// Accept this vendor's usage reports. The operator must run with --metering-listen.
        pub metering: Option<Metering>,
    }

    /// The API key with which the vendor signs its usage reports.
    pub struct Metering {
        /// A Secret in the broker's namespace with the keys apiKey and apiSecret. Give each broker its own key.
        #[schemars(length(max = 253), pattern(NAME))]
        pub secret_name: String,
    }

    pub struct User {
        /// The user's email address.
        #[schemars(length(max = 320), pattern("^[^@]+@[^@]+$"))]
        pub email: String,
        /// The user's name.
        #[schemars(length(min = 1, max = 256))]
        pub full_name: String,
        /// owner, tech or admin.
        pub role: Role,
    }
}
