//! Every reason that a condition or an Event can have, with its meaning and its remedy.
//!
//! `make crds` generates the tables in docs/troubleshooting.md from this list, and `kubectl osb why` prints from it.

use std::fmt;

use super::progress::OperationType;
use crate::protocol::Cause;

macro_rules! reasons {
    ($($section:literal { $($name:ident { meaning: $meaning:literal, $(remedy: $remedy:literal,)? })* })*) => {
        /// The cause of a condition or an Event, in one word. Status stores the variant's name.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Reason {
            $($(#[doc = $meaning] $name,)*)*
        }

        impl Reason {
            /// All reasons, under the headings of the manual.
            pub const SECTIONS: &[(&str, &[Self])] = &[$(($section, &[$(Self::$name),*])),*];

            pub fn name(self) -> &'static str {
                match self {
                    $($(Self::$name => stringify!($name),)*)*
                }
            }

            pub fn meaning(self) -> &'static str {
                match self {
                    $($(Self::$name => $meaning,)*)*
                }
            }

            /// What a person can do. `None` where it goes on by itself.
            pub fn remedy(self) -> Option<&'static str> {
                match self {
                    $($(Self::$name => None$(.or(Some($remedy)))?,)*)*
                }
            }
        }
    };
}

reasons! {
    "Nothing is wrong" {
        CatalogLoaded {
            meaning: "The operator has read the broker's catalog, and you can order its plans",
            remedy: "If the operator skipped parts of the catalog, see `status.warnings`",
        }
        LoadingCatalog {
            meaning: "The operator is reading the catalog",
        }
        Provisioned {
            meaning: "The instance is ready to use",
        }
        Adopted {
            meaning: "The operator has adopted the instance, and it is ready to use",
        }
        Bound {
            meaning: "The credentials are in the Secret",
        }
        Succeeded {
            meaning: "The action has run",
        }
        Reconnected {
            meaning: "Event only. The broker already had the instance for this `stableKey`, so the operator ordered nothing",
        }
        Ordered {
            meaning: "Event only. The broker had no instance for this `stableKey`, so the instance is new and empty",
            remedy: "If you expected data, check the cluster ID, the namespace and the key",
        }
        Provisioning {
            meaning: "The broker is creating the instance",
        }
        Verifying {
            meaning: "The operator is checking a restored or adopted object with the broker",
        }
        Updating {
            meaning: "The broker is updating the instance",
        }
        Suspending {
            meaning: "The broker is suspending the instance",
        }
        Resuming {
            meaning: "The broker is resuming the instance",
        }
        Deprovisioning {
            meaning: "The broker is deleting the instance",
        }
        Binding {
            meaning: "The broker is creating credentials",
        }
        Fetching {
            meaning: "The operator is fetching the credentials from the broker",
        }
        Unbinding {
            meaning: "The broker is revoking credentials",
        }
        Running {
            meaning: "The broker is running the action",
        }
        Queued {
            meaning: "The request is waiting because of the broker's `limits.concurrentRequests`, or for another change to the same instance",
        }
        Settling {
            meaning: "A request got no response and might still take effect, so the deletion waits until the broker's `settleTime` has passed",
        }
        Progressing {
            meaning: "The operator is working on the next step",
        }
        Suspended {
            meaning: "The instance is suspended, as its spec requests. If it is going to be purged, the message shows when",
            remedy: "Set `state: Active` to resume it",
        }
        Updated {
            meaning: "Event only. The broker has applied a change",
        }
        Rotated {
            meaning: "Event only. The Secret has new credentials",
        }
        Restarted {
            meaning: "Event only. A workload in `rollout` is restarting",
        }
        Deleted {
            meaning: "Event only. Nothing is left at the broker",
        }
        Retained {
            meaning: "Event only. The object is deleted, but its instance or credentials remain at the broker",
            remedy: "If the Event is a Warning, follow its advice at the broker",
        }
    }

    "Waiting for something in the cluster" {
        BrokerNotFound {
            meaning: "The ServiceBroker does not exist",
            remedy: "Create it, or correct `brokerRef`. You can edit that field as long as nothing has been ordered",
        }
        InstanceNotFound {
            meaning: "The ServiceInstance does not exist",
            remedy: "Create it, or correct `instanceRef`. You can edit that field on a ServiceBinding as long as nothing has been bound",
        }
        SecretNotFound {
            meaning: "A Secret that the ServiceBroker refers to does not exist",
            remedy: "Create the Secret",
        }
        ParametersNotFound {
            meaning: "An object or key in `parametersFrom` is missing",
            remedy: "Create the object or key that the message names",
        }
        BrokerNotReady {
            meaning: "The broker cannot be used yet",
            remedy: "Check the ServiceBroker's conditions",
        }
        InstanceNotReady {
            meaning: "The instance cannot be used yet",
            remedy: "Check the ServiceInstance's conditions",
        }
        ServiceNotFound {
            meaning: "No broker offers the service",
            remedy: "Set `service` to one of the names in the message, which you can do as long as nothing has been ordered. Also check the broker's catalog filters",
        }
        PlanNotFound {
            meaning: "The service has no such plan",
            remedy: "Set `plan` to one of the names in the message. Also check the broker's catalog filters",
        }
        PlanRemoved {
            meaning: "The plan is no longer in the catalog",
            remedy: "Choose another plan, or wait for it to return",
        }
        InstanceSuspended {
            meaning: "You cannot bind to a suspended instance",
            remedy: "Resume the instance",
        }
        WaitingForRollout {
            meaning: "The operator keeps the old credentials until the workload in the message has finished its rollout, or until `rotation.waitForRollout` has passed",
            remedy: "Check the workload with `kubectl rollout status`",
        }
        HasBindings {
            meaning: "The operator does not delete an instance that still has bindings",
            remedy: "Delete the bindings that the message lists. The operator then destroys the instance and its data. To keep them, set `deletionPolicy: Retain` first",
        }
        HasInstances {
            meaning: "The operator does not delete a broker that still has instances",
            remedy: "Delete the instances that the message lists. This destroys their data, so first set `deletionPolicy: Retain` on any that you want to keep",
        }
        NamespaceUnserved {
            meaning: "The operator cannot read a watched namespace that might use this shared instance or broker, so it does not delete the object",
            remedy: "Restore the operator's Role in that namespace. If the namespace no longer exists, remove it from `watchNamespaces`",
        }
        BrokerDeleting {
            meaning: "The broker is being deleted, and accepts no new orders",
            remedy: "Order from another broker",
        }
        NamespaceTerminating {
            meaning: "The namespace is being deleted, so the operator orders nothing new in it",
        }
        QuotaExceeded {
            meaning: "The namespace already has as many instances of these plans as the broker's `spec.quotas` allows. The operator sends the order or plan change as soon as the quota allows it",
            remedy: "Choose another plan, or ask the broker's owner to raise the quota",
        }
        TooManyCredentials {
            meaning: "The binding already has the maximum of 16 sets of credentials",
            remedy: "Rotate less often, or shorten `rotation.overlap`. A shorter overlap revokes older credentials that Pods may still use",
        }
    }

    "Requests to the broker fail" {
        Unreachable {
            meaning: "The operator cannot connect to the broker",
            remedy: "Check the URL, DNS, TLS settings and network policies",
        }
        Timeout {
            meaning: "The broker did not respond within its `timeout`",
            remedy: "If this keeps happening, increase `timeout`",
        }
        NoAnswer {
            meaning: "The connection broke before the broker responded",
            remedy: "Check the broker and any proxy in front of it",
        }
        Unauthorized {
            meaning: "The broker returned 401 or 403, or the operator could not get a token",
            remedy: "Fix the login in the existing Secret",
        }
        TokenEndpointError {
            meaning: "The token endpoint returned a 5xx error. The login is not the cause",
            remedy: "Check the token endpoint's logs",
        }
        Redirected {
            meaning: "The broker returned a redirect, and the operator does not follow redirects",
            remedy: "Set `url` to the final address",
        }
        VersionRefused {
            meaning: "The broker returned 412, because it does not support this OSB version",
            remedy: "Set `osbVersion` to a version that the broker supports",
        }
        Throttled {
            meaning: "The broker returned 429. With Waldur, the operator also reports this while it waits after a request that got no response",
            remedy: "Set `limits` on the ServiceBroker",
        }
        BrokerBusy {
            meaning: "Another operation or order is in progress on the instance",
            remedy: "Wait for it to finish",
        }
        BrokerError {
            meaning: "The broker responded with a 5xx error",
            remedy: "Check the broker's logs",
        }
        Rejected {
            meaning: "The broker rejected the request with another 4xx error. The message includes the broker's explanation",
            remedy: "Change the spec, or request a retry",
        }
        InvalidAnswer {
            meaning: "The response was a router's error page, or its body was malformed, too large or too slow",
            remedy: "Check the URL and any proxy",
        }
        InvalidCatalog {
            meaning: "The whole catalog is invalid. The operator keeps the plans from the last successful read",
            remedy: "Ask the broker's owner to fix the catalog",
        }
        InvalidID {
            meaning: "An ID is `.` or `..`, which cannot be used in a URL",
            remedy: "Use another ID",
        }
        MaintenanceInfoConflict {
            meaning: "The operator's copy of the catalog was out of date, so the operator is reading it again",
        }
        OperationFailed {
            meaning: "The broker reports that the operation failed",
            remedy: "Read the broker's explanation in the message",
        }
        DeadlineExceeded {
            meaning: "The operation took longer than `polling.deadline` or the plan's own limit",
            remedy: "If it needs more time, increase `polling.deadline`",
        }
        OrphanMitigation {
            meaning: "The operator is deleting what a failed provision or bind may have created, before it tries again",
            remedy: "Fix the original failure, which the message describes",
        }
        FailureHeld {
            meaning: "The provision failed, and `onFailure: Hold` has left the instance at the broker, where it may cost money",
            remedy: "Inspect it at the broker. Then change the spec or request a retry: the operator deletes the failed instance and orders again",
        }
        OrderRejected {
            meaning: "The order was rejected, canceled or deleted in Waldur",
            remedy: "Resolve the cause in Waldur, then request a retry",
        }
        OrderErred {
            meaning: "Waldur ran the order, and it failed",
            remedy: "Resolve the cause in Waldur, then request a retry",
        }
        OrderOverdue {
            meaning: "The Waldur order has taken longer than `polling.deadline`. The operator leaves it open",
            remedy: "Contact whoever has to approve or complete the order",
        }
        OrderWithdrawn {
            meaning: "The spec changed while the create order was open in Waldur, so the operator withdrew it and places a new one",
        }
        NotApplied {
            meaning: "Waldur accepted a change, but the resource does not show it",
            remedy: "Ask the provider why, then request a retry",
        }
        NotVisible {
            meaning: "Waldur returned 404, which does not prove that the resource was deleted",
            remedy: "Restore the token's access. To stop managing the resource instead, set `deletionPolicy: Retain` and delete the object",
        }
    }

    "The operator cannot apply the spec" {
        InvalidConfiguration {
            meaning: "The operator cannot use the broker's URL, TLS settings or login",
            remedy: "Fix the setting that the message names",
        }
        NotAllowed {
            meaning: "This namespace is not allowed to use the broker or the instance",
            remedy: "Ask its owner to add the namespace to `allowedNamespaces`",
        }
        AmbiguousBroker {
            meaning: "Several brokers offer the service. Nothing has been ordered",
            remedy: "Set `brokerRef` to one of the brokers in the message",
        }
        AmbiguousService {
            meaning: "Several services have that name. Nothing has been ordered",
            remedy: "Set `service` to one of the listed IDs",
        }
        AmbiguousPlan {
            meaning: "Several plans have that name",
            remedy: "Set `plan` to one of the listed IDs",
        }
        PlanRequired {
            meaning: "The service has several plans",
            remedy: "Set `plan`",
        }
        PlanNotOrderable {
            meaning: "The plan is reserved for suspended instances",
            remedy: "Choose another plan. To suspend an instance, set `state`",
        }
        PlanNotUpdatable {
            meaning: "The current plan does not allow changing to another plan",
            remedy: "Set `plan` back to the current plan",
        }
        PlanTaken {
            meaning: "The Exoscale organization already has an instance of this plan",
            remedy: "Bind to that instance, or choose another plan",
        }
        InvalidParameters {
            meaning: "The operator cannot read the parameters, or they do not match the plan's schema",
            remedy: "Fix the field or source that the message names. If the schema is wrong, set `parameters.validation: Warn` on the ServiceBroker",
        }
        MaintenanceUnavailable {
            meaning: "The plan does not offer that maintenance version",
            remedy: "Set `maintenance.version` to the version that the plan offers, or remove it",
        }
        Unsupported {
            meaning: "The protocol, the server or `allowedActions` does not support what the spec requests, or `Retain` or `protect` forbids it",
            remedy: "Remove the field that the message names",
        }
        EndDateRequired {
            meaning: "The Waldur offering requires an end date. Waldur terminates the resource on the date in the message",
            remedy: "Set a later date in `waldur.endDate`, or copy the data elsewhere before that date",
        }
        NotBindable {
            meaning: "The plan does not support bindings",
            remedy: "Move the instance to a bindable plan, or delete the binding, which revokes any credentials that it has",
        }
        ActionRefused {
            meaning: "The protocol or the broker's settings do not allow the action",
            remedy: "Follow the advice in the message, then create a new action",
        }
        InvalidAnnotation {
            meaning: "Event only. An annotation or label under `osb-operator.dev/` has an unknown key or an unexpected value",
            remedy: "Correct it as the Event describes. Until you do, a near miss of `protect` still protects the object",
        }
        Protected {
            meaning: "The annotation `osb-operator.dev/protect`, or a near miss such as a misspelled key or a label, blocks the deletion",
            remedy: "To keep the data, set `deletionPolicy: Retain` and then remove the annotation or label that the message names. Removing it without `Retain` destroys the data",
        }
    }

    "Secrets" {
        SecretConflict {
            meaning: "A Secret with that name already exists, and does not belong to this object",
            remedy: "Choose another name. Delete the existing Secret only if nothing needs its contents",
        }
        SecretAltered {
            meaning: "An admission policy or another controller changes what the operator writes to a Secret. The binding stays Ready if the credentials are intact",
            remedy: "Exempt the Secret from that policy or controller, or change `spec.secret` to match what it sets",
        }
        SecretEmpty {
            meaning: "The Waldur provider has not published any credentials yet",
            remedy: "Ask the provider to publish them. The operator then updates the Secret",
        }
        TemplateError {
            meaning: "A template failed. The message shows its key and line",
            remedy: "Fix the template",
        }
        KeyClash {
            meaning: "Two credentials map to the same Secret key",
            remedy: "Choose the keys with `secret.template`",
        }
        SecretTooLarge {
            meaning: "The Secret would be larger than 1 MiB",
            remedy: "Use `secret.template` to include only the keys that you need",
        }
        CredentialsExpired {
            meaning: "The credentials expired before a rotation succeeded",
            remedy: "Check the Events and `status.retry` for the cause",
        }
        CredentialsUnchanged {
            meaning: "Event only. A rotation returned the same credentials. Some brokers revoke them when the old binding is unbound",
            remedy: "Ask the broker's owner whether this broker does, and increase `rotation.overlap` until you know",
        }
        AnswerLost {
            meaning: "The operator did not receive the response to a bind request, and the broker returns credentials only once. The operator unbinds them and asks for new ones",
        }
        NoCredentials {
            meaning: "The broker returned no credentials. The operator unbinds and asks for new ones",
            remedy: "If this keeps happening, check the broker's logs",
        }
        RolloutUnfinished {
            meaning: "Event only. The operator is unbinding old credentials while a workload in `rollout` may still have Pods that use them",
            remedy: "Finish the rollout. To prevent this next time, set or increase `rotation.waitForRollout`",
        }
        RolloutFailed {
            meaning: "The operator could not restart a workload in `rollout`, so its Pods may have old credentials. The operator retries, and rotation continues",
            remedy: "Allow the operator to patch the workload, or restart it yourself and remove it from `rollout`",
        }
        WorkloadNotFound {
            meaning: "Event only. A workload in `rollout` does not exist",
            remedy: "Fix the name in `rollout`",
        }
    }

    "Identity and lost instances" {
        ForeignOrigin {
            meaning: "The object is a copy, or the cluster ID has changed",
            remedy: "If the cluster ID has changed, set it back. If the object is a copy, create it again without the annotations `origin` and `record`. Set `adopt` to take over the original, or leave it out to get a new and empty one",
        }
        InvalidRecord {
            meaning: "The annotation `record` is missing, damaged or from a newer version",
            remedy: "Restore it from the same backup as `origin`. For IBM Cloud, set `accountID` and `location` back to their earlier values",
        }
        AdoptionRefused {
            meaning: "The broker does not let this namespace adopt the ID",
            remedy: "Ask the broker's owner to add the namespace and ID to `adoptions`",
        }
        AdoptionFailed {
            meaning: "The broker does not have that ID, or has it on another plan or in another Waldur project",
            remedy: "Create a new object with the correct ID, or set `plan` to the one in the message",
        }
        IDInUse {
            meaning: "Another object already uses the ID or the `stableKey`",
            remedy: "Delete this object, which changes nothing at the broker. To move the ID to this object instead, set `deletionPolicy: Retain` on the other object before you delete that one",
        }
        DefaultClusterID {
            meaning: "Event only. The instance has a `stableKey`, but the operator uses the default cluster ID, which would be different in a rebuilt cluster",
            remedy: "Set the chart's `clusterID` to the ID in the message, and keep it in Git. Never set a different ID",
        }
        InstanceLost {
            meaning: "The broker no longer has the instance",
            remedy: "Ask the broker's owner to restore it, then request a retry. To give up on it, set `deletionPolicy: Retain` and then delete the object. Without `Retain`, deleting the object destroys the instance if it still exists",
        }
        InstanceRecreated {
            meaning: "During a restore, the broker may have created the instance again, without its data",
            remedy: "Check its data, then request a retry to accept it",
        }
        InstanceReplaced {
            meaning: "The ServiceInstance with that name is no longer the instance that was bound",
            remedy: "Delete the binding and create it again. This revokes its old credentials, unless it has `deletionPolicy: Retain`",
        }
        Unusable {
            meaning: "The broker reports that the instance cannot be used",
            remedy: "Repair it with an update. If a Waldur resource is `Erred`, ask its provider to repair it",
        }
        DisabledByProvider {
            meaning: "The provider has disabled the instance",
            remedy: "Ask the provider why, or set `state: Active` to enable it",
        }
        EndDateSet {
            meaning: "Waldur will terminate the resource on the date in the message",
            remedy: "To keep the resource, clear its end date in Waldur",
        }
        TerminationOrdered {
            meaning: "Someone has ordered the resource's termination in Waldur",
            remedy: "To keep the resource, ask for that order to be rejected",
        }
        PurgeImminent {
            meaning: "The operator will soon deprovision the suspended instance",
            remedy: "To keep it, resume it or set `deletionPolicy: Retain`",
        }
        Purged {
            meaning: "The operator deprovisioned the instance, because it was suspended for longer than the broker's `purgeAfter`",
            remedy: "Delete the object",
        }
        OutcomeUnknown {
            meaning: "The action may or may not have run",
            remedy: "Check at the broker before you create another action",
        }
    }

    "Kubernetes" {
        MeteringFailed {
            meaning: "Event only. The operator cannot accept this broker's usage reports. Orders are not affected",
            remedy: "Fix the Secret or the ServiceUsage that the message names, then have the vendor send refused reports again",
        }
        KubernetesError {
            meaning: "A request to the API server failed. The operator retries it",
            remedy: "Check RBAC, quotas and admission policies",
        }
        WriteRefused {
            meaning: "The API server rejected a write as invalid, such as a Secret without the keys that its type requires",
            remedy: "Fix the problem that the message describes",
        }
        WriteAltered {
            meaning: "An admission policy or another controller changes the operator's annotations or finalizers. The operator orders no new instance without them",
            remedy: "Exempt the keys under `osb-operator.dev/` from that policy or controller",
        }
        NotLeader {
            meaning: "The operator's Lease expired before it sent a request. The next leader sends the request",
        }
    }
}

impl Reason {
    /// `None` for a name that this version does not know.
    pub fn parse(name: &str) -> Option<Self> {
        let mut all = Self::SECTIONS
            .iter()
            .flat_map(|(_, reasons)| reasons.iter().copied());
        all.find(|reason| reason.name() == name)
    }

    /// For a reason in a status, which a newer version may have written.
    pub fn from_stored(name: &str) -> Self {
        Self::parse(name).unwrap_or(Self::Progressing)
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.name())
    }
}

/// The reason while an operation runs.
impl From<OperationType> for Reason {
    fn from(operation: OperationType) -> Self {
        match operation {
            OperationType::Provision => Self::Provisioning,
            OperationType::Verify => Self::Verifying,
            OperationType::Update => Self::Updating,
            OperationType::Suspend => Self::Suspending,
            OperationType::Resume => Self::Resuming,
            OperationType::Deprovision => Self::Deprovisioning,
            OperationType::Bind => Self::Binding,
            OperationType::Fetch => Self::Fetching,
            OperationType::Unbind => Self::Unbinding,
            OperationType::Act => Self::Running,
        }
    }
}

impl From<Cause> for Reason {
    fn from(cause: Cause) -> Self {
        match cause {
            Cause::Superseded => Self::Progressing,
            Cause::Unreachable => Self::Unreachable,
            Cause::Timeout => Self::Timeout,
            Cause::NoAnswer => Self::NoAnswer,
            Cause::Unauthorized => Self::Unauthorized,
            Cause::TokenEndpointError => Self::TokenEndpointError,
            Cause::Redirected => Self::Redirected,
            Cause::VersionRefused => Self::VersionRefused,
            Cause::Throttled => Self::Throttled,
            Cause::BrokerBusy => Self::BrokerBusy,
            Cause::BrokerError => Self::BrokerError,
            Cause::BrokerNotReady => Self::BrokerNotReady,
            Cause::Rejected => Self::Rejected,
            Cause::InvalidAnswer => Self::InvalidAnswer,
            Cause::InvalidCatalog => Self::InvalidCatalog,
            Cause::InvalidID => Self::InvalidID,
            Cause::MaintenanceInfoConflict => Self::MaintenanceInfoConflict,
            Cause::OperationFailed => Self::OperationFailed,
            Cause::DeadlineExceeded => Self::DeadlineExceeded,
            Cause::OrderRejected => Self::OrderRejected,
            Cause::OrderErred => Self::OrderErred,
            Cause::OrderWithdrawn => Self::OrderWithdrawn,
            Cause::NotApplied => Self::NotApplied,
            Cause::NotVisible => Self::NotVisible,
            Cause::PlanNotFound => Self::PlanNotFound,
            Cause::Unsupported => Self::Unsupported,
            Cause::Unusable => Self::Unusable,
            Cause::EndDateRequired => Self::EndDateRequired,
            Cause::EndDateSet => Self::EndDateSet,
            Cause::TerminationOrdered => Self::TerminationOrdered,
            Cause::AdoptionFailed => Self::AdoptionFailed,
            Cause::AnswerLost => Self::AnswerLost,
            Cause::NoCredentials => Self::NoCredentials,
            Cause::OutcomeUnknown => Self::OutcomeUnknown,
            Cause::KubernetesError => Self::KubernetesError,
            Cause::NotLeader => Self::NotLeader,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::fmt::Write;

    use super::*;

    const MARKER: &str =
        "<!-- The rest of this page is generated from src/api/reason.rs by `make crds`. -->\n";

    fn tables() -> String {
        let mut text = String::new();
        for (heading, reasons) in Reason::SECTIONS {
            write!(
                text,
                "\n## {heading}\n\n| Reason | Meaning | What to do |\n|---|---|---|\n"
            )
            .unwrap();
            for reason in *reasons {
                let remedy = reason.remedy().unwrap_or("Nothing");
                writeln!(text, "| `{reason}` | {} | {remedy} |", reason.meaning()).unwrap();
            }
        }
        text
    }

    /// With `OSB_WRITE_DOCS` set, it writes them first.
    #[test]
    fn the_troubleshooting_tables_are_current() {
        let path = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/troubleshooting.md");
        let page = std::fs::read_to_string(path).unwrap();
        let (written_by_hand, _) = page.split_once(MARKER).unwrap();
        let expected = format!("{written_by_hand}{MARKER}{}", tables());
        if std::env::var_os("OSB_WRITE_DOCS").is_some() {
            std::fs::write(path, &expected).unwrap();
        }
        assert!(
            std::fs::read_to_string(path).unwrap() == expected,
            "run make crds"
        );
    }

    #[test]
    fn a_stored_reason_is_read_back() {
        for reason in Reason::SECTIONS.iter().flat_map(|(_, reasons)| *reasons) {
            assert_eq!(Reason::from_stored(&reason.to_string()), *reason);
        }
        assert_eq!(Reason::parse("FromTheFuture"), None);
    }
}
