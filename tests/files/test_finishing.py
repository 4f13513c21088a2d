"""A run is stopped at every step of finishing, as by a kill, and then resumed."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

import wavemend
from wavemend.files.draft import Draft

VALUES = np.add.outer(np.arange(32, dtype="f4"), np.arange(16, dtype="f4"))
VALUES[10:13, 5:8] = np.nan
KEYWORDS = {"method": "nearest", "tile": 16, "workers": 1}


def ome_zarr(name):
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [2, 2]}]}
    axes = [{"name": letter, "type": "space"} for letter in "yx"]
    ome = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}
    group = zarr.create_group(name, attributes={"ome": ome})
    group.create_array("0", data=VALUES, chunks=(16, 16))
    group.create_array("labels/cells", data=np.ones(VALUES.shape, "u1"))


def tiff_with_sidecar(name):
    tifffile.imwrite(name, VALUES, tile=(16, 16))
    Path(name).with_suffix(".tfw").write_text("2\n0\n0\n-2\n100\n200\n")


SOURCES = {".ome.zarr": ome_zarr, ".tif": tiff_with_sidecar, ".npy": lambda n: np.save(n, VALUES)}


def contents(folder):
    files = [path for path in Path(folder).rglob("*") if path.is_file()]
    # A kill leaves the hidden folder of a file that was being written.
    shown = [path for path in files if ".wavemend-" not in str(path)]
    return {str(path.relative_to(folder)): path.read_bytes() for path in shown}


def states_of(run, monkeypatch, folder):
    """Run, and return a copy of the working folder before each change of a name after the tiles."""
    states, seen, active = [], [], []
    record = Draft.record

    def watching(change):
        def watched(*arguments, **keywords):
            if active:
                active.clear()
                if (now := contents(".")) not in seen:
                    seen.append(now)
                    states.append(shutil.copytree(".", folder / str(len(states))))
                active.append(True)
            return change(*arguments, **keywords)

        return watched

    def recording(draft, entry):
        record(draft, entry)
        active[:] = [True]

    with monkeypatch.context() as patch:
        patch.setattr(Draft, "record", recording)
        for name in ("rename", "replace", "unlink", "rmdir"):
            patch.setattr(os, name, watching(getattr(os, name)))
        run()
    return states


@pytest.mark.parametrize(
    ("suffix", "output"),
    [(suffix, "a" + suffix) for suffix in SOURCES] + [(".npy", "o.zarr"), (".ome.zarr", "o.tif")],
)
def test_every_state_resumes_to_the_same_files(tmp_path, monkeypatch, suffix, output):
    (work := tmp_path / "work").mkdir()
    monkeypatch.chdir(work)
    SOURCES[suffix](source := "a" + suffix)

    def run(resume=False):
        keywords = {"save_mask": "m.tif", "report": "r.json", "overwrite": source == output}
        wavemend.inpaint_file(source, output, resume=resume, **keywords, **KEYWORDS)

    def outcome():
        files = contents(".")
        return files, json.loads(files.pop("r.json"))["files"][0]["filled"]

    states = states_of(run, monkeypatch, tmp_path)
    expected = outcome()
    assert expected[1] == np.count_nonzero(tifffile.imread("m.tif")) == 9
    unfinished = [state for state in states if any(state.glob("*.unfinished/*"))]
    assert len(unfinished) > 8
    for state in unfinished:
        shutil.rmtree(work)
        monkeypatch.chdir(state.rename(work))
        run(resume=True)
        assert outcome() == expected, state.name
    if source == output:
        with pytest.raises(wavemend.InputError, match="record of a finished run"):
            run(resume=True)


@pytest.fixture
def between_the_renames(tmp_path, monkeypatch):
    """A folder that is restored in place, with one store done and the next one absent."""
    (tmp_path / "work/in").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "work")
    for name in "ab":
        ome_zarr(f"in/{name}.ome.zarr")

    def run(**keywords):
        keywords |= {"save_mask": "masks", "overwrite": True, "method": "nearest"}
        return wavemend.inpaint_file("in", "in", **keywords)

    states = states_of(run, monkeypatch, tmp_path)
    expected = contents(".")
    monkeypatch.chdir(next(state for state in states if not (state / "in/b.ome.zarr").exists()))
    return run, expected


@pytest.mark.filterwarnings("ignore:Skipped")
def test_a_folder_resumes_without_filling_a_file_twice(between_the_renames):
    run, expected = between_the_renames
    assert [report.filled for report in run(resume=True)] == [9, 9]
    assert contents(".") == expected


@pytest.mark.filterwarnings("ignore::wavemend.WavemendWarning")
def test_starting_again_never_deletes_the_only_copy(between_the_renames):
    run, expected = between_the_renames
    assert "resume=True" in run()[1].error
    assert "other settings" in run(resume=True, grow=1)[1].error
    assert contents("in/b.ome.zarr") == {
        name.removeprefix("in/b.ome.zarr/"): data
        for name, data in expected.items()
        if name.startswith("in/b.")
    }
