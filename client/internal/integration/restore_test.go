package integration_test

import (
	"testing"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestARestoreResetsAConnectedClient(t *testing.T) {
	u := newUser(t)
	u.write(`{"a": 1}`)
	dump := u.shell("dump ()")
	u.write(`{"a": 2, "b": 2}`)
	w := u.watchJSON(`{"a": 1}`)
	equal(t, u.readJSON(`{"b": 1}`), `{"b":2}`)

	u.shell("restore" + dump)
	update := next(u, w)
	equal(t, string(update.Value), `{"a":1}`)
	equal(t, update.Change.Reset, true)
	equal(t, u.readJSON(`{"b": 1}`, client.NotBefore(0)), `{"b":null}`)
}

func TestAConditionFromBeforeARestoreIsRefused(t *testing.T) {
	u := newUser(t)
	u.write(`{"seat":"free"}`)
	restore := u.backUp()
	u.write(`{"lost":1,"too":2}`)
	seen := read[string](u, client.At("seat"))
	u.cut()
	conditional, plain := u.queue(`{"seat":{"$value":"Ada","$if":%d}}`, seen.Clock), u.queue(`{"n":1}`)
	restore()
	// The seat changes at a clock that the condition would take to have been seen.
	u.write(`{"seat":"Grace"}`)
	u.write(`{"a":1,"b":2}`)
	u.mend()
	_, err := conditional.Wait(u.ctx)
	fails(t, err, wire.Conflict, "restore")
	_, err = plain.Wait(u.ctx)
	must(t, err)
	equal(t, u.fresh(`{"n":1,"seat":1}`), `{"n":1,"seat":"Grace"}`)
}

func TestAWatchDoesNotStartFromWhatAResetHasVoided(t *testing.T) {
	u := newUser(t)
	dump := u.shell("dump ()")
	u.write(`{"a":1}`)
	u.readJSON(`{"a":1}`)
	u.write(`{"b":1}`)
	u.readJSON(`{"b":1}`)
	other := u.watchJSON(`{"b":1}`)
	u.hold(wire.OpWatch)
	var w *client.Watcher[map[string]int]
	started := inBackground(func() (err error) {
		w, err = client.Watch[map[string]int](u.ctx, u.Client, client.Query(parse(t, `{"a":1,"b":1}`)))
		return err
	})
	must(t, u.until(u.ctx, func() bool { return u.holding }))
	u.shell("restore" + dump)
	equal(t, next(u, other).Change.Reset, true)
	u.cut()
	u.hold("")
	u.mend()
	must(t, started())
	// Had it shown the old history's clock, it would now go back without a reset.
	update := next(u, w)
	equal(t, update.Status, client.Current)
	equal(t, update.Change.Graph.String(), "-a -b")
}
