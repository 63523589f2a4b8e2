//! What the API server takes, refuses and shows.

use std::process::Command;

use crate::support::{helper, world::Space, *};

#[test]
fn the_shipped_crds_are_current() {
    let printed = helper::run(
        Command::new(env!("CARGO_BIN_EXE_osb-operator")).arg("crds"),
        "",
    )
    .ok();
    let mut files: Vec<_> = std::fs::read_dir(root().join("crds"))
        .unwrap()
        .map(|file| file.unwrap().path())
        .collect();
    files.sort();
    assert!(
        printed
            == files
                .iter()
                .map(|file| std::fs::read_to_string(file).unwrap())
                .collect::<String>(),
        "crds/ is stale; run: make crds"
    );
}

#[test]
fn every_field_has_a_description() {
    fn undescribed(path: &str, schema: &Value, found: &mut Vec<String>) {
        for (name, field) in schema["properties"].as_object().into_iter().flatten() {
            found.extend(
                field["description"]
                    .is_null()
                    .then(|| format!("{path}.{name}")),
            );
            undescribed(
                &format!("{path}.{name}"),
                field.get("items").unwrap_or(field),
                found,
            );
        }
    }
    let mut found = Vec::new();
    for file in std::fs::read_dir(root().join("crds")).unwrap() {
        let crd: Value =
            serde_saphyr::from_str(&std::fs::read_to_string(file.unwrap().path()).unwrap())
                .unwrap();
        undescribed(
            &text(&crd["spec"]["names"]["kind"]),
            &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"],
            &mut found,
        );
    }
    assert_eq!(found, [""; 0]);
}

#[test]
fn what_can_never_work_is_refused_naming_the_field() {
    let space = Space::new(&Plane::shared());
    let login = json!({"secretName": "login"});
    let base = |kind| match kind {
        Broker => json!({"url": "https://broker.example.com"}),
        Instance => json!({"service": "db"}),
        _ => json!({"instanceRef": {"name": "db"}}),
    };
    for (kind, spec, words) in [
        (Broker, json!({"url": null}), "spec.url: Required"),
        (Broker, json!({"url": "broker.example.com"}), "spec.url"),
        (
            Broker,
            json!({"url": "https://user:password@broker.example.com"}),
            "spec.url",
        ),
        (
            Broker,
            json!({"url": "http://broker.example.com"}),
            "allowInsecureHTTP",
        ),
        (
            Broker,
            json!({"url": "http://127.0.0.1.example.com"}),
            "allowInsecureHTTP",
        ),
        (Broker, json!({"osbVersion": "2.10"}), "spec.osbVersion"),
        (
            Broker,
            json!({"auth": {"basic": login, "bearer": login}}),
            "spec.auth",
        ),
        (Broker, json!({"timeout": "soon"}), "spec.timeout"),
        (Broker, json!({"timeout": "0s"}), "longer than zero"),
        (
            Broker,
            json!({"limits": {"concurrentRequests": 0}}),
            "spec.limits.concurrentRequests",
        ),
        (
            Broker,
            json!({"protocol": "Waldur"}),
            "waldur must be set if protocol is Waldur",
        ),
        (
            Broker,
            json!({"tls": {"caBundle": "LS0tLS1CRUdJTg=="}}),
            "not Base64",
        ),
        (
            Broker,
            json!({"allowedNamespaces": {"from": "Selector"}}),
            "spec.allowedNamespaces",
        ),
        (
            Broker,
            json!({"catalog": {"include": ["postgres"]}}),
            "spec.catalog.include",
        ),
        (Instance, json!({"service": ""}), "spec.service"),
        (Instance, json!({"parameters": [1]}), "spec.parameters"),
        (
            Instance,
            json!({"parametersFrom": [{}]}),
            "exactly one of secretKeyRef",
        ),
        (
            Instance,
            json!({"parametersFrom": [{"secretKeyRef": {"name": "a", "key": "b"}, "path": "x"}]}),
            "JSON Pointer",
        ),
        (
            Instance,
            json!({"deletionPolicy": "Orphan"}),
            "spec.deletionPolicy",
        ),
        (
            Instance,
            json!({"maintenance": {"policy": "Automatic", "version": "1.0.0"}}),
            "spec.maintenance",
        ),
        (Instance, json!({"adopt": {"id": ".."}}), "spec.adopt.id"),
        (
            Binding,
            json!({"instanceRef": {"name": "Not A Name"}}),
            "spec.instanceRef.name",
        ),
        (
            Binding,
            json!({"secret": {"type": "kubernetes.io/service-account-token"}}),
            "spec.secret.type",
        ),
        (
            Binding,
            json!({"secret": {"type": "bootstrap.kubernetes.io/token"}}),
            "spec.secret.type",
        ),
        (
            Binding,
            json!({"secret": {"labels": {"osb-operator.dev/role": "x"}}}),
            "reserved",
        ),
        (
            Binding,
            json!({"secret": {"labels": {"team": "not a value"}}}),
            "spec.secret.labels",
        ),
        (
            Binding,
            json!({"secret": {"annotations": {"osb-operator.dev/origin": "x"}}}),
            "reserved",
        ),
        (
            Binding,
            json!({"secret": {"template": {"a/b": "x"}}}),
            "spec.secret.template",
        ),
        (
            Binding,
            json!({"rotation": {"every": "1w"}}),
            "spec.rotation.every",
        ),
        (
            Binding,
            json!({"rollout": [{"kind": "Pod", "name": "a"}]}),
            "spec.rollout[0].kind",
        ),
        (Action, json!({}), "exactly one of"),
        (Action, json!({"pull": {}, "unlink": {}}), "exactly one of"),
    ] {
        assert_contains(
            &space
                .try_create(kind, "bad", json!({"spec": merged(base(kind), spec)}))
                .unwrap_err(),
            words,
        );
    }
}

#[test]
fn immutable_fields_can_be_neither_changed_added_nor_removed() {
    let space = Space::new(&Plane::shared());
    space.create(Broker, "it", json!({"url": "https://broker.example.com"}));
    let fresh = space.create(
        Instance,
        "it",
        json!({"service": "db", "brokerRef": {"name": "it"}}),
    );
    assert_eq!(fresh["status"], json!({"observedGeneration": -1}));
    space.create(Binding, "it", json!({"instanceRef": {"name": "it"}}));
    space.create(
        Action,
        "it",
        json!({"instanceRef": {"name": "it"}, "report": "team"}),
    );
    for (kind, change) in [
        (
            Broker,
            json!({"protocol": "Waldur", "waldur": {"projectID": "0".repeat(32)}}),
        ),
        (Instance, json!({"service": "cache"})),
        (Instance, json!({"brokerRef": null})),
        (Instance, json!({"adopt": {"id": "x"}})),
        (Binding, json!({"instanceRef": {"namespace": "other"}})),
        (Binding, json!({"adopt": {"id": "x"}})),
        (Action, json!({"report": "details"})),
    ] {
        assert_contains(
            &space
                .try_patch(kind, "it", json!({"spec": change}))
                .unwrap_err(),
            "immutable",
        );
    }
}

#[test]
fn kubectl_shows_the_reason_that_matters() {
    let world = World::new();
    world.pair(json!({}));
    world.edit(Instance, "db", json!({"plan": "larg"}));
    world.reconciling(Instance, "db", "PlanNotFound");
    let table = world
        .plane
        .kubectl(&["get", "osb", "-n", &world.name], "")
        .ok();
    let row = |name: &str| {
        table
            .lines()
            .find(|line| line.contains(name))
            .unwrap()
            .split_whitespace()
            .skip(1)
            .take(4)
            .collect::<Vec<_>>()
    };
    assert_eq!(
        row("serviceinstance.osb-operator.dev/db"),
        ["db", "small", "True", "PlanNotFound"]
    );
    assert_eq!(
        row("servicebinding.osb-operator.dev/app"),
        ["db", "app", "True", "Bound"]
    );
}

#[test]
fn an_edit_that_changes_nothing_passes_and_calls_no_broker() {
    let mut world = World::new();
    world.pair(json!({}));
    let service_id = world.get(Instance, "db")["status"]["serviceID"].clone();
    let refused = |world: &World, kind, name, spec: Value| {
        let refusal = world
            .try_patch(kind, name, json!({"spec": spec}))
            .unwrap_err();
        assert_contains(&refusal, "immutable");
    };
    for spec in [
        json!({"brokerRef": {"name": "broker"}}),
        json!({"brokerRef": {"namespace": world.name}}),
        json!({"brokerRef": {"namespace": null}}),
        json!({"brokerRef": null}),
        json!({"service": service_id}),
        json!({"service": "db"}),
    ] {
        world.edit(Instance, "db", spec);
        world.ready(Instance, "db");
    }
    refused(
        &world,
        Instance,
        "db",
        json!({"brokerRef": {"name": "other"}}),
    );
    refused(
        &world,
        Instance,
        "db",
        json!({"brokerRef": {"name": "broker", "namespace": "other"}}),
    );
    refused(&world, Instance, "db", json!({"service": "cache"}));
    for namespace in [json!(world.name), json!(null)] {
        world.edit(
            Binding,
            "app",
            json!({"instanceRef": {"namespace": namespace}}),
        );
        world.ready(Binding, "app");
    }
    refused(
        &world,
        Binding,
        "app",
        json!({"instanceRef": {"namespace": "other"}}),
    );
    refused(
        &world,
        Binding,
        "app",
        json!({"instanceRef": {"name": "other"}}),
    );
    assert_eq!(world.fake.writes(), ["provision", "bind"]);

    // A restored instance that waits for its broker has no brokerRef in its status yet.
    world.stop();
    let backup = world.lose(Instance, "db");
    world.start();
    world.remove(Broker, "broker");
    world.try_create(Instance, "db", backup).unwrap();
    world.reconciling(Instance, "db", "BrokerNotFound");
    refused(
        &world,
        Instance,
        "db",
        json!({"brokerRef": {"name": "other"}}),
    );
    world.edit(Instance, "db", json!({"brokerRef": {"name": "broker"}}));
}
