package server_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
)

const teamNotes = withAuth + `
define:
  team: auth.app.team
rules:
  notes/{name}: {read: name == team, write: name == team && auth.editor}
`

func teamToken(t *testing.T, user, team, session string, editor bool) string {
	t.Helper()
	token, err := access.JWT{Secret: []byte(secret)}.Mint(user, time.Hour, access.Claims{
		"sid": session, "editor": editor, "app": map[string]any{"team": team, "lastLogin": session},
	})
	must(t, err)
	return token
}

func TestAClaimThatNoReadRuleUsesResetsNothing(t *testing.T) {
	s := start(t, server.Config{Application: application(t, teamNotes)})
	s.allows("root", `{"notes":{"red":1,"blue":2}}`)
	p := s.dial()
	first := p.ask("[" + helloWith(teamToken(t, "ann", "red", "1", false)) + "," + watchNotes + "]")
	refreshed := p.ask(helloWith(teamToken(t, "ann", "red", "2", true)))
	equal(t, refreshed.Reset, false)
	equal(t, string(refreshed.Parts), `[{"id":9,"result":[[]]}]`)

	// A conditional write that was queued offline arrives with a third token.
	later := s.dial()
	equal(t, later.ask(fmt.Sprintf(`{"op":"hello","id":9,"auth":%q,"resume":%q}`, teamToken(t, "ann", "red", "3", true), first.Token)).Reset, false)
	written := later.ask(fmt.Sprintf(`{"op":"write","id":2,"resume":%q,"write":{"merge":{"notes":{"merge":{"red":{"set":3,"if":%d}}}}}}`, first.Token, first.Clock))
	equal(t, strings.Contains(string(written.Parts), `"written"`), true)

	equal(t, later.ask(helloWith(teamToken(t, "ann", "blue", "3", true))).Reset, true)
}

func TestUsersShareASubscriptionIfTheClaimsThatRulesReadAgree(t *testing.T) {
	s := start(t, server.Config{Application: application(t, teamNotes)})
	s.allows("root", `{"notes":{"red":1,"blue":2}}`)
	for user, team := range map[string]string{"ann": "red", "bob": "red", "cy": "red", "di": "blue"} {
		parts := string(s.dial().ask("[" + helloWith(teamToken(t, user, team, user, false)) + "," + watchNotes + "]").Parts)
		equal(t, strings.Contains(parts, "red"), team == "red")
		equal(t, strings.Contains(parts, "blue"), team == "blue")
	}
	equal(t, s.metric("winnow_subscriptions"), 2)
}

func TestAChangedDefinitionResetsClients(t *testing.T) {
	s := start(t, server.Config{Application: application(t, teamNotes)})
	p := s.dial()
	p.ask("[" + helloWith(teamToken(t, "ann", "red", "1", false)) + "," + watchNotes + "]")
	must(t, s.Configure(t.Context(), *application(t, strings.Replace(teamNotes, "team: auth.app.team", "team: auth.app.team + 'x'", 1))))
	equal(t, p.next().Reset, true)
}
