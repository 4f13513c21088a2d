import numpy as np
import ome_types
import pytest
import tifffile
from PIL import Image as Pillow

from tests.formats.copying import HOLE, fill, ramp
from wavemend import InputError
from wavemend.io import Image, parts, read, write
from wavemend_plugins.formats.tiff.copying import copy_tiff

OME = {
    "axes": "TCZYX",
    "PhysicalSizeX": 0.25,
    "PhysicalSizeY": 0.25,
    "PhysicalSizeZ": 900,
    "PhysicalSizeZUnit": "nm",
    "Channel": {"Name": ["GFP & <µ>", "DAPI"]},
}


@pytest.mark.parametrize(
    ("shape", "dtype", "options"),
    [
        ((40, 50), "u2", {"bigtiff": True, "byteorder": ">"}),
        ((40, 50), "f4", {"compression": "zlib", "predictor": True, "tile": (16, 32)}),
        ((40, 50), "i8", {"compression": "lzw"}),
        ((40, 50), "f2", {"compression": "zstd"}),
        ((40, 50), "u1", {"photometric": "miniswhite"}),
        ((1, 9), "u1", {}),
        ((40, 50, 1), "u1", {}),
        ((40, 50, 4), "u2", {"photometric": "rgb"}),
        ((3, 40, 50), "u1", {"photometric": "rgb", "planarconfig": "separate"}),
        ((40, 50, 6), "i2", {"photometric": "minisblack", "planarconfig": "contig"}),
        ((5, 40, 3), "u1", {"photometric": "minisblack", "metadata": {"axes": "TYX", "a": 1}}),
        ((5, 40, 50), "u1", {"metadata": None, "description": "a stack"}),
        ((2, 5, 40, 50, 3), "u1", {"imagej": True, "metadata": {"axes": "TZYXS"}}),
    ],
)
def test_a_tiff_comes_back_as_it_was(tmp_path, noise, rewrite, shape, dtype, options):
    tifffile.imwrite(tmp_path / "in.tif", noise(shape, dtype), **options)
    image, path, notes = rewrite(tmp_path / "in.tif", "out.tif")
    assert notes == []
    with tifffile.TiffFile(tmp_path / "in.tif") as old, tifffile.TiffFile(path) as new:
        assert np.array_equal(new.asarray(), image.data)
        assert np.array_equal(np.flip(image.data, image.axes.index("Y")), old.asarray())
        assert (new.byteorder, new.is_bigtiff) == (old.byteorder, old.is_bigtiff)
        assert new.series[0].axes == old.series[0].axes
        for name in ("dtype", "compression", "tile", "photometric", "extrasamples", "description"):
            assert getattr(new.pages[0], name) == getattr(old.pages[0], name)


def test_imagej_metadata_is_kept(tmp_path, noise, rewrite):
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 2.5, "Info": "µ", "Ranges": (1, 9, 2, 8)}
    metadata["LUTs"] = [noise((3, 256))] * 2
    tifffile.imwrite(
        tmp_path / "in.tif",
        noise((3, 2, 20, 30), "u2"),
        imagej=True,
        byteorder=">",
        resolution=(4, 4),
        metadata=metadata,
    )
    image, path, _ = rewrite(tmp_path / "in.tif", "out.tif")
    assert (image.axes, image.channel_axis) == ("ZCYX", 1)
    assert [image.length(a, "micrometer") for a in "ZYX"] == [2.5, 0.25, 0.25]
    with tifffile.TiffFile(tmp_path / "in.tif") as old, tifffile.TiffFile(path) as new:
        np.testing.assert_equal(new.imagej_metadata, old.imagej_metadata)
        assert new.pages[0].resolution == (4, 4)
    _, path, notes = rewrite(tmp_path / "in.tif", "out.ome.tif")
    pixels = ome_types.from_tiff(path, validate=True).images[0].pixels
    assert (pixels.size_z, pixels.size_c, pixels.physical_size_z) == (3, 2, 2.5)
    assert "ImageJ metadata" in notes[0]


def test_an_imagej_colour_ramp_is_no_palette(tmp_path, noise, rewrite):
    table = np.outer([0, 256, 0], np.arange(256)).astype("u2")
    tifffile.imwrite(tmp_path / "in.tif", noise((20, 30)), imagej=True, colormap=table)
    image, path, _ = rewrite(tmp_path / "in.tif", "out.tif")
    assert np.array_equal(image.data[::-1], noise((20, 30)))
    with tifffile.TiffFile(path) as new:
        assert np.array_equal(new.pages[0].colormap, table)


def test_ome_metadata_is_kept_and_valid(tmp_path, noise, rewrite):
    tifffile.imwrite(tmp_path / "in.ome.tif", noise((2, 2, 5, 20, 30), "u2"), metadata=OME)
    image, path, notes = rewrite(tmp_path / "in.ome.tif", "out.ome.tif")
    assert (image.axes, image.channel_names, notes) == ("TCZYX", ("GFP & <µ>", "DAPI"), [])
    assert image.length("Z", "micrometer") == pytest.approx(0.9)
    old, new = (ome_types.from_tiff(p, validate=True) for p in (tmp_path / "in.ome.tif", path))
    assert new.images == old.images
    assert np.array_equal(tifffile.imread(path), image.data)


def test_ome_output_does_not_point_back_at_its_source(tmp_path, noise, rewrite):
    source = tmp_path / "in.ome.tif"
    tifffile.imwrite(source, noise((20, 30)))
    xml = tifffile.tiffcomment(source)
    uuid = ome_types.from_xml(xml).uuid
    link = f'PlaneCount="1"><UUID FileName="in.ome.tif">{uuid}</UUID></TiffData>'
    tifffile.tiffcomment(source, xml.replace('PlaneCount="1"/>', link))
    assert "FileName" in tifffile.tiffcomment(source)
    assert 'FileName="a&amp;b.ome.tif"' in tifffile.tiffcomment(rewrite(source, "a&b.ome.tif")[1])


def test_planes_appended_one_by_one_are_a_stack(tmp_path, noise, rewrite):
    for plane in noise((5, 20, 30)):
        tifffile.imwrite(tmp_path / "in.tif", plane, append=True)
    _, path, _ = rewrite(tmp_path / "in.tif", "out.tif")
    assert np.array_equal(tifffile.imread(path, key=range(5)), noise((5, 20, 30))[:, ::-1])


def test_text_tags_are_kept_and_jpeg_compression_is_not_repeated(tmp_path, noise, rewrite):
    Pillow.fromarray(noise((32, 32, 3))).save(
        tmp_path / "in.tif", compression="jpeg", description="a scan", artist="someone", dpi=(9, 9)
    )
    image, path, _ = rewrite(tmp_path / "in.tif", "out.tif")
    with Pillow.open(path) as new:
        assert (new.tag_v2[270], new.tag_v2[315], new.info["dpi"]) == ("a scan", "someone", (9, 9))
        assert np.array_equal(new, image.data)


@pytest.mark.parametrize("axes", ["YX", "YXS", "SYX", "CYX", "TZYX", "QYX", "YXC", "ZYXS"])
@pytest.mark.parametrize("length", [2, 3])
def test_a_new_tiff_keeps_its_axes(tmp_path, noise, axes, length):
    pixels = noise([{"Y": 9, "X": 4}.get(letter, length) for letter in axes], "u2")
    assert write(tmp_path / "a.tif", Image(data=pixels, axes=axes)) == []
    image = read(tmp_path / "a.tif")
    assert image.axes == axes and np.array_equal(image.data, pixels)


@pytest.mark.parametrize(
    "options", [{"imagej": True}, {"ome": True}, {"metadata": None}, {"compression": "zlib"}]
)
@pytest.mark.parametrize("kept", [0.1, 0.5, 0.9])
def test_a_cut_stack_never_passes_for_a_shorter_one(tmp_path, noise, options, kept):
    path = tmp_path / "in.tif"
    tifffile.imwrite(path, noise((6, 60, 70)), **options)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept)])
    with pytest.raises(InputError, match=r"in\.tif.*cut short"):
        read(path)


PLACES = (273, 279, 324, 325, 330, 34665)


def pages(path):
    """Each page's tags and pixels, those in subdirectories too."""
    with tifffile.TiffFile(path) as file:
        found = [p.aspage() for top in file.pages for p in (top, *(top.aspage().pages or ()))]
        tags = [{t.code: repr(t.value) for t in p.tags if t.code not in PLACES} for p in found]
        return tags, [page.asarray() for page in found]


RGB = np.dstack([ramp("u1", k) for k in range(3)])
STACK = np.stack([ramp("u2", k) for k in range(5)])
VENDOR = [(65000, "s", 0, "café".encode("latin-1"), False), (65001, "d", 3, (1, 2, 3), False)]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (STACK, {"extratags": VENDOR, "compression": "zlib", "rowsperstrip": 7}),
        (STACK, {"imagej": True, "truncate": True, "byteorder": ">"}),
        (STACK, {"imagej": True, "compression": "packbits"}),
        (STACK, {"ome": True, "tile": (16, 48), "bigtiff": True}),
        (STACK, {"volumetric": True, "tile": (2, 32, 32), "compression": "lzma"}),
        (STACK, {"metadata": None, "compression": "lzw", "predictor": 2, "byteorder": ">"}),
        (STACK, {"compression": "png"}),
        (STACK, {"planarconfig": "separate", "photometric": "minisblack", "tile": (32, 32)}),
        (ramp("f8"), {"compression": "zstd", "predictor": 3, "byteorder": ">"}),
        (RGB.astype("f4"), {"compression": "zlib", "predictor": 3, "photometric": "rgb"}),
        (ramp("i8"), {"compression": "zlib"}),
        (RGB, {"photometric": "cielab", "compression": "lzw"}),
        (RGB, {"photometric": "ycbcr", "subsampling": (1, 1)}),
        (RGB[..., [0, 1, 2, 0]], {"photometric": "separated"}),
        (RGB[..., [0, 1, 2, 0]], {"photometric": "rgb", "extrasamples": ["assocalpha"]}),
        (ramp() > 70, {"compression": "zlib"}),
        (ramp() > 70, {"tile": (16, 16)}),
    ],
)
def test_nothing_changes_but_the_holes(tmp_path, data, options, lazy):
    source, path = tmp_path / "i.tif", tmp_path / "o.tif"
    tifffile.imwrite(source, data, **options)
    assert fill(source, path, HOLE, lazy=lazy) == []
    assert pages(path)[0] == pages(source)[0]
    new = tifffile.imread(path)
    changed = (new != data).any(axis=-1 if data.shape[-1] < 5 else tuple(range(data.ndim - 2)))
    assert changed[HOLE].any() and not changed[~HOLE].any()
    assert np.abs(new.astype(float) - data).max() < 30


@pytest.mark.parametrize(
    ("mode", "compression"),
    [
        *[("YCbCr", name) for name in ("raw", "tiff_lzw", "jpeg")],
        *[("1", name) for name in ("raw", "group3", "group4", "packbits")],
        *[(mode, "tiff_lzw") for mode in ("CMYK", "LA", "I", "F")],
        ("CMYK", "jpeg"),
        ("L", "jpeg"),
    ],
)
def test_known_pixels_look_the_same_in_pillow(tmp_path, mode, compression):
    source, picture = tmp_path / "i.tif", Pillow.fromarray(RGB).convert(mode)
    picture.save(source, compression=compression)
    for name in ["o.tif", "o.png"][: 1 + (mode in ("YCbCr", "1", "LA"))]:
        notes = fill(source, tmp_path / name, HOLE)
        assert name == "o.png" or bool(notes) == (compression in ("jpeg", "group3"))
        with Pillow.open(tmp_path / name) as new:
            wanted = picture if compression == "raw" else Pillow.open(source)
            shown = np.array(new.convert("RGB"), int) - wanted.convert("RGB")
            if (mode, compression, name) != ("YCbCr", "raw", "o.tif"):  # which Pillow misreads
                assert np.abs(shown[~HOLE]).max() <= (mode == "YCbCr")


@pytest.mark.parametrize("space", ["rgb", "ycbcr"])
def test_a_jpeg_leaves_no_subsampling_behind(tmp_path, space):
    source, path = tmp_path / "i.tif", tmp_path / "o.tif"
    options = {"compressionargs": {"outcolorspace": space}, "subsampling": (2, 2), "tile": (32, 32)}
    tifffile.imwrite(source, RGB, photometric="rgb", compression="jpeg", **options)
    fill(source, path, HOLE)
    assert np.array_equal(tifffile.imread(path)[~HOLE], tifffile.imread(source)[~HOLE])


def test_white_as_zero_looks_the_same_as_png(tmp_path):
    tifffile.imwrite(tmp_path / "i.tif", ramp("u1"), photometric="miniswhite")
    assert "inverted" in write(tmp_path / "o.png", read(tmp_path / "i.tif"))[0]
    assert np.array_equal(Pillow.open(tmp_path / "o.png"), Pillow.open(tmp_path / "i.tif"))


def test_exif_survives_a_rearranged_copy(tmp_path):
    exif = Pillow.Exif()
    exif.get_ifd(0x8769)[0x9286] = b"a long remark of the photographer"
    exif[0x8769] = 0
    Pillow.fromarray(RGB).save(tmp_path / "i.tif", exif=exif)
    copy_tiff(tmp_path / "i.tif", tmp_path / "o.tif", {}, big=True)
    with tifffile.TiffFile(tmp_path / "o.tif") as file:
        assert file.is_bigtiff and np.array_equal(file.asarray(), RGB)
        assert "photographer" in str(file.pages.first.tags[34665].value)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_series_are_parts_and_pyramids_are_rebuilt(tmp_path, compression):
    source, path = tmp_path / "i.ome.tif", tmp_path / "o.ome.tif"
    holed = STACK * ~HOLE
    with tifffile.TiffWriter(source) as file:
        for k in range(2):
            metadata = {"axes": "ZYX", "Name": f"position {k}", "PhysicalSizeZ": k + 2.0}
            file.write(holed + k, subifds=1, compression=compression, metadata=metadata)
            file.write(holed[:, ::2, ::2], subfiletype=1, compression=compression)
        file.write(RGB, metadata={"Name": "label"})
    listed = [(part.name, part.axes, part.picture) for part in parts(source)]
    assert listed == [
        ("position 0", "ZYX", True),
        ("position 1", "ZYX", True),
        ("label", "YXS", False),
    ]
    assert read(f"{source}[position 1]").spacing == {"Z": 3}
    assert fill(source, path, HOLE) == [] and pages(path)[0] == pages(source)[0]
    with tifffile.TiffFile(path) as file:
        assert all(level.asarray().min() > 20 for s in file.series[:2] for level in s.levels)
        assert np.array_equal(file.series[2].asarray(), RGB) and len(file.series[1].levels) == 2
    fill(source, path, HOLE, parts=[1])
    assert np.array_equal(tifffile.imread(path, series=0), holed)
    assert "position 1, label" in fill(source, tmp_path / "o.npy", HOLE, parts=[0])[0]


@pytest.mark.parametrize("positions", [False, True])
def test_an_ome_set_of_several_files(tmp_path, positions):
    def link(k):
        name = (
            f'<UUID FileName="{k}.ome.tif">urn:uuid:0000000{k}-0000-0000-0000-000000000000</UUID>'
        )
        return (
            f'<TiffData FirstC="{0 if positions else k}" IFD="0" PlaneCount="1">{name}</TiffData>'
        )

    def image(k, links):
        sizes = f'SizeX="80" SizeY="64" SizeZ="1" SizeT="1" SizeC="{len(links)}"'
        start = f'<Pixels ID="Pixels:{k}" DimensionOrder="XYCZT" Type="uint16" {sizes}>'
        return f'<Image ID="Image:{k}" Name="at {k}">{start}{"".join(links)}</Pixels></Image>'

    body = image(0, [link(0)]) + image(1, [link(1)]) if positions else image(0, [link(0), link(1)])
    for k in range(2):
        own = f'UUID="urn:uuid:0000000{k}-0000-0000-0000-000000000000"'
        xml = f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" {own}>{body}</OME>'
        tifffile.imwrite(
            tmp_path / f"{k}.ome.tif", STACK[k] * ~HOLE, description=xml, metadata=None
        )
    source, path = tmp_path / "1.ome.tif", tmp_path / "o.ome.tif"
    notes = fill(source, path, HOLE)
    new = read(path)
    assert (
        new.data.min() > 20
        and len(ome_types.from_tiff(path, validate=True).images) == 1 + positions
    )
    if positions:
        assert [part.name for part in parts(source)] == ["at 1"] and notes == []
    else:
        assert new.axes == "CYX" and "several files" in notes[0]
        with pytest.raises(InputError, match="would lose the division"):
            fill(source, source, HOLE)


def test_pages_keep_their_own_tags_and_a_smaller_page_is_no_overview(tmp_path):
    source, path = tmp_path / "i.tif", tmp_path / "o.tif"
    with tifffile.TiffWriter(source) as file:
        for k in range(3):
            file.write(STACK[k], metadata=None, description=f"exposure={k}", compression="zlib")
        file.write(STACK[4, :32, :40], metadata=None, compression="zlib")
    assert [(p.shape, p.picture) for p in parts(source)] == [((3, 64, 80), True), ((32, 40), False)]
    assert fill(source, path, HOLE) == [] and pages(path)[0] == pages(source)[0]
    assert np.array_equal(pages(path)[1][3], STACK[4, :32, :40])
    assert "descriptions" in fill(source, tmp_path / "o.npy", HOLE)[0]


@pytest.mark.parametrize("labels", [False, True])
def test_imagej_look_up_tables_keep_the_values(tmp_path, noise, labels):
    table = noise((3, 256)).astype("u2") if labels else np.tile(np.arange(256, dtype="u2"), (3, 1))
    table[:, 0], table[:, 255] = (0, 0, 255), (255, 0, 0)
    tifffile.imwrite(tmp_path / "i.tif", STACK.astype("u1"), imagej=True, colormap=table * 256)
    image = read(tmp_path / "i.tif")
    assert np.array_equal(image.data, STACK) and image.classes == labels


def test_text_that_xml_cannot_hold_is_noted(tmp_path):
    image = Image(STACK[:2], axes="CYX", channel_names=("a\x01b", "<&µ>"))
    (note,) = write(tmp_path / "o.ome.tif", image)
    channels = ome_types.from_tiff(tmp_path / "o.ome.tif", validate=True).images[0].pixels.channels
    assert [channel.name for channel in channels] == ["a\ufffdb", "<&µ>"] and "a\\x01b" in note


def test_latin_1_text_reaches_another_format(tmp_path, caplog):
    tifffile.imwrite(tmp_path / "i.tif", STACK[0], description=b"caf\xe9\x81", metadata=None)
    write(tmp_path / "o.png", read(tmp_path / "i.tif"))
    assert Pillow.open(tmp_path / "o.png").text["Description"] == "caf\xe9\x81"
    assert not caplog.records


def test_a_page_without_byte_counts_gets_them(tmp_path):
    tifffile.imwrite(tmp_path / "i.tif", STACK[0], compression="lzw", metadata=None)
    stored = (tmp_path / "i.tif").read_bytes()
    (tmp_path / "i.tif").write_bytes(stored.replace(b"\x17\1\4\0", b"\x17\0\4\0", 1) + bytes(9999))
    fill(tmp_path / "i.tif", tmp_path / "o.tif", HOLE)
    assert np.array_equal(tifffile.imread(tmp_path / "o.tif")[~HOLE], STACK[0][~HOLE])
