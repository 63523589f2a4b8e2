//! ServiceUsage.

use kube::CustomResource;

use crate::util::crd::{NAME, api_structs};

api_structs! {
    /// What a vendor has reported for one broker in one month. The operator writes it.
    #[derive(CustomResource)]
    #[kube(group = "osb-operator.dev", version = "v1", kind = "ServiceUsage", namespaced)]
    #[kube(shortname = "osbusage", category = "osb", doc = "The usage that a ServiceBroker's vendor has reported in one month.")]
    #[kube(selectable = ".spec.brokerRef.name", selectable = ".spec.period")]
    #[kube(printcolumn(name = "Broker", type_ = "string", json_path = ".spec.brokerRef.name"))]
    #[kube(printcolumn(name = "Period", type_ = "string", json_path = ".spec.period"))]
    pub struct ServiceUsageSpec {
        /// The ServiceBroker in this namespace whose vendor reported the usage. It may have been deleted since.
        pub broker_ref: BrokerName,
        /// The month in UTC, such as 2026-12.
        #[schemars(pattern("^[0-9]{4}-(0[1-9]|1[0-2])$"))]
        pub period: String,
        /// The sum of all reports, for each product and variable.
        #[serde(default)]
        pub totals: Vec<UsageTotal>,
    }

    /// A ServiceBroker in the same namespace.
    pub struct BrokerName {
        /// The broker's name.
        #[schemars(length(max = 253), pattern(NAME))]
        pub name: String,
    }

    /// One variable's total.
    pub struct UsageTotal {
        /// The vendor's product. Unset if the report named none.
        pub product: Option<String>,
        /// What was measured.
        pub variable: String,
        /// An exact decimal number, with no trailing zeros.
        #[schemars(length(max = 64), pattern("^-?[0-9]+([.][0-9]+)?$"))]
        pub quantity: String,
    }
}
