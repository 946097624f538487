package vertex_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server"
)

const (
	noRead  = "insufficient read permissions on path"
	noWrite = "invalid write permissions"
	noMk    = "insufficient write permissions on path"
)

func TestEachUserHasOneThirdOfTheMode(t *testing.T) {
	nobody := start(t, server.Config{})
	ann, bob, eve := nobody.addUser("ann"), nobody.addUser("bob"), nobody.addUser("eve")
	ann.do(`{do:'mk', path:['_internal','groups','staff','bob']}, {do:'mk', path:['_internal','groups','staff','ann']}`)
	ann.do(`{do:'mk', path:['n','child'], meta:{k:'v'}}, {do:'mk', path:['n'], meta:{_user:'ann', _group:'staff'}}`)
	thirds := []string{"rwx", "r--", "-wx", "--x", "-w-", "---"}
	for i := range thirds {
		mode := thirds[i] + thirds[(i+1)%6] + thirds[(i+3)%6]
		ann.do(`{do:'mwrite', path:['n'], slot:'_mode', value:'` + mode + `'}`)
		for _, c := range []struct {
			testClient
			letters string
		}{{ann, mode[:3]}, {bob, mode[3:6]}, {eve, mode[6:]}, {nobody, mode[6:]}} {
			passes := strings.ContainsAny(c.letters, "rx")
			reads, writes := strings.Contains(c.letters, "r"), passes && strings.Contains(c.letters, "w")
			for action, allowed := range map[string]bool{
				`{do:'mread', path:['n','child'], slot:'k'}`:         passes,
				`{do:'ls', path:['n']}`:                              reads,
				`{do:'obj', path:['n']}`:                             reads,
				`{do:'mls', path:['n']}`:                             reads,
				`{do:'mlsread', path:['n']}`:                         reads,
				`{do:'mread', path:['n'], slot:'k'}`:                 reads,
				`{do:'mwrite', path:['n'], slot:'k', value:'v'}`:     writes,
				`{do:'mk', path:['n'], meta:{k:'v'}}`:                writes,
				`{do:'mk', path:['n','` + mode + c.letters + `']}`:   writes,
				`{do:'link', dest:['n'], slot:'root', source:[]}`:    writes,
				`{do:'rm', path:['n'], slot:'root'}`:                 writes,
				`{do:'mrm', path:['n'], slot:'k'}`:                   writes,
				`{do:'rename', path:['n'], old:'root', new:'other'}`: writes,
				`{do:'mrename', path:['n'], old:'k', new:'l'}`:       writes,
			} {
				if allowed {
					c.do(action)
				} else {
					c.expectError(action, "permissions")
				}
			}
		}
	}
}

func TestOnlyTheOwnerChangesPermissions(t *testing.T) {
	nobody := start(t, server.Config{})
	ann, bob := nobody.addUser("ann"), nobody.addUser("bob")
	// In either order, a node is open until it has both an owner and a mode.
	nobody.do(`{do:'mk', path:['m'], meta:{_mode:'rwx------'}}, {do:'mwrite', path:['m'], slot:'_user', value:'ann'}`)
	nobody.do(`{do:'mk', path:['n'], meta:{_user:'ann', k:'bob'}}, {do:'mwrite', path:['n'], slot:'_mode', value:'rwxrwxrwx'}`)
	bob.expectError(`{do:'ls', path:['m']}`, noRead+" /m")
	for _, action := range []string{
		`{do:'mwrite', path:['n'], slot:'_user', value:'bob'}`, `{do:'mk', path:['n'], meta:{_group:'g'}}`, `{do:'mrm', path:['n'], slot:'_mode'}`,
		`{do:'mrename', path:['n'], old:'k', new:'_user'}`, `{do:'mrename', path:['n'], old:'_user', new:'k'}`,
	} {
		bob.expectError(action, "only the owner")
	}
	bob.do(`{do:'mk', path:['n'], meta:{_user:'ann', k:'v'}}`)
	ann.expectError(`{do:'mwrite', path:['n'], slot:'_mode', value:'r--r--r--'}, {do:'mrm', path:['n'], slot:'k'}`, noWrite)
	ann.do(`{do:'mk', path:['n'], meta:{_user:'bob', _mode:'rwxr--r--', k:'yours'}}`)
	ann.expectError(`{do:'mk', path:['n','child']}`, noMk)
	bob.do(`{do:'mk', path:['n','child']}`)
}

func TestAnAbsentOwnerOrGroupIsNobodys(t *testing.T) {
	nobody := start(t, server.Config{})
	null := nobody.addUser("null")
	nobody.do(`{do:'mk', path:['_internal','groups','null','null']}, {do:'mk', path:['home'], meta:{_user:'ann', _mode:'rwxrwx---'}}`)
	null.expectOwner(false)
	null.expectError(`{do:'ls', path:['_internal','groups','null']}`, noRead)
}

func TestListingShowsNothingOfUnreadableChildren(t *testing.T) {
	nobody := start(t, server.Config{})
	ann := nobody.addUser("ann")
	const closed = `_user:'ann', _mode:'rwx--x--x'`
	ann.do(`{do:'mk', path:['p','a','pin'], meta:{type:'Number', data:1, ` + closed + `}}, {do:'mk', path:['p','b','x'], meta:{type:'Number', data:2}}, {do:'mk', path:['p','b'], meta:{` + closed + `}}`)
	const look = `{do:'ls', path:['p'], options:{inline:1}}, {do:'obj', path:['p','a']}`
	ann.expectResults(look, `[['a',{pin:1}],['b',{x:2}]],{pin:1}`)
	nobody.expectResults(look, `[['a',{}],['b',null]],{}`)
}

// expectOwner checks that v is logged in as the owner of /home, or that it is not.
func (v testClient) expectOwner(owner bool) {
	v.t.Helper()
	if owner {
		v.do(`{do:'ls', path:['home']}`)
	} else {
		v.expectError(`{do:'ls', path:['home']}`, noRead)
	}
}

const annsHome = `{do:'mk', path:['home'], meta:{_user:'ann', _mode:'rwx------'}}`

func TestLoginFollowsThePassword(t *testing.T) {
	nobody := start(t, server.Config{})
	const odd = `p%20"ä\ =x`
	nobody.do(annsHome + "," + signUp("ann", odd))
	nobody.as("ann", odd).expectOwner(true)
	for _, wrong := range []testClient{nobody, nobody.as("ann", ""), nobody.as("ann", "*"), nobody.as("bob", odd), nobody.as("ann", `p "ä\ =x`)} {
		wrong.expectOwner(false)
		wrong.do(`{do:'mk', path:['open']}`)
	}
	if reply := nobody.as("ann", "hunter2").expectReply("/vertex", `[{do:'ls', path:['home']}]`, 500, noRead); strings.Contains(reply, "hunter2") {
		t.Errorf("the denial has the password: %s", reply)
	}
	nobody.as("ann", odd).do(`{do:'mk', path:['_internal','users','ann','password']}, {do:'mwrite', path:['_internal','users','ann','password'], slot:'data', value:'next'}`)
	nobody.as("ann", odd).expectOwner(false)
	ann := nobody.as("ann", "next")
	ann.expectOwner(true)
	ann.expectResults(`{do:'mread', path:['_internal','users','ann','password'], slot:'data'}`, `'*'`)
	ann.do(`{do:'rm', path:['_internal','users','ann'], slot:'password'}`)
	ann.expectOwner(false)
	nobody.expectError(signUp("ann", "mine"), noRead)
}

func TestAnAccountCanBeMadeInSeveralRequestsAndRemoved(t *testing.T) {
	nobody := start(t, server.Config{})
	const path = `path:['_internal','users','ann','private','password']`
	nobody.do(annsHome + `, {do:'mk', ` + path + `}`)
	nobody.do(`{do:'mwrite', ` + path + `, slot:'data', value:'pw'}, {do:'mk', path:['_internal','users','ann'], meta:{email:'a@example.com'}}`)
	ann := nobody.as("ann", "pw")
	ann.expectOwner(true)
	ann.do(`{do:'link', dest:['_internal','users','ann'], slot:'home', source:['home']}, {do:'rm', path:['_internal','users'], slot:'ann'}`)
	ann.expectOwner(false)
}

func TestInternalIsClosedToOthers(t *testing.T) {
	nobody := start(t, server.Config{})
	ann, eve := nobody.addUser("ann"), nobody.addUser("eve")
	ann.do(annsHome + `, {do:'mk', path:['_internal','groups','staff','ann']}, {do:'mk', path:['loop']}, {do:'link', dest:['loop'], slot:'root', source:[]}`)
	for _, v := range []testClient{nobody, eve} {
		for _, root := range []string{``, `'loop','root',`} {
			for _, action := range []string{
				`{do:'ls', path:[@'_internal']}`, `{do:'ls', path:[@'_internal','users']}`, `{do:'ls', path:[@'_internal','users','ann']}`,
				`{do:'mread', path:[@'_internal','users','ann','private','password'], slot:'data'}`,
				`{do:'mk', path:[@'_internal','users','ann','password'], meta:{data:'x'}}`,
				`{do:'mk', path:[@'_internal'], meta:{_user:'eve'}}`, `{do:'mk', path:[@'_internal','users'], meta:{_mode:'---------'}}`,
				`{do:'mk', path:[@'_internal','other']}`, `{do:'mk', path:[@'_internal','groups','staff','eve']}`,
				`{do:'rm', path:[@'_internal','users'], slot:'ann'}`, `{do:'rm', path:[@'_internal','groups'], slot:'staff'}`,
				`{do:'rm', path:[@'_internal'], slot:'users'}`, `{do:'rm', path:[@''], slot:'_internal'}`,
				`{do:'rename', path:[@'_internal','users'], old:'eve', new:'ann'}`,
				`{do:'rename', path:[@''], old:'_internal', new:'open'}`, `{do:'rename', path:[@''], old:'_internal', new:''}`,
				`{do:'link', dest:[@'_internal','users'], slot:'ann', source:['loop']}`,
			} {
				v.expectError(strings.ReplaceAll(action, "@", root), "permissions")
			}
		}
		v.expectError(`{do:'link', dest:[], slot:'open', source:['_internal','users']}`, "no link may lead")
		v.expectError(`{do:'link', dest:[], slot:'_internal', source:['loop']}`, "only mk")
		v.expectError(`{do:'rename', path:[], old:'loop', new:'_internal'}`, "only mk")
		v.expectResults(`{do:'ls', path:[], options:{inline:1, max:1}}`, `[['_internal',null]]`)
	}
	ann.expectOwner(true)
	nobody.expectResults(`{do:'mk', path:['loop','_internal','users']}, {do:'ls', path:['loop','_internal']}`, `null,['users']`)
}

func TestNothingUnhashedBecomesAPassword(t *testing.T) {
	ann := start(t, server.Config{}).addUser("ann")
	const account = `'_internal','users','ann'`
	ann.do(`{do:'mk', path:[` + account + `,'draft'], meta:{data:'plain'}}, {do:'mk', path:[` + account + `,'private','password'], meta:{next:'plain'}}`)
	for _, slot := range []string{"password", "private"} {
		ann.expectError(fmt.Sprintf(`{do:'rename', path:[%s], old:'draft', new:'%s'}`, account, slot), "only mk")
		ann.expectError(fmt.Sprintf(`{do:'link', dest:[%s], slot:'%s', source:[]}`, account, slot), "only mk")
	}
	ann.expectError(`{do:'mrename', path:[`+account+`,'private','password'], old:'next', new:'data'}`, "must be set by mwrite")
	ann.expectError(`{do:'link', dest:[], slot:'alias', source:[`+account+`,'private','password']}`, "no link may lead")
}
