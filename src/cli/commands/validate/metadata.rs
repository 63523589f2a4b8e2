//! Warns of our annotations and labels where they are mistyped, and of Service Catalog's kinds.

use kube::core::ObjectMeta;
use serde_json::Value;

use crate::{
    api::markers,
    cli::{
        checks::{fault::Fault, shape},
        json::{pointer_segment, text_at},
        kind::Kind,
    },
};

pub fn warnings(manifest: &Value) -> Vec<Fault> {
    if text_at(manifest, "/apiVersion").starts_with("servicecatalog.k8s.io/") {
        let message = "this is a Service Catalog object, which osb-operator ignores, so it was not checked. \
            Run `kubectl osb migrate` to convert what is in the cluster. Do not just change apiVersion: that orders a new, empty instance";
        return vec![Fault::warning("/apiVersion", message)];
    }
    let is_written_by_users = Kind::ALL.iter().any(|kind| manifest["kind"] == kind.name());
    if !shape::is_ours(manifest) || !is_written_by_users {
        return Vec::new();
    }
    let mut warnings = Vec::new();
    for (pointer, marker) in each_marker(manifest) {
        for mistake in markers::mistakes(&marker) {
            warnings.push(Fault::warning(&pointer, mistake));
        }
    }
    warnings
}

pub fn is_protected(manifest: &Value) -> bool {
    let markers = each_marker(manifest);
    markers.iter().any(|(_, meta)| markers::is_protected(meta))
}

/// Each annotation and label on its own, with its JSON Pointer.
fn each_marker(manifest: &Value) -> Vec<(String, ObjectMeta)> {
    let mut found = Vec::new();
    for map in ["annotations", "labels"] {
        for (key, value) in manifest["metadata"][map].as_object().into_iter().flatten() {
            // A value that is not a string is an error already.
            let Some(value) = value.as_str() else {
                continue;
            };
            let mut meta = ObjectMeta::default();
            let entries = match map {
                "labels" => &mut meta.labels,
                _ => &mut meta.annotations,
            };
            *entries = Some([(key.clone(), value.to_owned())].into());
            found.push((format!("/metadata/{map}/{}", pointer_segment(key)), meta));
        }
    }
    found
}
