//! The loop that reads, takes and renews a Lease. Every write is conditional on the version.

use std::time::Duration;

use k8s_openapi::api::coordination::v1::Lease as LeaseObject;
use tokio::{runtime::Handle, sync::watch, task::JoinHandle, time::Instant};
use tokio_util::sync::CancellationToken;

use super::election::{Candidate, Move, holder};
use crate::{
    api::Key,
    cluster::{Api, ApiError},
};

/// How often a standby looks, which bounds a handover.
const STANDBY_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Clone, Copy)]
struct Held {
    /// Numbers an unbroken run of holding the Lease. That lasts until somebody else is seen to hold it.
    period: u64,
    /// Until then nobody else can have taken it.
    safe_until: Instant,
}

/// Tells whether this process holds a Lease.
#[derive(Clone)]
pub struct LeaseView(watch::Receiver<Option<Held>>);

impl LeaseView {
    /// The number of the current period of holding it, if there is one.
    pub fn period(&self) -> Option<u64> {
        self.0.borrow().map(|held| held.period)
    }

    /// Whether that period is still on, and nobody else can have taken the Lease.
    pub fn is_safely_in(&self, period: Option<u64>) -> bool {
        self.0
            .borrow()
            .is_some_and(|held| Some(held.period) == period && Instant::now() < held.safe_until)
    }

    /// Waits until [`Self::period`] is another, and gives that.
    pub async fn until_other_than(&mut self, period: Option<u64>) -> Option<u64> {
        while self.period() == period {
            if self.0.changed().await.is_err() {
                return std::future::pending().await;
            }
        }
        self.period()
    }
}

/// A running contest for one Lease.
pub struct Lease {
    view: LeaseView,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

/// How this process contends for any Lease.
pub struct Leases {
    /// Where renewals run, apart from the controllers.
    pub runtime: Handle,
    pub client: kube::Client,
    pub identity: String,
    pub duration: Duration,
}

impl Leases {
    /// Tries for the Lease, and renews it, until [`Lease::resign`].
    pub fn contend(&self, key: Key) -> Lease {
        let (held, view) = watch::channel(None);
        let stop = CancellationToken::new();
        let contender = Contender {
            api: Api::new(self.client.clone()),
            key,
            candidate: Candidate::new(&self.identity, self.duration),
            held,
            periods: 0,
        };
        let task = self.runtime.spawn(contender.run(stop.clone()));
        Lease {
            view: LeaseView(view),
            stop,
            task,
        }
    }
}

impl Lease {
    pub fn view(&self) -> LeaseView {
        self.view.clone()
    }

    /// Hands the Lease back, so that a standby need not wait for it to run out.
    pub async fn resign(self) {
        self.stop.cancel();
        let _ = tokio::time::timeout(Duration::from_secs(3), self.task).await;
    }
}

struct Contender {
    api: Api,
    key: Key,
    candidate: Candidate,
    held: watch::Sender<Option<Held>>,
    periods: u64,
}

impl Contender {
    async fn run(mut self, stop: CancellationToken) {
        stop.run_until_cancelled(self.contend()).await;
        self.held.send_replace(None);
        if let Ok(Some(mut lease)) = self.api.get::<LeaseObject>(&self.key).await
            && let Some(spec) = &mut lease.spec
            && holder(spec) == self.candidate.identity
        {
            spec.holder_identity = None;
            let _ = self.api.put(&lease).await;
        }
    }

    async fn contend(&mut self) {
        let duration = self.candidate.duration;
        let mut was_failing = false;
        loop {
            let timed = tokio::time::timeout(duration / 2, self.step()).await;
            let result =
                timed.unwrap_or_else(|_| Err(ApiError::Unavailable("no answer in time".into())));
            if let Err(error) = &result
                && *error != ApiError::Conflict
                && !was_failing
            {
                tracing::warn!(lease = %self.key, %error, "cannot read or write the Lease; trying again");
            }
            was_failing = result.is_err();
            let holds_it = result == Ok(true);
            tokio::time::sleep(if holds_it {
                duration / 5
            } else {
                STANDBY_INTERVAL
            })
            .await;
        }
    }

    /// Whether we hold the Lease now.
    async fn step(&mut self) -> Result<bool, ApiError> {
        let mut lease = self.read().await?;
        let before = lease.spec.take().unwrap_or_default();
        let next = self.candidate.observe(&before, Instant::now());
        if next != Move::Renew && self.held.send_replace(None).is_some() {
            tracing::warn!(lease = %self.key, holder = holder(&before), "lost the Lease");
        }
        if next == Move::Wait {
            return Ok(false);
        }
        let claimed_at = Instant::now();
        lease.spec = Some(self.candidate.claim(&before));
        let written = self
            .api
            .put(&lease)
            .await
            .inspect_err(|_| self.candidate.write_failed(Instant::now()))?;
        self.candidate
            .observe(&written.spec.unwrap_or_default(), Instant::now());
        if self.held.borrow().is_none() {
            self.periods += 1;
            tracing::info!(lease = %self.key, "took the Lease");
        }
        self.held.send_replace(Some(Held {
            period: self.periods,
            safe_until: self.candidate.safe_until(claimed_at),
        }));
        Ok(true)
    }

    async fn read(&self) -> Result<LeaseObject, ApiError> {
        if let Some(stored) = self.api.get(&self.key).await? {
            return Ok(stored);
        }
        let mut missing = LeaseObject {
            spec: Some(self.candidate.last_seen()),
            ..Default::default()
        };
        missing.metadata.name = Some(self.key.name.clone());
        missing.metadata.namespace = Some(self.key.namespace.clone());
        Ok(missing)
    }
}
