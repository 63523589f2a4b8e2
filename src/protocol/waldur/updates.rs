//! Bringing a resource in line with what is declared. Waldur can answer with success and keep something else, so
//! every write is read back.

use std::collections::BTreeSet;

use reqwest::Method;
use serde_json::{Value, json};

use super::{
    client::{Marketplace, Step, field, later, not_applied, post, resource_path},
    concerns,
    drift::{is_wanted, lacking},
    end_date,
    orders::{follow, is_open, placed},
    resources::{describe, true_or_null},
    settings::{END_DATE, Permission},
};
use crate::protocol::{
    http::Call,
    outcome::{Cause, Failure, Outcome},
    request::{Instance, Order, aspect},
};

/// Each setting that staff set directly: our name, Waldur's, and what allows it.
const STAFF_FIELDS: [(&str, &str, Permission); 3] = [
    ("slug", "slug", Permission::Slug),
    ("downscaled", "downscaled", Permission::Downscaled),
    (
        "restrictMemberAccess",
        "restrict_member_access",
        Permission::RestrictMemberAccess,
    ),
];

/// The value to give `aspect`, if the spec has changed it and the resource does not have it yet.
fn to_change(
    resource: &Value,
    order: &Order,
    changed: &BTreeSet<String>,
    aspect: &str,
) -> Option<Value> {
    if !changed.contains(aspect) {
        return None;
    }
    lacking(resource, order, aspect)
}

fn not_shown(what: &str) -> Box<Outcome> {
    not_applied(format!(
        "Waldur accepted the change of {what}, but the resource does not show it; ask the provider why"
    ))
}

impl Marketplace<'_> {
    /// Suspends or resumes a resource.
    pub(super) async fn pause(&self, instance: &Instance, paused: bool) -> Step<Outcome> {
        let resource = self.resource(instance).await?;
        let path = resource_path(field(&resource, "uuid"), "set_paused");
        self.write(post(path, json!({"paused": paused}))).await?;
        let resource = self.read_back(&resource).await?;
        if resource["paused"] != paused {
            return Err(not_shown("spec.state"));
        }
        Ok(Outcome::Done(describe(&resource)))
    }

    /// Takes the next step of an update: sets what needs no order, and then places one order if any is needed.
    pub(super) async fn update(
        &self,
        instance: &Instance,
        order: &Order,
        changed: &BTreeSet<String>,
    ) -> Step<Outcome> {
        let before = self.resource(instance).await?;
        let wanted = |aspect: &str| to_change(&before, order, changed, aspect);
        // What takes effect at once goes first, since an order can wait for days.
        let mut written = self.set_fields(&before, &wanted).await?;
        match self.next_order(instance, order, changed, &before).await {
            Ok(Some(outcome)) => return Ok(outcome),
            Ok(None) => {}
            Err(outcome) => return Err(half_done(*outcome, !written.is_empty())),
        }
        // Options that needed no order were set at once.
        if wanted("options").is_some() {
            written.push("options");
        }
        let after = self.read_back(&before).await?;
        for aspect in written {
            // A date that stays is reported below, so that it holds up no other change.
            if lacking(&after, order, aspect).is_some_and(|value| !value.is_null()) {
                return Err(not_shown(&format!("spec.waldur.{aspect}")));
            }
        }
        let mut answer = describe(&after);
        if changed.contains(END_DATE) {
            let is_withdrawn = !order.settings.contains_key(END_DATE);
            let stays = is_withdrawn && after["end_date"].is_string();
            answer
                .details
                .insert("endDateStays".into(), true_or_null(stays));
        }
        Ok(Outcome::Done(answer))
    }

    /// Reads a resource that may have been written to, so a failure no longer means that nothing changed.
    pub(super) async fn read_back(&self, resource: &Value) -> Step<Value> {
        self.read_resource(field(resource, "uuid"))
            .await
            .map_err(|outcome| half_done(*outcome, true))
    }

    /// Sets the fields that need no order, and gives the aspects that it has written.
    async fn set_fields(
        &self,
        resource: &Value,
        wanted: &impl Fn(&str) -> Option<Value>,
    ) -> Step<Vec<&'static str>> {
        let mut written: Vec<_> = ["description", END_DATE]
            .into_iter()
            .filter(|key| wanted(key).is_some())
            .collect();
        if !written.is_empty() {
            // Waldur resets an end date that is left out, so both fields are always sent.
            let description =
                wanted("description").unwrap_or_else(|| field(resource, "description").into());
            let date = wanted(END_DATE).unwrap_or_else(|| resource["end_date"].clone());
            self.patch(resource, description, date).await?;
        }
        for (ours, theirs, permission) in STAFF_FIELDS {
            if let Some(value) = wanted(ours)
                && self.project.allowed_actions.contains(&permission)
            {
                let call = post(
                    resource_path(field(resource, "uuid"), &format!("set_{theirs}")),
                    json!({theirs: value}),
                );
                self.write(call)
                    .await
                    .map_err(|outcome| half_done(*outcome, !written.is_empty()))?;
                written.push(ours);
            }
        }
        Ok(written)
    }

    /// Sets the description and the end date, and puts the date back if Waldur has brought it nearer unasked.
    async fn patch(&self, resource: &Value, description: Value, date: Value) -> Step<()> {
        let remedy = "to change the description, set spec.waldur.endDate too";
        end_date::check_safe(resource, &date, remedy).map_err(Outcome::Rejected)?;
        let call = |date: &Value| Call {
            body: Some(json!({"description": description, "end_date": date})),
            ..Call::new(Method::PATCH, resource_path(field(resource, "uuid"), ""))
        };
        let answer = self.write(call(&date)).await?;
        if end_date::came_nearer(&resource["end_date"], &date, &answer["end_date"]) {
            self.write(call(&resource["end_date"]))
                .await
                .map_err(|outcome| half_done(*outcome, true))?;
        }
        Ok(())
    }

    /// Places the next order that the update needs, or finds it open. `None` if there is nothing to wait for.
    async fn next_order(
        &self,
        instance: &Instance,
        order: &Order,
        changed: &BTreeSet<String>,
        resource: &Value,
    ) -> Step<Option<Outcome>> {
        let needs_order = ["options", "limits", aspect::PLAN]
            .iter()
            .any(|aspect| to_change(resource, order, changed, aspect).is_some());
        if !needs_order {
            return Ok(None);
        }
        let uuid = field(resource, "uuid");
        let orders = self.orders_of(uuid).await?;
        if let Some(open) = orders.iter().find(|order| is_open(order)) {
            if is_wanted(open, order) {
                return Ok(Some(follow(open)));
            }
            let kind = field(open, "type");
            let uuid = field(open, "uuid");
            let summary = format!(
                "the resource has an open {kind} order, {uuid}, that the spec does not ask for; the operator sends the \
                 change once that order has finished"
            );
            return Err(later(Cause::BrokerBusy, summary));
        }
        // An order of ours may have ended since the resource was read, and must not be placed twice.
        let resource = self.read_resource(uuid).await?;
        let options = to_change(&resource, order, changed, "options");
        let limits = to_change(&resource, order, changed, "limits");
        let plan = to_change(&resource, order, changed, aspect::PLAN);
        let place = async |operation: &str, body: Value| {
            self.write(post(resource_path(uuid, operation), body)).await
        };
        if let Some(options) = options {
            let answer = place("update_options", json!({"options": options})).await?;
            if answer["order_uuid"].is_string() {
                return Ok(Some(placed(&answer, "order_uuid")));
            }
        }
        if resource["state"] == "Erred" && (limits.is_some() || plan.is_some()) {
            return Err(later(Cause::Unusable, concerns::ERRED));
        }
        // Limits before the plan: the other way round leaves the resource Erred on Waldur 7.0.
        let answer = if let Some(limits) = limits {
            place("update_limits", json!({"limits": limits})).await?
        } else if plan.is_some() {
            let link = self.plan_link(&instance.service_id, &order.plan_id);
            place("switch_plan", json!({"plan": link})).await?
        } else {
            return Ok(None);
        };
        Ok(Some(placed(&answer, "order_uuid")))
    }
}

/// After one write has passed, a later refusal no longer means that nothing changed.
fn half_done(outcome: Outcome, wrote: bool) -> Box<Outcome> {
    Box::new(match outcome {
        Outcome::Rejected(failure) if wrote => Outcome::Failed(Failure {
            repeatable: false,
            ..failure
        }),
        Outcome::Retry(failure) if wrote => Outcome::Uncertain(failure),
        outcome => outcome,
    })
}
