package tree

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/query/jsonform"
	"github.com/winnow-sync/winnow/server/internal/node"
	"github.com/winnow-sync/winnow/server/repo"
)

// The valuetypes that the tree adds to the repository's datatypes.
const (
	// DatatypeLink is a path, as a JSON list of keys.
	DatatypeLink repo.Datatype = 252
	// DatatypeJSON is an array, an object or null, kept whole.
	DatatypeJSON repo.Datatype = 253
	// DatatypeRoot marks the root, together with RootName.
	DatatypeRoot repo.Datatype = 254
)

// RootName is the name of the root's primitive.
const RootName = "winnow:root"

func isRoot(p *repo.Primitive) bool {
	return p.Datatype == DatatypeRoot && p.Name == repo.NewText(RootName) && p.Links[repo.Left] == 0
}

var datatypes = [...]repo.Datatype{
	graph.TypeNull: DatatypeJSON, graph.TypeBool: repo.DatatypeBoolean, graph.TypeInt: repo.DatatypeInteger,
	graph.TypeFloat: repo.DatatypeFloat, graph.TypeString: repo.DatatypeString, graph.TypeBytes: repo.DatatypeBytes,
	graph.TypeJSON: DatatypeJSON, graph.TypeLink: DatatypeLink,
}

// stored returns how a primitive holds v.
func stored(v graph.Value) (repo.Datatype, repo.Text) {
	return datatypes[v.Type()], repo.NewText(v.Text())
}

var decimal = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`)

// leafValue is the inverse of stored. A datatype with no type of value of its
// own, such as url, gives a string.
func leafValue(datatype repo.Datatype, text string) (v graph.Value, err error) {
	v = graph.String(text)
	switch datatype {
	case repo.DatatypeInteger:
		n, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			return v, fmt.Errorf("%.40q is not a 64-bit integer", text)
		}
		v = graph.Int(n)
	case repo.DatatypeFloat:
		f, err := strconv.ParseFloat(text, 64)
		if err != nil || !decimal.MatchString(text) {
			return v, fmt.Errorf("%.40q is not a finite float", text)
		}
		v = graph.Float(f)
	case repo.DatatypeBoolean:
		v = graph.Bool(text == "true")
		if text != "true" && text != "false" {
			err = fmt.Errorf(`%.40q is not a boolean, which is "true" or "false"`, text)
		}
	case repo.DatatypeBytes:
		v = graph.Bytes([]byte(text))
	case repo.DatatypeGUID:
		_, err = repo.ParseGUID(text)
	case repo.DatatypeTimestamp:
		_, err = repo.ParseTimestamp(text)
	case DatatypeJSON:
		v, err = graph.ParseValue([]byte(text))
	case DatatypeLink:
		v, err = parseLink(text)
	case repo.DatatypeNull, DatatypeRoot:
		err = fmt.Errorf("datatype %s takes no value", datatype)
	}
	if err != nil {
		return v, err
	}
	return v, v.Check()
}

func parseLink(text string) (graph.Value, error) {
	form, err := jsonform.Parse([]byte(text))
	if err != nil {
		return graph.Value{}, err
	}
	path, err := form.Path()
	return graph.Link(path...), err
}

// nodeOf returns the node that a live primitive is in the tree. A new branch is
// known to be empty.
func nodeOf(p *repo.Primitive) (graph.Node, error) {
	if p.Value.Valid {
		v, err := leafValue(p.Datatype, p.Value.String)
		return graph.Leaf(p.Name.String, v, 0), err
	}
	// "value=null" in the text protocol gives datatype string.
	if p.Datatype > repo.DatatypeString {
		return graph.Node{}, errors.New("datatype " + p.Datatype.String() + " needs a value")
	}
	return graph.Node{Kind: graph.KindBranch, Key: p.Name.String, Children: node.EmptyBranch}, nil
}
