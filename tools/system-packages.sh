#!/bin/sh
# Sees to what pip cannot install. As root on Debian or Ubuntu it installs it; otherwise it prints the command.
set -eu

install() {
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@"
    else
        echo "System packages are missing. On Debian or Ubuntu, this installs them:" >&2
        echo "    sudo apt-get update && sudo apt-get install -y $*" >&2
        exit 1
    fi
}

case "$1" in
python)
    command -v "$2" >/dev/null || install python3 python3-venv
    if ! "$2" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "cosim needs Python 3.11 or later. Name one, as in: make run PYTHON=python3.12" >&2
        exit 1
    fi
    "$2" -c 'import ensurepip' 2>/dev/null || install python3-venv
    ;;
libraries)
    [ "$(uname -s)" = Linux ] || exit 0
    known=$(PATH="$PATH:/sbin:/usr/sbin" ldconfig -p 2>/dev/null) || exit 0
    for library in libGL.so.1 libX11.so.6 libXext.so.6 libXrender.so.1 libatomic.so.1; do
        case "$known" in
        *"$library "*) ;;
        *) install libgl1 libx11-6 libxext6 libxrender1 libatomic1 && exit 0 ;;
        esac
    done
    ;;
esac
