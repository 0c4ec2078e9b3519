#!/usr/bin/env bash
# Runs the Windows build of Python, with this checkout and its tests' libraries, under Wine 10.
# The first run builds a small Debian 13 in FOLDER (3 GB). Needs root, micromamba and uv.
# Usage: wine.sh FOLDER [ARGUMENTS OF PYTHON]
set -euo pipefail
system=$(realpath -m "$1")
shift
project=$(realpath "$(dirname "$0")/../..")
shared=$(realpath -m "${GEOKRIGE_SHARED:-$project/../shared}")

if [ "$(id -u)" != 0 ]; then
  echo "This builds and enters a small Debian, which needs root. Run it with sudo." >&2
  exit 1
fi

# The mounts are private to the command, and end with it.
inside() {
  unshare --mount bash -ec '
    mkdir -p "$1/project" "$1/shared"
    mount --rbind /dev "$1/dev"
    mount -t proc proc "$1/proc"
    mount --bind "$2" "$1/project"
    [ ! -d "$3" ] || mount --bind -o ro "$3" "$1/shared"
    exec chroot "$1" env --chdir=/project --unset=GEOKRIGE_SHARED HOME=/root PATH=/usr/sbin:/usr/bin LC_ALL=C.UTF-8 "${@:4}"
  ' bash "$system" "$project" "$shared" "$@"
}

# Wine's own C runtime lacks a function that NumPy calls.
windows() {
  inside env WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree=;mshtml=;winedbg.exe=d" wine "$@"
}

if [ ! -e "$system/ready" ]; then
  command -v debootstrap >/dev/null || { apt-get update -qq && apt-get install -y -qq debootstrap; }
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
  [ -e "$system/etc/apt/sources.list" ] && [ ! -e "$system/debootstrap" ] ||
    unshare --mount debootstrap --variant=minbase trixie "$system" "${mirror:-http://deb.debian.org/debian}"
  inside env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    -o Dpkg::Options::=--force-unsafe-io ca-certificates wine wine64
  # It trusts what this machine trusts, such as a company's proxy.
  cp /etc/ssl/certs/ca-certificates.crt "$system/etc/ssl/certs/"
  micromamba create --quiet --yes --prefix "$system/python" --platform win-64 --channel conda-forge python=3.12
  # micromamba puts pip here, beside Lib, which no Windows can tell apart from it.
  rm -rf "$system/python/lib"
  # As on a new Windows, the C++ runtime is missing. Python has its own copy.
  windows wineboot --init
  # Python can hang if it starts while the first boot is still shutting down.
  inside wineserver --wait
  rm -f "$system"/root/.wine/drive_c/windows/system32/msvcp140*.dll
  touch "$system/ready"
fi

libraries=$system/python/Lib/site-packages
uv pip install --quiet --system-certs --python-platform x86_64-pc-windows-msvc --python-version 3.12 --only-binary :all: \
  --target "$libraries" --requirements "$project/pyproject.toml" --extra dev
echo 'Z:\project' >"$libraries/geokrige.pth"
# Dask waits for the clock of Windows to stand still between its ticks, which Wine's never does.
echo 'import functools, time; time.time = functools.partial(lambda now: now() * 64 // 1 / 64, time.time)' >"$libraries/ticks.pth"
windows /python/python.exe "$@"
