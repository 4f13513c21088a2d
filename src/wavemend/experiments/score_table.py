"""A comparison's scores as rows, their summary, and either as CSV."""

import csv
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from wavemend.experiments.compare import Outcome

Row = dict[str, Any]

SCORES = (
    *("method", "psnr", "ssim", "seconds", "iterations", "converged", "error", "settings"),
    *("unfinished", "image", "seed"),
)
#: The measures, with the decimals that they are written with.
_MEASURES = {"psnr": 3, "ssim": 5, "seconds": 4}
SUMMARY = (
    *("image", "method", "runs", "failed", "unfinished"),
    *(f"{measure}_{figure}" for measure in _MEASURES for figure in ("mean", "sd")),
)
#: The name of a summary's rows over every image.
ALL = "(all)"
_FORMULA_STARTS = ("=", "+", "-", "@")


def row_of(outcome: Outcome, image: str, seed: int) -> Row:
    """Return the `SCORES` of an outcome. A failed method has only an error."""
    row = {"image": image, "seed": seed, "method": outcome.contender.label, "error": outcome.error}
    if (result := outcome.result) is None:
        return row
    return row | {
        "psnr": outcome.psnr,
        "ssim": outcome.ssim,
        "seconds": result.seconds,
        "iterations": len(result.history),
        "converged": result.converged,
        "unfinished": outcome.unfinished,
        "settings": json.dumps(result.settings, default=lambda _: "array"),
    }


def summarised(rows: Sequence[Row]) -> list[Row]:
    """Return the `SUMMARY` of each image and method, then of each method over several images.

    A spread is the sample standard deviation of the runs that did not fail.
    """
    groups: dict[tuple[str, str], list[Row]] = {}
    several = len({row["image"] for row in rows}) > 1
    for row in [*rows, *(row | {"image": ALL} for row in rows if several)]:
        groups.setdefault((row["image"], row["method"]), []).append(row)
    summary = []
    for (image, method), members in groups.items():
        done = [row for row in members if not row["error"]]
        entry: Row = {"image": image, "method": method, "runs": len(done)}
        entry["failed"] = len(members) - len(done)
        entry["unfinished"] = sum(row["unfinished"] for row in done)
        for measure in _MEASURES:
            values = [row[measure] for row in done]
            spreads = len(values) > 1 and np.isfinite(values).all()
            entry[f"{measure}_mean"] = float(np.mean(values)) if values else math.nan
            entry[f"{measure}_sd"] = float(np.std(values, ddof=1)) if spreads else math.nan
        summary.append(entry)
    return summary


def write_table(path: Path, columns: Sequence[str], rows: Sequence[Row]) -> None:
    """Write rows as CSV."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        table = csv.DictWriter(file, columns)
        table.writeheader()
        table.writerows({key: _cell(key, value) for key, value in row.items()} for row in rows)


def _cell(column: str, value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.{_MEASURES[column.partition('_')[0]]}f}"
    # A spreadsheet would run such text as a formula.
    formula = isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS)
    return f"'{value}" if formula else value
