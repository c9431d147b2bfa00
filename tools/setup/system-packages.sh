#!/bin/sh
# Usage: system-packages.sh COMMAND...
# Installs each missing command with the system's package manager, or prints how to.
set -eu

for manager in apt-get dnf zypper pacman apk brew none; do
    command -v "$manager" >/dev/null 2>&1 && break
done

packages=
for wanted in "$@"; do
    command -v "$wanted" >/dev/null 2>&1 && continue
    case "$manager:$wanted" in
        brew:iverilog) package=icarus-verilog ;;
        dnf:g++ | zypper:g++) package=gcc-c++ ;;
        pacman:g++ | brew:g++) package=gcc ;;
        *) package=$wanted ;;
    esac
    packages="$packages $package"
done
[ -n "$packages" ] || exit 0

sudo=
[ "$(id -u)" = 0 ] || [ "$manager" = brew ] || sudo="sudo "
case "$manager" in
    apt-get) install="${sudo}apt-get update -qq && ${sudo}apt-get install -y -qq$packages" ;;
    dnf | zypper) install="$sudo$manager install -y$packages" ;;
    pacman) install="${sudo}pacman -S --needed --noconfirm$packages" ;;
    apk) install="${sudo}apk add$packages" ;;
    brew) install="brew install$packages" ;;
    none)
        echo "No known package manager was found. Install$packages; on Debian or Ubuntu:" >&2
        echo "    sudo apt-get install$packages" >&2
        exit 3
        ;;
esac

give_up() {
    echo "Could not install$packages. Run this, then try again:" >&2
    echo "    $install" >&2
    exit 3
}

if [ -n "$sudo" ]; then
    command -v sudo >/dev/null 2>&1 || give_up
    [ -t 0 ] || sudo -n true 2>/dev/null || give_up
fi
echo "Missing:$packages. Installing with: $install" >&2
sh -c "$install" >&2 || give_up
