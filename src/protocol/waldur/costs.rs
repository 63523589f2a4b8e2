//! A plan's price as OSB's `metadata.costs`, worked out as Waldur's invoices do.
//!
//! `unit` is for people. Estimates read the key `waldur`: the `period` of a price, and the `limit` that multiplies it.

use serde_json::{Value, json};

use super::client::{field, items};

/// `None` if Waldur does not show the prices, which is not the same as free.
pub fn of_plan(offering: &Value, plan: &Value, currency: &str) -> Option<Vec<Value>> {
    let prices = plan["prices"].as_object()?;
    let period = period(plan);
    let mut costs = Vec::new();
    let mut has_fixed_price = false;
    for (name, price) in prices {
        let component = items(offering, "components")
            .find(|known| known["type"] == **name)
            .unwrap_or(&Value::Null);
        let quota = number(&plan["quotas"][name]).unwrap_or(1.0);
        let (amount, unit) = charge(name, component, number(price)?, quota, &period);
        if amount > 0.0 {
            has_fixed_price |= component["billing_type"] == "fixed";
            costs.push(cost(
                amount,
                currency,
                &unit,
                &terms(name, component, &period),
            ));
        }
    }
    // Where there are fixed components, the plan's own price is only their sum.
    let own_price = number(&plan["unit_price"]).unwrap_or(0.0);
    if own_price > 0.0 && !has_fixed_price {
        let terms = json!({"period": period});
        costs.insert(0, cost(own_price, currency, &period, &terms));
    }
    Some(costs)
}

/// What one component costs, and for what.
fn charge(name: &str, component: &Value, price: f64, quota: f64, period: &str) -> (f64, String) {
    let unit = match field(component, "measured_unit") {
        "" => "unit",
        unit => unit,
    };
    match (
        field(component, "billing_type"),
        field(component, "limit_period"),
    ) {
        ("fixed", _) => (price * quota, format!("{period} ({quota} {name})")),
        ("one", _) if component["is_prepaid"] == true => {
            (price, format!("{unit}, prepaid ({name})"))
        }
        ("one", _) => (price, format!("once ({name})")),
        ("few", _) => (price, format!("plan change ({name})")),
        ("usage", _) => (price, format!("{unit} used ({name})")),
        ("limit", "total") => (price, format!("{unit}, once ({name})")),
        ("limit", "quarterly") => (price, format!("{unit} per quarter ({name})")),
        // Waldur 7.0 puts an annual limit on every invoice, like a monthly one.
        ("limit", "annual") => (price, format!("{unit} per {period} ({name}, annual limit)")),
        ("limit", _) => (price, format!("{unit} per {period} ({name})")),
        _ => (price, format!("{unit} ({name})")),
    }
}

/// When a component is charged. One that depends on use has no period.
fn terms(name: &str, component: &Value, period: &str) -> Value {
    match (
        field(component, "billing_type"),
        field(component, "limit_period"),
    ) {
        ("fixed", _) => json!({"period": period}),
        ("one", _) if component["is_prepaid"] == true => json!({}),
        ("one" | "few", _) | ("limit", "total") => json!({"period": "once"}),
        ("limit", "quarterly") => json!({"period": "quarter", "limit": name}),
        ("limit", _) => json!({"period": period, "limit": name}),
        _ => json!({}),
    }
}

fn period(plan: &Value) -> String {
    match field(plan, "unit") {
        "" | "quantity" => "invoice".into(),
        unit => unit.replace('_', " "),
    }
}

/// Some amounts are numbers, and some are decimal strings.
fn number(value: &Value) -> Option<f64> {
    match value.as_str() {
        Some(decimal) => decimal.parse().ok(),
        None => value.as_f64(),
    }
}

fn cost(amount: f64, currency: &str, unit: &str, terms: &Value) -> Value {
    // Waldur keeps ten decimals, so any more are noise from the multiplication.
    let rounded = format!("{amount:.10}").parse().unwrap_or(amount);
    json!({"amount": {currency: rounded}, "unit": unit, "waldur": terms})
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_component_is_priced_as_it_is_invoiced() {
        for (billing, limit_period, price, quota, amount, unit) in [
            ("fixed", None, 10.0, 8, 80.0, "month (8 x)"),
            ("fixed", None, 0.1, 3, 0.3, "month (3 x)"),
            ("one", None, 500.0, 2, 500.0, "once (x)"),
            ("few", None, 20.0, 1, 20.0, "plan change (x)"),
            ("usage", None, 0.05, 0, 0.05, "GB used (x)"),
            ("limit", Some("month"), 1.0, 0, 1.0, "GB per month (x)"),
            (
                "limit",
                Some("annual"),
                12.0,
                0,
                12.0,
                "GB per month (x, annual limit)",
            ),
            ("limit", Some("total"), 0.1, 0, 0.1, "GB, once (x)"),
        ] {
            let component = json!({"type": "x", "billing_type": billing, "limit_period": limit_period, "measured_unit": "GB"});
            let plan = json!({"unit": "month", "unit_price": "0.00", "prices": {"x": price}, "quotas": {"x": quota}});
            let costs = of_plan(&json!({"components": [component]}), &plan, "eur").unwrap();
            let terms = match (billing, limit_period) {
                ("fixed", _) => json!({"period": "month"}),
                ("usage", _) => json!({}),
                (_, Some("month" | "annual")) => json!({"period": "month", "limit": "x"}),
                _ => json!({"period": "once"}),
            };
            assert_eq!(
                costs,
                [json!({"amount": {"eur": amount}, "unit": unit, "waldur": terms})]
            );
        }
    }

    #[test]
    fn the_plans_own_price_is_not_added_to_the_components_that_it_sums_up() {
        let offering = json!({"components": [{"type": "nodes", "billing_type": "fixed"}]});
        for prices in [json!({"nodes": 10}), json!({})] {
            let plan = json!({"unit": "day", "unit_price": "80.00", "prices": prices, "quotas": {"nodes": 8}});
            let costs = of_plan(&offering, &plan, "").unwrap();
            assert_eq!((costs.len(), &costs[0]["amount"][""]), (1, &json!(80.0)));
        }
    }

    #[test]
    fn an_unknown_price_is_not_zero() {
        assert_eq!(
            of_plan(&json!({}), &json!({"prices": {"x": 0}}), ""),
            Some(Vec::new())
        );
        assert_eq!(
            of_plan(&json!({}), &json!({"prices": {"x": null}}), ""),
            None
        );
        assert_eq!(of_plan(&json!({}), &json!({}), ""), None);
    }
}
