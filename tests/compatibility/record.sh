#!/bin/sh
# Install a commit into a scratch environment, and record it there. `make release-fixture` runs this.
set -eu
commit=$(git rev-parse --short=7 --verify "${1:?name the release, as in RELEASE=v1.0}^{commit}")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH

git archive --prefix source/ "$commit" | tar -x -C "$scratch"
"${PYTHON:-python3}" -m venv "$scratch/venv"
python=$scratch/venv/bin/python
"$python" -m pip install --quiet --constraint "$scratch/source/constraints.txt" "$scratch/source" pytest
"$python" -m tests.compatibility.record "$scratch" "tests/compatibility/releases/$commit"
