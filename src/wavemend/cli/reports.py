"""Running one of the library's file functions, and printing its reports."""

from collections.abc import Callable, Mapping
from typing import Any

import typer

from wavemend.cli.printing import complain, method_used, say, say_notes, say_table
from wavemend.core.words import counted, share

#: Prints the report of a file that was done.
Show = Callable[[Any], None]

_NOT_ROWS = (
    *("input", "error", "error_code", "verdict", "notes", "note_codes", "units", "missing"),
    *("missing_share", "parts"),
)


def run(
    function: Callable[..., Any],
    keywords: Mapping[str, Any],
    show: Show,
    sum_up: Show | None = None,
) -> None:
    """Call a file function with a progress bar, and end with status 1 if a file failed."""
    from wavemend.cli.progress import progress_bar

    with progress_bar(keywords["source"][0]) as progress:
        done = function(**keywords, progress=progress, on_file=lambda report: tell(report, show))
    failed = [report.input for report in done if report.error]
    if len(done) > 1:
        if sum_up is not None:
            sum_up(done)
        say(f"{len(done) - len(failed)} of {counted(len(done), 'file')} done.")
        for source in failed:
            say(f"Failed: {source}", error=True)
    if failed:
        raise typer.Exit(1)


def tell(report: Any, show: Show | None) -> None:
    """Print a report, or its error."""
    if report.error:
        complain(report.error)
    elif show is not None:
        show(report)


def say_json(value: Any) -> None:
    """Print strict JSON."""
    from wavemend.files.report import to_json

    print(to_json(value))


def say_filled(report: Any) -> None:
    """Print what `wavemend.inpaint_file` did."""
    say(f"{report.input} -> {report.output}")
    if report.detected:
        say(f"  Marked by the detectors: {_found(report.detected)}.")
    amount = f"{counted(report.filled, report.domain[:-1])} ({share(report.filled_share, 1)})"
    how = " in 3-D" * (len(report.solved_axes) == 3)
    how += " and denoised" * (report.settings["noise"] > 0)
    say(f"  Filled {amount}{how} with {method_used(report.settings)} in {report.seconds:.2f} s.")
    if report.parts:
        filled = [f"{part['part']} ({part['filled']:,})" for part in report.parts]
        others = ", ".join(report.other_parts) or "none"
        say(f"  Parts filled: {', '.join(filled)}. Not filled: {others}.")
    if report.filled and report.estimated_error is not None:
        error = float(f"{report.estimated_error:.3g}")
        say(f"  Estimated error in the holes: {error:g} (RMSE, in the image's units).")
    if holes := report.holes_left_alone:
        pixels = counted(report.pixels_left_alone, "pixel")
        say(f"  Left alone: {counted(holes, 'hole')} of {pixels}.")
    if "tiles" in report:
        reused = f", {report.tiles_reused:,} of them from the interrupted run"
        say(f"  Streamed in {counted(report.tiles, 'tile')}{reused * bool(report.tiles_reused)}.")
    say_notes(report.notes, report.converged)


def say_detected(report: Any) -> None:
    """Print what `wavemend.detect_file` found."""
    say(f"{report.input} -> {report.output}")
    say(f"  Marked, of {counted(report.pixels, 'pixel')}: {_found(report.detected)}.")
    say_notes(report.notes)


def say_repaired(report: Any) -> None:
    """Print what `wavemend.repair_file` did."""
    say(f"{report.input} -> {report.output}")
    done = f"Restored with {report.method}" if report.restored else "Decoded"
    say(f"  {report.verdict.capitalize()}. {done} in {report.seconds:.2f} s.")
    if parts := _damaged_shares(report.shares):
        say(f"  Pixels: {parts}.")
    if report.estimated_error:
        say(f"  Estimated error there: {float(f'{report.estimated_error:.3g}'):g} (RMSE).")
    say_notes(report.notes, report.converged)


def say_verdicts(reports: Any) -> None:
    """Print how many files are damaged or unreadable, and how many have areas without data."""
    verdicts = [report.get("damage", report.verdict) for report in reports]
    counts = {name: verdicts.count(name) for name in ("damaged", "unreadable")}
    counts["with no damage found"] = sum(
        map(verdicts.count, ("no damage found", "harmless quirks"))
    )
    counts["not checked for damage"] = len(verdicts) - sum(counts.values())
    told = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
    gone = sum(bool(report.get("shares", {}).get("no_data")) for report in reports)
    say(
        f"{counted(len(verdicts), 'file')}: {told}."
        + f" Of {gone:,}, some data is gone." * bool(gone)
    )


def say_findings(report: Any) -> None:
    """Print the verdict of `wavemend.inspect_file`, and under it the facts that are not empty."""
    say(f"{report.input}: {report.verdict}")
    shown = {k: v for k, v in report.items() if k not in _NOT_ROWS and v not in (None, (), [], {})}
    if "spacing" in shown and "units" in report:
        shown["spacing"] = [
            f"{letter} {step:.6g} {report.units.get(letter, '')}".strip()
            for letter, step in report.spacing.items()
        ]
    if pixels := _damaged_shares(shown.pop("shares", {})):
        shown["pixels"] = pixels
    if shown.get("holes") == 0:
        del shown["holes"], shown["largest_hole"]
    elif "largest_hole" in shown:
        shown["largest_hole"] = counted(shown["largest_hole"], "pixel")
    rows = [(key.replace("_", " "), _text(key, value)) for key, value in shown.items()]
    for part in report.get("parts", ()):
        state = "kept as it is" if part["missing"] is None else f"{part['missing']:,} to fill"
        facts = (_text("shape", part["shape"]), part["dtype"], state)
        rows.append((f"part {part['name']}", ", ".join(filter(None, facts))))
    say_table(rows, 2)
    say_notes(report.get("notes", ()))


def _found(detected: Mapping[str, int]) -> str:
    return ", ".join(f"{kind} {counted(count, 'pixel')}" for kind, count in detected.items())


def _damaged_shares(shares: Mapping[str, float]) -> str:
    kinds = {name.replace("_", " "): part for name, part in shares.items() if name != "none"}
    return ", ".join(f"{share(part, 1)} {name}" for name, part in kinds.items() if part)


def _text(key: str, value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} {item}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return (" x " if key == "shape" else ", ").join(map(str, value))
    return f"{value:.9g}" if isinstance(value, float) else str(value)
