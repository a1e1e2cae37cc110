# The hooks run the tools that `make install` has put into .venv, so their versions are those of constraints.txt.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types: [python]
      - id: types-and-layout
        name: mypy and the layout
        entry: make types layout
        language: system
        files: ^(conf|jobs|models|pipeline)/.*\.py$|^pyproject\.toml$
        pass_filenames: false
      - id: scripts
        name: Prettier and ESLint
        entry: make scripts
        language: system
        files: \.(js|css)$
        pass_filenames: false
