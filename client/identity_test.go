package client

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

func TestAClockThatIsAheadDoesNotFloodTheSourceOfTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		claims := jwt.MapClaims{"sub": "ann", "exp": time.Now().Add(-time.Hour).Unix()}
		expired, err := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString([]byte("secret"))
		if err != nil {
			t.Fatal(err)
		}
		asked := 0
		c := new(Client)
		c.identity.source = func(context.Context) (string, error) {
			asked++
			return expired, nil
		}
		if err := c.identity.identify(ctx); err != nil {
			t.Fatal(err)
		}

		c.refreshTokens(ctx, *c.identity.first)
		if asked < 40 || asked > 160 {
			t.Errorf("it asked %d times in an hour, want about once a minute", asked)
		}
	})
}
