//! Follows an object until the operator is done with it.

use anyhow::{Result, anyhow, bail};
use futures::StreamExt;
use kube::{
    api::{Api, ApiResource, DynamicObject, GroupVersionKind},
    runtime::{WatchStreamExt, watcher},
};
use serde_json::json;

use super::{
    client::RequestError,
    health::{HealthReason, State},
    invocation,
    kind::Kind,
    object::Object,
    session::Session,
    terminal,
};
use crate::{api::Key, util::duration::Period};

/// What `--wait` waits for.
pub enum Goal {
    Settled,
    /// The object of this UID is settled at this generation or a later one.
    Applied {
        uid: Option<String>,
        generation: Option<i64>,
    },
    /// The operator has seen this value of the reconcile annotation, and is done.
    Handled(String),
    /// As `Handled`, and the credentials in use no longer have the ID `from`.
    Rotated {
        request: String,
        from: String,
    },
    /// The object of this UID is gone. A stall counts once the operator has seen the request, if there is one.
    Gone {
        uid: Option<String>,
        request: Option<String>,
    },
}

/// `None` while it is too early to tell.
fn verdict(goal: &Goal, object: Option<&Object>) -> Option<Result<(), String>> {
    let object = match (goal, object) {
        (Goal::Gone { uid, .. }, _) if object.is_none_or(|object| object.meta.uid != *uid) => {
            return Some(Ok(()));
        }
        (Goal::Applied { uid, .. }, Some(object))
            if object.meta.uid != *uid || object.is_deleting() =>
        {
            return Some(Err("it has been deleted".into()));
        }
        (_, None) => return Some(Err("it has been deleted".into())),
        (_, Some(object)) => object,
    };
    let handled = |request| object.progress.last_handled_reconcile.as_ref() == Some(request);
    let (is_fresh, is_reached) = match goal {
        Goal::Settled => (true, true),
        Goal::Applied { generation, .. } => (object.meta.generation >= *generation, true),
        Goal::Handled(request) => (handled(request), true),
        Goal::Rotated { request, from } => (handled(request), object.text("/status/id") != from),
        Goal::Gone { request, .. } => (
            object.is_deleting() && request.as_ref().is_none_or(handled),
            false,
        ),
    };
    let health = object.health();
    match health.state {
        State::Stalled if is_fresh || health.reason == HealthReason::Paused => {
            Some(Err(health.to_string()))
        }
        state => (is_fresh && is_reached && state.is_at_rest()).then_some(Ok(())),
    }
}

/// Watches an object until it reaches a goal, stalls or runs out of time.
pub struct Wait<'a> {
    pub session: &'a Session,
    pub timeout: Period,
    pub shows_progress: bool,
}

impl Wait<'_> {
    /// The object as it was last seen.
    pub async fn until(&self, kind: Kind, key: &Key, goal: Goal) -> Result<Option<Object>> {
        let label = format!("{}/{}", kind.word(), key.name);
        let mut last = String::from("the cluster has not answered");
        let outcome =
            tokio::time::timeout(self.timeout.0, self.follow(kind, key, &goal, &mut last)).await;
        let why = invocation::command(&format!("kubectl osb why {label} -n {}", key.namespace));
        let advice = format!("for details, run: {why}");
        match outcome {
            Ok(followed) => followed?.map_err(|cause| anyhow!("{label}: {cause}; {advice}")),
            Err(_) => bail!(
                "{label} is not done after {} ({last}). The operator keeps working on it; {advice}",
                self.timeout
            ),
        }
    }

    async fn follow(
        &self,
        kind: Kind,
        key: &Key,
        goal: &Goal,
        last: &mut String,
    ) -> Result<Result<Option<Object>, String>> {
        let resource = ApiResource::from_gvk(&GroupVersionKind::gvk(
            "osb-operator.dev",
            "v1",
            &kind.name(),
        ));
        let api =
            Api::<DynamicObject>::namespaced_with(self.session.client(), &key.namespace, &resource);
        let mut versions = std::pin::pin!(watcher::watch_object(api, &key.name).default_backoff());
        let started = std::time::Instant::now();
        while let Some(version) = versions.next().await {
            let object = match version {
                Ok(object) => object.map(|object| Object::new(kind, json!(object))),
                Err(
                    watcher::Error::InitialListFailed(error)
                    | watcher::Error::WatchStartFailed(error),
                ) => match RequestError::from(error) {
                    RequestError::Unavailable(_) => continue,
                    error => {
                        return Err(self
                            .session
                            .explain(error, "watch", kind.resource(), key)
                            .into());
                    }
                },
                Err(_) => continue,
            };
            if let Some(verdict) = verdict(goal, object.as_ref()) {
                return Ok(verdict.map(|()| object));
            }
            let Some(object) = object else {
                continue;
            };
            let health = object.health();
            if health.to_string() != *last {
                *last = health.to_string();
                if self.shows_progress
                    && health.state == State::Reconciling
                    && health.reason != HealthReason::NotObserved
                {
                    terminal::tell(&format!("{:4}s  {last}", started.elapsed().as_secs()));
                }
            }
        }
        bail!(
            "the cluster stopped sending updates, so the plugin stopped waiting; the operator keeps working"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::object::tests::showing;

    #[test]
    fn an_update_is_done_only_at_its_own_generation() {
        let ready = showing(Kind::Instance, "Ready", "Provisioned", "");
        let applied = |uid: Option<&str>, generation| Goal::Applied {
            uid: uid.map(Into::into),
            generation: Some(generation),
        };
        assert_eq!(verdict(&applied(None, 1), Some(&ready)), Some(Ok(())));
        assert_eq!(verdict(&applied(None, 2), Some(&ready)), None);
        assert!(
            verdict(&applied(Some("earlier"), 1), Some(&ready))
                .unwrap()
                .is_err()
        );
    }

    #[test]
    fn what_was_true_before_a_request_is_not_its_result() {
        let mut stalled = showing(Kind::Binding, "Stalled", "Rejected", "no");
        assert_eq!(verdict(&Goal::Handled("1".into()), Some(&stalled)), None);
        stalled.progress.last_handled_reconcile = Some("1".into());
        assert_eq!(
            verdict(&Goal::Handled("1".into()), Some(&stalled)),
            Some(Err("Rejected: no".into()))
        );

        let mut ready = showing(Kind::Binding, "Ready", "Bound", "");
        ready.progress.last_handled_reconcile = Some("1".into());
        ready.value["status"]["id"] = json!("old");
        let from = |id: &str| Goal::Rotated {
            request: "1".into(),
            from: id.into(),
        };
        assert_eq!(verdict(&from("old"), Some(&ready)), None);
        assert_eq!(verdict(&from("older"), Some(&ready)), Some(Ok(())));
        assert_eq!(
            verdict(
                &Goal::Gone {
                    uid: None,
                    request: None
                },
                Some(&ready)
            ),
            None
        );
        assert_eq!(
            verdict(
                &Goal::Gone {
                    uid: Some("earlier".into()),
                    request: None
                },
                Some(&ready)
            ),
            Some(Ok(()))
        );
    }
}
