#!/usr/bin/env bash
# Runs pytest with QGIS 3.40 and Python 3.13, in a Debian 13 that the first run builds in FOLDER (3.5 GB). Needs root.
# Usage: newer_qgis.sh FOLDER [PYTEST ARGUMENTS]
set -euo pipefail
system=$(realpath -m "$1")
shift
project=$(realpath "$(dirname "$0")/../..")

if [ "$(id -u)" != 0 ]; then
  echo "This builds and enters a small Debian, which needs root. Run it with sudo." >&2
  exit 1
fi

# The mounts are private to the command, and end with it.
inside() {
  unshare --mount bash -ec '
    mkdir -p "$1/project"
    mount --rbind /dev "$1/dev"
    mount -t proc proc "$1/proc"
    mount --bind "$2" "$1/project"
    exec chroot "$1" env --chdir=/project PATH=/usr/sbin:/usr/bin LC_ALL=C.UTF-8 "${@:3}"
  ' bash "$system" "$project" "$@"
}

if [ ! -e "$system/ready" ]; then
  command -v debootstrap >/dev/null || { apt-get update -qq && apt-get install -y -qq debootstrap; }
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
  [ -e "$system/etc/apt/sources.list" ] && [ ! -e "$system/debootstrap" ] ||
    unshare --mount debootstrap --variant=minbase trixie "$system" "${mirror:-http://deb.debian.org/debian}"
  inside env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends -o Dpkg::Options::=--force-unsafe-io \
    ca-certificates qgis python3-qgis python3-venv xvfb xauth fonts-dejavu-core
  # It trusts what this machine trusts, such as a company's proxy.
  cp /etc/ssl/certs/ca-certificates.crt "$system/etc/ssl/certs/"
  inside python3 -m venv /venv
  inside /venv/bin/pip install --quiet uv
  touch "$system/ready"
fi
inside /venv/bin/uv pip install --quiet --system-certs --python /venv --editable ".[dev]"
inside /venv/bin/pytest -p no:cacheprovider "$@"
