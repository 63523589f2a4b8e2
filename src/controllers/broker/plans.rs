//! Reads a catalog, and writes the ServicePlans that differ from it.

use std::{
    collections::{HashMap, HashSet},
    time::Instant,
};

use futures::StreamExt;
use kube::{Resource, core::ObjectMeta};

use crate::{
    api::{Key, Reporting, ServiceBroker, ServiceInstance, ServicePlan, ServicePlanSpec, names},
    catalog::parse::{self, Summary},
    cluster::{ApiError, index},
    engine::{BrokerHandle, Context, Pass, Reader, WriteTo, write::WriteOutcome},
    protocol::{Cause, Failure, RawCatalog},
};

const CONCURRENT_WRITES: usize = 8;

/// What has come of reading a catalog.
pub enum Refreshed {
    /// The ServicePlans are as the catalog with this ETag says, but for any whose write was refused.
    Synced {
        etag: Option<String>,
        summary: Summary,
        refusal: Option<Failure>,
    },
    /// The catalog is still the one that was read last.
    Unchanged,
    Failed(Failure),
}

enum PlanWrite {
    Put(Box<ServicePlan>),
    Delete(Box<ObjectMeta>),
}

/// `is_shared` says that the broker may have instances that cannot be seen from here, such as another shard's.
pub async fn refresh(
    pass: &Pass<'_>,
    broker: &BrokerHandle,
    etag: Option<&str>,
    is_shared: bool,
) -> Result<Refreshed, ApiError> {
    let context = pass.context;
    let RawCatalog { body, etag } = match fetch(context, broker, etag).await {
        Ok(Some(catalog)) => catalog,
        Ok(None) if pass.catalog(&broker.key()).plans.len() < broker.catalog().plans.len() => {
            return Err(ApiError::Conflict);
        }
        Ok(None) => return Ok(Refreshed::Unchanged),
        Err(failure) => return Ok(Refreshed::Failed(failure)),
    };
    let object = broker.offers.broker.clone();
    let parsed = tokio::task::spawn_blocking(move || parse::plans(&body, &object)).await;
    let (mut specs, mut summary) = match parsed.unwrap_or_else(|_| Err("cannot be read".into())) {
        Ok(parsed) => parsed,
        Err(cause) => {
            return Ok(Refreshed::Failed(Failure::new(
                Cause::InvalidCatalog,
                format!("the catalog {cause}"),
            )));
        }
    };
    let adopted = adopted_plans(broker.object()).unwrap_or_else(|warning| {
        summary.warnings.push(warning);
        Vec::new()
    });
    let adopted_ids: HashSet<_> = adopted.iter().map(ids).collect();
    add_unknown(&mut specs, broker, adopted);
    let writes = plan_writes(broker, specs, |plan| {
        is_shared || adopted_ids.contains(&ids(plan)) || has_instances(context, &broker.key(), plan)
    });
    let applied = futures::stream::iter(writes)
        .map(|write| pass.write(WriteTo::OtherObject, apply(context, write)));
    let mut outcomes = applied.buffer_unordered(CONCURRENT_WRITES);
    let mut refusal = None;
    let mut is_altered = false;
    while let Some(result) = outcomes.next().await {
        match result {
            Ok(WriteOutcome::Altered(alteration)) => {
                is_altered = true;
                summary
                    .warnings
                    .push(format!("an admission policy changes {}", alteration.what));
            }
            Ok(_) => {}
            // The other plans can be ordered all the same.
            Err(error) if error.is_refusal() => {
                let failure = Failure::new(
                    Cause::KubernetesError,
                    format!("writing a ServicePlan failed, and {error}"),
                );
                refusal.get_or_insert(failure);
            }
            Err(error) => return Err(error),
        }
    }
    // Orders wait until the cache has as many plans as status says.
    let catalog = pass.catalog(&broker.key());
    let stored = catalog.plans.iter().filter(|plan| !plan.removed).count();
    let stored = stored.try_into().unwrap_or(u32::MAX);
    if stored < summary.offered && refusal.is_none() && !is_altered {
        // A plan was deleted meanwhile. The schedule would take its absence for the result of this refresh.
        return Err(ApiError::Conflict);
    }
    summary.offered = summary.offered.min(stored);
    Ok(Refreshed::Synced {
        etag,
        summary,
        refusal,
    })
}

async fn fetch(
    context: &Context,
    broker: &BrokerHandle,
    etag: Option<&str>,
) -> Result<Option<RawCatalog>, Failure> {
    if let Some(fixed) = &broker.object().spec.catalog.fixed {
        return Ok(Some(RawCatalog {
            body: fixed.text().into(),
            etag: None,
        }));
    }
    let Some(connection) = &broker.connection else {
        return Err(Failure::new(
            Cause::BrokerNotReady,
            "the broker is not ready",
        ));
    };
    let started = Instant::now();
    let result = broker.protocol.catalog(&connection.http, etag).await;
    let outcome = if result.is_ok() { "done" } else { "retry" };
    context.metrics.request(
        &broker.key().to_string(),
        "catalog",
        outcome,
        started.elapsed(),
    );
    result.map_err(|failure| {
        let broker_message = failure
            .broker_message
            .as_deref()
            .map(|broker_message| connection.http.secrets().apply(broker_message));
        Failure {
            broker_message,
            ..failure
        }
    })
}

/// The service's ID and the plan's.
fn ids(plan: &ServicePlanSpec) -> (String, String) {
    (plan.service.id.clone(), plan.id.clone())
}

/// The plans that `kubectl osb migrate` has listed on the broker. An adoption needs its plan before any instance uses it.
fn adopted_plans(broker: &ServiceBroker) -> Result<Vec<ServicePlanSpec>, String> {
    let Some(catalog) = names::annotation(&broker.metadata, names::ADOPTED_PLANS) else {
        return Ok(Vec::new());
    };
    match parse::plans(catalog.as_bytes(), broker) {
        Ok((plans, _)) => Ok(plans),
        Err(cause) => Err(format!("the annotation {} {cause}", names::ADOPTED_PLANS)),
    }
}

/// Adds, as removed, each adopted plan that is neither in the catalog nor stored. Both of those know more about it.
fn add_unknown(
    specs: &mut Vec<ServicePlanSpec>,
    broker: &BrokerHandle,
    adopted: Vec<ServicePlanSpec>,
) {
    let listed: HashSet<_> = specs.iter().map(ids).collect();
    for mut plan in adopted {
        let is_stored = broker.catalog().plan(&plan.service.id, &plan.id).is_some();
        if is_stored || listed.contains(&ids(&plan)) {
            continue;
        }
        if let Some(sibling) = specs.iter().find(|spec| spec.service.id == plan.service.id) {
            plan.service = sibling.service.clone();
        }
        plan.removed = true;
        specs.push(plan);
    }
}

/// The writes that turn the stored plans into `specs`. A plan that is off the catalog stays while it `is_used`.
fn plan_writes(
    broker: &BrokerHandle,
    specs: Vec<ServicePlanSpec>,
    is_used: impl Fn(&ServicePlanSpec) -> bool,
) -> Vec<PlanWrite> {
    let delete = |plan: &ServicePlan| PlanWrite::Delete(Box::new(plan.metadata.clone()));
    let mut writes = Vec::new();
    let mut stored = HashMap::new();
    for plan in &broker.catalog().plans {
        if let Some(duplicate) = stored.insert(ids(plan), &*plan.object) {
            writes.push(delete(duplicate));
        }
    }
    for spec in specs {
        let before = stored.remove(&ids(&spec));
        if spec.removed && !is_used(&spec) {
            writes.extend(before.map(delete));
        } else {
            writes.extend(put(broker.object(), before, spec));
        }
    }
    for gone in stored.into_values() {
        if is_used(&gone.spec) {
            let mut spec = gone.spec.clone();
            spec.removed = true;
            // An earlier release also stored free: true where the catalog did not say.
            spec.free_unknown.get_or_insert(spec.free);
            spec.free &= spec.free_unknown == Some(false);
            writes.extend(put(broker.object(), Some(gone), spec));
        } else {
            writes.push(delete(gone));
        }
    }
    writes
}

fn has_instances(context: &Context, broker: &Key, plan: &ServicePlanSpec) -> bool {
    let is_of_broker =
        |instance: &ServiceInstance| instance.status().broker_ref.as_ref() == Some(broker);
    !context
        .caches
        .instances
        .find(
            index::instances_on(&plan.service.id, &plan.id),
            1,
            is_of_broker,
        )
        .is_empty()
}

/// `None` if the stored plan is as it should be.
fn put(
    broker: &ServiceBroker,
    before: Option<&ServicePlan>,
    spec: ServicePlanSpec,
) -> Option<PlanWrite> {
    let owner_references = broker.owner_ref(&()).map(|owner| vec![owner]);
    let metadata = match before {
        Some(before)
            if before.spec == spec && before.metadata.owner_references == owner_references =>
        {
            return None;
        }
        Some(before) => before.metadata.clone(),
        None => ObjectMeta {
            name: Some(parse::object_name(&spec)),
            namespace: broker.metadata.namespace.clone(),
            ..Default::default()
        },
    };
    Some(PlanWrite::Put(Box::new(ServicePlan {
        metadata: ObjectMeta {
            owner_references,
            ..metadata
        },
        spec,
    })))
}

async fn apply(context: &Context, write: PlanWrite) -> Result<WriteOutcome, ApiError> {
    match write {
        PlanWrite::Put(plan) => {
            let stored = context.api.put(&*plan).await?;
            context.caches.plans.learn(stored.clone().into());
            let what = format!("the spec of ServicePlan {}", Key::of(&plan.metadata).name);
            Ok(WriteOutcome::done_if(stored.spec == plan.spec, &what))
        }
        PlanWrite::Delete(meta) => {
            context.api.delete::<ServicePlan>(&meta).await?;
            context.caches.plans.forget(&meta);
            Ok(WriteOutcome::Done)
        }
    }
}
