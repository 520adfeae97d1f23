name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  MACHINE: github   # runners have new host names each time, and asv keeps a history for each name

jobs:
  test:
    runs-on: ubuntu-latest
    strategy:
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: ${{ matrix.python }}
      - run: sudo apt-get update && sudo apt-get install -y --no-install-recommends texlive-latex-recommended texlive-science
      - run: make lint test suites
      - if: matrix.python == '3.11'
        run: make lowest

  continuous:
    if: github.event_name == 'pull_request'
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make continuous BASE=${{ github.event.pull_request.base.sha }}

  dashboard:
    if: github.event_name == 'push'
    needs: test
    runs-on: ubuntu-latest
    concurrency: dashboard
    environment: github-pages
    permissions:
      contents: write
      pages: write
      id-token: write
    env:
      GIT_AUTHOR_NAME: github-actions[bot]
      GIT_AUTHOR_EMAIL: github-actions[bot]@users.noreply.github.com
      GIT_COMMITTER_NAME: github-actions[bot]
      GIT_COMMITTER_EMAIL: github-actions[bot]@users.noreply.github.com
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: make restore-history dashboard save-history
      - uses: actions/upload-pages-artifact@v5
        with:
          path: .asv/html
      - uses: actions/deploy-pages@v5
