//! Limits on how many passes do something at once. A pass that finds no free permit ends, and is requeued once it has
//! one. So a backlog at one broker costs little memory, and delays no other.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::Instant,
};

use super::{
    queue::{Job, Queue},
    watch_key::WatchKey,
};

/// Something that only `size` passes may do at once.
#[derive(Clone, Copy)]
pub struct Limit {
    pub key: WatchKey,
    pub size: usize,
    /// It only spares a broker, so a pass that waits for something else can lend its permit.
    pub can_lend: bool,
}

struct Permit {
    limit: Limit,
    inner: OwnedSemaphorePermit,
}

/// The permits that one pass holds.
#[derive(Default)]
pub struct Permits {
    held: Vec<Permit>,
    lent: Vec<(Limit, Arc<Semaphore>)>,
}

impl Permits {
    /// Lets other passes have the permits that can be lent.
    pub fn lend(&mut self) {
        for permit in self.held.extract_if(.., |permit| permit.limit.can_lend) {
            self.lent
                .push((permit.limit, permit.inner.semaphore().clone()));
        }
    }

    /// Gives up one permit for good, if it is held.
    pub fn release(&mut self, key: WatchKey) {
        self.held.retain(|permit| permit.limit.key != key);
    }

    /// Waits to have them again.
    pub async fn take_back(&mut self) {
        for (limit, semaphore) in std::mem::take(&mut self.lent) {
            self.wait_for(limit, semaphore).await;
        }
    }

    async fn wait_for(&mut self, limit: Limit, semaphore: Arc<Semaphore>) {
        // It fails only if the semaphore is closed, which ours never are.
        if let Ok(inner) = semaphore.acquire_owned().await {
            self.held.push(Permit { limit, inner });
        }
    }
}

/// What has come of asking for permits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Admission {
    /// The permits were held all along.
    Held,
    /// The permits were free, but what was read before taking them may be out of date.
    JustAcquired,
    /// The job has been waiting for one this long.
    Queued(Duration),
}

impl Admission {
    /// Fails unless the permits were held all along.
    pub fn if_held(self) -> Result<(), Self> {
        if self == Self::Held {
            Ok(())
        } else {
            Err(self)
        }
    }
}

enum Waiter {
    Since(Instant),
    /// Its turn has come, and these are kept for its next pass.
    Reserved(Permits),
}

/// All limits of one period of leadership.
pub struct ConcurrencyLimits {
    queue: Arc<Queue>,
    semaphores: Mutex<HashMap<WatchKey, Weak<Semaphore>>>,
    /// By job.
    waiters: Mutex<HashMap<WatchKey, Waiter>>,
}

impl ConcurrencyLimits {
    pub fn new(queue: Arc<Queue>) -> Arc<Self> {
        Arc::new(Self {
            queue,
            semaphores: Mutex::default(),
            waiters: Mutex::default(),
        })
    }

    /// What was reserved for the job while it waited.
    pub fn take_reserved(&self, job: &Job) -> Permits {
        let mut waiters = self.waiters.lock();
        match waiters.remove(&job.id()) {
            Some(Waiter::Reserved(permits)) => return permits,
            Some(still_waiting) => {
                waiters.insert(job.id(), still_waiting);
            }
            None => {}
        }
        Permits::default()
    }

    /// Everyone names limits in the same order, which rules out deadlock.
    pub fn acquire(
        self: &Arc<Self>,
        job: &Job,
        permits: &mut Permits,
        wanted: &[Limit],
    ) -> Admission {
        permits.lent.clear();
        let mut admission = Admission::Held;
        for (position, limit) in wanted.iter().enumerate() {
            if permits
                .held
                .iter()
                .any(|permit| permit.limit.key == limit.key)
            {
                continue;
            }
            let semaphore = self.semaphore(limit);
            let Ok(inner) = semaphore.clone().try_acquire_owned() else {
                let earlier = &wanted[..position];
                permits
                    .held
                    .retain(|permit| earlier.iter().any(|limit| limit.key == permit.limit.key));
                return Admission::Queued(self.wait_for(
                    job,
                    std::mem::take(permits),
                    *limit,
                    semaphore,
                ));
            };
            permits.held.push(Permit {
                limit: *limit,
                inner,
            });
            admission = Admission::JustAcquired;
        }
        // Lent permits are taken back in this order. One that is no longer wanted comes before the last that is.
        permits.held.sort_by_key(|permit| {
            wanted
                .iter()
                .position(|limit| limit.key == permit.limit.key)
        });
        admission
    }

    fn semaphore(&self, limit: &Limit) -> Arc<Semaphore> {
        let mut semaphores = self.semaphores.lock();
        if let Some(semaphore) = semaphores.get(&limit.key).and_then(Weak::upgrade) {
            return semaphore;
        }
        if semaphores.len() == semaphores.capacity() {
            semaphores.retain(|_, semaphore| semaphore.strong_count() > 0);
        }
        let semaphore = Arc::new(Semaphore::new(limit.size));
        semaphores.insert(limit.key, Arc::downgrade(&semaphore));
        semaphore
    }

    /// Requeues the job once it has a permit of `semaphore`. Says how long it has been waiting.
    fn wait_for(
        self: &Arc<Self>,
        job: &Job,
        mut permits: Permits,
        limit: Limit,
        semaphore: Arc<Semaphore>,
    ) -> Duration {
        let mut waiters = self.waiters.lock();
        match waiters.get(&job.id()) {
            Some(Waiter::Since(since)) => return since.elapsed(),
            Some(Waiter::Reserved(_)) => return Duration::ZERO,
            None => waiters.insert(job.id(), Waiter::Since(Instant::now())),
        };
        let limits = Arc::downgrade(self);
        let job = job.clone();
        tokio::spawn(async move {
            permits.wait_for(limit, semaphore).await;
            if let Some(limits) = limits.upgrade() {
                limits
                    .waiters
                    .lock()
                    .insert(job.id(), Waiter::Reserved(permits));
                limits.queue.push(job, true);
            }
        });
        Duration::ZERO
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;
    use crate::{api::Key, cluster::JobKind};

    fn job(name: &str) -> Job {
        Job {
            kind: JobKind::Instance,
            key: Key::new("shop", name),
        }
    }

    fn limit(name: &str, size: usize) -> Limit {
        Limit {
            key: WatchKey::new(name),
            size,
            can_lend: name.contains("broker"),
        }
    }

    /// Asks for permits as a new pass does.
    fn ask(limits: &Arc<ConcurrencyLimits>, name: &str, wanted: &[Limit]) -> (Admission, Permits) {
        let mut permits = limits.take_reserved(&job(name));
        (limits.acquire(&job(name), &mut permits, wanted), permits)
    }

    #[tokio::test(start_paused = true)]
    async fn a_full_limit_queues_jobs_and_serves_them_in_turn() {
        let limits = ConcurrencyLimits::new(Arc::default());
        let broker = [limit("broker", 2)];
        let (admission, first) = ask(&limits, "a", &broker);
        assert_eq!(admission, Admission::JustAcquired);
        let _second = ask(&limits, "b", &broker);
        assert_eq!(
            ask(&limits, "c", &broker).0,
            Admission::Queued(Duration::ZERO)
        );
        assert_eq!(
            ask(&limits, "d", &broker).0,
            Admission::Queued(Duration::ZERO)
        );
        assert_eq!(
            ask(&limits, "e", &[limit("other broker", 2)]).0,
            Admission::JustAcquired
        );

        let waited = Duration::from_secs(5);
        tokio::time::sleep(waited).await;
        assert_eq!(limits.queue.next().now_or_never(), None);
        drop(first);
        assert_eq!(limits.queue.next().await, job("c"));
        assert_eq!(ask(&limits, "d", &broker).0, Admission::Queued(waited));
        assert_eq!(ask(&limits, "c", &broker).0, Admission::Held);
        assert_eq!(limits.queue.next().await, job("d"));
    }

    #[tokio::test(start_paused = true)]
    async fn a_lent_permit_serves_another_job_and_a_lock_is_never_lent() {
        let limits = ConcurrencyLimits::new(Arc::default());
        let [lock, broker] = ["lock", "broker"].map(|name| limit(name, 1));
        let (_, mut lender) = ask(&limits, "a", &[lock, broker]);
        lender.lend();
        let (admission, borrower) = ask(&limits, "b", &[broker]);
        assert_eq!(admission, Admission::JustAcquired);
        assert_eq!(
            ask(&limits, "c", &[lock]).0,
            Admission::Queued(Duration::ZERO)
        );
        let mut taking_back = Box::pin(lender.take_back());
        assert_eq!((&mut taking_back).now_or_never(), None);
        drop(borrower);
        taking_back.await;
        assert_eq!(
            ask(&limits, "d", &[broker]).0,
            Admission::Queued(Duration::ZERO)
        );
    }

    #[tokio::test(start_paused = true)]
    async fn lent_permits_are_taken_back_in_the_common_order() {
        let limits = ConcurrencyLimits::new(Arc::default());
        let [first, second] = ["broker's instance", "broker"].map(|name| limit(name, 1));
        let (_, mut lender) = ask(&limits, "a", &[second]);
        limits.acquire(&job("a"), &mut lender, &[first, second]);
        lender.lend();
        let (_, mut other) = ask(&limits, "b", &[first]);
        let mut taking_back = Box::pin(lender.take_back());
        assert_eq!((&mut taking_back).now_or_never(), None);
        assert_eq!(
            limits.acquire(&job("b"), &mut other, &[first, second]),
            Admission::JustAcquired
        );
    }

    #[tokio::test(start_paused = true)]
    async fn a_queued_job_keeps_earlier_permits_and_gives_back_later_ones() {
        let limits = ConcurrencyLimits::new(Arc::default());
        let [first, second, third] = ["first", "second", "third"].map(|name| limit(name, 1));
        let _blocker = ask(&limits, "blocker", &[second]);
        let (_, mut permits) = ask(&limits, "a", &[first, third]);
        let admission = limits.acquire(&job("a"), &mut permits, &[first, second, third]);
        assert_eq!(admission, Admission::Queued(Duration::ZERO));
        assert_eq!(
            ask(&limits, "b", &[first]).0,
            Admission::Queued(Duration::ZERO)
        );
        assert_eq!(ask(&limits, "c", &[third]).0, Admission::JustAcquired);
    }
}
