//! Keeps requests away from link-local addresses, where clouds serve the node's own credentials.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::{Host, Url};

/// The IPv6 metadata services of AWS and Google Cloud, which are not in the link-local range.
const METADATA_V6: [Ipv6Addr; 2] = [
    Ipv6Addr::new(0xfd00, 0xec2, 0, 0, 0, 0, 0, 0x254),
    Ipv6Addr::new(0xfd20, 0xce, 0, 0, 0, 0, 0, 0x254),
];

fn check(address: IpAddr) -> Result<(), String> {
    let refused = match address.to_canonical() {
        IpAddr::V4(v4) => v4.is_link_local(),
        IpAddr::V6(v6) => {
            let is_nat64 = v6.segments()[..2] == [0x64, 0xff9b];
            let [.., a, b, c, d] = v6.octets();
            let through_nat64 = is_nat64 && Ipv4Addr::new(a, b, c, d).is_link_local();
            v6.is_unicast_link_local() || through_nat64 || METADATA_V6.contains(&v6)
        }
    };
    if refused {
        return Err(format!(
            "{address} is a link-local or metadata address, which the operator does not connect to"
        ));
    }
    Ok(())
}

/// The URL's host, if it is an IP address and not a name.
fn literal(url: &Url) -> Option<IpAddr> {
    match url.host()? {
        Host::Ipv4(v4) => Some(v4.into()),
        Host::Ipv6(v6) => Some(v6.into()),
        Host::Domain(_) => None,
    }
}

pub fn is_loopback(url: &Url) -> bool {
    url.host_str() == Some("localhost") || literal(url).is_some_and(|address| address.is_loopback())
}

/// Parses a URL that a login may be sent to. `field` names it in errors.
pub fn parse(field: &str, text: &str, allow_insecure: bool) -> Result<Url, String> {
    let url = Url::parse(text).map_err(|error| format!("{field} is not a URL: {error}"))?;
    if let Some(address) = literal(&url) {
        check(address).map_err(|cause| format!("{field}: {cause}"))?;
    }
    if url.scheme() != "https" && !allow_insecure && !is_loopback(&url) {
        return Err(format!(
            "{field}: http:// sends the login unencrypted; use https://, or set allowInsecureHTTP: true"
        ));
    }
    Ok(url)
}

fn check_all(found: Vec<SocketAddr>) -> Result<Vec<SocketAddr>, String> {
    for socket in &found {
        check(socket.ip())?;
    }
    Ok(found)
}

/// Checks the very addresses that are connected to, so that a name cannot change between check and use.
pub struct Resolver;

impl Resolve for Resolver {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            Ok(Box::new(check_all(found)?.into_iter()) as Addrs)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn link_local_is_refused_in_every_spelling() {
        for host in [
            "169.254.169.254",
            "2852039166",
            "0xa9.254.1.1",
            "[fe80::1]",
            "[::ffff:169.254.1.1]",
            "[64:ff9b::a9fe:101]",
            "[fd00:ec2::254]",
        ] {
            assert!(
                parse("url", &format!("https://{host}/"), true)
                    .unwrap_err()
                    .contains("link-local"),
                "{host}"
            );
        }
    }

    #[test]
    fn a_name_with_one_link_local_address_is_refused() {
        let resolved = |addresses: &[&str]| {
            check_all(
                addresses
                    .iter()
                    .map(|address| address.parse().unwrap())
                    .collect(),
            )
        };
        assert!(resolved(&["192.0.2.1:0", "169.254.1.1:0"]).is_err());
        assert!(resolved(&["192.0.2.1:0", "[2001:db8::1]:0"]).is_ok());
    }

    #[test]
    fn plain_http_needs_loopback_or_consent() {
        assert!(
            parse("tokenURL", "http://login.example.com", false)
                .unwrap_err()
                .contains("allowInsecureHTTP")
        );
        assert!(parse("url", "http://login.example.com", true).is_ok());
        assert!(parse("url", "http://[::1]:80", false).is_ok());
    }
}
