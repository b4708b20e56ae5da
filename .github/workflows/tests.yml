# The tests have been run on Linux only. This workflow has not been run yet.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Install the outside references
        if: runner.os == 'Linux'
        run: sudo apt-get update && sudo apt-get install -y r-cran-survey r-cran-haven r-cran-mitools r-cran-laeken
      - run: python -m pip install ".[test]"
      - run: python -m pytest -n auto
