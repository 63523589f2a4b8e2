#!/usr/bin/env bash
# Prints deploy/operator.yaml: the chart with its default values, without the CRDs.
set -euo pipefail
cd "$(dirname "$0")/.."
tools=$(hack/tools.sh)

echo "# Rendered from charts/osb-operator by \`make deploy\`. Do not edit."
"$tools/helm" template osb charts/osb-operator --namespace osb-system --set crds.install=false |
  grep -v -e '^# Source: ' -e '^$'
