"""One cluster with a node and one PostgreSQL serve every test. Each file installs the operator in its own way."""

import subprocess
from contextlib import ExitStack

import pytest

import images
from node import HOST, NodeCluster
from postgres import Postgres

pytest.register_assert_rewrite("support", "pods")

from support import BINARY, Kube  # noqa: E402


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    archives = images.build_all(tmp_path_factory.mktemp("images"), BINARY.parent)
    with ExitStack() as stack:
        yield NodeCluster(stack, tmp_path_factory.mktemp("cluster"), archives)


@pytest.fixture(scope="session")
def postgres(cluster, tmp_path_factory):
    with ExitStack() as stack:
        yield Postgres(stack, tmp_path_factory.mktemp("postgres"), host=HOST)


@pytest.fixture
def kube(cluster):
    """A new namespace."""
    return Kube(cluster, "default").new_namespace()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """The logs end with the node, so a failure shows them."""
    report = yield
    if report.failed and (cluster := item.funcargs.get("cluster")):
        for title, command in {
            "objects": cluster.kubectl("get", "pods,osbbroker,osbinstance,osbbinding", "--all-namespaces"),
            "events": cluster.kubectl("events", "--all-namespaces", "--types=Warning"),
            "kubelet": ["tail", "-n20", cluster.folder / "kubelet.log"],
            "example broker": ["sh", "-c", "tail -n20 /var/log/pods/example-broker_*/*/*.log | cut -c-400"],
            "operator": ["sh", "-c", "tail -n30 /var/log/pods/*/operator/*.log | cut -c-400"],
        }.items():
            report.sections.append((title, subprocess.run(command, capture_output=True, text=True).stdout))
    return report
