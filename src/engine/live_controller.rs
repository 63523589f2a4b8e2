//! What only the live operator needs from a kind: its locks, its secrets, and how its writes are made.

use kube::core::ObjectMeta;
use tokio::sync::OwnedRwLockReadGuard;

use super::{
    controller::{Controller, ObservedBy, StatusOf},
    pass::Pass,
    write::WriteOutcome,
};
use crate::{
    api::Key,
    cluster::{ApiError, WatchKey},
    util::text::Redactor,
};

/// The part of a controller that the simulation has no use for.
pub trait LiveController: Controller + Sync {
    /// Runs before each pass, to tell the controller what only this process knows.
    fn before_pass(&self, _pass: &Pass<'_>, _own: &mut Self::OwnMemory) {}

    /// Runs when the object is gone.
    fn after_deletion(&self, _pass: &Pass<'_>) {}

    /// The instance that its requests concern, which gets one change at a time.
    fn instance_key(_object: &Self::Object) -> Option<Key> {
        None
    }

    /// A lock for decisions that two objects must not take at once.
    fn exclusive_lock(_observed: &ObservedBy<Self>) -> Option<WatchKey> {
        None
    }

    /// A lock for a decision that takes something scarce. It is given up once the intent is stored, where others see it,
    /// so that they need not wait for the broker's answer.
    fn claim_lock(_observed: &ObservedBy<Self>) -> Option<WatchKey> {
        None
    }

    /// The object's own secret parameters. `None` if they cannot be read.
    fn own_secrets(_observed: &ObservedBy<Self>) -> Option<Redactor> {
        Some(Redactor::default())
    }

    /// The secrets of the other objects that a broker may quote in an answer about this one.
    fn related_secrets(
        pass: &Pass<'_>,
        object: &Self::Object,
    ) -> impl Future<Output = Redactor> + Send;

    /// The dashboard URL that its status shows.
    fn public_url(_object: &Self::Object) -> Option<String> {
        None
    }

    /// The instance that its request may destroy, where that request is not a removal.
    fn endangered_instance(_observed: &ObservedBy<Self>) -> Option<&ObjectMeta> {
        None
    }

    /// Runs before an object's annotations get the identity in `status`. The guard is kept until that is written.
    fn before_identity(
        &self,
        _pass: &Pass<'_>,
        _object: &Self::Object,
        _is_first: bool,
        _status: &StatusOf<Self>,
    ) -> impl Future<Output = Result<Option<OwnedRwLockReadGuard<()>>, ApiError>> + Send {
        async { Ok(None) }
    }

    /// Makes one of its writes. What that reads on the way can be left in `own` for the next decision.
    fn write(
        &self,
        pass: &Pass<'_>,
        observed: &ObservedBy<Self>,
        own: &mut Self::OwnMemory,
        write: &Self::Write,
    ) -> impl Future<Output = Result<WriteOutcome, ApiError>> + Send;
}
