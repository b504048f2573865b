"""The database goes away in mid-run: a proxy cuts every connection at a chosen commit."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest
from sqlalchemy import make_url

from strainwatch.store.store import CatalogUnavailable
from strainwatch.tasks import register
from tests.faults.size import IS_FULL
from tests.scale.story import Story, command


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


# For good or for a moment; before the commit, or after it and before its confirmation.
CASES = [(True, False, 7), (False, True, 7), (False, False, 7)]
if IS_FULL:
    CASES = [(*case[:2], commit) for case in CASES for commit in range(1, 17)]


@pytest.mark.parametrize(("lasts", "is_applied", "commit"), CASES)
def test_the_database_goes_away(
    tmp_path, postgres, hook, reference, cli, monkeypatch, lasts, is_applied, commit
):
    monkeypatch.setattr("strainwatch.flows.runner.RETRY_DELAYS_S", [0.05])
    with proxy(postgres()) as line:
        story = Story(tmp_path / "site", catalog=line.url)
        line.lasts, line.is_applied = lasts, is_applied
        steps = zip(reference[: None if IS_FULL else 1], story.steps("--direct"), strict=False)
        for expected, step in steps:
            line.commits_left, told = commit, len(hook.messages)
            done = cli(*step)
            if line.is_down:
                assert done.status == 1 and "Check the database" in done.err
                # A monitor that stays without its catalog says so by its second run.
                cli(*step)
                titles = [each["title"] for each in hook.messages[told:]]
                assert step[0] != "run" or "[FAILED RUN] Story" in titles
            line.is_down, line.commits_left = False, 0
            command(*step)
            story.check(expected, hook)
        assert line.cuts


def test_a_commit_that_is_tried_again_still_knows_a_copy(site, monkeypatch):
    def fail_once(connection, accepted):
        if accepted[0].arrival.path.endswith("b.csv") and faults:
            raise faults.pop()
        note_columns(connection, accepted)

    note_columns, faults = register._note_columns, [CatalogUnavailable("gone")]
    monkeypatch.setattr(register, "_note_columns", fail_once)
    monkeypatch.setattr("strainwatch.flows.runner.RETRY_DELAYS_S", [0.0])
    site.edit(site="workers = 1")
    for name, start_s in (("a.csv", 0), ("b.csv", 3), ("copy of b.csv", 3)):
        site.add(name, range(start_s, start_s + 3), [0.0, 50, 10])
    site.run()
    assert not faults and site.status()["files"]["ingested"] == 2
