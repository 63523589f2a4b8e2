//! `version`: the versions of the plugin and of the operator.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    api::Key,
    cli::{
        failure::permitted,
        flags::Global,
        json::{key_of, list_at, text_at},
        resource::{DEPLOYMENTS, OPERATOR_LABEL},
        session::{JSON, Session},
        terminal,
    },
    util::text,
};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const TIMEOUT: Duration = Duration::from_secs(5);

/// The options of `version`.
#[derive(clap::Args)]
pub struct Options {
    /// Show only the plugin's version, without contacting a cluster
    #[arg(long)]
    client: bool,
}

/// One Deployment of the operator. Each shard has its own.
#[derive(Serialize)]
struct Operator {
    #[serde(flatten)]
    key: Key,
    version: String,
    image: String,
}

impl Operator {
    fn of(deployment: &Value) -> Self {
        let containers = list_at(deployment, "/spec/template/spec/containers");
        let image = containers
            .iter()
            .find(|container| container["name"] == "operator")
            .or(containers.first())
            .map_or("", |container| text_at(container, "/image"));
        // The label has the chart's version, which image.tag can override.
        let labelled = deployment["metadata"]["labels"]["app.kubernetes.io/version"].as_str();
        let version = version_in(image).or(labelled).unwrap_or("not labelled");
        Self {
            key: key_of(deployment),
            version: version.into(),
            image: image.into(),
        }
    }
}

/// The image's tag, if that looks like a version.
fn version_in(image: &str) -> Option<&str> {
    let without_digest = image.split('@').next()?;
    let (_, tag) = without_digest.rsplit('/').next()?.split_once(':')?;
    let tag = tag.trim_start_matches('v');
    let (major, _) = tag.split_once('.')?;
    major.parse::<u32>().is_ok().then_some(tag)
}

/// It succeeds without a cluster too, since people run it to check that the plugin is installed.
pub async fn run(global: &Global, options: Options) -> Result<()> {
    let found = if options.client {
        Ok(Vec::new())
    } else {
        tokio::time::timeout(TIMEOUT, operators(global))
            .await
            .unwrap_or_else(|_| Err(anyhow!("the cluster did not answer within {TIMEOUT:?}")))
    };
    if let Some(format) = global.structured() {
        let mut answer = json!({"plugin": {"version": VERSION}, "operators": []});
        match found {
            Ok(operators) => answer["operators"] = json!(operators),
            Err(cause) => answer["note"] = json!(format!("{cause:#}")),
        }
        return terminal::show(format, &answer);
    }
    terminal::say(&format!("Plugin version: {VERSION}"));
    match found {
        Ok(operators) => {
            for Operator {
                key,
                version,
                image,
            } in operators
            {
                terminal::say(&format!(
                    "Operator version: {version} (Deployment {key}, image {image})"
                ));
            }
        }
        Err(cause) => terminal::say(&format!("Operator version: not shown, because {cause:#}")),
    }
    Ok(())
}

async fn operators(global: &Global) -> Result<Vec<Operator>> {
    let session = Session::connect(global)
        .await
        .map_err(|cause| anyhow!("there is no connection to a cluster: {cause:#}"))?;
    let namespace = &session.operator_namespace;
    let query = format!("labelSelector={}&", text::percent_encode(OPERATOR_LABEL));
    let listed = session
        .select::<Value>(DEPLOYMENTS, namespace, &query, JSON)
        .await;
    match permitted(listed)? {
        Ok(deployments) if !deployments.is_empty() => {
            Ok(deployments.iter().map(Operator::of).collect())
        }
        Ok(_) => bail!(
            "namespace {namespace} has no Deployment of the operator; if it runs in another namespace, set --operator-namespace"
        ),
        Err(_) => bail!("only those who can list Deployments in namespace {namespace} can see it"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_tag_that_looks_like_a_version_is_one() {
        for (image, version) in [
            ("localhost:5000/osb:v1.2.3", Some("1.2.3")),
            ("osb:1.2.3-rc.1@sha256:0a", Some("1.2.3-rc.1")),
            ("localhost:5000/osb@sha256:0a", None),
            ("osb:latest", None),
        ] {
            assert_eq!(version_in(image), version, "{image}");
        }
    }
}
