"""Conformance checks for a plugin's components, to call from its tests.

Each check takes a class, or the name of a registered one, and keywords for its options or, for a
format, sample files. It returns None, or raises AssertionError with the rule that is broken::

    def test_my_solver():
        wavemend.testing.check_solver(MySolver, max_iterations=50)
"""

from wavemend.testing.components import check_regularizer, check_solver, check_transform
from wavemend.testing.detectors import check_detector
from wavemend.testing.formats import check_format

__all__ = ["check_detector", "check_format", "check_regularizer", "check_solver", "check_transform"]
