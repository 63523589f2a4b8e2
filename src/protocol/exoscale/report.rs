//! A vendor's usage report, in the two forms that Exoscale documents.

use serde_json::Value;
use uuid::Uuid;

use super::quantity::Quantity;
use crate::util::{document, text};

const MAX_NAME_BYTES: usize = 128;

/// Where a report was posted.
#[derive(Debug, PartialEq)]
pub enum Route {
    /// `/v1.alpha/metering:apply`
    Partner,
    /// `/orgs/{organization}/usage`
    Billing { organization: String },
}

#[derive(Debug)]
pub struct Report {
    pub organization: Uuid,
    pub records: Vec<Record>,
}

/// An amount to add to one total.
#[derive(Debug)]
pub struct Record {
    pub product: Option<String>,
    pub variable: String,
    pub quantity: Quantity,
}

/// Reads a UUID in either case, with or without dashes, as `organizationID` may have it.
pub fn organization_id(text: &str) -> Option<Uuid> {
    Uuid::try_parse(&text.replace('-', "")).ok()
}

impl Route {
    pub fn of(path: &str) -> Option<Self> {
        let path = percent_encoding::percent_decode_str(path).decode_utf8_lossy();
        match path.split('/').collect::<Vec<_>>()[..] {
            ["", "v1.alpha", "metering:apply"] => Some(Self::Partner),
            ["", "orgs", organization, "usage"] => Some(Self::Billing {
                organization: organization.to_owned(),
            }),
            _ => None,
        }
    }

    /// The error names the field that is wrong.
    pub fn parse(&self, body: &[u8]) -> Result<Report, String> {
        let source = String::from_utf8_lossy(document::without_bom(body));
        let body = document::json(body).map_err(|cause| format!("the body {cause}"))?;
        if let Some(line) = document::repeated_key(&source) {
            return Err(format!(
                "the body has the same key twice in one object (line {line}); send each key once"
            ));
        }
        if !body.is_object() {
            return Err("the body must be a JSON object".into());
        }
        let (organization, list) = match self {
            Self::Partner => (body["organization"].as_str(), "usage"),
            Self::Billing { organization } => (Some(organization.as_str()), "records"),
        };
        let organization = organization
            .and_then(organization_id)
            .ok_or("organization must be the organization's UUID")?;
        let items = body[list].as_array().ok_or_else(|| {
            format!("{list} must be a list of objects with a variable and a quantity")
        })?;
        let mut records = Vec::new();
        for (position, item) in items.iter().enumerate() {
            records.push(record(item).map_err(|cause| format!("{list}[{position}]{cause}"))?);
        }
        Ok(Report {
            organization,
            records,
        })
    }
}

fn record(item: &Value) -> Result<Record, String> {
    if !item.is_object() {
        return Err(" must be an object with a variable and a quantity".into());
    }
    let product = name(item, "product")?;
    let variable = name(item, "variable")?.ok_or(".variable is missing or empty")?;
    let quantity = match &item["quantity"] {
        Value::Number(number) => number.as_str().parse(),
        Value::Null => return Err(".quantity is missing".into()),
        _ => return Err(".quantity must be a JSON number, without quotes".into()),
    };
    Ok(Record {
        product,
        variable,
        quantity: quantity.map_err(|cause| format!(".quantity {cause}"))?,
    })
}

fn name(item: &Value, field: &str) -> Result<Option<String>, String> {
    let name = match &item[field] {
        Value::Null => return Ok(None),
        Value::String(name) => name,
        _ => return Err(format!(".{field} must be a string")),
    };
    if name.len() > MAX_NAME_BYTES {
        return Err(format!(".{field} is longer than {MAX_NAME_BYTES} bytes"));
    }
    if name.contains(text::is_unprintable) {
        return Err(format!(".{field} has a control character"));
    }
    Ok(Some(name.clone()).filter(|name| !name.is_empty()))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const ORGANIZATION: &str = "5f3c0d1e-7a2b-4c6d-8e9f-0a1b2c3d4e5f";

    #[test]
    fn only_the_two_routes_exist() {
        assert_eq!(
            Route::of("/v1.alpha/metering%3Aapply"),
            Some(Route::Partner)
        );
        let billing = Route::of("/orgs/5F3C0D1E7a2b-4c6d8e9f0a1b2c3d4e5f/usage").unwrap();
        let report = billing.parse(br#"{"records": []}"#).unwrap();
        assert_eq!(report.organization.to_string(), ORGANIZATION);
        for path in ["/", "/metering:apply", "/orgs/a/b/usage", "/x/orgs/a/usage"] {
            assert_eq!(Route::of(path), None);
        }
    }

    #[test]
    fn a_repeated_key_is_refused_since_it_would_drop_usage() {
        let route = Route::of(&format!("/orgs/{ORGANIZATION}/usage")).unwrap();
        for body in [
            r#"{"records": [{"variable": "a", "quantity": 1.5}], "records": []}"#,
            r#"{"records": [{"variable": "a", "quantity": 1, "quantit\u0079": 2}]}"#,
            "\u{feff}{\"records\": [], \"records\": []}",
        ] {
            let error = route.parse(body.as_bytes()).unwrap_err();
            assert!(error.contains("the same key twice"), "{error}");
        }
    }

    #[test]
    fn a_bad_report_is_refused_by_its_field() {
        let with = |item| json!({"organization": ORGANIZATION, "usage": [{"variable": "a", "quantity": 1}, item]});
        for (body, cause) in [
            (json!([]), "the body must be"),
            (json!({"usage": []}), "organization must be"),
            (
                json!({"organization": ORGANIZATION, "records": []}),
                "usage must be",
            ),
            (with(json!(1)), "usage[1] must be"),
            (with(json!({"quantity": 1})), "usage[1].variable is missing"),
            (
                with(json!({"variable": "a\n"})),
                "usage[1].variable has a control",
            ),
            (
                with(json!({"product": "é".repeat(65)})),
                "usage[1].product is longer",
            ),
            (with(json!({"product": 1})), "usage[1].product must be"),
            (
                with(json!({"variable": "a"})),
                "usage[1].quantity is missing",
            ),
            (
                with(json!({"variable": "a", "quantity": "1"})),
                "usage[1].quantity must be",
            ),
            (
                with(json!({"variable": "a", "quantity": 1e-6})),
                "usage[1].quantity has more",
            ),
        ] {
            let error = Route::Partner
                .parse(body.to_string().as_bytes())
                .unwrap_err();
            assert!(error.starts_with(cause), "{error}");
        }
    }
}
