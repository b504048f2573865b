"""Real local receivers of alerts, which can be made to fail."""

import json
import threading
from contextlib import contextmanager
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from tests.servers import free_port


@contextmanager
def webhook():
    inbox = SimpleNamespace(messages=[], status=200, attempts=0)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            inbox.attempts += 1
            if inbox.status == 200:
                inbox.messages.append(message)
            self.send_response(inbox.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        inbox.url = f"json://127.0.0.1:{server.server_port}/hook"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield inbox
        finally:
            server.shutdown()


@contextmanager
def mailbox():
    from aiosmtpd.controller import Controller

    inbox = SimpleNamespace(messages=[], reply="250 OK")

    class Handler:
        async def handle_DATA(self, _server, _session, envelope):
            if inbox.reply.startswith("250"):
                inbox.messages.append(message_from_bytes(envelope.content, policy=policy.default))
            return inbox.reply

    controller = Controller(
        Handler(), hostname="127.0.0.1", port=free_port(), server_hostname="localhost"
    )
    inbox.url = (
        f"mailto://127.0.0.1:{controller.port}?from=monitor@example.org&to=owner@example.org"
    )
    controller.start()
    try:
        yield inbox
    finally:
        controller.stop()
