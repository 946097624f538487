package protocol

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/winnow-sync/winnow/server/repo"
)

// Dateline says how many primitives some databases had.
type Dateline struct {
	Instance string
	counts   map[uint64]repo.Clock
}

var instanceID = regexp.MustCompile(`^[A-Za-z0-9]{1,31}$`)

// IsInstanceID reports whether s can tell one deployment's datelines from another's.
func IsInstanceID(s string) bool { return instanceID.MatchString(s) }

// FormatDateline returns the dateline of a clock.
func FormatDateline(instance string, database uint64, clock repo.Clock) string {
	if instance != "" {
		instance += ","
	}
	return instance + repo.NewGUID(database, uint64(clock)).String()
}

// ParseDateline reads an optional instance id and a comma, and then entries
// joined by slashes, each in the form of a GUID or hexid.hexcount.
func ParseDateline(text string) (Dateline, error) {
	d, entries := Dateline{counts: map[uint64]repo.Clock{}}, text
	if instance, rest, found := strings.Cut(text, ","); found && IsInstanceID(instance) {
		d.Instance = instance
		entries = rest
	}
	for entry := range strings.FieldsFuncSeq(entries, func(r rune) bool { return r == '/' }) {
		g, err := repo.ParseGUID(entry)
		database, count := g.Database(), g.Serial()
		if id, hex, dotted := strings.Cut(entry, "."); dotted {
			database, err = strconv.ParseUint(id, 16, 64)
			if err == nil {
				count, err = strconv.ParseUint(hex, 16, 62)
			}
		}
		if err != nil {
			return d, fmt.Errorf(`%.40q is not a dateline; a request with dateline="" returns one`, text)
		}
		d.counts[database] = repo.Clock(count)
	}
	return d, nil
}

// Clock returns the dateline's count for a database, if it has one.
func (d Dateline) Clock(database uint64) (clock repo.Clock, found bool) {
	clock, found = d.counts[database]
	return clock, found
}

// Counts reports whether the dateline has any primitives, of whichever database.
func (d Dateline) Counts() bool {
	for _, count := range d.counts {
		if count > 0 {
			return true
		}
	}
	return false
}
