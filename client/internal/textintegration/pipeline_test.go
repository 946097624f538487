package textintegration_test

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/winnow-sync/winnow/client/text"
)

func TestPipelinedRequestsTakeEffectInOrder(t *testing.T) {
	tc := newTestConn(t)
	var counts, refusals []*text.Call
	for range 200 {
		tc.Send(tc.ctx, `write (name="n")`)
		refusals = append(refusals, tc.Send(tc.ctx, `read (name="none")`))
		counts = append(counts, tc.Send(tc.ctx, `read (name="n" result=count)`))
	}
	for i, call := range counts {
		reply, err := call.Wait()
		must(t, err)
		equal(t, reply.Data.Text(), strconv.Itoa(i+1))
		_, err = refusals[i].Wait()
		expectError(t, err, text.Empty, "")
	}
}

func TestAPipelineCanFillBothDirections(t *testing.T) {
	tc := newTestConn(t)
	// This is more requests than the server buffers, and more bytes each way than the kernel buffers.
	padding := strings.Repeat("x", 2<<10)
	calls := make([]*text.Call, 5000)
	for i := range calls {
		calls[i] = tc.Send(tc.ctx, `status id=? (sync)`, fmt.Sprint(padding, i))
	}
	for i, call := range calls {
		reply, err := call.Wait()
		must(t, err)
		equal(t, strings.TrimPrefix(reply.ID, padding), strconv.Itoa(i))
	}
}

func TestGoroutinesGetTheirOwnReplies(t *testing.T) {
	tc := newTestConn(t)
	var workers sync.WaitGroup
	for worker := range 8 {
		workers.Go(func() {
			for i := range 25 {
				name := fmt.Sprint(worker, "-", i)
				tc.Send(tc.ctx, `write (name=?)`, name)
				if reply, err := tc.Do(tc.ctx, `read (name=? result=name)`, name); err != nil || reply.Data.Text() != name {
					t.Errorf("asked for %s, got %v, %v", name, reply.Data, err)
				}
			}
		})
	}
	workers.Wait()
}
