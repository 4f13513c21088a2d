import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from typer.testing import CliRunner

import wavemend
from wavemend.cli.app import build_app
from wavemend.plugin import unregister

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
GALLERY = sorted((ROOT / "docs" / "examples").glob("*.py"))


def examples(page, language="python"):
    text = page.read_text(encoding="utf-8")
    return re.findall(
        rf"(?<!<!-- not run -->\n)^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE
    )


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    script = tmp_path / "examples.py"
    script.write_text("\n".join(examples(page)), encoding="utf-8")
    run = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


@pytest.mark.slow
def test_the_commands_of_the_tutorial_restore_its_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(examples(ROOT / "docs" / "tutorial.md", "sh")).splitlines():
        program, *words = shlex.split(line)
        if program == "python":
            exec(words[1], {})
        else:
            result = CliRunner().invoke(build_app(), words, catch_exceptions=False)
            assert result.exit_code == 0, result.output

    def error(name):
        return np.abs(wavemend.read(name).data - wavemend.read("cat.png").data.astype(float)).mean()

    assert error("restored.png") < error("scratched.png") / 5
    assert error("mended.jpg") < error("cat.jpg") / 3


@pytest.mark.slow
@pytest.mark.parametrize("script", GALLERY, ids=lambda script: script.stem)
def test_an_example_of_the_gallery_draws_a_picture(script, monkeypatch):
    shown = []
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: shown.extend(plt.gcf().axes[0].images))
    names = runpy.run_path(str(script))
    plt.close("all")
    if "Blur" in names:
        unregister(names["Blur"])
    assert shown


def test_every_page_is_in_the_contents():
    listed = set((ROOT / "docs" / "index.md").read_text(encoding="utf-8").splitlines())
    assert {page.stem for page in (ROOT / "docs").glob("*.md")} - listed == {"index"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    assert broken == []
