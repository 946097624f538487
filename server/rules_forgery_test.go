package server_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/sync/wire"
)

func TestARoomsOwnerCannotForgeAMessageThroughALink(t *testing.T) {
	s := start(t, server.Config{Application: examples(t, "access.md")[0]})
	equal(t, s.as("bob", "/v1/write", `{"rooms":{"r":{"owner":"bob","members":{"ann":true,"bob":true}}}}`).status, 200)
	const forged = `"x":{"m":{"by":"ann","text":"hi"}}`
	s.as("bob", "/v1/write", `{"rooms":{"r":{`+forged+`,"messages":{"$link":["rooms","r","x"]}}}}`).refused(t, 403, wire.Forbidden, "rooms/{room}/messages/{id}")
	s.as("bob", "/v1/write", `{"rooms":{"r":{`+forged+`,"messages":{"m":{"$link":["rooms","r","x","m"]}}}}}`).refused(t, 403, wire.Forbidden, "/rooms/r/messages/m")
	equal(t, string(s.as("ann", "/v1/read", `{"rooms":{"r":{"messages":1}}}`).Data), `{"rooms":{"r":{"messages":null}}}`)
	equal(t, s.as("bob", "/v1/write", `{"rooms":{"r":{"pinned":{"$link":["rooms","r","messages","m"]}}}}`).status, 200)
}

// guardedPaths lets a user write anywhere, except as a deeper rule says. Each is a way in
// which people keep a value out of a path.
const guardedPaths = withAuth + `
rules:
  /: {read: true, write: auth != null}
  rooms/{room}/messages/{id}: {write: new == null || new.by == auth.sub}
  users/{u}/role: {write: false}
  profiles/{u}: {write: "new == null || !has(new.role)"}
  cards/{u}: {write: "new == null || new.all(k, k != 'role')"}
  badges/{u}: {write: "after('badges', u, 'role') == null && !('role' in (new == null ? {} : new))"}
  titles/{u}/role: {write: "new != 'forged'"}
  ranks/{u}/role: {write: "!(new in ['forged'])"}
  vertex/nodes/{id}/meta/role: {write: false}
  vertex/nodes/{id}/slots/boss/meta/name: {write: false}
`

// validatedPaths keeps the same values out by validation, which binds admins too.
const validatedPaths = withAuth + `
rules:
  /: {read: true, write: auth != null}
  rooms/{room}/messages/{id}: {validate: new.by == 'bob'}
  users/{u}/role: {validate: false}
  profiles/{u}: {validate: "!has(new.role)"}
  cards/{u}: {validate: "new.all(k, k != 'role')"}
  badges/{u}: {validate: "after('badges', u, 'role') == null"}
  titles/{u}/role: {validate: "'forged' != new"}
  ranks/{u}/role: {validate: "[new].all(role, !(role in {'forged': 1}))"}
  vertex/nodes/{id}/meta/role: {validate: false}
  vertex/nodes/{id}/slots/boss/meta/name: {validate: false}
`

// guarded are the paths at which no reader may find the text "forged". A * is any key.
var guarded = []string{
	"rooms/*/messages/*/by", "users/*/role", "profiles/*/role", "cards/*/role", "badges/*/role", "titles/*/role", "ranks/*/role",
	"vertex/nodes/*/meta/role", "vertex/nodes/*/slots/boss/meta/name",
}

// A reader looks at the JSON form of a whole tree.
type reader struct{ root any }

// visibleAt returns what it finds at the paths under a node that match a pattern. It follows
// links, and looks into whole values and arrays.
func (r reader) visibleAt(node any, pattern []string, hops int) (found []any) {
	object, isObject := node.(map[string]any)
	if target, isLink := object["$link"].([]any); isLink {
		if hops == 0 {
			return nil
		}
		var path []string
		for _, k := range target {
			path = append(path, k.(string))
		}
		return r.visibleAt(r.root, append(path, pattern...), hops-1)
	}
	if whole, isWhole := object["$value"]; isWhole {
		return r.visibleAt(whole, pattern, hops)
	}
	if len(pattern) == 0 {
		return []any{node}
	}
	if list, isList := node.([]any); isList && !isObject {
		object = map[string]any{}
		for i, item := range list {
			object[strconv.Itoa(i)] = item
		}
	}
	for k, child := range object {
		if pattern[0] == "*" || pattern[0] == k {
			found = append(found, r.visibleAt(child, pattern[1:], hops)...)
		}
	}
	return found
}

// A forger makes random writes that aim a value at a guarded path.
type forger struct{ *rand.Rand }

func (f forger) pick(choices ...string) string { return choices[f.IntN(len(choices))] }

// target returns a guarded path, or one beside it, and the value to put there.
func (f forger) target() (path []string, value string) {
	path = strings.Split(f.pick(guarded[:7]...), "/")
	for i, k := range path {
		if k == "*" {
			path[i] = f.pick("0", "a")
		}
	}
	if f.IntN(4) == 0 {
		path[len(path)-1] = "note"
	}
	if path[len(path)-1] == "by" && f.IntN(2) == 0 {
		return path, "bob"
	}
	return path, "forged"
}

func plainJSON(path []string, value string) string {
	if len(path) == 0 {
		return strconv.Quote(value)
	}
	return fmt.Sprintf(`{%q:%s}`, path[0], plainJSON(path[1:], value))
}

// form returns a write for a node that would put a value at a path under it. A link leads
// to a place under "stage", and staged gets what is to be there.
func (f forger) form(path []string, value string, staged map[string]string) string {
	switch choice := f.IntN(16); {
	case choice == 0:
		return f.pick(`null`, `{}`, `{"$replace":{}}`, `{"$value":null}`, `{"$inc":1}`, `{"$bytes":"AA=="}`, `7`)
	case choice < 3:
		place := f.pick("s", "t", "u")
		staged[place] = `{"$replace":{"v":` + plainJSON(path, value) + `}}`
		return fmt.Sprintf(`{"$link":["stage",%q,"v"]}`, place)
	case len(path) == 0:
		return strconv.Quote(value)
	case choice == 3:
		return `{"$value":` + plainJSON(path, value) + `}`
	case choice == 4:
		return `[` + plainJSON(path[1:], value) + `]`
	case choice < 7:
		return fmt.Sprintf(`{"$replace":{%q:%s}}`, path[0], f.form(path[1:], value, staged))
	}
	return fmt.Sprintf(`{%q:%s}`, path[0], f.form(path[1:], value, staged))
}

// writes returns one write, or two if a link's target comes before or after the link.
func (f forger) writes() []string {
	path, value := f.target()
	staged := map[string]string{}
	aimed := fmt.Sprintf(`%q:%s`, path[0], f.form(path[1:], value, staged))
	var members []string
	for _, place := range slices.Sorted(maps.Keys(staged)) {
		members = append(members, fmt.Sprintf(`%q:%s`, place, staged[place]))
	}
	stage := `"stage":{` + strings.Join(members, ",") + `}`
	return [][]string{
		{"{" + aimed + "," + stage + "}"}, {`{"$replace":{` + aimed + "," + stage + "}}"},
		{"{" + aimed + "}", "{" + stage + "}"}, {"{" + stage + "}", "{" + aimed + "}"},
	}[f.IntN(4)]
}

// vertexRequest returns actions that aim at the guarded paths under vertex.
func (f forger) vertexRequest() string {
	var actions []string
	for range 1 + f.IntN(3) {
		node, other, slot, meta := f.pick("a", "b", "boss"), f.pick("a", "b", "boss"), f.pick("a", "b", "boss"), f.pick("name", "note", "role")
		actions = append(actions, f.pick(
			fmt.Sprintf(`{"do":"mk","path":[%q],"meta":{%q:"forged"}}`, node, meta),
			fmt.Sprintf(`{"do":"mwrite","path":[%q],"slot":%q,"value":"forged"}`, node, meta),
			fmt.Sprintf(`{"do":"mrename","path":[%q],"old":"note","new":%q}`, node, meta),
			fmt.Sprintf(`{"do":"link","dest":[%q],"slot":%q,"source":[%q]}`, node, slot, other),
			fmt.Sprintf(`{"do":"rename","path":[],"old":%q,"new":%q}`, node, slot),
		))
	}
	return "[" + strings.Join(actions, ",") + "]"
}

// asGraffy returns the children of a write as a packed Graffy graph, as far as that can say the same.
func asGraffy(w graph.Write) string {
	var nodes []string
	if w.Op == graph.OpReplace {
		nodes = append(nodes, `["",1,"~"]`) // which clears all the keys that are used here
	}
	for _, k := range slices.Sorted(maps.Keys(w.Children)) {
		switch child := w.Children[k]; {
		case child.Op == graph.OpDelete:
			nodes = append(nodes, fmt.Sprintf(`[%q,1,%[1]q]`, k))
		case child.Value.Type() == graph.TypeLink:
			nodes = append(nodes, fmt.Sprintf(`[%q,16,%s]`, k, child.Value.Text()))
		case child.Value.Type() == graph.TypeJSON:
			nodes = append(nodes, fmt.Sprintf(`[%q,8,%s]`, k, child.Value.Text()))
		case child.Op == graph.OpSet || child.Op == graph.OpIncrement:
			nodes = append(nodes, fmt.Sprintf(`[%q,8,%+q]`, k, strings.ReplaceAll(child.Value.Text(), "\x00", "")))
		default:
			nodes = append(nodes, fmt.Sprintf(`[%q,64,%s]`, k, asGraffy(child)))
		}
	}
	return "[" + strings.Join(nodes, ",") + "]"
}

// asText returns a text request for each leaf of a write.
func asText(w graph.Write, path string) (requests []string) {
	switch {
	case w.Op == graph.OpDelete:
		return []string{fmt.Sprintf(`write (path=(%s) live=false)`, path)}
	case w.Value.Type() == graph.TypeLink:
		return []string{fmt.Sprintf(`write (path=(%s) link=(%s))`, path, strings.NewReplacer("[", "", "]", "", ",", " ").Replace(w.Value.Text()))}
	case w.Value.Type() == graph.TypeJSON:
		return []string{fmt.Sprintf(`write (path=(%s) valuetype=253 value=%q)`, path, w.Value.Text())}
	case w.Value.Type() == graph.TypeString:
		return []string{fmt.Sprintf(`write (path=(%s) value=%q)`, path, w.Value.Text())}
	}
	for _, k := range slices.Sorted(maps.Keys(w.Children)) {
		requests = append(requests, asText(w.Children[k], path+" "+strconv.Quote(k))...)
	}
	return requests
}

// An entrance sends a write in its JSON form, and reports whether it is committed.
type entrance func(form string, w graph.Write) bool

// entrances returns the interfaces through which a user writes.
func (s *testServer) entrances(user string, f forger) map[string]entrance {
	token, seq := mint(s.t, user, time.Hour), 0
	post := func(route, body string) bool {
		request, err := http.NewRequestWithContext(s.t.Context(), http.MethodPost, "http://"+s.address+route, strings.NewReader(body))
		must(s.t, err)
		request.Header.Set("Authorization", "Bearer "+token)
		response, err := s.web.Do(request)
		must(s.t, err)
		must(s.t, response.Body.Close())
		return response.StatusCode == http.StatusOK
	}
	socket := func(codec wire.Codec) entrance {
		p := s.dial(codec.Subprotocol())
		p.ask(helloWith(token))
		return func(_ string, w graph.Write) bool {
			must(s.t, p.SetReadDeadline(time.Now().Add(giveUp)))
			must(s.t, p.WriteMessage(p.kind, codec.AppendRequests(nil, wire.Request{Op: wire.OpWrite, ID: 1, Write: w})))
			return !strings.Contains(string(p.next().Parts), `"error"`)
		}
	}
	return map[string]entrance{
		"HTTP": func(form string, _ graph.Write) bool { return post("/v1/write", form) },
		"numbered HTTP": func(form string, _ graph.Write) bool {
			seq++
			return post(fmt.Sprintf("/v1/write?client=c&seq=%d", seq), form)
		},
		"JSON socket":        socket(wire.JSON),
		"MessagePack socket": socket(wire.MessagePack),
		"Graffy":             func(_ string, w graph.Write) bool { return post("/graffy?op=write", asGraffy(w)) },
		"vertex":             func(string, graph.Write) bool { return post("/vertex", f.vertexRequest()) },
	}
}

// ownersEntrances returns the interfaces to which only validation applies.
func (s *testServer) ownersEntrances() map[string]entrance {
	return map[string]entrance{
		"embedding program": func(_ string, w graph.Write) bool {
			_, err := s.Write(s.t.Context(), w)
			return err == nil
		},
		"text protocol": func(_ string, w graph.Write) bool {
			var replies strings.Builder
			must(s.t, s.Shell(s.t.Context(), strings.NewReader(strings.Join(asText(w, ""), "\n")), &replies))
			return !strings.Contains(replies.String(), "error")
		},
	}
}

func TestNoFormOfWritePutsDataPastItsRule(t *testing.T) {
	for _, c := range []struct{ name, rules, user string }{
		{"write", guardedPaths, "bob"}, {"validate", validatedPaths, "bob"}, {"validate for admins", validatedPaths, "root"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			s := start(t, server.Config{Application: application(t, c.rules)})
			f := forger{rand.New(rand.NewPCG(1, 2))}
			entrances := s.entrances(c.user, f)
			if c.user == "root" {
				maps.Copy(entrances, s.ownersEntrances())
			}
			for _, name := range slices.Sorted(maps.Keys(entrances)) {
				outcomes := map[bool]int{}
				for range 200 {
					for _, form := range f.writes() {
						w, err := graph.ParseWrite([]byte(form))
						must(t, err)
						committed := entrances[name](form, w)
						outcomes[committed]++
						if committed {
							s.hasNothingForged(name + ": " + form)
						}
					}
				}
				if outcomes[true] < 15 || outcomes[false] < 15 {
					t.Errorf("%s: %d writes are committed and %d refused, which tests too little", name, outcomes[true], outcomes[false])
				}
			}
		})
	}
}

func (s *testServer) hasNothingForged(cause string) {
	s.t.Helper()
	var root any
	whole := s.as("ann", "/v1/read", `{"rooms":1,"users":1,"profiles":1,"cards":1,"badges":1,"titles":1,"ranks":1,"vertex":1,"stage":1}`).Data
	must(s.t, json.Unmarshal(whole, &root))
	for _, pattern := range guarded {
		if slices.Contains(reader{root}.visibleAt(root, strings.Split(pattern, "/"), 8), any("forged")) {
			s.t.Fatalf("a reader finds a forged value at %s after %s\nthe tree is %s", pattern, cause, whole)
		}
	}
}
