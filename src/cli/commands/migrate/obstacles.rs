//! Why an old object cannot move yet, and what to do about it.
//!
//! No advice here is to delete an object with Service Catalog: it would deprovision or unbind something that is in use.

use serde_json::Value;

use super::{
    duplicates::{Claim, Holder},
    legacy,
};
use crate::{
    cli::{
        invocation,
        json::{key_of, list_at, text_at},
        kind::Kind,
    },
    util::text,
};

pub const LET_FINISH: &str = "let Service Catalog's controller finish, then run migrate again";
/// Without the finalizer, Service Catalog sends nothing to the broker and leaves the Secret alone.
pub const DROP_SAFELY: &str = "remove the old object without a call to the broker (see \"Removing an old object by hand\" in the manual)";
/// Nothing in the cluster tells whether a deleted object was deprovisioned.
pub const MAY_BE_RETAINED: &str = "If the operator's object was deleted with deletionPolicy: Retain, the retained instance or binding still exists at the broker, and you keep paying for it";

/// The way out of any obstacle that keeps the data.
pub fn adopt_by_hand(old: &Value) -> String {
    format!(
        "adopt its ID {} by hand (see \"Adopting by hand\" in the manual). The next run of migrate then removes the old object safely",
        legacy::id(old)
    )
}

/// `subject` is what is being deleted: the object or its namespace.
pub fn being_deleted(subject: &str, old: &Value) -> String {
    format!(
        "{subject} is being deleted. When Service Catalog's controller runs, it removes this from the broker for good, with \
         any data in it. If you want that, {LET_FINISH}. If not, keep the controller stopped and {}",
        adopt_by_hand(old)
    )
}

/// Whether an instance or a binding is at rest and in order, so that its fields tell what the broker has.
pub fn check_at_rest(object: &Value) -> Result<(), String> {
    let status = &object["status"];
    let is_busy =
        status["asyncOpInProgress"] == true || status["orphanMitigationInProgress"] == true;
    let condition = |kind: &str| {
        list_at(status, "/conditions")
            .iter()
            .find(|condition| condition["type"] == kind)
    };
    let failure = condition("Failed").filter(|failed| failed["status"] == "True");
    let seen = ["observedGeneration", "reconciledGeneration"]
        .map(|field| status[field].as_i64())
        .into_iter()
        .max()
        .flatten();
    if legacy::is_deleting(object) {
        return Err(being_deleted("it", object));
    }
    if is_busy || !text_at(status, "/currentOperation").is_empty() {
        let operation = status["currentOperation"]
            .as_str()
            .unwrap_or("orphan mitigation");
        return Err(format!("work is in flight ({operation}); {LET_FINISH}"));
    }
    if let Some(cause) = failure.or(condition("Ready").filter(|ready| ready["status"] != "True")) {
        let cause = text::fit(
            &format!(
                "{}: {}",
                text_at(cause, "/reason"),
                text_at(cause, "/message")
            ),
            300,
        );
        let state = if failure.is_some() {
            "has failed"
        } else {
            "is not ready"
        };
        return Err(format!(
            "it {state} ({cause}). It may still exist at the broker and be in use. Fix the cause and {LET_FINISH}. Or {}",
            adopt_by_hand(object)
        ));
    }
    if legacy::is_unprocessed(object) {
        return Err(format!(
            "Service Catalog has not processed it, and will order it from the broker when its controller runs. If it is a \
             new order, {LET_FINISH}. If it is a copy from a backup, {DROP_SAFELY}"
        ));
    }
    if condition("Ready").is_none()
        || seen < object["metadata"]["generation"].as_i64()
        || legacy::id(object).is_empty()
    {
        return Err(format!(
            "its latest spec has not been applied yet; {LET_FINISH}"
        ));
    }
    Ok(())
}

fn shared_id_warning(kind: Kind) -> &'static str {
    match kind {
        Kind::Instance => {
            "Keep both, because deleting either one would destroy the instance's data"
        }
        _ => "Keep both, because deleting either one would revoke the credentials",
    }
}

/// For an old object whose ID the operator has too, and that cannot be removed yet. `why` is what else holds it up.
pub fn shares_id_with_new(kind: Kind, old: &Value, holder: &Holder, why: &str) -> String {
    let key = &holder.key;
    let same = format!(
        "operator's {} {key} has the same ID. {}",
        kind.name(),
        shared_id_warning(kind)
    );
    if *key == key_of(old) && check_at_rest(old).is_ok() {
        return format!("the {same}. Also, {why}");
    }
    if holder.claim != Claim::Unconfirmed {
        return format!("the {same}. {}", remove_from_its_namespace(old));
    }
    let explain = format!(
        "kubectl osb why {}/{} -n {}",
        kind.word(),
        key.name,
        key.namespace
    );
    format!(
        "the {same}. Keep Service Catalog's controller stopped, and run migrate again once the new object is ready; see: {}",
        invocation::command(&explain)
    )
}

/// For a duplicate outside the namespace that this run moves.
pub fn remove_from_its_namespace(old: &Value) -> String {
    let migrate = format!("kubectl osb migrate --apply -n {}", key_of(old).namespace);
    format!(
        "Keep Service Catalog's controller stopped. To remove the old object safely, and move the rest of its namespace, run: {}",
        invocation::command(&migrate)
    )
}

/// For an old object whose ID another old object has too, where neither can move yet.
pub fn shares_id_with_old(kind: Kind, old: &Value, twin: &Value, why: &str) -> String {
    if legacy::is_deleting(old) {
        return format!(
            "it is being deleted, but Service Catalog's {} {} has the same ID and would be destroyed with it. Keep Service \
             Catalog's controller stopped, and {DROP_SAFELY}",
            kind.name(),
            key_of(twin)
        );
    }
    format!(
        "{why}. Service Catalog's {} {} has the same ID. {}. When one of them moves, migrate removes the other safely",
        kind.name(),
        key_of(twin),
        shared_id_warning(kind)
    )
}

/// For a binding whose old instance is gone, or is removed by this run.
pub fn lacks_instance(binding: &Value) -> String {
    let instance = legacy::instance_of(binding).name;
    format!(
        "Service Catalog no longer manages its instance {instance}. If an application uses its Secret {}, {}. If not, \
         {DROP_SAFELY}",
        legacy::secret_of(binding).name,
        adopt_by_hand(binding)
    )
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_what_is_ready_and_idle_is_at_rest() {
        let ready = json!([{"type": "Ready", "status": "True"}]);
        for (generation, status, words) in [
            (
                2,
                json!({"conditions": ready, "reconciledGeneration": 2}),
                "at rest",
            ),
            (
                3,
                json!({"conditions": ready, "observedGeneration": 2}),
                "not been applied",
            ),
            (1, json!({"observedGeneration": 1}), "not processed"),
            (
                1,
                json!({"conditions": ready, "observedGeneration": 1, "orphanMitigationInProgress": true}),
                "in flight",
            ),
            (
                1,
                json!({"conditions": [{"type": "Ready", "status": "False", "reason": "Slow"}]}),
                "not ready (Slow",
            ),
        ] {
            let object = json!({"metadata": {"generation": generation}, "spec": {"externalID": "i"}, "status": status});
            let verdict = check_at_rest(&object).err().unwrap_or("at rest".into());
            assert!(verdict.contains(words), "{verdict}");
        }
    }
}
