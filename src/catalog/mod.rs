//! Plans, costs, parameters and their schemas. Nothing here does I/O, and the controllers and the plugin share it.

mod broker_catalog;
pub mod cost;
mod defaults;
mod entry;
mod globs;
mod instance_cost;
pub mod parameters;
pub mod parse;
mod plan;
mod plans;
pub mod schema;

pub use self::{
    broker_catalog::{BrokerCatalog, choose_broker},
    defaults::Defaults,
    globs::PlanGlobs,
    instance_cost::InstanceCost,
    plan::{Plan, Purpose},
    plans::Catalog,
};
