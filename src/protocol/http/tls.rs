//! TLS to a broker with its own CA bundle, and TLS errors in plain words.

use std::sync::Arc;

use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        WebPkiServerVerifier,
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_name,
    },
    pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime, pem::PemObject},
    server::ParsedCertificate,
};
use x509_cert::{
    Certificate,
    der::{Decode, oid::db::rfc4519::COMMON_NAME},
    ext::pkix::SubjectAltName,
};

pub const INVALID_IDENTITY: &str =
    "tls.crt and tls.key in spec.tls.clientSecretName are not a PEM certificate and its key";

/// Trusts what the bundle has signed, and as curl does, a certificate that is itself in the bundle. `openssl req -x509`
/// makes CA certificates, which the ordinary check refuses for a server.
#[derive(Debug)]
struct BundleVerifier {
    bundle: Vec<CertificateDer<'static>>,
    ordinary: Arc<WebPkiServerVerifier>,
}

/// TLS settings that trust only the PEM certificates in `bundle`. `identity` is a PEM client certificate and its key.
pub fn config(bundle: &[u8], identity: Option<&[u8]>) -> Result<ClientConfig, String> {
    let unusable = || "the CA in spec.tls contains no PEM certificate, or a damaged one".to_owned();
    let bundle: Vec<_> = CertificateDer::pem_slice_iter(bundle)
        .collect::<Result<_, _>>()
        .map_err(|_| unusable())?;
    let mut roots = RootCertStore::empty();
    for certificate in &bundle {
        roots.add(certificate.clone()).map_err(|_| unusable())?;
    }
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let ordinary = WebPkiServerVerifier::builder_with_provider(roots.into(), provider.clone())
        .build()
        .map_err(|_| unusable())?;
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(BundleVerifier { bundle, ordinary }));
    let Some(pem) = identity else {
        return Ok(builder.with_no_client_auth());
    };
    let chain = CertificateDer::pem_slice_iter(pem)
        .collect::<Result<_, _>>()
        .map_err(|_| INVALID_IDENTITY)?;
    let key = PrivateKeyDer::from_pem_slice(pem).map_err(|_| INVALID_IDENTITY)?;
    Ok(builder
        .with_client_auth_cert(chain, key)
        .map_err(|_| INVALID_IDENTITY)?)
}

fn check_name_and_dates(
    der: &CertificateDer,
    host: &ServerName,
    now: UnixTime,
) -> Result<(), Error> {
    let certificate = Certificate::from_der(der).map_err(|_| CertificateError::BadEncoding)?;
    let fields = certificate.tbs_certificate();
    if now.as_secs() < fields.validity().not_before.to_unix_duration().as_secs() {
        return Err(CertificateError::NotValidYet.into());
    }
    if now.as_secs() > fields.validity().not_after.to_unix_duration().as_secs() {
        return Err(CertificateError::Expired.into());
    }
    if !matches!(fields.get_extension::<SubjectAltName>(), Ok(None)) {
        return verify_server_name(&ParsedCertificate::try_from(der)?, host);
    }
    // Without alternative names the common name counts, again as for curl.
    let host = host.to_str();
    for attribute in fields.subject().iter() {
        if attribute.oid == COMMON_NAME
            && attribute
                .value
                .value()
                .eq_ignore_ascii_case(host.as_bytes())
        {
            return Ok(());
        }
    }
    Err(CertificateError::NotValidForName.into())
}

impl ServerCertVerifier for BundleVerifier {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer,
        intermediates: &[CertificateDer],
        host: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let verdict = self
            .ordinary
            .verify_server_cert(end_entity, intermediates, host, ocsp, now);
        let is_end_entity = |trusted: &CertificateDer| trusted.as_ref() == end_entity.as_ref();
        if verdict.is_err() && self.bundle.iter().any(is_end_entity) {
            check_name_and_dates(end_entity, host, now)?;
            return Ok(ServerCertVerified::assertion());
        }
        verdict
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.ordinary
            .verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.ordinary
            .verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.ordinary.supported_verify_schemes()
    }
}

/// The cause and the remedy of a TLS error. It goes by the text, since the HTTP client hides the error's type.
pub fn explain(error: &str) -> Option<&'static str> {
    let has = |words: &[&str]| words.iter().any(|word| error.contains(word));
    let explanation = if has(&["UnknownIssuer", "CaUsedAsEndEntity", "BadSignature"]) {
        "its certificate is not trusted; put its CA, or the certificate itself, in the broker's spec.tls.caBundle"
    } else if has(&["NotValidForName", "not valid for name"]) {
        "its certificate is for another host name; use that name in the URL, or have the certificate issued for this one"
    } else if has(&["certificate: Expired", "certificate expired"]) {
        "its certificate has expired; have it renewed"
    } else if has(&["NotValidYet", "not valid yet"]) {
        "its certificate is not valid yet; check the clocks on both sides"
    } else if has(&["invalid peer certificate"]) {
        "its certificate cannot be used; have it issued again as an X.509 version 3 server certificate"
    } else if has(&[
        "CertificateRequired",
        "BadCertificate",
        "UnknownCA",
        "CertificateUnknown",
        "CertificateExpired",
    ]) {
        "it requires a client certificate that it trusts; name one in the broker's spec.tls.clientSecretName"
    } else if has(&["corrupt message"]) {
        "it does not use TLS on that port; check the port and the scheme in the URL"
    } else if has(&[
        "HandshakeFailure",
        "ProtocolVersion",
        "peer is incompatible",
    ]) {
        "the TLS handshake failed; it must support TLS 1.2 or 1.3, and may require spec.tls.clientSecretName"
    } else {
        return None;
    };
    Some(explanation)
}
