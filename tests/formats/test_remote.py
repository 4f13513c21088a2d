"""Zarr behind a URL, from a server that each test starts on this machine."""

import io
import pickle
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import zarr

from tests.formats.copying import HOLE, fill, ramp
from tests.io.test_zarr import labelled_store, ome_store
from wavemend import InputError
from wavemend.io import parts, read
from wavemend_plugins.formats.zarr import stores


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
            return super().send_head()
        if how == "once":
            del self.server.failing[self.path]
        if how == "short":
            self.send_response(200)
            self.send_header("Content-Length", "999")
            self.end_headers()
        elif how != "hang up":
            self.send_error(503 if how == "once" else how)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(stores, "PAUSES", (0,))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.url, server.asked, server.failing = f"http://127.0.0.1:{server.server_port}", [], {}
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
    server.failing["/a.zarr/c/0/1?key=1"] = "once"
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


def test_other_formats_and_outputs_are_refused(tmp_path, server):
    with pytest.raises(InputError, match="no Zarr store"):
        read(f"{server.url}/a.tif")
    np.save(tmp_path / "a.npy", ramp())
    with pytest.raises(InputError, match="URL"):
        fill(tmp_path / "a.npy", f"{server.url}/o.zarr")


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

    async def cat(self, path):
        if not self.anon:
            raise NoCredentialsError
        return (tmp_path / path).read_bytes()

    monkeypatch.setattr("s3fs.S3FileSystem._cat_file", cat)
    zarr.create_array(tmp_path / "bucket" / "a.zarr", data=ramp())
    assert np.array_equal(read("s3://bucket/a.zarr").data, ramp())


def test_s3(tmp_path, server, bucket):
    data = ramp() * (np.arange(80) < 64)
    zarr.create_array(tmp_path / "bucket" / "a.zarr", data=data, chunks=(32, 32))
    server.failing["/bucket/a.zarr/.zarray"] = 403
    assert np.array_equal(read("s3://bucket/a.zarr").data, data)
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
