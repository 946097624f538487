package main

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

// A swap replaces the value that was read. No value is written twice, so comparing
// clocks, as the server does, is the same as comparing values.
type swap struct{ from, to int }

var register = porcupine.Model{
	Init: func() any { return 0 },
	Step: func(state, input, output any) (bool, any) {
		s, isSwap := input.(swap)
		switch {
		case !isSwap:
			return output == state, state
		case state == s.from:
			return output == true, s.to
		}
		return output == false, state
	},
}

func TestCompareAndSetIsLinearizable(t *testing.T) {
	t.Parallel()
	d := serve(t)
	ctx := t.Context()
	_, err := call(ctx, d.web, "/v1/write", `{"n":0}`, nil)
	must(t, err)

	const workers, rounds = 6, 25
	var now, swapped atomic.Int64
	var mu sync.Mutex
	var history []porcupine.Operation
	record := func(worker int, input any, do func() (any, error)) {
		began := now.Add(1)
		output, err := do()
		if err != nil {
			t.Error(err)
		}
		ended := now.Add(1)
		mu.Lock()
		defer mu.Unlock()
		history = append(history, porcupine.Operation{ClientId: worker, Input: input, Call: began, Output: output, Return: ended})
	}
	var group sync.WaitGroup
	for worker := range workers {
		read := func() (int, uint64, error) {
			var data struct{ N int }
			clock, err := call(ctx, d.web, "/v1/read", `{"n":1}`, &data)
			return data.N, clock, err
		}
		write := func(n int, clock uint64) error {
			_, err := call(ctx, d.web, "/v1/write", fmt.Sprintf(`{"n":{"$value":%d,"$if":%d}}`, n, clock), nil)
			return err
		}
		if worker%2 == 1 {
			c, err := client.Dial(ctx, d.web)
			must(t, err)
			defer c.Close()
			read = func() (int, uint64, error) {
				r, err := client.Read[int](ctx, c, client.At("n"))
				return r.Value, uint64(r.Clock), err
			}
			write = func(n int, clock uint64) error {
				_, err := c.Write(ctx, graph.Set(graph.Int(int64(n))).If(graph.Clock(clock)), "n")
				return err
			}
		}
		group.Go(func() {
			for round := range rounds {
				s := swap{to: 1 + worker*rounds + round}
				var clock uint64
				record(worker, nil, func() (_ any, err error) {
					s.from, clock, err = read()
					return s.from, err
				})
				record(worker, s, func() (any, error) {
					err := write(s.to, clock)
					if errors.Is(err, wire.Conflict) {
						return false, nil
					}
					swapped.Add(1)
					return true, err
				})
			}
		})
	}
	group.Wait()
	if n := swapped.Load(); n == 0 || n == workers*rounds {
		t.Errorf("%d of %d swaps succeeded, so there was no contest", n, workers*rounds)
	}
	if !porcupine.CheckOperations(register, history) {
		t.Errorf("this history is not linearizable: %v", history)
	}
}
