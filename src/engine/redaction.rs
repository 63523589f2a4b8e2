//! Takes secrets out of what a broker says, before anything else sees it.

use super::{call::Call, memory::Memory};
use crate::{
    api::OperationType,
    protocol::Outcome,
    util::{document, text::Redactor},
};

const WITHHELD: &str = "(the broker's message is hidden, because it may contain values from a Secret in parametersFrom \
     that the operator cannot read)";

/// What an answer is cleaned of.
pub struct Redaction {
    pub secrets: Redactor,
    /// False if some secret parameters cannot be read, so that no words of the broker's are safe.
    pub is_complete: bool,
    /// A dashboard URL that status shows already. It gives nothing away when a later credential quotes it.
    pub public_url: Option<String>,
}

/// Keeps the secret parameters of a request, since the broker may echo them after they have changed.
pub fn remember_sent(memory: &mut Memory, call: &Call, secrets: &Redactor) {
    if secrets.is_empty() || call.request.only_reads() {
        return;
    }
    let [newest, before] = memory.sent_secrets.get_or_insert_default();
    if newest != secrets {
        *before = std::mem::replace(newest, secrets.clone());
    }
}

/// Whether any of the outcome's text can reach status. Finding all secrets is costly, and mostly none does.
pub fn has_shown_text(call: &Call, outcome: &Outcome) -> bool {
    let has_words = match outcome {
        Outcome::Pending(running) => running.description.is_some(),
        other => other
            .failure()
            .is_some_and(|failure| failure.broker_message.is_some()),
    };
    let has_details = outcome.answer().is_some_and(|answer| {
        let has_result = call.kind == OperationType::Act && answer.body.is_some();
        answer.dashboard_url.is_some() || !answer.details.is_empty() || has_result
    });
    has_words || has_details
}

impl Redaction {
    pub fn apply(&self, call: &Call, outcome: &mut Outcome) {
        if let Some(words) = words(outcome) {
            *words = if self.is_complete {
                self.secrets.apply(words)
            } else {
                WITHHELD.into()
            };
        }
        let Some(answer) = outcome.answer_mut() else {
            return;
        };
        // An action's result goes to status, unless it is not JSON.
        if call.kind == OperationType::Act
            && let Some(body) = &mut answer.body
            && let Ok(mut result) = document::json(body)
        {
            self.secrets.apply_json(&mut result);
            *body = result.to_string().into_bytes();
        }
        if answer.dashboard_url != self.public_url {
            answer.dashboard_url = answer
                .dashboard_url
                .as_deref()
                .map(|url| self.secrets.apply(url));
        }
        for detail in answer.details.values_mut() {
            self.secrets.apply_json(detail);
        }
    }
}

fn words(outcome: &mut Outcome) -> Option<&mut String> {
    match outcome {
        Outcome::Pending(running) => running.description.as_mut(),
        Outcome::Rejected(failure)
        | Outcome::Retry(failure)
        | Outcome::Uncertain(failure)
        | Outcome::Failed(failure) => failure.broker_message.as_mut(),
        Outcome::Done(_) | Outcome::Gone => None,
    }
}
