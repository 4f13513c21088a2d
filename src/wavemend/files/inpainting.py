"""`inpaint_file`: from its keywords to an errand for each file."""

from functools import partial
from typing import Any

from wavemend.core.defaults import DEFAULT_METHOD
from wavemend.core.errors import UsageError, usage
from wavemend.core.method import check_options
from wavemend.core.notes import Note
from wavemend.core.problem import checked_noise
from wavemend.core.progress import CancelEvent, ProgressCallback, cancelled_by
from wavemend.core.threads import thread_count, thread_limit
from wavemend.files.batch import Batch, OnFile, Sources
from wavemend.files.bucket_draft import draft_of
from wavemend.files.filling import Filler
from wavemend.files.masks import FileMarks, MaskSources, Parts
from wavemend.files.part_runs import Conduct
from wavemend.files.report import Report, write_report
from wavemend.io import check_output, output_format
from wavemend.io.place import PlaceLike
from wavemend.io.storage import tidy_up
from wavemend.marking.keywords import takes_keywords
from wavemend.marking.rules import Rules


@takes_keywords
def inpaint_file(
    source: Sources,
    output: PlaceLike,
    mask: MaskSources = None,
    *,
    method: str = DEFAULT_METHOD,
    noise: float | None = None,
    ignore: MaskSources = None,
    part: Parts = None,
    subfolders: bool = False,
    save_mask: PlaceLike | None = None,
    save_uncertainty: PlaceLike | None = None,
    update_errors: bool = False,
    workers: int | None = None,
    tile: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    report: PlaceLike | None = None,
    overwrite: bool = False,
    progress: ProgressCallback | None = None,
    cancel: CancelEvent | None = None,
    on_file: OnFile | None = None,
    **options: Any,
) -> Report | list[Report]:
    """Fill the missing pixels of files, or the lost coefficients of an .npz.

    This is ``wavemend inpaint``, with its flags as keywords. Large files are streamed.

    Parameters
    ----------
    source : a file, a folder or a URL, or a list of them
    output : the file to write, in the format of its suffix; a folder for several sources
    mask, ignore : a file, a part such as ``"frame.fits[DQ]"``, a folder of masks that are matched
        by name, an array, or a dictionary of arrays for some of the files; or a list of them,
        which add up
    part : the parts of the file to fill; by default all that hold the picture
    subfolders : search a folder's subfolders too, and write into folders of the same names
    save_mask, save_uncertainty : where to write the map of filled pixels, and their error bars
    update_errors : put the bars of filled pixels into the file's own ERR, VAR or IVAR arrays
    workers : the number of threads; by default one per core
    scheduler : the address of a dask cluster that solves the tiles
    resume : continue an interrupted run
    report : where to save the reports as JSON
    overwrite : replace files that exist
    on_file : a function that is given each file's report as soon as it is done
    **options : those of the method and the detectors; ``set=`` takes them as a dictionary

    The other arguments are those of `restore`.

    Returns
    -------
    A `Report`. For a folder or a list, a list of them: a file that fails does not stop the rest,
    but has its message in ``error``, which is also given as a warning unless there is ``on_file``.
    """
    with usage():
        rules, options = Rules.among(options, method)
    marks = FileMarks.of(mask, ignore, part, rules)
    if save_uncertainty is not None or update_errors:
        options["uncertainty"] = True
    with usage():
        check_options(method, options)
        checked_noise(noise or 0.0)
    if options.get("uncertainty") is True and save_uncertainty is None and not update_errors:
        text = "The uncertainty needs a file to go to."
        raise UsageError(Note("bad-option", text, "Use {save_uncertainty=}."))
    if workers is not None and not (isinstance(workers, int) and workers > 0):
        text = "{workers=} must be a whole number from 1 up, not {value!r}."
        raise UsageError(Note("bad-option", text, value=workers))
    if scheduler is not None and not scheduler.strip():
        advice = "Give an address such as tcp://127.0.0.1:8786."
        raise UsageError(Note("bad-option", "{scheduler=} is empty.", advice))
    maps = {"mask": save_mask, "uncertainty": save_uncertainty}
    beside = [output, *maps.values(), *marks.folders] if subfolders else None
    batch = Batch.of(source, marks.role_of, beside)
    errands = batch.errands(output, maps, report=report, protected=marks.files())
    for errand in errands if resume or scheduler else ():
        if not output_format(errand.output).streams:
            keyword = "{resume=True}" if resume else "{scheduler=}"
            text = keyword + " needs a .zarr or .tif output, not {path}."
            raise UsageError(Note("cannot-stream", text, path=errand.output))
    drafts = [draft_of(errand.output) for errand in errands]
    # A run that failed, or was stopped at its very end, has written its report already.
    own_report = overwrite or (resume and any(draft.folder.exists() for draft in drafts))
    if report is not None:
        check_output(report, own_report)
    how = Conduct(scheduler, resume, overwrite)
    filler = Filler(marks, method, options, noise, tile, how, update_errors)
    with cancelled_by(cancel), thread_limit(workers or thread_count()):
        reports = batch.run(
            lambda number, share: filler.fill(errands[number], share),
            progress,
            on_file,
            {"output": None},
        )
    if report is not None:
        listed = {"method": method, "noise": noise, **marks.described(), "set": options}
        listed |= {
            "workers": workers,
            "tile": tile,
            "resume": resume,
            "update_errors": update_errors,
        }
        save = partial(write_report, report, "inpaint", listed, reports, overwrite=own_report)
        if all(each.error for each in reports):
            tidy_up(save)  # the fault may well hit the report too, and has been named
        else:
            save()
    # While one file can still be resumed, the drafts of the others say that these are done.
    finished = [draft for draft, each in zip(drafts, reports, strict=True) if not each.error]
    if finished and not any(d.folder.exists() for d in drafts if d not in finished):
        for draft in finished:
            if draft.noted("ready"):
                draft.remove()
    return reports if batch.listed else reports[0]
