//! The CRD fields of protocol `Waldur`: a broker's `spec.waldur`, and an instance's.

use std::collections::BTreeMap;

use serde_json::Number;

use crate::{
    protocol::request::ProtocolFields,
    util::crd::{DATE, Json, UUID, api_enums, api_structs, is_default},
};

/// The key of the end date among an order's settings.
pub const END_DATE: &str = "endDate";

api_enums! {
    #[serde(rename_all = "camelCase")]
    pub enum Permission {
        #[default]
        Renew,
        Restore,
        ReallocateLimits,
        Move,
        Pull,
        Unlink,
        SetEndDate,
        Details,
        Team,
        GlauthUsersConfig,
        Slug,
        Paused,
        Downscaled,
        RestrictMemberAccess,
    }
}

api_structs! {
    /// The settings of a Waldur broker.
    pub struct Waldur {
        /// The UUID of the project that orders are placed in.
        #[serde(rename = "projectID")]
        #[schemars(length(max = 36), pattern(UUID))]
        pub project_id: String,
        /// Accept the terms of service of the offerings that have some.
        #[serde(default, skip_serializing_if = "is_default")]
        pub accept_terms: bool,
        /// The privileged actions, reports and instance fields that tenants may use with this broker's token.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(length(max = 64))]
        pub allowed_actions: Vec<Permission>,
        /// The UUIDs of the projects that a move action may name.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(length(max = 1000), inner(length(max = 36), pattern(UUID)))]
        pub move_targets: Vec<String>,
    }

    /// The settings of an instance at a Waldur broker.
    pub struct WaldurResource {
        /// The amount of each limit component. Changing them places an order, which replaces all limits. Only newer
        /// servers accept fractions.
        pub limits: Option<BTreeMap<String, Number>>,
        /// Values for the offering's resource options. They are merged into the resource's.
        pub options: Option<Json>,
        /// The resource's description.
        #[schemars(length(max = 2000))]
        pub description: Option<String>,
        /// The day on which Waldur terminates the resource. It has no effect while the instance has deletionPolicy:
        /// Retain or is protected.
        #[schemars(length(max = 10), transform = DATE.clone())]
        pub end_date: Option<String>,
        /// The resource's slug. Needs slug in the broker's allowedActions.
        #[schemars(length(max = 50), pattern("^[-_A-Za-z0-9]+$"))]
        pub slug: Option<String>,
        /// Whether the resource is downscaled. Needs downscaled in the broker's allowedActions.
        pub downscaled: Option<bool>,
        /// Whether members' access is restricted. Needs restrictMemberAccess in the broker's allowedActions.
        pub restrict_member_access: Option<bool>,
    }
}

impl WaldurResource {
    /// An instance's `spec.waldur`.
    pub(super) fn of(fields: &ProtocolFields) -> Option<Self> {
        fields.get("waldur")
    }
}
