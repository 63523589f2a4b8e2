//! Orders the writes of one pass. The rule throughout: before a broker hears of something, the cluster has.
//!
//! If the process dies at any point, the next pass finds the intent in the annotations or in `status.operation`, derives
//! the same ID, and sends the same request again.

use std::ops::ControlFlow::{self, Break, Continue};

use jiff::Timestamp;
use kube::Resource;

use super::{
    call::Call,
    controller::{Controller, ObservedBy, StatusOf},
    decision::{Decision, Waits},
    identity::{self, FinalizerRemoval, IdentityWrite},
    memory::Memory,
    operation,
    report::{End, PassState},
    shell::Shell,
    write::{ClusterWrite, WriteOutcome},
};
use crate::{
    api::{Condition, IdentityAnnotations, Reporting, markers, names},
    cluster::{Admission, ApiError},
};

/// A pass that is still busy after this many steps saves its work and lets others run.
const MAX_STEPS: usize = 40;

/// Whether the pass takes another step. The error ends it too.
type Flow = Result<ControlFlow<End>, ApiError>;

struct Driver<'a, C: Controller, S> {
    pass: PassState<'a, C, S>,
    /// This pass gave the object its annotations, and has sent nothing since.
    has_new_identity: bool,
}

/// Runs one pass, and says when the next is due if nothing changes.
pub async fn drive<C: Controller>(
    shell: &mut impl Shell<C>,
    memory: &mut Memory,
    own_memory: &mut C::OwnMemory,
) -> Result<Option<Timestamp>, ApiError> {
    let object = shell.object().clone();
    let meta = object.meta();
    if C::is_released(meta) {
        return Ok(None);
    }
    let mut status = object.trusted_status().cloned().unwrap_or_default();
    operation::start_pass(status.as_mut(), meta, shell.now());
    if C::HAS_IDENTITY {
        identity::copy_to_status(status.as_mut(), meta);
    }
    memory.writes.start_pass(shell.now());
    memory.warn_of(markers::mistakes(meta));
    let pass = PassState {
        shell,
        memory,
        own_memory,
        status,
        generation: meta.generation,
    };
    let mut driver = Driver {
        pass,
        has_new_identity: false,
    };
    if names::is_set(meta, names::PAUSED) {
        return driver.keep_identity_while_paused().await;
    }
    let mut observed = None;
    let end = driver
        .advance(&mut observed)
        .await
        .unwrap_or_else(End::Failed);
    driver.pass.finish(end, observed).await
}

impl<C: Controller, S: Shell<C>> Driver<'_, C, S> {
    /// Takes steps until there is nothing more to do now. Leaves the last observation in `last`.
    async fn advance(&mut self, last: &mut Option<ObservedBy<C>>) -> Result<End, ApiError> {
        if let Break(end) = self.check_identity().await? {
            return Ok(end);
        }
        for _ in 0..MAX_STEPS {
            let observed = last.insert(self.pass.shell.observe(&self.pass.status).await?);
            if let Break(end) = self.step(observed).await? {
                return Ok(end);
            }
        }
        Ok(End::Report(
            operation::between_steps().requeue_by(self.pass.shell.now()),
        ))
    }

    /// Decides, records the identity, and acts.
    async fn step(&mut self, observed: &mut ObservedBy<C>) -> Flow {
        // A first decision gives the object its identity. That counts only once it is written, under the permits.
        let is_new = C::HAS_IDENTITY && self.pass.status.as_ref().origin.is_none();
        let before = is_new.then(|| self.pass.status.clone());
        let decision = match self.decide_with_permits(observed) {
            Ok(decision) => decision,
            Err(admission) => {
                self.roll_back(before);
                return Ok(match admission {
                    Admission::Queued { is_long } => Break(End::Queued { is_long }),
                    Admission::JustAcquired | Admission::Held => Continue(()),
                });
            }
        };

        let mut waits = Waits::default();
        match self.record_identity(is_new).await {
            Ok(None) => {}
            Ok(Some(obstacle)) if self.can_go_on_without_record(is_new, &decision) => {
                waits.add(obstacle);
            }
            Ok(Some(obstacle)) => {
                self.roll_back(before);
                return Ok(Break(End::Report(obstacle)));
            }
            Err(error) => {
                self.roll_back(before);
                return Err(error);
            }
        }
        let progress = self.pass.status.as_mut();
        if progress.origin.is_some() {
            progress.restoring = None;
        }

        match decision {
            Decision::Call(call) => return self.call_broker(observed, *call).await,
            Decision::Write(write) => return self.write(observed, &write).await,
            Decision::RemoveFinalizer(event) => return self.let_go(&event).await,
            Decision::Report(condition) => waits.add(condition),
            Decision::RequeueAt(time) => waits.requeue_by(time),
            Decision::Nothing => {}
        }
        Ok(Break(End::Report(
            waits.into_condition(operation::between_steps),
        )))
    }

    /// A decision counts only if its permits were held before the state that it rests on was observed.
    fn decide_with_permits(
        &mut self,
        observed: &ObservedBy<C>,
    ) -> Result<Decision<C::Write>, Admission> {
        let pass = &mut self.pass;
        pass.shell.acquire_permits(observed, None).if_held()?;
        let decision = C::decide(observed, &mut pass.status, pass.memory, pass.own_memory);
        if let Decision::Call(call) = &decision {
            pass.shell.acquire_permits(observed, Some(call)).if_held()?;
        }
        Ok(decision)
    }

    fn roll_back(&mut self, earlier: Option<StatusOf<C>>) {
        if let Some(earlier) = earlier {
            self.pass.status = earlier;
        }
    }

    /// Records the intent, sends the request, and hands the outcome to the controller.
    async fn call_broker(&mut self, observed: &mut ObservedBy<C>, mut call: Call) -> Flow {
        let in_flight = operation::in_flight(self.pass.status.as_ref(), &call);
        let intent = self.status_with_intent(observed, &call, &in_flight);
        let must_save = self.must_save_intent(&call);
        // A write proves that we decided on the newest version. Where status says it all already, a read must.
        let must_confirm =
            call.is_delete() || (must_save && &intent == self.pass.shell.object().status());
        if must_save {
            self.pass.shell.save_status(&intent, &in_flight).await?;
        }
        if must_confirm {
            self.pass.shell.check_unchanged().await?;
        }
        let pass = &mut self.pass;
        pass.status = intent;

        pass.memory.events.extend(call.warning.take());
        call.sent_at = pass.shell.now();
        let if_slow = call.shows_in_status().then_some((&pass.status, &in_flight));
        let outcome = pass
            .shell
            .call_broker(observed, pass.memory, &call, if_slow)
            .await;

        observed.now = pass.shell.now();
        C::handle_outcome(
            observed,
            &mut pass.status,
            pass.memory,
            pass.own_memory,
            &call,
            outcome,
        );
        Ok(Continue(()))
    }

    /// The status that the next pass must find if the process dies while the request is out.
    fn status_with_intent(
        &self,
        observed: &ObservedBy<C>,
        call: &Call,
        in_flight: &Condition,
    ) -> StatusOf<C> {
        let mut intent = self.pass.status.clone();
        operation::record_intent(intent.as_mut(), call, self.pass.shell.now());
        C::before_call(&mut intent, call);
        if call.shows_in_status() {
            self.set_conditions(observed, &mut intent, in_flight);
        }
        intent
    }

    fn set_conditions(
        &self,
        observed: &ObservedBy<C>,
        status: &mut StatusOf<C>,
        current: &Condition,
    ) {
        let ready = C::ready(observed, status, self.pass.own_memory);
        status.as_mut().set_conditions(
            self.pass.generation,
            ready.as_ref(),
            current,
            self.pass.shell.now(),
        );
    }

    fn must_save_intent(&mut self, call: &Call) -> bool {
        // Annotations with no status read as "may have been sent", and a deletion is its own record of intent.
        // A status that shows no identity lets users correct what the object refers to, so it must not outlast the call.
        let has_status = !self.pass.shell.object().progress().conditions.is_empty();
        let is_in_annotations =
            std::mem::take(&mut self.has_new_identity) && !call.must_save_intent && !has_status;
        let is_recorded = is_in_annotations || (self.pass.is_deleting() && call.kind.removes());
        call.shows_in_status() && !is_recorded
    }

    /// Makes one of the controller's writes. Its next decision sees the outcome, and can go on with something else.
    async fn write(&mut self, observed: &ObservedBy<C>, write: &C::Write) -> Flow {
        if let Err(obstacle) = self.check_due(write) {
            return Ok(Break(End::Report(obstacle)));
        }
        let while_slow = write.while_slow().map(|condition| {
            let mut status = self.pass.status.clone();
            self.set_conditions(observed, &mut status, &condition);
            (status, condition)
        });
        let if_slow = while_slow
            .as_ref()
            .map(|(status, condition)| (status, condition));
        let outcome = self
            .pass
            .shell
            .write(observed, self.pass.own_memory, write, if_slow)
            .await;
        self.log(write, &outcome)?;
        if outcome.has_served() {
            C::after_write(write, &mut self.pass.status, self.pass.own_memory);
        }
        Ok(Continue(()))
    }

    async fn let_go(&mut self, event: &Condition) -> Flow {
        if self.check_due(&FinalizerRemoval).is_ok() {
            let outcome = self.pass.shell.remove_finalizer(event).await;
            self.log(&FinalizerRemoval, &outcome)?;
        }
        Ok(Break(match self.check_due(&FinalizerRemoval) {
            Ok(()) => End::Released,
            Err(obstacle) => End::Report(obstacle),
        }))
    }

    fn check_due(&self, write: &impl ClusterWrite) -> Result<(), Condition> {
        self.pass.memory.writes.check(write, self.pass.shell.now())
    }

    /// Fails on a conflict, after which only a new pass can tell what to do.
    fn log(&mut self, write: &impl ClusterWrite, outcome: &WriteOutcome) -> Result<(), ApiError> {
        if matches!(outcome, WriteOutcome::Conflict) {
            return Err(ApiError::Conflict);
        }
        self.pass
            .memory
            .writes
            .record(write, outcome, self.pass.shell.now());
        Ok(())
    }

    /// A rewrite would drop the pause along with the annotations, so they are saved even now.
    async fn keep_identity_while_paused(&mut self) -> Result<Option<Timestamp>, ApiError> {
        if self.pass.status.as_ref().restoring.is_some() {
            let progress = self.pass.status.as_mut();
            if progress.conditions.is_empty() {
                progress.observed_generation = -1;
            }
            self.pass.save_status(&operation::between_steps()).await?;
        }
        Ok(None)
    }

    /// Puts back the annotations of a restored object that has lost them, and stops at a copy from elsewhere.
    async fn check_identity(&mut self) -> Flow {
        let object = self.pass.shell.object().clone();
        let origin = identity::check_origin(
            self.pass.status.as_ref(),
            self.pass.shell.cluster_id(),
            object.meta(),
        );
        if let Err(copy) = &origin
            && self.pass.is_deleting()
        {
            return self.let_go(copy).await;
        }
        if let Some(annotations) = self.pass.status.as_ref().restoring.clone() {
            let mut write = IdentityWrite {
                annotations,
                adds_finalizer: false,
                is_first: false,
            };
            if !write.is_stored_in(object.meta()) {
                write.adds_finalizer = C::HAS_FINALIZER && origin.is_ok();
                if let Some(obstacle) = self.write_identity(&write).await? {
                    return Ok(Break(End::Report(obstacle)));
                }
            }
        }
        Ok(match origin {
            Ok(()) => Continue(()),
            Err(copy) => Break(End::Report(copy)),
        })
    }

    /// Writes the annotations and the finalizer, if the object does not have them as status says. Gives what stands in
    /// the way of that.
    async fn record_identity(&mut self, is_new: bool) -> Result<Option<Condition>, ApiError> {
        let object = self.pass.shell.object().clone();
        let progress = self.pass.status.as_ref();
        let Some(origin) = progress.origin.clone() else {
            return Ok(None);
        };
        let Some(record) = C::record(&object, &self.pass.status) else {
            return Ok(None);
        };
        let is_deleting = self.pass.is_deleting();
        let write = IdentityWrite {
            annotations: IdentityAnnotations {
                origin,
                record: Some(record),
            },
            adds_finalizer: C::HAS_FINALIZER && !is_deleting,
            is_first: is_new && progress.restoring.is_none(),
        };
        // A deletion that is held can last, and a copy of the object is the way to undo it.
        let meta = object.meta();
        let is_worth_it = !is_deleting
            || markers::is_protected(meta)
            || names::annotation(meta, names::RECORD).is_none();
        if write.is_stored_in(meta) || !is_worth_it {
            return Ok(None);
        }
        let obstacle = self.write_identity(&write).await?;
        self.has_new_identity |= write.is_first && obstacle.is_none();
        Ok(obstacle)
    }

    async fn write_identity(
        &mut self,
        write: &IdentityWrite,
    ) -> Result<Option<Condition>, ApiError> {
        if self.check_due(write).is_ok() {
            let outcome = self
                .pass
                .shell
                .write_identity(write, &self.pass.status)
                .await;
            self.log(write, &outcome)?;
            if outcome.has_served() {
                return Ok(None);
            }
        }
        Ok(Some(
            self.check_due(write)
                .err()
                .unwrap_or_else(operation::between_steps),
        ))
    }

    /// Status alone lets an object that has its identity go on. Only a backup would miss what the record lacks.
    fn can_go_on_without_record(&self, is_new: bool, decision: &Decision<C::Write>) -> bool {
        if is_new && !self.pass.is_deleting() {
            let has_finalizer =
                names::has_finalizer(self.pass.shell.object().meta(), names::FINALIZER);
            if self.pass.status.as_ref().restoring.is_none() || (C::HAS_FINALIZER && !has_finalizer)
            {
                return false;
            }
        }
        match decision {
            Decision::Call(call) if call.request.creates() => C::renews(&self.pass.status),
            _ => true,
        }
    }
}
