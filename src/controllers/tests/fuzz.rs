//! Seeded mutation fuzzing of everything that parses outside text. `OSB_FUZZ_SECONDS` makes each target run that long.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use serde_json::{Value, json};

use crate::{
    api::{ServiceBroker, ServiceBrokerSpec, ServicePlan},
    catalog::{Catalog, Purpose, parse},
    credentials::{Credentials, template},
    protocol::exoscale::{
        report::Route,
        signature::{Authorization, MAX_HEADER_BYTES},
    },
    util::{
        document,
        duration::Period,
        text::{self, Redactor},
    },
};

const SPLICES: [&str; 34] = [
    "{",
    "}",
    "[",
    "]",
    ":",
    ",",
    "\"",
    "\\",
    "\n",
    "\r\n",
    "  ",
    "- ",
    "&a ",
    "*a",
    "<<: ",
    "!!str ",
    "---\n",
    "|\n",
    "#",
    "\0",
    "é",
    "\u{feff}",
    "null",
    "1e999",
    "-0",
    "18446744073709551616",
    "0.1",
    "{{",
    "}}",
    "{%",
    "%}",
    " | ",
    "\"$ref\":\"#\",",
    "true",
];

fn mutate(rng: &mut fastrand::Rng, seeds: &[&str]) -> Vec<u8> {
    let mut bytes = seeds[rng.usize(..seeds.len())].as_bytes().to_vec();
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..=bytes.len());
        let end = (at + rng.usize(..12)).min(bytes.len());
        let donor = seeds[rng.usize(..seeds.len())].as_bytes();
        let (range, with) = match rng.u8(..6) {
            0 => (at..end, Vec::new()),
            1 => (at..at, vec![rng.u8(..)]),
            2 => (at..at, bytes[at..end].repeat(rng.usize(..200))),
            3 => (
                at..end,
                donor[rng.usize(..donor.len())..]
                    .iter()
                    .take(rng.usize(..40))
                    .copied()
                    .collect(),
            ),
            4 => (
                at..(at + 1).min(end),
                SPLICES[rng.usize(..SPLICES.len())].into(),
            ),
            _ => (at..at, SPLICES[rng.usize(..SPLICES.len())].into()),
        };
        bytes.splice(range, with);
    }
    bytes
}

/// `target` says whether it took the input, which shows that the mutations get past the first check.
fn fuzz(seeds: &[&str], target: impl Fn(&[u8]) -> bool) {
    let seconds = std::env::var("OSB_FUZZ_SECONDS").map_or(0, |seconds| seconds.parse().unwrap());
    let (until, mut runs, mut taken) = (Instant::now() + Duration::from_secs(seconds), 0, 0);
    while runs < 2000 || Instant::now() < until {
        let input = mutate(&mut fastrand::Rng::with_seed(runs), seeds);
        let verdict = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| target(&input)));
        taken += u64::from(
            verdict
                .unwrap_or_else(|_| panic!("seed {runs}: {:?}", String::from_utf8_lossy(&input))),
        );
        runs += 1;
    }
    println!("{runs} inputs, {taken} taken");
    assert!(taken > runs / 100);
}

#[test]
fn documents() {
    let seeds = [
        "a: &a {b: [1, 2.5, null], c: 'x'}\nd:\n  <<: *a\n  e: |\n    text\n---\n- ? k\n  : v\n",
        r#"{"a": [1, {"b": "\ud83d\ude00"}], "n": 123456789012345678901234567890}"#,
    ];
    fuzz(&seeds, |input| {
        let Ok(documents) = document::documents(input) else {
            return false;
        };
        for read in documents {
            assert_eq!(
                document::json(read.value.to_string().as_bytes()).as_ref(),
                Ok(&read.value)
            );
            assert!(read.line("/a/b") >= 1);
        }
        true
    });
}

#[test]
fn durations() {
    fuzz(&["1h30m", "0.5s", "30d", "999999999d1ns"], |input| {
        let Ok(period) = String::from_utf8_lossy(input).parse::<Period>() else {
            return false;
        };
        assert!(
            period
                .to_string()
                .parse::<Period>()
                .unwrap()
                .0
                .abs_diff(period.0)
                < Duration::from_millis(1)
        );
        true
    });
}

#[test]
fn catalogs_and_their_schemas() {
    let schema = json!({"properties": {"a": {"type": "integer", "maximum": 10, "multipleOf": 2}, "b": {"pattern": "^(a+)+$", "enum": [1]}, "c": {"$ref": "#/definitions/c"}}, "definitions": {"c": {"items": {"$ref": "#"}, "anyOf": [{"uniqueItems": true}]}}});
    let plan = json!({"id": "p", "name": "small", "maximum_polling_duration": 60, "maintenance_info": {"version": "1"}, "metadata": {"n": 1}, "schemas": {"service_instance": {"create": {"parameters": schema}}}});
    let seed = json!({"services": [{"id": "s", "name": "db", "tags": ["x"], "plans": [plan]}]})
        .to_string();
    let broker = ServiceBroker::new("broker", ServiceBrokerSpec::default());
    let parameters: Value = serde_json::from_str(r#"{"a": 123456789012345678901234567890, "b": "aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaab", "c": [{"a": 0.5}, {"c": []}]}"#).unwrap();
    fuzz(&[&seed], |input| {
        let Ok((specs, _)) = parse::plans(input, &broker) else {
            return false;
        };
        assert!(
            specs
                .iter()
                .map(parse::object_name)
                .all(|name| name == text::slug(&name, 253) && !name.is_empty())
        );
        let catalog = Catalog::new(
            specs
                .into_iter()
                .map(|spec| Arc::new(ServicePlan::new("plan", spec)))
                .collect(),
        );
        for plan in &catalog.plans {
            let _faults =
                plan.faults_as_sent(Purpose::Create, Some(&parameters), serde_json::Map::new());
        }
        true
    });
}

#[test]
fn answers_and_their_redaction() {
    let seed = r#"{"credentials": {"uri": "pg://u:p%40ss@h/db", "n": [42, "é"]}, "endpoints": [{}], "metadata": {"expires_at": "2030-01-01T00:00:00.0Z"}}"#;
    fuzz(&[seed], |input| {
        let Ok(answer) = Credentials::parse(input) else {
            return false;
        };
        let mut secrets = Redactor::default();
        secrets.add_json(&Value::Object(answer.values.clone()));
        for secret in answer
            .values
            .values()
            .filter_map(Value::as_str)
            .map(str::trim)
            .filter(|secret| secret.len() > 12)
        {
            let shown = secrets.apply(&format!("é{secret}é"));
            assert!(!shown.contains(secret) && text::fit(&shown, 7).len() <= 7);
        }
        true
    });
}

#[test]
fn templates() {
    let seeds = [
        "{{ credentials.password | urlencode }}:{{ credentials.n + 1 }} {{ credentials | tojson | b64encode }}",
        "{% for k, v in credentials | items %}{{ k | upper }}={{ v[1:] if v is string else v * 2 }}{% endfor %}{{ range(3) | join(',') | indent(2) }}",
    ];
    let values = json!({"credentials": {"password": "hunter2", "n": 5}});
    fuzz(&seeds, |input| {
        let templates = BTreeMap::from([(
            "key".to_owned(),
            String::from_utf8_lossy(input).into_owned(),
        )]);
        template::render(templates.iter(), &values)
            .map_err(|error| assert!(!error.contains("hunter2")))
            .is_ok()
    });
}

#[test]
fn metering_headers() {
    let signature = "Ntbq/p0HVmA3Zg1HHY+Lq1vjFGi7HeMrrgXDS5jRNlY=";
    let seeds = [
        format!("EXO2-HMAC-SHA256 credential=EXO1,expires=3376684800,signature={signature}"),
        format!(
            "EXO2-HMAC-SHA256 credential=EXO0123456789abcdef01234567,signed-query-args=a;b,expires=3376684800,signature={signature}"
        ),
    ];
    let genuine = Authorization::parse(seeds[0].as_bytes()).unwrap();
    fuzz(&[&seeds[0], &seeds[1]], |input| {
        let Ok(header) = Authorization::parse(input) else {
            return false;
        };
        assert!(input.len() <= MAX_HEADER_BYTES);
        let _ = header.check_expiry(jiff::Timestamp::MAX);
        assert!(header.signed_at() < header.expires);
        // However it is spelled, what verifies is the one request that was signed.
        let message = header.message("GET", "/v2/zone", "a=&b=1&b=2", b"");
        assert_eq!(
            header.verifies(&message, &[b'X'; 43]),
            (header.request_id(), header.expires) == (genuine.request_id(), genuine.expires)
        );
        true
    });
}

#[test]
fn metering_reports() {
    let seed = r#"{"organization": "5f3c0d1e-7a2b-4c6d-8e9f-0a1b2c3d4e5f", "usage": [{"product": "db", "variable": "storage", "quantity": -30.00001}, {"variable": "hours", "quantity": 15e-1}]}"#;
    fuzz(&[seed], |input| {
        let Ok(report) = Route::Partner.parse(input) else {
            return false;
        };
        for record in report.records {
            assert_eq!(record.quantity.to_string().parse(), Ok(record.quantity));
        }
        true
    });
}
