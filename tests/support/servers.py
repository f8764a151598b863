"""A proxy on loopback that counts requests and injects delays, refusals and faults."""

import http.client
import json
import random
import re
import socket
import struct
import threading
import time
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple


class Seen(NamedTuple):
    method: str
    path: str
    headers: object

    @property
    def lists(self):
        return self.method == "GET" and bool(re.search(r"list-type=|comp=list|/o(\?|$)", self.path))


class Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        server, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = (
            server.rng.choice(server.faults) if server.rng.random() < server.fault_rate else None
        )
        server.injected.append(fault)
        server.seen.append(request := Seen(self.command, self.path, self.headers))
        time.sleep(server.delay)
        if (verdict := server.rule(request)) == "silence":
            self.rfile.read()
            self.close_connection = True
            return
        if fault == "reset":
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.close_connection = True
            return
        if fault == "503":
            # As S3 does, the error quotes who asked.
            who = self.headers.get("Authorization")
            status, headers = 503, {}
            data = f"<Error><Code>SlowDown</Code><Message>{who}</Message></Error>".encode()
        elif isinstance(verdict, tuple):
            status, headers, data = verdict[0], {}, self.refusal(*verdict)
        elif verdict:
            status, headers, data = verdict, {}, self.refusal(verdict)
        else:
            with closing(http.client.HTTPConnection("127.0.0.1", server.upstream)) as upstream:
                sent = {key: value for key, value in self.headers.items() if key != "Expect"}
                upstream.request(self.command, self.path, body, sent)
                answer = upstream.getresponse()
                status, data = answer.status, answer.read()
                headers = {key.title(): value for key, value in answer.getheaders()}
        if status == 404 and server.hides_absence:
            status, headers, data = 403, {}, self.refusal(403)
        server.sizes.append(len(data))
        self.send_response_only(status)
        for name in "Connection", "Transfer-Encoding":
            headers.pop(name, None)
        for key, value in ({"Content-Length": len(data)} | headers).items():
            self.send_header(key, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(data[: len(data) // 2] if fault == "short" else data)
        self.close_connection = fault == "short"

    def refusal(self, status, code=None):
        usual = {401: "Unauthorized", 403: "AccessDenied", 501: "NotImplemented"}
        code = code or usual.get(status, "Error")
        if "/storage/v1/" in self.path:
            return json.dumps({"error": {"code": status, "message": code}}).encode()
        return f"<Error><Code>{code}</Code><Message>{code}</Message></Error>".encode()

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


class Proxy(ThreadingHTTPServer):
    request_queue_size = 128
    block_on_close = False
    faults = ("503", "reset", "short")

    def reset(self, fault_rate=0.0, *, delay=0.0, rule=lambda request: None, hides_absence=False):
        """The rule may answer a request with a status, a status and an error code, or "silence"."""
        self.delay, self.rule, self.hides_absence, self.seen = delay, rule, hides_absence, []
        self.fault_rate, self.rng, self.injected, self.sizes = fault_rate, random.Random(0), [], []

    def handle_error(self, request, address):
        """Clients hang up on faults, as they should."""


@contextmanager
def proxy_to(port):
    with Proxy(("127.0.0.1", 0), Relay) as server:
        server.upstream, server.url = port, f"http://127.0.0.1:{server.server_port}"
        server.reset()
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()
