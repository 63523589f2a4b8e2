//! The Kubernetes side of the shell: the API client, caches that see our own writes at once, and the work queue.

mod client;
mod gates;
mod queue;
mod sources;
mod store;
mod topic;
mod watch;

pub use self::{
    client::{Api, ApiError, Kind},
    gates::{Admission, Gates, Held},
    queue::{Job, JobKind, Queue},
    sources::Sources,
    store::{Cached, Store, Summary},
    topic::Topic,
    watch::{Change, watch},
};
