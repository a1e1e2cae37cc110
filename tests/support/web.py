"""Small HTTP servers on loopback: a proxy that injects faults, and a receiver of notifications."""

import http.client
import json
import select
import socket
import ssl
import subprocess
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import urlsplit


class Receiver:
    """Records every request. While `down`, it drops connections without an answer."""

    def __init__(self):
        self.requests, self.down, self.status, self.body = [], False, 200, b"{}"
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def serve(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                if outer.down:
                    return
                request = SimpleNamespace(method=self.command, path=self.path, headers=self.headers, body=body)
                outer.requests.append(request)
                status, reply = outer.answer(request)
                self.send_response(status)
                self.send_header("Content-Type", getattr(request, "reply_type", "application/json"))
                for name, value in getattr(request, "reply_headers", {}).items():
                    self.send_header(name, value)
                self.send_header("Content-Length", str(len(reply)))
                self.end_headers()
                self.wfile.write(reply)

            do_GET = do_POST = do_PUT = do_DELETE = do_PATCH = serve

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.handle_error = lambda *_: None  # clients get killed in mid-request
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def behind_tls(self, folder):
        """With a certificate that it has signed itself, whose file it returns."""
        key, certificate = folder / "own.key", folder / "own.crt"
        make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=toolkit -addext subjectAltName=IP:127.0.0.1"
        subprocess.run([*make.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
        (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(certificate, key)
        self._server.socket = context.wrap_socket(self._server.socket, True, do_handshake_on_connect=False)
        self.url = self.url.replace("http:", "https:")
        return certificate

    def answer(self, request):
        return self.status, self.body

    def documents(self):
        return [json.loads(request.body) for request in self.requests]

    def close(self):
        self._server.shutdown()
        self._server.server_close()


class Proxy(Receiver):
    """`fault(request, forward)` may answer in the server's place, or change what `forward()` returns."""

    def __init__(self, target, prefix=""):
        super().__init__()
        self._target, self._prefix, self.fault = urlsplit(target).netloc, prefix, None
        self.url += prefix

    def answer(self, request):
        def forward():
            if not request.path.startswith(self._prefix):
                return 404, b"<html>Not Found</html>"
            connection = http.client.HTTPConnection(self._target, timeout=60)
            headers = {name: request.headers[name] for name in ("Content-Type",) if name in request.headers}
            connection.request(request.method, request.path.removeprefix(self._prefix), request.body, headers)
            reply = connection.getresponse()
            request.reply_type = reply.getheader("Content-Type", "application/json")
            return reply.status, reply.read()

        return (self.fault and self.fault(request, forward)) or forward()


class ForwardProxy(Proxy):
    """Takes whole URLs and CONNECT. Whatever host they name, it only ever reaches its one target on loopback."""

    def __init__(self, target):
        super().__init__(target)
        outer, (host, port) = self, self._target.split(":")

        def tunnel(handler):
            outer.requests.append(SimpleNamespace(method="CONNECT", path=handler.path, headers=handler.headers))
            with socket.create_connection((host, int(port))) as server:
                handler.send_response(200)
                handler.end_headers()
                ends = {handler.connection: server, server: handler.connection}
                while (ready := select.select(ends, [], [], 10)[0]) and (piece := ready[0].recv(1 << 16)):
                    ends[ready[0]].sendall(piece)

        self._server.RequestHandlerClass.do_CONNECT = tunnel

    def answer(self, request):
        return super().answer(SimpleNamespace(**vars(request) | {"path": "/" + request.path.split("/", 3)[3]}))


class Slow:
    """A peer that sends `start` and then a byte every tenth of a second, for ever. Without `start` it says nothing."""

    def __init__(self, start=b""):
        self._listener, self._closed, self.callers = socket.create_server(("127.0.0.1", 0)), threading.Event(), 0
        self.port = self._listener.getsockname()[1]
        self.url = f"http://127.0.0.1:{self.port}"
        threading.Thread(target=self._accept, args=(start,), daemon=True).start()

    def _accept(self, start):
        with suppress(OSError):
            while caller := self._listener.accept()[0]:
                self.callers += 1
                threading.Thread(target=self._answer, args=(caller, start), daemon=True).start()

    def _answer(self, caller, start):
        with caller, suppress(OSError):
            caller.sendall(start)
            while not self._closed.wait(0.1):
                caller.sendall(b"x" * bool(start))

    def close(self):
        self._closed.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()


ENDLESS_HEADER = b"HTTP/1.1 200 OK\r\nX-Slow: "
ENDLESS_BODY = b"HTTP/1.1 200 OK\r\nContent-Length: 99999999\r\n\r\n"
