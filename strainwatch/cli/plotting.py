"""The `--plot` flag of `count` and `assess`. Matplotlib is loaded only where it is given."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from strainwatch.cli.output import tell
from strainwatch.schemas.words import figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from strainwatch.dams.analysis import DamAnalysis
    from strainwatch.fatigue.assessment import Assessment
    from strainwatch.record.bare.count import Count

FORMATS = (".png", ".svg", ".pdf")


def add_plot_flag(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--plot", type=_picture, metavar="FILE", help="draw it too: .png, .svg or .pdf"
    )


def _picture(text: str) -> Path:
    """Check the picture's name before the work, which may be long."""
    path = Path(text)
    if path.suffix.lower() not in FORMATS:
        raise argparse.ArgumentTypeError(f"{text}: the name must end in .png, .svg or .pdf")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {path.parent}. Make it first")
    return path


def save(picture: Figure, target: Path) -> None:
    import matplotlib

    from strainwatch.connectors.outputs import replacing

    as_text = matplotlib.rc_context({"svg.fonttype": "none", "pdf.fonttype": 42})
    with replacing(target) as partial, as_text, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        picture.savefig(partial, format=target.suffix[1:].lower())
    if target.suffix.lower() != ".svg" and any("Glyph" in str(each.message) for each in caught):
        tell(
            "strainwatch: no installed font has every letter of the names. An .svg keeps them as text."
        )
    tell(f"Wrote {target}")


def plot_count(count: Count, target: Path) -> None:
    import numpy as np

    from strainwatch.fatigue.tally import CYCLE, binned
    from strainwatch.report.chart import sheet
    from strainwatch.report.cycle_charts import DrawnSpectrum, cycle_charts
    from strainwatch.report.display import SI, number

    request = count.request
    parts = count.bins or [binned(np.empty(0, CYCLE))]
    bins = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    spectrum = DrawnSpectrum.of_bins(request.rule, bins, count.max_effective_range_mpa)
    charts = cycle_charts(spectrum, SI)
    title = f"{request.column}: damage {number(count.damage)} in {count.samples:,} samples"
    save(sheet(charts, title, f"Curve {request.rule}; {count.counting}."), target)


def plot_dam(analysis: DamAnalysis, target: Path) -> None:
    from strainwatch.report.plots import dam_figure

    save(dam_figure(analysis), target)


def plot_assessment(assessment: Assessment, target: Path) -> None:
    from strainwatch.report.chart import sheet
    from strainwatch.report.cycle_charts import DrawnSpectrum, cycle_charts
    from strainwatch.report.display import SI, number

    years, life_years = assessment.period_years, assessment.safe_life_years
    life = f"{figure(life_years, 4)} years" if assessment.damage else "infinite"
    period = f"{years:g} year{'' if years == 1 else 's'}"
    title = f"Damage {number(assessment.damage)} in {period}; safe life {life}"
    basis = f"Curve {assessment.rule}; damage limit {assessment.settings.damage_limit:g}. "
    basis += f"The cycles are those of {period}."
    save(sheet(cycle_charts(DrawnSpectrum.of_assessment(assessment), SI), title, basis), target)
