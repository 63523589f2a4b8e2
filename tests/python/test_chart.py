"""What the chart renders."""

import json
import tomllib
from pathlib import Path

import pytest
import yaml

from processes import ROOT
from support import BINARY, CHART, Refused, documents, run

CRDS = sorted(ROOT.glob("crds/*.yaml"))
EVERY_OPTION = f"--values={Path(__file__).parent / 'every-option.yaml'}"


def pod_of(rendered):
    (deployment,) = (each for each in documents(rendered) if each["kind"] == "Deployment")
    return deployment["spec"]["template"]["spec"]


def test_a_checkout_and_its_package_render_the_same_bytes_each_time(render, tools, tmp_path):
    run(tools / "helm", "lint", CHART, EVERY_OPTION)
    run(tools / "helm", "package", CHART, "--destination", tmp_path)
    (package,) = tmp_path.iterdir()
    first = render(EVERY_OPTION)
    assert first == render(EVERY_OPTION) == render(EVERY_OPTION, chart=package)
    assert "helm.sh/hook" not in first, "Argo CD would recreate the brokers at every sync"


def test_the_chart_carries_the_generated_crds_in_real_files(render):
    assert not [path for path in CHART.rglob("*") if path.is_symlink()], "Flux's archive of Git drops links"
    rendered = [each["spec"] for each in documents(render()) if each["kind"] == "CustomResourceDefinition"]
    generated = [documents(path.read_text())[0]["spec"] for path in CRDS]
    assert rendered == generated, "run `make deploy`"


def test_what_instances_need_is_marked_against_pruning(render):
    marked = {}
    for each in documents(render(EVERY_OPTION)):
        annotations = each["metadata"].get("annotations", {})
        options = set(annotations.get("argocd.argoproj.io/sync-options", "").split(","))
        marks = (
            annotations.get("helm.sh/resource-policy") == "keep",
            annotations.get("kustomize.toolkit.fluxcd.io/prune") == "disabled",
            options >= {"Prune=false", "Delete=false"},
        )
        marked.setdefault(marks, []).append(each["metadata"]["name"] if "Policy" in each["kind"] else each["kind"])
        if each["kind"] == "ServiceBroker":
            assert "SkipDryRunOnMissingResource=true" in options

    del marked[False, False, False]
    assert {marks: sorted(names) for marks, names in marked.items()} == {
        (True, True, True): ["CustomResourceDefinition"] * len(CRDS) + ["Secret", "ServiceBroker"],
        (False, True, True): ["osb-operator-finalizer"] * 2 + ["osb-operator-protect"] * 2,
    }


def test_the_chart_has_the_version_of_the_code():
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    version = tomllib.loads((ROOT / "Cargo.toml").read_text())["package"]["version"]
    assert (chart["version"], chart["appVersion"]) == (version, version)


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("replicaCount=3", "replicaCount"),
        ("log.format=xml", "/log/format"),
        ("brokers.queues.spec.timeout=5s", "url"),
        ("shard=one", "need watchNamespaces"),
        ("metering.enabled=true,metering.port=8080", "must differ from listen.port"),
    ],
)
def test_wrong_values_are_refused_by_name(render, setting, complaint):
    with pytest.raises(Refused, match=complaint):
        render("--set", setting)


def test_metering_gets_a_port_a_service_and_a_network_rule(render):
    def named(rendered):
        return {(each["kind"], each["metadata"]["name"]): each.get("spec") for each in documents(rendered)}

    off = render("--set=networkPolicy.enabled=true,crds.install=false")
    assert "metering" not in json.dumps(documents(off))

    on = render("--set=networkPolicy.enabled=true,crds.install=false,metering.enabled=true")
    (container,) = pod_of(on)["containers"]
    assert "--metering-listen=0.0.0.0:8081" in container["args"]
    assert {"name": "metering", "containerPort": 8081} in container["ports"]
    objects = named(on)
    service = objects["Service", "osb-operator-metering"]
    assert [(port["port"], port["targetPort"]) for port in service["ports"]] == [(8081, "metering")]
    assert service["selector"] == objects["Deployment", "osb-operator"]["selector"]["matchLabels"]
    assert objects["NetworkPolicy", "osb-operator"]["ingress"] == [{"ports": [{"port": "metering"}]}]

    rules = named(render(EVERY_OPTION))["NetworkPolicy", "osb-operator-one"]["ingress"]
    teams = {rule["ports"][0]["port"]: rule["from"][0]["namespaceSelector"]["matchLabels"]["team"] for rule in rules}
    assert teams == {"http": "platform", "metering": "ingress"}


def test_a_pod_that_receives_reports_outlasts_its_endpoint(render):
    off, on = pod_of(render()), pod_of(render("--set=metering.enabled=true"))
    assert "lifecycle" not in off["containers"][0]
    assert on["containers"][0]["lifecycle"] == {"preStop": {"sleep": {"seconds": 5}}}
    assert (off["terminationGracePeriodSeconds"], on["terminationGracePeriodSeconds"]) == (90, 95)


def test_users_may_read_usage_but_not_write_it(render):
    roles = [each for each in documents(render()) if each["kind"] == "ClusterRole"]
    verbs = {
        role["metadata"]["name"]: rule["verbs"]
        for role in roles
        for rule in role["rules"]
        if "serviceusages" in rule["resources"] and ":" not in role["metadata"]["name"]
    }
    assert verbs == {"osb-operator-view": ["get", "list", "watch"]}


def test_an_older_cluster_gets_no_identity_policy(render):
    assert "osb-operator-identity" in render("--kube-version=1.36.0")
    assert "osb-operator-identity" not in render("--kube-version=1.35.4")


def test_the_api_server_accepts_every_option(render, release):
    # The Prometheus Operator's kinds are not installed here.
    objects = [each for each in documents(render(EVERY_OPTION)) if "monitoring.coreos.com" not in each["apiVersion"]]
    apply = release.kube.cluster.kubectl("apply", "--server-side", "--force-conflicts", "--dry-run=server", "-f-")
    assert len(run(*apply, stdin=yaml.safe_dump_all(objects)).splitlines()) == len(objects)


def test_the_operator_knows_every_flag(render):
    # --help comes last, and an unknown flag before it is an error.
    assert "Usage" in run(BINARY, *pod_of(render(EVERY_OPTION))["containers"][0]["args"])


def test_the_pod_meets_the_restricted_level(render, kube):
    kube("label", "namespace", kube.namespace, "pod-security.kubernetes.io/enforce=restricted")
    kube("create", "serviceaccount", "osb-operator")

    def create(*flags):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "operator"}, "spec": pod_of(render(*flags))}
        kube("create", "--dry-run=server", "-f-", stdin=json.dumps(pod))

    create()
    with pytest.raises(Refused, match="violates PodSecurity"):
        create("--set=securityContext.allowPrivilegeEscalation=true")
