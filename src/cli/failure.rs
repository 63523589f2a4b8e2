//! Failed requests to the API server, in words that say what to do.

use super::{client::RequestError, resource::Resource};
use crate::{api::Key, util::text};

/// A failed request, sorted by what a verb may want to do about it.
#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    MissingRight(String),
    #[error("{0}")]
    MissingKind(String),
    #[error("{0}")]
    NotFound(String),
    #[error("{0} exists already, or somebody has just changed it; check it, and try again")]
    Conflict(String),
    #[error("{0}")]
    Refused(String),
    #[error("{0}")]
    Unavailable(String),
}

/// Sets a missing right apart, for commands that can do without.
pub fn permitted<T>(result: Result<T, Failure>) -> Result<Result<T, String>, Failure> {
    match result {
        Err(Failure::MissingRight(advice)) => Ok(Err(advice)),
        other => other.map(Ok),
    }
}

/// `verb` is as RBAC names it, such as `list`.
pub fn explain(
    error: RequestError,
    server: &str,
    verb: &str,
    resource: Resource,
    key: &Key,
) -> Failure {
    let what = resource.qualified();
    match error {
        RequestError::NotFound(message) if message.contains("\" not found") => {
            Failure::NotFound(message)
        }
        RequestError::NotFound(_) => Failure::MissingKind(if what.ends_with(".osb-operator.dev") {
            format!(
                "the cluster has no CRD {what}; check --context, or ask a cluster administrator to install the operator with its CRDs"
            )
        } else {
            format!("the cluster has no {what}; check that --context names the right cluster")
        }),
        RequestError::Conflict => Failure::Conflict(format!("{what} {}", key.name)),
        // No verb can do without this right, so it is not a `MissingRight`.
        RequestError::Refused(message) if message.contains(" cannot impersonate") => {
            Failure::Refused(format!(
                "you may not impersonate that user, group or UID ({}); leave out --as, or ask a cluster administrator for that right",
                text::fit(&message, 400)
            ))
        }
        RequestError::Refused(message)
            if message.contains(" cannot ") && message.contains("forbidden: User ") =>
        {
            Failure::MissingRight(match key.namespace.as_str() {
                "" => format!(
                    "you may not {verb} {what} across the cluster; ask a cluster administrator for that right"
                ),
                namespace => format!(
                    "you may not {verb} {what} in namespace {namespace}; check the namespace's spelling, or ask an administrator for that right"
                ),
            })
        }
        RequestError::Refused(message) if message == "Unauthorized" => Failure::Unavailable(
            format!("the cluster at {server} does not accept your login; log in again"),
        ),
        RequestError::Refused(message) => Failure::Refused(text::fit(&message, 2000)),
        RequestError::Unavailable(cause) => Failure::Unavailable(format!(
            "cannot reach the cluster at {server} ({}); check the network, --context and --kubeconfig",
            text::fit(&cause, 400)
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::resource::PLANS;

    #[test]
    fn only_a_refusal_by_rbac_is_a_missing_right() {
        let explained = |error| {
            explain(
                error,
                "https://cluster",
                "list",
                PLANS,
                &Key::new("shop", ""),
            )
        };
        let by_rbac =
            r#"serviceplans is forbidden: User "ann" cannot list resource "serviceplans""#;
        assert!(matches!(
            explained(RequestError::Refused(by_rbac.into())),
            Failure::MissingRight(_)
        ));
        let by_policy = r#"serviceplans "a" is forbidden: ValidatingAdmissionPolicy denied it: you cannot do that"#;
        assert!(matches!(
            explained(RequestError::Refused(by_policy.into())),
            Failure::Refused(_)
        ));
        assert!(matches!(
            explained(RequestError::NotFound("404 page not found".into())),
            Failure::MissingKind(_)
        ));
    }
}
