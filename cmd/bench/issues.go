package main

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/winnow-sync/winnow/graph"
)

// This file is the data of the issue tracker.

// The plain rules check membership for each row of one collection.
const plainTrackerRules = `
rules:
  users: {read: auth != null}
  issues: {read: auth != null}
  issues/{id}:
    read: exists('members', data.project, auth.sub)
    write: exists('members', old.project, auth.sub) && new.project == old.project
indexes:
  openIssues/{project}: {source: issues, by: [modified], where: {open: true}}
`

// The tuned rules check it once for a project, which has a collection of its own.
const tunedTrackerRules = `
rules:
  users: {read: auth != null}
  issues: {read: auth != null}
  issues/{project}:
    read: exists('members', project, auth.sub)
    write: exists('members', project, auth.sub)
indexes:
  openIssues/{project}: {source: "issues/{project}", by: [modified], where: {open: true}}
`

const (
	projects = 20
	// Each user is a member of one project, except that the users from firstWriter on are in all.
	trackerUsers = 200
	firstWriter  = trackerUsers - inFlight
)

func projectKey(i int) string { return fmt.Sprint("p", i) }
func userKey(i int) string    { return fmt.Sprint("u", i) }
func userName(i int) string   { return fmt.Sprint("User number ", i) }

// An issue is a row as a user reads it.
type issue struct {
	Key      string `winnow:"$key"`
	ID       string `winnow:"id"`
	Project  string
	Title    string
	Open     bool
	Modified int64
	Assignee struct{ Name string }
}

// A backlog is a model of what a tracker's server holds.
type backlog struct {
	nested  bool              // each project has a collection of its own
	open    [projects][]issue // oldest first
	touched int
}

// collection returns the path of the branch that holds a project's issues.
func (b *backlog) collection(project int) []string {
	if b.nested {
		return []string{"issues", projectKey(project)}
	}
	return []string{"issues"}
}

// load writes the users, their memberships and the issues.
func (b *backlog) load(p *process, issuesInAProject int) error {
	conn, err := p.dialAs(backend)
	if err != nil {
		return err
	}
	userRow := func(i int) (string, graph.Write) { return userKey(i), graph.Set(graph.String(userName(i))).At("name") }
	if err := fill(conn, trackerUsers, userRow, "users"); err != nil {
		return err
	}
	if err := fill(conn, projects, projectMembers, "members"); err != nil {
		return err
	}
	random := rand.New(rand.NewPCG(1, 1))
	for project := range projects {
		ages := random.Perm(issuesInAProject)
		issueRow := func(i int) (string, graph.Write) { return b.add(project, i*projects+project, ages[i], random) }
		if err := fill(conn, issuesInAProject, issueRow, b.collection(project)...); err != nil {
			return err
		}
		slices.SortFunc(b.open[project], func(x, y issue) int { return cmp.Compare(x.Modified, y.Modified) })
	}
	return nil
}

func projectMembers(project int) (string, graph.Write) {
	members := map[string]graph.Write{}
	for user := range trackerUsers {
		if user%projects == project || user >= firstWriter {
			members[userKey(user)] = graph.Set(graph.Bool(true))
		}
	}
	return projectKey(project), graph.Merge(members)
}

// loadTime is in milliseconds since 1970. Issues are loaded with earlier times, and touched with later ones.
const loadTime = 1_700_000_000_000

// add makes up an issue, and returns its row. Three in four are open.
func (b *backlog) add(project, number, age int, random *rand.Rand) (string, graph.Write) {
	assignee := random.IntN(trackerUsers)
	row := issue{
		ID:       fmt.Sprint("i", number),
		Project:  projectKey(project),
		Title:    fmt.Sprintf("Issue %d: something is wrong with part %d", number, random.IntN(1_000_000)),
		Open:     random.IntN(4) > 0,
		Modified: loadTime - int64(age),
	}
	row.Assignee.Name = userName(assignee)
	if row.Open {
		b.open[project] = append(b.open[project], row)
	}
	return row.ID, graph.Merge(map[string]graph.Write{
		"id":       graph.Set(graph.String(row.ID)),
		"project":  graph.Set(graph.String(row.Project)),
		"title":    graph.Set(graph.String(row.Title)),
		"open":     graph.Set(graph.Bool(row.Open)),
		"modified": graph.Set(graph.Int(row.Modified)),
		"assignee": graph.Set(graph.Link("users", userKey(assignee))),
	})
}

// touch makes the oldest open issue of the next project its newest, and returns the write
// that does the same on the server.
func (b *backlog) touch() (project int, _ graph.Write) {
	project = b.touched % projects
	b.touched++
	row := b.open[project][0]
	row.Modified = loadTime + int64(b.touched)
	b.open[project] = append(b.open[project][1:], row)
	return project, graph.Set(graph.Int(row.Modified)).At(row.ID, "modified").At(b.collection(project)...)
}

// checkNewest returns an error unless rows are the newest open issues of a project, as many as fit the window.
func (b *backlog) checkNewest(rows []issue, project, window int) error {
	open := b.open[project]
	want := open[max(0, len(open)-window):]
	if len(rows) != len(want) {
		return fmt.Errorf("the result has %d issues, and should have %d", len(rows), len(want))
	}
	for i, row := range rows {
		row.Key = "" // The index chooses the keys of its entries.
		if row != want[i] {
			return fmt.Errorf("row %d is %+v, and should be %+v", i, row, want[i])
		}
	}
	return nil
}
