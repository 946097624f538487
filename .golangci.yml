version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - errorlint
    - forbidigo
    - misspell
    - nilerr
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    errorlint:
      # A cause is sometimes quoted with %v on purpose, to keep it out of the API.
      errorf: false
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^(write\.(AuthorFromContext|ContextWithAuthor)|tree\.(AuthorOf|WithAuthor))$
          msg: a write names its author in its request; only the released wrappers use a context
  exclusions:
    presets:
      - std-error-handling
    rules:
      - linters: [forbidigo]
        path: (released|_test)\.go$
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable:
    - gofmt
