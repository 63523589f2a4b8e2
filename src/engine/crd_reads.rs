//! Asks whether one of our CRDs is being deleted. That read is costly, so passes that ask at once share it.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use crate::{
    api::crd,
    cluster::{Api, ApiError},
};

#[derive(Default)]
struct Reads {
    /// Held while a read is out.
    turn: tokio::sync::Mutex<()>,
    /// When the last read began, and what it found.
    last: Mutex<Option<(Instant, Result<bool, ApiError>)>>,
}

/// The reads for each kind, by its plural name.
#[derive(Default)]
pub struct CrdReads(Mutex<HashMap<String, Arc<Reads>>>);

impl CrdReads {
    /// A read that began since this call will do, and so will a successful one from up to `max_age` before.
    pub async fn is_deleting(
        &self,
        api: &Api,
        plural: &str,
        max_age: Duration,
    ) -> Result<bool, ApiError> {
        let called_at = Instant::now();
        let reads = self.0.lock().entry(plural.to_owned()).or_default().clone();
        let known = || {
            let (began_at, found) = reads.last.lock().clone()?;
            let max_age = if found.is_ok() {
                max_age
            } else {
                Duration::ZERO
            };
            (began_at + max_age > called_at).then_some(found)
        };
        if let Some(found) = known() {
            return found;
        }
        let _turn = reads.turn.lock().await;
        if let Some(found) = known() {
            return found;
        }
        let began_at = Instant::now();
        let read = api.metadata_at(&crd::path(plural)).await;
        let found = read.map(|crd| crd.is_none_or(|crd| crd.deletion_timestamp.is_some()));
        *reads.last.lock() = Some((began_at, found.clone()));
        found
    }
}
