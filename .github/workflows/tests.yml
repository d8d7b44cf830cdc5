name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  embedded:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.13"]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - if: runner.os == 'Windows'
        run: choco install make
      - run: make demo PYTHON=python
      - run: make test PYTHON=python

  cmdstan:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 120
    env:
      PYDEMOG_CACHE: ${{ github.workspace }}/build/compiled
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
          cache: pip
      - uses: mamba-org/setup-micromamba@v2
        with:
          environment-file: environment.yml
          cache-environment: true
      - uses: actions/cache@v4
        with:
          path: build/compiled
          key: compiled-${{ runner.os }}-${{ hashFiles('environment.yml', 'stan/**/*.stan') }}
          restore-keys: compiled-${{ runner.os }}-
      - if: runner.os == 'Windows'
        run: choco install make
      # A login shell activates the environment, which sets CMDSTAN.
      - run: make test-cmdstan PYTHON="$(command -v python)"
        shell: bash -el {0}

  lint:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
          cache: pip
      - run: make lint test-slow docs
