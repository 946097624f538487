package board

import (
	"context"
	"errors"
	"time"

	"github.com/winnow-sync/winnow/client/text"
)

const (
	sampleIssues = 420
	// lag is how many issues are filed before the job moves one on.
	lag = 3
)

var statuses = []string{"todo", "doing", "done"}

// Job is a batch job that files issues and moves them across the board. It knows
// nothing of browsers or indexes. It is not safe for concurrent use.
type Job struct {
	conn  *text.Conn
	filed int
	steps int
}

// Load writes the teams and the sample issues, and returns the job that carries on from there.
func Load(ctx context.Context, conn *text.Conn) (*Job, error) {
	// Send does not wait, so the writes share their round trips and disk syncs.
	var calls []*text.Call
	for _, t := range teams {
		calls = append(calls, conn.Send(ctx,
			`write (path=("teams" ?) (<-left name="name" value=?) (<-left name="hue" datatype=integer value=?))`, t.id, t.name, t.hue))
	}
	for n := 1; n <= sampleIssues; n++ {
		status, age := statuses[n%len(statuses)], time.Duration(sampleIssues-n)*17*time.Minute
		if n > sampleIssues-lag {
			status = "todo"
		}
		calls = append(calls, file(ctx, conn, n, status, n*n%13, time.Now().Add(-age)))
	}
	for _, call := range calls {
		if _, err := call.Wait(); err != nil {
			return nil, err
		}
	}
	return &Job{conn: conn, filed: sampleIssues}, nil
}

func file(ctx context.Context, conn *text.Conn, n int, status string, votes int, at time.Time) *text.Call {
	title, label, team := sample(n)
	return conn.Send(ctx, `write (path=("issues" ?)
		(<-left name="title" value=?) (<-left name="label" value=?) (<-left name="status" value=?)
		(<-left name="votes" datatype=integer value=?) (<-left name="moved" datatype=integer value=?)
		(<-left name="assignee" link=("teams" ?)))`, id(n), title, label, status, votes, at.UnixMilli(), team)
}

// Step does the next piece of work. In turn it starts an issue, finishes one and files one.
func (j *Job) Step(ctx context.Context) error {
	j.steps++
	switch j.steps % 3 {
	case 1:
		return j.move(ctx, j.filed-lag+1, "todo", "doing")
	case 2:
		return j.move(ctx, j.filed-2*lag+1, "doing", "done")
	default:
		j.filed++
		_, err := file(ctx, j.conn, j.filed, "todo", 0, time.Now()).Wait()
		return err
	}
}

// move leaves an issue alone if somebody else has moved or deleted it.
func (j *Job) move(ctx context.Context, n int, from, to string) error {
	_, err := j.conn.Do(ctx, `read (path=("issues" ? "status") value=?)`, id(n), from)
	if errors.Is(err, text.Empty) {
		return nil
	} else if err != nil {
		return err
	}
	_, err = j.conn.Do(ctx, `write (path=("issues" ?) (<-left name="status" value=?) (<-left name="moved" datatype=integer value=?))`,
		id(n), to, time.Now().UnixMilli())
	return err
}
