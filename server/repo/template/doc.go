// Package template parses, plans and evaluates the read and write templates of
// the text protocol, which docs/templates.md describes.
//
// [ParseRead] and [ParseWrite] turn text into a [Read] or a [Write], which is
// good for one evaluation. A [Reader] evaluates reads against one state of a
// [Store]; a [Writer] works inside a commit. A [Meter] counts the work of
// either, and can stop it.
//
// There are no statistics to plan by. A search asks each index that applies for
// a few entries, and then for eight times as many, until one has no more or the
// entries so far, being in the wanted order, fill the page. Its cost is thus
// within a constant factor of the best index's, whichever side of a join that
// is on.
//
// Errors match a label of the protocol. Nothing here is safe for concurrent use.
package template
