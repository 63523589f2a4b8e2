//! The real binaries against a real API server. One binary, so that the tests share a control plane.

#[path = "../support/mod.rs"]
mod support;

mod catalog;
mod connection;
mod deletion;
mod identity;
mod lifecycle;
mod manifests;
mod parameters;
mod protocol;
mod retries;
mod updates;
