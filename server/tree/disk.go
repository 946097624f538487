package tree

// Failure returns why the disk takes no more writes, or nil if it does.
func (t *Tree) Failure() error { return t.repo.Failure() }
