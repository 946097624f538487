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

func tokenCommand() *cobra.Command {
	var config string
	var pairs []string
	var admin bool
	var lifetime time.Duration
	c := &cobra.Command{
		Use:     "token USER --config FILE",
		Short:   "Print a token for development, signed with the configuration's secret",
		Example: "  export WINNOW_TOKEN=$(winnow token me --admin --config winnow.yaml)",
		Args:    cobra.ExactArgs(1),
		RunE: func(c *cobra.Command, args []string) error {
			app, err := server.ReadApplication(config)
			switch {
			case err != nil:
				return err
			case app.JWT == nil:
				return fmt.Errorf("%s has no auth, so the server checks no tokens", config)
			case args[0] == "" || lifetime < time.Second:
				return errors.New("a token needs a user, and a --lifetime of a second or more")
			}
			claims, err := parseClaims(pairs)
			if err != nil {
				return err
			} else if admin {
				claims["admin"] = true
			}
			token, err := app.JWT.Mint(args[0], lifetime, claims)
			if err == nil {
				err = checkRequire(c.Context(), *app.JWT, token)
			}
			if err == nil && admin {
				err = checkAdmin(c.Context(), app, token)
			}
			if err == nil {
				_, err = fmt.Fprintln(c.OutOrStdout(), token)
			}
			return err
		},
	}
	c.Flags().StringVar(&config, "config", "", "the server's configuration file")
	c.Flags().BoolVar(&admin, "admin", false, `add the claim "admin": true`)
	c.Flags().StringArrayVar(&pairs, "claim", nil, "add a claim, as NAME=TEXT or NAME:=JSON")
	c.Flags().DurationVar(&lifetime, "lifetime", 24*time.Hour, "how long the token is good for")
	_ = c.MarkFlagRequired("config") // which exists
	return c
}

// checkRequire fails if j's Require is the only reason to refuse a token. Other faults, such
// as a past expiry, have been asked for with --claim.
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

// checkAdmin fails if a server of the application would take a token for a mere user's.
func checkAdmin(ctx context.Context, app server.Application, token string) (err error) {
	gate := access.NewGate()
	app.Access.Authenticate, err = app.JWT.Authenticator(ctx, slog.Default())
	err = errors.Join(err, gate.Set(app.Access))
	if err != nil {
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
