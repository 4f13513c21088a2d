"""Messages are data, and the framework knows no format by its name. These read the source."""

import ast
import re
from pathlib import Path

from wavemend.cli.app import build_app
from wavemend.cli.flags import FLAGGED
from wavemend.core.options import SolverOptions, option_specs
from wavemend.core.registry import registry

ROOT = Path(__file__).resolve().parents[1]
NOTING = (("notes", "append"), ("warnings", "warn"), ("error", "add_note"))


def places(is_wrong, word, folders=("src", "plugins/wavemend_plugins")):
    """Return the lines with a wrong node, in those files that match the pattern ``word``."""
    found = []
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        if re.search(word, source := path.read_text(encoding="utf-8")):
            waiting = [ast.parse(source)]
            for node in waiting:
                if not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
                    waiting += ast.iter_child_nodes(node)
            found += [f"{path.relative_to(ROOT)}:{n.lineno}" for n in waiting if is_wrong(n)]
    return found


def name_of(node):
    return getattr(node, "id", getattr(node, "attr", ""))


def texts(node):
    """Yield the strings in an expression, but for those in calls."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    for child in () if isinstance(node, ast.Call) else ast.iter_child_nodes(node):
        yield from texts(child)


def test_a_message_names_a_control_only_through_its_template():
    build_app()
    controls = "|".join([*FLAGGED, *option_specs(SolverOptions)])
    bare = re.compile(rf"^(?!.*--set)(({controls})=.* |.* ({controls})=)")

    def is_bare(node):
        return isinstance(node, ast.Constant) and bare.search(str(node.value))

    assert not places(is_bare, rf"\"([^\"\n]* )?({controls})=")


def test_no_note_is_a_plain_sentence_or_is_searched_for_words():
    def among_notes(node):
        if isinstance(node, ast.keyword) and node.arg == "notes":
            return node.value
        if isinstance(node, ast.Assign | ast.AugAssign):
            target = node.targets[0] if isinstance(node, ast.Assign) else node.target
            return node.value if "notes" in (name_of(target), *texts(target)) else None
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.args:
            return node.args[0] if (name_of(node.func.value), node.func.attr) in NOTING else None

    def is_wrong(node):
        if isinstance(node, ast.Attribute) and node.attr in ("startswith", "replace", "split"):
            return name_of(node.value) == "note"
        if isinstance(node, ast.Compare) and isinstance(node.left, ast.Constant):
            return name_of(node.comparators[0]) == "note"
        return (value := among_notes(node)) and any(" " in text for text in texts(value))

    assert not places(is_wrong, r"\bnotes?[.=\"]|notes \+?=|in note\b|\.warn\(|add_note")


def test_the_framework_compares_nothing_with_the_name_of_a_format():
    names = set(registry().components("format"))

    def compares(node):
        return isinstance(node, ast.Compare) and names & set(texts(node))

    assert not places(compares, f'"({"|".join(names)})"', ["src"])
