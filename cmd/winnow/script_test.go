package main

import (
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"
)

// waitingRead returns a read that waits for a dateline far beyond the given one.
func waitingRead(dateline string) string {
	return `read dateline="` + dateline[:26] + `ffffff" ()` + "\n"
}

// inBothModes gives a test the command line of a shell on an empty repository.
func inBothModes(t *testing.T, test func(t *testing.T, shell []string)) {
	t.Run("data", func(t *testing.T) { test(t, []string{"shell", "--data", t.TempDir()}) })
	t.Run("server", func(t *testing.T) { test(t, []string{"shell", "--server", serve(t).text}) })
}

// launchPiped starts a command whose input stays open until the test closes it.
func launchPiped(t *testing.T, args ...string) (*process, *os.File) {
	r, w, err := os.Pipe()
	must(t, err)
	defer r.Close()
	t.Cleanup(func() { _ = w.Close() })
	return launchWith(t, func(cmd *exec.Cmd) { cmd.Stdin = r }, args...), w
}

func savedForms(t *testing.T, script string) map[string]string {
	crlf := strings.ReplaceAll(script, "\n", "\r\n")
	utf16 := func(order unicode.Endianness) string {
		encoded, err := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String(crlf)
		must(t, err)
		return encoded
	}
	return map[string]string{"clean": script, "CRLF": crlf, "BOM": "\ufeff" + script,
		"UTF-16LE": utf16(unicode.LittleEndian), "UTF-16BE": utf16(unicode.BigEndian)}
}

func TestScriptsWorkHoweverTheyWereSaved(t *testing.T) {
	t.Parallel()
	const script = "read (,)\n\n(: a comment :)\nwrite (path=(\"a\") value=\"é\n😀\" result=none)\nread (path=(\"a\")\n  result=value)\nread (\n  name=\"é\" #)\n"
	forms := savedForms(t, script)
	forms["no final newline"] = strings.TrimSuffix(script, "\n")
	inBothModes(t, func(t *testing.T, shell []string) {
		for name, form := range forms {
			o := launch(t, form, shell...).outcome()
			o.prints(`error LEXICAL "on line 1, column 7:`)
			if lines := strings.Split(o.stdout, "\n"); len(lines) != 5 || lines[2] != `ok "é\n😀"` || !strings.Contains(lines[3], "line 9, column 12:") {
				t.Errorf("%s: got %q", name, lines)
			}
		}
	})
}

func TestScriptsDecodeAcrossReads(t *testing.T) {
	t.Parallel()
	script := strings.Repeat("\"é😀\rab\"\n", 2000) + "\r"
	for name, form := range savedForms(t, script) {
		for _, in := range []io.Reader{strings.NewReader(form), iotest.OneByteReader(strings.NewReader(form))} {
			var warnings strings.Builder
			if got, err := io.ReadAll(newScript(in, &warnings)); string(got) != script || err != nil || warnings.Len() > 0 {
				t.Errorf("%s: got %.40q, %v, %q", name, got, err, &warnings)
			}
		}
	}
}

func TestScriptsInOtherEncodingsAreNoticed(t *testing.T) {
	t.Parallel()
	inBothModes(t, func(t *testing.T, shell []string) {
		launch(t, savedForms(t, "sync ()\n")["UTF-16LE"][2:], shell...).outcome().fails("UTF-16", "byte-order mark")
		launch(t, "write ()\rwrite ()\r", shell...).outcome().fails("CR alone")
		o := launch(t, "\ufeff\nwrite (value=\"caf\xe9\" result=none)\nread (result=value)", shell...).outcome()
		if o.status != 0 || o.stdout != "ok \nok \"caf\xe9\"\n" || !strings.Contains(o.stderr, "line 2 is not UTF-8") {
			t.Errorf("got %+v", o)
		}
	})
}

func TestASignalEndsAWaitForADateline(t *testing.T) {
	t.Parallel()
	inBothModes(t, func(t *testing.T, shell []string) {
		dateline := strings.Split(launch(t, "write dateline=\"\" ()", shell...).outcome().stdout, `"`)[1]
		for _, signal := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
			p := launch(t, "sync ()\n"+waitingRead(dateline), shell...)
			p.line()
			if status := p.stop(signal); status != 1 || !strings.Contains(p.stderr.String(), signal.String()) {
				t.Errorf("%v: status %d, %q", signal, status, &p.stderr)
			}
		}
	})
}

func TestAScriptFailsIfTheServerGoesAway(t *testing.T) {
	t.Parallel()
	d := serve(t)
	idle, in := launchPiped(t, "shell", "--server", d.text)
	_, err := in.WriteString("sync dateline=\"\" ()\n")
	must(t, err)
	waiting := launch(t, "sync ()\n"+waitingRead(strings.Split(idle.line(), `"`)[1]), "shell", "--server", d.text)
	waiting.line()
	d.kill()
	idle.outcome().fails("ended after 1 replies")
	waiting.outcome().fails("ended after 1 replies")
}

func TestShellNamesWhatIsWrong(t *testing.T) {
	t.Parallel()
	d := serve(t)
	launch(t, "sync ()\n", "shell", "--server", d.web).outcome().fails("speaks HTTP", "--text-listen")
	winnow(t, "shell", "--data", d.data).fails("in use")
	winnow(t, "shell").fails("data", "server")
	winnow(t, "shell", "--server", d.text, "--predictable").fails("predictable", "server")
	d.kill()
	winnow(t, "shell", "--server", d.text).fails("is a server running")
}
