package tree

// Failure returns why the disk takes no more writes, or nil if it does.
func (t *Tree) Failure() error { return t.repo.Failure() }

// DiskBytes returns about how much of the disk the data takes.
func (t *Tree) DiskBytes() uint64 { return t.repo.DiskBytes() }
