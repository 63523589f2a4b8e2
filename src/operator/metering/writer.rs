//! Stores reports in ServiceUsages. Each write names the resource version that it read, so replicas lose nothing.

use std::{collections::HashMap, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{sync::oneshot, time::Instant};

use super::{
    ledger::{self, Accepted, Entry},
    refusal::Refusal,
};
use crate::{
    api::{BrokerName, Key, ServiceUsage, ServiceUsageSpec},
    cluster::{Api, ApiError},
    util::duration,
};

const DEADLINE: Duration = Duration::from_secs(15);
const SAFE_RETRY: &str =
    "The report may have been stored. Send the same signed request again: a repeat counts once";

type Verdict = Result<Accepted, Refusal>;

/// A broker and a period.
type Month = (Key, String);

struct Waiting {
    entry: Entry,
    answer: oneshot::Sender<Verdict>,
}

pub struct Writer {
    api: Api,
    /// A month has a queue for as long as its task runs. Reports that arrive during one write share the next.
    queues: Mutex<HashMap<Month, Vec<Waiting>>>,
}

impl Writer {
    pub fn new(api: Api) -> Self {
        Self {
            api,
            queues: Mutex::default(),
        }
    }

    /// `Ok` only once the API server has the report.
    pub async fn store(self: &Arc<Self>, broker: &Key, entry: Entry) -> Verdict {
        let (answer, answered) = oneshot::channel();
        let month = (broker.clone(), entry.period.clone());
        self.queues
            .lock()
            .entry(month.clone())
            .or_insert_with(|| {
                tokio::spawn(self.clone().drain(month));
                Vec::new()
            })
            .push(Waiting { entry, answer });
        answered
            .await
            .unwrap_or_else(|_| Err(Refusal::unavailable(SAFE_RETRY)))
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
        let batch = std::mem::take(queues.get_mut(month)?);
        if batch.is_empty() {
            queues.remove(month);
            return None;
        }
        Some(batch)
    }

    /// If a write's answer is lost, the next attempt finds its receipts.
    async fn write_until_stored(
        &self,
        month: &Month,
        batch: &[Waiting],
    ) -> Result<Vec<Verdict>, String> {
        let (broker, period) = month;
        let key = broker.sibling(&ServiceUsage::name_for(&broker.name, period));
        let deadline = Instant::now() + DEADLINE;
        let mut cause = "the API server did not answer in time".to_owned();
        let mut may_be_stored = false;
        let mut wait = Duration::from_millis(10);
        while let Ok(attempt) =
            tokio::time::timeout_at(deadline, self.write(&key, month, batch)).await
        {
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

    async fn write(
        &self,
        key: &Key,
        month: &Month,
        batch: &[Waiting],
    ) -> Result<Vec<Verdict>, Failure> {
        let stored = self.api.get::<ServiceUsage>(key).await?;
        let is_new = stored.is_none();
        let mut usage = stored.unwrap_or_else(|| empty(key, month));
        check_usable(&usage, month)?;
        let now = duration::now();
        let verdicts: Vec<_> = batch
            .iter()
            .map(|waiting| ledger::add(&mut usage.spec, &waiting.entry, now))
            .collect();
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
fn empty(key: &Key, (broker, period): &Month) -> ServiceUsage {
    let spec = ServiceUsageSpec {
        broker_ref: BrokerName {
            name: broker.name.clone(),
        },
        period: period.clone(),
        ..Default::default()
    };
    let mut usage = ServiceUsage::new(&key.name, spec);
    usage.metadata.namespace = Some(key.namespace.clone());
    usage
}

fn check_usable(usage: &ServiceUsage, (broker, period): &Month) -> Result<(), Failure> {
    if usage.metadata.deletion_timestamp.is_some() {
        return Err(Failure::Lasting("it is being deleted".into()));
    }
    if usage.spec.broker_ref.name != broker.name || usage.spec.period != *period {
        return Err(Failure::Lasting(
            "it has another brokerRef or period than its name says; a cluster administrator must save a copy of it \
             and then delete it"
                .into(),
        ));
    }
    Ok(())
}
