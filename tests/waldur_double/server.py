"""HTTP/1.1 on loopback: a thread for each connection, one request at a time."""

import json
import sys
import threading
import traceback
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from urllib.parse import parse_qs

from .dispatch import answer
from .wire import Call, server_error


def as_sent(content):
    """A copy for the log, which later changes to the world cannot reach."""
    try:
        return json.loads(content) if content else None
    except ValueError:
        return content.decode(errors="replace")


def encode(reply):
    if reply.body is None or isinstance(reply.body, bytes):
        return reply.headers, reply.body or b""
    headers = {"Content-Type": "application/json"} | reply.headers
    return headers, json.dumps(reply.body).encode()


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def serve(self):
        length = int(self.headers.get("Content-Length", 0))
        content = self.rfile.read(length)
        if len(content) < length:
            raise ConnectionAbortedError
        path, _, query = self.path.partition("?")
        world = self.server.world
        call = Call(
            world=world,
            base=f"http://{self.headers.get('Host')}",
            method=self.command,
            path=path,
            query=parse_qs(query, keep_blank_values=True),
            headers=self.headers,
        )
        with self.server.lock:
            try:
                reply = answer(call, content)
            except Exception:
                traceback.print_exc()
                reply = server_error().reply
            headers, body = encode(reply)
            if not path.startswith("/_control/"):
                world.requests.append(
                    {
                        "method": self.command,
                        "path": self.path,
                        "body": as_sent(content),
                        "status": reply.status,
                    }
                )
        self.send_response(reply.status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = serve

    def log_message(self, *_):
        pass


# Not HTTPServer, which looks up its own host name when it binds.
class Server(ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, world):
        super().__init__(("127.0.0.1", 0), Handler)
        self.world = world
        self.lock = threading.Lock()
        self.url = f"http://127.0.0.1:{self.server_address[1]}"

    def handle_error(self, request, client_address):
        # Crash tests cut connections on purpose.
        if not isinstance(sys.exc_info()[1], ConnectionError):
            super().handle_error(request, client_address)


def start(world):
    server = Server(world)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    return server
