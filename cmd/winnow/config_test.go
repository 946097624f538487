package main

import (
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

const (
	auth      = "auth: {secret: 0123456789abcdef0123456789abcdef}\n"
	ownNotes  = auth + "rules:\n  notes/{user}: {read: user == auth.sub, write: user == auth.sub}\n"
	teamNotes = auth + "rules:\n  notes: {read: auth.team == 7}\n"
)

func save(t *testing.T, name, content string) string {
	t.Helper()
	if !filepath.IsAbs(name) {
		name = filepath.Join(t.TempDir(), name)
	}
	must(t, os.WriteFile(name, []byte(content), 0o600))
	return name
}

func tokenFlag(t *testing.T, config string, args ...string) string {
	t.Helper()
	o := winnow(t, append([]string{"token", "--config", config}, args...)...)
	o.prints("ey")
	return "--token=" + strings.TrimSpace(o.stdout)
}

func TestCommandsShowTheirToken(t *testing.T) {
	t.Parallel()
	config := save(t, "winnow.yaml", ownNotes)
	d := serve(t, "--config", config)
	ann := tokenFlag(t, config, "ann")
	admin := tokenFlag(t, config, "root", "--admin")
	d.run("put", ann, "notes/ann", "1").prints(`{"clock":`)
	d.run("put", ann, "notes/bob", "2").fails("/notes/bob")
	d.run("put", admin, "notes/bob", "2").prints(`{"clock":`)
	d.run("get", ann, "notes").prints(`{"data":{"notes":{"ann":1}}`)
	d.run("get", strings.Replace(ann, "=", "=\ufeffBearer ", 1)+"\r\n", "notes").prints(`{"data":{"notes":{"ann":1}}`)
	d.run("get", "notes").prints(`{"data":{"notes":null}`)
	d.run("get", "--token=wrong", "notes").fails("not a JSON Web Token")
	d.run("watch", "--token=wrong", "notes").fails("not a JSON Web Token")
	d.run("backup", ann, filepath.Join(t.TempDir(), "copy")).fails("admin")
	d.run("export", ann, "notes").fails("admin")

	shell := func(flags ...string) outcome {
		return launch(t, `read (path=("notes" "bob") result=value)`, append([]string{"shell", "--server", d.text}, flags...)...).outcome()
	}
	shell(admin).prints(`ok "2"`)
	shell(ann).fails("FORBIDDEN")
	if o := shell(); !strings.HasPrefix(o.stdout, "error FORBIDDEN") {
		t.Errorf("without a token the shell printed %q", o.stdout)
	}

	d.stop(syscall.SIGTERM)
	for _, secret := range []string{"0123456789abcdef", ann[len(ann)-20:], admin[len(admin)-20:]} {
		if strings.Contains(d.stderr.String(), secret) {
			t.Errorf("the log has %q: %s", secret, &d.stderr)
		}
	}
}

func TestHangingUpReloadsTheConfiguration(t *testing.T) {
	t.Parallel()
	config := save(t, "winnow.yaml", ownNotes)
	d := serve(t, "--config", config)
	d.run("put", tokenFlag(t, config, "root", "--admin"), "notes", `{"ann": 1, "bob": 2}`).prints(`{"clock":`)
	w := launch(t, "", "watch", "--server", d.web, tokenFlag(t, config, "ann", "--claim", "team:=7"), "notes")
	reload := func(content string) {
		save(t, config, content)
		d.signal(syscall.SIGHUP)
	}
	shows := func(want string) {
		t.Helper()
		if line := w.line(); !strings.HasPrefix(line, `{"data":{"notes":`+want+`}`) {
			t.Fatalf("the watch printed %s, want %s", line, want)
		}
	}
	shows(`{"ann":1}`)
	reload(teamNotes)
	shows(`{"ann":1,"bob":2}`)
	reload(strings.Replace(teamNotes, "0123", "3210", 1))
	if o := w.outcome(); o.status != 1 || !strings.Contains(o.stderr, "not signed with a key") {
		t.Errorf("under a new secret the watch ended with %d: %s", o.status, o.stderr)
	}
}

func TestAHangUpDuringTheStartIsNotFatal(t *testing.T) {
	t.Parallel()
	// The signal arrives while the starting server waits for its key set. The empty reply then fails the start.
	started := make(chan *process, 1)
	provider := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		p := <-started
		_ = p.cmd.Process.Signal(syscall.SIGHUP)
	}))
	defer provider.Close()
	p := launch(t, "", "serve", "--config", save(t, "winnow.yaml", "auth: {issuer: i, audience: a, jwks_url: '"+provider.URL+"'}"))
	started <- p
	p.outcome().fails("key set")
}

func TestAPutThatWasNeverSentHasAKnownOutcome(t *testing.T) {
	t.Parallel()
	d := serve(t)
	for _, o := range []outcome{d.run("put", "--token=a\nb", "a", "1"), d.run("put", "--server", "https://"+d.web, "a", "1")} {
		if o.status != 1 || strings.Contains(o.stderr, "may or may not") {
			t.Errorf("%q: status %d, %s", o.args, o.status, o.stderr)
		}
	}
}

func TestAMistakenConfigurationIsNamedByLine(t *testing.T) {
	t.Parallel()
	config := save(t, "winnow.yaml", auth+"rules:\n  notes:\n    read: auth.sub ==\n")
	winnow(t, "serve", "--config", config).fails(config + ": line 4")
	winnow(t, "serve", "--config", "absent.yaml").fails("absent.yaml")
	winnow(t, "serve", "--config", "").fails("--config needs")
	winnow(t, "token", "ann", "--config", save(t, "open.yaml", "{}")).fails("no auth")
	winnow(t, "token", "ann", "--config", save(t, "auth.yaml", auth), "--claim", "n:={").fails("NAME:=JSON")
	operators := save(t, "auth.yaml", strings.Replace(auth, "}", ", admin: auth.role == 'operator'}", 1))
	winnow(t, "token", "ann", "--config", operators, "--admin").fails("--claim")
	tokenFlag(t, operators, "ann", "--admin", "--claim", "role=operator")
}

func TestAnExportLeavesOutIndexes(t *testing.T) {
	t.Parallel()
	d := serve(t, "--config", save(t, "winnow.yaml", "indexes:\n  byAge: {source: users, by: age}\n"))
	d.run("put", "users/ann/age", "30").prints(`{"clock":`)
	w := launch(t, "", "watch", "--server", d.web, "byAge")
	for filled := false; !filled; {
		filled = strings.Contains(w.line(), "$link")
	}
	if o := d.run("export"); o.status != 0 || !strings.Contains(o.stdout, "ann") || strings.Contains(o.stdout, "byAge") {
		t.Errorf("status %d, %s, %s", o.status, o.stdout, o.stderr)
	}
}

func TestTLSCoversBothListeners(t *testing.T) {
	t.Parallel()
	// The standard library has a certificate for 127.0.0.1.
	tlsServer := httptest.NewTLSServer(nil)
	tlsServer.Close()
	key, err := x509.MarshalPKCS8PrivateKey(tlsServer.TLS.Certificates[0].PrivateKey)
	must(t, err)
	certFile := save(t, "cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: tlsServer.Certificate().Raw})))
	keyFile := save(t, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))

	p := launch(t, "", "serve", "--listen", "127.0.0.1:0", "--text-listen", "127.0.0.1:0", "--tls-cert", certFile, "--tls-key", keyFile)
	d := &daemon{process: p}
	d.web = lastWord(p.line())
	d.text = lastWord(p.line())
	d.run("put", "--ca", certFile, "a", "1").prints(`{"clock":`)
	d.run("put", "a", "2").fails("--ca")
	d.run("watch", "a").fails("--ca")
	plain := strings.TrimPrefix(d.web, "https://")
	for _, command := range []string{"get", "watch"} {
		winnow(t, command, "--server", plain, "a").fails("https://")
		winnow(t, command, "--server", plain, "--ca", certFile, "a").fails("--ca is for TLS")
	}
	if line := launch(t, "", "watch", "--server", d.web, "--ca", certFile, "a").line(); !strings.HasPrefix(line, `{"data":{"a":1}`) {
		t.Errorf("the watch printed %s", line)
	}
	const request = "read (path=(\"a\") result=value)\n"
	launch(t, request, "shell", "--server", d.text, "--ca", certFile).outcome().prints(`ok "1"`)
	launch(t, request, "shell", "--server", strings.TrimPrefix(d.text, "tls://")).outcome().fails("connection ended")
	replica := serve(t, "--replica-of", d.text, "--peer-ca", certFile)
	replica.run("put", "b", "2").prints(`{"clock":`)
	d.run("get", "--ca", certFile, "b").prints(`{"data":{"b":2}`)
	winnow(t, "serve", "--tls-cert", keyFile, "--tls-key", certFile).fails("--tls-cert")
}
