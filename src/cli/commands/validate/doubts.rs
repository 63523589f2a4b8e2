//! Reports text that YAML reads otherwise than it looks, in the operator's kinds and in the sources that they name.

use std::collections::BTreeSet;

use super::{manifest::Manifest, report::Finding};
use crate::cli::{
    checks::{fault::Fault, shape},
    json::{list_at, text_at},
};

pub fn check(manifests: &[Manifest], ours: &[&Manifest], default_namespace: &str) -> Vec<Finding> {
    let mut named = BTreeSet::new();
    for manifest in ours {
        let owner = manifest.key(default_namespace);
        for source in list_at(manifest.value(), "/spec/parametersFrom") {
            for (kind, field) in [("Secret", "secretKeyRef"), ("ConfigMap", "configMapKeyRef")] {
                let object = owner.sibling(text_at(&source[field], "/name"));
                named.insert((kind, object, text_at(&source[field], "/key")));
            }
        }
    }
    let mut findings = Vec::new();
    for manifest in manifests {
        for (pointer, doubt) in manifest.doubts() {
            let is_named =
                |key| named.contains(&(manifest.kind(), manifest.key(default_namespace), key));
            if shape::is_ours(manifest.value()) || data_key(pointer).is_some_and(is_named) {
                let fault = Fault::new("", format!("the file {}", doubt.message));
                findings.push(Finding {
                    line: doubt.line,
                    ..Finding::new(manifest, &fault)
                });
            }
        }
    }
    findings
}

/// The key of a Secret or a ConfigMap that a JSON Pointer leads to.
fn data_key(pointer: &str) -> Option<&str> {
    let mut fields = ["/data/", "/stringData/", "/binaryData/"].into_iter();
    fields.find_map(|field| pointer.strip_prefix(field))
}
