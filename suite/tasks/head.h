#!/usr/bin/env bash
set -euo pipefail
export ECF_HOST=%ECF_HOST% ECF_PORT=%ECF_PORT% ECF_NAME=%ECF_NAME% ECF_PASS=%ECF_PASS% ECF_TRYNO=%ECF_TRYNO% ECF_RID=$$
export PATH='%JOB_PATH%' OI_WORK='%OI_WORK%'
CYCLE=%CYCLE%

finish() {
    local code=$?
    if ((code)); then ecflow_client --abort="exit code $code"; else ecflow_client --complete; fi
    exit 0
}
trap finish EXIT
trap 'exit 143' HUP INT TERM
ecflow_client --init=$$
cd '%CONFIGS%'

# A time like 20260115T060000 in seconds since 1970.
seconds() { date -u -d "${1:0:8} ${1:9:2}:${1:11:2}" +%%s; }
