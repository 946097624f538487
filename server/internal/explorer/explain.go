package explorer

import (
	"context"
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/winnow-sync/winnow/server/internal/claims"
	"github.com/winnow-sync/winnow/server/internal/explain"
	"github.com/winnow-sync/winnow/sync/wire"
)

// serveExplain tells how the rules treat a user's query or write.
func (e Explorer) serveExplain(ctx context.Context, w http.ResponseWriter, r *http.Request) error {
	body, err := e.Body(w, r)
	if err != nil {
		return err
	}
	var asked struct {
		Claims jsontext.Value `json:"claims"`
		Query  jsontext.Value `json:"query"`
		Write  jsontext.Value `json:"write"`
	}
	// A repeated member is left to the parser of queries and writes, which says where it is.
	if err := json.Unmarshal(body, &asked, json.RejectUnknownMembers(true), jsontext.AllowDuplicateNames(true)); err != nil {
		return wire.BadRequest.Errorf("expected an object with claims, and a query or a write: %.300v", err)
	}
	request := explain.Request{Query: asked.Query, Write: asked.Write}
	if asked.Claims != nil {
		decoded, _ := claims.ParseJSON(asked.Claims) // it is valid JSON
		object, isObject := decoded.(map[string]any)
		if decoded != nil && !isObject {
			return wire.BadRequest.Errorf(`claims are an object such as {"sub": "ann"}, or null for a client without a token`)
		}
		request.Claims = object
	}
	explanation, err := explain.Run(ctx, e.Tree, e.Gate, request)
	if err != nil {
		return err
	}
	return e.replyWith(w, struct {
		*explain.Explanation
		Text string `json:"text"`
	}{explanation, explanation.Text()})
}
