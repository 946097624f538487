package board

import "fmt"

var teams = []struct {
	id, name string
	hue      int
}{
	{"heron", "Team Heron", 215},
	{"kestrel", "Team Kestrel", 25},
	{"plover", "Team Plover", 150},
	{"swift", "Team Swift", 275},
	{"wren", "Team Wren", 340},
}

// These two lists have lengths without a common factor, so counting through both at
// once makes every pair before it repeats one.
var (
	tasks = []struct{ title, label string }{
		{"Add keyboard shortcuts to the %s", "feature"},
		{"Dates are a day off in the %s", "bug"},
		{"Load the %s in under a second", "speed"},
		{"Give the %s a dark theme", "design"},
		{"Explain the %s in the user guide", "docs"},
		{"Focus gets lost in the %s", "bug"},
		{"Let the %s work offline", "feature"},
		{"Fit the %s on small screens", "design"},
		{"Long names overflow the %s", "bug"},
		{"Cache the images in the %s", "speed"},
		{"Add undo to the %s", "feature"},
		{"Record a short tour of the %s", "docs"},
		{"Pasting text twice freezes the %s", "bug"},
		{"Draw an empty state for the %s", "design"},
		{"Export the %s as CSV", "feature"},
		{"Scrolling stutters in the %s", "speed"},
		{"Screen readers skip the %s", "bug"},
		{"Translate the %s into Portuguese", "feature"},
		{"Raise the contrast of the %s", "design"},
	}
	places = []string{
		"calendar", "invoice list", "photo gallery", "inbox", "route planner", "settings page", "checkout",
		"activity feed", "file browser", "report builder", "address book", "map view", "order history",
		"comment editor", "dashboard", "sign-up form", "reading list", "timeline", "help panel",
		"team directory", "audit log", "shopping basket", "media player",
	}
)

// issueID returns a key that sorts by n, and before the keys that browsers make.
func issueID(n int) string { return fmt.Sprintf("%08d", n) }

// sampleIssue returns the contents of issue number n.
func sampleIssue(n int) (title, label, team string) {
	task := tasks[n%len(tasks)]
	return fmt.Sprintf(task.title, places[n%len(places)]), task.label, teams[(n+n/7)%len(teams)].id
}
