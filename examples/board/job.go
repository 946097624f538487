package board

import (
	"context"
	"errors"
	"time"

	"github.com/winnow-sync/winnow/client/text"
)

const (
	sampleIssues = 420
	// lag is how many more issues the job files before it moves an issue to the next status.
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

// Load writes the teams and the sample issues, and returns the job that continues from there.
func Load(ctx context.Context, conn *text.Conn) (*Job, error) {
	// Send does not wait, so the writes share their round trips and disk syncs.
	var calls []*text.Call
	for _, t := range teams {
		calls = append(calls, conn.Send(ctx,
			`write (path=("teams" ?) (<-left name="name" value=?) (<-left name="hue" datatype=integer value=?))`, t.id, t.name, t.hue))
	}
	for n := 1; n <= sampleIssues; n++ {
		age := time.Duration(sampleIssues-n) * 17 * time.Minute
		status := statuses[n%len(statuses)]
		if n > sampleIssues-lag {
			status = "todo"
		}
		calls = append(calls, fileIssue(ctx, conn, n, status, n*n%13, time.Now().Add(-age)))
	}
	for _, call := range calls {
		if _, err := call.Wait(); err != nil {
			return nil, err
		}
	}
	return &Job{conn: conn, filed: sampleIssues}, nil
}

// fileIssue sends the write that creates issue number n.
func fileIssue(ctx context.Context, conn *text.Conn, n int, status string, votes int, at time.Time) *text.Call {
	title, label, team := sampleIssue(n)
	return conn.Send(ctx, `write (path=("issues" ?)
		(<-left name="title" value=?) (<-left name="label" value=?) (<-left name="status" value=?)
		(<-left name="votes" datatype=integer value=?) (<-left name="moved" datatype=integer value=?)
		(<-left name="assignee" link=("teams" ?)))`, issueID(n), title, label, status, votes, at.UnixMilli(), team)
}

// Step does the next piece of work. Successive calls start an issue, finish an issue and
// file an issue, in turn.
func (j *Job) Step(ctx context.Context) error {
	j.steps++
	switch j.steps % 3 {
	case 1:
		return j.move(ctx, j.filed-lag+1, "todo", "doing")
	case 2:
		return j.move(ctx, j.filed-2*lag+1, "doing", "done")
	default:
		j.filed++
		_, err := fileIssue(ctx, j.conn, j.filed, "todo", 0, time.Now()).Wait()
		return err
	}
}

// move changes the status of issue number n, unless somebody else has moved or deleted it.
func (j *Job) move(ctx context.Context, n int, from, to string) error {
	_, err := j.conn.Do(ctx, `read (path=("issues" ? "status") value=?)`, issueID(n), from)
	if errors.Is(err, text.Empty) {
		return nil
	}
	if err != nil {
		return err
	}
	_, err = j.conn.Do(ctx, `write (path=("issues" ?) (<-left name="status" value=?) (<-left name="moved" datatype=integer value=?))`,
		issueID(n), to, time.Now().UnixMilli())
	return err
}
