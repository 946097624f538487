package propgraph

import "github.com/winnow-sync/winnow/server/tree"

// ViewOf returns a view whose reads a test controls.
func ViewOf(root tree.Node) View { return View{func() tree.Node { return root }} }
