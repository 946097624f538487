package peertoken_test

import (
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/winnow-sync/winnow/server/internal/peertoken"
)

func TestATokenExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		secrets := [][]byte{[]byte("other"), []byte("shared")}
		token, err := peertoken.Mint(secrets[1])
		if err != nil {
			t.Fatal(err)
		}
		if signer, err := peertoken.Verify(token, secrets); string(signer) != "shared" {
			t.Errorf("got %q and %v", signer, err)
		}
		<-time.After(peertoken.Lifetime)
		if signer, err := peertoken.Verify(token, secrets); signer != nil || !strings.Contains(fmt.Sprint(err), "clocks") {
			t.Errorf("got %q and %v", signer, err)
		}
	})
}
