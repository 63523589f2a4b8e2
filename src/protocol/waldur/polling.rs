//! Polling the orders that an operation waits for.

use std::collections::BTreeSet;

use serde_json::Value;

use super::{
    client::{Marketplace, Step, as_retry, body, field, get, hex, not_applied},
    drift,
    orders::{ORDERS, RESOURCE, changed_within, follow, is_open, pending},
    resources::describe,
};
use crate::protocol::{
    outcome::{Answer, Cause, Failure, Outcome},
    request::{Instance, Order, aspect},
};

impl Marketplace<'_> {
    /// One operation may stand for several orders. It has ended when all have.
    pub(super) async fn poll_orders(&self, instance: &Instance, uuids: &str) -> Step<Outcome> {
        if !uuids.contains(',') {
            let order = self.read_order(instance, uuids).await?;
            return self.conclude(instance, &order).await;
        }
        let mut outcome = Outcome::done();
        for uuid in uuids.split(',') {
            outcome = follow(&self.read_order(instance, uuid).await?);
            if !matches!(outcome, Outcome::Done(_)) {
                break;
            }
        }
        Ok(outcome)
    }

    /// Fails for good if the order was deleted, which shows in that its resource can still be read.
    async fn read_order(&self, instance: &Instance, uuid: &str) -> Step<Value> {
        let call = get(format!("{ORDERS}{}/", hex(uuid)));
        let reply = self.look(&call).await?;
        if reply.status == 404 && reply.is_from_broker() {
            let resource = self.resource(instance).await?;
            let orders = self.orders_of(field(&resource, "uuid")).await?;
            if !orders.iter().any(|order| order["uuid"] == hex(uuid)) {
                let failure = Failure::new(
                    Cause::OrderRejected,
                    format!("order {uuid} was deleted in Waldur"),
                );
                return Err(Outcome::Failed(Failure {
                    repeatable: false,
                    ..failure
                })
                .into());
            }
        }
        body(&call, &reply)
    }

    /// As `follow`, but an order that is done counts only by what its resource shows.
    pub(super) async fn conclude(&self, instance: &Instance, order: &Value) -> Step<Outcome> {
        if order["state"] != "done" || !matches!(field(order, "type"), "Create" | "Update") {
            return Ok(follow(order));
        }
        let resource = self.read_resource(field(order, RESOURCE)).await?;
        if order["type"] == "Create" {
            self.end_duplicates(instance, field(order, RESOURCE))
                .await?;
            // Waldur may have given it an end date of its own accord.
            return Ok(Outcome::Done(Answer {
                existed: false,
                ..describe(&resource)
            }));
        }
        let Some(aspect) = drift::left_undone(order, &resource) else {
            return Ok(follow(order));
        };
        let summary = format!(
            "order {} is done, but the resource does not show its {aspect}",
            field(order, "uuid")
        );
        // Waldur saves the order first, and then the resource.
        if changed_within(order, self.http.timeout()) {
            return Ok(pending(order, summary));
        }
        // Otherwise a server that keeps something other than what it was sent would be paid again and again.
        Err(not_applied(format!("{summary}; ask the provider why")))
    }

    /// Polls an order that was placed for an earlier spec, and withdraws it if the spec no longer asks for it.
    pub(super) async fn review(
        &self,
        instance: &Instance,
        uuid: &str,
        order: &Order,
        changed: &BTreeSet<String>,
    ) -> Step<Outcome> {
        let placed = self.read_order(instance, uuid).await?;
        let creates = placed["type"] == "Create";
        let is_overtaken = if creates {
            [aspect::PLAN, aspect::PARAMETERS, "limits"]
                .iter()
                .any(|aspect| changed.contains(*aspect))
        } else {
            !drift::is_wanted(&placed, order)
        };
        let start_over = Outcome::Done(Answer {
            partial: true,
            ..Answer::default()
        });
        if !is_open(&placed) || (creates && !is_overtaken) {
            return self.conclude(instance, &placed).await;
        }
        if !is_overtaken {
            // The next update writes what needs no order, and finds this one again.
            return Ok(start_over);
        }
        // Whatever goes wrong in withdrawing it, the order is still there to be polled.
        let withdrawn = self.withdraw(&placed).await;
        if withdrawn.map_err(|outcome| as_retry(*outcome))? {
            let summary =
                format!("the operator withdrew order {uuid}, because the spec has changed");
            // As a failure, a creation is cleaned up before the next, in case it was approved just before.
            return Ok(if creates {
                Outcome::Failed(Failure::new(Cause::OrderWithdrawn, summary))
            } else {
                start_over
            });
        }
        let mut outcome = follow(&placed);
        if let Outcome::Pending(running) = &mut outcome {
            let doing = running.description.take().unwrap_or_default();
            running.description = Some(format!(
                "{doing}. The spec has changed since then, but the operator could not withdraw the order; have it \
                 rejected in Waldur, or it takes effect before the new spec does"
            ));
        }
        Ok(outcome)
    }
}
