# Real ARM cores reorder memory accesses, which qemu on x86-64 does not. .ci/run has the rest.
name: arm64

on: [push, pull_request, workflow_dispatch]

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-24.04-arm
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.12", "3.13", "3.14", "3.14t"]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: make demo test soak test-planted

  selftest:
    runs-on: ubuntu-24.04-arm
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        backend: [armv8-lse, armv8, c11]
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.13"
      - run: python -m pip install .
      - run: armsync selftest --json selftest.json
        env:
          ARMSYNC_BACKEND: ${{ matrix.backend }}
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: selftest-${{ matrix.backend }}
          path: selftest.json

  # A 32-bit system under a 64-bit kernel, as on a Pi 4 or 5 with the 32-bit OS.
  selftest-32-bit:
    runs-on: ubuntu-24.04-arm
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - run: |
          docker run --rm --platform linux/arm/v7 --volume "$PWD:/armsync" --workdir /armsync \
            debian:trixie sh -ec '
              apt-get update
              apt-get install -y gcc libc6-dev libffi-dev python3-dev python3-venv
              python3 -m venv /venv
              /venv/bin/pip install .
              /venv/bin/armsync selftest --json selftest.json
            '
      - uses: actions/upload-artifact@v4
        if: ${{ !cancelled() }}
        with:
          name: selftest-armv8-a32
          path: selftest.json
