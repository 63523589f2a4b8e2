//! EXO2-HMAC-SHA256, the signature on a vendor's usage report.

use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, Mac};
use jiff::{SignedDuration, Timestamp};
use sha2::Sha256;

use crate::util::digest;

pub const MAX_HEADER_BYTES: usize = 1024;
const MAX_QUERY_ARGUMENTS: usize = 16;
const SCHEME: &str = "EXO2-HMAC-SHA256";
/// How far ahead Exoscale's signers set the expiry.
const USUAL_LIFETIME: SignedDuration = SignedDuration::from_mins(10);
/// Leaves five minutes for a vendor's clock that runs ahead.
const MAX_LIFETIME: SignedDuration = SignedDuration::from_mins(15);

/// A request's `Authorization` header.
pub struct Authorization {
    pub api_key: String,
    pub expires: Timestamp,
    signed_query_arguments: Vec<String>,
    signature: [u8; 32],
}

impl Authorization {
    /// The error says what is wrong with the header, and never quotes it.
    pub fn parse(header: &[u8]) -> Result<Self, String> {
        Self::parse_fields(header).map_err(|cause| format!("the Authorization header {cause}"))
    }

    fn parse_fields(header: &[u8]) -> Result<Self, String> {
        if header.len() > MAX_HEADER_BYTES {
            return Err(format!("is longer than {MAX_HEADER_BYTES} bytes"));
        }
        let header = str::from_utf8(header).map_err(|_| "is not UTF-8")?;
        let (_, fields) = header
            .split_once(' ')
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case(SCHEME))
            .ok_or_else(|| format!("must start with {SCHEME} and a space"))?;

        let (mut api_key, mut arguments, mut expires, mut signature) = (None, None, None, None);
        for field in fields.split(',') {
            let (name, value) = field.trim().split_once('=').unwrap_or_default();
            let slot = match name {
                "credential" => &mut api_key,
                "signed-query-args" => &mut arguments,
                "expires" => &mut expires,
                "signature" => &mut signature,
                _ => {
                    return Err(
                        "may have only credential=, signed-query-args=, expires= and signature="
                            .into(),
                    );
                }
            };
            if slot.replace(value).is_some() {
                return Err(format!("has {name}= twice"));
            }
        }

        let api_key = api_key
            .filter(|key| !key.is_empty())
            .ok_or("needs credential= with the API key")?;
        let expires = expires
            .and_then(unix_seconds)
            .ok_or("needs expires= with a time in Unix seconds")?;
        let signature = signature
            .and_then(|text| BASE64_STANDARD.decode(text).ok()?.try_into().ok())
            .ok_or("needs signature= with an HMAC-SHA256 in padded standard Base64")?;
        let arguments: Vec<_> = arguments
            .unwrap_or_default()
            .split_terminator(';')
            .collect();
        if arguments.len() > MAX_QUERY_ARGUMENTS {
            return Err(format!(
                "signs more than {MAX_QUERY_ARGUMENTS} query arguments"
            ));
        }
        Ok(Self {
            api_key: api_key.to_owned(),
            expires,
            signed_query_arguments: arguments.into_iter().map(str::to_owned).collect(),
            signature,
        })
    }

    pub fn check_expiry(&self, now: Timestamp) -> Result<(), String> {
        let (expires, left) = (self.expires, self.expires.duration_since(now));
        if left.is_negative() {
            return Err(format!(
                "the signature expired at {expires}, and it is {now:.0}; check your clock, and sign the request again"
            ));
        }
        if left > MAX_LIFETIME {
            return Err(format!(
                "the signature expires at {expires}, more than {} minutes after {now:.0}; check your clock, and let it \
                 expire in {} minutes",
                MAX_LIFETIME.as_mins(),
                USUAL_LIFETIME.as_mins()
            ));
        }
        Ok(())
    }

    /// When one of Exoscale's signers would have signed it. Unlike the time of arrival, it is the same for every copy.
    pub fn signed_at(&self) -> Timestamp {
        self.expires - USUAL_LIFETIME
    }

    /// The same for every copy of a signed request, however its header is spelled. ServiceUsages store it.
    pub fn request_id(&self) -> String {
        digest::uuid([self.signature])
    }

    /// What the vendor should have signed. `path` and `query` are as they were sent.
    pub fn message(&self, method: &str, path: &str, query: &str, body: &[u8]) -> Vec<u8> {
        let arguments: Vec<_> = url::form_urlencoded::parse(query.as_bytes()).collect();
        let mut signed_values = String::new();
        for signed in &self.signed_query_arguments {
            let mut values = arguments
                .iter()
                .filter(|(name, value)| name == signed && !value.is_empty());
            // Both signers leave out the values of an argument that has several.
            if let (Some((_, value)), None) = (values.next(), values.next()) {
                signed_values.push_str(value);
            }
        }
        let start = format!("{method} {path}\n");
        let end = format!("\n{signed_values}\n\n{}", self.expires.as_second());
        [start.as_bytes(), body, end.as_bytes()].concat()
    }

    /// Compares in constant time.
    pub fn verifies(&self, message: &[u8], secret: &[u8]) -> bool {
        Hmac::<Sha256>::new_from_slice(secret).is_ok_and(|mac| {
            mac.chain_update(message)
                .verify_slice(&self.signature)
                .is_ok()
        })
    }
}

fn unix_seconds(text: &str) -> Option<Timestamp> {
    if !text.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    Timestamp::from_second(text.parse().ok()?).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From egoscale's `v2/api/security_test.go`.
    const SIGNATURE: &str = "Ntbq/p0HVmA3Zg1HHY+Lq1vjFGi7HeMrrgXDS5jRNlY=";
    const EXPIRES: i64 = 3_376_684_800;

    fn header() -> String {
        format!("{SCHEME} credential=EXO1,expires={EXPIRES},signature={SIGNATURE}")
    }

    fn parse(header: &str) -> Result<Authorization, String> {
        Authorization::parse(header.as_bytes())
    }

    #[test]
    fn the_published_vector_verifies_and_nothing_near_it_does() {
        let header = parse(&header()).unwrap();
        let verifies = |path, body: &[u8], secret: &[u8]| {
            header.verifies(&header.message("GET", path, "", body), secret)
        };
        assert!(verifies("/v2/zone", b"", &[b'X'; 43]));
        assert!(!verifies("/v2/zone/", b"", &[b'X'; 43]));
        assert!(!verifies("/v2/zone", b" ", &[b'X'; 43]));
        assert!(!verifies("/v2/zone", b"", &[b'X'; 42]));
    }

    #[test]
    fn a_respelled_header_is_the_same_request() {
        let respelled = format!(
            "exo2-hmac-sha256 signature={SIGNATURE}, expires=0{EXPIRES}, signed-query-args=x, credential=EXO1"
        );
        let (first, second) = (parse(&header()).unwrap(), parse(&respelled).unwrap());
        assert_eq!(first.request_id(), second.request_id());
        assert_eq!(first.signed_at(), second.signed_at());
    }

    #[test]
    fn a_bad_header_is_refused_by_its_cause() {
        for (from, to, cause) in [
            ("EXO2", "EXO3", "must start with"),
            ("EXO1", "", "needs credential="),
            ("EXO1", "EXO1,credential=EXO2", "twice"),
            ("EXO1", "EXO1,nonce=1", "may have only"),
            ("EXO1", &"x".repeat(1024), "longer than"),
            ("expires=", "expires=+", "needs expires="),
            ("expires=", "expires=99999", "needs expires="),
            // The same bytes, to a lenient decoder.
            ("NlY=", "NlZ=", "needs signature="),
            ("NlY=", "NlY", "needs signature="),
            ("Ntbq", "", "needs signature="),
        ] {
            let error = parse(&header().replace(from, to)).err().unwrap();
            assert!(error.contains(cause), "{to}: {error}");
        }
    }

    #[test]
    fn the_expiry_must_be_within_fifteen_minutes() {
        let header = parse(&header()).unwrap();
        let is_valid = |left| {
            let now = Timestamp::from_second(EXPIRES - left).unwrap();
            header.check_expiry(now).is_ok()
        };
        assert_eq!([-1, 0, 900, 901].map(is_valid), [false, true, true, false]);
    }
}
