# Tests and builds the book, and publishes the default branch on GitHub Pages.
# In the repository's settings, set Pages > Source to "GitHub Actions".
name: book

on:
  push:
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
      - name: Install Octave, for the round trip of .mat files
        run: sudo apt-get update && sudo apt-get install -y --no-install-recommends octave
      - run: make book
      - run: make test
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  # The unit tests and one short run, by the route that needs no make.
  quick:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, python: "3.11", target: lowest }
          - { os: ubuntu-latest, python: "3.x", target: smoke }
          - { os: windows-latest, python: "3.13", target: smoke }
          - { os: macos-latest, python: "3.13", target: smoke }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
          check-latest: true
          cache: pip
      - run: python make.py ${{ matrix.target }}
      - run: python make.py html
        if: matrix.target == 'smoke'

  publish:
    needs: build
    if: github.event_name != 'pull_request' && github.ref == format('refs/heads/{0}', github.event.repository.default_branch)
    runs-on: ubuntu-latest
    concurrency: pages
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.pages.outputs.page_url }}
    steps:
      - id: pages
        uses: actions/deploy-pages@v5
