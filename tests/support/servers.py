"""A proxy on loopback that counts requests and injects faults."""

import http.client
import random
import socket
import struct
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        server, body = self.server, self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = (
            server.rng.choice(server.faults) if server.rng.random() < server.fault_rate else None
        )
        server.injected.append(fault)
        if fault == "reset":
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.close_connection = True
            return
        if fault == "503":
            # As S3 does, the error quotes who asked.
            who = self.headers.get("Authorization")
            status, headers = 503, {}
            data = f"<Error><Code>SlowDown</Code><Message>{who}</Message></Error>".encode()
        else:
            with closing(http.client.HTTPConnection("127.0.0.1", server.upstream)) as upstream:
                sent = {key: value for key, value in self.headers.items() if key != "Expect"}
                upstream.request(self.command, self.path, body, sent)
                answer = upstream.getresponse()
                status, data = answer.status, answer.read()
                headers = {key.title(): value for key, value in answer.getheaders()}
        server.sizes.append(len(data))
        self.send_response_only(status)
        headers.pop("Connection", None)
        for key, value in ({"Content-Length": len(data)} | headers).items():
            self.send_header(key, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(data[: len(data) // 2] if fault == "short" else data)
        self.close_connection = fault == "short"

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay


class Proxy(ThreadingHTTPServer):
    request_queue_size = 128
    block_on_close = False
    faults = ("503", "reset", "short")

    def reset(self, fault_rate=0.0):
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
