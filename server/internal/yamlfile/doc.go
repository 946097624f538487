// Package yamlfile reads YAML files that people write by hand.
//
// A [File] collects every mistake with its line, so that one run reports them all.
// It never quotes a value, which may be a secret. A File is not safe for concurrent use.
package yamlfile
