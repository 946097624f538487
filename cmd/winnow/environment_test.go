package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/spf13/cobra"
)

// variables are additions to a command's environment, each as NAME=VALUE.
type variables []string

func (v variables) launch(t *testing.T, stdin string, args ...string) *process {
	t.Helper()
	return launchWith(t, func(cmd *exec.Cmd) {
		cmd.Env = append(cmd.Env, v...)
		cmd.Stdin = strings.NewReader(stdin)
	}, args...)
}

func (v variables) run(t *testing.T, args ...string) outcome {
	t.Helper()
	return v.launch(t, "", args...).outcome()
}

func TestServeTakesItsFlagsFromVariables(t *testing.T) {
	t.Parallel()
	data := filepath.Join(t.TempDir(), "data")
	p := variables{"WINNOW_DATA=" + data, "WINNOW_LISTEN=127.0.0.1:0", "WINNOW_TEXT_LISTEN=", "WINNOW_MAX_KEY=8\r", "WINNOW_CACHE=", "WINNOW_LOG_LEVEL=loud"}.
		launch(t, "", "serve", "--log-level", "error")
	server := variables{"WINNOW_SERVER=" + strings.TrimPrefix(p.line(), "HTTP and WebSocket: ")}
	server.run(t, "put", "short", "1").prints(`{"clock":2}`)
	server.run(t, "put", "far-too-long", "1").fails("8")
	append(server, "WINNOW_ASOF=0").run(t, "get", "short").prints(`{"data":{"short":null}`)
	p.signal(syscall.SIGTERM)
	if o := p.outcome(); o.status != 0 || o.stdout != "" || o.stderr != "" {
		t.Errorf("got %+v, want no text listener and no log", o)
	}
	_, err := os.Stat(data)
	must(t, err)
}

func TestABadValueNamesItsVariable(t *testing.T) {
	t.Parallel()
	for variable, mention := range map[string]string{
		"WINNOW_CACHE=lots":              "256MiB",
		"WINNOW_SERVE_MAX_WATCHES=-1":    "above zero",
		"WINNOW_INSECURE=yes":            "true or false",
		"WINNOW_LOG_LEVEL=loud":          "debug, info",
		"WINNOW_MAX_KEY=1GiB":            "key size",
		"WINNOW_CONFIG=":                 "name of a file",
		"WINNOW_CONFIG=nothing-here.yml": "nothing-here.yml",
	} {
		name, _, _ := strings.Cut(variable, "=")
		variables{variable}.run(t, "serve", "--listen", "127.0.0.1:0", "--text-listen", "127.0.0.1:0").fails(name, mention)
	}
}

func TestVariablesAreNotEchoed(t *testing.T) {
	t.Parallel()
	const secret = "hush-hush"
	d := serve(t, "--config", save(t, "winnow.yaml", "auth: {secret: a secret that is long enough to do}"))
	token := variables{"WINNOW_SERVER=" + d.web, "WINNOW_TOKEN=" + secret}
	refused := token.run(t, "get", "a")
	misplaced := append(token, "WINNOW_ASOF="+secret).run(t, "get", "a")
	refused.fails("WINNOW_TOKEN")
	misplaced.fails("WINNOW_ASOF")
	help := token.run(t, "get", "--help")
	if all := refused.stderr + misplaced.stderr + help.stdout; strings.Contains(all, secret) || !strings.Contains(help.stdout, "WINNOW_LOG_LEVEL") {
		t.Errorf("got %s", all)
	}
}

func TestShellAmongVariablesMeantForOtherCommands(t *testing.T) {
	t.Parallel()
	d := serve(t)
	d.run("put", "a", `"served"`).prints(`{"clock":`)
	const request, served, empty = `read (path=("a") result=value)`, `ok "served"`, "error EMPTY"
	shell := func(v variables, flags ...string) outcome {
		return v.launch(t, request, append([]string{"shell"}, flags...)...).outcome()
	}
	ofServe := variables{"WINNOW_DATA=" + d.data, "WINNOW_CACHE=1MiB", "WINNOW_LOG_LEVEL=info"}
	shell(ofServe, "--server", d.text).prints(served)
	shell(append(ofServe, "WINNOW_SERVER="+d.web, "WINNOW_SHELL_SERVER="+d.text)).prints(served)
	shell(variables{"WINNOW_CACHE=1MiB", "WINNOW_SERVER=" + d.text}).prints(served)
	shell(variables{"WINNOW_SERVER=" + d.text}, "--data", t.TempDir()).prints(empty)
	shell(variables{"WINNOW_DATA=" + t.TempDir()}).prints(empty)
	shell(append(ofServe, "WINNOW_SERVER="+d.text)).fails("WINNOW_DATA and WINNOW_SERVER are both set")
	shell(variables{"WINNOW_SERVER=" + d.web}).fails("speaks HTTP", "WINNOW_SHELL_SERVER")
}

func TestAnyCommandsFlagsHaveVariables(t *testing.T) {
	root := &cobra.Command{Use: "winnow"}
	new(environment).extend(root)
	later := &cobra.Command{Use: "added-later", PersistentPreRun: func(*cobra.Command, []string) {}, Run: func(*cobra.Command, []string) {}}
	pace := later.Flags().Duration("new-pace", 0, "")
	names := later.Flags().StringArray("name", []string{"default"}, "")
	must(t, later.MarkFlagRequired("name"))
	root.AddCommand(later)
	root.SetArgs([]string{"added-later"})
	t.Setenv("WINNOW_NEW_PACE", "1s")
	t.Setenv("WINNOW_ADDED_LATER_NEW_PACE", "2s")
	t.Setenv("WINNOW_NAME", "a,b\r\nc\n")
	must(t, root.Execute())
	if *pace != 2*time.Second || strings.Join(*names, "|") != "a,b|c" {
		t.Errorf("got %v and %q", *pace, *names)
	}
}
