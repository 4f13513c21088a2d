"""``wavemend damage``."""

from pathlib import Path
from shlex import quote
from typing import Annotated

import typer

from wavemend.cli import flags
from wavemend.cli.printing import UsageError, counted, say, share, usage


def damage(
    source: Annotated[Path, typer.Argument(metavar="IN", help="The image to damage.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="OUT", help="An image, or an .npz for lost coefficients."
        ),
    ],
    pixels: flags.Pixels = 0.0,
    scratches: flags.Scratches = 0,
    scratch_width: flags.ScratchWidth = 3,
    blocks: flags.Blocks = 0,
    block_size: flags.BlockSize = 16,
    coefficients: flags.Coefficients = 0.0,
    coefficient_blocks: flags.CoefficientBlocks = 0,
    bands: flags.Bands = "",
    transform: flags.Transform = "cdf97",
    levels: flags.Levels = 4,
    noise: flags.AddedNoise = 0.0,
    seed: flags.Seed = 0,
    save_mask: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Where the mask of lost pixels goes; OUT_mask by default."
        ),
    ] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Simulate a loss of pixels or wavelet coefficients.

    Lost pixels are set to 0 and their mask is saved. With no damage named, 30% of the pixels
    are lost, or of the coefficients if OUT is an .npz.
    """
    from dataclasses import replace

    from wavemend.cli.axes import AxisFlags
    from wavemend.cli.batch import plan_outputs, stem
    from wavemend.core.masks import count_pixels
    from wavemend.core.scale import to_dtype
    from wavemend.experiments.damage import Damage
    from wavemend.io import check_writable, output_format, read, write
    from wavemend.io.coefficients import write_coefficients

    to_npz = output.suffix.lower() == ".npz"
    with usage():
        recipe = Damage(
            pixels=pixels,
            scratches=scratches,
            scratch_width=scratch_width,
            blocks=blocks,
            block_size=block_size,
            coefficients=coefficients,
            coefficient_blocks=coefficient_blocks,
            bands=bands,
            transform=transform,
            levels=levels,
            noise=noise,
            seed=seed,
        )
        if not (recipe.in_coefficients or pixels or scratches or blocks or noise):
            recipe = replace(recipe, coefficients=0.3) if to_npz else replace(recipe, pixels=0.3)
        if recipe.in_coefficients != to_npz:
            raise UsageError(
                "Lost coefficients go in an .npz file, and lost pixels in an image file; "
                f"{output} does not fit this damage."
            )
        if not to_npz and save_mask is None:
            picture = output_format(output).name in ("PNG", "JPEG")
            save_mask = output.with_name(f"{stem(output)}_mask{'.png' if picture else '.tif'}")
    if save_mask is not None:
        flags.check_map_name(save_mask)
    image = read(source)
    (job,) = plan_outputs([source], str(output), save_mask)
    job.check(overwrite)
    layout = AxisFlags().layout(image)
    problem = recipe.apply(image.data, channel_axis=layout.channel_axis, axes=layout.axes)
    lost = image.map_of(problem.lost)
    if job.map_output:
        check_writable(job.map_output, lost)
    notes, hint = list(image.notes), ""
    if to_npz:
        write_coefficients(job.output, problem, dtype=image.data.dtype, overwrite=overwrite)
        amount = counted(int(problem.lost.sum()), "coefficient")
    else:
        samples = to_dtype(problem.samples, image.data.dtype) if noise else problem.samples
        notes += write(job.output, image.with_data(samples), overwrite=overwrite)
        amount = counted(count_pixels(problem.lost, layout), "pixel")
        hint = f" --mask {quote(str(job.map_output))}" + (f" --noise {noise:g}" if noise else "")
    if job.map_output:
        write(job.map_output, lost, overwrite=overwrite)
    say(f"{source} -> {job.output}")
    say(f"  Lost {amount} ({share(int(problem.lost.sum()), problem.lost.size)}) with seed {seed}.")
    for note in notes:
        say(f"  Note: {note}")
    say(f"  To restore it: wavemend inpaint {quote(str(job.output))}{hint} -o restored.tif")
