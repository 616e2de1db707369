#!/usr/bin/env bash
# Create a conda environment for a fresh clone of HEAD, in a path with spaces, and run make in it.
# Usage: check_conda.sh [ENVIRONMENT_FILE [MAKE_ARGUMENT...]]
# The defaults are environment.yml, and: figures check test
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
file=${1:-environment.yml}
[ $# -gt 1 ] && targets=("${@:2}") || targets=(figures check test)
conda=$(command -v micromamba mamba conda | head -1) || true
[ -n "$conda" ] || { echo "Install micromamba, mamba or conda first." >&2; exit 1; }
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

git clone --quiet "$root" "$scratch/with spaces"
cd "$scratch/with spaces"
"$conda" env create --yes --prefix "$scratch/env" --file "$file"
"$conda" run --prefix "$scratch/env" make "${targets[@]}"
[ ! -e .venv ] || { echo "make did not use the conda environment." >&2; exit 1; }
echo "The environment of $file works."
