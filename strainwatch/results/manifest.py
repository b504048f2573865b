"""A snapshot by which other programs can read the store without counting an unregistered file."""

import json
from pathlib import Path

import polars as pl
from sqlalchemy import select

from strainwatch.analyses.details.cycles import catalog_cycles
from strainwatch.analyses.details.state import load_detail
from strainwatch.analyses.plan import SiteData
from strainwatch.connectors.outputs import replacing, write_table
from strainwatch.store.files import find_files
from strainwatch.store.samples import record_files
from strainwatch.store.schema import inputs


def write_manifest(data: SiteData, target: Path) -> None:
    """Write `files.json`, DuckDB's `views.sql`, and the two small tables that only the catalog has."""
    folder, connection, plan, target = data.folder, data.connection, data.plan, target.absolute()
    target.mkdir(parents=True, exist_ok=True)
    unfiled, origins = target / "catalog-cycles.parquet", target / "inputs.parquet"
    states = [load_detail(connection, plan, name) for name in plan.site.details]
    write_table(catalog_cycles(connection, states).lazy(), unfiled)
    columns = {"input_id": pl.Int64, "source": pl.String, "path": pl.String, "sha256": pl.String}
    known = connection.execute(select(*inputs.c["id", "source", "path", "sha256"]))
    write_table(pl.LazyFrame([row[:] for row in known], columns, orient="row"), origins)

    filed = find_files(connection, ["cycles"])
    samples = {
        source: [folder.address(file.path) for file in record_files(connection, source)]
        for source in plan.site.sources
    }
    cycles = [*(folder.address(file.path) for file in filed), str(unfiled)]
    document = {"samples": samples, "cycles": cycles, "inputs": [str(origins)]}
    _write_text(target / "files.json", json.dumps(document, indent=1))
    names = _view_names(list(samples))
    views = [
        *(_view(names[source], "*", paths) for source, paths in samples.items() if paths),
        _view("inputs", "*", [str(origins)]),
        _view("cycles", _CYCLE_COLUMNS, cycles),
    ]
    _write_text(target / "views.sql", "\n".join(views))


def _write_text(target: Path, text: str) -> None:
    with replacing(target) as partial:
        partial.write_text(text, encoding="utf-8")


def _view_names(sources: list[str]) -> dict[str, str]:
    """DuckDB ignores case, so the second of two names that differ only by it gets a number."""
    names, taken = {}, set()
    for source in sources:
        name, number = source, 1
        while name.lower() in taken or (number > 1 and name.lower() in map(str.lower, sources)):
            number += 1
            name = f"{source}_{number}"
        taken.add(name.lower())
        names[source] = f"samples_{name}"
    return names


_CYCLE_COLUMNS = """
  * REPLACE (coalesce("count", 1.0) AS "count", coalesce(is_residue, false) AS is_residue),
  abs(end_stress_mpa - start_stress_mpa) AS stress_range_mpa,
  0.5 * (start_stress_mpa + end_stress_mpa) AS stress_mean_mpa"""


def _view(name: str, columns: str, paths: list[str]) -> str:
    listed = ",\n".join("  '" + path.replace("'", "''") + "'" for path in paths)
    quoted = '"' + name.replace('"', '""') + '"'
    return (
        f"CREATE OR REPLACE VIEW {quoted} AS SELECT {columns}\n"
        f"FROM read_parquet([\n{listed}\n], union_by_name = true, hive_partitioning = false);\n"
    )
