# Every target installs what it needs into ~/.cache/osb-operator, without root.

# Set OSB_OPERATOR_BIN to a built osb-operator to run the demo or the Python tests without cargo.
OPERATOR := $(or $(OSB_OPERATOR_BIN),$(or $(CARGO_TARGET_DIR),target)/debug/osb-operator)
CLUSTER_TESTS ?= tests/cluster
OSB_SOAK_SECONDS ?= 300
OSB_SOAK_OBJECTS ?= 200

.PHONY: help demo up test test-rust test-python test-cluster lint lint-rust lint-scripts crds deploy bench soak build tools
.NOTPARALLEL:

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "make %-12s %s\n", $$1, $$2 }' Makefile

demo: tools build ## Order a database on a throwaway control plane, use it and delete it
	@python3 hack/demo.py $(OPERATOR)

up: tools build ## Like demo, but keep it all running until Ctrl-C
	@python3 hack/demo.py --stay $(OPERATOR)

# The API server spends a fifth of its time collecting garbage. The benchmark leaves it as it is.
test-rust test-python: export GOGC = 300

test: test-rust test-python ## Run every test

test-rust: tools ## Test the operator and the plugin
	cargo test --locked

test-python: tools build ## Test the chart, the GitOps files and the examples
	OSB_OPERATOR_BIN=$(OPERATOR) "$$(hack/python.sh)/pytest" tests/python

test-cluster: ## Test the image and the chart on a real node, and GitOps with Flux's library. Needs root
	@hack/isolate.sh --check
	@$(MAKE) --no-print-directory tools build
	@hack/cluster-tools.sh >/dev/null
	OSB_OPERATOR_BIN=$(OPERATOR) hack/isolate.sh "$$(hack/python.sh)/pytest" $(CLUSTER_TESTS)

lint: lint-rust lint-scripts ## Run every linter

lint-rust:
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings

lint-scripts:
	hack/lint.sh

crds: ## Generate crds/ from the Rust types, and what derives from it
	cargo run -q -- crds --out-dir crds
	OSB_WRITE_DOCS=1 cargo test -q --lib troubleshooting
	"$$(hack/python.sh)/python" hack/reference.py
	$(MAKE) deploy

deploy: ## Copy crds/ into the chart, and render deploy/operator.yaml from it
	rm -r charts/osb-operator/files/crds
	cp -R crds charts/osb-operator/files/crds
	hack/render.sh >deploy/operator.yaml.partial
	mv deploy/operator.yaml.partial deploy/operator.yaml

bench: tools ## Measure a release build
	cargo test --locked --release --test e2e -- --ignored --nocapture --exact bench::run

soak: tools ## Run the soak test for OSB_SOAK_SECONDS with OSB_SOAK_OBJECTS objects
	OSB_SOAK_SECONDS=$(OSB_SOAK_SECONDS) OSB_SOAK_OBJECTS=$(OSB_SOAK_OBJECTS) \
		cargo test --locked --test e2e -- --nocapture soak::

build:
	$(if $(OSB_OPERATOR_BIN),@:,cargo build --locked)

tools:
	@hack/python.sh >/dev/null
	@hack/tools.sh >/dev/null
