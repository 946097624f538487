package client

import (
	"time"

	"github.com/winnow-sync/winnow/client/internal/testhook"
)

func init() {
	testhook.SetFailoverTimeout = func(client any, timeout time.Duration) {
		client.(*Client).nodes.timeout = timeout
	}
	testhook.SetFileStep = func(client any, step func(name string)) {
		client.(*Client).fileStep = step
	}
	testhook.Save = func(client any) error {
		return client.(*Client).save()
	}
	testhook.SetLastSeq = func(client any, seq uint64) {
		c := client.(*Client)
		c.mu.Lock()
		defer c.mu.Unlock()
		c.queue.lastSeq = seq
	}
}
