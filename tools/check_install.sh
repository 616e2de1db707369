#!/usr/bin/env bash
# Install a wheel, and then the repository by its git URL, into a clean environment outside the
# checkout, with no compiler. Run fh there from a read-only install, in a path with spaces.
# Usage: check_install.sh [PUBLIC_DATA]
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
public=${1:+$(cd "$1" && pwd)}
scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT
mkdir "$scratch/with spaces"
cd "$scratch/with spaces"

"${PYTHON:-python3}" -m venv env
pip() { env/bin/python -m pip --quiet --disable-pip-version-check "$@"; }
pip wheel --no-deps --wheel-dir dist "$root"
pip install --no-compile --only-binary :all: --constraint "$root/requirements.lock" dist/fh-*.whl
env/bin/python -c 'import importlib.util as u, sys; sys.exit(bool(u.find_spec("enterprise")))'

# The superuser can write anywhere, so also check that nothing in the package changed.
package=$(echo env/lib/python*/site-packages/fh)
listing() { find "$package" -type f ! -name '*.pyc' -exec cksum {} + | sort; }
before=$(listing)
chmod -R a-w "$package"
env/bin/fh --version
env/bin/fh demo --quiet --out "my demo"
env/bin/python - <<'END'
import json, pathlib
summary = json.loads(pathlib.Path("my demo/summary.json").read_text())
assert summary["ln_bayes_factor"] > 3 and abs(summary["median"]["log10_fgw"] + 7.9) < 0.05, summary
assert pathlib.Path("my demo/corner.png").stat().st_size > 10_000
END
[ "$before" = "$(listing)" ]
chmod -R u+w "$package"

if git -C "$root" rev-parse HEAD >/dev/null 2>&1; then
    pip install --no-deps --force-reinstall "git+file://${root// /%20}"
fi
env/bin/fh --version
if [ -n "$public" ]; then
    env/bin/fh search "$public"/ng15/hdf5/J00*.hdf5 --noise "$public/ng15/v1p1_all_dict.json" \
        --seed 1 --n-live 300 --n-effective 300 --quiet --out run
    test -s run/summary.json
fi
echo "The installs work."
