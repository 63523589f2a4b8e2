//! The operations on a resource that run once.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{
    client::{
        Marketplace, Step, failure, field, get, hex, items, not_applied, post, resource_path,
    },
    end_date,
};
use crate::protocol::{
    action::{Action, ReallocateLimits, Report},
    http::Call,
    outcome::{Answer, Outcome, Running},
    request::Instance,
};

/// The fields of an action's answer that may go to status.
const SHOWN: [&str; 7] = [
    "order_uuid",
    "source_order_uuid",
    "target_order_uuids",
    "project_uuid",
    "project_name",
    "name",
    "detail",
];

impl Marketplace<'_> {
    /// Runs an action on an instance's resource. `others` are the other instances that it names.
    pub(super) async fn act(
        &self,
        instance: &Instance,
        action: &Action,
        others: &[Instance],
    ) -> Step<Outcome> {
        let resource = self.resource(instance).await?;
        let Some(call) = self.call_for(instance, &resource, action, others).await? else {
            return self.report(field(&resource, "uuid"), action.report).await;
        };
        let result = self.write(call).await?;
        if let Some(end) = &action.set_end_date {
            // The answer is empty.
            let actual = self.read_back(&resource).await?["end_date"].clone();
            if actual != json!(end.date) {
                return Err(not_applied(format!(
                    "Waldur accepted the request, but the resource's end date is {actual}"
                )));
            }
        }
        Ok(outcome_of(result))
    }

    /// The POST that carries out an action. `None` if the action is a report.
    async fn call_for(
        &self,
        instance: &Instance,
        resource: &Value,
        action: &Action,
        others: &[Instance],
    ) -> Step<Option<Call>> {
        let path = |operation| resource_path(field(resource, "uuid"), operation);
        let call = if let Some(renew) = &action.renew {
            let mut body = json!({"extension_months": renew.extension_months});
            if let Some(limits) = &renew.limits {
                body["limits"] = json!(limits);
            }
            post(path("renew"), body)
        } else if action.restore.is_some() {
            let offering = self.offering_link(&instance.service_id);
            let body = json!({"offering": offering, "name": resource["name"]});
            post(path("restore"), body)
        } else if let Some(reallocate) = &action.reallocate_limits {
            let body = self.reallocation(reallocate, others).await?;
            post(path("reallocate_limits"), body)
        } else if let Some(target) = &action.move_to {
            let body = json!({"project": {"url": self.project_link(&target.project_id)}});
            post(path("move_resource"), body)
        } else if action.pull.is_some() {
            post(path("pull"), Value::Null)
        } else if action.unlink.is_some() {
            post(path("unlink"), Value::Null)
        } else if let Some(end) = &action.set_end_date {
            end_date::check_safe(resource, &json!(end.date), "set a date")
                .map_err(Outcome::Rejected)?;
            post(path("set_end_date_by_staff"), json!({"end_date": end.date}))
        } else if action.suggest_name.is_some() {
            let offering = hex(&instance.service_id);
            let body = json!({"project": resource["project_uuid"], "offering": offering});
            post("/api/marketplace-resources/suggest_name/", body)
        } else {
            return Ok(None);
        };
        Ok(Some(call))
    }

    /// The body of a reallocation: what each target gets, and the sum that this resource gives.
    async fn reallocation(
        &self,
        reallocate: &ReallocateLimits,
        others: &[Instance],
    ) -> Step<Value> {
        let mut total = BTreeMap::<&str, f64>::new();
        let mut targets = Vec::new();
        for (target, instance) in reallocate.targets.iter().zip(others) {
            for (component, amount) in &target.limits {
                *total.entry(component).or_default() += amount.as_f64().unwrap_or_default();
            }
            let resource = self.resource(instance).await?;
            targets.push(
                json!({"resource_uuid": resource["uuid"], "allocated_limits": target.limits}),
            );
        }
        let total: BTreeMap<_, _> = total
            .into_iter()
            .map(|(component, sum)| (component, tidy(sum)))
            .collect();
        Ok(json!({"limits": total, "targets": targets}))
    }

    /// Without a report it is the GLauth configuration, which is TOML.
    async fn report(&self, resource: &str, report: Option<Report>) -> Step<Outcome> {
        let operation = match report {
            Some(Report::Details) => "details",
            Some(Report::Offering) => "offering",
            Some(Report::OfferingForSubresources) => "offering_for_subresources",
            Some(Report::PlanPeriods) => "plan_periods",
            Some(Report::Team) => "team",
            None => "glauth_users_config",
        };
        let call = get(resource_path(resource, operation));
        let reply = self.look(&call).await?;
        let body = match (reply.status, report) {
            (200, None) => reply.body.clone(),
            (200, Some(_)) => reply
                .json()
                .map(|result| without_secrets(result).to_string().into_bytes()),
            // A resource with no back-end object has no details.
            (404, Some(Report::Details)) if reply.is_empty() || reply.is_from_broker() => {
                Ok(b"{}".to_vec())
            }
            (401 | 408 | 429 | 502..=504, _) => return Ok(Outcome::Retry(failure(&call, &reply))),
            _ if reply.was_turned_away() && !reply.is_html() => {
                return Ok(Outcome::Retry(failure(&call, &reply)));
            }
            _ => return Ok(Outcome::Rejected(failure(&call, &reply))),
        };
        Ok(match body {
            Ok(body) => Outcome::Done(Answer {
                body: Some(body),
                ..Answer::default()
            }),
            Err(cause) => Outcome::Rejected(reply.malformed(&cause)),
        })
    }
}

/// An action is done at once, unless its answer names orders to wait for.
fn outcome_of(mut result: Value) -> Outcome {
    // Some answers are the whole resource, passwords included.
    if let Some(fields) = result.as_object_mut() {
        fields.retain(|key, _| SHOWN.contains(&key.as_str()));
    }
    let mut orders = vec![&result["order_uuid"], &result["source_order_uuid"]];
    orders.extend(items(&result, "target_order_uuids"));
    let orders: Vec<_> = orders.into_iter().filter_map(Value::as_str).collect();
    let answer = Answer {
        body: Some(result.to_string().into_bytes()),
        ..Answer::default()
    };
    if orders.is_empty() {
        return Outcome::Done(answer);
    }
    Outcome::Pending(Running {
        token: Some(orders.join(",")),
        answer,
        ..Running::default()
    })
}

/// A sum without the noise of binary fractions, and a whole one as an integer, which is all that older servers take.
#[expect(
    clippy::cast_possible_truncation,
    reason = "the sum is whole, and the CRD bounds the amounts"
)]
fn tidy(sum: f64) -> Value {
    let rounded = (sum * 1e6).round() / 1e6;
    if rounded.fract() == 0.0 {
        json!(rounded as i64)
    } else {
        json!(rounded)
    }
}

/// Reports go to status, and a staff token sees an offering's and a back end's own passwords in them.
fn without_secrets(value: Value) -> Value {
    const SECRET_WORDS: [&str; 7] = [
        "secret",
        "password",
        "token",
        "api_key",
        "private",
        "user_data",
        "backend_metadata",
    ];
    let is_secret = |key: &str| SECRET_WORDS.iter().any(|word| key.contains(word));
    match value {
        Value::Array(items) => items.into_iter().map(without_secrets).collect(),
        Value::Object(fields) => Value::Object(
            fields
                .into_iter()
                .filter(|(key, _)| !is_secret(&key.to_lowercase()))
                .map(|(key, value)| (key, without_secrets(value)))
                .collect(),
        ),
        other => other,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn sums_are_sent_as_a_person_would_write_them() {
        assert_eq!(
            [0.1 + 0.2, 1.5 + 2.5].map(|sum| super::tidy(sum).to_string()),
            ["0.3", "4"]
        );
    }
}
