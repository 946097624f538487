package examples_test

import (
	"testing"

	"github.com/winnow-sync/winnow/client/text"
	"github.com/winnow-sync/winnow/examples/board"
)

func TestTheBoardsJobMovesIssuesOnUnlessSomebodyElseHas(t *testing.T) {
	s, _, address := serve(t)
	conn, err := text.Dial(t.Context(), address)
	must(t, err)
	defer conn.Close()
	job, err := board.Load(t.Context(), conn)
	must(t, err)
	_, err = s.Write(t.Context(), map[string]any{"issues": map[string]any{"00000419": map[string]any{"status": "blocked"}}})
	must(t, err)
	for range 15 {
		must(t, job.Step(t.Context()))
	}
	for id, want := range map[string]string{"00000418": "done", "00000419": "blocked", "00000421": "doing", "00000425": "todo"} {
		reply, err := conn.Do(t.Context(), `read (path=("issues" ? "status") result=value)`, id)
		must(t, err)
		if got := reply.Data.Text(); got != want {
			t.Errorf("%s is %q, want %q", id, got, want)
		}
	}
}
