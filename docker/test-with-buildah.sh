#!/usr/bin/env bash
# Builds docker/Dockerfile and runs the image, with no Docker engine and no image registry.
set -euo pipefail
cd "$(dirname "$0")/.."

if [ "$(id -u)" != 0 ] || ! command -v buildah >/dev/null || ! command -v debootstrap >/dev/null; then
    echo "Run this as root, after: apt-get install buildah debootstrap" >&2
    exit 1
fi

work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
chmod 755 "$work"
export BUILDAH_ISOLATION=chroot STORAGE_DRIVER=vfs
buildah() { command buildah --root "$work/store" --runroot "$work/state" "$@"; }

echo "Making a Debian base"
debootstrap --variant=minbase bookworm "$work/base" >"$work/log" 2>&1 || { tail "$work/log"; exit 1; }
base=$(buildah from scratch)
buildah add --quiet "$base" "$work/base" / >/dev/null
buildah commit --quiet --rm "$base" localhost/cosim-base >/dev/null

echo "Fetching wheels for Debian's Python"
pip() { .venv/bin/python -m pip --quiet "$@"; }
pip wheel --no-deps --wheel-dir "$work/project" .
pip download --only-binary=:all: --python-version 3.11 --dest "$work/wheels" "$work"/project/*.whl hatchling
printf '[global]\nno-index = true\nfind-links = /wheels\n' >"$work/pip.conf"

echo "Building the image"
buildah build --pull-never --network host --build-arg BASE=localhost/cosim-base \
    -v "$work/wheels:/wheels:ro" -v "$work/pip.conf:/etc/pip.conf:ro" \
    -t localhost/cosim -f docker/Dockerfile . >"$work/log" 2>&1 || { tail -n 30 "$work/log"; exit 1; }

container=$(buildah from --pull-never localhost/cosim)
install -d -o 4321 -g 4321 "$work/data"
as_user() { buildah run --network host --user 4321:4321 -v "$work/data:/data" "$container" -- "$@"; }
config() { buildah inspect --type image --format "{{.OCIv1.Config.$1}}" localhost/cosim; }

test "$(config Cmd)" = "[python -m cosim --scenario highway_2way]"
test "$(config Entrypoint)" = "[]"
test "$(buildah run --network host "$container" -- id -u)" = 1000
short_run() { as_user python -m cosim --set duration_s=16 --quiet --scenario "$@"; }
short_run highway_2way
short_run highway_2way --set traffic.connection=socket --no-report --out socket
test -s "$work"/data/runs/*/report.html
test "$(stat -c %u "$work/data/socket/summary.csv")" = 4321
cmp "$work"/data/runs/*/vehicles.csv "$work/data/socket/vehicles.csv"
short_run city_shuttle --out shuttle
test -s "$work/data/shuttle/report.html"
as_user python -m cosim import cosim:town/town.osm --sites cosim:town/sites.csv --counts cosim:town/counts.csv --out town
short_run town/scenario.toml --schedulers lookahead --no-report --out in_town
grep -q lookahead "$work/data/in_town/summary.csv"
as_user sh -c 'find "$NUMBA_CACHE_DIR" -name "*.nbc" | grep -q .'
echo "The image runs, with the same results through both connections."
