#!/usr/bin/env bash
# Install fedglm with these arguments to pip into a new environment, and fit the examples through a sandbox there.
set -euo pipefail
examples=$(cd "$(dirname "$0")/../examples" && pwd)
folder=$(mktemp -d)
sandbox=
trap '[ -z "$sandbox" ] || { kill "$sandbox"; wait "$sandbox"; }; rm -rf "$folder"' EXIT
"${PYTHON:-python3}" -m venv "$folder/env"
"$folder/env/bin/pip" install --quiet "$@"
"$folder/env/bin/python" --version
cd "$folder"

mkfifo ready
env/bin/fedglm sandbox --data "$examples/north.csv" --data "$examples/south.csv" --data "$examples/west.csv" \
    --dir sandbox >ready &
sandbox=$!
read -r line <ready
echo "$line"
env/bin/fedglm fit "died ~ age + arm" --family binomial --federation sandbox/federation.toml --no-progress \
    --report report.html
