#!/usr/bin/env bash
# Usage: fuzz.sh TIME PACKAGE...
# Runs every fuzz target of the packages in turn, as `go test` takes only one at a time.
set -euo pipefail
cd "$(dirname "$0")/.."

time=$1
shift
packages=$(go list -f '{{.Dir}}' "$@")
count=0
while read -r package; do
  while read -r target; do
    echo "== $target in ${package#"$PWD/"}"
    go test -run '^$' -fuzz "^$target\$" -fuzztime "$time" "$package" </dev/null
    count=$((count + 1))
  done < <(find "$package" -maxdepth 1 -name '*_test.go' -exec sed -n 's/^func \(Fuzz[A-Za-z0-9_]*\)(.*/\1/p' {} +)
done <<<"$packages"

if ((count == 0)); then
  echo "no fuzz target in $*" >&2
  exit 1
fi
echo "$count fuzz targets found nothing in $time each"
