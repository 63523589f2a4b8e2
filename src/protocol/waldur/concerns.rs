//! What a person should know about a resource, worked out from the `status.details` that `resources::describe` wrote.

use serde_json::Value;

use super::{client::field, settings::WaldurResource};
use crate::protocol::{interface::Concern, outcome::Cause, request::ProtocolFields};

pub const ERRED: &str = "the resource is Erred, so Waldur accepts no change to its plan or limits; ask the provider to \
     repair it";

/// Every concern about a resource in one, under the reason of the gravest.
pub fn of(details: &Value, fields: &ProtocolFields, kept: bool) -> Option<Concern> {
    let declared = WaldurResource::of(fields).is_some_and(|resource| resource.end_date.is_some());
    let all = [
        erred(details),
        termination(details),
        own_end(details, declared, kept),
        project_end(details, kept),
    ];
    let mut found: Vec<_> = all.into_iter().flatten().collect();
    found.sort_by_key(|concern| !concern.stalls);
    let messages: Vec<_> = found
        .iter()
        .map(|concern| concern.message.as_str())
        .collect();
    let message = messages.join(". Also, ");
    let gravest = found.into_iter().next()?;
    Some(Concern { message, ..gravest })
}

fn erred(details: &Value) -> Option<Concern> {
    if details["state"] != "Erred" {
        return None;
    }
    Some(match details["error"].as_str() {
        Some(cause) => Concern::stall(Cause::Unusable, format!("{ERRED}. The cause: {cause:.400}")),
        None => Concern::stall(Cause::Unusable, ERRED),
    })
}

/// The operator's own termination is an operation, and is never reported here.
fn termination(details: &Value) -> Option<Concern> {
    let order = &details["openOrder"];
    let message = if order["type"] == "Terminate" {
        let uuid = field(order, "uuid");
        let state = field(order, "state");
        let remedy = if state == "executing" {
            ""
        } else {
            "; to keep the resource, have it rejected in Waldur"
        };
        format!(
            "an order to terminate the resource, {uuid}, was placed in Waldur and is {state}{remedy}"
        )
    } else if details["state"] == "Terminating" {
        "Waldur is terminating the resource".into()
    } else {
        return None;
    };
    Some(Concern::warning(Cause::TerminationOrdered, message))
}

/// The resource's end date is not what the spec wants. `declared` says that the spec has one.
fn own_end(details: &Value, declared: bool, kept: bool) -> Option<Concern> {
    let Some(date) = details["endDate"].as_str() else {
        let message = "spec.waldur.endDate has no effect, because Retain or protect forbids destroying this instance; \
             remove spec.waldur.endDate";
        if kept && declared {
            return Some(Concern::stall(Cause::Unsupported, message));
        }
        return None;
    };
    let is_required = details["endDateRequired"] == true;
    let withdrawal_failed = details["endDateStays"] == true && (kept || !declared);
    if !kept && !withdrawal_failed {
        return None;
    }
    let despite = if kept {
        "despite Retain or protect"
    } else {
        "although spec.waldur.endDate was removed"
    };
    let remedy = if is_required {
        "its offering requires an end date. Set a later date in Waldur or in spec.waldur.endDate, or copy the data \
         elsewhere before then"
    } else {
        "to keep it, clear its end date in Waldur"
    };
    let message = format!("Waldur terminates the resource on {date} {despite}; {remedy}");
    let cause = if is_required {
        Cause::EndDateRequired
    } else {
        Cause::EndDateSet
    };
    Some(Concern {
        stalls: declared || withdrawal_failed,
        cause,
        message,
    })
}

fn project_end(details: &Value, kept: bool) -> Option<Concern> {
    if !kept {
        return None;
    }
    let date = details["projectEndDate"].as_str()?;
    let message = format!(
        "the project ends on {date}, and Waldur then terminates the resource despite Retain or protect; to keep it, have the project's end date changed"
    );
    Some(Concern::warning(Cause::EndDateSet, message))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::protocol::waldur::settings::WaldurResource;

    #[test]
    fn an_end_date_that_the_spec_does_not_want_is_named() {
        const DATE: &str = "2030-01-31";
        let plain = json!({"endDate": DATE});
        let required = json!({"endDate": DATE, "endDateRequired": true});
        let stays = json!({"endDate": DATE, "endDateRequired": true, "endDateStays": true});
        let project = json!({"projectEndDate": DATE});
        for (details, declared, kept, expected) in [
            (&plain, false, false, None),
            (&plain, false, true, Some((false, Cause::EndDateSet))),
            (&plain, true, true, Some((true, Cause::EndDateSet))),
            (&required, false, false, None),
            (
                &required,
                false,
                true,
                Some((false, Cause::EndDateRequired)),
            ),
            (&required, true, true, Some((true, Cause::EndDateRequired))),
            (&stays, false, false, Some((true, Cause::EndDateRequired))),
            (&stays, true, false, None),
            (&project, false, false, None),
            (&project, false, true, Some((false, Cause::EndDateSet))),
        ] {
            let waldur = WaldurResource {
                end_date: declared.then(|| DATE.into()),
                ..Default::default()
            };
            let concern = of(
                details,
                &ProtocolFields::default().with("waldur", "Waldur", Some(&waldur)),
                kept,
            );
            let found = concern
                .as_ref()
                .map(|concern| (concern.stalls, concern.cause));
            assert_eq!(found, expected, "{details} {declared} {kept}");
            assert!(concern.is_none_or(|concern| concern.message.contains(DATE)));
        }
    }
}
