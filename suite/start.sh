#!/usr/bin/env bash
# Load the suite into the ecFlow server of $ECF_HOST and $ECF_PORT, and begin it.
set -euo pipefail
if (($# < 3)) || ! [[ "$2 $3" =~ ^[0-9]{10}\ [0-9]{10}$ ]]; then
    echo "usage: $0 WORK FIRST LAST [VARIABLE=VALUE ...], with times like 2026011500" >&2
    exit 2
fi
command -v oi-analyse >/dev/null || { echo "oi-analyse is not on the PATH; activate its environment" >&2; exit 2; }
suite=$(cd "$(dirname "$0")" && pwd)
mkdir -p "$1"/{in,jobs}
work=$(cd "$1" && pwd)
if [[ $suite$work =~ [^[:alnum:]/._+-] ]]; then
    echo "ecFlow cannot run jobs in a path with spaces or special signs; choose other folders" >&2
    exit 2
fi

definition=$(<"$suite/surface.def")
definition=${definition//@SUITE@/"$suite"}
definition=${definition//@WORK@/"$work"}
definition=${definition//@PATH@/"$PATH"}
definition=${definition//@HOST@/"${ECF_HOST:-localhost}"}
definition=${definition//@FIRST@/${2:0:8}T${2:8}0000}
echo "${definition//@LAST@/${3:0:8}T${3:8}0000}" >"$work/surface.def"

ecflow_client --load="$work/surface.def"
for setting in "${@:4}"; do
    ecflow_client --alter change variable "${setting%%=*}" "${setting#*=}" /surface
done
ecflow_client --restart # A new server is halted.
ecflow_client --begin=surface
