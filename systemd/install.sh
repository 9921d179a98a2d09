#!/bin/bash
# Installs, upgrades or removes the chargetide service. docs/install.md explains it.
set -euo pipefail
umask 022

SOURCE=$(cd "$(dirname "$0")/.." && pwd)
PYTHON=${PYTHON:-/usr/bin/python3}
ROOT=${CHARGETIDE_ROOT:-} # tests put everything below a scratch folder
PROGRAM=$ROOT/opt/chargetide
CONFIG=$ROOT/etc/chargetide/config.toml
STATE=$ROOT/var/lib/chargetide
CACHE=$ROOT/var/cache/chargetide
UNIT=$ROOT/etc/systemd/system/chargetide.service
LAUNCHER=$ROOT/usr/local/bin/chargetide
# All that a car can need: the questions use some, and a new charger should need no new install.
EXTRAS=apprise,demo,gpio,home-assistant,modbus,ocpp,plot
LGPIO=lgpio==0.2.2.0
KILLED=137

usage() {
    cat <<END
Usage: sudo systemd/install.sh [--config FILE]   install, or upgrade to this clone
       sudo systemd/install.sh --remove          remove it, but keep configuration and state
       sudo systemd/install.sh --purge           remove those too

A first install asks about your car, unless --config gives a configuration.
It ends with "chargetide check".
END
}

say() { echo "==> $*"; }

fail() {
    echo "install.sh: $*" >&2
    exit 2
}

check_system() {
    # Not uname: 32-bit Raspberry Pi OS boots a 64-bit kernel on a Pi 4 or 5.
    [ "$(getconf LONG_BIT)" = 64 ] ||
        fail "this is a 32-bit OS, for which Numba is not built." \
            "Write Raspberry Pi OS (64-bit) to the card; it needs a Pi 3, Zero 2 W or later."
    "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "Python 3.11 or later is needed, as in Raspberry Pi OS Bookworm. Set PYTHON to one."
    [ -d "$ROOT/run/systemd/system" ] || fail "this system does not run systemd."
}

check_root() {
    [ "$(id -u)" = 0 ] || fail "run it with sudo."
}

add_account() {
    groupadd --force --system dialout
    groupadd --force --system gpio
    groupadd --force --system chargetide
    id chargetide >/dev/null 2>&1 ||
        useradd --system --gid chargetide --groups dialout,gpio --home-dir /var/lib/chargetide \
            --no-create-home --shell /usr/sbin/nologin chargetide
    mkdir -p "$STATE" "$CACHE" "${CONFIG%/*}" "${UNIT%/*}" "${LAUNCHER%/*}" "$PROGRAM/releases"
    chmod 700 "$STATE"
    chown chargetide: "$STATE" "$CACHE"
    # Files that are made here belong to the service's group, and init lets it read the secrets.
    chown root:chargetide "${CONFIG%/*}"
    chmod g+s "${CONFIG%/*}"
}

as_service() {
    (cd / && runuser -u chargetide -- env NUMBA_CACHE_DIR="$CACHE" STATE_DIRECTORY="$STATE" "$@")
}

# Each release has an environment of its own, so the running one is never touched.
build() {
    say "Installing the program and its pinned dependencies, which takes some minutes"
    if ! "$PYTHON" -c 'import ensurepip' 2>/dev/null; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes python3-venv >/dev/null
    fi
    "$PYTHON" -m venv "$release"
    pip_install --constraint "$SOURCE/constraints.txt" "${SOURCE}[$EXTRAS]"
    add_lgpio || echo "lgpio could not be installed, so the relay back end will not work." >&2
    cp "$SOURCE/systemd/chargetide.service" "$release/"
}

compile() {
    say "Compiling the planner, which can take some minutes"
    # Beside a running release, a 512 MB board may run out of memory. Linux must then end this.
    local status=0
    as_service choom -n 1000 -- "$release/bin/python" -m controller.service.kernel_cache || status=$?
    [ "$status" = "$KILLED" ] || return "$status"
    say "Memory ran out, so the service will compile it. The car charges until there is a plan"
}

pip_install() {
    "$release/bin/pip" install --quiet --disable-pip-version-check --no-cache-dir "$@"
}

# lgpio has no wheel for the newest Pythons; there the package from Raspberry Pi OS is used.
add_lgpio() {
    pip_install --only-binary :all: "$LGPIO" 2>/dev/null && return
    apt-get install -qq --yes python3-lgpio &&
        cp -L "$ROOT"/usr/lib/python3/dist-packages/{lgpio.py,_lgpio*.so} \
            "$release"/lib/python3*/site-packages/
}

# Makes and checks a draft, which replaces the configuration only when the new release is activated.
draft_config() {
    if [ -z "$given" ] && [ ! -e "$CONFIG" ]; then
        say "Some questions. Enter takes the answer in [brackets]"
        "$release/bin/chargetide" init --config "$CONFIG" --quiet
    fi
    cp "${given:-$CONFIG}" "$draft"
    chown root:chargetide "$draft"
    chmod 640 "$draft"
    store=$(as_service "$release/bin/python" - "$draft" <"$SOURCE/systemd/preflight.py")
}

activate() {
    ln -sfn "$1" "$PROGRAM/next"
    mv -T "$PROGRAM/next" "$PROGRAM/current"
    install -m 644 "$1/chargetide.service" "$UNIT"
    sync
    systemctl daemon-reload
    systemctl start chargetide
}

main_pid() { systemctl show --property MainPID --value chargetide; }

switch_over() {
    say "Starting the service"
    stage=stopping
    [ ! -e "$UNIT" ] || systemctl stop chargetide
    # The new release may bring the store to a format that the old one refuses.
    mkdir -m 700 "$release/undo"
    for file in "$store" "$store-journal"; do
        [ ! -e "$file" ] || cp -p "$file" "$release/undo/"
    done
    stage=switching
    if ! cmp -s "$draft" "$CONFIG"; then
        [ ! -e "$CONFIG" ] || { cp -p "$CONFIG" "$CONFIG.old" && replaced_config=yes; }
        mv "$draft" "$CONFIG"
    fi
    activate "$release"
    # Being ready is not enough: it must stay up.
    pid=$(main_pid)
    sleep 10
    if [ "$pid" = 0 ] || [ "$pid" != "$(main_pid)" ]; then
        fail "the service did not stay up."
    fi
    systemctl enable --quiet chargetide
    install -m 755 "$SOURCE/systemd/chargetide" "$LAUNCHER"
    stage=finished
}

# Runs on every exit, an interrupt included.
roll_back_on_failure() {
    set +e
    rm -f "$draft"
    [ "$stage" != finished ] || return
    if [ "$stage" = switching ]; then
        journalctl --unit chargetide --lines 15 --no-pager >&2
        systemctl stop chargetide
        [ -z "$replaced_config" ] || mv "$CONFIG.old" "$CONFIG"
        if [ -e "$release/undo/${store##*/}" ]; then
            rm -f "$store-journal"
            cp -p "$release"/undo/* "${store%/*}/"
        fi
    fi
    if [ -z "$previous" ]; then
        rm -f "$UNIT" "$PROGRAM/current"
        systemctl daemon-reload
        echo "The install failed." >&2
    else
        [ "$stage" = building ] || activate "$previous"
        echo "The upgrade failed, and the previous release stays in use." >&2
    fi
    rm -rf "$release"
}

remove_old_releases() {
    rm -rf "$release/undo"
    find "$PROGRAM/releases" -mindepth 1 -maxdepth 1 ! -path "$release" -exec rm -rf {} +
    find "$CACHE" -mindepth 1 -maxdepth 1 ! -newer "$release/pyvenv.cfg" -exec rm -rf {} +
    sync
}

install_or_upgrade() {
    check_system
    check_root
    [ -z "$given" ] || [ -f "$given" ] || fail "there is no file $given."
    [ -n "$given" ] || [ -e "$CONFIG" ] || [ -t 0 ] ||
        fail "there is no configuration yet: run this in a terminal, or give --config FILE."
    add_account
    exec 9<"$PROGRAM"
    flock --nonblock 9 || fail "another install is under way."
    previous=$(readlink "$PROGRAM/current" || true)
    release=$(mktemp -d "$PROGRAM/releases/$(date +%Y%m%d)-XXXX")
    chmod 755 "$release"
    draft=${CONFIG%/*}/draft.toml
    stage=building replaced_config=
    trap roll_back_on_failure EXIT
    rm -f "$draft"
    build
    draft_config
    compile
    switch_over
    remove_old_releases
    finish
}

# A failed check does not undo the install: the car may be off, or the wallbox not yet set up.
finish() {
    say "chargetide is running, and will start at every boot"
    # The directions hold secrets, which do not belong in a log.
    [ -n "$previous" ] || [ ! -t 1 ] || "$LAUNCHER" init --show
    say "Checking the set-up"
    if "$LAUNCHER" check; then
        say "All is well. See what it does with: sudo chargetide status"
    else
        say "Fix what has failed, then run: sudo chargetide check"
        echo "    To answer the questions again: sudo chargetide init --force"
    fi
}

remove() {
    check_root
    [ ! -e "$UNIT" ] || systemctl disable --quiet --now chargetide # which releases the charger
    rm -rf "$UNIT" "$LAUNCHER" "$PROGRAM" "$CACHE"
    systemctl daemon-reload
}

purge() {
    remove
    rm -rf "${CONFIG%/*}" "$STATE" "$UNIT.d"
    ! id chargetide >/dev/null 2>&1 || userdel chargetide
}

given=
case "$#:${1:-}" in
0:) install_or_upgrade ;;
2:--config)
    given=$2
    install_or_upgrade
    ;;
1:--remove)
    remove
    say "chargetide is removed. ${CONFIG%/*} and $STATE are kept; --purge removes them."
    ;;
1:--purge)
    purge
    say "chargetide is removed, with its configuration and state."
    ;;
1:--help | 1:-h) usage ;;
*)
    usage >&2
    exit 2
    ;;
esac
