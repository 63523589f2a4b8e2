//! Reading a resource, and bringing it in line with what is declared.

use std::collections::BTreeSet;

use reqwest::Method;
use serde_json::{Map, Value, json};

use super::{
    Marketplace, Step,
    client::{field, get, hex, later, post, resource_path},
    orders::{follow, is_open, placed},
    policy::END_DATE,
};
use crate::{
    broker::{Answer, Failure, Instance, Order, Outcome, aspect, http::Call},
    common::dialect::Permission,
};

/// Each setting that staff set directly: our name, Waldur's, and what allows it.
const STAFF_FIELDS: [(&str, &str, Permission); 3] = [
    ("slug", "slug", Permission::Slug),
    ("downscaled", "downscaled", Permission::Downscaled),
    ("restrictMemberAccess", "restrict_member_access", Permission::RestrictMemberAccess),
];

fn nonzero(limits: &Value) -> Map<String, Value> {
    let limits = limits.as_object().into_iter().flatten();
    limits
        .filter(|(_, amount)| amount.as_f64() != Some(0.0))
        .map(|(key, amount)| (key.clone(), json!(amount.as_f64())))
        .collect()
}

fn includes(whole: &Value, part: &Value) -> bool {
    part.as_object().into_iter().flatten().all(|(key, value)| whole[key] == *value)
}

/// The value that `aspect` must be given, if the resource does not have it. Removing a field resets it where that is safe.
fn lacking(resource: &Value, order: &Order, aspect: &str) -> Option<Value> {
    let declared = order.settings.get(aspect).cloned();
    let (wanted, actual) = match aspect {
        aspect::PLAN => (json!(hex(&order.plan_id)), &resource["plan_uuid"]),
        "limits" => return declared.filter(|limits| nonzero(limits) != nonzero(&resource["limits"])),
        "options" => return declared.filter(|options| !includes(&resource["options"], options)),
        "description" => {
            (json!(declared.as_ref().and_then(Value::as_str).unwrap_or_default().trim()), &resource["description"])
        }
        END_DATE => (declared.unwrap_or_default(), &resource["end_date"]),
        "slug" => (declared?, &resource["slug"]),
        "downscaled" => (declared.unwrap_or(json!(false)), &resource["downscaled"]),
        "restrictMemberAccess" => (declared.unwrap_or(json!(false)), &resource["restrict_member_access"]),
        _ => return None,
    };
    (wanted != *actual).then_some(wanted)
}

fn describe(resource: &Value) -> Answer {
    let shown = [
        ("name", "name"),
        ("state", "state"),
        ("limits", "limits"),
        ("endDate", "end_date"),
        ("slug", "slug"),
        ("paused", "paused"),
        ("projectID", "project_uuid"),
    ];
    Answer {
        existed: true,
        handle: Some(field(resource, "uuid").to_owned()),
        usable: Some(resource["state"] != "Erred"),
        details: shown.into_iter().map(|(ours, theirs)| (ours.to_owned(), resource[theirs].clone())).collect(),
        ..Answer::default()
    }
}

impl Marketplace {
    pub(super) async fn resource(&self, instance: &Instance) -> Step<Value> {
        let uuid = self
            .resource_uuid(instance)
            .await?
            .ok_or_else(|| later("NotVisible", "Waldur shows no order for this instance"))?;
        self.read(get(resource_path(&uuid, ""))).await
    }

    pub(super) async fn fetch(&self, instance: &Instance, order: Option<&Order>) -> Step<Outcome> {
        let Some(uuid) = self.resource_uuid(instance).await? else { return Ok(Outcome::Gone) };
        let resource = self.read(get(resource_path(&uuid, ""))).await?;
        if resource["offering_uuid"] != hex(&instance.service_id) {
            return Ok(Outcome::Rejected(Failure::new(
                "Rejected",
                "the resource is of another offering than spec.service names",
            )));
        }
        let mut answer = describe(&resource);
        match (field(&resource, "state"), order) {
            ("Terminated", _) => return Ok(Outcome::Gone),
            ("Creating", None) => {
                let mut outcome =
                    self.orders_of(&uuid).await?.iter().find(|order| is_open(order)).map_or(Outcome::Gone, follow);
                outcome.answer_mut().into_iter().for_each(|running| *running = answer.clone());
                return Ok(outcome);
            }
            (_, None) => answer.plan_id = resource["plan_uuid"].as_str().map(str::to_owned),
            ("OK", Some(order)) => {
                let declared = order.settings.keys().map(String::as_str).chain([aspect::PLAN]);
                answer.drifted =
                    declared.filter(|aspect| lacking(&resource, order, aspect).is_some()).map(str::to_owned).collect();
                answer.suspended = resource["paused"].as_bool();
            }
            _ => {}
        }
        Ok(Outcome::Done(answer))
    }

    pub(super) async fn pause(&self, instance: &Instance, paused: bool) -> Step<Outcome> {
        let resource = self.resource(instance).await?;
        self.write(post(resource_path(field(&resource, "uuid"), "set_paused"), json!({"paused": paused}))).await?;
        Ok(Outcome::Done(Answer {
            details: Map::from_iter([("paused".to_owned(), json!(paused))]),
            ..Answer::default()
        }))
    }

    pub(super) async fn update(&self, instance: &Instance, order: &Order, changed: &BTreeSet<String>) -> Step<Outcome> {
        let resource = self.resource(instance).await?;
        let wanted = |aspect: &str| changed.contains(aspect).then(|| lacking(&resource, order, aspect)).flatten();
        // What takes effect at once goes first, since an order can wait for days.
        let wrote = self.set_fields(&resource, &wanted).await?;
        let outcome = match self.next_order(instance, &resource, &wanted).await {
            Ok(None) => self.resource(instance).await.map(|resource| Outcome::Done(describe(&resource))),
            Ok(Some(outcome)) => Ok(outcome),
            Err(outcome) => Err(outcome),
        };
        outcome.map_err(|outcome| half_done(*outcome, wrote))
    }

    async fn set_fields(&self, resource: &Value, wanted: &impl Fn(&str) -> Option<Value>) -> Step<bool> {
        let uuid = field(resource, "uuid");
        let mut calls = Vec::new();
        if let changes @ ((Some(_), _) | (_, Some(_))) = (wanted("description"), wanted(END_DATE)) {
            // Newer servers clear an end date that is left out.
            let mut body = json!({"end_date": changes.1.unwrap_or_else(|| resource["end_date"].clone())});
            body["description"] = changes.0.unwrap_or_else(|| field(resource, "description").into());
            calls.push(Call { body: Some(body), ..Call::new(Method::PATCH, resource_path(uuid, "")) });
        }
        for (ours, theirs, _) in
            STAFF_FIELDS.iter().filter(|(.., permission)| self.project.allowed_actions.contains(permission))
        {
            calls.extend(
                wanted(ours).map(|value| post(resource_path(uuid, &format!("set_{theirs}")), json!({*theirs: value}))),
            );
        }
        let mut wrote = false;
        for call in calls {
            self.write(call).await.map_err(|outcome| half_done(*outcome, wrote))?;
            wrote = true;
        }
        Ok(wrote)
    }

    async fn next_order(
        &self,
        instance: &Instance,
        resource: &Value,
        wanted: &impl Fn(&str) -> Option<Value>,
    ) -> Step<Option<Outcome>> {
        let (options, limits, plan) = (wanted("options"), wanted("limits"), wanted(aspect::PLAN));
        if options.is_none() && limits.is_none() && plan.is_none() {
            return Ok(None);
        }
        let uuid = field(resource, "uuid");
        let orders = self.orders_of(uuid).await?;
        match orders.iter().find(|order| is_open(order)) {
            Some(open) if open["type"] == "Update" => return Ok(Some(follow(open))),
            Some(open) => {
                return Err(later("BrokerBusy", format!("the resource has an open order, {}", field(open, "uuid"))));
            }
            None => {}
        }
        let place = async |operation: &str, body: Value, is_same: &(dyn Fn(&Value) -> bool + Sync)| {
            // Otherwise a server that keeps something other than what it was sent would be paid again and again.
            if let Some(last) =
                orders.first().filter(|last| last["type"] == "Update" && last["state"] == "done" && is_same(last))
            {
                return Err(later(
                    "InvalidAnswer",
                    format!("order {} is done, but the resource does not show its change", field(last, "uuid")),
                ));
            }
            self.write(post(resource_path(uuid, operation), body)).await
        };
        if let Some(options) = options {
            let answer = place("update_options", json!({"options": options}), &|last| {
                includes(&last["attributes"]["new_options"], &options)
            })
            .await?;
            if answer["order_uuid"].is_string() {
                return Ok(Some(placed(&answer, "order_uuid")));
            }
        }
        // Limits before the plan: the other way round leaves the resource Erred on Waldur 7.0.
        let answer = match (limits, plan) {
            (Some(limits), _) => {
                place("update_limits", json!({"limits": limits}), &|last| nonzero(&last["limits"]) == nonzero(&limits))
                    .await?
            }
            (None, Some(plan)) => {
                let link = self.plan_link(&instance.service_id, plan.as_str().unwrap_or_default());
                place("switch_plan", json!({"plan": link}), &|last| last["new_plan_uuid"] == plan).await?
            }
            (None, None) => return Ok(None),
        };
        Ok(Some(placed(&answer, "order_uuid")))
    }
}

/// After one write has passed, a later refusal no longer means that nothing changed.
fn half_done(outcome: Outcome, wrote: bool) -> Box<Outcome> {
    Box::new(match outcome {
        Outcome::Rejected(failure) if wrote => Outcome::Failed(Failure { repeatable: false, ..failure }),
        Outcome::Retry(failure) if wrote => Outcome::Uncertain(failure),
        outcome => outcome,
    })
}
