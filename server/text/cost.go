package text

import (
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo/template"
)

// counters are the parts of a cost, in the order of a reply. The first four come
// from the operating system.
var counters = [...]string{"tu", "ts", "pr", "pf", "tr", "te", "dw", "dr", "in", "ir", "iw"}

const systemCounters = 4

// unmeasured are the protocol's counters of allocations, which Go keeps for the
// whole process only. A limit on one is accepted and has no effect.
var unmeasured = []string{"va", "ma", "mm", "mt", "fa", "fm", "ft"}

type costs [len(counters)]int64

// A limit is the most that one counter may reach.
type limit struct {
	counter int
	max     int64
}

type limits []limit

func parseLimits(text string) (ls limits, _ error) {
	for pair := range strings.FieldsSeq(strings.ReplaceAll(text, ",", " ")) {
		name, number, _ := strings.Cut(strings.ToLower(pair), "=")
		most, err := strconv.ParseUint(number, 10, 63)
		if i := slices.Index(counters[:], name); i >= 0 && err == nil {
			ls = append(ls, limit{i, int64(most)})
		} else if err != nil || !slices.Contains(unmeasured, name) {
			return nil, fmt.Errorf("%.40q is not a limit such as dr=1000, on one of %s", pair, strings.Join(counters[:], ", "))
		}
	}
	return ls, nil
}

func (ls limits) String() string {
	pairs := make([]string, len(ls))
	for i, l := range ls {
		pairs[i] = fmt.Sprintf("%s=%d", counters[l.counter], l.max)
	}
	return strings.Join(pairs, " ")
}

// An costAccount is the cost of one request.
type costAccount struct {
	template.Meter
	postingsWritten int64

	began      time.Time
	worked     time.Duration
	systemBase [systemCounters]int64
	system     [systemCounters]int64
	polls      int
	// paused is how long the work has waited for the peer to read.
	paused time.Duration
}

var errTimeout = protocol.Cost.Errorf("the request took longer than its timeout")

// measured reports whether r has a cost to report or to keep within.
func (r *request) measured() bool {
	return r.has("cost") || r.timeout > 0 || len(r.settings.limits) > 0
}

// measure does r's work, keeping its account.
func (r *request) measure(work func() error) error {
	if err := r.ctx.Err(); err != nil {
		return err
	}
	a := &r.account
	a.began = time.Now()
	a.Poll = r.checkDeadline
	a.Interval = 256
	if !r.measured() {
		return work()
	}
	// The system counts by thread.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	a.systemBase = threadUsage()
	a.Interval = 1
	a.Soft = r.soft || r.timeout > 0
	a.Poll = func() error {
		a.polls++
		if a.polls%64 == 0 {
			a.readClocks()
			if err := r.checkDeadline(); err != nil {
				a.Soft = false
				return err
			}
		}
		return a.check(r)
	}
	defer a.readClocks()
	return work()
}

// A write holds up all others, so it may not search for long: beyond these, together.
const (
	maxWriteTime  = 2 * time.Second
	maxWriteReads = 100_000
)

// checkDeadline returns an error if r has been cancelled, or is past the server's limit.
func (r *request) checkDeadline() error {
	a, most := &r.account, r.settings.requestTime
	switch worked := time.Since(a.began) - a.paused; {
	case r.verb == "read" && most > 0 && worked > most:
		return protocol.Cost.Errorf("the read took more than the server's limit of %v; ask for less at a time", most)
	case r.verb == "write" && worked > maxWriteTime && a.Reads+a.Postings > maxWriteReads:
		return protocol.Cost.Errorf("the write searched for more than %v, while all others waited; make its keys and anchors more selective", maxWriteTime)
	}
	return r.ctx.Err()
}

func (a *costAccount) readClocks() {
	a.worked = time.Since(a.began)
	for i, used := range threadUsage() {
		a.system[i] = used - a.systemBase[i]
	}
}

func (a *costAccount) costs(elapsed time.Duration) costs {
	const microseconds = 1000 // in a millisecond
	return costs{
		a.system[0] / microseconds, a.system[1] / microseconds, a.system[2], a.system[3],
		a.worked.Milliseconds(), elapsed.Milliseconds(), a.Writes, a.Reads, a.Lookups, a.Postings, a.postingsWritten,
	}
}

// check returns an error if r has passed a limit, and notes whether that is soft.
func (a *costAccount) check(r *request) error {
	spent := a.costs(a.began.Sub(r.received) + a.worked)
	for i, ls := range [...]limits{r.settings.limits, r.limits} {
		for _, l := range ls {
			if spent[l.counter] > l.max {
				a.Soft = i == 1 && r.soft
				return protocol.Cost.Errorf("the request has passed its limit %s", limits{l})
			}
		}
	}
	if r.timeout > 0 && a.worked > r.timeout {
		return errTimeout
	}
	return nil
}

func (a *costAccount) report(received time.Time) string {
	var measured limits
	for i, spent := range a.costs(time.Since(received)) {
		if i >= systemCounters || hasThreadUsage {
			measured = append(measured, limit{i, spent})
		}
	}
	return measured.String()
}
