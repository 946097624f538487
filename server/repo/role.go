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

// Group describes commits that are about to be written together.
type Group struct {
	// View includes the commits. It is valid only during the call that received the Group.
	View View
	// Start is the clock before the commits. It is zero if they replace the log.
	Start Clock
	// Replaces says that the commits erase the log and start a new one.
	Replaces bool
	// Checksum is the log's checksum after the commits.
	Checksum uint64
}

// Publisher stores a group elsewhere before it is written to the disk. If the Publisher
// returns an error, the repository discards the group.
type Publisher func(Group) error

// A role says whether the repository follows another log, or publishes its own. The
// zero role is that of a repository that does neither.
type role struct {
	following bool
	publish   Publisher
}

// Follow makes the repository a copy. Once Follow has returned, a commit that changes the
// log is refused unless it calls [Tx.Copy].
func (r *Repo) Follow() { r.setRole(role{following: true}) }

// Lead makes the repository accept all commits again, and pass each group to publish.
func (r *Repo) Lead(publish Publisher) { r.setRole(role{publish: publish}) }

// Following reports whether the repository takes only copies.
func (r *Repo) Following() bool { return r.role.Load().following }

// setRole changes the role. A group may already have begun in the old role, so setRole
// waits for an empty commit, which ends no earlier than that group.
func (r *Repo) setRole(next role) {
	r.role.Store(&next)
	<-r.Submit(context.Background(), func(*Tx) error { return nil }).Done()
}

// Copy declares that the commit repeats a part of the log that the repository follows.
func (tx *Tx) Copy() { tx.isCopy = true }
