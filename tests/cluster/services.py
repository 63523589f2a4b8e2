"""Stands in for kube-proxy, which the node lacks: passes connections from a Service's address to one of its Pods."""

import socket
import subprocess
import threading
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer


class Proxy(ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, kube, service):
        (port,) = service["spec"]["ports"]
        super().__init__((service["spec"]["clusterIP"], port["port"]), Connection)
        self.kube = kube
        self.selector = ",".join(f"{key}={value}" for key, value in service["spec"]["selector"].items())
        self.port_name = port["targetPort"]
        self.last_used = None

    def ready_endpoint(self):
        """Reads the Pods, because an EndpointSlice may not hold their loopback addresses."""
        for pod in self.kube.get("pods", f"--selector={self.selector}")["items"]:
            if any(
                each["type"] == "Ready" and each["status"] == "True" for each in pod["status"].get("conditions", [])
            ):
                ports = {each["name"]: each["containerPort"] for each in pod["spec"]["containers"][0]["ports"]}
                return pod["status"]["podIP"], ports[self.port_name]
        raise ConnectionRefusedError

    def connect(self):
        """Asks the API server only when the last Pod has gone, since that is slow."""
        if self.last_used:
            with suppress(OSError):
                return socket.create_connection(self.last_used, timeout=0.5)
        self.last_used = self.ready_endpoint()
        return socket.create_connection(self.last_used, timeout=5)


class Connection(BaseRequestHandler):
    def handle(self):
        with suppress(OSError), self.server.connect() as pod:
            pod.settimeout(None)
            threading.Thread(target=relay, args=(self.request, pod), daemon=True).start()
            relay(pod, self.request)


def relay(source, target):
    with suppress(OSError):
        while data := source.recv(65536):
            target.sendall(data)
        target.shutdown(socket.SHUT_WR)


@contextmanager
def proxied(kube, service):
    """Serves a Service manifest that has a `clusterIP` and one named `targetPort`. The Service may be created later."""
    subprocess.run(["ip", "address", "replace", f"{service['spec']['clusterIP']}/32", "dev", "pods"], check=True)
    with Proxy(kube, service) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield
        finally:
            proxy.shutdown()
