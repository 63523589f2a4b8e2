//! An HTTP answer, read within bounds, and what its status means in any protocol.

use std::{io::Read, time::Duration};

use reqwest::{Response, StatusCode, header::HeaderMap};
use serde_json::Value;
use tokio::time::{Instant, timeout_at};

use crate::{
    protocol::outcome::{Cause, Failure},
    util::{document, duration},
};

/// A body has this long, and a second more for each `MIN_BYTES_PER_SECOND` that arrive.
const BODY_GRACE: Duration = Duration::from_secs(10);
const MIN_BYTES_PER_SECOND: usize = 32 << 10;
const MAX_RETRY_AFTER: Duration = Duration::from_hours(24);

/// An HTTP response with its body read.
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    /// The error completes "the body ...".
    pub body: Result<Vec<u8>, String>,
}

impl Reply {
    pub(super) async fn read(mut response: Response, limit: usize) -> Self {
        let status = response.status().as_u16();
        let headers = std::mem::take(response.headers_mut());
        let mut reply = Self {
            status,
            headers,
            body: read_body(response, limit).await,
        };
        // We never ask for it, but some brokers and proxies compress all the same.
        let encoding = reply
            .header("content-encoding")
            .unwrap_or_default()
            .to_ascii_lowercase();
        if matches!(encoding.as_str(), "gzip" | "x-gzip") && !reply.is_empty() {
            reply.body = reply.body.and_then(|packed| gunzip(&packed, limit));
        }
        reply
    }

    /// A header's value, if it is there and is text.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// The body as JSON. The error completes "the body ...".
    pub fn json(&self) -> Result<Value, String> {
        match &self.body {
            Ok(_) if self.is_html() => Err("is an HTML page, not JSON".into()),
            Ok(bytes) => document::json(bytes),
            Err(cause) => Err(cause.clone()),
        }
    }

    /// By the body, since many brokers label their JSON as HTML.
    pub fn is_html(&self) -> bool {
        self.body
            .as_ref()
            .is_ok_and(|bytes| bytes.trim_ascii_start().starts_with(b"<"))
    }

    /// Whether the broker itself wrote the answer. Routers and gateways answer in HTML, in plain text or with nothing.
    pub fn is_from_broker(&self) -> bool {
        self.json()
            .is_ok_and(|body| body.is_object() || body.is_array())
    }

    /// Whether the body was read, and has nothing but white space.
    pub fn is_empty(&self) -> bool {
        self.body
            .as_ref()
            .is_ok_and(|bytes| bytes.trim_ascii().is_empty())
    }

    /// The Retry-After header, which holds seconds or a date.
    pub fn retry_after(&self) -> Option<Duration> {
        let text = self.header("retry-after")?.trim();
        let seconds = if let Ok(seconds) = text.parse() {
            seconds
        } else {
            let date = jiff::fmt::rfc2822::DateTimeParser::new()
                .parse_timestamp(text)
                .ok()?;
            duration::between(duration::now(), date).as_secs() + 1
        };
        Some(Duration::from_secs(seconds).min(MAX_RETRY_AFTER))
    }

    /// Whether the request stopped short of the broker's own logic, so that it can pass later as it is.
    pub fn was_turned_away(&self) -> bool {
        matches!(self.status, 300..=399 | 401 | 408 | 425 | 429)
            || (!self.is_from_broker() && (400..500).contains(&self.status))
    }

    /// The failure for a body that cannot be used. `cause` completes "the body ...".
    pub fn malformed(&self, cause: &str) -> Failure {
        let summary = format!("the broker answered {}, but the body {cause}", self.status);
        // With 202, or with a body that never ended, the work may be going on.
        Failure {
            may_still_act: self.status == 202 || self.body.is_err(),
            ..Failure::new(Cause::InvalidAnswer, summary)
        }
    }

    /// What the status stands for, and the advice that follows it in a message.
    fn cause_and_advice(&self) -> (Cause, &'static str) {
        match self.status {
            300..400 => (
                Cause::Redirected,
                "; the operator does not follow redirects, so set the broker's url to the final address",
            ),
            401 => (
                Cause::Unauthorized,
                "; check the login in the broker's spec.auth",
            ),
            403 if !self.is_html() => (
                Cause::Unauthorized,
                "; check the login in the broker's spec.auth and its permissions",
            ),
            412 => (
                Cause::VersionRefused,
                "; set the broker's osbVersion to a version that it supports",
            ),
            429 => (Cause::Throttled, ""),
            _ if self.is_html() => (
                Cause::InvalidAnswer,
                " with an HTML page; check the broker's url and any proxy in front of it",
            ),
            400..500 if !self.is_from_broker() => (
                Cause::InvalidAnswer,
                " without JSON, as a router would; check the broker's url and any proxy in front of it",
            ),
            400..500 => (Cause::Rejected, ""),
            500.. => (Cause::BrokerError, ""),
            _ => (
                Cause::InvalidAnswer,
                ", which is not a valid response to this request",
            ),
        }
    }

    /// The body, if it is labelled as plain text and is not HTML.
    fn plain_text(&self) -> Option<String> {
        let bytes = self.body.as_ref().ok()?;
        if !self.header("content-type")?.starts_with("text/plain") || self.is_html() {
            return None;
        }
        Some(String::from_utf8_lossy(bytes).into_owned())
    }

    /// The failure that the status stands for. `message_in` finds the broker's words in a JSON body.
    pub fn failure(&self, message_in: impl FnOnce(&Value) -> Option<String>) -> Failure {
        let (cause, advice) = self.cause_and_advice();
        let name = StatusCode::from_u16(self.status)
            .ok()
            .and_then(|status| status.canonical_reason())
            .unwrap_or_default();
        let summary = format!(
            "the broker answered {}{advice}",
            format!("{} {name}", self.status).trim_end()
        );
        let broker_message = match self.json() {
            Ok(body) => message_in(&body),
            Err(_) => self.plain_text(),
        };
        // A gateway that gives up on the broker does not stop it, and some gateways speak JSON.
        let may_still_act = matches!(self.status, 502 | 504) || !self.is_from_broker();
        Failure {
            retry_after: self.retry_after(),
            may_still_act,
            ..Failure::new(cause, summary).with_broker_message(broker_message.as_deref())
        }
    }
}

fn too_large(limit: usize) -> String {
    format!("is larger than the limit of {} MiB", limit >> 20)
}

fn gunzip(packed: &[u8], limit: usize) -> Result<Vec<u8>, String> {
    let mut body = Vec::new();
    let mut decoder = flate2::read::MultiGzDecoder::new(packed).take(limit as u64 + 1);
    match decoder.read_to_end(&mut body) {
        Ok(length) if length > limit => Err(too_large(limit)),
        Ok(_) => Ok(body),
        Err(_) => Err("is not valid gzip, although its Content-Encoding says so".into()),
    }
}

async fn read_body(mut response: Response, limit: usize) -> Result<Vec<u8>, String> {
    if response
        .content_length()
        .is_some_and(|length| length > limit as u64)
    {
        return Err(too_large(limit));
    }
    let started = Instant::now();
    let mut body = Vec::new();
    loop {
        let earned = Duration::from_secs((body.len() / MIN_BYTES_PER_SECOND) as u64);
        let deadline = started + BODY_GRACE + earned;
        let chunk = match timeout_at(deadline, response.chunk()).await {
            Ok(Ok(Some(chunk))) => chunk,
            Ok(Ok(None)) => return Ok(body),
            Ok(Err(error)) if !error.is_timeout() => return Err("was cut off".into()),
            _ => return Err("arrived too slowly".into()),
        };
        if body.len() + chunk.len() > limit {
            return Err(too_large(limit));
        }
        body.extend_from_slice(&chunk);
    }
}
