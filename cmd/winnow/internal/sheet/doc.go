// Package sheet reads CSV as people save it, and writes cells that a spreadsheet cannot run
// as formulas.
//
// [Open] infers a file's layout from its first lines, and the type of each column from all of
// its rows. Where a file could be read in more than one way, Open fails and names the flag that
// decides. The resulting [Sheet] emits the rows as records, and is not for concurrent use.
//
// [Escape] protects the text cells of an export.
package sheet
