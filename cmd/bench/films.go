package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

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
	c, random := &catalog{films: films, people: make([]text.GUID, people)}, rand.New(rand.NewPCG(1, 1))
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

// film follows from its number, so that millions can be checked without being kept.
func (c *catalog) film(i int) film {
	random := rand.New(rand.NewPCG(uint64(i), 2))
	word := func() string { return c.words[random.IntN(len(c.words))] }
	return film{
		fmt.Sprint("film", i), word() + " " + word() + " " + word(), 1920 + random.IntN(105),
		[2]int{random.IntN(len(c.people)), random.IntN(len(c.people))},
	}
}

// A request is one of a job's, and what checks its reply.
type request struct {
	text  string
	check func(text.Value) error
}

// pipeline sends n requests on one connection without waiting, and returns their rate.
func (p *process) pipeline(ctx context.Context, n int, next func(i int) request) ([]float64, error) {
	ctx, cancel := context.WithTimeout(ctx, 10*patience)
	defer cancel()
	conn, err := text.Dial(ctx, p.Text)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	type sent struct {
		request
		call *text.Call
	}
	calls, began := make(chan sent, 4096), time.Now()
	checker, ctx := errgroup.WithContext(ctx)
	checker.Go(func() error {
		for s := range calls {
			reply, err := s.call.Wait()
			if err == nil && s.check != nil {
				err = s.check(reply.Data)
			}
			if err != nil {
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
	err = checker.Wait()
	return []float64{perSecond(n, began)}, err
}

// load writes the catalog with one sync at the end, and returns its requests a second.
func (c *catalog) load(ctx context.Context, p *process) ([]float64, error) {
	began := time.Now()
	unsynced := func(n int, write func(int) request) error {
		_, err := p.pipeline(ctx, n+2, func(i int) request {
			switch i {
			case 0:
				return request{text: "set (sync=false)"}
			case n + 1:
				return request{text: "sync ()"}
			}
			return write(i - 1)
		})
		return err
	}
	err := unsynced(len(c.people), func(i int) request {
		return request{fmt.Sprintf(`write (name="person" value="person%d")`, i), func(v text.Value) error { return v.Scan(&c.people[i]) }}
	})
	if err == nil {
		err = unsynced(c.films, func(i int) request {
			f := c.film(i)
			return request{text: fmt.Sprintf(`write (name="film" value=%q (<-left name="title" value=%q) (<-left name="year" value="%d") (<-left name="cast" right=%s) (<-left name="cast" right=%s))`,
				f.name, f.title, f.year, c.people[f.cast[0]], c.people[f.cast[1]])}
		})
	}
	return []float64{perSecond(len(c.people)+c.films, began)}, err
}

// hasStrings checks that the strings in a reply are these, in this order.
func hasStrings(want ...string) func(text.Value) error {
	return func(reply text.Value) error {
		if got := appendStrings(nil, reply); !slices.Equal(got, want) {
			return expect(fmt.Sprintf("%q", got), fmt.Sprintf("%q", want), nil)
		}
		return nil
	}
}

func appendStrings(all []string, v text.Value) []string {
	if v.Kind() == text.String {
		return append(all, v.Text())
	}
	for _, item := range v.Items() {
		all = appendStrings(all, item)
	}
	return all
}

// lookup finds a random film by its value, with its title.
func (c *catalog) lookup(int) request {
	f := c.film(rand.IntN(c.films))
	return request{fmt.Sprintf(`read (value=%q result=((guid contents)) (<-left name="title" result=((value))))`, f.name), hasStrings(f.title)}
}

// searches returns the makers of three kinds of random read, which need all films at hand.
func (c *catalog) searches() (join, word, topTen func(int) request) {
	playedIn, titles, years := map[int][]string{}, map[string][]string{}, []string{}
	for i := range c.films {
		f := c.film(i)
		for _, person := range slices.Compact(f.cast[:]) {
			playedIn[person] = append(playedIn[person], f.name)
		}
		for _, w := range slices.Compact(slices.Sorted(strings.FieldsSeq(f.title))) {
			titles[w] = append(titles[w], f.title)
		}
		years = append(years, fmt.Sprint(f.year))
	}
	slices.Sort(years)
	join = func(int) request {
		person := rand.IntN(len(c.people))
		return request{fmt.Sprintf(`read (name="film" sort=guid optional result=((value)) (<-left name="cast" right=%s))`, c.people[person]), hasStrings(playedIn[person]...)}
	}
	word = func(int) request {
		w := c.words[rand.IntN(len(c.words))]
		return request{fmt.Sprintf(`read (name="title" value~=%q sort=guid optional result=((value)))`, w), hasStrings(titles[w]...)}
	}
	topTen = func(int) request {
		year := years[rand.IntN(len(years))]
		first, _ := slices.BinarySearch(years, year)
		return request{fmt.Sprintf(`read (name="year" value>=%q sort=(value guid) pagesize=10 result=((left value)))`, year), hasStrings(years[first:min(len(years), first+10)]...)}
	}
	return join, word, topTen
}
