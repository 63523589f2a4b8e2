//! Stores reports in ServiceUsages. Each write names the resource version that it read, so replicas lose nothing.

use std::{collections::HashMap, sync::Arc, time::Duration};

use k8s_openapi::api::core::v1::Namespace;
use parking_lot::Mutex;
use tokio::{sync::oneshot, time::Instant};

use super::{
    ledger::{self, Accepted, Entry},
    refusal::Refusal,
};
use crate::{
    api::{BrokerName, Key, Receipt, ServiceUsage, ServiceUsageSpec},
    cluster::{Api, ApiError},
    operator::flags::Run,
    util::duration,
};

const DEADLINE: Duration = Duration::from_secs(15);
/// Each waiting report holds one of the connections that all brokers share. While a write is slow, only this many wait.
const MAX_WAITING: usize = 32;
/// After this long, further reports are refused.
const SLOW_WRITE: Duration = Duration::from_secs(1);
/// After this long, so are those that came before the write was known to be slow.
const STUCK_WRITE: Duration = Duration::from_secs(3);
/// Part of the API server's refusal to create an object in a namespace that is being deleted.
const NAMESPACE_TERMINATING: &str = "because it is being terminated";
const SAFE_RETRY: &str =
    "The report may have been stored. Send the same signed request again: a repeat counts once";

type Verdict = Result<Accepted, Refusal>;

/// A broker and a period.
type Month = (Key, String);

struct Waiting {
    entry: Entry,
    answer: oneshot::Sender<Verdict>,
}

struct Queue {
    next_batch: Vec<Waiting>,
    /// How many reports the current write has.
    in_write: usize,
    write_started: Instant,
}

pub struct Writer {
    api: Api,
    /// Takes the reports of brokers whose namespaces are being deleted.
    own_namespace: String,
    /// Empty for all. The operator may read only these Namespace objects.
    watched_namespaces: Vec<String>,
    /// A month has a queue for as long as its task runs. Reports that arrive during one write share the next.
    queues: Mutex<HashMap<Month, Queue>>,
}

impl Writer {
    pub fn new(api: Api, flags: &Run) -> Self {
        Self {
            api,
            own_namespace: flags.namespace.clone(),
            watched_namespaces: flags.watch_namespaces.clone(),
            queues: Mutex::default(),
        }
    }

    /// `Ok` only once the API server has the report.
    pub async fn store(self: &Arc<Self>, broker: &Key, entry: Entry) -> Verdict {
        let (answer, mut answered) = oneshot::channel();
        let month = (broker.clone(), entry.period.clone());
        let ahead = self.enqueue(&month, Waiting { entry, answer })?;
        loop {
            if let Ok(verdict) = tokio::time::timeout(SLOW_WRITE / 4, &mut answered).await {
                return verdict.unwrap_or_else(|_| Err(Refusal::unavailable(SAFE_RETRY)));
            }
            if ahead >= MAX_WAITING && self.is_stuck(&month) {
                return Err(too_many_waiting(SAFE_RETRY));
            }
        }
    }

    /// Gives the number of reports that are ahead of this one.
    fn enqueue(self: &Arc<Self>, month: &Month, waiting: Waiting) -> Result<usize, Refusal> {
        let mut queues = self.queues.lock();
        let queue = queues.entry(month.clone()).or_insert_with(|| {
            tokio::spawn(self.clone().drain(month.clone()));
            Queue {
                next_batch: Vec::new(),
                in_write: 0,
                write_started: Instant::now(),
            }
        });
        let ahead = queue.in_write + queue.next_batch.len();
        if ahead >= MAX_WAITING && queue.write_started.elapsed() > SLOW_WRITE {
            return Err(too_many_waiting("Send the same signed request again"));
        }
        queue.next_batch.push(waiting);
        Ok(ahead)
    }

    fn is_stuck(&self, month: &Month) -> bool {
        let queues = self.queues.lock();
        queues
            .get(month)
            .is_some_and(|queue| queue.write_started.elapsed() > STUCK_WRITE)
    }

    async fn drain(self: Arc<Self>, month: Month) {
        while let Some(batch) = self.next_batch(&month) {
            let verdicts = match self.write_until_stored(&month, &batch).await {
                Ok(verdicts) => verdicts,
                Err(message) => vec![Err(Refusal::unavailable(message)); batch.len()],
            };
            for (waiting, verdict) in batch.into_iter().zip(verdicts) {
                let _ = waiting.answer.send(verdict);
            }
        }
    }

    fn next_batch(&self, month: &Month) -> Option<Vec<Waiting>> {
        let mut queues = self.queues.lock();
        let queue = queues.get_mut(month)?;
        let mut batch = std::mem::take(&mut queue.next_batch);
        // These have been refused already.
        batch.retain(|waiting| !waiting.answer.is_closed());
        if batch.is_empty() {
            queues.remove(month);
            return None;
        }
        queue.in_write = batch.len();
        queue.write_started = Instant::now();
        Some(batch)
    }

    /// If a write's answer is lost, the next attempt finds its receipts.
    async fn write_until_stored(
        &self,
        month: &Month,
        batch: &[Waiting],
    ) -> Result<Vec<Verdict>, String> {
        let key = Key::of(&empty(month, &month.0.namespace).metadata);
        let deadline = Instant::now() + DEADLINE;
        let mut cause = "the API server did not answer in time".to_owned();
        let mut may_be_stored = false;
        let mut wait = Duration::from_millis(10);
        while let Ok(attempt) = tokio::time::timeout_at(deadline, self.write(month, batch)).await {
            match attempt {
                Ok(verdicts) => return Ok(verdicts),
                Err(Failure::Lasting(refusal)) if !may_be_stored => {
                    return Err(format!("ServiceUsage {key} cannot be written: {refusal}"));
                }
                Err(Failure::Lasting(refusal)) => {
                    cause = refusal;
                    break;
                }
                Err(Failure::Passing(error)) => {
                    if matches!(error, ApiError::Unavailable(_)) && !may_be_stored {
                        tracing::warn!(usage = %key, %error, "a usage report could not be stored yet; trying again");
                        may_be_stored = true;
                    }
                    cause = error.to_string();
                }
            }
            tokio::time::sleep(wait.mul_f64(fastrand::f64())).await;
            wait = (wait * 2).min(Duration::from_millis(500));
        }
        Err(format!(
            "ServiceUsage {key} cannot be written: {cause}. {SAFE_RETRY}"
        ))
    }

    async fn write(&self, month: &Month, batch: &[Waiting]) -> Result<Vec<Verdict>, Failure> {
        let namespace = &month.0.namespace;
        let usage = self.read(month, namespace).await?;
        if *namespace == self.own_namespace {
            return self.add(usage, month, batch, &[]).await;
        }
        // Kubernetes refuses to create an object in a terminating namespace. It allows an update, and then deletes it.
        let exists = usage.metadata.resource_version.is_some();
        let counted = if exists && self.is_terminating(namespace).await {
            usage.spec.receipts
        } else {
            match self.add(usage, month, batch, &[]).await {
                Err(Failure::Lasting(cause)) if cause.contains(NAMESPACE_TERMINATING) => Vec::new(),
                other => return other,
            }
        };
        let usage = self.read(month, &self.own_namespace).await?;
        self.add(usage, month, batch, &counted).await
    }

    async fn read(&self, month: &Month, namespace: &str) -> Result<ServiceUsage, ApiError> {
        let empty = empty(month, namespace);
        let stored = self.api.get(&Key::of(&empty.metadata)).await?;
        Ok(stored.unwrap_or(empty))
    }

    /// False if that cannot be found out.
    async fn is_terminating(&self, namespace: &str) -> bool {
        let watched = &self.watched_namespaces;
        if !watched.is_empty() && !watched.iter().any(|name| name == namespace) {
            return false;
        }
        let found = self
            .api
            .metadata::<Namespace>(&Key::new("", namespace))
            .await;
        matches!(found, Ok(Some(meta)) if meta.deletion_timestamp.is_some())
    }

    /// Stores `usage` with the batch added, apart from the reports that another object has `counted`.
    async fn add(
        &self,
        mut usage: ServiceUsage,
        month: &Month,
        batch: &[Waiting],
        counted: &[Receipt],
    ) -> Result<Vec<Verdict>, Failure> {
        let is_new = usage.metadata.resource_version.is_none();
        check_usable(&usage, month)?;
        let now = duration::now();
        let mut verdicts = Vec::new();
        for Waiting { entry, .. } in batch {
            verdicts.push(if entry.is_among(counted) {
                Ok(Accepted::Repeated)
            } else {
                ledger::add(&mut usage.spec, entry, now)
            });
        }
        if !verdicts.contains(&Ok(Accepted::Counted)) {
            return Ok(verdicts);
        }
        match self.api.put(&usage).await {
            Ok(written) if written.spec == usage.spec => Ok(verdicts),
            Ok(_) => Err(Failure::Lasting(
                "an admission policy or webhook changed its spec; exempt ServiceUsages from it, and check the totals".into(),
            )),
            // The namespace or the CRD is gone.
            Err(ApiError::NotFound(cause)) if is_new => Err(Failure::Lasting(cause)),
            Err(error) => Err(error.into()),
        }
    }
}

fn too_many_waiting(advice: &str) -> Refusal {
    Refusal::unavailable(format!(
        "Kubernetes is slow to store this broker's ServiceUsage, and {MAX_WAITING} reports are already waiting. {advice}"
    ))
}

enum Failure {
    /// Another attempt may work.
    Passing(ApiError),
    Lasting(String),
}

impl From<ApiError> for Failure {
    fn from(error: ApiError) -> Self {
        if error.is_refusal() {
            Self::Lasting(error.to_string())
        } else {
            Self::Passing(error)
        }
    }
}

/// It has no owner, so that it outlives the broker.
fn empty((broker, period): &Month, namespace: &str) -> ServiceUsage {
    let is_elsewhere = namespace != broker.namespace;
    let name = if is_elsewhere {
        ServiceUsage::name_elsewhere(&broker.namespace, &broker.name, period)
    } else {
        ServiceUsage::name_for(&broker.name, period)
    };
    let spec = ServiceUsageSpec {
        broker_ref: BrokerName {
            name: broker.name.clone(),
            namespace: is_elsewhere.then(|| broker.namespace.clone()),
        },
        period: period.clone(),
        ..Default::default()
    };
    let mut usage = ServiceUsage::new(&name, spec);
    usage.metadata.namespace = Some(namespace.to_owned());
    usage
}

fn check_usable(usage: &ServiceUsage, month: &Month) -> Result<(), Failure> {
    if usage.metadata.deletion_timestamp.is_some() {
        return Err(Failure::Lasting("it is being deleted".into()));
    }
    let expected = empty(month, &Key::of(&usage.metadata).namespace).spec;
    if usage.spec.broker_ref != expected.broker_ref || usage.spec.period != expected.period {
        return Err(Failure::Lasting(
            "it has another brokerRef or period than its name says; a cluster administrator must save a copy of it \
             and then delete it"
                .into(),
        ));
    }
    Ok(())
}
