"""From a bucket to a bucket, with moto as the S3 server on this machine."""

import itertools
import json
import logging
import uuid
from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr

import wavemend
from wavemend import InputError
from wavemend.files import bucket_draft
from wavemend.files.draft import Draft
from wavemend.io import storage
from wavemend.io.storage import Url, files_in
from wavemend.io.stores import ZarrArray, copy_store, remove_store

VALUES = np.add.outer(np.arange(32, dtype="f4"), np.arange(48, dtype="f4"))
VALUES[10:13, 5:8] = np.nan
VALUES[16:, 32:] = 0  # a chunk that is not stored
KEYWORDS = {"method": "nearest", "tile": 16}


@pytest.fixture(scope="module")
def server():
    moto = pytest.importorskip("moto.server")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with pytest.MonkeyPatch.context() as patch:
        for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY"):
            patch.setenv(f"AWS_{name}", "dummy")
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        (running := moto.ThreadedMotoServer("127.0.0.1", 0, verbose=False)).start()
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{running.get_host_and_port()[1]}")
        yield
        running.stop()


@pytest.fixture(params=["memory"])
def bucket(request, tmp_path, monkeypatch):
    """A bucket with in.ome.zarr, which is also in the working folder. Memory is far quicker."""
    url = Url(f"{request.param}://b{uuid.uuid4().hex}")
    if request.param == "s3":
        request.getfixturevalue("server")
        url._system().mkdir(url.name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(storage, "PAUSES", (0,))
    scales = [{"type": "scale", "scale": [2**n] * 2} for n in (0, 1)]
    levels = [{"path": str(n), "coordinateTransformations": [scales[n]]} for n in (0, 1)]
    axes = [{"name": letter, "type": "space"} for letter in "yx"]
    ome = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": levels}]}
    group = zarr.create_group("in.ome.zarr", attributes={"ome": ome})
    for level, values in enumerate([VALUES, VALUES[::2, ::2]]):
        group.create_array(str(level), data=values, chunks=(16, 16))
    group.create_array("labels/cells", data=np.ones(VALUES.shape, "u1"))
    copy_store(Path("in.ome.zarr"), url / "in.ome.zarr")
    return url


on_s3 = pytest.mark.parametrize("bucket", ["s3"], indirect=True)


def contents(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


def fill(folder, output="out.ome.zarr", mask="mask.zarr", **keywords):
    source = folder / "in.ome.zarr"
    return wavemend.inpaint_file(
        source, folder / output, save_mask=folder / mask, **KEYWORDS | keywords
    )


@on_s3
def test_workers_do_all_that_grows_with_the_image_and_give_the_local_result(bucket, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("wavemend.files.maps._EASILY_HELD", 0)
    fill(Path())

    here = []

    def on_workers(method):
        def checked(array, box, *more):
            try:
                distributed.get_worker()
            except ValueError:
                here.append(array.folder.name)
            return method(array, box, *more)

        return checked

    for name in ("_box", "write"):
        monkeypatch.setattr(ZarrArray, name, on_workers(getattr(ZarrArray, name)))
    quiet = {"dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp", "silence_logs": 50}
    quiet["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **quiet) as cluster:
        source = bucket / "in.ome.zarr"
        keywords = {"scheduler": cluster.scheduler_address}
        report = fill(bucket, report=f"{bucket}/r.json", **keywords)
        assert len(here) <= 2  # to see what an absent chunk stands for, in the input and the mask
        (source / "0/c/0/0").write_bytes(b"damaged")
        with pytest.raises(InputError, match=r"^s3://\S+: This Zarr file [^\n]*$"):
            fill(bucket, "other.zarr", "other-mask.zarr", **keywords)
    for name in ("out.ome.zarr", "mask.zarr"):
        assert contents(bucket / name) == contents(Path(name))
    saved = json.loads((bucket / "r.json").read_bytes())["files"][0]
    assert (saved["filled"], saved["output"]) == (9, f"{bucket}/out.ome.zarr")
    assert report.notes[report.note_codes.index("absent-chunks")].fields["count"] == 1
    assert not any("unfinished" in name for name in bucket.files() if name.startswith("out"))


@on_s3
def test_other_formats_are_fetched_and_uploaded_with_their_sidecars(bucket):
    tifffile.imwrite("a.tif", VALUES)
    Path("a.tfw").write_text("2\n0\n0\n-2\n100\n200\n")
    for name in ("a.tif", "a.tfw"):
        (bucket / "in" / name).upload(Path(name))
    wavemend.inpaint_file("a.tif", "here/", **KEYWORDS)
    (report,) = wavemend.inpaint_file(f"{bucket}/in", f"{bucket}/out", **KEYWORDS)
    assert report.filled == 9 and contents(bucket / "out") == contents(Path("here"))
    with pytest.raises(InputError, match="NoSuchBucket"):
        wavemend.inpaint_file("a.tif", "b.tif", report="s3://absent-bucket/r.json")


def test_nothing_in_a_bucket_is_replaced_unasked(bucket):
    fill(bucket)
    (bucket / "mine.zarr/notes.txt").write_bytes(b"mine")
    before = contents(bucket)
    for output, keywords, message in [
        ("out.ome.zarr", {}, "exists"),
        ("in.ome.zarr", {"overwrite": True}, "is the input"),
        ("in.ome.zarr/x.zarr", {"overwrite": True}, "inside the input"),
        ("mine.zarr", {"overwrite": True}, "never replaced"),
        ("out.ome.zarr", {"overwrite": True, "mask": "in.ome.zarr"}, "is read by"),
        ("out.ome.zarr", {"overwrite": True, "axes": "ZYX"}, "axis Z"),
    ]:
        with pytest.raises(InputError, match=message):
            fill(bucket, output, **{"mask": "new.zarr"} | keywords)
    with pytest.raises(InputError, match="is the input"):
        wavemend.write(bucket / "in.ome.zarr", wavemend.read(bucket / "in.ome.zarr"), True)
    assert contents(bucket) == before


@pytest.mark.parametrize("replacing", [False, True])
def test_at_every_step_an_output_is_whole_or_absent_and_resumes(bucket, monkeypatch, replacing):
    monkeypatch.setattr(bucket_draft, "_PIECE_SECONDS", 1e-9)
    output, states, ask = bucket / "out.ome.zarr", [], Url._ask
    if replacing:
        zarr.create_array("old.zarr", data=np.arange(4).reshape(2, 2), chunks=(1, 1))
        copy_store(Path("old.zarr"), output)
    old = contents(output)

    def watched(url, verb, request):
        answer = ask(url, verb, request)
        if verb in ("store", "delete") and (now := contents(bucket)) not in states:
            states.append(now)
        return answer

    keywords = {"overwrite": replacing, "report": bucket / "r.json", "workers": 1}
    with monkeypatch.context() as patch:
        patch.setattr(Url, "_ask", watched)
        fill(bucket, mask="m.tif", **keywords)
    new, mask = contents(output), (bucket / "m.tif").read_bytes()
    unfinished = [state for state in states if any(".unfinished/" in name for name in state)]
    assert len(unfinished) > 25
    for number, state in enumerate(unfinished):
        shown = {k.removeprefix("out.ome.zarr/"): v for k, v in state.items() if "t.ome.zarr/" in k}
        shown = {name: data for name, data in shown.items() if "unfinished" not in name}
        assert "zarr.json" not in shown or shown in (old, new)
        if number % 5 == replacing:
            remove_store(bucket)
            for name, data in state.items():
                (bucket / name).write_bytes(data)
            fill(bucket, mask="m.tif", resume=True, **keywords)
            assert contents(output) == new and (bucket / "m.tif").read_bytes() == mask, number
            assert not any(".unfinished" in name for name in bucket.files())


def test_an_interrupted_run_is_no_input_and_keeps_its_tiles(bucket, monkeypatch):
    record, counted = Draft.record, itertools.count(1)

    def record_three(draft, entry):
        record(draft, entry)
        if next(counted) == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Draft, "record", record_three)
        fill(bucket, workers=1)
    with pytest.raises(InputError, match="unfinished output"):
        wavemend.read(bucket / "out.ome.zarr")
    with pytest.raises(InputError, match="interrupted run"):
        fill(bucket)
    assert fill(bucket, resume=True).tiles_reused == 3


def test_the_report_of_a_failed_run_is_not_in_the_way_of_resuming(bucket, monkeypatch):
    record = Draft.record

    def fail(draft, entry):
        record(draft, entry)
        raise InputError("The link is cut.")

    def run(**keywords):
        keywords |= KEYWORDS | {"report": "r.json", "on_file": id, "workers": 1}
        return wavemend.inpaint_file([bucket / "in.ome.zarr"], bucket / "o.zarr", **keywords)[0]

    with monkeypatch.context() as patch:
        patch.setattr(Draft, "record", fail)
        assert run().error and Path("r.json").exists()
    assert run(resume=True).tiles_reused == 1
    assert json.loads(Path("r.json").read_text())["files"][0]["filled"] == 9
