//! Limits on how many passes do something at once. A pass that finds no free permit ends, and is requeued once it has
//! one. So a backlog at one broker costs little memory, and delays no other.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    sync::{Semaphore, SemaphorePermit},
    time::Instant,
};

use super::{
    queue::{Job, Queue},
    watch_key::WatchKey,
};
use crate::util::shared_values::SharedValues;

/// A line that has served nobody for this long is held up by something slow.
const STANDSTILL: Duration = Duration::from_secs(1);
/// A wait this long is worth telling of even in a line that moves.
pub const LONG_WAIT: Duration = Duration::from_mins(1);

/// Something that only `size` passes may do at once.
#[derive(Clone, Copy)]
pub struct Limit {
    pub key: WatchKey,
    pub size: usize,
    /// It only spares a broker, so a pass that waits for something else can lend its permit.
    pub can_lend: bool,
}

/// The permits of one limit, and those who wait for them.
struct Line {
    permits: Semaphore,
    last_served: Mutex<Instant>,
}

struct Permit {
    limit: Limit,
    line: Arc<Line>,
}

impl Permit {
    fn new(limit: Limit, line: &Arc<Line>, acquired: SemaphorePermit) -> Self {
        acquired.forget();
        *line.last_served.lock() = Instant::now();
        Self {
            limit,
            line: line.clone(),
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.line.permits.add_permits(1);
    }
}

/// The permits that one pass holds.
#[derive(Default)]
pub struct Permits {
    held: Vec<Permit>,
    lent: Vec<(Limit, Arc<Line>)>,
}

impl Permits {
    /// Lets other passes have the permits that can be lent.
    pub fn lend(&mut self) {
        for permit in self.held.extract_if(.., |permit| permit.limit.can_lend) {
            self.lent.push((permit.limit, permit.line.clone()));
        }
    }

    /// Gives up one permit for good, if it is held.
    pub fn release(&mut self, key: WatchKey) {
        self.held.retain(|permit| permit.limit.key != key);
    }

    /// Waits to have them again.
    pub async fn take_back(&mut self) {
        for (limit, line) in std::mem::take(&mut self.lent) {
            self.wait_for(limit, &line).await;
        }
    }

    async fn wait_for(&mut self, limit: Limit, line: &Arc<Line>) {
        // It fails only if the semaphore is closed, which ours never are.
        if let Ok(acquired) = line.permits.acquire().await {
            self.held.push(Permit::new(limit, line, acquired));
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
    /// The job waits in line for one. It is requeued when its turn comes, and once before if the wait becomes long.
    Queued { is_long: bool },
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
    InLine {
        is_long: bool,
    },
    /// Its turn has come, and these are kept for its next pass.
    Reserved(Permits),
}

/// All limits of one period of leadership.
pub struct ConcurrencyLimits {
    queue: Arc<Queue>,
    lines: SharedValues<WatchKey, Line>,
    /// By job.
    waiters: Mutex<HashMap<WatchKey, Waiter>>,
}

impl ConcurrencyLimits {
    pub fn new(queue: Arc<Queue>) -> Arc<Self> {
        Arc::new(Self {
            queue,
            lines: SharedValues::default(),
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
            let line = self.lines.get_or(limit.key, || Line {
                permits: Semaphore::new(limit.size),
                last_served: Mutex::new(Instant::now()),
            });
            let Ok(acquired) = line.permits.try_acquire() else {
                let earlier = &wanted[..position];
                permits
                    .held
                    .retain(|permit| earlier.iter().any(|limit| limit.key == permit.limit.key));
                let is_long = self.wait_in_line(job, std::mem::take(permits), *limit, line.clone());
                return Admission::Queued { is_long };
            };
            permits.held.push(Permit::new(*limit, &line, acquired));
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

    /// Requeues the job once it has a permit of `line`. Says whether its wait has become long.
    fn wait_in_line(
        self: &Arc<Self>,
        job: &Job,
        mut permits: Permits,
        limit: Limit,
        line: Arc<Line>,
    ) -> bool {
        let mut waiters = self.waiters.lock();
        match waiters.get(&job.id()) {
            Some(Waiter::InLine { is_long }) => return *is_long,
            Some(Waiter::Reserved(_)) => return false,
            None => waiters.insert(job.id(), Waiter::InLine { is_long: false }),
        };
        let limits = Arc::downgrade(self);
        let job = job.clone();
        let requeue_as = move |waiter| {
            if let Some(limits) = limits.upgrade() {
                limits.waiters.lock().insert(job.id(), waiter);
                limits.queue.push(job.clone(), true);
            }
        };
        tokio::spawn(async move {
            let tell_if_long = async {
                line.until_wait_is_long().await;
                requeue_as(Waiter::InLine { is_long: true });
                std::future::pending::<()>().await;
            };
            tokio::select! {
                () = permits.wait_for(limit, &line) => {}
                () = tell_if_long => {}
            }
            requeue_as(Waiter::Reserved(permits));
        });
        false
    }
}

impl Line {
    async fn until_wait_is_long(&self) {
        let since = Instant::now();
        loop {
            tokio::time::sleep(STANDSTILL).await;
            if self.last_served.lock().elapsed() >= STANDSTILL || since.elapsed() >= LONG_WAIT {
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;
    use crate::{api::Key, cluster::JobKind};

    const QUEUED: Admission = Admission::Queued { is_long: false };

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
        assert_eq!(ask(&limits, "c", &broker).0, QUEUED);
        assert_eq!(ask(&limits, "d", &broker).0, QUEUED);
        assert_eq!(
            ask(&limits, "e", &[limit("other broker", 2)]).0,
            Admission::JustAcquired
        );

        tokio::time::sleep(STANDSTILL / 2).await;
        assert_eq!(limits.queue.next().now_or_never(), None);
        drop(first);
        assert_eq!(limits.queue.next().await, job("c"));
        assert_eq!(ask(&limits, "d", &broker).0, QUEUED);
        assert_eq!(ask(&limits, "c", &broker).0, Admission::Held);
        assert_eq!(limits.queue.next().await, job("d"));
    }

    #[tokio::test(start_paused = true)]
    async fn a_wait_is_long_only_once_the_line_stands_still() {
        let limits = ConcurrencyLimits::new(Arc::default());
        let broker = [limit("broker", 1)];
        let mut turn = ask(&limits, "first", &broker).1;
        let names = ["a", "b", "c", "d", "e", "last"];
        for name in names {
            ask(&limits, name, &broker);
            tokio::task::yield_now().await;
        }
        for name in &names[..5] {
            tokio::time::sleep(STANDSTILL * 2 / 3).await;
            drop(turn);
            assert_eq!(limits.queue.next().await, job(name));
            turn = ask(&limits, name, &broker).1;
            assert_eq!(ask(&limits, "last", &broker).0, QUEUED);
        }
        assert_eq!(limits.queue.next().await, job("last"));
        assert_eq!(
            ask(&limits, "last", &broker).0,
            Admission::Queued { is_long: true }
        );
    }

    #[tokio::test(start_paused = true)]
    async fn a_lent_permit_serves_another_job_and_a_lock_is_never_lent() {
        let limits = ConcurrencyLimits::new(Arc::default());
        let [lock, broker] = ["lock", "broker"].map(|name| limit(name, 1));
        let (_, mut lender) = ask(&limits, "a", &[lock, broker]);
        lender.lend();
        let (admission, borrower) = ask(&limits, "b", &[broker]);
        assert_eq!(admission, Admission::JustAcquired);
        assert_eq!(ask(&limits, "c", &[lock]).0, QUEUED);
        let mut taking_back = Box::pin(lender.take_back());
        assert_eq!((&mut taking_back).now_or_never(), None);
        drop(borrower);
        taking_back.await;
        assert_eq!(ask(&limits, "d", &[broker]).0, QUEUED);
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
        assert_eq!(admission, QUEUED);
        assert_eq!(ask(&limits, "b", &[first]).0, QUEUED);
        assert_eq!(ask(&limits, "c", &[third]).0, Admission::JustAcquired);
    }
}
