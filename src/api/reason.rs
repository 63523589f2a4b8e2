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
            meaning: "The broker's plans are on offer",
            remedy: "If parts of the catalog were skipped, see `status.warnings`",
        }
        LoadingCatalog {
            meaning: "The catalog is being read",
        }
        Provisioned {
            meaning: "The instance is ready to use",
        }
        Adopted {
            meaning: "The instance has been taken over, and is ready to use",
        }
        Bound {
            meaning: "The credentials are in the Secret",
        }
        Succeeded {
            meaning: "The action has run",
        }
        Reconnected {
            meaning: "An Event only. The broker already had the ID of this `stableKey`, so nothing was ordered",
        }
        Ordered {
            meaning: "An Event only. The broker did not have the ID of this `stableKey`, so the instance is new and empty",
            remedy: "If you expected data, check the cluster ID, the namespace and the key",
        }
        Provisioning {
            meaning: "The broker is creating the instance",
        }
        Verifying {
            meaning: "A restored or adopted object is being checked",
        }
        Updating {
            meaning: "The broker is changing the instance",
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
            meaning: "The broker is making credentials",
        }
        Fetching {
            meaning: "The credentials are being read from the broker",
        }
        Unbinding {
            meaning: "The broker is revoking credentials",
        }
        Running {
            meaning: "The broker is running the action",
        }
        Queued {
            meaning: "It waits for the broker's `limits.concurrentRequests`, or for another change to the same instance",
        }
        Settling {
            meaning: "An answer was lost, and the deletion waits out the broker's `settleTime`",
        }
        Progressing {
            meaning: "The next step is under way",
        }
        Suspended {
            meaning: "The instance is suspended, as its spec asks. The message gives the date of a purge, if one is due",
            remedy: "Set `state: Active` to resume it",
        }
        Updated {
            meaning: "An Event only. The broker has applied a change",
        }
        Rotated {
            meaning: "An Event only. The Secret has new credentials",
        }
        Restarted {
            meaning: "An Event only. A workload in `rollout` is restarting",
        }
        Deleted {
            meaning: "An Event only. Nothing is left at the broker",
        }
        Retained {
            meaning: "An Event only. The object is gone, and what it stood for stays at the broker",
            remedy: "If it is a Warning, see to what it names at the broker",
        }
    }

    "Waiting for something in the cluster" {
        BrokerNotFound {
            meaning: "There is no such ServiceBroker",
            remedy: "Create it, or name another in `brokerRef`",
        }
        InstanceNotFound {
            meaning: "There is no such ServiceInstance",
            remedy: "Create it",
        }
        SecretNotFound {
            meaning: "A Secret that the broker names is missing",
            remedy: "Create it",
        }
        ParametersNotFound {
            meaning: "An object or key in `parametersFrom` is missing",
            remedy: "Create what the message names",
        }
        BrokerNotReady {
            meaning: "The broker cannot be used yet",
            remedy: "Look at its conditions",
        }
        InstanceNotReady {
            meaning: "The instance cannot be used yet",
            remedy: "Look at its conditions",
        }
        ServiceNotFound {
            meaning: "No broker offers the service",
            remedy: "Choose one of the names in the message. Check the broker's catalog filters too",
        }
        PlanNotFound {
            meaning: "The service has no such plan",
            remedy: "Choose one of the names in the message. Check the broker's catalog filters too",
        }
        PlanRemoved {
            meaning: "The plan has left the catalog",
            remedy: "Choose another plan, or wait for it to return",
        }
        InstanceSuspended {
            meaning: "A suspended instance cannot be bound",
            remedy: "Resume the instance",
        }
        WaitingForRollout {
            meaning: "The old credentials stay until the workload in the message has finished its rollout, or `rotation.waitForRollout` has passed",
            remedy: "See why with `kubectl rollout status`",
        }
        HasBindings {
            meaning: "The instance is deleted once its bindings are",
            remedy: "Delete the bindings that the message names. The instance's data is destroyed then; to keep it, set `deletionPolicy: Retain` first",
        }
        HasInstances {
            meaning: "The broker is deleted once its instances are",
            remedy: "Delete the instances that the message names. That destroys their data; set `deletionPolicy: Retain` first on those that are to stay",
        }
        NamespaceUnserved {
            meaning: "A shared instance or broker is not deleted while a watched namespace that may use it cannot be read",
            remedy: "Restore the operator's Role there, or take a namespace that is gone out of `watchNamespaces`",
        }
        BrokerDeleting {
            meaning: "The broker is being deleted, and takes no new orders",
            remedy: "Order from another broker",
        }
        NamespaceTerminating {
            meaning: "The namespace is being deleted, so nothing new is made in it",
        }
        QuotaExceeded {
            meaning: "The namespace already has as many instances of these plans as the broker's `spec.quotas` allows. The order or the plan change goes out when there is room",
            remedy: "Choose another plan, or ask the broker's owner to raise the quota",
        }
        TooManyCredentials {
            meaning: "16 sets of credentials are still bound",
            remedy: "Rotate less often, or shorten `rotation.overlap`, which revokes older sets that Pods may still use",
        }
    }

    "The broker fails" {
        Unreachable {
            meaning: "There is no connection",
            remedy: "Check the URL, DNS, TLS settings and network policies",
        }
        Timeout {
            meaning: "There was no answer within the broker's `timeout`",
            remedy: "If that repeats, raise `timeout`",
        }
        NoAnswer {
            meaning: "The connection broke before the answer",
            remedy: "Check the broker and any proxy before it",
        }
        Unauthorized {
            meaning: "401, 403, or no token",
            remedy: "Mend the login Secret in place",
        }
        TokenEndpointError {
            meaning: "The token endpoint answers 5xx. The login is not at fault",
            remedy: "See the token endpoint's log",
        }
        Redirected {
            meaning: "The broker redirects, which is not followed",
            remedy: "Set `url` to the final address",
        }
        VersionRefused {
            meaning: "412: the broker does not speak this version",
            remedy: "Set `osbVersion` to one that it speaks",
        }
        Throttled {
            meaning: "429. For Waldur, also the wait after a lost answer",
            remedy: "Set the broker's `limits`",
        }
        BrokerBusy {
            meaning: "Another operation or order is open on the instance",
            remedy: "Wait for that to end",
        }
        BrokerError {
            meaning: "5xx",
            remedy: "See the broker's log",
        }
        Rejected {
            meaning: "Another 4xx; the message has the broker's words",
            remedy: "Change the spec, or ask for a retry",
        }
        InvalidAnswer {
            meaning: "A router's error page, or a malformed, oversized or slow body",
            remedy: "Check the URL and any proxy",
        }
        InvalidCatalog {
            meaning: "The catalog as a whole is unusable. The last good plans stay",
            remedy: "Have the catalog mended",
        }
        InvalidID {
            meaning: "An ID is `.` or `..`, which no URL can hold",
            remedy: "Use another ID",
        }
        MaintenanceInfoConflict {
            meaning: "Our catalog was stale, and is being read again",
        }
        OperationFailed {
            meaning: "The broker reports that the operation failed",
            remedy: "See the broker's words in the message",
        }
        DeadlineExceeded {
            meaning: "The operation outlasted `polling.deadline` or the plan's limit",
            remedy: "If it needs longer, raise `polling.deadline`",
        }
        OrphanMitigation {
            meaning: "A failed creation is being deleted before the next try",
            remedy: "Mend the first cause, which the message has",
        }
        FailureHeld {
            meaning: "The provision failed, and `onFailure: Hold` has left the instance at the broker, where it may cost money",
            remedy: "Inspect it at the broker. Then change the spec or ask for a retry: the operator deletes the failed instance and orders again",
        }
        OrderRejected {
            meaning: "Waldur's order was rejected, canceled or deleted",
            remedy: "Settle it there, then ask for a retry",
        }
        OrderErred {
            meaning: "Waldur's order ran and erred",
            remedy: "Settle it there, then ask for a retry",
        }
        OrderOverdue {
            meaning: "Waldur's order has outlasted `polling.deadline`, and stays open",
            remedy: "Ask whoever it waits for",
        }
        OrderWithdrawn {
            meaning: "The spec changed while Waldur's create order was open. A new one follows",
        }
        NotApplied {
            meaning: "Waldur accepted a change that the resource does not show",
            remedy: "Ask the provider why, then ask for a retry",
        }
        NotVisible {
            meaning: "Waldur answers 404, which does not prove a deletion",
            remedy: "Restore the token's access, or let go with `deletionPolicy: Retain`",
        }
    }

    "The spec cannot be carried out" {
        InvalidConfiguration {
            meaning: "The broker's URL, TLS material or login cannot be used",
            remedy: "Mend what the message names",
        }
        NotAllowed {
            meaning: "The broker or the instance is not open to this namespace",
            remedy: "Have its owner add the namespace to `allowedNamespaces`",
        }
        AmbiguousBroker {
            meaning: "Several brokers offer the service. Nothing has been ordered",
            remedy: "Create the instance again with `brokerRef`",
        }
        AmbiguousService {
            meaning: "Several services have that name. Nothing has been ordered",
            remedy: "Create the instance again with one of the listed IDs as `service`",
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
            meaning: "The plan stands for suspension",
            remedy: "Choose another, and use `state`",
        }
        PlanNotUpdatable {
            meaning: "The current plan allows no change of plan",
            remedy: "Set `plan` back",
        }
        PlanTaken {
            meaning: "The Exoscale organization has an instance of this plan",
            remedy: "Bind to that one, or choose another plan",
        }
        InvalidParameters {
            meaning: "The parameters cannot be read, or break the plan's schema",
            remedy: "Mend the field or source that the message names. If the schema is at fault, set the broker's `parameters.validation: Warn`",
        }
        MaintenanceUnavailable {
            meaning: "The plan does not offer that maintenance version",
            remedy: "Set `maintenance.version` to the one on offer, or remove it",
        }
        Unsupported {
            meaning: "The protocol, the server or `allowedActions` lacks what is asked, or `Retain` or `protect` forbids it",
            remedy: "Remove the field that the message names",
        }
        EndDateRequired {
            meaning: "The Waldur offering requires an end date, and the one in the message terminates the resource",
            remedy: "Put it off with `waldur.endDate`, or copy the data out in time",
        }
        NotBindable {
            meaning: "The plan cannot be bound",
            remedy: "Move the instance to a bindable plan, or delete the binding, which revokes any credentials that it has",
        }
        ActionRefused {
            meaning: "The protocol or the broker's settings do not allow the action",
            remedy: "Do as the message says, then create a new action",
        }
        InvalidAnnotation {
            meaning: "An Event only. An annotation or label under `osb-operator.dev/` has an unknown key or an odd value",
            remedy: "Correct it as the Event says. Anything that resembles `protect` protects the object until then",
        }
        Protected {
            meaning: "The annotation `osb-operator.dev/protect` holds the deletion",
            remedy: "To keep the data, set `deletionPolicy: Retain` and then remove the annotation. Removing it alone destroys the data",
        }
    }

    "Secrets" {
        SecretConflict {
            meaning: "A Secret of that name is somebody else's",
            remedy: "Choose another name; delete it only if nothing needs what it holds",
        }
        SecretAltered {
            meaning: "An admission policy or another controller changes what the operator writes to a Secret. The binding stays Ready if the credentials are intact",
            remedy: "Exempt the Secret from whatever changes it, or make `spec.secret` agree with that",
        }
        SecretEmpty {
            meaning: "The Waldur provider has published no credentials yet",
            remedy: "Ask them; the Secret follows by itself",
        }
        TemplateError {
            meaning: "A template fails; the message has its key and line",
            remedy: "Mend the template",
        }
        KeyClash {
            meaning: "Two credentials become the same key",
            remedy: "Choose the keys with `secret.template`",
        }
        SecretTooLarge {
            meaning: "The Secret would be larger than 1 MiB",
            remedy: "Keep less with `secret.template`",
        }
        CredentialsExpired {
            meaning: "No rotation succeeded in time",
            remedy: "See the Events and `status.retry` for why",
        }
        CredentialsUnchanged {
            meaning: "An Event only. A rotation brought the same credentials, which some brokers revoke with the old binding",
            remedy: "Ask the broker's owner, and lengthen `rotation.overlap` meanwhile",
        }
        AnswerLost {
            meaning: "The answer to a bind was lost, and the broker gives credentials only once. That binding is unbound and replaced",
        }
        NoCredentials {
            meaning: "The broker gave no credentials. That binding is unbound and replaced",
            remedy: "If that repeats, see the broker's log",
        }
        RolloutUnfinished {
            meaning: "An Event only. Old credentials are being unbound while a workload in `rollout` may still have Pods that use them",
            remedy: "Finish the rollout. For next time, set or lengthen `rotation.waitForRollout`",
        }
        RolloutFailed {
            meaning: "A workload in `rollout` could not be restarted, so its Pods may have old credentials. That is retried, and rotation goes on",
            remedy: "Let the operator patch the workload, or restart it yourself and take it out of `rollout`",
        }
        WorkloadNotFound {
            meaning: "An Event only. A workload in `rollout` does not exist",
            remedy: "Mend the name in `rollout`",
        }
    }

    "Identity and lost instances" {
        ForeignOrigin {
            meaning: "The object is a copy, or the cluster ID has changed",
            remedy: "Set the old ID back. For a copy, create it without the annotations `origin` and `record`: with `adopt` for the original, or without for a new and empty one",
        }
        InvalidRecord {
            meaning: "The annotation `record` is missing, damaged or from a newer version",
            remedy: "Restore it from the same backup as `origin`. For IBM Cloud, set `accountID` and `location` as they were",
        }
        AdoptionRefused {
            meaning: "The broker does not let this namespace adopt the ID",
            remedy: "Have the broker's owner add the namespace and ID to `adoptions`",
        }
        AdoptionFailed {
            meaning: "The broker does not have that ID, or has it on another plan or in another Waldur project",
            remedy: "Correct the ID in a new object, or set `plan` to the one in the message",
        }
        IDInUse {
            meaning: "Another object holds the ID, or the `stableKey`",
            remedy: "Delete this object, which calls no broker. To move the ID here, set `deletionPolicy: Retain` on the holder before deleting that",
        }
        DefaultClusterID {
            meaning: "An Event only. A `stableKey` is used while the cluster ID is the default, which a rebuilt cluster does not share",
            remedy: "Put the ID in the message into Git, as the chart's `clusterID`. Never set another",
        }
        InstanceLost {
            meaning: "The broker no longer has the instance",
            remedy: "Have it restored there and ask for a retry. To give it up, set `deletionPolicy: Retain` and then delete the object; without `Retain` that destroys the instance, should it still exist",
        }
        InstanceRecreated {
            meaning: "A restore may have made the instance anew, without its data",
            remedy: "Check its data, then ask for a retry to accept it",
        }
        InstanceReplaced {
            meaning: "The instance of that name is not the one that was bound",
            remedy: "Delete the binding and create it anew, which revokes its old credentials unless it has `deletionPolicy: Retain`",
        }
        Unusable {
            meaning: "The broker says that the instance cannot be used",
            remedy: "Repair it with an update; a Waldur resource that is `Erred` needs its provider",
        }
        DisabledByProvider {
            meaning: "The provider has disabled the instance",
            remedy: "Ask them why, or set `state: Active` to enable it",
        }
        EndDateSet {
            meaning: "Waldur will terminate the resource on the date in the message",
            remedy: "To keep it, clear that date there",
        }
        TerminationOrdered {
            meaning: "Somebody has ordered the termination in Waldur",
            remedy: "To keep the resource, have that order rejected",
        }
        PurgeImminent {
            meaning: "The suspended instance is about to be deprovisioned",
            remedy: "To keep it, resume it or set `deletionPolicy: Retain`",
        }
        Purged {
            meaning: "The instance was deprovisioned after the broker's `purgeAfter`",
            remedy: "Delete the object",
        }
        OutcomeUnknown {
            meaning: "The action may or may not have run",
            remedy: "Check at the broker before creating another",
        }
    }

    "Kubernetes" {
        MeteringFailed {
            meaning: "An Event only. The operator cannot accept this broker's usage reports. Orders are not affected",
            remedy: "Fix the Secret or the ServiceUsage that the message names, then have the vendor send refused reports again",
        }
        KubernetesError {
            meaning: "A request to the API server failed, and is retried",
            remedy: "Check RBAC, quotas and admission policies",
        }
        WriteRefused {
            meaning: "The API server calls a write invalid, such as a Secret without the keys that its type needs",
            remedy: "Mend what the message names",
        }
        WriteAltered {
            meaning: "An admission policy or another controller changes the operator's annotations or finalizers. No new instance is ordered without them",
            remedy: "Exempt the keys under `osb-operator.dev/` from whatever changes them",
        }
        NotLeader {
            meaning: "The Lease ran out before a request was sent. The next leader sends it",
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
