//! Adds a report to a month's totals, once. No I/O.

use http::StatusCode;
use jiff::Timestamp;

use super::refusal::Refusal;
use crate::{
    api::{Receipt, ServiceUsage, ServiceUsageSpec, UsageTotal},
    protocol::exoscale::{quantity::Quantity, report::Record, signature::Authorization},
};

/// These two keep the largest ServiceUsage below what etcd can store.
const MAX_TOTALS: usize = 500;
const MAX_RECEIPTS: usize = 5000;
/// A receipt outlasts its signature by this much, for a copy that is in flight or at a replica whose clock is behind.
const RECEIPT_MARGIN_SECONDS: i64 = 300;

/// A report whose signature is good.
pub struct Entry {
    /// The month in which it was signed. Every copy of a request has the same one whenever it arrives, so a single
    /// object decides whether the request is new, in the same write that counts it.
    pub period: String,
    receipt: Receipt,
    records: Vec<Record>,
}

impl Entry {
    pub fn new(authorization: &Authorization, records: Vec<Record>) -> Self {
        Self {
            period: ServiceUsage::period_of(authorization.signed_at()),
            receipt: Receipt {
                id: authorization.request_id(),
                expires: authorization.expires.as_second(),
            },
            records,
        }
    }

    pub fn is_among(&self, receipts: &[Receipt]) -> bool {
        receipts.iter().any(|receipt| receipt.id == self.receipt.id)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Accepted {
    Counted,
    /// It had been counted before.
    Repeated,
}

/// Changes `usage` only if the whole report is counted.
pub fn add(
    usage: &mut ServiceUsageSpec,
    entry: &Entry,
    now: Timestamp,
) -> Result<Accepted, Refusal> {
    if entry.is_among(&usage.receipts) {
        return Ok(Accepted::Repeated);
    }
    let is_needed = |receipt: &Receipt| receipt.expires >= now.as_second() - RECEIPT_MARGIN_SECONDS;
    if !is_needed(&entry.receipt) {
        return Err(Refusal::forbidden(
            "the signature expired before the report could be stored",
        ));
    }
    if usage
        .receipts
        .iter()
        .filter(|receipt| is_needed(receipt))
        .count()
        >= MAX_RECEIPTS
    {
        return Err(Refusal::new(
            StatusCode::TOO_MANY_REQUESTS,
            format!(
                "this broker has had {MAX_RECEIPTS} reports in about 15 minutes, which is the limit; send this one \
                 later, and put more records into each report"
            ),
        ));
    }

    let mut totals = usage.totals.clone();
    for record in &entry.records {
        add_record(&mut totals, record)?;
    }
    usage.totals = totals;
    usage.receipts.retain(is_needed);
    usage.receipts.push(entry.receipt.clone());
    Ok(Accepted::Counted)
}

fn add_record(totals: &mut Vec<UsageTotal>, record: &Record) -> Result<(), Refusal> {
    let variable = &record.variable;
    let is_same =
        |total: &&mut UsageTotal| total.variable == *variable && total.product == record.product;
    if let Some(total) = totals.iter_mut().find(is_same) {
        let before: Quantity = total.quantity.parse().map_err(|cause| {
            Refusal::unavailable(format!(
                "the stored quantity of {variable} {cause}; a cluster administrator must correct it in this month's \
                 ServiceUsage"
            ))
        })?;
        let sum = before.plus(record.quantity).map_err(|cause| {
            Refusal::invalid(format!(
                "with this quantity, the month's total of {variable} {cause}"
            ))
        })?;
        total.quantity = sum.to_string();
        return Ok(());
    }
    if totals.len() >= MAX_TOTALS {
        return Err(Refusal::invalid(format!(
            "a broker may report at most {MAX_TOTALS} variables in a month, counting each product's separately, and \
             this report would exceed that"
        )));
    }
    totals.push(UsageTotal {
        product: record.product.clone(),
        variable: variable.clone(),
        quantity: record.quantity.to_string(),
    });
    totals.sort_by(|a, b| (&a.product, &a.variable).cmp(&(&b.product, &b.variable)));
    Ok(())
}

#[cfg(test)]
mod tests {
    use base64::{Engine, prelude::BASE64_STANDARD};

    use super::*;

    /// Seconds after the start of 2027.
    fn time(seconds: i64) -> Timestamp {
        Timestamp::from_second(1_798_761_600 + seconds).unwrap()
    }

    fn entry(number: usize, signed_at: i64, records: &[(&str, &str)]) -> Entry {
        let header = format!(
            "EXO2-HMAC-SHA256 credential=k,expires={},signature={}",
            time(signed_at + 600).as_second(),
            BASE64_STANDARD.encode(format!("{number:032}"))
        );
        let records = records.iter().map(|(variable, quantity)| Record {
            product: None,
            variable: (*variable).to_owned(),
            quantity: quantity.parse().unwrap(),
        });
        Entry::new(
            &Authorization::parse(header.as_bytes()).unwrap(),
            records.collect(),
        )
    }

    #[test]
    fn a_copy_that_arrives_after_midnight_meets_its_receipt() {
        let mut december = ServiceUsageSpec::default();
        let report = entry(1, -1, &[("hours", "1")]);
        assert_eq!(report.period, "2026-12");
        assert_eq!(entry(2, 0, &[]).period, "2027-01");
        assert_eq!(add(&mut december, &report, time(-1)), Ok(Accepted::Counted));
        assert_eq!(add(&mut december, &report, time(1)), Ok(Accepted::Repeated));
        assert_eq!(december.totals[0].quantity, "1");
    }

    #[test]
    fn receipts_are_bounded_and_none_goes_while_its_request_could_count() {
        let first = entry(0, 0, &[("hours", "1")]);
        let mut usage = ServiceUsageSpec {
            receipts: vec![first.receipt.clone(); MAX_RECEIPTS],
            ..Default::default()
        };
        let later = entry(1, 900, &[("hours", "1")]);
        let refusal = add(&mut usage, &later, time(900)).unwrap_err();
        assert_eq!(refusal.status, 429);
        assert_eq!(add(&mut usage, &first, time(900)), Ok(Accepted::Repeated));
        assert_eq!(add(&mut usage, &later, time(901)), Ok(Accepted::Counted));
        assert_eq!(usage.receipts.len(), 1);
        assert_eq!(add(&mut usage, &first, time(901)).unwrap_err().status, 403);
    }

    #[test]
    fn a_refused_report_changes_nothing() {
        let mut usage = ServiceUsageSpec::default();
        let names: Vec<_> = (0..MAX_TOTALS).map(|number| number.to_string()).collect();
        let records: Vec<_> = names.iter().map(|name| (name.as_str(), "9e19")).collect();
        add(&mut usage, &entry(0, 0, &records), time(0)).unwrap();
        usage.totals[1].quantity = "9".repeat(40);
        let before = usage.clone();
        for (record, status, cause) in [
            (("new", "1"), 400, "500 variables"),
            (("2", "1e19"), 400, "20 digits"),
            (("1", "1"), 503, "must correct it"),
        ] {
            let refusal =
                add(&mut usage, &entry(1, 0, &[("0", "1"), record]), time(0)).unwrap_err();
            assert!(
                refusal.status == status && refusal.message.contains(cause),
                "{refusal:?}"
            );
            assert_eq!(usage, before);
        }
        let others = entry(1, 0, &[("0", "1")]);
        assert_eq!(add(&mut usage, &others, time(0)), Ok(Accepted::Counted));
    }
}
