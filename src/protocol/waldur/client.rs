//! Calls to Waldur's REST API: its paths, its pages and its errors.
//!
//! The other files add their methods to [`Marketplace`].

use jiff::Timestamp;
use reqwest::Method;
use serde_json::{Value, json};

use super::settings::Waldur;
use crate::{
    protocol::{
        http::{Call, Http, MAX_CATALOG_BYTES, Reply},
        outcome::{Cause, Failure, Outcome},
        request::Request,
    },
    util::{duration, text::percent_encode},
};

const MAX_PAGES: usize = 1000;

/// The result of one step in a sequence of calls. `Err` is an outcome too: one that ends the sequence early.
pub type Step<T> = Result<T, Box<Outcome>>;

/// The calls to one Waldur server, for one project.
pub struct Marketplace<'a> {
    pub http: &'a Http,
    pub project: &'a Waldur,
}

/// Waldur takes dashed UUIDs in some places and plain hex in all.
pub fn hex(uuid: &str) -> String {
    percent_encode(&uuid.replace('-', "").to_ascii_lowercase())
}

/// A string field. Empty if it is missing or is no string.
pub fn field<'a>(object: &'a Value, key: &str) -> &'a str {
    object[key].as_str().unwrap_or_default()
}

/// The items of a list field. None if it is missing or is no list.
pub fn items<'a>(object: &'a Value, key: &str) -> impl Iterator<Item = &'a Value> + use<'a> {
    object[key].as_array().into_iter().flatten()
}

/// Whether Python, and so Waldur, takes a scalar for true.
pub fn is_truthy(value: &Value) -> bool {
    ![json!(null), json!(false), json!(0), json!("")].contains(value)
}

/// The path of an operation on a resource, or with an empty `operation`, of the resource itself.
pub fn resource_path(uuid: &str, operation: &str) -> String {
    let resource = format!("/api/marketplace-resources/{}/", hex(uuid));
    if operation.is_empty() {
        return resource;
    }
    format!("{resource}{operation}/")
}

pub fn get(path: impl Into<String>) -> Call {
    Call::new(Method::GET, path.into())
}

/// A null `body` sends none.
pub fn post(path: impl Into<String>, body: Value) -> Call {
    let mut call = Call::new(Method::POST, path.into());
    if !body.is_null() {
        call.body = Some(body);
    }
    call
}

/// Ends a sequence of calls, to be tried again later.
pub fn later(cause: Cause, summary: impl Into<String>) -> Box<Outcome> {
    Outcome::Retry(Failure::new(cause, summary)).into()
}

/// Stalls, since the same write would have the same effect again.
pub fn not_applied(summary: String) -> Box<Outcome> {
    Outcome::Failed(Failure {
        repeatable: false,
        ..Failure::new(Cause::NotApplied, summary)
    })
    .into()
}

/// Errors come as a list, as `{detail}`, or by field name, nested.
fn words(body: &Value) -> String {
    match body {
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(words).collect::<Vec<_>>().join(" "),
        Value::Object(fields) => {
            let named = |(key, value): (&String, _)| match key.as_str() {
                "detail" | "non_field_errors" | "error_message" => words(value),
                _ => format!("{key}: {}", words(value)),
            };
            fields.iter().map(named).collect::<Vec<_>>().join(" ")
        }
        _ => String::new(),
    }
}

/// The failure that an error reply stands for. A 404 never proves that something is gone.
pub fn failure(call: &Call, reply: &Reply) -> Failure {
    let route = call
        .path
        .trim_end_matches('/')
        .rsplit('/')
        .next()
        .unwrap_or_default();
    match reply.status {
        404 if reply.is_html() => Failure::new(
            Cause::Unsupported,
            format!(
                "this Waldur server has no route {route}; it is too old for that, or the broker's url is wrong"
            ),
        ),
        404 if reply.is_from_broker() => Failure::new(
            Cause::NotVisible,
            format!(
                "Waldur does not show {} to the broker's token. It may have been deleted, moved or hidden; restore the \
                 token's access, or set deletionPolicy: Retain to delete the object without it",
                call.path
            ),
        ),
        _ => reply.failure(|body| Some(words(body))),
    }
}

impl Marketplace<'_> {
    pub(super) fn project_link(&self, uuid: &str) -> String {
        self.http.link(&format!("/api/projects/{}/", hex(uuid)))
    }

    pub(super) fn offering_link(&self, uuid: &str) -> String {
        self.http
            .link(&format!("/api/marketplace-public-offerings/{}/", hex(uuid)))
    }

    pub(super) fn plan_link(&self, offering: &str, plan: &str) -> String {
        format!("{}plans/{}/", self.offering_link(offering), hex(plan))
    }

    /// Sends a GET, and gives the reply whatever its status.
    pub(super) async fn look(&self, call: &Call) -> Step<Reply> {
        match self.http.send(call).await {
            Ok(reply) => Ok(reply),
            Err(silence) => Err(Outcome::Retry(silence.failure()).into()),
        }
    }

    /// Sends a GET, and gives the JSON of a 200.
    pub(super) async fn read(&self, call: Call) -> Step<Value> {
        let reply = self.look(&call).await?;
        body(&call, &reply)
    }

    /// Hands each item of a list to `each`. Pages are asked for by number, since links are built from the Host header.
    pub(super) async fn pages(&self, call: Call, mut each: impl FnMut(Value)) -> Step<()> {
        let mut call = Call {
            limit: MAX_CATALOG_BYTES,
            ..call.with("page_size", "100")
        };
        let mut bytes = 0;
        for page in 1..=MAX_PAGES {
            call.query.push(("page", page.to_string()));
            let reply = self.look(&call).await?;
            let Value::Array(items) = body(&call, &reply)? else {
                return Err(Outcome::Retry(reply.malformed("is not a list")).into());
            };
            for item in items {
                each(item);
            }
            let links = reply.header("link").unwrap_or_default();
            if !links.contains("rel=\"next\"") {
                return Ok(());
            }
            call.query.pop();
            bytes += reply.body.map_or(0, |body| body.len());
            if bytes > MAX_CATALOG_BYTES {
                break;
            }
        }
        Err(later(
            Cause::InvalidAnswer,
            format!(
                "a list from Waldur has more than {MAX_PAGES} pages or {} MiB",
                MAX_CATALOG_BYTES >> 20
            ),
        ))
    }

    /// Filters are checked here too, since Waldur ignores the ones that it does not know.
    pub(super) async fn list(
        &self,
        call: Call,
        wanted: impl Fn(&Value) -> bool,
    ) -> Step<Vec<Value>> {
        let mut items = Vec::new();
        let keep_if_wanted = |item| {
            if wanted(&item) {
                items.push(item);
            }
        };
        self.pages(call, keep_if_wanted).await?;
        Ok(items)
    }

    /// Sends something that changes Waldur, and gives the body, which may be null.
    pub(super) async fn write(&self, call: Call) -> Step<Value> {
        let reply = self
            .http
            .send(&call)
            .await
            .map_err(|silence| silence.outcome(Outcome::Uncertain))?;
        let outcome = match reply.status {
            200..300 if reply.is_empty() || reply.json().is_ok() => {
                return Ok(reply.json().unwrap_or_default());
            }
            404 if reply.is_html() => Outcome::Rejected,
            404 => Outcome::Retry,
            _ if reply.was_turned_away() => Outcome::Retry,
            400..500 => Outcome::Rejected,
            _ => Outcome::Uncertain,
        };
        Err(outcome(failure(&call, &reply)).into())
    }

    /// Gives a request that timed out one more time-out to commit.
    pub(super) fn await_late_commit(&self, request: &Request) -> Step<()> {
        let Some(since) = request.in_doubt_since else {
            return Ok(());
        };
        wait_until(Some(duration::after(since, self.http.timeout())))
    }

    /// The broker's project.
    pub(super) async fn read_project(&self) -> Step<Value> {
        let path = format!("/api/projects/{}/", hex(&self.project.project_id));
        self.read(get(path)).await
    }

    /// Fails if the token cannot see the project. Every search is then empty, which would prove nothing.
    pub(super) async fn confirm_project(&self) -> Step<()> {
        self.read_project().await?;
        Ok(())
    }
}

/// Fails until `settled`, when an empty search proves that a request whose answer was lost has made nothing.
pub fn wait_until(settled: Option<Timestamp>) -> Step<()> {
    let Some(settled) = settled else {
        return Ok(());
    };
    let wait = duration::between(duration::now(), settled);
    if wait.is_zero() {
        return Ok(());
    }
    let summary =
        "an earlier request got no response; waiting to be sure that Waldur did not act on it";
    Err(Outcome::Retry(Failure {
        retry_after: Some(wait),
        ..Failure::new(Cause::Throttled, summary)
    })
    .into())
}

/// The JSON of a 200. Anything else is to be retried.
pub fn body(call: &Call, reply: &Reply) -> Step<Value> {
    let failure = match (reply.status, reply.json()) {
        (200, Ok(body)) => return Ok(body),
        (200, Err(cause)) => reply.malformed(&cause),
        _ => failure(call, reply),
    };
    Err(Outcome::Retry(failure).into())
}

/// For a write on the side, whose failure must not end the operation that is being polled.
pub fn as_retry(outcome: Outcome) -> Outcome {
    match outcome.failure() {
        Some(failure) => Outcome::Retry(failure.clone()),
        None => outcome,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_waldurs_own_404_says_that_something_is_not_visible() {
        for (body, reason) in [
            (r#"{"detail": "Not found."}"#, Cause::NotVisible),
            ("<html>", Cause::Unsupported),
            ("404 page not found", Cause::InvalidAnswer),
            ("", Cause::InvalidAnswer),
        ] {
            let reply = Reply {
                status: 404,
                headers: reqwest::header::HeaderMap::new(),
                body: Ok(body.into()),
            };
            assert_eq!(failure(&get("/api/projects/1/"), &reply).cause, reason);
        }
    }
}
