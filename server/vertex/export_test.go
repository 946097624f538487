package vertex

import "testing"

var realRounds = hashRounds

func init() { hashRounds = 10 }

// HashSlowly gives the APIs that a test opens the real number of rounds.
func HashSlowly(t *testing.T) {
	quick := hashRounds
	hashRounds = realRounds
	t.Cleanup(func() { hashRounds = quick })
}
