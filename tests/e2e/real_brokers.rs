//! What brokers in the field do, and the routers before them.

use std::time::Instant;

use super::{exoscale, ibm};
use crate::support::{world::holds, *};

fn offer_version(world: &World, version: &str) {
    for plan in world.fake.state().catalog["services"][0]["plans"]
        .as_array_mut()
        .unwrap()
    {
        plan["maintenance_info"] = json!({"version": version});
    }
}

fn with_schemas(schemas: Value, broker: Value) -> World {
    let world = World::idle().started();
    world.fake.state().catalog["services"][0]["plans"][0]["schemas"] = schemas;
    world.add_broker(broker);
    world
}

#[test]
fn a_backup_from_before_a_plan_change_finds_and_deletes_the_instance() {
    let mut world = World::new();
    world.fake.state().particular = true;
    let backups = ["kept", "deleted"].map(|name| {
        world.order(name, json!({}));
        let backup = merged(
            world.ready(Instance, name),
            json!({"metadata": {"uid": null, "resourceVersion": null}}),
        );
        world.edit(Instance, name, json!({"plan": "large"}));
        world.ready(Instance, name);
        (name, backup)
    });
    let id = world.id(Instance, "kept");
    world.stop();
    for (name, backup) in backups {
        world.lose(Instance, name);
        world.try_create(Instance, name, backup).unwrap();
    }
    world.delete(Instance, "deleted");
    world.start();
    world.gone(Instance, "deleted");
    assert_eq!(
        (world.id(Instance, "kept"), world.fake.instance_ids()),
        (id.clone(), vec![id])
    );
}

#[test]
fn retain_and_protect_stop_a_delete_that_waits_for_its_turn() {
    let world = World::new();
    let names: Vec<_> = (0..6).map(|n| format!("db-{n}")).collect();
    for name in &names {
        world.order(name, json!({}));
    }
    for name in &names {
        world.ready(Instance, name);
    }
    world.edit(
        Broker,
        "broker",
        json!({"limits": {"requestsPerSecond": 1}}),
    );
    world.ready(Broker, "broker");
    for name in &names {
        world.delete(Instance, name);
    }
    world.fake.nth("deprovision", 1);
    let guards = [
        json!({"spec": {"deletionPolicy": "Retain"}}),
        json!({"metadata": {"annotations": {"osb-operator.dev/protect": "true"}}}),
    ];
    for (name, guard) in names.iter().zip(guards.iter().cycle()) {
        drop(world.try_patch(Instance, name, guard.clone()));
    }
    let stored = Instant::now();
    until("all to be let go or held", || {
        world
            .list(Instance)
            .iter()
            .all(|object| holds(object, "Stalled"))
    });
    // One may have passed its check just before.
    assert!(
        world
            .fake
            .requests("deprovision")
            .iter()
            .filter(|seen| seen.at > stored)
            .count()
            <= 1
    );
    let held = world.stalled(Instance, &world.names(Instance)[0], "Protected");
    assert!(
        held.contains("deletionPolicy: Retain first") && held.contains("destroys"),
        "{held}"
    );
}

#[test]
fn a_routers_answer_is_not_the_brokers_word() {
    let world = World::new();
    for operation in ["provision", "bind", "update", "unbind", "deprovision"] {
        for (status, page) in [
            (404, "404 page not found"),
            (404, ""),
            (410, "<h1>Gone</h1>"),
            (400, "Bad Request"),
        ] {
            world
                .fake
                .once(operation, Script::Answer(status, page.into()));
        }
    }
    world.pair(json!({}));
    world.edit(Instance, "db", json!({"plan": "large"}));
    world.ready(Instance, "db");
    world.remove(Binding, "app");
    world.remove(Instance, "db");
    world.fake.assert_empty();
    assert_eq!(world.fake.state().created.len(), 2);
}

#[test]
fn exoscale_needs_no_body_and_its_users_meet_the_schema() {
    let create = json!({"required": ["users"], "properties": {"users": {"type": "array"}}});
    let world = with_schemas(
        json!({"service_instance": {"create": {"parameters": create}}}),
        exoscale::spec(),
    );
    world
        .fake
        .always("provision", Script::ActThenAnswer(201, String::new()));
    world.order("db", json!({}));
    world.ready(Instance, "db");
    assert_eq!(world.fake.writes(), ["provision"]);
}

#[test]
fn an_update_leaves_out_what_has_not_changed_and_may_not() {
    let update = json!({"properties": {"size": {}, "tier": {}}, "additionalProperties": false});
    let mut world = with_schemas(
        json!({"service_instance": {"update": {"parameters": update}}}),
        json!({}),
    );
    world.order(
        "db",
        json!({"parameters": {"region": "north", "size": 1, "tier": "a"}}),
    );
    world.ready(Instance, "db");
    // As release 0.1.0 stored it.
    world.stop();
    let path = format!("{}/status", Instance.path(&world.name, "db"));
    world.plane.must(
        reqwest::Method::PATCH,
        &path,
        &json!({"status": {"applied": {"parameterKeys": null}}}),
    );
    world.start();
    world.wait(Instance, "db", |object| {
        object["status"]["applied"]["parameterKeys"].is_array()
    });

    world.edit(Instance, "db", json!({"parameters": {"size": 2}}));
    assert_eq!(
        world.fake.nth("update", 1).body["parameters"],
        json!({"size": 2, "tier": "a"})
    );
    world.edit(Instance, "db", json!({"parameters": {"region": "south"}}));
    let refusal = world.stalled(Instance, "db", "InvalidParameters");
    assert!(
        refusal.contains("'region'") && refusal.contains("validation: Warn"),
        "{refusal}"
    );

    world.edit(
        Broker,
        "broker",
        json!({"parameters": {"onUpdate": "Changed", "validation": "Warn"}}),
    );
    assert_eq!(
        world.fake.nth("update", 2).body["parameters"],
        json!({"region": "south"})
    );
    world.ready(Instance, "db");
    until("the warning", || {
        json!(world.list(Event))
            .to_string()
            .contains("sends them anyway")
    });
    world.edit(Instance, "db", json!({"parameters": {"tier": null}}));
    world.ready(Instance, "db");
    assert_eq!(
        (world.fake.count("update"), world.fake.count("fetch")),
        (2, 0)
    );
}

#[test]
fn an_upgrade_goes_alone_and_unblocks_a_deletion() {
    let world = World::idle().started();
    (
        world.fake.state().particular,
        world.fake.state().asynchronous,
    ) = (true, true);
    offer_version(&world, "1.0.0");
    world.add_broker(json!({}));
    world.pair(json!({}));
    offer_version(&world, "2.0.0");
    world.refresh();
    world.edit(Instance, "db", json!({"parameters": {"size": 2}}));
    assert_contains(
        &world.stalled(Instance, "db", "Rejected"),
        "set spec.maintenance.version to 2.0.0",
    );
    world.edit(
        Instance,
        "db",
        json!({"plan": "large", "maintenance": {"version": "2.0.0"}}),
    );
    world.ready(Instance, "db");
    let (upgrade, change) = (
        world.fake.nth("update", 2).body,
        world.fake.nth("update", 3).body,
    );
    assert_eq!(
        (&upgrade["plan_id"], &upgrade["parameters"]),
        (&json!("small-id"), &Value::Null)
    );
    assert_eq!(
        (&change["plan_id"], &change["parameters"]),
        (&json!("large-id"), &json!({"size": 2}))
    );

    world.order("unbound", json!({}));
    world.ready(Instance, "unbound");
    offer_version(&world, "3.0.0");
    world.refresh();
    world.delete(Binding, "app");
    world.delete(Instance, "db");
    world.delete(Instance, "unbound");
    world.says(Instance, "unbound", "set spec.maintenance.version to 3.0.0");
    world.reconciling(Instance, "db", "HasBindings");
    for name in ["db", "unbound"] {
        world.edit(Instance, name, json!({"maintenance": {"version": "3.0.0"}}));
        world.gone(Instance, name);
    }
    world.fake.assert_empty();
}

#[test]
fn polls_that_are_refused_again_and_again_end_the_operation() {
    let world = World::new();
    world.fake.state().asynchronous = true;
    let refuse = |poll, status| {
        (0..5).for_each(|_| {
            world
                .fake
                .once(poll, Script::error(status, "stack rolled back"));
        });
    };
    refuse("poll", 400);
    refuse("poll-binding", 400);
    world.pair(json!({}));
    assert_eq!(world.fake.state().created.len(), 4);
    assert_contains(&json!(world.list(Event)).to_string(), "stack rolled back");
    let before = (world.fake.count("unbind"), world.fake.count("deprovision"));
    world
        .fake
        .once("unbind", Script::ActThenAnswer(202, "{}".into()));
    world
        .fake
        .once("deprovision", Script::ActThenAnswer(202, "{}".into()));
    world.fake.state().asynchronous = false;
    world
        .fake
        .always("poll-binding", Script::error(422, "unknown binding"));
    world
        .fake
        .always("poll", Script::error(400, "unknown instance"));
    world.remove(Binding, "app");
    world.remove(Instance, "db");
    assert_eq!(
        (world.fake.count("unbind"), world.fake.count("deprovision")),
        (before.0 + 2, before.1 + 2)
    );
    world.fake.assert_empty();
}

#[test]
fn an_instance_that_is_deleted_at_the_broker_shows_and_is_not_ordered_again() {
    let world = World::new();
    world.fake.state().asynchronous = true;
    world
        .fake
        .once("provision", Script::ActThenAnswer(202, "{}".into()));
    world.fake.state().instance_extras =
        json!({"dashboard_url": "https://platform.example.com/user"});
    world.fake.state().binding_extras =
        json!({"credentials": {"username": "user", "host": "example.com"}});
    world.pair(json!({}));
    assert_eq!(
        world.get(Instance, "db")["status"]["dashboardURL"],
        "https://platform.example.com/user"
    );
    assert_eq!(world.fake.count("fetch"), 1);

    world.edit(
        Broker,
        "broker",
        json!({"polling": {"recheckInterval": "100ms"}}),
    );
    let version = world.ready(Instance, "db")["metadata"]["resourceVersion"].clone();
    world.fake.once("fetch", Script::error(500, "a hiccup"));
    world
        .fake
        .once("fetch", Script::Answer(404, "404 page not found".into()));
    world.fake.nth("fetch", 7);
    assert_eq!(
        world.get(Instance, "db")["metadata"]["resourceVersion"],
        version
    );

    let lost = std::mem::take(&mut world.fake.state().instances);
    assert_contains(
        &world.stalled(Instance, "db", "InstanceLost"),
        "deletionPolicy: Retain before deleting",
    );
    world.stalled(Binding, "app", "InstanceLost");
    assert!(
        !holds(&world.nudge(Instance, "db"), "Ready")
            && !holds(&world.get(Binding, "app"), "Ready")
    );
    world.fake.state().instances = lost;
    world.ready(Binding, "app");
    assert_eq!(world.fake.writes(), ["provision", "bind"]);
}

#[test]
fn a_binding_that_is_not_admitted_has_no_say_in_what_is_redacted() {
    let mut world = World::idle();
    let other = world.neighbour();
    world.start();
    world.add_broker(json!({}));
    world.order("db", json!({}));
    world.ready(Instance, "db");
    other.put_secret("words", json!({"all": "word: quota"}));
    let annotations = json!({"osb-operator.dev/origin": format!("test/{}/intruder/1", other.name)});
    let spec = json!({"instanceRef": {"name": "db", "namespace": world.name}, "parametersFrom": [{"secretKeyRef": {"name": "words", "key": "all"}}]});
    other
        .try_create(
            Binding,
            "intruder",
            json!({"metadata": {"annotations": annotations}, "spec": spec}),
        )
        .unwrap();
    other.stalled(Binding, "intruder", "InvalidRecord");
    world.fake.once("update", Script::error(400, "over quota"));
    world.edit(Instance, "db", json!({"plan": "large"}));
    assert_contains(&world.stalled(Instance, "db", "Rejected"), "over quota");
}

#[test]
fn a_rotation_that_brings_the_same_credentials_warns() {
    let world = World::new();
    world.fake.state().binding_extras =
        json!({"credentials": {"username": "shared", "password": "the-same"}});
    world.pair(json!({}));
    world.rotate("app");
    assert_eq!(
        world.event("app", "CredentialsUnchanged")["type"],
        "Warning"
    );
}

#[test]
fn gzipped_answers_are_read_up_to_the_limits() {
    let world = World::idle().started();
    for operation in ["catalog", "provision", "bind"] {
        world.fake.always(operation, Script::Gzip);
    }
    world.add_broker(json!({}));
    world.pair(json!({}));
    assert_eq!(
        world.secret("app")["password"],
        world.fake.password(&world.id(Binding, "app"))
    );
    world
        .fake
        .always("update", Script::Packed(broker::gzip(&vec![b' '; 2 << 20])));
    world.edit(Instance, "db", json!({"plan": "large"}));
    world.says(Instance, "db", "larger than the limit of 1 MiB");
}

#[test]
fn a_token_endpoints_own_trouble_is_named() {
    let world = World::idle().started();
    world.put_secret("login", json!({"clientID": "me", "clientSecret": "s3cret"}));
    let oauth2 = json!({"secretName": "login", "tokenURL": format!("{}/token", world.fake.url())});
    world.fake.always(
        "token",
        Script::json(
            400,
            json!({"error": "invalid_scope", "error_description": "no"}),
        ),
    );
    world.create(
        Broker,
        "broker",
        world.broker_spec(json!({"auth": {"basic": null, "oauth2": oauth2}})),
    );
    assert_contains(
        &world.reconciling(Broker, "broker", "Unauthorized"),
        "oauth2.scopes: invalid_scope",
    );
    assert!(
        world
            .fake
            .requests("token")
            .iter()
            .all(|seen| !seen.text.contains("client_secret"))
    );
    for (status, body, words) in [
        (503, json!({}), "the problem is on its side"),
        (
            200,
            json!({"access_token": "t0ken", "token_type": "DPoP"}),
            "type DPoP",
        ),
    ] {
        world
            .fake
            .replace_scripts("token", Script::json(status, body));
        world.says(Broker, "broker", words);
    }
    assert_eq!(world.fake.count("catalog"), 0);
}

#[test]
fn ibm_gets_the_location_and_fitting_reasons_and_a_disabled_instance_warns() {
    let create = json!({"properties": {"size": {}}, "additionalProperties": false});
    let world = with_schemas(
        json!({"service_instance": {"create": {"parameters": create}}}),
        ibm::spec(),
    );
    world.order(
        "db",
        json!({"state": "Suspended", "ibmCloud": {"reasonCode": "IBMCLOUD_ACCT_SUSPEND"}}),
    );
    world.says(Instance, "db", "is suspended");
    assert_eq!(
        world.fake.nth("provision", 1).body["parameters"],
        json!({"location": "eu-de"})
    );
    world.edit(Instance, "db", json!({"state": null}));
    let id = world.id(Instance, "db");
    assert_eq!(
        world.fake.nth("set-state", 2).body["reason_code"],
        "IBMCLOUD_ACCT_ACTIVATE"
    );
    world.fake.state().instances.get_mut(&id).unwrap().disabled = true;
    world.nudge(Instance, "db");
    assert_eq!(world.event("db", "DisabledByProvider")["type"], "Warning");
    assert_eq!(world.fake.count("set-state"), 2);
}
