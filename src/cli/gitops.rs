//! Tells the user when Flux or Argo CD manages an object, and so will undo a change made by hand.

use std::fmt;

use serde_json::Value;

use super::{
    json::{list_at, text_at},
    object::Object,
    terminal,
};
use crate::util::text;

/// The field manager whose fields Flux leaves alone.
const EMERGENCY_MANAGER: &str = "flux-client-side-apply";
const KUSTOMIZE_GROUP: &str = "kustomize.toolkit.fluxcd.io";
const HELM_GROUP: &str = "helm.toolkit.fluxcd.io";

/// What a verb does to an object.
#[derive(Clone, Copy)]
pub enum Mutation {
    Spec,
    /// Sets an annotation that asks the operator for something, once.
    Request,
    Deletion,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Tool {
    FluxKustomization,
    FluxHelmRelease,
    ArgoApplication,
}

/// What applies an object from Git.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Owner {
    tool: Tool,
    /// `None` if only a field manager gives it away.
    name: Option<String>,
}

impl Owner {
    /// The label `app.kubernetes.io/instance` does not count: Argo CD may track by it, but most Helm charts set it too.
    pub fn of(object: &Value) -> Option<Self> {
        let metadata = &object["metadata"];
        let candidates = [
            (
                Tool::FluxKustomization,
                flux_name(metadata, KUSTOMIZE_GROUP),
                "kustomize-controller",
            ),
            (
                Tool::FluxHelmRelease,
                flux_name(metadata, HELM_GROUP),
                "helm-controller",
            ),
            (Tool::ArgoApplication, argo_name(metadata), "argocd-"),
        ];
        for (tool, name, manager) in candidates {
            if tool == Tool::FluxKustomization && is_ignored_by_flux(metadata) {
                continue;
            }
            let is_its_entry = |entry: &Value| text_at(entry, "/manager").starts_with(manager);
            if name.is_some() || list_at(metadata, "/managedFields").iter().any(is_its_entry) {
                return Some(Self { tool, name });
            }
        }
        None
    }

    /// Says where guards belong, and what can be done in an emergency.
    pub fn tell_about_guards(&self) {
        let emergency = match self.tool {
            Tool::FluxKustomization => format!(
                "Flux removes those that you set by hand, and a later prune then destroys the instance. In an \
                 emergency, add --field-manager={EMERGENCY_MANAGER} to the command that sets one, and commit the \
                 same change afterwards"
            ),
            Tool::FluxHelmRelease => String::from(
                "Helm resets every field that the chart sets. In an emergency, suspend the HelmRelease before you \
                 set one by hand",
            ),
            Tool::ArgoApplication => String::from(
                "Argo CD resets every field that Git sets. In an emergency, turn off automated sync before you set \
                 one by hand",
            ),
        };
        terminal::tell(&format!(
            "note: settings that guard against deletion (protect, paused, Retain) belong in Git. {emergency}"
        ));
    }
}

impl fmt::Display for Owner {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (tool, kind) = match self.tool {
            Tool::FluxKustomization => ("Flux", "Kustomization"),
            Tool::FluxHelmRelease => ("Flux", "HelmRelease"),
            Tool::ArgoApplication => ("Argo CD", "Application"),
        };
        match &self.name {
            Some(name) => write!(out, "{tool} ({kind} {})", text::fit(name, 200)),
            None => out.write_str(tool),
        }
    }
}

fn flux_name(metadata: &Value, group: &str) -> Option<String> {
    let labels = &metadata["labels"];
    let name = labels[format!("{group}/name")].as_str()?;
    match labels[format!("{group}/namespace")].as_str() {
        Some(namespace) => Some(format!("{namespace}/{name}")),
        None => Some(name.into()),
    }
}

fn argo_name(metadata: &Value) -> Option<String> {
    // It reads APPLICATION:GROUP/KIND:NAMESPACE/NAME.
    if let Some(id) = metadata["annotations"]["argocd.argoproj.io/tracking-id"].as_str()
        && let Some((application, _)) = id.split_once(':')
    {
        return Some(application.into());
    }
    metadata["labels"]["argocd.argoproj.io/instance"]
        .as_str()
        .map(Into::into)
}

/// Flux neither applies nor prunes such an object.
fn is_ignored_by_flux(metadata: &Value) -> bool {
    let key = format!("{KUSTOMIZE_GROUP}/reconcile");
    ["labels", "annotations"]
        .iter()
        .any(|map| text_at(&metadata[map][&key], "").eq_ignore_ascii_case("disabled"))
}

/// Warns on standard error if the object comes from Git.
pub fn warn(object: &Object, change: Mutation) {
    let Some(owner) = Owner::of(&object.value) else {
        return;
    };
    let outcome = match change {
        // Flux also drops the fields that Git does not set.
        Mutation::Spec if owner.tool == Tool::FluxKustomization => {
            "a sync will undo this change, unless you make it in Git too"
        }
        Mutation::Spec => {
            "a sync will undo this change if Git sets the field; make the change in Git too"
        }
        Mutation::Request => {
            "a sync may remove the annotation that carries this request, so check that the operator acts on it"
        }
        Mutation::Deletion => {
            "a sync will create it again, without the data or credentials that the deletion destroys; to delete it for good, remove it from Git instead"
        }
    };
    terminal::tell(&format!(
        "warning: {} is managed by {owner}: {outcome}",
        object.label()
    ));
    owner.tell_about_guards();
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn owners_are_known_by_labels_annotations_and_field_managers() {
        let managed_by = |manager: &str| json!({"managedFields": [{"manager": manager}]});
        let flux = json!({"kustomize.toolkit.fluxcd.io/name": "apps", "kustomize.toolkit.fluxcd.io/namespace": "flux"});
        let ignored = json!({"kustomize.toolkit.fluxcd.io/reconcile": "Disabled"});
        for (metadata, expected) in [
            (
                json!({"labels": flux}),
                Some("Flux (Kustomization flux/apps)"),
            ),
            (json!({"labels": flux, "annotations": ignored}), None),
            (
                json!({"labels": {"helm.toolkit.fluxcd.io/name": "shop"}}),
                Some("Flux (HelmRelease shop)"),
            ),
            (
                json!({"labels": {"argocd.argoproj.io/instance": "shop"}}),
                Some("Argo CD (Application shop)"),
            ),
            (
                json!({"labels": {"app.kubernetes.io/instance": "shop"}}),
                None,
            ),
            (managed_by("kustomize-controller"), Some("Flux")),
            (managed_by("argocd-controller"), Some("Argo CD")),
            (managed_by("helm"), None),
            (managed_by(EMERGENCY_MANAGER), None),
        ] {
            let owner = Owner::of(&json!({"metadata": metadata})).map(|owner| owner.to_string());
            assert_eq!(owner.as_deref(), expected, "{metadata}");
        }
    }
}
