package tree

import "io"

// Backup is [repo.Repo.Backup].
func (t *Tree) Backup(to io.Writer) error { return t.repo.Backup(to) }
