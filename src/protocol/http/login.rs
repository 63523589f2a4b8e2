//! The Authorization header: fixed, or from a token that is exchanged for the login and cached.

use std::{collections::BTreeMap, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use parking_lot::Mutex;
use reqwest::header::HeaderValue;
use tokio::time::Instant;

use super::{
    token::{Exchange, header},
    transport::Transport,
};
use crate::{
    protocol::outcome::Failure,
    util::{
        document,
        text::{self, Redactor},
    },
};

/// How to log in. The values come from a Secret.
#[derive(Clone, Debug, PartialEq)]
pub enum Scheme {
    Basic,
    Bearer,
    OAuth2 {
        token_url: String,
        scopes: Vec<String>,
    },
    IbmIam {
        token_url: Option<String>,
    },
    WaldurToken,
}

/// A login, with the token that it has been exchanged for.
pub struct Login {
    source: Source,
    secrets: Redactor,
    tokens: Mutex<RecentTokens>,
}

/// The tokens to redact: the current one, and the one before, which requests in flight may still carry.
#[derive(Default)]
struct RecentTokens {
    current: String,
    previous: String,
}

/// Where the Authorization header comes from.
enum Source {
    Fixed(HeaderValue),
    Exchange(Box<Exchange>),
}

/// One key of the login Secret, without the line break that editors add.
fn read_key(data: &BTreeMap<String, Vec<u8>>, key: &str) -> Result<String, String> {
    let bytes = data
        .get(key)
        .ok_or_else(|| text::missing_key(key, data.keys()))?;
    let text = document::decode(bytes).map_err(|cause| format!("has a key {key} that {cause}"))?;
    Ok(text.trim_end_matches(['\r', '\n']).to_owned())
}

impl Login {
    /// Reads a login from a Secret's data. Fails with words that follow the Secret's name.
    pub fn new(scheme: &Scheme, data: &BTreeMap<String, Vec<u8>>) -> Result<Self, String> {
        let mut secrets = Redactor::default();
        let source = match scheme {
            Scheme::Basic => {
                let username = read_key(data, "username")?;
                let password = read_key(data, "password")?;
                let encoded = BASE64_STANDARD.encode(format!("{username}:{password}"));
                secrets.add(&password);
                secrets.add(&encoded);
                Source::Fixed(header("Basic", &encoded)?)
            }
            Scheme::Bearer => {
                let token = read_key(data, "token")?;
                secrets.add(&token);
                Source::Fixed(header("Bearer", token.trim())?)
            }
            Scheme::WaldurToken => {
                let token = read_key(data, "token")?;
                secrets.add(&token);
                Source::Fixed(header("Token", token.trim())?)
            }
            Scheme::OAuth2 { token_url, scopes } => {
                let id = read_key(data, "clientID")?;
                let secret = read_key(data, "clientSecret")?;
                let exchange = Exchange::oauth2(token_url, scopes, id, secret, &mut secrets)?;
                Source::Exchange(Box::new(exchange))
            }
            Scheme::IbmIam { token_url } => {
                let api_key = read_key(data, "apiKey")?;
                let exchange = Exchange::ibm_iam(token_url.as_deref(), api_key, &mut secrets);
                Source::Exchange(Box::new(exchange))
            }
        };
        Ok(Self {
            source,
            secrets,
            tokens: Mutex::default(),
        })
    }

    pub(super) fn token_url(&self) -> Option<&str> {
        match &self.source {
            Source::Fixed(_) => None,
            Source::Exchange(exchange) => Some(&exchange.url),
        }
    }

    pub(super) fn secrets(&self) -> Redactor {
        let mut secrets = self.secrets.clone();
        let tokens = self.tokens.lock();
        secrets.add(&tokens.current);
        secrets.add(&tokens.previous);
        secrets
    }

    /// The header to send, from a new token if one is due. `refused` is a header that just got a 401.
    pub(super) async fn authorization(
        &self,
        transport: &Transport,
        refused: Option<&HeaderValue>,
    ) -> Result<HeaderValue, Failure> {
        let exchange = match &self.source {
            Source::Fixed(header) => return Ok(header.clone()),
            Source::Exchange(exchange) => exchange,
        };
        let mut cached = exchange.cached.lock().await;
        if let Some(token) = cached.as_ref() {
            let now = Instant::now();
            if Some(&token.header) == refused || token.expires_at <= now {
                *cached = None;
            } else if now < token.renew_at {
                return Ok(token.header.clone());
            }
        }
        match exchange.fetch(transport).await {
            Ok(token) => {
                let mut tokens = self.tokens.lock();
                tokens.previous = std::mem::replace(&mut tokens.current, token.text.clone());
                let header = token.header.clone();
                *cached = Some(token);
                Ok(header)
            }
            Err(failure) => {
                let Some(still_valid) = cached.as_mut() else {
                    return Err(failure);
                };
                // Renewing early is what leaves time for the token endpoint to recover.
                still_valid.renew_at = Instant::now() + Duration::from_secs(5);
                Ok(still_valid.header.clone())
            }
        }
    }
}
