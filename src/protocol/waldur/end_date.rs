//! The day on which Waldur terminates a resource.
//!
//! An offering can require one. There, a PATCH whose `end_date` is null or absent does not clear the date: it sets the
//! offering's default, counted from the resource's creation, which may be in the past.

use serde_json::{Value, json};

use super::{
    client::is_truthy,
    settings::{END_DATE, WaldurResource},
};
use crate::protocol::{
    outcome::{Cause, Failure},
    request::Order,
};

/// Whether the resource's offering requires an end date.
pub fn is_required(resource: &Value) -> bool {
    is_truthy(&resource["offering_plugin_options"]["is_resource_termination_date_required"])
}

/// The date to send, if the resource must be given another. Null clears it.
pub fn to_send(resource: &Value, order: &Order) -> Option<Value> {
    let actual = &resource["end_date"];
    if let Some(declared) = order.settings.get(END_DATE) {
        return (declared != actual).then(|| declared.clone());
    }
    let actual = actual.as_str()?;
    if !is_required(resource) {
        return Some(Value::Null);
    }
    // A kept instance's date is not in the settings. It cannot be cleared here, but it may be put off.
    let withheld = WaldurResource::of(&order.fields)?.end_date?;
    let is_later = withheld.as_str() > actual;
    is_later.then(|| json!(withheld))
}

/// Refuses to send null where that would set a date. `remedy` says what to do instead.
pub fn check_safe(resource: &Value, date: &Value, remedy: &str) -> Result<(), Failure> {
    if !date.is_null() || !is_required(resource) {
        return Ok(());
    }
    let holds = match resource["end_date"].as_str() {
        Some(date) => format!("the resource ends on {date}"),
        None => "the resource has none".into(),
    };
    let summary = format!(
        "the offering requires an end date ({holds}), and Waldur would set one that may be in the past; {remedy}"
    );
    Err(Failure::new(Cause::EndDateRequired, summary))
}

/// Whether a write has brought the end nearer than either the request or the resource had it.
pub fn came_nearer(before: &Value, sent: &Value, after: &Value) -> bool {
    match (before.as_str(), after.as_str()) {
        (Some(before), Some(date)) => after != sent && date < before,
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::{ProtocolFields, waldur::policy::settings};

    #[test]
    fn null_is_never_sent_where_a_date_is_required() {
        let sooner = "2030-01-01";
        let actual = "2031-01-01";
        let later = "2032-01-01";
        for (required, declared, kept, expected) in [
            (false, None, false, Some(json!(null))),
            (false, Some(later), true, Some(json!(null))),
            (true, None, false, None),
            (true, None, true, None),
            (true, Some(actual), false, None),
            (true, Some(sooner), false, Some(json!(sooner))),
            (true, Some(sooner), true, None),
            (true, Some(later), true, Some(json!(later))),
        ] {
            let options = json!({"is_resource_termination_date_required": required});
            let resource = json!({"end_date": actual, "offering_plugin_options": options});
            let waldur = WaldurResource {
                end_date: declared.map(Into::into),
                ..Default::default()
            };
            let fields = ProtocolFields::default().with("waldur", "Waldur", Some(&waldur));
            let order = Order {
                settings: settings(&fields, kept),
                fields,
                ..Default::default()
            };
            assert_eq!(
                to_send(&resource, &order),
                expected,
                "{required} {declared:?} {kept}"
            );
            assert_eq!(check_safe(&resource, &Value::Null, "").is_err(), required);
        }
    }

    #[test]
    fn a_date_that_nobody_asked_for_is_noticed() {
        let sooner = json!("2030-01-01");
        let before = json!("2031-01-01");
        assert!(came_nearer(&before, &Value::Null, &sooner));
        assert!(!came_nearer(&before, &sooner, &sooner));
        assert!(!came_nearer(&before, &Value::Null, &Value::Null));
    }
}
