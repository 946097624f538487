package main

import (
	"math/rand/v2"
	"testing"
)

func TestAcknowledgedWritesSurviveAKill(t *testing.T) {
	t.Parallel()
	d := serve(t)
	l := newLoad(t, d)
	random := rand.New(rand.NewPCG(1, 1))
	for range 3 {
		stop := l.start()
		l.await(5 + random.IntN(30))
		d.kill()
		stop()
		d.restart()
		audit(t, d.web, l.acknowledged)
	}
	must(t, l.client.Flush(t.Context()))
	if stored := audit(t, d.web, l.acknowledged); stored["socket"] != l.queued {
		t.Errorf("%d queued increments had %d effects", l.queued, stored["socket"])
	}
}
