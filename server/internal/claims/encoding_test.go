package claims_test

import (
	"encoding/json"
	"math"
	"reflect"
	"testing"
	"time"

	"github.com/winnow-sync/winnow/server/internal/claims"
)

func roundTrip(t *testing.T, value any) any {
	t.Helper()
	encoded, err := claims.Encode(value)
	if err != nil {
		t.Fatal(err)
	}
	decoded, err := claims.Decode(encoded)
	if err != nil {
		t.Fatalf("%#v: %v", value, err)
	}
	return decoded
}

func TestKnownTypesArriveAsTheyAre(t *testing.T) {
	for _, value := range []any{
		nil, true, "", "a b\n\xff", int64(math.MinInt64), uint64(math.MaxUint64), 7, int8(-1), 2.0, float32(0.1), 1e300, math.Inf(-1),
		json.Number("1e999"), time.Date(2026, 1, 2, 3, 4, 5, 6, time.UTC), time.Minute, []byte{0, 255}, []string{"a"}, []any{nil, 1, []any{}},
		map[string]any{"a": nil, "b": map[string][]int64{"c": {1}}}, map[int]bool{-1: true, 2: false}, []map[string]string{{"a": "b"}},
	} {
		if got := roundTrip(t, value); !reflect.DeepEqual(got, value) {
			t.Errorf("%#v arrives as %#v", value, got)
		}
	}
}

func TestAProgramsOwnTypesArriveAsKnownOnes(t *testing.T) {
	type role string
	type plan struct {
		Seats int64 `json:"seats"`
	}
	for _, c := range [][2]any{
		{role("a"), "a"}, {[]role{"a"}, []string{"a"}}, {new("a"), "a"}, {(*plan)(nil), nil}, {[1]int{2}, []int{2}},
		{map[role]plan{"a": {1 << 60}}, map[string]any{"a": map[string]any{"seats": int64(1 << 60)}}},
	} {
		if got := roundTrip(t, c[0]); !reflect.DeepEqual(got, c[1]) {
			t.Errorf("%#v arrives as %#v", c[0], got)
		}
	}
}

func TestClaimsWithoutAFormAreAnError(t *testing.T) {
	cyclic := map[string]any{}
	cyclic["self"] = cyclic
	for _, value := range []any{cyclic, func() {}} {
		if _, err := claims.Encode(value); err == nil {
			t.Errorf("a %T is encoded", value)
		}
	}
}
