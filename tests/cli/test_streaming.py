"""Streamed runs against the same command in memory, and resuming them."""

import itertools
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from PIL import Image
from scipy import ndimage

import wavemend
from wavemend.files.draft import Draft
from wavemend.io import read

QUICK = "--method harmonic --tile 64"


@pytest.fixture
def case(run):
    """Write in.zarr and mask.npy, and give the image, the mask and the tiled result."""
    rng = np.random.default_rng(0)
    image = ndimage.gaussian_filter(rng.uniform(1000, 60000, (150, 201)), 3).astype(np.uint16)
    mask = rng.random(image.shape) < 0.05
    mask[50:80, 50:90] = mask[:3, 100:140] = mask[60:140, 128] = True
    image[mask] = 0
    zarr.create_array("in.zarr", data=image, chunks=(64, 64), attributes={"sample": "A"})
    np.save("mask.npy", mask)
    return image, mask, wavemend.inpaint(image, mask, method="harmonic", tile=64)


@pytest.fixture
def interrupted(run, case, monkeypatch):
    """Stop a run after five tiles, and give its command line."""
    record, counted = Draft.record, itertools.count(1)

    def record_five(draft, entry):
        record(draft, entry)
        if next(counted) == 5:
            raise KeyboardInterrupt

    line = f"inpaint in.zarr --mask mask.npy -o out.zarr {QUICK}"
    with monkeypatch.context() as patch:
        patch.setattr(Draft, "record", record_five)
        assert "--resume" in run(f"{line} --workers 1", status=130)
    return line


SOURCES = {
    "odd.zarr": lambda name, a: zarr.create_array(name, data=a, chunks=(50, 70), zarr_format=2),
    "shards.zarr": lambda name, a: zarr.create_array(
        name, data=a, chunks=(16, 16), shards=(128, 128)
    ),
    "tiled.tif": lambda name, a: tifffile.imwrite(name, a, tile=(48, 32), compression="zlib"),
    "strips.tif": lambda name, a: tifffile.imwrite(name, a, rowsperstrip=7, compression="lzw"),
    "plain.tif": lambda name, a: tifffile.imwrite(name, a, byteorder=">"),
    "fortran.npy": lambda name, a: np.save(name, np.asfortranarray(a.astype(">u2"))),
    "whole.png": lambda name, a: Image.fromarray(a).save(name),
}


@pytest.mark.parametrize(
    ("source", "output"),
    [(source, "out.tif" if source.endswith(("tif", "npy")) else "out.zarr") for source in SOURCES]
    + [("odd.zarr", "out.tif"), ("tiled.tif", "out.zarr")],
)
def test_every_kind_of_source_streams(run, case, source, output):
    image, _, expected = case
    SOURCES[source](source, image)
    assert "Streamed in 12 tiles" in run(
        f"inpaint {source} --mask mask.npy -o {output} {QUICK} --resume"
    )
    if output.endswith("tif"):
        with tifffile.TiffFile(output) as file:
            assert file.pages.first.is_tiled == (source not in ("strips.tif", "plain.tif"))
            assert np.array_equal(file.asarray(), expected)
    else:
        assert np.array_equal(zarr.open_array(output)[...], expected)
    assert not list(Path().glob("*.unfinished"))


def test_workers_change_nothing_and_the_report_is_whole(run, case):
    _, mask, expected = case
    for workers in (1, 3):
        line = f"inpaint in.zarr --mask mask.npy -o {workers}.zarr {QUICK} --workers {workers}"
        run(f"{line} --report {workers}.json")
        output = zarr.open_array(f"{workers}.zarr")
        assert np.array_equal(output[...], expected)
    assert (output.chunks, output.attrs["sample"]) == ((64, 64), "A")
    run(f"inpaint in.zarr --mask mask.npy -o memory.npy {QUICK} --report memory.json")
    streamed, memory = (
        json.loads(Path(f"{n}.json").read_text())["files"][0] for n in (3, "memory")
    )
    assert streamed["filled"] == mask.sum()
    for key in set(memory) - {"output", "seconds", "notes", "note_codes"}:
        assert streamed[key] == memory[key], key


@pytest.mark.parametrize(
    "flags",
    [
        "--missing-value 0 --grow 2",
        "--mask inverse.png --invert-mask --ignore corner.zarr",
        "--mask mask.npy --max-hole-size 60 --grow 1",
        "--missing-value 0 --enclosed-only --ignore corner.zarr",
        "--mask mask.npy --noise 200",
    ],
)
def test_mask_flags_mean_the_same_as_in_memory(run, case, flags):
    Image.fromarray(~case[1]).save("inverse.png")
    zarr.create_array("corner.zarr", data=np.tri(150, 201, -90, np.uint8))
    said = run(f"inpaint in.zarr {flags} -o a.zarr --save-mask a.tif {QUICK}")
    expected = run(f"inpaint in.zarr {flags} -o b.png --save-mask b.tif {QUICK}")
    assert "Streamed" in said
    assert "Streamed" not in expected
    assert np.array_equal(zarr.open_array("a.zarr")[...], wavemend.read("b.png").data)
    assert np.array_equal(tifffile.imread("a.tif"), tifffile.imread("b.tif"))
    for line in expected.splitlines():
        assert "Left alone" not in line or line in said


@pytest.mark.parametrize("flags", ["--mask-from-alpha", "--mask each.npy"])
@pytest.mark.parametrize("output", ["a.tif", "a.ome.zarr"])
def test_colour_with_alpha_or_a_mask_for_each_channel(run, case, flags, output):
    image, mask, _ = case
    rgba = np.dstack([image >> 8, image >> 9, image >> 10, 200 * ~mask]).astype(np.uint8)
    tifffile.imwrite("in.tif", rgba, tile=(32, 32), extrasamples=["unassalpha"])
    np.save("each.npy", np.dstack([mask, mask[::-1], mask, mask]))
    assert "Streamed" in run(f"inpaint in.tif {flags} -o {output} --save-mask map.zarr {QUICK}")
    run(f"inpaint in.tif {flags} -o b.png --save-mask map.npy {QUICK}")
    restored = read(output).data
    restored = restored if output == "a.tif" else np.moveaxis(restored, 0, -1)
    assert np.array_equal(restored, np.asarray(Image.open("b.png")))
    assert np.array_equal(zarr.open_array("map.zarr")[...], np.load("map.npy"))


def test_a_geotiff_keeps_its_place_and_fills_its_nodata(run, case):
    rasterio = pytest.importorskip("rasterio")
    image, _, expected = case
    place = {
        "crs": "EPSG:32633",
        "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6),
        "nodata": 0,
    }
    layout = {"tiled": True, "blockxsize": 64, "blockysize": 64, "compress": "deflate"}
    with rasterio.open(
        "in.tif", "w", "GTiff", 201, 150, 1, dtype="uint16", **place, **layout
    ) as file:
        file.write(image, 1)
    assert "Streamed" in run(f"inpaint in.tif -o out.tif {QUICK}")
    with rasterio.open("out.tif") as file:
        assert {key: file.profile[key] for key in place} == place
        assert np.array_equal(file.read(1), expected)


def test_an_ome_stack_gets_its_pyramid_rebuilt(run):
    yaozarrs = pytest.importorskip("yaozarrs")
    stack = np.random.default_rng(0).integers(1, 255, (2, 2, 1100, 70), np.uint8)
    stack[1, :, 500:520, 10:30] = 0
    metadata = {"axes": "ZCYX", "PhysicalSizeX": 0.5, "Channel": {"Name": ["a", "b"]}}
    tifffile.imwrite("in.ome.tif", stack, tile=(64, 64), metadata=metadata)
    run("inpaint in.ome.tif --missing-value 0 -o one.ome.zarr --method harmonic --tile 512")
    zarr.open_array("one.ome.zarr/0", mode="r+")[0, 0, :9, :9] = 0
    zarr.open_array("one.ome.zarr/1", mode="r+")[...] = 0
    run("inpaint one.ome.zarr --missing-value 0 -o two.ome.zarr --method harmonic --tile 512")
    yaozarrs.validate_zarr_store("two.ome.zarr")
    fine, coarse = (zarr.open_array(f"two.ome.zarr/{level}")[...] for level in (0, 1))
    assert fine.all()
    assert np.array_equal(fine[:, :, 600:], stack.swapaxes(0, 1)[:, :, 600:])
    assert np.array_equal(coarse, np.rint(fine.reshape(2, 2, 550, 2, 35, 2).mean(axis=(3, 5))))
    run("inpaint two.ome.zarr --missing-value 7 -o three.ome.tif --method harmonic --tile 512")
    back = read("three.ome.tif")
    assert (back.channel_names, back.spacing["X"], back.axes) == (("a", "b"), 0.5, "CZYX")


def test_a_large_image_streams_unasked_but_a_tiff_of_strips_stays_one(run):
    image = np.ones((1500, 1500), np.uint8)
    image[700, 700] = 0
    tifffile.imwrite("in.tif", image)
    assert "Streamed" in run("inpaint in.tif --missing-value 0 -o out.zarr --method harmonic")
    assert "Streamed" in run("inpaint in.tif --missing-value 0 -o out.tif --method harmonic")
    with tifffile.TiffFile("out.tif") as file:
        assert not file.is_bigtiff and not file.pages.first.is_tiled


def test_an_unfinished_output_passes_for_nothing_and_resumes(run, case, interrupted):
    assert not Path("out.zarr").exists()
    assert "unfinished output" in run("inspect out.zarr.unfinished/output/out.zarr", status=1)
    assert "--resume to continue" in run(interrupted, status=1)
    said = run(f"{interrupted} --resume --workers 1")
    assert "5 of them from the interrupted run" in said
    assert f"Filled {case[1].sum():,} pixels" in said
    assert np.array_equal(zarr.open_array("out.zarr")[...], case[2])


def test_a_run_of_an_earlier_release_resumes(run, case, interrupted):
    marker = Path("out.zarr.unfinished/wavemend-unfinished.json")
    description = json.loads(marker.read_text()) | {"wavemend": "0.0.1"}
    del description["settings"]["--grow"]
    marker.write_text(json.dumps(description))
    said = run(f"{interrupted} --resume")
    assert "5 of them" in said and "from wavemend 0.0.1" in said
    assert np.array_equal(zarr.open_array("out.zarr")[...], case[2])


def test_a_copy_of_the_inputs_resumes(run, case, interrupted):
    for name in ("in.zarr", "mask.npy"):
        Path(name).rename("old")
        subprocess.run(["cp", "-r", "old", name], check=True)
        subprocess.run(["rm", "-r", "old"], check=True)
    assert "5 of them" in run(f"{interrupted} --resume")
    assert np.array_equal(zarr.open_array("out.zarr")[...], case[2])


def test_a_torn_journal_and_a_lost_chunk_are_made_good(run, case, interrupted):
    with Path("out.zarr.unfinished/tiles.jsonl").open("a") as journal:
        journal.write('\n{"plane": [], "ti')
    Path("out.zarr.unfinished/output/out.zarr/c/0/0").write_bytes(b"")
    assert "4 of them" in run(f"{interrupted} --resume")
    assert np.array_equal(zarr.open_array("out.zarr")[...], case[2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("--tile 32", "--tile was 64 and is now 32"),
        ("--grow 1", "--grow was 0"),
        ("--set max_iterations=9", "max_iterations was 300"),
        (lambda: zarr.open_array("in.zarr").__setitem__((0, 0), 1), "the input has changed"),
        (lambda: np.save("mask.npy", np.eye(150, 201, dtype=bool)), "the mask has changed"),
        (
            lambda: Path("out.zarr.unfinished/wavemend-unfinished.json").write_text(
                '{"version": 99}'
            ),
            "newer wavemend",
        ),
    ],
)
def test_resuming_refuses_a_change(run, interrupted, change, message):
    if callable(change):
        change()
    line = f"{interrupted} {'' if callable(change) else change}".replace(
        "--tile 64 --tile", "--tile"
    )
    assert message in run(f"{line} --resume", status=1)
    assert Path("out.zarr.unfinished/tiles.jsonl").exists()
    assert "interrupted" not in run(f"{line} --overwrite")


def test_a_killed_command_resumes_to_the_identical_result(run, case):
    image, mask = np.tile(case[0], (2, 2)), np.tile(case[1], (2, 2))
    np.save("big.npy", image)
    line = "inpaint big.npy --missing-value 0 -o out.zarr --method biharmonic --tile 32"
    start = [sys.executable, "-c", "from wavemend.cli.app import main; main()"]
    journal = Path("out.zarr.unfinished/tiles.jsonl")
    with subprocess.Popen([*start, *line.split()]) as process:
        while process.poll() is None and not (journal.exists() and journal.stat().st_size > 2000):
            time.sleep(0.005)
        if os.name == "posix":
            process.send_signal(signal.SIGSTOP)
            assert "Another run is writing" in run(f"{line} --resume", status=1)
        process.kill()
    assert not Path("out.zarr").exists()
    assert "from the interrupted run" in run(f"{line} --resume")
    expected = wavemend.inpaint(image, mask, method="biharmonic", tile=32)
    assert np.array_equal(zarr.open_array("out.zarr")[...], expected)


def test_replacing_the_input_and_sparing_a_strangers_folder(run, case):
    Path("in.zarr.unfinished").mkdir()
    Path("in.zarr.unfinished/notes.txt").touch()
    line = f"inpaint in.zarr --mask mask.npy -o in.zarr --overwrite {QUICK}"
    assert "in the way" in run(line, status=1)
    Path("in.zarr.unfinished").rename("mine")
    run(line)
    assert np.array_equal(zarr.open_array("in.zarr")[...], case[2])


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--missing-value 0 -o out.png --resume", 2, "--resume needs a .zarr or .tif"),
        ("--missing-value 0 -o out.zarr --workers 0", 2, "--workers"),
        ("--missing-value 0 -o out.zarr --scheduler ' '", 2, "--scheduler is empty"),
        ("--missing-value 0 -o out.zarr --scheduler bad://127.0.0.1", 1, "Cannot reach"),
        ("--missing-value 3 -o out.zarr", 1, "No pixel has the value 3"),
        ("-o out.zarr", 1, "Nothing is marked"),
    ],
)
def test_a_run_that_cannot_be_done_leaves_nothing(run, case, flags, status, message):
    assert message in run(f"inpaint in.zarr {flags} {QUICK}", status=status)
    assert not list(Path().glob("out*"))


def test_a_damaged_chunk_is_named(run, case):
    Path("in.zarr/c/2/2").write_bytes(b"damaged")
    said = run(f"inpaint in.zarr --mask mask.npy -o out.zarr {QUICK}", status=1)
    assert "in.zarr: This Zarr file is damaged" in said
    assert not Path("out.zarr").exists()
