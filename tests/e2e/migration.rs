//! Moving off Service Catalog, with the garbage collector running.

use std::{os::unix::fs::PermissionsExt, process::Stdio};

use reqwest::Method;

use crate::{
    cli::User,
    support::{world::Space, *},
};

const VERSION: &str = "servicecatalog.k8s.io/v1beta1";

fn path(kind: &str, namespace: &str) -> String {
    let plural = kind.to_lowercase() + if kind.ends_with('s') { "es" } else { "s" };
    if kind.starts_with("Cluster") {
        format!("/apis/{VERSION}/{plural}")
    } else {
        format!("/apis/{VERSION}/namespaces/{namespace}/{plural}")
    }
}

/// Creates an object as Service Catalog would have left it, applied by Flux.
fn plant(space: &Space, kind: &str, name: &str, spec: Value, status: Value) -> Value {
    let finalizers = Vec::from_iter(
        (!kind.ends_with("Class") && !kind.ends_with("Plan"))
            .then_some("kubernetes-incubator/service-catalog"),
    );
    let mut object = json!({"apiVersion": VERSION, "kind": kind, "metadata": {"name": name, "finalizers": finalizers}});
    object["spec"] = spec;
    object["metadata"]["labels"] = json!({"kustomize.toolkit.fluxcd.io/name": "apps"});
    let collection = path(kind, &space.name);
    space.plane.must(Method::POST, &collection, &object);
    let at_rest =
        json!({"reconciledGeneration": 1, "conditions": [{"type": "Ready", "status": "True"}]});
    space.plane.must(
        Method::PATCH,
        &format!("{collection}/{name}/status"),
        &json!({"status": merged(at_rest, status)}),
    )
}

fn old_names(space: &Space, kind: &str) -> Vec<String> {
    let list = space
        .plane
        .must(Method::GET, &path(kind, &space.name), &Value::Null);
    let staying = list["items"]
        .as_array()
        .unwrap()
        .iter()
        .filter(|old| old["metadata"]["deletionTimestamp"].is_null());
    staying.map(|old| text(&old["metadata"]["name"])).collect()
}

fn plant_owned_secret(space: &Space, name: &str, binding: &Value, data: Value) {
    let Value::Object(meta) = &binding["metadata"] else {
        panic!()
    };
    let owner = json!({"apiVersion": VERSION, "kind": "ServiceBinding", "name": meta["name"], "uid": meta["uid"], "controller": true, "blockOwnerDeletion": true});
    space
        .try_create(
            Secret,
            name,
            merged(json!({"metadata": {"ownerReferences": [owner]}}), data),
        )
        .unwrap();
}

/// The namespace `shop` uses a cluster-wide broker, and `lab` has its own.
struct Cluster {
    world: World,
    shop: Space,
    lab: Space,
    admin: User,
}

impl Cluster {
    fn new() -> Self {
        let fixtures = root().join("tests/fixtures/service-catalog");
        let mut world = World::on(Plane::private(&[&fixtures.join("crds.yaml")]));
        let (shop, lab) = (world.neighbour(), world.neighbour());
        let cluster = Self {
            admin: User::admin(&world),
            world,
            shop,
            lab,
        };
        cluster.plant_shop();
        cluster.plant_lab();
        cluster
            .world
            .plane
            .kubectl(
                &[
                    "apply",
                    "-f",
                    fixtures.join("release.yaml").to_str().unwrap(),
                ],
                "",
            )
            .ok();
        cluster
    }

    fn plant_shop(&self) {
        let (shop, fake) = (&self.shop, &self.world.fake);
        self.lab.put_secret(
            "login",
            json!({"username": "platform", "password": "open-sesame"}),
        );
        let login = json!({"basic": {"secretRef": {"namespace": self.lab.name, "name": "login"}}});
        plant(
            shop,
            "ClusterServiceBroker",
            "shared",
            json!({"url": fake.url(), "authInfo": login, "relistDuration": "15m0s"}),
            json!({}),
        );
        plant(
            shop,
            "ClusterServiceClass",
            "c1",
            json!({"externalID": "db-id", "externalName": "db", "clusterServiceBrokerName": "shared"}),
            json!({}),
        );
        // The broker has renamed its plans since, and `large` is another plan now.
        let class = json!({"name": "c1"});
        plant(
            shop,
            "ClusterServicePlan",
            "p1",
            json!({"externalID": "small-id", "externalName": "large", "clusterServiceClassRef": class}),
            json!({}),
        );
        shop.put_secret("extra", json!({"all": r#"{"token": "t"}"#}));
        let spec = json!({
            "externalID": "i-1", "clusterServiceClassRef": class, "clusterServicePlanRef": {"name": "p1"},
            "parameters": {"size": 5}, "parametersFrom": [{"secretKeyRef": {"name": "extra", "key": "all"}}],
        });
        plant(
            shop,
            "ServiceInstance",
            "db",
            spec,
            json!({"externalProperties": {"clusterServicePlanExternalID": "small-id"}}),
        );
        let transforms = json!([
            {"renameKey": {"from": "password", "to": "PASSWORD"}},
            {"addKey": {"key": "LOGIN", "jsonPathExpression": "{.username}:{.PASSWORD}"}},
            {"removeKey": {"key": "username"}},
        ]);
        let spec = json!({"externalID": "b-1", "instanceRef": {"name": "db"}, "secretName": "app-login", "secretTransforms": transforms});
        let binding = plant(shop, "ServiceBinding", "app", spec, json!({}));
        plant_owned_secret(
            shop,
            "app-login",
            &binding,
            json!({"stringData": {"PASSWORD": "old", "LOGIN": "ann:old", "port": "5432"}}),
        );
        fake.plant_instance("i-1", "small-id");
        fake.plant_binding(
            "b-1",
            "i-1",
            json!({"username": "ann", "password": "old", "port": 5432}),
        );
    }

    fn plant_lab(&self) {
        let (lab, fake) = (&self.lab, &self.world.fake);
        let login = json!({"basic": {"secretRef": {"name": "login"}}});
        plant(
            lab,
            "ServiceBroker",
            "own",
            json!({"url": fake.url(), "authInfo": login}),
            json!({}),
        );
        plant(
            lab,
            "ServiceClass",
            "c2",
            json!({"externalID": "cache-id", "externalName": "cache", "serviceBrokerName": "own"}),
            json!({}),
        );
        plant(
            lab,
            "ServicePlan",
            "p2",
            json!({"externalID": "only-id", "externalName": "only", "serviceClassRef": {"name": "c2"}}),
            json!({}),
        );
        let failed = json!({"conditions": [{"type": "Failed", "status": "True", "reason": "UpdateFailed", "message": "no\u{1b}[2J"}]});
        for (name, status) in [
            ("cache", json!({})),
            ("busy", json!({"currentOperation": "Update"})),
            ("failed", failed),
        ] {
            let spec = json!({"externalID": format!("i-{name}"), "serviceClassRef": {"name": "c2"}, "servicePlanRef": {"name": "p2"}});
            plant(lab, "ServiceInstance", name, spec, status);
            let binding = plant(
                lab,
                "ServiceBinding",
                name,
                json!({"externalID": format!("b-{name}"), "instanceRef": {"name": name}}),
                json!({}),
            );
            plant_owned_secret(lab, name, &binding, json!({"data": {"binary": "/wD+"}}));
            fake.plant_instance(&format!("i-{name}"), "only-id");
        }
    }

    /// A broker with restrictions, whose instances are on a removed plan, on a filtered one and of a removed service.
    fn plant_retired_plans(&self) {
        let (shop, fake) = (&self.shop, &self.world.fake);
        let login = json!({"basic": {"secretRef": {"namespace": self.lab.name, "name": "login"}}});
        let restrictions = json!({"servicePlan": ["spec.free=true"]});
        let spec =
            json!({"url": fake.url(), "authInfo": login, "catalogRestrictions": restrictions});
        plant(shop, "ClusterServiceBroker", "strict", spec, json!({}));
        let removed = |is: bool| json!({"removedFromBrokerCatalog": is});
        for service in ["db", "queue"] {
            let spec = json!({"externalID": format!("{service}-id"), "externalName": service, "clusterServiceBrokerName": "strict", "bindable": true});
            plant(
                shop,
                "ClusterServiceClass",
                service,
                spec,
                removed(service == "queue"),
            );
        }
        for (service, id, name) in [
            ("db", "small", "small"),
            ("db", "dropped", "small"),
            ("db", "large", "large"),
            ("queue", "basic", "basic"),
        ] {
            let class = json!({"name": service});
            let spec = json!({"externalID": format!("{id}-id"), "externalName": name, "clusterServiceClassRef": class});
            plant(shop, "ClusterServicePlan", id, spec, removed(id != "small"));
            if id != "small" {
                let spec = json!({"externalID": format!("i-{id}"), "clusterServiceClassRef": class, "clusterServicePlanRef": {"name": id}});
                plant(shop, "ServiceInstance", id, spec, json!({}));
                fake.plant_instance(&format!("i-{id}"), &format!("{id}-id"));
            }
        }
    }

    /// Runs the manual's commands for going back, which hand `shop`'s `db` and `app` to Service Catalog.
    fn go_back(&self, backup: &str) {
        let manual = std::fs::read_to_string(root().join("docs/migration.md")).unwrap();
        let (_, section) = manual.split_once("## Going back").unwrap();
        for block in section.split("```sh").skip(1) {
            let script = block.split_once("```").unwrap().0;
            let script = script.replace("service-catalog-TIME.json", backup);
            let script = script.replace("shop", &self.shop.name);
            self.admin.shell(&format!("set -e\n{script}")).ok();
        }
    }

    /// Runs the manual's commands for removing an old object, on a binding of `lab` that is being deleted.
    fn remove_terminating_binding_by_hand(&self) {
        let lab = &self.lab;
        let spec = json!({"externalID": "b-app", "instanceRef": {"name": "busy"}});
        let binding = plant(lab, "ServiceBinding", "app", spec, json!({}));
        plant_owned_secret(lab, "app-login", &binding, json!({}));
        let binding = format!("{}/app", path("ServiceBinding", &lab.name));
        lab.plane.must(Method::DELETE, &binding, &json!({}));
        let manual = std::fs::read_to_string(root().join("docs/migration.md")).unwrap();
        let (_, section) = manual.split_once("### Removing an old object").unwrap();
        let script = section
            .split("```")
            .nth(1)
            .unwrap()
            .trim_start_matches("sh");
        self.admin.shell(&script.replace("shop", &lab.name)).ok();
    }

    fn stop_controller(&self) {
        let refusal = self.admin.run("migrate --apply --yes").failed();
        let (_, command) = refusal
            .trim()
            .split_once("stop it first: kubectl ")
            .unwrap();
        self.world
            .plane
            .kubectl(&command.split(' ').collect::<Vec<_>>(), "")
            .ok();
    }

    /// The UID and the data of each binding's Secret.
    fn secrets(&self) -> Vec<[Value; 2]> {
        let secrets = ["cache", "busy", "failed"].map(|name| self.lab.get(Secret, name));
        let secrets = secrets
            .into_iter()
            .chain([self.shop.get(Secret, "app-login")]);
        secrets
            .map(|secret| [secret["metadata"]["uid"].clone(), secret["data"].clone()])
            .collect()
    }

    fn backups(&self) -> Vec<std::path::PathBuf> {
        let files = self
            .admin
            .folder
            .path()
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().path());
        files
            .filter(|path| path.extension().is_some_and(|ending| ending == "json"))
            .collect()
    }
}

#[test]
#[expect(
    clippy::too_many_lines,
    reason = "one story, in which each step needs the one before"
)]
fn a_migration_calls_no_broker_and_outlasts_the_old_crds() {
    let mut cluster = Cluster::new();
    cluster.world.start();
    let (
        Cluster {
            world,
            shop,
            lab,
            admin,
        },
        secrets,
    ) = (&cluster, cluster.secrets());
    let planned = admin.run("migrate");
    assert_contains(&planned.err, "managed by Flux (Kustomization apps)");
    let plan = planned.ok();
    for words in [
        "db/large",
        "busy: work is in flight (Update)",
        "failed: it has failed (UpdateFailed",
        "stays with its instance busy",
    ] {
        assert_contains(&plan, words);
    }
    shop.bind("app", "db", json!({"adopt": {"id": "b-1"}}));
    assert_contains(&admin.run("migrate").ok(), "must name the Secret app-login");
    shop.remove(Binding, "app");
    assert_eq!(admin.json("migrate")["items"].as_array().unwrap().len(), 6);
    cluster.stop_controller();
    assert_contains(&admin.run("migrate --apply").failed(), "--yes");
    assert_contains(
        &admin
            .run("migrate --apply --yes --backup kubeconfig")
            .failed(),
        "nothing was changed",
    );
    assert_eq!((world.names(Broker).len(), cluster.backups().len()), (0, 0));
    assert!(shop.get(Secret, "app-login")["metadata"]["ownerReferences"].is_array());

    admin.run("migrate --apply --yes").ok();
    assert_eq!(
        [
            shop.id(Instance, "db"),
            shop.id(Binding, "app"),
            lab.id(Binding, "cache")
        ],
        ["i-1", "b-1", "b-cache"]
    );
    let spec = &shop.get(Instance, "db")["spec"];
    assert_eq!(
        [&spec["service"], &spec["plan"], &spec["parameters"]],
        [&json!("db"), &json!("small-id"), &json!({"size": 5})]
    );
    assert_eq!(
        [
            old_names(shop, "ServiceInstance"),
            old_names(shop, "ServiceBinding"),
            old_names(shop, "ClusterServiceBroker")
        ],
        [[""; 0]; 3]
    );
    assert_eq!(
        (
            old_names(lab, "ServiceInstance"),
            old_names(lab, "ServiceBroker")
        ),
        (vec!["busy".into(), "failed".into()], vec!["own".into()])
    );
    let [backup] = &cluster.backups()[..] else {
        panic!("not one backup")
    };
    assert_eq!(
        backup.metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );
    let backup = std::fs::read_to_string(backup).unwrap();
    for part in [
        "secretTransforms",
        "blockOwnerDeletion",
        "/wD+",
        "ValidatingWebhookConfiguration",
    ] {
        assert_contains(&backup, part);
    }
    assert_contains(&admin.run("migrate --apply --yes").err, "nothing to move");

    cluster.remove_terminating_binding_by_hand();
    // The garbage collector takes this one, which shows that it has dealt with the owners of the others.
    let busy = format!("{}/busy", path("ServiceBinding", &lab.name));
    plant_owned_secret(
        lab,
        "canary",
        &world.plane.must(Method::GET, &busy, &Value::Null),
        json!({}),
    );
    for kind in ["ServiceBinding", "ServiceInstance", "ServiceBroker"] {
        for name in old_names(lab, kind) {
            world.plane.must(
                Method::PATCH,
                &format!("{}/{name}", path(kind, &lab.name)),
                &json!({"metadata": {"finalizers": null}}),
            );
        }
    }
    world
        .plane
        .kubectl(
            &[
                "delete",
                "-f",
                root()
                    .join("tests/fixtures/service-catalog/crds.yaml")
                    .to_str()
                    .unwrap(),
            ],
            "",
        )
        .ok();
    lab.gone(Secret, "canary");
    assert!(lab.names(Secret).contains(&"app-login".into()));
    assert_contains(&admin.run("migrate").failed(), "no Service Catalog");
    assert_eq!(admin.json("migrate")["items"].as_array().unwrap().len(), 6);
    shop.nudge(Instance, "db");
    assert_eq!((cluster.secrets(), world.fake.writes()), (secrets, vec![]));

    let id = text(&admin.json(&format!("rotate app -n {} --wait", shop.name))["status"]["id"]);
    let password = world.fake.password(&id);
    assert_eq!(
        json!(shop.secret("app-login")),
        json!({"PASSWORD": password, "LOGIN": format!("user-{id:.8}:{password}"), "port": "5432"})
    );
    let bind = world.fake.nth("bind", 1).body;
    let namespace = world.plane.must(
        Method::GET,
        &format!("/api/v1/namespaces/{}", shop.name),
        &Value::Null,
    );
    assert_eq!(
        [
            &bind["context"]["clusterid"],
            &bind["bind_resource"]["app_guid"]
        ],
        [&json!("old-cluster"), &namespace["metadata"]["uid"]]
    );
}

#[test]
fn a_migration_that_fails_or_is_killed_can_be_run_again() {
    let mut cluster = Cluster::new();
    let secrets = cluster.secrets();
    cluster.stop_controller();
    let only_shop = format!("migrate --apply --yes -n {}", cluster.shop.name);
    assert_contains(
        &cluster
            .admin
            .run(&format!("{only_shop} --timeout 1s"))
            .failed(),
        "the operator has not processed",
    );
    cluster.world.start();
    let Cluster {
        world,
        shop,
        lab,
        admin,
    } = &cluster;

    world.fake.always("fetch", Script::Block);
    let mut killed = admin
        .plugin(&only_shop)
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    world.fake.nth("fetch", 1);
    killed.kill().unwrap();
    killed.wait().unwrap();
    world.fake.state().instances.remove("i-1");
    world.fake.mend();
    let told = admin
        .run(&format!("{only_shop} --backup failed.json"))
        .failed();
    assert_contains(&told, "AdoptionFailed");
    let saved = admin.shell("cat failed-manifests.yaml").ok();
    assert_contains(&saved, "/shared: add, keep the old one");
    assert!(!saved.contains("kind: ServiceInstance"), "{saved}");
    let print_again = format!("migrate -o yaml -n {}", shop.name);
    assert_contains(&told, &print_again);
    let warning = admin.run(&print_again).err;
    assert_contains(&warning, "have not moved yet");
    assert_contains(&warning, &format!("  ServiceInstance {}/db", shop.name));
    assert_eq!(
        [
            old_names(shop, "ServiceInstance"),
            old_names(shop, "ServiceBinding")
        ],
        [["db"], ["app"]]
    );

    world.fake.plant_instance("i-1", "small-id");
    admin
        .run(&format!("retry instance/db -n {} --wait", shop.name))
        .ok();
    admin.run(&only_shop).ok();
    assert_eq!(
        (
            shop.id(Binding, "app"),
            old_names(shop, "ServiceInstance").len()
        ),
        ("b-1".into(), 0)
    );
    assert_eq!(
        (
            lab.names(Instance).len(),
            old_names(shop, "ClusterServiceBroker").len()
        ),
        (0, 1)
    );

    for name in ["busy", "failed"] {
        let mended = json!({"status": {"currentOperation": null, "conditions": [{"type": "Ready", "status": "True"}]}});
        world.plane.must(
            Method::PATCH,
            &format!("{}/{name}/status", path("ServiceInstance", &lab.name)),
            &mended,
        );
    }
    assert_contains(
        &admin.run("migrate --apply --yes").err,
        "Everything has moved",
    );
    assert_eq!(
        [
            old_names(lab, "ServiceBroker"),
            old_names(lab, "ClusterServiceBroker")
        ],
        [[""; 0]; 2]
    );
    assert_eq!(lab.id(Binding, "busy"), "b-busy");
    assert_eq!((cluster.secrets(), world.fake.writes()), (secrets, vec![]));
}

#[test]
fn removed_plans_move_duplicates_go_safely_and_there_is_a_way_back() {
    let mut cluster = Cluster::new();
    cluster.plant_retired_plans();
    cluster.world.start();
    cluster.stop_controller();
    let secrets = cluster.secrets();
    let Cluster {
        world,
        shop,
        lab,
        admin,
    } = &cluster;
    assert_contains(&admin.run("migrate").err, "clusterID=old-cluster");
    let told = admin.run("migrate --apply --yes --backup first.json");
    let advice = told.err.clone();
    told.ok();
    assert_eq!(old_names(shop, "ServiceInstance"), [""; 0]);
    let on_plan = |name| text(&shop.ready(Instance, name)["status"]["planID"]);
    assert_eq!(
        ["dropped", "large", "basic"].map(on_plan),
        ["dropped-id", "large-id", "basic-id"]
    );

    // The saved manifests are what the cluster has, and can be printed again.
    admin
        .shell("kubectl diff --server-side -f first-manifests.yaml")
        .ok();
    admin.run("validate -f first-manifests.yaml").ok();
    assert_eq!(admin.json("migrate")["items"].as_array().unwrap().len(), 10);

    // A backup has no ServicePlans, so those of removed plans must come back by themselves.
    admin.shell("kubectl delete osbplan --all").ok();
    shop.bind("reader", "basic", json!({}));
    shop.ready(Binding, "reader");
    shop.order(
        "new",
        json!({"plan": "dropped-id", "brokerRef": {"namespace": world.name, "name": "strict"}}),
    );
    shop.reconciling(Instance, "new", "PlanRemoved");
    shop.remove(Instance, "dropped");
    assert_eq!(
        world.fake.nth("deprovision", 1).query["plan_id"],
        "dropped-id"
    );

    // Against the advice, everything is created from the backup, and one duplicate is deleted.
    admin.shell("kubectl create -f first.json").failed();
    let delete = "kubectl delete --wait=false serviceinstances.servicecatalog.k8s.io db -n";
    admin.shell(&format!("{delete} {}", shop.name)).ok();
    let report = admin.run("migrate").ok();
    assert_contains(&report, "/db has the same ID as the operator's");
    assert_contains(&report, "/dropped is a copy of one that has moved");
    assert_contains(&report, "still exists at the broker");
    assert_contains(&report, "adopt its ID i-dropped by hand");
    let elsewhere = admin.run(&format!("migrate --apply --yes -n {}", lab.name));
    assert_contains(&elsewhere.err, "do not start the controller");
    assert!(
        !elsewhere.err.contains("kubectl apply"),
        "{}",
        elsewhere.err
    );
    admin.run("migrate --apply --yes").ok();
    for kind in ["ServiceInstance", "ServiceBinding", "ClusterServiceBroker"] {
        let gone = format!(
            "kubectl wait --for=delete --all {kind}.servicecatalog.k8s.io -n {}",
            shop.name
        );
        admin.shell(&gone).ok();
    }
    assert_eq!(old_names(lab, "ServiceBinding"), ["busy", "failed"]);

    cluster.go_back("first.json");
    let command = advice.lines().find(|line| line.starts_with("  kubectl"));
    assert_eq!(
        admin.shell(command.unwrap()).ok().trim(),
        "validatingwebhookconfiguration.admissionregistration.k8s.io/catalog-webhook created"
    );
    let report = admin.run("migrate").ok();
    let adopts = report.lines().filter(|line| line.starts_with("adopt"));
    assert_eq!(adopts.count(), 2, "{report}");
    assert_eq!(
        (cluster.secrets(), world.fake.writes()),
        (secrets, vec!["bind", "deprovision"])
    );
}
