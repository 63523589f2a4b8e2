//! Exchanges a login for a bearer token, at an OAuth2 or IBM Cloud token endpoint.

use std::time::Duration;

use base64::{Engine, prelude::BASE64_STANDARD};
use reqwest::header::{ACCEPT, AUTHORIZATION, HeaderValue};
use tokio::time::Instant;

use super::{
    call::MAX_ANSWER_BYTES,
    reply::Reply,
    transport::{Silence, Transport},
};
use crate::{
    protocol::outcome::{Cause, Failure},
    util::text::{self, Redactor, percent_encode},
};

const IBM_TOKEN_URL: &str = "https://iam.cloud.ibm.com/identity/token";

/// A login that a token endpoint exchanges for a bearer token.
pub struct Exchange {
    pub url: String,
    form: Form,
    client: Option<ClientLogin>,
    /// Locked while a token is fetched, so that many requests share one.
    pub cached: tokio::sync::Mutex<Option<Token>>,
}

type Form = Vec<(&'static str, String)>;

/// OAuth2 servers must take the client's login as Basic, but some take it only in the form.
struct ClientLogin {
    basic: HeaderValue,
    in_form: Form,
}

/// A bearer token with its lifetime.
pub struct Token {
    pub text: String,
    pub header: HeaderValue,
    pub renew_at: Instant,
    pub expires_at: Instant,
}

/// An Authorization header that is kept out of logs. Fails with words that follow the Secret's name.
pub fn header(scheme: &str, value: &str) -> Result<HeaderValue, String> {
    let mut header = HeaderValue::try_from(format!("{scheme} {value}"))
        .map_err(|_| "has a line break or control character inside its token")?;
    header.set_sensitive(true);
    Ok(header)
}

impl Exchange {
    /// OAuth2's client credentials grant. Adds what must be redacted to `secrets`.
    pub fn oauth2(
        url: &str,
        scopes: &[String],
        id: String,
        secret: String,
        secrets: &mut Redactor,
    ) -> Result<Self, String> {
        let pair = format!("{}:{}", percent_encode(&id), percent_encode(&secret));
        let encoded = BASE64_STANDARD.encode(pair);
        secrets.add(&secret);
        secrets.add(&encoded);
        let mut form = vec![("grant_type", "client_credentials".to_owned())];
        if !scopes.is_empty() {
            form.push(("scope", scopes.join(" ")));
        }
        let client = ClientLogin {
            basic: header("Basic", &encoded)?,
            in_form: vec![("client_id", id), ("client_secret", secret)],
        };
        Ok(Self {
            url: url.to_owned(),
            form,
            client: Some(client),
            cached: None.into(),
        })
    }

    /// IBM Cloud's API key grant. Adds what must be redacted to `secrets`.
    pub fn ibm_iam(url: Option<&str>, api_key: String, secrets: &mut Redactor) -> Self {
        secrets.add(&api_key);
        let form = vec![
            (
                "grant_type",
                "urn:ibm:params:oauth:grant-type:apikey".to_owned(),
            ),
            ("apikey", api_key),
            ("response_type", "cloud_iam".to_owned()),
        ];
        Self {
            url: url.unwrap_or(IBM_TOKEN_URL).to_owned(),
            form,
            client: None,
            cached: None.into(),
        }
    }

    /// Gets a new token.
    pub async fn fetch(&self, transport: &Transport) -> Result<Token, Failure> {
        let asked_at = Instant::now();
        let reply = self.ask(transport).await?;
        read_token(&reply, asked_at)
    }

    /// Sends the client's login as Basic, and then in the form if the server may want that.
    async fn ask(&self, transport: &Transport) -> Result<Reply, Failure> {
        let Some(client) = &self.client else {
            return self.post(transport, &self.form, None).await;
        };
        let first = self
            .post(transport, &self.form, Some(&client.basic))
            .await?;
        if !may_want_login_in_form(&first) {
            return Ok(first);
        }
        let mut form = self.form.clone();
        form.extend_from_slice(&client.in_form);
        let second = self.post(transport, &form, None).await?;
        // A server that takes only Basic says no more than that it does not know the client.
        let is_unknown = second
            .json()
            .is_ok_and(|body| body["error"] == "invalid_client");
        if is_unknown && first.is_from_broker() {
            return Ok(first);
        }
        Ok(second)
    }

    async fn post(
        &self,
        transport: &Transport,
        form: &Form,
        basic: Option<&HeaderValue>,
    ) -> Result<Reply, Failure> {
        let mut request = transport
            .client
            .post(&self.url)
            .header(ACCEPT, "application/json")
            .form(form);
        if let Some(basic) = basic {
            request = request.header(AUTHORIZATION, basic);
        }
        transport
            .exchange(request, MAX_ANSWER_BYTES, "the token endpoint")
            .await
            .map_err(Silence::failure)
    }
}

/// Any other error shows that the server has read the login, and a second request would only hide it.
fn may_want_login_in_form(reply: &Reply) -> bool {
    let body = reply.json().unwrap_or_default();
    let is_about_something_else = matches!(
        body["error"].as_str(),
        Some("invalid_scope" | "unsupported_grant_type" | "invalid_target")
    );
    matches!(reply.status, 400 | 401) && !is_about_something_else
}

fn read_token(reply: &Reply, asked_at: Instant) -> Result<Token, Failure> {
    let body = reply.json().unwrap_or_default();
    let text = match body["access_token"].as_str() {
        Some(text) if reply.status == 200 => text,
        _ => return Err(token_failure(reply)),
    };
    let Ok(header) = header("Bearer", text) else {
        return Err(token_failure(reply));
    };
    if let Some(kind) = body["token_type"].as_str()
        && !kind.eq_ignore_ascii_case("bearer")
    {
        let summary = format!(
            "the token endpoint returned a token of type {}, and only Bearer is supported; configure it to issue \
             Bearer tokens to this client",
            text::fit(kind, 40)
        );
        return Err(Failure::new(Cause::Unauthorized, summary));
    }
    let seconds = match body["expires_in"].as_str() {
        Some(digits) => digits.parse().ok(),
        None => body["expires_in"].as_u64(),
    };
    let life = Duration::from_secs(seconds.unwrap_or(3600).min(86_400));
    Ok(Token {
        text: text.to_owned(),
        header,
        renew_at: asked_at + life * 4 / 5,
        expires_at: asked_at + life,
    })
}

fn token_failure(reply: &Reply) -> Failure {
    let body = reply.json().unwrap_or_default();
    let (cause, advice) = match reply.status {
        429 => (Cause::Throttled, "it asks the operator to wait"),
        408 | 500.. => (
            Cause::TokenEndpointError,
            "the problem is on its side, and the operator retries the request",
        ),
        _ if body["error"] == "invalid_scope" => (
            Cause::Unauthorized,
            "check the broker's spec.auth.oauth2.scopes",
        ),
        _ => (Cause::Unauthorized, "check tokenURL and the login Secret"),
    };
    let summary = format!(
        "the token endpoint answered {} without a token; {advice}",
        reply.status
    );
    let broker_message: Vec<_> = ["error", "error_description", "errorMessage"]
        .iter()
        .filter_map(|key| body[key].as_str())
        .collect();
    Failure {
        retry_after: reply.retry_after(),
        ..Failure::new(cause, summary).with_broker_message(Some(&broker_message.join(": ")))
    }
}
