//! What is read again when a request that may destroy something has had to wait.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use kube::core::ObjectMeta;

use super::context::Context;
use crate::{
    api::{Key, markers, names},
    cluster::{ApiError, Kind},
    protocol::LastCheck,
};

/// The driver has read the object just before. Reading it again would take about this long, and so gain nothing.
const NO_WAIT: Duration = Duration::from_millis(20);

/// Whether all that can forbid a deletion is as it was. Our own status writes do not count.
fn is_unchanged(before: &ObjectMeta, now: &ObjectMeta) -> bool {
    before.uid == now.uid
        && before.generation == now.generation
        && markers::is_protected(before) == markers::is_protected(now)
        && names::is_set(before, names::PAUSED) == names::is_set(now, names::PAUSED)
}

/// Passes while the object of kind `K`, its CRD and its broker are as they were when the decision was made.
pub fn of<K: Kind>(context: &Arc<Context>, object: &ObjectMeta, broker: &ObjectMeta) -> LastCheck {
    let decided_at = Instant::now();
    let seen = Arc::new((context.clone(), object.clone(), broker.clone()));
    Box::new(move || {
        let seen = seen.clone();
        Box::pin(async move {
            let (context, object, broker) = &*seen;
            let object_holds = decided_at.elapsed() < NO_WAIT
                || still_holds::<K>(context, object).await == Ok(true);
            let current_broker = context.caches.brokers.get(&Key::of(broker));
            object_holds
                && current_broker
                    .is_some_and(|current| current.metadata.generation == broker.generation)
        })
    })
}

async fn still_holds<K: Kind>(context: &Context, object: &ObjectMeta) -> Result<bool, ApiError> {
    if context.is_crd_deleting::<K>(Duration::ZERO).await? {
        return Ok(false);
    }
    let current = context.api.metadata::<K>(&Key::of(object)).await?;
    Ok(current.is_some_and(|current| is_unchanged(object, &current)))
}
