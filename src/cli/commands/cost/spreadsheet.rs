//! The report as CSV. It has no totals, so that the sum of a column counts nothing twice.

use anyhow::Result;
use serde::Serialize;

use super::report::{Report, Row, broker_of};
use crate::{
    catalog::cost::decimal,
    cli::{cost, json::text_at},
    util::text,
};

const HEADINGS: &str = "kind,namespace,name,broker,service,plan,state,estimate,currency,monthly,prices,usage,quantity,note\n";

/// The fields are in the order of [`HEADINGS`].
#[derive(Default, Serialize)]
struct Line {
    kind: &'static str,
    namespace: Text,
    name: Text,
    broker: Text,
    service: Text,
    plan: Text,
    state: Text,
    estimate: Text,
    currency: Text,
    monthly: String,
    prices: Text,
    usage: Text,
    quantity: String,
    note: Text,
}

/// A cell that no spreadsheet takes for a formula, a number or a date.
#[derive(Default, Serialize)]
struct Text(String);

impl Text {
    fn new(raw: &str) -> Self {
        let printable = raw.replace(text::is_unprintable, " ");
        let is_numeric = printable.starts_with(|c: char| c.is_ascii_digit())
            && printable.chars().all(|c| "0123456789.,-/:eE%".contains(c));
        if is_numeric {
            return Self(format!("'{printable}"));
        }
        // In many locales a spreadsheet starts a new cell at each semicolon.
        let parts: Vec<_> = printable.split(';').map(disarm).collect();
        Self(parts.join(";"))
    }
}

fn disarm(part: &str) -> String {
    let start = part.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
    if start.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']) {
        format!("'{part}")
    } else {
        part.to_owned()
    }
}

/// A line for each instance and currency, and one for each total of a broker's usage.
pub fn write(report: &Report) -> Result<String> {
    let mut writer = csv::WriterBuilder::new()
        .has_headers(false)
        .from_writer(Vec::from(HEADINGS));
    for row in &report.rows {
        let amounts = row.estimate.iter().flat_map(|estimate| &estimate.monthly);
        let mut amounts: Vec<_> = amounts
            .map(|(currency, amount)| (currency.as_str(), cost::number(*amount)))
            .collect();
        if amounts.is_empty() {
            amounts.push(("", String::new()));
        }
        for (currency, monthly) in amounts {
            writer.serialize(instance_line(row, currency, monthly))?;
        }
    }
    for usage in &report.usages {
        let broker = broker_of(usage);
        for total in &usage.spec.totals {
            let is_number = decimal(&total.quantity).is_some();
            writer.serialize(Line {
                kind: "ServiceUsage",
                namespace: Text::new(&broker.namespace),
                name: Text::new(usage.metadata.name.as_deref().unwrap_or_default()),
                broker: Text::new(&broker.to_string()),
                service: Text::new(total.product.as_deref().unwrap_or_default()),
                usage: Text::new(&total.variable),
                quantity: if is_number {
                    total.quantity.clone()
                } else {
                    Text::new(&total.quantity).0
                },
                note: Text::new(&format!("the whole broker's usage in {}", report.period)),
                ..Line::default()
            })?;
        }
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

fn instance_line(row: &Row, currency: &str, monthly: String) -> Line {
    let estimate = row.estimate.as_ref();
    let choice = estimate
        .filter(|estimate| estimate.are_alternatives)
        .map(|_| "one price in several currencies, with a row for each".to_owned());
    let notes = [row.note.clone(), choice, estimate.and_then(cost::left_out)];
    let notes: Vec<_> = notes.into_iter().flatten().collect();
    Line {
        kind: "ServiceInstance",
        namespace: Text::new(&row.key.namespace),
        name: Text::new(&row.key.name),
        broker: Text::new(row.broker.as_deref().unwrap_or_default()),
        service: Text::new(&row.service),
        plan: Text::new(&row.plan),
        state: Text::new(&row.state),
        estimate: Text::new(text_at(&row.as_json(), "/estimate")),
        currency: Text::new(currency),
        monthly,
        prices: Text::new(row.prices.as_deref().unwrap_or_default()),
        usage: Text::new(&row.usage_text()),
        quantity: String::new(),
        note: Text::new(&notes.join(". ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text() {
        for (raw, expected) in [
            ("small", "small"),
            ("9.5 USD/monthly", "9.5 USD/monthly"),
            ("=1+1", "'=1+1"),
            ("\t@SUM(A1)", "' @SUM(A1)"),
            ("\r\n-2+3", "'  -2+3"),
            ("a;+1;b", "a;'+1;b"),
            ("1.10", "'1.10"),
        ] {
            assert_eq!(Text::new(raw).0, expected);
        }
    }
}
