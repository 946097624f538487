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

// counters are the names of a cost's parts, in the order of a reply. The first
// systemCounters of them come from the operating system.
var counters = [...]string{"tu", "ts", "pr", "pf", "tr", "te", "dw", "dr", "in", "ir", "iw"}

const systemCounters = 4

// unmeasured are the protocol's counters of allocations, which Go keeps for the
// whole process only. A limit on one is accepted and has no effect.
var unmeasured = []string{"va", "ma", "mm", "mt", "fa", "fm", "ft"}

type costs [len(counters)]int64

// A limit is the highest value that one counter may reach.
type limit struct {
	counter int
	max     int64
}

type limits []limit

func parseLimits(text string) (ls limits, _ error) {
	for pair := range strings.FieldsSeq(strings.ReplaceAll(text, ",", " ")) {
		name, number, _ := strings.Cut(strings.ToLower(pair), "=")
		value, err := strconv.ParseUint(number, 10, 63)
		counter := slices.Index(counters[:], name)
		if err != nil || counter < 0 && !slices.Contains(unmeasured, name) {
			return nil, fmt.Errorf("%.40q is not a limit such as dr=1000, on one of %s", pair, strings.Join(counters[:], ", "))
		}
		if counter >= 0 {
			ls = append(ls, limit{counter, int64(value)})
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

// A costAccount tracks the cost of one request.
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

// measure runs work, records its cost in r's account, and has the meter enforce r's limits.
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
	// The operating system counts usage per thread, so the work must stay on one.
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

// A write blocks all other writes, so its searches are limited. It fails once it has
// passed both of these limits.
const (
	maxWriteTime  = 2 * time.Second
	maxWriteReads = 100_000
)

// checkDeadline returns an error if r has been cancelled or has passed the server's time limit.
func (r *request) checkDeadline() error {
	a := &r.account
	maxReadTime := r.settings.requestTime
	worked := time.Since(a.began) - a.paused
	switch {
	case r.verb == "read" && maxReadTime > 0 && worked > maxReadTime:
		return protocol.Cost.Errorf("the read took more than the server's limit of %v; ask for less at a time", maxReadTime)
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

// check returns an error if r has passed a limit. It sets Soft to say whether that limit
// is soft, which only the request's own can be.
func (a *costAccount) check(r *request) error {
	spent := a.costs(a.began.Sub(r.received) + a.worked)
	if err := r.settings.limits.check(&spent); err != nil {
		a.Soft = false
		return err
	}
	if err := r.limits.check(&spent); err != nil {
		a.Soft = r.soft
		return err
	}
	if r.timeout > 0 && a.worked > r.timeout {
		return errTimeout
	}
	return nil
}

// check returns an error for the first limit that has been passed.
func (ls limits) check(spent *costs) error {
	for _, l := range ls {
		if spent[l.counter] > l.max {
			return protocol.Cost.Errorf("the request has passed its limit %s", limits{l})
		}
	}
	return nil
}

// report formats the cost for a reply.
func (a *costAccount) report(received time.Time) string {
	var measured limits
	for i, spent := range a.costs(time.Since(received)) {
		if i >= systemCounters || hasThreadUsage {
			measured = append(measured, limit{i, spent})
		}
	}
	return measured.String()
}
