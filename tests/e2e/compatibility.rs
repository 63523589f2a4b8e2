//! What a release stored and offered must work in every later one. `tests/fixtures/releases` has a folder a release.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
    process::Command,
};

use reqwest::Method;

use crate::support::{helper, world::Space, *};

const KINDS: [Kind; 5] = [Secret, Broker, Instance, Binding, Action];

fn releases() -> Vec<PathBuf> {
    let folders: Vec<_> = std::fs::read_dir(root().join("tests/fixtures/releases"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .collect();
    assert!(!folders.is_empty());
    folders
}

fn read<T: serde::de::DeserializeOwned>(release: &Path, name: &str) -> T {
    serde_json::from_slice(&std::fs::read(release.join(name)).unwrap()).unwrap()
}

/// Each field's path, with the keywords of its schema that decide what it takes.
fn fields() -> BTreeMap<String, Value> {
    fn walk(path: String, schema: &Value, found: &mut BTreeMap<String, Value>) {
        let children = schema["properties"]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(name, child)| (name.as_str(), child));
        let elements = ["items", "additionalProperties"]
            .into_iter()
            .filter_map(|key| Some(("*", schema.get(key)?)));
        children
            .chain(elements)
            .for_each(|(name, child)| walk(format!("{path}.{name}"), child, found));
        let rules = schema["x-kubernetes-validations"]
            .as_array()
            .map(|rules| rules.iter().map(|rule| &rule["rule"]).collect::<Vec<_>>());
        let noise = json!({"description": null, "title": null, "properties": null, "items": null, "additionalProperties": null, "x-kubernetes-validations": rules});
        found.insert(path, merged(schema.clone(), noise));
    }
    let mut found = BTreeMap::new();
    for file in std::fs::read_dir(root().join("crds")).unwrap() {
        let crd: Value =
            serde_saphyr::from_str(&std::fs::read_to_string(file.unwrap().path()).unwrap())
                .unwrap();
        walk(
            text(&crd["spec"]["names"]["kind"]),
            &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"],
            &mut found,
        );
    }
    found
}

/// The keywords by which `now` refuses or changes something that `then` took.
fn tightened(then: &Value, now: &Value) -> Vec<String> {
    let within = |part: &Value, whole: &Value| {
        part.as_array()
            .into_iter()
            .flatten()
            .all(|item| whole.as_array().is_some_and(|whole| whole.contains(item)))
    };
    let keywords: BTreeSet<_> = [then, now]
        .into_iter()
        .flat_map(|schema| schema.as_object().into_iter().flatten())
        .map(|(keyword, _)| keyword)
        .collect();
    let is_no_tighter = |keyword: &str| match (keyword, &then[keyword], &now[keyword]) {
        ("type", then, now) if then == "integer" && now == "number" => true,
        ("type" | "default" | "x-kubernetes-preserve-unknown-fields", then, now) => then == now,
        (_, _, Value::Null) => true,
        ("required" | "x-kubernetes-validations", then, now) => within(now, then),
        ("enum", then @ Value::Array(_), now) => within(then, now),
        (limit, Value::Number(then), Value::Number(now)) => {
            if limit.starts_with("max") {
                now.as_f64() >= then.as_f64()
            } else {
                now.as_f64() <= then.as_f64()
            }
        }
        (_, then, now) => then == now,
    };
    keywords
        .into_iter()
        .filter(|keyword| !is_no_tighter(keyword))
        .cloned()
        .collect()
}

/// Drops the rules that refuse nothing which a release took: those that pass without a field that it lacked, and those on
/// a whole object that only add exceptions to one that it had on the spec.
fn without_harmless_rules(
    mut fields: BTreeMap<String, Value>,
    released: &BTreeMap<String, Value>,
) -> BTreeMap<String, Value> {
    let new_paths: Vec<_> = fields
        .keys()
        .filter(|path| !released.contains_key(*path))
        .cloned()
        .collect();
    for (path, schema) in &mut fields {
        let mut harmless_starts = Vec::new();
        for field in new_paths
            .iter()
            .filter_map(|new| new.strip_prefix(&format!("{path}.")))
        {
            harmless_starts.push(format!("!has(self.{field}) || "));
            harmless_starts.push(format!(
                "has(self.{field}) == has(oldSelf.{field}) && (!has(self.{field}) || "
            ));
        }
        let on_spec = released
            .get(&format!("{path}.spec"))
            .and_then(|spec| spec["x-kubernetes-validations"].as_array());
        for rule in on_spec.into_iter().flatten() {
            harmless_starts.push(format!("({}) || ", text(rule).replace("elf.", "elf.spec.")));
        }
        if let Some(Value::Array(rules)) = schema.get_mut("x-kubernetes-validations") {
            rules.retain(|rule| {
                !harmless_starts
                    .iter()
                    .any(|start| text(rule).starts_with(start))
            });
        }
    }
    fields
}

/// Each subcommand with each of its flags and variables.
fn flags() -> BTreeSet<String> {
    fn walk(binary: &str, words: Vec<String>, found: &mut BTreeSet<String>) {
        let help = helper::run(Command::new(binary).args(&words[1..]).arg("--help"), "").ok();
        let options = help
            .lines()
            .map(str::trim_start)
            .filter(|line| line.starts_with('-'))
            .flat_map(|line| {
                line.split([' ', ',', '['])
                    .take_while(|word| word.is_empty() || word.starts_with('-'))
            });
        let variables = help
            .split_whitespace()
            .filter(|word| word.starts_with("OSB_OPERATOR_"))
            .map(|word| word.split('=').next().unwrap());
        found.extend(
            options
                .chain(variables)
                .filter(|name| name.len() > 1)
                .map(|name| format!("{} {name}", words.join(" "))),
        );
        let commands = help
            .lines()
            .skip_while(|line| *line != "Commands:")
            .skip(1)
            .take_while(|line| !line.is_empty());
        for command in commands
            .filter(|line| !line.starts_with("   "))
            .filter_map(|line| line.split_whitespace().next())
            .filter(|command| *command != "help")
        {
            walk(
                binary,
                [words.clone(), vec![command.to_owned()]].concat(),
                found,
            );
        }
    }
    let mut found = BTreeSet::new();
    walk(
        env!("CARGO_BIN_EXE_osb-operator"),
        vec!["osb-operator".into()],
        &mut found,
    );
    walk(
        env!("CARGO_BIN_EXE_kubectl-osb"),
        vec!["kubectl-osb".into()],
        &mut found,
    );
    found
}

#[test]
fn no_field_is_lost_or_tightened_and_no_flag_goes_away() {
    let flags = flags();
    for release in releases() {
        let released = read::<BTreeMap<String, Value>>(&release, "fields.json");
        let fields = without_harmless_rules(fields(), &released);
        for (path, then) in released {
            assert_eq!(
                tightened(&then, fields.get(&path).unwrap_or(&Value::Null)),
                [""; 0],
                "{path}"
            );
        }
        assert_eq!(
            &read::<BTreeSet<String>>(&release, "flags.json") - &flags,
            BTreeSet::new()
        );
    }
}

#[test]
fn the_comparison_tells_tighter_from_looser() {
    let then = json!({"type": "string", "maxLength": 9, "enum": ["a", "b"], "required": ["a"]});
    for looser in [
        json!({"maxLength": 10}),
        json!({"maxLength": null}),
        json!({"enum": ["a", "b", "c"]}),
        json!({"required": []}),
    ] {
        assert_eq!(tightened(&then, &merged(then.clone(), looser)), [""; 0]);
    }
    for tighter in [
        json!({"maxLength": 8}),
        json!({"minLength": 1}),
        json!({"enum": ["a"]}),
        json!({"required": ["a", "b"]}),
        json!({"x-kubernetes-validations": ["false"]}),
    ] {
        assert_eq!(tightened(&then, &merged(then.clone(), tighter)).len(), 1);
    }
    assert_eq!(tightened(&then, &Value::Null), ["type"]);
}

/// Origins name their namespace, so each release's objects have one of their own.
fn world_of(version: &str) -> World {
    World::within(Space::named(
        &Plane::shared(),
        &format!("release-{}", version.replace('.', "-")),
    ))
}

#[test]
fn stored_objects_resume_with_no_broker_write() {
    for release in releases() {
        let (stored, mut world) = (
            read::<Value>(&release, "objects.json"),
            world_of(release.file_name().unwrap().to_str().unwrap()),
        );
        stored["instances"]
            .as_object()
            .unwrap()
            .iter()
            .for_each(|(id, plan)| world.fake.plant_instance(id, &text(plan)));
        stored["bindings"]
            .as_object()
            .unwrap()
            .iter()
            .for_each(|(id, held)| {
                world
                    .fake
                    .plant_binding(id, &text(&held["instance"]), held["credentials"].clone());
            });
        let of = |kind: Kind| {
            stored["objects"]
                .as_array()
                .unwrap()
                .iter()
                .filter(move |object| object["kind"] == kind.names().1)
        };
        for (kind, object) in KINDS
            .into_iter()
            .flat_map(|kind| of(kind).map(move |object| (kind, object)))
        {
            let (name, mut object) = (text(&object["metadata"]["name"]), object.clone());
            if kind == Broker {
                object["spec"]["url"] = json!(world.fake.url());
            }
            let created = world.try_create(kind, &name, object.clone()).unwrap();
            if kind != Secret {
                // A UID cannot be chosen, so status is made to count for the new one.
                let status = merged(
                    object["status"].clone(),
                    json!({"uid": created["metadata"]["uid"]}),
                );
                world.plane.must(
                    Method::PATCH,
                    &format!(
                        "{}/status?fieldValidation=Strict",
                        kind.path(&world.name, &name)
                    ),
                    &json!({"status": status}),
                );
            }
        }
        let delivered = world.get(Secret, "finished");
        world.start();
        for (kind, object) in KINDS[1..]
            .iter()
            .flat_map(|kind| of(*kind).map(move |object| (*kind, object)))
        {
            let name = text(&object["metadata"]["name"]);
            if object["status"]["held"].is_string() {
                // A nudge would end the hold.
                world.edit(kind, &name, json!({"deletionPolicy": "Delete"}));
                world.wait(kind, &name, |object| {
                    object["status"]["observedGeneration"] == 2
                });
                world.stalled(kind, &name, "FailureHeld");
                continue;
            }
            world.nudge(kind, &name);
            let status = &world.ready(kind, &name)["status"];
            match kind {
                Binding => assert_eq!(
                    world.secret(&name)["password"],
                    world.fake.password(&text(&status["id"]))
                ),
                _ => assert_eq!(status["id"], object["status"]["id"]),
            }
        }
        assert_eq!(
            (world.fake.writes(), world.get(Secret, "finished")),
            (vec![], delivered)
        );
        world.rotate("finished");
        for kind in [Binding, Instance] {
            world
                .names(kind)
                .iter()
                .for_each(|name| world.remove(kind, name));
        }
        world.fake.assert_empty();
    }
}

/// Run once for each release.
#[test]
#[ignore = "writes the fixtures of this version"]
fn record() {
    let mut world = world_of(env!("CARGO_PKG_VERSION"));
    let waldur = waldur::Waldur::start(&["--auto-approve"]);
    world.start();
    world.create(
        Broker,
        "market",
        waldur.broker_spec(&world, "owner", json!({})),
    );
    world.order("market", super::waldur::postgres(json!({})));
    world.create(
        Action,
        "finished",
        json!({"instanceRef": {"name": "market"}, "suggestName": {}}),
    );
    world.ready(Action, "finished");
    for (kind, name) in [(Instance, "market"), (Broker, "market"), (Secret, "waldur")] {
        world.remove(kind, name);
    }

    world.add_broker(json!({
        "parameters": {"defaults": [{"plans": ["db/*"], "values": {"region": "north"}}]},
        "quotas": [{"plans": ["db/large"], "perNamespace": 1}],
    }));
    world.order("keyed", json!({"stableKey": "orders-1"}));
    world.ready(Instance, "keyed");
    world
        .fake
        .once("provision", Script::ActThenAnswer(500, "{}".into()));
    world.order("held", json!({"onFailure": "Hold"}));
    world.stalled(Instance, "held", "FailureHeld");
    for name in ["finished", "updating"] {
        world.order(name, json!({"parameters": {"size": 1}}));
        world.ready(Instance, name);
    }
    let spec = json!({"parameters": {"role": "reader"}, "rotation": {"overlap": "36500d"}, "secret": {"labels": {"team": "shop"}}});
    for name in ["finished", "overlapping", "rotating"] {
        world.bind(name, "finished", spec.clone());
        world.ready(Binding, name);
    }
    world.rotate("overlapping");
    (world.fake.state().asynchronous, world.fake.state().stuck) = (true, true);
    world.order("provisioning", json!({}));
    world.edit(Instance, "updating", json!({"plan": "large"}));
    world.bind("binding", "finished", spec);
    world.annotate(Binding, "rotating", "rotate", Some("1"));
    for (kind, name) in [
        (Instance, "provisioning"),
        (Instance, "updating"),
        (Binding, "binding"),
        (Binding, "rotating"),
    ] {
        world.says(kind, name, "busy with");
    }
    world.stop();

    let volatile = json!({"metadata": {"uid": null, "resourceVersion": null, "creationTimestamp": null, "generation": null, "managedFields": null}});
    let objects = KINDS.into_iter().flat_map(|kind| {
        world
            .list(kind)
            .into_iter()
            .map(move |object| merged(object, json!({"kind": kind.names().1})))
    });
    let objects: Vec<_> = objects
        .filter(|object| object["metadata"]["name"] != "login")
        .map(|object| merged(object, volatile.clone()))
        .collect();
    let state = world.fake.state();
    let instances: BTreeMap<_, _> = state
        .instances
        .iter()
        .map(|(id, held)| (id, &held.plan))
        .collect();
    let bindings: BTreeMap<_, _> = state
        .bindings
        .iter()
        .map(|(id, held)| {
            (
                id,
                json!({"instance": held.instance, "credentials": held.answer["credentials"]}),
            )
        })
        .collect();
    let folder = root()
        .join("tests/fixtures/releases")
        .join(env!("CARGO_PKG_VERSION"));
    std::fs::create_dir_all(&folder).unwrap();
    for (name, content) in [
        (
            "objects",
            json!({"objects": objects, "instances": instances, "bindings": bindings}),
        ),
        ("fields", json!(fields())),
        ("flags", json!(flags())),
    ] {
        std::fs::write(
            folder.join(format!("{name}.json")),
            format!("{content:#}\n"),
        )
        .unwrap();
    }
}
