//! Which namespaces may use a broker or an instance.

use std::collections::BTreeMap;

use kube::core::ObjectMeta;

use crate::util::crd::{Rule, api_enums, api_structs, is_default};

api_enums! {
    /// How those namespaces are chosen.
    pub enum FromNamespaces {
        #[default]
        Same,
        All,
        Selector,
    }

    pub enum Operator {
        #[default]
        In,
        NotIn,
        Exists,
        DoesNotExist,
    }
}

api_structs! {
    /// The namespaces that may use an object.
    #[schemars(transform = Rule("(has(self.from) && self.from == 'Selector') == has(self.selector)", "selector must be set if from is Selector, and must not be set otherwise"))]
    pub struct AllowedNamespaces {
        /// Same (the default), All, or Selector.
        pub from: Option<FromNamespaces>,
        /// The labels that a namespace must have. The object's own namespace must match too.
        pub selector: Option<Selector>,
    }

    pub struct Selector {
        /// Labels that the namespace must have, with these values.
        #[serde(default, skip_serializing_if = "is_default")]
        pub match_labels: BTreeMap<String, String>,
        /// Requirements that the namespace's labels must all meet.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(length(max = 64))]
        pub match_expressions: Vec<Requirement>,
    }

    #[schemars(transform = Rule("(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)", "values must be set if operator is In or NotIn, and must be empty otherwise"))]
    pub struct Requirement {
        /// The label's key.
        pub key: String,
        /// In, NotIn, Exists or DoesNotExist.
        pub operator: Operator,
        /// The values for In and NotIn.
        #[serde(default, skip_serializing_if = "is_default")]
        pub values: Vec<String>,
    }
}

impl AllowedNamespaces {
    /// Whether an object may be open to other namespaces than its own.
    pub fn is_shared(&self) -> bool {
        self.from.unwrap_or_default() != FromNamespaces::Same
    }

    /// Whether an object in the namespace `owner` is open to `namespace`.
    pub fn admits(&self, owner: &str, namespace: &ObjectMeta) -> bool {
        match self.from.unwrap_or_default() {
            FromNamespaces::Same => namespace.name.as_deref() == Some(owner),
            FromNamespaces::All => true,
            FromNamespaces::Selector => self
                .selector
                .as_ref()
                .is_some_and(|selector| selector.matches(namespace)),
        }
    }
}

impl Selector {
    fn matches(&self, namespace: &ObjectMeta) -> bool {
        let label = |key: &String| namespace.labels.as_ref().and_then(|labels| labels.get(key));
        self.match_labels
            .iter()
            .all(|(key, value)| label(key) == Some(value))
            && self.match_expressions.iter().all(|required| {
                let value = label(&required.key);
                let listed = value.is_some_and(|value| required.values.contains(value));
                match required.operator {
                    Operator::In => listed,
                    Operator::NotIn => !listed,
                    Operator::Exists => value.is_some(),
                    Operator::DoesNotExist => value.is_none(),
                }
            })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    #[test]
    fn grants_follow_label_selector_rules() {
        let shop: ObjectMeta =
            from_value(json!({"name": "shop", "labels": {"tier": "gold"}})).unwrap();
        let requiring = |key, operator, values: &[&str]| json!({"from": "Selector", "selector": {"matchExpressions": [{"key": key, "operator": operator, "values": values}]}});
        for (grant, admitted) in [
            (json!({}), false),
            (json!({"from": "All"}), true),
            (
                json!({"from": "Selector", "selector": {"matchLabels": {"tier": "gold"}}}),
                true,
            ),
            (
                json!({"from": "Selector", "selector": {"matchLabels": {"tier": "tin"}}}),
                false,
            ),
            (requiring("tier", "In", &["gold"]), true),
            (requiring("tier", "NotIn", &["gold"]), false),
            (requiring("team", "NotIn", &["a"]), true),
            (requiring("team", "Exists", &[]), false),
            (requiring("team", "DoesNotExist", &[]), true),
        ] {
            assert_eq!(
                from_value::<AllowedNamespaces>(grant.clone())
                    .unwrap()
                    .admits("platform", &shop),
                admitted,
                "{grant}"
            );
        }
        assert!(AllowedNamespaces::default().admits("shop", &shop));
    }
}
