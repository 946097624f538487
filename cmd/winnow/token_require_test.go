package main

import (
	"strings"
	"testing"
)

func TestMintedTokensMeetTheAudiencesAndRequire(t *testing.T) {
	t.Parallel()
	config := save(t, "winnow.yaml", strings.Replace(auth, "}", ", audience: [web, mobile], require: auth.azp == 'web'}", 1))
	winnow(t, "token", "ann", "--config", config).fails("auth.require", "--claim")
	winnow(t, "token", "ann", "--config", config, "--admin", "--claim", "azp=other").fails("auth.require", "--claim")
	d := serve(t, "--config", config)
	d.run("put", tokenFlag(t, config, "ann", "--claim", "azp=web"), "n", "1").prints(`{"clock":`)
	// A token that is meant to be refused can still be made.
	d.run("get", tokenFlag(t, config, "ann", "--claim", "azp=web", "--claim", "exp:=1"), "n").fails("expired")
}
