//! Finding and withdrawing orders, and what their states mean.

use std::time::Duration;

use serde_json::Value;

use super::client::{Marketplace, Step, field, get, hex, post};
use crate::{
    protocol::{
        outcome::{Answer, Cause, Failure, Outcome, Running},
        request::Instance,
    },
    util::duration,
};

pub const ORDERS: &str = "/api/marketplace-orders/";
/// The attribute that ties a create order to an instance's ID.
pub const MARKER: &str = "osb_operator_id";
/// The field of an order that holds its resource's UUID.
pub const RESOURCE: &str = "marketplace_resource_uuid";
/// Waldur may write the cause of an error just after the state.
const CAUSE_DELAY: Duration = Duration::from_secs(1);

/// Whether an order has yet to end.
pub fn is_open(order: &Value) -> bool {
    !matches!(
        field(order, "state"),
        "done" | "erred" | "rejected" | "canceled"
    )
}

/// Whether Waldur's worker was given the order. It then goes on even if the order is canceled.
pub fn may_have_started(order: &Value) -> bool {
    // With other types of offering, the consumer's approval can be the last.
    let provider_reviews = matches!(
        field(order, "offering_type"),
        "Marketplace.Basic" | "Marketplace.Slurm"
    );
    let approved = order["provider_reviewed_at"].is_string()
        || (order["consumer_reviewed_at"].is_string() && !provider_reviews);
    approved && order["state"] != "rejected"
}

/// Whether a resource is a mere record: older servers leave one in Creating when its order is canceled or deleted.
pub fn was_never_made(resource: &Value, orders: &[Value]) -> bool {
    let never_ran = |order: &Value| {
        matches!(field(order, "state"), "canceled" | "rejected") && !may_have_started(order)
    };
    resource["state"] == "Creating"
        && field(resource, "backend_id").is_empty()
        && orders.iter().all(never_ran)
}

/// An order that was just placed, as an operation to poll.
pub fn placed(answer: &Value, key: &str) -> Outcome {
    match answer[key].as_str() {
        Some(uuid) => Outcome::Pending(Running {
            token: Some(uuid.to_owned()),
            ..Running::default()
        }),
        None => Outcome::Uncertain(Failure::new(
            Cause::InvalidAnswer,
            "Waldur accepted the order but did not return its UUID",
        )),
    }
}

/// Whether an order was last modified less than `period` ago.
pub fn changed_within(order: &Value, period: Duration) -> bool {
    let Ok(modified) = field(order, "modified").parse() else {
        return false;
    };
    let now = duration::now();
    // The server's clock may be ahead of ours.
    duration::between(modified, now) < period && duration::between(now, modified) < period
}

fn answer_of(order: &Value) -> Answer {
    if order["type"] == "Create" {
        return Answer {
            handle: order[RESOURCE].as_str().map(str::to_owned),
            ..Answer::default()
        };
    }
    // Any other order is one step, and only the resource shows whether more are needed.
    Answer {
        partial: true,
        ..Answer::default()
    }
}

/// Has the order polled again.
pub fn pending(order: &Value, description: String) -> Outcome {
    let token = Some(field(order, "uuid").to_owned());
    Outcome::Pending(Running {
        token,
        description: Some(description),
        poll_after: None,
        answer: answer_of(order),
    })
}

/// What the back end and people have written on an order. Older servers have only some of these.
pub fn comments(order: &Value) -> String {
    let keys = [
        "error_message",
        "consumer_rejection_comment",
        "provider_rejection_comment",
        "termination_comment",
        "provider_message",
        "provider_message_url",
    ];
    let written: Vec<_> = keys
        .iter()
        .map(|key| field(order, key).trim())
        .filter(|text| !text.is_empty())
        .collect();
    written.join("; ")
}

/// What an order's state means for the operation that waits on it.
pub fn follow(order: &Value) -> Outcome {
    let uuid = field(order, "uuid");
    let comments = comments(order);
    let ended = |cause, how: &str| {
        let failure =
            Failure::new(cause, format!("order {uuid} {how}")).with_broker_message(Some(&comments));
        // A person who says no is not asked again, and nor is money spent again; but a termination that errs must pass.
        Outcome::Failed(Failure {
            repeatable: order["type"] == "Terminate" && order["state"] == "erred",
            ..failure
        })
    };
    let doing = match field(order, "state") {
        "done" => return Outcome::Done(answer_of(order)),
        "erred" if comments.is_empty() && changed_within(order, CAUSE_DELAY) => "has erred",
        "erred" => return ended(Cause::OrderErred, "erred"),
        "rejected" => return ended(Cause::OrderRejected, "was rejected"),
        "canceled" => return ended(Cause::OrderRejected, "was canceled"),
        "pending-consumer" => "awaits approval by an owner of your organization",
        "pending-provider" => "awaits approval by the provider",
        "pending-project" => "awaits the start of the project",
        "pending-start-date" => "awaits its start date",
        "executing" => "is executing",
        _ => "is in a state that this version of the operator does not know",
    };
    let separator = if comments.is_empty() { "" } else { ": " };
    pending(order, format!("order {uuid} {doing}{separator}{comments}"))
}

impl Marketplace<'_> {
    /// The orders that created an instance, oldest first. This search survives a rename, and a move since it names no
    /// project.
    pub(super) async fn create_orders(&self, instance: &Instance) -> Step<Vec<Value>> {
        let call = get(ORDERS)
            .with("offering_uuid", hex(&instance.service_id))
            .with("type", "Create")
            .with("query", &instance.id);
        self.list(call.with("o", "created"), |order| {
            order["type"] == "Create" && order["attributes"][MARKER] == *instance.id
        })
        .await
    }

    /// The order that created an instance, if one has. Under a stable key, one whose resource has ended is history.
    pub(super) async fn create_order(&self, instance: &Instance) -> Step<Option<Value>> {
        let orders = self.create_orders(instance).await?;
        if !instance.has_stable_id {
            return Ok(orders.into_iter().next());
        }
        let mut brought_back = None;
        for order in orders {
            if self.has_ended(&order).await? {
                continue;
            }
            if !self
                .is_of_earlier_object(instance, field(&order, RESOURCE))
                .await?
            {
                return Ok(Some(order));
            }
            brought_back = Some(order);
        }
        Ok(brought_back)
    }

    /// Whether a resource that has this instance's stable ID was terminated once, and is not the one in use. Somebody may
    /// have restored it since, for its data.
    pub(super) async fn is_of_earlier_object(
        &self,
        instance: &Instance,
        resource: &str,
    ) -> Step<bool> {
        let is_in_use = instance
            .handle
            .as_ref()
            .is_some_and(|handle| hex(handle) == hex(resource));
        if !instance.has_stable_id || is_in_use || resource.is_empty() {
            return Ok(false);
        }
        let orders = self.orders_of(resource).await?;
        Ok(orders
            .iter()
            .any(|order| order["type"] == "Terminate" && order["state"] == "done"))
    }

    async fn has_ended(&self, create_order: &Value) -> Step<bool> {
        if is_open(create_order) {
            return Ok(false);
        }
        let uuid = field(create_order, RESOURCE);
        if uuid.is_empty() {
            return Ok(true);
        }
        let resource = self.read_resource(uuid).await?;
        Ok(resource["state"] == "Terminated"
            || was_never_made(&resource, std::slice::from_ref(create_order)))
    }

    /// A resource's orders, newest first.
    pub(super) async fn orders_of(&self, resource: &str) -> Step<Vec<Value>> {
        let call = get(ORDERS)
            .with("resource_uuid", hex(resource))
            .with("o", "-created");
        self.list(call, |order| order[RESOURCE] == hex(resource))
            .await
    }

    /// Withdraws an open order. False if Waldur does not let the token do so, or it is too late.
    pub(super) async fn withdraw(&self, order: &Value) -> Step<bool> {
        // Only some types of offering can cancel.
        let can_cancel = order["can_terminate"] != false;
        let ways: &[_] = match field(order, "state") {
            "pending-consumer" => &["reject_by_consumer", "cancel"],
            // Waldur would accept the cancellation, and carry the order out all the same.
            "executing" => &[],
            _ if can_cancel => &["cancel"],
            _ => &[],
        };
        for way in ways {
            let path = format!("{ORDERS}{}/{way}/", hex(field(order, "uuid")));
            match self.write(post(path, Value::Null)).await {
                Ok(_) => return Ok(true),
                Err(outcome) if matches!(*outcome, Outcome::Rejected(_)) => {}
                Err(outcome) => return Err(outcome),
            }
        }
        Ok(false)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn what_people_wrote_on_an_order_is_passed_on() {
        for key in [
            "consumer_rejection_comment",
            "provider_rejection_comment",
            "termination_comment",
        ] {
            let outcome = follow(
                &json!({"uuid": "1", "state": "rejected", "error_message": "", key: "too dear"}),
            );
            assert_eq!(
                outcome.failure().unwrap().message(),
                "order 1 was rejected: too dear"
            );
        }
    }

    #[test]
    fn an_order_that_has_just_erred_is_read_again_for_its_cause() {
        let erred_at = |time: String| follow(&json!({"state": "erred", "modified": time})).name();
        let soon = duration::after(duration::now(), CAUSE_DELAY / 2);
        assert_eq!(
            [
                erred_at(soon.to_string()),
                erred_at("2020-01-01T00:00:00Z".into())
            ],
            ["pending", "failed"]
        );
    }

    #[test]
    fn a_canceled_order_made_nothing_only_if_it_was_never_approved() {
        let creating = json!({"state": "Creating", "backend_id": ""});
        for (kind, consumer, provider, never_made) in [
            ("Marketplace.Basic", Some("then"), None, true),
            ("Marketplace.Basic", Some("then"), Some("then"), false),
            ("Support.OfferingTemplate", None, None, true),
            ("Support.OfferingTemplate", Some("then"), None, false),
        ] {
            let order = json!({"state": "canceled", "offering_type": kind, "consumer_reviewed_at": consumer, "provider_reviewed_at": provider});
            assert_eq!(
                was_never_made(&creating, &[order]),
                never_made,
                "{kind} {consumer:?} {provider:?}"
            );
        }
        assert!(was_never_made(&creating, &[]));
        assert!(!was_never_made(
            &json!({"state": "Creating", "backend_id": "vm-1"}),
            &[]
        ));
        assert!(!was_never_made(&json!({"state": "OK"}), &[]));
    }
}
