//! Warns of settings under which Flux or Argo CD deletes an object in order to create it again.

use serde_json::Value;

use super::metadata;
use crate::{
    api::names,
    cli::{
        checks::{fault::Fault, shape},
        json::{list_at, pointer_segment, text_at},
    },
};

const FLUX_FORCE: &str = "kustomize.toolkit.fluxcd.io/force";
const ARGO_OPTIONS: &str = "argocd.argoproj.io/sync-options";

/// What a setting makes the tool do.
#[derive(Clone, Copy)]
enum Effect {
    FluxForce,
    ArgoForce,
    ArgoReplace,
    ArgoForceAndReplace,
}

impl Effect {
    fn describe(self) -> &'static str {
        match self {
            Self::FluxForce => {
                "Flux deletes an object and creates it again whenever the API server refuses an edit, such as an invalid value, or a change to service, brokerRef or instanceRef once the object is ordered or bound"
            }
            Self::ArgoForce => {
                "with Force=true, Argo CD may delete an object and create it again when an edit is refused"
            }
            Self::ArgoReplace => {
                "with Replace=true, Argo CD removes the finalizers and annotations that are not in Git, and a forced sync deletes an object and creates it again"
            }
            Self::ArgoForceAndReplace => {
                "with Force=true and Replace=true, Argo CD deletes an object and creates it again whenever it syncs it"
            }
        }
    }

    fn of_sync_options<'a>(options: impl Iterator<Item = &'a str>) -> Option<Self> {
        let options: Vec<_> = options.map(str::trim).collect();
        match (
            options.contains(&"Force=true"),
            options.contains(&"Replace=true"),
        ) {
            (true, true) => Some(Self::ArgoForceAndReplace),
            (true, false) => Some(Self::ArgoForce),
            (false, true) => Some(Self::ArgoReplace),
            (false, false) => None,
        }
    }
}

/// A warning for each such setting, on one of our objects or on something that may apply them.
pub fn warnings(manifest: &Value) -> Vec<Fault> {
    let mut warnings = Vec::new();
    for (pointer, effect) in settings(manifest) {
        let message = format!("{}. {}", effect.describe(), consequence(manifest));
        warnings.push(Fault::warning(&pointer, message));
    }
    warnings
}

/// Each setting by its JSON Pointer.
fn settings(manifest: &Value) -> Vec<(String, Effect)> {
    if shape::is_ours(manifest) {
        return in_metadata(manifest, "/metadata/labels", "/metadata/annotations");
    }
    let (group, _) = text_at(manifest, "/apiVersion")
        .split_once('/')
        .unwrap_or_default();
    match (group, text_at(manifest, "/kind")) {
        ("kustomize.toolkit.fluxcd.io", "Kustomization") => {
            let mut found = in_metadata(
                manifest,
                "/spec/commonMetadata/labels",
                "/spec/commonMetadata/annotations",
            );
            if manifest["spec"]["force"] == true {
                found.push(("/spec/force".into(), Effect::FluxForce));
            }
            found
        }
        // A kustomization.yaml need not name its kind.
        ("kustomize.config.k8s.io", _) | ("", "") => {
            in_metadata(manifest, "/commonLabels", "/commonAnnotations")
        }
        ("argoproj.io", "Application") => in_application(manifest, "/spec"),
        ("argoproj.io", "ApplicationSet") => in_application(manifest, "/spec/template/spec"),
        _ => Vec::new(),
    }
}

/// `labels` and `annotations` point to those maps.
fn in_metadata(manifest: &Value, labels: &str, annotations: &str) -> Vec<(String, Effect)> {
    let mut found = Vec::new();
    for map in [labels, annotations] {
        let pointer = format!("{map}/{}", pointer_segment(FLUX_FORCE));
        if text_at(manifest, &pointer).eq_ignore_ascii_case("enabled") {
            found.push((pointer, Effect::FluxForce));
        }
    }
    let pointer = format!("{annotations}/{}", pointer_segment(ARGO_OPTIONS));
    if let Some(effect) = Effect::of_sync_options(text_at(manifest, &pointer).split(',')) {
        found.push((pointer, effect));
    }
    found
}

fn in_application(manifest: &Value, spec: &str) -> Vec<(String, Effect)> {
    let pointer = format!("{spec}/syncPolicy/syncOptions");
    let options = list_at(manifest, &pointer).iter().filter_map(Value::as_str);
    match Effect::of_sync_options(options) {
        Some(effect) => vec![(pointer, effect)],
        None => Vec::new(),
    }
}

/// What a deletion would cost, and what guards against it.
fn consequence(manifest: &Value) -> String {
    let protect = names::PROTECT;
    let guards = format!(
        "Remove this setting. To be safe, also set the annotation {protect}: \"true\" in Git, which blocks the deletion, or deletionPolicy: Retain, which leaves the resource at the broker"
    );
    if !shape::is_ours(manifest) {
        return format!(
            "That destroys the data of any ServiceInstance that this applies, and revokes the credentials of any ServiceBinding. {guards}"
        );
    }
    let is_retained = manifest["spec"]["deletionPolicy"] == "Retain";
    let harm = match text_at(manifest, "/kind") {
        "ServiceAction" => "That runs the action again",
        _ if metadata::is_protected(manifest) => {
            "This object is protected from deletion, so the sync fails"
        }
        "ServiceBroker" => {
            "A broker that is being deleted accepts no new orders until all its instances are gone"
        }
        "ServiceBinding" if is_retained => {
            "With deletionPolicy: Retain, the old credentials are then never revoked"
        }
        "ServiceBinding" => {
            return format!("That revokes the credentials and deletes their Secret. {guards}");
        }
        _ if is_retained => {
            "With deletionPolicy: Retain the data stays at the broker, but the new object orders an empty instance unless it has stableKey or adopt"
        }
        _ => return format!("That deprovisions the instance and destroys its data. {guards}"),
    };
    format!("{harm}. Remove this setting")
}
