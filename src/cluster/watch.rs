//! A watch that never ends, and that one unreadable object cannot stop.

use std::{sync::Arc, time::Duration};

use kube::core::ObjectMeta;
use serde::Deserialize;
use tokio::{sync::Notify, time::Instant};

use super::{
    client::{Api, Kind},
    decode::Unparsed,
    feed::{Feed, FeedError, Verb},
};
use crate::{api::Key, util::text};

/// A watch that has lasted this long has worked, however it ends.
const HEALTHY_WATCH: Duration = Duration::from_secs(1);
const MIN_WATCH_INTERVAL: Duration = Duration::from_millis(200);

/// An event of a watch. Every object is `Applied` again between the two ends of a list.
pub enum Change<K> {
    ListBegins,
    Applied(K),
    Deleted(Box<ObjectMeta>),
    ListEnds,
    /// We may not read these objects, as when their namespace is gone. The watch keeps trying.
    Forbidden,
}

/// What to watch.
pub struct Selection {
    /// `None` for all.
    pub namespace: Option<String>,
    pub labels: String,
    pub skip: Option<Skip>,
}

/// Says, given an object's key and resource version, that a change to it need not be parsed or reported.
pub type Skip = Box<dyn Fn(&Key, &str) -> bool + Send + Sync>;

/// When watches start over with a list, which repairs whatever they have missed.
#[derive(Clone)]
pub struct Relisting {
    pub interval: Duration,
    /// Notified when all must do so now.
    pub now: Arc<Notify>,
}

/// Reports every change to the selected objects, for ever.
pub async fn watch<K: Kind>(
    api: Api,
    selection: Selection,
    relisting: Relisting,
    mut on_change: impl FnMut(Change<K>) + Send,
) {
    let feed = Feed {
        client: api.client(),
        path: K::url_path(&(), selection.namespace.as_deref()),
        labels: selection.labels,
        is_metadata_only: K::metadata_api(),
    };
    let mut watch = Watch {
        skip: selection.skip,
        feed,
        on_change: &mut |change| {
            if let Some(change) = with_object(change) {
                on_change(change);
            }
        },
        failures: 0,
    };
    watch.run(&relisting).await;
}

fn metadata_of(object: &Unparsed) -> Option<ObjectMeta> {
    #[derive(Deserialize)]
    struct Partial {
        metadata: ObjectMeta,
    }
    Some(object.parse::<Partial>().ok()?.metadata)
}

/// `None` for an object that cannot be read.
fn with_object<K: Kind>(change: Change<&Unparsed>) -> Option<Change<K>> {
    Some(match change {
        Change::ListBegins => Change::ListBegins,
        Change::ListEnds => Change::ListEnds,
        Change::Forbidden => Change::Forbidden,
        Change::Deleted(meta) => Change::Deleted(meta),
        Change::Applied(unparsed) => {
            let Ok(object) = unparsed.parse() else {
                let object = unparsed.key();
                tracing::error!(kind = %K::kind(&()), %object, "skipping an object that this version cannot read; apply the CRDs of this version");
                return None;
            };
            Change::Applied(object)
        }
    })
}

/// It knows no kind, so that it is compiled once for all of them.
struct Watch<'a> {
    feed: Feed,
    skip: Option<Skip>,
    on_change: &'a mut (dyn FnMut(Change<&Unparsed>) + Send),
    /// In a row.
    failures: u32,
}

impl Watch<'_> {
    async fn run(&mut self, relisting: &Relisting) {
        loop {
            tokio::select! {
                () = self.list_and_follow(relisting.interval) => {}
                () = relisting.now.notified() => {}
            }
        }
    }

    /// Returns when a new list is needed.
    async fn list_and_follow(&mut self, interval: Duration) {
        let on_change = &mut *self.on_change;
        on_change(Change::ListBegins);
        match self
            .feed
            .list(&mut |json| on_change(Change::Applied(&Unparsed::new(json))))
            .await
        {
            Ok(version) => {
                on_change(Change::ListEnds);
                // The interval starts when the list ends, since a long list must not be cut short.
                let interval = interval.mul_f64(0.75 + fastrand::f64() / 4.0);
                let _ = tokio::time::timeout(interval, self.follow(version)).await;
            }
            Err(error) => self.back_off(&error).await,
        }
    }

    async fn follow(&mut self, mut version: String) {
        loop {
            let mut report = |verb, object: &Unparsed| {
                self.failures = 0;
                if verb == Verb::Applied {
                    if !self
                        .skip
                        .as_ref()
                        .is_some_and(|skip| skip(&object.key(), object.version()))
                    {
                        (self.on_change)(Change::Applied(object));
                    }
                } else if let Some(meta) = metadata_of(object) {
                    (self.on_change)(Change::Deleted(Box::new(meta)));
                }
            };
            let started = Instant::now();
            let ended = self.feed.watch(&mut version, &mut report).await;
            if started.elapsed() >= HEALTHY_WATCH {
                self.failures = 0;
            }
            let Err(error) = ended else {
                // A proxy that ends every watch at once must not make this spin.
                tokio::time::sleep_until(started + MIN_WATCH_INTERVAL).await;
                continue;
            };
            self.back_off(&error).await;
            if needs_new_list(&error) {
                return;
            }
        }
    }

    async fn back_off(&mut self, error: &FeedError) {
        self.failures = self.failures.saturating_add(1);
        // A namespace that is gone fails every few seconds for as long as it is listed in the flags.
        if self.failures <= 3 || self.failures.is_multiple_of(100) {
            let error = text::fit(&error.to_string(), 400);
            tracing::warn!(path = self.feed.path, error, "watch failed; trying again");
        }
        if matches!(error, FeedError::Status { code: 403, .. }) {
            (self.on_change)(Change::Forbidden);
        }
        let wait = Duration::from_millis(100 << self.failures.min(5));
        tokio::time::sleep(wait.mul_f64(0.5 + fastrand::f64())).await;
    }
}

/// An API server that was away may be back with etcd restored from a snapshot. A watch that resumed there would wait in
/// silence for versions from the lost future. A connection that merely broke, or was throttled, can resume.
fn needs_new_list(error: &FeedError) -> bool {
    !matches!(
        error,
        FeedError::Broken(_) | FeedError::Status { code: 429, .. }
    )
}
