package tree

import (
	"context"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server/internal/index"
	"github.com/winnow-sync/winnow/server/internal/node"
	"github.com/winnow-sync/winnow/server/internal/write"
	"github.com/winnow-sync/winnow/sync/cache"
	"github.com/winnow-sync/winnow/sync/live"
	"github.com/winnow-sync/winnow/sync/wire"
)

// This file has the names that other programs use for what lives in internal packages.

// Node is a path in one state of the tree, which is read only as far as it is looked at. Get,
// Root and Path move about; Exists, Value, Look, Read, Rows and Children read. A link is a
// value, and is not followed. Once a read has failed, every node of that state looks absent,
// and Err says why. The zero Node is absent.
type Node = node.Node

// NewNode returns the root of the state for which read answers queries.
func NewNode(read func(query.Query) (*graph.Graph, error)) Node {
	return node.NewRoot(read, time.Time{})
}

// Pattern stands for paths, as "rooms/{room}/messages/{id}" does. A variable matches any one
// key, except a top-level key that starts with $.
type Pattern = node.Pattern

// Segment is a key of a [Pattern] or, if its Variable is set, the name of a variable.
type Segment = node.Segment

// ParsePattern reads keys and {variables} between slashes. "/" is the root.
func ParsePattern(text string) (Pattern, error) { return node.ParsePattern(text) }

// Index declares a collection of links to the rows of another, which every commit keeps up to
// date. Its Path, Source, By, Words and Where are the keys that docs/indexes.md describes.
type Index = index.Index

// Declared is an [Index] that has been checked.
type Declared = index.Declared

// Upkeep says who keeps an [Index] up to date.
type Upkeep = index.Upkeep

// The kinds of upkeep.
const (
	// Configured is an index of [Tree.Declare], which lasts while that lists it.
	Configured = index.Configured
	// ByTree is an index that a trigger has declared, and that the tree keeps like any other.
	ByTree = index.ByTree
	// ByTrigger is an index whose links the trigger writes, with [Event.Keep]. Each link leads
	// to a row or into it, and is hidden if any of that row's fields in By is.
	ByTrigger = index.ByTrigger
)

// IndexAt returns the index that has a top-level key in a tree, or nil.
func IndexAt(root Node, name string) (*Declared, error) { return index.At(root, name) }

// CheckIndexes reports why a tree cannot have some indexes together.
func CheckIndexes(indexes []Index) error {
	_, err := index.NewCatalog(indexes)
	return err
}

// Searchable reports whether a text has any word that an index would list.
func Searchable(text string) bool { return index.Searchable(text) }

// Author is whoever makes a write: a User, with Claims for other servers and a Permit
// function that applies the rules. The zero Author may do anything.
type Author = write.Author

// WithAuthor returns a context in which [Tree.Write], [Tree.WriteOnce], [Tree.WriteDraft],
// [Tree.Settled] and [Txn.Step] act for an author.
func WithAuthor(ctx context.Context, a Author) context.Context {
	return write.ContextWithAuthor(ctx, &a)
}

// AuthorOf returns the author of a context, or the zero Author.
func AuthorOf(ctx context.Context) Author { return *write.AuthorFromContext(ctx) }

// Write queues a write by the author of ctx. Its errors map to codes through [wire.ErrorOf].
func (t *Tree) Write(ctx context.Context, w graph.Write) live.Commit {
	return t.WriteOnce(ctx, w, wire.Once{}, nil)
}

// WriteOnce is Write for a write that may be sent again, and then has no further effect and
// the same answer. Admit, unless nil, can refuse it. Admit is called in the write's turn, so
// that it sees a restore that was ahead in the queue.
func (t *Tree) WriteOnce(ctx context.Context, w graph.Write, once wire.Once, admit func() error) live.Commit {
	r := write.NewRequest(write.AuthorFromContext(ctx), w)
	r.Once = once
	r.Admit = admit
	return t.Apply(ctx, r)
}

// Settled returns the number of a client's last write that a view reflects. The client is
// that of the author of ctx.
func (*Tree) Settled(ctx context.Context, view *cache.View, client string) (uint64, error) {
	return write.LastApplied(ctx, view, AuthorOf(ctx).User, client)
}

// Draft is a write whose details depend on what it finds in the tree.
type Draft struct {
	// ID, unless empty, gives the draft one effect however often its author sends it. It
	// takes the place of a client's id.
	ID string
	// Outline does at least as much as the write will. The rules judge the outline, since
	// their verdict on the details would tell of hidden data.
	Outline graph.Write
	// Complete is called in the write's turn. It returns the write, and a number above
	// zero that is kept with the ID.
	Complete func(root Node) (w graph.Write, receipt uint64)
}

// DraftCommit is a draft that has been queued.
type DraftCommit struct{ requestCommit }

// Receipt returns the number that the draft was given when it was carried out. It is
// valid once Wait has succeeded.
func (c *DraftCommit) Receipt() uint64 { return c.requestCommit.Receipt() }

// WriteDraft queues a draft by the author of ctx. A refusal is not recorded, so a copy is
// judged anew.
func (t *Tree) WriteDraft(ctx context.Context, d Draft) *DraftCommit {
	r := write.NewRequest(write.AuthorFromContext(ctx), d.Outline)
	r.Once.Client = d.ID
	r.Complete = d.Complete
	c := new(DraftCommit)
	t.queue(ctx, r, &c.requestCommit)
	return c
}

// Step applies one of several writes that make up a commit, as the author of ctx. The rules
// judge them all as one write, so confirm must be called after the last. An error from either
// function must fail the commit.
func (x *Txn) Step(ctx context.Context, w graph.Write) (confirm func() error, _ error) {
	return x.StepAs(write.AuthorFromContext(ctx), w)
}

// Forwarder sends a write, in the name of ctx's author, to the server that carries out
// writes. It returns nil if that is this one. The two ends agree on what a payload is.
type Forwarder func(ctx context.Context, payload func() string) Forwarded

// Forwarded is a write that another server carries out. Its Result returns that server's
// result, once this tree shows the write's effects. Its Done is closed by then.
type Forwarded = write.Forwarded
