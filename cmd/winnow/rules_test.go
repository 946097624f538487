package main

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"
)

// rulesManual returns the blocks of one kind in docs/rules.md.
func rulesManual(t *testing.T, kind string) (blocks []string) {
	page, err := os.ReadFile("../../docs/rules.md")
	must(t, err)
	for _, found := range regexp.MustCompile("(?s)```"+kind+"\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		blocks = append(blocks, found[1])
	}
	return blocks
}

func TestTheManualsCasesPassAndFailWithATypo(t *testing.T) {
	t.Parallel()
	files := rulesManual(t, "yaml")
	cases := save(t, "rules.test.yaml", files[1])
	passed := winnow(t, "rules", "test", cases, "--config", save(t, "winnow.yaml", files[0]))
	passed.prints("ok   " + cases + ":11: a member reads an issue\n")
	if !strings.HasSuffix(passed.stdout, "\n5 passed, 0 failed\n") {
		t.Errorf("it printed %s", passed.stdout)
	}

	failed := winnow(t, "rules", "test", cases, "--config", save(t, "winnow.yaml", strings.Replace(files[0], "data.team", "data.taem", 1)))
	for _, want := range []string{"FAIL " + cases + ":11: ", "no such key: taem", "\n3 passed, 2 failed\n"} {
		if failed.status != 1 || !strings.Contains(failed.stdout, want) {
			t.Errorf("status %d, and no %q in %s", failed.status, want, failed.stdout)
		}
	}
	winnow(t, "rules", "tset", cases).fails("unknown command")
}

func TestExplainPrintsWhatTheManualShows(t *testing.T) {
	t.Parallel()
	config := save(t, "winnow.yaml", strings.Replace(rulesManual(t, "yaml")[0], "auth:\n  secret_env: WINNOW_SECRET\n", auth, 1))
	d := serve(t, "--config", config)
	admin := tokenFlag(t, config, "ann", "--admin")
	d.run("put", admin, "teams/red", `{"owner":"ann","members":{"ann":true}}`).prints(`{"clock":`)
	d.run("put", admin, "issues/1", fmt.Sprintf(`{"team":"red","title":"Leak","by":"ann","created":%d}`, time.Now().UnixMilli())).prints(`{"clock":`)
	explain := func(args ...string) outcome {
		return winnow(t, append([]string{"rules", "explain", "--server", d.web}, args...)...)
	}
	_, shown, _ := strings.Cut(rulesManual(t, "console")[0], "\n")
	explain(admin, "--as", "bob", "--write", "issues/1", `{"title": "Mine"}`).prints(shown)
	explain(admin, "--as", "ann", "issues/1/title").prints(`The user "ann" gets {"issues":{"1":{"title":"Leak"}}}`)
	explain(admin, "--as", "bob", "--claim", "admin:=true", "--file", save(t, "query.json", "\ufeff{\"teams\": {}}\r\n")).prints(`The user "bob" gets {"teams":{}}` + "\nNo read or write rule applies")
	explain(admin, "--claim", "a=b", "issues").fails("--as")
	explain(tokenFlag(t, config, "bob"), "issues").fails("for admins")
}
