package vertex_test

import (
	"encoding/json"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/vertex"
)

func TestAnonymousUsersNeedTheConfiguration(t *testing.T) {
	const mk = `[{do:'mk', path:['a']}]`
	closed := configured(t, withAuth+"anonymous: [graffy]")
	closed.expectReply("/vertex", mk, 401, "under anonymous")
	closed.withToken("ann").expectReply("/vertex", mk, 200, "[null]")

	open := configured(t, withAuth+"anonymous: [vertex]")
	open.expectReply("/vertex", mk, 200, "[null]")
	open.expectReply("/v1/read", `{vertex:1}`, 200, `{vertex:null}`)
	open.expectReply("/v1/write", `{vertex:null}`, 403, "forbidden")
	open.token = "forged"
	open.expectReply("/vertex", mk, 401, "refused")
}

func TestAnAdminKeepsTheAccounts(t *testing.T) {
	nobody := configured(t, withAuth+"anonymous: vertex")
	root := nobody.withToken("root")
	nobody.expectError(signUp("eve", "pw"), noMk)
	root.do(annsHome + "," + signUp("anne", "pw") + `, {do:'rename', path:['_internal','users'], old:'anne', new:'ann'}, {do:'mk', path:['_internal','users','new']}`)
	nobody.as("ann", "pw").expectOwner(true)
	root.expectOwner(true)
	root.as("bob", "pw").expectOwner(false)
	nobody.withToken("ann").expectOwner(false)
	for _, name := range []string{"ann", "new", "absent"} {
		nobody.withToken("eve").expectError(signUp(name, "pw"), noRead+" /_internal/users/"+name)
	}
	root.do(`{do:'mwrite', path:['_internal','users'], slot:'_mode', value:'rwx-wx-wx'}`)
	nobody.addUser("eve").do(`{do:'ls', path:['_internal','users','eve']}`)
	nobody.expectError(signUp("ann", "mine"), noRead)
	root.do(signUp("ann", "reset"))
	nobody.as("ann", "pw").expectOwner(false)
	nobody.as("ann", "reset").expectOwner(true)
}

func TestOnlyAdminsReadHashesAndNobodyPasswords(t *testing.T) {
	vertex.HashSlowly(t)
	nobody := configured(t, withAuth+"anonymous: vertex\nrules: {/: {read: true, write: true}}")
	root, eve := nobody.withToken("root"), nobody.withToken("eve")
	root.do(annsHome + "," + signUp("ann", "hunter2") + "," + signUp("bob", "hunter2"))
	nobody.as("ann", "hunter2").expectOwner(true)

	const allRows = `{vertex:1, '$$vertex':1, '$$primitives':[{}, {name:1, value:1}]}`
	stored := root.expectReply("/v1/read", allRows, 200, "")
	hashes := regexp.MustCompile(`pbkdf2-sha256 600000 \w+ [^"]+`).FindAllString(root.expectReply("/v1/read", `{'$$vertex':1}`, 200, ""), -1)
	if len(hashes) != 2 || hashes[0] == hashes[1] || strings.Contains(stored, "hunter2") {
		t.Errorf("the log holds %s", stored)
	}
	eve.expectReply("/v1/write", `{leak:{'$link':['$vertex']}, vertex:{nodes:{root:{slots:{leak:{'$link':['$vertex','passwords']}}}}}}`, 200, "clock")
	for _, q := range []string{allRows, `[{}, 1]`, `{leak:{passwords:1}}`, `{x:{'$alias':['$vertex'], passwords:1}}`} {
		if _, reply := eve.send("POST", "/v1/read", toJSON(q)); strings.Contains(reply, "pbkdf2") {
			t.Errorf("%s gave %s", q, reply)
		}
	}
	eve.expectResults(`{do:'ls', path:['leak']}`, `null`)
	eve.expectReply("/v1/write", `{'$$vertex':null}`, 400, "belong to the server")
}

const rules = withAuth + `rules:
  vertex: {read: auth != null, write: auth != null}
  vertex/nodes/{id}:
    read: "auth != null && data.?meta.?team.orValue(auth.sub) == auth.sub"
    write: "auth != null && auth.sub != 'guest' && (id == 'root' || new.?meta.?by.orValue('') == auth.sub)"
  vertex/nodes/{id}/meta/pin: {read: false}
  vertex/nodes/{id}/meta/_mode: {read: false}
  vertex/nodes/root/slots/b: {read: false}
`

func TestTheRulesJudgeARequestAsOneWrite(t *testing.T) {
	v := configured(t, rules)
	ann := v.withToken("ann")
	ann.do(`{do:'mk', path:['a']}, {do:'mwrite', path:['a'], slot:'by', value:'ann'}`)
	ann.expectError(`{do:'nop'}, {do:'mk', path:['c']}`, "the rules do not allow it")
	ann.expectReply("/vertex", `[{do:'mk', path:['c'], meta:{by:'bob'}}, {do:'ls', path:[]}]`, 500, `'actionIndex':0`)
	v.withToken("bob").expectError(`{do:'mwrite', path:['a'], slot:'k', value:'v'}`, "the rules do not allow it")
	for _, action := range []string{`{do:'rm', path:[], slot:'a'}`, `{do:'rename', path:[], old:'a', new:'z'}`, `{do:'link', dest:[], slot:'z', source:['a']}`, `{do:'mrm', path:['a'], slot:'by'}`} {
		v.withToken("guest").expectError(action, "the rules do not allow it")
	}
	ann.expectResults(`{do:'ls', path:[]}, {do:'mlsread', path:['a']}`, `['a'],{by:'ann'}`)

	root := v.withToken("root")
	root.do(signUp("ann", "pw"))
	v.withToken("guest").as("ann", "pw").expectError(signUp("ann", "next"), "the rules do not allow it")
}

func TestWhatTheRulesHideIsAbsent(t *testing.T) {
	v := configured(t, rules)
	root, ann := v.withToken("root"), v.withToken("ann")
	root.do(annsHome + `, {do:'mk', path:['a'], meta:{by:'ann', pin:'1'}}, {do:'mk', path:['b'], meta:{type:'String', data:'x'}}, {do:'mk', path:['c'], meta:{team:'bob', type:'String', data:'y'}}`)
	for _, first := range []string{`{do:'nop'}`, `{do:'mwrite', path:['a'], slot:'by', value:'ann'}`} { // on a view, and in a commit
		ann.expectResults(first+`, {do:'ls', path:[], options:{max:2}}, {do:'ls', path:[], options:{justCount:1}}, {do:'obj', path:[]}`, `null,['a','c'],3,{}`)
		ann.expectResults(first+`, {do:'mlsread', path:['a']}, {do:'mread', path:['a'], slot:'pin'}, {do:'mread', path:['b']}, {do:'mread', path:['c']}`, `null,{by:'ann'},null,null,null`)
	}
	v.withToken("bob").expectResults(`{do:'obj', path:[]}`, `{c:'y'}`)
	ann.expectResults(`{do:'rename', path:[], old:'b', new:'z'}, {do:'mrename', path:['a'], old:'pin', new:'z'}, {do:'ls', path:['z']}, {do:'mls', path:['a']}`, `null,null,null,['by']`)
	ann.expectError(`{do:'link', dest:[], slot:'z', source:['b']}`, "invalid path")
	ann.expectError(`{do:'mk', path:['b'], meta:{by:'ann'}}`, "the rules do not allow it")
	ann.expectOwner(false) // though the mode is hidden
}

func TestTheManualsConfigurationLeavesOnlyVertexOpen(t *testing.T) {
	t.Setenv("WINNOW_SECRET", secret)
	page, err := os.ReadFile("../../docs/vertex.md")
	must(t, err)
	block := func(kind string, i int) string {
		return string(regexp.MustCompile("(?s)```"+kind+"\n(.*?)```").FindAllSubmatch(page, -1)[i][1])
	}
	nobody := configured(t, block("yaml", 0))
	nobody.do(`{do:'mk', path:['customers','Ann'], meta:{city:'Oslo'}}`)
	nobody.withToken("root").expectReply("/v1/read", block("json", 1), 200, `[{'$key':'Ann',meta:{city:'Oslo'}}]`)
	nobody.withToken("ann").expectReply("/v1/read", block("json", 1), 200, `{vertex:null}`)
	nobody.withToken("ann").expectReply("/v1/write", `{vertex:null}`, 403, "forbidden")
}

func TestAServerThatTakesNoWritesTakesNoneFromVertex(t *testing.T) {
	v := start(t, server.Config{})
	must(t, v.server.Shell(t.Context(), strings.NewReader(`set (access="read-only")`+"\n"), io.Discard))
	v.expectReply("/vertex", `[{do:'mk', path:['a']}]`, 503, "unavailable")
	v.expectResults(`{do:'ls', path:[]}`, `[]`)
}

func TestAWriteThatTheRulesRefuseShowsNothingBeforeItIsUndone(t *testing.T) {
	nobody := configured(t, withAuth+`rules:
  vertex: {read: auth != null}
  vertex/nodes/root/meta/door: {write: "new == 'shut' || auth.sub == 'ann'"}
  vertex/nodes/{id}/meta/secret: {read: "get('vertex', 'nodes', 'root', 'meta', 'door') == 'open'"}
`)
	const (
		open, shut = `{do:'mwrite', path:[], slot:'door', value:'open'}`, `{do:'mwrite', path:[], slot:'door', value:'shut'}`
		peek       = open + `, {do:'mread', path:['safe'], slot:'secret'}, {do:'mls', path:['safe']}, ` + shut
	)
	nobody.withToken("root").do(shut + `, {do:'mk', path:['safe'], meta:{secret:'gold'}}`)
	eve := nobody.withToken("eve")
	eve.expectError(open, "the rules do not allow it")
	eve.expectResults(peek, `null,null,[],null`)
	nobody.withToken("ann").expectResults(peek, `null,'gold',['secret'],null`)
}

func TestAnImportedUserCannotBeClaimed(t *testing.T) {
	nobody := configured(t, withAuth+"anonymous: vertex")
	root := nobody.withToken("root")
	root.do(signUp("ann", "pw") + `, {do:'mwrite', path:['_internal','users'], slot:'_mode', value:'rwx-wx-wx'}`)
	var export struct{ Data json.RawMessage }
	must(t, json.Unmarshal([]byte(root.expectReply("/v1/read", `{vertex:1}`, 200, "")), &export))

	nobody = configured(t, withAuth+"anonymous: vertex")
	root = nobody.withToken("root")
	root.expectReply("/v1/write", string(export.Data), 200, "clock")
	nobody.addUser("eve")
	nobody.expectError(signUp("ann", "mine"), noRead)
	nobody.expectError(`{do:'rm', path:['_internal','users'], slot:'ann'}`, "invalid write permissions")
	root.addUser("ann").do(`{do:'ls', path:['_internal','users','ann']}`)
}
