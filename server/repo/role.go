package repo

import (
	"context"
	"errors"
)

var (
	// ErrFollowing is the outcome of a commit that would make a copy differ from its source.
	ErrFollowing = errors.New("this server holds a copy, and another does the writing")
	// ErrUnconfirmed is the outcome of the commits that a [Publisher] has failed on.
	ErrUnconfirmed = errors.New("the write may or may not be committed")
)

// Group is commits that are about to be written.
type Group struct {
	// View includes them. It is valid during the call that has received it.
	View View
	// Start is the clock before them, which is zero if they replace the log.
	Start    Clock
	Replaces bool
	// Checksum is that of the log with them.
	Checksum uint64
}

// Publisher stores a group elsewhere before the disk has it. After an error nothing
// of the group is kept here.
type Publisher func(Group) error

// A role says whose log this is. The zero role is that of a repository on its own.
type role struct {
	following bool
	publish   Publisher
}

// Follow refuses all commits but those that call [Tx.Copy], from its return on.
func (r *Repo) Follow() { r.setRole(role{following: true}) }

// Lead takes commits again, and passes each group of them to publish.
func (r *Repo) Lead(publish Publisher) { r.setRole(role{publish: publish}) }

// Following reports whether the repository takes only copies.
func (r *Repo) Following() bool { return r.role.Load().following }

// setRole waits for the end of the group that may have begun in the old role.
func (r *Repo) setRole(next role) {
	r.role.Store(&next)
	<-r.Submit(context.Background(), func(*Tx) error { return nil }).Done()
}

// Copy declares that the commit repeats a part of the log that the repository follows.
func (tx *Tx) Copy() { tx.isCopy = true }
