//! The shell that talks to the real API server and real brokers.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use jiff::Timestamp;
use kube::{Resource, core::ObjectMeta};
use serde_json::{Value, json};

use super::{
    broker_handle::BrokerHandle,
    call::Call,
    controller::{Controller, ObservedBy, StatusOf},
    identity::IdentityWrite,
    last_check,
    live_controller::LiveController,
    memory::Memory,
    observed::Observed,
    pass::{MAX_OUTAGE, Pass, WriteTo},
    reader::Reader,
    redaction::{self, Redaction},
    shell::{IfSlow, Shell},
    timing::BRIEF,
    write::{ClusterWrite, WriteOutcome},
};
use crate::{
    api::{Condition, Key, OperationType, Reporting, ServiceInstance, names},
    cluster::{Admission, ApiError, Cached, Limit, WatchKey},
    protocol::{Cause, Failure, LastCheck, Outcome, Request, with_last_check},
    util::{duration, text::Redactor},
};

const DEFAULT_CONCURRENT_REQUESTS: u32 = 32;

fn request_limit(broker: &BrokerHandle) -> Limit {
    let size = broker
        .object()
        .spec
        .limits
        .concurrent_requests
        .unwrap_or(DEFAULT_CONCURRENT_REQUESTS)
        .max(1);
    Limit {
        key: WatchKey::new(("requests", broker.key(), size)),
        size: size as usize,
        can_lend: true,
    }
}

pub(super) struct LiveShell<'a, C: Controller> {
    pub controller: &'a C,
    pub pass: &'a Pass<'a>,
    pub object: Arc<C::Object>,
    pub called_broker: Option<Key>,
}

impl<C: LiveController> LiveShell<'_, C> {
    async fn patch_metadata(&mut self, metadata: Value) -> Result<(), ApiError> {
        let context = self.pass.context;
        let patch = context.api.patch_metadata(self.object.meta(), metadata);
        let written = self.pass.write(WriteTo::OwnObject, patch).await?;
        self.object = Arc::new(written);
        C::Object::store(&context.caches).learn(self.object.clone());
        Ok(())
    }

    /// Awaits a request, and saves a status meanwhile if it takes long.
    async fn await_request<T>(
        &mut self,
        request: impl Future<Output = T>,
        if_slow: IfSlow<'_, C>,
    ) -> T {
        let mut request = Box::pin(request);
        let Some((status, condition)) = if_slow else {
            return request.await;
        };
        match tokio::time::timeout(BRIEF, &mut request).await {
            Ok(answer) => answer,
            // This write only informs. If it fails, the one after the answer makes up for it.
            Err(_) => tokio::join!(request, self.save_status(status, condition)).0,
        }
    }

    /// The author of a spec that is not carried out yet. Anything else is the operator's own work.
    fn caller(&self, call: &Call) -> Option<Arc<Value>> {
        let callers = self.pass.context.callers.read();
        let meta = self.object.meta();
        let is_caused_by_spec =
            !call.kind.removes() && self.object.progress().applied_generation != meta.generation;
        let author = if is_caused_by_spec {
            callers.author(meta)
        } else {
            None
        };
        author.or_else(|| callers.operator.clone())
    }

    fn last_check(
        &self,
        observed: &ObservedBy<C>,
        broker: &BrokerHandle,
        call: &Call,
    ) -> Option<LastCheck> {
        let context = self.pass.context;
        let broker = &broker.object().metadata;
        if call.is_delete() {
            return Some(last_check::of::<C::Object>(
                context,
                self.object.meta(),
                broker,
            ));
        }
        let instance = C::endangered_instance(observed)?;
        Some(last_check::of::<ServiceInstance>(context, instance, broker))
    }

    fn count(&self, broker: &Key, call: &Call, outcome: &Outcome, took: Duration) {
        let metrics = &self.pass.context.metrics;
        metrics.request(
            &broker.to_string(),
            call.request.name(),
            outcome.name(),
            took,
        );
        let creates = matches!(call.kind, OperationType::Provision | OperationType::Bind);
        if creates && matches!(outcome, Outcome::Failed(_)) {
            metrics.mitigation(&broker.to_string());
        }
    }

    async fn redaction(
        &self,
        login: Redactor,
        own: Option<&Redactor>,
        memory: &Memory,
    ) -> Redaction {
        let mut secrets = login;
        for known in own.into_iter().chain(memory.sent_secrets.iter().flatten()) {
            secrets.extend(known);
        }
        secrets.extend(&C::related_secrets(self.pass, &self.object).await);
        let is_complete = own.is_some() || memory.sent_secrets.is_some();
        Redaction {
            secrets,
            is_complete,
            public_url: C::public_url(&self.object),
        }
    }
}

impl<C: LiveController> Shell<C> for LiveShell<'_, C> {
    fn object(&self) -> &Arc<C::Object> {
        &self.object
    }

    fn cluster_id(&self) -> &str {
        &self.pass.context.settings.cluster_id
    }

    fn now(&self) -> Timestamp {
        duration::now()
    }

    async fn observe(&mut self, status: &StatusOf<C>) -> Result<ObservedBy<C>, ApiError> {
        let context = self.pass.context;
        context.queue.begin_reading(self.pass.job_id);
        // A stale no is harmless, since each DELETE is preceded by a fresh look.
        let crd_deleting = self.object.meta().deletion_timestamp.is_some()
            && self.pass.is_crd_deleting::<C::Object>(BRIEF).await?;
        let name = &self.pass.job.key.namespace;
        // We may not be allowed to read a namespace that holds only brokers.
        let namespace = if C::HAS_IDENTITY {
            self.pass.namespace(name).await?
        } else {
            ObjectMeta {
                name: Some(name.clone()),
                ..Default::default()
            }
        };
        let found = C::observe(self.pass, &self.object, &namespace, status).await?;
        Ok(Observed {
            object: self.object.clone(),
            now: self.now(),
            leading_since: context.leading_since,
            cluster_id: self.cluster_id().to_owned(),
            cluster_id_is_default: context.settings.cluster_id_is_default,
            namespace,
            crd_deleting,
            broker: found.broker,
            related: found.related,
        })
    }

    fn acquire_permits(&mut self, observed: &ObservedBy<C>, call: Option<&Call>) -> Admission {
        let context = self.pass.context;
        if call.is_some() && context.settings.stop.is_cancelled() {
            // It might outlast the grace period. The next leader makes it.
            return Admission::Queued { is_long: false };
        }
        let mut limits = Vec::new();
        for lock in [C::exclusive_lock(observed), C::claim_lock(observed)]
            .into_iter()
            .flatten()
        {
            limits.push(Limit {
                key: lock,
                size: 1,
                can_lend: false,
            });
        }
        if let (Some(call), Ok(broker)) = (call, &observed.broker) {
            if !call.request.only_reads()
                && let Some(instance) = C::instance_key(&self.object)
            {
                let key = WatchKey::new(("changes", instance));
                limits.push(Limit {
                    key,
                    size: 1,
                    can_lend: true,
                });
            }
            limits.push(request_limit(broker));
        }
        let admission =
            context
                .limits
                .acquire(self.pass.job, &mut self.pass.permits.lock(), &limits);
        // Not for the locks, which guard counts that tell of no newcomer. They are taken before there is a call.
        let is_still_current = call.is_some() && context.queue.is_up_to_date(self.pass.job_id);
        match admission {
            Admission::JustAcquired if is_still_current => Admission::Held,
            other => other,
        }
    }

    async fn write_identity(
        &mut self,
        write: &IdentityWrite,
        status: &StatusOf<C>,
    ) -> WriteOutcome {
        let prepared = self
            .controller
            .before_identity(self.pass, &self.object, write.is_first, status)
            .await;
        let _guard = match prepared {
            Ok(guard) => guard,
            Err(error) => return error.into(),
        };
        let annotations = &write.annotations;
        let mut metadata = json!({"annotations": {names::ORIGIN: annotations.origin, names::RECORD: annotations.record}});
        if write.adds_finalizer {
            metadata["finalizers"] =
                names::with_finalizer(self.object.meta(), names::FINALIZER, true).into();
        }
        match self.patch_metadata(metadata).await {
            Ok(()) => WriteOutcome::done_if(
                write.is_stored_in(self.object.meta()),
                "the annotations or the finalizer",
            ),
            Err(error) => error.into(),
        }
    }

    async fn save_status(
        &mut self,
        status: &StatusOf<C>,
        condition: &Condition,
    ) -> Result<(), ApiError> {
        self.pass
            .save_status(&mut self.object, status, condition)
            .await
    }

    async fn reload(&mut self) -> Result<bool, ApiError> {
        let context = self.pass.context;
        let job = self.pass.job;
        let Some(fresh) = self
            .pass
            .outlast_outage(MAX_OUTAGE, || context.api.get::<C::Object>(&job.key))
            .await?
        else {
            return Ok(false);
        };
        let fresh = Arc::new(fresh);
        C::Object::store(&context.caches).learn(fresh.clone());
        // The watch will not report what the cache has just learned.
        context.queue.push(job.clone(), true);
        let is_same =
            fresh.meta().uid == self.object.meta().uid && fresh.status() == self.object.status();
        self.object = fresh;
        Ok(is_same)
    }

    async fn check_unchanged(&mut self) -> Result<(), ApiError> {
        let context = self.pass.context;
        if self
            .pass
            .is_crd_deleting::<C::Object>(Duration::ZERO)
            .await?
        {
            return Err(ApiError::Conflict);
        }
        match context
            .api
            .metadata::<C::Object>(&self.pass.job.key)
            .await?
        {
            Some(fresh) if fresh.resource_version == self.object.meta().resource_version => Ok(()),
            _ => Err(ApiError::Conflict),
        }
    }

    async fn call_broker(
        &mut self,
        observed: &ObservedBy<C>,
        memory: &mut Memory,
        call: &Call,
        if_slow: IfSlow<'_, C>,
    ) -> Outcome {
        let Ok(
            broker @ BrokerHandle {
                connection: Some(connection),
                ..
            },
        ) = &observed.broker
        else {
            return Outcome::Retry(Failure::new(
                Cause::BrokerNotReady,
                "the broker is not ready",
            ));
        };
        self.pass.free_worker();
        self.called_broker = Some(broker.key());
        let request = Request {
            caller: self.caller(call),
            ..call.request.clone()
        };
        let last_check = self.last_check(observed, broker, call);
        let mut permits = std::mem::take(&mut *self.pass.permits.lock());
        if let Some(lock) = C::claim_lock(observed) {
            permits.release(lock);
        }
        permits.take_back().await;
        let started = Instant::now();
        let answer = with_last_check(last_check, broker.protocol.send(&connection.http, &request));
        let mut outcome = self.await_request(answer, if_slow).await;
        permits.release(request_limit(broker).key);
        *self.pass.permits.lock() = permits;

        self.count(&broker.key(), call, &outcome, started.elapsed());
        if outcome
            .failure()
            .is_some_and(|failure| failure.cause == Cause::MaintenanceInfoConflict)
        {
            self.pass.context.mark_catalog_outdated(&broker.key());
        }
        let own_secrets = C::own_secrets(observed);
        if let Some(secrets) = &own_secrets {
            redaction::remember_sent(memory, call, secrets);
        }
        if redaction::has_shown_text(call, &outcome) {
            self.redaction(connection.http.secrets(), own_secrets.as_ref(), memory)
                .await
                .apply(call, &mut outcome);
        }
        self.pass.take_worker().await;
        outcome
    }

    async fn write(
        &mut self,
        observed: &ObservedBy<C>,
        own: &mut C::OwnMemory,
        write: &C::Write,
        if_slow: IfSlow<'_, C>,
    ) -> WriteOutcome {
        let pass = self.pass;
        // Unlike a write to the object, creating a Secret has no version to show that the new leader has moved on.
        if !pass.context.settings.still_leads().await {
            return WriteOutcome::Conflict;
        }
        let writing = self.controller.write(pass, observed, own, write);
        let result = self.await_request(writing, if_slow).await;
        if write.changes_own_object() {
            let cached = C::Object::store(&pass.context.caches).get(&pass.job.key);
            match cached {
                Some(cached) if cached.meta().uid == self.object.meta().uid => self.object = cached,
                _ => return WriteOutcome::Conflict,
            }
        }
        result.unwrap_or_else(WriteOutcome::from)
    }

    async fn remove_finalizer(&mut self, event: &Condition) -> WriteOutcome {
        let context = self.pass.context;
        let uid = self.object.meta().uid.clone().unwrap_or_default();
        let finalizers = names::with_finalizer(self.object.meta(), names::FINALIZER, false);
        context.departures.expect(&uid);
        let outcome = match self.patch_metadata(json!({"finalizers": finalizers})).await {
            Ok(()) => {
                WriteOutcome::done_if(names::is_released(self.object.meta()), "the finalizers")
            }
            Err(error) => error.into(),
        };
        if !matches!(outcome, WriteOutcome::Unavailable(_)) {
            context.departures.stop_expecting(&uid);
        }
        if outcome.has_served() {
            context.events.publish(&*self.object, event);
        }
        outcome
    }
}
