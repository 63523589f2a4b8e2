//! Terminating an instance's resource, and any duplicate that a lost request has made.

use serde_json::{Value, json};

use super::{
    client::{Marketplace, Step, as_retry, field, hex, later, post, resource_path},
    orders::{RESOURCE, changed_within, follow, is_open, may_have_started, placed, was_never_made},
    resources::is_unchecked,
};
use crate::protocol::{
    outcome::{Answer, Cause, Outcome},
    request::{Instance, Request},
};

impl Marketplace<'_> {
    /// Takes the next step of a deprovision, which ends every resource that was ordered for the instance.
    pub(super) async fn terminate(&self, request: &Request) -> Step<Outcome> {
        let instance = &request.instance;
        // The annotations that stand for an earlier adoption can be forged.
        if is_unchecked(instance) {
            self.adoptee(instance).await?;
        }
        let mut resources: Vec<_> = instance.handle.iter().cloned().collect();
        if instance.adopted {
            resources.push(instance.id.clone());
        } else {
            for order in self.create_orders(instance).await? {
                resources.push(field(&order, RESOURCE).to_owned());
            }
        }
        if resources.is_empty() && instance.restored {
            let summary = "Waldur shows no order for this restored instance, which may have been moved to where the \
                 token cannot see it; restore the token's access, or set deletionPolicy: Retain to delete the object \
                 without it";
            return Err(later(Cause::NotVisible, summary));
        }
        if resources.is_empty() {
            self.confirm_project().await?;
            self.await_late_commit(request)?;
        }
        resources.dedup_by_key(|uuid| hex(uuid));
        for resource in resources {
            if self.is_of_earlier_object(instance, &resource).await? {
                continue;
            }
            if let Some(unfinished) = self.end(&resource).await? {
                return Ok(unfinished);
            }
        }
        // What was found may be a second order, with the lost one still to come.
        Ok(Outcome::Done(Answer {
            found_nothing: request.settles_at.is_some(),
            ..Answer::default()
        }))
    }

    /// Ends what an order whose answer was lost has made, if it committed after another was placed for `resource`.
    pub(super) async fn end_duplicates(&self, instance: &Instance, resource: &str) -> Step<()> {
        for order in self.create_orders(instance).await? {
            let twin = field(&order, RESOURCE);
            if hex(twin) != hex(resource) && !self.is_of_earlier_object(instance, twin).await? {
                self.end_duplicate(twin)
                    .await
                    .map_err(|outcome| as_retry(*outcome))?;
            }
        }
        Ok(())
    }

    async fn end_duplicate(&self, uuid: &str) -> Step<()> {
        let orders = self.orders_of(uuid).await?;
        if let Some(last) = orders.first()
            && last["type"] == "Terminate"
            && last["state"] == "rejected"
        {
            return Ok(());
        }
        tracing::warn!(resource = uuid, "ending a duplicate resource");
        if let Some(Outcome::Done(_)) = self.end(uuid).await? {
            // Its order was withdrawn, but may have been approved just before.
            self.end(uuid).await?;
        }
        Ok(())
    }

    /// Takes the next step towards ending a resource. `None` once it has ended.
    async fn end(&self, uuid: &str) -> Step<Option<Outcome>> {
        // In this order, an order that ends between the two reads is not taken for one that was never placed.
        let orders = self.orders_of(uuid).await?;
        let resource = self.read_resource(uuid).await?;
        let state = field(&resource, "state");
        // Newer servers call it Terminated at the cancellation, and their worker may be at it all the same.
        let was_just_cut_off = |last: &Value| {
            last["type"] == "Create"
                && last["state"] == "canceled"
                && may_have_started(last)
                && changed_within(last, self.http.timeout())
        };
        if state == "Terminated" && orders.first().is_some_and(was_just_cut_off) {
            let summary = "the order was canceled after its approval, which does not stop the provider; waiting for \
                 the broker's spec.timeout to see whether the resource appears";
            return Err(later(Cause::BrokerBusy, summary));
        }
        if state == "Terminated" || was_never_made(&resource, &orders) {
            return Ok(None);
        }
        if let Some(open) = orders.iter().find(|order| is_open(order)) {
            return Ok(Some(self.end_open_order(open).await?));
        }
        if !matches!(state, "OK" | "Erred") {
            let summary = format!(
                "resource {uuid} is still {state} with no open order; canceling an approved order does not stop the \
                 provider. The operator terminates it once it is OK or Erred. If its state does not change, ask \
                 Waldur's staff to set it as erred"
            );
            return Err(later(Cause::BrokerBusy, summary));
        }
        let answer = self
            .write(post(resource_path(uuid, "terminate"), json!({})))
            .await?;
        Ok(Some(placed(&answer, "order_uuid")))
    }

    /// A resource takes one order at a time, so an open one is followed if it terminates, and otherwise withdrawn.
    async fn end_open_order(&self, open: &Value) -> Step<Outcome> {
        if open["type"] == "Terminate" {
            return Ok(follow(open));
        }
        if self.withdraw(open).await? {
            // The next step reads the order again, since it may have been approved just before.
            return Ok(Outcome::Done(Answer {
                partial: true,
                ..Answer::default()
            }));
        }
        let order = field(open, "uuid");
        let state = field(open, "state");
        let summary = format!(
            "order {order} is {state} and cannot be withdrawn; the operator terminates the resource once the order has \
             finished"
        );
        Err(later(Cause::BrokerBusy, summary))
    }
}
