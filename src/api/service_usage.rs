//! ServiceUsage.

use jiff::Timestamp;
use kube::CustomResource;

use crate::util::{
    crd::{Immutable, NAME, api_structs, is_default},
    digest, text,
};

const MAX_NAME_BYTES: usize = 253;

api_structs! {
    /// What a vendor has reported for one broker in one month. The operator writes it.
    #[derive(CustomResource)]
    #[kube(group = "osb-operator.dev", version = "v1", kind = "ServiceUsage", namespaced)]
    #[kube(shortname = "osbusage", category = "osb", doc = "The usage that a ServiceBroker's vendor has reported in one month.")]
    #[kube(selectable = ".spec.brokerRef.name", selectable = ".spec.period")]
    #[kube(printcolumn(name = "Broker", type_ = "string", json_path = ".spec.brokerRef.name"))]
    #[kube(printcolumn(name = "Period", type_ = "string", json_path = ".spec.period"))]
    #[schemars(transform = Immutable(&["brokerRef", "period"]))]
    pub struct ServiceUsageSpec {
        /// The ServiceBroker whose vendor reported the usage. It may have been deleted since.
        pub broker_ref: BrokerName,
        /// The month in UTC, such as 2026-12.
        #[schemars(length(max = 7), pattern("^[0-9]{4}-(0[1-9]|1[0-2])$"))]
        pub period: String,
        /// The sum of all reports, for each product and variable.
        #[serde(default)]
        pub totals: Vec<UsageTotal>,
        /// The signed requests that were counted recently. The operator uses them to count a repeat only once. Do not edit them.
        #[serde(default, skip_serializing_if = "is_default")]
        pub receipts: Vec<Receipt>,
    }

    /// A signed request that has been counted.
    pub struct Receipt {
        /// A digest of the request's signature.
        pub id: String,
        /// When the signature expires, in Unix seconds.
        pub expires: i64,
    }

    /// A ServiceBroker, usually in the same namespace.
    pub struct BrokerName {
        /// The broker's name.
        #[schemars(length(max = 253), pattern(NAME))]
        pub name: String,
        /// The broker's namespace. Set only if the reports came while that namespace was being deleted, and so are stored in the operator's namespace.
        #[schemars(length(max = 63), pattern(NAME))]
        pub namespace: Option<String>,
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

impl ServiceUsage {
    /// The UTC month of `time`, as in `spec.period`.
    pub fn period_of(time: Timestamp) -> String {
        time.strftime("%Y-%m").to_string()
    }

    /// The object's name. Only the short form ends in a period, so no broker can be named to get another's object.
    pub fn name_for(broker: &str, period: &str) -> String {
        let name = format!("{broker}-{period}");
        if name.len() <= MAX_NAME_BYTES {
            return name;
        }
        let start = text::slug(broker, 200);
        format!("{start}-{period}-{}", digest::uuid([broker]))
    }

    /// The object's name outside the broker's namespace. Its digest differs from any that [`Self::name_for`] gives.
    pub fn name_elsewhere(namespace: &str, broker: &str, period: &str) -> String {
        let (start, digest) = (text::slug(broker, 130), digest::uuid([namespace, broker]));
        format!("{namespace}.{start}-{period}-{digest}")
    }

    /// Whether it has only the last reports of a broker whose namespace was deleted, and not the month's totals.
    pub fn is_from_deleted_namespace(&self) -> bool {
        self.spec.broker_ref.namespace.is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_brokers_get_the_same_name() {
        let name = |broker: &str| ServiceUsage::name_for(broker, "2026-12");
        assert_eq!(name("market.place"), "market.place-2026-12");
        let long = "a".repeat(252);
        let (first, second) = (name(&format!("{long}b")), name(&format!("{long}c")));
        assert_ne!(first, second);
        assert!(first.len() <= MAX_NAME_BYTES);
        for end in 1..=first.len() {
            assert_ne!(name(&first[..end]), first);
        }
        let elsewhere =
            |namespace, broker| ServiceUsage::name_elsewhere(namespace, broker, "2026-12");
        assert_ne!(elsewhere("a", "b"), name("a.b"));
        assert_ne!(elsewhere("a", "b.c"), elsewhere("a", "b-c"));
        assert!(elsewhere(&long[..63], &long).len() <= MAX_NAME_BYTES);
    }
}
