//! The annotations that people set on an object, and the mistakes that they make with them.

use kube::core::ObjectMeta;

use super::names;
use crate::util::text;

/// What people may set.
const FOR_USERS: [&str; 4] = [
    names::PAUSED,
    names::PROTECT,
    names::RECONCILE,
    names::ROTATE,
];
/// What the operator, its policies and the plugin write on these kinds.
const INTERNAL: [&str; 4] = [
    names::ORIGIN,
    names::RECORD,
    names::CHANGED_BY,
    names::ADOPTED_PLANS,
];

/// One annotation or label.
#[derive(Clone, Copy)]
pub struct Marker<'a> {
    pub is_label: bool,
    pub key: &'a str,
    pub value: &'a str,
}

impl Marker<'_> {
    /// `annotation` or `label`.
    pub fn noun(&self) -> &'static str {
        if self.is_label { "label" } else { "annotation" }
    }

    /// The part of the key after our prefix, or after a near miss of it such as `osb-operator.io/`.
    fn name(&self) -> Option<String> {
        let key = self.key.to_ascii_lowercase();
        let (prefix, name) = key.split_once('/')?;
        let after_osb = prefix.strip_prefix("osb")?;
        let is_ours = after_osb
            .trim_start_matches(['-', '_', '.'])
            .starts_with("operator");
        is_ours.then(|| name.to_owned())
    }

    /// The chart's policy-protect.yaml has the same rule, in CEL.
    fn protects(&self) -> bool {
        let resembles_protect = self.name().is_some_and(|name| {
            ["prote", "protc", "tect"]
                .iter()
                .any(|part| name.contains(part))
        });
        resembles_protect && !is_plain_no(self.value)
    }

    fn mistake(&self) -> Option<String> {
        let name = self.name()?;
        let (noun, key) = (self.noun(), self.key);
        let value = text::fit(self.value, 40);
        if self.protects() {
            let is_exact = !self.is_label && key == names::PROTECT && self.value == "true";
            return (!is_exact).then(|| {
                format!(
                    "the {noun} {key}: {value:?} counts as protection from deletion; write it as the annotation {}: \"true\", or remove it",
                    names::PROTECT
                )
            });
        }
        if INTERNAL.contains(&key) || key.starts_with(names::HELD_SECRETS) {
            return None;
        }
        if !FOR_USERS.contains(&key) {
            let known = FOR_USERS.map(|known| known.trim_start_matches(names::PREFIX));
            return Some(format!(
                "the {noun} {key} is unknown and has no effect; the annotations under {} are {}",
                names::PREFIX,
                text::nearest(&name, known)
            ));
        }
        if self.is_label {
            return Some(format!(
                "the label {key} has no effect; make it an annotation"
            ));
        }
        if key == names::PAUSED && self.value != "true" && !is_plain_no(self.value) {
            return Some(format!(
                "the annotation {key}: {value:?} does not pause the object; only \"true\" does"
            ));
        }
        None
    }
}

fn is_plain_no(value: &str) -> bool {
    ["false", "no", ""].contains(&value.trim().to_ascii_lowercase().as_str())
}

fn markers(meta: &ObjectMeta) -> impl Iterator<Item = Marker<'_>> {
    let annotations = meta.annotations.iter().flatten().map(|pair| (false, pair));
    let labels = meta.labels.iter().flatten().map(|pair| (true, pair));
    annotations
        .chain(labels)
        .filter(|(_, (key, _))| key.starts_with(['o', 'O']))
        .map(|(is_label, (key, value))| Marker {
            is_label,
            key,
            value,
        })
}

/// All that protects the object from deletion. The guard fails closed, so a near miss of `protect: "true"` counts.
pub fn protections(meta: &ObjectMeta) -> impl Iterator<Item = Marker<'_>> {
    markers(meta).filter(Marker::protects)
}

pub fn is_protected(meta: &ObjectMeta) -> bool {
    protections(meta).next().is_some()
}

/// A sentence for each of our annotations and labels that has an unknown key or an odd value.
pub fn mistakes(meta: &ObjectMeta) -> Vec<String> {
    markers(meta)
        .filter_map(|marker| marker.mistake())
        .collect()
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn near_misses_protect_and_are_named() {
        for (place, key, value, protects, warns) in [
            (
                "annotations",
                "osb-operator.dev/protect",
                "true",
                true,
                false,
            ),
            (
                "annotations",
                "osb-operator.dev/protect",
                "True",
                true,
                true,
            ),
            ("annotations", "osb-operator.dev/protect", "yes", true, true),
            (
                "annotations",
                "osb-operator.dev/protect",
                "flase",
                true,
                true,
            ),
            (
                "annotations",
                "osb-operator.dev/protected",
                "true",
                true,
                true,
            ),
            (
                "annotations",
                "osb-operator.dev/Protect",
                "true",
                true,
                true,
            ),
            (
                "annotations",
                "osb-operator.dev/protcet",
                "true",
                true,
                true,
            ),
            ("annotations", "osb-operator.io/protect", "true", true, true),
            ("labels", "osb-operator.dev/protect", "true", true, true),
            (
                "annotations",
                "osb-operator.dev/protect",
                "false",
                false,
                false,
            ),
            (
                "annotations",
                "osb-operator.dev/protect",
                " No",
                false,
                false,
            ),
            ("annotations", "osb-operator.dev/protect", "", false, false),
            (
                "annotations",
                "osb-operator.dev/protected",
                "no",
                false,
                true,
            ),
            ("annotations", "other.example/protect", "true", false, false),
            ("annotations", "osb-operator.dev/pause", "true", false, true),
            ("annotations", "osb-operator.dev/paused", "yes", false, true),
            (
                "annotations",
                "osb-operator.dev/paused",
                "true",
                false,
                false,
            ),
            ("labels", "osb-operator.dev/rotate", "1", false, true),
            (
                "annotations",
                "osb-operator.dev/held-secrets-a",
                "[]",
                false,
                false,
            ),
        ] {
            let meta: ObjectMeta = from_value(json!({place: {key: value}})).unwrap();
            let found = (is_protected(&meta), !mistakes(&meta).is_empty());
            assert_eq!(found, (protects, warns), "{place} {key}: {value:?}");
        }
    }
}
