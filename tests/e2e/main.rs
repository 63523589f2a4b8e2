//! The real binaries against a real API server. One binary, so that the tests share a control plane.

#![expect(
    clippy::needless_pass_by_value,
    reason = "helpers take what json! makes"
)]
#![expect(clippy::too_many_lines, reason = "a scenario reads best in one piece")]
#![expect(clippy::float_cmp, reason = "counters and gauges hold whole numbers")]

#[path = "../support/mod.rs"]
mod support;

mod actions;
mod availability;
mod bench;
mod catalog;
mod cli;
mod compatibility;
mod connection;
mod corrections;
mod cost;
mod crashes;
mod credentials;
mod deletion;
mod exoscale;
mod ibm;
mod identity;
mod lifecycle;
mod lost_answers;
mod manifests;
mod metering;
mod migration;
mod mutations;
mod observability;
mod outages;
mod parameters;
mod platform;
mod plugin;
mod protocol;
mod real_brokers;
mod refusals;
mod retries;
mod rewrites;
mod rights;
mod rollouts;
mod rotation;
mod soak;
mod stable_keys;
mod tenants;
mod updates;
mod waldur;
mod waldur_faults;
