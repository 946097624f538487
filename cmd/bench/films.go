package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/winnow-sync/winnow/client/text"
)

// A catalog is the data of a batch job: people, and films of five primitives each.
type catalog struct {
	films  int
	people []text.GUID
	words  []string
}

const primitivesInAFilm = 5

func newCatalog(films, people int) *catalog {
	c := &catalog{films: films, people: make([]text.GUID, people)}
	random := rand.New(rand.NewPCG(1, 1))
	for range people {
		word := make([]byte, 6)
		for i := range word {
			word[i] = byte('a' + random.IntN(26))
		}
		c.words = append(c.words, string(word))
	}
	return c
}

func (c *catalog) primitives() int { return len(c.people) + primitivesInAFilm*c.films }

type film struct {
	name, title string
	year        int
	cast        [2]int
}

// film generates a film from its index, so that millions can be checked without being stored.
func (c *catalog) film(i int) film {
	random := rand.New(rand.NewPCG(uint64(i), 2))
	word := func() string { return c.words[random.IntN(len(c.words))] }
	return film{
		fmt.Sprint("film", i), word() + " " + word() + " " + word(), 1920 + random.IntN(105),
		[2]int{random.IntN(len(c.people)), random.IntN(len(c.people))},
	}
}

// A request is a request of the text protocol, with an optional check of its reply.
type request struct {
	text  string
	check func(text.Value) error
}

// pipeline sends n requests on one connection without waiting.
func (p *process) pipeline(ctx context.Context, n int, next func(i int) request) error {
	ctx, cancel := context.WithTimeout(ctx, 10*stepTimeout)
	defer cancel()
	conn, err := text.Dial(ctx, p.Text)
	if err != nil {
		return err
	}
	defer conn.Close()
	type sent struct {
		request
		call *text.Call
	}
	calls := make(chan sent, 4096)
	checker, ctx := errgroup.WithContext(ctx)
	checker.Go(func() error {
		for s := range calls {
			reply, err := s.call.Wait()
			if err != nil {
				return fmt.Errorf("%s: %w", s.text, err)
			}
			if s.check == nil {
				continue
			}
			if err := s.check(reply.Data); err != nil {
				return fmt.Errorf("%s: %w", s.text, err)
			}
		}
		return nil
	})
	for i := 0; i < n && ctx.Err() == nil; i++ {
		r := next(i)
		select {
		case calls <- sent{r, conn.Send(ctx, r.text)}:
		case <-ctx.Done():
		}
	}
	close(calls)
	return checker.Wait()
}

// load writes the catalog, a request for each person and film, with one sync after each kind.
func (c *catalog) load(ctx context.Context, p *process) error {
	unsynced := func(n int, write func(int) request) error {
		return p.pipeline(ctx, n+2, func(i int) request {
			switch i {
			case 0:
				return request{text: "set (sync=false)"}
			case n + 1:
				return request{text: "sync ()"}
			}
			return write(i - 1)
		})
	}
	err := unsynced(len(c.people), func(i int) request {
		return request{fmt.Sprintf(`write (name="person" value="person%d")`, i), func(v text.Value) error { return v.Scan(&c.people[i]) }}
	})
	if err != nil {
		return err
	}
	return unsynced(c.films, func(i int) request {
		f := c.film(i)
		return request{text: fmt.Sprintf(`write (name="film" value=%q (<-left name="title" value=%q) (<-left name="year" value="%d") (<-left name="cast" right=%s) (<-left name="cast" right=%s))`,
			f.name, f.title, f.year, c.people[f.cast[0]], c.people[f.cast[1]])}
	})
}

// filmGUID computes a film's GUID from the order of the load. A GUID ends in the
// primitive's serial number.
func (c *catalog) filmGUID(i int) string {
	g := c.people[0]
	binary.BigEndian.PutUint64(g[8:], binary.BigEndian.Uint64(g[8:])+uint64(len(c.people)+primitivesInAFilm*i))
	return g.String()
}

// expectStrings returns a check that the strings and atoms in a reply are want, in order.
func expectStrings(want ...string) func(text.Value) error {
	return func(reply text.Value) error {
		if got := appendStrings(nil, reply); !slices.Equal(got, want) {
			return expect(fmt.Sprintf("%q", got), fmt.Sprintf("%q", want), nil)
		}
		return nil
	}
}

func appendStrings(all []string, v text.Value) []string {
	if v.Kind() == text.String || v.Kind() == text.Atom {
		return append(all, v.Text())
	}
	for _, item := range v.Items() {
		all = appendStrings(all, item)
	}
	return all
}

// lookup finds a random film by its value, with its title.
func (c *catalog) lookup(int) request {
	i := rand.IntN(c.films)
	f := c.film(i)
	return request{fmt.Sprintf(`read (value=%q result=((guid contents)) (<-left name="title" result=((value))))`, f.name), expectStrings(c.filmGUID(i), f.title)}
}

// searches returns generators for three kinds of random read. To know the right answers,
// it indexes all films in memory.
func (c *catalog) searches() (join, word, topTen func(int) request) {
	type release struct{ year, film int }
	playedIn := map[int][]string{}  // films by person
	titles := map[string][]string{} // by word
	var releases []release
	for i := range c.films {
		f := c.film(i)
		for _, person := range slices.Compact(f.cast[:]) {
			playedIn[person] = append(playedIn[person], f.name)
		}
		for _, w := range slices.Compact(slices.Sorted(strings.FieldsSeq(f.title))) {
			titles[w] = append(titles[w], f.title)
		}
		releases = append(releases, release{f.year, i})
	}
	byYear := func(a, b release) int { return a.year - b.year }
	slices.SortStableFunc(releases, byYear)
	join = func(int) request {
		person := rand.IntN(len(c.people))
		return request{fmt.Sprintf(`read (name="film" sort=guid optional result=((value)) (<-left name="cast" right=%s))`, c.people[person]), expectStrings(playedIn[person]...)}
	}
	word = func(int) request {
		w := c.words[rand.IntN(len(c.words))]
		return request{fmt.Sprintf(`read (name="title" value~=%q sort=guid optional result=((value)))`, w), expectStrings(titles[w]...)}
	}
	topTen = func(int) request {
		from := releases[rand.IntN(len(releases))]
		first, _ := slices.BinarySearchFunc(releases, from, byYear)
		var want []string
		for _, r := range releases[first:min(len(releases), first+10)] {
			want = append(want, c.filmGUID(r.film), fmt.Sprint(r.year))
		}
		return request{fmt.Sprintf(`read (name="year" value>="%d" sort=(value guid) pagesize=10 result=((left value)))`, from.year), expectStrings(want...)}
	}
	return join, word, topTen
}
