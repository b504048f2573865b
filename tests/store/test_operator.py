"""An operator at work. After each step the results are a plain model's, or `status` names the problem.

STRAINWATCH_OPERATOR_SEQUENCES=1000 plays that many sequences instead of a few.
"""

import io
import json
import os
import re
import shutil
import tempfile
import time
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import strainwatch
from strainwatch.analyses.plan import read_site
from strainwatch.analyses.registry import load_plan
from strainwatch.cli.main import main
from strainwatch.results.signals import find_signal
from strainwatch.results.trace import read_trace
from strainwatch.schemas.period import Period
from tests.sites import as_text, peer_cycles, peer_damage, stamps

SEQUENCES = int(os.environ.get("STRAINWATCH_OPERATOR_SEQUENCES", 4))
SITE = """
[site]
name = "{name}"
workers = 1
[sources.{source}]
path = "incoming/**/*.csv"
timezone = "+0{zone_h}:00"
segment_minutes = 1440
was = {was}
[channels.s]
source = "{source}"
column = {columns}
unit = "MPa"
quality.checks = []
[details.{detail}]
channel = "s"
curve = "EN1993:71"
gate_mpa = 0
"""
STEP_S = 600
# Far enough apart that no zone makes two logs overlap, and near enough to share segments.
LOG_EVERY_S = 11 * 3600
PICK = st.integers(0, 11)
PLAYED = Counter()


@dataclass
class Log:
    """What one logger's file holds, where it is, and what the store should make of it."""

    start_s: int
    values: list
    path: Path
    # The zone that its stored rows were read in.
    zone_h: int
    column: str
    is_archived: bool = False
    is_withdrawn: bool = False
    # It is to stay withdrawn, whatever it gains.
    is_confirmed: bool = False
    # The catalog was lost while the file was away, so nothing knows its bytes any more.
    is_nameless: bool = False

    @property
    def seconds(self):
        return self.start_s + STEP_S * np.arange(len(self.values))

    @property
    def stamps(self):
        return stamps(self.seconds - 3600 * self.zone_h)

    def write(self):
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.write_text(as_text(self.seconds, **{self.column: self.values}))


class Operator(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp(prefix="operator-"))
        self.path, self.store = self.folder / "site.toml", self.folder / "store"
        self.keys = {"name": "Bridge", "source": "logger", "detail": "weld", "zone_h": 0, "was": []}
        self.logs, self.count, self.random = [], 0, np.random.default_rng(0)
        self.edit(columns=["s"])

    def teardown(self):
        PLAYED["sequences"] += 1
        shutil.rmtree(self.folder)

    def edit(self, **keys):
        self.keys |= keys
        self.path.write_text(SITE.format(**self.keys))

    def command(self, name, *arguments, status=0):
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            found = main([name, str(self.path), *map(str, arguments)])
        assert found == status or (status is None and found < 2), out.getvalue() + err.getvalue()
        return out.getvalue()

    def run(self, status=0):
        self.command("run", "--direct", status=status)

    def status(self):
        return strainwatch.open_site(self.path).status()

    def fresh(self):
        self.count += 1
        return self.count

    def readings(self, count):
        return np.round(self.random.normal(0, 60, count), 1).tolist()

    def present(self):
        return [log for log in self.logs if not log.is_archived]

    def values(self):
        return [value for log in self.logs if not log.is_withdrawn for value in log.values]

    def new_log(self, path, column=None):
        start_s = 12 * 3600 + 1800 + len(self.logs) * LOG_EVERY_S
        column = column or self.keys["columns"][-1]
        self.logs.append(Log(start_s, self.readings(6), path, self.keys["zone_h"], column))
        self.logs[-1].write()

    def lengthen(self, log):
        log.values += self.readings(2)
        log.write()

    def rename(self, log, folder):
        target = self.folder / folder / f"{self.fresh()}.csv"
        target.parent.mkdir(parents=True, exist_ok=True)
        log.path = log.path.rename(target)

    def take_and_archive(self):
        """Run on a new file that is gone afterwards."""
        self.new_log(self.folder / "incoming" / f"{self.fresh()}.csv")
        self.run()
        self.rename(self.logs[-1], "away")
        self.logs[-1].is_archived = self.logs[-1].is_nameless = True

    def follow_the_advice(self, other_store):
        self.run()
        told = " ".join(self.status()["problems"])
        assert "--adopt-from" in told
        for arguments in re.findall(r"`strainwatch withdraw SITE (.*?)`", told):
            self.command("withdraw", *arguments.split())
        self.command("repair", "--adopt-from", other_store)

    def id_of(self, log):
        start = f"{log.stamps[0].astype('datetime64[s]')}Z"
        listed = json.loads(self.command("inputs", "--json"))
        # A corrected file shares its start with the contents that it replaced.
        return max(each["id"] for each in listed if each["start"] == start)

    @initialize()
    def start(self):
        self.new_log(self.folder / "incoming" / "a.csv")
        self.new_log(self.folder / "incoming" / "b.csv")
        self.run()

    @rule()
    def add(self):
        self.new_log(self.folder / "incoming" / f"{self.fresh()}.csv")
        self.run()

    @precondition(present)
    @rule(
        pick=PICK, grows=st.booleans(), how=st.sampled_from(["stay", "rotate", "move", "archive"])
    )
    def handle_a_file(self, pick, grows, how):
        log = self.present()[pick % len(self.present())]
        path, rows = log.path, len(log.values)
        if how != "archive" and (grows or how == "stay"):
            self.lengthen(log)
        if how != "stay":
            self.rename(log, {"rotate": "incoming", "move": "incoming/old", "archive": "away"}[how])
        if how == "rotate":
            self.new_log(path)
        log.is_archived = how == "archive"
        self.run()
        if log.is_withdrawn and len(log.values) > rows and not log.is_confirmed:
            assert any("has gained 2 rows" in each for each in self.status()["problems"])
            self.command("withdraw", log.path)
            log.is_confirmed = True

    @precondition(present)
    @rule(
        pick=PICK, shares=st.lists(st.floats(0, 0.99), min_size=1, max_size=2), stalls=st.booleans()
    )
    def upload_again(self, pick, shares, stalls):
        log = self.present()[pick % len(self.present())]
        whole, known_id = log.path.read_bytes(), self.id_of(log)
        for share in sorted(shares):
            log.path.write_bytes(whole[: int(share * len(whole))])
            if stalls:
                os.utime(log.path, (time.time() - 300,) * 2)
            # What is cut within its first row may be refused.
            self.run(status=None)
            assert self.status()["details"][self.keys["detail"]]["samples"] == len(self.values())
        log.path.write_bytes(whole)
        self.run()
        assert self.id_of(log) == known_id

    @precondition(lambda self: len(self.present()) < len(self.logs))
    @rule()
    def put_back(self):
        for log in self.logs:
            is_known = not log.is_nameless or log.zone_h == self.keys["zone_h"]
            if log.is_archived and is_known and not (log.is_nameless and log.is_withdrawn):
                self.rename(log, "incoming")
                log.is_archived = log.is_nameless = False
        self.run()

    @precondition(lambda self: any(not log.is_withdrawn for log in self.present()))
    @rule(pick=PICK)
    def correct(self, pick):
        stored = [log for log in self.present() if not log.is_withdrawn]
        log = stored[pick % len(stored)]
        log.values = self.readings(len(log.values))
        log.write()
        self.command("replace", log.path)

    @rule(pick=PICK, by_id=st.booleans())
    def withdraw_or_bring_back(self, pick, by_id):
        log = self.logs[pick % len(self.logs)]
        name = self.id_of(log) if by_id or log.is_archived else log.path
        self.command("withdraw", name, *["--undo"] * log.is_withdrawn)
        log.is_withdrawn, log.is_confirmed = not log.is_withdrawn, False

    @rule(runs_in_between=st.booleans())
    def rename_the_source(self, runs_in_between):
        earlier, before = self.keys["source"], self.status()["alerts"]
        self.edit(source=f"logger{self.fresh()}", was=[])
        if runs_in_between:
            is_lacking = any(not log.is_withdrawn for log in self.logs)
            self.run(status=int(is_lacking))
            status = self.status()
            assert is_lacking == any(repr(earlier) in each for each in status["problems"])
            resolved = [sum(each["resolved"] for each in own) for own in (before, status["alerts"])]
            assert resolved[0] == resolved[1]
            # Under the new name every file is read again, the withdrawn ones too.
            for log in self.present():
                log.zone_h = self.keys["zone_h"]
        self.edit(was=[earlier])
        self.run()

    @rule(key=st.sampled_from(["name", "detail"]))
    def rename_something_else(self, key):
        self.edit(**{key: f"{key}{self.fresh()}"})
        self.run()

    @rule(hours=st.integers(1, 2))
    def edit_the_zone(self, hours):
        self.edit(zone_h=(self.keys["zone_h"] + hours) % 3)
        self.run()

    @rule(is_for_good=st.booleans())
    def rename_the_column(self, is_for_good):
        earlier, column = self.keys["columns"], f"s{self.fresh()}"
        had_readings = any(not log.is_withdrawn for log in self.logs)
        self.new_log(self.folder / "incoming" / f"{self.fresh()}.csv", column)
        if is_for_good:
            self.edit(columns=[column])
        else:
            self.new_log(self.folder / "incoming" / f"{self.fresh()}.csv")
        self.run(status=int(had_readings))
        assert any("lacks readings" in each for each in self.status()["problems"]) == had_readings
        self.edit(columns=[*earlier, column])
        self.run()

    @rule()
    def run_without_the_disk(self):
        disk = self.store.rename(self.folder / "disk")
        self.take_and_archive()
        hidden = self.store.rename(self.folder / f"hidden{self.fresh()}")
        disk.rename(self.store)
        self.follow_the_advice(hidden)

    @rule(pick=PICK)
    def restore_an_older_backup(self, pick):
        self.command("backup", self.folder / "backup")
        self.withdraw_or_bring_back(pick, by_id=True)
        self.take_and_archive()
        aside = self.store.rename(self.folder / f"aside{self.fresh()}")
        self.command("restore", self.folder / "backup")
        self.follow_the_advice(aside)

    @rule()
    def compact(self):
        self.command("compact")

    @rule(pick=st.integers(0, 99), deletes=st.booleans())
    def damage_and_repair(self, pick, deletes):
        # By kind, segment and age, as the rest of a file's name is random.
        files = sorted(
            self.store.glob("*/*/*/*.parquet"),
            key=lambda path: (path.parts[-4], path.name[:7], path.stat().st_mtime_ns),
        )
        victim = files[pick % len(files)]
        sound = victim.read_bytes()
        victim.unlink() if deletes else victim.write_bytes(sound[:50] + b"rot" + sound[53:])
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()):
            status = main(["repair", str(self.path)])
        if status:
            # Only rows whose file is away, corrected or read otherwise can be beyond repair.
            assert victim.parts[-4] == "samples" and "Could not recover" in out.getvalue()
            listed = json.loads(self.command("inputs", "--json"))
            assert len(self.present()) < len(listed) or any(each["is_outdated"] for each in listed)
            assert any(victim.name in each for each in self.status()["problems"])
            victim.write_bytes(sound)
            self.run()

    @rule()
    def lose_the_catalog(self):
        for path in self.store.glob("catalog.sqlite*"):
            path.unlink()
        assert "Rebuilt the catalog" in self.command("repair")
        for log in self.logs:
            is_noted = log.is_withdrawn or log.zone_h != self.keys["zone_h"]
            log.is_nameless |= log.is_archived and not is_noted

    @rule(restores=st.booleans())
    def back_up(self, restores):
        self.command("backup", self.folder / "backup")
        if restores:
            shutil.rmtree(self.store)
            assert "another store" in self.status()["problems"][0] or all(
                log.is_withdrawn for log in self.logs
            )
            self.command("restore", self.folder / "backup")

    def check_wide_traces(self, values):
        """So few points are drawn from the outlines, of single segments and of a tier above."""
        with read_site(plan := load_plan(self.path)) as data:
            for period in (Period(), Period(0, 2**62)):
                points = read_trace(data, find_signal(plan, "s"), period, 2).points
                assert points["samples"].sum() == len(values)
                if values:
                    extremes = points["lowest"].min(), points["highest"].max()
                    assert extremes == pytest.approx((min(values), max(values)))

    @invariant()
    def results_follow_the_model(self):
        PLAYED["steps"] += 1
        stored = [log for log in self.logs if not log.is_withdrawn]
        for log in stored:
            log.zone_h = log.zone_h if log.is_archived else self.keys["zone_h"]
        tables = strainwatch.open_site(self.path)
        status, rows = tables.status(), tables.samples().collect()
        values = self.values()
        assert rows["time_utc"].to_numpy().tolist() == [
            at for log in stored for at in log.stamps.tolist()
        ]
        readings = (
            pl.coalesce(name for name in self.keys["columns"] if name in rows.columns)
            if values
            else None
        )
        assert (rows.select(readings).to_series().to_list() if values else []) == values
        detail = status["details"][self.keys["detail"]]
        expected = pytest.approx(peer_damage(peer_cycles(values)), rel=1e-9) if values else None
        assert (detail["damage"], detail["samples"]) == (expected, len(values))
        self.check_wide_traces(values)
        assert status["files"]["held"] == []
        is_outdated = any(log.zone_h != self.keys["zone_h"] for log in stored)
        assert ["could not be read again" in each for each in status["problems"]] == [
            True
        ] * is_outdated


def test_no_step_of_an_operator_loses_or_doubles_history():
    run_state_machine_as_test(
        Operator, settings=settings(max_examples=SEQUENCES, stateful_step_count=8)
    )
    print(f"Played {PLAYED['sequences']:,} sequences, and checked {PLAYED['steps']:,} steps.")
    assert PLAYED["sequences"] >= SEQUENCES
