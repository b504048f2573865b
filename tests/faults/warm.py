"""Importing this loads what a run would load as it goes. It starts no thread, so it may fork."""

from importlib import import_module

import apprise
import numpy as np

import strainwatch
from strainwatch.cli.main import build_parser

for name in ("ingest", "register", "merge", "withdraw"):
    import_module(f"strainwatch.record.{name}")
for name in ("analyse", "details.count", "details.fold", "dams.judge"):
    import_module(f"strainwatch.analyses.{name}")
for name in ("strainwatch.flows.launch", "strainwatch.report.summary", "pyarrow.parquet", "pandas"):
    import_module(name)
build_parser(["run"])
apprise.Apprise().add("json://127.0.0.1")
strainwatch.count_cycles(np.array([0.0, 2, 1, 3]))
