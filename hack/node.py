"""A cluster with one real node: containerd, the kubelet and a scheduler. It starts only under isolate.sh."""

import json
import os
import subprocess
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from cluster import Cluster
from images import PAUSE
from processes import ROOT, Server, set_up

# Where Pods reach the node. It is also the first Service address, so in-cluster clients need no kube-proxy.
HOST = "127.1.0.1"
# The kubelet refuses a loopback address as its own. This one is only a label; nothing is sent to it.
NODE_IP = "192.0.2.1"
SOCKET = Path("/run/containerd/containerd.sock")

CONTAINERD = f"""
version = 2
disabled_plugins = ["io.containerd.internal.v1.opt", "io.containerd.snapshotter.v1.aufs"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "{PAUSE}"
# Lowering a score needs CAP_SYS_RESOURCE, which the machine may lack.
restrict_oom_score_adj = true
disable_apparmor = true
cni = {{bin_dir = "/run/cni/bin", conf_dir = "/run/cni/conf"}}
"""

KUBELET = {
    "apiVersion": "kubelet.config.k8s.io/v1beta1",
    "kind": "KubeletConfiguration",
    "address": "127.0.0.1",
    "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
    "authorization": {"mode": "AlwaysAllow"},
    "containerRuntimeEndpoint": f"unix://{SOCKET}",
    "cgroupDriver": "cgroupfs",
    "failCgroupV1": False,
    "failSwapOn": False,
    "resolvConf": "",
    "volumePluginDir": "/run/volume-plugins",
    "evictionHard": {"memory.available": "1Mi"},
    # Leave the machine's kernel alone.
    "protectKernelDefaults": True,
    "makeIPTablesUtilChains": False,
    # The defaults need CAP_SYS_RESOURCE.
    "oomScoreAdj": 0,
    "maxOpenFiles": 1024,
}


class NodeCluster(Cluster):
    """Starts with no CRDs and the given image archives, and stops when `stack` closes. Its Pods end with isolate.sh."""

    address = HOST
    port = 443
    services = "127.1.0.0/24"
    apiserver_flags = ("--kubelet-preferred-address-types=Hostname",)
    controllers = (
        *Cluster.controllers,
        "deployment-controller",
        "replicaset-controller",
        "statefulset-controller",
        "persistentvolume-binder-controller",
        "persistentvolumeclaim-protection-controller",
        "serviceaccount-controller",
        "root-ca-certificate-publisher-controller",
        "node-lifecycle-controller",
        "disruption-controller",
    )

    def __init__(self, stack: ExitStack, folder: Path, images: Sequence[Path]) -> None:
        if not os.environ.get("OSB_ISOLATED"):
            raise RuntimeError("a node would change this machine; run `make test-cluster`")
        _make_network()
        super().__init__(stack, folder)
        self.node_tools = set_up("cluster-tools.sh")
        self._start_containerd(images)
        self._start_node()

    def load(self, archive: Path) -> None:
        """Gives the node the image in an archive."""
        _ctr("images", "import", archive)

    def kill(self, container_id: str) -> None:
        """Sends SIGKILL to the container of that ID in a Pod's status."""
        _ctr("tasks", "kill", "--signal=SIGKILL", container_id.removeprefix("containerd://"))

    def _start_containerd(self, images: Sequence[Path]) -> None:
        for part in ("bin", "conf"):
            Path("/run/cni", part).mkdir(parents=True)
        for plugin in ("pods", "loopback"):
            Path("/run/cni/bin", plugin).symlink_to(ROOT / "hack/cni.sh")
        Path("/run/cni/conf/pods.conf").write_text(json.dumps({"cniVersion": "1.0.0", "name": "pods", "type": "pods"}))
        config = self.folder / "containerd.toml"
        config.write_text(CONTAINERD)
        containerd = Server(self._stack, ["containerd", f"--config={config}"], self.folder / "containerd.log")
        containerd.wait_until(SOCKET.exists)
        for image in images:
            self.load(image)

    def _start_node(self) -> None:
        def start(binary: str, *flags: str) -> Server:
            command = [str(self.node_tools / binary), f"--kubeconfig={self.kubeconfig}", *flags]
            return Server(self._stack, command, self.folder / f"{binary}.log")

        config = self.folder / "kubelet.json"
        config.write_text(json.dumps(KUBELET))
        start("kube-scheduler", "--secure-port=0", "--leader-elect=false")
        # Under this name the API server reaches it for `logs` and `exec`.
        kubelet = start("kubelet", f"--config={config}", "--hostname-override=localhost", f"--node-ip={NODE_IP}")
        ready = self.kubectl("wait", "node/localhost", "--for=condition=Ready", "--timeout=5s")
        kubelet.wait_until(lambda: subprocess.run(ready, capture_output=True).returncode == 0)


def _make_network() -> None:
    """The bridge that cni.sh puts Pods on. `lo` gives up most of the loopback range to it."""
    commands = f"""
        link set lo up
        address del 127.0.0.1/8 dev lo
        address add 127.0.0.1/24 dev lo
        link add pods address 02:00:00:00:00:01 up type bridge
        address add {HOST}/16 dev pods scope global
        address add {NODE_IP}/32 dev pods
    """
    subprocess.run(["ip", "-batch", "-"], input=commands, text=True, check=True)
    Path("/proc/sys/net/ipv4/conf/pods/route_localnet").write_text("1")


def _ctr(*arguments: str | Path) -> None:
    subprocess.run(["ctr", f"--address={SOCKET}", "--namespace=k8s.io", *arguments], check=True)
