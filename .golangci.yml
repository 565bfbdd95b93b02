version: "2"

run:
  tests: true
  build-tags: [clients, cluster, conformance, console, dist, endurance, large, platform]

linters:
  default: standard
  enable:
    - copyloopvar
    - durationcheck
    - errorlint
    - forbidigo
    - misspell
    - nolintlint
    - revive
    - unconvert
  settings:
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^drive\.Drive\.(Punch|Remove)$
          msg: stored bytes are destroyed only through a history.Permit
        - pattern: ^cloud\.Pool\.Delete$
          msg: stored bytes are destroyed only through a history.Permit
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: exported
          arguments: [disableStutteringCheck]
        - name: package-comments
  exclusions:
    presets:
      - std-error-handling
    rules:
      # A drive's owner acts on another node's permit, and a pool's test deletes only its own probe.
      - linters: [forbidigo]
        path: (history/permit|drive/host|ilm/pools|_test)\.go$

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable:
    - gofmt
