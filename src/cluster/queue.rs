//! The work queue: one pass at a time for each object, woken by timers and by whatever the last pass read.

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{sync::Notify, time::Instant};

use super::watch_key::WatchKey;
use crate::api::Key;

/// A change that wakes more objects than this lets new orders go first.
const CROWD: usize = 64;

/// Which controller a job is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum JobKind {
    Broker,
    Instance,
    Binding,
    Action,
    /// A Secret with a broker's finalizer.
    Secret,
}

/// An object to reconcile.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Job {
    pub kind: JobKind,
    pub key: Key,
}

impl JobKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Broker => "ServiceBroker",
            Self::Instance => "ServiceInstance",
            Self::Binding => "ServiceBinding",
            Self::Action => "ServiceAction",
            Self::Secret => "Secret",
        }
    }
}

impl Job {
    pub fn id(&self) -> WatchKey {
        WatchKey::new(self)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Priority {
    Idle,
    Background,
    Urgent,
}

struct Slot {
    job: Job,
    /// `Idle` unless a pass is due.
    priority: Priority,
    running: bool,
    /// How urgent it is that something has changed since the running pass last began to read.
    outdated: Priority,
    timer: Option<Instant>,
    subscriptions: Vec<WatchKey>,
}

#[derive(Default)]
struct State {
    slots: HashMap<WatchKey, Slot>,
    urgent: VecDeque<WatchKey>,
    background: VecDeque<WatchKey>,
    timers: BTreeSet<(Instant, WatchKey)>,
    /// A watch key, and a job that has subscribed to it.
    waiters: BTreeSet<(WatchKey, WatchKey)>,
    served: u64,
}

/// The jobs that are due, running, or waiting for a timer or a change.
#[derive(Default)]
pub struct Queue {
    state: Mutex<State>,
    changed: Notify,
}

impl State {
    fn schedule(&mut self, id: WatchKey, priority: Priority) {
        let Some(slot) = self.slots.get_mut(&id) else {
            return;
        };
        if slot.priority >= priority {
            return;
        }
        slot.priority = priority;
        if slot.running {
            return;
        }
        if priority == Priority::Urgent {
            self.urgent.push_back(id);
        } else {
            self.background.push_back(id);
        }
    }

    /// A running pass may yet read the change by itself.
    fn tell_of_change(&mut self, id: WatchKey, priority: Priority, delay: Duration) {
        match self.slots.get_mut(&id) {
            Some(slot) if slot.running => slot.outdated = slot.outdated.max(priority),
            _ if delay.is_zero() => self.schedule(id, priority),
            _ => self.schedule_at(id, Instant::now() + delay),
        }
    }

    fn schedule_at(&mut self, id: WatchKey, at: Instant) {
        let Some(slot) = self.slots.get_mut(&id) else {
            return;
        };
        if slot.timer.is_some_and(|timer| timer <= at) {
            return;
        }
        if let Some(later) = slot.timer.replace(at) {
            self.timers.remove(&(later, id));
        }
        self.timers.insert((at, id));
    }

    fn fire_timers(&mut self, now: Instant) {
        while let Some(&(at, id)) = self.timers.first()
            && at <= now
        {
            self.timers.pop_first();
            self.schedule(id, Priority::Urgent);
        }
    }

    /// Background work gets every eighth turn, so that it cannot starve.
    fn pop(&mut self) -> Option<WatchKey> {
        self.served += 1;
        let is_background_turn = self.served.is_multiple_of(8) && !self.background.is_empty();
        if is_background_turn || self.urgent.is_empty() {
            self.background.pop_front()
        } else {
            self.urgent.pop_front()
        }
    }

    fn take(&mut self, now: Instant) -> Option<Job> {
        self.fire_timers(now);
        loop {
            let id = self.pop()?;
            let Some(slot) = self.slots.get_mut(&id) else {
                continue;
            };
            // A job whose priority was raised is in both lines.
            if slot.priority == Priority::Idle || slot.running {
                continue;
            }
            slot.priority = Priority::Idle;
            slot.running = true;
            if let Some(at) = slot.timer.take() {
                self.timers.remove(&(at, id));
            }
            for key in slot.subscriptions.drain(..) {
                self.waiters.remove(&(key, id));
            }
            return Some(slot.job.clone());
        }
    }
}

impl Queue {
    pub fn push(&self, job: Job, urgent: bool) {
        let id = job.id();
        let mut state = self.state.lock();
        state.slots.entry(id).or_insert(Slot {
            job,
            priority: Priority::Idle,
            running: false,
            outdated: Priority::Idle,
            timer: None,
            subscriptions: Vec::new(),
        });
        state.schedule(
            id,
            if urgent {
                Priority::Urgent
            } else {
                Priority::Background
            },
        );
        self.changed.notify_one();
    }

    /// Has the next change of `key` requeue the job. Call it before reading, so that no change falls between.
    pub fn subscribe(&self, job: WatchKey, key: WatchKey) {
        let state = &mut *self.state.lock();
        if let Some(slot) = state.slots.get_mut(&job)
            && state.waiters.insert((key, job))
        {
            slot.subscriptions.push(key);
        }
    }

    /// For a running pass that is about to read everything again. No change before now needs another pass.
    pub fn begin_reading(&self, job: WatchKey) {
        if let Some(slot) = self.state.lock().slots.get_mut(&job) {
            slot.outdated = Priority::Idle;
        }
    }

    /// Whether nothing that a running pass has subscribed to has changed since [`Queue::begin_reading`].
    pub fn is_up_to_date(&self, job: WatchKey) -> bool {
        let state = self.state.lock();
        state
            .slots
            .get(&job)
            .is_some_and(|slot| slot.outdated == Priority::Idle)
    }

    pub fn has_subscribers(&self, key: WatchKey) -> bool {
        let state = self.state.lock();
        state.waiters.range(key.with_any()).next().is_some()
    }

    /// Requeues the jobs that have subscribed to `key`.
    pub fn wake(&self, key: WatchKey, delay: Duration) {
        let mut state = self.state.lock();
        let woken: Vec<_> = state.waiters.extract_if(key.with_any(), |_| true).collect();
        let priority = if woken.len() > CROWD {
            Priority::Background
        } else {
            Priority::Urgent
        };
        for &(_, id) in &woken {
            state.tell_of_change(id, priority, delay);
        }
        if !woken.is_empty() {
            self.changed.notify_one();
        }
    }

    /// Waits for a job. It is not handed out again before [`Queue::finish`].
    pub async fn next(&self) -> Job {
        loop {
            let first_timer = {
                let mut state = self.state.lock();
                if let Some(job) = state.take(Instant::now()) {
                    return job;
                }
                state.timers.first().map(|(at, _)| *at)
            };
            match first_timer {
                Some(at) => tokio::select! {
                    () = self.changed.notified() => {}
                    () = tokio::time::sleep_until(at) => {}
                },
                None => self.changed.notified().await,
            }
        }
    }

    /// Ends a job's pass. `again_in` is when the next is due if nothing changes.
    pub fn finish(&self, job: &Job, again_in: Option<Duration>) {
        let id = job.id();
        let mut state = self.state.lock();
        let Some(slot) = state.slots.get_mut(&id) else {
            return;
        };
        slot.running = false;
        slot.subscriptions.shrink_to_fit();
        let priority = slot.priority.max(slot.outdated);
        slot.priority = Priority::Idle;
        slot.outdated = Priority::Idle;
        let waits = again_in.is_some() || slot.timer.is_some() || !slot.subscriptions.is_empty();
        if priority == Priority::Idle && !waits {
            state.slots.remove(&id);
            return;
        }
        state.schedule(id, priority);
        if let Some(wait) = again_in {
            // Timers are monotonic and deadlines are not, so a long wait is checked again.
            state.schedule_at(id, Instant::now() + wait.min(Duration::from_hours(1)));
        }
        self.changed.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use futures::FutureExt;

    use super::*;

    fn job(name: &str) -> Job {
        Job {
            kind: JobKind::Instance,
            key: Key::new("shop", name),
        }
    }

    #[tokio::test]
    async fn a_change_during_a_pass_gives_one_more_pass_after_it() {
        let queue = Queue::default();
        let login = WatchKey::new("login");
        queue.push(job("a"), true);
        let running = queue.next().await;
        queue.subscribe(running.id(), login);
        queue.wake(login, Duration::ZERO);
        queue.push(job("a"), true);
        assert_eq!(queue.next().now_or_never(), None);
        queue.finish(&running, None);
        assert_eq!(queue.next().now_or_never(), Some(job("a")));
        queue.finish(&running, None);
        assert_eq!(queue.next().now_or_never(), None);
        assert!(queue.state.lock().slots.is_empty());
    }

    #[tokio::test]
    async fn a_change_needs_no_other_pass_only_if_this_one_has_read_it() {
        let queue = Queue::default();
        let secret = WatchKey::new("secret");
        queue.push(job("a"), true);
        for reads_again in [false, true] {
            let running = queue.next().now_or_never().unwrap();
            queue.subscribe(running.id(), secret);
            queue.wake(secret, Duration::ZERO);
            if reads_again {
                queue.begin_reading(running.id());
            }
            assert_eq!(queue.is_up_to_date(running.id()), reads_again);
            queue.finish(&running, None);
        }
        assert_eq!(queue.next().now_or_never(), None);
    }

    #[tokio::test(start_paused = true)]
    async fn new_work_overtakes_a_backlog_and_timers_fire() {
        let queue = Queue::default();
        queue.push(job("old"), false);
        queue.push(job("new"), true);
        assert_eq!(
            [queue.next().await, queue.next().await],
            [job("new"), job("old")]
        );
        let start = Instant::now();
        queue.finish(&job("old"), Some(Duration::from_secs(30)));
        assert_eq!(queue.next().await, job("old"));
        assert_eq!(start.elapsed(), Duration::from_secs(30));
    }
}
