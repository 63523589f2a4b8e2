//! The default parameters that a broker's spec gives to a plan.

use serde_json::{Map, Value};

use super::{globs::PlanGlobs, parameters::deep_merge};
use crate::{api::ServiceBrokerSpec, util::crd::Json};

/// Each instance keeps a copy in its status and in an annotation.
const MAX_BYTES: usize = 16 << 10;

/// A broker's `spec.parameters.defaults`.
pub struct Defaults<'a>(Vec<(PlanGlobs, &'a Json)>);

impl<'a> Defaults<'a> {
    pub fn new(broker: &'a ServiceBrokerSpec) -> Self {
        let entries = broker.parameters.defaults.iter();
        Self(
            entries
                .map(|entry| (PlanGlobs::new(&entry.plans), &entry.values))
                .collect(),
        )
    }

    /// The entries that match the plan, merged in order. `None` if that leaves no key.
    pub fn of_plan(&self, service_name: &str, plan_name: &str) -> Result<Option<Json>, String> {
        let mut merged = Value::Object(Map::new());
        for (position, (plans, values)) in self.0.iter().enumerate() {
            if plans.matches(service_name, plan_name) {
                let values = values.parse().map_err(|cause| {
                    format!("the broker's spec.parameters.defaults[{position}].values {cause}")
                })?;
                deep_merge(&mut merged, values);
            }
        }
        if merged.as_object().is_none_or(Map::is_empty) {
            return Ok(None);
        }
        let defaults = Json::new(&merged);
        if defaults.text().len() > MAX_BYTES {
            return Err(format!(
                "the broker's spec.parameters.defaults for this plan are larger than {} KiB; the broker's owner must shorten them",
                MAX_BYTES >> 10
            ));
        }
        Ok(Some(defaults))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn matching_entries_merge_in_order() {
        let broker = from_value(json!({"url": "", "parameters": {"defaults": [
            {"plans": ["db/*"], "values": {"region": "a", "disk": {"gb": 1, "kind": "ssd"}}},
            {"plans": ["cache/*", "*/large"], "values": {"disk": {"gb": 9}}},
            {"plans": ["db/huge"], "values": {"note": "x".repeat(MAX_BYTES)}},
        ]}}))
        .unwrap();
        let defaults = Defaults::new(&broker);
        assert_eq!(
            defaults.of_plan("db", "large").unwrap().unwrap().text(),
            r#"{"disk":{"gb":9,"kind":"ssd"},"region":"a"}"#
        );
        assert_eq!(defaults.of_plan("queue", "small"), Ok(None));
        assert!(
            defaults
                .of_plan("db", "huge")
                .unwrap_err()
                .contains("16 KiB")
        );
    }
}
