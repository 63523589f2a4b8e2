//! Finding and reading an instance's resource, and checking one that is adopted.

use serde_json::{Map, Value, json};

use super::{
    client::{Marketplace, Step, field, get, hex, later, resource_path},
    drift, end_date,
    orders::{RESOURCE, comments, follow, is_open, was_never_made},
    policy,
};
use crate::protocol::{
    outcome::{Answer, Cause, Failure, Outcome},
    request::{Instance, Order},
};

/// Each component's usage is a series in the metrics.
const MAX_USAGES: usize = 64;

const OTHER_OFFERING: &str =
    "the Waldur resource belongs to another offering than the one in spec.service";

/// What status shows of a resource.
pub fn describe(resource: &Value) -> Answer {
    let shown = [
        ("name", "name"),
        ("state", "state"),
        ("limits", "limits"),
        ("endDate", "end_date"),
        ("projectEndDate", "project_end_date"),
        ("slug", "slug"),
        ("paused", "paused"),
        ("projectID", "project_uuid"),
    ];
    // Null removes a key from status.
    let mut details: Map<_, _> = shown
        .into_iter()
        .map(|(ours, theirs)| (ours.to_owned(), resource[theirs].clone()))
        .collect();
    details.insert(
        "endDateRequired".into(),
        true_or_null(end_date::is_required(resource)),
    );
    details.insert("currentUsages".into(), current_usages(resource));
    let open = &resource["order_in_progress"];
    let open_order = if open.is_object() {
        json!({"uuid": open["uuid"], "type": open["type"], "state": open["state"]})
    } else {
        Value::Null
    };
    details.insert("openOrder".into(), open_order);
    if resource["state"] != "Erred" {
        details.insert("error".into(), Value::Null);
    }
    if resource["end_date"].is_null() {
        details.insert("endDateStays".into(), Value::Null);
    }
    Answer {
        existed: true,
        handle: Some(field(resource, "uuid").to_owned()),
        usable: Some(resource["state"] != "Erred"),
        details,
        ..Answer::default()
    }
}

/// The latest usage of each component, as text, which the API server stores unchanged. Null if there is none.
fn current_usages(resource: &Value) -> Value {
    let reported = resource["current_usages"].as_object().into_iter().flatten();
    let mut usages = Map::new();
    for (component, usage) in reported.take(MAX_USAGES) {
        let usage = match usage {
            Value::String(decimal) => decimal.clone(),
            Value::Number(number) => number.to_string(),
            _ => continue,
        };
        usages.insert(component.clone(), usage.into());
    }
    if usages.is_empty() {
        Value::Null
    } else {
        usages.into()
    }
}

/// A flag that `status.details` shows only while it is true.
pub fn true_or_null(flag: bool) -> Value {
    if flag { Value::Bool(true) } else { Value::Null }
}

/// An adopted resource gets a handle once it has passed the checks of `adoptee`.
pub fn is_unchecked(instance: &Instance) -> bool {
    instance.adopted && instance.handle.is_none()
}

impl Marketplace<'_> {
    /// Reads an instance's resource, which must have been ordered.
    pub(super) async fn resource(&self, instance: &Instance) -> Step<Value> {
        let Some(uuid) = self.resource_uuid(instance).await? else {
            return Err(later(
                Cause::NotVisible,
                "Waldur shows no order for this instance",
            ));
        };
        self.read_resource(&uuid).await
    }

    pub(super) async fn read_resource(&self, uuid: &str) -> Step<Value> {
        self.read(get(resource_path(uuid, ""))).await
    }

    /// The resource that `spec.adopt` names, if this broker may take it over.
    pub(super) async fn adoptee(&self, instance: &Instance) -> Step<Value> {
        let refuse = |summary: String| {
            Err(Outcome::Rejected(Failure::new(Cause::AdoptionFailed, summary)).into())
        };
        let is_not_visible = |outcome: &Outcome| {
            outcome
                .failure()
                .is_some_and(|why| why.cause == Cause::NotVisible)
        };
        let resource = match self.read_resource(&instance.id).await {
            Err(outcome) if !instance.restored && is_not_visible(&outcome) => {
                return refuse("Waldur has no resource with the UUID in spec.adopt.id that the broker's token can see. If this operator ordered the resource, use the old object's status.handle, not its status.id".into());
            }
            other => other?,
        };
        // The token may see other projects. A restored instance may have been taken to one by a move action.
        let project = hex(field(&resource, "project_uuid"));
        let was_moved = instance.restored && policy::is_move_target(self.project, &project);
        if project != hex(&self.project.project_id) && !was_moved {
            return refuse("the resource is not in the broker's project; adopt it through a ServiceBroker whose waldur.projectID is the resource's project".into());
        }
        if resource["offering_uuid"] != hex(&instance.service_id) {
            return refuse(OTHER_OFFERING.into());
        }
        if !resource["plan_uuid"].is_string() && !instance.restored {
            return refuse(
                "the resource has no plan, and the operator does not set one when it adopts a resource. Give it a plan in Waldur first".into(),
            );
        }
        Ok(resource)
    }

    /// Why a resource is Erred. That is usually on the last order, and not on the resource.
    async fn cause_of_error(&self, resource: &Value) -> Step<Option<String>> {
        let orders = self.orders_of(field(resource, "uuid")).await?;
        let cause = match orders.first() {
            Some(last) if last["state"] == "erred" => comments(last),
            _ => field(resource, "error_message").to_owned(),
        };
        Ok(Some(cause).filter(|cause| !cause.is_empty()))
    }

    /// Reads an instance. With `order`, also finds how it differs from that.
    pub(super) async fn fetch(&self, instance: &Instance, order: Option<&Order>) -> Step<Outcome> {
        let Some(uuid) = self.resource_uuid(instance).await? else {
            return Ok(Outcome::Gone);
        };
        let resource = if is_unchecked(instance) {
            self.adoptee(instance).await?
        } else {
            self.read_resource(&uuid).await?
        };
        if resource["offering_uuid"] != hex(&instance.service_id) {
            return Ok(Outcome::Rejected(Failure::new(
                Cause::Rejected,
                OTHER_OFFERING,
            )));
        }
        let mut answer = describe(&resource);
        if resource["state"] == "Erred" {
            let cause = self.cause_of_error(&resource).await?;
            answer.details.insert("error".into(), cause.into());
        }
        match (field(&resource, "state"), order) {
            ("Terminated", _) => return Ok(ended(answer)),
            ("Creating", _) => return self.fetch_creating(&uuid, &resource, answer).await,
            (_, None) => {
                answer.plan_id = resource["plan_uuid"].as_str().map(str::to_owned);
                answer.plan_name = resource["plan_name"].as_str().map(str::to_owned);
            }
            ("OK", Some(order)) => {
                answer.drifted = drift::drifted(&resource, order);
                answer.suspended = resource["paused"].as_bool();
            }
            _ => {}
        }
        Ok(Outcome::Done(answer))
    }

    /// A resource in Creating is what its orders make of it: on its way, or never made.
    async fn fetch_creating(
        &self,
        uuid: &str,
        resource: &Value,
        described: Answer,
    ) -> Step<Outcome> {
        let orders = self.orders_of(uuid).await?;
        if was_never_made(resource, &orders) {
            return Ok(ended(described));
        }
        let Some(open) = orders.iter().find(|order| is_open(order)) else {
            return Err(later(
                Cause::BrokerBusy,
                "the resource is still Creating, although its order has ended",
            ));
        };
        let mut outcome = follow(open);
        if let Some(answer) = outcome.answer_mut() {
            *answer = described;
        }
        Ok(outcome)
    }

    /// The UUID of an instance's resource. `None` if Waldur has no order for it.
    async fn resource_uuid(&self, instance: &Instance) -> Step<Option<String>> {
        if let Some(handle) = &instance.handle {
            return Ok(Some(hex(handle)));
        }
        if instance.adopted {
            return Ok(Some(hex(&instance.id)));
        }
        if let Some(order) = self.create_order(instance).await? {
            return Ok(Some(hex(field(&order, RESOURCE))));
        }
        self.confirm_project().await?;
        Ok(None)
    }
}

/// The outcome for a resource of which only the record is left.
fn ended(described: Answer) -> Outcome {
    Outcome::Done(Answer {
        ended: true,
        details: described.details,
        ..Answer::default()
    })
}
