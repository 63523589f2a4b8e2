//! The receiver of Exoscale usage reports.

use std::process::Command;

use rustix::process::Signal;

use crate::support::{
    chart::Release,
    proxy::{Moment, Tap},
    vendor::{Endpoint, PARTNER_ROUTE, Vendor, answer},
    world::Space,
    *,
};

const METERING: &str = "--metering-listen=127.0.0.1:0";
const VENDOR: Vendor = Vendor {
    organization: "5f3c0d1e-7a2b-4c6d-8e9f-0a1b2c3d4e5f",
    api_key: "EXO1",
    api_secret: "correct-horse",
};
const OTHER_ORGANIZATION: &str = "00000000-7a2b-4c6d-8e9f-0a1b2c3d4e5f";

fn metered(vendor: &Vendor) -> Value {
    let exoscale =
        json!({"organizationID": vendor.organization, "metering": {"secretName": "meter"}});
    merged(super::exoscale::spec(), json!({"exoscale": exoscale}))
}

/// Its operator has not been started.
fn metered_world() -> World {
    let mut world = World::idle();
    world.flag(METERING);
    world.put_secret("meter", VENDOR.secret());
    world.create(Broker, "broker", world.broker_spec(metered(&VENDOR)));
    world
}

/// The totals of the namespace's only ServiceUsage, by variable.
fn totals(space: &Space) -> Value {
    let usages = space.list(Usage);
    assert_eq!(usages.len(), 1, "{usages:?}");
    let totals = usages[0]["spec"]["totals"].as_array().unwrap().iter();
    totals
        .map(|total| (text(&total["variable"]), total["quantity"].clone()))
        .collect()
}

#[test]
fn exoscales_own_client_reports_on_both_routes() {
    let world = metered_world().started();
    let endpoint = Endpoint::of(world.operator());
    let facts =
        json!({"url": format!("http://{}", endpoint.0), "organization": VENDOR.organization});
    let answers = helper::run(
        Command::new(&*helper::PYTHON)
            .arg(root().join("tests/exoscale_client_calls.py"))
            .env("NO_PROXY", "*")
            .env("no_proxy", "*"),
        &merged(facts, VENDOR.secret()).to_string(),
    );
    let ok = json!({"ok": true});
    assert_eq!(
        serde_json::from_str::<Value>(&answers.ok()).unwrap(),
        json!([
            ok,
            ok,
            ok,
            ok,
            ok,
            "ExoscaleAPIClientException",
            "ExoscaleAPIAuthException",
            ok
        ])
    );

    let period = jiff::Timestamp::now().strftime("%Y-%m").to_string();
    let usage = world.get(Usage, &format!("broker-{period}"));
    assert_eq!(
        merged(usage["spec"].clone(), json!({"receipts": null})),
        json!({"brokerRef": {"name": "broker"}, "period": period, "totals": [
            {"variable": "heures é", "quantity": "1.5"},
            {"product": "db", "variable": "storage", "quantity": "3.00001"},
        ]})
    );

    endpoint.accepts(&VENDOR.report("a\"b", "9007199254740993.00001"));
    assert_eq!(totals(&world)["a\"b"], "9007199254740993.00001");
    let operator = world.operator();
    until("the gauge", || {
        operator.metric(&[r#"variable="a\"b""#]) > 0.0
    });
    let series = format!(
        r#"osb_usage_quantity{{namespace="{}",broker="broker",product="db",variable="storage",period="{period}"}}"#,
        world.name
    );
    assert_eq!(operator.metric(&[&series]), 3.00001);
    let reports = ["counted", "invalid", "forbidden"]
        .map(|result| operator.metric(&["osb_metering_reports_total", result]));
    assert_eq!(reports, [7.0, 1.0, 1.0]);
    assert_eq!(operator.get("/metrics").1.matches("# EOF").count(), 1);
    assert!(!operator.log().contains(VENDOR.api_secret));
}

#[test]
fn each_report_counts_once_across_replicas_and_a_crash() {
    let (mut world, tap) = (metered_world(), Tap::default());
    world.flag("--leader-election=true");
    world.start();
    world.ready(Broker, "broker");
    let api = tap.before_api(&world.plane);
    world.api_url = api.url();
    let standby = world.spawn();
    let replicas = [Endpoint::of(world.operator()), Endpoint::of(&standby)];

    let mut in_flight = Vec::new();
    for _ in 0..40 {
        let repeated = VENDOR.report("hours", "0.1");
        for replica in &replicas {
            in_flight.push(replica.open(&repeated));
            in_flight.push(replica.open(&VENDOR.report("hours", "1")));
        }
    }
    for stream in in_flight {
        assert_eq!(answer(stream).0, 200);
    }
    assert_eq!(totals(&world), json!({"hours": "84"}));
    until("the leader's gauge", || {
        world.operator().metric(&["osb_usage_quantity"]) == 84.0
    });
    assert_eq!(standby.metric(&["osb_usage_quantity"]), 0.0);

    // The standby dies between storing a report and answering it.
    let report = VENDOR.report("hours", "16");
    let next_write = tap.wire().passed.len();
    tap.wire().trap = Some((next_write, Moment::AfterEffect, standby.pid()));
    assert_eq!(replicas[1].send(&report).0, 0);
    assert_eq!(totals(&world), json!({"hours": "100"}));
    let restarted = world.spawn();
    let respelled = report.replace(",expires=", ", signed-query-args=x, expires=0");
    Endpoint::of(&restarted).accepts(&respelled);
    replicas[0].accepts(&report);
    assert_eq!(totals(&world), json!({"hours": "100"}));
    assert_eq!(
        restarted.metric(&["osb_metering_reports_total", "repeated"]),
        1.0
    );
}

#[test]
fn a_key_belongs_to_the_one_broker_that_has_its_secret() {
    let mut world = metered_world();
    // The broker's namespace has the narrower Role.
    world.unflag("--watch-namespaces");
    let tenant = world.neighbour();
    world.flag("--shard=one");
    world.start();
    let endpoint = Endpoint::of(world.operator());

    let copycat = Vendor {
        api_secret: "a-guess",
        ..VENDOR
    };
    let long_name = "a".repeat(253);
    tenant.put_secret("meter", copycat.secret());
    tenant.create(Broker, &long_name, world.broker_spec(metered(&copycat)));
    endpoint.comes_to_answer(&copycat, 200);
    endpoint.accepts(&VENDOR.report("hours", "1"));
    endpoint.accepts(&copycat.report("hours", "50"));
    assert_eq!(totals(&tenant), json!({"hours": "50"}));

    // The whole key is shared, even if the organization is not.
    let twin = Vendor {
        organization: OTHER_ORGANIZATION,
        ..VENDOR
    };
    endpoint.refuses(&twin.report("hours", "7"), 403, "organizationID");
    world.create(Broker, "twin", world.broker_spec(metered(&twin)));
    endpoint.comes_to_answer(&VENDOR, 403);
    endpoint.refuses(&twin.report("hours", "7"), 403, "share this API key");
    assert_contains(
        &text(&world.event("broker", "MeteringFailed")["message"]),
        "share",
    );
    world.remove(Broker, "twin");
    endpoint.comes_to_answer(&VENDOR, 200);
    tenant.put_secret("meter", VENDOR.secret());
    endpoint.comes_to_answer(&VENDOR, 403);

    let rotated = Vendor {
        api_key: "EXO2",
        api_secret: "new",
        ..VENDOR
    };
    world.put_secret("meter", rotated.secret());
    endpoint.comes_to_answer(&rotated, 200);
    endpoint.accepts(&rotated.report("hours", "1"));
    tenant.remove(Secret, "meter");
    endpoint.comes_to_answer(&VENDOR, 403);
    world.edit(Broker, "broker", json!({"exoscale": {"metering": null}}));
    endpoint.comes_to_answer(&rotated, 403);
    assert_eq!(totals(&world), json!({"hours": "2"}));
}

#[test]
fn bad_requests_and_idle_connections_cost_nothing_and_block_nobody() {
    let (mut world, tap) = (metered_world(), Tap::default());
    let api = tap.before_api(&world.plane);
    world.api_url = api.url();
    world.start();
    let endpoint = Endpoint::of(world.operator());
    world.ready(Broker, "broker");

    let good = VENDOR.report("hours", "1");
    let body = VENDOR.body("hours", "1");
    let signed = |body: &str, lifetime| VENDOR.sign(PARTNER_ROUTE, body, lifetime);
    let (head, _) = good.split_once("\r\n\r\n").unwrap();
    let chunked = format!(
        "{}\r\n\r\n10001\r\n{}\r\n0\r\n\r\n",
        head.replace("Content-Length:", "Transfer-Encoding: chunked\r\nX-Length:"),
        " ".repeat(0x10001)
    );
    let reads = tap.wire().reads_of("/meter");
    for (request, status, cause) in [
        (good.replace("hours", "hourz"), 403, "signature is wrong"),
        (good.replace("EXO1", "EXO9"), 403, "key is unknown"),
        (
            good.replace("Authorization", "X-Other"),
            403,
            "Authorization header",
        ),
        (signed(&body, -5), 403, "expired"),
        (signed(&body, 3600), 403, "more than 15 minutes"),
        (good.replace("POST", "PUT"), 405, "POST"),
        (good.replace("/v1.alpha", ""), 404, PARTNER_ROUTE),
        (good.replace("Host", &"h".repeat(20_000)), 431, ""),
        (signed(&" ".repeat(4 << 20), 600), 413, "65536 bytes"),
        (chunked, 413, "65536 bytes"),
        (signed("{", 600), 400, "not JSON"),
        (VENDOR.report("hours", r#"1, "quantity": 2"#), 400, "twice"),
        (VENDOR.report("hours", "1e400"), 400, "usage[0].quantity"),
        (VENDOR.sign("/orgs/me/usage", &body, 600), 400, "UUID"),
    ] {
        endpoint.refuses(&request, status, cause);
    }
    assert_eq!(tap.wire().reads_of("/meter"), reads);
    assert_eq!(world.names(Usage), [""; 0]);

    // The oldest make room, long before their deadline.
    let started = std::time::Instant::now();
    let mut idle: Vec<_> = (0..300).map(|_| endpoint.open("")).collect();
    endpoint.accepts(&good);
    assert_eq!(answer(idle.remove(0)).0, 0);
    assert!(started.elapsed().as_secs() < 10);
    drop(idle);

    // A report that is being stored when the process is told to stop still gets its answer.
    let name = world.names(Usage).remove(0);
    tap.wire().delayed = Some(format!("PUT {}", Usage.path(&world.name, &name)));
    let writes = tap.wire().passed.len();
    let in_flight = endpoint.open(&VENDOR.report("hours", "1"));
    until("the write", || tap.wire().passed.len() > writes);
    world.operator().signal(Signal::TERM);
    until("the port to close", || {
        std::net::TcpStream::connect(&endpoint.0).is_err()
    });
    tap.wire().delayed = None;
    assert_eq!(answer(in_flight).0, 200);
    assert_eq!(totals(&world), json!({"hours": "2"}));
}

#[test]
fn a_good_key_is_not_turned_away_while_the_operator_is_behind() {
    let (mut world, tap) = (metered_world(), Tap::default());
    let api = tap.before_api(&world.plane);
    world.api_url = api.url();
    world.start();
    let endpoint = Endpoint::of(world.operator());

    let rotated = Vendor {
        api_key: "EXO2",
        ..VENDOR
    };
    tap.wire().delayed = Some(format!("GET {}", Secret.path(&world.name, "meter")));
    world.put_secret("meter", rotated.secret());
    endpoint.comes_to_answer(&rotated, 503);

    // This is the oldest connection when room has to be made.
    let waiting = endpoint.open(&VENDOR.report("hours", "1"));
    let idle: Vec<_> = (0..300).map(|_| endpoint.open("")).collect();
    assert_eq!(answer(waiting).0, 200);
    drop(idle);
    tap.wire().delayed = None;
    endpoint.comes_to_answer(&rotated, 200);
    endpoint.comes_to_answer(&VENDOR, 403);

    let roles = format!(
        "/apis/rbac.authorization.k8s.io/v1/namespaces/{}/roles",
        world.name
    );
    world
        .plane
        .must(reqwest::Method::DELETE, &roles, &Value::Null);
    // The watches that are open go on, and tell of a change that the operator may no longer read.
    until("a refused read", || {
        world.put_secret("meter", json!({"note": fastrand::u64(..).to_string()}));
        endpoint.send(&VENDOR.report("hours", "1")).0 == 503
    });
    assert_contains(
        &world.operator().await_log("cannot read Secret"),
        "MeteringFailed",
    );
    endpoint.comes_to_answer(&rotated, 200);
}

#[test]
fn what_cannot_be_stored_is_not_acknowledged() {
    let (mut world, tap) = (metered_world(), Tap::default());
    let api = tap.before_api(&world.plane);
    world.api_url = api.url();
    world.start();
    let endpoint = Endpoint::of(world.operator());
    let report = VENDOR.report("hours", "1");
    let policy = world.refuse(&["serviceusages"], "true", "not today");
    endpoint.refuses(&report, 503, "not today");
    assert_contains(
        &text(&world.event("broker", "MeteringFailed")["message"]),
        "not today",
    );
    policy.lift();
    endpoint.accepts(&report);

    // A report waits out a short outage.
    tap.wire().down = true;
    let in_flight = endpoint.open(&VENDOR.report("hours", "1"));
    world
        .operator()
        .await_log("a usage report could not be stored yet");
    tap.wire().down = false;
    assert_eq!(answer(in_flight).0, 200);
    assert_eq!(totals(&world), json!({"hours": "2"}));

    let (name, huge) = (world.names(Usage).remove(0), "9".repeat(60));
    let edited = json!([{"product": "db", "variable": "hours", "quantity": huge}]);
    world.edit(Usage, &name, json!({"totals": edited}));
    endpoint.refuses(&VENDOR.report("hours", "1"), 503, "must correct it");
    endpoint.accepts(&VENDOR.report("storage", "1"));
    assert_eq!(totals(&world), json!({"hours": huge, "storage": "1"}));
}

/// Returns while the broker handles the DELETE that `delete` causes.
fn block_in_delete(world: &World, delete: impl FnOnce()) {
    let before = world.fake.count("deprovision");
    world.fake.always("deprovision", Script::Block);
    delete();
    world.fake.nth("deprovision", before + 1);
}

#[test]
fn the_final_report_is_taken_while_everything_is_being_deleted() {
    let mut world = World::idle();
    world.flag(METERING);
    world.start();
    let endpoint = Endpoint::of(world.operator());

    // Orders do not need the Secret.
    world.add_broker(metered(&VENDOR));
    world.order("db", json!({}));
    world.ready(Instance, "db");
    let warning = world.event("broker", "MeteringFailed");
    assert_contains(&text(&warning["message"]), "/meter does not exist");

    // Nor are they held up by one that is being deleted, and so cannot get our finalizer.
    world.put(
        Secret,
        "old",
        json!({"metadata": {"finalizers": ["example.com/slow"]}}),
    );
    world.delete(Secret, "old");
    let use_secret = |name: &str| {
        world.edit(
            Broker,
            "broker",
            json!({"exoscale": {"metering": {"secretName": name}}}),
        );
        world.ready(Broker, "broker");
    };
    use_secret("old");
    world.order("other", json!({"plan": "large"}));
    world.ready(Instance, "other");
    world.remove(Instance, "other");

    use_secret("meter");
    world.put_secret("meter", VENDOR.secret());
    world.wait(Secret, "meter", |secret| {
        secret["metadata"]["finalizers"].is_array()
    });

    block_in_delete(&world, || {
        for (kind, name) in [(Secret, "meter"), (Broker, "broker"), (Instance, "db")] {
            world.delete(kind, name);
        }
    });
    world.operator().signal(Signal::TERM);
    endpoint.accepts(&VENDOR.report("hours", "2.5"));
    world.fake.mend();
    until("a clean exit", || {
        world.operator.as_mut().unwrap().has_exited() == Some(true)
    });
    world.start();
    world.gone(Broker, "broker");
    world.gone(Secret, "meter");
    assert_eq!(totals(&world), json!({"hours": "2.5"}));
    Endpoint::of(world.operator()).comes_to_answer(&VENDOR, 403);
}

/// Gives the operator a namespace of its own, so that deleting the world's does not delete its service account.
fn move_operator_out(world: &mut World) -> Space {
    let home = Space::new(&world.plane);
    world.flag(&format!("--namespace={}", home.name));
    home
}

/// Deletes the namespace of the broker and of the instance `db`.
fn assert_final_reports_go_to(home: &Space, world: &World) {
    let endpoint = Endpoint::of(world.operator());
    let earlier = VENDOR.report("hours", "1");
    until("a report to count", || endpoint.send(&earlier).0 == 200);
    let delete = |arguments: &[&str]| {
        let command = [&["delete", "--wait=false", "-n", &world.name], arguments].concat();
        world.plane.kubectl(&command, "").ok();
    };
    // The namespace controller would wait for 5 seconds before it deleted anything.
    block_in_delete(world, || {
        delete(&["namespace", &world.name]);
        world.delete(Instance, "db");
    });
    let last = VENDOR.report("hours", "12.5");
    endpoint.accepts(&last);
    delete(&["osbusage", "--all"]);
    endpoint.accepts(&last);
    endpoint.accepts(&VENDOR.report("hours", "0.25"));

    assert_eq!(totals(home), json!({"hours": "12.75"}));
    let usage = home.list(Usage).remove(0);
    let broker = json!({"name": "broker", "namespace": world.name});
    assert_eq!(usage["spec"]["brokerRef"], broker);
    assert_contains(&text(&usage["metadata"]["name"]), &world.name);
    until("the gauge to go", || {
        world.operator().metric(&["osb_usage_quantity"]) == 0.0
    });

    world.fake.mend();
    delete(&["osbbroker,secret", "--all"]);
    for (kind, name) in [
        (Instance, "db"),
        (Broker, "broker"),
        (Secret, "meter"),
        (Secret, "login"),
    ] {
        world.gone(kind, name);
    }
}

#[test]
fn the_final_report_outlives_a_namespace_in_which_the_operator_has_a_role() {
    let mut world = metered_world();
    let home = move_operator_out(&mut world);
    Release::of(&world.flags).guard_roles(&world.plane);
    world.start();
    world.order("db", json!({}));
    world.ready(Instance, "db");
    assert_final_reports_go_to(&home, &world);
}

#[test]
fn the_crd_is_needed_only_with_metering_and_the_final_report_outlives_its_namespace() {
    let mut world = World::on(Plane::private(&[]));
    let home = move_operator_out(&mut world);
    world.unflag("--watch-namespaces");
    let plane = world.plane.clone();
    plane
        .kubectl(&["delete", "crd", "serviceusages.osb-operator.dev"], "")
        .ok();
    world.start();
    world.put_secret("meter", VENDOR.secret());
    world.add_broker(metered(&VENDOR));
    world.order("db", json!({}));
    world.ready(Instance, "db");
    assert!(!world.operator().get("/metrics").1.contains("metering"));

    world.flag(METERING);
    world.start();
    world
        .operator()
        .await_log("the CRD serviceusages.osb-operator.dev is missing");
    let crd = root().join("crds/serviceusages.yaml");
    plane
        .kubectl(&["create", "-f", crd.to_str().unwrap()], "")
        .ok();
    assert_final_reports_go_to(&home, &world);
}
