//! When credentials are replaced, and when the replaced ones are unbound.

use std::time::Duration;

use jiff::Timestamp;

use super::{generations, state::Observed};
use crate::{
    api::{BindingStatus, Condition, CredentialSet, CredentialsState, names},
    credentials::stored::StoredAnswer,
    util::{
        digest,
        duration::{Period, after, between},
    },
};

/// Credentials that are due on arrival would otherwise be replaced in a tight loop.
const WAIT_IF_BORN_DUE: Duration = Duration::from_mins(5);

/// A new generation for the spec as it stands, with the digests whose change asks for the next.
pub fn wanted_generation(observed: &Observed, origin: &str) -> Result<CredentialSet, Condition> {
    let rotate = names::annotation(&observed.object.metadata, names::ROTATE);
    Ok(CredentialSet {
        parameters: observed.parameters()?.digest(origin),
        rotate: rotate.map(|value| digest::short([value])),
        ..CredentialSet::default()
    })
}

/// When credentials are due to be replaced for their age.
pub fn due_at(every: Option<Period>, answer: &StoredAnswer) -> Option<Timestamp> {
    let issued = answer.issued_at()?;
    let renew_before = answer
        .credentials()
        .and_then(|credentials| credentials.renew_before);
    let by_age = every.map(|every| after(issued, every.0.max(Duration::from_secs(1))));
    let by_renewal = renew_before.map(|time| ahead_of(issued, time, 1, Duration::from_mins(5)));
    let by_expiry = answer
        .expires_at()
        .map(|time| ahead_of(issued, time, 2, Duration::from_hours(168)));
    [by_age, by_renewal, by_expiry].into_iter().flatten().min()
}

/// So many tenths of the lifetime before `end`, but no more than `max_lead`.
fn ahead_of(issued: Timestamp, end: Timestamp, tenths: u32, max_lead: Duration) -> Timestamp {
    let lifetime = between(issued, end);
    if lifetime.is_zero() {
        return after(issued, WAIT_IF_BORN_DUE);
    }
    let lead = (lifetime * tenths / 10).min(max_lead);
    after(
        issued,
        lifetime.saturating_sub(lead).max(Duration::from_secs(1)),
    )
}

/// Whether new credentials are wanted now. `delivered` says that the Secret holds the active ones.
pub fn is_due(
    observed: &Observed,
    status: &BindingStatus,
    delivered: bool,
) -> Result<bool, Condition> {
    let Some(active) = generations::active(status) else {
        return Ok(true);
    };
    // While the Secret cannot take the newest credentials, time alone must not pile up more.
    let is_old = delivered
        && status
            .next_rotation_at
            .is_some_and(|due| due <= observed.now);
    if active.spent || is_old {
        return Ok(true);
    }
    let wanted = wanted_generation(observed, status.progress.origin())?;
    Ok(wanted.parameters != active.parameters
        || (wanted.rotate.is_some() && wanted.rotate != active.rotate))
}

/// When a generation that has been replaced, or has failed, is to be unbound.
pub fn unbind_at(observed: &Observed, generation: &CredentialSet) -> Option<Timestamp> {
    match generation.state {
        CredentialsState::Orphaned => Some(observed.now),
        CredentialsState::Retired => {
            let overlap = observed.object.spec.rotation.overlap();
            let overlap_ends = after(generation.retired_at?, overlap);
            let expiry = observed
                .answer(generation.counter)
                .and_then(StoredAnswer::expires_at);
            Some(expiry.map_or(overlap_ends, |expiry| expiry.min(overlap_ends)))
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::{
        api::Key,
        credentials::stored::{self, Source},
    };

    #[test]
    fn rotation_comes_ahead_of_whichever_is_first() {
        let at = |seconds: i64| Timestamp::from_second(1_000_000 + seconds).unwrap();
        let due = |every: Option<&str>, renew: Option<i64>, expiry: Option<i64>| {
            let body =
                json!({"metadata": {"renew_before": renew.map(at), "expires_at": expiry.map(at)}})
                    .to_string();
            let secret = stored::secret(
                Key::default(),
                "origin",
                None,
                Source::Answer(body.as_bytes()),
                at(0),
            );
            let answer = StoredAnswer::read(secret.into(), "origin").unwrap();
            due_at(every.map(|every| every.parse().unwrap()), &answer)
                .map(|due| due.as_second() - 1_000_000)
        };
        assert_eq!(due(None, None, None), None);
        assert_eq!(due(Some("100s"), None, None), Some(100));
        assert_eq!(due(None, None, Some(1000)), Some(800));
        assert_eq!(due(None, Some(500), Some(1000)), Some(450));
        assert_eq!(due(None, Some(1000), Some(1000)), Some(800));
        assert_eq!(due(Some("100s"), Some(500), Some(1000)), Some(100));
        assert_eq!(due(None, None, Some(-5)), Some(300));
    }
}
