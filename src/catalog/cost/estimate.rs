//! From a plan's prices to the cost of a month.

use rust_decimal::Decimal;
use serde::Serialize;

use super::{
    price::{Amounts, Price, decimal, prices},
    unit::{Charge, MONTH},
};
use crate::api::{Key, Quantities, ServicePlan};

/// A larger monthly amount is taken for a mistake. It keeps every sum within the range of a `Decimal`.
const MAX_AMOUNT: u64 = 1_000_000_000_000_000;

/// How much of the monthly cost is known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Certainty {
    Free,
    Complete,
    /// Prices that depend on use, or that cannot be read, come on top.
    Partial,
    #[default]
    Unknown,
}

/// The cost of one instance for 730 hours. By default nothing is known.
#[derive(Debug, Default)]
pub struct Estimate {
    pub certainty: Certainty,
    pub monthly: Amounts,
    /// The amounts are one price in several currencies. Otherwise each of them is due.
    pub are_alternatives: bool,
    /// The prices that `monthly` leaves out, in the broker's words.
    pub left_out: Vec<String>,
}

/// What a catalog says about the price of a plan.
pub struct Pricing {
    prices: Vec<Price>,
    /// The catalog's `free`, if it has one.
    free: Option<bool>,
}

impl Pricing {
    pub fn of(plan: &ServicePlan) -> Self {
        let mut prices = prices(&plan.spec.metadata());
        for price in &mut prices {
            // Two brokers that do not name their currency may well use different ones.
            if let Some(amount) = price.amounts.remove("") {
                let broker = Key::of(&plan.metadata).sibling(&plan.spec.broker);
                price.amounts.insert(format!("units of {broker}"), amount);
            }
        }
        let free = match (plan.spec.free, plan.spec.free_unknown) {
            // An earlier release stored `free: true` also where the catalog did not say.
            (_, Some(true)) | (true, None) => None,
            (free, _) => Some(free),
        };
        Self { prices, free }
    }

    /// The prices in the broker's words, or else `free`, `paid` or `unknown`.
    pub fn describe(&self) -> String {
        let is_informative = |price: &&Price| match self.free {
            Some(false) | None if self.prices.iter().all(Price::is_zero) => false,
            _ => price.text != "unknown",
        };
        let prices = self.prices.iter().filter(is_informative);
        let texts: Vec<_> = prices.map(|price| price.text.as_str()).collect();
        match self.free {
            _ if !texts.is_empty() => texts.join(" + "),
            Some(true) if self.prices.is_empty() => "free".into(),
            Some(false) => "paid".into(),
            _ => "unknown".into(),
        }
    }

    /// `limits` are those of a Waldur instance, if they are known.
    pub fn estimate(&self, limits: Option<&Quantities>) -> Estimate {
        let mut estimate = Estimate::default();
        if self.prices.iter().all(Price::is_zero) {
            // Unless the catalog calls the plan free, zero is a placeholder.
            if self.free == Some(true) {
                estimate.certainty = Certainty::Free;
            }
            return estimate;
        }
        let mut parts = Vec::new();
        let mut has_more = false;
        for price in self.prices.iter().filter(|price| !price.is_zero()) {
            if let Some(amounts) = monthly(price, limits) {
                parts.push(amounts);
            } else {
                has_more |= price.charge != Charge::Once;
                estimate.left_out.push(price.text.clone());
            }
        }
        estimate.add_up(&parts);
        estimate.certainty = if parts.is_empty() {
            Certainty::Unknown
        } else if !has_more {
            Certainty::Complete
        } else if estimate.monthly.values().all(Decimal::is_zero) {
            estimate.monthly.clear();
            Certainty::Unknown
        } else {
            Certainty::Partial
        };
        estimate
    }
}

impl Estimate {
    /// Uses the currencies that every part has. If there is none, each part counts in just one of its own.
    fn add_up(&mut self, parts: &[Amounts]) {
        let is_common = |currency: &String| parts.iter().all(|part| part.contains_key(currency));
        let has_common = parts.first().is_some_and(|part| part.keys().any(is_common));
        for part in parts {
            for (position, (currency, amount)) in part.iter().enumerate() {
                if is_common(currency) || (!has_common && position == 0) {
                    *self.monthly.entry(currency.clone()).or_default() += amount;
                }
            }
        }
        self.are_alternatives = has_common && self.monthly.len() > 1;
    }
}

/// `None` if the price is not one for a period, or cannot be worked out.
fn monthly(price: &Price, limits: Option<&Quantities>) -> Option<Amounts> {
    let Charge::Recurring { seconds, limit } = &price.charge else {
        return None;
    };
    let quantity = match limit {
        // Waldur does not charge for a component that the limits leave out.
        Some(name) => decimal(limits?.get(name).map_or("0", String::as_str))?,
        None => Decimal::ONE,
    };
    let mut amounts = Amounts::new();
    // Beside a price in another currency, zero is a placeholder.
    for (currency, amount) in price.amounts.iter().filter(|(_, amount)| !amount.is_zero()) {
        let amount = amount
            .checked_mul(quantity)?
            .checked_mul(MONTH.into())?
            .checked_div((*seconds).into())?;
        if amount < Decimal::ZERO || amount > MAX_AMOUNT.into() {
            return None;
        }
        amounts.insert(currency.clone(), amount.normalize());
    }
    (!amounts.is_empty()).then_some(amounts)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::{api::ServicePlanSpec, util::crd::Json};

    fn pricing(free: Option<bool>, costs: &Value) -> Pricing {
        let spec = ServicePlanSpec {
            broker: "b".into(),
            free: free == Some(true),
            free_unknown: Some(free.is_none()),
            metadata: Some(Json::new(&json!({"costs": costs}))),
            ..Default::default()
        };
        let mut plan = ServicePlan::new("plan", spec);
        plan.metadata.namespace = Some("shop".into());
        Pricing::of(&plan)
    }

    fn outline(estimate: &Estimate) -> String {
        let amounts: Vec<_> = estimate
            .monthly
            .iter()
            .map(|(currency, amount)| format!("{} {currency}", amount.normalize()))
            .collect();
        let amounts = amounts.join(if estimate.are_alternatives { "|" } else { "+" });
        format!("{:?} {amounts}", estimate.certainty)
            .trim()
            .to_owned()
    }

    #[test]
    fn the_shapes_of_real_catalogs() {
        let usd = |amount: Value, unit: &str| json!({"amount": {"usd": amount}, "unit": unit});
        let month = |amounts: Value| json!({"amount": amounts, "unit": "MONTHLY"});
        let ten = month(json!({"usd": 10}));
        let zero = month(json!({"usd": 0.0}));
        let either = month(json!({"usd": 3, "EUR": "2"}));
        let by_use = usd(json!(0.99), "1GB of messages over 20GB");
        let by_country = |other: u32| {
            let countries = [5, other].map(|amount| json!({"amount": {"USD": amount}}));
            json!([{"unit": "INSTANCE", "unitId": "INSTANCE_PER_MONTH", "currencies": countries}])
        };
        let (paid, free) = (Some(false), Some(true));
        for (free, costs, expected) in [
            (None, json!(null), "Unknown"),
            (paid, json!([]), "Unknown"),
            (free, json!(null), "Free"),
            (free, json!([zero]), "Free"),
            (paid, json!([zero]), "Unknown"),
            (None, json!([zero]), "Unknown"),
            (None, json!([usd(json!(0), "GB")]), "Unknown"),
            (
                paid,
                json!([month(json!({"usd": 0, "eur": 5}))]),
                "Complete 5 EUR",
            ),
            (None, json!([zero, by_use]), "Unknown"),
            (free, json!([ten]), "Complete 10 USD"),
            (free, json!([{"unit": "NUM_OF_USERS"}]), "Unknown"),
            (free, json!("https://localhost/prices"), "Unknown"),
            (
                paid,
                json!([usd(json!(0.18), "HOUR")]),
                "Complete 131.4 USD",
            ),
            (
                paid,
                json!([usd(json!("1e-3"), "HOUR")]),
                "Complete 0.73 USD",
            ),
            (
                paid,
                json!([usd(json!(24), "day"), ten]),
                "Complete 740 USD",
            ),
            (paid, json!([ten, by_use]), "Partial 10 USD"),
            (paid, json!([ten, 7]), "Partial 10 USD"),
            (paid, json!([ten, usd(json!(9), "once")]), "Complete 10 USD"),
            (paid, json!([either]), "Complete 2 EUR|3 USD"),
            (paid, json!([either, ten]), "Complete 13 USD"),
            (
                paid,
                json!([month(json!({"chf": 1})), ten]),
                "Complete 1 CHF+10 USD",
            ),
            (
                paid,
                json!([month(json!({"": 1}))]),
                "Complete 1 units of shop/b",
            ),
            (paid, by_country(5), "Complete 5 USD"),
            (paid, by_country(6), "Unknown"),
            (paid, json!([usd(json!(-1), "HOUR")]), "Unknown"),
            (paid, json!([usd(json!(7e27), "second")]), "Unknown"),
            (None, json!([usd(json!(1e-99), "HOUR")]), "Unknown"),
            (None, json!([usd(json!("NaN"), "HOUR")]), "Unknown"),
        ] {
            let estimate = pricing(free, &costs).estimate(None);
            assert_eq!(outline(&estimate), expected, "{free:?} {costs}");
        }
    }

    #[test]
    fn waldurs_prices_are_multiplied_by_the_limits() {
        let eur = |amount: u32, waldur: Value| json!({"amount": {"eur": amount}, "waldur": waldur});
        let costs = json!([
            eur(80, json!({"period": "month"})),
            eur(3, json!({"period": "quarter", "limit": "disk"})),
            eur(7, json!({"period": "month", "limit": "cpu"})),
            eur(500, json!({"period": "once"})),
        ]);
        let pricing = pricing(Some(false), &costs);
        let limits = Quantities::from([("disk".into(), "10".into())]);
        assert_eq!(outline(&pricing.estimate(Some(&limits))), "Complete 90 EUR");
        assert_eq!(outline(&pricing.estimate(None)), "Partial 80 EUR");
    }

    #[test]
    fn prices_read_as_brokers_write_them() {
        let (paid, free) = (Some(false), Some(true));
        for (free, costs, expected) in [
            (free, json!(null), "free"),
            (None, json!(null), "unknown"),
            (
                None,
                json!([{"amount": {"usd": 0}, "unit": "GB"}]),
                "unknown",
            ),
            (paid, json!([7, {"amount": 3}, {"amount": {}}]), "paid"),
            (
                paid,
                json!([{"amount": {"usd": 0}, "unit": "HOUR"}]),
                "paid",
            ),
            (free, json!([{"unit": "USERS"}]), "unknown/users"),
            (
                paid,
                json!([{"amount": {"eur": 500}, "unit": "once (setup)"}]),
                "500 EUR once (setup)",
            ),
            (
                free,
                json!([{"amount": {"usd": 0.18}, "unit": "HOUR"}]),
                "0.18 USD/hour",
            ),
            (
                paid,
                json!([{"amount": {"": 5}, "unit": "month"}, {"amount": {"eur": "2", "usd": 3}}]),
                "5/month + 2 EUR or 3 USD",
            ),
        ] {
            assert_eq!(pricing(free, &costs).describe(), expected);
        }
    }
}
