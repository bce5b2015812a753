# Shared by the scripts beside it: the system libraries, and a virtual environment.

cd "$(dirname "${BASH_SOURCE[0]}")/.."

# Where a virtual environment keeps its programs. On Windows these scripts run in Git Bash.
case $(uname) in
    MINGW* | MSYS* | CYGWIN*) BIN=Scripts ;;
    *) BIN=bin ;;
esac

# What napari and Qt need on Debian and Ubuntu. Other systems have them, or name them otherwise.
QT_LIBRARIES="libgl1 libegl1 libglx-mesa0 libgl1-mesa-dri libglib2.0-0 libdbus-1-3 libfontconfig1
    fonts-dejavu-core libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0
    libxcb-image0 libxcb-randr0 libxcb-render-util0 libxcb-xinerama0 libxcb-xkb1 libsm6 libice6"

install_packages() {
    command -v apt-get >/dev/null || return 0
    local package missing=() sudo=()
    for package in "$@"; do
        # Newer releases add t64 to some names.
        dpkg-query -W -f '${Status}\n' "$package" "${package}t64" 2>/dev/null |
            grep "ok installed" >/dev/null || missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    echo "Installing ${missing[*]}"
    ${sudo[@]+"${sudo[@]}"} apt-get update -qq
    ${sudo[@]+"${sudo[@]}"} env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

find_python() {
    local name
    for name in ${PYTHON:+"$PYTHON"} python3 python python3.{14,13,12,11}; do
        if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$name"
            return
        fi
    done
    echo "Python 3.11 or later is needed. Install it, or set PYTHON to its path." >&2
    return 1
}

# make_environment FOLDER REQUIREMENT...: installs again only when the requirements change.
make_environment() {
    local folder=$1 python wanted
    shift
    wanted="$* $(cksum <pyproject.toml)"
    [ "$(cat "$folder/installed" 2>/dev/null)" != "$wanted" ] || return 0
    python=$(find_python)
    "$python" -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
    echo "Setting up $folder; this takes a few minutes."
    "$python" -m venv "$folder"
    "$folder/$BIN/python" -m pip install --quiet --disable-pip-version-check "$@"
    echo "$wanted" >"$folder/installed"
}

has_display() {
    [ "$(uname)" != Linux ] || [ -n "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]
}
