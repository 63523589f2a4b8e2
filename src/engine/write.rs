//! Writes to the cluster. Each has an outcome, as a call to a broker has, and one that does not pass holds up only what
//! depends on it.

use std::{convert::Infallible, time::Duration};

use jiff::Timestamp;

use super::decision::Decision;
use crate::{
    api::{Condition, Reason},
    cluster::ApiError,
    util::duration::after,
};

/// No watch reports that a quota or a policy has given way.
const MAX_WAIT_AFTER_REFUSAL: Duration = Duration::from_secs(10);
const FIRST_WAIT_AFTER_ALTERATION: Duration = Duration::from_secs(30);
const MAX_WAIT_AFTER_ALTERATION: Duration = Duration::from_mins(15);
/// The same repair so many times in a row means that another controller undoes it.
const MAX_REPAIRS: u32 = 10;
/// How long after its wait has ended a write still counts as a repeat.
const MEMORY: Duration = Duration::from_secs(10);

/// What has come of a write.
#[derive(Debug)]
pub enum WriteOutcome {
    Done,
    /// We decided on an old view, and must observe again.
    Conflict,
    /// By validation, RBAC, a quota, a policy, or a webhook that is down.
    Refused(ApiError),
    /// It is stored, but admission has changed it.
    Altered(Alteration),
    /// It may or may not be stored.
    Unavailable(ApiError),
}

/// How what is stored differs from what was sent.
#[derive(Debug)]
pub struct Alteration {
    /// Such as "the label team". It never holds a value.
    pub what: String,
    /// The write has served its purpose nonetheless.
    pub is_harmless: bool,
}

impl WriteOutcome {
    /// For a write that is of no use unless `what` is stored as it was sent.
    pub fn done_if(is_stored: bool, what: &str) -> Self {
        if is_stored {
            Self::Done
        } else {
            Self::Altered(Alteration {
                what: what.to_owned(),
                is_harmless: false,
            })
        }
    }

    pub fn has_served(&self) -> bool {
        matches!(
            self,
            Self::Done
                | Self::Altered(Alteration {
                    is_harmless: true,
                    ..
                })
        )
    }
}

impl From<ApiError> for WriteOutcome {
    fn from(error: ApiError) -> Self {
        match error {
            ApiError::Conflict | ApiError::NotFound(_) => Self::Conflict,
            ApiError::Invalid(_) | ApiError::Refused(_) => Self::Refused(error),
            ApiError::Unavailable(_) => Self::Unavailable(error),
        }
    }
}

/// A write that a controller can decide on.
pub trait ClusterWrite: Send + Sync {
    /// What is written to, in words, such as "Secret app".
    fn target(&self) -> String;

    /// Stands for what is written. When that changes, the wait after a failure ends.
    fn fingerprint(&self) -> String;

    /// Whether it puts back what was written before.
    fn is_repair(&self) -> bool {
        false
    }

    /// Whether it changes the object that is being reconciled.
    fn changes_own_object(&self) -> bool {
        false
    }

    /// What status is to say if it takes long.
    fn while_slow(&self) -> Option<Condition> {
        None
    }

    /// What status says after it has failed.
    fn failed(&self, error: &ApiError) -> Condition {
        failure(&self.target(), error)
    }

    /// What status says after `what` has been altered.
    fn altered(&self, what: &str) -> Condition {
        let message = format!(
            "an admission policy or another controller changes {what} of {}; exempt the keys under osb-operator.dev/ from it",
            self.target()
        );
        Condition::stalled(Reason::WriteAltered, message)
    }
}

impl ClusterWrite for Infallible {
    fn target(&self) -> String {
        match *self {}
    }

    fn fingerprint(&self) -> String {
        match *self {}
    }
}

/// What status says of a write to `target` that has failed.
pub fn failure(target: &str, error: &ApiError) -> Condition {
    // The rest is room for a remedy.
    let message = format!("a write to {target} failed: {:.600}", error.to_string());
    match error {
        ApiError::Invalid(_) => Condition::stalled(Reason::WriteRefused, message),
        _ => Condition::failing(Reason::KubernetesError, message),
    }
}

#[derive(Clone, PartialEq)]
struct Entry {
    target: String,
    fingerprint: String,
    has_passed: bool,
    /// It was made in the pass that is running. Writes that hang would otherwise take turns, and keep out all else.
    is_recent: bool,
    /// How many in a row have passed, or have not.
    attempts: u32,
    retry_at: Timestamp,
    obstacle: Option<Condition>,
}

/// One object's recent writes that did not pass or did not last. It is what keeps a write from being repeated in a loop.
#[derive(Clone, Default, PartialEq)]
pub struct WriteLog(Vec<Entry>);

impl WriteLog {
    /// Fails, with what status is to say, while the same write must wait.
    pub fn check(&self, write: &impl ClusterWrite, now: Timestamp) -> Result<(), Condition> {
        match self.find(write) {
            Some(Entry {
                obstacle: Some(obstacle),
                retry_at,
                is_recent,
                ..
            }) if now < *retry_at || *is_recent => Err(obstacle.clone().requeue_by(*retry_at)),
            _ => Ok(()),
        }
    }

    /// The decision to make the write, unless it must wait.
    pub fn decide<W: ClusterWrite>(
        &self,
        write: W,
        now: Timestamp,
    ) -> Result<Decision<W>, Condition> {
        self.check(&write, now)?;
        Ok(Decision::Write(write))
    }

    fn find(&self, write: &impl ClusterWrite) -> Option<&Entry> {
        let target = write.target();
        self.0
            .iter()
            .find(|entry| entry.target == target && entry.fingerprint == write.fingerprint())
    }

    pub(super) fn record(
        &mut self,
        write: &impl ClusterWrite,
        outcome: &WriteOutcome,
        now: Timestamp,
    ) {
        let has_passed = matches!(outcome, WriteOutcome::Done);
        let earlier = match self.find(write) {
            Some(entry) if entry.has_passed == has_passed => entry.attempts,
            _ => 0,
        };
        let doubled = |first: Duration, times: u32| first.saturating_mul(1 << times.min(16));
        let after_alteration =
            |times| doubled(FIRST_WAIT_AFTER_ALTERATION, times).min(MAX_WAIT_AFTER_ALTERATION);
        let (obstacle, wait) = match outcome {
            WriteOutcome::Conflict => return,
            WriteOutcome::Refused(error) | WriteOutcome::Unavailable(error) => (
                Some(write.failed(error)),
                doubled(Duration::from_millis(500), earlier).min(MAX_WAIT_AFTER_REFUSAL),
            ),
            WriteOutcome::Altered(alteration) => (
                Some(write.altered(&alteration.what)),
                after_alteration(earlier),
            ),
            WriteOutcome::Done if earlier >= MAX_REPAIRS => (
                Some(write.altered("the content")),
                after_alteration(earlier - MAX_REPAIRS),
            ),
            WriteOutcome::Done => (None, Duration::ZERO),
        };
        let target = write.target();
        self.0.retain(|entry| entry.target != target);
        if !has_passed || write.is_repair() {
            let attempts = earlier.saturating_add(1);
            let retry_at = after(now, wait);
            self.0.push(Entry {
                target,
                fingerprint: write.fingerprint(),
                attempts,
                has_passed,
                is_recent: true,
                retry_at,
                obstacle,
            });
        }
    }

    /// Drops what has not been tried again for a while.
    pub(super) fn start_pass(&mut self, now: Timestamp) {
        self.0.retain(|entry| now < after(entry.retry_at, MEMORY));
        for entry in &mut self.0 {
            entry.is_recent = false;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Repair(&'static str);

    impl ClusterWrite for Repair {
        fn target(&self) -> String {
            "Secret app".into()
        }

        fn fingerprint(&self) -> String {
            self.0.into()
        }

        fn is_repair(&self) -> bool {
            true
        }
    }

    /// How often a write that always ends so is made, if it is wanted ten times a second for a minute.
    fn writes_in_a_minute(outcome: &WriteOutcome) -> usize {
        let mut log = WriteLog::default();
        let mut writes = 0;
        for tenth in 0..600 {
            let now = Timestamp::from_millisecond(tenth * 100).unwrap();
            log.start_pass(now);
            if log.check(&Repair("a"), now).is_ok() {
                log.record(&Repair("a"), outcome, now);
                writes += 1;
            }
        }
        writes
    }

    #[test]
    fn no_outcome_leads_to_a_loop() {
        assert_eq!(
            writes_in_a_minute(&ApiError::Refused("quota".into()).into()),
            10
        );
        assert_eq!(
            writes_in_a_minute(&ApiError::Unavailable("down".into()).into()),
            10
        );
        assert_eq!(
            writes_in_a_minute(&WriteOutcome::done_if(false, "a label")),
            2
        );
        assert_eq!(writes_in_a_minute(&WriteOutcome::Done), 12);
    }

    #[test]
    fn a_write_that_has_failed_is_not_made_twice_in_one_pass() {
        let mut log = WriteLog::default();
        log.record(
            &Repair("a"),
            &ApiError::Refused("webhook".into()).into(),
            Timestamp::UNIX_EPOCH,
        );
        let later = Timestamp::from_second(5).unwrap();
        assert!(log.check(&Repair("a"), later).is_err());
        log.start_pass(later);
        assert_eq!(log.check(&Repair("a"), later), Ok(()));
    }

    #[test]
    fn a_changed_write_does_not_wait_and_a_long_refusal_is_no_fight() {
        let mut log = WriteLog::default();
        let now = Timestamp::UNIX_EPOCH;
        for _ in 0..20 {
            log.record(&Repair("a"), &ApiError::Refused("quota".into()).into(), now);
        }
        assert!(log.check(&Repair("a"), now).is_err() && log.check(&Repair("b"), now).is_ok());
        for _ in 0..2 {
            log.record(&Repair("a"), &WriteOutcome::Done, now);
            assert_eq!(log.check(&Repair("a"), now), Ok(()));
        }
    }
}
