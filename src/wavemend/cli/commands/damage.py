"""``wavemend damage``."""

from shlex import quote

from wavemend.cli import flags
from wavemend.cli.printing import say, say_notes
from wavemend.core.errors import UsageError, usage
from wavemend.core.words import counted, share


@flags.taking(
    flags.source("IN", "The image to damage."),
    flags.output("An image, or an .npz for lost coefficients."),
    *flags.DAMAGE,
    flags.flag("save_mask", "FILE", "Where the mask of lost pixels goes; OUT_mask by default."),
    flags.OVERWRITE,
)
def damage(typed: flags.Typed) -> None:
    """Simulate a loss of pixels or wavelet coefficients.

    Lost pixels are set to 0 and their mask is saved. With no damage named, 30% of the pixels
    are lost, or of the coefficients if OUT is an .npz.
    """
    from wavemend.core.scale import to_dtype
    from wavemend.experiments.damage import DamageRecipe
    from wavemend.files.batch import Batch, map_name, named_for
    from wavemend.io import check_writable, read, write
    from wavemend.io.coefficients import write_coefficients
    from wavemend.io.place import located
    from wavemend.marking.axes import image_layout

    source, output, save_mask = typed["source"], located(typed["output"]), typed["save_mask"]
    noise, seed, overwrite = typed["noise"], typed["seed"], typed["overwrite"]
    to_npz = named_for(output) == "coefficients"
    with usage():
        recipe = DamageRecipe.among(typed, "coefficients" if to_npz else "pixels")
        if recipe.in_coefficients != to_npz:
            raise UsageError(
                "Lost coefficients go in an .npz file, and lost pixels in an image file; "
                f"{output} does not fit this damage."
            )
    if save_mask is None and not to_npz:
        save_mask = output.with_name(map_name(output, "mask"))
    image = read(source)
    (job,) = Batch.of(source).errands(output, {"mask": save_mask}, coefficients=to_npz)
    job.check(overwrite)
    save_mask = job.maps.get("mask")
    layout = image_layout(image)
    problem = recipe.apply(image.data, channel_axis=layout.channel_axis, axes=layout.axes)
    lost = image.map_of(problem.lost)
    if save_mask:
        check_writable(save_mask, lost)
    notes, hint = list(image.notes), ""
    if to_npz:
        write_coefficients(job.output, problem, dtype=image.data.dtype, overwrite=overwrite)
        amount = counted(int(problem.lost.sum()), "coefficient")
    else:
        samples = to_dtype(problem.samples, image.data.dtype) if noise else problem.samples
        notes += write(job.output, image.with_data(samples), overwrite=overwrite)
        amount = counted(int(layout.view(problem.lost).any(axis=-3).sum()), "pixel")
        hint = f" --mask {quote(str(save_mask))}" + (f" --noise {noise:g}" if noise else "")
    if save_mask:
        write(save_mask, lost, overwrite=overwrite)
    say(f"{source} -> {job.output}")
    say(f"  Lost {amount} ({share(int(problem.lost.sum()), problem.lost.size)}) with seed {seed}.")
    say_notes(notes)
    say(f"  To restore it: wavemend inpaint {quote(str(job.output))}{hint} -o restored.tif")
