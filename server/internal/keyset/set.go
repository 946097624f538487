package keyset

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"github.com/winnow-sync/winnow/sync/wire"
)

const (
	// The keys are fetched every refreshInterval, or every retryInterval during an outage.
	refreshInterval = time.Hour
	retryInterval   = time.Minute
	// After fetchBurst fetches in a row, they are fetchInterval apart. Made-up key ids
	// therefore cannot flood the provider.
	fetchBurst    = 3
	fetchInterval = 2 * time.Second
	// maxWait is how long a token waits for its key.
	maxWait = 5 * time.Second
)

var (
	// ErrUnavailable means that a token's key is not among the last good keys, and the
	// provider cannot be asked. It matches [wire.Unavailable].
	ErrUnavailable = wire.Unavailable.Errorf("its key is unknown, and the key set cannot be fetched")

	errUnknownKey = errors.New("the key set does not have the token's key")
)

// Set is the keys at one URL.
type Set struct {
	ctx     context.Context
	url     string
	log     *slog.Logger
	limiter *rate.Limiter
	flight  singleflight.Group
	begun   atomic.Uint64 // counts fetches
	latest  atomic.Pointer[snapshot]
}

// A snapshot is the state of a set after one fetch. It never changes.
type snapshot struct {
	fetch   uint64 // its number
	err     error
	keys    []key // the last good ones
	skipped []skippedKey
}

// Open fetches a key set, and keeps it current until ctx ends. It fails if the set has no
// usable key, unless ctx is from a [Cache] that has keys for the URL.
func Open(ctx context.Context, url string, log *slog.Logger) (*Set, error) {
	s := &Set{ctx: ctx, url: url, log: log, limiter: rate.NewLimiter(rate.Every(fetchInterval), fetchBurst)}
	first := s.fetch(&snapshot{keys: s.inheritKeys()})
	if len(first.keys) == 0 {
		return nil, fmt.Errorf("cannot fetch the key set: %w", first.err)
	}
	s.latest.Store(first)
	go s.keepCurrent()
	return s, nil
}

// Keys returns the keys that may have signed a token, for a [jwt.Keyfunc].
func (s *Set) Keys(ctx context.Context, token *jwt.Token) (jwt.VerificationKeySet, error) {
	var timeout <-chan time.Time
	for arrived := s.begun.Load(); ; {
		latest := s.latest.Load()
		keys, known := latest.keysFor(token)
		switch {
		case known:
			return keys, nil
		case latest.fetch > arrived && latest.err != nil:
			return keys, ErrUnavailable
		case latest.fetch > arrived:
			return keys, errUnknownKey
		case timeout == nil:
			timeout = time.After(maxWait)
		}
		select {
		case <-s.refresh(latest):
		case <-timeout:
			return keys, ErrUnavailable
		case <-ctx.Done():
			return keys, ErrUnavailable
		}
	}
}

// keysFor also reports whether the token's key is known. If the token names none, only its
// signature can tell.
func (s *snapshot) keysFor(token *jwt.Token) (keys jwt.VerificationKeySet, known bool) {
	id, _ := token.Header["kid"].(string)
	signed := token.Raw[:strings.LastIndexByte(token.Raw, '.')]
	for _, k := range s.keys {
		if id != "" && id != k.id {
			continue
		}
		fits := slices.Contains(k.algorithms, token.Method.Alg())
		if id == "" && (!fits || token.Method.Verify(signed, token.Signature, k.public) != nil) {
			continue
		}
		known = true
		if fits {
			keys.Keys = append(keys.Keys, k.public)
		}
	}
	return keys, known
}

// refresh joins the fetch that is under way, or starts one unless seen has been replaced.
func (s *Set) refresh(seen *snapshot) <-chan singleflight.Result {
	return s.flight.DoChan("", func() (any, error) {
		if s.latest.Load() == seen {
			_ = s.limiter.Wait(s.ctx) // if ctx has ended, the fetch fails too
			s.latest.Store(s.fetch(seen))
		}
		return nil, nil
	})
}

func (s *Set) keepCurrent() {
	refreshes, retries := time.Tick(refreshInterval), time.Tick(retryInterval)
	for {
		select {
		case <-refreshes:
			<-s.refresh(s.latest.Load())
		case <-retries:
			if latest := s.latest.Load(); latest.err != nil {
				<-s.refresh(latest)
			}
		case <-s.ctx.Done():
			return
		}
	}
}

// fetch returns the snapshot that follows previous.
func (s *Set) fetch(previous *snapshot) *snapshot {
	next := &snapshot{fetch: s.begun.Add(1), skipped: previous.skipped}
	document, err := download(s.ctx, s.url)
	if err == nil {
		next.keys, next.skipped, err = parse(document)
	}
	if err != nil {
		next.keys = previous.keys
		next.err = err
	}
	if s.ctx.Err() == nil {
		s.logChanges(previous, next)
	}
	return next
}

// logChanges leaves out what has been logged before, since any client can cause a fetch.
func (s *Set) logChanges(previous, next *snapshot) {
	for _, k := range next.skipped {
		if !slices.Contains(previous.skipped, k) {
			s.log.Warn("skipped a key of the key set", "position", k.position, "kid", k.id, "reason", k.reason)
		}
	}
	switch {
	case next.err != nil && previous.err == nil && len(next.keys) > 0:
		s.log.Error("cannot fetch the key set; the last good keys stay in use", "error", next.err)
	case next.err == nil && previous.err != nil:
		s.log.Info("fetched the key set again")
	}
}
