//! The Kubernetes side of the shell: the API client, caches that see our own writes at once, and the work queue.

mod caches;
mod client;
mod coverage;
mod decode;
mod feed;
pub mod index;
mod limits;
mod list_items;
mod queue;
mod sources;
mod store;
mod watch;
mod watch_key;
mod write_limits;

#[cfg(test)]
pub use self::store::Indexed;
pub use self::{
    caches::{Cached, Caches},
    client::{Api, ApiError, Kind},
    coverage::WatchState,
    limits::{Admission, ConcurrencyLimits, LONG_WAIT, Limit, Permits},
    queue::{Job, JobKind, Queue},
    sources::Sources,
    store::Summary,
    watch::{Change, Relisting, Selection, Skip, watch},
    watch_key::WatchKey,
    write_limits::WriteLimits,
};
