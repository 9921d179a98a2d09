#!/bin/bash
# Plays, by the name that it is called by, each program with which install.sh changes a system.
running=$CHARGETIDE_ROOT/running
case "${0##*/} $*" in
"getconf LONG_BIT") echo "${BITS:-64}" ;;
"id -u") echo 0 ;;
"runuser "*) exec "${@:4}" ;;
"python3 -m venv "*)
    mkdir -p "$3/bin" && touch "$3/pyvenv.cfg"
    for name in pip python; do ln -s "$(readlink "$0")" "$3/bin/$name"; done
    ;;
"install -m 755 "*) ln -sf "$(readlink "$0")" "$4" ;;
"install "*) exec /usr/bin/install "$@" ;;
"chargetide check") echo "checked $(cat "$running")" && [ "$FAIL" != check ] ;;
"pip "*) [ "$FAIL" != pip ] ;;
"python -m controller.service.kernel_cache")
    cat /proc/$$/oom_score_adj >"$CHARGETIDE_ROOT/compile_rank"
    [ "$FAIL" != memory ] || kill -KILL $$
    [ "$FAIL" != compile ]
    ;;
"python - "*) exec "$REAL_PYTHON" "$@" ;;
"systemctl start "*)
    if [ "$FAIL" = start ] && [ ! -e "$CHARGETIDE_ROOT/failed" ]; then
        touch "$CHARGETIDE_ROOT/failed"
        echo migrated >"$CHARGETIDE_ROOT/var/lib/chargetide/chargetide.db"
        exit 1
    fi
    readlink "$CHARGETIDE_ROOT/opt/chargetide/current" >"$running"
    ;;
"systemctl stop "* | "systemctl disable "*) rm -f "$running" ;;
"systemctl show "*) if [ "$FAIL" = crash ]; then echo $$; else echo 100; fi ;;
esac
