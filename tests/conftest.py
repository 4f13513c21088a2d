import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Examples draw their pictures into files, whatever display or Qt settings other tests leave behind.
os.environ["MPLBACKEND"] = "Agg"

TESTS = Path(__file__).resolve().parent
#: The folders and files that `make quick` runs. They are chosen to reach every layer within a
#: minute on two cores, once the kernels are compiled. Every other test is marked as slow.
QUICK = (
    "cli/test_inpaint.py",
    "core",
    "experiments/test_damage.py",
    "formats/test_conversions.py",
    "formats/test_declarations.py",
    "formats/test_pictures.py",
    "formats/test_protocol.py",
    "jpeg2000/test_headers.py",
    "marking",
    "plugins/detectors/test_lines.py",
    "plugins/kriging",
    "plugins/nearest",
    "plugins/smooth",
    "plugins/wavelets",
    "released",
    "salvaging/test_png_and_tiff.py",
    "test_docs.py",
    "test_docstrings.py",
    "test_promises.py",
    "test_reference.py",
    "tiling/test_pixels.py",
)


def is_quick(path):
    return any(path.is_relative_to(TESTS / name) for name in QUICK)


def pytest_ignore_collect(collection_path, config):
    """Spare a quick run the import of napari and the other libraries of slow tests."""
    if config.option.markexpr == "not slow" and not is_quick(collection_path):
        return not any((TESTS / name).is_relative_to(collection_path) for name in QUICK) or None
    return None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if not is_quick(item.path):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public test images beside the checkout, which may not be redistributed."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public test images are not in ../shared/data")
    return folder
