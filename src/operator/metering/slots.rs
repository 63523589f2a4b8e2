//! The limit on open connections. Those that have not shown a good signature cannot keep others out.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::Instant,
};
use tokio_util::sync::CancellationToken;

const MAX_CONNECTIONS: usize = 256;
/// A connection gets this long to authenticate before it may have to make room, so a burst of real reports only queues.
const HEAD_START: Duration = Duration::from_millis(500);

/// By their numbers, so the oldest comes first.
type Unauthenticated = Arc<Mutex<BTreeMap<u64, (Instant, CancellationToken)>>>;

pub struct Slots {
    free: Arc<Semaphore>,
    unauthenticated: Unauthenticated,
    last_number: u64,
}

/// One connection's place.
pub struct Slot {
    number: u64,
    unauthenticated: Unauthenticated,
    pub evicted: CancellationToken,
    _permit: OwnedSemaphorePermit,
}

impl Slots {
    pub fn new() -> Self {
        Self {
            free: Arc::new(Semaphore::new(MAX_CONNECTIONS)),
            unauthenticated: Arc::default(),
            last_number: 0,
        }
    }

    /// When all are taken, this evicts the oldest unauthenticated connection.
    pub async fn take(&mut self) -> Slot {
        let permit = loop {
            if self.free.available_permits() == 0 {
                self.evict_oldest();
            }
            let free = self.free.clone().acquire_owned();
            if let Ok(Ok(permit)) = tokio::time::timeout(HEAD_START / 5, free).await {
                break permit;
            }
        };
        self.last_number += 1;
        let evicted = CancellationToken::new();
        self.unauthenticated
            .lock()
            .insert(self.last_number, (Instant::now(), evicted.clone()));
        Slot {
            number: self.last_number,
            unauthenticated: self.unauthenticated.clone(),
            evicted,
            _permit: permit,
        }
    }

    fn evict_oldest(&self) {
        if let Some((_, (since, evicted))) = self.unauthenticated.lock().first_key_value()
            && since.elapsed() >= HEAD_START
        {
            evicted.cancel();
        }
    }

    pub fn evict_all_unauthenticated(&self) {
        for (_, evicted) in self.unauthenticated.lock().values() {
            evicted.cancel();
        }
    }
}

impl Slot {
    /// From now on the connection is not evicted. False if it has been already.
    pub fn authenticate(&self) -> bool {
        self.unauthenticated.lock().remove(&self.number);
        !self.evicted.is_cancelled()
    }

    pub fn is_authenticated(&self) -> bool {
        !self.unauthenticated.lock().contains_key(&self.number)
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.unauthenticated.lock().remove(&self.number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn only_the_oldest_unauthenticated_connection_makes_room() {
        let mut slots = Slots::new();
        let started = Instant::now();
        let mut taken = Vec::new();
        for _ in 0..MAX_CONNECTIONS {
            taken.push(slots.take().await);
        }
        assert!(taken[0].authenticate());
        let oldest = taken.remove(1);
        tokio::spawn(async move {
            oldest.evicted.cancelled().await;
            assert!(!oldest.authenticate());
        });
        slots.take().await;
        assert!(started.elapsed() >= HEAD_START);
        assert!(taken.iter().all(|slot| !slot.evicted.is_cancelled()));
    }
}
