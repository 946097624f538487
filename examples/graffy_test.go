package examples_test

import (
	"os/exec"
	"regexp"
	"testing"
)

func TestTheGraffyExampleSeesItsWrite(t *testing.T) {
	_, web, _ := serve(t)
	out, err := exec.CommandContext(t.Context(), "go", "run", "./graffy", "-server", web).CombinedOutput()
	want := regexp.MustCompile(`< \["w",null,.*"Emma"(?s:.*)\nWinnow's client reads Emma\n$`)
	if err != nil || !want.Match(out) {
		t.Fatalf("%v: %s", err, out)
	}
}
