//! Warning Events on a broker whose reports cannot be accepted.

use std::{
    collections::HashSet,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::keys::MeteredBroker;
use crate::{
    api::{Condition, Reason, ServiceBroker, ServiceBrokerSpec},
    engine::Events,
    util::digest,
};

/// A warning is repeated no more often than this, however often a vendor retries.
const QUIET_TIME: Duration = Duration::from_mins(10);
const MAX_PER_QUIET_TIME: usize = 10_000;

pub struct Warnings {
    events: Events,
    /// Digests of what has been published since that time.
    recent: Mutex<(Instant, HashSet<String>)>,
}

impl Warnings {
    pub fn new(events: Events) -> Self {
        Self {
            events,
            recent: Mutex::new((Instant::now(), HashSet::new())),
        }
    }

    pub fn publish(&self, broker: &MeteredBroker, cause: &str) {
        self.emit(broker, &format!("are refused: {cause}"));
    }

    /// The key that was read last stays in force, so reports may still be accepted.
    pub fn publish_unreadable(&self, broker: &MeteredBroker, cause: &str) {
        let secret = &broker.secret;
        self.emit(
            broker,
            &format!("may be refused, because the operator cannot read Secret {secret}; check its RBAC permissions: {cause}"),
        );
    }

    fn emit(&self, broker: &MeteredBroker, problem: &str) {
        let message = format!("usage reports for ServiceBroker {} {problem}", broker.key);
        if !self.is_new(&message) {
            return;
        }
        let mut object = ServiceBroker::new(&broker.key.name, ServiceBrokerSpec::default());
        object.metadata.namespace = Some(broker.key.namespace.clone());
        object.metadata.uid.clone_from(&broker.uid);
        self.events.publish(
            &object,
            &Condition::warning(Reason::MeteringFailed, message),
        );
    }

    fn is_new(&self, message: &str) -> bool {
        let (since, published) = &mut *self.recent.lock();
        if since.elapsed() > QUIET_TIME {
            *since = Instant::now();
            *published = HashSet::new();
        }
        published.len() < MAX_PER_QUIET_TIME && published.insert(digest::short([message]))
    }
}
