//! ServiceBinding: bind, deliver, rotate, unbind.
//!
//! Each set of credentials is an entry of `status.generations`, with its own counter and ID. That has nothing to do with
//! `metadata.generation`. The broker's answer for it is kept in a private
//! Secret, and the user's Secret is a function of the newest answer and the spec. Start reading at [`decide`].

mod answers;
mod apply;
mod checks;
mod decide;
mod deletion;
mod delivery;
mod generations;
mod identity;
mod observe;
mod obtain;
mod outcome;
mod readiness;
mod request;
mod rollout;
mod rotation;
mod secrets;
mod state;
mod unbind;
mod workloads;
mod write;

use kube::core::ObjectMeta;

use self::state::{BindingMemory, Observed, Related};
pub use self::write::Write;
use super::shared::related_secrets;
use crate::{
    api::{
        BindingStatus, Condition, CredentialsState, Key, Reporting, SecretName, ServiceBinding,
        names,
    },
    catalog::parameters,
    cluster::{ApiError, WatchKey, index},
    engine::{
        Call, Controller, Decision, LiveController, Memory, Observation, Pass, Reader,
        write::WriteOutcome,
    },
    protocol::Outcome,
    util::text::Redactor,
};

/// Reconciles ServiceBindings.
pub struct BindingController;

impl Controller for BindingController {
    type Object = ServiceBinding;
    type Related = Related;
    type Write = Write;
    type OwnMemory = BindingMemory;

    async fn observe(
        reader: &impl Reader,
        object: &ServiceBinding,
        _: &ObjectMeta,
        status: &BindingStatus,
    ) -> Result<Observation<Related>, ApiError> {
        observe::observe(reader, object, status).await
    }

    fn decide(
        observed: &Observed,
        status: &mut BindingStatus,
        memory: &mut Memory,
        own: &mut BindingMemory,
    ) -> Decision<Write> {
        decide::decide(observed, status, memory, own).into()
    }

    fn before_call(status: &mut BindingStatus, call: &Call) {
        if let Some(generation) = generations::find_mut(status, call.counter)
            && generation.state == CredentialsState::Unsent
            && call.request.creates()
        {
            generation.state = CredentialsState::Requested;
        }
    }

    fn handle_outcome(
        observed: &Observed,
        status: &mut BindingStatus,
        memory: &mut Memory,
        own: &mut BindingMemory,
        call: &Call,
        outcome: Outcome,
    ) {
        outcome::handle(observed, status, memory, own, call, outcome);
    }

    fn after_write(write: &Write, status: &mut BindingStatus, own: &mut BindingMemory) {
        match write {
            Write::StoreAnswer { counter, .. } => {
                own.unstored_answer = None;
                generations::activate(status, *counter);
            }
            Write::DeliverSecret { put, .. } => {
                status.binding = Some(SecretName {
                    name: put.name().to_owned(),
                });
            }
            Write::Restart { workload, .. } => status
                .pending_restarts
                .retain(|pending| pending != workload),
            Write::LabelAnswer(_) | Write::DeleteSecret(_) => {}
        }
    }

    fn renews(status: &BindingStatus) -> bool {
        generations::has_had_credentials(status)
    }

    fn waits_for_object_in_line(observed: &Observed) -> bool {
        observed.related.instance.as_ref().is_some_and(|instance| {
            instance.progress().conditions.is_empty()
                && !names::is_set(&instance.metadata, names::PAUSED)
        })
    }

    fn ready(observed: &Observed, status: &BindingStatus, _: &BindingMemory) -> Option<Condition> {
        readiness::ready(observed, status)
    }

    fn record(_: &ServiceBinding, status: &BindingStatus) -> Option<String> {
        identity::record(status)
    }
}

impl LiveController for BindingController {
    fn instance_key(object: &ServiceBinding) -> Option<Key> {
        Some(object.instance_key())
    }

    fn exclusive_lock(observed: &Observed) -> Option<WatchKey> {
        let adopt = observed.object.spec.adopt.as_ref()?;
        Some(index::holders_of(&Key::default(), &adopt.id))
    }

    fn own_secrets(observed: &Observed) -> Option<Redactor> {
        parameters::secrets(
            &observed.related.parameters,
            &observed.object.spec.parameters_from,
        )
    }

    async fn related_secrets(pass: &Pass<'_>, object: &ServiceBinding) -> Redactor {
        related_secrets::of_instance(pass, &object.instance_key()).await
    }

    async fn write(
        &self,
        pass: &Pass<'_>,
        observed: &Observed,
        _: &mut BindingMemory,
        write: &Write,
    ) -> Result<WriteOutcome, ApiError> {
        apply::apply(pass, &observed.object, write).await
    }
}
