//! A watch for something that keeps only a little of a few objects.

use std::{collections::HashSet, sync::Arc};

use crate::{
    api::Key,
    cluster::{Api, Change, Kind, Relisting, Selection, watch},
};

/// How far a watch is.
#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    /// It is making a list, as at the start, after an error, and now and then.
    Listing,
    Current,
    Forbidden,
}

pub trait Follower: Send + Sync + 'static {
    type Object: Kind;

    /// Says whether anything of the object was kept.
    fn set(&self, object: Self::Object) -> bool;

    fn remove(&self, key: &Key);

    /// `namespace` is `None` for the watch of the whole cluster.
    fn reached(&self, _namespace: Option<&str>, _stage: Phase) {}
}

/// Tells `follower` of every change for ever, including the deletions that only a new list shows.
pub async fn follow<F: Follower>(
    api: Api,
    namespace: Option<String>,
    relisting: Relisting,
    follower: Arc<F>,
) {
    let selection = Selection {
        namespace: namespace.clone(),
        labels: String::new(),
        skip: None,
    };
    let mut kept = HashSet::new();
    let mut not_listed_yet = HashSet::new();
    let on_change = move |change: Change<F::Object>| match change {
        Change::ListBegins => {
            not_listed_yet.clone_from(&kept);
            follower.reached(namespace.as_deref(), Phase::Listing);
        }
        Change::Applied(object) => {
            let key = Key::of(kube::Resource::meta(&object));
            not_listed_yet.remove(&key);
            if follower.set(object) {
                kept.insert(key);
            } else {
                kept.remove(&key);
            }
        }
        Change::Deleted(meta) => {
            let key = Key::of(&meta);
            kept.remove(&key);
            follower.remove(&key);
        }
        Change::ListEnds => {
            for key in not_listed_yet.drain() {
                kept.remove(&key);
                follower.remove(&key);
            }
            follower.reached(namespace.as_deref(), Phase::Current);
        }
        Change::Forbidden => follower.reached(namespace.as_deref(), Phase::Forbidden),
    };
    watch(api, selection, relisting, on_change).await;
}
