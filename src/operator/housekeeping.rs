//! What the leader looks after now and then, besides objects.

use std::{sync::Arc, time::Duration};

use serde_json::{Value, json};

use super::flags::Run;
use crate::{engine::Context, util::text};

const INTERVAL: Duration = Duration::from_secs(30);

pub async fn run(context: Arc<Context>, flags: Arc<Run>) {
    loop {
        tokio::time::sleep(INTERVAL).await;
        context.caches.other_secrets.drop_unused();
        context.caches.config_maps.drop_unused();
        read_callers(&context, &flags).await;
        warn_of_unserved_namespaces(&context);
    }
}

pub fn warn_of_unserved_namespaces(context: &Context) {
    let namespaces: Vec<_> = context.caches.coverage.unserved().into_iter().collect();
    if !namespaces.is_empty() {
        tracing::warn!(
            namespaces = text::list(&namespaces),
            "these namespaces cannot be read, and are not served; restore the operator's Role in each, or take one that \
             is gone out of --watch-namespaces"
        );
    }
}

/// Reads whom requests to brokers can be made for.
pub async fn read_callers(context: &Context, flags: &Run) {
    if context.callers.read().operator.is_none() {
        let identity = own_identity(context).await;
        context.callers.write().operator = identity.map(Arc::new);
    }
    if let Some(policy) = &flags.identity_policy {
        let policy_uid = admission_uid(context, "mutatingadmissionpolicies", policy).await;
        let binding_uid = admission_uid(context, "mutatingadmissionpolicybindings", policy).await;
        context.callers.write().policy_uids = match (policy_uid, binding_uid) {
            (Some(policy), Some(binding)) => vec![policy, binding],
            _ => Vec::new(),
        };
    }
}

async fn own_identity(context: &Context) -> Option<Value> {
    let review = json!({"apiVersion": "authentication.k8s.io/v1", "kind": "SelfSubjectReview"});
    let path = "/apis/authentication.k8s.io/v1/selfsubjectreviews";
    let review: Value = context
        .api
        .send(http::Method::POST, path, "application/json", Some(&review))
        .await
        .ok()?;
    let user_info = review["status"]["userInfo"].as_object()?;
    let mut identity = json!({"username": "", "uid": "", "groups": [], "extra": {}});
    identity.as_object_mut()?.extend(user_info.clone());
    Some(identity)
}

async fn admission_uid(context: &Context, plural: &str, name: &str) -> Option<String> {
    for version in ["v1", "v1beta1"] {
        let path = format!(
            "/apis/admissionregistration.k8s.io/{version}/{plural}/{}",
            text::percent_encode(name)
        );
        if let Some(found) = context.api.metadata_at(&path).await.ok()? {
            return found.uid;
        }
    }
    None
}
