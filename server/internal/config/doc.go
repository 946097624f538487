// Package config reads the configuration file that docs/access.md describes.
//
// [Read] reports every mistake with its line, and never quotes a secret.
package config
