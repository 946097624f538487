package vertex_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/client"
	"github.com/winnow-sync/winnow/query"
	"github.com/winnow-sync/winnow/server"
)

// await watches a path with a Go client, and returns a function that waits for a value.
func await[T any](v testClient, options ...client.Option) func(want string) {
	// The limit only turns a hang into a failure.
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	v.t.Cleanup(cancel)
	c, err := client.Dial(ctx, v.web.URL)
	must(v.t, err)
	v.t.Cleanup(func() { must(v.t, c.Close()) })
	w, err := client.Watch[T](ctx, c, options...)
	must(v.t, err)
	return func(want string) {
		v.t.Helper()
		for got := ""; got != want; {
			update, err := w.Next(ctx)
			if err != nil {
				v.t.Fatalf("%v: the last value was %s, want %s", err, got, want)
			}
			got = fmt.Sprint(update.Value)
		}
	}
}

func TestAWriteReachesAWatchingGoClient(t *testing.T) {
	v := start(t, server.Config{})
	type customer struct{ Meta struct{ City string } }
	shows := await[[]customer](v, client.At("vertex", "nodes", "root", "slots", "customers", "slots"), client.Rows(query.First(10)))
	shows("[]")
	v.do(`{do:'mk', path:['customers','Ann'], meta:{city:'Oslo'}}, {do:'mk', path:['staff','Bob'], meta:{city:'Rome'}}`)
	shows("[{{Oslo}}]")
	v.do(`{do:'link', dest:['customers'], slot:'Bob', source:['staff','Bob']}`)
	shows("[{{Oslo}} {{Rome}}]")
	v.do(`{do:'mwrite', path:['staff','Bob'], slot:'city', value:'Bern'}, {do:'rm', path:['customers'], slot:'Ann'}, {do:'sync', dt:5}`)
	shows("[{{Bern}}]")
}

func TestTheServerCollectsByItself(t *testing.T) {
	v := start(t, server.Config{})
	shows := await[[]struct{ Meta struct{ Name string } }](v, client.At("vertex", "nodes"), client.Rows(query.All()))
	v.do(`{do:'mk', path:['a'], meta:{name:'a'}}, {do:'mk', path:['a','b'], meta:{name:'b'}}, {do:'link', dest:['a','b'], slot:'a', source:['a']}, {do:'mk', path:[], meta:{name:'root'}}`)
	shows("[{{a}} {{b}} {{root}}]")
	v.expectReply("/vertex", `[{do:'dbinfo'}]`, 200, `[{collector:{endDate:null,startDate:null},requestCount:2,sizeInBytes:`)
	v.do(`{do:'rm', path:[], slot:'a'}`)
	shows("[{{root}}]")
	v.expectReply("/vertex", `[{do:'dbinfo'}]`, 200, `'startDate':'2`)
}

func TestWhatOtherInterfacesWriteIsRead(t *testing.T) {
	v := start(t, server.Config{})
	v.expectReply("/v1/write", `{vertex:{nodes:{
		'root':{slots:{a:{'$link':['vertex','nodes','a']}, gone:{'$link':['vertex','nodes','gone']}, odd:1}},
		'a':{meta:{n:5, branch:{k:1}}}}}}`, 200, "clock")
	v.expectResults(`{do:'mlsread', path:['a']}, {do:'ls', path:['gone']}, {do:'ls', path:['odd']}`, `{n:'5'},null,null`)
	v.expectResults(`{do:'mk', path:['gone','x']}, {do:'mk', path:['odd','y']}, {do:'ls', path:['gone']}, {do:'ls', path:['odd']}`, `null,null,['x'],['y']`)
}
