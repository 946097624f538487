package main

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/server"
)

func TestEachLimitHasAFlag(t *testing.T) {
	t.Parallel()
	var got server.Limits
	c := new(cobra.Command)
	declareLimits(c, &got)
	must(t, c.ParseFlags(strings.Fields(`--max-message 1KiB --max-key 2 --max-value 3kB --max-depth 4 --max-result-nodes 5
		--max-link-hops 6 --max-watches 7 --max-connections 8 --max-request-time 9s`)))
	want := server.Limits{MessageBytes: 1024, KeyBytes: 2, ValueBytes: 3000, Depth: 4, ResultNodes: 5, LinkHops: 6, Watches: 7, Connections: 8, RequestTime: 9 * time.Second}
	if got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

// The server would take zero for the default, although the user may have meant none or no limit.
func TestALimitOfZeroIsRefused(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{"key", "depth", "result-nodes", "link-hops", "watches", "connections", "request-time"} {
		c := new(cobra.Command)
		declareLimits(c, new(server.Limits))
		if err := c.ParseFlags([]string{"--max-" + flag, "0"}); !strings.Contains(fmt.Sprint(err), "above zero") {
			t.Errorf("--max-%s 0: got %v", flag, err)
		}
	}
}
