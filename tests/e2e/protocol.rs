//! What goes over the wire, version by version.

use base64::{Engine, prelude::BASE64_STANDARD};

use crate::support::{world::condition, *};

#[test]
fn requests_carry_what_the_spec_and_the_profile_ask() {
    let world = World::new();
    world.fake.state().asynchronous = true;
    world.pair(json!({"parameters": {"role": "reader"}}));
    let (provision, bind) = (world.fake.nth("provision", 1), world.fake.nth("bind", 1));
    let space = &provision.body["space_guid"];
    let context = json!({"platform": "kubernetes", "namespace": world.name, "clusterid": "test", "instance_name": "db"});
    assert_eq!(
        provision.body,
        json!({"service_id": "db-id", "plan_id": "small-id", "organization_guid": "test", "space_guid": space, "context": context})
    );
    assert_eq!(
        bind.body,
        json!({"service_id": "db-id", "plan_id": "small-id", "context": context, "bind_resource": {"app_guid": space}, "parameters": {"role": "reader"}})
    );
    for id in [&provision.instance, &bind.binding, &text(space)] {
        assert_eq!(id.parse::<uuid::Uuid>().unwrap().get_version_num(), 4);
    }
    assert_eq!(
        (
            provision.header("content-type"),
            provision.query["accepts_incomplete"].as_str()
        ),
        (Some("application/json"), "true")
    );
    let identity = provision
        .header("x-broker-api-originating-identity")
        .unwrap()
        .strip_prefix("kubernetes ")
        .unwrap();
    let identity: Value =
        serde_json::from_slice(&BASE64_STANDARD.decode(identity).unwrap()).unwrap();
    assert_eq!(
        identity["username"],
        format!("system:serviceaccount:{}:osb-operator", world.name)
    );
    assert!(
        identity["uid"].is_string()
            && identity["groups"].is_array()
            && identity["extra"].is_object()
    );
    let all = world.fake.requests("");
    let request_ids: std::collections::BTreeSet<_> = all
        .iter()
        .map(|seen| seen.header("x-broker-api-request-identity").unwrap())
        .collect();
    assert_eq!(request_ids.len(), all.len());
    for read in
        ["poll", "poll-binding", "fetch-binding"].map(|operation| world.fake.nth(operation, 1))
    {
        assert_eq!(
            [&read.query["service_id"], &read.query["plan_id"]],
            ["db-id", "small-id"]
        );
        assert_eq!(
            read.query.contains_key("operation"),
            read.operation != "fetch-binding"
        );
    }
}

#[test]
fn each_version_gets_only_what_it_knows() {
    let world = World::idle().started();
    for minor in 11..=17 {
        let (fake, name) = (Fake::new(), format!("v{minor}"));
        fake.state().catalog["services"][0]["plans"][0] = json!({"id": "small-id", "name": "small", "binding_rotatable": true, "maintenance_info": {"version": "1.0.0"}});
        world.create(
            Broker,
            &name,
            world.broker_spec(json!({"url": fake.url(), "osbVersion": format!("2.{minor}")})),
        );
        world.order(&name, json!({"brokerRef": {"name": name}}));
        world.bind(&name, &name, json!({}));
        world.ready(Binding, &name);
        world.rotate(&name);
        let (provision, bind) = (fake.nth("provision", 1), fake.nth("bind", 2));
        assert_eq!(
            provision.header("x-broker-api-version").unwrap(),
            format!("2.{minor}")
        );
        let sent = [
            (12, provision.body["context"].is_object()),
            (13, bind.body["context"].is_object()),
            (
                13,
                bind.header("x-broker-api-originating-identity").is_some(),
            ),
            (14, bind.query.contains_key("accepts_incomplete")),
            (15, provision.body["maintenance_info"].is_object()),
            (12, provision.body["context"]["instance_name"].is_string()),
            (13, bind.body["context"]["instance_name"].is_string()),
            (
                15,
                provision.header("x-broker-api-request-identity").is_some(),
            ),
            (17, bind.body["predecessor_binding_id"].is_string()),
        ];
        assert!(
            sent.iter().all(|(since, sent)| *sent == (minor >= *since)),
            "2.{minor}: {sent:?}"
        );
    }
}

#[test]
fn a_refused_version_says_what_to_set() {
    let world = World::idle().started();
    world
        .fake
        .always("catalog", Script::error(412, "2.14 at most"));
    world.create(Broker, "broker", world.broker_spec(json!({})));
    assert_contains(
        &world.reconciling(Broker, "broker", "VersionRefused"),
        "osbVersion to a version that it supports: 2.14 at most",
    );
}

#[test]
fn async_required_is_answered_with_accepts_incomplete() {
    let world = World::with_broker(json!({"osbVersion": "2.13"}));
    world.fake.state().asynchronous = true;
    world
        .fake
        .once("bind", Script::json(422, json!({"error": "AsyncRequired"})));
    world.pair(json!({}));
    assert_eq!(
        world
            .fake
            .requests("bind")
            .iter()
            .map(|bind| bind.query.contains_key("accepts_incomplete"))
            .collect::<Vec<_>>(),
        [false, true]
    );
    assert!(world.secret("app").contains_key("password"));
}

#[test]
fn invalid_polls_end_nothing() {
    let world = World::new();
    world.fake.state().asynchronous = true;
    world.fake.once(
        "provision",
        Script::ActThenAnswer(202, r#"{"operation": ""}"#.into()),
    );
    for (status, body) in [
        (410, "{}"),
        (404, "{}"),
        (400, "{}"),
        (500, "oops"),
        (200, r#"{"state": "pondering"}"#),
        (200, "<html>"),
    ] {
        world.fake.once("poll", Script::Answer(status, body.into()));
    }
    world.order("db", json!({}));
    world.ready(Instance, "db");
    assert!(
        world
            .fake
            .requests("poll")
            .iter()
            .all(|poll| !poll.query.contains_key("operation"))
    );
    assert_eq!(
        (world.fake.count("poll"), world.fake.writes()),
        (8, vec!["provision"])
    );

    world.fake.once("poll", Script::json(404, json!({})));
    world.remove(Instance, "db");
    assert_eq!(
        world.fake.writes(),
        ["provision", "deprovision", "deprovision"]
    );
    world.fake.assert_empty();
}

#[test]
fn an_operation_fails_at_the_plans_deadline() {
    let world = World::idle().started();
    world.fake.state().catalog["services"][0]["plans"][0]["maximum_polling_duration"] = json!(1);
    (world.fake.state().asynchronous, world.fake.state().stuck) = (true, true);
    world.add_broker(json!({}));
    world.order("db", json!({}));
    assert_contains(
        &world.reconciling(Instance, "db", "OrphanMitigation"),
        "did not finish within 1s: busy with the create",
    );
    assert_eq!(
        world.fake.nth("deprovision", 1).instance,
        world.fake.nth("provision", 1).instance
    );
}

#[test]
fn labels_are_replaced_and_the_dashboard_is_kept() {
    let world = World::new();
    world.fake.state().instance_extras = json!({"dashboard_url": "https://example.com/1", "metadata": {"labels": {"a": "1"}, "attributes": {"zone": "x"}}, "novelty": 1});
    world.order("db", json!({}));
    world.ready(Instance, "db");
    world.fake.once(
        "update",
        Script::ActThenAnswer(
            200,
            json!({"dashboard_url": null, "metadata": {"labels": {"b": "2"}}}).to_string(),
        ),
    );
    world.edit(Instance, "db", json!({"plan": "large"}));
    let status = &world.ready(Instance, "db")["status"];
    assert_eq!(
        (&status["dashboardURL"], &status["details"]),
        (
            &json!("https://example.com/1"),
            &json!({"labels": {"b": "2"}, "attributes": {"zone": "x"}})
        )
    );
}

#[test]
fn long_and_odd_text_is_cut_to_fit() {
    let world = World::new();
    world.fake.once(
        "provision",
        Script::error(400, &format!("no\u{1b}[31m\0\nway {}", "é".repeat(200_000))),
    );
    world.order("db", json!({}));
    let message = world.stalled(Instance, "db", "Rejected");
    assert!(
        message.len() <= 1024
            && message.contains("no [31m way éé")
            && message.contains("osb-operator.dev/reconcile"),
        "{message}"
    );
    assert_eq!(
        world.event("db", "Rejected")["message"],
        condition(&world.get(Instance, "db"), "Stalled")["message"]
    );
}

#[test]
fn a_plan_that_is_not_bindable_is_not_bound() {
    let world = World::idle().started();
    world.fake.state().catalog["services"][0]["plans"][0]["bindable"] = json!(false);
    world.add_broker(json!({}));
    world.order("db", json!({}));
    world.bind("app", "db", json!({}));
    world.stalled(Binding, "app", "NotBindable");
    world.remove(Binding, "app");
    assert_eq!(world.fake.writes(), ["provision"]);
}

#[test]
fn what_the_protocol_lacks_is_stalled_not_ignored() {
    let world = World::new();
    for (name, spec, reason, words) in [
        (
            "a",
            json!({"state": "Suspended"}),
            "Unsupported",
            "does not support suspension",
        ),
        (
            "b",
            json!({"waldur": {"slug": "x"}}),
            "Unsupported",
            "protocol Waldur",
        ),
        (
            "c",
            json!({"ibmCloud": {}}),
            "Unsupported",
            "protocol IBMCloud",
        ),
        (
            "d",
            json!({"maintenance": {"version": "1.0.0"}}),
            "MaintenanceUnavailable",
            "offers none",
        ),
    ] {
        world.order(name, spec);
        assert_contains(&world.stalled(Instance, name, reason), words);
    }
    assert_eq!(world.fake.writes(), [""; 0]);
    world.pair(json!({}));
    world.create(
        Action,
        "pull",
        json!({"instanceRef": {"name": "db"}, "pull": {}}),
    );
    assert_contains(
        &world.stalled(Action, "pull", "ActionRefused"),
        "protocol Waldur",
    );
}
