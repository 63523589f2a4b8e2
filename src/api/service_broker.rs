//! ServiceBroker.

use std::{sync::Arc, time::Duration};

use kube::{CustomResource, core::ObjectMeta};

use super::{
    access::AllowedNamespaces,
    progress::{Progress, reporting},
};
use crate::protocol::{
    OsbVersion, Protocol, Scheme,
    exoscale::{ExoscaleProtocol, settings::Exoscale},
    ibm_cloud::{IbmCloudProtocol, settings::IbmCloud},
    osb::Osb,
    waldur::{WaldurProtocol, settings::Waldur},
};
use crate::util::{
    crd::{Immutable, Json, NAME, NAMESPACE, POSITIVE, Rule, api_enums, api_structs, is_default},
    duration::Period,
};

const HTTP_URL: Rule = Rule(
    "self.matches('^https?://[^/?#@ ]+(/[^?# ]*)?$') && isURL(self)",
    "must be an http:// or https:// URL with no login, query or fragment",
);

api_enums! {
    pub enum ProtocolName {
        #[default]
        #[serde(rename = "OSB")]
        Osb,
        #[serde(rename = "IBMCloud")]
        IbmCloud,
        Exoscale,
        Waldur,
    }

    /// What happens when parameters do not match a plan's schema.
    pub enum Validation {
        #[default]
        Enforce,
        Warn,
    }

    /// Which parameters an update sends.
    pub enum OnUpdate {
        #[default]
        All,
        Changed,
    }
}

api_structs! {
    /// Where a broker is, how to log in, and who may use it.
    #[derive(CustomResource)]
    #[kube(group = "osb-operator.dev", version = "v1", kind = "ServiceBroker", namespaced, status = "BrokerStatus")]
    #[kube(shortname = "osbbroker", category = "osb", doc = "A service broker, which offers a catalog of services that you can order.")]
    #[kube(printcolumn(name = "Protocol", type_ = "string", json_path = ".spec.protocol"))]
    #[kube(printcolumn(name = "URL", type_ = "string", json_path = ".spec.url"))]
    #[kube(printcolumn(name = "Plans", type_ = "integer", json_path = ".status.plans"))]
    #[schemars(transform = Immutable(&["protocol"]))]
    #[schemars(transform = Rule(
        "self.url.startsWith('https://') || (has(self.allowInsecureHTTP) && self.allowInsecureHTTP) || self.url.matches('^http://(localhost|127([.][0-9]+){3}|[[]::1[]])(:[0-9]+)?(/|$)')",
        "url: http:// sends the login and credentials unencrypted; use https://, or set allowInsecureHTTP: true"
    ))]
    #[schemars(transform = Rule("(self.protocol == 'IBMCloud') == has(self.ibmCloud)", "ibmCloud must be set if protocol is IBMCloud, and must not be set otherwise"))]
    #[schemars(transform = Rule("(self.protocol == 'Exoscale') == has(self.exoscale)", "exoscale must be set if protocol is Exoscale, and must not be set otherwise"))]
    #[schemars(transform = Rule("(self.protocol == 'Waldur') == has(self.waldur)", "waldur must be set if protocol is Waldur, and must not be set otherwise"))]
    #[schemars(transform = Rule("self.protocol != 'Waldur' || !has(self.osbVersion)", "osbVersion does not apply to protocol: Waldur"))]
    pub struct ServiceBrokerSpec {
        /// The broker's base URL, without /v2 (for Waldur, without /api).
        #[schemars(length(max = 2048), transform = HTTP_URL.clone())]
        pub url: String,
        /// OSB, IBMCloud, Exoscale or Waldur. Immutable.
        #[serde(default)]
        pub protocol: ProtocolName,
        /// The OSB API version to use, 2.11 to 2.17, in quotes. Default: 2.17, and 2.12 for IBMCloud.
        #[schemars(extend("enum" = ["2.11", "2.12", "2.13", "2.14", "2.15", "2.16", "2.17"]))]
        pub osb_version: Option<String>,
        /// How the operator logs in to the broker. Set at most one method. The Secrets must be in the ServiceBroker's
        /// namespace.
        #[serde(default, skip_serializing_if = "is_default")]
        pub auth: Auth,
        /// A private CA and a client certificate.
        #[serde(default, skip_serializing_if = "is_default")]
        pub tls: Tls,
        /// Allow http:// to hosts other than loopback.
        #[serde(default, skip_serializing_if = "is_default", rename = "allowInsecureHTTP")]
        pub allow_insecure_http: bool,
        /// The namespaces that may order from this broker. Default: only the ServiceBroker's own namespace.
        #[serde(default, skip_serializing_if = "is_default")]
        pub allowed_namespaces: AllowedNamespaces,
        /// Which namespaces may adopt which existing instances and bindings.
        #[serde(default, skip_serializing_if = "is_default")]
        pub adoptions: Vec<Adoption>,
        /// How the operator reads and filters the catalog.
        #[serde(default, skip_serializing_if = "is_default")]
        pub catalog: CatalogSettings,
        /// How the operator validates and sends parameters.
        #[serde(default, skip_serializing_if = "is_default")]
        pub parameters: ParameterSettings,
        /// How many instances a namespace may have. Lowering a quota does not affect existing instances.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(length(max = 100))]
        pub quotas: Vec<Quota>,
        /// How long one request may take, including reading the response. Default: 60s.
        #[schemars(transform = POSITIVE.clone())]
        pub timeout: Option<Period>,
        /// How long a request that got no response may still take effect at the broker. Default: 5 times timeout.
        pub settle_time: Option<Period>,
        /// How the operator polls running operations.
        #[serde(default, skip_serializing_if = "is_default")]
        pub polling: Polling,
        /// Limits on the requests that the operator sends to the broker.
        #[serde(default, skip_serializing_if = "is_default")]
        pub limits: Limits,
        /// Settings for protocol IBMCloud.
        pub ibm_cloud: Option<IbmCloud>,
        /// Settings for protocol Exoscale.
        pub exoscale: Option<Exoscale>,
        /// Settings for protocol Waldur.
        pub waldur: Option<Waldur>,
    }

    #[schemars(transform = Rule(
        "[has(self.basic), has(self.bearer), has(self.oauth2), has(self.ibmIAM), has(self.waldurToken)].filter(x, x).size() <= 1",
        "set at most one of basic, bearer, oauth2, ibmIAM and waldurToken"
    ))]
    pub struct Auth {
        /// HTTP Basic authentication, from the Secret's keys username and password.
        pub basic: Option<Login>,
        /// A fixed bearer token, from the Secret's key token.
        pub bearer: Option<Login>,
        /// OAuth2 client credentials, from the Secret's keys clientID and clientSecret.
        pub oauth2: Option<OAuth2>,
        /// An IBM Cloud IAM token, which the operator requests with the Secret's key apiKey.
        #[serde(rename = "ibmIAM")]
        pub ibm_iam: Option<IbmIam>,
        /// A Waldur API token, from the Secret's key token. For a personal access token, use bearer instead.
        pub waldur_token: Option<Login>,
    }

    pub struct Login {
        /// The Secret that contains the login.
        #[schemars(length(max = 253), pattern(NAME))]
        pub secret_name: String,
    }

    pub struct OAuth2 {
        /// The Secret that contains the login.
        #[schemars(length(max = 253), pattern(NAME))]
        pub secret_name: String,
        /// The token endpoint.
        #[serde(rename = "tokenURL")]
        #[schemars(length(max = 2048), transform = HTTP_URL.clone())]
        pub token_url: String,
        /// The scopes to ask for.
        #[serde(default, skip_serializing_if = "is_default")]
        pub scopes: Vec<String>,
    }

    pub struct IbmIam {
        /// The Secret that contains the API key.
        #[schemars(length(max = 253), pattern(NAME))]
        pub secret_name: String,
        /// The token endpoint. Default: IBM Cloud's public one.
        #[serde(rename = "tokenURL")]
        #[schemars(length(max = 2048), transform = HTTP_URL.clone())]
        pub token_url: Option<String>,
    }

    pub struct Tls {
        /// PEM certificates to trust instead of the system's.
        #[schemars(length(max = 262_144), transform = Rule("self.contains('-----BEGIN CERTIFICATE-----')", "must be PEM text, not Base64"))]
        pub ca_bundle: Option<String>,
        /// A Secret whose key ca.crt contains PEM certificates to trust instead of the system's.
        #[schemars(length(max = 253), pattern(NAME))]
        pub ca_secret_name: Option<String>,
        /// A Secret whose keys tls.crt and tls.key contain the operator's client certificate and its key.
        #[schemars(length(max = 253), pattern(NAME))]
        pub client_secret_name: Option<String>,
    }

    /// Permission for a namespace to adopt existing IDs.
    pub struct Adoption {
        /// The namespace that may adopt.
        #[schemars(length(max = 63), pattern(NAMESPACE))]
        pub namespace: String,
        /// The instance and binding IDs that the namespace may adopt. If you leave this out, it may adopt any ID.
        pub ids: Option<Vec<String>>,
        /// The cluster and namespace IDs that the broker already has for these instances. The operator keeps sending
        /// them.
        pub context: Option<Tenancy>,
    }

    /// The IDs that identify a cluster and a namespace to a broker.
    pub struct Tenancy {
        /// Sent as organization_guid and context.clusterid.
        #[serde(rename = "clusterID")]
        #[schemars(length(min = 1, max = 256))]
        pub cluster_id: String,
        /// Sent as space_guid and bind_resource.app_guid.
        #[serde(rename = "spaceGUID")]
        #[schemars(length(min = 1, max = 256))]
        pub space_guid: String,
    }

    pub struct CatalogSettings {
        /// How often the operator reads the catalog again. Default: 15m.
        #[schemars(transform = POSITIVE.clone())]
        pub refresh_interval: Option<Period>,
        /// Patterns for service/plan names, with the wildcards * and ?. If you set any, only the plans that match one
        /// are offered.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(length(max = 1000), inner(length(max = 512), pattern("[/*]")))]
        pub include: Vec<String>,
        /// Patterns for service/plan names. Plans that match one are not offered.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(length(max = 1000), inner(length(max = 512), pattern("[/*]")))]
        pub exclude: Vec<String>,
        /// An OSB catalog to use instead of the broker's.
        #[serde(rename = "static")]
        pub fixed: Option<Json>,
    }

    pub struct ParameterSettings {
        /// What happens when parameters do not match the plan's schema. With Enforce (the default), the object becomes
        /// Stalled. With Warn, the operator emits a Warning Event and sends the request anyway.
        pub validation: Option<Validation>,
        /// Which parameters an update sends. All (the default) sends every key, except unchanged keys that the update
        /// schema forbids. Changed sends only the top-level keys that changed.
        pub on_update: Option<OnUpdate>,
        /// Default parameters for new instances. The operator merges them in order, and an instance's own parameters
        /// override them. Editing them does not affect existing instances. Everyone who can order can read them, so do
        /// not put secrets here.
        #[serde(default, skip_serializing_if = "is_default")]
        #[schemars(length(max = 100))]
        pub defaults: Vec<ParameterDefaults>,
    }

    /// Default parameters for some plans.
    pub struct ParameterDefaults {
        /// Patterns for service/plan names, with the wildcards * and ?.
        #[schemars(length(min = 1, max = 100), inner(length(max = 512), pattern("[/*]")))]
        pub plans: Vec<String>,
        /// The parameters: any JSON object. The combined defaults for one plan may be up to 16 KiB.
        pub values: Json,
    }

    /// A limit on the instances of some plans.
    pub struct Quota {
        /// Patterns for service/plan names, with the wildcards * and ?. The instances of all matching plans count
        /// together.
        #[schemars(length(min = 1, max = 100), inner(length(max = 512), pattern("[/*]")))]
        pub plans: Vec<String>,
        /// How many instances of these plans each namespace may have.
        #[schemars(range(max = 1_000_000))]
        pub per_namespace: u32,
    }

    pub struct Polling {
        /// The shortest time between polls. Default: 1s.
        #[schemars(transform = POSITIVE.clone())]
        pub interval: Option<Period>,
        /// The longest time between polls. Default: 30s.
        #[schemars(transform = POSITIVE.clone())]
        pub max_interval: Option<Period>,
        /// How long an operation may run before the operator treats it as failed. An overdue Waldur order is only
        /// reported, and stays open. Default: 7d.
        #[schemars(transform = POSITIVE.clone())]
        pub deadline: Option<Period>,
        /// How often the operator fetches provisioned instances again, if the broker supports that. Default: 1h, and 1m
        /// for IBMCloud and Waldur.
        #[schemars(transform = POSITIVE.clone())]
        pub recheck_interval: Option<Period>,
    }

    pub struct Limits {
        /// How many requests may be in flight at once. Default: 32.
        #[schemars(range(min = 1, max = 1024))]
        pub concurrent_requests: Option<u32>,
        /// How many requests may start each second. Default: 0, which means no limit.
        #[schemars(range(max = 1_000_000))]
        pub requests_per_second: Option<u32>,
    }

    /// The observed state of the broker.
    pub struct BrokerStatus {
        #[serde(flatten)]
        pub progress: Progress,
        /// How many plans are available. Not set until the operator has read a catalog.
        pub plans: Option<u32>,
        /// Why the operator skipped parts of the catalog.
        #[serde(default, skip_serializing_if = "is_default")]
        pub warnings: Vec<String>,
    }
}

reporting!(ServiceBroker, BrokerStatus);

impl ServiceBrokerSpec {
    /// The broker's protocol with its settings. This is where a protocol is registered.
    pub fn protocol(&self) -> Arc<dyn Protocol> {
        let version = OsbVersion::parse(self.osb_version.as_deref());
        match self.protocol {
            ProtocolName::Osb => Arc::new(Osb::new(version)),
            ProtocolName::IbmCloud => {
                Arc::new(IbmCloudProtocol::new(self.ibm_cloud.as_ref(), version))
            }
            ProtocolName::Exoscale => {
                Arc::new(ExoscaleProtocol::new(self.exoscale.as_ref(), version))
            }
            ProtocolName::Waldur => Arc::new(WaldurProtocol::new(self.waldur.as_ref())),
        }
    }

    /// The fields whose edit has rejected requests sent again. Status stores a digest of them, so a list
    /// never changes, and a new protocol gets its own.
    pub fn protocol_settings(&self) -> serde_json::Value {
        // Metering shapes no request.
        let exoscale = self.exoscale.clone().map(|exoscale| Exoscale {
            metering: None,
            ..exoscale
        });
        match self.protocol {
            ProtocolName::Osb
            | ProtocolName::IbmCloud
            | ProtocolName::Exoscale
            | ProtocolName::Waldur => serde_json::json!([
                self.url,
                self.osb_version,
                self.ibm_cloud,
                exoscale,
                self.waldur
            ]),
        }
    }

    /// The URL's base and its ending, if it ends in the path that the operator adds to read the catalog. Documentation
    /// often gives a broker's URL that way.
    pub fn split_added_path(&self) -> Option<(&str, &str)> {
        let added_paths: &[&str] = match self.protocol {
            ProtocolName::Waldur => &["/api"],
            _ => &["/v2/catalog", "/v2"],
        };
        let url = self.url.trim_end_matches('/');
        let path = added_paths.iter().find(|path| url.ends_with(*path))?;
        let base = url.strip_suffix(path)?;
        (self.catalog.fixed.is_none() && !base.ends_with('/')).then_some((base, *path))
    }

    /// How to log in, and the name of the Secret for it.
    pub fn login(&self) -> Option<(Scheme, &str)> {
        let Auth {
            basic,
            bearer,
            oauth2,
            ibm_iam,
            waldur_token,
        } = &self.auth;
        let fixed = [
            (Scheme::Basic, basic),
            (Scheme::Bearer, bearer),
            (Scheme::WaldurToken, waldur_token),
        ];
        let fixed = fixed
            .into_iter()
            .find_map(|(scheme, login)| Some((scheme, login.as_ref()?.secret_name.as_str())));
        let oauth2 = oauth2.as_ref().map(|login| {
            (
                Scheme::OAuth2 {
                    token_url: login.token_url.clone(),
                    scopes: login.scopes.clone(),
                },
                login.secret_name.as_str(),
            )
        });
        let iam = ibm_iam.as_ref().map(|login| {
            (
                Scheme::IbmIam {
                    token_url: login.token_url.clone(),
                },
                login.secret_name.as_str(),
            )
        });
        fixed.or(oauth2).or(iam)
    }

    /// Every Secret that the broker names, each once.
    pub fn secret_names(&self) -> Vec<&str> {
        let mut names = self.connection_secret_names();
        names.extend(self.metering_secret_name());
        names.sort_unstable();
        names.dedup();
        names
    }

    /// The Secret with the API key for usage reports.
    pub fn metering_secret_name(&self) -> Option<&str> {
        Some(&self.exoscale.as_ref()?.metering.as_ref()?.secret_name)
    }

    /// The Secrets without which the broker cannot be called, each once.
    pub fn connection_secret_names(&self) -> Vec<&str> {
        let names = [
            self.login().map(|(_, name)| name),
            self.tls.ca_secret_name.as_deref(),
            self.tls.client_secret_name.as_deref(),
        ];
        let mut names: Vec<_> = names.into_iter().flatten().collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    pub fn timeout(&self) -> Duration {
        Period::or_seconds(self.timeout, 60)
    }

    pub fn settle_time(&self) -> Duration {
        self.settle_time
            .map_or(self.timeout().saturating_mul(5), |period| period.0)
    }

    /// The entry that lets `namespace` adopt `id`.
    pub fn adoption(&self, namespace: &str, id: &str) -> Option<&Adoption> {
        let lists = |entry: &Adoption| {
            entry
                .ids
                .as_ref()
                .is_none_or(|ids| ids.iter().any(|listed| listed == id))
        };
        self.adoptions
            .iter()
            .find(|entry| entry.namespace == namespace && lists(entry))
    }
}

impl ServiceBroker {
    pub fn admits(&self, namespace: &ObjectMeta) -> bool {
        self.spec.allowed_namespaces.admits(
            self.metadata.namespace.as_deref().unwrap_or_default(),
            namespace,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::exoscale::settings::Metering;

    #[test]
    fn metering_leaves_the_stored_digest_of_the_settings_alone() {
        let settings = |metering| {
            let exoscale = Exoscale {
                metering,
                ..Default::default()
            };
            let spec = ServiceBrokerSpec {
                exoscale: Some(exoscale),
                ..Default::default()
            };
            spec.protocol_settings().to_string()
        };
        let released = r#"["",null,null,{"organizationID":"","users":[]},null]"#;
        assert_eq!(settings(None), released);
        assert_eq!(settings(Some(Metering::default())), released);
    }
}
