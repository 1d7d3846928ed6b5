PROGRAMS := ./veilhop ./relayd ./sourced ./sniffer
BENCH ?= Speed|Lateness|Scale
FUZZTIME ?= 2m
VERSION := $(shell sed -n 's/^const Version = "\(.*\)"/\1/p' internal/program/program.go)
DEMO := runs/demo-$(shell date +%Y%m%d-%H%M%S)
# Both runs of the demo have the same sessions.
SEED := $(shell date +%s)
export CGO_ENABLED := 0

.PHONY: build demo test test-logic test-live test-system lint bench fuzz dist clean

build:
	go build -o bin/ $(PROGRAMS)

demo: build
	bin/veilhop run configs/call.yaml --set covert=none --set cover=none --out $(DEMO)/visible --sessions 12 --duration 2.5s --seed $(SEED)
	bin/veilhop run configs/call.yaml --out $(DEMO)/hidden --sessions 12 --duration 2.5s --seed $(SEED)
	@echo
	@bin/veilhop compare $(DEMO)/visible $(DEMO)/hidden

# Live tests need the machine to themselves, even under make -j.
test: test-logic
	$(MAKE) test-live

# The simulations take back at once the memory that they free, so the kernel is not asked to reclaim it.
SIMULATING := GODEBUG=madvdontneed=0

test-logic:
	$(SIMULATING) RAPID_SEED=1 go test -skip '^TestSlow' $$(go list ./... | grep -v /test/) ./test/dashboard
	cd test/cli && go test -count=1 -skip '^TestSlow'

# From inside the folder, go test shows why a test was skipped.
test-live:
	cd test/live && go test -count=1 -timeout 12m -skip '^TestSlow'

# Containers, systemd, a swarm, arm64, large networks and long statistics.
test-system:
	$(SIMULATING) go test -timeout 20m -run '^TestSlow' ./internal/planner/... ./internal/results/verdict ./internal/lab/experiment ./internal/lab/dataset
	cd test/cli && go test -count=1 -run '^TestSlow'
	cd test/live && go test -count=1 -timeout 25m -run '^TestSlow'

lint:
	golangci-lint run
	shellcheck .ci/run scripts/*.sh test/cli/testdata/*.sh test/cli/testdata/slurm-mock/*

# docs/performance.md lists the benchmarks. BENCH=. runs all, in about two hours.
bench:
	cd test/bench && go test -run '^$$' -bench '$(BENCH)' -benchtime 1x -timeout 3h

fuzz:
	for target in pkg/wire pkg/fec internal/files/table internal/files/netfile internal/files/graphfile internal/files/recording internal/lab/dataset internal/eavesdrop/capture; do \
		go test ./$$target -run '^$$' -fuzz . -fuzztime $(FUZZTIME) -fuzzminimizetime 2s || exit; \
	done

dist: dist-amd64 dist-arm64

dist-%:
	rm -rf dist/veilhop-$(VERSION)-linux-$*
	GOOS=linux GOARCH=$* go build -trimpath -ldflags=-s -o dist/veilhop-$(VERSION)-linux-$*/ $(PROGRAMS)
	cp -r README.md LICENSE docs configs scripts dist/veilhop-$(VERSION)-linux-$*/
	tar -C dist --exclude='*.go' --owner=0 --group=0 -czf dist/veilhop-$(VERSION)-linux-$*.tar.gz veilhop-$(VERSION)-linux-$*

clean:
	rm -rf bin dist
