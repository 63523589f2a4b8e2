//! The end of a pass: what status is to say, and whether that is worth a write.

use std::time::Duration;

use jiff::Timestamp;
use kube::Resource;

use super::{
    controller::{Controller, ObservedBy, StatusOf},
    memory::Memory,
    operation,
    shell::Shell,
    timing::BRIEF,
};
use crate::{
    api::{Condition, Reason, Reporting, Severity},
    cluster::{ApiError, LONG_WAIT},
    util::duration::after,
};

const MAX_SAVE_ATTEMPTS: usize = 5;
/// For a CRD that follows its object into deletion, which no watch of ours reports.
const LOOK_AGAIN: Duration = Duration::from_secs(10);

/// How the steps of a pass have ended.
pub(super) enum End {
    /// Status is to show this.
    Report(Condition),
    /// The next step waits for a permit.
    Queued {
        is_long: bool,
    },
    /// The finalizer is removed.
    Released,
    Failed(ApiError),
}

/// All that a pass works on.
pub(super) struct PassState<'a, C: Controller, S> {
    pub shell: &'a mut S,
    pub memory: &'a mut Memory,
    pub own_memory: &'a mut C::OwnMemory,
    /// The status as this pass has changed it so far. It is saved before a call, and at the end.
    pub status: StatusOf<C>,
    /// The generation of the spec that the pass began with.
    pub generation: Option<i64>,
}

impl<C: Controller, S: Shell<C>> PassState<'_, C, S> {
    /// Saves what the pass has learned, however it has ended, and says when the next is due. Ready is worked out from
    /// `observed`, the last observation, and is false without one.
    pub async fn finish(
        &mut self,
        end: End,
        mut observed: Option<ObservedBy<C>>,
    ) -> Result<Option<Timestamp>, ApiError> {
        let mut ready = None;
        let mut has_news = self.has_unsaved_status();
        if let Some(observed) = &mut observed {
            observed.now = self.shell.now();
            if !C::writes_status(observed, self.own_memory) {
                return self.finish_without_status(end);
            }
            ready = C::ready(observed, &self.status, self.own_memory);
            has_news |= ready.is_some() != self.status.as_ref().is_ready();
        }
        let current = match end {
            End::Released => return Ok(None),
            End::Report(current) => current,
            End::Queued { is_long } => {
                // Neither a short wait in line is news, nor that a poll or a retry waits its turn.
                let has_status = !self.status.as_ref().conditions.is_empty();
                if !has_news && (has_status || !is_long) {
                    return Ok(ready.and_then(|ready| ready.requeue_at));
                }
                Condition::progressing(
                    Reason::Queued,
                    "waiting for other requests to the broker to finish",
                )
            }
            End::Failed(error) => {
                // An API server that is away says nothing about the object.
                let is_unknown = observed.is_none()
                    && self.status.as_ref().origin.is_some()
                    && !error.is_refusal();
                if !is_unknown && (has_news || !error.is_out_of_date()) {
                    self.save_conditions(ready.as_ref(), &api_trouble(&error))
                        .await?;
                }
                return Err(error);
            }
        };
        let waits_in_line = observed.as_ref().is_some_and(C::waits_for_object_in_line);
        self.report(ready.as_ref(), current, waits_in_line).await
    }

    fn finish_without_status(&self, end: End) -> Result<Option<Timestamp>, ApiError> {
        match end {
            End::Report(current) => Ok(self.with_timers(None, current).requeue_at),
            End::Queued { .. } | End::Released => Ok(None),
            End::Failed(error) => Err(error),
        }
    }

    async fn report(
        &mut self,
        ready: Option<&Condition>,
        current: Condition,
        waits_in_line: bool,
    ) -> Result<Option<Timestamp>, ApiError> {
        if let Some(until) = self.stays_quiet_until(&current, waits_in_line) {
            return Ok(Some(until));
        }
        self.save_conditions(ready, &current).await?;
        Ok(self.with_timers(ready, current).requeue_at)
    }

    fn with_timers(&self, ready: Option<&Condition>, mut current: Condition) -> Condition {
        if let Some(ready_until) = ready.and_then(|ready| ready.requeue_at) {
            current = current.requeue_by(ready_until);
        }
        if self.is_deleting() {
            current = current.requeue_by(after(self.shell.now(), LOOK_AGAIN));
        }
        current
    }

    /// What is applied together tends to arrive within moments, so a new object's first wait is not worth a write.
    fn stays_quiet_until(&mut self, current: &Condition, waits_in_line: bool) -> Option<Timestamp> {
        let progress = self.status.as_ref();
        let is_new =
            progress.conditions.is_empty() && !progress.has_identity() && !self.is_deleting();
        if current.severity != Severity::Waiting || !is_new {
            return None;
        }
        let now = self.shell.now();
        let since = *self.memory.quiet_since.get_or_insert(now);
        let until = after(since, if waits_in_line { LONG_WAIT } else { BRIEF });
        (now < until).then_some(until)
    }

    async fn save_conditions(
        &mut self,
        ready: Option<&Condition>,
        current: &Condition,
    ) -> Result<(), ApiError> {
        self.memory.quiet_since = None;
        self.status
            .as_mut()
            .set_conditions(self.generation, ready, current, self.shell.now());
        let saved = self.save_status(current).await;
        let refusal = saved.as_ref().err().filter(|error| error.is_refusal());
        if let Some(error) = refusal
            && !self.memory.status_is_refused
        {
            let message = format!(
                "the operator cannot write status, so status is out of date, including Ready; {error}"
            );
            self.memory
                .events
                .push(Condition::failing(Reason::KubernetesError, message));
        }
        self.memory.status_is_refused = refusal.is_some();
        saved
    }

    /// What a broker has said must be kept even if the user has edited the object meanwhile.
    pub async fn save_status(&mut self, event: &Condition) -> Result<(), ApiError> {
        for _ in 0..MAX_SAVE_ATTEMPTS {
            match self.shell.save_status(&self.status, event).await {
                Err(ApiError::Conflict) if self.shell.reload().await? => {}
                saved => return saved,
            }
        }
        Err(ApiError::Conflict)
    }

    pub fn has_unsaved_status(&self) -> bool {
        self.status.as_ref().has_identity() && &self.status != self.shell.object().status()
    }

    pub fn is_deleting(&self) -> bool {
        self.shell.object().meta().deletion_timestamp.is_some()
    }
}

fn api_trouble(error: &ApiError) -> Condition {
    match error {
        ApiError::Conflict | ApiError::NotFound(_) => operation::between_steps(),
        ApiError::Invalid(_) => {
            Condition::stalled(Reason::WriteRefused, format!("a write failed: {error}"))
        }
        ApiError::Refused(_) | ApiError::Unavailable(_) => Condition::failing(
            Reason::KubernetesError,
            format!("a request to Kubernetes failed: {error}"),
        ),
    }
}
