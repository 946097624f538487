package vertex_test

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/tree"
)

func TestMkMakesAncestorsAndMergesMeta(t *testing.T) {
	v := start(t, server.Config{})
	v.expectResults(`{do:'ls', path:[]}, {do:'mls', path:[]}`, `[],[]`)
	v.expectResults(`{do:'mk', path:['a','b/c'], meta:{type:'String', data:'x'}}, {do:'mread', path:['a','b/c']}`, `null,{data:'x',type:'String'}`)
	v.do(`{do:'mk', path:['a','b/c']}, {do:'mk', path:['','a','b/c'], meta:{data:1.50, big:12345678901234567890, on:true, list:[1, 2]}}`)
	v.expectResults(`{do:'mlsread', path:['a','b/c']}`, `{big:'12345678901234567890',data:'1.5',list:'[1,2]',on:'true',type:'String'}`)
	v.expectResults(`{do:'mk', path:['a',7,'$link']}, {do:'ls', path:['a','','ignored']}, {do:'ls', path:['a','7']}`, `null,['7','b/c'],['$link']`)
	v.expectResults(`{do:'mk', path:[], meta:{k:'v'}}, {do:'mread', path:[''], slot:'k'}`, `null,'v'`)
}

func TestLinksShareNodesAndMayFormCycles(t *testing.T) {
	v := start(t, server.Config{})
	v.do(`{do:'mk', path:['a','b']}, {do:'mk', path:['c']}, {do:'link', dest:[], slot:'c', source:['a','b']}, {do:'link', dest:['c'], slot:'up', source:[]}`)
	v.expectResults(`{do:'mwrite', path:['c'], slot:'k', value:'v'}, {do:'mread', path:['a','b'], slot:'k'}`, `null,'v'`)
	v.expectResults(`{do:'rm', path:[], slot:'a'}, {do:'mread', path:[`+strings.Repeat(`'c','up',`, 300)+`'c'], slot:'k'}`, `null,'v'`)
}

func TestSlotsAndMetaSlotsAreRemovedAndRenamedApart(t *testing.T) {
	v := start(t, server.Config{})
	const show = `, {do:'ls', path:[]}, {do:'mlsread', path:[]}`
	v.do(`{do:'mk', path:['a','child']}, {do:'mk', path:['b']}, {do:'mk', path:['c']}, {do:'mk', path:[], meta:{a:'1', b:'2', c:'3'}}`)
	for _, step := range [][2]string{
		{`{do:'rename', path:[], old:'a', new:'b'}`, `['b','c'],{a:'1',b:'2',c:'3'}`},
		{`{do:'mrename', path:[], old:'a', new:'c'}`, `['b','c'],{b:'2',c:'1'}`},
		{`{do:'rename', path:[], old:'absent', new:'b'}`, `['b','c'],{b:'2',c:'1'}`},
		{`{do:'mrename', path:[], old:'absent', new:'b'}`, `['b','c'],{b:'2',c:'1'}`},
		{`{do:'rename', path:[], old:'b', new:'b'}`, `['b','c'],{b:'2',c:'1'}`},
		{`{do:'mrename', path:[], old:'b', new:'b'}`, `['b','c'],{b:'2',c:'1'}`},
		{`{do:'rm', path:[], slot:'absent'}`, `['b','c'],{b:'2',c:'1'}`},
		{`{do:'mrm', path:[], slot:'absent'}`, `['b','c'],{b:'2',c:'1'}`},
		{`{do:'vanish'}`, `['b','c'],{b:'2',c:'1'}`},
		{`{do:'rename', path:[], old:'c', new:''}`, `['b'],{b:'2',c:'1'}`},
		{`{do:'mrm', path:[], slot:'b'}`, `['b'],{c:'1'}`},
	} {
		v.expectResults(step[0]+show, "null,"+step[1])
	}
	v.expectResults(`{do:'ls', path:['b']}, {do:'rm', path:[], slot:'b'}, {do:'ls', path:['b']}, {do:'mls', path:[]}`, `['child'],null,null,['c']`)
}

func TestAMissingPathFailsOnlySomeActions(t *testing.T) {
	v := start(t, server.Config{})
	const members = `path:['no','where'], slot:'s', old:'a', new:'b', value:'v'}`
	for _, name := range []string{"ls", "mread", "obj", "rm", "mrm", "rename", "mrename", "nop"} {
		v.expectResults(`{do:'`+name+`', `+members, `null`)
	}
	for _, name := range []string{"mwrite", "mls", "mlsread"} {
		v.expectError(`{do:'`+name+`', `+members, "invalid path")
	}
	v.expectError(`{do:'mwrite', path:['no']}`, "invalid path")
	v.expectError(`{do:'link', dest:['no'], slot:'s', source:[]}`, "invalid path")
	v.expectError(`{do:'link', dest:[], slot:'s', source:['no']}`, "invalid path")
	// None of that has written, and neither has the server.
	v.expectReply("/v1/read", `{}`, 200, `'clock':0}`)
}

func TestLsPages(t *testing.T) {
	v := start(t, server.Config{})
	v.do(`{do:'mk', path:['e']}, {do:'mk', path:['a']}, {do:'mk', path:['c']}`)
	for options, want := range map[string]string{
		`null`:                             `['a','c','e']`,
		`{start:'c'}`:                      `['c','e']`,
		`{start:'b', max:1}`:               `['c']`,
		`{start:'f'}`:                      `[]`,
		`{max:0}`:                          `[]`,
		`{max:'2'}`:                        `['a','c']`,
		`{max:1e30, start:null}`:           `['a','c','e']`,
		`{reverse:1, start:''}`:            `['e','c','a']`,
		`{reverse:true, start:'c'}`:        `['c','a']`,
		`{reverse:1, start:'d'}`:           `['c','a']`,
		`{reverse:1, start:'z', max:2}`:    `['e','c']`,
		`{reverse:false, justCount:0}`:     `['a','c','e']`,
		`{justCount:1}`:                    `3`,
		`{justCount:1, start:'b'}`:         `2`,
		`{returnCount:1, max:2, inline:1}`: `2`,
	} {
		v.expectResults(`{do:'ls', path:[], options:`+options+`}`, want)
	}
	var many []string
	for i := range 700 {
		many = append(many, fmt.Sprintf(`{do:'mk', path:['a','%03d']}`, i))
	}
	v.do(strings.Join(many, ","))
	v.expectResults(`{do:'ls', path:['a'], options:{justCount:1}}, {do:'ls', path:['a'], options:{justCount:1, reverse:1, start:'599'}}`, `700,600`)
}

func TestInlineAndObjGiveValuesTheirTypes(t *testing.T) {
	v := start(t, server.Config{})
	for name, meta := range map[string]string{
		"name": `{type:'String', data:'30'}`, "age": `{type:'Number', data:'30'}`, "born": `{type:'Date', data:'1.5e3'}`,
		"odd": `{type:'Number', data:'NaN'}`, "untyped": `{data:'x'}`, "empty": `{type:'String'}`,
	} {
		v.do(`{do:'mk', path:['people','john','` + name + `'], meta:` + meta + `}`)
	}
	const john = `{age:30,born:1500,name:'30',odd:null}`
	v.expectResults(`{do:'mk', path:['people','zoe']}, {do:'obj', path:['people','john']}`, `null,`+john)
	v.expectResults(`{do:'ls', path:['people'], options:{inline:1}}`, `[['john',`+john+`],['zoe',{}]]`)
}

func TestAFailureNamesItsActionAndUndoesTheRequest(t *testing.T) {
	v := start(t, server.Config{})
	v.do(`{do:'mk', path:['a'], meta:{old:'0'}}`)
	const bad = `{do:'mwrite',path:['b'],slot:'k',value:'v'}`
	const request = `[{do:'mk',path:['a','c'],meta:{k:'1'}},{do:'mk',path:['a'],meta:{k:'1',old:'1'}},{do:'mk',path:['a'],meta:{k:'2'}},{do:'sync',dt:0},` + bad + `]`
	v.expectReply("/vertex", request, 500, `{message:'invalid path',action:`+bad+`,actionIndex:4,request:`+request+`}`)
	v.expectResults(`{do:'mlsread', path:['a']}, {do:'ls', path:['a']}`, `{old:'0'},[]`)
}

func TestATriggerCanRefuseARequest(t *testing.T) {
	v := start(t, server.Config{Triggers: []tree.Trigger{{Path: "vertex/nodes/{id}/meta/banned", Run: func(*tree.Event) error { return errors.New("no") }}}})
	v.expectReply("/vertex", `[{do:'mk', path:['a']}, {do:'mk', path:['b'], meta:{banned:1}}]`, 500, `/meta/banned: no',request:`)
	v.expectResults(`{do:'ls', path:[]}`, `[]`)
}

func TestBadRequestsSayWhatIsWrong(t *testing.T) {
	v := start(t, server.Config{Limits: server.Limits{ValueBytes: 100, MessageBytes: 10_000}})
	for action, message := range map[string]string{
		`{do:'fly'}`:                               "invalid api method api_fly",
		`['mk','a/b']`:                             `under "do"`,
		`'mk'`:                                     `under "do"`,
		`{do:'mk', path:'a/b'}`:                    `"path" must be a list`,
		`{do:'ls'}`:                                `"path" must be a list`,
		`{do:'ls', path:[null]}`:                   `"path" must be a list`,
		`{do:'mk', path:['a','','b']}`:             "invalid path",
		`{do:'mk', path:['a\u0000']}`:              "NUL",
		`{do:'mk', path:[], meta:{k:null}}`:        `"k" must be a string`,
		`{do:'mk', path:[], meta:'k'}`:             `"meta" must be a dictionary`,
		`{do:'mk', path:[], meta:{_mode:'755'}}`:   "like rwxr-x---",
		`{do:'mwrite', path:[], slot:'k'}`:         `"value" must be a string`,
		`{do:'rename', path:[], old:'k'}`:          `"new" must be a string`,
		`{do:'rm', path:[], slot:['k']}`:           `"slot" must be a string`,
		`{do:'ls', path:[], options:{max:-1}}`:     `"max" must be a number`,
		`{do:'sync', dt:'soon'}`:                   `"dt" must be a number`,
		`{do:'link', dest:[], slot:'', source:[]}`: "not empty",
		`{do:'mwrite', path:[], slot:'k', value:'` + strings.Repeat("x", 101) + `'}`: "the limit is 100",
	} {
		v.expectError(`{do:'mk', path:['first']}, `+action, message)
	}
	if reply := v.expectReply("/vertex", " ", 500, ""); reply != `"no json found in request"` {
		t.Errorf("an empty body gave %s", reply)
	}
	v.expectReply("/vertex", `[{do:`, 500, "bad JSON on line 1")
	v.expectReply("/vertex", `{do:'nop'}`, 500, "a list of actions")
	v.expectReply("/vertex", strings.Repeat(" ", 10_001), 413, "too_large")
	v.expectResults(``, ``)
	v.expectReply("/v1/read", `{}`, 200, `'clock':0}`)
}

func TestARequestIsBoundedInTimeAndInItsResults(t *testing.T) {
	start(t, server.Config{Limits: server.Limits{RequestTime: time.Nanosecond}}).expectReply("/vertex", `[{do:'ls', path:[]}]`, 500, "took more than 1ns")
	v := start(t, server.Config{})
	v.do(`{do:'mk', path:['a'], meta:{type:'Number', data:'` + strings.Repeat(" ", 1<<20-1) + `1'}}`)
	v.expectError(strings.Repeat(`{do:'obj', path:[]},`, 255)+`{do:'obj', path:[]}`, "ask for less")
}

func TestTheMethodAndTheRestOfTheURLAreIgnored(t *testing.T) {
	v := start(t, server.Config{})
	if status, reply := v.send(http.MethodGet, "/vertex/any?thing", "\ufeff[{\"do\":\"ls\",\r\n\"path\":[]}]\r\n"); status != 200 || reply != "[[]]" {
		t.Errorf("got %d %s", status, reply)
	}
}

func TestConcurrentRequestsAreNeverSeenInPart(t *testing.T) {
	v := start(t, server.Config{})
	v.do(`{do:'mk', path:['a'], meta:{n:0}}, {do:'mk', path:['b'], meta:{n:0}}`)
	var clients sync.WaitGroup
	for c := range 4 {
		clients.Go(func() {
			for i := range 25 {
				v.do(fmt.Sprintf(`{do:'mk', path:['a'], meta:{n:%d}}, {do:'mk', path:['b'], meta:{n:%[1]d}}, {do:'mk', path:['all',%[1]d]}`, 100*c+i))
				if a, b, _ := strings.Cut(v.do(`{do:'mread', path:['a'], slot:'n'}, {do:'mread', path:['b'], slot:'n'}`), ","); a != b {
					t.Errorf("read %s and %s", a, b)
				}
			}
		})
	}
	clients.Wait()
	v.expectResults(`{do:'ls', path:['all'], options:{justCount:1}}`, `100`)
}

func BenchmarkRequests(b *testing.B) {
	v := start(b, server.Config{})
	i := 0
	mk := func() {
		i++
		v.do(fmt.Sprintf(`{do:'mk', path:['rows',%d], meta:{type:'Number', data:%[1]d}}, {do:'sync', dt:1}`, i))
	}
	for range 1000 {
		mk()
	}
	b.Run("mk", func(b *testing.B) {
		for b.Loop() {
			mk()
		}
	})
	b.Run("ls", func(b *testing.B) {
		for b.Loop() {
			v.do(`{do:'ls', path:['rows'], options:{start:'5', max:20}}`)
		}
	})
}
