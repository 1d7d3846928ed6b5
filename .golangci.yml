version: "2"

linters:
  enable: [bodyclose, copyloopvar, depguard, errorlint, gocritic, intrange, misspell, nolintlint, revive, unconvert, unparam, usestdlibvars]
  settings:
    depguard:
      rules:
        pure:
          list-mode: strict
          files:
            - "**/internal/{topology,schedule,match,theory,allocate,layout,sim,coding,plan,tally,facts,analysis}/*.go"
            - "!$test"
          allow:
            - cmp$
            - encoding/binary$
            - errors$
            - fmt$
            - hash/fnv$
            - maps$
            - math
            - net/netip$
            - runtime$
            - slices$
            - sort$
            - strings$
            - sync
            - time$
            - gonum.org/v1/gonum/
            # Only each other: no files, no sockets, and not the truth.
            - github.com/veilhop/veilhop/internal/allocate$
            - github.com/veilhop/veilhop/internal/coding$
            - github.com/veilhop/veilhop/internal/facts$
            - github.com/veilhop/veilhop/internal/layout$
            - github.com/veilhop/veilhop/internal/match$
            - github.com/veilhop/veilhop/internal/plan$
            - github.com/veilhop/veilhop/internal/schedule$
            - github.com/veilhop/veilhop/internal/sim$
            - github.com/veilhop/veilhop/internal/theory$
            - github.com/veilhop/veilhop/internal/topology$
            - github.com/veilhop/veilhop/pkg/fec$
        public:
          files: ["**/pkg/{wire,fec}/*.go"]
          deny:
            - {pkg: github.com/veilhop/veilhop/internal, desc: a public package stands alone}
            - {pkg: net$, desc: a public package does no I/O}
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
