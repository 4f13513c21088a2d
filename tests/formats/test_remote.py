"""Files behind a URL, from a server that each test starts on this machine."""

import io
import pickle
import threading
import time
import traceback
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import zarr

import wavemend
from tests.formats.copying import HOLE, fill, ramp
from tests.formats.test_zarr import labelled_store, ome_store
from wavemend import InputError
from wavemend.io import parts, read, storage


class Handler(SimpleHTTPRequestHandler):
    def send_head(self):
        self.server.asked.append(self.path)
        how = self.server.failing.get(self.path)
        if "list-type" in self.path:  # S3 is asked whether an absent key is a folder
            body = b"<ListBucketResult><KeyCount>0</KeyCount></ListBucketResult>"
            self.send_response(200)
            self.end_headers()
            return io.BytesIO(body)
        if how is None:
            return self.send_range() if self.server.ranges else super().send_head()
        if isinstance(how, list):
            how = how.pop(0) if len(how) > 1 else self.server.failing.pop(self.path)[0]
        if how == "short":
            self.send_response(200)
            self.send_header("Content-Length", "999")
            self.end_headers()
        elif how == "stall":
            time.sleep(0.4)
        elif how != "hang up":
            self.send_error(how)

    def send_range(self):
        path, wanted = Path(self.translate_path(self.path)), self.headers.get("Range")
        if not (wanted and path.is_file()):
            data = None
        else:
            first, last = map(int, wanted.removeprefix("bytes=").split("-"))
            data = path.read_bytes()[first : last + 1]
            self.send_response(206)
            self.send_header("Content-Length", str(len(data)))
            self.end_headers()
        if self.command == "GET" and path.is_file():
            self.server.sent += path.stat().st_size if data is None else len(data)
        return super().send_head() if data is None else io.BytesIO(data)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "PAUSES", (0,))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.url, server.asked, server.failing = f"http://127.0.0.1:{server.server_port}", [], {}
        server.ranges, server.sent = False, 0
        server.handle_error = lambda *request: None  # a client may hang up early
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_an_image_comes_with_its_labels(tmp_path, server, version):
    labelled_store(tmp_path / "i.zarr", version)
    url = f"{server.url}/i.zarr"
    assert [part.name for part in parts(url)] == ["image", "labels/cells"]
    assert "server" in fill(url, tmp_path / "o.zarr", HOLE)[0]
    old, new = (zarr.open_group(tmp_path / name) for name in ("i.zarr", "o.zarr"))
    assert new.attrs.asdict() == old.attrs.asdict() and new["s1"][...].min() > 20
    assert np.array_equal(new["labels/cells/s1"], old["labels/cells/s1"])


def test_only_the_chunks_of_a_box_are_fetched(tmp_path, server):
    data = ramp() * (np.arange(80) < 64)  # the last chunks are not stored
    zarr.create_array(tmp_path / "a.zarr", data=data, chunks=(32, 32))
    lazy = pickle.loads(pickle.dumps(read(f"{server.url}/a.zarr?key=1", lazy=True).data))
    server.failing["/a.zarr/c/0/1?key=1"] = [503]
    assert np.array_equal(lazy[:9, 40:], data[:9, 40:])
    assert {path for path in server.asked if "/c/" in path} == {
        f"/a.zarr/c/0/{n}?key=1" for n in (1, 2)
    }


@pytest.mark.parametrize("shards", [None, (32, 32)])
@pytest.mark.parametrize("how", [500, 403, "short", "hang up"])
def test_a_failed_read_is_an_error(tmp_path, server, shards, how):
    zarr.create_array(tmp_path / "a.zarr", data=ramp(), chunks=(16, 16), shards=shards)
    lazy = read(f"{server.url}/a.zarr", lazy=True).data
    assert np.array_equal(lazy[3:9, 20:40], ramp()[3:9, 20:40])
    server.failing["/a.zarr/c/0/1"] = how
    with pytest.raises(InputError, match=r"a\.zarr: Cannot fetch c/0/1"):
        lazy[3:9, 20:40]


def test_passing_faults_are_outlasted(tmp_path, server, monkeypatch):
    monkeypatch.setattr(storage, "PAUSES", (0,) * 5)
    monkeypatch.setattr(storage, "PATIENCE", 0.2)
    monkeypatch.setattr(storage, "_systems", {})
    zarr.create_array(tmp_path / "a.zarr", data=ramp() * (np.arange(80) < 64), chunks=(32, 32))
    server.failing["/a.zarr/c/0/1"] = [429, 502, "short", "stall", "hang up"]
    image = read(f"{server.url}/a.zarr")
    assert not server.failing and np.array_equal(image.data[:, :64], ramp()[:, :64])
    assert [note.fields["count"] for note in image.notes] == [2]


def test_a_token_is_sent_but_never_shown(tmp_path, server):
    zarr.create_array(tmp_path / "a.zarr", data=ramp() * (np.arange(80) < 64), chunks=(32, 32))
    np.save(tmp_path / "m.npy", HOLE)
    host = server.url.replace("//", "//me:hush@")
    source, mask = (f"{host}/{name}?token=hush" for name in ("a.zarr", "m.npy"))
    keywords = {"method": "nearest", "tile": 32, "report": tmp_path / "out/r.json"}
    report = wavemend.inpaint_file(source, tmp_path / "out/o.zarr", mask, **keywords)
    assert report.notes[report.note_codes.index("absent-chunks")].fields["count"] == 2
    assert all(path.endswith("?token=hush") for path in server.asked)
    server.failing["/a.zarr/c/1/1?token=hush"] = 500
    with pytest.raises(InputError) as failure:
        wavemend.inpaint_file(source, tmp_path / "out/p.zarr", mask, method="nearest", tile=32)
    shown = [repr(report), repr(read(mask).source), *traceback.format_exception(failure.value)]
    shown += [repr(file.read_bytes()) for file in tmp_path.glob("out/**/*") if file.is_file()]
    assert "hush" not in "".join(shown)


@pytest.mark.parametrize("ranges", [True, False])
def test_a_cog_is_read_by_ranges_where_the_server_sends_them(tmp_path, server, ranges):
    rasterio = pytest.importorskip("rasterio")
    values = np.random.default_rng(0).integers(1, 60000, (768, 768)).astype("u2")
    valid = np.ones(values.shape, bool)
    valid[700:703, 20:24] = False
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    path, server.ranges = tmp_path / "a.tif", ranges
    with rasterio.open(
        path, "w", "COG", 768, 768, 1, dtype="uint16", blocksize=128, **place
    ) as file:
        file.write(values, 1)
        file.write_mask(valid)
    image = pickle.loads(pickle.dumps(read(f"{server.url}/a.tif", lazy=True)))
    assert np.array_equal(image.data[690:, :30], values[690:, :30])
    assert np.array_equal(image.missing[690:, :30], ~valid[690:, :30])
    assert image.coordinates.crs == read(path).coordinates.crs != ""
    if ranges:
        assert server.sent < path.stat().st_size / 5
        for name, source in (("here", path), ("there", f"{server.url}/a.tif")):
            wavemend.inpaint_file(source, tmp_path / name / "a.tif", method="nearest")
        assert (tmp_path / "here/a.tif").read_bytes() == (tmp_path / "there/a.tif").read_bytes()
        assert server.sent < 1.3 * path.stat().st_size


def test_what_is_absent_or_cannot_be_written_is_named(tmp_path, server):
    for name, message in (("a.tif", "no such file"), ("a.zarr", "no Zarr store")):
        with pytest.raises(InputError, match=message):
            read(f"{server.url}/{name}")
    np.save(tmp_path / "a.npy", ramp())
    for output in (f"{server.url}/o.zarr", "nosuch://bucket/o.zarr"):
        with pytest.raises(InputError, match="URL"):
            fill(tmp_path / "a.npy", output)


@pytest.fixture
def bucket(server, monkeypatch):
    """Let s3:// lead to the server, with credentials that need no looking up."""
    import fsspec.config

    options = {"key": "dummy", "secret": "dummy", "endpoint_url": server.url}
    options["client_kwargs"] = {"region_name": "us-east-1"}
    monkeypatch.setitem(fsspec.config.conf, "s3", options)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")


def test_a_public_bucket_is_asked_anonymously(tmp_path, bucket, monkeypatch):
    from botocore.exceptions import NoCredentialsError

    async def cat(self, path, start, end):
        if not self.anon:
            raise NoCredentialsError
        return (tmp_path / path.removeprefix("s3://")).read_bytes()

    monkeypatch.setattr("s3fs.S3FileSystem._cat_file", cat)
    zarr.create_array(tmp_path / "bucket" / "a.zarr", data=ramp())
    assert np.array_equal(read("s3://bucket/a.zarr").data, ramp())


def test_s3(tmp_path, server, bucket):
    data = ramp() * (np.arange(80) < 64)
    zarr.create_array(tmp_path / "bucket" / "a.zarr", data=data, chunks=(32, 32))
    server.failing["/bucket/a.zarr/.zarray"] = 403
    assert np.array_equal(read("s3://bucket/a.zarr").data, data)
    # This server lists nothing, which must not pass for a store without chunks.
    assert not read("s3://bucket/a.zarr", lazy=True).data.blank(np.s_[0:9, 0:9])
    server.failing["/bucket/a.zarr/c/0/1"] = 403
    with pytest.raises(InputError, match="Cannot fetch c/0/1"):
        read("s3://bucket/a.zarr")


@pytest.mark.parametrize("remote", [False, True])
def test_every_field_of_a_plate_is_filled(tmp_path, server, remote):
    plate = {"version": "0.4", "wells": [{"path": "A/1"}, {"path": "B/1"}]}
    root = zarr.create_group(tmp_path / "i.zarr", zarr_format=2, attributes={"plate": plate})
    for row in "AB":
        root.create_group(row).create_group("1", attributes={"well": {"images": [{"path": "0"}]}})
        holed = np.broadcast_to(ramp("u2") * ~HOLE, (2, 1, 64, 80)).copy()
        ome_store(tmp_path / "i.zarr" / row / "1" / "0", holed, "0.4", 80)
    source = f"{server.url}/i.zarr" if remote else tmp_path / "i.zarr"
    assert [part.name for part in parts(source) if part.picture] == ["A/1/0", "B/1/0"]
    fill(source, tmp_path / "o.zarr", HOLE)
    assert all(zarr.open(tmp_path / "o.zarr")[row]["1/0/s1"][...].min() > 20 for row in "AB")
