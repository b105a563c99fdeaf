# This workflow has not been run on GitHub. See "Other systems" in CONTRIBUTING.md.
name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

env:
  PYTHONUTF8: "1"
  PYTEST: python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile

defaults:
  run:
    shell: bash

jobs:
  test:
    name: ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
          cache: pip
      - run: python -m pip install --editable ".[test]"
      - run: $PYTEST -m "not long"

  lowest:
    name: lowest versions
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install uv
      # The second command adds the tools for testing, and leaves those versions as they are.
      - run: uv pip install --system --resolution lowest-direct --editable ".[dask]"
      - run: uv pip install --system --editable ".[test]"
      - run: $PYTEST -m "not long"

  manual:
    name: lint and manual
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
          cache: pip
      - run: make lint docs demo
      - uses: actions/upload-artifact@v4
        with:
          name: manual
          path: build/docs
