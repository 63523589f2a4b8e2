//! A newcomer's mistakes: each is named, does no harm, and can be corrected in place.

use crate::support::*;

#[test]
fn a_reference_can_be_corrected_until_something_is_ordered() {
    let mut world = World::idle();
    let tenant = world.neighbour();
    world.start();
    world.add_broker(json!({"allowedNamespaces": {"from": "All"}}));
    tenant.order(
        "db",
        json!({"service": "bd", "brokerRef": {"name": "broker"}}),
    );
    tenant.bind("app", "bd", json!({}));
    assert_contains(
        &tenant.reconciling(Instance, "db", "BrokerNotFound"),
        &format!("set spec.brokerRef.namespace to {}", world.name),
    );
    tenant.edit(
        Instance,
        "db",
        json!({"brokerRef": {"namespace": world.name}}),
    );
    tenant.reconciling(Instance, "db", "ServiceNotFound");
    tenant.reconciling(Binding, "app", "InstanceNotFound");

    // From the moment that the order is out, it is too late.
    world.fake.state().blocked = true;
    world.fake.once("provision", Script::Block);
    tenant.edit(Instance, "db", json!({"service": "db"}));
    world.fake.nth("provision", 1);
    let refused = |kind, name, spec: Value| {
        assert_contains(
            &tenant
                .try_patch(kind, name, json!({"spec": spec}))
                .unwrap_err(),
            "immutable",
        );
    };
    refused(Instance, "db", json!({"service": "cache"}));
    world.fake.state().blocked = false;
    tenant.edit(Binding, "app", json!({"instanceRef": {"name": "db"}}));
    tenant.ready(Binding, "app");
    refused(Binding, "app", json!({"instanceRef": {"name": "bd"}}));
    assert_eq!(world.fake.writes(), ["provision", "bind"]);
}

#[test]
fn a_request_that_the_wrong_broker_has_refused_can_go_to_another() {
    let world = World::new();
    let other = Fake::new();
    world.create(
        Broker,
        "other",
        world.broker_spec(json!({"url": other.url()})),
    );
    world.order("wrong", json!({"brokerRef": {"name": "broker"}}));
    world.ready(Instance, "wrong");
    for operation in ["provision", "bind"] {
        world.fake.always(operation, Script::error(400, "not here"));
    }
    world.order("db", json!({"brokerRef": {"name": "broker"}}));
    world.bind("app", "wrong", json!({}));
    world.stalled(Instance, "db", "Rejected");
    world.stalled(Binding, "app", "Rejected");

    world.edit(Instance, "db", json!({"service": "cahce", "plan": "only"}));
    world.reconciling(Instance, "db", "ServiceNotFound");
    world.edit(
        Instance,
        "db",
        json!({"service": "cache", "brokerRef": {"name": "other"}}),
    );
    world.edit(Binding, "app", json!({"instanceRef": {"name": "db"}}));
    let binding = world.id(Binding, "app");
    assert_eq!(world.secret("app")["password"], other.password(&binding));
    assert_eq!(other.nth("provision", 1).body["service_id"], "cache-id");
    assert!(world.get(Broker, "other")["metadata"]["finalizers"].is_array());
    world.remove(Binding, "app");
    world.remove(Instance, "db");
    other.assert_empty();
    assert_eq!(world.fake.writes(), ["provision", "provision", "bind"]);
}

#[test]
fn a_service_name_that_the_broker_gives_to_another_is_no_correction() {
    let world = World::new();
    world.order("db", json!({}));
    world.ready(Instance, "db");
    world.fake.state().catalog["services"][0]["name"] = json!("db-legacy");
    world.fake.state().catalog["services"][1]["name"] = json!("db");
    world.refresh();
    world.edit(Instance, "db", json!({"plan": "large"}));
    assert_eq!(world.ready(Instance, "db")["status"]["planID"], "large-id");
}

#[test]
fn a_near_miss_of_protect_blocks_the_deletion_and_is_named() {
    let world = World::new();
    for (name, place, key, value) in [
        ("value", "annotations", "osb-operator.dev/protect", "True"),
        ("key", "annotations", "osb-operator.dev/protected", "true"),
        ("label", "labels", "osb-operator.dev/protect", "true"),
    ] {
        world.order(name, json!({}));
        let id = world.id(Instance, name);
        world.patch(Instance, name, json!({"metadata": {place: {key: value}}}));
        assert_contains(
            &text(&world.event(name, "InvalidAnnotation")["message"]),
            key,
        );
        world.delete(Instance, name);
        assert_contains(&world.stalled(Instance, name, "Protected"), key);
        assert_eq!(world.fake.instance_ids(), [id]);
        world.patch(Instance, name, json!({"metadata": {place: {key: "no"}}}));
        world.gone(Instance, name);
    }
}

#[test]
fn messages_say_the_useful_fact() {
    let world = World::new();
    world.put_secret(
        "odd",
        json!({"user": "platform", "password": "open-sesame"}),
    );
    for (name, spec, words) in [
        (
            "a",
            json!({"url": format!("{}/v2/", world.fake.url())}),
            "spec.url ends in /v2,",
        ),
        (
            "b",
            json!({"url": format!("{}/v2/catalog", world.fake.url())}),
            "ends in /v2/catalog,",
        ),
        (
            "c",
            json!({"auth": {"basic": {"secretName": "odd"}}}),
            "no key username; its keys are user, password",
        ),
    ] {
        world.create(Broker, name, world.broker_spec(spec));
        world.says(Broker, name, words);
    }
    world.order("db", json!({"brokerRef": {"name": "broker"}}));
    world.bind("app", "db", json!({"rotation": {"every": "1m"}}));
    world.says(Binding, "app", "Set rotation.every to 4m or more");
    let default_keys = world.secret("app");

    let template = |source: &str| json!({"secret": {"mergePolicy": "Merge", "template": {"password": "x", "url": source}}});
    world.edit(Binding, "app", template("{{ credentials.pasword }}"));
    assert_contains(
        &world.stalled(Binding, "app", "TemplateError"),
        "credentials.pasword is undefined; credentials has password",
    );
    world.edit(Binding, "app", template("db://{{ credentials.password }}"));
    world.ready(Binding, "app");
    let mut expected = default_keys.clone();
    expected.insert("url".into(), format!("db://{}", default_keys["password"]));
    expected.insert("password".into(), "x".into());
    assert!(expected.len() > 2);
    assert_eq!(world.secret("app"), expected);
}
