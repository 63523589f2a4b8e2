//! parametersFrom, and checks against the plan's schema.

use crate::{cli::User, support::*};

fn from_secret(name: &str) -> Value {
    json!({"parametersFrom": [{"secretKeyRef": {"name": name, "key": "settings"}}]})
}

#[test]
fn each_change_of_a_source_gives_one_update() {
    let world = World::new();
    let sources = json!([{"secretKeyRef": {"name": "extra", "key": "settings"}}, {"configMapKeyRef": {"name": "site", "key": "region"}, "path": "/network/region"}]);
    world.order(
        "db",
        json!({"parameters": {"network": {"private": true}}, "parametersFrom": sources}),
    );
    assert_contains(
        &world.reconciling(Instance, "db", "ParametersNotFound"),
        "Secret extra",
    );
    world.put_secret("extra", json!({"settings": "size: 1"}));
    world.put(ConfigMap, "site", json!({"data": {"other": "x"}}));
    world.says(Instance, "db", "the key region in ConfigMap site");
    world.put(ConfigMap, "site", json!({"data": {"region": "007"}}));
    assert_eq!(
        world.fake.nth("provision", 1).body["parameters"],
        json!({"size": 1, "network": {"private": true, "region": "007"}})
    );
    world.put_secret("extra", json!({"settings": "size: 2"}));
    assert_eq!(world.fake.nth("update", 1).body["parameters"]["size"], 2);
    world.put_secret(
        "extra",
        json!({"settings": "# the same, spelled otherwise\n{\"size\": 2}", "unrelated": "1"}),
    );
    world.nudge(Instance, "db");
    world.put(ConfigMap, "site", json!({"data": {"region": "north"}}));
    assert_eq!(
        world.fake.nth("update", 2).body["parameters"]["network"]["region"],
        "north"
    );
    world.nudge(Instance, "db");
    assert_eq!(world.fake.count("update"), 2);
}

#[test]
fn sources_work_as_people_save_them_and_arrive_unchanged() {
    let world = World::new();
    let expected = r#"{"big":123456789012345678901234567890,"empty":{},"name":"Zoë","none":null,"ratio":0.10}"#;
    let yaml = "big: 123456789012345678901234567890\r\nempty: {}\r\nname: Zoë\r\nnone: null\r\nratio: 0.10\r\n";
    let powershell = |text: &str| {
        format!("\u{feff}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect()
    };
    let files: [Vec<u8>; 5] = [
        expected.into(),
        format!("\u{feff}{expected}\r\n").into(),
        yaml.into(),
        powershell(expected),
        powershell(yaml),
    ];
    for (n, file) in files.iter().enumerate() {
        let name = format!("file-{n}");
        world.put_bytes(&name, "settings", file);
        world.order(&name, from_secret(&name));
        assert_contains(
            &world.fake.nth("provision", n + 1).text,
            &format!(r#""parameters":{expected}"#),
        );
    }
    world.create(Instance, "inline", json!({"service": "cache", "parameters": {"big": 9_007_199_254_740_993_i64, "none": null, "empty": {}, "ratio": 0.5}}));
    assert_contains(
        &world.fake.nth("provision", 6).text,
        r#"{"big":9007199254740993,"empty":{},"none":null,"ratio":0.5}"#,
    );
    world.put_bytes("broken", "settings", b"password: [hunter2");
    world.order("broken", from_secret("broken"));
    let message = world.stalled(Instance, "broken", "InvalidParameters");
    assert!(
        message.contains("key settings of Secret broken is not valid JSON or YAML (line")
            && !message.contains("hunter2"),
        "{message}"
    );
    for (file, cause) in [
        ("{\n  // disk\n  \"size\": 20\n}", "comment (line 2)"),
        ("pw: !hunter2", "starts with ! (line 1)"),
    ] {
        world.put_bytes("broken", "settings", file.as_bytes());
        let stalled = world.says(Instance, "broken", cause);
        assert!(!stalled.to_string().contains("hunter2"), "{stalled}");
    }
    assert_eq!(world.fake.count("provision"), 6);
}

#[test]
fn a_doubt_about_applied_parameters_only_warns() {
    let world = World::new();
    world.put_secret("extra", json!({"settings": "pw: null"}));
    world.order("db", from_secret("extra"));
    world.bind("app", "db", from_secret("extra"));
    world.ready(Binding, "app");
    world.put_secret("extra", json!({"settings": "pw: !hunter2"}));
    for (kind, name) in [(Instance, "db"), (Binding, "app")] {
        world.says(kind, name, "keeps using them");
        world.ready(kind, name);
    }
    let rotate = json!({"metadata": {"annotations": {"osb-operator.dev/rotate": "1"}}});
    world.patch(Binding, "app", rotate);
    assert_eq!(
        world.fake.nth("bind", 2).body["parameters"],
        json!({"pw": null})
    );

    let manifests = "{apiVersion: osb-operator.dev/v1, kind: ServiceInstance, metadata: {name: db}, spec: {service: db, plan: small, parametersFrom: [secretKeyRef: {name: extra, key: settings}]}}
---
{apiVersion: v1, kind: Secret, metadata: {name: extra}, stringData: {settings: 'pw: !hunter2', other: !x y}}
---
{apiVersion: apps/v1, kind: Deployment, metadata: {name: !Ref app}}";
    let user = User::admin(&world);
    let validate = |text: &str| user.answering("validate -f -", text);
    assert_contains(&validate(manifests).ok(), "warning");
    for (from, to, line) in [
        ("name: db", "name: new", "-:1: error"),
        ("plan: small", "plan: !x small", "-:1: error"),
        ("'pw: !hunter2'", "!x 'pw:'", "-:3: error"),
    ] {
        let report = validate(&manifests.replace(from, to)).out;
        assert_contains(&report, line);
        assert_contains(&report, "starts with !");
    }

    world.bind("new", "db", from_secret("extra"));
    assert_contains(
        &world.stalled(Binding, "new", "InvalidParameters"),
        "starts with !",
    );
    world.put_secret("extra", json!({"settings": "pw: !hunter2\nsize: 2"}));
    for (kind, name) in [(Instance, "db"), (Binding, "app")] {
        assert_contains(
            &world.stalled(kind, name, "InvalidParameters"),
            "starts with !",
        );
    }
    assert_eq!(
        ["update", "bind"].map(|call| world.fake.count(call)),
        [0, 2]
    );
}

#[test]
fn parameters_are_checked_against_the_schema_before_any_call() {
    let world = World::idle().started();
    let schema = |properties: Value| json!({"parameters": {"$schema": "http://json-schema.org/draft-04/schema#", "properties": properties, "additionalProperties": false}});
    let size = |most: u32| json!({"disk": {"properties": {"size": {"type": "integer", "maximum": most, "exclusiveMaximum": true}}}});
    let remote = json!({"parameters": {"$ref": format!("{}/schema", world.fake.url())}});
    let plans = &mut broker::catalog()["services"][0]["plans"];
    plans[0]["schemas"] = json!({"service_instance": {"create": schema(size(10)), "update": schema(size(20))}, "service_binding": {"create": schema(json!({}))}});
    plans[1]["schemas"] = json!({"service_instance": {"create": remote}});
    world.fake.state().catalog["services"][0]["plans"] = plans.clone();
    world.add_broker(json!({}));

    world.put_secret("extra", json!({"settings": "disk: {size: hunter2}"}));
    world.order("db", from_secret("extra"));
    let message = world.stalled(Instance, "db", "InvalidParameters");
    assert!(
        message.contains("parameters.disk.size")
            && message.contains("integer")
            && !message.contains("hunter2"),
        "{message}"
    );
    world.put_secret("extra", json!({"settings": "disk: {size: 9}"}));
    world.ready(Instance, "db");
    world.put_secret("extra", json!({"settings": "disk: {size: 20}"}));
    assert_contains(
        &world.stalled(Instance, "db", "InvalidParameters"),
        "maximum of 20",
    );
    world.bind("app", "db", json!({"parameters": {"rol": "x"}}));
    assert_contains(&world.stalled(Binding, "app", "InvalidParameters"), "rol");
    assert_eq!(world.fake.writes(), ["provision"]);

    world.order(
        "unchecked",
        json!({"plan": "large", "parameters": {"anything": 1}}),
    );
    world.ready(Instance, "unchecked");
    assert_contains(
        &text(&world.event("broker", "CatalogLoaded")["message"]),
        "db/large: parameters are not checked",
    );
    assert_eq!(world.fake.count("unknown"), 0);
}
