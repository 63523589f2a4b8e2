//! A vendor that signs usage reports, and sends them over a bare socket so that a test controls every byte.

use std::{
    io::{Read, Write},
    net::TcpStream,
    sync::atomic::{AtomicUsize, Ordering},
};

use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, Mac};

use super::{Operator, PATIENCE, Value, json, until};

pub const PARTNER_ROUTE: &str = "/v1.alpha/metering:apply";

#[derive(Clone, Copy)]
pub struct Vendor {
    pub organization: &'static str,
    pub api_key: &'static str,
    pub api_secret: &'static str,
}

impl Vendor {
    /// The data of its metering Secret.
    pub fn secret(&self) -> Value {
        json!({"apiKey": self.api_key, "apiSecret": self.api_secret})
    }

    /// A whole HTTP request whose signature expires in this many seconds.
    pub fn sign(&self, path: &str, body: &str, lifetime: i64) -> String {
        let expires = jiff::Timestamp::now().as_second() + lifetime;
        let mac = Hmac::<sha2::Sha256>::new_from_slice(self.api_secret.as_bytes())
            .unwrap()
            .chain_update(format!("POST {path}\n{body}\n\n\n{expires}"));
        format!(
            "POST {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {}\r\n\
             Authorization: EXO2-HMAC-SHA256 credential={},expires={expires},signature={}\r\n\r\n{body}",
            body.len(),
            self.api_key,
            BASE64_STANDARD.encode(mac.finalize().into_bytes())
        )
    }

    /// Unlike any earlier one, so that it is no repeat.
    pub fn body(&self, variable: &str, quantity: &str) -> String {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        format!(
            r#"{{"organization": "{}", "usage": [{{"product": "db", "variable": {}, "quantity": {quantity}}}], "n": {}}}"#,
            self.organization,
            json!(variable),
            COUNT.fetch_add(1, Ordering::Relaxed)
        )
    }

    pub fn report(&self, variable: &str, quantity: &str) -> String {
        self.sign(PARTNER_ROUTE, &self.body(variable, quantity), 600)
    }
}

/// One replica's metering port.
pub struct Endpoint(pub String);

impl Endpoint {
    /// Waits until the replica is ready.
    pub fn of(operator: &Operator) -> Self {
        until("readiness", || operator.get("/readyz").0 == 200);
        Self(operator.address("listening for usage reports"))
    }

    pub fn open(&self, request: &str) -> TcpStream {
        let mut stream = TcpStream::connect(&self.0).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream
    }

    pub fn send(&self, request: &str) -> (u16, String) {
        answer(self.open(request))
    }

    #[track_caller]
    pub fn accepts(&self, request: &str) {
        assert_eq!(self.send(request), (200, r#"{"ok":true}"#.into()));
    }

    #[track_caller]
    pub fn refuses(&self, request: &str, status: u16, cause: &str) {
        let answer = self.send(request);
        assert!(answer.0 == status && answer.1.contains(cause), "{answer:?}");
    }

    /// Waits until an empty report, which stores nothing, gets this status.
    #[track_caller]
    pub fn comes_to_answer(&self, vendor: &Vendor, status: u16) {
        let path = format!("/orgs/{}/usage", vendor.organization);
        until(&format!("status {status}"), || {
            self.send(&vendor.sign(&path, r#"{"records": []}"#, 600)).0 == status
        });
    }
}

/// The status and the body, or status 0 if the connection ends without an answer.
pub fn answer(mut stream: TcpStream) -> (u16, String) {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    match text.split_once("\r\n\r\n") {
        Some((head, body)) => (head[9..12].parse().unwrap(), body.to_owned()),
        None => (0, text),
    }
}
