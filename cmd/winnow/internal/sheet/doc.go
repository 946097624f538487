// Package sheet reads CSV as people save it, and writes cells that a spreadsheet
// cannot run.
//
// [Open] finds a file's layout from its first lines and the type of each column
// from all of them. [Guard] is how an export writes text.
package sheet
