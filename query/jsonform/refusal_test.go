package jsonform_test

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"github.com/winnow-sync/winnow/query/jsonform"
)

func utf16Text(order binary.AppendByteOrder, units ...uint16) []byte {
	text := order.AppendUint16(nil, 0xfeff)
	for _, unit := range units {
		text = order.AppendUint16(text, unit)
	}
	return text
}

func expectRefusal(t *testing.T, text []byte, mention string) {
	t.Helper()
	if v, err := jsonform.Parse(text); !strings.Contains(fmt.Sprint(err), mention) {
		t.Errorf("%q gives %v, %v; want %q", text, v, err, mention)
	}
}

func TestUTF16IsReadExactlyOrRefused(t *testing.T) {
	for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
		if v, err := jsonform.Parse(utf16Text(order, '"', 0xd83d, 0xde00, 0xfffd, '"')); err != nil || v.Text != "\U0001F600\ufffd" {
			t.Errorf("got %v, %v", v, err)
		}
		expectRefusal(t, utf16Text(order, '\n', '"', 0xd83d, '"'), "line 2, column 2: U+D83D is half")
		expectRefusal(t, utf16Text(order, '"', 0xde00, 0xd83d, '"'), "U+DE00 is half")
		expectRefusal(t, utf16Text(order, '"', 0xd83d), "U+D83D is half")
		expectRefusal(t, append(utf16Text(order, '1'), '2'), "middle of a UTF-16 character")
	}
}

func TestATrailingCommaIsNamed(t *testing.T) {
	expectRefusal(t, []byte(`{"a":1,}`), "line 1, column 7: JSON allows no comma")
	expectRefusal(t, []byte("{\"a\":\n[1 ,\r\n ]}"), "line 2, column 4: JSON allows no comma")
	expectRefusal(t, []byte(`[1,,2]`), "invalid character ','")
}
