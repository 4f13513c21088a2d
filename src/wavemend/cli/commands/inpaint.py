"""``wavemend inpaint``."""

import wavemend
from wavemend.cli import flags, reports
from wavemend.cli.flags import flag
from wavemend.core.errors import UsageError
from wavemend.marking.texts import number


@flags.taking(
    flags.INPUTS,
    flags.OUTPUT,
    *flags.marking("read", "choose", "fill"),
    flags.METHOD,
    flags.SET,
    flag("texture", "KIND", "Add grain like that around a hole, or copy texture into it."),
    flag("noise", "SIGMA", "Denoise too: the noise's standard deviation.", read=number),
    flag("save_mask", "FILE", "Save the map of filled pixels."),
    flags.SAVE_UNCERTAINTY,
    flags.switch("update_errors", "Put the error bars into the file's own ERR, VAR or IVAR."),
    flag("workers", "N", "The number of threads; by default one per core.", int, least=1),
    flag("tile", "N", "The side of the tiles of a large image.", int, least=16),
    flag("scheduler", "ADDRESS", "Solve the tiles on this running dask cluster."),
    flags.switch("resume", "Continue an interrupted run."),
    flags.SUBFOLDERS,
    flags.REPORT,
    flags.OVERWRITE,
)
def inpaint(typed: flags.Typed) -> None:
    """Fill missing pixels, or the lost coefficients of an .npz.

    NaN and all that the file itself calls missing always count. All other pixels come back
    unchanged, with the file's metadata. With several inputs, each output names a folder.
    """
    texts, texture = typed["set"], typed.pop("texture")
    if texture is not None:
        texts = flags.setting_texts([f"texture={texture}", *map("=".join, texts.items())])
    if "noise" in texts:  # beside the options in Python, so here too
        typed["noise"] = number(texts.pop("noise"), "--noise")
    if typed["spacing"] and len(typed["spacing"]) != (count := len(typed["axes"] or "YX")):
        raise UsageError(
            f"--spacing needs {count} numbers, one for each of --axes, not {typed['spacing']}. "
            "A comma separates them; write decimals with a point."
        )
    typed["set"] = flags.options(typed["method"], texts, typed["detect"])
    reports.run(wavemend.inpaint_file, typed, reports.say_filled)
