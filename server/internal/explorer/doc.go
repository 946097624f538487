// Package explorer serves the explorer's page and its routes, which docs/explorer.md describes.
//
// The routes show everything, whatever the rules say, so they are for admins. An [Explorer] is
// safe for concurrent use.
package explorer
