"""Conformance checks for a plugin's components, to call from its tests.

Each check takes a class, or the name of a registered one, and keywords for its options. It returns
None, or raises AssertionError with the rule that is broken::

    def test_my_solver():
        wavemend.testing.check_solver(MySolver, max_iterations=50)
"""

from wavemend.testing.components import check_regularizer, check_solver, check_transform

__all__ = ["check_regularizer", "check_solver", "check_transform"]
