//! Catalogs, and how an instance finds its broker and plan.

use std::time::Duration;

use crate::support::*;

fn plan_names(world: &World) -> Vec<String> {
    let mut names: Vec<_> = world
        .list(Plan)
        .iter()
        .map(|plan| {
            format!(
                "{}{}",
                text(&plan["spec"]["name"]),
                if plan["spec"]["removed"] == true {
                    " (removed)"
                } else {
                    ""
                }
            )
        })
        .collect();
    names.sort();
    names
}

#[test]
fn real_catalogs_load_together() {
    let Some(folder) = reference_data("catalogs") else {
        return;
    };
    let world = World::idle().started();
    let files = std::fs::read_dir(folder)
        .unwrap()
        .map(|file| file.unwrap().path())
        .filter(|file| file.extension().is_some_and(|end| end == "json"));
    let (mut fakes, mut total) = (Vec::new(), 0);
    for file in files {
        let (name, fake) = (file.file_stem().unwrap().to_str().unwrap(), Fake::new());
        let catalog: Value = serde_json::from_slice(&std::fs::read(&file).unwrap()).unwrap();
        let plans: usize = catalog["services"]
            .as_array()
            .unwrap()
            .iter()
            .map(|service| service["plans"].as_array().unwrap().len())
            .sum();
        fake.state().catalog = catalog;
        world.create(Broker, name, world.broker_spec(json!({"url": fake.url()})));
        assert_eq!(
            world.ready(Broker, name)["status"]["plans"],
            plans,
            "{name}"
        );
        total += plans;
        fakes.push(fake);
    }
    let plans = world.list(Plan);
    assert_eq!((fakes.len(), plans.len()), (5, total));
    assert_contains(
        &world.get(Broker, "oci-atp")["status"]["warnings"].to_string(),
        "parameters are not checked",
    );
    world.create(
        Instance,
        "oracle",
        json!({"service": "atp-service", "parameters": {"name": "x"}}),
    );
    world.ready(Instance, "oracle");
    world
        .names(Broker)
        .iter()
        .for_each(|name| drop(world.nudge(Broker, name)));
    assert!(
        world.list(Plan) == plans,
        "reading the same catalogs again has rewritten a plan"
    );
}

#[test]
fn odd_names_and_shared_ids_all_load() {
    let (world, other) = (World::idle().started(), Fake::new());
    let plans = json!([{"id": "a/b c&d", "name": "_small"}, {"id": "2", "name": "Größe 大"}, {"id": "3", "name": "x".repeat(400)}, {"id": "4", "name": "SMALL"}]);
    for fake in [&world.fake, &other] {
        fake.state().catalog =
            json!({"services": [{"id": "same/id", "name": "_", "bindable": true, "plans": plans}]});
    }
    world.add_broker(json!({}));
    world.create(
        Broker,
        "other",
        world.broker_spec(json!({"url": other.url()})),
    );
    world.ready(Broker, "other");
    assert_eq!(world.list(Plan).len(), 8);
    world.order("unclear", json!({"service": "_", "plan": "_small"}));
    assert_contains(
        &world.stalled(Instance, "unclear", "AmbiguousBroker"),
        "/other",
    );
    world.order(
        "db",
        json!({"service": "same/id", "plan": "_small", "brokerRef": {"name": "other"}}),
    );
    world.ready(Instance, "db");
    world.remove(Instance, "db");
    assert_eq!(other.nth("deprovision", 1).query["plan_id"], "a/b c&d");
    assert_eq!(world.fake.writes(), [""; 0]);
}

#[test]
fn unknown_names_get_the_nearest_on_offer() {
    let world = World::new();
    world.order("a", json!({"service": "cach"}));
    world.order("b", json!({"plan": "larg"}));
    world.order("c", json!({"plan": null}));
    world.order("d", json!({"service": "cache", "plan": null}));
    assert_contains(
        &world.reconciling(Instance, "a", "ServiceNotFound"),
        "available services: cache, db",
    );
    assert_contains(
        &world.reconciling(Instance, "b", "PlanNotFound"),
        "available plans: large, small",
    );
    assert_contains(
        &world.stalled(Instance, "c", "PlanRequired"),
        "large, small",
    );
    assert_eq!(world.ready(Instance, "d")["status"]["planID"], "only-id");
    world.edit(Instance, "b", json!({"plan": "large-id"}));
    world.ready(Instance, "b");
}

#[test]
fn a_plan_leaves_the_catalog_and_returns() {
    let world = World::new();
    for name in ["stays", "goes"] {
        world.order(name, json!({}));
        world.ready(Instance, name);
    }
    world.fake.state().catalog["services"] = json!([merged(
        broker::catalog()["services"][0].clone(),
        json!({"plans": [{"id": "large-id", "name": "large"}]})
    )]);
    world.refresh();
    assert_eq!(plan_names(&world), ["large", "small (removed)"]);
    world.order("late", json!({}));
    world.reconciling(Instance, "late", "PlanRemoved");
    world.remove(Instance, "goes");
    world.ready(Instance, "stays");
    assert_eq!(
        world.fake.writes(),
        ["provision", "provision", "deprovision"]
    );
    world.fake.state().catalog = broker::catalog();
    world.refresh();
    world.ready(Instance, "late");
}

#[test]
fn renaming_plans_moves_nothing() {
    let world = World::new();
    world.order("db", json!({}));
    world.ready(Instance, "db");
    let objects = world.names(Plan);
    world.fake.state().catalog["services"][0]["plans"] =
        json!([{"id": "small-id", "name": "legacy"}, {"id": "large-id", "name": "small"}]);
    world.refresh();
    let status = &world.wait(Instance, "db", |object| {
        object["status"]["applied"]["planName"] == "legacy"
    })["status"];
    assert_eq!(
        (&status["planID"], world.fake.writes(), world.names(Plan)),
        (&json!("small-id"), vec!["provision"], objects)
    );
}

#[test]
fn filters_choose_the_plans_and_deleted_plans_come_back() {
    let world =
        World::with_broker(json!({"catalog": {"include": ["db/*"], "exclude": ["*/l?rge"]}}));
    assert_eq!(plan_names(&world), ["small"]);
    world.edit(Broker, "broker", json!({"catalog": {"include": null}}));
    world.ready(Broker, "broker");
    assert_eq!(plan_names(&world), ["only", "small"]);
    let name = &world.names(Plan)[0];
    let uid = world.get(Plan, name)["metadata"]["uid"].clone();
    world.delete(Plan, name);
    world.wait(Plan, name, |plan| {
        plan.is_object() && plan["metadata"]["uid"] != uid
    });
    world.remove(Broker, "broker");
    until("the plans to go with their broker", || {
        world.list(Plan).is_empty()
    });
}

#[test]
fn a_static_catalog_needs_no_request() {
    let world = World::with_broker(json!({"catalog": {"static": broker::catalog()}}));
    world.pair(json!({}));
    assert_eq!(world.fake.count("catalog"), 0);
    world.edit(
        Broker,
        "broker",
        json!({"catalog": {"static": {"services": "none"}}}),
    );
    assert_contains(
        &world.stalled(Broker, "broker", "InvalidCatalog"),
        "no list of services",
    );
}

#[test]
fn the_catalog_is_refreshed_with_its_etag() {
    let world = World::idle().started();
    world.fake.once(
        "catalog",
        Script::WithHeader(200, broker::catalog().to_string(), "etag", "W/\"1\"".into()),
    );
    world
        .fake
        .always("catalog", Script::Answer(304, String::new()));
    world.add_broker(json!({"catalog": {"refreshInterval": "100ms"}}));
    assert_eq!(
        world.fake.nth("catalog", 3).header("if-none-match"),
        Some("W/\"1\"")
    );
    assert_eq!(world.ready(Broker, "broker")["status"]["plans"], 3);
}

#[test]
fn a_bad_catalog_leaves_the_last_good_one() {
    let world = World::new();
    let deep = format!(
        r#"{{"services":[],"x":{}{}}}"#,
        "[".repeat(100_000),
        "]".repeat(100_000)
    );
    for (script, words) in [
        (
            Script::Answer(200, "<html><body>Welcome</body></html>".into()),
            "an HTML page",
        ),
        (
            Script::Answer(502, "<html>Bad Gateway</html>".into()),
            "502 Bad Gateway with an HTML page",
        ),
        (
            Script::Answer(200, "{\"services\": [".into()),
            "not a JSON object",
        ),
        (Script::Answer(200, deep), "64 levels"),
        (
            Script::Endless(vec![b' '; 1 << 20], Duration::ZERO),
            "limit of 32 MiB",
        ),
        (
            Script::Endless(vec![b' '], Duration::from_millis(200)),
            "too slowly",
        ),
        (
            Script::WithHeader(
                302,
                String::new(),
                "location",
                format!("{}/elsewhere", world.fake.url()),
            ),
            "does not follow redirects",
        ),
    ] {
        world.fake.mend();
        world.fake.always("catalog", script);
        world.annotate(Broker, "broker", "reconcile", Some(words));
        world.says(Broker, "broker", words);
        assert_eq!(plan_names(&world), ["large", "only", "small"]);
    }
    assert_eq!(world.fake.count("unknown"), 0);
    world.pair(json!({}));
    world.fake.mend();
    world.ready(Broker, "broker");
}

#[test]
fn brokers_serve_only_the_namespaces_that_they_allow() {
    let mut world = World::idle();
    let (shop, tenant) = (world.neighbour(), world.neighbour());
    world.start();
    world.add_broker(json!({}));
    // A tenant's broker that is open to all must not capture orders that do not name it.
    let greedy = Fake::new();
    greedy.state().authorization.clear();
    tenant.create(
        Broker,
        "greedy",
        json!({"url": greedy.url(), "allowedNamespaces": {"from": "All"}}),
    );
    tenant.ready(Broker, "greedy");
    shop.order("db", json!({}));
    assert_contains(
        &shop.stalled(Instance, "db", "NotAllowed"),
        "allowedNamespaces",
    );
    world.edit(
        Broker,
        "broker",
        json!({"allowedNamespaces": {"from": "Selector", "selector": {"matchLabels": {"databases": "yes"}}}}),
    );
    world.ready(Broker, "broker");
    assert_eq!(world.fake.writes(), [""; 0]);
    world
        .plane
        .kubectl(&["label", "namespace", &shop.name, "databases=yes"], "")
        .ok();
    shop.ready(Instance, "db");
    world.edit(Broker, "broker", json!({"allowedNamespaces": null}));
    world.ready(Broker, "broker");
    shop.edit(Instance, "db", json!({"plan": "large"}));
    shop.stalled(Instance, "db", "NotAllowed");
    shop.remove(Instance, "db");
    assert_eq!(
        (world.fake.writes(), greedy.writes()),
        (vec!["provision", "deprovision"], vec![])
    );
}

#[test]
fn a_plan_that_is_deleted_during_a_refresh_comes_back() {
    let world = World::new();
    let (names, reads) = (world.names(Plan), world.fake.count("catalog"));
    world.order("db", json!({"plan": "missing"}));
    world.says(Instance, "db", "small");
    world.fake.state().blocked = true;
    world.fake.once("catalog", Script::Block);
    world.annotate(Broker, "broker", "reconcile", Some("1"));
    world.fake.nth("catalog", reads + 1);
    world.delete(Plan, &names[0]);
    // The instance shows that the operator has seen the deletion.
    world.reconciling(Instance, "db", "BrokerNotReady");
    world.fake.state().blocked = false;
    until("the plan to come back", || world.names(Plan) == names);
}
