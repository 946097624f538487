package integration_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	bolt "go.etcd.io/bbolt"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/client/internal/testhook"
	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

// newSiteAndFile returns a site, and the name for a client's file.
func newSiteAndFile(t *testing.T) (*site, string) {
	t.Parallel()
	return newSite(t, server.Config{}), filepath.Join(t.TempDir(), "cache")
}

func (s *site) startOnline(file string, options ...client.DialOption) user {
	s.t.Helper()
	u := s.startOffline(file, options...)
	u.mend()
	u.awaitState(func(s client.State) bool { return s.Connected })
	return u
}

func (u user) watchForm(form string) *client.Watcher[json.RawMessage] {
	u.t.Helper()
	return watch[json.RawMessage](u, client.Query(parse(u.t, form)))
}

func contents(t *testing.T, file string) []byte {
	t.Helper()
	b, err := os.ReadFile(file)
	must(t, err)
	return b
}

func overwrite(t *testing.T, file string, b []byte) {
	t.Helper()
	must(t, os.WriteFile(file, b, 0o600))
}

func TestResultsFromTheFileAreStaleUntilTheServerConfirmsThem(t *testing.T) {
	s, file := newSiteAndFile(t)
	const changing, constant = `{"posts":[{},{"title":1}]}`, `{"users":{"2":{"name":1}}}`
	clock := s.write(library)
	before := s.fresh(changing)
	u := s.startOnline(file)
	u.watchJSON(changing)
	u.watchJSON(constant)
	u.readJSON(`{"users":{"1":{"born":1}}}`)
	must(t, u.Close())
	s.write(`{"posts":{"0":{"title":"Inserted"},"1":{"title":"Updated"},"3":null}}`)

	u = s.startOffline(file)
	w, unchanged := u.watchForm(changing), u.watchForm(constant)
	u.shows(w, before, stale)
	u.shows(unchanged, s.fresh(constant), stale)
	equal(t, read[int](u, client.At("users", "1", "born"), client.NotBefore(0)), client.Result[int]{Value: 1903, Clock: clock, Status: stale})

	u.mend()
	u.awaitState(func(s client.State) bool { return s.Connected })
	u.shows(w, s.fresh(changing), client.Current)
	u.shows(unchanged, s.fresh(constant), client.Current)
	_, received := u.traffic()
	for text, want := range map[string]bool{"Inserted": true, "Updated": true, "Island": false, "Huxley": false} {
		if strings.Contains(received, text) != want {
			t.Errorf("was %q sent? Want %v", text, want)
		}
	}
}

func TestTheQueueDrainsAfterARestart(t *testing.T) {
	s, file := newSiteAndFile(t)
	u := s.startOnline(file)
	u.watchJSON(`{"n":1}`)
	u.cut()
	u.queue(`{"n":5}`)
	u.queue(`{"n":{"$inc":1},"$if":0}`)
	p := u.queue(`{"n":{"$inc":10}}`)
	must(t, u.Close())
	_, err := p.Wait(s.ctx)
	fails(t, err, client.ErrUnknownOutcome, "closed")

	var refusals []error
	u = s.startOffline(file, client.OnRefusal(func(_ graph.Write, err error) { refusals = append(refusals, err) }))
	w := u.watchForm(`{"n":1}`)
	u.shows(w, `{"n":16}`, offline)
	u.queue(`{"n":{"$inc":100}}`)
	u.mend()
	must(t, u.Flush(u.ctx))
	u.shows(w, `{"n":115}`, client.Current)
	must(t, u.Close())
	equal(t, len(refusals), 1)
	fails(t, refusals[0], wire.Conflict, "has changed")
	equal(t, s.startOffline(file).State().Pending, 0)
}

func TestARefusalStaysInTheFileUntilItIsReported(t *testing.T) {
	s, file := newSiteAndFile(t)
	s.write(`{"name":"Ada"}`)
	reporting, reported := make(chan error), make(chan struct{})
	report := client.OnRefusal(func(_ graph.Write, err error) {
		reporting <- err
		<-reported
	})
	u := s.startOnline(file, report)
	u.queue(`{"name":{"$inc":1}}`)
	first := <-reporting
	must(t, testhook.Save(u.Client))
	atACrash := contents(t, file)
	close(reported)
	must(t, u.Close())

	overwrite(t, file, atACrash)
	u = s.startOffline(file, report)
	equal(t, u.State().Pending, 1)
	u.mend()
	equal(t, <-reporting, first)
}

func TestTheNumberOfARefusedWriteIsNotUsedAgainAfterACrash(t *testing.T) {
	s, file := newSiteAndFile(t)
	removed := make(chan struct{})
	u := s.startOffline(file, client.OnRefusal(func(graph.Write, error) {}), atEachFileStep(func(step string) {
		if step == "after remove the write from" {
			close(removed)
		}
	}))
	testhook.SetLastSeq(u.Client, 1<<62) // beyond the time, as when that has been set back
	u.queue(`{"n":1}`)
	u.queue(`{"n":{"$if":0}}`)
	u.mend()
	<-removed
	atACrash := contents(t, file)
	must(t, u.Close())

	overwrite(t, file, atACrash)
	must(t, s.startOnline(file).increment(s.ctx))
	equal(t, s.fresh(`{"n":1}`), `{"n":2}`)
}

func TestAnOldCopyOfTheFileRepeatsAndLosesNoWrite(t *testing.T) {
	s, file := newSiteAndFile(t)
	u := s.startOffline(file)
	u.queue(`{"n":{"$inc":1}}`)
	old := contents(t, file)
	u.queue(`{"n":{"$inc":10}}`)
	u.mend()
	must(t, u.Flush(u.ctx))
	must(t, u.Close())

	overwrite(t, file, old)
	u = s.startOffline(file)
	u.queue(`{"n":{"$inc":100}}`)
	u.mend()
	must(t, u.Flush(u.ctx))
	equal(t, s.fresh(`{"n":1}`), `{"n":111}`)
}

func TestCopiesOfAFileWithoutWritesAreDifferentClients(t *testing.T) {
	s, file := newSiteAndFile(t)
	must(t, s.startOnline(file).Close())
	overwrite(t, file+".copy", contents(t, file))
	a, b := s.startOnline(file), s.startOnline(file+".copy")
	for _, u := range []user{a, b, a, b} {
		must(t, u.increment(s.ctx))
	}
	equal(t, s.fresh(`{"n":1}`), `{"n":4}`)
}

func TestAFileFromBeforeARestoreIsReset(t *testing.T) {
	s, file := newSiteAndFile(t)
	restore := s.backUp()
	s.write(`{"a":"lost"}`)
	u := s.startOnline(file)
	u.watchJSON(`{"a":1}`)
	must(t, u.Close())
	restore()
	s.write(`{"b":1,"c":2}`)

	u = s.startOffline(file)
	w := u.watchForm(`{"a":1}`)
	u.shows(w, `{"a":"lost"}`, stale)
	u.mend()
	update := next(u, w)
	equal(t, update.Change.Reset, true)
	equal(t, string(update.Value), `{"a":null}`)
}

func TestWhatIsWatchedIsNeverEvicted(t *testing.T) {
	s, file := newSiteAndFile(t)
	small, long := client.WithCache(10_000), strings.Repeat("x", 20_000)
	s.write(`{"watched":%q}`, long)
	u := s.startOnline(file, small)
	u.watchJSON(`{"watched":1}`)
	for i := range 10 {
		s.write(`{"%d":%q}`, i, long[:2000])
		u.readJSON(fmt.Sprintf(`{"%d":1}`, i))
	}
	u.traffic()
	equal(t, read[string](u, client.At("watched")).Value, long)
	u.readJSON(`{"0":1}`, client.NotBefore(0))
	u.asked("0")

	u.cut()
	equal(t, read[string](u, client.At("watched"), client.NotBefore(0)).Value, long)
	must(t, u.Close())
	u = s.startOffline(file, small)
	u.shows(u.watchForm(`{"watched":1}`), s.fresh(`{"watched":1}`), stale)
}

func TestAnEmptyFileIsANewOne(t *testing.T) {
	s, file := newSiteAndFile(t)
	overwrite(t, file, nil)
	must(t, s.startOnline(file).increment(s.ctx))
	equal(t, s.fresh(`{"n":1}`), `{"n":1}`)
}

func TestAFileHasOneClientAtATime(t *testing.T) {
	s, file := newSiteAndFile(t)
	u := s.startOnline(file)
	_, err := client.Dial(s.ctx, *s.address.Load(), client.WithFile(file))
	equal(t, fmt.Sprint(err), "cannot use "+file+" as a client's file: another client has it open")
	must(t, u.increment(s.ctx))
}

func TestADamagedCacheIsFetchedAgainAndTheQueueKept(t *testing.T) {
	s, file := newSiteAndFile(t)
	s.write(`{"name":"Orwell"}`)
	u := s.startOnline(file)
	u.watchJSON(`{"name":1}`)
	u.cut()
	u.queue(`{"n":1}`)
	must(t, u.Close())
	overwrite(t, file, bytes.ReplaceAll(contents(t, file), []byte("Orwell"), []byte("Orwelk")))

	u = s.startOnline(file)
	u.watchJSON(`{"name":1}`)
	must(t, u.Flush(u.ctx))
	equal(t, s.fresh(`{"n":1}`), `{"n":1}`)
}

func TestAFileThatCannotBeUsedIsRefusedAndLeftAlone(t *testing.T) {
	s, file := newSiteAndFile(t)
	u := s.startOffline(file)
	u.queue(`{"name":"Orwell"}`)
	must(t, u.Close())
	good, page := contents(t, file), os.Getpagesize()
	edited := func(from []byte, bucket, k, v string) []byte {
		overwrite(t, file, from)
		db, err := bolt.Open(file, 0o600, nil)
		must(t, err)
		must(t, db.Update(func(tx *bolt.Tx) error {
			b, err := tx.CreateBucketIfNotExists([]byte(bucket))
			must(t, err)
			return b.Put([]byte(k), []byte(v))
		}))
		must(t, db.Close())
		return contents(t, file)
	}
	for name, c := range map[string]struct {
		content []byte
		mention string
	}{
		"a short text":     {[]byte("notes"), "not one"},
		"a long text":      {bytes.Repeat([]byte("notes\n"), page), "not one"},
		"another database": {edited(nil, "theirs", "k", "v"), "another program"},
		"a newer format":   {edited(good, "winnow", "format", "2"), "use a newer Winnow"},
		"a changed write":  {bytes.ReplaceAll(good, []byte("Orwell"), []byte("Orwelk")), "damaged"},
		"a changed header": {bytes.ReplaceAll(good, []byte(`"lastSeq":1`), []byte(`"lastSeq":2`)), "damaged"},
		"cut short":        {good[:2*page], "damaged"},
		"wiped pages":      {append(good[:2*page:2*page], make([]byte, len(good)-2*page)...), "damaged"},
	} {
		path := file + " " + name
		overwrite(t, path, c.content)
		for range 2 { // the first attempt must let go of it
			_, err := client.Dial(s.ctx, *s.address.Load(), client.WithFile(path))
			if text := fmt.Sprint(err); !strings.Contains(text, path) || !strings.Contains(text, c.mention) {
				t.Errorf("%s: got %v, want %q", name, err, c.mention)
			}
		}
		equal(t, contents(t, path), c.content)
	}
	_, err := client.Dial(s.ctx, *s.address.Load(), client.WithFile(filepath.Join(file+".none", "cache")))
	fails(t, err, os.ErrNotExist, "cache")
}
