//! What the engine needs from each kind. None of it does I/O of its own.

use kube::core::ObjectMeta;

use super::{
    broker_handle::BrokerHandle, call::Call, decision::Decision, memory::Memory,
    observed::Observed, reader::Reader, write::ClusterWrite,
};
use crate::{
    api::{Condition, Reporting, names},
    cluster::{ApiError, Cached},
    protocol::Outcome,
};

/// The status type of a controller's kind.
pub type StatusOf<C> = <<C as Controller>::Object as Reporting>::Status;

/// The observed state of a controller's kind.
pub type ObservedBy<C> = Observed<<C as Controller>::Object, <C as Controller>::Related>;

/// What [`Controller::observe`] finds.
pub struct Observation<Related> {
    pub broker: Result<BrokerHandle, Condition>,
    pub related: Related,
}

/// The rules of one kind. Each function changes only the status and the memory that it is given.
pub trait Controller: Sized {
    type Object: Cached + Reporting;
    /// What the kind observes besides what all do.
    type Related: Send + Sync;
    /// Its writes to the cluster, other than to the object itself.
    type Write: ClusterWrite;
    /// What it remembers of an object between passes, besides the engine's [`Memory`].
    type OwnMemory: Default + PartialEq + Send + Sync;

    /// Whether its objects stand for something at a broker, and so have the origin and record annotations.
    const HAS_IDENTITY: bool = true;
    /// Whether the engine's finalizer goes with them.
    const HAS_FINALIZER: bool = true;

    /// Whether the object only waits to disappear.
    fn is_released(meta: &ObjectMeta) -> bool {
        names::is_released(meta)
    }

    /// False where status is somebody else's to write.
    fn writes_status(_observed: &ObservedBy<Self>, _own: &Self::OwnMemory) -> bool {
        true
    }

    /// Whether a creation now would only replace something in use that must not run out. Unlike any other, it does not
    /// wait for a refused write of the record.
    fn renews(_status: &StatusOf<Self>) -> bool {
        false
    }

    /// Whether what it waits for is another new object, whose turn has yet to come. That one's first status requeues it.
    fn waits_for_object_in_line(_observed: &ObservedBy<Self>) -> bool {
        false
    }

    /// Reads what decisions rest on.
    fn observe(
        reader: &impl Reader,
        object: &Self::Object,
        namespace: &ObjectMeta,
        status: &StatusOf<Self>,
    ) -> impl Future<Output = Result<Observation<Self::Related>, ApiError>> + Send;

    /// Decides the next step.
    fn decide(
        observed: &ObservedBy<Self>,
        status: &mut StatusOf<Self>,
        memory: &mut Memory,
        own: &mut Self::OwnMemory,
    ) -> Decision<Self::Write>;

    /// Turns status into what must be believed if the answer to `call` is lost.
    fn before_call(status: &mut StatusOf<Self>, call: &Call);

    /// Takes in what the broker has answered.
    fn handle_outcome(
        observed: &ObservedBy<Self>,
        status: &mut StatusOf<Self>,
        memory: &mut Memory,
        own: &mut Self::OwnMemory,
        call: &Call,
        outcome: Outcome,
    );

    /// Takes note of a write that has passed.
    fn after_write(_write: &Self::Write, _status: &mut StatusOf<Self>, _own: &mut Self::OwnMemory) {
    }

    /// The Ready condition, if it is true. Its `requeue_at` is when it stops being so by itself.
    fn ready(
        observed: &ObservedBy<Self>,
        status: &StatusOf<Self>,
        own: &Self::OwnMemory,
    ) -> Option<Condition>;

    /// The value of the record annotation. `None` until the object has an identity.
    fn record(object: &Self::Object, status: &StatusOf<Self>) -> Option<String>;
}
