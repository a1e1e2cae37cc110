name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  test:
    runs-on: ubuntu-24.04
    # .ci/run installs Debian's packages. Ubuntu ships Chromium only as a snap.
    container: python:3.11-bookworm
    timeout-minutes: 45
    env:
      # A repository variable names a folder with the real measurements. Without it, their tests skip.
      MESHSIFT_DATA: ${{ vars.MESHSIFT_DATA }}
      MESHSIFT_TEST_WITHOUT_DATA: ${{ vars.MESHSIFT_DATA == '' && 'true' || '' }}
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0  # The tests of upgrades run earlier releases from the git history.
          persist-credentials: false
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      - uses: mamba-org/setup-micromamba@v2
      - run: .ci/run
        shell: bash -el {0}
