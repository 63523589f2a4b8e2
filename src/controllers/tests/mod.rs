//! Tests of the controllers and the engine together, with no I/O.

mod fuzz;
mod invariants;
mod model_admission;
mod model_broker;
mod model_cluster;
mod model_platform;
mod model_reader;
mod simulation;
mod world;
