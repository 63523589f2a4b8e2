//! Service Catalog's controller: where it is, how it was set up, and whether it may still act.

use anyhow::{Result, bail};
use serde_json::Value;

use crate::{
    api::Key,
    cli::{
        invocation,
        json::{key_of, list_at, text_at},
    },
};

/// A Deployment that runs Service Catalog's controller.
#[derive(Debug, PartialEq)]
pub struct Controller {
    pub key: Key,
    pub replicas: i64,
    /// The label selector of its Pods.
    pub selector: String,
    pub has_pods: bool,
    words: Vec<String>,
}

impl Controller {
    pub fn recognize(deployment: &Value) -> Option<Self> {
        let words = list_at(deployment, "/spec/template/spec/containers")
            .iter()
            .find_map(|container| {
                let words = list_at(container, "/command")
                    .iter()
                    .chain(list_at(container, "/args"));
                let words: Vec<_> = words.filter_map(Value::as_str).map(str::to_owned).collect();
                let is_catalog = text_at(container, "/image").contains("service-catalog")
                    || words
                        .iter()
                        .any(|word| word.starts_with("--cluster-id-configmap"));
                (is_catalog
                    && words
                        .iter()
                        .any(|word| word.ends_with("controller-manager")))
                .then_some(words)
            })?;
        let labels = deployment["spec"]["selector"]["matchLabels"]
            .as_object()
            .into_iter()
            .flatten();
        let labels: Vec<_> = labels
            .map(|(key, value)| format!("{key}={}", text_at(value, "")))
            .collect();
        let replicas = deployment["spec"]["replicas"].as_i64().unwrap_or(1);
        let has_pods = deployment["status"]["replicas"].as_i64() > Some(0);
        Some(Self {
            key: key_of(deployment),
            replicas,
            selector: labels.join(","),
            has_pods,
            words,
        })
    }

    /// The value of `--name=value` or `--name value`.
    pub fn flag(&self, name: &str) -> Option<&str> {
        self.words.iter().enumerate().find_map(|(position, word)| {
            match word.strip_prefix("--")?.strip_prefix(name)? {
                "" => self.words.get(position + 1).map(String::as_str),
                rest => rest.strip_prefix('='),
            }
        })
    }

    /// The ConfigMap with the cluster ID.
    pub fn cluster_info(&self) -> Key {
        let namespace = self
            .flag("cluster-id-configmap-namespace")
            .unwrap_or("default");
        Key::new(
            namespace,
            self.flag("cluster-id-configmap-name")
                .unwrap_or("cluster-info"),
        )
    }
}

/// A running controller would unbind and deprovision whatever is deleted.
pub fn check_stopped(controllers: &[Controller], is_vouched_for: bool) -> Result<()> {
    if controllers.is_empty() && !is_vouched_for {
        bail!(
            "cannot find the Deployment of Service Catalog's controller. Make sure that the controller is not running anywhere, then pass --controller-stopped"
        );
    }
    for Controller {
        key: Key { namespace, name },
        replicas,
        selector,
        has_pods,
        ..
    } in controllers
    {
        if *replicas > 0 {
            let scale = format!("kubectl scale deployment {name} -n {namespace} --replicas=0");
            bail!(
                "Service Catalog's controller is running; stop it first: {}",
                invocation::command(&scale)
            );
        }
        if *has_pods {
            let wait = format!("kubectl wait pod -n {namespace} -l {selector} --for=delete");
            bail!(
                "Service Catalog's controller still has Pods; wait for them to terminate: {}",
                invocation::command(&wait)
            );
        }
    }
    Ok(())
}
