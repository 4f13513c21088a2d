"""Everything that a plugin needs, and all of wavemend that a plugin may import."""

from wavemend.arrays.lazy import StoredArray, block_boxes
from wavemend.arrays.limits import check_size
from wavemend.core.detector import Detector
from wavemend.core.errors import InputError, SolverError, WavemendWarning
from wavemend.core.holes import hole_width
from wavemend.core.hookspecs import hookimpl
from wavemend.core.iteration import iterate_method, run_method, settle_method
from wavemend.core.jit import kernel
from wavemend.core.kernels import add_scaled, flat
from wavemend.core.notes import Note
from wavemend.core.options import Options, SolverOptions, option
from wavemend.core.progress import check_cancelled
from wavemend.core.registry import get_transform, register, unregister
from wavemend.core.regularizer import NormRegularizer, ProximalMap, Regularizer, WeightedOptions
from wavemend.core.scaled import OtherPlanes, ScaledProblem
from wavemend.core.solver import Candidate, IntervalRun, Settlement, Solver
from wavemend.core.steps import (
    affordable_growth,
    balanced_step,
    descend,
    level_steps,
    regularizer_norm,
    transform_norm,
    warn_of_bound,
    warn_of_near_projection,
    warn_of_no_effect,
)
from wavemend.core.threads import parallel
from wavemend.core.transform import Band, Transform, mallat_bands
from wavemend.io.cf import Variable
from wavemend.io.coordinates import Affine, Axis, Coordinates, World
from wavemend.io.damage import FETCH_AGAIN, DamageCode, DamageLog, check_samples
from wavemend.io.format import Format, Part
from wavemend.io.image import Image
from wavemend.io.place import Place
from wavemend.io.salvage import Intervals, Piece, Salvage, SalvageRequest, mapped_bytes, survey
from wavemend.io.stores import ZarrArray, copy_store, open_store
from wavemend.validation.holdout import HoldOut
from wavemend.validation.holes import Holes

__all__ = [
    "FETCH_AGAIN",
    "Affine",
    "Axis",
    "Band",
    "Candidate",
    "Coordinates",
    "DamageCode",
    "DamageLog",
    "Detector",
    "Format",
    "HoldOut",
    "Holes",
    "Image",
    "InputError",
    "IntervalRun",
    "Intervals",
    "NormRegularizer",
    "Note",
    "Options",
    "OtherPlanes",
    "Part",
    "Piece",
    "Place",
    "ProximalMap",
    "Regularizer",
    "Salvage",
    "SalvageRequest",
    "ScaledProblem",
    "Settlement",
    "Solver",
    "SolverError",
    "SolverOptions",
    "StoredArray",
    "Transform",
    "Variable",
    "WavemendWarning",
    "WeightedOptions",
    "World",
    "ZarrArray",
    "add_scaled",
    "affordable_growth",
    "balanced_step",
    "block_boxes",
    "check_cancelled",
    "check_samples",
    "check_size",
    "copy_store",
    "descend",
    "flat",
    "get_transform",
    "hole_width",
    "hookimpl",
    "iterate_method",
    "kernel",
    "level_steps",
    "mallat_bands",
    "mapped_bytes",
    "open_store",
    "option",
    "parallel",
    "read_salvaged",
    "register",
    "regularizer_norm",
    "run_method",
    "settle_method",
    "survey",
    "transform_norm",
    "unregister",
    "warn_of_bound",
    "warn_of_near_projection",
    "warn_of_no_effect",
]


def read_salvaged(salvage: Salvage) -> Image:
    """Return the repaired image, for a format whose `Format.read` takes damaged files too."""
    from wavemend.salvaging import run  # it loads the tiling, which listing plugins does not need

    return run.read_salvaged(salvage)
