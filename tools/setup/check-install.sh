#!/bin/sh
# Usage: check-install.sh PYTHON wheel|git [lowest]
# Installs a freshly built wheel, or the committed tree through git, into a clean environment
# outside the checkout, and runs the first steps of a new user to a passing co-simulation.
# With "lowest", which needs Python 3.11, each dependency is at its lower bound, and the tests of
# the readers and of the command line run too.
set -eu
checkout=$(cd "$(dirname "$0")/../.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
unset PYTHONPATH PYTHONDONTWRITEBYTECODE
lowest=${3:+$checkout/tools/setup/lowest.lock}

"$1" -m venv "$scratch/env"
cd "$scratch"
case "$2" in
    wheel)
        env/bin/pip wheel --quiet --no-deps --wheel-dir dist "$checkout"
        set -- dist/sdchain-*.whl
        ;;
    git) set -- "git+file://$checkout" ;;
    *) echo "the second argument is wheel or git" >&2 && exit 2 ;;
esac
env/bin/pip install --quiet --no-compile --constraint "${lowest:-$checkout/requirements.lock}" "$1"

for package in sdchain sdchain_hdl sdchain_cosim sdchain_tools; do
    test -f env/lib/python*/site-packages/$package/py.typed
done
env/bin/sdchain init
env/bin/sdchain run spec.toml -o out
test -s out/report.html

# The extras are absent here, so this is where a missing one must name its install command.
status=0
env/bin/sdchain prove out/design.json 2>message || status=$?
test "$status" = 3
grep -F "pip install '.[synth]'" message >/dev/null

if [ -n "$lowest" ]; then
    grep -E '^(hypothesis|sigmf)==' "$checkout/requirements.lock" >testing.txt
    env/bin/pip install --quiet --no-compile --constraint "$lowest" --requirement testing.txt
    cd "$checkout/tests"
    "$scratch/env/bin/pytest" -q -p no:cacheprovider --disable-warnings \
        -k "not scheduler and not every_example" \
        model/io cosim/vectors/test_dumps.py \
        tools/commands/test_commands.py tools/commands/test_import.py tools/test_stored.py
fi
echo "The installed copy works."
