package client

// A watchState says what result a watch holds, and whether its reader may see it.
//
//	Watch finds no   Watch finds a
//	cached result    cached result
//	     |                |
//	     v                v
//	 +-------+       +---------+  offline  +---------+  offline  +---------+
//	 | empty |       | cached  |---------->|  stale  |<----------|  live   |
//	 +-------+       +---------+           +---------+           +---------+
//	                      | reset,              | reset               | reset
//	                      v forget              v                     v
//	                 +---------+           +---------+  offline  +---------+
//	                 | cached, |           | stale,  |<----------| live,   |
//	                 | invalid |           | invalid |           | invalid |
//	                 +---------+           +---------+           +---------+
//
//	 each state above --answer--> live
//	 each state above ---end----> ended, which is final
//
// An event leaves a state unchanged if the diagram has no arrow for it.
//
// A result is invalid when the server has ruled it out. A cached result that is invalid
// is never released to the reader. A stale or live result has been released already, so
// the whole result that replaces it comes with Change.Reset. If the server answers an
// invalid watch with a change instead, the watch's own resume token was good, and its
// result is kept.
type watchState uint8

const (
	// watchEmpty has no result, and waits for the server's first answer.
	watchEmpty watchState = iota
	// watchCached has a result from the cache, which is kept from the reader while the
	// server is expected to answer. It lets the server send only a difference.
	watchCached
	// watchStale shows a result that was true at watch.clock.
	watchStale
	// watchLive has been answered on this connection. Its result is true at Client.clock.
	watchLive

	// watchCachedInvalid waits for the server even while there is no connection.
	watchCachedInvalid
	// watchStaleInvalid goes on showing its result, but reads no longer use that result.
	watchStaleInvalid
	// watchLiveInvalid normally lasts only while a frame is applied, because a frame that
	// resets an open connection for a restore or new rights also answers every watch.
	watchLiveInvalid

	// watchEnded gets no more frames. watch.err says why.
	watchEnded
)

// A watchEvent is the label of an arrow in the diagram of watchState.
type watchEvent uint8

const (
	// eventAnswer is a part of a frame with a result or a change for the watch.
	eventAnswer watchEvent = iota
	// eventOffline is the end of a connection, a failure to connect, or the start of a
	// watch while there is no connection.
	eventOffline
	// eventReset is a frame that says that the client's data is from another history, or
	// was read with other permissions.
	eventReset
	// eventForget is a frame that says that the user may no longer read some data.
	eventForget
	// eventEnd is an error, the end of the watch's context, or a call of Close.
	eventEnd
)

// after returns the state that an event leads to.
func (s watchState) after(event watchEvent) watchState {
	switch {
	case s == watchEnded || event == eventEnd:
		return watchEnded
	case event == eventAnswer:
		return watchLive

	case event == eventOffline && (s == watchCached || s == watchLive):
		return watchStale
	case event == eventOffline && s == watchLiveInvalid:
		return watchStaleInvalid

	case (event == eventReset || event == eventForget) && s == watchCached:
		return watchCachedInvalid
	case event == eventReset && s == watchStale:
		return watchStaleInvalid
	case event == eventReset && s == watchLive:
		return watchLiveInvalid
	}
	return s
}

// hasResult reports whether the watch holds a result that a change can be applied to.
func (s watchState) hasResult() bool { return s != watchEmpty && s != watchEnded }

// live reports whether the watch has been answered on the current connection.
func (s watchState) live() bool { return s == watchLive || s == watchLiveInvalid }

// stale reports whether the reader has a result that the server is not keeping current.
func (s watchState) stale() bool { return s == watchStale || s == watchStaleInvalid }

// visible reports whether the result has been released to the reader.
func (s watchState) visible() bool { return s.live() || s.stale() }

// invalid reports whether the server has ruled the result out.
func (s watchState) invalid() bool {
	return s == watchCachedInvalid || s == watchStaleInvalid || s == watchLiveInvalid
}
