package wire_test

import (
	"errors"
	"fmt"
	"math"
	"runtime"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/sync/wire"
)

type fault struct {
	members string // of a request, apart from its id
	code    wire.Code
	mention string
}

// expectIsolated checks that, in a message of three requests, only the second fails,
// and with the expected error.
func (f fault) expectIsolated(t *testing.T, c wire.Codec, message string) {
	t.Helper()
	got, err := c.DecodeRequests([]byte(message))
	if err != nil || len(got) != 3 || got[0].Err != nil || got[2].Err != nil || got[2].ID != 3 {
		t.Errorf("%.80q affects its neighbours: %v", f.members, err)
	} else if r := got[1]; r.ID != 2 || r.Err == nil || wire.ErrorOf(r.Err).Code != f.code || !strings.Contains(r.Err.Error(), f.mention) {
		t.Errorf("%.80q gives id %d and %v, want %s: %s", f.members, r.ID, r.Err, f.code, f.mention)
	}
}

func TestAFaultIsPinnedOnItsRequestInJSON(t *testing.T) {
	read := func(nodes string) string { return `"op":"read","query":[` + nodes + `]` }
	write := func(child string) string { return `"op":"write","write":{"merge":{"k":` + child + `}}` }
	for _, f := range []fault{
		{`"op":"fetch"`, wire.BadRequest, `not "fetch"`},
		{`"op":["read"]`, wire.BadRequest, "expected op as a string, not a list"},
		{`"op":"hello","op":"unwatch"`, wire.BadRequest, `"op" appears twice`},
		{`"op":"read"`, wire.BadRequest, "needs a query"},
		{`"op":"unwatch","query":[]`, wire.BadRequest, "nothing else takes one"},
		{`"op":"write"`, wire.BadRequest, "needs a member write"},
		{`"op":"hello","later":{"a":[1]}`, wire.BadRequest, `no member "later"`},
		{`"op":"read","query":[],"resume":"1.0"`, wire.BadRequest, "only a hello, a watch or a write"},
		{`"op":"read","query":{"a":1}`, wire.BadQuery, "a list of nodes, not a map"},
		{read(`"a"`), wire.BadQuery, `expected a query node, not "a"`},
		{read(`{"key":1}`), wire.BadQuery, "a key as a string, not 1"},
		{read(`{"key":"\u0000"}`), wire.BadQuery, "NUL"},
		{read(`{"key":"\ud800"}`), wire.BadQuery, "not valid Unicode"},
		{read(`{"key":"b","end":"a"}`), wire.BadQuery, "ends before it starts"},
		{read(`{"key":"","end":""}`), wire.BadQuery, `cannot end at ""`},
		{read(`{"key":"a","count":1}`), wire.BadQuery, "not a range"},
		{read(`{"key":"","end":null,"count":1.5}`), wire.BadQuery, "whole number, not 1.5"},
		{read(`{"key":"","end":null,"count":-9223372036854775808}`), wire.BadQuery, "too large"},
		{read(`{"key":"a","first":1}`), wire.BadQuery, `no member "first"`},
		{read(strings.Repeat(`{"key":"a","children":[`, 129) + strings.Repeat("]}", 129)), wire.BadQuery, "nested more than 128"},
		{read(strings.Repeat(`{"key":"a","children":[`, 999) + strings.Repeat("]}", 999)), wire.BadQuery, "nested"},
		{`"op":"write","write":{"set":1}`, wire.BadWrite, "the root is a branch"},
		{`"op":"write","write":{"merge":{"k":{},"k":{}}}`, wire.BadWrite, `"k" appears twice`},
		{write(`{"merge":{"1":{},"2":{},"3":{},"4":{},"5":{},"6":{},"7":{},"8":{},"9":{},"9":{}}}`), wire.BadWrite, `"9" appears twice`},
		{write(`1`), wire.BadWrite, "expected a write, not 1"},
		{write(`{"set":1,"delete":true}`), wire.BadWrite, "one operation"},
		{write(`{"delete":false}`), wire.BadWrite, "true after delete"},
		{write(`{"append":1}`), wire.BadWrite, `no member "append"`},
		{write(`{"inc":"1"}`), wire.BadWrite, "/k: an increment must be a number"},
		{write(`{"if":-1}`), wire.BadWrite, "a clock of at least 0"},
		{write(`{"if":1,"if":9}`), wire.BadWrite, `"if" appears twice`},
		{write(`{"set":[1]}`), wire.BadWrite, "expected a value, not a list"},
		{write(`{"set":{}}`), wire.BadWrite, "has one member"},
		{write(`{"set":{"link":"a"}}`), wire.BadWrite, "a list of keys"},
		{write(`{"set":{"link":["\u0000"]}}`), wire.BadWrite, "NUL"},
		{write(`{"set":{"json":"{"}}`), wire.BadWrite, "bad JSON"},
		{write(`{"set":{"bytes":"*"}}`), wire.BadWrite, "base64"},
		{write(`{"set":"half \ud83d"}`), wire.BadWrite, "not valid Unicode"},
		{write(`{"set":"` + "\xff" + `"}`), wire.BadWrite, "not valid Unicode"},
		{write(`{"set":9223372036854775808}`), wire.BadWrite, "does not fit"},
		{write(`{"set":-9223372036854775809}`), wire.BadWrite, "does not fit"},
		{write(`{"set":1e999}`), wire.BadWrite, "beyond the range"},
	} {
		f.expectIsolated(t, wire.JSON, `[{"op":"hello","id":1},{`+f.members+`,"id":2},{"op":"hello","id":3}]`)
	}
}

func TestAFaultIsPinnedOnItsRequestInMessagePack(t *testing.T) {
	const set = "\xa5write\x81\xa5merge\x81\xa1k\x81\xa3set"
	for _, f := range []fault{
		{set + "\xcf\x80\x00\x00\x00\x00\x00\x00\x00", wire.BadWrite, "9223372036854775808 does not fit"},
		{set + "\xcb\x7f\xf8\x00\x00\x00\x00\x00\x00", wire.BadWrite, "NaN is not a finite number"},
		{set + "\xa1\xff", wire.BadWrite, "valid UTF-8"},
		{set + "\xd4\x00\x00", wire.BadWrite, "extension types"}, // as encoders write undefined
		{set + strings.Repeat("\x91", 5000) + "\x01", wire.BadWrite, "expected a value"},
		{"\xa5write\x81\xa5merge\x81\x01\x80", wire.BadWrite, "a name as a string, not 1"},
		{"\xa5write\x81\xa5merge\x81\xc4\x01k\x80", wire.BadWrite, "a name as a string, not bytes"},
		{"\xa5write\x81\xa5merge\x81\x91\x01\x80", wire.BadWrite, "a name as a string, not a list"},
		{"\xa2op\xa5hello", wire.BadRequest, `"op" appears twice`},
	} {
		const hello = "\x82\xa2op\xa5hello\xa2id"
		f.expectIsolated(t, wire.MessagePack, "\x93"+hello+"\x01\x83\xa2op\xa5write"+f.members+"\xa2id\x02"+hello+"\x03")
	}
}

func TestARequestWithoutAnIDIsRefusedUnderZero(t *testing.T) {
	for _, id := range []string{``, `,"id":0`, `,"id":-1`, `,"id":"1"`, `,"id":1.5`, `,"id":null`} {
		got, err := wire.JSON.DecodeRequests([]byte(`{"op":"hello"` + id + `}`))
		if err != nil || got[0].ID != 0 || !errors.Is(got[0].Err, wire.BadRequest) || !strings.Contains(got[0].Err.Error(), "an id") {
			t.Errorf("%s gives %+v, %v", id, got, err)
		}
	}
}

func TestABrokenMessageIsRefusedWhole(t *testing.T) {
	for c, messages := range map[wire.Codec][]string{
		wire.JSON:        {"", "1", "[1]", "null", "{", `{"op":"hello","id":1}{}`, `[{"op":"hello","id":1},]`, "\x80", strings.Repeat("[", 1e5)},
		wire.MessagePack: {"", "\x01", "\x91\x01", "\x81", "\x80\x80", "\x81\xa2op\xc1", `{"op":"hello","id":1}`, strings.Repeat("\x81", 1e5)},
	} {
		for _, message := range messages {
			if got, err := c.DecodeRequests([]byte(message)); got != nil || !errors.Is(err, wire.BadRequest) {
				t.Errorf("%.40q gives %v, %v", message, got, err)
			}
		}
	}
}

func TestMalformedFramesAreRefused(t *testing.T) {
	for branch, mention := range map[string]string{
		`{}`: "expected a branch", `["a"]`: "a list of spans", `[[],"a"]`: "has no value", `[[],1,1]`: "a key as a string",
		`[[],"\u0000",1]`: "NUL", `[["a"]]`: "in pairs", `[[],"a",{"later":1}]`: `no member "later"`,
	} {
		if _, err := wire.JSON.DecodeFrame([]byte(`{"parts":[{"id":1,"result":` + branch + `}]}`)); err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("%s gives %v, want %s", branch, err, mention)
		}
	}
}

func TestFramesMayHaveMembersOfLaterVersions(t *testing.T) {
	f, err := wire.JSON.DecodeFrame([]byte(`{"later":[{}],"clock":1,"parts":[{"later":{"a":1},"id":2,"error":{"later":[],"code":"c","message":"m"}}]}`))
	if want := `1 "" false 0s 0; 2 c "m"`; err != nil || describe(f) != want {
		t.Errorf("got %s, %v; want %s", describe(f), err, want)
	}
}

func allocated(run func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	run()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestLengthFieldsAllocateNothing(t *testing.T) {
	for _, before := range []string{"", "\x81\xa5query", "\x81\xa5write\x81\xa5merge", "\x81\xa5parts"} {
		for _, code := range []byte{0xdd, 0xdf, 0xdb, 0xc6, 0xc9} { // list, map, string, bytes, extension
			message := append([]byte(before), code, 0x7f, 0xff, 0xff, 0xff, 0x80)
			var asRequests, asFrame error
			size := allocated(func() {
				_, asRequests = wire.MessagePack.DecodeRequests(message)
				_, asFrame = wire.MessagePack.DecodeFrame(message)
			})
			if asRequests == nil || asFrame == nil || size > 64<<10 {
				t.Errorf("%q takes %d bytes: %v, %v", message, size, asRequests, asFrame)
			}
		}
	}
}

// Otherwise each one-byte request would cause an answer a hundred times its size.
func TestRequestsWithoutIDsShareOneError(t *testing.T) {
	message := "\xdc\x10\x01" + strings.Repeat("\x80", 0x1000) + "\x82\xa2op\xa5hello\xa2id\x01"
	got, err := wire.MessagePack.DecodeRequests([]byte(message))
	if err != nil || len(got) != 2 || got[0].Err == nil || got[1].Err != nil {
		t.Errorf("%d requests, %v", len(got), err)
	}
}

func TestTheQueryNodesOfAMessageAreBounded(t *testing.T) {
	// The first request has one node fewer than the limit. Its nodes are quick to reject.
	const read = "\x83\xa2op\xa4read\xa2id\x01\xa5query"
	message := "\x93" + read + "\xdd\x00\x0f\xff\xff" + strings.Repeat("\x01", 1<<20-1) + read + "\x91\x80" + read + "\x91\x80"
	got, err := wire.MessagePack.DecodeRequests([]byte(message))
	if err != nil || got[1].Err != nil || !errors.Is(got[2].Err, wire.TooLarge) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestIntegersAreExactAndStayApartFromFloats(t *testing.T) {
	for text, want := range map[string]graph.Value{
		"9223372036854775807": graph.Int(math.MaxInt64), "-9223372036854775808": graph.Int(math.MinInt64),
		"9007199254740993": graph.Int(1<<53 + 1), "1.0": graph.Float(1), "1e+21": graph.Float(1e21),
	} {
		r := wire.Request{Op: wire.OpWrite, ID: 1, Write: graph.Set(want).At("k")}
		if got := string(wire.JSON.AppendRequests(nil, r)); !strings.Contains(got, fmt.Sprintf(`{"set":%s}`, text)) {
			t.Errorf("%s is sent as %s", text, got)
		}
		for _, c := range codecs {
			if got, err := c.DecodeRequests(c.AppendRequests(nil, r)); err != nil || got[0].Write.Children["k"].Value != want {
				t.Errorf("%s arrives as %+v, %v", text, got, err)
			}
		}
	}
}

func TestDamagedMessagesAreRefusedOrSound(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := rapid.SampledFrom(codecs).Draw(t, "codec")
		requests := c.AppendRequests(nil, anyRequest.Draw(t, "request"))
		frame := c.AppendFrame(nil, anyFrame.Draw(t, "frame"))
		_, requestsErr := c.DecodeRequests(requests[:rapid.IntRange(0, len(requests)-1).Draw(t, "cut")])
		_, frameErr := c.DecodeFrame(frame[:rapid.IntRange(0, len(frame)-1).Draw(t, "cut")])
		if requestsErr == nil || frameErr == nil {
			t.Fatalf("a truncated message passes: %v, %v", requestsErr, frameErr)
		}

		for _, message := range [][]byte{requests, frame} {
			message[rapid.IntRange(0, len(message)-1).Draw(t, "at")] = rapid.Byte().Draw(t, "byte")
		}
		if _, err := c.DecodeFrame(frame); err != nil && !errors.Is(err, wire.BadRequest) {
			t.Fatalf("%q gives %v", frame, err)
		}
		got, _ := c.DecodeRequests(requests)
		for _, r := range got {
			if r.Err == nil && (r.ID == 0 || r.Query.Check() != nil || r.Write.Check() != nil) {
				t.Fatalf("%q passes as %+v", requests, r)
			}
		}
	})
}
