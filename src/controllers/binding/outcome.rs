//! What a broker's answer means for a binding.

use super::{
    generations, request,
    state::{BindingMemory, Observed, UnstoredAnswer},
};
use crate::{
    api::{
        BindingStatus, Condition, CredentialSet, CredentialsState as State, OperationType, Reason,
    },
    credentials::{Credentials, stored::StoredAnswer},
    engine::{
        Call, Memory,
        operation::{self, Conclusion},
        retry, unanswered,
    },
    protocol::{Answer, Cause, Failure, Outcome},
};

/// What becomes of the generation that a call was for.
enum Transition {
    None,
    To(State),
    /// The broker has finished an asynchronous bind, whose answer is still to be fetched.
    Finished,
    /// This answer is to be stored.
    Answered(Vec<u8>),
    /// The answer that is stored still holds.
    Confirmed,
    /// The broker will not give its credentials again, so it is replaced in the ordinary way.
    Spent,
    /// It is gone, or of no use, though somebody may hold it.
    Revoked,
    /// The broker refuses to be asked for it, so a restore must repeat the bind.
    CannotFetch,
    /// The broker does not have the ID that was to be adopted.
    NotAdopted,
    /// It was made without credentials, and is unbound at once.
    Useless(Failure),
}

pub fn handle(
    observed: &Observed,
    status: &mut BindingStatus,
    memory: &mut Memory,
    own: &mut BindingMemory,
    call: &Call,
    outcome: Outcome,
) {
    let known = generations::find(status, call.counter).cloned();
    let (Ok(broker), Some(counter)) = (observed.broker(), call.counter) else {
        return;
    };
    let attempt = request::attempt(
        observed,
        broker,
        status,
        &known.clone().unwrap_or_default(),
        call.kind,
    );
    unanswered::track(
        &attempt,
        &mut status.progress,
        memory,
        call,
        counter,
        &outcome,
    );
    if call.is_for_abandoned {
        operation::conclude(&attempt, &mut status.progress, memory, call, outcome);
        return;
    }
    let Some(before) = known else {
        status.progress.operation = None;
        return;
    };
    if before.inherited && retry::lacks_fetch_route(&status.progress, call, &outcome) {
        memory.cannot_fetch = true;
    }

    let handle = outcome.answer().and_then(|answer| answer.handle.clone());
    let fetches_credentials = call.is_fetch() && !call.is_recheck;
    let fetch_was_refused = fetches_credentials && matches!(outcome, Outcome::Rejected(_));
    let outcome = match outcome {
        // A fetch whose answer is lost may have used up the credentials.
        Outcome::Retry(failure) if fetches_credentials => Outcome::Uncertain(failure),
        _ if fetch_was_refused => Outcome::Gone,
        other => other,
    };
    let conclusion = operation::conclude(&attempt, &mut status.progress, memory, call, outcome);
    let transition = transition(observed, &before, call, conclusion, fetch_was_refused);

    let mut after = before.clone();
    if handle.is_some() || matches!(transition, Transition::To(State::Unsent)) {
        after.handle = handle;
    }
    let is_confirmed = matches!(transition, Transition::Confirmed);
    match transition {
        Transition::None | Transition::Confirmed => {}
        Transition::To(state) => after.state = state,
        Transition::Finished => {
            after.state = State::Bound;
            status.progress.in_doubt_since = None;
        }
        Transition::Answered(body) => keep_answer(observed, status, memory, own, &before, body),
        Transition::Spent => after.spent = true,
        Transition::Revoked => {
            after = CredentialSet {
                state: State::Retired,
                spent: true,
                inherited: false,
                ..after
            }
        }
        Transition::CannotFetch => memory.cannot_fetch = true,
        Transition::NotAdopted => {
            let failure = Failure::new(
                Cause::AdoptionFailed,
                "the broker has no binding with the ID in spec.adopt",
            );
            attempt.fail(
                &mut status.progress,
                call.kind,
                Failure {
                    repeatable: false,
                    ..failure
                },
            );
        }
        Transition::Useless(failure) => {
            after.state = State::Orphaned;
            attempt.fail_with_cleanup(&mut status.progress, OperationType::Bind, failure);
        }
    }
    if before.state != State::Orphaned && after.state == State::Orphaned {
        memory
            .events
            .extend(status.progress.retry.as_ref().map(retry::cleaning_up));
    }
    if after.state == State::Unbound {
        own.unstored_answer
            .take_if(|answer| answer.counter == counter);
    }
    if let Some(generation) = generations::find_mut(status, call.counter) {
        *generation = after;
    }
    if is_confirmed {
        generations::activate(status, counter);
    }
}

fn transition(
    observed: &Observed,
    before: &CredentialSet,
    call: &Call,
    conclusion: Conclusion,
    fetch_was_refused: bool,
) -> Transition {
    if call.kind.removes() {
        return match conclusion {
            Conclusion::Done(answer) if !answer.partial => Transition::To(State::Unbound),
            _ => Transition::None,
        };
    }
    match conclusion {
        Conclusion::Done(answer) if answer.partial && call.is_first => {
            Transition::To(State::Unsent)
        }
        Conclusion::Done(answer) if answer.partial => Transition::None,
        Conclusion::Done(answer) if answer.body.is_none() && call.is_poll() => Transition::Finished,
        Conclusion::Done(answer) => after_answer(observed, before, call, answer),
        Conclusion::Gone => after_not_found(before, fetch_was_refused),
        Conclusion::Refused if call.kind == OperationType::Bind && call.is_first => {
            Transition::To(State::Unsent)
        }
        // What comes from a backup or an adoption may be in use, and is never cleaned up.
        Conclusion::Failed if !before.inherited => Transition::To(State::Orphaned),
        Conclusion::Open | Conclusion::Refused | Conclusion::Unknown | Conclusion::Failed => {
            Transition::None
        }
    }
}

fn after_not_found(before: &CredentialSet, fetch_was_refused: bool) -> Transition {
    match before.state {
        state if fetch_was_refused && before.inherited && state != State::Bound => {
            Transition::CannotFetch
        }
        State::Unsent => Transition::NotAdopted,
        State::Active if fetch_was_refused => Transition::Spent,
        State::Active => Transition::Revoked,
        _ if before.inherited => Transition::Revoked,
        _ => Transition::Useless(Failure::new(
            Cause::NoCredentials,
            "the broker created the binding, but does not return its credentials",
        )),
    }
}

/// For a bind or a fetch that has passed. An answer without credentials never takes the place of one with.
fn after_answer(
    observed: &Observed,
    generation: &CredentialSet,
    call: &Call,
    answer: Answer,
) -> Transition {
    let stored = observed.answer(generation.counter);
    if let Some(body) = &answer.body
        && Credentials::parse(body).is_ok_and(|credentials| !credentials.values.is_empty())
    {
        let is_stored = stored.is_some_and(|stored| stored.body() == Some(body));
        return if is_stored {
            Transition::Confirmed
        } else {
            Transition::Answered(body.clone())
        };
    }
    let first_answer_was_lost =
        answer.conflicted || (call.request.in_doubt_since.is_some() && answer.existed);
    if stored.is_some_and(|stored| answer.existed || !stored.has_credentials()) {
        Transition::Confirmed
    } else if generation.state == State::Active {
        Transition::Spent
    } else if generation.inherited {
        Transition::Revoked
    } else if first_answer_was_lost {
        let summary = "the operator did not receive the broker's response, and the broker returns the credentials only once";
        Transition::Useless(Failure::new(Cause::AnswerLost, summary))
    } else if observed
        .related
        .answers
        .values()
        .any(StoredAnswer::has_credentials)
    {
        Transition::Useless(Failure::new(
            Cause::NoCredentials,
            "the broker's response has no credentials",
        ))
    } else {
        Transition::Answered(answer.body.unwrap_or_else(|| b"{}".to_vec()))
    }
}

/// Holds the answer in memory. Storing it is the very next step.
fn keep_answer(
    observed: &Observed,
    status: &mut BindingStatus,
    memory: &mut Memory,
    own: &mut BindingMemory,
    generation: &CredentialSet,
    body: Vec<u8>,
) {
    // Status may be saved before the answer is, and a crash then must not make the next fetch look like the first.
    if generation.state == State::Bound {
        status.progress.in_doubt_since = Some(observed.now);
    }
    // Without a handle, a protocol that publishes credentials has nothing to revoke.
    let publishes = observed
        .broker()
        .is_ok_and(|broker| broker.protocol.rechecks_bindings());
    if (!publishes || generation.handle.is_some())
        && repeats_credentials(observed, generation.counter, &body)
    {
        let message = "the rotation returned the same credentials again; some brokers revoke them when the operator \
             unbinds the old binding, after spec.rotation.overlap. Ask the broker's owner whether this one does, and \
             increase the overlap until you know";
        memory
            .events
            .push(Condition::warning(Reason::CredentialsUnchanged, message));
    }
    own.unstored_answer = Some(UnstoredAnswer {
        counter: generation.counter,
        body,
    });
}

/// Whether the answer for `counter` has the credentials of an earlier generation.
fn repeats_credentials(observed: &Observed, counter: u32, body: &[u8]) -> bool {
    let new = Credentials::parse(body).unwrap_or_default().values;
    let mut earlier = observed
        .related
        .answers
        .range(..counter)
        .filter_map(|(_, answer)| answer.credentials());
    !new.is_empty() && earlier.any(|credentials| credentials.values == new)
}
