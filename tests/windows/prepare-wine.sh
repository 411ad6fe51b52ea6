#!/usr/bin/env bash
# Installs a Windows Python, cosim and its Windows wheels into a folder, for Wine.
# Usage: prepare-wine.sh PYTHON FOLDER, where PYTHON is one of this machine's that has pip.
# FOLDER/python then starts the Windows Python. A second call installs only cosim itself again.
set -euo pipefail
python=$1
mkdir -p "$2"
folder=$(realpath "$2")
project=$(realpath "$(dirname "$0")/../..")

for program in wine x86_64-w64-mingw32-ld micromamba; do
    if ! command -v $program >/dev/null; then
        echo "$program is missing. This needs micromamba, and: apt-get install wine wine64 binutils-mingw-w64-x86-64" >&2
        exit 1
    fi
done

# Wine's own C runtime lacks functions that NumPy calls, so those that come with the Windows Python take its place.
# Wine's .NET, browser and debugger are off, since each would wait for a click.
# Output goes through a pipe, because under Wine Python cannot start with its output redirected to a file.
cat >"$folder/python" <<END
#!/usr/bin/env bash
set -o pipefail
export WINEPREFIX="$folder/prefix" WINEDEBUG=-all LC_ALL=C.UTF-8
export WINEDLLOVERRIDES="ucrtbase,vcruntime140,vcruntime140_1,msvcp140=n,b;mscoree,mshtml,winedbg.exe="
wine "$folder/windows/python.exe" "\$@" </dev/null 2>&1 | cat
END
chmod +x "$folder/python"

if [ ! -e "$folder/windows/python.exe" ]; then
    micromamba create --yes --quiet --prefix "$folder/windows" --platform win-64 --channel conda-forge python=3.11
    # micromamba puts pip into lib, which Windows cannot tell from Lib. The Windows Python needs no pip.
    rm -rf "$folder/windows/lib"
fi

# Wheels written in Rust ask bcryptprimitives.dll for random numbers. Wine 8 has the function under an older name only.
printf 'LIBRARY bcryptprimitives\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n' >"$folder/forward.def"
x86_64-w64-mingw32-ld --shared --entry 0 -o "$folder/windows/bcryptprimitives.dll" "$folder/forward.def"

pip() { "$python" -m pip --quiet "$@"; }
install() {
    pip install --upgrade --no-warn-conflicts --target "$folder/windows/Lib/site-packages" \
        --platform win_amd64 --python-version 3.11 --only-binary=:all: "$@"
}
rm -rf "$folder/wheel"
pip wheel --no-deps --wheel-dir "$folder/wheel" "$project"
if cmp -s "$project/pyproject.toml" "$folder/installed.toml"; then
    install --no-deps "$folder"/wheel/*.whl
else
    # pip picks dependencies for the system that it runs on, so those that only Windows needs are named here.
    install "$folder"/wheel/*.whl colorama tzdata pytest psutil
    cp "$project/pyproject.toml" "$folder/installed.toml"
fi
