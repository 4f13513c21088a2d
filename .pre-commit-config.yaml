# The hooks run the tools in .venv through make, so they always agree with `make test`.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the import rules
        entry: make lint
        language: system
        files: \.py$|^pyproject\.toml$
        pass_filenames: false
      - id: links
        name: the manual's links and the reference of options
        entry: .venv/bin/python -m pytest -q tests/test_docs.py tests/test_reference.py -m "not slow"
        language: system
        files: \.md$|^plugins/
        pass_filenames: false
      - id: conflict-markers
        name: no conflict markers
        entry: "^(<<<<<<<|>>>>>>>) "
        language: pygrep
        types: [text]
