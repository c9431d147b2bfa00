#!/bin/sh
# Usage: virtual-env.sh PYTHON FOLDER
# Makes a virtual environment with the locked dependencies and this checkout, editable.
set -eu
python=$1
folder=$2

if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
    echo "sdchain needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12" >&2
    exit 3
fi
if [ ! -x "$folder/bin/pip" ] && ! "$python" -m venv "$folder"; then
    echo "Python cannot make a virtual environment. On Debian or Ubuntu, run:" >&2
    echo "    sudo apt-get install python3-venv" >&2
    exit 3
fi
echo "Installing the locked dependencies into $folder; this takes a minute or two." >&2
"$folder/bin/python" -m pip install --quiet --no-deps -r requirements.lock
"$folder/bin/python" -m pip install --quiet --no-deps --editable .
