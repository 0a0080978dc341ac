#!/bin/sh
# Installs Chromium and its driver, in which the tests open the exported page. Where it may not or cannot, it
# says so and those tests are skipped. In CI that is a failure.
set -eu
. "$(dirname "$0")/apt.sh"
if has chromedriver || apt_install --no-install-recommends chromium chromium-driver; then exit 0; fi
echo "Chromium and chromedriver are missing, so the tests of the exported page will be skipped." >&2
echo "On Debian: sudo apt-get install chromium chromium-driver" >&2
[ -z "${CI:-}" ]
