//! Objects that disappear without their finalizer having run. What they stood for is still at the broker, and is paid for.

use std::collections::HashSet;

use parking_lot::Mutex;

use super::metrics::Metrics;
use crate::{api::Key, cluster::Cached};

/// The UIDs of the objects whose finalizers we are removing. The watch may tell of that before the answer does.
#[derive(Default)]
pub struct Departures(Mutex<HashSet<String>>);

impl Departures {
    pub(super) fn expect(&self, uid: &str) {
        self.0.lock().insert(uid.to_owned());
    }

    pub(super) fn stop_expecting(&self, uid: &str) {
        self.0.lock().remove(uid);
    }

    /// Logs and counts the object, unless we let it go or it had nothing at a broker. `last` is its last known state.
    pub fn report_if_unexpected<K: Cached>(&self, last: &K, metrics: &Metrics) {
        let was_expected = self
            .0
            .lock()
            .remove(last.meta().uid.as_deref().unwrap_or_default());
        let ids = last.live_ids();
        if was_expected || ids.is_empty() {
            return;
        }
        let kind = K::kind(&());
        metrics.vanished(&kind);
        tracing::error!(
            %kind,
            object = %Key::of(last.meta()),
            id = ids.join(","),
            "the object has vanished before the operator could finalize it, and the broker still has this ID; adopt \
             the ID, or delete it at the broker"
        );
    }
}
