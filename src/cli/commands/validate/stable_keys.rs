//! Checks `spec.stableKey`, from which an instance's ID derives.

use std::collections::BTreeMap;

use super::{manifest::Manifest, report::Finding};
use crate::{
    api::Key,
    cli::{checks::fault::Fault, json::text_at},
};

const POINTER: &str = "/spec/stableKey";

/// An error for each key that comes with `adopt`, or that an earlier instance of the namespace has.
pub fn check(ours: &[&Manifest], default_namespace: &str) -> Vec<Finding> {
    let mut findings = Vec::new();
    let mut holders = BTreeMap::new();
    for manifest in ours {
        let spec = &manifest.value()["spec"];
        let stable_key = text_at(spec, "/stableKey");
        if manifest.kind() != "ServiceInstance" || stable_key.is_empty() {
            continue;
        }
        let mut report = |message: String| {
            findings.push(Finding::new(manifest, &Fault::new(POINTER, message)));
        };
        if !spec["adopt"].is_null() {
            report(
                "cannot be set together with adopt, because both decide the instance's ID; remove one of them".into(),
            );
            continue;
        }
        let Key { namespace, name } = manifest.key(default_namespace);
        let holder: &Manifest = holders.entry((namespace, stable_key)).or_insert(*manifest);
        // One name twice is one object, as in two overlays.
        let holder_name = holder.key(default_namespace).name;
        if holder_name != name {
            report(format!(
                "ServiceInstance {holder_name} ({}:{}) has the same key, and only one instance in a namespace can use a key; choose another key",
                holder.file,
                holder.line(POINTER)
            ));
        }
    }
    findings
}
