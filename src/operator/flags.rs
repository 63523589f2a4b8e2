//! The controller's command line.

use std::{collections::BTreeSet, net::SocketAddr, path::PathBuf, time::Duration};

use clap::{ArgAction, Args, Parser, ValueEnum};

use crate::util::{duration::Period, text};

/// Orders services from Open Service Brokers, and delivers their credentials as Secrets.
#[derive(Parser)]
#[command(name = "osb-operator", version)]
pub enum Command {
    /// Run the controller against the cluster in KUBECONFIG, or the one that this Pod is in.
    Run(Box<Run>),
    /// Print the CustomResourceDefinitions.
    Crds {
        /// Write each CRD to its own file in this directory, instead of printing them.
        #[arg(long)]
        out_dir: Option<PathBuf>,
    },
}

#[derive(Args)]
pub struct Run {
    /// The operator's own namespace: it holds the Lease, and the brokers that need no brokerRef.
    #[arg(long, env = "OSB_OPERATOR_NAMESPACE", default_value = "osb-system", value_parser = label::<63>)]
    pub namespace: String,
    /// Part of every ID that brokers get. Two live clusters must never share one. [default: the UID of kube-system]
    #[arg(long, env = "OSB_OPERATOR_CLUSTER_ID", value_parser = cluster_id)]
    pub cluster_id: Option<String>,
    /// Where /healthz, /readyz and /metrics are served.
    #[arg(long, env = "OSB_OPERATOR_LISTEN", default_value = "127.0.0.1:8080")]
    pub listen: SocketAddr,
    /// Where vendors' Exoscale usage reports are accepted, over plain HTTP and on every replica. [default: off]
    #[arg(long, env = "OSB_OPERATOR_METERING_LISTEN")]
    pub metering_listen: Option<SocketAddr>,
    /// Work only while holding a Lease. Turn it off only where one process runs.
    #[arg(long, env = "OSB_OPERATOR_LEADER_ELECTION", default_value_t = true, action = ArgAction::Set, num_args = 0..=1, default_missing_value = "true")]
    pub leader_election: bool,
    /// How long a silent leader keeps the Lease.
    #[arg(long, env = "OSB_OPERATOR_LEASE_DURATION", default_value = "15s", value_parser = lease_duration)]
    pub lease_duration: Period,
    /// How long calls in flight may take after SIGTERM. Keep it above the longest broker timeout.
    #[arg(long, env = "OSB_OPERATOR_SHUTDOWN_GRACE", default_value = "75s")]
    pub shutdown_grace: Period,
    /// How often everything is listed again, in case a watch has missed something. That writes nothing.
    #[arg(long, env = "OSB_OPERATOR_RELIST_INTERVAL", default_value = "1h", value_parser = relist_interval)]
    pub relist_interval: Period,
    /// Serve only these namespaces, separated by commas. [default: all]
    #[arg(long, env = "OSB_OPERATOR_WATCH_NAMESPACES", value_delimiter = ',', value_parser = label::<63>)]
    pub watch_namespaces: Vec<String>,
    /// With --watch-namespaces: further namespaces whose brokers may be used. The operator's own always is one.
    #[arg(long, env = "OSB_OPERATOR_BROKER_NAMESPACES", value_delimiter = ',', value_parser = label::<63>, requires = "watch_namespaces")]
    pub broker_namespaces: Vec<String>,
    /// This release's name, where several split the namespaces between them. Never change it.
    #[arg(long, env = "OSB_OPERATOR_SHARD", value_parser = label::<40>, requires = "watch_namespaces")]
    pub shard: Option<String>,
    /// The name of the MutatingAdmissionPolicy, and of its binding, that records which user changed an object.
    #[arg(long, env = "OSB_OPERATOR_IDENTITY_POLICY")]
    pub identity_policy: Option<String>,
    /// The form of log lines.
    #[arg(long, env = "OSB_OPERATOR_LOG_FORMAT", default_value = "text")]
    pub log_format: LogFormat,
    /// error, warn, info, debug or trace.
    #[arg(long, env = "OSB_OPERATOR_LOG_LEVEL", default_value = "info")]
    pub log_level: tracing::Level,
    /// Send traces to this OTLP/HTTP collector, such as http://localhost:4318.
    #[arg(long, env = "OSB_OPERATOR_OTLP_ENDPOINT")]
    pub otlp_endpoint: Option<url::Url>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

fn label<const LIMIT: usize>(value: &str) -> Result<String, String> {
    let legal =
        value.len() <= LIMIT && text::slug(value, LIMIT).replace('-', "") == value.replace('-', "");
    if legal && value.trim_matches('-') == value && !value.is_empty() {
        return Ok(value.to_owned());
    }
    Err(format!(
        "use up to {LIMIT} lower-case letters, digits and dashes"
    ))
}

fn cluster_id(value: &str) -> Result<String, String> {
    if (1..=128).contains(&value.len()) && value.chars().all(|c| c.is_ascii_graphic() && c != '/') {
        return Ok(value.to_owned());
    }
    Err("use 1 to 128 printable characters, without spaces or /".into())
}

fn lease_duration(value: &str) -> Result<Period, String> {
    let period: Period = value.parse()?;
    if period.0.subsec_nanos() == 0
        && (Duration::from_secs(2)..=Duration::from_hours(1)).contains(&period.0)
    {
        return Ok(period);
    }
    Err("use whole seconds from 2s to 1h".into())
}

fn relist_interval(value: &str) -> Result<Period, String> {
    let period: Period = value.parse()?;
    if period.0 < Duration::from_secs(1) {
        return Err("use at least 1s".into());
    }
    Ok(period)
}

impl Run {
    pub fn lease_name(&self) -> String {
        match &self.shard {
            Some(shard) => format!("osb-operator-{shard}"),
            None => "osb-operator".into(),
        }
    }

    /// The namespaces whose brokers other releases may use too.
    pub fn shared_namespaces(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.namespace).chain(&self.broker_namespaces)
    }

    /// Each namespace whose brokers are served, or just `None` for the whole cluster.
    pub fn broker_scopes(&self) -> BTreeSet<Option<&str>> {
        if self.watch_namespaces.is_empty() {
            return BTreeSet::from([None]);
        }
        self.shared_namespaces()
            .chain(&self.watch_namespaces)
            .map(|namespace| Some(namespace.as_str()))
            .collect()
    }
}
