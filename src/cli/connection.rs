//! From the kubeconfig and the global flags to a Kubernetes client.

use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use http::Uri;
use hyper_util::{
    client::legacy::{
        self,
        connect::{HttpConnector, proxy::SocksV5},
    },
    rt::TokioExecutor,
};
use kube::{
    client::ConfigExt,
    config::{Config, KubeConfigOptions, Kubeconfig},
};
use percent_encoding::percent_decode_str;
use tower::{BoxError, ServiceBuilder};

use super::flags::Global;
use crate::util::text;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const SOCKS_PORT: u16 = 1080;

pub async fn configuration(global: &Global) -> Result<Config> {
    let mut config = match from_kubeconfig(global).await {
        Err(error) if global.kubeconfig.is_none() && global.context.is_none() => {
            Config::incluster().map_err(|_| error)
        }
        other => other,
    }
    .map_err(|error| {
        // Only the first line, since a parser goes on to quote the file with its tokens.
        let cause = text::with_causes(&*error);
        let cause = cause.lines().next().unwrap_or_default();
        anyhow!("no usable kubeconfig ({cause}); check KUBECONFIG, --kubeconfig and --context")
    })?;
    config.connect_timeout = Some(CONNECT_TIMEOUT);
    impersonate(&mut config, global)?;
    Ok(config)
}

async fn from_kubeconfig(global: &Global) -> Result<Config> {
    let kubeconfig = match &global.kubeconfig {
        Some(path) => Kubeconfig::read_from(path)?,
        None => Kubeconfig::read()?,
    };
    let proxy = declared_proxy(&kubeconfig, global.context.as_ref()).cloned();
    let options = KubeConfigOptions {
        context: global.context.clone(),
        ..Default::default()
    };
    let mut config = Config::from_custom_kubeconfig(kubeconfig, &options).await?;
    // kube lets NO_PROXY turn off the cluster's proxy-url, and kubectl does not.
    if let Some(proxy) = proxy.filter(|proxy| !proxy.is_empty()) {
        config.proxy_url = Some(proxy.parse()?);
    }
    Ok(config)
}

fn declared_proxy<'a>(kubeconfig: &'a Kubeconfig, context: Option<&String>) -> Option<&'a String> {
    let name = context.or(kubeconfig.current_context.as_ref())?;
    let context = kubeconfig
        .contexts
        .iter()
        .find(|entry| entry.name == *name)?;
    let name = &context.context.as_ref()?.cluster;
    let cluster = kubeconfig
        .clusters
        .iter()
        .find(|entry| entry.name == *name)?;
    cluster.cluster.as_ref()?.proxy_url.as_ref()
}

/// As in kubectl, each flag replaces its own field of the kubeconfig.
fn impersonate(config: &mut Config, global: &Global) -> Result<()> {
    let login = &mut config.auth_info;
    if let Some(user) = global.as_user.as_ref().filter(|user| !user.is_empty()) {
        login.impersonate = Some(user.clone());
    }
    if !global.as_group.is_empty() {
        login.impersonate_groups = Some(global.as_group.clone());
    }
    if global.as_uid.is_some() {
        login.impersonate_uid.clone_from(&global.as_uid);
    }
    ensure!(
        login.impersonate.is_some() || (global.as_group.is_empty() && global.as_uid.is_none()),
        "--as-group and --as-uid need a user; add --as USER"
    );
    Ok(())
}

/// The API server and any proxy, for messages. It leaves out the proxy's login.
pub fn route(config: &Config) -> String {
    match &config.proxy_url {
        Some(proxy) => format!(
            "{} through the proxy {}",
            config.cluster_url,
            split_login(proxy).1
        ),
        None => config.cluster_url.to_string(),
    }
}

/// The parts of a URL's authority before and after `@`.
fn split_login(proxy: &Uri) -> (Option<&str>, &str) {
    let authority = proxy.authority().map_or("", |authority| authority.as_str());
    match authority.rsplit_once('@') {
        Some((login, address)) => (Some(login), address),
        None => (None, authority),
    }
}

pub fn client(config: Config) -> Result<kube::Client> {
    let scheme = config.proxy_url.as_ref().and_then(Uri::scheme_str);
    match (&config.proxy_url, scheme) {
        (Some(proxy), Some("socks5" | "socks5h")) => through_socks(&config, proxy),
        (None, _) | (_, Some("http" | "https")) => {
            kube::Client::try_from(config).map_err(Into::into)
        }
        // kube's own error would print the proxy's password.
        _ => bail!(
            "the proxy's URL must start with http://, https://, socks5:// or socks5h://; check proxy-url in the kubeconfig, and HTTPS_PROXY"
        ),
    }
    .context("cannot log in with this kubeconfig; check its user entry")
}

/// kube's own SOCKS client ignores a login in the URL, and takes 80 as the default port.
fn through_socks(config: &Config, proxy: &Uri) -> Result<kube::Client> {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
    let host = proxy.host().unwrap_or_default();
    let port = proxy.port_u16().unwrap_or(SOCKS_PORT);
    let mut socks = SocksV5::new(format!("socks5://{host}:{port}").parse()?, tcp);
    if let (Some(login), _) = split_login(proxy) {
        let (user, password) = login.split_once(':').unwrap_or((login, ""));
        let decode = |part| percent_decode_str(part).decode_utf8_lossy().into_owned();
        socks = socks.with_auth(decode(user), decode(password));
    }
    // It fails only if a provider is installed already.
    let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    let tls = config.rustls_https_connector_with_connector(socks)?;
    let service = ServiceBuilder::new()
        .layer(config.base_uri_layer())
        .option_layer(config.auth_layer()?)
        .layer(config.extra_headers_layer()?)
        .map_err(BoxError::from)
        .service(legacy::Client::builder(TokioExecutor::new()).build(tls));
    Ok(kube::Client::new(service, &config.default_namespace))
}
