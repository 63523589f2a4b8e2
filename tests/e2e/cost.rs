//! What the plugin and the metrics say about cost.

use crate::{cli::User, support::*, waldur};

fn plan(name: &str, rest: Value) -> Value {
    merged(json!({"id": format!("{name}-id"), "name": name}), rest)
}

fn paid(name: &str, costs: Value) -> Value {
    plan(name, json!({"free": false, "metadata": {"costs": costs}}))
}

fn per_month(amounts: Value) -> Value {
    json!({"amount": amounts, "unit": "MONTHLY"})
}

fn catalog_of(plans: Value) -> Value {
    json!({"services": [{"id": "db-id", "name": "db", "plan_updateable": true, "plans": plans}]})
}

/// With single spaces between the columns.
fn squeezed(table: &str) -> String {
    let words: Vec<_> = table.split(' ').filter(|word| !word.is_empty()).collect();
    words.join(" ")
}

#[test]
fn cost_adds_up_what_is_known_and_says_what_is_not() {
    let mut world = World::idle();
    let shop = world.neighbour();
    let by_use = json!({"amount": {"usd": 0.99}, "unit": "1GB over 20GB"});
    world.fake.state().catalog = catalog_of(json!([
        paid("small", json!([{"amount": {"usd": 0.18}, "unit": "HOUR"}])),
        paid("either", json!([per_month(json!({"usd": 10, "eur": 9}))])),
        paid("metered", json!([per_month(json!({"usd": 5})), by_use])),
        plan("gratis", json!({"free": true})),
        plan("=silent()", json!({})),
    ]));
    world.start();
    world.add_broker(json!({"allowedNamespaces": {"from": "All"}}));
    let (tenant, admin) = (User::tenant(&world, &shop), User::admin(&world));
    let (home, own) = (&world.name, &shop.name);
    let listed = squeezed(&admin.run("catalog").ok());
    for row in ["db =silent() unknown ", "db gratis free "] {
        assert_contains(&listed, row);
    }
    assert_contains(
        &admin.run("provision a db/small --wait").ok(),
        "estimated monthly cost of db/small: 131.40 USD\n",
    );
    let plans = ["small", "small", "either", "metered", "gratis", "=silent()"];
    for (number, plan) in plans.iter().enumerate() {
        shop.order(&format!("i{number}"), json!({"plan": plan}));
    }
    shop.order("typo", json!({"plan": "smal"}));
    for number in 0..plans.len() {
        shop.ready(Instance, &format!("i{number}"));
    }
    // A change that the broker refuses leaves the instance on its old plan.
    world.fake.always("update", Script::error(400, "no"));
    shop.edit(Instance, "i1", json!({"plan": "gratis"}));
    shop.stalled(Instance, "i1", "Rejected");
    let period = jiff::Timestamp::now().strftime("%Y-%m").to_string();
    for (name, period, quantity, deleted_namespace) in [
        (period.as_str(), period.as_str(), "3.00001", None),
        ("old", "2020-01", "77", None),
        ("foreign", period.as_str(), "77", Some("gone")),
    ] {
        let totals = json!([{"product": "db", "variable": "@storage", "quantity": quantity}]);
        let usage = json!({
            "apiVersion": "osb-operator.dev/v1", "kind": "ServiceUsage", "metadata": {"name": name},
            "spec": {"brokerRef": {"name": "broker", "namespace": deleted_namespace}, "period": period, "totals": totals},
        });
        let create = ["create", "-n", home, "-f", "-"];
        world.plane.kubectl(&create, &usage.to_string()).ok();
    }

    let seen = eventually("the tenant's rights", || {
        let ran = tenant.run("cost");
        let has_prices = ran.out.contains("131.40");
        has_prices.then_some(ran).ok_or_else(String::new)
    });
    assert_eq!(seen.err, "");
    let table = squeezed(&seen.out);
    for row in [
        "i1 db small 131.40 USD\n",
        "i2 db either 9.00 EUR or 10.00 USD\n",
        "i3 db metered at least 5.00 USD not included: 0.99 USD/1gb over 20gb\n",
        "i4 db gratis free\n",
        "i5 db =silent() unknown the catalog gives no price\n",
        "typo db smal - not ordered yet\n",
        &format!("{own} at least 9.00 EUR, 277.80 USD 1 instance has an unknown price"),
    ] {
        assert_contains(&table, row);
    }
    let hidden = tenant.json("cost")["usageHiddenIn"].to_string();
    assert_contains(&hidden, &format!("\"{home}\""));

    let all = admin.json("cost -A");
    let totals = all["totals"].as_array().unwrap();
    let total = |name: &str| totals.iter().find(|of| of["namespace"] == name).unwrap();
    assert_eq!(total(home)["monthly"], json!({"USD": 131.4}));
    assert_eq!(total(own)["monthly"], json!({"EUR": 9, "USD": 277.8}));
    assert_eq!(total(own)["complete"], false);
    let sheet = admin.run(&format!("cost -n {own} -o csv")).ok();
    for part in [
        "db,small,Active,complete,USD,131.4,",
        "db,'=silent(),Active,unknown,,,",
        ",'@storage,3.00001,",
    ] {
        assert_contains(&sheet, part);
    }
    let mut lines = csv::Reader::from_reader(sheet.as_bytes());
    assert_eq!(lines.records().map(Result::unwrap).count(), 9);
    assert_contains(&admin.run("tree -o csv").failed(), "kubectl osb cost");

    let namespace = format!("namespace=\"{own}\"");
    let metric = |name, label| world.operator().metric(&[name, &namespace, label]);
    let dollars = || metric("osb_estimated_monthly_cost", "currency=\"USD\"");
    assert_eq!(dollars(), 277.8);
    assert_eq!(metric("osb_estimated_monthly_cost", "EUR"), 9.0);
    assert_eq!(metric("osb_unpriced_instances", "unknown"), 1.0);
    assert_eq!(metric("osb_unpriced_instances", "partial"), 1.0);
    shop.remove(Instance, "i0");
    until("the deleted instance to go", || dollars() == 146.4);

    // A new price reaches the estimate, and a removed plan keeps its last one.
    world.fake.state().catalog = catalog_of(json!([paid(
        "small",
        json!([per_month(json!({"usd": 100}))])
    )]));
    world.refresh();
    until("the new price", || dollars() == 115.0);
}

#[test]
fn a_suspended_instance_costs_what_the_suspension_plan_does() {
    let plans = [("small", 50), ("off", 2)]
        .map(|(name, price)| paid(name, json!([per_month(json!({"chf": price}))])));
    let catalog = json!({"catalog": {"static": catalog_of(json!(plans))}});
    let world = World::with_broker(merged(crate::exoscale::spec(), catalog));
    let user = User::admin(&world);
    user.run("provision db db/small --wait").ok();
    assert_contains(&squeezed(&user.run("cost").ok()), "db db small 50.00 CHF");
    user.run("suspend db --yes --wait").ok();
    let suspended = world.get(Instance, "db").to_string();
    assert_contains(
        &user.answering("validate -f -", &suspended).ok(),
        "total: 2.00 CHF",
    );
    assert_contains(
        &squeezed(&user.run("cost").ok()),
        "db db off 2.00 CHF suspended",
    );
}

#[test]
fn waldurs_limits_are_priced_and_its_usage_is_shown() {
    let (world, waldur) = waldur::marketplace(&["--auto-approve"], "admin", json!({}));
    let user = User::admin(&world);
    let order = "provision db Postgres/large -p engine=pg16 --limit storage=10 --limit cpu=2";
    assert_contains(&user.run(&format!("{order} --wait")).ok(), ": 36.00 EUR\n");
    let uuid = text(&waldur::resource(&world, &waldur, "db")["uuid"]);
    let report = |usages: Value| {
        waldur.control(
            &format!("resources/{uuid}"),
            json!({"current_usages": usages}),
        );
    };
    report(json!({"hours": "40.00", "traffic": 1.5}));
    world.edit(Instance, "db", json!({"waldur": {"limits": null}}));
    assert_eq!(
        user.json("update db --limit cpu=4 --dry-run")["spec"]["waldur"]["limits"],
        json!({"cpu": 4, "storage": 10})
    );
    world.ready(Instance, "db");
    let shown = world.wait(Instance, "db", |instance| {
        instance["status"]["details"]["currentUsages"]["traffic"] == "1.5"
    });
    assert_contains(
        &squeezed(&user.run("cost").ok()),
        "db Postgres large 36.00 EUR hours=40.00 traffic=1.5\n",
    );
    let operator = world.operator();
    assert_eq!(operator.metric(&["osb_estimated_monthly_cost"]), 36.0);
    assert_eq!(
        operator.metric(&[
            "osb_waldur_usage",
            r#"offering="Postgres",component="hours""#
        ]),
        40.0
    );

    let fetches = || operator.metric(&["osb_broker_requests_total", "fetch"]);
    let before = fetches();
    until("more rechecks", || fetches() >= before + 2.0);
    assert_eq!(world.get(Instance, "db")["metadata"], shown["metadata"]);
    report(json!({}));
    until("the usage to go", || {
        operator.metric(&["osb_waldur_usage"]) == 0.0
    });
}

fn manifest(kind: &str, name: &str, spec: Value) -> Value {
    json!({"apiVersion": "osb-operator.dev/v1", "kind": kind, "metadata": {"name": name}, "spec": spec})
}

#[test]
fn explain_provision_and_validate_know_defaults_and_prices() {
    let world = World::idle();
    let schema = json!({"required": ["size"], "properties": {"size": {"type": "integer"}}});
    let schemas = json!({"service_instance": {"create": {"parameters": schema}, "update": {"parameters": schema}}});
    let small = paid("small", json!([per_month(json!({"usd": 9.5}))]));
    let small = merged(small, json!({"schemas": schemas}));
    let catalog = catalog_of(json!([small, plan("silent", json!({}))]));
    world.fake.state().catalog = catalog.clone();
    let world = world.started();
    let defaults = |size: Value| json!({"parameters": {"defaults": [{"plans": ["db/small"], "values": {"size": size}}]}});
    world.add_broker(defaults(json!(20)));
    let user = User::admin(&world);
    assert_contains(&user.run("explain db/small").ok(), "\n  size: 20\n");
    assert_contains(
        &squeezed(&user.run("explain db").ok()),
        "small 9.5 USD/monthly {\"size\":20}",
    );
    let rehearsed = user.json("provision a db/small --dry-run");
    assert!(rehearsed["spec"]["parameters"].is_null());

    let instance = |name, plan| {
        let spec = json!({"service": "db", "plan": plan});
        manifest("ServiceInstance", name, spec)
    };
    let validate = |flags: &str, manifests: Value| {
        user.answering(&format!("validate -f -{flags}"), &manifests.to_string())
    };
    let [a, b] = ["a", "b"].map(|name| instance(name, "small"));
    assert_contains(
        &validate("", json!([a, a, b, instance("c", "silent")])).ok(),
        "estimated monthly total: at least 19.00 USD (1 instance has an unknown price)",
    );
    // A broker in the files replaces the defaults of the cluster's, and gives some to a catalog file.
    std::fs::write(user.folder.path().join("plans.json"), catalog.to_string()).unwrap();
    let broker = world.broker_spec(defaults(json!("20")));
    let broker = manifest("ServiceBroker", "broker", broker);
    for flags in ["", " --catalog plans.json"] {
        let ran = validate(flags, json!([broker, a]));
        assert_contains(&ran.out, "because of its quotes");
        assert_contains(&ran.out, "this value is a default");
        ran.failed();
    }
    // An existing instance keeps the defaults that it was ordered with.
    world.order("kept", json!({}));
    world.ready(Instance, "kept");
    let edited = merged(
        instance("kept", "small"),
        json!({"spec": {"parameters": {"note": "a"}}}),
    );
    assert_contains(&validate("", json!([broker, edited])).ok(), "errors: 0");

    let mistyped = json!({"metadata": {"labels": {"osb-operator.dev/protected": "yes", "kustomize.toolkit.fluxcd.io/force": "enabled"}}});
    let rotation = json!({"every": "1m", "overlap": "24h"});
    let binding = json!({"instanceRef": {"name": "elsewhere"}, "rotation": rotation});
    let old = json!({"apiVersion": "servicecatalog.k8s.io/v1beta1", "kind": "ServiceInstance", "metadata": {"name": "old"}});
    let binding = manifest("ServiceBinding", "app", binding);
    let warnings = validate("", json!([merged(a, mistyped), binding, old])).ok();
    for words in [
        "counts as protection",
        "the sync fails",
        "too short for rotation.overlap",
        "a Service Catalog object",
    ] {
        assert_contains(&warnings, words);
    }
}

/// As `catalog -o json` prints it: db/small of the broker `b` in `namespace`.
fn saved_plan(namespace: &str, dollars: u32) -> Value {
    let spec = json!({
        "broker": "b", "service": {"id": "db-id", "name": "db", "description": ""},
        "id": "small-id", "name": "small", "description": "", "free": false, "bindable": true, "updatable": true,
        "metadata": {"costs": [per_month(json!({"usd": dollars}))]},
    });
    placed(namespace, manifest("ServicePlan", "small", spec))
}

/// An empty `namespace` is left out.
fn placed(namespace: &str, manifest: Value) -> Value {
    if namespace.is_empty() {
        return manifest;
    }
    merged(manifest, json!({"metadata": {"namespace": namespace}}))
}

#[test]
fn validate_finds_the_right_broker_without_a_cluster() {
    let world = World::idle();
    let mut user = User::admin(&world);
    user.operator_namespace = "osb-system".into();
    let save = |name: &str, content: Value| {
        std::fs::write(user.folder.path().join(name), content.to_string()).unwrap();
    };
    let plans = [("team-a", 1), ("team-b", 2), ("osb-system", 3)]
        .map(|(namespace, dollars)| saved_plan(namespace, dollars));
    save("teams.json", json!({"items": plans[..2]}));
    save("shared.json", json!({"items": plans[2..]}));
    let schemas = json!({"service_instance": {"create": {"parameters": {"properties": {"size": {"maximum": 9}}}}}});
    save(
        "raw.json",
        catalog_of(json!([plan("small", json!({"schemas": schemas}))])),
    );
    let instance = |namespace: &str, broker: &Value| {
        let spec = json!({"service": "db", "plan": "small", "brokerRef": broker});
        placed(namespace, manifest("ServiceInstance", "db", spec))
    };
    let validate = |file: &str, manifests: Value| {
        user.answering(
            &format!("validate -f - --catalog {file}.json"),
            &manifests.to_string(),
        )
    };
    let (none, bare) = (Value::Null, json!({"name": "b"}));
    let full = json!({"name": "b", "namespace": "team-b"});
    let typo = json!({"name": "c"});
    for (file, namespace, broker, passes, words) in [
        ("teams", "shop", &full, true, "total: 2.00 USD"),
        ("teams", "team-b", &bare, true, "total: 2.00 USD"),
        ("teams", "team-b", &none, true, "total: 2.00 USD"),
        ("teams", "team-b", &typo, false, "no ServiceBroker team-b/c"),
        ("teams", "", &typo, false, "the plans of team-a/b"),
        ("teams", "", &bare, true, "total: unknown"),
        ("teams", "shop", &none, true, "total: unknown"),
        ("shared", "", &bare, true, "total: 3.00 USD"),
        (
            "shared",
            "shop",
            &bare,
            false,
            "brokerRef.namespace to osb-system",
        ),
        ("raw", "shop", &typo, true, "errors: 0"),
    ] {
        let ran = validate(file, instance(namespace, broker));
        assert_contains(&ran.out, words);
        assert_eq!(ran.success, passes, "{file} {namespace} {broker}");
    }
    let broker = |namespace: &str, spec: Value| {
        placed(
            namespace,
            manifest("ServiceBroker", "b", world.broker_spec(spec)),
        )
    };
    let arriving = json!([broker("shop", json!({})), instance("shop", &bare)]);
    assert_contains(
        &validate("shared", arriving).ok(),
        "not in the catalog file",
    );

    let too_large =
        json!({"parameters": {"defaults": [{"plans": ["*/*"], "values": {"size": 10}}]}});
    for reference in [&full, &bare, &none] {
        for (home, passes) in [("team-a", true), ("team-b", false)] {
            let files = json!([
                broker(home, too_large.clone()),
                instance("team-b", reference)
            ]);
            assert_eq!(validate("raw", files).success, passes, "{home} {reference}");
        }
    }

    let fixed = |name: &str| {
        let plans = json!([paid(name, json!([per_month(json!({"usd": 7}))]))]);
        json!({"catalog": {"static": catalog_of(plans)}})
    };
    for (file, home) in [("shared", "osb-system"), ("shared", ""), ("raw", "shop")] {
        let files = |plan| json!([broker(home, fixed(plan)), instance("shop", &none)]);
        assert_contains(&validate(file, files("small")).ok(), "total: 7.00 USD");
        assert_contains(&validate(file, files("other")).out, "has no plan");
    }

    for (is_unknown, total) in [
        (json!(null), "total: unknown"),
        (json!(false), "total: free"),
    ] {
        let spec = json!({"free": true, "freeUnknown": is_unknown, "metadata": {"costs": []}});
        save(
            "old.json",
            json!({"items": [merged(saved_plan("shop", 0), json!({"spec": spec}))]}),
        );
        assert_contains(&validate("old", instance("shop", &none)).ok(), total);
    }
}

#[test]
fn real_catalogs_are_priced() {
    let Some(folder) = reference_data("catalogs") else {
        return;
    };
    let world = World::idle();
    let user = User::admin(&world);
    for (file, has_prices) in [
        ("govuk-rds", true),
        ("azure-sqldb", true),
        ("huaweicloud", false),
        ("oci-atp", false),
    ] {
        let path = folder.join(format!("{file}.json"));
        let catalog: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        let service = &catalog["services"][0];
        let mut instances = Vec::new();
        let mut expected = Vec::new();
        for (number, plan) in service["plans"].as_array().unwrap().iter().enumerate() {
            let spec = json!({"service": service["id"], "plan": plan["id"]});
            instances.push(manifest("ServiceInstance", &format!("i{number:03}"), spec));
            let amount = plan["metadata"]["costs"][0]["amount"]["usd"].as_f64();
            expected.push(if amount > Some(0.0) {
                "complete"
            } else {
                "unknown"
            });
        }
        let line = format!("validate -f - -o json --catalog {}", path.display());
        let ran = user.answering(&line, &json!(instances).to_string());
        let answer: Value = serde_json::from_str(&ran.out).unwrap();
        let found = answer["cost"]["instances"].as_array().unwrap();
        let found: Vec<_> = found.iter().map(|each| text(&each["estimate"])).collect();
        assert_eq!(found, expected, "{file}");
        assert_eq!(expected.contains(&"complete"), has_prices, "{file}");
    }
}
