package examples_test

import (
	"os/exec"
	"testing"
)

func TestTheVertexExampleSeesItsWrites(t *testing.T) {
	_, web, _ := serve(t)
	const want = `customers:
customers: Bob (Rome)
customers: Bob (Rome) Ann (Oslo)
customers: Bob (Rome) Ann (Bern)
customers:
`
	for range 2 { // The second run starts from the data that the first has left.
		out, err := exec.CommandContext(t.Context(), "go", "run", "./vertex", "-server", web).CombinedOutput()
		if err != nil || string(out) != want {
			t.Fatalf("%v: %s", err, out)
		}
	}
}
