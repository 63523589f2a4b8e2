//! Reads the `unit` of a price, which is free text.

use serde_json::Value;

const HOUR: u32 = 3600;
/// A twelfth of a year, in seconds.
pub const MONTH: u32 = 730 * HOUR;

/// Words that do not change what a unit means.
const FILLER: &str = "1 a an per each every estimate estimated estimation est approx approximately about instance instances \
    service plan flat fixed base fee rate price cost costs charge charged billed subscription recurring calendar";

/// When a price is charged.
#[derive(Clone, Debug, PartialEq)]
pub enum Charge {
    /// Every so many seconds. With a `limit`, for each unit of that Waldur limit.
    Recurring {
        seconds: u32,
        limit: Option<String>,
    },
    Once,
    /// By use, or in a way that cannot be read.
    Other,
}

impl Charge {
    /// `cost` is one entry of a plan's `metadata.costs`.
    pub fn of(cost: &Value) -> Self {
        let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
        let waldur = &cost["waldur"];
        if waldur.is_object() {
            let limit = waldur["limit"].as_str().map(str::to_owned);
            return Self::of_period(&text(&waldur["period"]), limit);
        }
        let unit = words(&text(&cost["unit"]), &cost["amount"]);
        // IBM's unit is only INSTANCE, and its unitId has the period.
        if unit.is_empty() {
            return Self::of_period(&words(&text(&cost["unitId"]), &Value::Null), None);
        }
        Self::of_period(&unit, None)
    }

    fn of_period(period: &str, limit: Option<String>) -> Self {
        let seconds = match period {
            "second" | "seconds" | "sec" => 1,
            "minute" | "minutes" | "min" => 60,
            "hour" | "hours" | "hourly" | "hr" | "hrs" | "h" => HOUR,
            "day" | "days" | "daily" => 24 * HOUR,
            "week" | "weeks" | "weekly" | "wk" => 7 * 24 * HOUR,
            "half month" => MONTH / 2,
            "month" | "months" | "monthly" | "mo" | "mth" | "invoice" => MONTH,
            "quarter" | "quarterly" => 3 * MONTH,
            "year" | "years" | "yearly" | "yr" | "annual" | "annually" | "annum" => 12 * MONTH,
            "once" | "one time" | "onetime" | "one off" | "setup" | "set up" | "one time setup"
            | "setup once" | "setup one time" | "upfront" => return Self::Once,
            _ => return Self::Other,
        };
        Self::Recurring { seconds, limit }
    }
}

/// The words of a unit that matter, in lower case. Any word beside the period, as in "GB per month", is a quantity.
fn words(unit: &str, amounts: &Value) -> String {
    let is_currency = |word: &str| {
        let mut currencies = amounts.as_object().into_iter().flatten();
        currencies.any(|(currency, _)| currency.eq_ignore_ascii_case(word))
    };
    let unit = unit.to_lowercase();
    let words: Vec<_> = unit
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty() && !is_currency(word))
        .filter(|word| !FILLER.split(' ').any(|filler| filler == *word))
        .collect();
    words.join(" ")
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_unit_is_a_period_only_if_it_names_nothing_else() {
        let every = |seconds| Charge::Recurring {
            seconds,
            limit: None,
        };
        for (units, expected) in [
            (
                "MONTHLY|monthly estimate|MONTHLY(estimated)|Per Month|USD/mo|INSTANCE_PER_MONTH|1 month",
                every(MONTH),
            ),
            ("HOUR|hourly estimate|instance-hour", every(HOUR)),
            ("Annually|per year", every(12 * MONTH)),
            ("one-time|SETUP FEE|once", Charge::Once),
            (
                "1GB of messages over 20GB|GB-month|MONTHLY (per GB)|per user per month|bi-monthly|3 months|vCPU hour|NUM_OF_USERS|INSTANCE|",
                Charge::Other,
            ),
        ] {
            for unit in units.split('|') {
                let cost = json!({"amount": {"usd": 1}, "unit": unit});
                assert_eq!(Charge::of(&cost), expected, "{unit}");
            }
        }
    }
}
