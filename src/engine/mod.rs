//! What all controllers share: the life of an operation, and the order of writes that makes a crash safe.
//!
//! One reconcile of one object is a *pass*. A [`Controller`] observes and decides in pure functions; the [`driver`] loops
//! over its decisions and orders the writes around each; a [`shell::Shell`] does the I/O, for which [`live`] is the real
//! one. The engine knows no kind's rules and no vendor.

pub mod alteration;
mod broker_handle;
mod call;
mod connections;
mod context;
pub mod controller;
mod cost_metrics;
mod crd_reads;
mod decision;
pub mod driver;
mod events;
pub mod identity;
mod last_check;
mod live;
mod live_controller;
mod memory;
pub mod metrics;
mod observed;
pub mod operation;
mod pass;
mod reader;
mod reconciler;
mod redaction;
mod report;
pub mod retry;
pub mod shell;
mod timing;
pub mod unanswered;
mod vanished;
pub mod write;

pub use self::{
    broker_handle::BrokerHandle,
    call::Call,
    context::{Context, Settings},
    controller::{Controller, Observation},
    decision::{Decision, Step, Waits},
    events::Events,
    live_controller::LiveController,
    memory::Memory,
    observed::{Observed, check_all_seen, check_unprotected},
    pass::{Pass, WriteTo},
    reader::Reader,
    reconciler::Reconciler,
};
