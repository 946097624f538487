package integration_test

import (
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestARestoreResetsAConnectedClient(t *testing.T) {
	tc := newTestClient(t)
	tc.write(`{"a": 1}`)
	dump := tc.shell("dump ()")
	tc.write(`{"a": 2, "b": 2}`)
	w := tc.watchJSON(`{"a": 1}`)
	equal(t, tc.readJSON(`{"b": 1}`), `{"b":2}`)

	tc.shell("restore" + dump)
	update := next(tc, w)
	equal(t, string(update.Value), `{"a":1}`)
	equal(t, update.Change.Reset, true)
	equal(t, tc.readJSON(`{"b": 1}`, client.NotBefore(0)), `{"b":null}`)
}

func TestAConditionFromBeforeARestoreIsRefused(t *testing.T) {
	tc := newTestClient(t)
	tc.write(`{"seat":"free"}`)
	restore := tc.backUp()
	tc.write(`{"lost":1,"too":2}`)
	seen := read[string](tc, client.At("seat"))
	tc.cut()
	conditional := tc.queue(`{"seat":{"$value":"Ada","$if":%d}}`, seen.Clock)
	plain := tc.queue(`{"n":1}`)
	restore()
	// In the new history, the seat changes at a clock that is not above the condition's.
	tc.write(`{"seat":"Grace"}`)
	tc.write(`{"a":1,"b":2}`)
	tc.heal()
	_, err := conditional.Wait(tc.ctx)
	expectError(t, err, wire.Conflict, "restore")
	_, err = plain.Wait(tc.ctx)
	must(t, err)
	equal(t, tc.readDirect(`{"n":1,"seat":1}`), `{"n":1,"seat":"Grace"}`)
}

func TestAWatchDoesNotStartFromWhatAResetHasVoided(t *testing.T) {
	tc := newTestClient(t)
	dump := tc.shell("dump ()")
	tc.write(`{"a":1}`)
	tc.readJSON(`{"a":1}`)
	tc.write(`{"b":1}`)
	tc.readJSON(`{"b":1}`)
	other := tc.watchJSON(`{"b":1}`)
	tc.hold(wire.OpWatch)
	var w *client.Watcher[map[string]int]
	started := inBackground(func() (err error) {
		w, err = client.Watch[map[string]int](tc.ctx, tc.Client, client.Query(parse(t, `{"a":1,"b":1}`)))
		return err
	})
	must(t, tc.waitUntil(tc.ctx, func() bool { return tc.holding }))
	tc.shell("restore" + dump)
	equal(t, next(tc, other).Change.Reset, true)
	tc.cut()
	tc.hold("")
	tc.heal()
	must(t, started())
	// If the watch had shown the cached result, its clock would now fall without a reset.
	update := next(tc, w)
	equal(t, update.Status, client.Current)
	equal(t, update.Change.Graph.String(), "-a -b")
}
