package tree_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/graph"
	"github.com/winnow-sync/winnow/graph/key"
	"github.com/winnow-sync/winnow/server/repo"
	"github.com/winnow-sync/winnow/server/tree"
)

func (f fixture) find(path ...string) repo.ID {
	f.t.Helper()
	id, err := f.Snapshot().Find(path)
	f.must(err)
	return id
}

func (f fixture) commit(write func(*tree.Txn) (repo.Primitive, error)) (p repo.Primitive, err error) {
	_, err = f.Submit(f.t.Context(), func(x *tree.Txn) (err error) {
		p, err = write(x)
		return err
	}).Wait()
	return p, err
}

func (f fixture) append(p repo.Primitive) (repo.Primitive, error) {
	return f.commit(func(x *tree.Txn) (repo.Primitive, error) { return x.Append(p) })
}

func (f fixture) place(p repo.Primitive, path ...string) (repo.Primitive, error) {
	return f.commit(func(x *tree.Txn) (repo.Primitive, error) { return x.Place(path, p) })
}

func (f fixture) id(p repo.Primitive, err error) repo.ID {
	f.t.Helper()
	f.must(err)
	return p.ID
}

func child(parent repo.ID, name string, datatype repo.Datatype, value string) repo.Primitive {
	return repo.Primitive{
		Links: [4]repo.ID{repo.Left: parent}, Name: repo.NewText(name), Datatype: datatype, Value: repo.NewText(value), Live: true,
	}
}

func replacing(previous repo.ID, p repo.Primitive) repo.Primitive {
	p.Previous = previous
	return p
}

func TestPrimitivesBecomeNodes(t *testing.T) {
	f := open(t)
	const all = `{"posts":1}`
	f.expect(f.Latest(), all, `{"posts":null}`) // so that the cache must follow
	post := f.id(f.place(repo.Primitive{Live: true}, "posts", "1"))
	first := f.id(f.append(child(post, "title", 0, "draft")))
	f.id(f.append(child(post, "year", repo.DatatypeInteger, "+1949")))
	link := repo.Primitive{Live: true}
	link.Datatype, link.Value = f.Snapshot().Link(key.Path{"users", "1"})
	f.id(f.place(link, "posts", "1", "author"))

	second, err := f.append(child(post, "title", 0, "1984"))
	if err != nil || second.Previous != first {
		t.Errorf("a second child of one name is %+v, %v; want a version of %d", second, err, first)
	}
	if again := f.id(f.place(repo.Primitive{Live: true}, "posts", "1")); again != post {
		t.Errorf("the branch %d was replaced by %d", post, again)
	}
	f.expect(f.Latest(), all, `{"posts":{"1":{"author":{"$link":["users","1"]},"title":"1984","year":1949}}}`)

	// A tombstone need not say where its node was, and a lineage can come back.
	tombstone := f.id(f.append(repo.Primitive{Previous: second.ID}))
	f.id(f.place(repo.Primitive{}, "posts", "1", "author"))
	f.id(f.place(repo.Primitive{}, "posts", "2", "never there"))
	f.expect(f.Latest(), all, `{"posts":{"1":{"year":1949}}}`)
	f.id(f.append(replacing(tombstone, child(post, "title", 0, "back"))))
	f.expect(f.Latest(), all, `{"posts":{"1":{"title":"back","year":1949}}}`)

	f.id(f.place(repo.Primitive{}, "posts", "1"))
	f.expect(f.Latest(), all, `{"posts":{}}`)
}

func TestPrimitivesOutsideTheTreeLeaveItAlone(t *testing.T) {
	f := open(t)
	loose := f.id(f.append(child(0, "loose", repo.DatatypeInteger, "not checked")))
	if last := f.id(f.append(child(loose, "x", 0, "y"))); last != 2 || f.find() != 0 {
		t.Errorf("two primitives end at %d, with the root %d", last, f.find())
	}
	f.put(`{"a":{}}`)
	about := child(0, "about", 0, "a")
	about.Links[repo.Right] = f.find("a")
	f.id(f.append(about))
	f.expect(f.Latest(), `[{},1]`, `[{"$key":"a"}]`)
}

func TestPrimitivesThatWouldDamageTheTreeAreRefused(t *testing.T) {
	f := open(t)
	f.put(`{"a":{"leaf":1,"reused":1},"b":{},"gone":{"x":1}}`)
	root, a, b, leaf, gone := f.find(), f.find("a"), f.find("b"), f.find("a", "leaf"), f.find("gone")
	tombstone := f.id(f.place(repo.Primitive{}, "a", "reused"))
	loose := f.id(f.append(child(0, "loose", 0, "")))
	clock := f.put(`{"gone":null,"a":{"reused":2}}`)

	refused := func(says string, err error) {
		t.Helper()
		if !errors.Is(err, graph.ErrInvalidWrite) || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %s", err, says)
		}
	}
	for _, c := range []struct {
		p    repo.Primitive
		says string
	}{
		{replacing(leaf, child(b, "leaf", 0, "")), "/a/leaf: a node cannot move"},
		{replacing(leaf, child(a, "renamed", 0, "")), "/a/leaf: a node cannot move"},
		{repo.Primitive{Previous: a, Live: true}, "/a: a node cannot move"},
		{repo.Primitive{Previous: leaf, Links: [4]repo.ID{repo.Left: b}}, "cannot move"},
		{replacing(loose, child(a, "x", 0, "")), "cannot move into the tree"},
		{replacing(tombstone, child(a, "reused", 0, "")), "another lineage"},
		{repo.Primitive{Previous: root}, "the root cannot be versioned"},
		{repo.Primitive{Name: repo.NewText(tree.RootName), Datatype: tree.DatatypeRoot, Live: true}, "written again"},
		{child(leaf, "x", 0, ""), "/a/leaf is a value or a link"},
		{child(gone, "x", 0, ""), "/gone/x: its branch has been deleted"},
		{repo.Primitive{Links: [4]repo.ID{repo.Left: a}, Live: true}, "needs a name"},
		{child(a, "x\x00", 0, ""), "NUL"},
		{child(root, "$clients", 0, ""), "belong to the server"},
		{child(a, "x", repo.DatatypeInteger, "1.5"), "not a 64-bit integer"},
		{child(a, "x", repo.DatatypeFloat, "NaN"), "not a finite float"},
		{child(a, "x", repo.DatatypeFloat, "0x1p4"), "not a finite float"},
		{child(a, "x", repo.DatatypeBoolean, "yes"), "not a boolean"},
		{child(a, "x", repo.DatatypeGUID, "12"), "GUID"},
		{child(a, "x", repo.DatatypeTimestamp, "soon"), "timestamp"},
		{child(a, "x", repo.DatatypeString, "\xff"), "UTF-8"},
		{child(a, "x", repo.DatatypeNull, "v"), "takes no value"},
		{child(a, "x", tree.DatatypeJSON, "{"), "bad JSON"},
		{child(a, "x", tree.DatatypeLink, "[1]"), "keys of a path"},
		{repo.Primitive{Links: [4]repo.ID{repo.Left: a}, Name: repo.NewText("x"), Datatype: repo.DatatypeInteger, Live: true}, "needs a value"},
	} {
		_, err := f.append(c.p)
		refused(c.says, err)
	}
	_, err := f.place(repo.Primitive{Live: true}, "a", "leaf", "x", "y")
	refused("/a/leaf is a value or a link", err)
	_, err = f.place(repo.Primitive{})
	refused("the root is always a branch", err)
	_, err = f.place(repo.Primitive{Live: true}, "new", "\xff")
	refused("UTF-8", err)
	_, err = f.commit(func(x *tree.Txn) (repo.Primitive, error) {
		_, before := x.Append(child(b, "before", 0, ""))
		if _, err := x.Append(repo.Primitive{Previous: b}); errors.Join(before, err) != nil {
			return repo.Primitive{}, errors.New("refused too early")
		}
		return x.Append(child(b, "after", 0, ""))
	})
	refused("/b/after: its branch has been deleted", err)

	if got := f.Latest().Clock(); got != clock {
		t.Errorf("the clock went from %d to %d", clock, got)
	}
	f.expect(f.Latest(), `[{},1]`, `[{"$key":"a","leaf":1,"reused":2},{"$key":"b"}]`)
}
