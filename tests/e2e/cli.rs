//! The kubectl plugin, run as a user runs it.

use std::{
    io::{BufRead, BufReader},
    path::Path,
    process::{Command, Stdio},
};

use tempfile::TempDir;

use crate::support::{
    helper::{self, Ran, TOOLS},
    world::Space,
    *,
};

/// Someone with a kubeconfig and a working folder.
pub struct User {
    pub folder: TempDir,
    pub operator_namespace: String,
}

impl User {
    pub fn new(plane: &Plane, url: &str, token: &str, namespace: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("kubeconfig");
        plane.kubeconfig(&path, url, token);
        let mut config: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
        config["contexts"][0]["context"]["namespace"] = json!(namespace);
        std::fs::write(path, config.to_string()).unwrap();
        Self {
            folder,
            operator_namespace: namespace.into(),
        }
    }

    pub fn admin(world: &World) -> Self {
        Self::new(
            &world.plane,
            &world.plane.url,
            &world.plane.admin_token,
            &world.name,
        )
    }

    /// May edit the operator's kinds in `space`, and read the plans, but not the brokers, in the operator's namespace.
    pub fn tenant(world: &World, space: &Space) -> Self {
        let kubectl = |line: String| {
            world
                .plane
                .kubectl(&line.split(' ').collect::<Vec<_>>(), "")
                .ok()
        };
        let (own, home) = (&space.name, &world.name);
        kubectl(format!("create serviceaccount tenant -n {own}"));
        kubectl(format!(
            "create role plans -n {home} --verb=list --resource=serviceplans.osb-operator.dev"
        ));
        kubectl(format!(
            "create rolebinding plans -n {home} --role=plans --serviceaccount={own}:tenant"
        ));
        for role in ["osb-operator-view", "osb-operator-edit"] {
            kubectl(format!(
                "create rolebinding {role} -n {own} --clusterrole={role} --serviceaccount={own}:tenant"
            ));
        }
        let token = kubectl(format!("create token tenant -n {own}"));
        Self {
            operator_namespace: home.clone(),
            ..Self::new(&world.plane, &world.plane.url, token.trim(), own)
        }
    }

    /// With the plugin and kubectl on the PATH.
    fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let plugins = Path::new(env!("CARGO_BIN_EXE_kubectl-osb"))
            .parent()
            .unwrap();
        let path = [
            self.folder.path(),
            plugins,
            &TOOLS,
            Path::new("/usr/bin"),
            Path::new("/bin"),
        ];
        let mut command = Command::new(program);
        command
            .env_clear()
            .current_dir(&self.folder)
            .env("HOME", self.folder.path());
        command
            .env("PATH", std::env::join_paths(path).unwrap())
            .env("KUBECONFIG", self.folder.path().join("kubeconfig"));
        command.env("OSB_OPERATOR_NAMESPACE", &self.operator_namespace);
        command
    }

    pub fn plugin(&self, line: &str) -> Command {
        let mut command = self.command(env!("CARGO_BIN_EXE_kubectl-osb"));
        command.args(line.split(' '));
        command
    }

    pub fn answering(&self, line: &str, input: &str) -> Ran {
        let ran = helper::run(&mut self.plugin(line), input);
        let is_raw = |c: char| (c.is_control() && c != '\n') || c == '\u{202e}';
        assert!(
            !ran.out.contains(is_raw) && !ran.err.contains(is_raw),
            "{:?} {:?}",
            ran.out,
            ran.err
        );
        assert!(!ran.err.contains("panicked"), "{}", ran.err);
        ran
    }

    pub fn run(&self, line: &str) -> Ran {
        self.answering(line, "")
    }

    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{line} -o json")).ok()).unwrap()
    }

    pub fn shell(&self, script: &str) -> Ran {
        helper::run(self.command("/bin/sh").args(["-c", script]), "")
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        let path = self.folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }

    /// Runs the first command that `why` gives, and returns the kinds on the way to the cause.
    fn mend(&self, object: &str, blanks: &[(&str, &str)]) -> Vec<String> {
        let answer = self.json(&format!("why {object}"));
        let command = text(&answer["cures"][0]["command"]);
        assert_contains(&self.run(&format!("why {object}")).ok(), &command);
        self.shell(&blanks.iter().fold(command, |command, (blank, value)| {
            command.replace(blank, value)
        }))
        .ok();
        answer["chain"]
            .as_array()
            .unwrap()
            .iter()
            .map(|step| text(&step["kind"]))
            .collect()
    }
}

/// With single spaces between the columns.
pub fn rows(table: &str) -> Vec<String> {
    table
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect()
}

fn priced_catalog() -> Value {
    let mut catalog = broker::catalog();
    let schema = json!({
        "type": "object", "required": ["size"], "additionalProperties": false,
        "properties": {"size": {"type": "integer", "maximum": 100, "description": "In GB"}, "version": {"type": "string"}},
    });
    let large = &mut catalog["services"][0]["plans"][1];
    large["schemas"] = json!({"service_instance": {"create": {"parameters": schema}}});
    large["metadata"] = json!({"costs": [{"amount": {"usd": 9.5}, "unit": "MONTHLY"}]});
    catalog
}

/// With a broker whose protocol can suspend.
fn with_suspension() -> World {
    let settings =
        json!({"accountID": "a", "resourceGroupCRN": "crn:g", "targetCRN": "crn:t", "iamID": "i"});
    World::with_broker(json!({"protocol": "IBMCloud", "ibmCloud": settings}))
}

pub fn offering(mut world: World, catalog: Value) -> World {
    world.fake.state().catalog = catalog;
    world.start();
    world.add_broker(json!({"allowedNamespaces": {"from": "All"}}));
    world
}

#[test]
#[expect(
    clippy::too_many_lines,
    reason = "one story, in which each step needs the one before"
)]
fn a_tenant_browses_orders_binds_rotates_and_removes() {
    let mut world = World::idle();
    let shop = world.neighbour();
    let world = offering(world, priced_catalog());
    let user = User::tenant(&world, &shop);
    let (home, own) = (&world.name, &shop.name);
    let listed = eventually("the tenant's rights", || {
        Some(user.run("catalog LARGE"))
            .filter(|ran| ran.success)
            .ok_or_else(String::new)
    });
    assert_eq!(
        rows(&listed.out)[1..],
        [format!(
            "db large 9.5 USD/monthly {home}/broker The large plan"
        )]
    );
    user.write("plans.json", user.run("catalog -o json").ok());
    let manifest = user
        .run("provision db db/large --validate=false --dry-run -o json")
        .ok();
    assert_contains(
        &user
            .answering("validate -f - --catalog plans.json", &manifest)
            .out,
        "\"size\" is a required property",
    );
    assert_contains(
        &user.run("explain db/large").ok(),
        "size <integer> required, maximum 100\n      In GB",
    );
    assert_contains(&user.run("explain db").ok(), "The small plan");
    assert_contains(
        &user.run("provision db db/lage").failed(),
        "available plans: large, small",
    );
    assert_contains(
        &user.run("provision db db/large -p size=101").failed(),
        "spec.parameters.size",
    );

    world.fake.state().asynchronous = true;
    // The broker stays busy until the plugin has shown that, however late its watch starts.
    world.fake.state().stuck = true;
    let mut order =
        user.plugin("provision db db/large -p size=5 -p version=17 --wait --timeout 2m");
    let mut ordering = order
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut progress = BufReader::new(ordering.stderr.take().unwrap()).lines();
    let is_shown = progress.any(|line| line.unwrap().contains("busy with the create"));
    world.fake.state().stuck = false;
    let ordered = ordering.wait_with_output().unwrap();
    assert!(is_shown && ordered.status.success(), "{ordered:?}");
    assert_contains(
        &String::from_utf8_lossy(&ordered.stdout),
        "instance/db created",
    );
    assert_eq!(
        world.fake.nth("provision", 1).body["parameters"],
        json!({"size": 5, "version": "17"})
    );
    assert_contains(
        &user.run("provision db db/small").failed(),
        "exists already",
    );
    user.run("bind db --name app --secret app-login --template PW={{credentials.password}} --wait")
        .ok();
    let first = shop.secret("app-login")["PW"].clone();
    let id = user.json("rotate app --wait")["status"]["id"].clone();
    assert_eq!(
        shop.secret("app-login")["PW"],
        world.fake.password(&text(&id))
    );
    assert_ne!(shop.secret("app-login")["PW"], first);

    let tree = user.run("tree");
    assert_eq!(tree.err, "");
    let expected = [
        format!("{home} broker/broker - -"),
        format!("{own} └─instance/db Ready Provisioned"),
        format!("{own} └─binding/app Ready Bound"),
        format!("{own} └─secret/app-login Ready Delivered"),
    ];
    assert_eq!(rows(&tree.ok())[1..], expected);
    let seen_by_admin = User::admin(&world).json(&format!("tree -n {own}"));
    assert_eq!(
        seen_by_admin["items"][0]["children"][0]["children"][0]["children"][0]["state"],
        "Ready"
    );
    assert_contains(&user.run("why secret/app-login").ok(), "nothing to fix");
    assert_eq!(user.run("tree -A").failed().lines().count(), 1);

    assert_contains(
        &user.run("deprovision db --yes").failed(),
        &format!("kubectl osb unbind app -n {own}"),
    );
    for refusal in ["", "n\n"] {
        assert_contains(&user.answering("unbind app", refusal).failed(), "--yes");
    }
    let rehearsed = user.json("rotate app --dry-run");
    assert!(
        rehearsed["status"].is_null()
            && rehearsed["metadata"]["uid"].is_null()
            && rehearsed["metadata"]["finalizers"].is_null()
    );
    let annotations = rehearsed["metadata"]["annotations"].as_object().unwrap();
    assert_eq!(
        annotations.keys().collect::<Vec<_>>(),
        ["osb-operator.dev/reconcile", "osb-operator.dev/rotate"]
    );
    for rehearsal in [
        "unbind app --dry-run",
        "unbind app --dry-run=server",
        "rotate app --dry-run=server",
    ] {
        let before = shop.ready(Binding, "app")["metadata"].clone();
        assert_contains(&user.run(rehearsal).ok(), "(dry run)");
        let after = &shop.get(Binding, "app")["metadata"];
        assert_eq!(
            (&after["annotations"], &after["deletionTimestamp"]),
            (&before["annotations"], &Value::Null)
        );
    }
    user.answering("unbind binding/app --wait", "y\n").ok();
    shop.annotate(Instance, "db", "protect", Some("true"));
    assert_contains(&user.run("deprovision db --yes").failed(), "is protected");
    shop.annotate(Instance, "db", "protect", None);
    user.run("deprovision db --yes --wait").ok();
    world.fake.assert_empty();
}

#[test]
fn a_dry_run_prints_a_manifest_that_applies() {
    let world = offering(World::idle(), priced_catalog());
    let user = User::admin(&world);
    let expected = json!({
        "apiVersion": "osb-operator.dev/v1", "kind": "ServiceInstance", "metadata": {"name": "c"},
        "spec": {"service": "cache", "plan": "only", "deletionPolicy": "Retain"},
    });
    assert_eq!(
        user.json("provision c cache --retain --dry-run=server"),
        expected
    );
    user.write("parameters.yaml", "\u{feff}size: 3\r\n");
    let instance = user
        .run("provision db db/large --params-file parameters.yaml -p version=no --dry-run -o yaml")
        .ok();
    let binding = user
        .run("bind db --rotate-every 30d --dry-run -o yaml --validate=false --kubeconfig none")
        .ok();
    assert_eq!(world.names(Instance), [""; 0]);
    user.write("all.yaml", format!("{instance}---\n{binding}"));
    user.shell("kubectl osb validate -f all.yaml && kubectl apply -f all.yaml")
        .ok();
    world.ready(Binding, "db");
    assert_eq!(
        world.fake.nth("provision", 1).body["parameters"],
        json!({"size": 3, "version": "no"})
    );
}

#[test]
fn a_wait_ends_on_a_stall_or_a_timeout_and_a_retry_starts_again() {
    let world = World::new();
    let user = User::admin(&world);
    world
        .fake
        .always("provision", Script::error(400, "no room"));
    let failure = user.run("provision db db/small --wait").failed();
    assert_contains(&failure, "no room");
    assert_contains(&failure, "kubectl osb why instance/db");
    world.fake.mend();
    user.run("retry instance/db --wait").ok();
    assert_eq!(world.fake.instance_ids().len(), 1);
    assert_contains(&user.run("suspend db --yes").failed(), "no suspension");
    assert_contains(&user.run("retry instance/bd").failed(), "it has db");

    let refusal = Script::WithHeader(
        503,
        json!({"description": "not today"}).to_string(),
        "retry-after",
        "600".into(),
    );
    world.fake.always("deprovision", refusal);
    user.run("deprovision db --yes").ok();
    world.says(Instance, "db", "not today");
    assert_contains(&user.run("why instance/db").ok(), "Retain");
    world.fake.mend();
    user.run("retry instance/db --wait").ok();
    world.fake.assert_empty();

    world.fake.state().asynchronous = true;
    world.fake.state().stuck = true;
    assert_contains(
        &user
            .run("provision slow db/small --wait --timeout 1s")
            .failed(),
        "not done after 1s",
    );
}

#[test]
fn suspend_and_resume_reach_the_broker() {
    let world = with_suspension();
    let user = User::admin(&world);
    user.run("provision db db/small --wait").ok();
    let is_disabled = || {
        world
            .fake
            .state()
            .instances
            .values()
            .all(|instance| instance.disabled)
    };
    user.run("suspend db").failed();
    assert_contains(&user.run("suspend db --yes --wait").ok(), "is suspended");
    assert!(is_disabled());
    world.bind("app", "db", json!({}));
    world.reconciling(Binding, "app", "InstanceSuspended");
    assert_eq!(
        user.mend("binding/app", &[]),
        ["ServiceBinding", "ServiceInstance"]
    );
    world.ready(Binding, "app");
    assert!(!is_disabled());
}

#[test]
fn an_action_is_checked_confirmed_and_run() {
    let allowed = json!({"waldur": {"allowedActions": ["renew"]}});
    let (world, _waldur) = crate::waldur::marketplace(&["--auto-approve"], "staff", allowed);
    let user = User::admin(&world);
    user.run("provision db Postgres/small -p engine=pg16 --limit storage=10 --wait")
        .ok();
    assert_contains(&user.run("action db reboot").failed(), "renew");
    assert_contains(&user.run("action db renew").failed(), "extensionMonths");
    assert_contains(
        &user.run("action db report=nothing").failed(),
        "spec.report",
    );
    assert_contains(&user.run("action db unlink").failed(), "--yes");
    assert_eq!(world.names(Action), [""; 0]);
    let spec = &user.json("action db set-end-date -p date=2030-01-31 --dry-run=server")["spec"];
    assert_eq!(spec["setEndDate"], json!({"date": "2030-01-31"}));
    assert_contains(
        &user.run("action db report=offering --wait").ok(),
        "name: Postgres",
    );
    assert_contains(
        &user.run("action db unlink --yes --wait").failed(),
        "ActionRefused",
    );
    assert_contains(
        &user
            .run("action db renew -p extensionMonths=3 --name more --yes --wait")
            .ok(),
        "order_uuid",
    );
    assert_eq!(
        world.get(Action, "more")["spec"]["renew"],
        json!({"extensionMonths": 3})
    );
}

#[test]
fn the_commands_that_why_prints_mend_the_cause() {
    let world = World::idle().started();
    let user = User::admin(&world);
    world.create(
        Broker,
        "broker",
        world.broker_spec(json!({"auth": {"basic": {"secretName": "later"}}})),
    );
    world.order("db", json!({"plan": "tiny", "parametersFrom": [{"secretKeyRef": {"name": "extra", "key": "all"}}]}));
    world.put_secret("app", json!({"someone": "else's"}));
    world.bind("app", "db", json!({}));
    world.reconciling(Broker, "broker", "SecretNotFound");
    world.reconciling(Instance, "db", "BrokerNotReady");
    world.reconciling(Binding, "app", "InstanceNotReady");
    let chain = user.mend(
        "binding/app",
        &[("USERNAME", "platform"), ("PASSWORD", "open-sesame")],
    );
    assert_eq!(
        chain,
        ["ServiceBinding", "ServiceInstance", "ServiceBroker"]
    );

    world.reconciling(Instance, "db", "PlanNotFound");
    let choose = text(&user.json("why binding/app")["cures"][1]["command"]);
    user.shell(&choose.replace("PLAN", "small")).ok();
    world.reconciling(Instance, "db", "ParametersNotFound");
    user.write("FILE", "{}");
    assert_eq!(
        user.mend("binding/app", &[]),
        ["ServiceBinding", "ServiceInstance"]
    );
    world.stalled(Binding, "app", "SecretConflict");
    assert_eq!(user.mend("secret/app", &[]), ["ServiceBinding"]);
    world.ready(Binding, "app");

    world.annotate(Binding, "app", "paused", Some("true"));
    world.delete(Binding, "app");
    world.delete(Instance, "db");
    world.reconciling(Instance, "db", "HasBindings");
    // The first remedy is for those who want to keep the binding.
    let answer = user.json("why instance/db");
    assert_eq!(answer["chain"][1]["kind"], "ServiceBinding");
    user.shell(&text(&answer["cures"][1]["command"])).ok();
    world.gone(Instance, "db");
}

const MANIFESTS: &str = "\
apiVersion: apps/v1
kind: Deployment
metadata: {name: shop}
---
apiVersion: osb-operator.dev/v1
kind: ServiceInstance
metadata: {name: a}
spec:
  service: db
  plan: large
  parameters:
    size: 500
    colour: red
---
apiVersion: v1
kind: List
items:
  - apiVersion: osb-operator.dev/v1
    kind: ServiceInstance
    metadata: {name: b}
    spec:
      service: db
      plan: smal
  - apiVersion: osb-operator.dev/v1
    kind: ServiceBinding
    metadata: {name: c}
    spec:
      instanceRef: {name: a}
      secret:
        template:
          URL: '{{ credentials.uri'
        flatten: yes
  - apiVersion: osb-operator.dev/v1
    kind: ServiceInstance
    metadata: {name: d}
    spec:
      service: db
      paln: small
  - apiVersion: osb-operator.dev/v1
    kind: ServiceInstance
    metadata: {name: size-from-a-secret}
    spec: {service: db, plan: large, parametersFrom: [{secretKeyRef: {name: s, key: k}}]}
  - {apiVersion: v1, kind: Secret, metadata: {name: s}, stringData: {k: 'size: 1'}}
";

#[test]
fn validate_names_file_and_line_in_any_encoding() {
    let world = offering(World::idle(), priced_catalog());
    let user = User::admin(&world);
    let windows = format!("\u{feff}{}", MANIFESTS.replace('\n', "\r\n"));
    user.write("apps/plain.yaml", MANIFESTS);
    user.write("apps/deep/bom.YML", &windows);
    user.write(
        "apps/deep/utf16.yaml",
        windows
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>(),
    );
    user.write("apps/broken.yaml", "a: 1\nb: [\n}");
    user.write("apps/notes.txt", "{");
    user.write("broker.json", priced_catalog().to_string());
    user.write("plans.yaml", user.shell("kubectl get osbplan -o yaml").ok());
    let locations = ["deep/bom.YML", "deep/utf16.yaml", "plain.yaml"]
        .iter()
        .flat_map(|file| [12, 13, 23, 31, 38].map(|line| format!("apps/{file}:{line}")));
    let expected: Vec<_> = ["apps/broken.yaml:2".into()]
        .into_iter()
        .chain(locations)
        .collect();
    for source in [
        "",
        " --catalog broker.json --kubeconfig none",
        " --catalog plans.yaml --kubeconfig none",
    ] {
        let ran = user.run(&format!("validate -f apps{source}"));
        let found: Vec<_> = ran
            .out
            .lines()
            .map(|line| line.split(": error: ").next().unwrap())
            .collect();
        assert_eq!(found, expected, "{source}: {}{}", ran.out, ran.err);
        assert_contains(&ran.failed(), "errors: 16");
    }
    assert_contains(&user.run("validate -f -").failed(), "the input is empty");
    assert_contains(
        &user.run("validate -f nowhere").failed(),
        "cannot read nowhere",
    );
    assert_contains(
        &user
            .run("validate -f apps --catalog apps/notes.txt")
            .failed(),
        "GET /v2/catalog",
    );

    world.order("db", json!({"service": "cache", "plan": "only"}));
    world.ready(Instance, "db");
    let changed = "apiVersion: osb-operator.dev/v1\nkind: ServiceInstance\nmetadata: {name: db}\nspec:\n  plan: small\n  service: db\n";
    assert_contains(
        &user.answering("validate -f -", changed).ok(),
        "objects checked: 1, errors: 0",
    );
    let refused = user.answering("validate --server -f -", changed);
    assert_contains(&refused.out, "-:6: error: ServiceInstance db: spec.service");
    assert_contains(&refused.out, "immutable");
}

#[test]
fn no_text_from_a_broker_acts_on_the_terminal() {
    let hostile = "x\u{1b}]0;title\u{7}\u{9b}2J\r\u{202e}";
    let mut catalog = broker::catalog();
    let schema = json!({"properties": {hostile: {"description": hostile, "enum": [hostile]}}});
    catalog["services"][0]["plans"][1] = json!({
        "id": hostile, "name": hostile, "description": hostile,
        "metadata": {"bullets": [hostile], "costs": [{"amount": {hostile: hostile}, "unit": hostile}]},
        "schemas": {"service_instance": {"create": {"parameters": schema}}},
    });
    let world = offering(World::idle(), catalog);
    let user = User::admin(&world);
    world.fake.always("provision", Script::error(400, hostile));
    assert_contains(
        &user
            .run(&format!("provision db db/{hostile} --wait"))
            .failed(),
        "title",
    );
    for line in [
        "catalog",
        &format!("explain db/{hostile}"),
        "tree",
        "why instance/db",
    ] {
        for format in ["", " -o wide", " -o json", " -o yaml"] {
            assert_contains(&user.run(&format!("{line}{format}")).ok(), "title");
        }
    }
}

#[test]
fn a_cluster_that_cannot_be_used_gets_one_line_with_the_remedy() {
    let world = World::idle();
    let plane = &world.plane;
    let without_crds = Served::new(axum::Router::new());
    let hanging_up = Served::new(axum::Router::new().fallback(async || -> () { hang_up() }));
    for (url, token, line, words) in [
        (without_crds.url(), "t", "tree", "install the operator"),
        (
            hanging_up.url(),
            "t",
            "catalog",
            "cannot reach the cluster at",
        ),
        (
            plane.url.clone(),
            "expired",
            "why instance/db",
            "log in again",
        ),
        (
            plane.url.clone(),
            &plane.operator_token,
            "provision db db --validate=false",
            "you may not create serviceinstances",
        ),
        (
            plane.url.clone(),
            &plane.admin_token,
            "tree --context other",
            "--context",
        ),
        (
            plane.url.clone(),
            &plane.admin_token,
            "tree --kubeconfig none",
            "--kubeconfig",
        ),
        (
            plane.url.clone(),
            &plane.admin_token,
            "migrate",
            "no Service Catalog",
        ),
    ] {
        let error = User::new(plane, &url, token, &world.name)
            .run(line)
            .failed();
        assert_contains(&error, words);
        assert_eq!(error.lines().count(), 1, "{error}");
    }
}

#[test]
fn kubectl_completes_through_the_plugin() {
    let world = World::new();
    let user = User::admin(&world);
    world.order("orders", json!({}));
    user.shell(
        "kubectl osb completion kubectl > kubectl_complete-osb && chmod +x kubectl_complete-osb",
    )
    .ok();
    let elsewhere = User::new(
        &world.plane,
        &world.plane.url,
        &world.plane.admin_token,
        "default",
    );
    assert_eq!(
        elsewhere
            .run(&format!("__complete bind -n {} o", world.name))
            .ok(),
        "orders\n:4\n"
    );
    for (typed, offered) in [
        ("dep", "deprovision\n"),
        ("explain db/s", "db/small\n"),
        ("why i", "instance/orders\n"),
        ("bind --ro", "--rotate-every\n"),
    ] {
        assert_contains(
            &user.shell(&format!("kubectl __complete osb {typed}")).ok(),
            offered,
        );
    }
    for shell in ["bash", "zsh", "fish", "powershell"] {
        assert_contains(
            &helper::run(&mut user.plugin(&format!("completion {shell}")), "").ok(),
            "deprovision",
        );
    }
}

#[test]
fn a_terminal_gets_colour_unless_it_asks_for_none() {
    let world = World::new();
    let user = User::admin(&world);
    let on_a_terminal = |no_color| {
        let mut python = user.command(&*helper::PYTHON);
        python
            .args(["-c", "import pty; pty.spawn(['kubectl-osb', 'tree'])"])
            .envs([("TERM", "xterm"), ("NO_COLOR", no_color)]);
        helper::run(&mut python, "").ok()
    };
    assert_contains(&on_a_terminal(""), "\u{1b}[32mReady\u{1b}[0m");
    assert_contains(&on_a_terminal("1"), " Ready ");
}

#[test]
fn a_closed_pipe_is_no_error() {
    let world = World::new();
    let user = User::admin(&world);
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = user
        .plugin("tree")
        .stdout(writer)
        .stderr(Stdio::piped())
        .output()
        .unwrap();
    assert_eq!(
        (
            output.status.code(),
            String::from_utf8(output.stderr).unwrap()
        ),
        (Some(0), String::new())
    );
}

const FORCED: &str = r#"apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata: {name: apps}
spec:
  force: yes
---
apiVersion: kustomize.toolkit.fluxcd.io/v1
kind: Kustomization
metadata: {name: harmless}
spec: {force: false}
---
apiVersion: osb-operator.dev/v1
kind: ServiceInstance
metadata:
  name: db
  labels: {kustomize.toolkit.fluxcd.io/force: Enabled}
spec: {service: db, plan: small}
---
apiVersion: osb-operator.dev/v1
kind: ServiceInstance
metadata:
  name: guarded
  annotations:
    osb-operator.dev/protect: "true"
    kustomize.toolkit.fluxcd.io/force: ENABLED
spec: {service: db, plan: small}
---
apiVersion: osb-operator.dev/v1
kind: ServiceBinding
metadata:
  name: app
  annotations:
    kustomize.toolkit.fluxcd.io/force: disabled
    argocd.argoproj.io/sync-options: Force=true, Replace=true
spec: {instanceRef: {name: db}}
---
apiVersion: argoproj.io/v1alpha1
kind: Application
metadata: {name: shop}
spec:
  syncPolicy: {syncOptions: [CreateNamespace=true, Replace=true]}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: not-ours
  annotations: {kustomize.toolkit.fluxcd.io/force: enabled}
---
commonAnnotations: {argocd.argoproj.io/sync-options: Force=true}
"#;

#[test]
fn validate_warns_of_settings_that_delete_an_object() {
    let world = World::idle();
    let user = User::admin(&world);
    user.write("broker.json", broker::catalog().to_string());
    user.write("apps.yaml", FORCED);
    let answer = user.json("validate -f apps.yaml --catalog broker.json");
    let findings = answer["findings"].as_array().unwrap();
    let expected = [
        (5, "Flux deletes", "deletionPolicy: Retain"),
        (16, "Flux deletes", "destroys its data"),
        (25, "Flux deletes", "the sync fails"),
        (34, "whenever it syncs", "revokes the credentials"),
        (41, "with Replace=true", "any ServiceInstance"),
        (49, "with Force=true,", "osb-operator.dev/protect"),
    ];
    assert_eq!(findings.len(), expected.len(), "{answer:#}");
    for (finding, (line, effect, consequence)) in findings.iter().zip(expected) {
        assert_eq!(finding["line"], line, "{finding}");
        assert_eq!(finding["severity"], "warning");
        assert_contains(&text(&finding["message"]), effect);
        assert_contains(&text(&finding["message"]), consequence);
    }
}

#[test]
fn a_change_to_an_object_from_git_comes_with_a_warning() {
    let world = with_suspension();
    let user = User::admin(&world);
    user.run("provision db db/small --wait").ok();
    user.run("bind db --name app --wait").ok();
    assert_eq!(user.run("retry instance/db").err, "");

    user.shell("kubectl label osbinstance db team=a --field-manager=kustomize-controller")
        .ok();
    let tracking =
        json!({"argocd.argoproj.io/tracking-id": "shop:osb-operator.dev/ServiceBinding:shop/app"});
    world.patch(
        Binding,
        "app",
        json!({"metadata": {"annotations": tracking}}),
    );
    let flux = ["managed by Flux", "--field-manager=flux-client-side-apply"];
    let argo = ["managed by Argo CD (Application shop)", "automated sync"];
    for (line, [owner, emergency], outcome) in [
        ("suspend db --dry-run", flux, "will undo"),
        ("resume db --wait", flux, "will undo"),
        ("retry instance/db", flux, "may remove the annotation"),
        ("rotate app --wait", argo, "may remove the annotation"),
        ("unbind app --yes --wait", argo, "create it again"),
        ("deprovision db --yes --wait", flux, "create it again"),
    ] {
        let ran = user.run(&format!("{line} -o json"));
        for words in [owner, outcome, "belong in Git", emergency] {
            assert_contains(&ran.err, words);
        }
        serde_json::from_str::<Value>(&ran.ok()).unwrap();
    }
    world.fake.assert_empty();
}

#[test]
fn why_falls_back_on_the_manuals_remedy() {
    let world = World::new();
    let user = User::admin(&world);
    world.edit(
        Broker,
        "broker",
        json!({"catalog": {"static": {"services": "none"}}}),
    );
    world.wait(Broker, "broker", |broker| {
        broker["status"].to_string().contains("InvalidCatalog")
    });
    let answer = user.json("why broker/broker");
    assert_eq!(
        answer["remedy"],
        "Ask the broker's owner to fix the catalog"
    );
    assert_contains(
        &user.run("why broker/broker").ok(),
        &text(&answer["meaning"]),
    );
}

#[test]
fn a_stable_key_is_written_and_held_by_one_instance() {
    let world = World::new();
    let user = User::admin(&world);
    user.run("provision db db/small --stable-key orders.db-1 --wait")
        .ok();
    assert_eq!(
        world.get(Instance, "db")["spec"]["stableKey"],
        "orders.db-1"
    );
    for wrong in ["", "-a", "a/b", &"k".repeat(129)] {
        let ran = user.run(&format!("provision other db/small --stable-key={wrong}"));
        assert_contains(&ran.failed(), "spec.stableKey");
    }

    let manifest = |name: &str, namespace: &str| {
        user.json(&format!(
            "provision {name} db/small -n {namespace} --stable-key k --validate=false --dry-run"
        ))
    };
    user.write("broker.json", broker::catalog().to_string());
    user.write("apps/a.json", manifest("a", "shop").to_string());
    user.write("apps/again.json", manifest("a", "shop").to_string());
    user.write("apps/elsewhere.json", manifest("b", "lab").to_string());
    let validate = || user.run("validate -f apps --catalog broker.json");
    validate().ok();

    user.write("apps/b.json", manifest("b", "shop").to_string());
    let mut adopting = manifest("c", "depot");
    adopting["spec"]["adopt"] = json!({"id": "i-1"});
    user.write("apps/c.json", adopting.to_string());
    let ran = validate();
    assert_contains(
        &ran.out,
        "ServiceInstance a (apps/a.json:1) has the same key",
    );
    assert_contains(&ran.out, "together with adopt");
    assert_contains(&ran.failed(), "errors: 2");
}
