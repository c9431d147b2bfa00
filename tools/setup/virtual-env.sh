#!/bin/sh
# Usage: virtual-env.sh PYTHON FOLDER [EXTRA,...]
# Makes a virtual environment with this checkout, editable, and the locked versions of what it needs.
set -eu
python=$1
folder=$2
extras=${3:+[$3]}

if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
    echo "sdchain needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12" >&2
    exit 3
fi
if [ ! -x "$folder/bin/pip" ] && ! "$python" -m venv "$folder"; then
    echo "Python cannot make a virtual environment. On Debian or Ubuntu, run:" >&2
    echo "    sudo apt-get install python3-venv" >&2
    exit 3
fi
# On Linux, cocotb has wheels for x86 alone, and is compiled elsewhere.
case "$(uname -s) $(uname -m)" in
    "Linux x86_64") ;;
    Linux*) "$(dirname "$0")/system-packages.sh" g++ ;;
esac
echo "Installing sdchain$extras into $folder; this takes a minute or two." >&2
"$folder/bin/python" -m pip install --quiet --constraint requirements.lock --editable ".$extras"
