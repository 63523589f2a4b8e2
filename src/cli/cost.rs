//! Estimates and totals, in words and as JSON.

use std::collections::BTreeMap;

use rust_decimal::{Decimal, RoundingStrategy};
use serde_json::{Number, Value, json};

use crate::catalog::cost::{Certainty, Estimate, Total};

/// Rounds to `places` decimals, but never down to zero.
fn rounded(amount: Decimal, places: u32) -> Decimal {
    let rounded = amount.round_dp_with_strategy(places, RoundingStrategy::MidpointAwayFromZero);
    if rounded.is_zero() {
        amount.round_sf(2).unwrap_or(amount).normalize()
    } else {
        rounded.normalize()
    }
}

/// An amount for people, such as `9.50`.
pub fn money(amount: Decimal) -> String {
    let mut amount = rounded(amount, 2);
    amount.rescale(amount.scale().max(2));
    amount.to_string()
}

/// An amount for programs.
pub fn number(amount: Decimal) -> String {
    rounded(amount, 6).to_string()
}

pub fn amounts_as_json(amounts: &BTreeMap<String, Decimal>) -> Value {
    let as_number = |amount| json!(number(amount).parse::<Number>().ok());
    let pairs = amounts.iter();
    pairs
        .map(|(currency, amount)| (currency.clone(), as_number(*amount)))
        .collect()
}

fn join(amounts: &BTreeMap<String, Decimal>, separator: &str) -> String {
    let each: Vec<_> = amounts
        .iter()
        .map(|(currency, amount)| format!("{} {currency}", money(*amount)))
        .collect();
    each.join(separator)
}

/// Such as `9.50 USD`, `at least 2.00 EUR or 3.00 USD`, `free` or `unknown`.
pub fn monthly(estimate: &Estimate) -> String {
    let separator = if estimate.are_alternatives {
        " or "
    } else {
        " and "
    };
    let amounts = join(&estimate.monthly, separator);
    match estimate.certainty {
        Certainty::Free => "free".into(),
        Certainty::Complete => amounts,
        Certainty::Partial => format!("at least {amounts}"),
        Certainty::Unknown => "unknown".into(),
    }
}

/// The prices that an estimate leaves out, if there are any.
pub fn left_out(estimate: &Estimate) -> Option<String> {
    let prices = estimate.left_out.join(", ");
    (!prices.is_empty()).then(|| format!("not included: {prices}"))
}

/// The monthly cost with what it leaves out.
pub fn describe(estimate: &Estimate) -> String {
    match left_out(estimate) {
        Some(left_out) => format!("{} ({left_out})", monthly(estimate)),
        None => monthly(estimate),
    }
}

pub fn estimate_as_json(estimate: &Estimate) -> Value {
    let is_known = estimate.certainty != Certainty::Unknown;
    json!({
        "estimate": estimate.certainty,
        "monthly": is_known.then(|| amounts_as_json(&estimate.monthly)),
        "currenciesAreAlternatives": estimate.are_alternatives,
        "notIncluded": estimate.left_out,
    })
}

/// The sum in each currency.
pub fn sum(total: &Total) -> String {
    let amounts = join(&total.monthly, ", ");
    match (amounts.is_empty(), total.unknown + total.partial) {
        (true, 0) => "free".into(),
        (true, _) => "unknown".into(),
        (false, 0) => amounts,
        (false, _) => format!("at least {amounts}"),
    }
}

/// What a reader must know about a total. Empty if there is nothing.
pub fn caveats(total: &Total) -> String {
    let mut caveats = Vec::new();
    for (count, what) in [
        (total.unknown, "an unknown price"),
        (total.partial, "further prices that are not included"),
        (
            total.in_several_currencies,
            "a choice of currencies, counted in each of them",
        ),
    ] {
        match count {
            0 => {}
            1 => caveats.push(format!("1 instance has {what}")),
            _ => caveats.push(format!("{count} instances have {what}")),
        }
    }
    caveats.join("; ")
}

pub fn total_as_json(total: &Total) -> Value {
    json!({
        "monthly": amounts_as_json(&total.monthly),
        "complete": total.unknown + total.partial == 0,
        "instances": total.instances,
        "unknown": total.unknown,
        "partial": total.partial,
        "inSeveralCurrencies": total.in_several_currencies,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_amount_is_not_rounded_to_zero() {
        for (amount, expected) in [
            ("9.5", "9.50"),
            ("8.335", "8.34"),
            ("0", "0.00"),
            ("0.000731", "0.00073"),
        ] {
            assert_eq!(money(amount.parse().unwrap()), expected);
        }
    }
}
