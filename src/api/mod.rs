//! The six kinds. `crds/` is generated from these types, so their doc comments are what `kubectl explain` shows.

#![expect(
    clippy::duplicated_attributes,
    reason = "each printcolumn repeats the same keys"
)]

mod access;
mod billing;
mod condition;
pub mod crd;
pub mod identity;
pub mod markers;
pub mod names;
mod progress;
mod reason;
pub mod record;
mod references;
mod service_action;
mod service_binding;
mod service_broker;
mod service_instance;
mod service_plan;
mod service_usage;
mod shared;

pub use self::{
    access::*, billing::*, condition::*, progress::*, reason::*, service_action::*,
    service_binding::*, service_broker::*, service_instance::*, service_plan::*, service_usage::*,
    shared::*,
};
pub use crate::protocol::CLOSED_PLAN;
