//! An indexed cache of one kind. It takes our own writes at once, so a pass never acts on what it has just replaced.

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;
use kube::core::ObjectMeta;
use parking_lot::{Mutex, RwLock};

use super::{
    client::Kind,
    queue::{Job, JobKind, Queue},
    watch::Change,
    watch_key::WatchKey,
};
use crate::api::{Key, names};

/// How many packed objects are also kept unpacked. Each running pass reads a few, on each of its steps.
const RECENT: usize = 64;
const LAST_APPLIED: &str = "kubectl.kubernetes.io/last-applied-configuration";

/// What metrics and the queue need to know of an object without unpacking it.
#[derive(Clone, Copy, Default)]
pub struct Summary {
    pub state: &'static str,
    /// Nothing is known to be due.
    pub settled: bool,
    pub operation_since: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
    /// The index of the instances that cost the same as this one.
    pub billing: Option<WatchKey>,
}

/// How a kind is kept in its [`Store`].
pub trait Indexed: Kind {
    /// The controller that a change to an object is queued for.
    const JOB: Option<JobKind> = None;
    /// Numerous kinds are kept as JSON, which takes a third of the memory.
    const PACKED: bool = false;
    /// For kinds that change in bursts.
    const WAKE_DELAY: Duration = Duration::ZERO;

    fn indexes(&self) -> Vec<WatchKey> {
        Vec::new()
    }

    fn summary(&self) -> Summary {
        Summary::default()
    }

    /// Whether its annotations are all that tells where it came from.
    fn needs_identity_annotations(&self) -> bool {
        false
    }

    /// The IDs that would be left at a broker, against the object's wish, if it were gone.
    fn live_ids(&self) -> Vec<String> {
        Vec::new()
    }
}

enum Body<K> {
    Shared(Arc<K>),
    Packed(Box<[u8]>),
    /// We deleted it, and the watch has yet to say so.
    Deleted,
}

struct Entry<K> {
    namespace: WatchKey,
    uid: WatchKey,
    version: u64,
    /// The value of `Contents::changes` when it was last seen or written.
    seen: u64,
    body: Body<K>,
    indexes: Box<[WatchKey]>,
    summary: Summary,
}

struct Contents<K> {
    entries: HashMap<WatchKey, Box<Entry<K>>>,
    /// An index, and an object in it.
    members: BTreeSet<(WatchKey, WatchKey)>,
    /// The newest version that the watch has brought, by namespace.
    watched: HashMap<WatchKey, u64>,
    /// The value of `changes` when a list began, by its scope.
    listing_since: HashMap<Option<WatchKey>, u64>,
    changes: u64,
}

/// The objects of one kind. Each change requeues the object, and whatever has read it.
pub struct Store<K> {
    contents: RwLock<Contents<K>>,
    /// The packed objects that were written or read last, newest first. Changed only under a lock on `contents`.
    recent: Mutex<VecDeque<(WatchKey, Arc<K>)>>,
    queue: Arc<Queue>,
}

/// Kubernetes guarantees that the versions of one resource are numbers that grow.
fn version(meta: &ObjectMeta) -> u64 {
    meta.resource_version
        .as_deref()
        .and_then(|version| version.parse().ok())
        .unwrap_or(0)
}

fn namespace(meta: &ObjectMeta) -> WatchKey {
    WatchKey::new(meta.namespace.as_deref().unwrap_or_default())
}

fn id_of<K: Kind>(meta: &ObjectMeta) -> WatchKey {
    WatchKey::object::<K>(&Key::of(meta))
}

fn is_in_scope(scope: Option<WatchKey>, namespace: WatchKey) -> bool {
    scope.is_none_or(|scope| scope == namespace)
}

impl<K: Indexed> Body<K> {
    fn of(object: &Arc<K>) -> Self {
        if K::PACKED
            && let Ok(json) = serde_json::to_vec(object)
        {
            return Self::Packed(json.as_slice().into());
        }
        Self::Shared(object.clone())
    }
}

impl<K: Indexed> Entry<K> {
    fn object(&self) -> Option<Arc<K>> {
        match &self.body {
            Body::Shared(object) => Some(object.clone()),
            Body::Packed(json) => serde_json::from_slice(json).ok(),
            Body::Deleted => None,
        }
    }
}

/// Keeps the origin and record annotations in sight, where a rewrite has dropped them before a pass could save them.
fn carry_identity_over<K: Indexed>(earlier: &Entry<K>, meta: &mut ObjectMeta) {
    if names::annotation(meta, names::ORIGIN).is_some() || earlier.uid != WatchKey::new(&meta.uid) {
        return;
    }
    let Some(earlier) = earlier.object() else {
        return;
    };
    for key in [names::ORIGIN, names::RECORD] {
        if let Some(value) = names::annotation(earlier.meta(), key) {
            meta.annotations
                .get_or_insert_default()
                .insert(key.into(), value.into());
        }
    }
}

impl<K> Contents<K> {
    fn members(&self, index: WatchKey) -> impl Iterator<Item = WatchKey> {
        self.members.range(index.with_any()).map(|(_, id)| *id)
    }
}

impl<K: Indexed> Store<K> {
    pub fn new(queue: Arc<Queue>) -> Self {
        let contents = Contents {
            entries: HashMap::new(),
            members: BTreeSet::new(),
            watched: HashMap::new(),
            listing_since: HashMap::new(),
            changes: 0,
        };
        Self {
            contents: RwLock::new(contents),
            recent: Mutex::default(),
            queue,
        }
    }

    pub fn get(&self, key: &Key) -> Option<Arc<K>> {
        let id = WatchKey::object::<K>(key);
        let contents = self.contents.read();
        let entry = contents.entries.get(&id)?;
        if let Some((_, object)) = self.recent.lock().iter().find(|(recent, _)| *recent == id) {
            return Some(object.clone());
        }
        let object = entry.object()?;
        self.keep_unpacked(id, &object);
        Some(object)
    }

    fn keep_unpacked(&self, id: WatchKey, object: &Arc<K>) {
        if K::PACKED {
            let mut recent = self.recent.lock();
            recent.truncate(RECENT - 1);
            recent.push_front((id, object.clone()));
        }
    }

    /// The first `limit` objects in an index that are `wanted`.
    pub fn find(&self, index: WatchKey, limit: usize, wanted: impl Fn(&K) -> bool) -> Vec<Arc<K>> {
        let contents = self.contents.read();
        contents
            .members(index)
            .filter_map(|id| contents.entries.get(&id)?.object())
            .filter(|object| wanted(object))
            .take(limit)
            .collect()
    }

    pub fn all(&self, index: WatchKey) -> Vec<Arc<K>> {
        self.find(index, usize::MAX, |_| true)
    }

    /// The objects in an index, each as its [`WatchKey::object`]. None is unpacked.
    pub fn members(&self, index: WatchKey, limit: usize) -> Vec<WatchKey> {
        self.contents.read().members(index).take(limit).collect()
    }

    /// Grows with every change.
    pub fn changes(&self) -> u64 {
        self.contents.read().changes
    }

    pub fn summaries(&self) -> Vec<Summary> {
        self.contents
            .read()
            .entries
            .values()
            .map(|entry| entry.summary)
            .collect()
    }

    /// Takes the API server's answer to our own read or write.
    pub fn learn(&self, object: Arc<K>) {
        let meta = object.meta();
        let contents = &mut *self.contents.write();
        let is_news = match contents.entries.get(&id_of::<K>(meta)) {
            Some(known) => version(meta) >= known.version,
            // If the watch is already past this version and has no entry, the object has been deleted since.
            None => contents
                .watched
                .get(&namespace(meta))
                .is_none_or(|watched| version(meta) > *watched),
        };
        if is_news {
            self.insert(contents, object);
        }
    }

    /// Takes note that the watch has reached this version of an object, if we have that already. Says whether we do.
    /// Most events only repeat the answer to our own write.
    pub fn skip_if_known(&self, key: &Key, resource_version: &str) -> bool {
        let Ok(version) = resource_version.parse::<u64>() else {
            return false;
        };
        let contents = &mut *self.contents.write();
        match contents.entries.get(&WatchKey::object::<K>(key)) {
            Some(entry) if entry.version >= version => {
                contents.watched.insert(entry.namespace, version);
                true
            }
            _ => false,
        }
    }

    /// Takes note that we deleted the object.
    pub fn forget(&self, meta: &ObjectMeta) {
        let id = id_of::<K>(meta);
        let contents = &mut *self.contents.write();
        if let Some(entry) = contents.entries.get(&id)
            && entry.version == version(meta)
        {
            let deleted = Entry {
                body: Body::Deleted,
                indexes: Box::default(),
                summary: Summary::default(),
                ..**entry
            };
            self.replace(contents, id, Some(deleted));
        }
    }

    /// Takes an event of a watch. `scope` is the namespace that the watch covers, if only one.
    ///
    /// Gives the last known state of each object that has gone, or that has lost our finalizer on its way out.
    pub fn apply(&self, scope: Option<&str>, change: Change<K>) -> Vec<Arc<K>> {
        let scope = scope.map(WatchKey::new);
        let contents = &mut *self.contents.write();
        let mut gone = Vec::new();
        match change {
            Change::ListBegins => {
                contents.changes += 1;
                contents.listing_since.insert(scope, contents.changes);
                contents
                    .watched
                    .retain(|namespace, _| !is_in_scope(scope, *namespace));
            }
            Change::ListEnds => gone = self.remove_unlisted(contents, scope),
            Change::Applied(object) => gone.extend(self.update(contents, scope, object)),
            Change::Deleted(meta) => {
                let id = id_of::<K>(&meta);
                contents.watched.insert(namespace(&meta), version(&meta));
                if contents
                    .entries
                    .get(&id)
                    .is_some_and(|entry| entry.version <= version(&meta))
                {
                    gone.extend(self.remove(contents, id));
                }
            }
            Change::Forbidden => {}
        }
        gone
    }

    fn remove(&self, contents: &mut Contents<K>, id: WatchKey) -> Option<Arc<K>> {
        let last = contents.entries.get(&id)?.object();
        self.replace(contents, id, None);
        self.enqueue(Key::of(last.as_ref()?.meta()), true);
        last
    }

    fn remove_unlisted(&self, contents: &mut Contents<K>, scope: Option<WatchKey>) -> Vec<Arc<K>> {
        let list_began = contents.listing_since.remove(&scope).unwrap_or(0);
        let mut unlisted = Vec::new();
        for (id, entry) in &contents.entries {
            if is_in_scope(scope, entry.namespace) && entry.seen < list_began {
                unlisted.push(*id);
            }
        }
        unlisted
            .into_iter()
            .filter_map(|id| self.remove(contents, id))
            .collect()
    }

    fn update(
        &self,
        contents: &mut Contents<K>,
        scope: Option<WatchKey>,
        object: K,
    ) -> Option<Arc<K>> {
        let meta = object.meta();
        let list_began = contents.listing_since.get(&scope).copied();
        if list_began.is_none() {
            contents.watched.insert(namespace(meta), version(meta));
        }
        let mut gone = None;
        if let Some(entry) = contents.entries.get_mut(&id_of::<K>(meta)) {
            let is_same_object = entry.uid == WatchKey::new(&meta.uid);
            // A list wins over anything from before it, since versions go back when etcd is restored.
            let is_known = if list_began.is_some_and(|began| entry.seen < began) {
                entry.version == version(meta) && is_same_object
            } else {
                entry.version >= version(meta)
            };
            if is_known {
                entry.seen = contents.changes;
                return None;
            }
            if !is_same_object || names::is_released(meta) {
                gone = entry.object();
            }
        }
        let key = Key::of(meta);
        let urgent = list_began.is_none() || !object.summary().settled;
        self.insert(contents, Arc::new(object));
        self.enqueue(key, urgent);
        gone
    }

    fn enqueue(&self, key: Key, urgent: bool) {
        if let Some(kind) = K::JOB {
            self.queue.push(Job { kind, key }, urgent);
        }
    }

    fn insert(&self, contents: &mut Contents<K>, mut object: Arc<K>) {
        if object.needs_identity_annotations()
            && let Some(earlier) = contents.entries.get(&id_of::<K>(object.meta()))
        {
            carry_identity_over(earlier, Arc::make_mut(&mut object).meta_mut());
        }
        // Our own kinds are only ever patched, so this copy of the spec need not be kept.
        if K::JOB.is_some() && names::annotation(object.meta(), LAST_APPLIED).is_some() {
            let meta = Arc::make_mut(&mut object).meta_mut();
            meta.annotations
                .get_or_insert_default()
                .remove(LAST_APPLIED);
        }
        let meta = object.meta();
        let id = id_of::<K>(meta);
        let entry = Entry {
            uid: WatchKey::new(&meta.uid),
            namespace: namespace(meta),
            version: version(meta),
            seen: contents.changes,
            indexes: object.indexes().into(),
            summary: object.summary(),
            body: Body::of(&object),
        };
        self.replace(contents, id, Some(entry));
        self.keep_unpacked(id, &object);
    }

    /// Sets or removes an entry, and requeues whatever has read it or one of its indexes.
    fn replace(&self, contents: &mut Contents<K>, id: WatchKey, entry: Option<Entry<K>>) {
        contents.changes += 1;
        self.recent.lock().retain(|(recent, _)| *recent != id);
        let new_indexes = entry
            .as_ref()
            .map(|entry| entry.indexes.clone())
            .unwrap_or_default();
        let old = match entry {
            Some(entry) => contents.entries.insert(id, Box::new(entry)),
            None => contents.entries.remove(&id),
        };
        let old_indexes = old.map(|old| old.indexes).unwrap_or_default();
        self.queue.wake(id, K::WAKE_DELAY);
        for &index in old_indexes.iter().chain(&new_indexes) {
            let was_empty = contents.members(index).next().is_none();
            if new_indexes.contains(&index) {
                contents.members.insert((index, id));
            } else {
                contents.members.remove(&(index, id));
                self.queue.wake(index.departures(), K::WAKE_DELAY);
            }
            self.queue.wake(index, K::WAKE_DELAY);
            if was_empty != contents.members(index).next().is_none() {
                self.queue.wake(index.occupancy(), K::WAKE_DELAY);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use k8s_openapi::api::core::v1::Secret;

    use super::*;

    fn secret(name: &str, version: u64) -> Secret {
        let metadata = ObjectMeta {
            name: Some(name.into()),
            namespace: Some("shop".into()),
            resource_version: Some(version.to_string()),
            ..Default::default()
        };
        Secret {
            metadata,
            ..Default::default()
        }
    }

    fn cached(store: &Store<Secret>, name: &str) -> Option<u64> {
        store
            .get(&Key::new("shop", name))
            .map(|secret| version(&secret.metadata))
    }

    #[test]
    fn a_late_event_does_not_undo_our_write_or_our_deletion() {
        let store = Store::new(Arc::default());
        store.learn(secret("a", 5).into());
        store.apply(None, Change::Applied(secret("a", 4)));
        assert_eq!(cached(&store, "a"), Some(5));
        store.forget(&secret("a", 5).metadata);
        store.apply(None, Change::Applied(secret("a", 5)));
        assert_eq!(cached(&store, "a"), None);
    }

    #[test]
    fn annotations_that_no_pass_has_seen_outlast_a_rewrite_of_the_same_object() {
        let instance = |uid: &str,
                        version: &str,
                        annotations|
         -> Change<crate::api::ServiceInstance> {
            let metadata = serde_json::json!({"name": "db", "uid": uid, "resourceVersion": version, "annotations": annotations});
            let object = serde_json::json!({"metadata": metadata, "spec": {"service": "db"}});
            Change::Applied(serde_json::from_value(object).unwrap())
        };
        let store = Store::new(Arc::default());
        let restored = serde_json::json!({names::ORIGIN: "prod/shop/db/old", names::RECORD: "{}"});
        let annotations = |store: &Store<_>| {
            let cached: Arc<crate::api::ServiceInstance> = store.get(&Key::new("", "db")).unwrap();
            serde_json::json!(cached.metadata.annotations)
        };
        store.apply(None, instance("a", "1", restored.clone()));
        store.apply(None, instance("a", "2", serde_json::Value::Null));
        assert_eq!(annotations(&store), restored);
        let replaced = store.apply(None, instance("b", "3", serde_json::Value::Null));
        assert!(annotations(&store).is_null() && replaced.len() == 1);
    }

    #[test]
    fn a_late_answer_does_not_bring_a_deleted_object_back() {
        let store = Store::new(Arc::default());
        store.apply(None, Change::Applied(secret("a", 5)));
        store.apply(None, Change::Deleted(secret("a", 6).metadata.into()));
        store.learn(secret("a", 5).into());
        assert_eq!(cached(&store, "a"), None);
    }

    #[test]
    fn a_new_list_replaces_all_but_what_we_wrote_meanwhile() {
        let store = Store::new(Arc::default());
        store.learn(secret("gone", 1).into());
        store.learn(secret("rewound", 9).into());
        store.apply(None, Change::ListBegins);
        store.learn(secret("written", 4).into());
        store.apply(None, Change::Applied(secret("rewound", 2)));
        store.apply(None, Change::ListEnds);
        assert_eq!(
            ["gone", "rewound", "written"].map(|name| cached(&store, name)),
            [None, Some(2), Some(4)]
        );
    }
}
