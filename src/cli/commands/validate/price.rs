//! What the instances in the files cost in a month.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{manifest::Manifest, rules::Checker};
use crate::{
    api::Key,
    catalog::cost::{Certainty, Estimate, Total},
    cli::cost,
};

/// An estimate for each ServiceInstance that was checked.
pub struct Bill {
    instances: Vec<(Key, Estimate)>,
    total: Total,
}

impl Bill {
    pub fn new(ours: &[&Manifest], checker: &Checker) -> Self {
        let mut objects = BTreeMap::new();
        for (position, manifest) in ours.iter().enumerate() {
            if manifest.kind() == "ServiceInstance" {
                // One name twice is one object, and the last one wins. With generateName, each is new.
                let key = manifest.key(checker.default_namespace);
                let generated = key.name.is_empty().then_some(position);
                objects.insert((key, generated), manifest);
            }
        }
        let mut instances = Vec::new();
        let mut total = Total::default();
        for ((key, _), manifest) in objects {
            let estimate = checker.estimate(manifest).unwrap_or_default();
            total.add(&estimate, 1);
            instances.push((key, estimate));
        }
        Self { instances, total }
    }

    /// The total, after a line for each instance that it does not fully cover, or for `every_instance`.
    pub fn lines(&self, every_instance: bool) -> Vec<String> {
        if self.instances.is_empty() {
            return Vec::new();
        }
        let mut lines = Vec::new();
        for (key, estimate) in &self.instances {
            let is_covered =
                estimate.certainty != Certainty::Unknown && estimate.left_out.is_empty();
            if every_instance || !is_covered {
                let estimate = cost::describe(estimate);
                lines.push(format!("monthly cost of ServiceInstance {key}: {estimate}"));
            }
        }
        let sum = cost::sum(&self.total);
        lines.push(match cost::caveats(&self.total).as_str() {
            "" => format!("estimated monthly total: {sum}"),
            caveats => format!("estimated monthly total: {sum} ({caveats})"),
        });
        lines
    }

    pub fn as_json(&self) -> Value {
        let mut instances = Vec::new();
        for (key, estimate) in &self.instances {
            let mut instance = cost::estimate_as_json(estimate);
            instance["namespace"] = json!(key.namespace);
            instance["name"] = json!(key.name);
            instances.push(instance);
        }
        json!({"instances": instances, "total": cost::total_as_json(&self.total)})
    }
}
