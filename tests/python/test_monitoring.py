"""The alert rules and the dashboard, as the chart ships them."""

import json
import re
from pathlib import Path
from subprocess import CalledProcessError

import pytest
import yaml

from processes import set_up
from support import documents, eventually, instance, run

# The example broker has no prices and reports no usage. tests/e2e checks these series with brokers that do.
NEED_OTHER_BROKERS = {
    "osb_estimated_monthly_cost": ("job", "namespace", "broker", "currency"),
    "osb_waldur_usage": ("job", "namespace", "broker", "offering", "component"),
    "osb_usage_quantity": ("job", "namespace", "broker", "product", "variable", "period"),
}


@pytest.fixture(scope="module")
def promtool():
    try:
        return set_up("promtool.sh") / "promtool"
    except CalledProcessError:
        pytest.skip("promtool is not on PATH, and apt-get could not fetch it")


@pytest.fixture(scope="module")
def shipped(render):
    flags = "--set=monitoring.alerts.enabled=true,monitoring.dashboard.enabled=true,crds.install=false"
    return {each["kind"]: each for each in documents(render(flags))}


@pytest.fixture(scope="module")
def queries(shipped):
    (dashboard,) = shipped["ConfigMap"]["data"].values()
    panels = [target["expr"] for panel in json.loads(dashboard)["panels"] for target in panel["targets"]]
    return panels + [rule["expr"] for group in shipped["PrometheusRule"]["spec"]["groups"] for rule in group["rules"]]


def test_the_rules_and_the_dashboard_are_valid_promql(promtool, shipped, queries, tmp_path):
    records = [{"record": f"q{n}", "expr": query.replace("$__rate_interval", "5m")} for n, query in enumerate(queries)]
    groups = [*shipped["PrometheusRule"]["spec"]["groups"], {"name": "queries", "rules": records}]
    (tmp_path / "rules.yaml").write_text(yaml.safe_dump({"groups": groups}))
    run(promtool, "check", "rules", tmp_path / "rules.yaml")


def test_each_alert_fires_on_trouble_and_only_then(promtool):
    run(promtool, "test", "rules", Path(__file__).parent / "alerts-test.yaml")


def test_every_queried_metric_and_label_is_served(release, kube, operator, queries):
    kube.send("create", instance())
    kube.wait("osbinstance/db")
    metrics = eventually(lambda: 'state="ready"' in (text := release.http("/metrics")) and text)
    served = {name: set(labels) for name, labels in NEED_OTHER_BROKERS.items()}
    for name, labels in re.findall(r"^(osb_\w+)(\S*) ", metrics, re.MULTILINE):
        served.setdefault(name, {"job", "namespace"}).update(re.findall(r'(\w+)="', labels))

    for query in queries:
        grouped = re.findall(r"\w+", " ".join(re.findall(r"by \((.*?)\)", query)))
        selectors = re.findall(r"(osb_\w+)\{(.*?)\}", query)
        assert selectors, query
        for name, matchers in selectors:
            assert name in served, query
            assert {*grouped, *re.findall(r"(\w+)=", matchers)} <= served[name], query
