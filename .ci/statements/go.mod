module github.com/winnow-sync/winnow/ci/statements

go 1.26.0
