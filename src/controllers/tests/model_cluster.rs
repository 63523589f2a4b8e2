//! The model's API server, behind the same interface as the real one.

use std::sync::Arc;

use jiff::Timestamp;
use kube::Resource;

use super::{
    model_admission::Obstacle,
    world::{CLUSTER_ID, NAMESPACE, World, annotate},
};
use crate::{
    api::{
        BindingStatus, Condition, InstanceStatus, Reporting, ServiceBinding, ServiceInstance, names,
    },
    cluster::{Admission, ApiError},
    controllers::{
        binding::{BindingController, Write},
        instance::InstanceController,
    },
    engine::{
        Call, Controller, Memory, Observed, Reader,
        controller::{ObservedBy, StatusOf},
        identity::IdentityWrite,
        shell::{IfSlow, Shell},
        write::WriteOutcome,
    },
    protocol::{Cause, Failure, Outcome},
};

/// Every version of one object, and what the operator remembers of it.
pub struct Slot<C: Controller> {
    versions: Vec<Arc<C::Object>>,
    pub memory: (Memory, C::OwnMemory),
}

impl<C: Controller> Slot<C> {
    pub fn new(object: C::Object) -> Self {
        Self {
            versions: vec![Arc::new(object)],
            memory: Default::default(),
        }
    }

    pub fn last(&self) -> &Arc<C::Object> {
        self.versions.last().unwrap()
    }

    pub fn current(&self) -> Option<Arc<C::Object>> {
        self.as_of(0)
    }

    pub fn as_of(&self, versions_ago: usize) -> Option<Arc<C::Object>> {
        let object = &self.versions[self.versions.len().saturating_sub(1 + versions_ago)];
        (!names::is_released(object.meta())).then(|| object.clone())
    }

    /// No cache can have an earlier version.
    pub fn forget_history(&mut self) {
        self.versions.drain(..self.versions.len() - 1);
    }

    pub fn push(&mut self, object: C::Object) -> Arc<C::Object> {
        self.versions.push(Arc::new(object));
        self.last().clone()
    }
}

/// A controller whose kind the model stores.
pub trait Modelled: Controller {
    const METADATA_IS_REFUSED: Obstacle;

    /// Checks what must hold after each pass that could write status.
    fn check_after_pass(world: &World);
    fn slot(world: &mut World) -> &mut Slot<Self>;
    fn set_status(world: &mut World, object: &mut Self::Object, status: StatusOf<Self>);
    fn apply(world: &mut World, write: &Self::Write) -> Result<WriteOutcome, ApiError>;
}

impl Modelled for InstanceController {
    const METADATA_IS_REFUSED: Obstacle = Obstacle::InstanceMetadataIsRefused;

    fn check_after_pass(world: &World) {
        world.check_instance_readiness();
        world.check_quota();
    }

    fn slot(world: &mut World) -> &mut Slot<Self> {
        &mut world.instance
    }

    fn set_status(world: &mut World, object: &mut ServiceInstance, status: InstanceStatus) {
        if status.progress.is_ready() {
            world.trusted_ids.extend(status.id.clone());
        }
        object.status = Some(status);
    }

    fn apply(_: &mut World, write: &Self::Write) -> Result<WriteOutcome, ApiError> {
        match *write {}
    }
}

impl Modelled for BindingController {
    const METADATA_IS_REFUSED: Obstacle = Obstacle::BindingMetadataIsRefused;

    fn check_after_pass(world: &World) {
        world.check_binding_readiness();
    }

    fn slot(world: &mut World) -> &mut Slot<Self> {
        &mut world.binding
    }

    fn set_status(_: &mut World, object: &mut ServiceBinding, status: BindingStatus) {
        object.status = Some(status);
    }

    fn apply(world: &mut World, write: &Write) -> Result<WriteOutcome, ApiError> {
        match write {
            Write::StoreAnswer { put, .. }
            | Write::LabelAnswer(put)
            | Write::DeliverSecret { put, .. } => world.put_secret(&put.secret),
            Write::DeleteSecret(meta) => world.delete_secret(meta),
            Write::Restart { digest, .. } => {
                world.refuse_under(Obstacle::RestartsAreRefused)?;
                world.restarted_for = Some(digest.clone());
                Ok(WriteOutcome::Done)
            }
        }
    }
}

/// The I/O of one pass, with all that can go wrong in it.
pub struct ModelShell<'a, M: Controller> {
    pub world: &'a mut World,
    pub object: Arc<M::Object>,
    pub status_has_failed: bool,
}

impl<M: Modelled> ModelShell<'_, M> {
    async fn may_crash(&mut self) {
        if self.world.one_in(25) {
            self.world.story.push("  crash".into());
            std::future::pending::<()>().await;
        }
    }

    /// A write can be cut off before or after it takes effect, and can fail either way.
    async fn risk<T>(
        &mut self,
        write: impl FnOnce(&mut Self) -> Result<T, ApiError>,
    ) -> Result<T, ApiError> {
        self.may_crash().await;
        if self.world.one_in(40) {
            self.world.story.push("  a write is refused".into());
            return Err(ApiError::Refused("quota".into()));
        }
        let before = self.object.clone();
        let result = write(self)?;
        self.may_crash().await;
        if self.world.one_in(60) {
            self.world
                .story
                .push("  the answer to a write is lost".into());
            self.object = before;
            return Err(ApiError::Unavailable("no answer".into()));
        }
        Ok(result)
    }

    fn check_version(&mut self) -> Result<(), ApiError> {
        match M::slot(self.world).current() {
            Some(current)
                if current.meta().resource_version == self.object.meta().resource_version =>
            {
                Ok(())
            }
            _ => Err(ApiError::Conflict),
        }
    }

    async fn write_metadata(
        &mut self,
        what: &str,
        change: impl FnOnce(&mut M::Object),
    ) -> WriteOutcome {
        if let Err(refusal) = self.world.refuse_under(M::METADATA_IS_REFUSED) {
            return refusal.into();
        }
        match self.write_object(what, |_, object| change(object)).await {
            Ok(()) => WriteOutcome::Done,
            Err(error) => error.into(),
        }
    }

    async fn write_object(
        &mut self,
        what: &str,
        change: impl FnOnce(&mut World, &mut M::Object),
    ) -> Result<(), ApiError> {
        self.risk(|shell| {
            shell.check_version()?;
            shell.world.story.push(format!("  {what}"));
            let mut object = (*shell.object).clone();
            change(shell.world, &mut object);
            shell.object = shell.world.store::<M>(object);
            Ok(())
        })
        .await
    }
}

impl<M: Modelled> Shell<M> for ModelShell<'_, M> {
    fn object(&self) -> &Arc<M::Object> {
        &self.object
    }

    fn cluster_id(&self) -> &str {
        CLUSTER_ID
    }

    fn now(&self) -> Timestamp {
        self.world.now
    }

    async fn observe(&mut self, status: &StatusOf<M>) -> Result<ObservedBy<M>, ApiError> {
        let namespace = self.world.namespace(NAMESPACE).await?;
        let found = M::observe(&*self.world, &self.object, &namespace, status).await?;
        Ok(Observed {
            object: self.object.clone(),
            now: self.world.now,
            leading_since: self.world.now,
            cluster_id: CLUSTER_ID.into(),
            cluster_id_is_default: false,
            namespace,
            crd_deleting: false,
            broker: found.broker,
            related: found.related,
        })
    }

    fn acquire_permits(&mut self, _: &ObservedBy<M>, call: Option<&Call>) -> Admission {
        match call {
            Some(_) if self.world.one_in(20) => Admission::Queued { is_long: false },
            Some(_) if self.world.one_in(4) => Admission::JustAcquired,
            _ => Admission::Held,
        }
    }

    async fn write_identity(&mut self, write: &IdentityWrite, _: &StatusOf<M>) -> WriteOutcome {
        self.write_metadata("write identity", |object| {
            if write.adds_finalizer {
                object.meta_mut().finalizers =
                    Some(names::with_finalizer(object.meta(), names::FINALIZER, true));
            }
            annotate(object, names::ORIGIN, write.annotations.origin.clone());
            annotate(
                object,
                names::RECORD,
                write.annotations.record.clone().unwrap(),
            );
        })
        .await
    }

    async fn save_status(
        &mut self,
        status: &StatusOf<M>,
        condition: &Condition,
    ) -> Result<(), ApiError> {
        if self.object.status() == status {
            return Ok(());
        }
        let what = format!("save {}", condition.reason.name());
        let saved = self
            .write_object(&what, |world, object| {
                M::set_status(world, object, status.clone());
            })
            .await;
        self.status_has_failed = saved.is_err();
        saved
    }

    async fn reload(&mut self) -> Result<bool, ApiError> {
        let Some(fresh) = M::slot(self.world).current() else {
            return Ok(false);
        };
        let is_same =
            fresh.meta().uid == self.object.meta().uid && fresh.status() == self.object.status();
        self.object = fresh;
        Ok(is_same)
    }

    async fn check_unchanged(&mut self) -> Result<(), ApiError> {
        self.check_version()
    }

    async fn call_broker(
        &mut self,
        _: &ObservedBy<M>,
        _: &mut Memory,
        call: &Call,
        if_slow: IfSlow<'_, M>,
    ) -> Outcome {
        self.may_crash().await;
        if call.is_delete() && self.world.one_in(10) {
            // An edit while the request waits for its turn, which the last check finds.
            self.world.meddle::<M>();
            return Outcome::Retry(Failure::new(Cause::Superseded, "not sent"));
        }
        let outcome = self.world.answer(&call.request);
        self.world.story.push(format!(
            "  {} {:?}: {}",
            call.request.name(),
            call.counter,
            outcome.name()
        ));
        if self.world.one_in(8) {
            self.world.meddle::<M>();
        }
        if self.world.one_in(5)
            && let Some((status, condition)) = if_slow
        {
            // As in the live shell, this write only informs.
            let _ = self.save_status(status, condition).await;
        }
        self.may_crash().await;
        outcome
    }

    async fn write(
        &mut self,
        _: &ObservedBy<M>,
        _: &mut M::OwnMemory,
        write: &M::Write,
        _: IfSlow<'_, M>,
    ) -> WriteOutcome {
        self.risk(|shell| M::apply(shell.world, write))
            .await
            .unwrap_or_else(WriteOutcome::from)
    }

    async fn remove_finalizer(&mut self, _: &Condition) -> WriteOutcome {
        self.write_metadata("remove finalizer", |object| {
            object.meta_mut().finalizers = None;
        })
        .await
    }
}
