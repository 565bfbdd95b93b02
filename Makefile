VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
GOLANGCI_LINT ?= golangci-lint
FUZZTIME ?= 2m
FUZZ ?= .
AZURITE_VERSION := 3.35.0
AZURITE_DIR := bin/azurite-$(AZURITE_VERSION)
AZURITE ?= $(AZURITE_DIR)/node_modules/.bin/azurite-blob
JS_SDK_VERSION := 3.1178.0
JS_SDK := bin/js-sdk-$(JS_SDK_VERSION)/node_modules
NPM_INSTALL := npm install --no-save --no-package-lock --no-audit --no-fund --ignore-scripts --no-update-notifier
NFPM_VERSION := 2.48.0
NFPM := bin/nfpm-$(NFPM_VERSION)/nfpm
# The commit whose interfaces and stores later ones must keep working.
RELEASE := 0195f53
APIDIFF_VERSION := v0.0.0-20260813180055-c1d0aacb2297
APIDIFF := bin/apidiff-$(APIDIFF_VERSION)/apidiff
PROMISE_PACKAGES := ./cmd/penstock ./dataplane/internal/admin ./test
ARCHES ?= amd64 arm64
DISTFLAGS ?= -trimpath
DRIVES := $(foreach n,1 2 3 4 5 6,./penstock-data/d$(n))

# The binary is static, and the tests run the same code.
export CGO_ENABLED := 0

.PHONY: build run cluster dist azurite js-sdk perf test lint test-clients test-cluster test-console test-dist \
	test-platform test-large test-endurance test-guards conformance fuzz fixture promises release-diff

build:
	go build -ldflags "-X main.version=$(VERSION)" -o bin/penstock ./cmd/penstock

run: build
	bin/penstock serve --erasure 4+2 $(DRIVES)

# Needs PostgreSQL's binaries.
cluster: build
	@exec test/cluster/try.sh bin/penstock ./penstock-data/cluster

# Needs GNU tar. With DISTFLAGS empty, it reuses what other builds have compiled.
dist: $(NFPM)
	cmd/penstock/packaging/dist.sh "$(abspath $(NFPM))" "$(VERSION)" "$(ARCHES)" $(DISTFLAGS)

$(NFPM):
	GOBIN="$(abspath $(@D))" go install github.com/goreleaser/nfpm/v2/cmd/nfpm@v$(NFPM_VERSION)

test:
	go test ./...

# Checks that programs, settings and stores that worked with RELEASE still work.
# Needs git with the history, and PostgreSQL's binaries. make test runs these tests too.
promises: release-diff
	go test -count=1 -run '^TestReleased|Fixture' $(PROMISE_PACKAGES)

release-diff: $(APIDIFF)
	test/promises.sh "$(abspath $(APIDIFF))" $(RELEASE)

$(APIDIFF):
	GOBIN="$(abspath $(@D))" go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)

lint:
	$(GOLANGCI_LINT) run ./...

# Needs the clients that .ci/run installs, and npm to install the JavaScript SDK under bin. TREE=path
# names the tree to copy (default: a part of GOROOT). WARP=path adds warp's benchmarks. RUN picks tests.
test-clients: js-sdk
	JS_SDK="$(abspath $(JS_SDK))" TREE="$(abspath $(TREE))" WARP="$(abspath $(WARP))" \
		go test -tags clients -count=1 -timeout 60m -v -run '$(RUN)' ./test/clients

js-sdk: $(JS_SDK)/.package-lock.json

$(JS_SDK)/.package-lock.json:
	$(NPM_INSTALL) --prefix $(dir $(JS_SDK)) $(patsubst %,@aws-sdk/%@$(JS_SDK_VERSION),client-s3 lib-storage s3-request-presigner)

# Needs node and npm, to install Azurite under bin. AZURITE=path names an
# azurite-blob to use instead. RUN picks tests by a pattern.
test-platform: $(AZURITE)
	AZURITE="$(abspath $(AZURITE))" go test -tags platform -count=1 -timeout 15m -v -run '$(RUN)' \
		./dataplane/internal/remote ./test/platform

azurite: $(AZURITE)

$(AZURITE_DIR)/node_modules/.bin/azurite-blob:
	$(NPM_INSTALL) --prefix $(AZURITE_DIR) azurite@$(AZURITE_VERSION)

# Needs Linux and PostgreSQL's binaries; partitions also need root and iproute2.
# ROUNDS of each fault default to 1. RUN picks tests by a pattern. The tests
# mostly wait, so more of them run at once than there are cores.
test-cluster: build
	PENSTOCK_BINARY="$(abspath bin/penstock)" go test -tags cluster -count=1 -timeout $(if $(ROUNDS),0,15m) -parallel 6 -v \
		-run '$(RUN)' ./test/cluster $(ROUNDS:%=-rounds=%)
	PENSTOCK_BINARY="$(abspath bin/penstock)" PENSTOCK_TEST_CLUSTER=1 go test -count=1 -run '$(RUN)' ./test

# Needs Chromium.
test-console:
	go test -tags console -count=1 -timeout 10m -v ./test/console

# Needs Linux, dpkg-deb and git. The clone that it installs from holds only what is committed.
test-dist: dist
	ARCHES="$(ARCHES)" go test -tags dist -count=1 -timeout 15m -v -run '$(RUN)' ./test/dist

# Needs Linux and about 9 GiB free under TMPDIR.
test-large:
	go test -tags large -count=1 -timeout 30m -v ./test/large

# Needs Linux. ROUNDS of kill -9, PAIRS of lost drives and the SOAK's duration
# default to 200, 15 and 15m. RUN picks tests by a pattern.
test-endurance:
	go test -tags endurance -count=1 -timeout 0 -v -run '$(RUN)' ./test/endurance \
		$(ROUNDS:%=-rounds=%) $(PAIRS:%=-pairs=%) $(SOAK:%=-soak=%)

# Shows that the simulation fails without each guard of the history. RUN picks guards by a pattern.
test-guards:
	test/guards.sh '$(RUN)'

# Runs ceph/s3-tests from the checkout S3TESTS. PYTHON needs pytest, boto3,
# munch, isodate, pytz and requests. CASES is an expression for pytest's -k.
conformance:
	S3TESTS="$(abspath $(S3TESTS))" go test -tags conformance -count=1 -timeout 60m -v ./test/conformance

# Runs each fuzz target whose name matches FUZZ for FUZZTIME.
fuzz:
	test/fuzz.sh '$(FUZZ)' '$(FUZZTIME)'

# Writes test/testdata's stores and lists for the current format and release, where they are missing.
fixture:
	go test -count=1 -v -run '^TestReleased|^TestCurrentFormatHasAFixture$$|^TestLatestReleaseHasItsFixtures$$' $(PROMISE_PACKAGES) -write-fixture

# Compares the work tree's speed with that of BASE, a git ref.
# PERFFLAGS go to penstock perf.
perf:
	perf/against-ref.sh "$(BASE)" $(PERFFLAGS)
