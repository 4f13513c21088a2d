"""A comparison's scores as CSV."""

import csv
import json
import math
from collections.abc import Sequence
from pathlib import Path

from wavemend.experiments.compare import Outcome

_COLUMNS = (
    "method",
    "psnr",
    "ssim",
    "seconds",
    "iterations",
    "converged",
    "error",
    "settings",
    "unfinished",
)
_FORMULA_STARTS = ("=", "+", "-", "@")


def write_scores(path: Path, outcomes: Sequence[Outcome]) -> None:
    """Write a row for each outcome. ``settings`` is JSON, and a failed method has only an error."""
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        table = csv.DictWriter(file, _COLUMNS)
        table.writeheader()
        table.writerows(map(_row, outcomes))


def _row(outcome: Outcome) -> dict[str, object]:
    row: dict[str, object] = {
        "method": _text(outcome.contender.label),
        "error": _text(outcome.error),
    }
    if outcome.result is None:
        return row
    return row | {
        "psnr": f"{outcome.psnr:.3f}",
        "ssim": "" if math.isnan(outcome.ssim) else f"{outcome.ssim:.5f}",
        "seconds": f"{outcome.result.seconds:.4f}",
        "iterations": len(outcome.result.history),
        "converged": outcome.result.converged,
        "unfinished": outcome.unfinished,
        "settings": json.dumps(outcome.result.settings, default=lambda _: "array"),
    }


def _text(text: str) -> str:
    """Keep a spreadsheet from running ``text`` as a formula."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
