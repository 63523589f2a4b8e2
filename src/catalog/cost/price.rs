//! Reads the entries of a plan's `metadata.costs`.

use std::collections::{BTreeMap, BTreeSet};

use rust_decimal::Decimal;
use serde_json::Value;

use super::unit::Charge;
use crate::util::text;

/// Each currency is a series in the metrics.
const MAX_CURRENCIES: usize = 32;
const MAX_CURRENCY_BYTES: usize = 32;
const MAX_TEXT_BYTES: usize = 300;

/// Amounts by currency.
pub type Amounts = BTreeMap<String, Decimal>;

/// One entry. The entries of a plan add up.
pub struct Price {
    /// The same price in each currency. Empty if the entry has no amount that can be read.
    pub amounts: Amounts,
    pub charge: Charge,
    /// As the broker wrote it, such as "2 EUR or 3 USD/month".
    pub text: String,
}

impl Price {
    pub fn is_zero(&self) -> bool {
        !self.amounts.is_empty() && self.amounts.values().all(Decimal::is_zero)
    }

    fn read(cost: &Value) -> Self {
        let written = written_amounts(cost);
        let mut amounts = Amounts::new();
        let mut conflicts = BTreeSet::new();
        for (currency, amount) in &written {
            if let Some(amount) = decimal(amount).filter(|amount| *amount >= Decimal::ZERO)
                && amounts
                    .insert(currency.clone(), amount)
                    .is_some_and(|other| other != amount)
            {
                conflicts.insert(currency);
            }
        }
        // Such a price depends on the country.
        amounts.retain(|currency, _| !conflicts.contains(currency));
        if amounts.len() > MAX_CURRENCIES {
            amounts.clear();
        }
        Self {
            amounts,
            charge: Charge::of(cost),
            text: text::fit(&describe(&written, cost), MAX_TEXT_BYTES),
        }
    }

    /// Something that the broker says of a price, with no amount.
    fn unreadable(words: &str) -> Self {
        Self {
            amounts: Amounts::new(),
            charge: Charge::Other,
            text: text::fit(words, MAX_TEXT_BYTES),
        }
    }
}

/// Every price in a plan's metadata.
pub fn prices(metadata: &Value) -> Vec<Price> {
    // The AWS broker has a link under `cost`.
    let costs = metadata.get("costs").unwrap_or(&metadata["cost"]);
    let entries = match costs {
        Value::Null => &[],
        Value::Array(entries) => entries.as_slice(),
        single => std::slice::from_ref(single),
    };
    let mut prices = Vec::new();
    for entry in entries {
        match entry.as_str().map(str::trim) {
            Some("") => {}
            Some(words) => prices.push(Price::unreadable(&format!("see {words}"))),
            None => prices.push(Price::read(entry)),
        }
    }
    prices
}

/// Whether a plan's metadata has a price that is not known to be zero.
pub fn has_price(metadata: &Value) -> bool {
    !prices(metadata).iter().all(Price::is_zero)
}

/// A number as JSON writes it. `None` also if it is too large, or so small that it would be read as zero.
pub fn decimal(text: &str) -> Option<Decimal> {
    let text = text.trim();
    let approximate: f64 = text.parse().ok()?;
    let exact = if text.contains(['e', 'E']) {
        Decimal::try_from(approximate).ok()?
    } else {
        text.parse::<Decimal>().ok()?
    };
    (exact.is_zero() == (approximate == 0.0)).then(|| exact.normalize())
}

/// Each currency with its amount as text. IBM's older catalogs list them by country.
fn written_amounts(cost: &Value) -> BTreeSet<(String, String)> {
    let by_country = cost["currencies"].as_array().into_iter().flatten();
    let mut written = BTreeSet::new();
    for entry in by_country.chain([cost]) {
        for (currency, amount) in entry["amount"].as_object().into_iter().flatten() {
            let amount = amount
                .as_str()
                .map_or_else(|| amount.to_string(), str::to_owned);
            let currency = text::fit(&currency.to_uppercase(), MAX_CURRENCY_BYTES);
            written.insert((currency, amount));
        }
    }
    written
}

fn describe(written: &BTreeSet<(String, String)>, cost: &Value) -> String {
    let amounts: Vec<_> = written
        .iter()
        .map(|(currency, amount)| format!("{amount} {currency}").trim_end().to_owned())
        .collect();
    let amounts = if amounts.is_empty() {
        "unknown".to_owned()
    } else {
        amounts.join(" or ")
    };
    let unit = cost["unit"].as_str().unwrap_or_default().to_lowercase();
    if unit.is_empty() {
        amounts
    } else if unit.starts_with("once (") {
        format!("{amounts} {unit}")
    } else {
        format!("{amounts}/{unit}")
    }
}
