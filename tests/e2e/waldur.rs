//! protocol: Waldur, against the test double.

use crate::support::{proxy::Tap, waldur::Waldur, world::holds, *};

pub fn marketplace(arguments: &[&str], user: &str, spec: Value) -> (World, Waldur) {
    let (world, waldur) = (World::idle().started(), Waldur::start(arguments));
    world.create(Broker, "broker", waldur.broker_spec(&world, user, spec));
    world.ready(Broker, "broker");
    (world, waldur)
}

pub fn postgres(spec: Value) -> Value {
    merged(
        json!({"service": "Postgres", "parameters": {"engine": "pg16"}, "waldur": {"limits": {"storage": 10}}}),
        spec,
    )
}

/// The resource of an instance, once that is ready.
pub fn resource(world: &World, waldur: &Waldur, name: &str) -> Value {
    let handle = world.ready(Instance, name)["status"]["handle"].clone();
    waldur
        .all("resources")
        .into_iter()
        .find(|resource| resource["uuid"] == handle)
        .unwrap()
}

#[test]
fn offerings_on_all_pages_become_plans_with_schemas() {
    let (world, waldur) = (World::idle().started(), Waldur::start(&[]));
    waldur.control("settings", json!({"maxPageSize": 1}));
    world.create(
        Broker,
        "broker",
        waldur.broker_spec(&world, "admin", json!({})),
    );
    world.ready(Broker, "broker");
    let plans: Vec<_> = world
        .list(Plan)
        .iter()
        .map(|plan| {
            format!(
                "{}/{}",
                text(&plan["spec"]["service"]["name"]),
                text(&plan["spec"]["name"])
            )
        })
        .collect();
    assert_eq!(
        plans,
        [
            "Cluster/standard",
            "Postgres/large",
            "Postgres/small",
            "Store/standard"
        ]
    );
    for (name, parameters, reason, words) in [
        (
            "a",
            json!({"engine": "pg9"}),
            "InvalidParameters",
            "parameters.engine",
        ),
        (
            "b",
            json!({"replicas": 9}),
            "InvalidParameters",
            "maximum of 5",
        ),
        (
            "c",
            json!({"end_date": "2030-01-01"}),
            "Unsupported",
            "spec.waldur.endDate",
        ),
    ] {
        world.order(name, postgres(json!({"parameters": parameters})));
        assert_contains(&world.stalled(Instance, name, reason), words);
    }
    assert_eq!(waldur.writes(), [""; 0]);
    world.order("terms", json!({"service": "Store", "plan": null}));
    assert_contains(
        &world.stalled(Instance, "terms", "Rejected").to_lowercase(),
        "terms",
    );
    world.edit(Broker, "broker", json!({"waldur": {"acceptTerms": true}}));
    world.reconciling(Instance, "terms", "Provisioning");
    world.put_secret("waldur", json!({"token": "wrong"}));
    world.reconciling(Broker, "broker", "Unauthorized");
}

#[test]
fn an_orders_states_show_in_conditions() {
    let (world, waldur) = marketplace(&["--version", "7"], "admin", json!({}));
    world.order("db", postgres(json!({})));
    world.says(Instance, "db", "awaits approval by an owner");
    for (state, words) in [
        ("pending-provider", "awaits approval by the provider"),
        ("executing", "is executing"),
    ] {
        waldur.decide(json!({"state": state}));
        world.says(Instance, "db", words);
    }
    waldur.decide(json!({"state": "erred", "error_message": "out of disks"}));
    eventually("the clean-up", || {
        waldur
            .writes()
            .contains(&"terminate".into())
            .then_some(())
            .ok_or_else(String::new)
    });
    waldur.decide(json!({"state": "done"}));
    assert_contains(&world.stalled(Instance, "db", "OrderErred"), "out of disks");
    world.nudge(Instance, "db");
    waldur.decide(json!({"state": "rejected"}));
    world.stalled(Instance, "db", "OrderRejected");
    world.nudge(Instance, "db");
    waldur.decide(json!({"state": "done"}));
    world.ready(Instance, "db");
    assert_eq!(waldur.live("resources").len(), 1);
    world.delete(Instance, "db");
    waldur.decide(json!({"state": "rejected"}));
    world.stalled(Instance, "db", "OrderRejected");
    world.annotate(Instance, "db", "reconcile", Some("again"));
    waldur.decide(json!({"state": "done"}));
    world.gone(Instance, "db");
    assert_eq!(waldur.live("resources"), [Value::Null; 0]);
}

#[test]
fn fields_are_declarative() {
    let allowed = json!({"waldur": {"acceptTerms": true, "allowedActions": ["slug", "paused", "downscaled", "restrictMemberAccess"]}});
    let (world, waldur) = marketplace(&["--auto-approve"], "staff", allowed);
    let shown = |name: &str, keys: &[&str]| {
        let resource = resource(&world, &waldur, name);
        json!(keys.iter().map(|key| &resource[key]).collect::<Vec<_>>())
    };
    world.order(
        "db",
        postgres(json!({"waldur": {"description": "first", "slug": "orders", "downscaled": true}})),
    );
    assert_eq!(
        shown("db", &["description", "slug", "downscaled", "limits"]),
        json!(["first", "orders", true, {"storage": 10}])
    );
    let waldur_spec = json!({"limits": {"storage": 20}, "options": {"window": "night"}, "description": null, "downscaled": null, "restrictMemberAccess": true});
    world.edit(
        Instance,
        "db",
        json!({"plan": "large", "waldur": waldur_spec}),
    );
    let keys = [
        "plan_name",
        "limits",
        "options",
        "description",
        "downscaled",
        "restrict_member_access",
    ];
    assert_eq!(
        shown("db", &keys),
        json!(["large", {"storage": 20}, {"window": "night"}, "", false, true])
    );
    world.edit(Instance, "db", json!({"state": "Suspended"}));
    assert_eq!(
        world.says(Instance, "db", "is suspended")["status"]["details"]["paused"],
        true
    );
    world.edit(Instance, "db", json!({"state": "Active"}));
    assert_eq!(shown("db", &["paused"]), json!([false]));
    let uuid = text(&resource(&world, &waldur, "db")["uuid"]);
    waldur.as_user(
        "staff",
        &format!("marketplace-resources/{uuid}/set_slug/"),
        json!({"slug": "drifted"}),
    );
    until("the slug to be put back", || {
        shown("db", &["slug"]) == json!(["orders"])
    });
    world.edit(Instance, "db", json!({"parameters": {"engine": "pg15"}}));
    assert_contains(
        &world.stalled(Instance, "db", "Unsupported"),
        "cannot change a resource's attributes",
    );

    world.order(
        "cluster",
        json!({"service": "Cluster", "plan": null, "waldur": {"limits": {"storage": 1}, "endDate": "2999-01-31"}}),
    );
    world.ready(Instance, "cluster");
    world.edit(
        Instance,
        "cluster",
        json!({"waldur": {"description": "kept date", "options": {"window": "weekend"}}}),
    );
    assert_eq!(
        shown("cluster", &["end_date", "options"]),
        json!(["2999-01-31", {"window": "weekend"}])
    );
    world.edit(Instance, "cluster", json!({"deletionPolicy": "Retain"}));
    assert_contains(
        &world.stalled(Instance, "cluster", "Unsupported"),
        "endDate has no effect",
    );
    assert!(
        waldur
            .all("resources")
            .iter()
            .all(|resource| resource["end_date"].is_null())
    );
    assert_eq!(waldur.all("orders").len(), 5);
    waldur.assert_requests_fit_the_client();
}

#[test]
fn privileged_fields_need_the_brokers_leave_and_an_old_server_says_what_it_lacks() {
    let (world, waldur) = marketplace(&["--version", "7", "--auto-approve"], "staff", json!({}));
    world.order("db", postgres(json!({})));
    world.ready(Instance, "db");
    // On this version the other order of these two breaks the resource.
    world.edit(
        Instance,
        "db",
        json!({"plan": "large", "waldur": {"limits": {"storage": 20}}}),
    );
    assert_eq!(resource(&world, &waldur, "db")["state"], "OK");
    for (change, permission) in [
        (json!({"waldur": {"downscaled": false}}), "downscaled"),
        (
            json!({"waldur": {"downscaled": null}, "state": "Suspended"}),
            "paused",
        ),
    ] {
        world.edit(Instance, "db", change);
        assert_contains(
            &world.stalled(Instance, "db", "Unsupported"),
            &format!("\"{permission}\" in the broker's spec.waldur.allowedActions"),
        );
    }
    assert_eq!(
        waldur.writes(),
        ["marketplace-orders", "update_limits", "switch_plan"]
    );
    world.edit(
        Broker,
        "broker",
        json!({"waldur": {"allowedActions": ["paused"]}}),
    );
    assert!(holds(
        &world.says(Instance, "db", "has no route set_paused"),
        "Stalled"
    ));
    world.bind("app", "db", json!({"parameters": {"a": 1}}));
    assert_contains(
        &world.stalled(Binding, "app", "Unsupported"),
        "does not support binding parameters",
    );
}

#[test]
fn deleting_while_the_order_is_pending_leaves_nothing_running() {
    for version in ["7", "8"] {
        let (world, waldur) = marketplace(&["--version", version], "admin", json!({}));
        for (name, state, words) in [
            ("a", None, "an owner"),
            ("b", Some("pending-provider"), "the provider"),
        ] {
            world.order(name, postgres(json!({})));
            if let Some(state) = state {
                waldur.decide(json!({"state": state}));
            }
            world.says(Instance, name, words);
            world.remove(Instance, name);
        }
        world.order(
            "c",
            json!({"service": "Cluster", "plan": null, "waldur": {"limits": {"storage": 1}}}),
        );
        waldur.decide(json!({"state": "executing"}));
        world.says(Instance, "c", "executing");
        world.delete(Instance, "c");
        world.says(Instance, "c", "cannot be withdrawn");
        waldur.decide(json!({"state": "done"}));
        assert_eq!(waldur.decide(json!({"state": "done"}))["type"], "Terminate");
        world.gone(Instance, "c");
        let mut states: Vec<_> = waldur
            .all("orders")
            .iter()
            .map(|order| text(&order["state"]))
            .collect();
        states.sort();
        assert_eq!(states, ["canceled", "done", "done", "rejected"]);
        assert!(
            waldur
                .live("resources")
                .iter()
                .all(|stranded| version == "7" && stranded["state"] == "Creating")
        );
    }
}

#[test]
fn a_404_is_no_proof_of_deletion() {
    let (world, waldur) = marketplace(&["--auto-approve"], "admin", json!({}));
    world.order("db", postgres(json!({})));
    let path = format!(
        "resources/{}",
        text(&resource(&world, &waldur, "db")["uuid"])
    );
    waldur.control(&path, json!({"hidden": true}));
    world.delete(Instance, "db");
    world.wait(Instance, "db", |object| {
        object["status"]["removalRetry"]["attempts"].as_i64() > Some(2)
    });
    assert_contains(&world.reconciling(Instance, "db", "NotVisible"), "Retain");
    waldur.control(&path, json!({"hidden": false}));
    world.gone(Instance, "db");
    assert_eq!(waldur.live("resources"), [Value::Null; 0]);
}

#[test]
fn an_order_that_commits_late_is_not_placed_twice() {
    let (world, waldur, tap) = (
        World::idle().started(),
        Waldur::start(&["--auto-approve"]),
        Tap::default(),
    );
    let proxy = tap.before_broker(waldur.url());
    world.create(
        Broker,
        "broker",
        waldur.broker_spec(
            &world,
            "admin",
            json!({"url": proxy.url(), "timeout": "2s", "settleTime": "5m"}),
        ),
    );
    tap.wire().delayed = Some("POST /api/marketplace-orders/".into());
    world.order("db", postgres(json!({})));
    world.says(Instance, "db", "since then the broker has asked us to wait");
    tap.wire().delayed = None;
    world.ready(Instance, "db");
    assert_eq!(waldur.writes(), ["marketplace-orders"]);

    // The same again, as if a lost request had committed long after the one that counted.
    let first = waldur.all("orders").remove(0);
    let project = format!("/api/projects/{}/", text(&waldur.facts["project"]));
    let twin = json!({"project": project, "offering": first["offering"], "plan": first["plan"], "attributes": first["attributes"]});
    waldur.as_user("admin", "marketplace-orders/", twin);
    until("the duplicate to be terminated", || {
        waldur.live("resources").len() == 1
    });
    assert_eq!(
        waldur.live("resources")[0]["uuid"],
        first["marketplace_resource_uuid"]
    );
}

#[test]
fn a_restore_and_an_adoption_find_the_resource() {
    let (mut world, waldur) = marketplace(&["--auto-approve"], "admin", json!({}));
    world.order(
        "db",
        json!({"service": "Cluster", "plan": null, "waldur": {"limits": {"storage": 1}}}),
    );
    world.bind("app", "db", json!({}));
    world.ready(Binding, "app");
    let (uuid, credentials, writes) = (
        resource(&world, &waldur, "db")["uuid"].clone(),
        world.secret("app"),
        waldur.writes(),
    );
    world.stop();
    for (kind, name) in [(Binding, "app"), (Instance, "db")] {
        world
            .try_create(kind, name, world.lose(kind, name))
            .unwrap();
    }
    world.start();
    world.ready(Binding, "app");
    assert_eq!(
        (
            &resource(&world, &waldur, "db")["uuid"],
            world.secret("app"),
            waldur.writes()
        ),
        (&uuid, credentials, writes)
    );
    world.remove(Binding, "app");
    world.edit(
        Broker,
        "broker",
        json!({"adoptions": [{"namespace": world.name}]}),
    );
    world.order(
        "heir",
        json!({"service": "Cluster", "plan": null, "adopt": {"id": uuid}}),
    );
    world.stalled(Instance, "heir", "IDInUse");
    world.edit(Instance, "db", json!({"deletionPolicy": "Retain"}));
    world.remove(Instance, "db");
    assert_eq!(resource(&world, &waldur, "heir")["uuid"], uuid);
    world.remove(Instance, "heir");
    assert_eq!(
        (waldur.live("resources"), waldur.live("keys")),
        (vec![], vec![])
    );
}

#[test]
fn a_binding_follows_what_the_provider_publishes_and_rotates_keys() {
    let (world, waldur) = marketplace(&["--auto-approve"], "admin", json!({}));
    world.order("db", postgres(json!({})));
    world.bind("app", "db", json!({}));
    world.ready(Binding, "app");
    assert!(world.secret("app").is_empty());
    let path = format!(
        "resources/{}",
        text(&resource(&world, &waldur, "db")["uuid"])
    );
    let endpoints = json!([{"name": "Primary", "url": "postgresql://db.example.com"}]);
    for password in ["first", "second"] {
        waldur.control(
            &path,
            json!({"backend_metadata": {"password": password}, "endpoints": endpoints, "username": "shop"}),
        );
        until("the Secret to follow", || {
            json!(world.secret("app"))
                == json!({"password": password, "username": "shop", "endpoints": endpoints.to_string()})
        });
    }
    world.order(
        "cluster",
        json!({"service": "Cluster", "plan": null, "waldur": {"limits": {"storage": 1}}}),
    );
    for name in ["one", "two"] {
        world.bind(name, "cluster", json!({"rotation": {"overlap": "0s"}}));
    }
    world.ready(Binding, "two");
    world.ready(Binding, "one");
    world.rotate("one");
    until("each binding to have one key", || {
        let live: std::collections::BTreeSet<_> = waldur
            .live("keys")
            .iter()
            .map(|key| text(&key["api_key"]))
            .collect();
        live.len() == 2
            && live
                == ["one", "two"]
                    .map(|name| world.secret(name)["api_key"].clone())
                    .into()
    });
    for name in ["one", "two", "app"] {
        world.remove(Binding, name);
    }
    assert_eq!(
        (waldur.live("keys").len(), waldur.all("keys").len()),
        (0, 3)
    );
    waldur.assert_requests_fit_the_client();
}

#[test]
fn a_forged_record_reaches_nobodys_key() {
    let (world, waldur) = marketplace(&["--auto-approve"], "admin", json!({}));
    world.order(
        "db",
        json!({"service": "Cluster", "plan": null, "waldur": {"limits": {"storage": 1}}}),
    );
    world.bind("app", "db", json!({}));
    let status = &world.ready(Binding, "app")["status"];
    for (name, instance, handle) in [
        ("a", "db", &status["generations"][0]["handle"]),
        ("b", "none", &json!("before:")),
        ("c", "none", &status["generations"][0]["handle"]),
    ] {
        let record = json!({"v": 1, "instance": status["instance"], "counter": 0, "live": [{"counter": 0, "handle": handle}]});
        let annotations = json!({"osb-operator.dev/origin": format!("test/{}/{name}/1", world.name), "osb-operator.dev/record": record.to_string()});
        let metadata =
            json!({"annotations": annotations, "finalizers": ["osb-operator.dev/finalizer"]});
        world
            .try_create(
                Binding,
                name,
                json!({"metadata": metadata, "spec": {"instanceRef": {"name": instance}}}),
            )
            .unwrap();
        assert!(!holds(
            &world.wait(Binding, name, |forged| forged["status"]["conditions"]
                .is_array()),
            "Ready"
        ));
        world.remove(Binding, name);
    }
    assert_eq!(
        waldur.writes(),
        ["marketplace-orders", "marketplace-resource-api-keys"]
    );
}

#[test]
fn retaining_withdraws_the_end_date_and_a_failed_termination_is_repeated() {
    let (mut world, waldur) = marketplace(&[], "owner", json!({}));
    for name in ["kept", "ends"] {
        world.order(
            name,
            json!({"service": "Cluster", "plan": null, "waldur": {"limits": {"storage": 1}, "endDate": "2999-01-31"}}),
        );
        waldur.decide(json!({"state": "done"}));
        assert_eq!(resource(&world, &waldur, name)["end_date"], "2999-01-31");
    }
    world.stop();
    world.edit(
        Instance,
        "kept",
        json!({"deletionPolicy": "Retain", "plan": "no such plan"}),
    );
    world.delete(Instance, "kept");
    world.delete(Instance, "ends");
    world.start();
    waldur.decide(json!({"state": "erred"}));
    waldur.decide(json!({"state": "done"}));
    world.gone(Instance, "ends");
    world.gone(Instance, "kept");
    assert_eq!(
        waldur
            .live("resources")
            .iter()
            .map(|held| &held["end_date"])
            .collect::<Vec<_>>(),
        [&Value::Null]
    );
}
