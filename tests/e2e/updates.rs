//! Changing an instance.

use crate::support::{world::holds, *};

fn at_broker(world: &World) -> (Value, Value) {
    let instance = world
        .fake
        .state()
        .instances
        .values()
        .next()
        .unwrap()
        .clone();
    (instance.plan, instance.parameters)
}

#[test]
fn an_update_sends_only_what_changed_and_polls_with_the_old_plan() {
    let world = World::new();
    world.order("db", json!({"parameters": {"size": 1}}));
    world.ready(Instance, "db");
    world.fake.state().asynchronous = true;
    for change in [
        json!({"plan": "large"}),
        json!({"parameters": {"size": 2}}),
        json!({"parameters": null}),
    ] {
        world.edit(Instance, "db", change);
        world.ready(Instance, "db");
    }
    let sent: Vec<_> = world
        .fake
        .requests("update")
        .into_iter()
        .map(|seen| merged(seen.body, json!({"context": null, "service_id": null})))
        .collect();
    let from = |plan: &str| json!({"plan_id": plan});
    assert_eq!(
        sent,
        [
            json!({"plan_id": "large-id", "previous_values": from("small-id")}),
            json!({"plan_id": "large-id", "parameters": {"size": 2}, "previous_values": from("large-id")}),
            json!({"plan_id": "large-id", "parameters": {}, "previous_values": from("large-id")}),
        ]
    );
    assert_eq!(world.fake.nth("poll", 1).query["plan_id"], "small-id");
}

#[test]
fn after_a_bad_update_the_instance_binds_and_a_revert_wins() {
    let world = World::new();
    world.order("db", json!({"parameters": {"size": 1}}));
    world.ready(Instance, "db");
    world.fake.once("update", Script::error(400, "too big"));
    world.edit(Instance, "db", json!({"parameters": {"size": 99}}));
    assert_contains(
        &world.stalled(Instance, "db", "Rejected"),
        "sent were size; if the broker rejects unchanged parameters",
    );
    assert!(holds(&world.get(Instance, "db"), "Ready"));
    world.bind("app", "db", json!({}));
    world.ready(Binding, "app");
    world.edit(Instance, "db", json!({"parameters": {"size": 1}}));
    world.ready(Instance, "db");
    assert_eq!(
        world.fake.count("update"),
        1,
        "a rejected update leaves nothing to undo"
    );

    world.fake.once(
        "update",
        Script::ActThenAnswer(
            500,
            json!({"description": "half way", "update_repeatable": false}).to_string(),
        ),
    );
    world.edit(Instance, "db", json!({"parameters": {"size": 50}}));
    assert_contains(&world.stalled(Instance, "db", "BrokerError"), "half way");
    world.edit(Instance, "db", json!({"parameters": {"size": 1}}));
    world.ready(Instance, "db");
    assert_eq!(
        (at_broker(&world).1, world.fake.count("update")),
        (json!({"size": 1}), 3)
    );
}

#[test]
fn of_two_edits_during_an_operation_the_newest_wins() {
    let world = World::new();
    world.order("db", json!({}));
    world.ready(Instance, "db");
    (world.fake.state().asynchronous, world.fake.state().stuck) = (true, true);
    world.edit(Instance, "db", json!({"parameters": {"size": 1}}));
    assert!(holds(
        &world.says(Instance, "db", "busy with the update"),
        "Ready"
    ));
    world.edit(Instance, "db", json!({"parameters": {"size": 2}}));
    world.edit(
        Instance,
        "db",
        json!({"parameters": {"size": 3}, "plan": "large"}),
    );
    world.reconciling(Instance, "db", "Updating");
    world.fake.mend();
    world.ready(Instance, "db");
    assert_eq!(
        (at_broker(&world), world.fake.count("update")),
        ((json!("large-id"), json!({"size": 3})), 2)
    );
}

#[test]
fn an_edit_while_the_answer_is_out_loses_nothing() {
    let world = World::new();
    world.fake.always("provision", Script::Block);
    world.order("db", json!({}));
    world.fake.nth("provision", 1);
    world.edit(Instance, "db", json!({"plan": "large"}));
    world.fake.mend();
    world.ready(Instance, "db");
    assert_eq!(
        (at_broker(&world).0, world.fake.writes()),
        (json!("large-id"), vec!["provision", "update"])
    );
}

#[test]
fn an_unusable_instance_is_not_bound_until_an_update_repairs_it() {
    let world = World::new();
    world.order("db", json!({}));
    world.ready(Instance, "db");
    world.fake.state().asynchronous = true;
    world.fake.state().failing = Some(
        json!({"description": "it broke", "instance_usable": false, "update_repeatable": false}),
    );
    world.edit(Instance, "db", json!({"plan": "large"}));
    world.stalled(Instance, "db", "OperationFailed");
    assert!(!holds(&world.get(Instance, "db"), "Ready"));
    world.bind("app", "db", json!({}));
    world.says(Binding, "app", "cannot be used");
    world.fake.mend();
    world.edit(Instance, "db", json!({"plan": "small"}));
    world.ready(Binding, "app");
    assert_eq!(
        world.fake.writes(),
        ["provision", "update", "update", "bind"]
    );
}

#[test]
fn the_current_plan_decides_whether_the_plan_may_change() {
    let world = World::idle().started();
    world.fake.state().catalog["services"][0]["plans"][0]["plan_updateable"] = json!(false);
    world.add_broker(json!({}));
    world.order("db", json!({"plan": "large"}));
    world.ready(Instance, "db");
    world.edit(
        Instance,
        "db",
        json!({"plan": "small", "parameters": {"a": 1}}),
    );
    world.ready(Instance, "db");
    world.edit(Instance, "db", json!({"plan": "large"}));
    assert_contains(
        &world.stalled(Instance, "db", "PlanNotUpdatable"),
        "back to small",
    );
    world.edit(
        Instance,
        "db",
        json!({"plan": "small", "parameters": {"a": 2}}),
    );
    world.ready(Instance, "db");
    assert_eq!(world.fake.count("update"), 2);
}

#[test]
fn maintenance_follows_its_policy() {
    let world = World::idle().started();
    let offer = |version: &str| {
        world.fake.state().catalog["services"][0]["plans"][0]["maintenance_info"] =
            json!({"version": version});
    };
    let version_of = |name| {
        let id = world.id(Instance, name);
        world.fake.state().instances[&id].maintenance["version"].clone()
    };
    offer("1.0.0");
    world.add_broker(json!({}));
    world.order("manual", json!({}));
    world.order("automatic", json!({"maintenance": {"policy": "Automatic"}}));
    assert_eq!(
        [version_of("manual"), version_of("automatic")],
        ["1.0.0", "1.0.0"]
    );
    offer("2.0.0");
    world.refresh();
    let upgrade = world.fake.nth("update", 1).body;
    assert_eq!(
        [
            &upgrade["maintenance_info"]["version"],
            &upgrade["previous_values"]["maintenance_info"]["version"]
        ],
        ["2.0.0", "1.0.0"]
    );
    world.wait(Instance, "manual", |object| {
        object["status"]["availableMaintenanceVersion"] == "2.0.0"
    });
    assert_eq!(version_of("manual"), "1.0.0");
    world.edit(
        Instance,
        "manual",
        json!({"maintenance": {"version": "3.0.0"}}),
    );
    assert_contains(
        &world.stalled(Instance, "manual", "MaintenanceUnavailable"),
        "offers 2.0.0",
    );
    world.edit(
        Instance,
        "manual",
        json!({"maintenance": {"version": "2.0.0"}}),
    );
    assert_eq!(version_of("manual"), "2.0.0");

    offer("3.0.0");
    world.fake.once(
        "provision",
        Script::json(422, json!({"error": "MaintenanceInfoConflict"})),
    );
    world.order("late", json!({}));
    world.wait(Instance, "manual", |object| {
        object["status"]["availableMaintenanceVersion"] == "3.0.0"
    });
}
