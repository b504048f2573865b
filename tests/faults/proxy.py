"""A loopback proxy that can cut every connection: when told to, or at a chosen commit."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace

from sqlalchemy import make_url


@contextmanager
def proxy(url):
    """The cut comes at the `commits_left`-th commit of a transaction that wrote."""
    target = make_url(url)
    state = SimpleNamespace(commits_left=0, cuts=0, is_down=False, lasts=False, is_applied=False)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection((target.host, target.port)) as server:
                for end in (server, self.request):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.relay(self.request, server)

        def relay(self, client, server):
            cuts, wrote = state.cuts, False
            while cuts == state.cuts and not state.is_down:
                for end in select.select([client, server], [], [], 0.02)[0]:
                    if not (data := end.recv(1 << 16)):
                        return
                    wrote |= end is server and (b"INSERT 0" in data or b"UPDATE " in data)
                    if end is client and wrote and b"COMMIT" in data:
                        wrote, state.commits_left = False, state.commits_left - 1
                        if state.commits_left == 0:
                            return self.cut(server, data)
                    (server if end is client else client).sendall(data)

        def cut(self, server, commit):
            if state.is_applied:
                server.sendall(commit)
                server.recv(1 << 16)
            state.cuts, state.is_down = state.cuts + 1, state.lasts

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        own = target.set(host="127.0.0.1", port=server.server_address[1])
        own = own.update_query_dict({"sslmode": "disable"})
        state.url = own.render_as_string(hide_password=False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield state
        finally:
            state.is_down = True
            server.shutdown()
