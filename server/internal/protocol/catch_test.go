package protocol_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/server/internal/protocol"
)

func TestABugBecomesAFault(t *testing.T) {
	var none []int
	err := protocol.Catch(func() { none[len(t.Name())]++ })
	if fault, isBug := errors.AsType[*protocol.Fault](err); !isBug || !strings.Contains(fault.Stack, t.Name()) {
		t.Errorf("got %v, want a fault with its stack", err)
	}
}

func TestADeliberatePanicIsNotRecovered(t *testing.T) {
	defer func() {
		if r := recover(); r != "the store is damaged" {
			t.Errorf("recovered %v", r)
		}
	}()
	_ = protocol.Catch(func() { panic("the store is damaged") })
}
