package template

import (
	"github.com/winnow-sync/winnow/server/internal/protocol"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/repo/internal/collate"
)

// A type is a primitive that a link of the type "has_key" names: the link's left
// is a namespace, its right the type and its value the name. The namespaces and
// has_key itself are found again through these two names.
const (
	anchorName    = "Metaweb_Bootstrap_Anchor"
	namespaceName = "ROOT_NAMESPACE"
)

// A typeCache holds what a reader has learnt about types.
type typeCache struct {
	// searched says that the four primitives below have been looked for.
	searched   bool
	scope      repo.ID // the scope of the primitives that define types
	hasKey     repo.ID // the type of the links that name types
	boot, root repo.ID // the two namespaces

	ids   map[string]repo.ID // by the folded name
	names map[repo.ID]repo.Text
}

func textEquals(w keyword, s string) *clause {
	return &clause{keyword: w, op: equal, texts: []repo.Text{repo.NewText(s)}}
}

func pointsTo(l repo.Linkage, id repo.ID) *clause {
	return &clause{keyword: keyword(l), op: equal, ids: []repo.ID{id}}
}

func hasLink(l repo.Linkage) *clause { return &clause{keyword: keyword(l), op: unequal, absent: true} }

// hasTypes reports whether the repository has the namespaces in which types are named. Its
// first call looks them up, and fills in r.types.
func (r *Reader) hasTypes() bool {
	t := &r.types
	if !t.searched {
		if id := r.find(newLookup(textEquals(kwName, anchorName), hasLink(repo.Left), hasLink(repo.Right), anyVersion)); id != 0 {
			anchor := r.primitive(id)
			t.scope = anchor.Links[repo.Scope]
			t.hasKey = anchor.Links[repo.Right]
			t.boot = anchor.Links[repo.Left]
			t.root = r.find(newLookup(textEquals(kwName, namespaceName), pointsTo(repo.Scope, t.scope), anyVersion))
		}
		t.searched = true
	}
	return t.root != 0
}

func foldedName(name string) string { return string(collate.Case.AppendKey(nil, name)) }

// typeNamed returns the type with a name, or zero.
func (r *Reader) typeNamed(name string) repo.ID {
	t := &r.types
	id, known := t.ids[foldedName(name)]
	if known || !r.hasTypes() {
		return id
	}
	for _, namespace := range [...]repo.ID{t.boot, t.root} {
		n := newLookup(textEquals(kwValue, name), pointsTo(repo.Left, namespace), pointsTo(repo.Type, t.hasKey), hasLink(repo.Right))
		n.valueComparator = collate.Case
		if link := r.find(n); link != 0 {
			id = r.primitive(link).Links[repo.Right]
			break
		}
	}
	putBounded(&t.ids, foldedName(name), id)
	return id
}

// nameOfType returns a type's name, or "#" and its GUID if it has none.
func (r *Reader) nameOfType(id repo.ID) repo.Text {
	t := &r.types
	name, known := t.names[id]
	if known || id == 0 {
		return name
	}
	if r.hasTypes() {
		for _, namespace := range [...]*clause{pointsTo(repo.Left, t.root), hasLink(repo.Left)} {
			named := &clause{keyword: kwValue, op: unequal, texts: []repo.Text{{}}}
			if link := r.find(newLookup(pointsTo(repo.Right, id), namespace, pointsTo(repo.Type, t.hasKey), named)); link != 0 {
				name = r.primitive(link).Value
				break
			}
		}
	}
	if !name.Valid {
		name = repo.NewText("#" + r.primitive(id).GUID.String())
	}
	putBounded(&t.names, id, name)
	return name
}

// Type returns the type with a name, which it creates if there is none.
func (w *Writer) Type(name string) (id repo.ID, err error) {
	err = protocol.Catch(func() { id = w.typeNamed(name) })
	return id, err
}

// Bootstrap creates the namespaces in which types are named, unless the repository has them.
func (w *Writer) Bootstrap() error { return protocol.Catch(w.ensureTypes) }

// ensureTypes fills in w.types, from the repository or else by creating the namespaces.
func (w *Writer) ensureTypes() {
	if w.types.root != 0 {
		return
	}
	r := w.reader()
	if !r.hasTypes() {
		w.bootstrap()
		return
	}
	w.types = typeCache{scope: r.types.scope, hasKey: r.types.hasKey, root: r.types.root, ids: map[string]repo.ID{}}
}

func (w *Writer) typeNamed(name string) repo.ID {
	w.ensureTypes()
	r := w.reader()
	folded := foldedName(name)
	id := w.types.ids[folded]
	if id == 0 {
		id = r.typeNamed(name)
	}
	if id == 0 {
		id = w.typeNode(repo.Text{})
		w.typeKey(repo.Text{}, w.types.root, name, id)
	}
	w.types.ids[folded] = id
	return id
}

func (w *Writer) bootstrap() {
	t := &w.types
	t.ids = map[string]repo.ID{}
	t.scope = w.typeNode(repo.NewText("CORE_SCOPE"))
	t.root = w.typeNode(repo.NewText(namespaceName))
	t.hasKey = w.typeNode(repo.NewText("HAS_KEY"))
	t.boot = w.typeNode(repo.Text{})
	w.typeKey(repo.Text{}, t.root, "boot", t.boot)
	w.typeKey(repo.Text{}, t.boot, "root_namespace", t.root)
	w.typeKey(repo.NewText(anchorName), t.boot, "has_key", t.hasKey)
}

func (w *Writer) typeNode(name repo.Text) repo.ID {
	return w.append(repo.Primitive{Name: name, Links: [4]repo.ID{repo.Scope: w.types.scope}, Live: true, Archival: true}).ID
}

func (w *Writer) typeKey(name repo.Text, namespace repo.ID, key string, id repo.ID) {
	links := [4]repo.ID{repo.Left: namespace, repo.Right: id, repo.Scope: w.types.scope, repo.Type: w.types.hasKey}
	w.append(repo.Primitive{Name: name, Value: repo.NewText(key), Links: links, Live: true, Archival: true})
	w.types.ids[foldedName(key)] = id
}
