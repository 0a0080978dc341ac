# Functions for the scripts that install system packages.

has() { command -v "$1" >/dev/null 2>&1; }

# Says what it installs. Fails where it may not (ETAFAST_NO_INSTALL=1, no root) or cannot (no apt-get).
apt_install() {
    if [ "${ETAFAST_NO_INSTALL:-0}" = 1 ] || ! has apt-get; then return 1; fi
    as_root=""
    if [ "$(id -u)" != 0 ]; then
        { has sudo && sudo -n true 2>/dev/null; } || return 1
        as_root="sudo -n"
    fi
    echo "Installing with apt-get: $*"
    $as_root apt-get update -qq && $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@"
}
