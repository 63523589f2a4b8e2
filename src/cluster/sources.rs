//! Other people's Secrets and ConfigMaps. Only those that some object names are kept, each until it changes.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::{
    client::{Api, ApiError, Kind},
    queue::Queue,
    watch_key::WatchKey,
};
use crate::api::Key;

type Cell<K> = Arc<OnceCell<Option<Arc<K>>>>;

/// A cache that reads an object when it is first asked for.
pub struct Sources<K> {
    cells: Mutex<HashMap<Key, Cell<K>>>,
    queue: Arc<Queue>,
}

impl<K: Kind> Sources<K> {
    pub fn new(queue: Arc<Queue>) -> Self {
        Self {
            cells: Mutex::default(),
            queue,
        }
    }

    /// A read that a change overtakes fills a cell that has been dropped, and the reader is woken again.
    pub async fn get(&self, api: &Api, key: &Key) -> Result<Option<Arc<K>>, ApiError> {
        let cell = self.cells.lock().entry(key.clone()).or_default().clone();
        let read = || async { Ok(api.get::<K>(key).await?.map(Arc::new)) };
        cell.get_or_try_init(read).await.cloned()
    }

    /// Drops the copy without waking anybody.
    pub fn evict(&self, key: &Key) {
        self.cells.lock().remove(key);
    }

    pub fn changed(&self, key: &Key) {
        self.evict(key);
        self.queue.wake(WatchKey::object::<K>(key), Duration::ZERO);
    }

    /// For when the watch of this namespace, or of all, may have missed something.
    pub fn all_changed(&self, namespace: Option<&str>) {
        let is_in_scope = |key: &&Key| namespace.is_none_or(|namespace| key.namespace == namespace);
        let keys: Vec<_> = self
            .cells
            .lock()
            .keys()
            .filter(is_in_scope)
            .cloned()
            .collect();
        for key in keys {
            self.changed(&key);
        }
    }

    /// Drops the copies that no object reads any longer.
    pub fn drop_unused(&self) {
        self.cells
            .lock()
            .retain(|key, _| self.queue.has_subscribers(WatchKey::object::<K>(key)));
    }
}
