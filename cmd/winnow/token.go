package main

import (
	"encoding/json"
	"errors"
	"fmt"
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

func parseClaims(pairs []string) (access.Claims, error) {
	claims := access.Claims{}
	for _, pair := range pairs {
		name, text, found := strings.Cut(pair, "=")
		name, isJSON := strings.CutSuffix(name, ":")
		if claims[name] = text; isJSON {
			claims[name] = json.RawMessage(text)
		}
		if !found || name == "" || isJSON && !json.Valid([]byte(text)) {
			return nil, fmt.Errorf("--claim takes NAME=TEXT or NAME:=JSON, not %q", pair)
		}
	}
	return claims, nil
}
