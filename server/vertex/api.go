package vertex

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/query/jsonform"
	"github.com/winnow-sync/winnow/server/access"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
	"github.com/winnow-sync/winnow/sync/wire"
)

// Options configure an API. The zero value is ready to use.
type Options struct {
	// Actions are added to those of vertex.js, by name.
	Actions map[string]Action
	// RequestTime bounds the work on one request; 30 seconds if zero.
	RequestTime time.Duration
	// Writes, if set, reports whether this server carries out writes. While it reports false,
	// a request that writes fails with [repo.ErrFollowing].
	Writes func() bool
	// Logger is slog's default if nil.
	Logger *slog.Logger
}

// API serves the graph of one tree. It writes nothing until a request does.
type API struct {
	tree      *tree.Tree
	options   Options
	hasher    *hasher
	collector *collector
	requests  atomic.Int64
	// unsynced counts the writes that may have been answered but are not yet visible in a
	// view.
	unsynced atomic.Int64
}

// New returns the API of a tree. Close the API before closing the tree.
func New(t *tree.Tree, o Options) (*API, error) {
	for name, action := range o.Actions {
		if _, taken := builtIn[name]; taken || action == nil {
			return nil, fmt.Errorf("the vertex action %q needs a function, and a name that no built-in action has", name)
		}
	}
	o.RequestTime = cmp.Or(o.RequestTime, 30*time.Second)
	o.Logger = cmp.Or(o.Logger, slog.Default())
	a := &API{tree: t, options: o, hasher: newHasher(), collector: newCollector(t, o.Logger)}
	a.collector.isFollower = a.isFollower
	a.collector.start()
	return a, nil
}

// isFollower reports whether another server carries out the writes.
func (a *API) isFollower() bool { return a.options.Writes != nil && !a.options.Writes() }

// Close stops the collection of unreachable nodes. All requests must have ended.
func (a *API) Close() { a.collector.stop() }

// Answer returns the status and the JSON body of the reply to a request. It calls viewer for
// the sender's rights after it has chosen the view to read, so the rights are never older than
// the data. A fault in the request is reported in the reply. A returned error comes from
// viewer or from the server.
func (a *API) Answer(ctx context.Context, header http.Header, body []byte, viewer func() (*access.Viewer, error)) (status int, reply []byte, _ error) {
	a.requests.Add(1)
	actions, err := parseRequest(body)
	if errors.Is(err, errEmpty) {
		reply, err = json.Marshal(err.Error()) // Clients expect a bare string here, not an object.
		return http.StatusInternalServerError, reply, err
	}
	var results []json.RawMessage
	if err == nil {
		limited, cancel := context.WithTimeout(ctx, a.options.RequestTime)
		defer cancel()
		results, err = a.run(limited, &request{actions: actions.Items, secrets: newSecrets(a.hasher, header)}, viewer)
	}
	switch {
	case err == nil:
		reply, err = json.Marshal(results)
		return http.StatusOK, reply, err
	case errors.Is(err, repo.ErrClosed) || errors.Is(err, repo.ErrFailed) || errors.Is(err, repo.ErrUnconfirmed):
		return 0, nil, &wire.Error{Code: wire.Unavailable, Message: err.Error()}
	case ctx.Err() != nil || errors.Is(err, repo.ErrFollowing) || errors.Is(err, wire.Unauthorized) || errors.Is(err, wire.Unavailable):
		return 0, nil, err
	}
	reply, err = json.Marshal(a.describe(err, actions))
	return http.StatusInternalServerError, reply, err
}

// An errorReply is the body of the reply to a request that failed.
type errorReply struct {
	Message     string          `json:"message"`
	Action      json.RawMessage `json:"action,omitempty"`
	ActionIndex *int            `json:"actionIndex,omitempty"`
	Request     json.RawMessage `json:"request,omitempty"`
}

func (a *API) describe(err error, request jsonform.Value) errorReply {
	f := errorReply{Message: err.Error()}
	if errors.Is(err, context.DeadlineExceeded) {
		f.Message = fmt.Sprintf("the request took more than %v; ask for less at a time", a.options.RequestTime)
	}
	if request.Kind == jsonform.Array {
		f.Request = request.JSON()
	}
	if failed, ok := errors.AsType[*actionError](err); ok {
		f.Action = request.Items[failed.index].JSON()
		f.ActionIndex = &failed.index
	}
	return f
}

// errRetry ends an attempt that lacks something the request turns out to need. See [API.run].
var errRetry = errors.New("the request has to be run again")

// run makes attempts at a request until one ends with something other than errRetry.
//
// An attempt asks for a retry in two cases. An added action may try to write while the attempt
// is on a read-only view; the next attempt then runs in a commit. Or the attempt may need a
// password hashed or verified. That work is slow, so it is done between attempts, where it
// does not hold up the tree's writer.
func (a *API) run(ctx context.Context, r *request, viewer func() (*access.Viewer, error)) ([]json.RawMessage, error) {
	r.writes = slices.ContainsFunc(r.actions, func(action jsonform.Value) bool { return builtIn[nameOf(action)].writes })
	for {
		attempt := a.read
		if r.writes {
			attempt = a.write
		}
		results, err := attempt(ctx, r, viewer)
		if !errors.Is(err, errRetry) {
			return results, err
		}
		if err := r.secrets.runPending(ctx); err != nil {
			return nil, err
		}
	}
}

func (a *API) read(ctx context.Context, r *request, viewer func() (*access.Viewer, error)) ([]json.RawMessage, error) {
	// A client must see the writes that were answered before they reached the disk.
	if a.unsynced.Load() > 0 {
		if _, err := a.tree.Upcoming(ctx).Wait(); err != nil {
			return nil, err
		}
	}
	view := a.tree.Latest()
	v, err := viewer()
	if err != nil {
		return nil, err
	}
	root := tree.NewNode(func(q query.Query) (*graph.Graph, error) { return view.Shallow(ctx, q) })
	return a.newAttempt(ctx, r, v, root, nil).run()
}

func (a *API) write(ctx context.Context, r *request, viewer func() (*access.Viewer, error)) (results []json.RawMessage, _ error) {
	v, err := viewer()
	if err != nil {
		return nil, err
	}
	if a.isFollower() {
		return nil, repo.ErrFollowing
	}
	mode := repo.Prompt
	if r.allowsDelayedSync() {
		mode = repo.Unhurried
		a.unsynced.Add(1)
	}
	commit := a.tree.SubmitAs(ctx, mode, func(x *tree.Txn) (err error) {
		results, err = a.newAttempt(ctx, r, v, x.Root(), x).run()
		return err
	})
	if mode == repo.Unhurried {
		go func() {
			<-commit.Done()
			a.unsynced.Add(-1)
		}()
	}
	_, err = commit.Outcome()
	return results, err
}
