package text_test

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// A catalogue has a shelf, and on it items of two primitives each.
const catalogueItems = 4000

func openCatalogue(t *testing.T) *fixture {
	f := open(t)
	f.load(`write (name="shelf")`, `write (type="rare" name="first" scope=@0)`)
	var requests []string
	shelf := expand("@0")
	for i := range catalogueItems {
		requests = append(requests, fmt.Sprintf(`write (name="item" value="%d" right=%s (<-left name="label %d" value="common w%dx"))`, i*37%catalogueItems, shelf, i, i))
	}
	f.load(requests...)
	f.load(`write (guid=@10 type="rare" name="second" scope=@0)`, `write (guid=@12 live=false)`)
	return f
}

var (
	readCounters = regexp.MustCompile(`\b(?:dr|in|ir)=(\d+)`)
	costModifier = regexp.MustCompile(`^ok cost="[^"]*" `)
)

// expectWithin checks a read's result, and that it touches no more than some
// primitives and index entries together. A scan would touch 8,000.
func (f *fixture) expectWithin(most int, template, want string) (result string) {
	f.t.Helper()
	reply := f.ask(`read cost="" ` + template)
	work := 0
	for _, counter := range readCounters.FindAllStringSubmatch(reply, -1) {
		n, _ := strconv.Atoi(counter[1])
		work += n
	}
	result = costModifier.ReplaceAllString(reply, "")
	if !replyMatches(result, want) || work == 0 || work > most {
		f.t.Errorf("%s took %d steps of at most %d\n got %.300s\nwant %s", template, work, most, reply, want)
	}
	return result
}

func TestWork(t *testing.T) {
	t.Parallel()
	catalogue := openCatalogue(t)
	on := func(t *testing.T) *fixture {
		f := *catalogue
		f.t = t
		return &f
	}

	t.Run("a selective read does not scan", func(t *testing.T) {
		for clauses, count := range map[string]int{
			`guid=(@5001 @7001)`: 2, `guid~=@10`: 1, `guid~=@10 newest>=0`: 2, `previous=@10`: 1, `next=@8011`: 1,
			`left=@5001`: 1, `left~=@5001`: 1, `right=@9`: 0, `scope=@0`: 1, `type="rare"`: 1, `live=false`: 1,
			`name="LABEL 3000"`: 1, `value="3000"`: 1, `value="3e3" comparator="number"`: 1, `value="common w3000x" comparator="octet"`: 1,
			`value>="3000" value<"3010"`: 10, `value>"common w3000" value<"common w3001" comparator="case"`: 1,
			`value>"3e3" value<="3010" comparator="number"`: 10, `value~="399" comparator="datetime"`: 11,
			`value>"common w3000" value<"common w3001" comparator="octet"`: 1, `value~="w3000x"`: 1, `value~="w300*"`: 11, `value~="common w3000x"`: 1,
			`timestamp>=T0.6000 timestamp<T0.6010`: 10, `timestamp!=T0.6001 timestamp>=T0.6000 timestamp<T0.6010`: 9,
			`dateline>"@8000" name="item"`: 5, `value="3000" | name="label 3000"`: 2, `name="item" right=@0 value="3000"`: 1,
		} {
			on(t).expectWithin(800, "("+clauses+" optional result=count)", fmt.Sprint(count))
		}
	})

	t.Run("a join starts from its small side", func(t *testing.T) {
		for clauses, plan := range map[string]string{
			`value="3000" (<-left value~="common")`:  "value",
			`name="item" (<-left name="label 3000")`: "join <-left(name)",
			`name="label 3000" left->(name="item")`:  "name",
			`value~="common" left->(value="3000")`:   "join left->(value)",
			`(<-right (<-left name="label 3000"))`:   "join <-right(join <-left(name))",
		} {
			on(t).expectWithin(300, "("+clauses+" result=(count iterator))", `(1 "`+plan+`: tried 1, matched 1")`)
		}
	})

	t.Run("a page stops early", func(t *testing.T) {
		for _, clauses := range []string{
			"", "sort=-guid", "sort=value", `name="item" sort=-value value<"a"`, `sort=value comparator="number"`, `sort=-value comparator="case"`,
			"sort=name", "sort=(name -guid)", "sort=-timestamp",
		} {
			cursor := "null"
			for range 12 {
				result := on(t).expectWithin(2500, "("+clauses+" pagesize=40 result=cursor cursor="+cursor+")", `"w1:…"`)
				cursor = result
				if !strings.HasPrefix(cursor, `"`) {
					break
				}
			}
		}
		on(t).expectWithin(2500, `(guid=@0 result=contents (<-right sort=value pagesize=2 result=((value))))`, `(("0") ("1"))`)
	})
}
