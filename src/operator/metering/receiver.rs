//! From a request to its answer.

use std::{sync::Arc, time::Duration};

use http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode, header};
use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Bytes, Incoming};
use serde_json::json;

use super::{
    directory::Directory,
    keys::MeteredBroker,
    ledger::{Accepted, Entry},
    metrics::Metrics,
    refusal::Refusal,
    slots::Slot,
    warnings::Warnings,
    writer::Writer,
};
use crate::{
    protocol::exoscale::{report::Route, signature::Authorization},
    util::{duration, text},
};

const MAX_BODY_BYTES: usize = 64 * 1024;
const BODY_DEADLINE: Duration = Duration::from_secs(10);

pub struct Receiver {
    pub(super) directory: Arc<Directory>,
    pub(super) writer: Arc<Writer>,
    pub(super) warnings: Arc<Warnings>,
    pub metrics: Arc<Metrics>,
}

impl Receiver {
    pub fn is_ready(&self) -> bool {
        self.directory.is_ready()
    }

    pub(super) async fn answer(
        &self,
        request: Request<Incoming>,
        slot: &Slot,
    ) -> Response<Full<Bytes>> {
        let verdict = self.receive(request, slot).await;
        self.metrics.count(&verdict);
        if let Err(refusal) = &verdict {
            // Anybody can cause these, so they must not fill the log.
            tracing::debug!(
                status = refusal.status.as_u16(),
                "refused a request: {}",
                refusal.message
            );
        }
        response(verdict)
    }

    async fn receive(&self, request: Request<Incoming>, slot: &Slot) -> Result<Accepted, Refusal> {
        let (head, body) = request.into_parts();
        let path = head.uri.path();
        let route = Route::of(path).ok_or_else(|| {
            Refusal::new(
                StatusCode::NOT_FOUND,
                "no such path; post reports to /v1.alpha/metering:apply or /orgs/{organization}/usage",
            )
        })?;
        if head.method != Method::POST {
            return Err(Refusal::new(
                StatusCode::METHOD_NOT_ALLOWED,
                "use the method POST",
            ));
        }
        check_size(usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX))?;
        let authorization = authorization(&head.headers).map_err(Refusal::forbidden)?;
        let body = read(body).await?;
        authorization
            .check_expiry(duration::now())
            .map_err(Refusal::forbidden)?;
        let message =
            authorization.message("POST", path, head.uri.query().unwrap_or_default(), &body);
        let broker = self
            .directory
            .signer(&authorization, &message, slot)
            .await?;

        let verdict = self.count(&broker, &route, &authorization, &body).await;
        if let Err(refusal) = &verdict {
            // The report may exist nowhere else.
            let report = text::fit(&String::from_utf8_lossy(&body), 4096);
            tracing::warn!(broker = %broker.key, report, "refused a usage report: {}", refusal.message);
            if refusal.status.is_server_error() {
                self.warnings.publish(&broker, &refusal.message);
            }
        }
        verdict
    }

    async fn count(
        &self,
        broker: &MeteredBroker,
        route: &Route,
        authorization: &Authorization,
        body: &[u8],
    ) -> Result<Accepted, Refusal> {
        let report = route.parse(body).map_err(Refusal::invalid)?;
        if report.organization != broker.organization {
            return Err(Refusal::forbidden(format!(
                "this API key may not report for organization {}; it must be the broker's organizationID",
                report.organization
            )));
        }
        if report.records.is_empty() {
            return Ok(Accepted::Counted);
        }
        let entry = Entry::new(authorization, report.records);
        self.writer.store(&broker.key, entry).await
    }
}

fn authorization(headers: &HeaderMap) -> Result<Authorization, String> {
    let mut values = headers.get_all(header::AUTHORIZATION).iter();
    match (values.next(), values.next()) {
        (Some(value), None) => Authorization::parse(value.as_bytes()),
        _ => Err(
            "the request needs one Authorization header with an EXO2-HMAC-SHA256 signature".into(),
        ),
    }
}

fn check_size(bytes: usize) -> Result<(), Refusal> {
    if bytes <= MAX_BODY_BYTES {
        return Ok(());
    }
    Err(Refusal::new(
        StatusCode::PAYLOAD_TOO_LARGE,
        format!("the body is larger than {MAX_BODY_BYTES} bytes; split the report"),
    ))
}

/// Copies each chunk, since keeping many tiny ones would take far more memory than their size.
async fn read(mut body: Incoming) -> Result<Vec<u8>, Refusal> {
    let whole = async {
        let mut bytes = Vec::new();
        while let Some(frame) = body.frame().await {
            let frame =
                frame.map_err(|_| Refusal::invalid("the body is cut short, or badly chunked"))?;
            if let Some(chunk) = frame.data_ref() {
                check_size(bytes.len() + chunk.len())?;
                bytes.extend_from_slice(chunk);
            }
        }
        Ok(bytes)
    };
    tokio::time::timeout(BODY_DEADLINE, whole)
        .await
        .unwrap_or_else(|_| {
            Err(Refusal::new(
                StatusCode::REQUEST_TIMEOUT,
                format!(
                    "the body did not arrive within {} seconds",
                    BODY_DEADLINE.as_secs()
                ),
            ))
        })
}

/// Success is 200, not the 204 of Exoscale's schema: its Python client raises on an empty body, which invites a retry.
fn response(verdict: Result<Accepted, Refusal>) -> Response<Full<Bytes>> {
    let (status, body) = match verdict {
        Ok(_) => (StatusCode::OK, json!({"ok": true})),
        Err(Refusal { status, message }) => (status, json!({"ok": false, "message": message})),
    };
    let mut response = Response::new(Full::from(body.to_string()));
    *response.status_mut() = status;
    let mut set = |name, value| {
        response
            .headers_mut()
            .insert(name, HeaderValue::from_static(value))
    };
    set(header::CONTENT_TYPE, "application/json");
    match status {
        StatusCode::METHOD_NOT_ALLOWED => set(header::ALLOW, "POST"),
        StatusCode::TOO_MANY_REQUESTS => set(header::RETRY_AFTER, "60"),
        StatusCode::SERVICE_UNAVAILABLE => set(header::RETRY_AFTER, "5"),
        _ => None,
    };
    response
}
