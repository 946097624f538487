package client

import (
	"testing"
	"time"
)

func TestPausesGrowOnlyBetweenRounds(t *testing.T) {
	nodes, err := parseNodes("a,b,c")
	if err != nil {
		t.Fatal(err)
	}
	for i := range 60 {
		least, most := 50*time.Millisecond, 151*time.Millisecond
		if endsRound := i%3 == 2; endsRound {
			most = 7501 * time.Millisecond
			if i > 30 {
				least = 2500 * time.Millisecond
			}
		}
		pause := nodes.advance()
		if pause < least || pause > most {
			t.Errorf("pause %d is %v, want from %v to %v", i, pause, least, most)
		}
	}
}
