"""A smooth scene with a hole, and a check that a fill changed nothing else."""

import random

import numpy as np

import wavemend

Y, X = np.mgrid[:32, :40]
HOLE = (Y >= 12) & (Y < 17) & (X >= 20) & (X < 26)


def scene(dtype="f4", planes=()):
    """Return values between 20 and 110, which every dtype holds."""
    phase = np.arange(np.prod(planes, dtype=int)).reshape(*planes, 1, 1)
    return (65 + 25 * np.sin(X / 13 + phase) + 18 * np.cos(Y / 9)).astype(dtype)


def holed(marker, dtype="f4", planes=()):
    values = scene(dtype, planes)
    values[..., HOLE] = marker
    return values


def fill(source, output=None, mask=None, **keywords):
    """Fill a file, by default into out-NAME. Returns the path and the report."""
    output = source.with_name(output or f"out-{source.name}")
    return output, wavemend.inpaint_file(
        source, output, mask, **{"method": "biharmonic"} | keywords
    )


def assert_filled(after, before, truth=None, hole=HOLE, tolerance=1.6):
    """The arrays are as the format's own library reads them."""
    assert (after.shape, after.dtype) == (before.shape, before.dtype)
    np.testing.assert_array_equal(after[..., ~hole], before[..., ~hole])
    truth = scene(float, after.shape[:-2]) if truth is None else truth
    assert np.abs(after.astype(float) - truth)[..., hole].max() < tolerance


def mutations(data, count, within=None):
    """Yield seeded variants of a file: cut, or with bytes altered, zeroed or dropped."""
    chance = random.Random(len(data))
    for number in range(count):
        at, run = chance.randrange(within or len(data)), chance.choice((1, 4, 40))
        yield (
            data[:at] + bytes([data[at] ^ 1 << chance.randrange(8)]) + data[at + 1 :],
            data[:at] + chance.randbytes(run) + data[at + run :],
            data[:at] + bytes(run) + data[at + run :],
            data[:at] + data[at + run :],
            data[: chance.randrange(len(data))],
        )[number % 5]


def assert_survives_mutations(path, count, within=None, use=None):
    """Each variant is read, or refused in one line. Both must happen."""
    outcomes = set()
    for variant in mutations(path.read_bytes(), count, within):
        path.write_bytes(variant)
        try:
            (use or wavemend.read)(path)
            outcomes.add("read")
        except wavemend.InputError as error:
            assert "\n" not in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
