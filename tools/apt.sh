#!/bin/sh
# Install Debian packages where that is permitted. Otherwise stop with the line to run.
# Usage: apt.sh "ADVICE FOR OTHER SYSTEMS" PACKAGE...
advice=$1
shift
if command -v apt-get >/dev/null; then
    sudo=
    [ "$(id -u)" = 0 ] || sudo="sudo -n"
    if $sudo true 2>/dev/null; then
        $sudo apt-get update -qq
        $sudo env DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends "$@" >/dev/null && exit 0
    fi
    echo "Run this, and then make again:  sudo apt-get install $*" >&2
else
    echo "Run this, and then make again:  $advice" >&2
fi
exit 1
