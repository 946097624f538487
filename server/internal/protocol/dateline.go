package protocol

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/winnow-sync/winnow/server/repo"
)

// Dateline holds a count of primitives for each of some databases.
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
	d := Dateline{counts: map[uint64]repo.Clock{}}
	entries := text
	if instance, rest, found := strings.Cut(text, ","); found && IsInstanceID(instance) {
		d.Instance = instance
		entries = rest
	}
	for entry := range strings.FieldsFuncSeq(entries, func(r rune) bool { return r == '/' }) {
		database, count, err := parseDatelineEntry(entry)
		if err != nil {
			return d, fmt.Errorf(`%.40q is not a dateline; a request with dateline="" returns one`, text)
		}
		d.counts[database] = repo.Clock(count)
	}
	return d, nil
}

func parseDatelineEntry(entry string) (database, count uint64, err error) {
	hexID, hexCount, dotted := strings.Cut(entry, ".")
	if !dotted {
		g, err := repo.ParseGUID(entry)
		return g.Database(), g.Serial(), err
	}
	database, err = strconv.ParseUint(hexID, 16, 64)
	if err != nil {
		return 0, 0, err
	}
	count, err = strconv.ParseUint(hexCount, 16, 62)
	return database, count, err
}

// Clock returns the dateline's count for a database, if it has one.
func (d Dateline) Clock(database uint64) (clock repo.Clock, found bool) {
	clock, found = d.counts[database]
	return clock, found
}

// Counts reports whether the dateline counts at least one primitive, in any database.
func (d Dateline) Counts() bool {
	for _, count := range d.counts {
		if count > 0 {
			return true
		}
	}
	return false
}
