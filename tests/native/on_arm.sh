#!/usr/bin/env bash
# Builds the loops for 64-bit Arm in the given directory, and tests them under qemu-user with
# Debian's Python for Arm. Nothing is installed on this machine.
set -euo pipefail
mkdir -p "$1"/{lists,cache/archives}/partial
work=$(realpath "$1")
root=$work/root

if [ ! -d "$work/site" ]; then
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User=root
    -o "Dir::State::Lists=$work/lists" -o Dir::State::Status=/dev/null -o "Dir::Cache=$work/cache")
  "${apt[@]}" update
  "${apt[@]}" install -y --download-only --no-install-recommends python3 libpython3-dev libstdc++6
  for package in "$work"/cache/archives/*.deb; do dpkg -x "$package" "$root"; done
fi
version=$(basename "$(readlink "$root/usr/bin/python3")" | tr -d a-z)
[ -d "$work/site" ] || python -m pip install -q --target "$work/site" --only-binary :all: \
  --platform manylinux_2_28_aarch64 --python-version "$version" numpy pytest pytest-timeout

cat >"$work/python" <<END
#!/bin/sh
PYTHONPATH="$work/site" exec qemu-aarch64 -cpu neoverse-n1 -L "$root" "$root/usr/bin/python3" "\$@"
END
chmod +x "$work/python"

cmake -S native -B "$work/build" -G Ninja --log-level=WARNING -DCMAKE_BUILD_TYPE=Release \
  -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
  -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ -DCMAKE_CXX_FLAGS="-idirafter $root/usr/include" \
  -DPython_EXECUTABLE="$work/python" -DPython_INCLUDE_DIR="$root/usr/include/python$version" \
  -Dnanobind_DIR="$(python -m nanobind --cmake_dir)" -DCMAKE_INSTALL_PREFIX="$work/lib"
cmake --build "$work/build" -j 2 --target install
"$work/python" tests/native/run_with.py "$work/lib"
