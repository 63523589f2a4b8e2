//! Checks parameters and limits against what a plan allows.

use serde_json::{Map, Value};

use super::fault::{Fault, Severity};
use crate::{
    api::{ServiceBroker, ServiceInstanceSpec, Validation},
    catalog::{Plan, Purpose, parameters::Parameters},
    cli::{json::pointer_segment, limits::Offering},
    util::crd::Json,
};

/// The limits in `spec` that a Waldur offering would refuse.
pub fn limit_faults(plan: &Plan, spec: &ServiceInstanceSpec) -> Vec<Fault> {
    let wanted = spec
        .waldur
        .as_ref()
        .and_then(|resource| resource.limits.as_ref());
    let (Some(wanted), Some(offering)) = (wanted, Offering::by(plan)) else {
        return Vec::new();
    };
    let mut faults = Vec::new();
    for (name, cause) in offering.faults(wanted) {
        let pointer = format!("/spec/waldur/limits/{}", pointer_segment(&name));
        faults.push(Fault::new(pointer, cause));
    }
    faults
}

/// As [`faults_as_sent`], after a new instance's parameters are merged over the plan's defaults.
pub fn parameter_faults(
    broker: Option<&ServiceBroker>,
    plan: &Plan,
    purpose: Purpose,
    parameters: Option<&Value>,
    is_whole: bool,
) -> Vec<Fault> {
    let defaults = match purpose {
        Purpose::Create => plan.defaults.as_ref(),
        Purpose::Update | Purpose::Bind => None,
    };
    let sent = over_defaults(parameters, defaults);
    let mut faults = faults_as_sent(broker, plan, purpose, sent.as_ref(), is_whole);
    blame_defaults(&mut faults, parameters, defaults);
    faults
}

/// An object's `own` parameters, merged over `defaults` as the operator does it.
pub fn over_defaults(own: Option<&Value>, defaults: Option<&Json>) -> Option<Value> {
    let own = Parameters {
        value: own.cloned(),
        ..Default::default()
    };
    own.over(defaults).unwrap_or(own).value
}

/// Says so where a fault is in a value that the user did not write.
pub fn blame_defaults(faults: &mut [Fault], own: Option<&Value>, defaults: Option<&Json>) {
    let defaults = defaults.and_then(|defaults| defaults.parse().ok());
    for fault in faults {
        let pointer = fault.pointer.trim_start_matches("/spec/parameters");
        let has_it = |value: Option<&Value>| value.and_then(|all| all.pointer(pointer)).is_some();
        if !pointer.is_empty() && has_it(defaults.as_ref()) && !has_it(own) {
            fault.message += "; this value is a default from the broker's spec.parameters.defaults";
        }
    }
}

/// Unless the parameters are whole, what they lack may be in the part that is not known.
pub fn faults_as_sent(
    broker: Option<&ServiceBroker>,
    plan: &Plan,
    purpose: Purpose,
    parameters: Option<&Value>,
    is_whole: bool,
) -> Vec<Fault> {
    let only_warns =
        broker.is_some_and(|broker| broker.spec.parameters.validation == Some(Validation::Warn));
    let severity = if only_warns {
        Severity::Warning
    } else {
        Severity::Error
    };
    let protocol = broker.map(|broker| broker.spec.protocol());
    let added = match (protocol, purpose) {
        (Some(protocol), Purpose::Create) => protocol.added_parameters(false),
        (Some(protocol), Purpose::Update) => protocol.added_parameters(true),
        _ => Map::new(),
    };
    let may_be_a_lack = |cause: &str| {
        ["is a required property", "'anyOf'", "'oneOf'"]
            .iter()
            .any(|words| cause.contains(words))
    };
    let mut faults = Vec::new();
    for (pointer, message) in plan.faults_as_sent(purpose, parameters, added) {
        if !is_whole && may_be_a_lack(&message) {
            continue;
        }
        let mut pointer = format!("/spec/parameters{pointer}");
        // The line of an unexpected field says more than that of the object around it.
        if let Some(rest) = message.strip_prefix("Additional properties are not allowed ('")
            && let Some((name, _)) = rest.split_once('\'')
        {
            pointer = format!("{pointer}/{}", pointer_segment(name));
        }
        faults.push(Fault {
            pointer,
            severity,
            message,
        });
    }
    faults
}
