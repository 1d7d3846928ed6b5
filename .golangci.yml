version: "2"

linters:
  enable: [bodyclose, copyloopvar, depguard, errorlint, gocritic, intrange, misspell, nolintlint, revive, unconvert, unparam, usestdlibvars]
  settings:
    depguard:
      rules:
        # Each rule covers a folder, and so every package that is added to it.
        pure:
          list-mode: strict
          files:
            - "**/internal/{model,planner}/**"
            - "**/internal/eavesdrop/{attacker,belief,clocks,correlogram,learner,likelihood,listen,marks,measure,pairs,public,streams,tomography,traffic}/**"
            - "!$test"
          allow:
            - bytes$
            - cmp$
            - context$
            - crypto/sha256$
            - encoding/base64$
            - encoding/binary$
            - encoding/hex$
            - errors$
            - fmt$
            - hash/fnv$
            - iter$
            - maps$
            - math
            - net/netip$
            - runtime$
            - slices$
            - sort$
            - strconv$
            - strings$
            - sync
            - time$
            - gonum.org/v1/gonum/
            - github.com/veilhop/veilhop/internal/model/
            - github.com/veilhop/veilhop/internal/planner/
            - github.com/veilhop/veilhop/internal/eavesdrop/attacker$
            - github.com/veilhop/veilhop/internal/eavesdrop/belief$
            - github.com/veilhop/veilhop/internal/eavesdrop/clocks$
            - github.com/veilhop/veilhop/internal/eavesdrop/correlogram$
            - github.com/veilhop/veilhop/internal/eavesdrop/likelihood$
            - github.com/veilhop/veilhop/internal/eavesdrop/listen$
            - github.com/veilhop/veilhop/internal/eavesdrop/marks$
            - github.com/veilhop/veilhop/internal/eavesdrop/measure$
            - github.com/veilhop/veilhop/internal/eavesdrop/pairs$
            - github.com/veilhop/veilhop/internal/eavesdrop/public$
            - github.com/veilhop/veilhop/internal/eavesdrop/streams$
            - github.com/veilhop/veilhop/internal/eavesdrop/tomography$
            - github.com/veilhop/veilhop/internal/eavesdrop/traffic$
            - github.com/veilhop/veilhop/pkg/
        model:
          list-mode: lax
          files: ["**/internal/model/**", "!$test"]
          allow: [github.com/veilhop/veilhop/internal/model/]
          deny:
            - {pkg: github.com/veilhop/veilhop/internal, desc: the model imports no other area}
        planner:
          files: ["**/internal/planner/**", "!$test"]
          deny:
            - {pkg: github.com/veilhop/veilhop/internal/eavesdrop, desc: the planner imports only the model}
        files:
          list-mode: lax
          files: ["**/internal/files/**", "**/internal/program/**", "!$test"]
          allow: [github.com/veilhop/veilhop/internal/model/, github.com/veilhop/veilhop/internal/files/]
          deny:
            - {pkg: github.com/veilhop/veilhop/internal, desc: a daemon links this}
        daemon:
          list-mode: lax
          files: ["**/internal/node/**", "**/{relayd,sourced}/*.go", "!$test"]
          allow:
            - github.com/veilhop/veilhop/internal/model/
            - github.com/veilhop/veilhop/internal/node/
            - github.com/veilhop/veilhop/internal/files/text
            - github.com/veilhop/veilhop/internal/program
          deny:
            - {pkg: github.com/veilhop/veilhop/internal, desc: a daemon links neither the planner nor the charts}
        blind:
          files: ["**/internal/eavesdrop/**", "!$test"]
          deny:
            - {pkg: github.com/veilhop/veilhop/internal/results, desc: the eavesdropper cannot reach the truth}
            - {pkg: github.com/veilhop/veilhop/internal/lab, desc: the eavesdropper cannot reach the truth}
        results:
          files: ["**/internal/results/**", "!$test"]
          deny:
            - {pkg: github.com/veilhop/veilhop/internal/lab, desc: results run nothing}
        product:
          files: ["**/internal/**", "**/pkg/**", "!$test"]
          deny:
            - {pkg: github.com/veilhop/veilhop/test, desc: only tests use their helpers}
            - {pkg: github.com/veilhop/veilhop/internal/cli/command, desc: only main imports the commands}
        public:
          files: ["**/pkg/{wire,fec}/**"]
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
