package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/winnow-sync/winnow/server"
	"github.com/winnow-sync/winnow/server/access"
)

type tokenFlags struct {
	config   string
	claims   []string
	admin    bool
	lifetime time.Duration
}

func tokenCommand() *cobra.Command {
	var f tokenFlags
	c := &cobra.Command{
		Use:     "token USER --config FILE",
		Short:   "Print a token for development, signed with the configuration's secret",
		Example: "  export WINNOW_TOKEN=$(winnow token me --admin --config winnow.yaml)",
		Args:    cobra.ExactArgs(1),
		RunE: func(c *cobra.Command, args []string) error {
			token, err := f.mint(c.Context(), args[0])
			if err != nil {
				return err
			}
			_, err = fmt.Fprintln(c.OutOrStdout(), token)
			return err
		},
	}
	c.Flags().StringVar(&f.config, "config", "", "the server's configuration file")
	c.Flags().BoolVar(&f.admin, "admin", false, `add the claim "admin": true`)
	c.Flags().StringArrayVar(&f.claims, "claim", nil, "add a claim, as NAME=TEXT or NAME:=JSON")
	c.Flags().DurationVar(&f.lifetime, "lifetime", 24*time.Hour, "how long the token is good for")
	_ = c.MarkFlagRequired("config") // This fails only for an unknown flag.
	return c
}

// mint signs a token for a user, and checks it against the configuration's conditions.
func (f *tokenFlags) mint(ctx context.Context, user string) (string, error) {
	app, err := server.ReadApplication(f.config)
	switch {
	case err != nil:
		return "", err
	case app.JWT == nil:
		return "", fmt.Errorf("%s has no auth, so the server checks no tokens", f.config)
	case user == "" || f.lifetime < time.Second:
		return "", errors.New("a token needs a user, and a --lifetime of a second or more")
	}
	claims, err := parseClaims(f.claims)
	if err != nil {
		return "", err
	}
	if f.admin {
		claims["admin"] = true
	}
	token, err := app.JWT.Mint(user, f.lifetime, claims)
	if err != nil {
		return "", err
	}
	if err := checkRequire(ctx, *app.JWT, token); err != nil {
		return "", err
	}
	if f.admin {
		if err := checkAdmin(ctx, app, token); err != nil {
			return "", err
		}
	}
	return token, nil
}

// checkRequire fails if j.Require is the only reason to refuse a token. Any other fault, such
// as a past expiry, is one that the user asked for with --claim.
func checkRequire(ctx context.Context, j access.JWT, token string) error {
	strict, err := j.Authenticator(ctx, slog.Default())
	if err != nil {
		return err
	}
	j.Require = nil
	lenient, err := j.Authenticator(ctx, slog.Default())
	if err != nil {
		return err
	}
	_, refusal := strict(ctx, token)
	_, otherFault := lenient(ctx, token)
	if refusal != nil && otherFault == nil {
		return errors.New("the token would not meet the configuration's auth.require; give the claims that it asks for with --claim, or a --lifetime that it allows")
	}
	return nil
}

// checkAdmin fails if a server with this configuration would accept the token, but not as an
// admin's.
func checkAdmin(ctx context.Context, app server.Application, token string) (err error) {
	gate := access.NewGate()
	app.Access.Authenticate, err = app.JWT.Authenticator(ctx, slog.Default())
	policyErr := gate.Set(app.Access)
	if err := errors.Join(err, policyErr); err != nil {
		return err
	}
	pass := gate.Pass(token, nil)
	defer pass.Close()
	if viewer, refused := pass.Viewer(ctx); refused == nil && viewer.RequireAdmin("") != nil {
		return errors.New("the configuration has its own condition for admins, which --admin does not meet; give what that asks for with --claim")
	}
	return nil
}

func parseClaims(pairs []string) (access.Claims, error) {
	claims := access.Claims{}
	for _, pair := range pairs {
		name, text, found := strings.Cut(pair, "=")
		name, isJSON := strings.CutSuffix(name, ":")
		claims[name] = text
		if isJSON {
			claims[name] = json.RawMessage(text)
		}
		if !found || name == "" || isJSON && !json.Valid([]byte(text)) {
			return nil, fmt.Errorf("--claim takes NAME=TEXT or NAME:=JSON, not %q", pair)
		}
	}
	return claims, nil
}
