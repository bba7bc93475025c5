name: Tests

on:
  push:
    branches: [main]
  pull_request:
  workflow_call:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
        python: ["3.11", "3.14"]
    runs-on: ${{ matrix.system }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: python -m pip install --no-deps --require-hashes -r requirements-dev.lock
      - run: python -m pip install --no-deps --editable .
      - run: bids_autoreject --demo "$RUNNER_TEMP/démo folder"
      - name: Test
        env:
          PYTHONUTF8: "1" # the tests read their files in the default encoding
          # The other folders also test what only Linux has, such as cgroups and mapped scratch files.
          TESTS: >-
            ${{ runner.os == 'Linux' && 'tests' ||
            'tests/core tests/cleaning tests/quality tests/scores tests/derivatives tests/averaging tests/group tests/execution/test_other_systems.py' }}
        # The public recordings are not here. Without CI, the tests that need them skip.
        run: |
          read -ra tests <<< "$TESTS"
          env -u CI python -m pytest -n auto --dist loadfile "${tests[@]}"

  lint-and-manual:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make lint docs
