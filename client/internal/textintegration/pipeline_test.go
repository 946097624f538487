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
	j := newJob(t)
	var counts, refusals []*text.Call
	for range 200 {
		j.Send(j.ctx, `write (name="n")`)
		refusals = append(refusals, j.Send(j.ctx, `read (name="none")`))
		counts = append(counts, j.Send(j.ctx, `read (name="n" result=count)`))
	}
	for i, call := range counts {
		reply, err := call.Wait()
		must(t, err)
		equal(t, reply.Data.Text(), strconv.Itoa(i+1))
		_, err = refusals[i].Wait()
		fails(t, err, text.Empty, "")
	}
}

func TestAPipelineCanFillBothDirections(t *testing.T) {
	j := newJob(t)
	// More requests than the server holds, and more bytes each way than the kernel does.
	padding := strings.Repeat("x", 2<<10)
	calls := make([]*text.Call, 5000)
	for i := range calls {
		calls[i] = j.Send(j.ctx, `status id=? (sync)`, fmt.Sprint(padding, i))
	}
	for i, call := range calls {
		reply, err := call.Wait()
		must(t, err)
		equal(t, strings.TrimPrefix(reply.ID, padding), strconv.Itoa(i))
	}
}

func TestGoroutinesGetTheirOwnReplies(t *testing.T) {
	j := newJob(t)
	var workers sync.WaitGroup
	for worker := range 8 {
		workers.Go(func() {
			for i := range 25 {
				name := fmt.Sprint(worker, "-", i)
				j.Send(j.ctx, `write (name=?)`, name)
				if reply, err := j.Do(j.ctx, `read (name=? result=name)`, name); err != nil || reply.Data.Text() != name {
					t.Errorf("asked for %s, got %v, %v", name, reply.Data, err)
				}
			}
		})
	}
	workers.Wait()
}
