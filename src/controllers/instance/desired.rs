//! The desired state: what the spec asks of the broker, and whether it may be ordered.

use std::collections::BTreeSet;

use super::{
    quota,
    state::{Observed, current_plan},
};
use crate::{
    api::{Applied, Condition, InstanceStatus, MaintenancePolicy, Presence, Reason},
    catalog::{Plan, Purpose},
    engine::BrokerHandle,
    protocol::{Order, aspect},
    util::digest,
};

/// What is to be asked of the broker.
pub struct Desired {
    /// What `status.applied` becomes once the broker has confirmed it.
    pub target: Applied,
    pub order: Order,
    /// The aspects in which that differs, or may differ, from what the broker has.
    pub changed: BTreeSet<String>,
    /// A fault in the parameters that the broker is left to judge.
    pub warning: Option<Condition>,
}

impl Desired {
    /// A change of just one aspect.
    pub fn only(aspect: &str, target: Applied, order: Order) -> Self {
        Self {
            target,
            order,
            changed: BTreeSet::from([aspect.to_owned()]),
            warning: None,
        }
    }
}

/// The aspects in which two states differ.
pub fn differences(from: &Applied, to: &Applied) -> BTreeSet<String> {
    let mut aspects = BTreeSet::new();
    for (aspect, differs) in [
        (aspect::PLAN, from.plan_id != to.plan_id),
        (aspect::PARAMETERS, from.parameters != to.parameters),
        (
            aspect::MAINTENANCE,
            from.maintenance_version != to.maintenance_version,
        ),
        (aspect::STATE, from.suspended != to.suspended),
    ] {
        if differs {
            aspects.insert(aspect.to_owned());
        }
    }
    for key in from.settings.keys().chain(to.settings.keys()) {
        if from.settings.get(key) != to.settings.get(key) {
            aspects.insert(key.clone());
        }
    }
    aspects
}

/// The order for the plan that the instance is on, with the protocol's settings from the spec and no parameters.
pub fn base_order(observed: &Observed, broker: &BrokerHandle, status: &InstanceStatus) -> Order {
    let fields = observed.object.protocol_fields();
    Order {
        plan_id: status
            .applied
            .as_ref()
            .map(|applied| applied.plan_id.clone())
            .unwrap_or_default(),
        parameters: None,
        maintenance_version: None,
        settings: broker.protocol.settings(&fields, observed.object.is_kept()),
        fields,
    }
}

/// Whether an adoption or a reconnection can name a plan that is not listed, such as an archived one, since the fetch will check the name.
fn learns_plan(observed: &Observed, broker: &BrokerHandle, status: &InstanceStatus) -> bool {
    let may_exist = observed.is_adoption() || (observed.has_stable_key() && !status.id_was_free);
    may_exist && status.presence == Some(Presence::Absent) && broker.protocol.always_fetches()
}

/// `None` stands for the plan that the instance is on, where the catalog has lost it.
pub fn plan_in_spec<'a>(
    observed: &Observed,
    broker: &'a BrokerHandle,
    status: &InstanceStatus,
) -> Result<Option<&'a Plan>, Condition> {
    let named = observed.object.spec.plan.as_deref();
    let current = current_plan(broker, status);
    if let Some(applied) = &status.applied
        && (named.is_none()
            || named == applied.plan_ref.as_deref()
            || named == Some(&applied.plan_id))
    {
        return Ok(current);
    }
    // A name that fits the plan that it is on asks for no change, whatever else it fits.
    let names_current = status.presence != Some(Presence::Absent)
        && current.is_some_and(|plan| named == Some(&plan.name));
    match broker.catalog().choose_plan(status.service_id(), named) {
        Ok(plan) => Ok(Some(plan)),
        Err(obstacle) if obstacle.reason == Reason::AmbiguousPlan && names_current => Ok(current),
        Err(obstacle)
            if obstacle.reason == Reason::PlanNotFound && learns_plan(observed, broker, status) =>
        {
            Ok(None)
        }
        Err(obstacle) => Err(obstacle),
    }
}

fn maintenance_version(
    observed: &Observed,
    plan: Option<&Plan>,
    current: Option<&Applied>,
) -> Result<Option<String>, Condition> {
    let spec = observed.object.spec.maintenance.clone().unwrap_or_default();
    let offered = plan.and_then(|plan| plan.maintenance_version.clone());
    // A plan change brings the new plan's version, so the current one counts only if the plan stays.
    let staying = current.filter(|current| plan.is_none_or(|plan| plan.id == current.plan_id));
    let Some(version) = spec.version else {
        let follows_catalog =
            spec.policy == Some(MaintenancePolicy::Automatic) && offered.is_some();
        return Ok(match staying {
            Some(current) if !follows_catalog => current.maintenance_version.clone(),
            _ => offered,
        });
    };
    let is_current =
        staying.is_some_and(|current| current.maintenance_version.as_ref() == Some(&version));
    if is_current || offered.as_ref() == Some(&version) {
        return Ok(Some(version));
    }
    // An instance that is found by its stable key may well be on an older version.
    if current.is_none() && observed.has_stable_key() {
        return Ok(Some(version));
    }
    Err(version_unavailable(&version, offered.as_deref()))
}

fn version_unavailable(version: &str, offered: Option<&str>) -> Condition {
    let instead = match offered {
        Some(offered) => format!("{offered}; set the field to that version"),
        None => "none (maintenance versions need OSB 2.15); remove the field".to_owned(),
    };
    let message = format!("spec.maintenance.version is {version}, but the plan offers {instead}");
    Condition::stalled(Reason::MaintenanceUnavailable, message)
}

/// The spec as it stands and its plan, checked for nothing but being complete.
pub fn from_spec<'a>(
    observed: &Observed,
    broker: &'a BrokerHandle,
    status: &InstanceStatus,
) -> Result<(Desired, Option<&'a Plan>), Condition> {
    let current = status
        .applied
        .as_ref()
        .filter(|_| status.presence != Some(Presence::Absent));
    // Where suspension is a plan, the plan in the spec waits for the resume.
    let plan_waits = current.is_some_and(|current| current.suspended)
        && observed.wants_suspension()
        && broker.protocol.suspension_plan().is_some();
    let plan = if plan_waits {
        current_plan(broker, status)
    } else {
        plan_in_spec(observed, broker, status)?
    };
    let parameters = observed.merged_parameters(status)?;
    let origin = status.progress.origin();
    let mut order = base_order(observed, broker, status);

    let mut target = status.applied.clone().unwrap_or_default();
    if let Some(plan) = plan {
        target.plan_id.clone_from(&plan.id);
        target.plan_name.clone_from(&plan.name);
    }
    if !plan_waits {
        target.plan_ref.clone_from(&observed.object.spec.plan);
    }
    target.parameters = parameters.digest(origin);
    target.parameter_keys = parameters.key_digests(origin);
    target.maintenance_version = maintenance_version(observed, plan, current)?;
    target.settings = order
        .settings
        .iter()
        .map(|(key, value)| (key.clone(), digest::of_json(origin, value)))
        .collect();

    order.plan_id.clone_from(&target.plan_id);
    order.parameters = parameters.value;
    order
        .maintenance_version
        .clone_from(&target.maintenance_version);

    let mut changed = differences(current.unwrap_or(&Applied::default()), &target);
    changed.extend(
        status
            .unconfirmed
            .iter()
            .filter(|aspect| *aspect != aspect::STATE)
            .cloned(),
    );
    if plan_waits {
        changed.remove(aspect::PLAN);
    }
    // A broker takes no version but its catalog's, so a failed upgrade that is no longer wanted cannot be taken back.
    if target.maintenance_version.as_ref()
        != plan.and_then(|plan| plan.maintenance_version.as_ref())
    {
        changed.remove(aspect::MAINTENANCE);
    } else if changed.contains(aspect::PLAN) && target.maintenance_version.is_some() {
        changed.insert(aspect::MAINTENANCE.into());
    }
    Ok((
        Desired {
            target,
            order,
            changed,
            warning: None,
        },
        plan,
    ))
}

/// Refuses what the protocol lacks or the broker does not allow. `exists` tells an update from a provision.
pub fn check_supported(
    broker: &BrokerHandle,
    order: &Order,
    changed: &BTreeSet<String>,
    exists: bool,
) -> Result<(), Condition> {
    let unsupported = |cause| Condition::stalled(Reason::Unsupported, cause);
    order
        .fields
        .check_belong_to(broker.protocol.name())
        .map_err(unsupported)?;
    broker
        .protocol
        .check_order(order, changed, exists)
        .map_err(unsupported)
}

pub fn check_plan_not_taken(observed: &Observed, plan: &Plan) -> Result<(), Condition> {
    let Some((_, other)) = observed
        .related
        .taken_plans
        .iter()
        .find(|(taken, _)| *taken == plan.id)
    else {
        return Ok(());
    };
    let message = format!(
        "an organization can have only one instance of plan {}, and it already has {other}; bind to that instance, or \
         choose another plan",
        plan.name
    );
    Err(Condition::stalled(Reason::PlanTaken, message))
}

fn plan_removed() -> Condition {
    Condition::waiting(
        Reason::PlanRemoved,
        "the plan is not in the catalog; choose another, or wait for it to return",
    )
}

/// What every object must pass before it gets an instance, whether that is new or not.
fn for_new_object<'a>(
    observed: &Observed,
    broker: &'a BrokerHandle,
    status: &InstanceStatus,
) -> Result<(Desired, Option<&'a Plan>), Condition> {
    let (mut desired, plan) = from_spec(observed, broker, status)?;
    if plan.is_none() {
        if !learns_plan(observed, broker, status) {
            return Err(plan_removed());
        }
        desired.target.plan_id.clear();
        desired.target.plan_name.clear();
    }
    observed.check_namespace_open()?;
    broker.offers.check_access(&observed.namespace)?;
    if broker.object().metadata.deletion_timestamp.is_some() {
        let message = format!(
            "ServiceBroker {} is being deleted, and accepts no new orders",
            broker.key()
        );
        return Err(Condition::waiting(Reason::BrokerDeleting, message));
    }
    if observed.wants_suspension() {
        desired.changed.insert(aspect::STATE.to_owned());
    }
    check_supported(broker, &desired.order, &desired.changed, false)?;
    if let Some(plan) = plan {
        check_plan_not_taken(observed, plan)?;
    }
    Ok((desired, plan))
}

/// For an instance that is to be ordered.
pub fn for_provision(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
) -> Result<Desired, Condition> {
    let (mut desired, plan) = for_new_object(observed, broker, status)?;
    observed.merged_parameters(status)?.refuse_doubt()?;
    let plan = plan.ok_or_else(plan_removed)?;
    plan.check_orderable()?;
    if let Some(version) = &desired.target.maintenance_version
        && plan.maintenance_version.as_ref() != Some(version)
        && status.presence == Some(Presence::Absent)
    {
        return Err(version_unavailable(
            version,
            plan.maintenance_version.as_deref(),
        ));
    }
    let added = broker.protocol.added_parameters(false);
    desired.warning = broker.offers.check_parameters(
        plan,
        Purpose::Create,
        desired.order.parameters.as_ref(),
        added,
    )?;
    quota::check_room(observed, broker, status, plan)?;
    Ok(desired)
}

/// For an instance that the broker may have already: an adoption, or the look for a stable key.
pub fn for_takeover(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
) -> Result<Desired, Condition> {
    let (mut desired, _) = for_new_object(observed, broker, status)?;
    // Nobody has said which version it is on, and Automatic must still be able to upgrade it.
    let maintenance = observed.object.spec.maintenance.as_ref();
    desired.target.maintenance_version =
        maintenance.and_then(|maintenance| maintenance.version.clone());
    Ok(desired)
}

/// For a provision that is sent again. It may create the instance after all, and the annotations that tell of the first
/// may be forged, so it is held to the catalog and to the broker's rules like any other.
pub fn for_repeated_provision(
    observed: &Observed,
    broker: &BrokerHandle,
    status: &InstanceStatus,
) -> Result<Order, Condition> {
    observed.check_namespace_open()?;
    broker.offers.check_access(&observed.namespace)?;
    let plan = current_plan(broker, status).ok_or_else(plan_removed)?;
    plan.check_orderable()?;
    check_plan_not_taken(observed, plan)?;
    let order = Order {
        parameters: observed.merged_parameters(status)?.value,
        maintenance_version: plan.maintenance_version.clone(),
        ..base_order(observed, broker, status)
    };
    check_supported(
        broker,
        &order,
        &order.settings.keys().cloned().collect(),
        false,
    )?;
    Ok(order)
}
