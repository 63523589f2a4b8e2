//! Carries out a migration. Each step can be repeated, and an old object goes only once its successor is ready.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use futures::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};

use super::{
    adopted_plans, duplicates,
    inventory::{CONCURRENCY, Inventory},
    legacy,
    migration::{BrokerGroup, Duplicate, InstanceGroup, Migration, Move, Unmoved},
    obstacles, plan,
};
use crate::{
    api::{Key, ServicePlan, names},
    catalog::Catalog,
    cli::{
        json::{key_of, list_at, text_at},
        kind::Kind,
        object::Object,
        resource::{PLANS, Resource},
        session::Session,
        terminal,
        wait::{Goal, Wait},
    },
    util::duration::Period,
};

const PLAN_POLL_INTERVAL: Duration = Duration::from_millis(500);

/// Creates the new objects, then deletes the old ones.
pub struct Applier<'a> {
    pub session: &'a Session,
    pub timeout: Period,
}

fn failed<'a>(moves: impl Iterator<Item = &'a Move<'a>>, error: &anyhow::Error) -> Vec<Unmoved> {
    moves
        .map(|moved| Unmoved::new(moved.old, format!("{error:#}")))
        .collect()
}

impl Applier<'_> {
    /// What was planned to move, and has not.
    pub async fn run(&self, inventory: &Inventory, plan: &Migration<'_>) -> Result<Vec<Unmoved>> {
        let patch = async |(key, patch): (Key, Value)| {
            self.session
                .patch(Kind::Secret.resource(), &key, &patch, false)
                .await
        };
        stream::iter(plan::secret_patches(inventory, plan))
            .map(patch)
            .buffered(CONCURRENCY)
            .try_collect::<Vec<_>>()
            .await?;

        let adoptions = stream::iter(&plan.broker_groups)
            .map(|broker_group| self.adopt_broker_group(inventory, broker_group));
        let outcomes: Vec<_> = adoptions.buffered(CONCURRENCY).collect().await;
        // With its server gone, a webhook would refuse every change to the old objects.
        if outcomes.iter().any(Result::is_ok) || !plan.duplicates.is_empty() {
            for (resource, configuration) in &inventory.webhooks {
                self.session
                    .delete(*resource, &key_of(configuration), &json!({}))
                    .await?;
                terminal::tell(&format!(
                    "removed {} {}",
                    text_at(configuration, "/kind"),
                    key_of(configuration).name
                ));
            }
        }
        let mut failures = Vec::new();
        for duplicate in &plan.duplicates {
            if let Err(error) = self.remove_duplicate(duplicate).await {
                failures.push(Unmoved::new(duplicate.old, format!("{error:#}")));
            }
        }
        for (broker_group, outcome) in plan.broker_groups.iter().zip(outcomes) {
            match outcome {
                Ok(instance_groups) => failures.extend(
                    self.retire_broker_group(broker_group, instance_groups)
                        .await,
                ),
                Err(error) => {
                    let instance_groups = broker_group
                        .instance_groups
                        .iter()
                        .flat_map(InstanceGroup::moves);
                    failures.extend(failed(std::iter::once(&broker_group.broker), &error));
                    failures.extend(failed(
                        instance_groups,
                        &anyhow::anyhow!("its broker is not ready"),
                    ));
                }
            }
        }
        Ok(failures)
    }

    /// Creates the object unless it is there, and waits until the operator has it in hand.
    async fn establish(&self, moved: &Move<'_>, manifest: &Value) -> Result<Option<Object>> {
        let key = key_of(manifest);
        if !moved.exists {
            self.session
                .create(moved.kind.resource(), &key, manifest, false)
                .await?;
        }
        let wait = Wait {
            session: self.session,
            timeout: self.timeout,
            shows_progress: false,
        };
        wait.until(moved.kind, &key, Goal::Settled).await
    }

    /// How each instance group has fared.
    async fn adopt_broker_group(
        &self,
        inventory: &Inventory,
        broker_group: &BrokerGroup<'_>,
    ) -> Result<Vec<Result<()>>> {
        let broker = &broker_group.broker.new;
        let key = key_of(broker);
        if let Some(login) = &broker_group.login {
            self.session
                .create(Kind::Secret.resource(), &key_of(login), login, false)
                .await?;
        }
        if let Some(existing) = inventory
            .new_brokers
            .get(&key)
            .filter(|existing| adopted_plans::changes(existing, broker))
        {
            let current = self
                .session
                .object(Kind::Broker, &key)
                .await?
                .context("the new ServiceBroker was deleted during the migration")?;
            ensure!(
                !adopted_plans::changes(&current.value, existing),
                "ServiceBroker {key} was edited during the migration"
            );
            let metadata = json!({
                "resourceVersion": current.meta.resource_version,
                "annotations": {names::ADOPTED_PLANS: adopted_plans::of(broker)},
            });
            let patch =
                json!({"metadata": metadata, "spec": {"adoptions": broker["spec"]["adoptions"]}});
            self.session
                .patch(Kind::Broker.resource(), &key, &patch, false)
                .await?;
        }
        self.establish(&broker_group.broker, broker).await?;
        terminal::tell(&format!("ServiceBroker {key} is ready"));
        let catalog = self.wait_for_plans(broker_group).await?;
        Ok(stream::iter(&broker_group.instance_groups)
            .map(|instance_group| self.adopt_instance_group(instance_group, &catalog))
            .buffered(CONCURRENCY)
            .collect()
            .await)
    }

    /// The broker's plans, once they include those of the instances to create, or when the time is up.
    ///
    /// A broker stays Ready when only its annotation changes, so its status does not tell that the plans are there.
    async fn wait_for_plans(&self, broker_group: &BrokerGroup<'_>) -> Result<Catalog> {
        let key = key_of(&broker_group.broker.new);
        let started = Instant::now();
        loop {
            let plans = self
                .session
                .list::<ServicePlan>(PLANS, &key.namespace)
                .await?;
            let own = plans
                .into_iter()
                .filter(|plan| plan.spec.broker == key.name);
            let catalog = Catalog::new(own.map(Arc::new).collect());
            let is_complete = broker_group.instance_groups.iter().all(|group| {
                group.instance.exists
                    || catalog
                        .plan(legacy::id(group.class), group.plan_id)
                        .is_some()
            });
            if is_complete || started.elapsed() >= self.timeout.0 {
                return Ok(catalog);
            }
            tokio::time::sleep(PLAN_POLL_INTERVAL).await;
        }
    }

    async fn adopt_instance_group(
        &self,
        instance_group: &InstanceGroup<'_>,
        catalog: &Catalog,
    ) -> Result<()> {
        let instance = if instance_group.instance.exists {
            instance_group.instance.new.clone()
        } else {
            pinned(instance_group, catalog)?
        };
        self.establish(&instance_group.instance, &instance).await?;
        for binding in &instance_group.bindings {
            self.establish(binding, &binding.new).await?;
        }
        terminal::tell(&format!(
            "ServiceInstance {} is adopted, with its bindings",
            key_of(&instance)
        ));
        Ok(())
    }

    async fn retire_broker_group(
        &self,
        broker_group: &BrokerGroup<'_>,
        adoptions: Vec<Result<()>>,
    ) -> Vec<Unmoved> {
        let retire = async |(instance_group, adoption): (&InstanceGroup<'_>, Result<()>)| {
            let outcome = async {
                adoption?;
                for binding in &instance_group.bindings {
                    self.retire(legacy::BINDINGS, binding.old).await?;
                }
                self.retire(legacy::INSTANCES, instance_group.instance.old)
                    .await
            };
            match outcome.await {
                Ok(()) => Vec::new(),
                Err(error) => failed(instance_group.moves(), &error),
            }
        };
        let mut failures = stream::iter(broker_group.instance_groups.iter().zip(adoptions))
            .map(retire)
            .buffered(CONCURRENCY)
            .concat()
            .await;
        if failures.is_empty() && !broker_group.keeps_old_broker {
            let [cluster_wide, namespaced] = legacy::BROKERS;
            let is_cluster_wide = key_of(broker_group.broker.old).namespace.is_empty();
            let resource = if is_cluster_wide {
                cluster_wide
            } else {
                namespaced
            };
            if let Err(error) = self.retire(resource, broker_group.broker.old).await {
                failures = failed(std::iter::once(&broker_group.broker), &error);
            }
        }
        failures
    }

    async fn remove_duplicate(&self, duplicate: &Duplicate<'_>) -> Result<()> {
        let Duplicate { kind, old, holder } = duplicate;
        if let Some(key) = holder {
            let new = self.session.get::<Value>(kind.resource(), key).await?;
            ensure!(
                new.is_some_and(|new| duplicates::holds(*kind, &new, legacy::id(old))),
                "it is removed only after the operator's {} {key} has adopted its ID",
                kind.name()
            );
        }
        let resource = match kind {
            Kind::Instance => legacy::INSTANCES,
            _ => legacy::BINDINGS,
        };
        self.retire(resource, old).await?;
        terminal::tell(&format!(
            "removed Service Catalog's duplicate {} {}",
            kind.name(),
            key_of(old)
        ));
        if holder.is_none() {
            terminal::tell(&format!(
                "warning: {}. To manage it again, adopt its ID {} by hand",
                obstacles::MAY_BE_RETAINED,
                legacy::id(old)
            ));
        }
        Ok(())
    }

    /// The finalizer goes first, so that a controller that is started again never sees a deletion to carry out.
    async fn retire(&self, resource: Resource, old: &Value) -> Result<()> {
        let key = key_of(old);
        let meta = &old["metadata"];
        let kept: Vec<_> = list_at(meta, "/finalizers")
            .iter()
            .filter(|finalizer| *finalizer != legacy::FINALIZER)
            .collect();
        let patch =
            json!({"metadata": {"resourceVersion": meta["resourceVersion"], "finalizers": kept}});
        let released = self.session.patch(resource, &key, &patch, false).await?;
        let unchanged =
            json!({"uid": meta["uid"], "resourceVersion": released["metadata"]["resourceVersion"]});
        Ok(self
            .session
            .delete(
                resource,
                &key,
                &json!({"preconditions": unchanged, "propagationPolicy": "Orphan"}),
            )
            .await?)
    }
}

/// The manifest, with IDs in place of names that mean something else in today's catalog.
fn pinned(instance_group: &InstanceGroup, catalog: &Catalog) -> Result<Value> {
    let (service_id, plan_id) = (legacy::id(instance_group.class), instance_group.plan_id);
    ensure!(
        catalog.plan(service_id, plan_id).is_some(),
        "the operator has not created a ServicePlan for the plan {plan_id}. Check that the operator is as new as this plugin, and see the new ServiceBroker's status"
    );
    let mut manifest = instance_group.instance.new.clone();
    if !catalog
        .choose_service(text_at(&manifest, "/spec/service"))
        .is_ok_and(|service| service.id == service_id)
    {
        manifest["spec"]["service"] = json!(service_id);
    }
    if !catalog
        .choose_plan(service_id, manifest["spec"]["plan"].as_str())
        .is_ok_and(|plan| plan.id == plan_id)
    {
        manifest["spec"]["plan"] = json!(plan_id);
    }
    Ok(manifest)
}
