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

// newServerAndFile makes the test parallel, and returns a server and a path for a client's file.
func newServerAndFile(t *testing.T) (*testServer, string) {
	t.Parallel()
	return newTestServer(t, server.Config{}), filepath.Join(t.TempDir(), "cache")
}

// startOnline starts a client from a file, and waits until it is connected.
func (s *testServer) startOnline(file string, options ...client.DialOption) testClient {
	s.t.Helper()
	tc := s.startOffline(file, options...)
	tc.heal()
	tc.awaitState(func(s client.State) bool { return s.Connected })
	return tc
}

// watchForm watches the JSON form of a query. Unlike watchJSON, it leaves the first result unread.
func (tc testClient) watchForm(form string) *client.Watcher[json.RawMessage] {
	tc.t.Helper()
	return watch[json.RawMessage](tc, client.Query(parse(tc.t, form)))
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
	s, file := newServerAndFile(t)
	const changing, constant = `{"posts":[{},{"title":1}]}`, `{"users":{"2":{"name":1}}}`
	clock := s.write(samplePosts)
	before := s.readDirect(changing)
	tc := s.startOnline(file)
	tc.watchJSON(changing)
	tc.watchJSON(constant)
	tc.readJSON(`{"users":{"1":{"born":1}}}`)
	must(t, tc.Close())
	s.write(`{"posts":{"0":{"title":"Inserted"},"1":{"title":"Updated"},"3":null}}`)

	tc = s.startOffline(file)
	w, unchanged := tc.watchForm(changing), tc.watchForm(constant)
	tc.expectUpdate(w, before, stale)
	tc.expectUpdate(unchanged, s.readDirect(constant), stale)
	equal(t, read[int](tc, client.At("users", "1", "born"), client.NotBefore(0)), client.Result[int]{Value: 1903, Clock: clock, Status: stale})

	tc.heal()
	tc.awaitState(func(s client.State) bool { return s.Connected })
	tc.expectUpdate(w, s.readDirect(changing), client.Current)
	tc.expectUpdate(unchanged, s.readDirect(constant), client.Current)
	_, received := tc.takeTraffic()
	for text, want := range map[string]bool{"Inserted": true, "Updated": true, "Island": false, "Huxley": false} {
		if strings.Contains(received, text) != want {
			t.Errorf("was %q sent? Want %v", text, want)
		}
	}
}

func TestTheQueueDrainsAfterARestart(t *testing.T) {
	s, file := newServerAndFile(t)
	tc := s.startOnline(file)
	tc.watchJSON(`{"n":1}`)
	tc.cut()
	tc.queue(`{"n":5}`)
	tc.queue(`{"n":{"$inc":1},"$if":0}`)
	p := tc.queue(`{"n":{"$inc":10}}`)
	must(t, tc.Close())
	_, err := p.Wait(s.ctx)
	expectError(t, err, client.ErrUnknownOutcome, "closed")

	var refusals []error
	tc = s.startOffline(file, client.OnRefusal(func(_ graph.Write, err error) { refusals = append(refusals, err) }))
	w := tc.watchForm(`{"n":1}`)
	tc.expectUpdate(w, `{"n":16}`, stalePending)
	tc.queue(`{"n":{"$inc":100}}`)
	tc.heal()
	must(t, tc.Flush(tc.ctx))
	tc.expectUpdate(w, `{"n":115}`, client.Current)
	must(t, tc.Close())
	equal(t, len(refusals), 1)
	expectError(t, refusals[0], wire.Conflict, "has changed")
	equal(t, s.startOffline(file).State().Pending, 0)
}

func TestARefusalStaysInTheFileUntilItIsReported(t *testing.T) {
	s, file := newServerAndFile(t)
	s.write(`{"name":"Ada"}`)
	reporting, reported := make(chan error), make(chan struct{})
	report := client.OnRefusal(func(_ graph.Write, err error) {
		reporting <- err
		<-reported
	})
	tc := s.startOnline(file, report)
	tc.queue(`{"name":{"$inc":1}}`)
	first := <-reporting
	must(t, testhook.Save(tc.Client))
	atACrash := contents(t, file)
	close(reported)
	must(t, tc.Close())

	overwrite(t, file, atACrash)
	tc = s.startOffline(file, report)
	equal(t, tc.State().Pending, 1)
	tc.heal()
	equal(t, <-reporting, first)
}

func TestTheNumberOfARefusedWriteIsNotUsedAgainAfterACrash(t *testing.T) {
	s, file := newServerAndFile(t)
	removed := make(chan struct{})
	tc := s.startOffline(file, client.OnRefusal(func(graph.Write, error) {}), atEachFileStep(func(step string) {
		if step == "after remove the write from" {
			close(removed)
		}
	}))
	testhook.SetLastSeq(tc.Client, 1<<62) // This is above the time, as if the system's clock had been set back.
	tc.queue(`{"n":1}`)
	tc.queue(`{"n":{"$if":0}}`)
	tc.heal()
	<-removed
	atACrash := contents(t, file)
	must(t, tc.Close())

	overwrite(t, file, atACrash)
	must(t, s.startOnline(file).increment(s.ctx))
	equal(t, s.readDirect(`{"n":1}`), `{"n":2}`)
}

func TestAnOldCopyOfTheFileRepeatsAndLosesNoWrite(t *testing.T) {
	s, file := newServerAndFile(t)
	tc := s.startOffline(file)
	tc.queue(`{"n":{"$inc":1}}`)
	old := contents(t, file)
	tc.queue(`{"n":{"$inc":10}}`)
	tc.heal()
	must(t, tc.Flush(tc.ctx))
	must(t, tc.Close())

	overwrite(t, file, old)
	tc = s.startOffline(file)
	tc.queue(`{"n":{"$inc":100}}`)
	tc.heal()
	must(t, tc.Flush(tc.ctx))
	equal(t, s.readDirect(`{"n":1}`), `{"n":111}`)
}

func TestCopiesOfAFileWithoutWritesAreDifferentClients(t *testing.T) {
	s, file := newServerAndFile(t)
	must(t, s.startOnline(file).Close())
	overwrite(t, file+".copy", contents(t, file))
	a, b := s.startOnline(file), s.startOnline(file+".copy")
	for _, tc := range []testClient{a, b, a, b} {
		must(t, tc.increment(s.ctx))
	}
	equal(t, s.readDirect(`{"n":1}`), `{"n":4}`)
}

func TestAFileFromBeforeARestoreIsReset(t *testing.T) {
	s, file := newServerAndFile(t)
	restore := s.backUp()
	s.write(`{"a":"lost"}`)
	tc := s.startOnline(file)
	tc.watchJSON(`{"a":1}`)
	must(t, tc.Close())
	restore()
	s.write(`{"b":1,"c":2}`)

	tc = s.startOffline(file)
	w := tc.watchForm(`{"a":1}`)
	tc.expectUpdate(w, `{"a":"lost"}`, stale)
	tc.heal()
	update := next(tc, w)
	equal(t, update.Change.Reset, true)
	equal(t, string(update.Value), `{"a":null}`)
}

func TestWhatIsWatchedIsNeverEvicted(t *testing.T) {
	s, file := newServerAndFile(t)
	small := client.WithCache(10_000)
	long := strings.Repeat("x", 20_000)
	s.write(`{"watched":%q}`, long)
	tc := s.startOnline(file, small)
	tc.watchJSON(`{"watched":1}`)
	for i := range 10 {
		s.write(`{"%d":%q}`, i, long[:2000])
		tc.readJSON(fmt.Sprintf(`{"%d":1}`, i))
	}
	tc.takeTraffic()
	equal(t, read[string](tc, client.At("watched")).Value, long)
	tc.readJSON(`{"0":1}`, client.NotBefore(0))
	tc.expectReads("0")

	tc.cut()
	equal(t, read[string](tc, client.At("watched"), client.NotBefore(0)).Value, long)
	must(t, tc.Close())
	tc = s.startOffline(file, small)
	tc.expectUpdate(tc.watchForm(`{"watched":1}`), s.readDirect(`{"watched":1}`), stale)
}

func TestAnEmptyFileIsANewOne(t *testing.T) {
	s, file := newServerAndFile(t)
	overwrite(t, file, nil)
	must(t, s.startOnline(file).increment(s.ctx))
	equal(t, s.readDirect(`{"n":1}`), `{"n":1}`)
}

func TestAFileHasOneClientAtATime(t *testing.T) {
	s, file := newServerAndFile(t)
	tc := s.startOnline(file)
	_, err := client.Dial(s.ctx, *s.address.Load(), client.WithFile(file))
	equal(t, fmt.Sprint(err), "cannot use "+file+" as a client's file: another client has it open")
	must(t, tc.increment(s.ctx))
}

func TestADamagedCacheIsFetchedAgainAndTheQueueKept(t *testing.T) {
	s, file := newServerAndFile(t)
	s.write(`{"name":"Orwell"}`)
	tc := s.startOnline(file)
	tc.watchJSON(`{"name":1}`)
	tc.cut()
	tc.queue(`{"n":1}`)
	must(t, tc.Close())
	overwrite(t, file, bytes.ReplaceAll(contents(t, file), []byte("Orwell"), []byte("Orwelk")))

	tc = s.startOnline(file)
	tc.watchJSON(`{"name":1}`)
	must(t, tc.Flush(tc.ctx))
	equal(t, s.readDirect(`{"n":1}`), `{"n":1}`)
}

func TestAFileThatCannotBeUsedIsRefusedAndLeftAlone(t *testing.T) {
	s, file := newServerAndFile(t)
	tc := s.startOffline(file)
	tc.queue(`{"name":"Orwell"}`)
	must(t, tc.Close())
	good := contents(t, file)
	page := os.Getpagesize()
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
		for range 2 { // The first attempt must release the file's lock.
			_, err := client.Dial(s.ctx, *s.address.Load(), client.WithFile(path))
			if text := fmt.Sprint(err); !strings.Contains(text, path) || !strings.Contains(text, c.mention) {
				t.Errorf("%s: got %v, want %q", name, err, c.mention)
			}
		}
		equal(t, contents(t, path), c.content)
	}
	_, err := client.Dial(s.ctx, *s.address.Load(), client.WithFile(filepath.Join(file+".none", "cache")))
	expectError(t, err, os.ErrNotExist, "cache")
}
