//! What `update` does to a spec.

use std::collections::BTreeMap;

use anyhow::{Result, bail, ensure};
use serde_json::{Number, Value, json};

use crate::{
    cli::{json::list_at, write::change::merge},
    util::text,
};

/// The changes that the command line asks for. Everything else in the spec stays.
pub struct Edit {
    pub plan: Option<String>,
    /// An object, which is merged over the parameters in the spec.
    pub parameters: Value,
    pub unset: Vec<String>,
    /// Entries for `parametersFrom`.
    pub sources: Vec<Value>,
    pub limits: BTreeMap<String, Number>,
}

impl Edit {
    pub fn is_empty(&self) -> bool {
        self.plan.is_none()
            && self.parameters == json!({})
            && self.unset.is_empty()
            && self.sources.is_empty()
            && self.limits.is_empty()
    }

    /// The instance's spec after the edit. Keys are removed first, so `--unset a -p a.b=1` replaces all of `a`.
    pub fn apply(&self, instance: &Value) -> Result<Value> {
        let mut spec = instance["spec"].clone();
        if let Some(plan) = &self.plan {
            spec["plan"] = json!(plan);
        }
        for key in &self.unset {
            remove(&mut spec["parameters"], key)?;
        }
        if self.parameters != json!({}) {
            merge(&mut spec["parameters"], &self.parameters);
        }
        for source in &self.sources {
            let mut sources = list_at(&spec, "/parametersFrom").to_vec();
            if !sources.contains(source) {
                sources.push(source.clone());
                spec["parametersFrom"] = sources.into();
            }
        }
        if !self.limits.is_empty() {
            let mut limits = current_limits(instance)?;
            merge(&mut limits, &json!(self.limits));
            spec["waldur"]["limits"] = limits;
        }
        Ok(spec)
    }
}

/// An order replaces all limits, so a spec that has none starts from those of the resource.
fn current_limits(instance: &Value) -> Result<Value> {
    let (spec, status) = (&instance["spec"], &instance["status"]);
    for limits in [&spec["waldur"]["limits"], &status["details"]["limits"]] {
        if limits.as_object().is_some_and(|limits| !limits.is_empty()) {
            return Ok(limits.clone());
        }
    }
    let is_taken_over = !spec["adopt"].is_null() || !status["restoring"].is_null();
    ensure!(
        !is_taken_over || status["details"].is_object(),
        "--limit: the operator has not read this instance's current limits from Waldur, so the change would remove the others; wait until the instance is ready, or list all of its limits in spec.waldur.limits"
    );
    Ok(json!({}))
}

/// A key that exists with its dots is not split.
fn remove(parameters: &mut Value, key: &str) -> Result<()> {
    let mut parent = parameters;
    let mut rest = key;
    while parent.get(rest).is_none()
        && let Some((name, below)) = rest.split_once('.')
        && parent.get(name).is_some()
    {
        parent = &mut parent[name];
        rest = below;
    }
    if let Some(fields) = parent.as_object_mut()
        && fields.remove(rest).is_some()
    {
        return Ok(());
    }
    let others = parent.as_object().into_iter().flatten();
    match text::nearest(rest, others.map(|(name, _)| name.as_str())).as_str() {
        "" => bail!("--unset {key}: spec.parameters has no such key"),
        others => bail!("--unset {key}: spec.parameters has no such key; it has {others}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_edit_keeps_what_it_does_not_name() {
        let source = json!({"secretKeyRef": {"name": "a", "key": "k"}});
        let spec = json!({
            "parameters": {"net": {"zone": "a", "id": 1, "old": 2}, "a.b": 1, "list": [1, 2]},
            "parametersFrom": [source],
            "waldur": {"limits": {"cpu": 1}},
        });
        let mut edit = Edit {
            plan: None,
            parameters: json!({"net": {"zone": null}, "list": [3]}),
            unset: vec!["net.old".into(), "a.b".into()],
            sources: vec![source.clone()],
            limits: [("ram".into(), 2.into())].into(),
        };
        let expected = json!({
            "parameters": {"net": {"zone": null, "id": 1}, "list": [3]},
            "parametersFrom": [source],
            "waldur": {"limits": {"cpu": 1, "ram": 2}},
        });
        let instance = json!({"spec": spec, "status": {"details": {"limits": {"disk": 9}}}});
        assert_eq!(edit.apply(&instance).unwrap(), expected);
        for absent in ["nte", "net.id.x", "list.0", ""] {
            edit.unset = vec![absent.into()];
            assert!(edit.apply(&instance).is_err(), "{absent}");
        }

        edit.unset.clear();
        let mut adopted = json!({"spec": {"adopt": {"id": "a"}}});
        assert!(edit.apply(&adopted).is_err());
        adopted["status"] = instance["status"].clone();
        assert_eq!(
            edit.apply(&adopted).unwrap()["waldur"]["limits"],
            json!({"disk": 9, "ram": 2})
        );
    }
}
