package tree

import (
	"cmp"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server/internal/write"
)

// authorize makes the checks that come before an author's write is applied. It returns the
// function that makes the remaining ones, which takes the error of applying the write.
func (x *Txn) authorize(author *write.Author, w graph.Write) (confirm func(failure error) error, _ error) {
	x.author = author
	// This comes first, or a rule for any key would be asked about the server's own data.
	if err := x.checkTopKeys(w); err != nil {
		return nil, err
	}
	if author.Permit == nil {
		return func(failure error) error { return failure }, nil
	}
	confirmRules, err := author.Permit(x.rootBefore(), w)
	if err != nil {
		return nil, err
	}
	// The rules may replace a failure whose message quotes hidden data.
	return func(failure error) error { return cmp.Or(confirmRules(x.Root(), failure), failure) }, nil
}

// StepAs applies one of several writes that make up a commit. The rules judge them all as one
// write, so confirm must be called after the last. An error from either function must fail the
// commit. Other programs use [Txn.Step].
func (x *Txn) StepAs(author *write.Author, w graph.Write) (confirm func() error, _ error) {
	if err := x.checkStep(w); err != nil {
		return nil, err
	}
	confirmStep, err := x.authorize(author, w)
	if err != nil {
		return nil, err
	}
	if failure := x.merge(w); failure != nil {
		return nil, confirmStep(failure)
	}
	return func() error { return confirmStep(nil) }, nil
}

// ServerStep is a step by the server itself, which may write the keys that start with $.
func (x *Txn) ServerStep(w graph.Write) error {
	if err := x.checkStep(w); err != nil {
		return err
	}
	return x.mergePrivileged(w)
}

func (x *Txn) checkStep(w graph.Write) error {
	if refusal := x.tree.refusal.Load(); refusal != nil {
		return refusal
	}
	return w.Check()
}
